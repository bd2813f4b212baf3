import numpy as np
import pytest
from helpers import limits, metrics, over_grid, row
from scipy import stats
from two_group_references import binomial_score, conditional

import planner
from planner.inputs.registry import find_model

pytestmark = pytest.mark.usefixtures("tiered")

MODEL = "two-binomial"
TABLES = [(7, 34, 1, 34), (0, 16, 15, 72), (29, 55, 11, 11), (10, 10, 20, 20), (0, 10, 0, 20), (10, 10, 0, 20)]


def study(cases1, n1, cases2, n2):
    return dict(locals())


PUBLISHED = [
    # Newcombe 1998, Statistics in Medicine 17:873.
    ((56, 70, 48, 80), "risk-difference", "miettinen-nurminen", 0.0528, 0.3382),
    ((0, 10, 0, 20), "risk-difference", "miettinen-nurminen", -0.1658, 0.2844),
    ((10, 10, 0, 20), "risk-difference", "score", 0.7225, 1),
    ((56, 70, 48, 80), "risk-difference", "newcombe", 0.0524, 0.3339),
    ((56, 70, 48, 80), "risk-difference", "agresti-caffo", 0.0525, 0.3358),
    # R ratesci, whose authors devised the method.
    ((5, 56, 0, 29), "risk-difference", "scas", -0.0186, 0.1867),
    # R contingencytables.
    ((7, 34, 1, 34), "risk-ratio", "log", 0.9096, 53.8695),
    ((7, 34, 1, 34), "risk-ratio", "score", 1.2209, 42.5757),
    ((9, 13, 4, 14), "odds-ratio", "miettinen-nurminen", 1.0934, 28.9419),
    ((0, 16, 15, 72), "odds-ratio", "log-adjusted", 0.0064, 1.9804),
]


@pytest.mark.parametrize(("counts", "measure", "method", "lower", "upper"), PUBLISHED)
def test_published_limits(counts, measure, method, lower, upper):
    assert limits(MODEL, study(*counts), method, measure=measure) == pytest.approx((lower, upper), abs=1e-4)


def test_skewness_corrected_ratios_as_ratesci_prints_them():
    for measure, lower in (("risk-ratio", 0.770), ("odds-ratio", 0.759)):
        assert limits(MODEL, study(5, 56, 0, 29), "scas", measure=measure) == pytest.approx((lower, np.inf), abs=5e-4)


@pytest.mark.parametrize("measure", ["risk-difference", "risk-ratio", "odds-ratio"])
def test_score_limits_by_brute_force(measure):
    for x1, n1, x2, n2 in TABLES:
        expected = binomial_score([(x1, n1 - x1), (x2, n2 - x2)], measure)
        assert limits(MODEL, study(x1, n1, x2, n2), "score", measure=measure) == pytest.approx(
            expected, rel=1e-4, abs=1e-6
        )


@pytest.mark.parametrize(("method", "own"), [("exact", 1), ("mid-p", 0.5)])
def test_conditional_limits_by_brute_force(method, own):
    for x1, n1, x2, n2 in [*TABLES, (700, 2000, 300, 4000)]:
        expected = conditional(stats.hypergeom.logpmf(np.arange(n1 + 1), n1 + n2, x1 + x2, n1), x1, own)
        assert limits(MODEL, study(x1, n1, x2, n2), method, measure="odds-ratio") == pytest.approx(expected, rel=1e-7)


def test_rare_events_in_huge_groups_give_the_poisson_limits():
    for measure, theirs in (("risk-difference", "rate-difference"), ("risk-ratio", "rate-ratio")):
        expected = limits(
            "two-poisson", {"cases1": 3, "exposure1": 1e8, "cases2": 0, "exposure2": 2e8}, "score", measure=theirs
        )
        assert limits(MODEL, study(3, 10**8, 0, 2 * 10**8), "score", measure=measure) == pytest.approx(
            expected, rel=1e-6
        )


@pytest.mark.parametrize("measure", find_model(MODEL).measures[:3], ids=lambda measure: measure.name)
def test_exchanging_the_groups_mirrors_every_interval(measure):
    for method in (method.name for method in measure.methods if method.limits):
        for x1, n1, x2, n2 in TABLES:
            one = np.array(limits(MODEL, study(x1, n1, x2, n2), method, measure=measure.name))
            other = limits(MODEL, study(x2, n2, x1, n1), method, measure=measure.name)
            with np.errstate(divide="ignore"):
                np.testing.assert_allclose(other, (1 / one if measure.ratio else -one)[::-1], rtol=1e-8, atol=1e-12)


@pytest.mark.slow
def test_the_relative_difference_is_one_minus_the_ratio_of_failures():
    for method in ("miettinen-nurminen", "bayes"):
        lower, upper = limits(MODEL, study(27, 34, 33, 34), method, measure="risk-ratio")
        found = limits(MODEL, study(7, 34, 1, 34), method, measure="relative-difference")
        assert found == pytest.approx((1 - upper, 1 - lower), abs=2e-4)


@pytest.mark.parametrize("cases1", [0, 30])
def test_the_credible_relative_difference_when_all_of_group_2_are_cases(cases1):
    lower, upper = limits(MODEL, study(30 - cases1, 30, 0, 45), "bayes", measure="risk-ratio")
    found = limits(MODEL, study(cases1, 30, 45, 45), "bayes", measure="relative-difference")
    assert found == pytest.approx((1 - upper, 1 - lower), abs=1e-3 * (upper - lower))


def test_a_number_needed_to_treat_that_passes_through_infinity():
    data, keywords = study(10, 100, 14, 100), {"measure": "nnt", "methods": ["newcombe"]}
    lower, upper = limits(MODEL, data, "newcombe")
    found = row(MODEL, data, "newcombe", measure="nnt")
    assert (found["estimate"], found["lower"], found["upper"]) == pytest.approx((-25, 1 / upper, 1 / lower))
    assert f"benefit {-1 / lower:.3g} to ∞ to harm {1 / upper:.3g}" in found["note"]
    assert f"benefit {1 / upper:.3g} to ∞" in str(planner.analyze(MODEL, data, beneficial=True, **keywords))
    assert row(MODEL, study(60, 100, 10, 100), "wald", measure="nnt")["note"] == "Interval: harm 1.63 to 2.58."
    with pytest.raises(planner.InputError, match="bayes-mean"):
        row(MODEL, data, "bayes-mean", measure="nnt")


def test_the_coverage_of_the_nnt_is_that_of_the_difference():
    grid = {"n1": 30, "n2": 45}, {"p1": [0, 0.21, 0.37, 0.6], "p2": [0, 0.37]}
    for metric, mirrored in (("coverage", "coverage"), ("miss_below", "miss_above")):
        expected = over_grid(MODEL, *grid, "newcombe", mirrored)
        np.testing.assert_allclose(over_grid(MODEL, *grid, "newcombe", metric, measure="nnt"), expected, atol=1e-12)
    null = {"n1": 30, "n2": 45}, {"p2": 0.37, "rd": 0}
    found = metrics(MODEL, *null, "newcombe", measure="nnt")
    assert found["unbounded"] == pytest.approx(found["coverage"])
    assert np.isnan(metrics(MODEL, *null, "mle", measure="nnt")["mse"])


def test_an_effect_can_stand_for_the_first_risk():
    for effect in ({"rr": 2.5}, {"rd": 0.3}, {"odds_ratio": 4}):
        assert metrics(MODEL, {"n1": 10, "n2": 20}, {"p2": 0.2} | effect, "mle")["mse"] == pytest.approx(0.025 + 0.008)


@pytest.mark.parametrize(("measure", "move"), [("risk-difference", np.add), ("risk-ratio", np.multiply)])
def test_credible_limits_by_one_integral(measure, move):
    prior = {name: {"beta": [0.5, 0.5]} for name in ("p1", "p2")}
    for x1, n1, x2, n2 in [(7, 34, 1, 34), (0, 10, 0, 20), (30_000, 100_000, 3, 10)]:
        first, second = stats.beta(x1 + 0.5, n1 - x1 + 0.5), stats.beta(x2 + 0.5, n2 - x2 + 0.5)
        p2 = second.ppf((np.arange(100_000) + 0.5) / 100_000)
        found = limits(MODEL, study(x1, n1, x2, n2), "bayes", measure=measure, prior=prior)
        assert [first.cdf(move(p2, limit)).mean() for limit in found] == pytest.approx([0.025, 0.975], abs=1e-4)


@pytest.mark.parametrize("shape", [1, 0.5])
def test_credible_limits_of_the_odds_ratio_with_empty_cells(shape):
    prior, share = {name: {"beta": [shape, shape]} for name in ("p1", "p2")}, (np.arange(200_000) + 0.5) / 200_000
    for x1, x2 in [(0, 0), (1, 0), (30, 1), (30, 45), (30, 0), (0, 45), (7, 3)]:
        first, second = stats.betaprime(x1 + shape, 30 - x1 + shape), stats.betaprime(x2 + shape, 45 - x2 + shape)
        found = limits(MODEL, study(x1, 30, x2, 45), "bayes", measure="odds-ratio", prior=prior)
        odds = second.ppf(share)
        assert [first.cdf(odds * limit).mean() for limit in found] == pytest.approx([0.025, 0.975], abs=3e-5), (x1, x2)
    assert row(MODEL, study(7, 30, 0, 45), "bayes-mean", measure="odds-ratio", prior=prior)["estimate"] == np.inf
    mean = row(MODEL, study(7, 30, 3, 45), "bayes-mean", measure="odds-ratio", prior=prior)["estimate"]
    assert mean == pytest.approx((7 + shape) / (22 + shape) * (42 + shape) / (2 + shape), rel=1e-3)


def test_the_split_under_unequal_prices_equals_brute_force():
    truth, cost = {"p1": 0.3, "p2": 0.1}, {"n1": 45, "n2": 10}
    n1 = np.arange(1, 133)
    n2 = (6000 - 45 * n1) // 10
    best = np.argmin(0.21 / n1 + 0.09 / n2)
    assert planner.plan(MODEL, truth, cost=cost, budget=6000, minimize="mse").design == {"n1": n1[best], "n2": n2[best]}


def test_power_with_a_set_ratio_equals_brute_force():
    from statsmodels.stats.proportion import confint_proportions_2indep

    def power(n2):
        x1, x2 = np.arange(2 * n2 + 1)[:, None], np.arange(n2 + 1)
        lower = confint_proportions_2indep(x1, 2 * n2, x2, n2, method="newcomb")[0]
        return np.sum(stats.binom.pmf(x1, 2 * n2, 0.7) * stats.binom.pmf(x2, n2, 0.65) * (lower >= -0.15))

    keywords = {"design": {"n1": {"ratio": 2, "to": "n2"}}, "require": {"lower": {"min": -0.15, "probability": 0.8}}}
    plan = planner.plan(MODEL, {"p1": 0.7, "p2": 0.65}, methods=["newcombe"], **keywords)
    n2 = next(n for n in range(1, 200) if power(n) >= 0.8)
    assert (plan.status, plan.design, plan.cost) == ("optimal", {"n1": 2 * n2, "n2": n2}, 3 * n2)
