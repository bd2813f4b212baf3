"""Reduced-gradient descent with optax, on the plan's own objective and requirements.

A plan makes one thing least, f (its cost, or its objective), while another is held at its bound, h = 0 (the
requirements, or the money). In the logs of the variables, with u the direction in which the whole design grows:

- Adam moves the split down the reduced gradient ∇f − (∇f·u / ∇h·u)·∇h, which is that of f along the bound;
- a Newton step of −h / ∇h·u along u brings the design back onto the bound.

The gradients are central differences of the smooth surrogate. They come from one kernel call for all the designs of a
step. Differences, unlike automatic derivatives, serve whole numbers, simulations and any method that a user writes,
and they need no further kernel to be compiled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from planner.base import progress
from planner.base.values import Array, Numbers
from planner.compute import kernels
from planner.planning.evaluation import surrogate
from planner.planning.evaluation.accuracy import ROUGH, SURROGATE
from planner.planning.evaluation.evaluator import REPLICATES_FOR_ONE_IN_BOUNDS, Evaluator
from planner.planning.problem.checks import Check
from planner.planning.problem.space import BARELY, COARSE, Space
from planner.planning.search.incumbent import Incumbent
from planner.planning.search.strategy import WorkLimits

# A descent takes as many steps as its allowance of work pays for, within these limits.
_FEWEST_STEPS = 10
_MOST_STEPS = 24
# A step changes the log of a variable by up to this much, and by less where the slope is gentler than this.
_RATE = 0.7
_GENTLE_SLOPE = 0.08
# As in Rprop, a variable's pace is multiplied by the first when its gradient turns, and else by the second.
_SLOWING = 0.4
_QUICKENING = 1.25
# The Newton step at most doubles or halves the design.
_LARGEST_RESCALING = 0.7
# The half-width of the differences, and the slope at which the split has come to rest.
_SPAN = 0.06
_SPAN_IF_SIMULATED = 0.25
_AT_REST = 0.01
# A step that is this many times shorter than that half-width ends the descent.
_SHORT_STEPS_IN_A_SPAN = 6
# An exact penalty holds the requirements: f = log objective + this · max(distance, 0).
_PENALTY = 5.0
# A variable that can be 0 is measured from this share of its first value below 0, so that 0 has a log.
_BELOW_ZERO = 0.1
# A descent that ends this far from its bound has not converged.
_FAR_OFF = 0.3

# Designs -> what is to be least, and what is to be held at 0.
Surface = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class _LogScale:
    """Coordinates in which a design's variables are the logs of their distances from an origin."""

    space: Space
    origin: Array

    @classmethod
    def around(cls, space: Space, start: Array) -> "_LogScale":
        return cls(space, np.where(space.lowest > 0, 0, -np.maximum(_BELOW_ZERO * start, space.steps) - BARELY))

    def of(self, designs: Array) -> Array:
        """The coordinates of some designs."""
        return np.asarray(np.log(designs - self.origin))

    def design(self, logs: Array) -> Array:
        """The allowed designs nearest to some coordinates."""
        return self.space.snap(self.origin + np.exp(np.atleast_2d(logs)))

    def stencil(self, logs: Array, span: float) -> Array:
        """The design at a place, then for each variable the one above it, then those below it."""
        centre = self.design(logs)
        unit = np.eye(len(logs))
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


def _needs_approximation(evaluator: Evaluator, check: Check, stencil: Array) -> bool:
    """Whether an event's probability is too noisy, or leaps from 0 to 1 too fast, for its own gradient to serve."""
    statistic = check.quantity.statistic
    if statistic is None:
        return False
    if not evaluator.can_prove:
        return True
    if not statistic.is_width:
        return False
    (distances,) = surrogate.distances(evaluator, [check], stencil)
    return bool(surrogate.is_flat(evaluator, check, distances).any())


def _surface(evaluator: Evaluator, required: Sequence[Check], stencil: Array) -> Surface:
    """What the descent makes least and what it holds at 0. The stencil shows which checks need an approximation."""
    problem = evaluator.problem
    as_normal = {check for check in (*problem.objective, *required) if _needs_approximation(evaluator, check, stencil)}

    def worst(checks: Sequence[Check], designs: Array) -> Array:
        found = [evaluator.normal_approximation(check, designs) for check in checks if check in as_normal]
        found += list(surrogate.distances(evaluator, [check for check in checks if check not in as_normal], designs))
        return np.asarray(np.max([np.full(len(designs), -np.inf), *found], axis=0))

    def at(designs: Array) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            cost = np.log(problem.cost(designs))
        if not problem.objective:
            return cost, worst(required, designs)
        money = np.maximum(cost - np.log(problem.budget), worst(problem.caps, designs))
        return worst(problem.objective, designs) + _PENALTY * np.maximum(worst(required, designs), 0), money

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
    of_objective = _slopes(least, places)
    # Without a budget or a cap, only the bounds on the design hold it back.
    of_bound = _slopes(held, places) if np.isfinite(held[0]) else np.zeros(len(logs))
    along = _scaling_variables(space, logs, ends)
    slope = of_bound @ along
    gain = of_objective @ along
    pull = np.zeros(len(logs))
    excess = 0.0
    if slope:
        pull = of_bound / slope
        # The stencil's centre is rounded to an allowed design, so the second term carries the excess back to `logs`.
        excess = held[0] / slope + pull @ (logs - places[0])
    reduced = (of_objective - gain * pull) / (abs(gain) or 1.0)
    # A variable at one of its ends is not pushed past it.
    reduced[((logs <= ends[0]) & (reduced > 0)) | ((logs >= ends[1]) & (reduced < 0))] = 0
    return _Gradients(reduced, float(excess), pull, along)


def _follow(evaluator: Evaluator, start: Array, guards: Sequence[Check], allowance: float) -> Array:
    """The design at which a descent ends that heeds the user's requirements and these guards."""
    problem = evaluator.problem
    space = problem.space
    span = _SPAN if evaluator.can_prove else _SPAN_IF_SIMULATED
    required = [*(check for check in problem.requirements if check.can_be_followed), *guards]
    if not problem.objective and not required:
        return start
    coordinates = _LogScale.around(space, start)
    logs = coordinates.of(start)
    ends = coordinates.of(np.stack([space.lowest, space.highest]))
    stencil = coordinates.stencil(logs, span)
    work = evaluator.work(stencil)
    affordable = allowance / sum(work.of_bounds(check, SURROGATE).sum() for check in (*problem.objective, *required))
    steps = int(np.clip(affordable, _FEWEST_STEPS, _MOST_STEPS))
    # Work to spare goes on more replicates, which steady the gradient.
    steadier = evaluator.resampled(int(np.clip(affordable / _MOST_STEPS, 1, REPLICATES_FOR_ONE_IN_BOUNDS)))
    surface = _surface(steadier, required, stencil)
    state = kernels.launch(_first_state, (), logs, quick=True)
    last_sound = start
    excess = 0.0
    # These are the best design seen that is within its bound, and its value.
    best_design = start
    best_value = np.inf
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
        last_sound = stencil[0]
        excess = held[0]
        within = np.where(held <= 0, least, np.inf)
        if within.min() < best_value:
            best_design = stencil[within.argmin()]
            best_value = within.min()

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
    if is_astray and best_value < np.inf:
        return best_design
    return np.asarray(coordinates.design(logs)[0])


def descend(evaluator: Evaluator, start: Array, limits: WorkLimits) -> Array:
    """About the best design, from a rough one. Guards are left aside."""
    return _follow(evaluator, start, (), limits.descent)


def heeding_guards(incumbent: Incumbent, found: Array, start: Array) -> Array:
    """The design that a descent found, or if guards would stop it, that of a new one from the start that heeds them."""
    evaluator = incumbent.evaluator
    problem = evaluator.problem
    if len(found) <= 1:
        # One variable has no split that a guard could change.
        return found
    stopping = [
        check
        for check in problem.guards
        if check in problem.summed
        and (check.quantity.is_degeneracy or not evaluator.can_prove)
        and evaluator.bounds(check, found[None], ROUGH).worst().estimate[0] > 0
    ]
    if not stopping:
        return found
    moved = _follow(evaluator, start, stopping, incumbent.limits.descent)
    if np.any(moved != found):
        incumbent.guarded += 1
    return moved
