"""A model from outside the package either works or is refused with its reason, and `check_model` finds its faults."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import planner
from planner import intervals
from planner.contract import COUNT, POSITIVE, PROBABILITY, SIZE, Count, Example, Measure, Method, Model, Total, Variable
from planner.distributions import Binomial, CountDistribution, Poisson
from planner.numerics import beta_quantile
from planner.verbs import model_checks
from planner.verbs.specimens import Specimens


def share(v):
    return v.cases / v.n


def clopper_pearson(v, alpha):
    lower = beta_quantile(v.cases, v.n - v.cases + 1, alpha / 2)
    return lower, beta_quantile(v.cases + 1, v.n - v.cases, alpha / 2, upper=True)


N = Variable("n", "subjects", SIZE)
MLE = Method("mle", estimate=share, moments=lambda v: (0.0, v.p * (1 - v.p) / v.n))
EXACT = Method("exact", limits=clopper_pearson, guaranteed=True, ordered=True, work=200)
WALD = intervals.wald(share, lambda v: share(v) * (1 - share(v)) / v.n)
SHARE = Measure("share", "the share of cases", PROBABILITY, "p", (MLE, EXACT), "mle", "exact")
SURVEY = Model(
    name="survey",
    summary="a simple survey",
    design=(N,),
    truth=(Variable("p", "the share of cases", PROBABILITY),),
    data=(N, Variable("cases", "cases", COUNT, at_most="n")),
    counts=(Count("cases", lambda v: Binomial(v.n, v.p)),),
    measures=(SHARE,),
    priors={"p": {"beta": [1, 1]}},
    prices={"n": 1},
    example=Example({"n": 30, "cases": 7}, {"n": 30}, {"p": 0.2}),
)


def test_an_outsider_can_write_clopper_and_pearsons_interval():
    rows = planner.analyze(SURVEY, {"n": 30, "cases": 7}, methods=["exact"]).to_dataframe()
    assert rows.loc[0, ["lower", "upper"]].tolist() == pytest.approx(list(stats.binomtest(7, 30).proportion_ci()))
    assert len(planner.check_model(SURVEY)) == len(model_checks.CHECKS)


def with_method(method, **changes):
    measure = replace(SHARE, methods=(replace(method, name="own"),), estimator="own", interval=None, **changes)
    return replace(SURVEY, measures=(measure,))


def with_distribution(kind):
    return replace(with_method(MLE), counts=(Count("cases", lambda v: kind(v.n, v.p)),))


class Leaky(Binomial):
    def masses(self, counts, first):
        return 0.99 * super().masses(counts, first)


class Shifted(Binomial):
    def masses(self, counts, first):
        return Binomial(self.total_count, 1.1 * self.probs).masses(counts, first)


FAULTY = {
    "data_give_the_counts": replace(SURVEY, counts=(Count("sick", SURVEY.counts[0].distribution),)),
    "probabilities_add_up": with_distribution(Leaky),
    "likelihood_matches_draws": with_distribution(Shifted),
    "edges_are_sound": with_method(Method("", limits=lambda v, alpha: (share(v), 0.5))),
    "solutions_are_right": with_method(MLE, truth=lambda v: v.p**2, solve={"p": lambda value, v: value}),
    "engines_agree": with_method(Method("", estimate=lambda v: share(v) + 1e9 * (v.cases == 22))),
    "moments_are_right": with_method(replace(MLE, moments=lambda v: (0.0, v.p / v.n))),
    "tests_match_limits": with_method(replace(WALD, inverts=lambda v, value: 5 * (share(v) - value))),
    "order_is_kept": with_method(Method("", limits=lambda v, alpha: (share(v) * (1 - share(v)), 1.0), ordered=True)),
    "guarantees_hold": with_method(replace(WALD, guaranteed=True)),
    "totals_have_their_means": replace(with_method(MLE), totals=(Total("square", "squared", lambda v: v.cases**2),)),
    "errors_have_no_valley": with_method(Method("", estimate=lambda v: share(v) + 0.01 * jnp.abs(v.n - 30))),
}


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("check", FAULTY)
def test_each_check_finds_its_fault(check):
    assert list(getattr(model_checks, check)(Specimens(FAULTY[check])))


def test_an_undefined_result_needs_its_note():
    with pytest.raises(planner.InputError, match="At cases = 0, the method own of share is undefined"):
        planner.check_model(with_method(Method("", estimate=lambda v: v.cases / v.cases * share(v))))


@pytest.mark.parametrize("verb", [planner.analyze, planner.posterior])
def test_a_count_that_the_data_lack_is_refused(verb):
    with pytest.raises(planner.InputError, match=r"'sick'.*data"):
        verb(
            FAULTY["data_give_the_counts"],
            {"n": 30, "cases": 7},
            **({"methods": ["bayes"]} if verb is planner.analyze else {}),
        )


def without_zero(parent):
    class WithoutZero(parent):
        def log_prob(self, value):
            return jnp.where(value > 0, super().log_prob(value) - jnp.log(-jnp.expm1(-self.rate)), -jnp.inf)

    return WithoutZero


class Renamed(dist.Poisson):
    pass


class WithoutTails(CountDistribution):
    arg_constraints = Poisson.arg_constraints
    mean = variance = property(lambda self: self.rate)

    def log_prob(self, value):
        return Poisson(self.rate).log_prob(value)


def mean_count(kind):
    count = Measure("rate", "the rate", POSITIVE, "rate", (Method("x", estimate=lambda v: v.cases),), "x", None)
    model = replace(
        SURVEY,
        truth=(Variable("rate", "the rate", POSITIVE),),
        counts=(Count("cases", lambda v: kind(v.rate)),),
        measures=(count,),
        priors={},
    )
    return 2 + planner.evaluate(model, {"n": 1}, {"rate": 2}, metrics=["bias"]).to_dataframe()["value"].item()


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        (without_zero(dist.Poisson), "changes log_prob of Poisson"),
        (without_zero(Poisson), "changes log_prob of Poisson"),
        (WithoutTails, "no largest value"),
    ],
)
def test_a_distribution_that_would_be_summed_wrongly_is_refused(kind, reason):
    with pytest.raises(planner.InputError, match=reason):
        mean_count(kind)


@pytest.mark.parametrize("kind", [Renamed, lambda rate: dist.NegativeBinomial2(rate, 3.0)])
def test_a_subclass_that_changes_nothing_works(kind):
    assert mean_count(kind) == pytest.approx(2)


HERDS = Variable("herds", "herds", SIZE)
CARELESS = replace(
    with_method(Method("", estimate=lambda v: v.cases.sum() / (v.n * v.herds))),
    design=(N, HERDS),
    counts=(Count("cases", lambda v: Binomial(v.n + 0 * v.entry, v.p)),),
    entries=lambda v: v.herds,
    example=Example({"n": 30, "cases": 7}, {"n": 30, "herds": 5}, {"p": 0.2}),
)


def test_padding_that_is_not_masked_biases_nothing():
    rows = planner.evaluate(CARELESS, {"n": 10, "herds": [5, 8, 9]}, {"p": 0.3}, metrics=["mse"]).to_dataframe()
    assert np.all(np.abs(rows["value"] - 0.021 / rows["herds"]) < 4 * rows["error"])


def test_nor_does_a_careless_method_on_a_built_in_model():
    mean = Method("mean", estimate=lambda v: v.cases.mean() / 10)
    grid = {"clusters": 5, "size": 10}, {"p": 0.3, "icc": 0.1}
    row = planner.evaluate("cluster-binomial", *grid, methods=[mean], metrics=["bias"]).to_dataframe().iloc[0]
    assert abs(row["value"]) < 4 * row["error"]


@pytest.mark.usefixtures("float64")
def test_the_check_names_padding_that_is_not_masked():
    assert "pad a list" in next(model_checks.padding_is_ignored(Specimens(CARELESS)))
