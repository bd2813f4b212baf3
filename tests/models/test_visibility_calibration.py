import numpy as np
import pytest
from helpers import limits, metrics, row
from profiles import calibration_limits
from scipy import stats

MODEL = "visibility-calibration"


def study(known, seen, survey_seen, survey_area=4.3):
    return dict(locals())


def test_the_first_cell_of_table_2():
    # Stamey, Young and Cecchini simulated 102.10.
    x = np.arange(1, 21)
    squares = (20 / (2.5 * x)) ** 2 * (20 + 20**2) - 2 * 20 * (20 / (2.5 * x)) * 20 + 400
    found = metrics(MODEL, {"known": 20, "survey_area": 2.5}, {"rate": 20, "p": 0.4}, "mle")
    assert found["mse"] == pytest.approx(np.average(squares, weights=stats.binom.pmf(x, 20, 0.4)))
    assert found["mse"] == pytest.approx(102.10, rel=0.01)
    assert found["undefined"] == pytest.approx(0.6**20)


@pytest.mark.parametrize("method", ["score", "likelihood-ratio"])
def test_inverted_tests_match_a_profile_by_scipy(method):
    for data in [study(20, 9, 21), study(20, 20, 3), study(5, 2, 0), study(10, 0, 4), study(900, 30, 10**5)]:
        assert limits(MODEL, data, method) == pytest.approx(
            calibration_limits(data, "rate", method), rel=1e-6, abs=1e-8
        )


def test_when_no_known_event_is_seen_the_rate_has_no_estimate_and_no_mean():
    data = study(10, 0, 4)
    assert np.isnan(row(MODEL, data, "mle")["estimate"])
    mean = row(MODEL, data, "bayes-mean")
    assert mean["estimate"] == np.inf and "diverges" in mean["note"]
    # Under the default prior, p ~ Beta(x + 1/2, t − x + 1) and rate·p·A ~ Gamma(z + 1/2), independently.
    p = stats.beta.ppf((np.arange(400_000) + 0.5) / 400_000, 0.5, 11)
    below = [stats.gamma.cdf(limit * p * 4.3, 4.5).mean() for limit in limits(MODEL, data, "bayes")]
    assert below == pytest.approx([0.025, 0.975], abs=2e-5)
