"""The things that one study can meet or miss, such as a narrow interval, and whose probability a plan can require."""

from collections.abc import Callable
from functools import cache, partial

import jax
import jax.numpy as jnp

from planner.base.values import Number
from planner.engines import metrics
from planner.engines.claims import edge, lower_limit, upper_limit
from planner.engines.metrics import Metric
from planner.engines.terms import Exceeds, Outputs, Plain

COST = "cost"
WIDTHS = ("width", "relative_width", "log_width")
LIMITS = ("lower", "upper")
ERRORS = ("error", "relative_error")
RELATIVE = ("relative_width", "relative_error")
EVENTS = (*WIDTHS, *LIMITS, COST, *ERRORS)
# The requirement that several others hold in the same study, and the output that says whether they do.
JOINT = "joint"
MET = "met"
ALL_MET = metrics.probability(JOINT, "", (), Plain(MET, partial(metrics.output, MET)))

# The value in one study of each statistic that does not depend on the truth.
STATISTICS: dict[str, Callable[[Outputs], Number]] = {
    "width": metrics.width,
    "relative_width": metrics.width,
    "log_width": metrics.log_width,
    "lower": lower_limit,
    "upper": upper_limit,
    COST: lambda outputs: outputs["cost"],
}


def _most(name: str, truth: jax.Array, bound: jax.Array) -> jax.Array:
    """The bound on a statistic's own scale."""
    if name in RELATIVE:
        return bound * jnp.abs(truth)
    return bound


def _signed_estimate(sign: int, outputs: Outputs) -> jax.Array:
    return sign * outputs["estimate"]


def _furthest(name: str, sign: int, strict: bool, truth: jax.Array, bound: jax.Array) -> Number:
    return -edge(-(sign * truth + _most(name, truth, bound)), strict)


def _too_far(name: str, sign: int, strict: bool) -> Exceeds:
    """The event that the estimate errs by too much upwards, or with a `sign` of −1 downwards."""
    label = {1: "too high", -1: "too low"}[sign]
    return Exceeds(label, partial(_signed_estimate, sign), partial(_furthest, name, sign, strict), reads_bound=True)


def _negated_statistic(name: str, outputs: Outputs) -> Number:
    return -STATISTICS[name](outputs)


def _negated_bound(name: str, strict: bool, truth: jax.Array, bound: jax.Array) -> Number:
    return edge(-_most(name, truth, bound), strict)


@cache
def within_bound(name: str, strict: bool) -> Metric:
    """The probability that a width, the cost or the estimate's error is at most a bound, or if `strict` under it."""
    if name in ERRORS:
        no_estimate = Plain("no estimate", lambda outputs: jnp.isnan(outputs["estimate"]))
        misses = (_too_far(name, 1, strict), _too_far(name, -1, strict), no_estimate)
        return metrics.probability(name, "", (), *misses, rest=True)
    met = Exceeds("met", partial(_negated_statistic, name), partial(_negated_bound, name, strict), reads_bound=True)
    return metrics.probability(name, "", (), met)


def _statistic(name: str, logged: bool, outputs: Outputs) -> Number:
    value = STATISTICS[name](outputs)
    return jnp.log(value) if logged else value


@cache
def moments_of_event(name: str, logged: bool) -> tuple[Plain, ...]:
    """Terms for whether an event's statistic is finite, and for its first two powers. It may be logged."""
    statistic = partial(_statistic, name, logged)
    return tuple(
        Plain(f"power {exponent}", partial(metrics.finite_power, statistic, exponent, False)) for exponent in range(3)
    )
