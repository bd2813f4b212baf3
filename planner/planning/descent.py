"""Descent with optax on the plan's own objective and requirements.

A plan makes one thing least (its cost, or its objective) while another is held at its bound (the requirements, or the
money). In the logs of the variables, each step has two parts:

- Adam moves the split, down the gradient of the first thing along the level set of the second;
- a Newton step grows or shrinks the whole design, back onto that bound.

The gradients are central differences of the sketch, which is the sum over outcomes with its steps smoothed. They come
from one kernel call for all the designs of a step. Differences, unlike automatic derivatives, serve whole numbers,
simulations and any method that a user writes, and they need no further kernel to be compiled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner import runtime
from planner.numerics.batching import Array
from planner.planning import glance, sketch
from planner.planning.effort import Effort
from planner.planning.problem import Problem
from planner.planning.requirements import DEGENERATE, PRECISION, Check, Requirement
from planner.planning.space import Space
from planner.values import Number

_FEWEST_STEPS, _MOST_STEPS = 5, 24
_ALLOWANCE = 2.0
# The first step may change a variable by a factor of e^0.5, and all together by e^3.
_FIRST_RATE, _DECAY = 0.5, 0.85
_LARGEST_RESCALING = 0.7
# The half-width of the differences, and the slope at which the split has come to rest. Noise needs more of each.
_SPAN, _SPAN_IF_SIMULATED = 0.06, 0.25
_AT_REST, _AT_REST_IF_SIMULATED = 0.005, 0.025
# A unit of distance from a requirement weighs this much against a unit of the log objective.
_PENALTY = 5.0
# A variable that can be 0 is measured from this share of its first value below 0, so that 0 has a log.
_BELOW_ZERO = 0.1

# Designs -> what is to be least, and what is to be held at 0.
Surface = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class _Logs:
    """Coordinates in which a design's variables are the logs of their distances from an origin."""

    space: Space
    origin: Array

    @classmethod
    def around(cls, space: Space, start: Array) -> "_Logs":
        return cls(space, np.where(space.lowest > 0, 0, -np.maximum(_BELOW_ZERO * start, space.steps) - 1e-30))

    def of(self, points: Array) -> Array:
        return np.asarray(np.log(points - self.origin))

    def design(self, logs: Array) -> Array:
        return self.space.snap(self.origin + np.exp(np.atleast_2d(logs)))

    def stencil(self, logs: Array, span: float) -> Array:
        """The design at a place, then for each variable the one above it, then those below it."""
        centre, unit = self.design(logs), np.eye(len(logs))
        above = np.maximum(self.design(self.of(centre) + span * unit), centre + unit * self.space.steps)
        below = np.minimum(self.design(self.of(centre) - span * unit), centre - unit * self.space.steps)
        return self.space.snap(np.concatenate([centre, above, below]))


def _slopes(values: Array, logs: Array) -> Array:
    """The gradient from a stencil. Where one side has no value, the centre stands in for it."""
    size = logs.shape[1]
    places = np.where(
        np.isfinite(values[1:]), np.concatenate([np.diag(x) for x in np.split(logs[1:], 2)]), np.tile(logs[0], 2)
    )
    values = np.where(np.isfinite(values[1:]), values[1:], values[0])
    run = places[:size] - places[size:]
    return np.asarray((values[:size] - values[size:]) / np.where(run > 0, run, np.inf))


@cache
def _optimiser() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The optimiser's first state, and its step. optax is imported late, as a plan for one size does without it."""
    import optax

    splitting = optax.adam(optax.exponential_decay(_FIRST_RATE, 1, _DECAY), b1=0.3, b2=0.9, eps=_AT_REST)
    rescaling = optax.chain(optax.clip(_LARGEST_RESCALING), optax.sgd(1.0))

    def start(logs: Number) -> Any:
        return splitting.init(logs), rescaling.init(logs[0])

    def step(
        logs: Number, state: Any, ends: Number, reduced: Number, excess: Number, pull: Number, along: Number
    ) -> Any:
        move, split_state = splitting.update(reduced, state[0])
        moved = jnp.clip(optax.apply_updates(logs, move), ends[0], ends[1])
        growth, scale_state = rescaling.update(excess + pull @ (moved - logs), state[1])
        return jnp.clip(optax.apply_updates(moved, growth * along), ends[0], ends[1]), (split_state, scale_state)

    return jax.jit(start), jax.jit(step)


def _mean_width_for(problem: Problem, check: Check, start: Array) -> Check:
    """A bound on the mean width that the start just meets."""
    mean = Check(Requirement(check.requirement.name), check.procedure)
    value = glance.gaps(replace(problem, scale=None), mean, start[None], glance.SKETCH).worst().guess[0]
    return replace(mean, requirement=replace(mean.requirement, bound=float(value))) if 0 < value < np.inf else check


def _with_slopes(problem: Problem, checks: Sequence[Check], stencil: Array) -> list[Check]:
    """The checks, with the mean width in place of a width's probability where that leaps from 0 to 1 too fast."""
    followed = []
    for check in checks:
        if check.requirement.name in PRECISION and check.requirement.probability is not None:
            (distances,) = sketch.distances(problem, [check], stencil)
            if sketch.is_flat(problem, check, distances).any():
                check = _mean_width_for(problem, check, stencil[0])
        followed.append(check)
    return followed


def _surface(problem: Problem, aims: Sequence[Check], required: Sequence[Check]) -> Surface:
    def worst(checks: Sequence[Check], points: Array) -> Array:
        return np.asarray(sketch.distances(problem, checks, points).max(axis=0, initial=-np.inf))

    def at(points: Array) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            cost = np.log(problem.cost(points))
        if not aims:
            return cost, worst(required, points)
        money = np.maximum(cost - np.log(problem.budget), worst(problem.caps, points))
        return worst(aims, points) + _PENALTY * np.maximum(worst(required, points), 0), money

    return at


def _follow(problem: Problem, start: Array, guards: Sequence[Check]) -> Array:
    space, simulated = problem.space, problem.simulated
    span, at_rest = (_SPAN_IF_SIMULATED, _AT_REST_IF_SIMULATED) if simulated else (_SPAN, _AT_REST)
    chart = _Logs.around(space, start)
    logs, ends = chart.of(start), chart.of(np.stack([space.lowest, space.highest]))
    stencil, wishes = chart.stencil(logs, span), [check for check in problem.wishes if sketch.is_steady(check)]
    aims, required = (
        _with_slopes(problem, problem.objective, stencil),
        [*_with_slopes(problem, wishes, stencil), *guards],
    )
    if not aims and not required:
        return start
    surface, effort = _surface(problem, aims, required), Effort(problem, stencil)
    work = sum(effort.of_look(check, glance.SKETCH).sum() for check in (*aims, *required))
    steps = int(np.clip(_ALLOWANCE / work, _FEWEST_STEPS, _MOST_STEPS))
    first_state, step = _optimiser()
    state, last_sound = first_state(logs), start
    for count in range(steps):
        runtime.report("", count / steps)
        stencil = chart.stencil(logs, span)
        (least, held), places = surface(stencil), chart.of(stencil)
        if not np.isfinite(least[0]) or np.isposinf(held[0]):
            return last_sound
        last_sound, falling = stencil[0], _slopes(least, places)
        # Without a budget or a cap, only the bounds on the design hold it back.
        pulling = _slopes(held, places) if np.isfinite(held[0]) else np.zeros(len(logs))
        # A variable at an end of its range takes no part in rescaling, unless all are at one.
        inside = space.growing & (logs > ends[0]) & (logs < ends[1])
        along = (inside if inside.any() else space.growing | (len(logs) == 1)) * 1.0
        slope, gain = pulling @ along, abs(falling @ along) or 1.0
        pull = pulling / slope if slope else pulling * 0
        excess = (held[0] + pulling @ (logs - places[0])) / slope if slope else 0.0
        reduced = (falling - (falling @ along) * pull) / gain
        reduced[((logs <= ends[0]) & (reduced > 0)) | ((logs >= ends[1]) & (reduced < 0))] = 0
        settled = np.abs(reduced).max() < at_rest
        before, (logs, state) = logs, step(logs, state, ends, reduced * (not settled), excess, pull, along)
        logs = np.asarray(logs)
        if np.abs(logs - before).max() < (2 if settled else 1) * at_rest or (settled and abs(excess) < span):
            break
    return np.asarray(chart.design(logs)[0])


def descend(problem: Problem, start: Array) -> Array:
    """About the best design, from a rough one. Guards are left aside."""
    return _follow(problem, start, ())


def heed_guards(problem: Problem, found: Array) -> Array:
    """The design that a descent found, or if guards would stop it, the end of a descent that takes those in too."""
    guards = [c for c in problem.guards if c.requirement.name in DEGENERATE or problem.simulated]
    guards = [c for c in guards if c.is_summed and not c.aside and len(found) > 1]
    stopping = [c for c in guards if glance.gaps(problem, c, found[None], glance.ROUGH_GUARD).worst().guess[0] > 0]
    return _follow(problem, found, stopping) if stopping else found
