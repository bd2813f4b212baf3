"""The interface behind which a study of fixed size, a stopping rule and a second stage are all alike."""

from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, Protocol

from planner.base.values import Array
from planner.compute.columns import Columns
from planner.contract import Finding, Model
from planner.engines.sources.endings import Weighted
from planner.engines.sources.field_rule import FieldRule
from planner.engines.terms import Job, Sums
from planner.engines.tiles import PartialSums
from planner.engines.windows import Truncation
from planner.likelihood.boundary import Boundary

# Some outcomes on the host: the cell of each, its counts by name, and its probability.
WeightedOutcomes = tuple[Array, dict[str, Array], Array]


class Source(Protocol):
    """A model's outcomes, and what follows from the way in which they come about.

    The defaults are those of a study that is fixed in advance.

    Attributes:
        is_adaptive: whether a study's own results decide its course.
        has_sizes: whether its design variables are amounts, so that more of one costs more. If not, they are the
            constants of a rule.
        has_lattice: whether its outcomes are the combinations of some counts, each with a mean and a variance.
        has_nested_sums: whether its methods' declared moments are themselves sums, over a first stage. Those are exact
            where the whole outcomes are too many to list, so it is simulated only on request.
        has_looks: whether its rule is a table of looks, each with its boundaries.
        usual_criterion: how an objective is weighed over several truths, unless the user says.
    """

    is_adaptive: bool = False
    has_sizes: bool = True
    has_lattice: bool = True
    has_nested_sums: bool = False
    has_looks: bool = False
    usual_criterion: str = "worst"

    @property
    def model(self) -> Model:
        """The declaration."""

    def exact_sums(self, cells: Columns, truths: Mapping[Job, Array | None], rough: Callable[[], Array]) -> list[Sums]:
        """Each job's sums in each cell, given its true values there as for `sum_tiles`, and the `rough_windows`."""

    def truncated_sums(self, cells: Columns, job: Job, truth: Array | None, truncation: Truncation) -> PartialSums:
        """A job's sums over part of each cell's outcomes, from which a search takes its bounds."""

    def weighted_outcomes(self, cells: Columns) -> Iterator[WeightedOutcomes]:
        """The outcomes that matter, a bounded number at a time."""

    def rough_windows(self, cells: Columns) -> Array:
        """A quick guess at the first and the last outcome that matter, indexed by count, end and cell."""

    @property
    def probability(self) -> str | None:
        """The truth variable on which the length of a study turns, if there is one."""
        return None

    @property
    def level_kept_over(self) -> str | None:
        """Where the rule itself sets the precision, the variable over whose whole range coverage is to hold."""
        return None

    @property
    def usual_bounds(self) -> Mapping[str, tuple[float, float]]:
        """The least and the most that a plan tries of each constant of the rule."""
        return MappingProxyType({})

    @property
    def funding(self) -> Mapping[str, str]:
        """The design variables that are a plan's budget or prices. A study that has any spends its whole budget."""
        return MappingProxyType({})

    @property
    def pending(self) -> tuple[str, ...]:
        """The data variables that a study lacks until its end."""
        return ()

    @property
    def takes_whole_clusters(self) -> bool:
        """Whether the counts so far may be given as lists, with an entry for each cluster."""
        return False

    def spelled_out(self, design: Mapping[str, Any]) -> Mapping[str, Any]:
        """A design as the user wrote it, with any shorthand written in full."""
        return design

    def require_few_truths(self, cells: Columns) -> None:
        """Refuse the cells of one design, if a search could not go over so many for every design that it tries."""
        return None

    def weighted_endings(self, cells: Columns) -> Iterator[Weighted]:
        """Without a lattice, the outcomes that matter, some whole cells at a time."""
        return iter(())

    def mean_outcomes(self, cells: Columns) -> Iterator[WeightedOutcomes]:
        """Without a lattice, some outcomes over which every total has its mean."""
        return self.weighted_outcomes(cells)

    def binomial_chances(self, cells: Columns) -> Array | None:
        """If the outcomes are those of a `boundary`, each subject's probability of being found in each cell."""
        return None

    def boundary(self, design: Mapping[str, Any]) -> Boundary | None:
        """Every outcome of a design, if those are the endings of a rule and not a lattice."""
        return None

    def field_rule(self, design: Mapping[str, Any]) -> FieldRule | None:
        """What a field team must follow, unless all is fixed in advance."""
        return None

    def as_ended(self, study: Mapping[str, Any]) -> dict[str, Any]:
        """What the ending adds to the outcome of a finished study. Data on which no study could end are refused."""
        return {}

    def advice(self, study: Mapping[str, Any], priors: Mapping[str, Any]) -> Finding | None:
        """What a study that is under way should do next, unless all is fixed in advance."""
        return None
