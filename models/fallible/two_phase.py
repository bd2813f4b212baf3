"""A cheap test for all subjects, and a reference test for a share of its positives and a share of its negatives.

J. Neyman (1938); C. B. Begg and R. A. Greenes (1983). A share q tests positive. The prevalence is a among those, and b
among the rest.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner import intervals
from planner.contract import (
    COUNT,
    PROBABILITY,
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
from ..findings import percent
from ..limits import Interval, Limits, profile_of_many_counts
from ..surveys import assay
from . import phases, savings, validation, workload
from .phases import Class, Reach, ratio, verified_of

Classes = tuple[Class, Class]


def _negatives(v: Values) -> Number:
    return v.screened - v.positives


def _verified(v: Values) -> tuple[jax.Array, jax.Array]:
    return verified_of(v.positives, v.positive_share), verified_of(_negatives(v), v.negative_share)


def true_classes(v: Values) -> Classes:
    """The positives and the negatives, under the truth."""
    return validation.true_classes(v, v.positive_share, v.negative_share)


def _seen_classes(v: Values) -> Classes:
    members = v.positives, _negatives(v)
    first, second = (
        validation.of_cases(size / v.screened, ratio(cases, verified), phases.share_verified(size, verified))
        for size, verified, cases in zip(members, _verified(v), (v.true_positives, v.false_negatives), strict=True)
    )
    return first, second


def _of_noncases(classes: Classes) -> Classes:
    """The same with both tests turned round, so that a specificity is a sensitivity."""
    positives, negatives = classes
    return negatives._replace(mean=1 - negatives.mean), positives._replace(mean=1 - positives.mean)


def _found(classes: Classes) -> jax.Array:
    """qa/(qa + (1 − q)b), which is 0/0 without cases."""
    return jnp.divide(classes[0].share * classes[0].mean, phases.mean_of(classes))


def _variance_of_found(classes: Classes, screened: Number) -> Number:
    """By the delta method: a case moves the estimate by (1 − Se)/p if it tested positive, and else by −Se/p."""
    found = _found(classes)
    moves = (1 - found) / phases.mean_of(classes), -found / phases.mean_of(classes)
    moved = [x._replace(mean=x.mean * by, variance=x.variance * by**2) for x, by in zip(classes, moves, strict=True)]
    return phases.large_sample_variance(moved, screened)


def _reaches(v: Values, alpha: Number) -> tuple[Reach, Reach, Reach]:
    """Those of q, a and b."""
    z = intervals.normal_point(alpha)
    positives, negatives = _verified(v)
    return (
        phases.reach_of_a_share(v.positives, v.screened, z),
        phases.reach_of_a_share(v.true_positives, positives, z),
        phases.reach_of_a_share(v.false_negatives, negatives, z),
    )


def _prevalence_limits(v: Values, alpha: Number) -> Limits:
    q, a, b = _reaches(v, alpha)
    return phases.mover_limits([q, q.rest], [a, b])


def _least_found(q: Reach, a: Reach, b: Reach) -> jax.Array:
    """The lower limit of a sensitivity. As in Fieller's, its odds r is where that of qa − r(1 − q)b is 0.

    With X = qa and Y = (1 − q)b, and d for each reach: (X − rY)² = (q·da)² + r²((1 − q)·db)² + (a + r(b + db))²·dq².
    """
    found = q.estimate * a.estimate
    missed = (1 - q.estimate) * b.estimate
    most = b.estimate + b.up
    square = missed**2 - ((1 - q.estimate) * b.up) ** 2 - (most * q.down) ** 2
    linear = found * missed + a.estimate * most * q.down**2
    constant = jnp.maximum(found**2 - (q.estimate * a.down) ** 2 - (a.estimate * q.down) ** 2, 0)
    return jnp.asarray(ratio(constant, constant + linear + jnp.sqrt(jnp.maximum(linear**2 - square * constant, 0))))


def _sensitivity_limits(v: Values, alpha: Number) -> Limits:
    q, a, b = _reaches(v, alpha)
    return _least_found(q, a, b), 1 - _least_found(q.rest, b, a)


def _specificity_limits(v: Values, alpha: Number) -> Limits:
    q, a, b = _reaches(v, alpha)
    return _least_found(q.rest, b.rest, a.rest), 1 - _least_found(q, a.rest, b.rest)


def _wilson_limits(estimate: Number, variance: Number, counted: Number, alpha: Number) -> Limits:
    """Wilson's for the sample that has this estimate and variance, or where that is 0 for the subjects counted."""
    size = jnp.where(variance > 0, ratio(estimate * (1 - estimate), variance), counted)
    return proportions.wilson(size * estimate, size, alpha)


def _measure(
    name: str,
    meaning: str,
    formulas: tuple[Callable[[Values], Number], ...],
    limits: Interval,
    undefined: tuple[Note, ...] = (),
    moments: Callable[[Values], tuple[Number, Number]] | None = None,
) -> Measure:
    """A measure from its estimate, its variance, and the number of verified subjects that it is a share of."""
    estimate, variance, counted = formulas
    source = references.BEGG_GREENES_1983 if undefined else references.NEYMAN_1938
    methods = (
        Method(
            "mle",
            "the verified of each class, weighted by its share of those screened",
            estimate=estimate,
            variance=variance,
            moments=moments,
            notes=undefined,
            title="two-phase maximum likelihood",
            references=(source,),
        ),
        references.citing(intervals.wald(estimate, variance, notes=undefined), source),
        Method(
            "wilson",
            "Wilson's, at the effective sample size",
            limits=lambda v, alpha: _wilson_limits(estimate(v), variance(v), counted(v), alpha),
            notes=undefined,
            title="effective-size Wilson score",
            references=(source, references.WILSON_1927),
        ),
        Method(
            "mover",
            "combines score limits for the share that tests positive and for the cases in each class",
            limits=limits,
            work=4,
            title="MOVER score",
            references=(source, references.ZOU_DONNER_2008),
        ),
    )
    return Measure(name, meaning, PROBABILITY, name, methods, "mle", "mover", also_shown=("wald",), notes=(_AT_RANDOM,))


def _cases(v: Values) -> Number:
    return v.true_positives + v.false_negatives


def _noncases(v: Values) -> Number:
    return sum(_verified(v)) - _cases(v)


def _accuracy(classes: Callable[[Values], Classes], counted: Callable[[Values], Number]) -> tuple[Any, ...]:
    return lambda v: _found(classes(v)), lambda v: _variance_of_found(classes(v), v.screened), counted


_AT_RANDOM = Note("The verified are taken to be a random part of each class, and the reference test to be right.")
_PREVALENCE = _measure(
    "prevalence",
    "the share that the reference test would find positive",
    (
        lambda v: phases.mean_of(_seen_classes(v)),
        lambda v: phases.large_sample_variance(_seen_classes(v), v.screened),
        lambda v: sum(_verified(v)),
    ),
    _prevalence_limits,
    moments=lambda v: (0.0, phases.exact_variance(true_classes(v), v.screened)),
)
MEASURES = (
    replace(
        _PREVALENCE,
        methods=(*_PREVALENCE.methods, profile_of_many_counts()),
        large_sample=lambda v: phases.large_sample_variance(true_classes(v), v.screened),
    ),
    _measure(
        "sensitivity",
        "the probability that the cheap test finds a case",
        _accuracy(_seen_classes, _cases),
        _sensitivity_limits,
        (Note("No verified subject was a case, so there is no estimate.", lambda v: _cases(v) == 0),),
    ),
    _measure(
        "specificity",
        "the probability that the cheap test clears a noncase",
        _accuracy(lambda v: _of_noncases(_seen_classes(v)), _noncases),
        _specificity_limits,
        (Note("Every verified subject was a case, so there is no estimate.", lambda v: _noncases(v) == 0),),
    ),
)


def _verification_bias(v: Values, _: Mapping[str, Any]) -> Iterator[str]:
    """What the verified alone would say of the cheap test, beside what allows for the others."""
    v = Values({name: np.asarray(v[name]) for name in (*(each.name for each in _DESIGN), *_COUNTED)})
    classes = _seen_classes(v)
    if _cases(v) == 0 or _noncases(v) == 0 or any(note.when and note.when(v) for note in _UNVERIFIED):
        return
    naive = v.true_positives / _cases(v), (_verified(v)[1] - v.false_negatives) / _noncases(v)
    wrong = [percent(float(each)) for each in naive]
    right = [percent(float(_found(each))) for each in (classes, _of_noncases(classes))]
    if wrong != right:
        yield (
            f"Among the verified alone, the cheap test would seem to have a sensitivity of {wrong[0]} and a "
            f"specificity of {wrong[1]}. That is verification bias: allowing for the unverified, they are {right[0]} "
            f"and {right[1]}."
        )


def _tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    """The data from a row for each subject (on the host)."""
    cells = validation.tally(rows)
    verified_positives = cells["true_positives"] + cells["false_positives"]
    return {
        "screened": np.sum(rows["count"]),
        "positives": verified_positives + cells["positives"],
        "verified_positives": verified_positives,
        "true_positives": cells["true_positives"],
        "verified_negatives": cells["false_negatives"] + cells["true_negatives"],
        "false_negatives": cells["false_negatives"],
    }


def _findings(plan: Planned) -> Iterator[Finding]:
    classes = true_classes(Values({name: np.asarray(column) for name, column in plan.cells.items()}))
    positives, negatives = workload.mean_numbers(plan, classes)
    yield Finding(
        f"About {positives:,.0f} positives and {negatives:,.0f} negatives will get the reference test.",
        {"verified_positives": positives, "verified_negatives": negatives},
    )
    yield from workload.of_the_verified(plan, classes, "{subject}")
    if plan.measure == MEASURES[0].name:
        yield from savings.of_the_cost(
            MODEL, plan, classes, ("the reference test alone", "{subject}"), savings.wilson_width
        )


def _is_unverified(share: str, v: Values) -> Number:
    return v[share] == 0


_UNVERIFIED = tuple(
    Note(
        f"Nobody who tested {result} was verified, so the share of cases among them is not identified, and neither "
        "are the prevalence, the sensitivity and the specificity.",
        partial(_is_unverified, f"{result}_share"),
    )
    for result in ("positive", "negative")
)
_DESIGN = (
    phases.SCREENED,
    phases.fraction("positive_share", "share of those who test positive that is verified"),
    phases.fraction("negative_share", "share of those who test negative that is verified"),
)
_COUNTED = ("positives", "true_positives", "false_negatives")
MODEL = Model(
    name="two-phase",
    summary="a cheap test for all, and a reference test by its result",
    words=words.TWO_PHASE,
    family=assay.FAMILY,
    design=_DESIGN,
    truth=validation.TRUTH,
    data=(
        phases.SCREENED,
        Variable("positives", "of those, how many tested positive", COUNT, at_most="screened"),
        Variable("verified_positives", "positives who got the reference test", COUNT, at_most="positives"),
        Variable("true_positives", "of those, how many were cases", COUNT, at_most="verified_positives"),
        Variable("verified_negatives", "negatives who got the reference test", COUNT),
        Variable("false_negatives", "of those, how many were cases", COUNT, at_most="verified_negatives"),
    ),
    rules=(
        Rule(
            ("screened", "positives", "verified_negatives"),
            lambda v: v.verified_negatives <= _negatives(v),
            "verified_negatives must be at most screened less positives",
        ),
    ),
    reduce=lambda v: {
        "positive_share": phases.share_verified(v.positives, v.verified_positives),
        "negative_share": phases.share_verified(_negatives(v), v.verified_negatives),
    },
    counts=(
        # It moves both of the other counts' windows, so a study of ordinary size has a million outcomes.
        Count("positives", lambda v: Binomial(v.screened, true_classes(v)[0].share), is_wide=True),
        Count("true_positives", lambda v: Binomial(_verified(v)[0], true_classes(v)[0].mean)),
        Count("false_negatives", lambda v: Binomial(_verified(v)[1], true_classes(v)[1].mean)),
    ),
    measures=MEASURES,
    priors=validation.PRIORS,
    totals=(
        Total(
            "verified",
            "reference tests",
            lambda v: sum(_verified(v)),
            mean=lambda v: phases.mean_verified(true_classes(v), v.screened),
        ),
    ),
    prices={"screened": 1},
    unidentified=_UNVERIFIED,
    answers=("test",),
    gapped=("reference",),
    tally=_tally,
    findings=_findings,
    remarks=_verification_bias,
    example=Example(
        data={
            "screened": 1000,
            "positives": 140,
            "verified_positives": 105,
            "true_positives": 34,
            "verified_negatives": 110,
            "false_negatives": 1,
        },
        design={"screened": 60, "positive_share": 0.75, "negative_share": 0.4},
        truth={"prevalence": 0.3, "sensitivity": 0.9, "specificity": 0.9},
    ),
)
