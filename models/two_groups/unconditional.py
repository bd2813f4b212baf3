"""Chan and Zhang's and Agresti and Min's exact intervals, for a difference and a ratio of two risks.

A table's p-value jumps wherever another table passes it in the order, so it is not monotone in the trial value, and
bisection can stop at an inner edge. The search therefore marches in from a value that is surely rejected. It takes a
step only if the tables that are as extreme at either end of that step are together too unlikely to accept. Two
tables can change places twice within a step, so at its far end those that are nearly as extreme count too. That
does for statistics that are smooth, and so no step passes a kink in one that matters.

Only lower limits are sought. An upper limit is the mirror image of the lower one with the groups exchanged.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from planner.contract import Construction, Method, Rule, Values

from .. import references
from .unconditional_tails import Floats, Tables

LARGEST_GROUP = 1000
# Statistics that differ by less than this share are tied. The root of the cubic is good to about a tenth of it.
_TIE = 1e-7
_TIE_AT_ZERO = 1e-12
# A limit is rounded outwards by at most this many standard errors.
_TOLERANCE = 1e-5
# The first step ends this many standard errors outside the Wald limit.
_HEAD_START = 0.9
# A table is nearly as extreme if its statistic is short by this times the square of the step, in standard errors. That
# covers any pair whose difference bends by less than twice this. It is never more than this share of the statistic.
_NEARLY = 0.5
_NEARLY_AT_MOST = 0.25
# A kink matters if its table's statistic is no further than this above the one that was seen.
_NEAR_A_KINK = 0.5
# A step shrinks by the first factor when it cannot be taken, and grows by the second after two that could.
_SHRINK = 0.3
_GROW = 1.7
# With no cases in group 2 the estimate of a ratio is infinite. Its lower limit's log is surely under this.
_LARGEST_LOG = 40.0
# The critical value of the statistic is under this at any level, and is placed by at most so many halvings.
_LARGEST_CRITICAL = 64.0
_HALVINGS = 40
# About this many probabilities are computed at a time, so that they stay in the processor's cache.
_VALUES_AT_ONCE = 2**18
_DESIGNS_REMEMBERED = 64
_REGIONS_REMEMBERED = 8192
# The time for the limits of one table, and for a table's share of a region, with about 50 in a group.
_WORK = 600_000
_WORK_TO_CLEAR = 2_500

# The tables that are as extreme as some: those under one staircase, and for a two-sided test those over another.
Region = tuple[Floats, Floats | None]


@dataclass(frozen=True)
class _Test:
    """The test that a trial value is too low, which is one-sided at α/2 or on the statistic's size at α."""

    tables: Tables
    two_sided: bool

    def exchanged(self) -> "_Test":
        """The same with the groups exchanged."""
        return _Test(Tables(self.tables.n2, self.tables.n1, self.tables.ratio), self.two_sided)

    def bound(self, alpha: float) -> float:
        """The p-value up to which it rejects."""
        return alpha if self.two_sided else alpha / 2

    def region(self, statistic: Floats, place: Floats, near: Region | None = None) -> Region:
        """The tables that are as extreme as a statistic, ties included. A region that is `near` speeds the search."""
        least = statistic - _TIE * np.abs(statistic) - _TIE_AT_ZERO
        if not self.two_sided:
            return self.tables.staircase(least, place, near[0] if near else None), None
        both = np.concatenate([each for each in near if each is not None]) if near else None
        under, over = np.split(self.tables.staircase(np.concatenate([least, -least]), np.tile(place, 2), both), 2)
        return under, np.maximum(over, under)

    def region_of(self, cases1: Floats, cases2: Floats, place: Floats, near: Region | None = None) -> Region:
        """For each row, the region of the least extreme of the tables along it."""
        return self.region(self.tables.statistic(cases1, cases2, place[:, None]).min(axis=1), place, near)

    def surely_rejected(self, alpha: float) -> float:
        """A place so low that one table has all but a quarter of α, and every other table is rejected."""
        share = alpha / (4 * (self.tables.n1 + self.tables.n2))
        return math.log(share) if self.tables.ratio else share - 1

    def _stops(self, cases1: Floats, cases2: Floats, low: float, high: float) -> Floats:
        """The kinks between two places, for each row. Those whose table is not only just as extreme are at infinity."""
        places, statistics = self.tables.kinks
        is_between = (places > low) & (places < high)
        places = places[is_between]
        statistics = statistics[is_between]
        seen = self.tables.statistic(cases1[..., None], cases2[..., None], places).min(axis=1)
        lead = (np.abs(statistics) if self.two_sided else statistics) - seen
        return np.where((lead > -_TIE * np.abs(seen)) & (lead < _NEAR_A_KINK), places, np.inf)

    def march(
        self,
        cases1: Floats,
        cases2: Floats,
        alpha: float,
        first: Floats,
        end: Floats,
        unit: Floats,
        since: float | None = None,
    ) -> tuple[Floats, Floats]:
        """The place up to which each row's tables are all rejected, and the next one that was tried.

        The first step goes to `first`, none goes past `end`, and `unit` is about the standard error of the place.
        A march that goes on from an earlier one, `since` a place, has only to tell whether it can reach its end. It
        stops at the first place where a table is accepted.
        """
        bound = self.bound(alpha)
        place = np.full(len(end), self.surely_rejected(alpha) if since is None else since)
        under, over = self.region_of(cases1, cases2, place)
        ahead = np.minimum(np.maximum(first, place + _TOLERANCE * unit), end)
        growth = np.ones(len(end))
        rows = np.flatnonzero(place < end)
        stops = self._stops(cases1, cases2, place.min(), end.max())
        while len(rows):
            here = place[rows]
            there = np.minimum(ahead[rows], stops[rows].min(axis=1, initial=np.inf, where=stops[rows] > here[:, None]))
            near = under[rows], None if over is None else over[rows]
            statistic = self.tables.statistic(cases1[rows], cases2[rows], there[:, None]).min(axis=1)
            short = np.minimum(_NEARLY * ((there - here) / unit[rows]) ** 2, _NEARLY_AT_MOST * np.abs(statistic))
            new_under, new_over = self.region(statistic - short, there, near)
            either = np.maximum(under[rows], new_under)
            if over is None or new_over is None:
                # One tail only grows with the trial value.
                is_clear = self.tables.size(either, None, there, bound) <= bound
            else:
                both = np.tile(either, (2, 1)), np.tile(np.maximum(np.minimum(over[rows], new_over), either), (2, 1))
                sizes = self.tables.size(*both, np.concatenate([here, there]), bound)
                is_clear = sizes.reshape(2, -1).max(axis=0) <= bound
            moved = rows[is_clear]
            near = (new_under[is_clear], None if new_over is None else new_over[is_clear])
            under[moved], reached = self.region(statistic[is_clear], there[is_clear], near)
            place[moved] = there[is_clear]
            if over is not None:
                over[moved] = reached
            is_done = np.where(is_clear, there >= end[rows], there - here <= _TOLERANCE * unit[rows])
            if since is not None and not is_clear.any():
                is_done |= self.tables.size(*self.region(statistic, there), there, bound) > bound
            step = (there - here) * np.where(is_clear, growth[rows], _SHRINK)
            # The long first step says nothing of how long the next should be.
            step = np.where(is_clear & (there == first[rows]), np.minimum(step, _HEAD_START * unit[rows]), step)
            step = np.where(is_clear & (there < ahead[rows]), ahead[rows] - there, step)
            growth[rows] = np.where(is_clear, _GROW, 1.0)
            ahead[rows] = there
            rows = rows[~is_done]
            step = step[~is_done]
            ahead[rows] = np.minimum(place[rows] + step, end[rows])
        return place, ahead

    def estimate(self, cases1: Floats, cases2: Floats) -> tuple[Floats, Floats]:
        """The place of the estimate and its standard error, with half a subject added to each cell."""
        n1 = self.tables.n1 + 1
        n2 = self.tables.n2 + 1
        p1 = (cases1 + 0.5) / n1
        p2 = (cases2 + 0.5) / n2
        if self.tables.ratio:
            return np.log(p1 / p2), np.sqrt((1 - p1) / (n1 * p1) + (1 - p2) / (n2 * p2))
        return p1 - p2, np.sqrt(p1 * (1 - p1) / n1 + p2 * (1 - p2) / n2)

    def lower_limits(self, cases1: Floats, cases2: Floats, alpha: float) -> Floats:
        """The place of each table's lower limit."""
        from scipy.special import ndtri

        tables = self.tables
        risk1 = cases1 / tables.n1
        risk2 = cases2 / tables.n2
        with np.errstate(all="ignore"):
            end = np.fmin(np.log(risk1 / risk2), _LARGEST_LOG) if tables.ratio else risk1 - risk2
        is_least = (cases1 == 0) & (tables.ratio | (cases2 == tables.n2))
        end[is_least] = -np.inf if tables.ratio else -1.0
        centre, unit = self.estimate(cases1, cases2)
        first = centre + (ndtri(alpha / 2) - _HEAD_START) * unit
        place, ahead = self.march(cases1[:, None], cases2[:, None], alpha, first, end, unit)
        # Many tables tie at no effect, so a limit is often exactly there.
        return np.where(is_least, end, np.where((place < 0) & (ahead >= 0), 0.0, place))

    def p_value(self, cases1: Floats, cases2: Floats, place: float) -> Floats:
        """Each table's p-value at a place."""
        places = np.full(len(cases1), place)
        return self.tables.size(*self.region_of(cases1[:, None], cases2[:, None], places), places)


@lru_cache(maxsize=_DESIGNS_REMEMBERED)
def _known_limits(test: _Test, alpha: float) -> Floats:
    """The places of the lower limits that have been found for a design, and NaN for the rest."""
    return np.full((test.tables.n1 + 1, test.tables.n2 + 1), np.nan)


def _lower_limits(test: _Test, cases1: Floats, cases2: Floats, alpha: float) -> Floats:
    """The place of each table's lower limit, which is found only once."""
    n1 = test.tables.n1
    n2 = test.tables.n2
    if not test.tables.ratio and n1 >= n2:
        # A difference is the same with both the groups and the outcomes exchanged, so half of the work is spared.
        is_kept = (n1 == n2) & (cases1 + cases2 <= n1)
        cases1, cases2 = np.where(is_kept, [cases1, cases2], [n2 - cases2, n1 - cases1])
        test = test.exchanged()
    tables = test.tables
    known = _known_limits(test, alpha)
    wanted = cases1.astype(int), cases2.astype(int)
    missing = np.unique(np.stack(wanted)[:, np.isnan(known[wanted])], axis=1)
    at_once = max(1, _VALUES_AT_ONCE // (len(tables.angles) * max(tables.n1, tables.n2)))
    for start in range(0, missing.shape[1], at_once):
        first, second = missing[:, start : start + at_once]
        known[first, second] = test.lower_limits(first * 1.0, second * 1.0, alpha)
    return np.asarray(known[wanted])


def _nearly_rejected(test: _Test, place: float, alpha: float) -> Floats:
    """A staircase that holds all the tables that are rejected at a place, and very few others."""
    places = np.array([place])
    bound = test.bound(alpha)
    accepted = 0.0
    rejected = _LARGEST_CRITICAL
    wide, narrow = (test.region(np.array([each]), places)[0][0] for each in (accepted, rejected))
    for _ in range(_HALVINGS):
        if (wide - narrow).sum() <= 2:
            break
        # Most critical values are near 2, which this mean reaches sooner than the plain one.
        middle = math.sqrt((1 + accepted) * (1 + rejected)) - 1
        under, over = test.region(np.array([middle]), places)
        if test.tables.size(under, over, places, bound)[0] <= bound:
            rejected = middle
            narrow = under[0]
        else:
            accepted = middle
            wide = under[0]
    return np.asarray(wide)


@lru_cache(maxsize=_REGIONS_REMEMBERED)
def _shown_above(test: _Test, place: float, alpha: float) -> Floats:
    """The staircase of the tables whose lower limit is above a place. It is far quicker to find than their limits.

    A table that is more extreme than a rejected one is rejected too, so only those along the edge need a march.
    """
    steps = _nearly_rejected(test, place, alpha)
    places = np.array([place])
    bound = test.bound(alpha)
    since = test.surely_rejected(alpha)
    while steps.any():
        columns = np.flatnonzero(steps)
        edge = columns[None] * 1.0, steps[columns][None] - 1.0
        stopped_at = places
        if test.tables.size(*test.region_of(*edge, places), places, bound)[0] <= bound:
            unit = test.estimate(*edge)[1].min(axis=1)
            reached, stopped_at = test.march(*edge, alpha, places - unit, places, unit, since)
            # The tables that are left are more extreme, so they need not be followed that far again.
            since = reached[0]
            if since >= place:
                break
        steps[columns[np.argmin(test.tables.statistic(*edge, stopped_at[:, None]))]] -= 1
    return steps


def _by_design(v: Values, ratio: bool, two_sided: bool) -> Iterator[tuple[Floats, _Test, Floats, Floats]]:
    """For each design among some studies: its rows, its test, and the cases in each group."""
    sizes, which = np.unique(np.stack([v.n1, v.n2], axis=1), axis=0, return_inverse=True)
    for number, (n1, n2) in enumerate(sizes):
        rows = np.flatnonzero(which.ravel() == number)
        test = _Test(Tables(int(n1), int(n2), ratio), two_sided)
        yield rows, test, np.asarray(v.cases1)[rows], np.asarray(v.cases2)[rows]


def _construction(ratio: bool, two_sided: bool, counted: Callable[[Values], Values]) -> Construction:
    def limits(v: Values, alpha: float, priors: Mapping[str, Any]) -> tuple[Floats, Floats]:
        lower, upper = np.zeros((2, len(v.n1)))
        for rows, test, cases1, cases2 in _by_design(counted(v), ratio, two_sided):
            lower[rows] = _lower_limits(test, cases1, cases2, alpha)
            upper[rows] = 0.0 - _lower_limits(test.exchanged(), cases2, cases1, alpha)
        return (np.exp(lower), np.exp(upper)) if ratio else (lower, upper)

    def clears(v: Values, value: float, alpha: float, direction: int) -> Floats:
        found = np.zeros(len(v.n1), bool)
        place = math.log(value) if ratio else value
        for rows, test, cases1, cases2 in _by_design(counted(v), ratio, two_sided):
            if direction > 0:
                found[rows] = cases2 < _shown_above(test, place, alpha)[cases1.astype(int)]
            else:
                found[rows] = cases1 < _shown_above(test.exchanged(), 0.0 - place, alpha)[cases2.astype(int)]
        return found

    def deviate(v: Values, value: float) -> Floats:
        from scipy.special import ndtri

        found = np.zeros(len(v.n1))
        place = math.log(value) if ratio else value
        for rows, test, cases1, cases2 in _by_design(counted(v), ratio, two_sided):
            too_low = test.p_value(cases1, cases2, place)
            too_high = test.exchanged().p_value(cases2, cases1, -place)
            tail = np.minimum(too_low, too_high) / (2 if two_sided else 1)
            found[rows] = np.where(too_low < too_high, -1, 1) * ndtri(np.minimum(tail, 0.5))
        return found

    reach = Rule(
        ("n1", "n2"),
        lambda v: np.maximum(v.n1, v.n2) <= LARGEST_GROUP,
        f"it is computed only for groups of at most {LARGEST_GROUP:,}",
    )
    return Construction(limits, reach=reach, clears=clears, work_to_clear=_WORK_TO_CLEAR, deviate=deviate)


def methods(*, ratio: bool, failing: bool = False) -> tuple[Method, Method]:
    """`chan-zhang` and `agresti-min`, for the risks of being a case or, if `failing`, of not being one."""

    def counted(v: Values) -> Values:
        return v.replace(cases1=v.n1 - v.cases1, cases2=v.n2 - v.cases2) if failing else v

    def method(name: str, summary: str, title: str, reference: str, *, two_sided: bool) -> Method:
        return Method(
            name,
            summary,
            construction=_construction(ratio, two_sided, counted),
            guaranteed=True,
            work=_WORK,
            title=f"{title} exact unconditional",
            references=(reference,),
            edition=2,
        )

    one_sided = "inverts two exact one-sided score tests"
    two_sided = "inverts one exact two-sided score test"
    return (
        method("chan-zhang", one_sided, "Chan-Zhang", references.CHAN_ZHANG_1999, two_sided=False),
        method("agresti-min", two_sided, "Agresti-Min", references.AGRESTI_MIN_2001, two_sided=True),
    )
