"""The most that the probability of a bad outcome can be anywhere in a box of truths.

Take one count of an exponential family, with the probabilities P₀ and P₁ at the two ends of its chance in the box.
Anywhere between, P = P₀^(1−t)·P₁^t/Z for some t. The log of Z is convex in t and 0 at both ends, so Z ≥ B², where
B = Σ √(P₀·P₁). As a geometric mean is at most the arithmetic one,

    P ≤ ((1 − t)·P₀ + t·P₁)/B²        at every outcome.

Multiplied over the counts, this bounds the probability of any fixed set of outcomes by its largest value at a corner,
over the product of the B². Which outcomes are bad changes only where the true value passes a limit, so each piece
between two limits is a fixed set, and the bound is the largest over the pieces. It is too large by the square of the
box's size where no limit is in the box, and by its first power where one is.

Under a stopping rule each outcome has a binomial probability times a constant, so the same holds with the B of the most
trials that any outcome has.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planner.base.values import Array
from planner.ranges.events import Stretches
from planner.ranges.outcomes import Outcomes, Windows

# A box with more slack than this is not worth summing over. It is under log 2, which the bound on what is left out
# needs.
_MOST_SLACK = 0.69
# Boxes are summed together in sets of about this many outcomes, which fit a processor's cache.
_OUTCOMES_AT_ONCE = 200_000


class Bounds(NamedTuple):
    """For each box, its bound and a true value in its worst piece; and how many outcomes were summed in all."""

    most: Array
    truth: Array
    work: int


@dataclass(frozen=True)
class Risk:
    """The probability of a bad outcome in one region. That is one where the event happens, or else one where not."""

    outcomes: Outcomes
    stretches: Stretches
    event_is_bad: bool

    def slack(self, one: Array, other: Array) -> Array:
        """−log of the product of the B² between two sets of chances, which have the counts along their last axis."""
        each = [
            -2 * side.ends_of_trials[1] * side.family.log_overlap(one[..., place], other[..., place])
            for place, side in enumerate(self.outcomes.sides)
        ]
        return np.asarray(np.maximum(sum(each), 0))

    def at(self, chances: Array, truths: Array, exponent: float) -> Bounds:
        """The probability itself at some points, given their chances by point and count."""
        risk = np.zeros(len(truths))
        work = 0
        for rows, windows in self._windows(chances[..., None], exponent):
            masses = self._masses(windows, chances[rows, :, None])
            risk[rows] = (_summed(self._is_bad(windows, truths[rows]), masses) / _summed(None, masses))[:, 0]
            work += windows.size
        return Bounds(risk, truths, work)

    def within(self, chances: Array, truths: Array, exponent: float) -> Bounds:
        """The bound in some boxes. The last axis of their chances and of their true values has the least and most."""
        slack = self.slack(chances[..., 0], chances[..., 1])
        most = np.ones(len(truths))
        worst = truths.mean(axis=1)
        work = 0
        small = np.flatnonzero(slack < _MOST_SLACK)
        for places, windows in self._windows(chances[small], exponent):
            rows = small[places]
            masses = self._masses(windows, chances[rows])
            risk, worst[rows] = self._worst_piece(windows, masses, truths[rows])
            # The same bound holds for the outcomes outside the window, and their slack is under a factor of 2.
            left_out = 2 * len(masses) * np.maximum(1 - _summed(None, masses), 0).max(axis=1)
            most[rows] = np.minimum(risk * np.exp(slack[rows]) + left_out, 1)
            work += windows.size
        return Bounds(most, worst, work)

    def _windows(self, chances: Array, exponent: float) -> Iterator[tuple[Array, Windows]]:
        """The boxes in sets whose windows are of about one shape."""
        sides = self.outcomes.sides
        shape = np.array(self.outcomes.shape)
        ends = [
            np.array(side.window(chances[:, place], exponent)) - side.values.min() for place, side in enumerate(sides)
        ]
        firsts, lasts = np.clip(np.stack(ends, axis=-1), 0, shape - 1).astype(int)
        lengths = lasts - firsts + 1
        order = np.lexsort(np.floor(2 * np.log2(lengths)).T)
        sets = np.cumsum(lengths[order].prod(axis=1)) // _OUTCOMES_AT_ONCE
        for rows in np.split(order, np.flatnonzero(np.diff(sets)) + 1) if len(order) else ():
            longest = lengths[rows].max(axis=0)
            yield rows, Windows(np.minimum(firsts[rows], shape - longest), tuple(longest.tolist()))

    def _masses(self, windows: Windows, chances: Array) -> list[Array]:
        """Each count's probabilities, by box, end of its chance, and outcome."""
        found = []
        for place, side in enumerate(self.outcomes.sides):
            ways, first, second = (windows.cut(each)[:, None] for each in side.powers)
            own = chances[:, place].reshape(*chances[:, place].shape, *[1] * len(windows.shape))
            log_u, log_v = side.family.logs(own)
            found.append(np.exp(ways + first * log_u + second * log_v))
        return found

    def _is_bad(self, windows: Windows, truths: Array) -> Array:
        begins, ends = (windows.cut(each) for each in self.stretches)
        truth = truths.reshape(-1, *[1] * len(windows.shape))
        return np.asarray(((begins <= truth) & (truth < ends)) == self.event_is_bad)

    def _changes(self, windows: Windows, masses: list[Array], truths: Array) -> tuple[Array, Array, Array]:
        """Each change of a box's bad set as the truth rises: its box, its place, and what it adds at each corner."""
        least, most = (end.reshape(-1, *[1] * len(windows.shape)) for end in truths.T)
        parts = []
        for edges, sign in zip(self.stretches, (1, -1) if self.event_is_bad else (-1, 1), strict=True):
            places = windows.cut(edges)
            inside = np.flatnonzero((least < places) & (places <= most))
            box, *outcome = np.unravel_index(inside, places.shape)
            added = np.full((len(box), 1), float(sign))
            # The corners are in the order in which `_summed` leaves them.
            for mass in reversed(masses):
                own = np.moveaxis(np.broadcast_to(mass, (*mass.shape[:2], *windows.shape)), 1, -1)[(box, *outcome)]
                added = (added[:, :, None] * own[:, None, :]).reshape(len(box), 2 * added.shape[1])
            parts.append((box, places.ravel()[inside], added))
        box, place, added = (np.concatenate(each) for each in zip(*parts, strict=True))
        # At one place, outcomes leave the set before others join it, so no set is counted that never occurs.
        order = np.lexsort((added.sum(axis=1) > 0, place, box))
        return box[order], place[order], added[order]

    def _worst_piece(self, windows: Windows, masses: list[Array], truths: Array) -> tuple[Array, Array]:
        """The largest probability of a bad set at any corner, and the middle of the piece that has that set."""
        at_start = _summed(self._is_bad(windows, truths[:, 0]), masses)
        risk = at_start.max(axis=1)
        begins = truths[:, 0].copy()
        ends = truths[:, 1].copy()
        if np.any(begins < ends):
            box, place, added = self._changes(windows, masses, truths)
            firsts = np.flatnonzero(np.diff(box, prepend=-1))
            running = np.cumsum(added, axis=0)
            at_start[box[firsts]] -= (running - added)[firsts]
            after = (at_start[box] + running).max(axis=1)
            following = np.where(np.diff(box, append=-1) == 0, np.roll(place, -1), truths[box, 1])
            ends[box[firsts]] = place[firsts]
            np.maximum.at(risk, box, after)
            is_worst = after == risk[box]
            begins[box[is_worst]] = place[is_worst]
            ends[box[is_worst]] = following[is_worst]
        return risk, begins / 2 + ends / 2


def _summed(is_counted: Array | None, masses: list[Array]) -> Array:
    """The probability of some outcomes of each window, or of all, by box and corner. The last count is summed first."""
    boxes = len(masses[0])
    sums = np.ones((boxes, 1, *[1] * len(masses))) if is_counted is None else is_counted[:, None] * 1.0
    for place in reversed(range(len(masses))):
        mass = masses[place].reshape(masses[place].shape[: place + 3])
        sums = np.einsum("bc...x,be...x->bce...", sums, mass)
        sums = sums.reshape(boxes, -1, *sums.shape[3:])
    return np.asarray(sums)
