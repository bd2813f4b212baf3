"""The add-on `test`: a test of known sensitivity and specificity, whose positives are counted in place of the cases.

The model runs at the share that tests positive, q = p·Se + (1 − p)(1 − Sp), and its estimates and limits go back to p.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from planner.contract import PROBABILITY, Measure, Method, Model, Note, Number, Values, Variable
from planner.contract.add_on import AddOn
from planner.distributions import BetaBinomial, Binomial, CappedNegativeBinomial, Hypergeometric, NegativeBinomial

from .. import proportions, references, words
from ..limits import Limits
from ..surveys import assay
from . import finite, pools
from .endings import of_the_ending
from .parts import (
    assuming,
    clash,
    method_of,
    notes_through,
    outline,
    reusable,
    seeing,
    sketches,
    through,
    with_known,
    within,
)

POSITIVES = "positive tests"
UNBIASED = "unbiased"
_ACCURACIES = (
    Variable("sensitivity", "probability that a true case tests positive", PROBABILITY, "Se"),
    Variable("specificity", "probability that any other subject tests negative", PROBABILITY, "Sp"),
)
_OF_SUBJECTS = (Binomial, NegativeBinomial, CappedNegativeBinomial, BetaBinomial)


class _Scale(NamedTuple):
    """From the true proportion to the one at which the model runs, and back. Each takes the values and a proportion."""

    apparent: Callable[[Values, Any], Number]
    true: Callable[[Values, Any], Number]
    is_linear: bool


_BY_SUBJECT = _Scale(
    lambda v, p: assay.positive_share(p, v.sensitivity, v.specificity),
    lambda v, q: assay.corrected(q, v.sensitivity, v.specificity),
    is_linear=True,
)


def _by_pool(of_a_pool: Callable[[Values, Any], Number], v: Values, p: Any) -> Number:
    """A map of the share of positive pools, as one of the share of specimens."""
    size = jnp.max(v.size)
    share = jnp.clip(of_a_pool(v, proportions.at_least_once(p, size)), 0, 1)
    return proportions.at_least_once(share, 1 / size)


_BY_POOL = _Scale(partial(_by_pool, _BY_SUBJECT.apparent), partial(_by_pool, _BY_SUBJECT.true), is_linear=False)


def _parameter(model: Model) -> str:
    """The name of the proportion that a model estimates, if it estimates one."""
    measure = model.measures[0]
    is_a_share = measure.null is None and measure.range.low == 0 and measure.range.high == 1
    return measure.truth if is_a_share and isinstance(measure.truth, str) and measure.truth in model.priors else ""


def _is_finite(model: Model) -> bool:
    names = outline(model)
    return names == ["population", "n", "cases"] and sketches(model)[0].kind is Hypergeometric


def _why_not(model: Model) -> str:
    parameter = _parameter(model)
    if not parameter or model.variant or model.second_stage:
        return "it does not estimate one proportion from a count of cases"
    counts = sketches(model)
    counts_cases = counts and all(each.kind in _OF_SUBJECTS and each.probs == parameter for each in counts)
    if not (counts_cases or not model.counts or pools.is_pooled(model) or _is_finite(model)):
        return "its counts are not of the cases that one test finds"
    return clash(model, *(each.name for each in _ACCURACIES))


def _corrected(model: Model, scale: _Scale, method: Method, *, is_clipped: bool) -> Method:
    """A method whose results go back to the true proportion."""
    parameter = _parameter(model)
    own = seeing(method, partial(within, model, model.measures[0]))

    def estimate(v: Values) -> Number:
        assert own.estimate
        found = scale.true(v, own.estimate(v))
        return jnp.clip(found, 0, 1) if is_clipped else found

    def variance(v: Values) -> Number:
        assert own.estimate and own.variance
        apparent = jnp.asarray(own.estimate(v), float)
        return jnp.multiply(own.variance(v), jax.grad(partial(scale.true, v))(apparent) ** 2)

    def limits(v: Values, alpha: Number) -> Limits:
        assert own.limits
        lower, upper = (scale.true(v, jnp.clip(limit, 0, 1)) for limit in own.limits(v, alpha))
        return jnp.clip(lower, 0, 1), jnp.clip(upper, 0, 1)

    def built(v: Values, alpha: float, priors: Mapping[str, Any]) -> Any:
        assert own.construction
        return tuple(scale.true(v, limit) for limit in own.construction.limits(v, alpha, priors))

    def inverts(v: Values, p: Number) -> Number:
        assert own.inverts
        # An interval that is clipped to an end holds that end.
        return jnp.clip(
            own.inverts(v, scale.apparent(v, p)), jnp.where(p > 0, -jnp.inf, 0), jnp.where(p < 1, jnp.inf, 0)
        )

    def moments(v: Values) -> tuple[Number, Number]:
        assert method.moments
        bias, spread = method.moments(v.replace(**{parameter: scale.apparent(v, v[parameter])}))
        youden = v.sensitivity + v.specificity - 1
        return bias / youden, spread / youden**2

    return replace(
        own,
        estimate=own.estimate and estimate,
        variance=own.variance and variance,
        limits=own.limits and limits,
        construction=own.construction and replace(own.construction, limits=built, clears=None, deviate=None),
        inverts=own.inverts and inverts,
        side=None,
        test=None,
        moments=moments if method.moments and not is_clipped else None,
        title=f"test-corrected {method.title or method.name}",
        references=(*method.references, references.ROGAN_GLADEN_1978),
    )


def _methods(model: Model, scale: _Scale) -> list[Method]:
    found = []
    for method in reusable(model.measures[0]):
        is_unbiased = scale.is_linear and bool(method.moments or method.name == "umvue")
        found.append(_corrected(model, scale, method, is_clipped=method.name == "mle" or not is_unbiased))
        if is_unbiased and method.name == "mle":
            unclipped = _corrected(model, scale, method, is_clipped=False)
            summary = "the same, but not kept within 0 and 1"
            found.append(replace(unclipped, name=UNBIASED, summary=summary, title="Rogan-Gladen"))
    return found


def _measure(model: Model, scale: _Scale, methods: list[Method]) -> Measure:
    measure = model.measures[0]
    estimate = through(partial(within, model, measure), method_of(measure, measure.estimator).estimate)
    at_an_end = Note(
        "The test's errors alone would give more positives than this, or fewer at a proportion of 1. Check its "
        "sensitivity and specificity, as an interval that is cut to an end can be far too narrow.",
        lambda v: (estimate(v) < scale.apparent(v, 0.0)) | (estimate(v) > scale.apparent(v, 1.0)),
    )
    # What the model always notes may be that its test never errs.
    notes = notes_through(partial(within, model, measure), [each for each in measure.notes if each.when])
    names = {each.name for each in methods}
    return replace(
        measure,
        methods=tuple(methods),
        also_shown=tuple(name for name in measure.also_shown if name in names),
        notes=(*(() if _is_finite(model) else notes), at_an_end),
        posterior=None,
        large_sample=None,
    )


def _of_positives(text: str) -> str:
    """Some of a model's words, now that what is counted is no longer the cases."""
    return text.replace("{case}", POSITIVES)


def _apply(model: Model) -> Model:
    parameter = _parameter(model)
    scale = _BY_POOL if pools.is_pooled(model) else _BY_SUBJECT

    def chance(v: Values) -> Number:
        return scale.apparent(v, v[parameter])

    def apparent(v: Values) -> Values:
        return v.replace(**{parameter: chance(v)})

    counts = tuple(replace(each, distribution=through(apparent, each.distribution)) for each in model.counts)
    methods = _methods(model, scale)
    if _is_finite(model):
        counts = (finite.COUNT,)
        methods = finite.methods()
    # Another parameter, such as a correlation, is now that of the test's results.
    others = [each for each in model.measures[1:] if each.truth in model.priors and each.truth != parameter]
    clause = "the test's accuracy to be known and constant"
    names = {name: _of_positives(text) for name, text in model.words.names.items()}
    names |= {"sensitivity": "the sensitivity of the test", "specificity": "the specificity of the test"}
    stopping = model.stopping
    extended = replace(
        with_known(model, _ACCURACIES, {"sensitivity": 0.9, "specificity": 0.98}),
        summary=f"{model.summary}, by a test that can be wrong",
        counts=counts,
        measures=(_measure(model, scale, methods), *others),
        rules=(*model.rules, assay.BETTER_THAN_CHANCE, *([pools.ONE_SIZE] if scale is _BY_POOL else [])),
        totals=tuple(replace(each, mean=through(apparent, each.mean)) for each in model.totals),
        stopping=stopping and replace(stopping, chance=chance, instruction=_of_positives(stopping.instruction)),
        conjugate={},
        feasible=None,
        words=replace(
            model.words,
            design=_of_positives(model.words.design),
            names=names,
            assumes=assuming(model, clause, words.WITHOUT_ERROR),
            on_a_cap="",
        ),
    )
    return replace(extended, findings=of_the_ending(extended))


ADD_ON = AddOn(
    "test",
    "The test can be wrong",
    _why_not,
    _apply,
    {"sensitivity": 1.0, "specificity": 1.0},
    absence="a perfect test",
    subject="errors in the test",
)
