"""Logistic regression by Newton's method, as pure functions that can be batched over studies and differentiated.

Under separation the likelihood has no maximum, and the steps never shrink. But they come to point in a direction that
only makes some outcomes which did not occur ever less likely, and that proves the separation. In the limit those
outcomes are impossible, so they are taken out and the rest is fitted. Any coefficient that the rest can tell from the
others then has its maximum-likelihood estimate.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from planner.numerics import compiled

from .rows import Likelihood

_MOST_STEPS = 100
_MOST_PENALISED_STEPS = 300
# A fit has converged when its next step would move no log odds by this much.
_LEAST_MOVE = 1e-8
# Far from the maximum a Newton step can be huge. One that fails is tried again moving no log odds by more than this.
_LONGEST_RETRY = 4.0
# Under separation, each step lowers the log odds of an outcome that is on its way out by about 1 or more.
_RECEDING = 0.1
# A column is as good as a combination of the others when they leave it less than this share of its information.
_LEAST_PIVOT = 1e-11
# A column takes part in such a combination when its standardised coefficient there is above this.
_LEAST_TIE = 1e-6
# A log likelihood that falls by less than this share of itself has only been rounded differently.
_ROUNDING = 1e-12


def _swept(information: jax.Array, wanted: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The sweep operator on some columns, from the last, and each pivot.

    That is 0 for a column that was passed over.
    """
    places = jnp.arange(len(information))

    def sweep(turn: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        table, pivots = state
        k = len(information) - 1 - turn
        pivot = table[k, k]
        own = places == k
        is_used = wanted[k] & (pivot > _LEAST_PIVOT * information[k, k])
        column = jnp.where(own, -1, table[k])
        swept = jnp.where(own | own[:, None], 0, table) - jnp.outer(column, column / pivot)
        return jnp.where(is_used, swept, table), jnp.where(own & is_used, pivot, pivots)

    found: tuple[jax.Array, jax.Array] = jax.lax.fori_loop(0, len(places), sweep, (information, 0.0 * places))
    return found


@compiled
def inverse(information: jax.Array, free: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The inverse among the free columns, and the log of their determinant. They are NaN if it is as good as 0."""
    table, pivots = _swept(information, free)
    size = jnp.sum(jnp.where(free, jnp.log(jnp.where(pivots > 0, pivots, jnp.nan)), 0))
    return jnp.where(free & free[:, None], -table, 0) + 0 * size, size


class Columns(NamedTuple):
    """What some rows can tell apart, whatever their outcomes.

    Attributes:
        free: a largest set of columns of which none follows from the others.
        ties: whether a free column, by row, is among those from which one that is not free follows.
    """

    free: jax.Array
    ties: jax.Array

    @property
    def identified(self) -> jax.Array:
        """The columns whose coefficients the rows can tell from all the others."""
        return self.free & ~self.ties.any(axis=1)


@compiled
def columns_of(rows: Likelihood) -> Columns:
    """The columns of some rows."""
    information = rows.information(jnp.zeros(rows.design.shape[-1]))
    table, pivots = _swept(information, jnp.ones(len(information), bool))
    free = pivots > 0
    spread = jnp.sqrt(jnp.diag(information))
    return Columns(free, free[:, None] & ~free & (jnp.abs(table) * spread[:, None] > _LEAST_TIE * spread))


class Ascent(NamedTuple):
    """The best coefficients so far, their log likelihood, and the step to try from there.

    `receding` marks the outcomes that the step proves to be on their way out, if it proves that of any.
    """

    beta: jax.Array
    height: jax.Array
    step: jax.Array
    converged: jax.Array
    receding: jax.Array
    steps_taken: jax.Array


def _before_any_step(rows: Likelihood, start: jax.Array) -> Ascent:
    """The first step is of length 0, so it measures the start itself."""
    none = jnp.zeros(rows.occurred.shape, bool)
    return Ascent(start, jnp.asarray(-jnp.inf, float), 0 * start, jnp.asarray(False), none, jnp.zeros((), int))


def _falls(rows: Likelihood, step: jax.Array) -> jax.Array:
    """How far a step lowers each outcome's log odds, against the one that it favours most of those that occurred."""
    moves = rows.moves(step)
    highest = jnp.max(jnp.where(rows.occurred, moves, -jnp.inf), axis=1, keepdims=True)
    return jnp.where(rows.is_possible, highest - moves, 0)


def climb(rows: Likelihood, start: jax.Array, free: jax.Array, penalised: jax.Array | None = None) -> Ascent:
    """Climb in the free columns to the maximum, or to a proof that there is none. A bad step is shortened.

    With `penalised`, half the log determinant of the information in those columns is added to the log likelihood.
    """

    def advance(state: Ascent) -> Ascent:
        trial = state.beta + state.step
        counted = rows
        height = rows.log_likelihood(trial)
        if penalised is not None:
            covariance, size = inverse(rows.information(trial), penalised)
            height = height + size / 2
            counted = rows.augmented(trial, covariance)
        step = inverse(counted.information(trial), free)[0] @ counted.score(trial)
        better = (height >= state.height - _ROUNDING * jnp.abs(height)) & jnp.isfinite(step).all()
        falls = _falls(rows, step)
        is_still = jnp.abs(falls) < _LEAST_MOVE
        may_recede = ~rows.occurred & (falls > 0) & (penalised is None)
        shorter = state.step * jnp.minimum(0.5, _LONGEST_RETRY / jnp.abs(_falls(rows, state.step)).max())
        return Ascent(
            beta=jnp.where(better, trial, state.beta),
            height=jnp.where(better, height, state.height),
            step=jnp.where(better, step, jnp.where(state.steps_taken == 0, jnp.nan, shorter)),
            converged=better & is_still.all(),
            receding=better & jnp.all(is_still | may_recede) & may_recede & (falls > _RECEDING),
            steps_taken=state.steps_taken + 1,
        )

    def unfinished(state: Ascent) -> jax.Array:
        has_steps = state.steps_taken < (_MOST_STEPS if penalised is None else _MOST_PENALISED_STEPS)
        return ~state.converged & ~state.receding.any() & jnp.isfinite(state.step).all() & has_steps

    last: Ascent = jax.lax.while_loop(unfinished, advance, _before_any_step(rows, start))
    return last


class Fit(NamedTuple):
    """The maximum of a likelihood.

    Attributes:
        rows: those that were fitted, which lack any outcomes that separation has taken out.
        columns: those of these rows. The coefficient of one that is not free is 0.
        estimable: the coefficients that have a meaning of their own.
        covariance: the inverse of the information, among the free columns.
        height: the log likelihood there, with any penalty.
    """

    rows: Likelihood
    columns: Columns
    beta: jax.Array
    estimable: jax.Array
    covariance: jax.Array
    height: jax.Array

    @property
    def estimates(self) -> jax.Array:
        """The coefficients, with NaN for those that have no estimate."""
        return jnp.where(self.estimable, self.beta, jnp.nan)


def _fit_at(rows: Likelihood, columns: Columns, top: Ascent) -> Fit:
    covariance = inverse(rows.information(top.beta), columns.free)[0]
    return Fit(rows, columns, top.beta, columns.identified & top.converged, covariance, top.height)


_Round = tuple[jax.Array, Columns, Ascent]


@compiled
def _maximum(rows: Likelihood) -> tuple[jax.Array, Fit]:
    """The outcomes that separation takes out, and the fit of the rest to within a last small step."""
    zeros = jnp.zeros(rows.design.shape[-1])

    def refit(state: _Round) -> _Round:
        gone = state[0] | state[2].receding
        columns = columns_of(rows.without(gone))
        return gone, columns, climb(rows.without(gone), zeros, columns.free)

    # Each round but the last takes out an outcome, so the rounds end.
    unset = zeros != 0
    first = (
        jnp.zeros(rows.occurred.shape, bool),
        Columns(unset, unset & unset[:, None]),
        _before_any_step(rows, zeros),
    )
    gone, columns, top = jax.lax.while_loop(lambda s: s[2].receding.any() | (s[2].steps_taken == 0), refit, first)
    return gone, _fit_at(rows.without(gone), columns, top)


@compiled
def _with_last_step(rows: Likelihood, gone: jax.Array, found: Fit) -> Fit:
    kept = rows.without(gone)
    return found._replace(rows=kept, beta=found.beta + found.covariance @ kept.score(found.beta))


def fit(rows: Likelihood) -> Fit:
    """The maximum-likelihood fit.

    The last step is taken outside the loops, and gives β its derivatives in the counts.
    """
    return Fit(*_with_last_step(rows, *_maximum(jax.lax.stop_gradient(rows))))


@compiled
def penalised_fit(rows: Likelihood) -> Fit:
    """Firth's fit, which is the maximum of the likelihood times Jeffreys' prior. Separation leaves it finite."""
    columns = columns_of(rows)
    top = climb(rows, jnp.zeros(len(columns.free)), columns.free, penalised=columns.free)
    return _fit_at(rows, columns, top._replace(beta=top.beta + top.step))
