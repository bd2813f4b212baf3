import numpy as np
import pytest
from helpers import limits, metrics, row
from scipy import optimize, special, stats
from two_group_references import accepted

import planner

pytestmark = pytest.mark.usefixtures("tiered")

MODEL = "paired-binomial"


def study(both, first_only, second_only, neither):
    return dict(locals())


def cells(p1, p2, phi):
    both = p1 * p2 + phi * np.sqrt(p1 * (1 - p1) * p2 * (1 - p2))
    return np.array([both, p1 - both, p2 - both, 1 - p1 - p2 + both])


PUBLISHED = [
    # Fagerland, Lydersen and Laake; Tango 1998; R contingencytables.
    ((1, 1, 7, 12), "risk-difference", "newcombe", -0.507, -0.026, 6e-4),
    ((1, 1, 7, 12), "odds-ratio", "mid-p", 0.006, 0.924, 6e-4),
    ((4, 9, 3, 16), "risk-difference", "score", -0.027, 0.390, 6e-4),
    ((59, 6, 16, 80), "risk-difference", "wald", -0.1184, -0.0058, 6e-5),
    ((59, 6, 16, 80), "risk-ratio", "score", 0.7476, 0.9876, 6e-5),
    ((59, 6, 16, 80), "risk-ratio", "log", 0.7597, 0.9886, 6e-5),
    ((7, 25, 2, 68), "odds-ratio", "log", 2.9608, 52.7731, 6e-5),
    ((7, 25, 2, 68), "odds-ratio", "exact", 3.1169, 108.8892, 6e-5),
]


@pytest.mark.parametrize(("counts", "measure", "method", "lower", "upper", "tolerance"), PUBLISHED)
def test_published_limits(counts, measure, method, lower, upper, tolerance):
    assert limits(MODEL, study(*counts), method, measure=measure) == pytest.approx((lower, upper), abs=tolerance)


@pytest.mark.parametrize("counts", [(9, 0, 0, 11), (0, 5, 0, 0), (0, 0, 0, 8), (3, 4, 0, 2), (8, 3, 1, 2)])
def test_tangos_limits_by_brute_force_and_in_the_mirror(counts):
    a, b, c, d = counts

    def statistic(gap):
        def loss(rarer):
            shares = [rarer + max(gap, 0), rarer + max(-gap, 0), 1 - 2 * rarer - abs(gap)]
            return -special.xlogy([b, c, a + d], shares).sum()

        rarer = optimize.minimize_scalar(loss, bounds=(0, (1 - abs(gap)) / 2), options={"xatol": 1e-13}).x
        return (b - c - sum(counts) * gap) / np.sqrt(sum(counts) * (2 * rarer + abs(gap) - gap**2))

    assert limits(MODEL, study(*counts), "score") == pytest.approx(accepted(statistic, False), abs=1e-5)
    for measure, mirror in (
        ("risk-difference", np.negative),
        ("risk-ratio", np.reciprocal),
        ("odds-ratio", np.reciprocal),
    ):
        with np.errstate(divide="ignore"):
            expected = mirror(limits(MODEL, study(a, c, b, d), "score", measure=measure))[::-1]
        assert limits(MODEL, study(*counts), "score", measure=measure) == pytest.approx(expected, rel=1e-7)


def test_no_discordant_pairs():
    found = planner.analyze(MODEL, study(9, 0, 0, 11), measure="odds-ratio", methods=["exact", "log"]).to_dataframe()
    assert found.loc[0, ["lower", "upper"]].tolist() == [0, np.inf]
    assert found["estimate"].isna().all() and found["note"].str.contains("no discordant pairs").all()


@pytest.mark.parametrize("phi", [-0.3, 0.4, 0.5345224838248488])
def test_metrics_by_summing_the_multinomial(phi):
    tables = np.array([(a, b, c, 12 - a - b - c) for a in range(13) for b in range(13 - a) for c in range(13 - a - b)])
    shares = np.maximum(cells(0.6, 0.3, phi), 0)
    weight, (a, b, c, _) = stats.multinomial.pmf(tables, 12, shares / shares.sum()), tables.T
    cell = {"n": 12}, {"p1": 0.6, "p2": 0.3, "phi": phi}
    assert metrics(MODEL, *cell, "mle")["mse"] == pytest.approx(weight @ ((b - c) / 12 - 0.3) ** 2)
    kept = a + c > 0
    expected = np.average(((a + b)[kept] / (a + c)[kept] - 2) ** 2, weights=weight[kept])
    assert metrics(MODEL, *cell, "mle", measure="risk-ratio")["mse"] == pytest.approx(expected)


@pytest.mark.parametrize("phi", [-0.3, 0, 0.4])
@pytest.mark.slow
def test_an_odds_ratio_as_the_truth_is_that_of_the_discordant_pairs(phi):
    _, b, c, _ = cells(0.6, 0.3, phi)
    by_odds, by_risk = ({"p2": 0.3, "phi": phi} | first for first in ({"odds_ratio": b / c}, {"p1": 0.6}))
    assert metrics(MODEL, {"n": 12}, by_odds, "wald") == pytest.approx(metrics(MODEL, {"n": 12}, by_risk, "wald"))
    for truth in (by_odds, by_risk):
        plan = planner.plan("paired-inverse", truth, require={"mse": {"max": (b / c) * (1 + b / c) / 9.5}})
        assert (plan.design, plan.cost) == ({"second_only": 10}, pytest.approx(10 / c))


def test_an_impossible_correlation_is_named():
    with pytest.raises(planner.InputError, match="phi must be possible"):
        planner.evaluate(MODEL, {"n": 12}, {"p1": 0.6, "p2": 0.1, "phi": 0.9})


def test_inverse_pairs_are_inverse_binomial():
    data = {"first_only": 25, "second_only": 10}
    expected = 1 / np.array([stats.beta.isf(0.025, 10, 25), stats.beta.ppf(0.025, 10, 26)]) - 1
    assert limits("paired-inverse", data, "exact") == pytest.approx(expected)
    assert limits("paired-inverse", data, "bayes") == pytest.approx(stats.betaprime.interval(0.95, 26, 11))
    assert row("paired-inverse", data, "bayes-mean")["estimate"] == pytest.approx(2.6)
    found = metrics("paired-inverse", {"second_only": 10}, {"odds_ratio": 2.5}, "umvue")
    assert (found["bias"], found["mse"]) == pytest.approx((0, stats.nbinom.var(10, 1 / 3.5) / 100), abs=1e-9)


@pytest.mark.parametrize(("p10", "p01"), [(0.3, 0.1), (0.05, 0.3)])
def test_a_plan_from_the_two_discordant_shares_is_that_of_mcnemars_test(p10, p01):
    def power(n, p10, p01):
        b, c = np.mgrid[: n + 1, : n + 1]
        chance = stats.binom.pmf(b + c, n, p10 + p01) * stats.binom.pmf(b, b + c, p10 / (p10 + p01))
        return np.nansum(chance[np.sign(p10 - p01 + 1e-9) * (b - c) > stats.norm.isf(0.025) * np.sqrt(b + c)])

    plan = planner.plan(MODEL, {"p10": p10, "p01": p01}, require={"power": 0.8})
    n = next(n for n in range(1, 200) if power(n, p10, p01) >= 0.8)
    assert plan.design == {"n": n} and "risks of" not in plan.paragraph
    half = (p10 + p01) / 2
    assert [row["value"] for row in plan.requirements] == pytest.approx([power(n, p10, p01), power(n, half, half)])
    with pytest.raises(planner.InputError, match="risk-ratio"):
        planner.plan(MODEL, {"p10": p10, "p01": p01}, require={"power": 0.8}, measure="risk-ratio")
