"""`event-driven`, against SciPy and the published result of BNT162b2; and the efficacy of other models."""

import numpy as np
import pytest
from helpers import limits, row
from scipy import stats

import planner

MODEL = "event-driven"
CLAIM = {"alpha": 0.025, "sides": 1, "require": {"power": {"min": 0.9, "above": 0.3}}}


def efficacy(share, ratio=1):
    return 1 - np.asarray(share) / (ratio * (1 - np.asarray(share)))


@pytest.mark.parametrize("method", ["exact", "wilson"])
def test_limits_are_those_of_the_share(method):
    shares = stats.binomtest(18, 65).proportion_ci(method=method)
    found = limits(MODEL, {"cases1": 18, "cases2": 47, "exposure_ratio": 2}, method)
    assert found == pytest.approx(efficacy(shares[::-1], 2))


def test_the_published_posterior():
    data = {"cases1": 8, "cases2": 162, "exposure_ratio": 2.214 / 2.222}
    found = row(MODEL, data, "bayes", prior={"share": {"beta": [0.700102, 1]}}, null=0.9)
    assert (round(found["lower"], 3), round(found["upper"], 3)) == (0.903, 0.976)
    at_the_null = 0.1 * data["exposure_ratio"] / (1 + 0.1 * data["exposure_ratio"])
    assert found["probability_above"] == pytest.approx(stats.beta(8.700102, 163).cdf(at_the_null), abs=1e-6)


def test_the_probability_under_a_mixture_agrees_with_the_closed_form():
    data = {"cases1": 18, "cases2": 47, "exposure_ratio": 0.8}
    twice = {"mixture": [{"weight": 0.5, "beta": [2, 3]}] * 2}
    expected = stats.beta(20, 50).sf(0.4 / 1.4)
    for prior in ({"beta": [2, 3]}, twice):
        found = row(MODEL, data, "bayes", measure="rate-ratio", prior={"share": prior}, null=0.5)
        assert found["probability_above"] == pytest.approx(expected, abs=1e-5)


def test_the_events_and_the_time_that_they_take():
    def power(events):
        critical = stats.binom(events, 0.7 / 1.7).ppf(0.025) - 1
        return stats.binom(events, 0.4 / 1.4).cdf(critical)

    plan = planner.plan(MODEL, {"efficacy": 0.6, "rate2": 0.013}, design={"follow_up": 0.5}, **CLAIM)
    assert plan.design["events"] == next(events for events in range(1, 999) if power(events) >= 0.9) == 154
    time = stats.gamma(154, scale=1 / (0.013 * 1.4 / 2))
    expected = {"person_years": time.mean(), "most_person_years": time.ppf(0.95), "enrolled": 33_847}
    assert plan.findings == pytest.approx(expected | {"most_enrolled": np.ceil(2 * time.ppf(0.95))})
    assert "16,923 person-years" in plan.paragraph and "efficacy is 60%" in plan.paragraph


def test_the_time_under_an_uncertain_rate_agrees_with_a_simulation():
    truth = {"efficacy": 0.6, "rate2": {"gamma": [20, 2000]}}
    plan = planner.plan(MODEL, truth, design={"events": 200, "exposure_ratio": 2}, **CLAIM)
    random = np.random.default_rng(0)
    times = random.gamma(200, size=400_000) / (random.gamma(20, 1 / 2000, 400_000) * (1 + 2 * 0.4) / 3)
    assert plan.findings["person_years"] == pytest.approx(times.mean(), rel=3e-3)
    assert plan.findings["most_person_years"] == pytest.approx(np.quantile(times, 0.95), rel=3e-3)


@pytest.mark.parametrize(
    ("asked", "message"),
    [({"nonresponse": 0.1}, "recruits no subjects"), ({"design": {"follow_up": 2}}, "only with rate2")],
)
def test_an_input_that_would_go_unused_is_refused(asked, message):
    with pytest.raises(planner.InputError, match=message):
        planner.plan(MODEL, {"efficacy": 0.6}, **CLAIM, **asked)


@pytest.mark.parametrize(
    ("name", "ratio", "control"),
    [
        ("two-binomial", "risk-ratio", "p2"),
        ("two-poisson", "rate-ratio", "rate2"),
        ("poisson+two-groups", "ratio", "rate2"),
    ],
)
def test_any_ratio_of_risks_or_rates_has_an_efficacy(name, ratio, control):
    model = planner.extend(name)
    method = next(each.interval for each in model.measures if each.name == ratio)
    of_ratio, found = (limits(name, model.example.data, method, measure=each) for each in (ratio, "efficacy"))
    assert found == pytest.approx(1 - np.array(of_ratio[::-1]))
    base = model.example.truth[control]
    powers = [
        planner.evaluate(name, model.example.design, truth, methods=[method], metrics=["power"], **asked).to_dataframe()
        for truth, asked in (
            ({control: base, "efficacy": 0.75}, {"measure": "efficacy", "above": 0.25}),
            ({control: base, control.replace("2", "1"): base / 4}, {"measure": ratio, "below": 0.75}),
        )
    ]
    assert 0.01 < powers[0]["value"].item() == pytest.approx(powers[1]["value"].item())
