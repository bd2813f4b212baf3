"""`planner check` passes a sound installation, and fails one that is off."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest
from card import as_on_a_card
from typer.testing import CliRunner

from planner.cli import check
from planner.cli.main import app
from planner.inputs.registry import all_models
from planner.models import known_values
from planner.models.known_values import Known


def checked(*options):
    result = CliRunner().invoke(app, ["check", *options], catch_exceptions=False)
    return result.exit_code, " ".join(result.stdout.split())


def known(compute, **more):
    return Known("Two numbers", "a table", compute, lambda: [1, 2], 0.01, **more)


@pytest.mark.slow
def test_this_installation_passes_and_leaves_a_record(tmp_path):
    status, printed = checked("--out", str(tmp_path), "--device", "cpu")
    assert status == 0 and printed.startswith(f"All {len(known_values.KNOWN)} checks hold on the CPU.")
    (report,) = tmp_path.iterdir()
    page = report.read_text(encoding="utf-8")
    assert all(word in page for word in ("checks hold", "jaxlib", "Schilling", "digest of the source"))


def test_a_method_that_is_slightly_off_fails(monkeypatch):
    model = all_models()["binomial"]
    (measure,) = model.measures

    def spoiled(method):
        return replace(method, limits=lambda v, alpha: method.limits(v, alpha * 1.00001))

    methods = tuple(spoiled(each) if each.name == "wilson" else each for each in measure.methods)
    monkeypatch.setitem(all_models(), "binomial", replace(model, measures=(replace(measure, methods=methods),)))
    monkeypatch.setattr(known_values, "KNOWN", known_values.KNOWN[:2])
    status, printed = checked("--device", "cpu")
    assert status == 1 and printed.startswith("1 of 2 checks FAILED.")


@pytest.mark.parametrize(
    ("compute", "said"),
    [(lambda _: [1, math.nan], "FAILED"), (lambda _: [1], "ValueError"), (lambda _: 1 / 0, "ZeroDivisionError")],
)
def test_a_missing_result_or_an_error_fails_and_is_recorded(compute, said, monkeypatch, tmp_path):
    monkeypatch.setattr(known_values, "KNOWN", (known(compute), known(lambda _: [1, 2.001])))
    status, printed = checked("--out", str(tmp_path), "--device", "cpu")
    assert status == 1 and printed.startswith("1 of 2 checks FAILED.") and said in printed
    assert said in next(tmp_path.iterdir()).read_text(encoding="utf-8")


def test_a_card_is_checked_beside_the_cpu_and_gets_a_speed_only_where_it_is_right(monkeypatch):
    clock = SimpleNamespace(now=0.0)

    def right(device):
        clock.now += {"cpu": 6.0, "gpu": 0.5}[device]
        return [1, 2]

    wrong_on_the_card = known(lambda device: [1, 2 + (device == "gpu")], is_timed=True)._replace(title="Other")
    monkeypatch.setattr(known_values, "KNOWN", (known(right, is_timed=True), wrong_on_the_card))
    monkeypatch.setattr(check, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    monkeypatch.setattr(check.runtime, "find_devices", lambda _: [SimpleNamespace(platform="gpu", device_kind="H100")])
    status, printed = checked()
    assert status == 1 and "Do not rely on this installation's results from the GPU." in printed
    speeds = printed.partition("times as fast")[2]
    assert "Two numbers 12 " in speeds and "Other" not in speeds and "GPU H100" in speeds


@pytest.mark.slow
@pytest.mark.parametrize("each", known_values.KNOWN[:4] + known_values.KNOWN[6:], ids=lambda each: each.title)
def test_the_checks_hold_in_a_cards_form(each):
    # The two that are left out take a CPU long in this form, and are the grids of `make test-card`.
    with as_on_a_card(room=1):
        assert check._try(each, "cpu").holds
