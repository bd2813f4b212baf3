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
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from planner.base import progress
from planner.base.values import Array, Numbers
from planner.compute import kernels
from planner.planning import glance, sketch
from planner.planning.effort import Effort
from planner.planning.events import ERRORS
from planner.planning.problem import Problem
from planner.planning.requirements import DEGENERATE, PRECISION, Check
from planner.planning.space import BARELY, COARSE, Space

# A descent takes as many steps as its allowance of work pays for, within these limits.
_FEWEST_STEPS, _MOST_STEPS = 10, 24
_ALLOWANCE = 2.0
# A step changes the log of a variable by up to this much, and by less where the slope is gentler than this.
_RATE, _GENTLE_SLOPE = 0.7, 0.08
# A variable's pace is multiplied by the first when its gradient turns, and else by the second.
_SLOWING, _QUICKENING = 0.4, 1.25
# The Newton step changes the log of the design's size by no more than this.
_LARGEST_RESCALING = 0.7
# The half-width of the differences, and the slope at which the split has come to rest.
_SPAN, _SPAN_IF_SIMULATED = 0.06, 0.25
_AT_REST = 0.01
# A step that is this many times shorter than that half-width ends the descent.
_SHORT_STEPS_IN_A_SPAN = 6
# A unit of distance from a requirement weighs this much against a unit of the log objective.
_PENALTY = 5.0
# A variable that can be 0 is measured from this share of its first value below 0, so that 0 has a log.
_BELOW_ZERO = 0.1
# A descent that ends this far from its bound has not converged.
_FAR_OFF = 0.3

# Designs -> what is to be least, and what is to be held at 0.
Surface = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class _Logs:
    """Coordinates in which a design's variables are the logs of their distances from an origin."""

    space: Space
    origin: Array

    @classmethod
    def around(cls, space: Space, start: Array) -> "_Logs":
        return cls(space, np.where(space.lowest > 0, 0, -np.maximum(_BELOW_ZERO * start, space.steps) - BARELY))

    def of(self, points: Array) -> Array:
        """The coordinates of some designs."""
        return np.asarray(np.log(points - self.origin))

    def design(self, logs: Array) -> Array:
        """The allowed designs nearest to some coordinates."""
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
    above, below = np.split(logs[1:], 2)
    has_value = np.isfinite(values[1:])
    places = np.where(has_value, np.concatenate([np.diag(above), np.diag(below)]), np.tile(logs[0], 2))
    values = np.where(has_value, values[1:], values[0])
    run = places[:size] - places[size:]
    return np.asarray((values[:size] - values[size:]) / np.where(run > 0, run, np.inf))


@cache
def _optimisers() -> tuple[Any, Any]:
    """Those of the split and of the scale. optax is imported late, as a plan for one size does without it."""
    import optax

    def pace(
        updates: Numbers, state: tuple[Numbers, Numbers], params: Any = None
    ) -> tuple[Numbers, tuple[Numbers, Numbers]]:
        """Each variable slows down when its gradient turns, and speeds up again while it does not."""
        share, previous = state
        share = jnp.minimum(share * jnp.where(updates * previous < 0, _SLOWING, _QUICKENING), 1)
        return share * updates, (share, updates)

    paced = optax.GradientTransformation(lambda logs: (jnp.ones_like(logs), jnp.zeros_like(logs)), pace)
    splitting = optax.chain(optax.scale_by_adam(b1=0.0, b2=0.5, eps=_GENTLE_SLOPE), paced, optax.scale(-_RATE))
    rescaling = optax.chain(optax.clip(_LARGEST_RESCALING), optax.sgd(1.0))
    return splitting, rescaling


def _first_state(logs: Numbers) -> Any:
    splitting, rescaling = _optimisers()
    return splitting.init(logs), rescaling.init(logs[0])


def _step(logs: Numbers, state: Any, ends: Numbers, found: "_Gradients") -> Any:
    """The next place, and the optimisers' next state."""
    import optax

    splitting, rescaling = _optimisers()
    move, split_state = splitting.update(found.reduced, state[0])
    moved = jnp.clip(optax.apply_updates(logs, move), ends[0], ends[1])
    growth, scale_state = rescaling.update(found.excess + found.pull @ (moved - logs), state[1])
    return jnp.clip(optax.apply_updates(moved, growth * found.along), ends[0], ends[1]), (split_state, scale_state)


def _needs_quantile(problem: Problem, check: Check, stencil: Array) -> bool:
    """Whether an event's probability is too noisy, or leaps from 0 to 1 too fast, for its own gradient to serve."""
    if check.requirement.probability is None or check.is_cap:
        return False
    claim = check.requirement.claim
    if check.requirement.name in ERRORS or (claim and claim.follows_truth):
        # These bound no single quantity.
        return False
    if problem.simulation:
        return True
    is_width = check.requirement.name in PRECISION
    return is_width and bool(sketch.is_flat(problem, check, sketch.distances(problem, [check], stencil)[0]).any())


def _surface(problem: Problem, required: Sequence[Check], stencil: Array) -> Surface:
    """What the descent makes least and what it holds at 0. The stencil shows which checks need a quantile."""
    aims = problem.objective
    by_quantile = {check for check in (*aims, *required) if _needs_quantile(problem, check, stencil)}

    def worst(checks: Sequence[Check], points: Array) -> Array:
        found = [sketch.quantile_distances(problem, check, points) for check in checks if check in by_quantile]
        found += list(sketch.distances(problem, [check for check in checks if check not in by_quantile], points))
        return np.asarray(np.max([np.full(len(points), -np.inf), *found], axis=0))

    def at(points: Array) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            cost = np.log(problem.cost(points))
        if not aims:
            return cost, worst(required, points)
        money = np.maximum(cost - np.log(problem.budget), worst(problem.caps, points))
        return worst(aims, points) + _PENALTY * np.maximum(worst(required, points), 0), money

    return at


class _Gradients(NamedTuple):
    """What one step needs to know.

    Attributes:
        reduced: the gradient of what is to be least along the bound, for a unit of growth in the whole design.
        excess: by how much the whole design must shrink, in its log, to be on the bound.
        pull: how much that changes for a unit move in each variable.
        along: 1 for each variable that takes part in growing and shrinking, and else 0.
    """

    reduced: Array
    excess: float
    pull: Array
    along: Array


def _scaling_variables(space: Space, logs: Array, ends: Array) -> Array:
    """1 for each variable that grows and shrinks the design. Those with fine steps and room to move are preferred."""
    inside = space.growing & (logs > ends[0]) & (logs < ends[1])
    fine = inside & (np.exp(logs) >= COARSE * space.steps)
    for chosen in (fine, inside, space.growing):
        if chosen.any():
            return np.asarray(chosen, float)
    return np.ones(len(logs))


def _gradients(space: Space, logs: Array, ends: Array, places: Array, least: Array, held: Array) -> _Gradients:
    """The gradients at `logs`, from the surface's two values at the `places` of a stencil."""
    falling = _slopes(least, places)
    # Without a budget or a cap, only the bounds on the design hold it back.
    pulling = _slopes(held, places) if np.isfinite(held[0]) else np.zeros(len(logs))
    along = _scaling_variables(space, logs, ends)
    slope, gain = pulling @ along, falling @ along
    pull = pulling / slope if slope else np.zeros(len(logs))
    # The stencil's centre is rounded to an allowed design, so the second term carries the excess back to `logs`.
    excess = held[0] / slope + pull @ (logs - places[0]) if slope else 0.0
    reduced = (falling - gain * pull) / (abs(gain) or 1.0)
    # A variable at one of its ends is not pushed past it.
    reduced[((logs <= ends[0]) & (reduced > 0)) | ((logs >= ends[1]) & (reduced < 0))] = 0
    return _Gradients(reduced, float(excess), pull, along)


def _spend_allowance(problem: Problem, required: Sequence[Check], stencil: Array) -> tuple[Problem, int]:
    """The problem with as many replicates as the allowance pays for, and how many steps it pays for."""
    effort = Effort(problem, stencil)
    work = sum(effort.of_look(check, glance.SKETCH).sum() for check in (*problem.objective, *required))
    steps = int(np.clip(_ALLOWANCE / work, _FEWEST_STEPS, _MOST_STEPS))
    if problem.simulation:
        # Work to spare goes on more replicates, which steady the gradient.
        more = int(np.clip(_ALLOWANCE / work / _MOST_STEPS, 1, glance.REPLICATES_FOR_ONE_SKETCHED))
        simulation = replace(problem.simulation, replicates=more * problem.simulation.replicates)
        problem = replace(problem, simulation=simulation)
    return problem, steps


def _follow(problem: Problem, start: Array, guards: Sequence[Check]) -> Array:
    """The design at which a descent ends that heeds the user's requirements and these guards."""
    space = problem.space
    span = _SPAN_IF_SIMULATED if problem.simulated else _SPAN
    required = [*(check for check in problem.wishes if sketch.is_steady(check)), *guards]
    if not problem.objective and not required:
        return start
    coordinates = _Logs.around(space, start)
    logs, ends = coordinates.of(start), coordinates.of(np.stack([space.lowest, space.highest]))
    stencil = coordinates.stencil(logs, span)
    problem, steps = _spend_allowance(problem, required, stencil)
    surface = _surface(problem, required, stencil)
    state, last_sound, excess = kernels.launch(_first_state, (), logs, quick=True), start, 0.0
    # These are the best design seen that is within its bound, and its value.
    best_design, best_value = start, np.inf
    for _ in progress.steps(range(steps)):
        stencil = coordinates.stencil(logs, span)
        least, held = surface(stencil)
        if not np.isfinite(least[0]) or np.isposinf(held[0]):
            # The last step went where there is no result, as with one cluster. The way down ends before it.
            shrunk = stencil[0] < last_sound
            if not shrunk.any():
                return last_sound
            logs = coordinates.of(last_sound)
            coarse = shrunk & (last_sound < COARSE * space.steps)
            ends[0] = np.where(coarse if coarse.any() else shrunk, logs, ends[0])
            continue
        last_sound, excess = stencil[0], held[0]
        within = np.where(held <= 0, least, np.inf)
        if within.min() < best_value:
            best_design, best_value = stencil[within.argmin()], within.min()

        found = _gradients(space, logs, ends, coordinates.of(stencil), least, held)
        is_settled = np.abs(found.reduced).max() < _AT_REST
        if is_settled:
            found = found._replace(reduced=np.zeros_like(found.reduced))
        before = logs
        moved, state = kernels.launch(_step, (), logs, state, ends, found, quick=True)
        logs = kernels.fetch(moved)
        has_stalled = np.abs(logs - before).max() < span / _SHORT_STEPS_IN_A_SPAN
        if has_stalled or (is_settled and abs(found.excess) < span):
            break
    # A guard need not ease as a design grows, and can lead the steps astray. The best sound design seen then stands.
    is_astray = bool(guards) or excess > _FAR_OFF
    return np.asarray(best_design if is_astray and best_value < np.inf else coordinates.design(logs)[0])


def descend(problem: Problem, start: Array) -> Array:
    """About the best design, from a rough one. Guards are left aside."""
    return _follow(problem, start, ())


def heed_guards(problem: Problem, found: Array, start: Array) -> Array:
    """The design that a descent found, or if guards would stop it, that of a new one from the start that heeds them."""
    if len(found) <= 1:
        # One variable has no split that a guard could change.
        return found
    guards = [c for c in problem.guards if c.requirement.name in DEGENERATE or problem.simulated]
    guards = [c for c in guards if c.is_summed and not c.aside]
    stopping = [c for c in guards if glance.gaps(problem, c, found[None], glance.ROUGH_GUARD).worst().guess[0] > 0]
    return _follow(problem, start, stopping) if stopping else found
