"""Tracing many `Curve`s at once, in rounds that each add nodes where they remove the most error."""

import math
from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Number
from planner.compute import batching, kernels
from planner.compute.batching import Batches, each_row
from planner.numerics.curves import FLAT, LEAST_NET_FALL, Curve, fit, running_sum, shift

# The nodes that one round adds to a curve, and the most that it can have.
_ROUND = 8
_CAPACITY = 128
# The relative error in a tail's probability at which a curve is finished.
_TOLERANCE = 1e-3
# A curve that has run out of nodes is still used up to these errors.
_ACCEPTED_ERROR = 30 * _TOLERANCE
_ACCEPTED_DOUBT = 0.05
# What stands for the log of 0.
_FLOOR = -1e300
# Heights below the maximum are clipped here, a little before exp() underflows.
_LOWEST_HEIGHT = -700
# A log density needs no accuracy once it is this much further below the maximum than the log of the smallest tail.
_BELOW_THE_TAIL = 3
# A piece that is shorter than this share of its position is not halved, as rounding would take over.
_FINEST_STEP = 1e-12
# Real scores are never negative. These are for a place that can take no node, and for one that has just been chosen.
_NO_PLACE = -1
_TAKEN = -2

# The nodes of the first two rounds, from −1 to 1 and closest in the middle. They are stretched to so many times the
# aim's scale, but over no more than a share of the way to either end, from which their centre keeps a distance.
_FIRST_NODES = np.sinh(np.linspace(-2, 2, 2 * _ROUND)) / np.sinh(2)
_FIRST_SCALES = 8
_MOST_OF_THE_WAY = 0.99
_CLEAR_OF_AN_END = 0.5

# Unfinished rows are gathered once they would fill at most this share of the batches that they are in.
_WORTH_REGROUPING = 0.7
_BATCHES_IN_A_TABLE = 16
_TABLE_GROWTH = 4

Sample = Callable[["Tracing", int], tuple[jax.Array, jax.Array]]


def _needs(curve: Curve, reach: jax.Array, tail: jax.Array, growth: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Where a node could be added, in each piece and past each end, and how much error it would address.

    Error in a piece counts against the tail beyond it, down to the smallest `tail` of interest, and also against
    the integral of exp(growth·x), which is how the mean of an unbounded quantity sees it.
    """
    pieces, error = fit(curve.x, curve.f)
    ends, heights, falls = curve.tails()
    open_ended = jnp.stack([ends[0] > reach[0], ends[1] < reach[1]])
    lost = jnp.exp(heights) / jnp.maximum(falls, FLAT)
    top = pieces.f + jnp.maximum(pieces.rise, 0)
    bound = jnp.nan_to_num(pieces.step * jnp.exp(top))
    mass = bound / jnp.fmax(1, jnp.abs(pieces.rise))
    below = lost[0] + running_sum(mass)
    total = below[-1] + lost[1]
    weight = bound / jnp.maximum(jnp.minimum(below, total - below + mass), tail * total)

    # The same again for the density times exp(growth·x), unless its integral diverges.
    tilted = curve.f + growth * curve.x
    tilted -= jnp.nanmax(tilted)
    tilted_bound = jnp.nan_to_num(pieces.step * jnp.exp(jnp.maximum(tilted, shift(tilted, 1))))
    diverges = ~open_ended[1] & (falls[1] < growth + LEAST_NET_FALL)
    weight += jnp.where(diverges, 0, growth * tilted_bound / tilted_bound.sum())
    tilted_lost = growth * jnp.exp(tilted[curve.nodes - 1]) / jnp.maximum(falls[1] - growth, FLAT) / tilted_bound.sum()

    # A node past an end extends the curve by half its length.
    outside = jnp.where(open_ended, lost / (tail * total) + jnp.stack([0, tilted_lost]), 0)
    further = jnp.clip(ends + jnp.array([-1, 1]) * (ends[1] - ends[0]) / 2, reach[0], reach[1])
    inside = jnp.nan_to_num(weight * jnp.minimum(error, 1)) * (pieces.step > _FINEST_STEP * jnp.abs(pieces.x))
    scores = jnp.concatenate(
        [jnp.where(jnp.isnan(pieces.step), _NO_PLACE, inside), jnp.where(open_ended, outside, _NO_PLACE)]
    )
    return jnp.concatenate([pieces.x + pieces.step / 2, further]), scores


def _largest(places: jax.Array, scores: jax.Array) -> jax.Array:
    """The places with the highest scores, as many as a round takes."""
    if kernels.for_a_card():
        return places[jax.lax.top_k(scores, _ROUND)[1]]

    def pick(remaining: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        best = jnp.argmax(remaining)
        return jnp.where(jnp.arange(len(scores)) == best, _TAKEN, remaining), places[best]

    return jax.lax.scan(pick, scores, length=_ROUND)[1]


def _merge(old: jax.Array, new: jax.Array, x: jax.Array, added: jax.Array) -> jax.Array:
    """The values of the old and the new nodes, in the order of the nodes."""
    rank = jnp.sum(x < added[:, None], axis=1) + jnp.sum(added < added[:, None], axis=1)
    place = jnp.arange(len(x))
    return old[place - jnp.sum(rank[:, None] < place, axis=0)].at[rank].set(new)


class Aim(NamedTuple):
    """Roughly where a density lies, how far it can be sampled, and the `tail` and `growth` that it must get right."""

    centre: Number
    scale: Number
    reach: jax.Array
    tail: jax.Array
    growth: jax.Array


class Sketch(NamedTuple):
    """A curve in the making.

    Attributes:
        x, f, nodes: the nodes so far, as in a `Curve`, but with the log density as it was found.
        next_x, negligible: the next nodes, and the height below which those need no accuracy.
        outer: the nodes that come second.
        error: what remains of the curve's own error.
        doubt: the largest error of the log density at any node.
        finished: whether it takes no more nodes.
    """

    x: jax.Array
    f: jax.Array
    nodes: Number
    next_x: jax.Array
    negligible: jax.Array
    outer: jax.Array
    error: Number
    doubt: Number
    finished: jax.Array | np.bool_

    def curve(self) -> tuple[Curve, jax.Array]:
        """The curve, and whether it is accurate."""
        # A curve on which every node is at the floor has found no mass at all.
        accurate = (self.error < _ACCEPTED_ERROR) & (self.doubt < _ACCEPTED_DOUBT) & (jnp.nanmax(self.f) > _FLOOR / 10)
        return _curve(self.x, self.f, self.nodes), jnp.asarray(accurate)


def first_sketch(aim: Aim, wanted: jax.Array | np.bool_) -> Sketch:
    """A sketch without nodes. One that is not wanted is finished already."""
    centre = jnp.clip(aim.centre, aim.reach[0] + _CLEAR_OF_AN_END, aim.reach[1] - _CLEAR_OF_AN_END)
    to_end = jnp.where(_FIRST_NODES < 0, centre - aim.reach[0], aim.reach[1] - centre)
    first = centre + _FIRST_NODES * jnp.minimum(_FIRST_SCALES * aim.scale, _MOST_OF_THE_WAY * to_end)
    inner = slice(_ROUND // 2, -_ROUND // 2)
    outer = jnp.concatenate([first[: inner.start], first[inner.stop :]])
    blank = jnp.full(_CAPACITY, np.float64("nan"))
    none = jnp.full(_ROUND, np.float64("-inf"))
    return Sketch(blank, blank, np.int64(0), first[inner], none, outer, np.float64("inf"), np.float64(0), ~wanted)


def _add_nodes(state: tuple[Sketch, Aim, tuple[jax.Array, jax.Array]]) -> Sketch:
    """The sketch with the log density at its next nodes, given with its errors."""
    sketch, aim, (values, errors) = state
    x = _merge(sketch.x, sketch.next_x, sketch.x, sketch.next_x)
    f = _merge(sketch.f, jnp.fmax(values, _FLOOR), sketch.x, sketch.next_x)
    nodes = sketch.nodes + _ROUND
    places, scores = _needs(_curve(x, f, nodes), aim.reach, aim.tail, aim.growth)
    # The first round has only the inner half of the first nodes, so the curve is not judged until the second.
    next_x = jnp.where(nodes == _ROUND, sketch.outer, _largest(places, scores))
    negligible = jnp.nanmax(f) + jnp.log(aim.tail) - _BELOW_THE_TAIL - aim.growth * jnp.maximum(next_x - aim.centre, 0)
    error = jnp.where(nodes == _ROUND, jnp.inf, jnp.maximum(scores, 0).sum())
    doubt = jnp.maximum(sketch.doubt, errors.max())
    # An error that is NaN also ends the tracing.
    finished = ~(error > _TOLERANCE) | (nodes >= _CAPACITY)
    advanced = Sketch(x, f, nodes, next_x, negligible, sketch.outer, error, doubt, finished)
    # A finished curve stays as it is, so that it does not depend on the others in its batch.
    return Sketch(*(jnp.where(sketch.finished, old, new) for old, new in zip(sketch, advanced, strict=True)))


class Tracing(NamedTuple):
    """A sketch, its aim, and whatever the log density needs to know of its row."""

    sketch: Sketch
    aim: Aim
    context: Any


def _row_of(place: jax.Array, table: Any) -> Any:
    return jax.tree.map(lambda column: column[place], table)


def _either_sketch(task: tuple[Sketch, jax.Array], continued: Sketch) -> Sketch:
    sketch, place = task
    chosen: Sketch = jax.tree.map(lambda old, new: jnp.where(sketch.finished, old, new[place]), sketch, continued)
    return chosen


def _regrouped(sample: Sample, tracings: Batches, finished: Array) -> Batches:
    """`trace_curves`, with the unfinished rows gathered into fewer batches."""
    smallest = _BATCHES_IN_A_TABLE * tracings.size
    index = np.flatnonzero(~finished)
    like = replace(tracings, length=len(index))
    rest = batching.start(_row_of, (), index, batching.hold([tracings], smallest, _TABLE_GROWTH), like=like)
    continued = batching.hold([trace_curves(sample, rest)], smallest, _TABLE_GROWTH)
    places = np.maximum(np.cumsum(~finished) - 1, 0)
    return batching.start(_either_sketch, (), (tracings.pick(attrgetter("sketch")), places), continued)


def trace_curves(sample: Sample, tracings: Batches) -> Batches:
    """The finished sketches of many `Tracing`s, each with nodes where it needs them.

    `sample(tracing, turn)` starts the log density at the next nodes of one batch, and its errors. The sketches stay on
    the device. The loop is on the host, which learns only which of them are finished, so that the kernels here serve
    every model.
    """
    while True:
        sketches = tracings.pick(attrgetter("sketch"))
        finished = batching.fetch(sketches.pick(attrgetter("finished")))
        batches = np.unique(np.flatnonzero(~finished) // tracings.size)
        if not len(batches):
            return sketches
        if math.ceil(np.count_nonzero(~finished) / tracings.size) <= _WORTH_REGROUPING * len(batches):
            return _regrouped(sample, tracings, finished)
        parts = list(tracings.parts)
        for batch in batches:
            state = (parts[batch].sketch, parts[batch].aim, sample(parts[batch], batch))
            advanced = kernels.launch(each_row, (_add_nodes, ()), state, quick=tracings.quick, turn=batch)
            parts[batch] = parts[batch]._replace(sketch=advanced)
        tracings = replace(tracings, parts=parts)


def _curve(x: jax.Array, f: jax.Array, nodes: Number) -> Curve:
    return Curve(x, jnp.maximum(f - jnp.nanmax(f), _LOWEST_HEIGHT), jnp.asarray(nodes))
