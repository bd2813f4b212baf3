"""The probability of the tables beyond a score statistic, at its largest over the nuisance parameter (on the host).

A trial value of the measure is given as its `place`: the difference itself, or the log of the ratio. The statistic
rises with group 1's cases and falls with group 2's, so the tables beyond any value of it are those under a staircase:

    cases2 ↑  · · · · · · ·
              · · · · · ■ ■        A `staircase` holds, for each number of cases in group 1,
              · · · ■ ■ ■ ■        how many of the tables in its column are in the region.
              · · ■ ■ ■ ■ ■
              0 0 1 2 2 3 3  → cases1
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]

# A risk of exactly 0 or 1 is moved in by this, so that its log is finite.
_TINY = 1e-300
_LEAST_LOG = -300.0
# A call of NumPy for fewer tables than this takes about as long as for this many.
_TABLES_WORTH_A_CALL = 1000
# A score this small is no more than rounding error.
_TRACE = 1e-15
# The nuisance parameter is first tried at so many values, and so many more for each root of the larger group's size.
# That puts about three within the standard deviation of a risk, which is the width of the narrowest peak.
_FEWEST_TRIED = 12
_TRIED_PER_ROOT = 5
# The highest few peaks are then climbed by parabolas, each through points that are so many times closer together.
_PEAKS = 3
_CLIMBS = 2
_CLOSER = 6.0
# No climb takes a probability from under this share of a bound to over it.
_FAR_UNDER = 0.9


def _log_terms(n: int) -> Floats:
    """For each count of cases among n: that count, the noncases, and the log of the binomial coefficient."""
    cases = np.arange(n + 1.0)
    log_ways = np.concatenate([[0.0], np.cumsum(np.log((n - cases[:-1]) / cases[1:]))])
    return np.stack([cases, n - cases, log_ways], axis=1)


def _masses(log_terms: Floats, risk: Floats) -> Floats:
    """Binomial probabilities, with the count along a new first axis."""
    factors = np.ones((3, risk.size))
    factors[:2] = np.log(np.maximum([risk.ravel(), 1 - risk.ravel()], _TINY))
    logs = log_terms @ factors
    # Underflow is many times slower than the exponential itself, here and in a product of two of these.
    return np.asarray(np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)).reshape(-1, *risk.shape)


def _vertex(left: Floats, middle: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The top of the parabola through three evenly spaced values: its offset in steps, at most one, and its height."""
    bend = np.maximum(2 * middle - left - right, _TINY)
    slope = (right - left) / 2
    offset = np.clip(slope / bend, -1, 1)
    return offset, middle + offset * (slope - offset * bend / 2)


@dataclass(frozen=True)
class Tables:
    """The tables of two groups of set sizes, as ordered for a difference or for a `ratio`."""

    n1: int
    n2: int
    ratio: bool

    @cached_property
    def _log_terms(self) -> tuple[Floats, Floats]:
        return _log_terms(self.n1), _log_terms(self.n2)

    @cached_property
    def angles(self) -> Floats:
        """The values of the nuisance parameter that are tried first. It is the square of their sine."""
        return np.linspace(0, np.pi / 2, _FEWEST_TRIED + int(_TRIED_PER_ROOT * math.sqrt(max(self.n1, self.n2))))

    @cached_property
    def kinks(self) -> tuple[Floats, Floats]:
        """The places at which the statistic of some table has a kink, and that statistic there.

        In a group of all cases or of none, the likeliest risk stays at 1 or 0 until the trial value pulls it away.
        """
        n1 = self.n1
        n2 = self.n2
        total = self.n1 + self.n2
        first = np.arange(n1 + 1.0)
        second = np.arange(n2 + 1.0)

        def root(size: int, count: Floats) -> Floats:
            return np.asarray(2 * count / (total + np.sqrt(total**2 - 4 * size * count)))

        edge = np.broadcast_arrays
        if self.ratio:
            edges = [edge(n1, second, np.log(total / (n1 + second))), edge(first, n2, np.log((n2 + first) / total))]
        else:
            edges = [edge(n1, second, root(n1, n2 - second)), edge(first, n2, -root(n2, n1 - first))]
            edges += [edge(first, 0, root(n2, first)), edge(0, second, -root(n1, second))]
        cases1, cases2, places = np.concatenate(edges, axis=1)
        return places, self.statistic(cases1, cases2, places)

    def _likeliest_risks(self, cases1: Floats, cases2: Floats, place: Floats) -> tuple[Floats, Floats]:
        """The roots that `score.py` finds in kernels: of a quadratic for the ratio, and a cubic for the difference."""
        n1 = self.n1
        n2 = self.n2
        total = self.n1 + self.n2
        cases = cases1 + cases2
        if self.ratio:
            ratio = np.exp(place)
            one = ratio * (n1 + cases2)
            other = n2 + cases1
            risk = 2 * cases / (one + other + np.sqrt((one - other) ** 2 + 4 * ratio * (n1 - cases1) * (n2 - cases2)))
            return np.minimum(ratio * risk, 1), np.minimum(risk, 1)
        square = ((n1 + 2 * n2) * place - total - cases) / (3 * total)
        linear = ((n2 * place - total - 2 * cases2) * place + cases) / total
        radius = np.sqrt(np.maximum(square * square - linear / 3, _TRACE**2))
        cosine = square * (square * square - linear / 2) + cases2 * place * (1 - place) / (2 * total)
        risk = 2 * radius * np.cos((np.pi + np.arccos(np.clip(cosine / (radius * radius * radius), -1, 1))) / 3)
        risk = np.where(place == 0, cases / total, risk - square)
        risk = np.clip(risk, np.maximum(-place, 0), np.minimum(1 - place, 1))
        return risk + place, risk

    def statistic(self, cases1: Floats, cases2: Floats, place: Floats) -> Floats:
        """The score statistic of some tables at a trial value."""
        p1, p2 = self._likeliest_risks(cases1, cases2, place)
        times, less = (np.exp(place), 0) if self.ratio else (1, place)
        score = (cases1 * self.n2 - times * cases2 * self.n1) / (self.n1 * self.n2) - less
        variance = p1 * (1 - p1) / self.n1 + times**2 * p2 * (1 - p2) / self.n2
        return np.where(np.abs(score) < _TRACE, 0.0, score / np.sqrt(np.maximum(variance, _TINY)))

    def staircase(self, least: Floats, place: Floats, near: Floats | None = None) -> Floats:
        """For each of some rows, the staircase of the tables whose statistic at its place is at least its `least`.

        The steps of a staircase that is `near` to it are tried first.
        """
        shape = (len(place), self.n1 + 1)
        row, cases1 = np.divmod(np.arange(shape[0] * shape[1]), shape[1])
        low = np.zeros(len(row))
        high = np.full(len(row), self.n2 + 1.0)
        todo = np.arange(len(row))
        # Each step is between `low` and `high`. These are the numbers of cases in group 2 at which to look next.
        tried = None if near is None else near.ravel() + np.array([[-1.0], [0.0]])
        while len(todo):
            if tried is None:
                parts = int(np.clip(_TABLES_WORTH_A_CALL // len(todo), 1, self.n2 + 1))
                shares = np.arange(1, parts + 1)[:, None] / (parts + 1)
                tried = np.floor(low[todo] + shares * (high[todo] - low[todo]))
            tried = np.clip(tried, 0, self.n2)
            is_inside = self.statistic(cases1[todo], tried, place[row[todo]]) >= least[row[todo]]
            low[todo] = np.maximum(low[todo], np.where(is_inside, tried + 1, 0).max(axis=0))
            high[todo] = np.minimum(high[todo], np.where(is_inside, np.inf, tried).min(axis=0))
            todo = todo[low[todo] < high[todo]]
            tried = None
        return low.astype(np.intp).reshape(shape)

    def _probability(self, under: Floats, over: Floats | None, place: Floats, angle: Floats) -> Floats:
        """For each row and angle, the probability of the tables under one staircase and of those over another."""
        share = np.sin(angle) ** 2
        place = place[:, None]
        if self.ratio:
            p1 = share * np.exp(np.minimum(place, 0))
            p2 = share * np.exp(-np.maximum(place, 0))
        else:
            p1, p2 = (np.maximum(sign * place, 0) + share * (1 - np.abs(place)) for sign in (1, -1))
        first = _masses(self._log_terms[0], p1)
        second = _masses(self._log_terms[1], p2)
        fewer = np.zeros((self.n2 + 2, *p2.shape))
        np.cumsum(second, axis=0, out=fewer[1:])
        rows = np.arange(len(place))
        held = fewer[under.T, rows]
        if over is not None:
            held += fewer[-1] - fewer[over.T, rows]
        return np.asarray(np.einsum("crk,crk->rk", first, held))

    def size(self, under: Floats, over: Floats | None, place: Floats, bound: float | None = None) -> Floats:
        """That probability at its largest. With a `bound`, it is good only for telling on which side of that it is."""
        heights = self._probability(under, over, place, self.angles[None])
        largest = heights.max(axis=1)
        rows = np.arange(len(place))
        if bound is not None:
            rows = np.flatnonzero((largest > _FAR_UNDER * bound) & (largest <= bound))
        if not len(rows):
            return np.asarray(largest)
        # The square of the sine is even about both ends, so each end's outer neighbour is its inner one.
        padded = np.pad(heights[rows], ((0, 0), (1, 1)), mode="reflect")
        left = padded[:, :-2]
        middle = padded[:, 1:-1]
        right = padded[:, 2:]
        offset, top = _vertex(left, middle, right)
        peaks = np.argsort(np.where((middle >= left) & (middle >= right), -top, 1), axis=1)[:, :_PEAKS]
        step = self.angles[1]
        angle = self.angles[peaks] + step * np.take_along_axis(offset, peaks, axis=1)
        for _ in range(_CLIMBS):
            step /= _CLOSER
            near = np.concatenate([angle - step, angle, angle + step], axis=1)
            found = self._probability(under[rows], None if over is None else over[rows], place[rows], near)
            offset, top = _vertex(*np.split(found, 3, axis=1))
            angle = angle + step * offset
        largest[rows] = np.maximum(largest[rows], top.max(axis=1))
        return np.asarray(largest)
