"""Posterior probabilities, what a mixture prior says, and thresholds that are calibrated."""

import numpy as np
import pytest
from helpers import row
from scipy import stats

import planner

MIXTURE = {"p": {"mixture": [{"weight": 0.8, "beta": [12, 28]}, {"weight": 0.2, "beta": [1, 1]}]}}


def test_a_conjugate_probability():
    found = row("binomial", {"n": 24, "cases": 8}, "bayes", null=0.2)
    assert found["probability_above"] == pytest.approx(stats.beta(9, 17).sf(0.2))
    assert np.isnan(row("binomial", {"n": 24, "cases": 8}, "bayes")["probability_above"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "measure", "within"),
    [("two-binomial", "efficacy", 1e-5), ("poisson", "rate", 1e-9), ("stratified-poisson", "rate-ratio", 1e-3)],
)
def test_the_probability_past_a_limit_is_its_tail(model, measure, within):
    data = planner.extend(model).example.data
    lower = row(model, data, "bayes", measure=measure)["lower"]
    assert row(model, data, "bayes", measure=measure, null=lower)["probability_above"] == pytest.approx(
        0.975, abs=within
    )


@pytest.mark.slow
def test_the_probability_of_a_count_is_strictly_above():
    found = row("hypergeometric", {"population": 100, "n": 30, "cases": 6}, "bayes", null=0.2)
    assert found["probability_above"] == pytest.approx(stats.betabinom(70, 7, 25).sf(20 - 6))


@pytest.mark.slow
def test_a_mixture_gives_its_weights_and_its_worth():
    result = planner.analyze("binomial", {"n": 24, "cases": 8}, methods=["bayes"], prior=MIXTURE, null=0.2)
    weights = np.array([0.8, 0.2]) * stats.betabinom(24, [12, 1], [28, 1]).pmf(8)
    weights /= weights.sum()
    assert result.mixture_weights[0]["after"] == pytest.approx(weights, abs=1e-6)
    assert result.to_dataframe()["probability_above"].item() == pytest.approx(
        weights @ stats.beta([20, 9], [44, 17]).sf(0.2)
    )
    parts = stats.beta([12, 1], [28, 1])
    mean = parts.mean() @ [0.8, 0.2]
    variance = parts.moment(2) @ [0.8, 0.2] - mean**2
    assert (
        f"40 subjects and 2 subjects in its parts, and about {mean * (1 - mean) / variance - 1:.3g} subjects"
        in " ".join(result.notes)
    )


@pytest.mark.slow
def test_the_weights_of_a_prior_for_a_control_group_and_of_one_that_has_none():
    data = {"n1": 40, "cases1": 18, "n2": 20, "cases2": 11}
    (found,) = planner.analyze("two-binomial", data, methods=["bayes"], prior={"p2": MIXTURE["p"]}).mixture_weights
    weights = np.array([0.8, 0.2]) * stats.betabinom(20, [12, 1], [28, 1]).pmf(11)
    assert found["after"] == pytest.approx(weights / weights.sum(), abs=1e-6)
    model = planner.extend("visibility-training")
    result = planner.analyze(model, model.example.data, methods=["bayes"], prior=MIXTURE)
    assert result.mixture_weights[0]["after"] is None and "are not given" in " ".join(result.notes)


def by_brute_force(n, side, null, truth, prior=(6, 14)):
    """The least threshold that holds 2.5%, with its type I error and its power."""
    cases = np.arange(n + 1)
    posterior = stats.beta(prior[0] + cases, prior[1] + n - cases)
    probability = posterior.sf(null) if side == "above" else posterior.cdf(null)
    errors = np.array([stats.binom(n, null).pmf(cases) @ (probability > each) for each in probability])
    threshold = probability[errors <= 0.025].min()
    return threshold, *(stats.binom(n, p).pmf(cases) @ (probability > threshold) for p in (null, truth))


@pytest.mark.parametrize(("side", "null", "truth"), [("above", 0.2, 0.4), ("below", 0.4, 0.15)])
def test_a_calibrated_plan_is_the_least_by_brute_force(side, null, truth):
    require = {"power": {"min": 0.8, side: null}}
    plan = planner.plan("binomial", {"p": truth}, require=require, prior={"p": {"beta": [6, 14]}}, calibrate=True)
    least = next(n for n in range(1, 99) if by_brute_force(n, side, null, truth)[2] >= 0.8)
    threshold, error, power = by_brute_force(least, side, null, truth)
    assert (plan.design, plan.status) == ({"n": least}, "optimal")
    assert threshold <= plan.threshold <= threshold + 1e-6
    assert (plan.type_one_error, plan.requirements[0]["value"]) == pytest.approx((error, power))
    assert "worth 20 participants" in plan.paragraph and f"{100 * plan.threshold:.6g}%" in plan.paragraph
    drift = plan.diagnosis.drift
    assert np.nanmax(drift.type_one_error) == pytest.approx(error)
    assert drift.central == pytest.approx(stats.beta(6, 14).interval(0.95))


def test_a_comparison_sets_the_calibrated_test_beside_the_others():
    asked = {"methods": ["wilson", "clopper-pearson", "bayes"], "prior": {"p": {"beta": [6, 14]}}, "above": 0.2}
    result = planner.compare("binomial", {"n": 40}, {"p": 0.4}, **asked)
    rows = {each["method"]: each for each in result.record["decisions"]}
    found = [rows["bayes"][name] for name in ("threshold", "type_one_error", "power")]
    assert found == pytest.approx(by_brute_force(40, "above", 0.2, 0.4), abs=1e-6)
    assert rows["wilson"]["type_one_error"] == pytest.approx(stats.binom(40, 0.2).sf(12))
    assert [each["holds"] for each in rows.values()] == [True, True, False]
    assert "As tests, at a one-sided type I error of 2.5%" in str(result)


@pytest.mark.slow
@pytest.mark.usefixtures("short_explanations")
def test_borrowing_for_a_control_group_holds_its_error_at_every_truth_that_was_given():
    n = 14
    truth = {"p2": [0.2, 0.35], "rd": 0.55}
    asked = {"prior": {"p2": {"beta": [5, 15]}}, "require": {"power": 0.5}, "calibrate": True}
    plan = planner.plan("two-binomial", truth, design={"n1": n, "n2": n}, **asked)
    counts = np.arange(n + 1)
    grid = (np.arange(20_000) + 0.5) / 20_000
    treated = stats.beta(1 + counts, 1 + n - counts).sf(grid[:, None])
    control = stats.beta(5 + counts, 15 + n - counts).pdf(grid[:, None])
    probability = treated.T @ control / len(grid)

    def error(p, threshold):
        masses = stats.binom(n, p).pmf(counts)
        return masses @ (probability > threshold) @ masses

    assert max(error(p, plan.threshold + 1e-5) for p in truth["p2"]) == pytest.approx(plan.type_one_error)
    assert plan.type_one_error <= 0.025 < max(error(p, plan.threshold - 1e-4) for p in truth["p2"])
    drift = plan.diagnosis.drift
    assert drift.type_one_error == pytest.approx([error(p, plan.threshold + 1e-5) for p in drift.values])
    assert "type I error is largest" in plan.plot("drift").description


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"methods": ["wilson"]}, "names none"),
        ({"require": {"width": {"max": 0.1}}}, "needs the power of one claim"),
        ({"require": {"power": {"min": 0.8, "above": 0.2, "below": 0.6}}}, "either above or below"),
        ({"engine": "simulate"}, "engine: .* sums exactly"),
        ({"nonresponse": 0.1}, "nonresponse: .* cannot use this"),
        ({"calibrate": "yes"}, "true or false"),
        ({"rule": "pocock"}, "has no looks"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(asked, message):
    usual = {"require": {"power": {"min": 0.8, "above": 0.2}}, "calibrate": True}
    with pytest.raises(planner.InputError, match=message):
        planner.plan("binomial", {"p": 0.4}, **usual | asked)
