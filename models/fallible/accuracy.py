"""A test and a reference test for every subject, to learn how accurate the first is.

Either a set number is enrolled, or enrolment goes on until so many have the condition. Each measure is a share of a
group whose size is random, and given that size it has the methods of `binomial`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.special import bdtr

from planner import InputError
from planner.contract import (
    COUNT,
    PROBABILITY,
    SIZE,
    Conjugate,
    Count,
    Example,
    Finding,
    Formula,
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
from planner.distributions import Binomial, NegativeBinomial

from .. import words
from ..add_ons.parts import seeing, within
from ..findings import over_truths
from ..single import binomial
from ..surveys import assay
from . import validation
from .validation import CELLS

# The least number with the condition is given at this probability.
_FEWEST = 0.05


def _affected(v: Values) -> Number:
    return v.affected if "affected" in v else v.cases


def _unaffected(v: Values) -> Number:
    return v.unaffected if "unaffected" in v else v.n - v.affected


def _false_negatives(v: Values) -> Number:
    return _affected(v) - v.true_positives


def _false_positives(v: Values) -> Number:
    return _unaffected(v) - v.true_negatives


def _unless(is_empty: Formula, function: Any, *, on_the_host: bool = False) -> Any:
    """A function whose results are NaN for an empty group. None stays None."""
    where: Callable[..., Any] = np.where if on_the_host else jnp.where

    def guarded(v: Values, *rest: Any) -> Any:
        found = function(v, *rest)
        if isinstance(found, tuple):
            return tuple(where(is_empty(v), np.nan, each) for each in found)
        return where(is_empty(v), np.nan, found)

    return function and guarded


def _methods(name: str, right: str, wrong: Formula, empty: str) -> Iterator[Method]:
    """Those of `binomial`, for the share of a group that the test gets right."""

    def is_empty(v: Values) -> Number:
        return v[right] + wrong(v) == 0

    def as_binomial(v: Values) -> Values:
        counts = Values({"n": v[right] + wrong(v) + is_empty(v), "cases": v[right]})
        return within(binomial.MODEL, binomial.PROPORTION, counts)

    for method in (seeing(each, as_binomial) for each in binomial.PROPORTION.methods):
        built = method.construction
        if built and built.reads_prior and name not in validation.PRIORS:
            continue
        if built:
            limits = _with_prior_of(name, built.limits) if built.reads_prior else built.limits
            built = replace(built, limits=_unless(is_empty, limits, on_the_host=True))
        yield replace(
            method,
            **{key: _unless(is_empty, getattr(method, key)) for key in ("estimate", "variance", "limits", "inverts")},
            construction=built,
            notes=(Note(f"Undefined: {empty}.", is_empty), *(_if_any(is_empty, note) for note in method.notes)),
            # An empty group has no interval, which is a miss and breaks the order.
            guaranteed=False,
            ordered=False,
        )


def _with_prior_of(name: str, limits: Any) -> Any:
    return lambda v, alpha, priors: limits(v, alpha, {"p": priors[name]})


def _if_any(is_empty: Formula, note: Note) -> Note:
    when = note.when
    return replace(note, when=when and (lambda v: jnp.logical_and(when(v), jnp.logical_not(is_empty(v)))))


def _measure(name: str, meaning: str, truth: str | Formula, counts: tuple[str, Formula], empty: str) -> Measure:
    methods = tuple(_methods(name, *counts, empty))
    notes = () if isinstance(truth, str) else (_AT_THIS_PREVALENCE,)
    return Measure(name, meaning, PROBABILITY, truth, methods, "mle", "wilson", ("clopper-pearson",), notes=notes)


_AT_THIS_PREVALENCE = Note("A predictive value holds only if subjects are enrolled whatever their condition.")
MEASURES = (
    _measure(
        "sensitivity",
        "the probability that the test is positive in a subject with the condition",
        "sensitivity",
        ("true_positives", _false_negatives),
        "nobody had the condition",
    ),
    _measure(
        "specificity",
        "the probability that the test is negative in a subject without it",
        "specificity",
        ("true_negatives", _false_positives),
        "everybody had the condition",
    ),
    _measure(
        "ppv",
        "the probability of the condition after a positive test",
        lambda v: validation.true_classes(v)[0].mean,
        ("true_positives", _false_positives),
        "nobody tested positive",
    ),
    _measure(
        "npv",
        "the probability of being free of it after a negative test",
        lambda v: 1 - validation.true_classes(v)[1].mean,
        ("true_negatives", _false_negatives),
        "nobody tested negative",
    ),
)


def _enrolled(v: Values) -> Number:
    return sum(v[name] for name in CELLS)


def _tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    """The data from a row for each subject (on the host)."""
    cells = validation.tally(rows)
    if cells["unvalidated"]:
        raise InputError(
            f"data: the reference test is blank for {cells['unvalidated']:,.0f} of the subjects, and leaving those out "
            "can bias every measure. The model two-phase allows for them."
        )
    return {name: cells[name] for name in CELLS}


def _findings(plan: Planned) -> Iterator[Finding]:
    n = plan.design["n"]
    prevalence = np.asarray(plan.cells["prevalence"])
    mean, is_worst = over_truths(plan, n * prevalence, worst=np.min)
    counts = np.unique(np.round(np.linspace(0, mean + 1, 1000)))
    at_most = bdtr(np.minimum(counts, n)[:, None], n, prevalence)
    at_most = at_most.max(axis=1) if plan.weights is None else at_most @ plan.weights
    fewest = counts[at_most <= _FEWEST].max(initial=-1) + 1
    about = "At the lowest prevalence, about" if is_worst else "About"
    yield Finding(
        f"{about} {mean:,.0f} {{subject}} will have the condition, "
        f"and with a probability of 95% at least {fewest:,.0f}.",
        {"affected": mean, "fewest_affected": int(fewest)},
    )


def _variant(given: Mapping[str, Any]) -> Model:
    if "n" in given and "cases" in given:
        raise InputError("design: give n, the number to enrol, or cases, the number at which to stop, but not both.")
    if "cases" in given:
        return UNTIL_ENOUGH_CASES
    return ANALYSED if given.keys() & CELLS.keys() else MODEL


_CASES = Variable("cases", "subjects with the condition at which enrolment stops", SIZE)
_TRUE_POSITIVES = Count("true_positives", lambda v: Binomial(_affected(v), v.sensitivity))
_TRUE_NEGATIVES = Count("true_negatives", lambda v: Binomial(_unaffected(v), v.specificity))
MODEL: Model = Model(
    name="diagnostic-accuracy",
    summary="the accuracy of a test, where all get the reference test too",
    words=words.DIAGNOSTIC_ACCURACY,
    family=assay.FAMILY,
    design=(Variable("n", "subjects enrolled", SIZE), replace(_CASES, optional=True, in_place_of="n")),
    truth=tuple(replace(each, meaning=each.meaning.replace("cheap ", "")) for each in validation.TRUTH),
    data=(
        Variable("true_positives", "subjects who are positive on both tests", COUNT),
        Variable("false_negatives", "those who are positive only on the reference test", COUNT),
        Variable("false_positives", "those who are positive only on the test under study", COUNT),
        Variable("true_negatives", "those who are negative on both", COUNT),
    ),
    rules=(Rule(tuple(CELLS), lambda v: np.greater(_enrolled(v), 0), "there must be at least one subject"),),
    reduce=lambda v: {"n": _enrolled(v), "affected": v.true_positives + v.false_negatives},
    counts=(Count("affected", lambda v: Binomial(v.n, v.prevalence)), _TRUE_POSITIVES, _TRUE_NEGATIVES),
    measures=MEASURES,
    priors=validation.PRIORS,
    conjugate={
        "prevalence": Conjugate("beta", lambda v: (_affected(v), _unaffected(v))),
        "sensitivity": Conjugate("beta", lambda v: (v.true_positives, _false_negatives(v))),
        "specificity": Conjugate("beta", lambda v: (v.true_negatives, _false_positives(v))),
    },
    totals=(Total("enrolled", "subjects enrolled", lambda v: v.n),),
    prices={"n": 1},
    pools=True,
    answers=("test",),
    gapped=("reference",),
    tally=_tally,
    variant=_variant,
    findings=_findings,
    example=Example(
        data=dict(zip(CELLS, (45, 5, 30, 170), strict=True)),
        design={"n": 40},
        truth={"prevalence": 0.3, "sensitivity": 0.85, "specificity": 0.8},
    ),
)
# An analysis shows every measure unasked, where a plan is for the first.
ANALYSED = replace(MODEL, measures=tuple(replace(each, by_default=True) for each in MEASURES), variant=None)
UNTIL_ENOUGH_CASES = replace(
    MODEL,
    words=words.ACCURACY_BY_CASES,
    design=(_CASES,),
    rules=(*MODEL.rules, Rule(("prevalence",), lambda v: v.prevalence > 0, "the prevalence must be above 0")),
    reduce=lambda v: {
        "cases": v.true_positives + v.false_negatives,
        "unaffected": v.false_positives + v.true_negatives,
    },
    counts=(Count("unaffected", lambda v: NegativeBinomial(v.cases, v.prevalence)), _TRUE_POSITIVES, _TRUE_NEGATIVES),
    totals=(Total("enrolled", "subjects enrolled", lambda v: v.cases + v.unaffected),),
    prices={"enrolled": 1},
    variant=None,
    findings=None,
    example=replace(MODEL.example, design={"cases": 12}),
)
