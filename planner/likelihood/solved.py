"""The methods of a model that is solved numerically, by `search`.

Each is a function of one study, like any other method, and can be traced as one. But a search takes seconds to
compile. So wherever it can, a procedure first has `solve` add the solutions to its rows, by one kernel for all the
methods and measures of a model. The function then only reads them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from planner.base.values import Array, Number, Values
from planner.compute import batching
from planner.compute.columns import Columns, bucket
from planner.contract import Formula, Measure, Method, Range
from planner.likelihood.search import FARTHEST, Goal, Maximum, Surface, search
from planner.numerics.hoisting import hoisted
from planner.numerics.special import normal_point

# The likelihood is probed at this share of a standard error on either side of its maximum, where it should have fallen
# by 0.005; but no further off than the second number of times the reach of a step.
_PROBE = 0.1
_FARTHEST_PROBE = 7.0
# A fall under the first of these is none, and one over the second is off a curved ridge.
_NO_FALL = 1e-6
_OFF_A_RIDGE = 10.0
# A formula is settled by a standard error under this, however flat the likelihood is.
_SETTLED = 1e-3
# A formula that grows by more than this multiple on the way to a probe runs to infinity, unless it stays under 1.
# A difference of two risks that both run to 0 may grow by any multiple.
_RUNS_AWAY = 3.0
# The sign of a formula is tried at so many points, at which a parameter on the whole line is up to the second number.
_CORNERS = 32
_FAR_ON_THE_LINE = 1e12
# Where the guesses may be impossible, further starts move all coordinates together by this many of their spreads.
_SHIFTS = np.array([-8.0, -2.5, 2.5, 8.0])
# No two coordinates start equal, as a likelihood that is symmetric in them would keep them so.
_JITTER = 0.02
# A batch waits for its slowest study, so on a CPU it has only as many as fill this many nodes of entries.
_NODES_IN_A_BATCH = 2**13
# A step's own algebra takes as long as this many nodes.
_FEWEST_NODES = 64
# That for each node of a study, as `effort` counts it.
WORK_OF_A_SEARCH = 5e-4


class Status(IntEnum):
    """What the search for a maximum came to."""

    SETTLED = 0
    UNSETTLED = 1
    FAILED = 2


class Ends(NamedTuple):
    """The ends of some parameters, and their map from coordinates: a logit, a log, or none for the whole line."""

    low: Any
    high: Any

    @property
    def is_free(self) -> jax.Array:
        """Which have no end."""
        return jnp.isinf(self.low) & jnp.isinf(self.high)

    def _finite(self) -> tuple[jax.Array, jax.Array]:
        return jnp.where(jnp.isinf(self.low), 0, self.low), jnp.where(jnp.isinf(self.high), 0, self.high)

    def place(self, point: jax.Array) -> jax.Array:
        """The parameters at some coordinates."""
        low, high = self._finite()
        growth = jnp.exp(jnp.where(self.is_free, 0, jnp.where(jnp.isinf(self.low), -point, point)))
        with_a_low = jnp.where(jnp.isinf(self.high), low + growth, low + (high - low) * jax.nn.sigmoid(point))
        return jnp.where(self.is_free, point, jnp.where(jnp.isinf(self.low), high - growth, with_a_low))

    def slope(self, point: jax.Array) -> jax.Array:
        """The derivative of each parameter in its coordinate."""
        return jnp.asarray(jax.jvp(self.place, (point,), (jnp.ones_like(point),))[1])

    def locate(self, values: Number) -> jax.Array:
        """The coordinates of some parameters. One that is at or past an end is as far out as a search goes."""
        low, high = self._finite()
        above = jnp.where(jnp.isinf(self.low), 1, jnp.maximum(values - low, 0))
        below = jnp.where(jnp.isinf(self.high), 1, jnp.maximum(high - values, 0))
        return jnp.where(self.is_free, values, jnp.clip(jnp.log(above / below), -FARTHEST, FARTHEST))


class Solution(NamedTuple):
    """All that the methods say of one study."""

    status: Any
    estimate: Any
    variance: Any
    lower: Any
    upper: Any


@dataclass(frozen=True, eq=False)
class Solver:
    """A likelihood, and the measures whose methods come from it.

    Attributes:
        ranges: that of each parameter.
        measures: for each, the name of a parameter or a formula.
        guesses: values of the parameters in rows, of which the first are the most usual.
        spreads: for each parameter on the whole line, how far it may well be from its first guess.
        nodes: about how many times the likelihood goes over a study's entries.
        has_walls: whether some parameters within their ranges are impossible.
        suits_quadrature: whether posteriors may come from the quadrature that other models use.
    """

    log_likelihood: Callable[[Values], jax.Array]
    ranges: Mapping[str, Range]
    measures: Sequence[str | Formula]
    guesses: Array
    spreads: Array
    nodes: int
    has_walls: bool
    suits_quadrature: bool

    @property
    def ends(self) -> Ends:
        """Those of the ranges."""
        return Ends(*np.array([(each.low, each.high) for each in self.ranges.values()], float).T)

    @property
    def _has_an_end(self) -> Array:
        return np.asarray(np.isfinite(np.array(self.ends)).any(axis=0))

    def at(self, v: Values, parameters: jax.Array) -> Values:
        """A study with some parameters."""
        return v.replace(**dict(zip(self.ranges, parameters, strict=True)))

    def value(self, v: Values, which: Number, parameters: jax.Array) -> jax.Array:
        """One of the measures."""
        v = self.at(v, parameters)
        values = [v[each] if isinstance(each, str) else each(v) for each in self.measures]
        return jnp.stack(values)[jnp.asarray(which)]

    def starts(self, ends: Ends) -> jax.Array:
        """The coordinates from which a search may start, in rows."""
        guesses = jax.vmap(ends.locate)(jnp.asarray(self.guesses))
        shifted = guesses[0] + _SHIFTS[: len(_SHIFTS) * self.has_walls, None] * jnp.where(ends.is_free, self.spreads, 1)
        jitter = _JITTER * np.cos(np.arange(len(self.ranges))) * ~ends.is_free
        return jnp.concatenate([guesses, shifted]) + jitter

    def surface(self, v: Values, which: Number) -> Surface:
        """What is searched for one measure of a study. A formula is followed by its inverse hyperbolic sine."""
        ends = self.ends
        pivot = jnp.asarray([[each == name for name in self.ranges] for each in self.measures])[jnp.asarray(which)]

        def measure(point: jax.Array) -> jax.Array:
            formula = jnp.arcsinh(self.value(v, which, ends.place(point)))
            return jnp.where(pivot.any(), jnp.sum(pivot * point), formula)

        likelihood = hoisted(lambda point: self.log_likelihood(self.at(v, ends.place(point))), jnp.zeros(len(pivot)))
        return Surface(likelihood, measure, ends.is_free, pivot)

    def _far_probes(self, surface: Surface, maximum: Maximum) -> tuple[jax.Array, jax.Array]:
        """Points with the measure's parameter back at its first guess, and as far the other way; and some rivals.

        Each rival has that parameter back, and some other at one of its ends. No detections, for one, are explained as
        well by a chance of detection of 0 as by an occupancy of 0.
        """
        back = jnp.where(surface.pivot, self.ends.locate(self.guesses[0]), maximum.point)
        moved = np.eye(len(self.ranges), dtype=bool)[self._has_an_end] & ~surface.pivot
        rivals = jnp.concatenate([jnp.where(moved, end, back) for end in (-FARTHEST, FARTHEST)])
        return jnp.stack([back, 2 * maximum.point - back]), rivals

    def _ways_out(self, is_rival: jax.Array) -> jax.Array:
        """For each coordinate, −1 or 1 if only that end of it is as likely as the maximum, and else 0."""
        has_an_end = self._has_an_end
        at_the_low, at_the_high = 1.0 * is_rival.reshape(2, int(has_an_end.sum()))
        return jnp.zeros(len(has_an_end)).at[np.flatnonzero(has_an_end)].set(at_the_high - at_the_low)

    def _in_the_limit(self, v: Values, which: Number, point: jax.Array, ways: jax.Array) -> jax.Array:
        """A formula as some coordinates go to their ends. It is NaN if that depends on which goes first, as 0/0 does.

        Each is moved outwards alone, from two depths. If its effect does not fade, it takes the formula to infinity.
        """
        alone = np.concatenate([np.zeros((1, len(ways))), np.eye(len(ways))])
        depths = FARTHEST / 3 * np.concatenate([1 + alone, 2 + alone, np.full_like(alone[:1], 3)])
        points = jnp.where(ways == 0, point, ways * depths)
        values = jax.vmap(lambda each: self.value(v, which, self.ends.place(each)))(points)
        nearer, farther = (each[1:] - each[0] for each in jnp.split(values[:-1], 2))
        pulls = jnp.where(jnp.abs(farther) > jnp.maximum(jnp.abs(nearer) / 2, _NO_FALL), farther * jnp.inf, 0)
        return values[-1] + pulls.sum()

    def _estimate(self, v: Values, which: Number, surface: Surface, maximum: Maximum) -> tuple[jax.Array, ...]:
        """Whether the measure is settled, its estimate and its variance. An estimate may be at an end."""
        ends = self.ends
        length = jnp.minimum(_PROBE, _FARTHEST_PROBE / jnp.max(jnp.abs(maximum.move) / maximum.reach(surface)))
        near = maximum.point + length * jnp.stack([-maximum.move, maximum.move])
        far, rivals = self._far_probes(surface, maximum)
        probes = jax.vmap(surface.within_bounds)(jnp.concatenate([far, rivals]))
        every_fall = maximum.best - jax.vmap(surface.log_likelihood)(jnp.concatenate([near, probes]))
        is_as_likely, (is_back, is_onward), is_rival = jnp.split(every_fall < _NO_FALL, [2, 4])
        is_a_parameter = surface.pivot.any()
        is_flat = (length < _PROBE) | jnp.all(every_fall[:2] > _OFF_A_RIDGE) | is_as_likely.all()
        # Far enough out, the likelihood is flat to both sides.
        has_run_out = is_as_likely.all() & is_onward & ~is_back
        runs_out = (is_as_likely.sum() == 1) | has_run_out
        runs_down = jnp.where(has_run_out, jnp.sum(far[1] - far[0]) < 0, is_as_likely[0])
        is_settled = runs_out | ~is_flat | (~is_a_parameter & (maximum.error < _SETTLED))
        is_settled &= ~(runs_out & is_a_parameter & ~is_back & is_rival.any())

        points = jnp.stack([maximum.point + maximum.last_step, jnp.where(runs_down, near[0], near[1])])
        value, beyond = jax.vmap(lambda point: self.value(v, which, ends.place(point)))(points)
        end = jnp.sum(jnp.where(surface.pivot, jnp.where(runs_down, ends.low, ends.high), 0))
        beyond = jnp.where(jnp.abs(beyond) > jnp.maximum(_RUNS_AWAY * jnp.abs(value), 1), beyond * jnp.inf, beyond)
        estimate = jnp.where(runs_out, jnp.where(is_a_parameter, end, beyond), value)
        ways = self._ways_out(is_rival) * ~is_a_parameter
        in_the_limit = self._in_the_limit(v, which, points[0], ways)
        estimate = jnp.where(ways.any() & ~(jnp.isinf(estimate) & jnp.isfinite(in_the_limit)), in_the_limit, estimate)
        is_settled |= ways.all()
        slope = jnp.where(is_a_parameter, jnp.sum(surface.pivot * ends.slope(maximum.point)), jnp.hypot(1, value))
        variance = jnp.where(runs_out, 0 * estimate**2, (slope * maximum.error) ** 2)
        return is_settled & ~jnp.isnan(estimate), estimate, variance

    def _is_never_negative(self, v: Values, which: Number) -> jax.Array:
        """Whether a measure is at least 0 in many far corners of the parameters, as a ratio of risks is."""
        ends = self.ends
        corners = np.random.default_rng(0).uniform(-1, 1, (_CORNERS, len(self.ranges)))
        corners = corners * jnp.where(ends.is_free, _FAR_ON_THE_LINE, FARTHEST)
        return ~jnp.any(jax.vmap(lambda point: self.value(v, which, ends.place(point)))(corners) < 0)

    def solution(self, v: Values, which: Number, goal: Number, z: Number) -> Solution:
        """That of one study, with any limits at the normal point `z`."""
        ends = self.ends
        surface = self.surface(v, which)

        def as_a_limit(coordinate: jax.Array) -> jax.Array:
            of_the_pivot = jnp.sum(jnp.where(surface.pivot, ends.place(coordinate), 0))
            return jnp.where(surface.pivot.any(), of_the_pivot, jnp.sinh(coordinate))

        maximum, answers = search(surface, self.starts(ends), goal, z)
        is_settled, estimate, variance = self._estimate(v, which, surface, maximum)
        status = jnp.where(jnp.isnan(answers[Goal.MAXIMUM]), Status.FAILED, jnp.where(is_settled, 0, Status.UNSETTLED))
        estimate, variance = jnp.where(status == Status.SETTLED, jnp.stack([estimate, variance]), jnp.nan)
        lower, upper = jax.vmap(as_a_limit)(answers[Goal.LOWER :])
        lower = jnp.where(jnp.isneginf(lower) & self._is_never_negative(v, which), 0, lower)
        # The estimate is inside the interval, whatever rounding has done.
        lower = jnp.where(estimate < lower, estimate, lower)
        upper = jnp.where(estimate > upper, estimate, upper)
        return Solution(status * 1.0, estimate, variance, lower, upper)

    def nodes_of(self, rows: Columns) -> int:
        """About how many terms the likelihood of each of some studies has."""
        return bucket(self.nodes * max(column[0].size for column in rows.values()), _FEWEST_NODES)


def _solution(solver: Solver, row: Columns, which: jax.Array, goal: jax.Array, z: jax.Array) -> Solution:
    return solver.solution(Values(row), which, goal, z)


@dataclass(frozen=True)
class Solved:
    """A method's function, which reads something of a study's solution for one of a solver's measures."""

    solver: Solver
    which: int
    goal: Goal
    read: Callable[..., Any]

    @property
    def _column(self) -> str:
        return f"({self.goal.name} of {self.which})"

    def __call__(self, v: Values, *arguments: Number) -> Any:
        if self._column in v:
            return self.read(Solution(*v[self._column]), *arguments)
        z = normal_point(arguments[0]) if arguments else 0.0
        return self.read(self.solver.solution(v, self.which, self.goal, z), *arguments)

    def solve(self, rows: Columns, alpha: float = 1.0) -> dict[str, Array]:
        """Some rows with their solutions, and any limits at the level 1 − `alpha` (on the host)."""
        shared = (np.int64(self.which), np.int64(self.goal), np.float64(-ndtri(alpha / 2)))
        nodes = self.solver.nodes_of(rows)
        batch = max(_NODES_IN_A_BATCH // nodes, 1)
        work = batch * nodes * WORK_OF_A_SEARCH
        found = batching.side_by_side(_solution, (self.solver,), dict(rows), *shared, batch=batch, work=work)
        return {**rows, self._column: np.stack(found, axis=1)}


def solved_part(method: Method | None) -> Solved | None:
    """The function of a method that a procedure runs, if that is `Solved`."""
    function = method and (method.limits or method.estimate)
    return function if isinstance(function, Solved) else None


def solved_for(measure: Measure) -> Solved | None:
    """Any function of a measure's methods that is `Solved`, for its solver."""
    return next(filter(None, map(solved_part, measure.methods)), None)
