"""The engines against direct sums with SciPy, and their fast paths against the general one."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import metrics, over_grid
from scipy import stats

import planner
from planner.contract import Method
from planner.engines import exact, line, product, simulate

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


def test_every_metric_matches_a_direct_sum():
    found = metrics(MODEL, {"n1": 30}, {"p_first": 0.3, "rr": 0.8}, ERRATIC)
    expected = erratic_by_scipy(0.3, 0.8)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9)


def test_a_shared_table_is_exact_even_for_limits_that_are_not_monotone(monkeypatch):
    monkeypatch.setattr(product, "_FEWEST_PAIRS", 0)
    calls = spy(monkeypatch, product, "product_sums")
    rows = planner.evaluate(MODEL, {"n1": 30}, TRUTHS, methods=[ERRATIC]).to_dataframe()
    assert calls
    for (p_first, rr), cell in rows.groupby(["p_first", "rr"]):
        found, expected = dict(zip(cell["metric"], cell["value"], strict=True)), erratic_by_scipy(p_first, rr)
        assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-8, abs=1e-11)


def test_shared_tables_agree_with_the_general_engine(monkeypatch):
    def grid():
        return planner.evaluate(MODEL, {"n1": [40, 70, 90]}, TRUTHS, methods=["umvue", "log"]).to_dataframe()

    calls = spy(monkeypatch, product, "product_sums")
    shared = grid()
    assert len(calls) >= 3
    monkeypatch.setattr(exact, "_FEWEST_SHARING", np.inf)
    np.testing.assert_allclose(shared["value"], grid()["value"], rtol=1e-8, atol=1e-10)
    assert shared["error"].max() <= 1e-12


def test_many_truths_of_one_count_match_direct_sums(monkeypatch):
    calls = spy(monkeypatch, line, "over_rows")
    p, z = np.linspace(0, 1, 1001), stats.norm.isf(0.025)
    result = planner.evaluate("binomial", {"n": [37, 400, 5000]}, {"p": p}, methods=["mle", "wald"]).to_xarray()
    assert calls
    for n in (37, 400, 5000):
        share = np.arange(n + 1)[:, None] / n
        weight, half = stats.binom.pmf(np.arange(n + 1)[:, None], n, p), z * np.sqrt(share * (1 - share) / n)
        own = result.sel(n=n).max(["measure", "method"])
        np.testing.assert_allclose(own.coverage, (weight * (np.abs(share - p) <= half)).sum(axis=0), atol=1e-11)
        np.testing.assert_allclose(own.mse, p * (1 - p) / n, rtol=1e-9)
        assert own.coverage_error.max() <= 1e-12


def simulated(design, truth, **keywords):
    return over_grid(MODEL, design, truth, "log", "width", engine="simulate", **keywords)


def test_a_simulated_cell_depends_only_on_the_seed_and_the_cell(monkeypatch):
    alone = simulated({"n1": 30}, {"p_first": 0.3, "rr": 0.8}, replicates=999)
    assert alone != simulated({"n1": 30}, {"p_first": 0.3, "rr": 0.8}, replicates=999, seed=1)
    monkeypatch.setattr(simulate, "_DRAWS_AT_ONCE", 700)
    among = simulated({"n1": [10, 30]}, {"p_first": [0.05, 0.3], "rr": 0.8}, replicates=999)
    assert among[-1] == pytest.approx(alone[0], rel=1e-13)


def test_tallying_the_draws_changes_no_result(monkeypatch):
    calls = spy(monkeypatch, simulate, "_tallied_outcomes")
    grid = {"n1": [5, 80]}, {"p_first": [0.02, 1], "rr": [0, 0.8]}
    tallied = simulated(*grid, replicates=70_001)
    assert calls
    monkeypatch.setattr(simulate, "_WORTH_TALLYING", np.inf)
    np.testing.assert_allclose(tallied, simulated(*grid, replicates=70_001), rtol=1e-12)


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
    assert "1 of 4 cells are impossible" in repr(result)
    assert len(result.to_dataframe().groupby(["p_first", "rr"])) == 3


def test_a_distribution_in_the_truth_is_averaged_over():
    found = metrics("binomial", {"n": 37}, {"p": {"beta": [2, 5]}}, "mle")
    assert found["mse"] == pytest.approx(2 * 5 / (7 * 8) / 37, rel=1e-5)
