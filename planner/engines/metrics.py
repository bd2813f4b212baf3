"""Each metric, defined once for both engines: the terms that it needs, its value and its Monte Carlo variance."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Number
from planner.engines.terms import TOTAL, Error, Exceeds, Job, Outputs, Plain, Sums, Term
from planner.likelihood.procedures import Procedure, by_side
from planner.numerics.special import vector_log

# A limit that equals the true value on paper covers it, though rounding may part them by a few units.
_TIE = 1e-13

# Something that is read from one study's outputs, such as the width of its interval.
Size = Callable[[Outputs], Number]


@dataclass(frozen=True)
class Metric:
    """A metric of the procedures that have one of the outputs in `needs`.

    `noise` is the variance that one replicate would give it, and reads the `noise_terms` as well.
    """

    name: str
    meaning: str
    needs: tuple[str, ...]
    terms: tuple[Term, ...]
    value: Callable[[Sums], Array]
    noise: Callable[[Sums], Array]
    noise_terms: tuple[Term, ...] = ()
    probability: bool = False


def probability(name: str, meaning: str, needs: tuple[str, ...], *terms: Term, rest: bool = False) -> Metric:
    """The probability that one of some exclusive events happens, or with `rest` that none does."""

    def value(sums: Sums) -> Array:
        share = sum(sums[term.name] for term in terms) / sums["total"]
        return np.asarray(np.clip(1 - share if rest else share, 0, 1))

    return Metric(name, meaning, needs, terms, value, lambda s: value(s) * (1 - value(s)), probability=True)


def _mean(name: str, meaning: str, needs: str, among: Term, first: Term, second: Term) -> Metric:
    def value(sums: Sums) -> Array:
        return np.asarray(sums[first.name] / sums[among.name])

    def noise(sums: Sums) -> Array:
        return np.asarray((sums[second.name] / sums[among.name] - value(sums) ** 2) / sums[among.name])

    return Metric(name, meaning, (needs,), (among, first), value, noise, (second,))


def _is_finite(size: Size, outputs: Outputs) -> jax.Array:
    return jnp.isfinite(size(outputs))


def finite_power(size: Size, exponent: int, log: bool, outputs: Outputs) -> jax.Array:
    """A power of a size, or of its log, where the size is finite; and elsewhere 0."""
    value = size(outputs)
    return jnp.where(jnp.isfinite(value), (vector_log(value) if log else value) ** exponent, 0)


def output(name: str, outputs: Outputs) -> jax.Array:
    """One of the outputs."""
    return outputs[name]


def finite_mean(name: str, meaning: str, needs: str, size: Size, relative: int = 0, log: bool = False) -> Metric:
    """The mean of a size where it is finite. It may be logged, or divided by a power of the true value."""
    among = Plain(f"finite {name}", partial(_is_finite, size))
    first = Plain(name, partial(finite_power, size, 1, log), relative)
    squared = Plain(f"squared {name}", partial(finite_power, size, 2, log), 2 * relative)
    return _mean(name, meaning, needs, among, first, squared)


def width(outputs: Outputs) -> jax.Array:
    """The length of an interval."""
    endless = jnp.isinf(outputs["lower"]) | jnp.isinf(outputs["upper"]) | is_split(outputs)
    return jnp.where(endless, jnp.inf, outputs["upper"] - outputs["lower"])


def is_split(outputs: Outputs) -> jax.Array:
    """Whether an interval is two rays, which only one for a reciprocal can be."""
    return (outputs["lower"] > 0) & (outputs["upper"] < 0)


def _ratio(outputs: Outputs) -> jax.Array:
    endless = (outputs["lower"] <= 0) | jnp.isinf(outputs["upper"])
    return jnp.where(endless, jnp.inf, outputs["upper"] / outputs["lower"])


def log_width(outputs: Outputs) -> jax.Array:
    """The log of the ratio of an interval's limits."""
    return jnp.log(_ratio(outputs))


def _undefined(outputs: Outputs) -> jax.Array:
    failed = [~jnp.isfinite(outputs["estimate"])] if "estimate" in outputs else []
    failed += [jnp.isnan(outputs[name]) for name in ("lower", "p_value") if name in outputs]
    return jnp.any(jnp.stack(failed), axis=0)


_ESTIMATED = Plain("estimated", lambda outputs: jnp.isfinite(outputs["estimate"]))
_ERRORS = {power: Error(f"error^{power}", power) for power in range(1, 5)}
_ABOVE = Exceeds("above", lambda outputs: outputs["lower"], lambda truth, _: truth + _TIE * abs(truth))
_BELOW = Exceeds("below", lambda outputs: -outputs["upper"], lambda truth, _: -truth + _TIE * abs(truth))
# A reciprocal runs through infinity, so it is ordered by −1/x, which is minus the measure that it comes from.
_FOR_RECIPROCALS: dict[Term, Term] = {
    _ABOVE: Exceeds("above", lambda outputs: -1 / outputs["lower"], lambda truth, _: -1 / truth + _TIE / abs(truth)),
    _BELOW: Exceeds("below", lambda outputs: 1 / outputs["upper"], lambda truth, _: 1 / truth + _TIE / abs(truth)),
}
_NO_LIMITS = Plain("no limits", lambda outputs: jnp.isnan(outputs["lower"]))
REJECTED = Exceeds("rejected", lambda outputs: -outputs["p_value"], lambda _, alpha: -alpha, reads_bound=True)


def _variance(sums: Sums) -> Array:
    first, second = (sums[f"error^{power}"] / sums["estimated"] for power in (1, 2))
    return np.asarray(np.maximum(second - first**2, 0))


def _variance_noise(sums: Sums) -> Array:
    m1, m2, m3, m4 = (sums[f"error^{power}"] / sums["estimated"] for power in range(1, 5))
    return np.asarray((m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4 - _variance(sums) ** 2) / sums["estimated"])


_LIMITS = ("lower",)
_ALL = (
    _mean("bias", "mean error of the finite estimates", "estimate", _ESTIMATED, _ERRORS[1], _ERRORS[2]),
    Metric(
        "variance",
        "variance of their error",
        ("estimate",),
        (_ESTIMATED, _ERRORS[1], _ERRORS[2]),
        _variance,
        _variance_noise,
        (_ERRORS[3], _ERRORS[4]),
    ),
    _mean("mse", "their mean squared error", "estimate", _ESTIMATED, _ERRORS[2], _ERRORS[4]),
    probability("coverage", "the interval holds the true value", _LIMITS, _ABOVE, _BELOW, _NO_LIMITS, rest=True),
    probability("miss_below", "it lies wholly below the true value", _LIMITS, _BELOW),
    probability("miss_above", "it lies wholly above the true value", _LIMITS, _ABOVE),
    finite_mean("width", "mean width of the finite intervals", "lower", width),
    finite_mean("relative_width", "that width over the true value", "lower", width, relative=1),
    finite_mean("log_width", "mean log(upper/lower), where finite", "lower", _ratio, log=True),
    probability("unbounded", "a limit is infinite", _LIMITS, Plain("unbounded", lambda o: jnp.isinf(width(o)))),
    probability(
        "log_unbounded", "a limit is 0 or infinite", _LIMITS, Plain("log unbounded", lambda o: jnp.isinf(_ratio(o)))
    ),
    probability("rejection", "the test rejects", ("p_value",), REJECTED),
    probability("undefined", "there is no result", ("estimate", "lower", "p_value"), Plain("undefined", _undefined)),
)
METRICS = {metric.name: metric for metric in _ALL}
POSTERIOR_MASS = finite_mean("posterior_mass", "most posterior mass in a set width", "mass", lambda o: o["mass"])

_ONE_LIMIT_UNBOUNDED = {
    "lower": probability("unbounded", "", _LIMITS, Plain("no lower limit", lambda o: jnp.isinf(o["lower"]))),
    "upper": probability("unbounded", "", _LIMITS, Plain("no upper limit", lambda o: jnp.isinf(o["upper"]))),
}

ON_LOG_SCALE = ("log_width", "log_unbounded")
FROM_SIDE = ("coverage", "miss_below", "miss_above")


def unbounded_on(limit: str) -> Metric:
    """The probability that the `lower` limit is infinite, or that the `upper` one is."""
    return _ONE_LIMIT_UNBOUNDED[limit]


def applies(metric: Metric, procedure: Procedure) -> bool:
    """Whether a procedure has what a metric needs."""
    if metric.name in ON_LOG_SCALE and procedure.measure.range.low < 0:
        return False
    return any(output in procedure.outputs for output in metric.needs)


def usual_metrics(procedure: Procedure) -> list[Metric]:
    """The metrics that are reported unless the user chooses."""
    left_out = ("relative_width",) if procedure.measure.ratio else ("relative_width", *ON_LOG_SCALE)
    return [metric for metric in _ALL if applies(metric, procedure) and metric.name not in left_out]


def cheapest_form(procedure: Procedure, metrics: Sequence[Metric]) -> Procedure:
    """The procedure, or its form without limits where that gives the metrics."""
    direct = procedure.method and procedure.method.side and all(metric.name in FROM_SIDE for metric in metrics)
    return by_side(procedure) if direct else procedure


def bounds_of(metric: Metric, bound: float) -> dict[str, float]:
    """One bound for each term of a metric that reads one, as `job_for` takes them."""
    return {term.name: bound for term in metric.terms if isinstance(term, Exceeds) and term.reads_bound}


def job_for(procedure: Procedure, metrics: Iterable[Metric], simulated: bool, **bounds: float) -> Job:
    """The sums from which some metrics of a procedure follow."""
    terms = [term for metric in metrics for term in (*metric.terms, *(metric.noise_terms if simulated else ()))]
    if procedure.measure.reciprocal:
        terms = [_FOR_RECIPROCALS.get(term, term) for term in terms]
    if REJECTED in terms:
        bounds[REJECTED.name] = procedure.settings["alpha"]
    return Job(procedure, tuple(dict.fromkeys([TOTAL, *terms])), bounds)
