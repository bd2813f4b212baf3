import pytest
from helpers import limits
from statsmodels.stats.rates import confint_poisson

MODEL = "poisson"


@pytest.mark.parametrize(
    ("method", "theirs"),
    [("wald", "wald"), ("score", "score"), ("exact", "exact-c"), ("mid-p", "midp-c"), ("jeffreys", "jeff")],
)
def test_limits_agree_with_statsmodels(method, theirs):
    for cases, exposure in [(15, 400), (4, 0.5), (300, 7)]:
        expected = confint_poisson(cases, exposure, method=theirs)
        tolerance = 1e-4 if method == "mid-p" else 1e-9
        assert limits(MODEL, {"cases": cases, "exposure": exposure}, method) == pytest.approx(expected, rel=tolerance)


def test_no_cases_give_the_rule_of_three():
    none = {"cases": 0, "exposure": 1000}
    assert limits(MODEL, none, "exact", level=0.9) == pytest.approx((0, 2.995732274e-3))
    assert limits(MODEL, none, "mid-p") == pytest.approx((0, 2.995732274e-3))


@pytest.mark.parametrize("method", ["score", "exact", "bayes"])
def test_the_unit_of_exposure_does_not_matter(method):
    years, days = (limits(MODEL, {"cases": 3, "exposure": 10 * unit}, method) for unit in (1, 365))
    assert [365 * limit for limit in days] == pytest.approx(years)
