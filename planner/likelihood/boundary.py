"""Where a stopping rule can end a study, from one scan of the lattice of subjects and cases.

    found ↑        o o o            o  an ending
               o . . . . o          .  the live band: points that some path reaches without having stopped
             . . . . . o
           . . . o o o              A study ends at (n, x) with probability k·Binomial(x | n, p), where k is the share
         . . o                      of all paths to that point that had not stopped. It is free of p, and at most 1.
         screened →

The scan holds one column of the live band at a time, so its memory does not grow with the length of a study.
"""

import math
import threading
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base import progress, size_limits
from planner.base.errors import InputError
from planner.base.values import Array, Values
from planner.compute import kernels
from planner.compute.columns import bucket
from planner.contract import Model, Stopping

SCREENED = "screened"
FOUND = "found"
UNBIASED = "unbiased"
OUTCOME = (SCREENED, FOUND, UNBIASED)

# A kernel is compiled for each width of the band, so there are few widths.
_FIRST_WIDTH = 64
_GROWTH = 2
_ROOM = 1.1
_LEAST_ROOM = 16
_STEPS_IN_A_BLOCK = 1024
# Most steps stop paths only at the edges of the band, and so many points are kept of each edge.
_EDGE = 12
# A point that fewer of the paths reach than this has no probability that a float can hold.
_UNREACHED = 1e-290
_MOST_ENDINGS_KEPT = 6_000_000
_LEAST_COUNTED = 2000


class TooLongError(InputError):
    """A rule goes on for longer than a scan can follow it."""


@dataclass(frozen=True, eq=False)
class Boundary:
    """The endings of one rule, from the least share of cases to the greatest.

    Attributes:
        share: of all paths to each ending, the share that had not stopped before.
        unbiased: of those, the share that begin with a case, which is the unbiased estimate.
        live: for each number screened from 1, the fewest and the most cases with which the study goes on.
        points: how many points of the lattice the scan went over.
    """

    screened: Array
    found: Array
    share: Array
    unbiased: Array
    live: Array
    points: int
    _reaches: dict[float, tuple[Array, Array]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.share)

    @property
    def columns(self) -> dict[str, Array]:
        """What a method may read of each ending."""
        return {SCREENED: self.screened, FOUND: self.found, UNBIASED: self.unbiased}

    @cached_property
    def log_paths(self) -> Array:
        """The log of the number of paths that stop at each ending."""
        from scipy.special import gammaln

        rest = self.screened - self.found
        return np.asarray(np.log(self.share) + gammaln(self.screened + 1) - gammaln(self.found + 1) - gammaln(rest + 1))

    def window(self, p: Array, exponent: float) -> tuple[Array, Array]:
        """The first and the last ending that matter at each p. All the others together hold at most exp(−exponent)."""
        if exponent not in self._reaches:
            each = exponent + math.log(len(self))
            highest = _highest_chance(self.found, self.screened, each)
            lowest = 1 - _highest_chance(self.screened - self.found, self.screened, each)
            self._reaches[exponent] = np.maximum.accumulate(highest), np.minimum.accumulate(lowest[::-1])[::-1]
        highest, lowest = self._reaches[exponent]
        first = np.minimum(np.searchsorted(highest, p), len(self) - 1)
        return first, np.maximum(np.searchsorted(lowest, p, side="right") - 1, first)

    def masses_around(self, p: Array, exponent: float) -> tuple[Array, Array]:
        """For each p inside 0 and 1, a row of endings that holds its window, and their probabilities to ten digits."""
        first, last = self.window(p, exponent)
        length = int(np.max(last - first)) + 1
        index = np.minimum(first, len(self) - length)[:, None] + np.arange(length)
        found = self.found[index]
        rest = (self.screened - self.found)[index]
        return index, np.exp(self.log_paths[index] + found * np.log(p)[:, None] + rest * np.log1p(-p)[:, None])


def _highest_chance(found: Array, screened: Array, exponent: float) -> Array:
    """The p past which so few cases have a probability under exp(−exponent), by Bernstein's inequality.

    With d = np − x, that is the larger root of d² = 2·exponent·(np(1 − p) + d/3).
    """
    square = screened * (screened + 2 * exponent)
    constant = found * (found + 2 * exponent / 3)
    half_linear = screened * (found + 4 * exponent / 3)
    return np.asarray((half_linear + np.sqrt(half_linear**2 - square * constant)) / square)


class _Column(NamedTuple):
    """Some points of the lattice with one number screened.

    `paths` has their `share` and that of paths with a case first.
    """

    screened: Any
    low: Any
    paths: Any


def _advance(rule: Stopping, live: _Column, design: Mapping[str, Any], origin: Any) -> tuple[Any, ...]:
    """Screen more subjects, until the column is empty or full, or paths stop away from its edges.

    Returns:
        How many were screened, the live column, the paths that stopped at the last of them, and a record of each step:
        the first and last live place, where each of the two edges starts, and the paths that stopped there.
    """
    width = live.paths.shape[1]
    places = jnp.arange(width, dtype=jnp.int32)
    found = live.low + places

    def goes_on(state: tuple[Any, ...]) -> jax.Array:
        step, _, _, _, is_simple = state
        return jnp.asarray((step < _STEPS_IN_A_BLOCK) & is_simple)

    def ends(holds: jax.Array) -> jax.Array:
        return jnp.stack([jnp.min(jnp.where(holds, places, width - 1)), jnp.max(jnp.where(holds, places, -1))])

    def one_more(state: tuple[Any, ...]) -> tuple[Any, ...]:
        step, before, _, record, _ = state
        screened = live.screened + step + 1
        # Of the paths to a point, the share found/screened end in a case. In this form a share of 1 stays exactly 1.
        paths = before + found * (1 / screened) * (jnp.pad(before[:, :-1], ((0, 0), (1, 0))) - before)
        paths = jnp.where(screened == 1, jnp.stack([found <= 1, found == 1]), paths)
        is_reached = (paths[0] > _UNREACHED) & (found <= screened)
        stops = jnp.asarray(rule.stops(Values({**design, SCREENED: origin[0] + screened, FOUND: origin[1] + found})))
        is_live = is_reached & ~stops
        is_stopped = is_reached & stops
        stopped = jnp.where(is_stopped, paths, 0)
        living = ends(is_live)
        stopping = ends(is_stopped)
        starts = jnp.clip(stopping - jnp.array([0, _EDGE - 1], jnp.int32), 0, width - _EDGE)
        edges = [
            jax.lax.dynamic_slice_in_dim(stopped, start, _EDGE, axis=1).ravel() for start in (starts[0], starts[1])
        ]
        record = record.at[step].set(jnp.concatenate([living, starts, *edges]))
        is_inside = is_stopped & (places >= starts[0] + _EDGE) & (places < starts[1])
        is_simple = (living[1] >= 0) & (living[1] < width - 1) & ~is_inside.any()
        return step + 1, jnp.where(is_live, paths, 0), stopped, record, is_simple

    start = (0, live.paths, jnp.zeros((2, width)), jnp.zeros((_STEPS_IN_A_BLOCK, 4 + 4 * _EDGE)), True)
    return tuple(jax.lax.while_loop(goes_on, one_more, start)[:4])


def _stopped_in(column: _Column, record: Array, last: Array) -> Array:
    """The number screened, the number found and the two shares of each ending of a block, by rows."""
    starts = record[:-1, 2:4]
    edges = record[:-1, 4:].reshape(-1, 2, 2, _EDGE)
    step, side, offset = np.nonzero(edges[:, :, 0])
    place = starts[step, side] + offset
    # The two edges of a step may overlap.
    once = (side == 0) | (place >= starts[step, 0] + _EDGE)
    simple = np.array([column.screened + step + 1, column.low + place, *edges[step, side, :, offset].T])[:, once]
    place = np.flatnonzero(last[0])
    final = [np.full(len(place), column.screened + len(record)), column.low + place, *last[:, place]]
    return np.concatenate([simple, final], axis=1)


def _scan(rule: Stopping, design: Mapping[str, Array], origin: tuple[float, float]) -> Boundary:
    screened = np.zeros(())
    low = np.zeros(())
    paths = np.array([[1.0], [0.0]])
    endings = []
    live = []
    points = 0
    while paths.size:
        if screened >= size_limits.STEPS_OF_A_RULE or points > size_limits.POINTS_OF_A_RULE:
            raise TooLongError(
                f"design: this rule can go on past {screened:,.0f} screened, which is too far to follow. Give it a "
                "lower cap, or ask for less precision."
            )
        progress.report()
        # The band drifts towards more cases, so it gets room above it.
        width = bucket(_ROOM * paths.shape[1] + _LEAST_ROOM, _FIRST_WIDTH, _GROWTH)
        column = _Column(screened, low, np.pad(paths, ((0, 0), (0, width - paths.shape[1]))))
        results = kernels.launch(_advance, (rule,), column, dict(design), np.array(origin), one_core=True)
        done, paths, last, record = kernels.fetch(results)
        endings.append(_stopped_in(column, record[:done], last))
        live.append(low + record[:done, :2])
        first, final = record[done - 1, :2].astype(int)
        screened = np.array(screened + done)
        low = np.array(low + first)
        paths = paths[:, first : final + 1]
        points += int(done) * width
    sizes, found, share, case_first = np.concatenate(endings, axis=1)
    order = np.lexsort((sizes, found / sizes))
    columns = (sizes[order], found[order], share[order], (case_first / share)[order])
    return Boundary(*columns, np.concatenate(live)[:-1], points)


def as_array(value: Any) -> Array:
    """A design variable's value, which may be written as `evaluate` takes it. A blank in a list is NaN."""
    return np.array(value["each"] if isinstance(value, Mapping) else value, float)


_kept: OrderedDict[Hashable, Boundary] = OrderedDict()
_keeping = threading.Lock()


def boundary_of(rule: Stopping, design: Mapping[str, Any], origin: tuple[float, float] = (0.0, 0.0)) -> Boundary:
    """The endings of a rule at one design. From an `origin` of screened and found, they count only what is to come."""
    values = {name: as_array(value) for name, value in sorted(design.items())}
    key = (rule, *((name, value.tobytes()) for name, value in values.items()), origin)
    with _keeping:
        if key not in _kept:
            with kernels.on_devices(kernels.host_devices()):
                _kept[key] = _scan(rule, values, origin)
            while len(_kept) > 1 and sum(max(len(x), _LEAST_COUNTED) for x in _kept.values()) > _MOST_ENDINGS_KEPT:
                _kept.popitem(last=False)
        _kept.move_to_end(key)
        return _kept[key]


def design_in(model: Model, row: Mapping[str, Any]) -> dict[str, Any]:
    """The design variables among some values."""
    return {variable.name: row[variable.name] for variable in model.design if variable.name in row}
