"""The kinds of quantity that a plan can bound or make least.

`quantity_for` is the only place that tells requirements apart by name. The evaluators and the search ask a quantity
how it is summed and how it behaves.
"""

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

import numpy as np

from planner.base.values import Array
from planner.engines import metrics
from planner.engines.claims import Claim
from planner.engines.metrics import FROM_SIDE, METRICS, POSTERIOR_MASS, Metric
from planner.engines.moments import FROM_MOMENTS
from planner.engines.terms import Job
from planner.likelihood.procedures import Procedure, by_test
from planner.planning.problem.events import ALL_MET, COST, ERRORS, JOINT, LIMITS, WIDTHS, within_bound
from planner.planning.problem.requirements import PLUG_IN, TYPE_ONE_ERROR, Requirement

_PRECISION = ("mse", "variance", *WIDTHS, PLUG_IN)
_DEGENERACIES = ("undefined", "unbounded", "log_unbounded")
# A strict bound on a mean is taken to be this much tighter, which is ten times what rounding is forgiven.
_STRICT_MARGIN = 1e-11


class Trend(Enum):
    """How a quantity fares as a study grows, which decides what one design can say of others."""

    SMOOTH = "improves smoothly"
    JAGGED = "improves, with a saw-tooth"
    WORSENS = "worsens"
    WAVERS = "wavers about a nominal level"
    NONE = "has no direction"


class Statistic(NamedTuple):
    """The number of one study that an event compares with a threshold.

    Attributes:
        name: its key in `events.STATISTICS`.
        must_exceed: whether the event is that it is above the threshold, and not below.
        is_relative: whether the threshold is a share of the true value.
    """

    name: str
    must_exceed: bool = False
    is_width: bool = False
    is_relative: bool = False


class Quantity(Protocol):
    """A number that describes a design over repeated studies, with its target."""

    @property
    def requirement(self) -> Requirement:
        """How the user stated it."""

    @property
    def metric(self) -> Metric:
        """What the engines compute for it."""

    @property
    def trend(self) -> Trend:
        """How it fares as a study grows."""

    @property
    def span(self) -> tuple[float, float]:
        """For a mean, the least and the most that one outcome can give, which bound what a truncated sum omits."""
        return -math.inf, math.inf

    @property
    def crossings(self) -> int:
        """How often an event can start or end as the last count grows. It is 0 where that is not known."""
        return 0

    @property
    def statistic(self) -> Statistic | None:
        """For an event on one number of a study, that number."""
        return None

    @property
    def is_degeneracy(self) -> bool:
        """Whether it is the probability of a result that is undefined or unbounded."""
        return False

    @property
    def is_least_coverage(self) -> bool:
        """Whether it is a lower bound on coverage."""
        return False

    @property
    def is_rate(self) -> bool:
        """Whether it is an error rate or the like, which is decided in the tails."""
        return self.metric.probability and self.requirement.probability is None

    @property
    def at_least(self) -> bool:
        """Whether larger values are better."""
        return self.requirement.side == "min" or self.requirement.probability is not None

    @property
    def target(self) -> float | None:
        """The value to reach. An objective has none."""
        if self.requirement.probability is None:
            return self.requirement.bound
        return self.requirement.probability

    def has_formula(self, procedure: Procedure) -> bool:
        """Whether it needs no sum over outcomes."""
        method = procedure.method
        return bool(method and method.moments and not method.limits and self.requirement.name in FROM_MOMENTS)

    def is_ordered(self, procedure: Procedure) -> bool:
        """Whether its `crossings` are certain, and not only likely."""
        return False

    def form(self, procedure: Procedure, *, by_tests: bool) -> Procedure:
        """The procedure that its sums run. With `by_tests`, a method's test stands for its limits where it can."""
        return procedure

    def job(self, procedure: Procedure, *, simulated: bool, by_tests: bool) -> Job:
        """The sums that give it."""
        thresholds = {}
        if self.requirement.is_event:
            thresholds = metrics.bounds_of(self.metric, self.requirement.threshold)
        return metrics.job_for(self.form(procedure, by_tests=by_tests), [self.metric], simulated, **thresholds)

    def _unit(self) -> float:
        """What a shortfall is measured in: 1 for a probability, and else the size of the target."""
        if self.metric.probability or not self.target:
            return 1.0
        return abs(self.target)

    def shortfall(self, value: Array) -> Array:
        """By how much a value misses the target. It is met at 0 or less. An objective's shortfall is its value."""
        if self.target is None:
            return value
        shortfall = (value - self.target) / self._unit()
        if self.at_least:
            shortfall = -shortfall
        if self.requirement.strict and self.requirement.probability is None:
            shortfall = shortfall + _STRICT_MARGIN
        return shortfall

    def value_at(self, shortfall: float) -> float:
        """The value that misses the target by so much."""
        if self.target is None:
            return shortfall
        if self.at_least:
            return self.target - shortfall * self._unit()
        return self.target + shortfall * self._unit()


@dataclass(frozen=True)
class _Stated(Quantity):
    stated: Requirement

    @property
    def requirement(self) -> Requirement:
        return self.stated

    @property
    def metric(self) -> Metric:
        return METRICS[self.stated.name]

    @property
    def trend(self) -> Trend:
        return Trend.NONE


class Mean(_Stated):
    """A mean over repeated studies: the bias, the mean squared error, or the mean width."""

    @property
    def trend(self) -> Trend:
        if self.stated.name in _PRECISION and self.stated.side == "max":
            return Trend.SMOOTH
        return Trend.NONE

    @property
    def span(self) -> tuple[float, float]:
        if self.stated.name in _PRECISION:
            return 0.0, math.inf
        return -math.inf, math.inf


class PlugInWidth(Mean):
    """The width at the expected counts, as a textbook computes it."""

    @property
    def metric(self) -> Metric:
        return METRICS["width"]

    def has_formula(self, procedure: Procedure) -> bool:
        return True


class PosteriorMass(_Stated):
    """The mean posterior probability of the best interval of a set width."""

    @property
    def metric(self) -> Metric:
        return POSTERIOR_MASS

    @property
    def trend(self) -> Trend:
        return Trend.SMOOTH

    @property
    def span(self) -> tuple[float, float]:
        return 0.0, 1.0


class Rate(_Stated):
    """How often a method covers, rejects, or gives no finite result."""

    @property
    def metric(self) -> Metric:
        if self.stated.limit:
            return metrics.unbounded_on(self.stated.limit)
        return METRICS[self.stated.name]

    @property
    def trend(self) -> Trend:
        if self.stated.name in FROM_SIDE:
            return Trend.WAVERS
        if self.stated.name == "rejection" and self.at_least:
            return Trend.JAGGED
        return Trend.NONE

    @property
    def is_degeneracy(self) -> bool:
        return self.stated.name in _DEGENERACIES

    @property
    def is_least_coverage(self) -> bool:
        return self.stated.name == "coverage" and self.at_least

    def form(self, procedure: Procedure, *, by_tests: bool) -> Procedure:
        allowed = procedure.measure.range
        is_never_met = self.stated.name == "unbounded" and np.isfinite([allowed.low, allowed.high]).all()
        side_will_do = self.stated.name in (*FROM_SIDE, "undefined") or is_never_met
        if by_tests and side_will_do and procedure.outputs == LIMITS:
            return by_test(procedure)
        return procedure


class _Event(_Stated):
    @property
    def metric(self) -> Metric:
        return within_bound(self.stated.name, self.stated.strict)

    @property
    def trend(self) -> Trend:
        return Trend.JAGGED


class NarrowInterval(_Event):
    """The probability that the interval is within a width, which is its assurance."""

    @property
    def crossings(self) -> int:
        # A width is often greatest in the middle of a count's range.
        return 2

    @property
    def statistic(self) -> Statistic:
        return Statistic(self.stated.name, is_width=True, is_relative=self.stated.name == "relative_width")


class SmallError(_Event):
    """The probability that the estimate is within a distance of the truth."""


class AllMet(_Event):
    """The probability that one study meets several requirements together."""

    @property
    def metric(self) -> Metric:
        return ALL_MET


class CostCap(_Event):
    """The probability that a random cost is within a cap."""

    @property
    def trend(self) -> Trend:
        return Trend.WORSENS

    @property
    def crossings(self) -> int:
        return 1

    def is_ordered(self, procedure: Procedure) -> bool:
        return True


class Power(_Event):
    """The probability that the interval shows a claim. A requirement on a limit is one too."""

    @property
    def _claim(self) -> Claim:
        assert self.stated.claim
        return self.stated.claim

    @property
    def metric(self) -> Metric:
        return self._claim.metric

    @property
    def crossings(self) -> int:
        return int(self._claim.is_one_sided)

    @property
    def statistic(self) -> Statistic | None:
        if self._claim.follows_truth:
            return None
        if self._claim.above is None:
            return Statistic("upper")
        return Statistic("lower", must_exceed=True)

    def is_ordered(self, procedure: Procedure) -> bool:
        return bool(procedure.method and procedure.method.ordered)

    def form(self, procedure: Procedure, *, by_tests: bool) -> Procedure:
        return self._claim.form(procedure, by_tests=by_tests)


class TypeOneError(Power):
    """The probability of the same claim when the truth is at its threshold."""

    @property
    def trend(self) -> Trend:
        return Trend.WAVERS

    @property
    def statistic(self) -> None:
        return None


_BY_NAME: dict[str, type[_Stated]] = {
    COST: CostCap,
    JOINT: AllMet,
    TYPE_ONE_ERROR: TypeOneError,
    PLUG_IN: PlugInWidth,
    POSTERIOR_MASS.name: PosteriorMass,
    **dict.fromkeys(ERRORS, SmallError),
}


def quantity_for(requirement: Requirement) -> Quantity:
    """The quantity that a requirement bounds."""
    if requirement.name in _BY_NAME:
        return _BY_NAME[requirement.name](requirement)
    if requirement.claim:
        return Power(requirement)
    if requirement.probability is not None:
        return NarrowInterval(requirement)
    if METRICS[requirement.name].probability:
        return Rate(requirement)
    return Mean(requirement)
