"""Array operations for use inside kernels, in the forms that XLA runs fastest."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from planner.base.values import Number, Numbers
from planner.compute import kernels

State = TypeVar("State")


class Span(NamedTuple):
    """From a start up to a stop."""

    start: Numbers | int
    stop: Numbers | int


def entries_at(table: Numbers, places: Numbers | int) -> jax.Array:
    """`table[places]` for places that are in the table. Sparing the checks saves a third of the time."""
    return jnp.asarray(table).at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def part_of(array: Numbers, start: Number, length: int, axis: int = 0) -> jax.Array:
    """Part of an array, from a start that is known only when the kernel runs."""
    return jax.lax.dynamic_slice_in_dim(array, start, length, axis, allow_negative_indices=False)


def written(array: jax.Array, part: jax.Array, *corner: Number) -> jax.Array:
    """An array with a part of it replaced."""
    return jax.lax.dynamic_update_slice(array, part, [jnp.int32(x) for x in corner], allow_negative_indices=False)


def added(array: jax.Array, part: jax.Array, *corner: Number) -> jax.Array:
    """An array with something added to a part of it."""
    before = jax.lax.dynamic_slice(array, [jnp.int32(x) for x in corner], part.shape, allow_negative_indices=False)
    return written(array, before + part, *corner)


def log_sum(log: Callable[[Any], jax.Array], nodes: Any) -> jax.Array:
    """The log of the sum of exp(log(node)), over the first axis of a tree of nodes.

    A CPU takes the nodes in turn. It then works on whole arrays, where XLA's own sum would take one number at a time.
    """
    if kernels.for_a_card():
        return jax.nn.logsumexp(jax.vmap(log)(nodes), axis=0)

    def add(state: tuple[jax.Array, jax.Array], node: Any) -> tuple[tuple[jax.Array, jax.Array], None]:
        top, total = state
        found = log(node)
        higher = jnp.maximum(top, jax.lax.stop_gradient(found))
        return (higher, total * jnp.exp(top - higher) + jnp.exp(found - higher)), None

    zeros = jnp.zeros(jax.eval_shape(log, jax.tree.map(lambda leaf: leaf[0], nodes)).shape)
    top, total = jax.lax.scan(add, (zeros + -sys.float_info.max, zeros), nodes)[0]
    return jnp.asarray(top + jnp.log(total))


def sum_each(arrays: Sequence[jax.Array], axes: tuple[int, ...]) -> list[jax.Array]:
    """The sum of each of some arrays of one shape. One pass over them all is twice as fast as a pass for each."""
    return list(jax.lax.reduce(list(arrays), [0.0] * len(arrays), lambda a, b: list(map(jnp.add, a, b)), axes))


def in_steps(span: Span, step: int, function: Callable[[jax.Array, State], State], state: State) -> State:
    """`state = function(start, state)` for every `step`-th start of a span."""

    def advance(at: tuple[jax.Array, State]) -> tuple[jax.Array, State]:
        return at[0] + step, function(*at)

    # The loop turns a plain start into an array.
    start: tuple[Any, State] = (span.start, state)
    last: State = jax.lax.while_loop(lambda at: at[0] < span.stop, advance, start)[1]
    return last


def last_where(holds: Callable[[jax.Array], jax.Array], first: jax.Array, last: Number, reach: Number) -> jax.Array:
    """By bisection, the last place from each `first` to its `last` at which something still holds.

    It is taken to hold at `first`, to hold nowhere after it has once failed, and to fail within `reach` places.
    On a card, a `reach` that is a plain integer makes all the halvings one step.
    """

    def halve(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        place, step = state
        further = jnp.minimum(place + step, last)
        return jnp.where(holds(further), further, place), step >> 1

    if isinstance(reach, int) and kernels.for_a_card():
        place = first
        for bit in reversed(range(reach.bit_length())):
            place = halve((place, jnp.int32(1 << bit)))[0]
        return place

    # The highest bit of the reach, or 0. A positive 32-bit number has at least one leading zero, and then it is 2^30.
    first_step = (jnp.int32(2**30) >> (jax.lax.clz(jnp.int32(reach)) - 1)).astype(jnp.int32)
    return jax.lax.while_loop(lambda state: state[1] > 0, halve, (first, first_step))[0]
