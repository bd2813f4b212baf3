"""What a study sets out to show of a measure, and the sums that give the probability that it does: its power."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.formats import show
from planner.base.values import Array, Number
from planner.compute.columns import Columns
from planner.compute.kernels import Fixed, Function
from planner.engines import metrics
from planner.engines.metrics import Metric
from planner.engines.terms import Exceeds, Job, Outputs
from planner.likelihood.procedures import Procedure, by_clearing, by_test

POWER = "power"
# A quantity that equals its bound on paper may be this share from it after rounding.
_TIE = 1e-12
# That is a share of the threshold, or of this if the threshold is nearer to 0.
_LEAST_SCALE = 1e-3
# To pass a bound strictly it must do so by more than the error of a root, and than the dust of a limit that is 0.
_STRICT_SHARE = 1e-10
_STRICT_DUST = 1e-14
# This is near the least positive float, and lets a quantity of exactly 0 reach a bound of 0.
_TINY = 1e-300


def edge(bound: Number, strict: bool) -> Number:
    """What a quantity must exceed in order to reach a bound, or if `strict` to pass it."""
    size = jnp.abs(bound) if isinstance(bound, jax.Array) else np.abs(bound)
    return bound + _STRICT_SHARE * size + _STRICT_DUST if strict else bound - _TIE * size - _TINY


def lower_limit(outputs: Outputs) -> jax.Array:
    """The lower limit. An interval that is two rays has none."""
    return jnp.where(metrics.is_split(outputs), jnp.nan, outputs["lower"])


def upper_limit(outputs: Outputs) -> jax.Array:
    """The upper limit, likewise."""
    return jnp.where(metrics.is_split(outputs), jnp.nan, outputs["upper"])


def _nearer_limit(sign: int, outputs: Outputs) -> jax.Array:
    return lower_limit(outputs) if sign > 0 else -upper_limit(outputs)


def _to_clear(sign: int, strict: bool, by_truth: bool, truth: jax.Array, bound: jax.Array) -> Number:
    if by_truth:
        return jnp.where(sign * truth > edge(sign * bound, False) - _STRICT_DUST, edge(sign * bound, strict), jnp.inf)
    return edge(sign * bound, strict)


def _clears(sign: int, strict: bool, by_truth: bool = False) -> Exceeds:
    """The event that the interval is above a bound, or with a `sign` of −1 below it."""
    name = "shown above" if sign > 0 else "shown below"
    return Exceeds(name, partial(_nearer_limit, sign), partial(_to_clear, sign, strict, by_truth), reads_bound=True)


@cache
def _metric(signs: tuple[int, ...], strict: bool) -> Metric:
    terms = [_clears(sign, strict, by_truth=len(signs) > 1) for sign in signs]
    return metrics.probability(POWER, "the interval shows what the study set out to", ("lower",), *terms)


# This stands for power in a list of metrics. Its terms are those of whichever claim is made.
ANY_POWER = _metric((1, -1), True)


def _clearance(
    function: Function, fixed: Fixed, is_test: bool, row: Columns, settings: Mapping[str, Number]
) -> dict[str, Number]:
    """Stand-in limits that are positive where an interval lies between two values. A test is run at each of them."""
    if is_test:
        low, high = (function(*fixed, row, {**settings, "value": settings[side]}) for side in ("above", "below"))
    else:
        low = high = function(*fixed, row, settings)
    clearance = jnp.minimum(lower_limit(low) - settings["floor"], settings["ceiling"] - upper_limit(high))
    return {"lower": clearance, "upper": clearance}


@dataclass(frozen=True)
class Claim:
    """That an interval lies wholly above a value, wholly below one, or between two. An undefined one shows nothing.

    Attributes:
        above, below: the thresholds. If they are equal, the claim is of the side on which the truth lies, and of
            either side for a truth that is at the threshold.
        strict: whether a limit that equals its threshold fails.
    """

    above: float | None = None
    below: float | None = None
    strict: bool = True

    def __str__(self) -> str:
        sides = {"above": self.above, "below": self.below}
        return " and ".join(f"{side} {show(value, 8)}" for side, value in sides.items() if value is not None)

    @property
    def follows_truth(self) -> bool:
        """Whether the truth decides the side."""
        return self.above == self.below

    @property
    def is_one_sided(self) -> bool:
        """Whether it reads only one limit."""
        return self.above is None or self.below is None

    @property
    def is_between(self) -> bool:
        """Whether it is of equivalence."""
        return not (self.is_one_sided or self.follows_truth)

    @property
    def thresholds(self) -> list[float]:
        """Its distinct thresholds, the lower first."""
        return sorted({each for each in (self.above, self.below) if each is not None})

    @property
    def metric(self) -> Metric:
        """The probability that it is shown, from the outputs of `form`."""
        if self.follows_truth:
            return _metric((1, -1), self.strict)
        if self.is_between:
            # The ties are settled in the stand-in limits.
            return _metric((1,), False)
        return _metric((-1,) if self.above is None else (1,), self.strict)

    @property
    def bound(self) -> float:
        """What the outputs of `form` are compared with."""
        return 0.0 if self.is_between else self.thresholds[0]

    @property
    def tie(self) -> float:
        """How near a true value can be to a threshold, and be at it for all that rounding can tell."""
        return _TIE * max(*map(abs, self.thresholds), _LEAST_SCALE)

    def lead(self, values: Array) -> Array:
        """How far true values are on the side that is claimed. It is negative where the claim is false."""
        if self.follows_truth:
            return np.asarray(np.abs(values - self.bound))
        low = -np.inf if self.above is None else self.above
        high = np.inf if self.below is None else self.below
        return np.asarray(np.minimum(values - low, high - values))

    def is_shown(self, lower: Array, upper: Array) -> Array:
        """Whether some intervals show it. For a claim that follows the truth, either side does."""
        over = self.above is None or lower > edge(self.above, self.strict)
        under = self.below is None or -upper > edge(-self.below, self.strict)
        return np.asarray(over | under if self.follows_truth else over & under)

    def errors(self) -> list[tuple["Claim", float]]:
        """Each way to make it falsely: what is claimed, and the true value at which that is likeliest."""
        if self.follows_truth:
            return [(replace(self, below=None), self.bound), (replace(self, above=None), self.bound)]
        return [(self, threshold) for threshold in self.thresholds]

    def form(self, procedure: Procedure, *, by_tests: bool = False) -> Procedure:
        """The procedure whose outputs `metric` reads. With `by_tests`, its test stands for its limits."""
        if self.strict:
            procedure = by_clearing(procedure, self.above, self.below)
        tests = [by_test(procedure, value) if by_tests else procedure for value in self.thresholds]
        if not self.is_between:
            return tests[0]
        low, high = self.thresholds
        settings = {"above": low, "below": high, "floor": edge(low, self.strict), "ceiling": -edge(-high, self.strict)}
        is_test = all(test is not procedure for test in tests)
        inner = tests[0] if is_test else procedure
        return replace(
            procedure,
            function=_clearance,
            fixed=(inner.function, inner.fixed, is_test),
            settings={**procedure.settings, **{name: float(value) for name, value in settings.items()}},
            outputs=("lower", "upper"),
            work=2 * inner.work if is_test else inner.work,
        )

    def job(self, procedure: Procedure, simulated: bool) -> Job:
        """The sums for its probability, from a procedure's own limits."""
        return metrics.job_for(
            self.form(procedure), [self.metric], simulated, **metrics.bounds_of(self.metric, self.bound)
        )
