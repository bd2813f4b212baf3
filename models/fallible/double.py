"""A cheap test for all subjects, and a reference test for a random part of them.

A. Tenenbein (1970). Below, n subjects get both tests and N get the cheap one. A share q tests positive on it. The
prevalence is a among those and b among the rest, and K is the squared correlation of the two tests.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner import intervals
from planner.contract import (
    COUNT,
    PROBABILITY,
    SIZE,
    Count,
    Example,
    Finding,
    Measure,
    Method,
    Model,
    Note,
    Number,
    Planned,
    Rule,
    Total,
    Values,
    Variable,
)
from planner.distributions import Binomial

from .. import proportions, references, words
from ..averages import likely_counts, mixed
from ..findings import over_truths
from ..limits import Limits, profile_of_many_counts
from ..surveys import assay
from . import savings, validation


class Shares(NamedTuple):
    """q, a and b."""

    positive: Number
    if_positive: Number
    if_negative: Number

    @property
    def prevalence(self) -> Number:
        """qa + (1 − q)b."""
        return self.positive * self.if_positive + (1 - self.positive) * self.if_negative

    def variance(self, validated: Number, unvalidated: Number) -> Number:
        """p(1 − p)((1 − K)/n + K/N), as the variances within and between the results of the cheap test."""
        q, a, b = self
        within = q * a * (1 - a) + (1 - q) * b * (1 - b)
        between = q * (1 - q) * (a - b) ** 2
        return within / validated + between / (validated + unvalidated)

    def worth(self, validated: Number, unvalidated: Number) -> Number:
        """How many subjects with the reference test alone would be as precise."""
        return self.prevalence * (1 - self.prevalence) / self.variance(validated, unvalidated)


def _share(part: Number, whole: Number) -> jax.Array:
    """A ratio that is 0 where there is nothing to share, with finite derivatives there."""
    return jnp.divide(part, jnp.where(whole > 0, whole, 1))


def true_shares(v: Values) -> Shares:
    """Those of the truth."""
    q = assay.positive_share(v.prevalence, v.sensitivity, v.specificity)
    # The rest is added up from its parts, so that no rounding takes a share past 1.
    missed = v.prevalence * (1 - v.sensitivity)
    negative = missed + (1 - v.prevalence) * v.specificity
    return Shares(q, jnp.minimum(_share(v.prevalence * v.sensitivity, q), 1), _share(missed, negative))


def is_unchecked(v: Values) -> jax.Array:
    """Whether the cheap test gave a result that no validated subject had."""
    return ((v.flagged == 0) & (v.positives > 0)) | ((v.flagged == v.validated) & (v.positives < v.unvalidated))


def seen_shares(v: Values, added: float = 0) -> Shares:
    """Those of the data, with so much added to each cell of the validated subjects' table."""
    q = (v.flagged + v.positives + 2 * added) / (v.validated + v.unvalidated + 4 * added)
    a = _share(v.true_positives + added, v.flagged + 2 * added)
    return Shares(q, a, _share(v.false_negatives + added, v.validated - v.flagged + 2 * added))


def estimate(v: Values) -> jax.Array:
    """qa + (1 − q)b at the shares seen."""
    return jnp.where(is_unchecked(v), jnp.nan, seen_shares(v).prevalence)


def variance(v: Values) -> jax.Array:
    """Tenenbein's, at the estimates."""
    return jnp.where(is_unchecked(v), jnp.nan, seen_shares(v).variance(v.validated, v.unvalidated))


def moments(v: Values) -> tuple[Number, Number]:
    """The exact bias and variance. Given the validated who test positive, the three shares are independent."""
    q, a, b = true_shares(v)
    n = v.validated
    everyone = v.validated + v.unvalidated
    flagged, weights = likely_counts(Binomial(n, q))
    share = (flagged + v.unvalidated * q) / everyone
    spread = v.unvalidated * q * (1 - q) / everyone**2
    # Where the validated all have one result, there is an estimate only if the others have it too.
    is_none = flagged == 0
    is_all = flagged == jnp.round(n)
    weights *= jnp.where(is_none, (1 - q) ** v.unvalidated, jnp.where(is_all, q**v.unvalidated, 1))
    share = jnp.where(is_none, 0, jnp.where(is_all, 1, share))
    spread = jnp.where(is_none | is_all, 0, spread)
    within = _share((share**2 + spread) * a * (1 - a), flagged)
    within += _share(((1 - share) ** 2 + spread) * b * (1 - b), jnp.round(n) - flagged)
    return mixed(weights, (a - b) * (share - q), within + (a - b) ** 2 * spread)


def chance_unchecked(v: Values) -> Number:
    """The probability of `is_unchecked`."""
    q = true_shares(v).positive
    return sum(share**v.validated * (1 - share**v.unvalidated) for share in (q, 1 - q))


def wilson_limits(v: Values, alpha: Number) -> Limits:
    """Wilson's, for the sample that would be as precise.

    A half in each cell keeps a cheap test from seeming perfect.
    """
    smoothed = seen_shares(v, 0.5)
    size = jnp.asarray(smoothed.worth(v.validated, v.unvalidated))
    return proportions.wilson(jnp.where(is_unchecked(v), smoothed.prevalence, estimate(v)) * size, size, alpha)


UNCHECKED = (
    Note(
        "There is no estimate: the cheap test gave a result that no validated subject had, so nothing shows what it "
        "means. The likelihood-ratio interval allows for that.",
        is_unchecked,
    ),
)
PREVALENCE = Measure(
    "prevalence",
    "the share that the reference test would find positive",
    PROBABILITY,
    "prevalence",
    (
        Method(
            "mle",
            "the validated shares, weighted by the cheap test's results on all",
            estimate=estimate,
            variance=variance,
            moments=moments,
            undefined=chance_unchecked,
            notes=UNCHECKED,
            title="double-sampling maximum likelihood",
            references=(references.TENENBEIN_1970,),
        ),
        references.citing(intervals.wald(estimate, variance, notes=UNCHECKED), references.TENENBEIN_1970),
        Method(
            "wilson",
            "Wilson's, at the effective sample size",
            limits=wilson_limits,
            title="effective-size Wilson score",
            references=(references.TENENBEIN_1970, references.WILSON_1927),
        ),
        profile_of_many_counts(),
    ),
    estimator="mle",
    interval="wilson",
    also_shown=("wald",),
    notes=(Note("The validated subjects are taken to be a random part of all, and the reference test to be right."),),
)


def _validated(v: Values) -> Number:
    return sum(v[name] for name in validation.CELLS)


def _findings(plan: Planned) -> Iterator[Finding]:
    v = Values({name: np.asarray(column) for name, column in plan.cells.items()})
    worth = np.asarray(true_shares(v).worth(v.validated, v.unvalidated))
    if plan.design["unvalidated"] > 0 and np.isfinite(worth).all():
        least, is_worst = over_truths(plan, worth, worst=np.min)
        scope = "at least" if is_worst else "about"
        yield Finding(
            f"In large samples that is as precise as giving {scope} {least:,.0f} {{subject}} the reference test alone.",
            {"worth": least},
        )
    price = dict.fromkeys(("validated", "unvalidated", "reference_tests", "cheap_tests"), 0.0) | dict(plan.prices)
    cheap = price["cheap_tests"] + price["unvalidated"]
    reference = price["reference_tests"] + price["validated"] - price["unvalidated"]
    everyone = plan.design["validated"] + plan.design["unvalidated"]
    share = plan.design["validated"] / everyone
    yield from savings.by_verifying_by_result(
        plan, validation.true_classes(v, share, share), everyone, (cheap, reference)
    )


UNVALIDATED = Variable("unvalidated", "subjects who get only the cheap test", COUNT)
MODEL = Model(
    name="double-sampling",
    summary="a cheap test for all, and a reference test for some",
    words=words.DOUBLE_SAMPLING,
    family=assay.FAMILY,
    design=(Variable("validated", "subjects who get both tests", SIZE), UNVALIDATED),
    truth=validation.TRUTH,
    data=(
        Variable("true_positives", "validated subjects who are positive on both tests", COUNT),
        Variable("false_negatives", "those who are positive only on the reference test", COUNT),
        Variable("false_positives", "those who are positive only on the cheap test", COUNT),
        Variable("true_negatives", "those who are negative on both", COUNT),
        UNVALIDATED,
        Variable("positives", "of those, how many tested positive", COUNT, at_most="unvalidated"),
    ),
    rules=(
        Rule(
            tuple(validation.CELLS), lambda v: np.greater(_validated(v), 0), "some subject must get the reference test"
        ),
    ),
    reduce=lambda v: {"validated": _validated(v), "flagged": v.true_positives + v.false_positives},
    counts=(
        Count("flagged", lambda v: Binomial(v.validated, true_shares(v).positive)),
        Count("true_positives", lambda v: Binomial(v.flagged, true_shares(v).if_positive)),
        Count("false_negatives", lambda v: Binomial(v.validated - v.flagged, true_shares(v).if_negative)),
        Count("positives", lambda v: Binomial(v.unvalidated, true_shares(v).positive)),
    ),
    measures=(PREVALENCE,),
    priors=validation.PRIORS,
    totals=(
        Total("reference_tests", "reference tests", lambda v: v.validated),
        Total("cheap_tests", "cheap tests, one for every subject", lambda v: v.validated + v.unvalidated),
    ),
    prices={"validated": 1, "unvalidated": 1},
    pools=True,
    answers=("test",),
    gapped=("reference",),
    tally=validation.tally,
    findings=_findings,
    example=Example(
        data=dict(zip(validation.CELLS, (8, 2, 3, 37), strict=True)) | {"unvalidated": 400, "positives": 60},
        design={"validated": 20, "unvalidated": 30},
        truth={"prevalence": 0.3, "sensitivity": 0.9, "specificity": 0.9},
    ),
)
