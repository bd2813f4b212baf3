import numpy as np
import pytest
from helpers import limits, metrics, row
from profiles import multinomial_limits
from scipy import stats

MODEL = "successive-multinomial"


def test_metrics_by_summing_the_multinomial():
    n11, n12 = np.array([(a, b) for a in range(16) for b in range(16 - a) if a + b]).T
    weight = stats.multinomial.pmf(np.stack([n11, n12, 15 - n11 - n12], axis=1), 15, [0.04, 0.16, 0.8])
    found = metrics(MODEL, {"n": 15}, {"p1": 0.2, "rr": 1}, "mle")
    assert found["undefined"] == pytest.approx(0.8**15)
    assert found["mse"] == pytest.approx(np.average((n11 * 15 / (n11 + n12) ** 2 - 1) ** 2, weights=weight))


@pytest.mark.parametrize(
    ("measure", "formula"),
    [("risk-ratio", lambda a, b: a / (a + b) ** 2), ("risk-difference", lambda a, b: a / (a + b) - a - b)],
)
def test_the_standard_error_is_the_delta_method(measure, formula):
    cells = np.array([30, 63]) / 156
    slope = np.array([formula(*(cells + 1e-20j * step)).imag * 1e20 for step in np.eye(2)])
    variance = slope @ (np.diag(cells) - np.outer(cells, cells)) @ slope / 156
    found = row(MODEL, {"n": 156, "n11": 30, "n12": 63}, "mle", measure=measure)
    assert (found["estimate"], found["se"]) == pytest.approx((formula(*cells), np.sqrt(variance)))


def test_no_first_infection():
    data = {"n": 15, "n11": 0, "n12": 0}
    assert np.isnan(row(MODEL, data, "mle")["estimate"])
    adjusted = row(MODEL, data, "adjusted")
    assert adjusted["estimate"] == 0.5 * 16.5 and "0.5" in adjusted["note"]


@pytest.mark.parametrize("measure", ["risk-ratio", "risk-difference"])
@pytest.mark.parametrize("method", ["score", "likelihood-ratio"])
def test_inverted_tests_match_a_profile_by_scipy(measure, method):
    for n, n11, n12 in [(156, 30, 63), (40, 0, 9), (12, 12, 0), (30, 1, 0), (10**6, 3, 400)]:
        data = {"n": n, "n11": n11, "n12": n12}
        expected = multinomial_limits(data, measure, method)
        assert limits(MODEL, data, method, measure=measure) == pytest.approx(expected, rel=1e-6, abs=1e-8)
