"""The worst probability in a region, by splitting boxes until their bounds meet the worst value that has been seen."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from planner.base import size_limits
from planner.base.values import Array
from planner.compute import effort
from planner.compute.columns import take
from planner.contract import Model
from planner.engines import driver
from planner.likelihood.procedures import Procedure, known_names
from planner.ranges.bound import Risk
from planner.ranges.events import stretches
from planner.ranges.goals import Goal
from planner.ranges.outcomes import COMPLETE, Outcomes, TooManyOutcomesError, list_outcomes
from planner.ranges.region import Points, Region, families_in, trials_and_chances

# Each of these is for one variable that ranges, and then for two.
_FIRST_BOXES_ALONG = (64, 16)
_PIECES_OF_A_SPLIT = (4, 2)
# A bound is brought this near the worst value: with one count, with more, and with two variables that range.
_CLOSE_WITH_ONE_COUNT = 1e-6
_CLOSE_WITH_ONE_RANGE = 1e-4
_CLOSE = 1e-3
# To tell on which side of a target the worst value is, the bound may be brought this near.
_CLOSEST = 1e-9
# What a box's window leaves out is about exp(−this) times the closeness that is sought.
_SPARE_EXPONENT = 4.0
# A proof ends with the bound that it has after summing this many outcomes, or after this many rounds.
_ALLOWANCE = 6e8
_MOST_ROUNDS = 400
# A box counts as this many outcomes more than it has.
_WORK_OF_A_BOX = 1000
# In a round, the boxes with the largest bounds are split, and points are tried in the very largest.
_MOST_SPLIT = 2048
_MOST_TRIED = 8
_STEPS_TO_A_TRUE_VALUE = 2
# A quantity that goes back by less than this share of its size does so by rounding.
_ROUNDING = 1e-9
# Where no side of a box moves a chance, the longest is split.
_WEIGHT_OF_LENGTH = 1e-12


class Proof(NamedTuple):
    """The worst value that was seen, where it is, and the most by which any other can be worse."""

    value: float
    at: Array
    error: float


class _Boxes(NamedTuple):
    """The low and high ends of some boxes, by box and variable, with each one's bound and the side to split."""

    low: Array
    high: Array
    most: Array
    side: Array

    def only(self, rows: Array) -> "_Boxes":
        return _Boxes(*(each[rows] for each in self))


def _goes_one_way(values: Array) -> bool:
    """Whether values on a lattice, with NaN where there are none, only rise or only fall along each of its lines."""
    for axis in range(values.ndim):
        along = np.moveaxis(values, axis, -1)
        steps = np.diff(along)
        noise = _ROUNDING * (np.abs(along[..., 1:]) + 1)
        if np.any((steps > noise).any(axis=-1) & (steps < -noise).any(axis=-1)):
            return False
    return True


@dataclass(frozen=True)
class Prover:
    """The proofs of one region. They share its outcomes, and a method's results on those."""

    region: Region
    _listed: dict[Model, Outcomes | None] = field(default_factory=dict, init=False)

    @cached_property
    def edges(self) -> list[Array]:
        """Where each range is cut into the first boxes."""
        count = _FIRST_BOXES_ALONG[len(self.region.ranges) - 1]
        return [np.linspace(low, high, count + 1) for low, high in self.region.ranges.values()]

    @cached_property
    def _lattice(self) -> Points:
        return self.region.at(np.array(list(itertools.product(*self.edges))))

    def _is_steady(self, values: Array) -> bool:
        """Whether a quantity moves one way with each variable, so that in a box it lies among those at the corners."""
        return _goes_one_way(np.where(self._lattice.possible, values, np.nan).reshape([len(x) for x in self.edges]))

    def outcomes(self, procedure: Procedure) -> Outcomes | None:
        """The outcomes that a procedure reads, or None if nothing can be proven of it in this region.

        Raises:
            TooManyOutcomesError: if only their number stands in the way.
        """
        if len(self.region.ranges) > len(_FIRST_BOXES_ALONG):
            return None
        rows, possible, truth = self._lattice
        if truth is None or not possible.any() or not driver.can_list_outcomes(self.region.model, rows):
            return None
        model = driver.needed(self.region.model, rows, [procedure])
        if model not in self._listed:
            self._listed[model] = self._list(model)
        found = self._listed[model]
        if found and found.can_occur.sum() * procedure.work > size_limits.WORK_IN_A_PROOF:
            raise TooManyOutcomesError
        return found

    def _list(self, model: Model) -> Outcomes | None:
        rows = take(self._lattice.rows, self._lattice.possible)
        # A method's results must be the same throughout, so it may read nothing that ranges.
        is_one_design = all(np.all(rows[name] == rows[name][0]) for name in known_names(model, rows))
        families = families_in(model, rows) if is_one_design else None
        if families is None:
            return None
        _, chances = trials_and_chances(model, self._lattice.rows)
        if not all(self._is_steady(column) for column in chances.T):
            return None
        # The edge of what is possible lies between points of the lattice, so those past it count too.
        chances = np.clip(chances, 0, [family.most_chance for family in families])
        most = size_limits.OUTCOMES_IN_A_PROOF[len(self.region.ranges) - 1]
        return list_outcomes(model, families, take(rows, [0]), chances, most)

    def prove(self, goal: Goal, value: float, at: Array) -> Proof | None:
        """The worst value of a probability, given one that was seen and its place. None if there is no proof.

        Raises:
            TooManyOutcomesError: as `outcomes` does.
        """
        outcomes = self.outcomes(goal.job.procedure)
        if outcomes is None:
            return None
        truths = self._lattice.truth
        assert truths is not None
        found = stretches(outcomes, goal.job, goal.metric, truths[self._lattice.possible])
        if found is None or (found.moves and not self._is_steady(truths)):
            return None
        search = _Search(self.region, Risk(outcomes, found, event_is_bad=goal.sign > 0), goal, goal.risk(value), at)
        error = search.run(self.edges)
        return Proof(goal.risk(search.worst), search.at, error)


class _Search:
    """One proof. `worst` is the largest probability of a bad outcome that has been seen, and `at` its place."""

    def __init__(self, region: Region, risk: Risk, goal: Goal, worst: float, at: Array) -> None:
        self._region = region
        self._risk = risk
        self._goal = goal
        self.worst = worst
        self.at = at
        self._work = 0
        ranges = len(region.ranges)
        counts = len(risk.outcomes.sides)
        self._close = _CLOSE if ranges > 1 else _CLOSE_WITH_ONE_RANGE if counts > 1 else _CLOSE_WITH_ONE_COUNT
        self._is_high = np.array(list(itertools.product((False, True), repeat=ranges)))
        self._most_chances = np.array([side.family.most_chance for side in risk.outcomes.sides])

    def run(self, edges: Sequence[Array]) -> float:
        """Split boxes until none can hold anything much worse, and return by how much any still could."""
        low, high = (np.array(list(itertools.product(*(x[end] for x in edges)))) for end in (slice(-1), slice(1, None)))
        boxes = self._bounded(low, high)
        settled = 0.0
        for _ in range(_MOST_ROUNDS):
            is_open = boxes.most > self._enough()
            settled = max(settled, boxes.most[~is_open].max(initial=0))
            boxes = boxes.only(is_open)
            if not len(boxes.most) or self._work > _ALLOWANCE:
                break
            order = np.argsort(-boxes.most)
            parts = self._bounded(*self._split(boxes.only(order[:_MOST_SPLIT])))
            boxes = _Boxes(*map(np.concatenate, zip(parts, boxes.only(order[_MOST_SPLIT:]), strict=True)))
        return max(float(boxes.most.max(initial=settled)) - self.worst, 0.0)

    def _enough(self) -> float:
        """The bound at which a box needs no more splitting."""
        goal = self._goal
        enough = np.inf if goal.only_decide else self.worst + self._close
        if goal.target is None or self.worst > goal.risk(goal.target):
            return enough
        return min(enough, max(goal.risk(goal.target), self.worst + _CLOSEST))

    def _split(self, boxes: _Boxes) -> tuple[Array, Array]:
        pieces = _PIECES_OF_A_SPLIT[boxes.low.shape[1] - 1]
        cuts = np.linspace(boxes.low, boxes.high, pieces + 1)
        rows = np.arange(len(boxes.side))
        low = np.tile(boxes.low, (pieces, 1, 1))
        high = np.tile(boxes.high, (pieces, 1, 1))
        low[:, rows, boxes.side] = cuts[:-1, rows, boxes.side]
        high[:, rows, boxes.side] = cuts[1:, rows, boxes.side]
        return np.concatenate(low), np.concatenate(high)

    def _at(self, points: Array) -> tuple[Array, Array, Array]:
        """Whether each point is possible, its true value, and its chances. The points may have any shape."""
        rows, possible, truth = self._region.at(points.reshape(-1, points.shape[-1]))
        assert truth is not None
        chances = np.clip(trials_and_chances(self._risk.outcomes.model, rows)[1], 0, self._most_chances)
        shape = points.shape[:-1]
        return possible.reshape(shape), truth.reshape(shape), chances.reshape(*shape, -1)

    def _bounded(self, low: Array, high: Array) -> _Boxes:
        """Those of some boxes in which anything is possible, with their bounds. The likeliest ones are searched."""
        corners = np.where(self._is_high, high[:, None], low[:, None])
        possible, truths, chances = self._at(corners)
        low, high, corners, truths, chances = (x[possible.any(axis=1)] for x in (low, high, corners, truths, chances))
        # Where a corner has no value, as 0/0 has none, the box may hold any.
        least = np.nan_to_num(chances.min(axis=1))
        most = np.fmin(chances.max(axis=1), self._most_chances)
        lowest, highest = self._region.ends_of_truth
        span = np.stack([np.fmax(truths.min(axis=1), lowest), np.fmin(truths.max(axis=1), highest)], axis=1)
        if not self._risk.stretches.moves:
            span = np.zeros_like(span)
        # The tighter the target, the less may be left out of a window.
        close = max(min(self._close, self._enough() - self.worst), _CLOSEST)
        bounds = self._risk.within(np.stack([least, most], axis=-1), span, _SPARE_EXPONENT - np.log(close))
        work = bounds.work + _WORK_OF_A_BOX * len(low)
        self._work += work
        effort.spend(effort.OUTCOME_IN_A_PROOF * work)
        likeliest = np.argsort(-bounds.most)[:_MOST_TRIED]
        likeliest = likeliest[bounds.most[likeliest] > max(self.worst, self._enough() * self._goal.only_decide)]
        if len(likeliest):
            self._try(corners[likeliest], truths[likeliest], bounds.truth[likeliest])
        return _Boxes(low, high, bounds.most, self._side_to_split(high - low, np.nan_to_num(chances)))

    def _side_to_split(self, lengths: Array, chances: Array) -> Array:
        """The variable along which each box's distributions change most."""
        slacks = [
            self._risk.slack(chances[:, ~is_high], chances[:, is_high]).max(axis=1) for is_high in self._is_high.T
        ]
        spans = np.array([high - low for low, high in self._region.ranges.values()])
        return np.asarray(np.argmax(np.transpose(slacks) + _WEIGHT_OF_LENGTH * lengths / spans, axis=1))

    def _try(self, corners: Array, truths: Array, aim: Array) -> None:
        """Find the probability at the corners of some boxes, and at a point of each that has about a true value."""
        rows = np.arange(len(corners))[:, None]
        truths = np.nan_to_num(truths)
        ends = np.stack([truths.argmin(axis=1), truths.argmax(axis=1)], axis=1)
        bracket = corners[rows, ends]
        values = truths[rows, ends]
        tried = [corners]
        for _ in range(_STEPS_TO_A_TRUE_VALUE if self._risk.stretches.moves else 0):
            with np.errstate(all="ignore"):
                share = np.clip(np.nan_to_num((aim - values[:, 0]) / (values[:, 1] - values[:, 0])), 0, 1)
            point = bracket[:, 0] + share[:, None] * (bracket[:, 1] - bracket[:, 0])
            tried.append(point[:, None])
            reached = np.nan_to_num(self._at(point)[1])
            end = (reached > aim).astype(int)
            bracket[rows[:, 0], end] = point
            values[rows[:, 0], end] = reached
        points = np.unique(np.concatenate(np.concatenate(tried, axis=1)), axis=0)
        possible, truth, chances = self._at(points)
        possible &= ~np.isnan(chances).any(axis=1)
        found = self._risk.at(chances[possible], truth[possible], COMPLETE)
        self._work += found.work
        if found.most.max(initial=0) > self.worst:
            self.worst = float(found.most.max())
            self.at = points[possible][found.most.argmax()]
