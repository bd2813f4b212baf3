"""The engines against direct sums with SciPy, and their fast paths against the general one."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from card import as_on_a_card
from helpers import metrics, over_grid
from scipy import stats

import planner
from planner.contract import Method
from planner.engines import layout
from planner.engines.bands import launches
from planner.engines.simulation import drawing, tallies
from planner.engines.sources import counts as sums_over_counts
from planner.inputs.registry import find_model

MODEL = "successive-inverse"
TRUTHS = {"p_first": {"from": 0.15, "to": 0.6, "points": 8}, "rr": {"from": 0, "to": 1.5, "points": 11}}


def by_scipy(weight, estimate, lower, upper, truth):
    """Every metric, written out from its definition."""
    known, defined = np.isfinite(estimate), ~np.isnan(lower)
    finite = np.isfinite(upper - lower)
    bias = np.average(estimate[known] - truth, weights=weight[known])
    mse = np.average((estimate[known] - truth) ** 2, weights=weight[known])
    return {
        "bias": bias,
        "variance": mse - bias**2,
        "mse": mse,
        "coverage": weight[(lower <= truth) & (truth <= upper)].sum(),
        "miss_below": weight[upper < truth].sum(),
        "miss_above": weight[lower > truth].sum(),
        "width": np.average((upper - lower)[finite], weights=weight[finite]),
        "unbounded": weight[defined & ~finite].sum(),
        "undefined": weight[~known | ~defined].sum(),
    }


def erratic(numpy, n11, n22):
    """A method whose limits jump about, are sometimes undefined and sometimes unbounded."""
    estimate = numpy.where(n22 % 17 == 0, numpy.nan, n11 * (30 + n22) / 900)
    lower = numpy.where((n11 + n22) % 13 == 0, numpy.nan, (n11 * (30 + n22) / 1000) * (1 + numpy.sin(n22) / 4))
    return estimate, lower, numpy.where(n22 % 11 == 0, numpy.inf, 0.111) + lower * (1 + 40 / (n22 + 1))


ERRATIC = Method(
    "erratic",
    estimate=lambda v: erratic(jnp, v.n11, v.n22)[0],
    limits=lambda v, alpha: erratic(jnp, v.n11, v.n22)[1:],
)


def erratic_by_scipy(p_first, rr):
    n11, n22 = (grid.ravel() for grid in np.meshgrid(np.arange(31.0), np.arange(900.0)))
    weight = stats.binom.pmf(n11, 30, p_first * rr) * stats.nbinom.pmf(n22, 30, p_first)
    return by_scipy(weight, *erratic(np, n11, n22), rr)


def spy(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(a) or original(*a, **k))
    return calls


def without_tiles(monkeypatch):
    """Fail if any cell is left to the general way of summing."""
    monkeypatch.setattr(sums_over_counts, "listed_tiles", lambda *_: pytest.fail("a cell was not summed in bands"))


def test_every_metric_matches_a_direct_sum():
    found = metrics(MODEL, {"n1": 30}, {"p_first": 0.3, "rr": 0.8}, ERRATIC)
    expected = erratic_by_scipy(0.3, 0.8)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("work", [1, 100], ids=["run on the tiles", "looked up"])
def test_a_shared_table_is_exact_even_for_limits_that_are_not_monotone(work, monkeypatch):
    without_tiles(monkeypatch)
    rows = planner.evaluate(MODEL, {"n1": 30}, TRUTHS, methods=[replace(ERRATIC, work=work)]).to_dataframe()
    for (p_first, rr), cell in rows.groupby(["p_first", "rr"]):
        found, expected = dict(zip(cell["metric"], cell["value"], strict=True)), erratic_by_scipy(p_first, rr)
        assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-8, abs=1e-11)


def wavering(v, alpha):
    """Limits that rise and fall along both counts, with flat stretches and ties with the true values."""
    middle = jnp.round(10 * jnp.sin(v.cases1 / 9) * jnp.cos(v.cases2 / 7)) / 20
    return middle - 0.1, jnp.where(v.cases2 == v.cases1, jnp.nan, middle + 0.1)


RISKS = np.linspace(0, 1, 21)
SHARED_GRIDS = {
    "several designs": (MODEL, {"n1": [40, 70, 90]}, TRUTHS, ["umvue", "log"]),
    "wider than a band": (MODEL, {"n1": 40}, TRUTHS | {"p_first": [0.008, 0.01, 0.02]}, ["umvue", "log"]),
    "truths far apart": (
        MODEL,
        {"n1": 3000},
        {"p_first": [0.2, 0.9], "rr": np.r_[np.linspace(0.1, 0.11, 32), np.linspace(1, 1.01, 32)]},
        ["umvue", "log"],
    ),
    "wavering": ("two-binomial", {"n1": 70, "n2": 300}, {"p1": RISKS, "p2": RISKS}, [Method("own", limits=wavering)]),
}


@pytest.mark.parametrize("name", SHARED_GRIDS)
def test_shared_tables_agree_with_the_general_way(name, monkeypatch):
    model, design, truth, methods = SHARED_GRIDS[name]
    with monkeypatch.context() as patch:
        without_tiles(patch)
        shared = planner.evaluate(model, design, truth, methods=methods).to_dataframe()
    monkeypatch.setattr(launches, "FEWEST_CELLS", np.inf)
    general = planner.evaluate(model, design, truth, methods=methods).to_dataframe()
    np.testing.assert_allclose(shared["value"], general["value"], rtol=1e-8, atol=1e-11)
    assert shared["error"].max() <= 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("name", SHARED_GRIDS)
def test_a_cards_blocks_agree_with_the_bands(name, monkeypatch):
    model, design, truth, methods = SHARED_GRIDS[name]
    without_tiles(monkeypatch)
    bands = planner.evaluate(model, design, truth, methods=methods).to_dataframe()
    launched = spy(monkeypatch, launches._Launch, "in_blocks")
    with as_on_a_card(room=1):
        blocks = planner.evaluate(model, design, truth, methods=methods).to_dataframe()
    assert launched
    np.testing.assert_allclose(blocks["value"], bands["value"], rtol=1e-8, atol=1e-11)


def test_a_squared_error_that_a_shared_table_would_blur_is_summed_again():
    steady = Method("steady", estimate=lambda v: 1.5 + 1e-9 * v.n11)
    rows = planner.evaluate(MODEL, {"n1": 30}, TRUTHS, methods=[steady], metrics=["mse"]).to_dataframe()
    rows = rows[rows["rr"] == 1.5]
    risk = 1.5 * rows["p_first"]
    np.testing.assert_allclose(rows["value"], 1e-18 * (30 * risk * (1 - risk) + (30 * risk) ** 2), rtol=1e-6)


def test_cells_that_share_outcomes_give_what_each_gives_alone(monkeypatch):
    """A slow method is run once for each distinct outcome, over windows that overlap, nest or lie apart."""
    slow = Method("slow", estimate=lambda v: jnp.sin(v.n1 + 3 * v.n11) + v.n / 50, work=100)
    design, truth = {"n": [3, 150]}, {"p1": [1e-9, 0.02, 0.05, 0.97], "rr": [0, 1]}
    monkeypatch.setattr(layout, "_OUTCOMES_AT_ONCE", 3000)
    rows = planner.evaluate("successive-multinomial", design, truth, methods=[slow], metrics=["bias"]).to_dataframe()
    for row in rows.itertuples():
        n1, n11 = np.mgrid[: row.n + 1, : row.n + 1]
        weight = stats.binom.pmf(n1, row.n, row.p_first) * stats.binom.pmf(n11, n1, row.p_first * row.rr)
        assert row.value == pytest.approx((weight * (np.sin(n1 + 3 * n11) + row.n / 50)).sum() - row.rr, abs=1e-11)


def test_many_truths_of_one_count_match_direct_sums(monkeypatch):
    without_tiles(monkeypatch)
    p, z = np.linspace(0, 1, 1001), stats.norm.isf(0.025)
    result = planner.evaluate("binomial", {"n": [37, 400, 5000]}, {"p": p}, methods=["mle", "wald"]).to_xarray()
    for n in (37, 400, 5000):
        share = np.arange(n + 1)[:, None] / n
        weight, half = stats.binom.pmf(np.arange(n + 1)[:, None], n, p), z * np.sqrt(share * (1 - share) / n)
        own = result.sel(n=n).max(["measure", "method"])
        np.testing.assert_allclose(own.coverage, (weight * (np.abs(share - p) <= half)).sum(axis=0), atol=1e-11)
        np.testing.assert_allclose(own.mse, p * (1 - p) / n, rtol=1e-9)
        assert own.coverage_error.max() <= 1e-12


def at_the_edge(cases, n):
    """1 where every subject is a case and else 0, but only if x/n is exactly 1 there."""
    return jnp.where(1 - cases / n == 0, 1.0, 0.0)


NEAR_ONE = np.linspace(0.9, 0.999, 3000)


@pytest.mark.parametrize(
    ("p", "keywords"),
    [
        ([0.99], {}),
        (NEAR_ONE, {}),
        ([0.99], {"engine": "simulate"}),
        ([0.99], {"engine": "simulate", "replicates": 1e5}),
    ],
    ids=["tiles", "bands", "simulated", "tallied"],
)
def test_a_method_divides_exactly_however_it_is_summed(p, keywords):
    sizes, keywords = [40, 41, 49, 103, 107], keywords | {"metrics": ["bias"]}
    one = Method("one", estimate=lambda v: at_the_edge(v.cases, v.n))
    two = Method("two", estimate=lambda v: at_the_edge(v.cases1, v.n1))
    rows = planner.evaluate("binomial", {"n": sizes}, {"p": p}, methods=[one], **keywords).to_dataframe()
    assert (abs(rows["value"] + rows["p"] - rows["p"] ** rows["n"]) <= 4 * rows["error"] + 1e-11).all()
    grid = {"n1": sizes, "n2": 60}, {"p1": p, "p2": 0.5}
    rows = planner.evaluate("two-binomial", *grid, methods=[two], **keywords).to_dataframe()
    assert (abs(rows["value"] + rows["p1"] - 0.5 - rows["p1"] ** rows["n1"]) <= 4 * rows["error"] + 1e-11).all()


def simulated(design, truth, **keywords):
    return over_grid(MODEL, design, truth, "log", "width", engine="simulate", **keywords)


def test_a_simulated_cell_depends_only_on_the_seed_and_the_cell(monkeypatch):
    alone = simulated({"n1": 30}, {"p_first": 0.3, "rr": 0.8}, replicates=999)
    assert alone != simulated({"n1": 30}, {"p_first": 0.3, "rr": 0.8}, replicates=999, seed=1)
    monkeypatch.setattr(drawing, "_DRAWS_AT_ONCE", 700)
    among = simulated({"n1": [10, 30]}, {"p_first": [0.05, 0.3], "rr": 0.8}, replicates=999)
    assert among[-1] == pytest.approx(alone[0], rel=1e-13)


def test_tallying_the_draws_changes_no_result(monkeypatch):
    calls = spy(monkeypatch, tallies, "tallied_tiles")
    grid = {"n1": [5, 80]}, {"p_first": [0.02, 1], "rr": [0, 0.8]}
    tallied = simulated(*grid, replicates=70_001)
    assert calls
    monkeypatch.setattr(drawing, "_WORTH_TALLYING", np.inf)
    np.testing.assert_allclose(tallied, simulated(*grid, replicates=70_001), rtol=1e-12)


@pytest.mark.parametrize("model", [MODEL, "cluster-binomial"])
def test_drawing_count_by_count_changes_no_result(model, monkeypatch):
    example = find_model(model).example

    def values():
        keywords = {"methods": ["wald"], "engine": "simulate", "replicates": 999}
        return planner.evaluate(model, example.design, example.truth, **keywords).to_dataframe()["value"]

    together = values()
    monkeypatch.setattr(drawing.Drawing, "tiles", drawing.Drawing.count_by_count)
    np.testing.assert_allclose(together, values(), rtol=1e-12)


def test_the_reported_monte_carlo_error_is_the_real_one():
    grid = {"n1": 30}, {"p_first": 0.4, "rr": np.linspace(0.5, 1.5, 300)}
    keywords = {"methods": ["umvue", "log"], "metrics": ["bias", "variance", "mse", "coverage", "width"]}
    true = planner.evaluate(MODEL, *grid, **keywords).to_dataframe()
    drawn = planner.evaluate(MODEL, *grid, engine="simulate", replicates=2000, **keywords).to_dataframe()
    standard = ((drawn["value"] - true["value"]) / drawn["error"]).groupby(drawn["metric"])
    assert standard.std().between(0.85, 1.2).all()
    assert standard.mean().abs().max() < 0.3


def test_impossible_cells_are_left_out_and_counted():
    result = planner.evaluate(MODEL, {"n1": 10}, {"p_first": [0.4, 0.8], "rr": [1, 2]}, methods=["umvue"])
    assert result.record["impossible"] == 1
    assert "1 of 4 cells are impossible" in str(result)
    assert len(result.to_dataframe().groupby(["p_first", "rr"])) == 3


def test_a_distribution_in_the_truth_is_averaged_over():
    found = metrics("binomial", {"n": 37}, {"p": {"beta": [2, 5]}}, "mle")
    assert found["mse"] == pytest.approx(2 * 5 / (7 * 8) / 37, rel=1e-5)
