"""The p-values of `analyze`: against SciPy, and against the intervals beside them."""

import math

import pytest
from helpers import row
from scipy import stats

import planner
from planner.inputs.registry import all_models

TABLE = {"n1": 34, "cases1": 7, "n2": 34, "cases2": 1}


def test_the_score_interval_gives_pearsons_test():
    expected = stats.chi2_contingency([[7, 27], [1, 33]], correction=False)
    found = row("two-binomial", TABLE, "score")
    assert (found["statistic"] ** 2, found["p_value"]) == pytest.approx((expected.statistic, expected.pvalue))


@pytest.mark.parametrize("null", [0.01, 0.2, 0.34, 0.6])
def test_one_proportion_is_tested_against_a_given_value(null):
    data = {"n": 35, "cases": 12}
    tails = stats.binom.sf(11, 35, null), stats.binom.cdf(12, 35, null)
    assert row("binomial", data, "clopper-pearson", null=null)["p_value"] == pytest.approx(
        min(1, 2 * min(tails)), abs=1e-12
    )
    deviate = (12 / 35 - null) / math.sqrt(12 * 23 / 35**3)
    wald = row("binomial", data, "wald", null=null)
    assert (wald["statistic"], wald["p_value"]) == pytest.approx((deviate, 2 * stats.norm.sf(abs(deviate))), rel=1e-7)


def test_there_is_no_p_value_without_a_null_and_a_null_is_never_dropped():
    assert math.isnan(row("binomial", {"n": 35, "cases": 12}, "wald")["p_value"])
    with pytest.raises(planner.InputError, match="frequentist interval"):
        planner.analyze("binomial", {"n": 35, "cases": 12}, methods=["mle"], null=0.2)
    with pytest.raises(planner.InputError, match="single measure"):
        planner.analyze("two-binomial", TABLE, measure="all", null=1)


def test_a_one_sided_alpha_is_half_of_what_the_interval_leaves_out():
    data = {"n": 35, "cases": 12}
    assert (
        row("binomial", data, "wald", alpha=0.05, sides=1)["lower"] == row("binomial", data, "wald", level=0.9)["lower"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", list(all_models().values()), ids=lambda model: model.name)
def test_the_p_value_at_a_limit_is_alpha(model):
    """Just outside its interval a value is rejected, and just inside it is not."""
    measure = model.measures[0]
    found = row(model, model.example.data, measure.interval, measure=measure.name)
    step = 1e-4 * (found["upper"] - found["lower"])
    outside, inside = (
        row(model, model.example.data, measure.interval, measure=measure.name, null=value)["p_value"]
        for value in (found["upper"] + step, found["upper"] - step)
    )
    assert outside < 0.05 <= inside
