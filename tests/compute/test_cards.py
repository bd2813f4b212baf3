"""The kernels' form for a card gives the CPU's results, and `auto` takes a card only where that pays."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from card import as_on_a_card
from workloads import GRIDS, SLOW_METHODS

import planner
from planner.compute import kernels, payoff, runtime
from planner.engines import driver

MODEL = "successive-inverse"
MANY = {"p1": np.linspace(0.2, 0.6, 30), "rr": np.linspace(0.2, 1.5, 30)}
CLUSTERS = {"clusters": 20, "size": 4}, {"p": np.linspace(0.1, 0.5, 9), "icc": 0.1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "keywords"),
    [
        (("binomial", {"n": [900, 2000]}, {"p": np.linspace(0, 1, 30_000)}), {"methods": ["wilson"]}),
        (
            (MODEL, {"n1": [50, 300]}, {"p1": np.linspace(0.3, 0.4, 60), "rr": np.linspace(0.2, 1.5, 60)}),
            {"methods": ["log"]},
        ),
        (("successive-multinomial", {"n": range(200, 400)}, {"p1": 0.5, "rr": 0.8}), {"methods": ["log"]}),
        ((MODEL, {"n1": 30}, MANY), {"methods": ["log"], "engine": "simulate", "replicates": 2000}),
        ((MODEL, {"n1": 30}, {"p1": 0.5, "rr": 1}), {"methods": ["log"], "engine": "simulate", "replicates": 2e6}),
        (("cluster-binomial", *CLUSTERS), {"methods": ["wilson"], "replicates": 20_000}),
        (("visibility-training", {"a": 4, "A": 20}, {"rate": 20, "p": 0.4}), {"methods": ["bayes"]}),
    ],
    ids=["one count", "two counts", "conditional counts", "simulated", "tallied", "clusters", "posteriors"],
)
def test_a_large_card_gives_the_result_of_the_cpu(arguments, keywords, monkeypatch):
    expected = planner.evaluate(*arguments, **keywords).to_dataframe()["value"]
    forms, start = set(), kernels._start
    monkeypatch.setattr(kernels, "_start", lambda kernel, *rest: forms.add(kernel.for_a_card) or start(kernel, *rest))
    with as_on_a_card():
        found = planner.evaluate(*arguments, **keywords).to_dataframe()["value"]
    assert True in forms
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


def test_batches_follow_the_devices_memory():
    class Device:
        def __init__(self, gigabytes):
            self.memory_stats = lambda: {"bytes_limit": gigabytes * 1e9}

    assert [kernels._batch_factor_of((Device(size),)) for size in (1, 9, 80)] == [1, 4, 16]


class Card:
    """A stand-in for a GPU. Nothing can run on it."""

    platform = "gpu"


class Placed(Exception):
    """The platform on which a grid's first sums were about to be taken."""


@pytest.fixture
def placed(monkeypatch):
    """Offers `auto` a card, and returns where it puts a call's sums, without taking them."""
    on_devices, offered = kernels.on_devices, ["cpu"]

    def on_the_cpu_instead(devices):
        offered.extend(device.platform for device in devices if isinstance(device, Card))
        return on_devices(kernels.host_devices())

    def stop(*_):
        raise Placed(offered[-1], runtime.device_used())

    monkeypatch.setattr(runtime, "find_devices", lambda _: (Card(),))
    monkeypatch.setattr(kernels, "on_devices", on_the_cpu_instead)
    monkeypatch.setattr(driver, "_sum_nodes", stop)

    def place_of(call):
        with pytest.raises(Placed) as stopped:
            call()
        used, recorded = stopped.value.args
        assert used == recorded
        return used

    return place_of


@pytest.mark.parametrize("name", [*GRIDS, next(iter(SLOW_METHODS))])
def test_auto_keeps_on_the_cpu_what_it_does_before_a_card_could_compile(name, placed):
    assert placed((GRIDS | SLOW_METHODS)[name]) == "cpu"


def test_auto_gives_a_card_a_long_grid_although_each_of_its_pieces_is_short(placed):
    grid = {"training_area": range(2, 40), "survey_area": 20}, {"rate": 20, "p": 0.4}
    assert placed(lambda: planner.evaluate("visibility-training", *grid, methods=["bayes"])) == "gpu"


def test_auto_does_not_count_a_slow_method_for_every_replicate_of_a_few_outcomes(placed):
    how = {"methods": ["blaker"], "engine": "simulate", "replicates": 1e7}
    assert placed(lambda: planner.evaluate("binomial", {"n": 30}, {"p": 0.2}, **how)) == "cpu"


def test_a_card_does_not_pay_for_a_long_sequence_of_steps_on_few_rows():
    assert payoff.pays(payoff.foreseen(0, 1e8, [(200, 200)]))
    assert not payoff.pays(payoff.foreseen(0, 2e3, [(10_000_000, 10_000_000)]))


def test_an_analysis_stays_on_the_cpu(placed):
    assert planner.analyze("binomial", {"n": 1e7, "cases": 7}, methods=["wald"]).record["device"] == "cpu"


# JAX's default platform is the card's wherever there is one, whatever device a call chooses.
WITH_CUDA_AS_THE_DEFAULT = """
import jax, jax._src.xla_bridge as bridge
bridge.default_backend = jax.default_backend = lambda: "cuda"
jax.devices = lambda backend=None: bridge.devices(backend or "cuda")
from planner.cli.main import main
main()
"""


@pytest.mark.slow
def test_the_command_runs_where_the_default_platform_is_cuda(tmp_path):
    question = ["plan", "binomial", "p=0.15", "--require", "width<=0.1@0.9", "--json"]
    settings = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    entries = []
    for _ in range(2):
        printed = subprocess.check_output([sys.executable, "-c", WITH_CUDA_AS_THE_DEFAULT, *question], env=settings)
        assert json.loads(printed)["plan"]["design"] == {"n": 227}
        entries.append({path: path.stat().st_ino for path in (tmp_path / "study-planner").iterdir()})
    assert entries[0] and entries[0] == entries[1]
