"""Guaranteed intervals for one count, from a ranking of its outcomes. They are built on the host.

At each value θ, outcomes are accepted in falling order of f(x | θ)/m(x) until they hold 1 − α. With m the prior
predictive this is Pratt's construction, and with a constant m it is Sterne's. The ratio is log-concave in x, so the
outcomes that rank before x are a run of k that lie next to it. That run grows by one wherever x ties with another
outcome, which cuts the range of θ into pieces:

    what x and the outcomes       ╲_╱│
    that rank after it hold          │╲_╱│
                            α ┈┈┈┈┈┈┈┈┈┈┈│╲┈╱│┈┈┈┈┈┈┈┈┈     x is accepted where the curve is above α
                                             │╲_╱│
                          piece    k−2  k−1   k  ↑ k+1      → θ
                                        the limit is here, at the last place where it is above α

A `direction` of 1 seeks the upper limit of θ, and −1 the lower. θ is on a scale on which the count rises with it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]

# Enough halvings to bring any bracket that is used here to rounding.
_HALVINGS = 56
# A count without an end is followed this far. If it is still accepted there, it has no limit.
_FARTHEST_COUNT = 2.0**44


@dataclass(frozen=True)
class Ranking:
    """How a count is distributed and ranked, in each of some studies.

    Attributes:
        count: the count that was seen.
        design: what the functions below need to know of each study, along the first axis.
        most: the largest possible count, which may be infinite.
        ends: the least and the greatest θ, along the second axis. Both are finite.
        at_most, above: `(design, count, θ) ->` the probability of at most so many, and of more.
        tie: `(design, count, larger count) ->` the θ at which the two rank alike.
    """

    count: Floats
    design: Floats
    most: Floats
    ends: Floats
    at_most: Callable[[Floats, Floats, Floats], Floats]
    above: Callable[[Floats, Floats, Floats], Floats]
    tie: Callable[[Floats, Floats, Floats], Floats]

    def only(self, rows: Floats) -> "Ranking":
        """Some of the studies."""
        return replace(
            self, count=self.count[rows], design=self.design[rows], most=self.most[rows], ends=self.ends[rows]
        )

    def last_piece(self, direction: int) -> Floats:
        """The number of outcomes on one side of the count, as far as they are followed."""
        return np.minimum(self.most - self.count, _FARTHEST_COUNT) if direction > 0 else self.count

    def start_of(self, piece: Floats, direction: int) -> Floats:
        """The θ at which a piece begins. Piece 0 is taken to begin where piece 1 does, as the count ranks first."""
        last = self.most - self.count if direction > 0 else self.count
        other = self.count + direction * np.clip(piece, 1, np.maximum(last, 1))
        with np.errstate(all="ignore"):
            tie = self.tie(self.design, np.minimum(self.count, other), np.maximum(self.count, other))
        return np.where(piece > last, self.ends[:, int(direction > 0)], np.clip(tie, *self.ends.T))

    def own_tail(self, theta: Floats, direction: int) -> Floats:
        """The probability of the count, and of those beyond it on the side away from the limit."""
        if direction > 0:
            return self.at_most(self.design, self.count, theta)
        return self.above(self.design, self.count - 1, theta)

    def far_tail(self, piece: Floats, theta: Floats, direction: int) -> Floats:
        """The probability of the outcomes past the run that ranks before the count."""
        if direction > 0:
            return self.above(self.design, self.count + piece, theta)
        return self.at_most(self.design, self.count - piece - 1, theta)

    def left_over(self, piece: Floats, theta: Floats, direction: int) -> Floats:
        """The probability of all outcomes that do not rank before the count."""
        return np.asarray(self.own_tail(theta, direction) + self.far_tail(piece, theta, direction))


def crossing(holds: Callable[[Floats], Floats], inside: Floats, outside: Floats) -> Floats:
    """Where a condition that holds at `inside` stops holding on the way to `outside`, rounded towards the latter."""
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        found = holds(middle)
        inside = np.where(found, middle, inside)
        outside = np.where(found, outside, middle)
    return outside


def _may_accept(ranking: Ranking, first: Floats, last: Floats, direction: int, alpha: float) -> Floats:
    """Whether the count may be accepted in some pieces. For a single piece the answer is certain."""
    places = [ranking.start_of(piece, direction) for piece in (first, last + 1)]
    own_at_start, own_at_end = (ranking.own_tail(theta, direction) for theta in places)
    far_at_start, far_at_end = (ranking.far_tail(first, theta, direction) for theta in places)
    # One tail only falls and the other only rises. Within one piece their sum is largest at an end.
    at_an_end = np.maximum(own_at_start + far_at_start, own_at_end + far_at_end)
    return np.asarray((np.where(first == last, at_an_end, own_at_start + far_at_end) > alpha) | (first == 0))


def outermost_piece(ranking: Ranking, direction: int, alpha: float) -> Floats:
    """The last piece in which the count is accepted, found by ruling out runs of pieces from the far end."""
    last = ranking.last_piece(direction).copy()
    run = last.copy()
    rows = np.flatnonzero(last > 0)
    while len(rows):
        run[rows] = np.clip(run[rows], 1, np.ceil(last[rows] / 2))
        may = _may_accept(ranking.only(rows), last[rows] - run[rows] + 1, last[rows], direction, alpha)
        is_found = may & (run[rows] == 1)
        last[rows] -= np.where(may, 0, run[rows])
        run[rows] = np.where(may, np.ceil(run[rows] / 4), np.ceil(1.5 * run[rows]))
        rows = rows[~is_found & (last[rows] > 0)]
    return last


def limit_in(ranking: Ranking, piece: Floats, direction: int, alpha: float) -> Floats:
    """The last θ at which the count is accepted, given the last piece in which it is."""
    start = ranking.start_of(piece, direction)
    end = ranking.start_of(piece + 1, direction)
    rows = np.flatnonzero((piece > 0) & (ranking.left_over(piece, end, direction) <= alpha))
    some = ranking.only(rows)
    limit = end.copy()
    limit[rows] = crossing(lambda theta: some.left_over(piece[rows], theta, direction) > alpha, start[rows], end[rows])
    return np.where(piece < _FARTHEST_COUNT, limit, ranking.ends[:, 1])


def limits(ranking: Ranking, alpha: float) -> tuple[Floats, Floats]:
    """The least and the greatest θ at which the count is accepted, so that any gap between them is filled."""
    lower, upper = (limit_in(ranking, outermost_piece(ranking, side, alpha), side, alpha) for side in (-1, 1))
    return lower, upper
