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
from planner.contract import Model, Stopping

SCREENED, FOUND, UNBIASED = "screened", "found", "unbiased"
OUTCOME = (SCREENED, FOUND, UNBIASED)

_FIRST_WIDTH, _GROWTH = 32, 4
_POINTS_IN_A_BLOCK, _FEWEST_STEPS = 2**16, 32
# A point that fewer of the paths reach than this has no probability that a float can hold.
_UNREACHED = 1e-290
_MOST_ENDINGS_KEPT, _LEAST_COUNTED = 6_000_000, 2000


class TooLongError(InputError):
    """A rule goes on for longer than a scan can follow it."""


def is_walked(model: Model) -> bool:
    """Whether a model's outcomes are the endings of its rule, and not the values of some counts."""
    return not model.counts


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
        found, rest = self.found[index], (self.screened - self.found)[index]
        return index, np.exp(self.log_paths[index] + found * np.log(p)[:, None] + rest * np.log1p(-p)[:, None])


def _highest_chance(found: Array, screened: Array, exponent: float) -> Array:
    """The p past which so few cases have a probability under exp(−exponent), by Bernstein's inequality.

    With d = np − x, that is the larger root of d² = 2·exponent·(np(1 − p) + d/3).
    """
    square, constant = screened * (screened + 2 * exponent), found * (found + 2 * exponent / 3)
    half_linear = screened * (found + 4 * exponent / 3)
    return np.asarray((half_linear + np.sqrt(half_linear**2 - square * constant)) / square)


class _Band(NamedTuple):
    """One column of the lattice, from its fewest live cases on."""

    screened: Any
    low: Any
    share: Any
    case_first: Any


def _advance(rule: Stopping, steps: int, band: _Band, design: Mapping[str, Any], origin: Any) -> tuple[Any, ...]:
    """The band after some more subjects, or once it is empty or full; and what stopped and lived at each of them."""
    width = band.share.shape[0]
    places = jnp.arange(width)

    def goes_on(state: tuple[Any, ...]) -> jax.Array:
        step, own, *_ = state
        return jnp.asarray((step < steps) & (own.share[0] > 0) & (own.share[-1] == 0))

    def one_more(state: tuple[Any, ...]) -> tuple[Any, ...]:
        step, own, stopped, extents = state
        screened, found = own.screened + 1, own.low + places
        # Of the paths to a point, the share found/screened end in a case. In this form a share of 1 stays exactly 1.
        share, case_first = (x + found / screened * (jnp.roll(x, 1) - x) for x in (own.share, own.case_first))
        case_first = jnp.where(screened == 1, found == 1, case_first)
        is_reached = share > _UNREACHED
        stops = jnp.asarray(rule.stops(Values({**design, SCREENED: origin[0] + screened, FOUND: origin[1] + found})))
        is_live = is_reached & ~stops
        first, last = jnp.argmax(is_live), jnp.max(jnp.where(is_live, places, -1))
        kept = (jnp.roll(jnp.where(is_live, x, 0), -first) for x in (share, case_first))
        stopped = stopped.at[step].set(jnp.where(is_reached & stops, jnp.stack([share, case_first]), 0))
        extents = extents.at[step].set(own.low + jnp.stack([0, first, last]))
        return step + 1, _Band(screened, own.low + first, *kept), stopped, extents

    start = (0, band, jnp.zeros((steps, 2, width)), jnp.zeros((steps, 3)))
    return tuple(jax.lax.while_loop(goes_on, one_more, start))


def _scan(rule: Stopping, design: Mapping[str, float], origin: tuple[float, float]) -> Boundary:
    zero = np.zeros(())
    band = _Band(zero, zero, np.eye(_FIRST_WIDTH)[0], np.zeros(_FIRST_WIDTH))
    values, endings, live, points = {name: np.array(value) for name, value in design.items()}, [], [], 0
    while band.share[0] > 0:
        if band.share[-1] > 0:
            wider = (np.pad(x, (0, (_GROWTH - 1) * len(x))) for x in (band.share, band.case_first))
            band = _Band(band.screened, band.low, *wider)
        before, steps = float(band.screened), max(_POINTS_IN_A_BLOCK // len(band.share), _FEWEST_STEPS)
        if before >= size_limits.STEPS_OF_A_RULE or points > size_limits.POINTS_OF_A_RULE:
            raise TooLongError(
                f"design: this rule can go on past {before:,.0f} screened, which is too far to follow. Give it a "
                "lower cap, or ask for less precision."
            )
        progress.report()
        results = kernels.launch(_advance, (rule, steps), band, values, np.array(origin), one_core=True)
        done, band, stopped, extents = kernels.fetch(results)
        step, place = np.nonzero(stopped[:done, 0])
        endings.append(np.array([before + step + 1, extents[step, 0] + place, *stopped[step, :, place].T]))
        live.append(extents[:done, 1:])
        points += int(done) * len(band.share)
    screened, found, share, case_first = np.concatenate(endings, axis=1)
    order = np.lexsort((screened, found / screened))
    columns = (screened[order], found[order], share[order], (case_first / share)[order])
    return Boundary(*columns, np.concatenate(live)[:-1], points)


_kept: OrderedDict[Hashable, Boundary] = OrderedDict()
_keeping = threading.Lock()


def boundary_of(rule: Stopping, design: Mapping[str, Any], origin: tuple[float, float] = (0.0, 0.0)) -> Boundary:
    """The endings of a rule at one design. From an `origin` of screened and found, they count only what is to come."""
    values = {name: float(value) for name, value in sorted(design.items())}
    key = (rule, *values.items(), origin)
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
