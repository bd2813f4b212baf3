"""Measures that are a decreasing function of another, and so need no methods of their own."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Number, Numbers, Values
from planner.contract import Construction, Derived, Measure, Method, Model, Range

EFFICACY = "efficacy"
_RATIOS = ("risk-ratio", "rate-ratio", "ratio")


def _construction(base: Construction, derived: Derived) -> Construction:
    inverse = derived.inverse
    clears = base.clears
    deviate = base.deviate

    def new_limits(v: Values, alpha: float, priors: Mapping[str, Any]) -> tuple[Numbers, Numbers]:
        lower, upper = derived.limits(*base.limits(v, alpha, priors))
        return np.asarray(lower), np.asarray(upper)

    def new_clears(v: Values, value: float, alpha: float, direction: int) -> Numbers:
        assert clears and inverse
        return clears(v, float(inverse(value)), alpha, -direction)

    def new_deviate(v: Values, value: float) -> Numbers:
        assert deviate and inverse
        return -deviate(v, float(inverse(value)))

    return replace(
        base,
        limits=new_limits,
        clears=new_clears if clears and inverse else None,
        deviate=new_deviate if deviate and inverse else None,
    )


def _method(method: Method, derived: Derived) -> Method:
    estimate = method.estimate
    variance = method.variance
    limits = method.limits
    allowed = derived.base.range

    def new_variance(v: Values) -> Number:
        assert estimate and variance
        # This is the delta method.
        of_base = variance(v)
        slope: jax.Array = jax.grad(derived.transform)(jnp.asarray(estimate(v), float))
        return of_base * slope**2

    def new_limits(v: Values, alpha: Number) -> tuple[Number, Number]:
        assert limits
        return derived.limits(*(jnp.clip(limit, allowed.low, allowed.high) for limit in limits(v, alpha)))

    def new_test(v: Values, value: Number) -> Number:
        assert method.inverts and derived.inverse
        return jnp.negative(method.inverts(v, derived.inverse(value)))

    return replace(
        method,
        estimate=(lambda v: derived.transform(estimate(v))) if estimate else None,
        variance=new_variance if variance else None,
        limits=new_limits if limits else None,
        construction=_construction(method.construction, derived) if method.construction else None,
        side=None,
        moments=None,
        inverts=new_test if method.inverts and derived.inverse else None,
        ordered=method.ordered and not derived.reciprocal,
    )


def complement_of(base: Measure) -> Derived:
    """Describe 1 minus a measure, for `derive`.

    Limits L and U of the base become 1 − U and 1 − L.

    Args:
        base: the measure to subtract from 1.

    Returns:
        The transform and its inverse, so that the base's tests carry over too.

    Examples:
        >>> from planner.contract import PROBABILITY
        >>> risk = Measure("risk", "of a case", PROBABILITY, "p", (), estimator="bayes-mean", interval="bayes")
        >>> complement_of(risk).limits(0.25, 0.5)
        (0.5, 0.75)
    """
    return Derived(base, lambda value: 1 - value, inverse=lambda value: 1 - value)


def derive(name: str, meaning: str, allowed: Range, derived: Derived, without: Collection[str] = ()) -> Measure:
    """Make a measure that is a decreasing function of another, with that one's methods.

    With g the function, an estimate t becomes g(t), its variance V becomes g′(t)²·V, and limits L and U become g(U)
    and g(L).

    Args:
        name: the new measure's name.
        meaning: what it means, in a few words.
        allowed: its range.
        derived: the base and the function, such as from `complement_of`.
        without: the names of the base's methods to leave out. If its estimator is among them, the first method that
            is left and has an estimate takes that place.

    Returns:
        The measure.

    Examples:
        >>> from planner.contract import PROBABILITY
        >>> mle = Method("mle", "cases/n", estimate=lambda v: v.cases / v.n)
        >>> risk = Measure("risk", "of a case", PROBABILITY, "p", (mle,), estimator="mle", interval="bayes")
        >>> survival = derive("survival", "of no case", PROBABILITY, complement_of(risk))
        >>> survival.methods[0].estimate(Values({"cases": 5, "n": 20}))
        0.75
    """
    base = derived.base
    methods = tuple(_method(method, derived) for method in base.methods if method.name not in without)
    return replace(
        base,
        name=name,
        meaning=meaning,
        range=allowed,
        truth=lambda v: derived.transform(base.true_value(v)),
        methods=methods,
        estimator=next(m.name for m in methods if m.estimate) if base.estimator in without else base.estimator,
        also_shown=tuple(name for name in base.also_shown if name not in without),
        solve={},
        ratio=False,
        derived=derived,
        null=None if base.null is None or derived.reciprocal else float(derived.transform(base.null)),
    )


@cache
def offered_measures(model: Model) -> tuple[Measure, ...]:
    """A model's measures, and the efficacy if it has a ratio of risks or rates. That one is given only when named."""
    ratio = next((each for each in model.measures if each.name in _RATIOS and not each.derived), None)
    if ratio is None or any(each.name == EFFICACY for each in model.measures):
        return model.measures
    meaning = f"1 minus the {ratio.name.replace('-', ' ')}"
    return (*model.measures, derive(EFFICACY, meaning, Range(high=1), complement_of(ratio)))
