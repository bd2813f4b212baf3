"""Prevalence from a test that errs, whose sensitivity and specificity are each estimated or known.

W. J. Rogan and B. Gladen (1978); Z. Lang and J. Reiczigel (2014). Below, q is the share that tests positive, Se and
Sp are the sensitivity and specificity, and π is the prevalence.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner import InputError, intervals
from planner.contract import (
    COUNT,
    PROBABILITY,
    SIZE,
    Count,
    Example,
    Measure,
    Method,
    Model,
    Note,
    Number,
    Range,
    Values,
    Variable,
)
from planner.distributions import Binomial

from .. import proportions, references, words
from . import assay


class Validation(NamedTuple):
    """The names of one accuracy of the test, of the sample that estimates it, and of its correct results."""

    accuracy: str
    size: str
    correct: str

    def estimate(self, v: Values, added: float = 0) -> tuple[Number, Number]:
        """The accuracy and its variance, with results added of each kind. A known one has no variance."""
        if self.correct not in v:
            return v[self.accuracy], 0.0
        size = v[self.size] + 2 * added
        share = (v[self.correct] + added) / size
        return share, share * (1 - share) / size

    def as_count(self) -> Count:
        """The correct results, as part of the outcome."""
        return Count(self.correct, lambda v: Binomial(v[self.size], v[self.accuracy]))


SENSITIVITY = Validation("sensitivity", "known_positive", "true_positives")
SPECIFICITY = Validation("specificity", "known_negative", "true_negatives")


class Fit(NamedTuple):
    """π = (q + Sp − 1)/(Se + Sp − 1), not yet cut to 0 to 1; its variance; and Lang and Reiczigel's shift over 2z²."""

    prevalence: Number
    variance: Number
    skew: Number


def fit(v: Values, to_survey: Number = 0, to_validation: float = 0) -> Fit:
    """The fit with results added of each kind. It is NaN if the test does no better than chance."""
    n = v.n + 2 * to_survey
    q = (v.positives + to_survey) / n
    (se, se_variance), (sp, sp_variance) = (each.estimate(v, to_validation) for each in (SENSITIVITY, SPECIFICITY))
    p = jnp.where(assay.informative(se, sp), assay.corrected(q, se, sp), jnp.nan)
    variance = (q * (1 - q) / n + p**2 * se_variance + (1 - p) ** 2 * sp_variance) / (se + sp - 1) ** 2
    return Fit(p, variance, p * se_variance - (1 - p) * sp_variance)


def lang_reiczigel_limits(v: Values, alpha: Number) -> tuple[Number, Number]:
    """Wald limits after adding z²/2 of each result to the survey and 1 to each validation, shifted for skewness."""
    z_squared = intervals.normal_point(alpha) ** 2
    adjusted = fit(v, to_survey=z_squared / 2, to_validation=1)
    centre = jnp.where(useless(v), jnp.nan, adjusted.prevalence + 2 * z_squared * adjusted.skew)
    return intervals.wald_limits(centre, adjusted.variance, alpha)


def exact_limits(v: Values, alpha: Number) -> tuple[Number, Number]:
    """Clopper and Pearson's limits for q, corrected by a known Se and Sp."""
    lower, upper = proportions.clopper_pearson(v.positives, v.n, alpha)
    return assay.corrected(lower, v.sensitivity, v.specificity), assay.corrected(upper, v.sensitivity, v.specificity)


def useless(v: Values) -> jax.Array:
    """Whether Se + Sp is at most 1."""
    return jnp.isnan(fit(v).prevalence)


def is_cut(v: Values) -> jax.Array:
    """Whether q lies outside 1 − Sp to Se."""
    return ~useless(v) & assay.is_outside(v.positives / v.n, SENSITIVITY.estimate(v)[0], SPECIFICITY.estimate(v)[0])


def contradicted(v: Values) -> jax.Array:
    """Whether it lies further outside than chance readily explains."""
    lower, upper = lang_reiczigel_limits(v, assay.DOUBT)
    return is_cut(v) & ((upper < 0) | (lower > 1))


USELESS = Note("Undefined: sensitivity + specificity is at most 1, so the test did no better than chance.", useless)
BARELY_USEFUL = Note(
    "Undefined: the validation is so small that, once adjusted, the test does no better than chance.",
    lambda v: ~useless(v) & jnp.isnan(fit(v, to_validation=1).prevalence),
)
CONTRADICTED = Note(
    "The data contradict the test: its sensitivity and specificity give this share of positives at no prevalence. "
    "Results are cut to 0 to 1, and a narrow interval here is no sign of precision.",
    contradicted,
)
CUT = Note(
    "The share of positives is beyond what any prevalence gives on average, as can happen by chance, so results are "
    "cut to 0 to 1.",
    lambda v: is_cut(v) & ~contradicted(v),
)

METHODS = (
    Method(
        "rogan-gladen",
        "the share of positives, corrected for the test's errors",
        estimate=lambda v: jnp.clip(fit(v).prevalence, 0, 1),
        variance=lambda v: fit(v).variance,
        notes=(USELESS,),
        title="Rogan-Gladen",
        references=(references.ROGAN_GLADEN_1978,),
    ),
    references.citing(
        intervals.wald(lambda v: fit(v).prevalence, lambda v: fit(v).variance, notes=(USELESS,)),
        references.ROGAN_GLADEN_1978,
    ),
    Method(
        "lang-reiczigel",
        "adjusted Wald limits that allow for an estimated sensitivity and specificity",
        limits=lang_reiczigel_limits,
        notes=(USELESS, BARELY_USEFUL),
        title="Lang-Reiczigel",
        references=(references.LANG_REICZIGEL_2014,),
    ),
)
EXACT = Method(
    "exact",
    "Clopper and Pearson's, corrected",
    limits=exact_limits,
    guaranteed=True,
    work=200,
    title="misclassification-corrected Clopper-Pearson",
    references=(references.CLOPPER_PEARSON_1934, references.REICZIGEL_2010),
)

N = Variable("n", "subjects whom the survey tests", SIZE)
SIZES = (
    Variable("known_positive", "infected subjects tested to validate; 0 takes the sensitivity as known", SIZE),
    Variable("known_negative", "uninfected subjects tested to validate; 0 takes the specificity as known", SIZE),
)
ACCURACIES = (
    Variable("sensitivity", "probability that an infected subject tests positive", PROBABILITY, "Se"),
    Variable("specificity", "probability that an uninfected subject tests negative", PROBABILITY, "Sp"),
)
DATA = (
    N,
    Variable("positives", "of those, how many tested positive", COUNT, at_most="n"),
    Variable("known_positive", "infected subjects tested to validate, unless sensitivity is given", SIZE),
    Variable("true_positives", "of those, how many tested positive", COUNT, at_most="known_positive"),
    Variable("known_negative", "uninfected subjects tested to validate, unless specificity is given", SIZE),
    Variable("true_negatives", "of those, how many tested negative", COUNT, at_most="known_negative"),
    *(replace(each, meaning=f"{each.meaning}, if that is known", optional=True) for each in ACCURACIES),
)
EXAMPLE = Example(
    data={
        "n": 509,
        "positives": 51,
        "known_positive": 41,
        "true_positives": 23,
        "known_negative": 195,
        "true_negatives": 187,
    },
    design={"n": 60, "known_positive": 25, "known_negative": 30},
    truth={"prevalence": 0.3, "sensitivity": 0.9, "specificity": 0.95},
)


def _tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    """The data from a row for each sample: the survey, or known positives or negatives (on the host)."""
    kinds = np.array(
        [re.sub(r"[\s-]+", "_", str(label).lower()).removesuffix("s") for label in np.asarray(rows["sample"])]
    )
    names = ("survey", SENSITIVITY.size, SPECIFICITY.size)
    if set(kinds) != set(names):
        found = ", ".join(dict.fromkeys(np.asarray(rows["sample"]).tolist()))
        raise InputError(f"data: the samples must be {', '.join(names)}, but they are {found}.")
    if np.any(np.greater(rows["positives"], rows["n"])):
        raise InputError("data: a sample has more positives than were tested.")
    tested, positive = (
        [np.sum((kinds == name) * rows["count"] * rows[each]) for name in names] for each in ("n", "positives")
    )
    return {
        "n": tested[0],
        "positives": positive[0],
        SENSITIVITY.size: tested[1],
        SENSITIVITY.correct: positive[1],
        SPECIFICITY.size: tested[2],
        SPECIFICITY.correct: tested[2] - positive[2],
    }


@cache
def declare(known: tuple[Validation, ...]) -> Model:
    """The model in which some accuracies are known numbers, and so have no validation sample and no prior."""
    estimated = [each for each in (SENSITIVITY, SPECIFICITY) if each not in known]
    unused = {name for each in known for name in (each.size, each.correct)}
    accuracies = [each.accuracy for each in known]

    def adapted(variable: Variable) -> Variable:
        if variable.name in unused:
            return replace(variable, range=Range(0, 0, whole=True), optional=True, default=0, given=True)
        return replace(variable, optional=False) if variable.name in accuracies else variable

    notes = [CONTRADICTED, CUT]
    if known:
        verb = "are" if len(known) > 1 else "is"
        notes.append(Note(f"The {' and '.join(accuracies)} of the test {verb} taken as known, without error."))
    prevalence = Measure(
        "prevalence",
        "the share of the population that is infected",
        PROBABILITY,
        "prevalence",
        METHODS if estimated else (*METHODS, EXACT),
        estimator="rogan-gladen",
        interval="lang-reiczigel",
        also_shown=("wald",),
        notes=tuple(notes),
        # Exact limits know that one positive is proof where the specificity is 1, and keep the type I error.
        for_claims=None if estimated else EXACT.name,
    )
    survey = Count(
        "positives", lambda v: Binomial(v.n, assay.positive_share(v.prevalence, v.sensitivity, v.specificity))
    )
    return Model(
        name="imperfect-test",
        summary="prevalence from a test that errs, with samples that validate the test",
        words=words.imperfect_test([each.size for each in estimated]),
        family=assay.FAMILY,
        design=(N, *map(adapted, SIZES)),
        truth=(Variable("prevalence", "share of the population that is infected", PROBABILITY), *ACCURACIES),
        data=tuple(map(adapted, DATA)),
        rules=(assay.BETTER_THAN_CHANCE,),
        # The longest count comes last, where the exact engine lists it in strips.
        counts=(*(each.as_count() for each in estimated), survey),
        measures=(prevalence,),
        priors={name: {"beta": [1, 1]} for name in ("prevalence", *(each.accuracy for each in estimated))},
        prices=dict.fromkeys(("n", *(each.size for each in estimated)), 1),
        readings=("n", "positives"),
        labels=("sample",),
        tally=_tally,
        variant=variant,
        example=_example(accuracies, unused),
    )


def _example(accuracies: list[str], unused: set[str]) -> Example:
    """The example, with known accuracies in place of their validation samples."""
    data = {name: count for name, count in EXAMPLE.data.items() if name not in unused}
    stated = {name: EXAMPLE.truth[name] for name in accuracies}
    design = {name: 0 if name in unused else size for name, size in EXAMPLE.design.items()}
    return Example(data=data | stated, design=design, truth=EXAMPLE.truth)


def _is_zero(value: Any) -> bool:
    """Whether an input is the number 0. It has not been checked yet, and may be anything."""
    try:
        return float(value) == 0
    except (TypeError, ValueError, OverflowError):
        return False


def variant(given: Mapping[str, Any]) -> Model:
    """An accuracy is known if its validation sample is 0, or if data state it. A truth states it either way."""
    known = []
    for each in (SENSITIVITY, SPECIFICITY):
        stated = "positives" in given and each.accuracy in given
        if stated and not _is_zero(given.get(each.size, 0)):
            raise InputError(f"data: give {each.accuracy}, or {each.size} with {each.correct}, not both.")
        if stated or _is_zero(given.get(each.size)):
            known.append(each)
    return declare(tuple(known))


MODEL = declare(())
