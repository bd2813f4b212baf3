"""Logistic regression where disease is observed and not sampled: in one sample of a population, or in a cohort.

K.-J. Lui (2004), section 5.5.1. The number of cases is then random, so the truth has a risk as well.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit

from planner.contract import (
    COUNT,
    SIZE,
    Alternative,
    Count,
    Example,
    Measure,
    Model,
    Number,
    Numbers,
    Range,
    Rule,
    Values,
    Variable,
)
from planner.distributions import Binomial, Multinomial

from .. import words
from . import attributable, logistic, population, unmatched, variants
from .regression import Regression

_RISK = Range(0, 1, open_low=True, open_high=True)
BASELINE = Variable("baseline_risk", "risk without the exposure, at the population's mean covariates", _RISK)
OVERALL = Variable("overall_risk", "share of the whole population who are cases", _RISK)
# The baseline for an overall risk is sought within these log odds of 0, by so many halvings.
_FARTHEST = 100.0
_HALVINGS = 64


def risks(v: Values, removed: Number = 0.0) -> jax.Array:
    """The risk in each pattern, without any exposures that a mask says are `removed`."""
    adjustment = population.of_covariates(v)
    baseline = jax.scipy.special.logit(v.baseline_risk) - v.mix @ adjustment
    return jax.nn.sigmoid(baseline + adjustment + population.of_exposures(v, 1 - removed))


def _baseline_for_overall(v: Values) -> Numbers:
    """The baseline risk that gives the stated overall one (on the host)."""
    exposed, adjustment = population.stated_parts(v)
    odds = exposed + adjustment - np.sum(v.mix * adjustment, axis=1, keepdims=True)
    low = np.full(len(odds), -_FARTHEST)
    high = np.full(len(odds), _FARTHEST)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_above = np.sum(v.mix * expit(middle[:, None] + odds), axis=1) > v.overall_risk
        low = np.where(is_above, low, middle)
        high = np.where(is_above, middle, high)
    return np.asarray(expit(low))


def _attributable(regression: Regression, removed: np.ndarray) -> Measure:
    return attributable.of_a_whole_sample(regression, removed, lambda v: v.mix @ risks(v, removed) / (v.mix @ risks(v)))


def _is_exposed(v: Values) -> jax.Array:
    """Whether each pattern has any exposure."""
    return (population.doses(v) != 0).any(axis=-1)


def _mix_within(v: Values, is_member: jax.Array) -> jax.Array:
    """The shares of the patterns within a group. Data may have no one in it, and the shares then count for nothing."""
    weight = jnp.where(is_member.any(), v.mix * is_member, v.mix)
    return weight / weight.sum()


def _has_both_groups(v: Values) -> Numbers:
    """Whether each truth has patterns with and without exposure (on the host)."""
    exposed = _is_exposed(Values(population.settled(v)))
    return np.asarray((np.sum(v.mix * exposed, axis=1) > 0) & (np.sum(v.mix * ~exposed, axis=1) > 0))


def _reduce(v: Values) -> Mapping[str, Number]:
    patterns, cases, others = unmatched.by_pattern(v)
    return {"n": np.sum(cases + others), "subjects_in": cases + others, "cases_in": cases, **patterns}


def _reduce_cohort(v: Values) -> Mapping[str, Number]:
    patterns, cases, others = unmatched.by_pattern(v)
    is_exposed = _is_exposed(Values(patterns))
    exposed = (cases + others) * is_exposed
    unexposed = (cases + others) * ~is_exposed
    groups = {"exposed": exposed.sum(), "unexposed": unexposed.sum(), "exposed_in": exposed, "unexposed_in": unexposed}
    return {**groups, "cases_in": cases, **patterns}


def _table(subjects: jax.Array, cases: jax.Array) -> tuple[jax.Array]:
    return (jnp.column_stack([cases, subjects - cases]),)


_ONE_SAMPLE = Regression(lambda v: _table(v.subjects_in, v.cases_in), unmatched.rows, unmatched.subjects, _attributable)
# The sizes of a cohort's groups are chosen, so it cannot show how common the exposure is, nor any attributable risk.
_TWO_GROUPS = Regression(
    lambda v: _table(v.exposed_in + v.unexposed_in, v.cases_in), unmatched.rows, unmatched.subjects
)
_TRUTH = {**population.EXAMPLE, "baseline_risk": 0.2}

CROSS_SECTIONAL: Model = replace(
    logistic.MODEL,
    name="cross-sectional-logistic",
    summary="exposures, covariates and disease in one sample of a population",
    words=words.CROSS_SECTIONAL_LOGISTIC,
    groups=(),
    design=(Variable("n", "subjects", SIZE),),
    truth=(BASELINE, *population.TRUTH),
    alternatives=(Alternative(OVERALL, BASELINE.name, _baseline_for_overall),),
    data=(
        logistic.MODEL.data[0],
        Variable("controls", "subjects in each pattern who are not cases", COUNT, "noncases", shape="vector"),
        *population.REGRESSORS,
    ),
    reduce=_reduce,
    counts=(
        Count("subjects_in", lambda v: Multinomial(v.n, v.mix)),
        Count("cases_in", lambda v: Binomial(v.subjects_in, risks(v))),
    ),
    measures=variants.usual_measures(_ONE_SAMPLE),
    priors={**population.PRIORS, BASELINE.name: {"beta": [1, 1]}},
    prices={"n": 1},
    variant=lambda given: variants.chosen(CROSS_SECTIONAL, _ONE_SAMPLE, given),
    example=Example(unmatched.EXAMPLE, {"n": 200}, _TRUTH),
)
_BOTH_GROUPS = partial(Rule, holds=_has_both_groups, text="a cohort needs patterns with and without exposure")
COHORT: Model = replace(
    CROSS_SECTIONAL,
    name="cohort-logistic",
    summary="set numbers of exposed and unexposed subjects, with covariates, followed for disease",
    words=words.COHORT_LOGISTIC,
    groups=(("exposed", "unexposed"),),
    design=(Variable("exposed", "subjects with any exposure", SIZE), Variable("unexposed", "subjects with none", SIZE)),
    rules=(*logistic.MODEL.rules, _BOTH_GROUPS(("mix", "exposure")), _BOTH_GROUPS(("mix", "exposures"))),
    reduce=_reduce_cohort,
    counts=(
        Count("exposed_in", lambda v: Multinomial(v.exposed, _mix_within(v, _is_exposed(v)))),
        Count("unexposed_in", lambda v: Multinomial(v.unexposed, _mix_within(v, ~_is_exposed(v)))),
        Count("cases_in", lambda v: Binomial(v.exposed_in + v.unexposed_in, risks(v))),
    ),
    measures=variants.usual_measures(_TWO_GROUPS),
    prices={"exposed": 1, "unexposed": 1},
    variant=lambda given: variants.chosen(COHORT, _TWO_GROUPS, given),
    example=Example(unmatched.EXAMPLE, {"exposed": 80, "unexposed": 120}, _TRUTH),
)
# The kernels of a declaration that has a name here are kept between runs.
_CRUDE, _ADJUSTED = (variants.declared(CROSS_SECTIONAL, _ONE_SAMPLE, each, ()) for each in (False, True))
_CRUDE_COHORT, _ADJUSTED_COHORT = (variants.declared(COHORT, _TWO_GROUPS, each, ()) for each in (False, True))
