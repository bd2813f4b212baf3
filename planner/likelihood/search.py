"""A study's maximum likelihood, and then its two profile limits, all in one loop.

    maximum ──► lower limit ──► upper limit

Each turn expands the likelihood at one point and takes one of the `steps`, which is cut back unless it raises a merit
function with an exact penalty. The goal and the measure are data, so one kernel serves every method of a model.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from planner.base.values import Number
from planner.likelihood.steps import TINY, Local, Pace, Parabola, directions_at, distance_to_level, parabola_at
from planner.numerics.ascent import with_derivatives

T = TypeVar("T")
Function = Callable[[jax.Array], jax.Array]

# A log or a logit moves by at most the first of these in a step, and stays within the second of 0.
_LONGEST_STEP = 3.0
FARTHEST = 30.0
# A parameter on the whole line moves by so many of its standard errors at the start, or so many times its way so far.
_LONGEST_IN_ERRORS = 1e4
_GROWTH = 10.0
# One that has gone so many of those standard errors is at infinity.
_INFINITE_IN_ERRORS = 1e10
# These are in the unit of the log likelihood: what is left to gain at a maximum and along the profile, and how near a
# point must be to the one sought for the parabola to give the rest.
_AT_THE_MAXIMUM = 1e-9
_ON_THE_PROFILE = 1e-7
_NEAR = 1e-4
_ROUNDING = 1e-13
# A quadrature's nodes move with the parameters, so its values and its slopes can disagree by this much.
_DISAGREEMENT = 1e-3
# A measure that moves by less than this has come to the end of its range.
_AT_REST = 1e-11
# A log or a logit that is this far out may have too little slope to be drawn back.
_STRANDED = 6.0
# A step that fails is cut to this share, and a stage is given up after so many steps or at so small a share.
_CUT = 0.25
_MOST_STEPS = 100
_SHORTEST_SHARE = 1e-10
# A limit is taken to be unbounded once the likelihood could not be computed at so many points beyond it.
_MOST_UNKNOWN = 6


class Goal(IntEnum):
    """What is sought, and the stages of the search for it."""

    MAXIMUM = 0
    LOWER = 1
    UPPER = 2
    DONE = 3


class Surface(NamedTuple):
    """What is searched.

    Attributes:
        log_likelihood: a function of the coordinates. It is −∞ where they are impossible, and NaN where it is unknown.
        measure: likewise, on a scale without ends.
        is_free: for each coordinate, whether it is the parameter itself, and not its log or logit.
        pivot: which coordinate is the measure, if any is.
    """

    log_likelihood: Function
    measure: Function
    is_free: jax.Array
    pivot: jax.Array

    def within_bounds(self, point: jax.Array) -> jax.Array:
        """The nearest point at which no log or logit has lost its digits."""
        return jnp.where(self.is_free, point, jnp.clip(point, -FARTHEST, FARTHEST))


class Maximum(NamedTuple):
    """The likeliest point.

    Attributes:
        last_step: one more of Newton's, which is too small for the likelihood to judge, and doubles the digits.
        error, move: the measure's standard error, and the move that raises it by as much.
        rows: directions of one standard error each, which do not interact.
        units: the standard error of each coordinate at the start, with the others held.
    """

    point: jax.Array
    best: jax.Array
    measure: jax.Array
    last_step: jax.Array
    error: jax.Array
    move: jax.Array
    rows: jax.Array
    units: jax.Array

    def reach(self, surface: Surface) -> jax.Array:
        """How far each coordinate may go from it in one step."""
        return jnp.where(surface.is_free, _LONGEST_IN_ERRORS * self.units, _LONGEST_STEP)


class _Trial(NamedTuple):
    """A step from the last point that was accepted, and what it must improve on.

    Attributes:
        weight: that of the measure in the merit function.
        slack: by how much the merit may fall all the same.
        moved: how far the measure went in the step before.
        unknown: at how many points of this stage the likelihood was NaN.
        is_walled: whether the last point to be refused was impossible.
        doubted: a limit that stands unless this step, which brings stranded parameters back, is accepted. Else NaN.
        may_doubt: whether that has not been tried yet in this stage.
    """

    base: jax.Array
    likelihood: jax.Array
    measure: jax.Array
    step: jax.Array
    weight: jax.Array
    slack: jax.Array
    pace: Pace
    moved: jax.Array
    share: jax.Array
    steps: jax.Array
    unknown: jax.Array
    is_walled: jax.Array
    doubted: jax.Array
    may_doubt: jax.Array


class _State(NamedTuple):
    stage: jax.Array
    trial: _Trial
    maximum: Maximum
    answers: jax.Array


def _either(condition: jax.Array, first: T, second: T) -> T:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), first, second)  # type: ignore[no-any-return]


def _side(stage: jax.Array) -> jax.Array:
    return jnp.where(stage == Goal.LOWER, -1.0, 1.0)


def _first_trial(point: jax.Array, likelihood: Any, measure: Any, step: jax.Array, weight: Any) -> _Trial:
    zero = jnp.zeros(())
    return _Trial(
        base=point,
        likelihood=likelihood + zero,
        measure=measure + zero,
        step=step,
        weight=weight + zero,
        slack=zero,
        pace=Pace(jnp.zeros_like(point), jnp.ones_like(point)),
        moved=zero,
        share=zero + 1,
        steps=zero,
        unknown=zero,
        is_walled=jnp.asarray(False),
        doubted=zero + jnp.nan,
        may_doubt=jnp.asarray(True),
    )


class _Search:
    """The turns of the loop. A limit is where the root of the likelihood-ratio statistic is `z`."""

    def __init__(self, surface: Surface, goal: Number, z: Number, start: jax.Array) -> None:
        self._surface = surface
        self._goal = goal
        self._z = jnp.asarray(z)
        self._start = start
        self._likelihood = with_derivatives(surface.log_likelihood)
        self._measure = with_derivatives(surface.measure)

    def _level(self, maximum: Maximum) -> jax.Array:
        return maximum.best - self._z**2 / 2

    def _is_better(self, state: _State, local: Local) -> jax.Array:
        """Whether a point raises the merit function of its stage."""
        stage, trial, maximum, _ = state

        def merit(likelihood: jax.Array, measure: jax.Array) -> jax.Array:
            of_a_limit = jnp.minimum(likelihood - self._level(maximum), 0) + trial.weight * (measure - trial.measure)
            return jnp.where(stage == Goal.MAXIMUM, likelihood, of_a_limit)

        slack = trial.slack + _ROUNDING * (1 + jnp.abs(trial.likelihood))
        return merit(local.likelihood[0], local.measure[0]) >= merit(trial.likelihood, trial.measure) - slack

    def _onward(self, state: _State, local: Local, parabola: Parabola) -> tuple[_Trial, jax.Array, jax.Array]:
        """The next trial from a point that is accepted, whether its stage is over, and if so its answer."""
        stage, trial, maximum, _ = state
        likelihood = local.likelihood[0]
        measure = local.measure[0]
        level = self._level(maximum)
        is_a_limit = stage != Goal.MAXIMUM
        sign = _side(stage)
        wanted = jnp.where(is_a_limit, distance_to_level(parabola, level, sign), 0)
        distance = jnp.clip(wanted, -parabola.longest, parabola.longest)
        onward = trial._replace(
            base=local.point,
            likelihood=likelihood,
            measure=measure,
            step=parabola.move + distance * parabola.direction,
            weight=sign * jnp.abs(parabola.slope - jnp.maximum(parabola.bend, 0) * distance) / 2,
            slack=jnp.where(parabola.promise < _DISAGREEMENT, parabola.promise, 0),
            pace=parabola.pace,
            moved=jnp.abs(measure - trial.measure),
            share=jnp.minimum(trial.share / _CUT**0.5, 1),
        )

        noise = _ROUNDING * jnp.abs(likelihood)
        is_level = parabola.promise < noise + jnp.where(is_a_limit, _ON_THE_PROFILE, _AT_THE_MAXIMUM)
        left = jnp.abs(wanted) * (jnp.abs(parabola.slope) + jnp.sqrt(jnp.abs(parabola.bend)))
        is_near = (wanted == distance) & (jnp.maximum(left, jnp.abs(parabola.height - level)) < _NEAR + noise)

        is_inside = is_a_limit & (likelihood > level)
        is_free = jnp.any(self._surface.is_free & self._surface.pivot)
        gone = jnp.sum(self._surface.pivot * jnp.abs(local.point - maximum.point) / maximum.units)
        is_open = is_inside & jnp.where(is_free, gone > _INFINITE_IN_ERRORS, sign * measure > FARTHEST - 1)
        is_at_rest = is_inside & (onward.moved < jnp.minimum(trial.moved, _AT_REST)) & ~jnp.any(self._surface.pivot)
        at_rest = jnp.where(jnp.abs(measure) < _AT_REST, 0, measure)
        limit = jnp.where(is_open, sign * jnp.inf, jnp.where(is_at_rest, at_rest, measure + wanted))
        is_over = (is_level & (is_near | ~is_a_limit)) | is_open | is_at_rest
        return onward, is_over, jnp.where(is_a_limit, limit, likelihood)

    def _doubting(
        self, state: _State, is_accepted: jax.Array, is_over: jax.Array, answer: jax.Array
    ) -> tuple[_Trial, jax.Array, jax.Array]:
        """Before a limit stands, try it once with any stranded parameter back at its start.

        Where nothing was counted, say, the chance of detection may have drifted to 1, though less would fit better.
        """
        trial = state.trial
        stands = ~jnp.isnan(trial.doubted) & ~is_accepted
        is_stranded = (jnp.abs(trial.base) > _STRANDED) & ~(self._surface.is_free | self._surface.pivot)
        doubts = is_over & trial.may_doubt & (state.stage != Goal.MAXIMUM) & is_stranded.any() & jnp.isfinite(answer)
        back = _first_trial(trial.base, trial.likelihood, trial.measure, is_stranded * (self._start - trial.base), 0.0)
        back = back._replace(weight=trial.weight, doubted=answer, may_doubt=jnp.asarray(False))
        onward = _either(doubts, back, trial._replace(doubted=jnp.full((), jnp.nan)))
        return onward, (is_over & ~doubts) | stands, jnp.where(stands, trial.doubted, answer)

    def _given_up(self, state: _State) -> tuple[jax.Array, jax.Array]:
        """Whether a stage gets no further, and what can be said all the same."""
        stage, trial, maximum, _ = state
        is_inside = (stage != Goal.MAXIMUM) & (trial.likelihood > self._level(maximum))
        is_stuck = (trial.steps >= _MOST_STEPS) | (trial.share < _SHORTEST_SHARE)
        is_stuck |= (is_inside & (trial.unknown >= _MOST_UNKNOWN)) | jnp.isnan(trial.likelihood)
        unbounded = jnp.where(is_inside, _side(stage) * jnp.inf, jnp.nan)
        at_a_wall = jnp.where(stage == Goal.MAXIMUM, trial.likelihood, jnp.where(is_inside, trial.measure, jnp.nan))
        # With one parameter, the edge of what is possible is the answer. With more, a better point may lie along it.
        return is_stuck, jnp.where(trial.is_walled, at_a_wall if len(self._start) == 1 else jnp.nan, unbounded)

    def _begun(self, stage: jax.Array, maximum: Maximum) -> _Trial:
        """The first trial of a limit, which is where Wald's method would put it."""
        longest = 1 / jnp.max(jnp.abs(maximum.move) / maximum.reach(self._surface))
        errors = _side(stage) * jnp.minimum(self._z, longest)
        weight = errors / 2 / jnp.maximum(maximum.error, TINY)
        return _first_trial(maximum.point, maximum.best, maximum.measure, errors * maximum.move, weight)

    def turn(self, state: _State) -> _State:
        """Try one point."""
        stage, trial, maximum, answers = state
        point = self._surface.within_bounds(trial.base + trial.share * trial.step)
        local = Local(point, self._likelihood(point), self._measure(point))
        likelihood, _, hessian = local.likelihood
        is_free = stage == Goal.MAXIMUM
        at_first = jnp.maximum(jnp.abs(jnp.diagonal(hessian)), TINY) ** -0.5
        units = jnp.where(is_free & (trial.steps == 0), at_first, maximum.units)
        reach = maximum._replace(units=units).reach(self._surface)
        reach = jnp.maximum(reach, self._surface.is_free * _GROWTH * jnp.abs(point - self._start))
        directions = directions_at(local, is_free)
        onward, is_over, answer = self._onward(state, local, parabola_at(local, directions, is_free, reach, trial.pace))
        is_accepted = self._is_better(state, local) & jnp.isfinite(likelihood + onward.step.sum())
        refused = trial._replace(
            share=_CUT * trial.share,
            pace=Pace(0 * trial.pace.lengths, jnp.ones_like(point)),
            unknown=trial.unknown + jnp.isnan(likelihood),
            is_walled=jnp.isneginf(likelihood),
            # If even the start is refused, there is nothing to go back to.
            likelihood=jnp.where(jnp.isneginf(trial.likelihood), jnp.nan, trial.likelihood),
        )
        trial = _either(is_accepted, onward, refused)._replace(steps=trial.steps + 1)
        rows = directions.rows / jnp.sqrt(directions.firmness)[:, None]
        error, move = directions.standard_move(local.measure[1])
        # At the edge of what is possible, the next step would be a long one across it.
        here = Maximum(point, likelihood, local.measure[0], is_over * onward.step, error, move, rows, units)
        maximum = _either(is_free & is_accepted, here, maximum)

        is_over &= is_accepted
        trial, is_over, answer = self._doubting(_State(stage, trial, maximum, answers), is_accepted, is_over, answer)
        is_stuck, otherwise = self._given_up(_State(stage, trial, maximum, answers))
        answer = jnp.where(is_over, answer, otherwise)
        is_over |= is_stuck
        answers = jnp.where(is_over & (jnp.arange(Goal.DONE) == stage), answer, answers)
        has_more = is_free & (self._goal != Goal.MAXIMUM) & ~jnp.isnan(answer)
        following = jnp.where(has_more, self._goal, jnp.where(stage == Goal.LOWER, Goal.UPPER, Goal.DONE))
        trial = _either(is_over, self._begun(following, maximum), trial)
        return _State(jnp.where(is_over, following, stage), trial, maximum, answers)


def search(surface: Surface, starts: jax.Array, goal: Number, z: Number) -> tuple[Maximum, jax.Array]:
    """The maximum that is reached from the likeliest of some starts, and each stage's answer, or NaN if it has none.

    Those answers are the greatest log likelihood and, with the goal `LOWER`, the two limits at which the root of the
    likelihood-ratio statistic is `z`.
    """
    start = starts[jnp.argmax(jnp.nan_to_num(jax.vmap(surface.log_likelihood)(starts), nan=-jnp.inf))]
    zero = jnp.zeros(())
    nowhere = Maximum(
        start, zero + jnp.nan, zero, 0 * start, zero, 0 * start, jnp.eye(len(start)), jnp.ones_like(start)
    )
    trial = _first_trial(start, -jnp.inf, 0.0, 0 * start, 0.0)
    state = _State(jnp.zeros((), int), trial, nowhere, jnp.full(Goal.DONE, jnp.nan))
    turn = jax.jit(_Search(surface, goal, z, start).turn)
    state = jax.lax.while_loop(lambda state: state.stage != Goal.DONE, turn, state)
    return state.maximum, state.answers
