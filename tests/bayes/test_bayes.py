"""Posteriors by closed form, quadrature and NUTS, against SciPy and against each other."""

import dataclasses

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from helpers import limits, metrics, row
from numpyro.infer import MCMC, NUTS, Predictive
from scipy import stats

import planner
from planner.bayes import sampled
from planner.inputs.registry import all_models, find_model

STUDY = {"n": 10, "cases": 1}


def test_conjugate_summaries():
    prior, exact = {"p": {"beta": [0.5, 3]}}, stats.beta(1.5, 12)
    assert limits("binomial", STUDY, "bayes", prior=prior) == pytest.approx(exact.interval(0.95))
    assert row("binomial", STUDY, "bayes", prior=prior)["estimate"] == pytest.approx(exact.median())
    assert row("binomial", STUDY, "bayes-mean", prior=prior)["estimate"] == pytest.approx(exact.mean())
    lower, upper = limits("binomial", STUDY, "bayes-hpd", prior=prior)
    assert (exact.cdf(upper) - exact.cdf(lower), exact.pdf(lower)) == pytest.approx((0.95, exact.pdf(upper)), rel=1e-5)
    assert limits("binomial", {"n": 30, "cases": 0}, "bayes-hpd") == pytest.approx((0, 1 - 0.05 ** (1 / 31)))


def test_a_prior_that_is_not_conjugate():
    exact = stats.beta(2, 10)
    expected = exact.ppf(exact.cdf(0.05) + np.array([0.025, 0.975]) * (exact.cdf(0.4) - exact.cdf(0.05)))
    for prior in ({"uniform": [0.05, 0.4]}, dist.Uniform(0.05, 0.4)):
        assert limits("binomial", STUDY, "bayes", prior={"p": prior}) == pytest.approx(expected, abs=3e-4)
    rate = np.linspace(1e-6, 8, 400_000)
    mass = np.cumsum(stats.lognorm.pdf(rate, 0.5, scale=np.exp(-1)) * stats.poisson.pmf(4, 2 * rate))
    found = limits("poisson", {"exposure": 2, "cases": 4}, "bayes", prior={"rate": {"log-normal": [-1, 0.5]}})
    assert found == pytest.approx(np.interp([0.025, 0.975], mass / mass[-1], rate), abs=1e-3)


def test_a_range_holds_its_probability():
    prior = {"rate": {"range": [2, 9], "probability": 0.8}}
    assert limits("poisson", {"exposure": 1e-12, "cases": 0}, "bayes", prior=prior, level=0.8) == pytest.approx((2, 9))


def test_named_priors_stand_side_by_side():
    priors = {"flat": {"p": {"beta": [1, 1]}}, "firm": {"p": {"beta": [8, 8]}}}
    rows = planner.evaluate("binomial", {"n": 50}, {"p": 0.1}, methods=["bayes"], prior=priors, metrics=["coverage"])
    rows = rows.to_dataframe()
    assert rows["method"].tolist() == ["bayes (flat)", "bayes (firm)"]
    # Direct summation with SciPy.
    assert rows["value"][1] == pytest.approx(0.4311984068290617)


@pytest.mark.parametrize(
    ("model", "design", "prior", "tolerance"),
    [
        ("binomial", {"n": 12}, {"p": {"beta": [2, 5]}}, 0.004),
        pytest.param(
            "visibility-training",
            {"a": 0.5, "A": 1},
            {"rate": {"gamma": [4, 1]}, "p": {"beta": [2, 3]}},
            0.006,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_credible_intervals_cover_at_their_level_over_their_own_prior(model, design, prior, tolerance):
    for method in ("bayes", "bayes-hpd"):
        found = metrics(model, design, prior, method, prior=prior, level=0.8, metrics=["coverage"])
        assert found["coverage"] == pytest.approx(0.8, abs=tolerance)


def marked(model):
    marks = [] if model.name == "binomial" else [pytest.mark.slow]
    return pytest.param(model, id=model.name, marks=marks)


@pytest.mark.parametrize("model", [marked(model) for model in all_models().values()])
@pytest.mark.usefixtures("tiered")
def test_the_bayesian_methods_agree_with_nuts(model):
    # By default this one's intervals rest on a wider model than its NumPyro version.
    prior = model.priors if model.name == "two-phase-paired" else None
    drawn = planner.posterior(model, model.example.data, draws=2500, prior=prior)
    assert drawn.posterior.attrs["r_hat"] < 1.01
    rows = planner.analyze(
        model, model.example.data, measure="all", methods=["bayes"], level=0.8, prior=prior
    ).to_dataframe()
    for found in rows[rows["lower"] <= rows["upper"]].itertuples():
        values = drawn.posterior[found.measure].values
        inside = ((values >= found.lower) & (values <= found.upper)).mean()
        # A whole-number unknown is relaxed for NUTS, and its exact interval holds a little more than the level.
        assert (inside, (values < found.lower).mean()) == pytest.approx((0.8, 0.1), abs=0.035), found.measure
    assert rows["lower"].notna().all()


def test_the_posterior_is_a_complete_arviz_object():
    drawn, exact = planner.posterior("binomial", STUDY, seed=3), stats.beta(2, 10)
    p = drawn.posterior["p"].values
    assert p.shape == (4, 1000) and p.mean() == pytest.approx(exact.mean(), abs=0.01)
    assert drawn.observed_data["cases"].values.item() == 1
    np.testing.assert_allclose(drawn.log_likelihood["cases"].values, stats.binom.logpmf(1, 10, p))
    predicted = np.bincount(drawn.posterior_predictive["cases"].values.ravel(), minlength=11) / p.size
    np.testing.assert_allclose(predicted, stats.betabinom.pmf(np.arange(11), 10, 2, 10), atol=0.03)
    np.testing.assert_array_equal(planner.posterior("binomial", STUDY, seed=3).posterior["p"].values, p)
    rare = planner.posterior("binomial", {"n": 10**8, "cases": 300}).posterior["p"].values
    assert (rare.mean(), rare.std()) == pytest.approx((301e-8, np.sqrt(301) * 1e-8), rel=0.07)


@pytest.mark.slow
def test_too_few_draws_raise_a_warning_in_plain_words():
    with pytest.warns(UserWarning) as caught:
        planner.posterior("binomial", STUDY, draws=20, warmup=20)
    assert any("Take more draws" in str(each.message) for each in caught)


def test_the_numpyro_model_works_with_numpyros_own_tools():
    model = planner.numpyro_model("poisson", {"exposure": 2, "cases": 30})
    sampler = MCMC(NUTS(model), num_warmup=300, num_samples=1500, progress_bar=False)
    sampler.run(jax.random.key(0))
    assert sampler.get_samples()["rate"].mean() == pytest.approx(15.25, abs=0.4)
    predicted = Predictive(model, sampler.get_samples())(jax.random.key(1), observed=False)["cases"]
    assert predicted.std() == pytest.approx(np.sqrt(61), rel=0.15)
    with pytest.raises(planner.InputError, match="improper"):
        Predictive(model, num_samples=2)(jax.random.key(1), observed=False)


@pytest.mark.slow
def test_nuts_over_simulated_studies_reports_the_share_that_failed(monkeypatch):
    model = find_model("successive-inverse")
    model = dataclasses.replace(model, measures=(dataclasses.replace(model.measures[1], solve={}),))
    cell = {"n1": 20}, {"p1": 0.5, "p2": 0.3}
    keywords = {"engine": "simulate", "replicates": 32, "measure": "risk-difference"}
    found, exact = (metrics(each, *cell, "bayes", **keywords) for each in (model, model.name))
    assert found["undefined"] == 0 and found["width"] == pytest.approx(exact["width"], rel=0.015)
    monkeypatch.setattr(sampled, "_FEWEST_EFFECTIVE", 3000)
    assert 0 < metrics(model, *cell, "bayes", **keywords)["undefined"] <= 1
