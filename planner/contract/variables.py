"""The quantities of a study: its variables, its counts, and what joins them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from planner.base.ranges import Range
from planner.base.values import Number, Values

Formula = Callable[[Values], Number]
"""A function of one study's values that gives a number."""
COUNT = Range(0, whole=True)
"""The whole numbers from 0."""
SIZE = Range(1, whole=True)
"""The whole numbers from 1."""
PROBABILITY = Range(0, 1)
"""The numbers from 0 to 1."""
POSITIVE = Range(0, open_low=True)
"""The numbers above 0."""
NON_NEGATIVE = Range(0)
"""The numbers from 0."""


@dataclass(frozen=True)
class Variable:
    """A design, truth or data variable.

    Attributes:
        name: what users and the model's functions call it.
        meaning: a few words on it, for messages and reports.
        range: the values that it can take.
        symbol: the literature's name for it, which is accepted in any input when matched exactly.
        shape: `scalar` is one number. A `vector` has an entry for each cluster, stratum or category, and `either` may
            be one or the other. A `table` has a row of numbers for each entry.
        at_most: the name of a variable that this one cannot exceed, entry by entry.
        optional: whether it may be left out.
        default: its value when it is left out. Without one it is then absent from `Values`.
        given: for a design variable, that `plan` never chooses it, as with the size of a population.
        like: for an unknown vector, the value whose last axis is as long. By default that is the first count.
        along: a label. Lists that have the same one must be of one length.
        shares: whether it is a vector that adds up to 1, whose prior is Dirichlet.
        more_is_better: for a design variable, that precision does not get worse again as it grows. Where it can, as
            with the size of a pool, `plan` rules out no value of it on the strength of another.
        counted_in: for an amount in each of several units, such as the size of a cluster, the total that adds it up
            over them. A price belongs on that total, so the page offers none on this, and a plan warns of one.
        by_entry: for a design variable that may be a list, that a plan chooses each entry and each has its own price.
            The model must then have a `given` list of that length, and its measures a `large_sample`.
        shared_name: a further name, which sets every variable that has it.
        is_fraction: for a design variable, that it is the share of some class that is sampled further. A plan gives it
            two or three significant digits, and does not claim that its design is optimal.
        in_place_of: for an optional design variable that calls for a `variant`, the one that it then stands in for.
            The web page offers the choice between them.
        has_blanks: for a vector, that any entry may be left out, as None or "none". It is then NaN.

    Examples:
        >>> cases = Variable("cases", "subjects who are cases", COUNT, symbol="x", at_most="n")
    """

    name: str
    meaning: str
    range: Range
    symbol: str | None = None
    shape: Literal["scalar", "vector", "either", "table"] = "scalar"
    at_most: str | None = None
    optional: bool = False
    default: float | None = None
    given: bool = False
    like: str | None = None
    along: str = ""
    shares: bool = False
    more_is_better: bool = True
    counted_in: str | None = None
    by_entry: bool = False
    shared_name: str = ""
    is_fraction: bool = False
    in_place_of: str = ""
    has_blanks: bool = False


@dataclass(frozen=True)
class Alternative:
    """A truth variable that a user may give in place of another.

    Attributes:
        variable: the one that the user gives.
        replaces: the name of the one that it stands in for.
        value: gives that one from the stated values (on the host).
        needs: what must hold for the value to be in range, where the range alone would not tell a user.
        conversely: for an effect that joins two parameters, the name of the other and its formula (on the host). A
            user may then give the effect beside the one that it `replaces`, and leave the other out.

    Examples:
        >>> ratio = Alternative(Variable("rr", "the risk ratio", POSITIVE), "p1", lambda v: v.rr * v.p2)
    """

    variable: Variable
    replaces: str
    value: Formula
    needs: str = ""
    conversely: tuple[str, Formula] | None = None


@dataclass(frozen=True)
class Rule:
    """A condition that joins variables. It is checked wherever all of them are present.

    Attributes:
        variables: their names.
        holds: whether the condition is met (on the host).
        text: the condition in words, for the message when it is not.

    Examples:
        >>> rule = Rule(("n", "population"), lambda v: v.n <= v.population, "n must be at most population")
    """

    variables: tuple[str, ...]
    holds: Formula
    text: str


@dataclass(frozen=True)
class Count:
    """One part of a study's outcome.

    Attributes:
        name: what methods call it. For `analyze` it must be a data variable, or come from the model's `reduce`.
        distribution: gives its distribution from the design, the truth and any earlier counts: one from
            `planner.distributions`, or NumPyro's counterpart. One with a batch shape makes the count a list of
            independent ones, such as one for each cluster or stratum.
        is_wide: whether it takes so many values that it counts as two, in the choice between summing and simulating.

    Examples:
        >>> from planner.distributions import Binomial
        >>> cases = Count("cases", lambda v: Binomial(v.n, v.p))
    """

    name: str
    distribution: Callable[[Values], Any]
    is_wide: bool = False


@dataclass(frozen=True)
class Total:
    """An amount that can be priced, such as the number screened.

    Attributes:
        name: what it is called in a plan's `cost`.
        meaning: a few words on it.
        value: gives it from the design and the outcome. Without a `mean`, it must be linear in any counts.
        mean: gives its expected value from the design and the truth.

    Examples:
        >>> screened = Total("screened", "subjects screened", lambda v: v.cases + v.noncases)
    """

    name: str
    meaning: str
    value: Formula
    mean: Formula | None = None


class Regressor(NamedTuple):
    """Where a column of `exposures` or `covariates` came from in a user's file.

    Attributes:
        header: that of its column there.
        level: if that column has categories, the one that this is an indicator of.
        reference: the category that the others are compared with.

    Examples:
        >>> Regressor("region", "south", "north").level
        'south'
    """

    header: str
    level: str = ""
    reference: str = ""
