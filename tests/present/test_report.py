"""Figures show the result's own numbers, and the report holds all that it promises."""

import errno
import json
import os
import re
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import planner
from planner.present import saving
from planner.scenario.schema import schema

MODEL = "binomial"
ROOT = Path(__file__).parents[2]
HOSTILE = r"_<script>alert(1)</script> $\frac{$"
SCENARIO = f"""
title = '{HOSTILE}'
model = "binomial"
prior = {{ '{HOSTILE}' = {{ p = {{ beta = [2, 8] }} }} }}
[analyze]
data = {{ n = 20, cases = 0 }}
[evaluate]
design = {{ n = [10, 20] }}
truth = {{ p = [0.1, 0.2, 0.3] }}
[plan]
truth = {{ p = 0.15 }}
require = {{ width = {{ max = 0.1, probability = 0.9 }} }}
"""


def lines(figure):
    return {line.get_gid(): line for line in figure.axes[0].get_lines()}


def test_the_prior_and_posterior_are_the_true_densities():
    result = planner.analyze(MODEL, {"n": 30, "cases": 9}, prior={"p": {"beta": [2, 8]}})
    drawn = lines(result.plot("posterior"))
    for name, law in (("posterior ", stats.beta(11, 29)), ("prior ", stats.beta(2, 8))):
        x, y = drawn[name].get_data()
        np.testing.assert_allclose(y, law.pdf(x), atol=0.05)


def test_an_infinite_limit_is_an_arrow():
    result = planner.analyze(
        "two-poisson", {"cases1": 5, "exposure1": 1, "cases2": 0, "exposure2": 1}, methods=["score"]
    )
    assert ">" in [line.get_marker() for line in result.plot().axes[0].get_lines()]


@pytest.mark.parametrize(
    ("sizes", "points", "kind"), [(1, 1, "dots"), (1, 30, "lines"), (3, 9, "lines"), (12, 30, "map")]
)
def test_a_grid_of_any_shape_gets_a_fitting_figure(sizes, points, kind):
    p = np.linspace(0.4, 0.05, points)
    result = planner.evaluate(MODEL, {"n": 10 * np.arange(1, sizes + 1)}, {"p": p}, methods=["wald", "wilson"])
    figure, expected = result.plot(), result.to_xarray()["coverage"].sel({"method": "wald"}).squeeze("measure").values
    assert figure.axes[0].get_xlabel() == ("Coverage" if kind == "dots" else "Proportion (p)")
    if kind == "map":
        np.testing.assert_array_equal(figure.axes[0].collections[0].get_array(), expected[:, ::-1])
    else:
        assert 0.95 in lines(figure)["nominal level"].get_xydata()
    if kind == "lines":
        np.testing.assert_array_equal(figure.axes[0].get_lines()[0].get_ydata(), expected[0, ::-1])
    with pytest.raises(planner.InputError, match="Did you mean 'width'"):
        result.plot("with")


def test_assurance_against_size_shows_its_saw_tooth():
    plan = planner.plan(MODEL, {"p": 0.15}, require={"width": {"max": 0.1, "probability": 0.9}})
    drawn = lines(plan.plot())
    n, assurance = drawn[None].get_data()
    assert (
        n[np.argmax(assurance >= 0.9)] == 227
        and (np.diff(assurance) < -0.01).any()
        and "textbook formula: 196" in drawn
    )


def test_the_surface_has_the_plan_on_its_budget_line():
    keywords = {"cost": {"a": 75, "A": 8}, "budget": 750, "minimize": "mse"}
    figure = planner.plan("visibility-training", {"rate": 20, "p": 0.34}, **keywords).plot()
    np.testing.assert_allclose(figure.axes[0].collections[-1].get_paths()[0].vertices @ [75, 8], 750)
    assert lines(figure)["this plan"].get_xydata()[0] == pytest.approx([8.97, 9.66], abs=0.01)


def test_the_report_and_a_failed_run_after_it(tmp_path, monkeypatch):
    (tmp_path / "study.toml").write_text(SCENARIO, encoding="utf-8")
    study, folder = planner.run(tmp_path / "study.toml"), tmp_path / "out"
    folder.mkdir()
    names = saving.save(study, folder, {})
    page = (folder / "report.html").read_text(encoding="utf-8")
    order = [
        "Plan on 227 participants",
        "What this assumes",
        "<img",
        "If the guesses are off",
        "justification",
        "with a probability of 91.4%",
        "no width",
        "Appendix",
        "seed 0",
        "[plan]",
    ]
    assert [page.index(text) for text in order] == sorted(page.index(text) for text in order)
    assert "<script" not in page and "&lt;script" in page and not re.search(r'(src|href)="(?!data:)', page)
    assert page.count("<img") == sum(name.endswith(".png") for name in names) >= 6
    with xr.open_dataset(folder / "evaluate.nc", engine="h5netcdf") as stored:
        xr.testing.assert_equal(stored, study.evaluate.to_xarray())
        assert stored.attrs["format"] == 1
    before, synced = {path: path.read_bytes() for path in folder.iterdir()}, []

    def fill(_):
        synced.append(True)
        if len(synced) > 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fill)
    study.title = "Another"
    with pytest.raises(planner.InputError, match="No space left"):
        saving.save(study, folder, {})
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_the_schema_is_current_and_tells_good_scenarios_from_bad():
    stored = json.loads((ROOT / "docs" / "scenario.schema.json").read_text())
    assert stored == schema(), "write it again: planner schema > docs/scenario.schema.json"
    for path in (ROOT / "scenarios").glob("*.toml"):
        jsonschema.validate(tomllib.loads(path.read_text(encoding="utf-8")), stored)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tomllib.loads(SCENARIO.replace("probability", "probabilty")), stored)
