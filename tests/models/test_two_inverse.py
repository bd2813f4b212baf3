import numpy as np
import pytest
from helpers import limits, metrics, row
from scipy import stats
from two_group_references import conditional, inverse_score

pytestmark = pytest.mark.usefixtures("tiered")

MODEL = "two-inverse"
TABLES = [(20, 45, 15, 110), (5, 0, 8, 30), (2, 9, 3, 0), (6, 0, 6, 0)]


def study(cases1, noncases1, cases2, noncases2):
    return dict(locals())


@pytest.mark.parametrize("measure", ["risk-difference", "risk-ratio", "odds-ratio"])
def test_score_limits_by_brute_force(measure):
    for x1, y1, x2, y2 in TABLES:
        found = limits(MODEL, study(x1, y1, x2, y2), "score", measure=measure)
        assert found == pytest.approx(inverse_score([(x1, y1), (x2, y2)], measure), rel=1e-4, abs=1e-6)


def test_exact_limits_for_the_relative_difference_by_brute_force():
    for x1, y1, x2, y2 in [*TABLES, (1, 700, 1, 20)]:
        k = np.arange(y1 + y2 + 1)
        lower, upper = conditional(stats.nbinom.logpmf(k, x1, 0.5) + stats.nbinom.logpmf(k[::-1], x2, 0.5), y1)
        found = limits(MODEL, study(x1, y1, x2, y2), "exact", measure="relative-difference")
        assert found == pytest.approx((1 - upper, 1 - lower), rel=1e-6)


def test_bennetts_limits():
    expected = np.array(stats.f.interval(0.95, 10, 16)) * (5 / 905) / (8 / 3008)
    assert limits(MODEL, study(5, 900, 8, 3000), "bennett", measure="risk-ratio") == pytest.approx(expected)


@pytest.mark.parametrize("measure", ["risk-difference", "risk-ratio"])
def test_the_unbiased_estimates_are_unbiased(measure):
    found = metrics(MODEL, {"cases1": 8, "cases2": 5}, {"p1": 0.3, "p2": 0.12}, "umvue", measure=measure)
    assert found["bias"] == pytest.approx(0, abs=1e-9)


def test_the_ratios_variance_estimate_is_its_square_less_an_unbiased_one():
    found = row(MODEL, study(20, 45, 15, 110), "umvue", measure="risk-ratio")
    assert found["estimate"] == pytest.approx(19 / 64 * 125 / 15)
    assert found["se"] ** 2 == pytest.approx(found["estimate"] ** 2 - 19 * 18 / (64 * 63) * 125 * 126 / (15 * 16))
