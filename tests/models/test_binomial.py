import numpy as np
import pytest
from helpers import limits, metrics, row
from scipy import optimize, stats
from statsmodels.stats.proportion import proportion_confint

MODEL = "binomial"

PUBLISHED = [
    # Lui 2004, chapter 1.
    (35, 200, "wald", 0.122, 0.228, 6e-4),
    (35, 200, "wilson", 0.129, 0.234, 6e-4),
    (35, 200, "clopper-pearson", 0.125, 0.235, 6e-4),
    (1, 10, "wald", 0, 0.286, 6e-4),
    (1, 10, "wilson", 0.018, 0.404, 6e-4),
    (1, 10, "clopper-pearson", 0.003, 0.445, 6e-4),
    # Newcombe 1998, Statistics in Medicine 17:857.
    (0, 20, "mid-p", 0, 0.1391, 6e-5),
    (0, 20, "wilson-cc", 0, 0.2005, 6e-5),
    (1, 29, "mid-p", 0.0017, 0.1585, 6e-5),
    (1, 29, "wilson-cc", 0.0018, 0.1963, 6e-5),
    # R BlakerCI. The second accepted set has gaps.
    (3, 10, "blaker", 0.08726443, 0.61941066, 1e-7),
    (29, 99, "blaker", 0.2097022, 0.3929079, 1e-7),
    # R contingencytables.
    (13, 16, "likelihood-ratio", 0.5828, 0.9497, 6e-5),
    (0, 10, "likelihood-ratio", 0, 0.1748, 6e-5),
]
INTERVALS = [
    *("wald", "wald-adjusted", "wilson", "wilson-cc", "agresti-coull", "jeffreys", "clopper-pearson"),
    *("mid-p", "blaker", "likelihood-ratio", "arcsine"),
]


@pytest.mark.parametrize(("cases", "n", "method", "lower", "upper", "tolerance"), PUBLISHED)
def test_published_limits(cases, n, method, lower, upper, tolerance):
    assert limits(MODEL, {"n": n, "cases": cases}, method) == pytest.approx((lower, upper), abs=tolerance)


@pytest.mark.parametrize(
    ("method", "theirs"),
    [("wald", "normal"), ("wilson", "wilson"), ("agresti-coull", "agresti_coull"), ("jeffreys", "jeffreys")],
)
def test_limits_agree_with_statsmodels(method, theirs):
    for cases, n in [(3, 47), (20, 253), (29, 30)]:
        expected = proportion_confint(cases, n, 0.1, theirs)
        assert limits(MODEL, {"n": n, "cases": cases}, method, level=0.9) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("cases", "n"), [(0, 1000), (3, 10**8), (100, 10**8), (4 * 10**7, 10**8), (17, 18)])
@pytest.mark.parametrize("level", [0.95, 0.999999999])
def test_exact_limits_at_extreme_sizes_and_levels(cases, n, level):
    tail = round(1 - level, 12) / 2
    lower, upper = limits(MODEL, {"n": n, "cases": cases}, "clopper-pearson", level=level)
    assert lower == pytest.approx(stats.beta.ppf(tail, cases, n - cases + 1) if cases else 0, rel=1e-8)
    assert upper == pytest.approx(stats.beta.isf(tail, cases + 1, n - cases), rel=1e-8)


@pytest.mark.parametrize("method", INTERVALS)
def test_limits_mirror_and_stay_in_range(method):
    for cases, n in [(3, 47), (0, 30), (1, 30), (0, 1), (2, 10**8)]:
        lower, upper = limits(MODEL, {"n": n, "cases": cases}, method)
        assert 0 <= lower <= cases / n <= upper <= 1
        assert limits(MODEL, {"n": n, "cases": n - cases}, method) == pytest.approx((1 - upper, 1 - lower), abs=1e-9)


def test_blaker_is_the_hull_of_what_its_test_accepts():
    p, n = np.linspace(0, 1, 20_001)[1:-1], 23
    tails = np.minimum(
        *(f(np.arange(n + 1)[:, None] - k, n, p) for f, k in ((stats.binom.cdf, 0), (stats.binom.sf, 1)))
    )
    mass = stats.binom.pmf(np.arange(n + 1)[:, None], n, p)
    for cases in range(n + 1):
        accepted = p[(mass * (tails <= tails[cases] * (1 + 1e-12))).sum(axis=0) > 0.05]
        assert limits(MODEL, {"n": n, "cases": cases}, "blaker") == pytest.approx(accepted[[0, -1]], abs=6e-5)


def test_mid_p_at_a_high_level():
    def tail(p):
        return stats.binom.cdf(4, 5000, p) + stats.binom.pmf(5, 5000, p) / 2 - 5e-10

    found = limits(MODEL, {"n": 5000, "cases": 5}, "mid-p", level=0.999999999)
    assert found[1] == pytest.approx(optimize.brentq(tail, 1e-4, 0.1, xtol=1e-15), rel=1e-8)


def test_an_interval_shows_the_plain_estimate_and_names_its_correction():
    assert row(MODEL, {"n": 253, "cases": 20}, "agresti-coull")["estimate"] == 20 / 253
    corrected = row(MODEL, {"n": 20, "cases": 0}, "wald-adjusted")
    assert corrected["upper"] == pytest.approx(stats.norm.isf(0.025) * np.sqrt(0.5 * 20.5 / 21**2 / 20))
    assert "0.5" in corrected["note"]


def test_the_unlucky_size_of_brown_cai_and_dasgupta():
    assert metrics(MODEL, {"n": 592}, {"p": 0.005}, "wald")["coverage"] == pytest.approx(0.792, abs=5e-4)


def test_a_huge_sample_with_a_rare_event():
    found, cases = metrics(MODEL, {"n": 10**8}, {"p": 1e-6}, "wilson"), np.arange(400)
    lower, upper = proportion_confint(cases, 10**8, method="wilson")
    expected = stats.binom.pmf(cases, 10**8, 1e-6) @ ((lower <= 1e-6) & (upper >= 1e-6))
    assert found["coverage"] == pytest.approx(expected, abs=1e-10)


def test_rows_are_pooled():
    assert row(MODEL, {"n": [120, 80], "cases": [20, 15]}, "mle")["estimate"] == 0.175
