"""A requirement once it is tied to a method."""

from dataclasses import dataclass
from functools import cached_property

from planner.inputs.thresholds import Move
from planner.likelihood.procedures import Procedure
from planner.planning.problem.quantities import Quantity, Trend, quantity_for
from planner.planning.problem.requirements import Requirement


@dataclass(frozen=True, eq=False)
class Check:
    """A requirement on one procedure.

    Attributes:
        guard: whether the planner added it.
        approximate: whether it guards a method that no requirement reads. It must then not make a quick plan slow, so
            it is summed on thinned outcomes, or simulated with few replicates.
        move: for a type I error, what takes the truth to the threshold.
    """

    requirement: Requirement
    procedure: Procedure
    guard: bool = False
    approximate: bool = False
    move: Move | None = None

    @cached_property
    def quantity(self) -> Quantity:
        """What it bounds."""
        return quantity_for(self.requirement)

    @property
    def measures(self) -> list[str]:
        """The names of those that it is about."""
        named = dict.fromkeys(part.measure for part in self.requirement.parts if part.measure)
        return list(named) or [self.procedure.measure.name]

    @property
    def is_cap(self) -> bool:
        """Whether it bounds a random cost."""
        return self.quantity.trend is Trend.WORSENS

    @property
    def improves(self) -> bool:
        """Whether a larger study helps to meet it."""
        return self.quantity.trend in (Trend.SMOOTH, Trend.JAGGED)

    @property
    def can_be_followed(self) -> bool:
        """Whether its value at one size tells a search which way to go."""
        return self.quantity.trend not in (Trend.WAVERS, Trend.WORSENS)

    @cached_property
    def is_summed(self) -> bool:
        """Whether it needs an engine."""
        return not self.quantity.has_formula(self.procedure)
