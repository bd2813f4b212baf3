"""Large studies are planned without their full sums, and get the figures that those would give."""

import jax
import numpy as np
import pytest
from scipy import stats

import planner
from planner.compute import runtime
from planner.contract import Values
from planner.models.fallible.detections import Detections
from planner.models.stopping import allocation
from planner.planning.diagnostics import stable
from planner.planning.evaluation import exact
from planner.planning.evaluation.exact import Exact

pytestmark = pytest.mark.slow


def likely(distribution):
    values = np.arange(distribution.ppf(1e-14), distribution.isf(1e-14) + 1)
    return values, distribution.pmf(values)


def power_by_brute_force(n, p1, p2):
    """With equal groups, Miettinen and Nurminen's test of no difference is Pearson's, times (N − 1)/N."""
    (x1, w1), (x2, w2) = likely(stats.binom(n, p1)), likely(stats.binom(n, p2))
    pooled = (x1[:, None] + x2) / (2 * n)
    z = (x1[:, None] - x2) / np.sqrt(2 * n * pooled * (1 - pooled) * 2 * n / (2 * n - 1))
    return w1 @ (z > stats.norm.ppf(0.975)) @ w2


@pytest.mark.parametrize("model", ["two-binomial"])
def test_a_trial_of_millions_gets_the_size_at_which_its_power_is_reached(model, monkeypatch):
    tallies = Exact._tallies
    largest = []

    def noted(self, checks, nodes):
        largest.append(nodes.columns["n1"].max())
        return tallies(self, checks, nodes)

    monkeypatch.setattr(Exact, "_tallies", noted)
    plan = planner.plan(model, {"p1": 0.0205, "p2": 0.02}, require={"power": 0.8})
    n = plan.design["n1"]
    assert power_by_brute_force(n - 1, 0.0205, 0.02) < 0.8 <= plan.requirements[0]["value"]
    assert plan.requirements[0]["value"] == pytest.approx(power_by_brute_force(n, 0.0205, 0.02), abs=1e-9)
    assert max(largest, default=0) < 1000


@pytest.mark.parametrize(
    ("model", "truth", "design", "require"),
    [
        ("two-binomial", {"p1": 0.3, "p2": 0.2}, {"n1": 900, "n2": 500}, {"power": 0.5, "width": {"max": 1}}),
        # These have an edge, or outcomes with no result, among the likely ones.
        ("two-binomial", {"p1": 0.5, "p2": 0.002}, {"n1": 9000, "n2": 500}, {"power": 0.5, "width": {"max": 1}}),
        ("occupancy", {"psi": 0.97, "p": 0.2}, {"sites": 600, "visits": 3}, {"mse": {"max": 1}}),
        ("occupancy", {"psi": 0.5, "p": 0.4}, {"sites": 2000, "visits": 4}, {"mse": {"max": 1}}),
    ],
)
def test_bounds_stand_in_for_a_full_sum_only_where_they_give_its_figures(model, truth, design, require, monkeypatch):
    def figures():
        plan = planner.plan(model, truth, design=design, require=require)
        return [row["value"] for row in plan.requirements]

    in_full = figures()
    monkeypatch.setattr(exact, "_HEAVY_SUM", 0)
    assert figures() == pytest.approx(in_full, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize(("funds", "p"), [(3000, 0.34), (25_000, 0.2), (25_000, 0.9), (75_000, 0.5)])
def test_the_error_after_a_large_pilot_is_that_of_every_outcome_to_seven_digits(funds, p, float64):
    v = Values({"funds": funds, "training_price": 75.0, "survey_price": 8.0, "rate": 20.0, "p": p})
    # The summand has its kink among the likely outcomes when the pilot is about the best training area.
    v = v.replace(pilot_area=0.99 * float(allocation.best_areas(v, p, 0.0)[0]))
    (missed, w1), (sighted, w2) = (likely(stats.poisson(v.pilot_area * 20 * share)) for share in (1 - p, p))
    given = allocation._given_the_pilot(v.replace(pilot_missed=missed[:, None], pilot_sighted=sighted))
    bias, mse = np.asarray(given) @ w2 @ w1
    found_bias, variance = jax.jit(lambda: allocation.rate_moments(v))()
    assert abs(found_bias - bias) < 1e-7 * np.sqrt(mse) and variance + found_bias**2 == pytest.approx(mse, rel=1e-7)


@pytest.mark.parametrize(("sites", "visits", "p"), [(3000, 4, 0.4), (3000, 10, 0.01), (500, 3, 0.99)])
def test_the_window_of_many_sites_detections_holds_all_but_its_tails(sites, visits, p, float64):
    one = np.append(0, stats.binom.pmf(np.arange(1, visits + 1), visits, p) / stats.binom.sf(0, visits, p))
    masses = np.ones(1)
    for _ in range(sites):
        masses = np.convolve(masses, one)
    first, last = map(int, Detections(float(sites), float(visits), p).window(1e-13))
    assert masses[:first].sum() <= 1e-13 and masses[last + 1 :].sum() <= 1e-13
    assert last - first < 2 * np.count_nonzero(masses > 1e-15)


@pytest.mark.parametrize("model", ["double-sampling"])
def test_a_guard_with_a_formula_keeps_the_proof_of_a_large_budget_short(model):
    truth = {"prevalence": 0.3, "sensitivity": 0.9, "specificity": 0.9}
    plan = planner.plan(model, truth, cost={"validated": 10, "unvalidated": 1}, budget=1e7, minimize="mse")
    # Tenenbein's share to validate, where the cheap test explains K of the variance and costs a ninth of the other.
    positive = 0.3 * 0.9 + 0.7 * 0.1
    explained = 0.3 * 0.7 * 0.8**2 / (positive * (1 - positive))
    share = plan.design["validated"] / sum(plan.design.values())
    assert share == pytest.approx(np.sqrt((1 - explained) / explained / 9), rel=1e-3)
    assert plan.status == "optimal" and plan.diagnosis.work < 10_000


@pytest.mark.parametrize("model", ["occupancy"])
def test_a_simulated_count_of_occupancies_at_one_is_near_the_exact_share(model, monkeypatch):
    def plan():
        return planner.plan(
            model, {"psi": 0.9, "p": 0.3}, design={"sites": 60, "visits": 4}, require={"mse": {"max": 1}}
        )

    share = plan().findings["at_one"]
    monkeypatch.setattr("planner.models.fallible.occupancy._MOST_TO_SUM", 0)
    simulated = plan()
    assert f"in {round(1000 * simulated.findings['at_one'])} of 1,000 simulated studies" in simulated.paragraph
    assert simulated.findings["at_one"] == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 1000))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "truth", "options", "sizes"),
    [
        ("inverse-binomial", {"p": 0.005}, {"require": {"relative_width": {"max": 0.6}}}, range(1, 100, 7)),
        # A count of 0 leaves this interval without a limit, in a share of studies that falls past the guard's 1%.
        (
            "two-binomial",
            {"p1": 0.02, "p2": 0.01},
            {"measure": "risk-ratio", "allocation": "1:1", "require": {"width": {"max": 1000}}},
            range(20, 3000, 110),
        ),
    ],
)
def test_sizes_past_the_answer_pass_on_evenly_spaced_outcomes_as_on_all(monkeypatch, model, truth, options, sizes):
    monkeypatch.setattr(stable, "_WORTH_THINNING", 0)
    evaluator = planner.plan(model, truth, **options).diagnosis.evaluator
    designs = np.array(sizes, float)[:, None]
    with runtime.computing("cpu"):
        in_full = evaluator.score(designs).passes
        assert stable._passing(evaluator, designs).tolist() == in_full.tolist()
    assert in_full.any() and not in_full.all()
