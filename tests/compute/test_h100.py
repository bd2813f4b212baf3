"""XLA's own GPU compiler builds the kernels for an H100, and the benchmark grids seldom make that card wait."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from card import Card
from gallery import model_of
from workloads import GRIDS, SLOW_METHODS

import planner
from planner.compute import kernels, payoff, runtime
from planner.inputs.registry import find_model

pytestmark = pytest.mark.card

MOST_WAITS, MOST_LAUNCHES = 200, 3000
# A card gets an H100's batches from 32 GB on, and holds the arrays of several kernels at once.
MOST_MEMORY = 2e9


def halved_until_small(start):
    def halve(value):
        return jax.lax.fori_loop(0, 3, lambda _, x: jnp.sort(x)[::-1], value) / 2

    return jax.lax.while_loop(lambda value: value.max() > 1, halve, start)


def test_the_turns_of_a_loop_are_counted():
    def run(start):
        with runtime.computing():
            return kernels.fetch(kernels.launch(halved_until_small, (), np.linspace(0, start, 5000)))

    card = Card()
    short, long = (card.demand(lambda start=start: run(start))[1] for start in (2.0**10, 2.0**30))
    # A wait comes before each turn, one ends the loop, and one fetches the result. The inner loop needs none.
    assert (short.waits, long.waits) == (12, 32)
    assert long.launches - short.launches >= 20 * (3 + 1)
    # Each of the 60 further sorts reads and writes 5,000 numbers of 8 bytes.
    ((few,),), ((many,),) = short.by_kernel.values(), long.by_kernel.values()
    assert 1 <= (many.bytes_touched - few.bytes_touched) / (60 * 2 * 5000 * 8) < 10


@pytest.mark.parametrize("name", GRIDS | SLOW_METHODS)
def test_a_benchmark_grid_seldom_waits_and_gives_the_cpus_result(name):
    call = (GRIDS | SLOW_METHODS)[name]
    result, demand = Card().demand(call)
    assert 0 < demand.waits <= MOST_WAITS
    assert 0 < demand.launches <= MOST_LAUNCHES
    assert 0 < demand.memory <= MOST_MEMORY
    np.testing.assert_allclose(result.to_dataframe()["value"], call().to_dataframe()["value"], rtol=1e-9, atol=1e-12)


def test_the_guess_behind_auto_allows_for_a_method_of_long_loops():
    sizes = np.arange(100, 400)
    method = next(each for each in find_model("binomial").measures[0].methods if each.name == "clopper-pearson")
    _, counted = Card().demand(lambda: planner.evaluate("binomial", {"n": sizes}, {"p": 0.5}, methods=[method.name]))
    guess = payoff.foreseen(0, sizes.sum(), [(method.work, method.work)])
    assert counted.waits <= guess.waits and counted.launches <= guess.launches


def test_a_random_intercept_is_fitted_in_wide_batches_with_few_waits():
    def call():
        design = {"villages": 30, "children": 40}
        truth = {"effect": -0.7, "baseline": -1, "sd": 0.5}
        return planner.evaluate(model_of("trial"), design, truth, methods=["wald"], replicates=512)

    result, demand = Card().demand(call)
    # Each fit takes some 30 turns of its loops, so one at a time they would wait over 10,000 times.
    assert 0 < demand.waits < 512
    np.testing.assert_allclose(result.to_dataframe()["value"], call().to_dataframe()["value"], rtol=1e-5, atol=1e-9)


def example_of(name, **how):
    example = find_model(name).example
    return lambda: planner.evaluate(name, example.design, example.truth, **how)


TRIAL = "two-binomial", {"p1": 0.6, "p2": 0.3}
OTHER_ENGINES = {
    "tiles": (example_of("successive-multinomial", methods=["log"]), {"_weigh_tile", "on_grid", "_sum_tile"}),
    "endings": (example_of("capped-inverse", methods=["umvue"]), {"_sum_tile"}),
    "draws": (example_of("binomial", methods=["wilson"], engine="simulate", replicates=100), {"_drawn_tile"}),
    "categories and a regression": (example_of("logistic", methods=["log"], replicates=100), {"_draw", "_in_turn"}),
    "a search": (
        lambda: planner.plan(*TRIAL, methods=["wald"], require={"width": {"max": 0.4}, "power": 0.8}),
        {"_block_probability"},
    ),
}


@pytest.mark.parametrize("name", OTHER_ENGINES)
def test_each_other_engine_is_built_with_no_call_to_the_host(name):
    call, kernels_of_its_own = OTHER_ENGINES[name]
    card = Card()
    card.demand(call)
    assert card.labels() >= kernels_of_its_own
    assert not [build for _, build in card.builds.values() if 'custom_call_target="xla_ffi_python' in build.text]
