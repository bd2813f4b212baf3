"""What the user asks of a plan, as it was stated."""

from collections.abc import Iterable
from dataclasses import dataclass

from planner.base.formats import show
from planner.engines.claims import POWER, Claim
from planner.engines.metrics import METRICS, POSTERIOR_MASS
from planner.inputs.over import Over
from planner.planning.problem.events import COST, ERRORS, JOINT

PLUG_IN = "plug_in_width"
TYPE_ONE_ERROR = "type_one_error"
# The sign of a bound, by its side and by whether it is strict.
_SIGNS = {("min", False): "≥", ("min", True): ">", ("max", False): "≤", ("max", True): "<"}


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
        measure: the name of the one measure that it is about, if not all.
        parts: for a joint requirement, those that one study is to meet together. Each is also required by itself,
            which asks no more, and brings its guards.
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
    measure: str | None = None
    parts: tuple["Requirement", ...] = ()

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
        if self.claim:
            return self.claim.bound
        return self.bound or 0.0

    @property
    def reads(self) -> tuple[str, ...]:
        """The outputs of which a method must have one for this to apply to it."""
        if self.name in (COST, JOINT, POSTERIOR_MASS.name):
            return ()
        if self.name in ERRORS:
            return ("estimate",)
        if self.name in METRICS:
            return METRICS[self.name].needs
        return ("lower",)

    def __str__(self) -> str:
        text = self._bounded()
        if self.probability is not None:
            text = f"{self.subject} ≥ {show(self.probability, 8)}"
        if self.has_own_truths:
            text += f" over {self.over}"
        return text

    @property
    def subject(self) -> str:
        """What it measures, without the target."""
        if self.parts:
            return "P(all in the same study)"
        if self.name == POWER and self.claim and not self.claim.follows_truth:
            return f"{POWER} ({self.claim})"
        if self.name == POWER or self.probability is None:
            return self.name
        return f"P({self._bounded()})"

    def _bounded(self) -> str:
        name = self.name
        if self.absolute:
            name = f"|{name}|"
        if self.width:
            name += f" in a width of {show(self.width, 8)}"
        if self.limit:
            name += f" {self.limit} limit"
        if self.bound is None:
            return name
        return f"{name} {_SIGNS[self.side, self.strict]} {show(self.bound, 8)}"


def makes_a_claim(requirements: Iterable[Requirement]) -> bool:
    """Whether any requirement is that an interval show something, as power and a bound on a limit are."""
    return any(each.claim or each.name == POWER for each in requirements)
