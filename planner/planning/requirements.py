"""Requirements and objectives, and the checks that they become once each is tied to a method."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

from planner.base.formats import show
from planner.base.values import Array
from planner.engines import metrics
from planner.engines.claims import POWER, Claim
from planner.engines.metrics import METRICS, POSTERIOR_MASS, Metric
from planner.engines.moments import FROM_MOMENTS
from planner.inputs.over import Over
from planner.inputs.thresholds import Move
from planner.likelihood.procedures import Procedure
from planner.planning.events import COST, ERRORS, WIDTHS, within_bound

PLUG_IN, TYPE_ONE_ERROR = "plug_in_width", "type_one_error"
PRECISION = ("mse", "variance", *WIDTHS, PLUG_IN)
DEGENERATE = ("undefined", "unbounded", "log_unbounded")
# A strict bound on a mean is taken to be this much tighter, which is more than rounding is forgiven.
_STRICTLY = 1e-11


class Trend(Enum):
    """How a check fares as a study grows, which decides what one design can say of others."""

    SMOOTH = "improves smoothly"
    JAGGED = "improves, with a saw-tooth"
    WORSENS = "worsens"
    NONE = "has no direction"


@dataclass(frozen=True)
class Requirement:
    """A bound on a quantity, to hold on average or with a probability. Without a bound it is to be made small.

    Attributes:
        width: for `posterior_mass`, the width of the interval.
        absolute: whether it is the quantity's size that counts.
        limit: for `unbounded`, the one limit that counts, if not both.
        strict: whether a value that equals the bound fails.
        claim: what the interval is to show, for a limit, for power and for the type I error. Power has no bound, and
            its `probability` is the power. Until it is tied to a measure, it has no claim if that is of the null.
        over: its own truths, if it is not to hold under the plan's.
    """

    name: str
    side: str = "max"
    bound: float | None = None
    probability: float | None = None
    width: float | None = None
    absolute: bool = False
    limit: str | None = None
    strict: bool = False
    claim: Claim | None = None
    over: Over | None = None

    @property
    def is_event(self) -> bool:
        """Whether it is about how often one study meets a bound."""
        return self.probability is not None or self.claim is not None

    @property
    def has_own_truths(self) -> bool:
        """Whether the user gave it an `over`."""
        return bool(self.over and self.over.own)

    @property
    def threshold(self) -> float:
        """For an event, the bound that the engine compares each study with."""
        return self.claim.bound if self.claim else self.bound or 0.0

    @property
    def reads(self) -> tuple[str, ...]:
        """The outputs of which a method must have one for this to apply to it."""
        if self.name in (COST, POSTERIOR_MASS.name):
            return ()
        if self.name in ERRORS:
            return ("estimate",)
        return METRICS[self.name].needs if self.name in METRICS else ("lower",)

    @property
    def trend(self) -> Trend:
        """How it fares as a study grows."""
        if self.name == COST:
            return Trend.WORSENS
        if self.probability is not None or (self.name, self.side) == ("rejection", "min"):
            return Trend.JAGGED
        improves = (self.name in PRECISION and self.side == "max") or self.name == POSTERIOR_MASS.name
        return Trend.SMOOTH if improves else Trend.NONE

    def __str__(self) -> str:
        text = self._bounded() if self.probability is None else f"{self.quantity} ≥ {show(self.probability, 8)}"
        return f"{text} over {self.over}" if self.has_own_truths else text

    @property
    def quantity(self) -> str:
        """What it measures, without the target."""
        if self.name == POWER:
            return f"{POWER} ({self.claim})" if self.claim and not self.claim.follows_truth else POWER
        return self.name if self.probability is None else f"P({self._bounded()})"

    def _bounded(self) -> str:
        name = f"|{self.name}|" if self.absolute else self.name
        if self.width:
            name += f" in a width of {show(self.width, 8)}"
        if self.limit:
            name += f" {self.limit} limit"
        if self.bound is None:
            return name
        signs = {"min": ">", "max": "<"} if self.strict else {"min": "≥", "max": "≤"}
        return f"{name} {signs[self.side]} {show(self.bound, 8)}"


@dataclass(frozen=True, eq=False)
class Check:
    """A requirement on one procedure.

    Attributes:
        guard: whether the planner added it.
        aside: whether it guards a method that no requirement reads. It must then not make a quick plan slow, so it is
            summed on thinned outcomes, or simulated.
        move: for a type I error, what takes the truth to the threshold.
    """

    requirement: Requirement
    procedure: Procedure
    guard: bool = False
    aside: bool = False
    move: Move | None = None

    @property
    def is_cap(self) -> bool:
        """Whether it bounds a random cost."""
        return self.requirement.trend is Trend.WORSENS

    @property
    def improves(self) -> bool:
        """Whether a larger study helps to meet it."""
        return self.requirement.trend in (Trend.SMOOTH, Trend.JAGGED)

    @property
    def from_moments(self) -> bool:
        """Whether the method declares a formula for it."""
        method = self.procedure.method
        return bool(method and method.moments and not method.limits and self.requirement.name in FROM_MOMENTS)

    @property
    def is_summed(self) -> bool:
        """Whether it needs an engine."""
        return not self.from_moments and self.requirement.name != PLUG_IN

    @property
    def metric(self) -> Metric:
        """What the engine computes for it."""
        name = self.requirement.name
        if self.requirement.claim:
            return self.requirement.claim.metric
        if self.requirement.is_event:
            return within_bound(name, self.requirement.strict)
        if self.requirement.limit:
            return metrics.unbounded_on(self.requirement.limit)
        if name == POSTERIOR_MASS.name:
            return POSTERIOR_MASS
        return METRICS["width" if name == PLUG_IN else name]

    @property
    def at_least(self) -> bool:
        """Whether larger values are better."""
        return self.requirement.side == "min" or self.requirement.probability is not None

    @property
    def target(self) -> float | None:
        """The value to reach."""
        return self.requirement.bound if self.requirement.probability is None else self.requirement.probability

    def shortfall(self, value: Array) -> Array:
        """By how much a value misses the target: as a difference of probabilities, or else relative to the target."""
        if self.target is None:
            return value
        gap = self.target - value if self.at_least else value - self.target
        if not (self.metric.probability or self.target == 0):
            gap = gap / abs(self.target)
        return gap + _STRICTLY if self.requirement.strict and self.requirement.probability is None else gap

    def value_at(self, shortfall: float) -> float:
        """The value that misses the target by so much."""
        if self.target is None:
            return shortfall
        gap = shortfall if self.metric.probability or self.target == 0 else shortfall * abs(self.target)
        return self.target - gap if self.at_least else self.target + gap


def makes_a_claim(requirements: Iterable[Requirement]) -> bool:
    """Whether any requirement is that an interval show something, as power and a bound on a limit are."""
    return any(each.claim or each.name == POWER for each in requirements)
