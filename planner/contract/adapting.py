"""How a study's own results decide its course."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from planner.base.values import Values
from planner.contract.variables import (
    Formula,
)
from planner.contract.wording import Finding


class Blocks(NamedTuple):
    """Screening by whole blocks of correlated subjects, until a count is reached or no further block fits in a cap.

    Each attribute is the name of a variable. A model without a cap lacks that one.
    """

    cases: str
    cap: str
    size: str
    correlation: str


@dataclass(frozen=True, eq=False)
class Stopping:
    """A rule that ends a study on the subjects `screened` and the cases `found` so far. The data have those two names.

    If the model has no `counts`, its outcome is where the rule ends, and the engines sum over those endings. Its
    methods then read `screened`, `found` and `unbiased`, which is the unbiased estimate of the probability.

    Attributes:
        stops: whether the study stops, from the design, `screened` and `found`. It is asked after each subject, and for
            many values of `found` at once. Every study must come to an end.
        instruction: the rule in a sentence or two, with blanks as in `Words.design`.
        probability: the truth variable that is each subject's probability of being a case.
        search: for a model without counts, the least and the most that a plan tries of each design variable, unless
            the user bounds it. Of those that are `more_is_better`, the last is taken to make every study longer.
        keeps_level: whether the rule itself sets the precision, so that a plan needs no requirement: it is to find the
            cheapest rule whose interval keeps its level for every probability.
        chance: from the truth, each subject's probability of being found, where that is not the `probability` itself.
            It rises with the `probability`, and must take NumPy arrays as well.
        blocks: set by the add-ons, where subjects are not screened one at a time.
        tally: set by the add-ons, where the rule is a table of looks: the data `->` the numbers screened and found.

    Examples:
        >>> three_or_fifty = Stopping(lambda v: (v.found >= 3) | (v.screened >= 50))
    """

    stops: Formula
    instruction: str = ""
    probability: str = "p"
    search: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    keeps_level: bool = False
    chance: Formula | None = None
    blocks: Blocks | None = None
    tally: Callable[[Values], tuple[Any, Any]] | None = None


@dataclass(frozen=True, eq=False)
class SecondStage:
    """How the first stage of a study decides the rest. Its functions get one study, on the host.

    Attributes:
        pending: the data variables that only the second stage gives.
        advice: from the design and the other data, what to do next.
        table: from the design, the rule as columns by their headers. The first is what the first stage found.
        instruction: how to use that table, with blanks as in `Words.design`.
        funding: the design variables that a plan takes from its arguments: for each, `budget` or the name of a price.
            The study is then taken to spend its whole budget.

    Examples:
        >>> def advice(v):
        ...     return Finding(f"Test {10 * v.found:g} more.", {"more": 10 * v.found})
        >>> again = SecondStage(("later",), advice, lambda v: {"Found": [0, 1], "More": [0, 10]}, "Look it up.")
    """

    pending: tuple[str, ...]
    advice: Callable[[Values], Finding]
    table: Callable[[Values], Mapping[str, Any]]
    instruction: str
    funding: Mapping[str, str] = field(default_factory=dict)
