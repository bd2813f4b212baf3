"""What a model has to say to the user, in a protocol and of a plan."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from planner.base.values import Values

# A name as short as p or psi is a symbol, and takes no article.
LONGEST_SYMBOL = 3
ARTICLE = re.compile(r"(?:the|an?|each|our) ", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Words:
    """How a protocol speaks of a model. Whatever is left out is worded from the variables' meanings.

    In any of these texts, `{subject}`, `{case}`, `{event}`, `{cluster}`, `{area}` and `{time}` stand for plural nouns
    and `{group1}` and `{group2}` for the groups, all of which a user may set in `labels`.

    Attributes:
        design: the design, to follow the word "With". A design variable's name in braces stands for its value.
        equal: the same where the two groups are of one size.
        names: by name, a noun phrase for each truth variable, measure and given design variable, such as "the risk";
            and a plural noun for each design variable, total and count. A measure that has a truth variable's name
            but not its meaning is under "measure NAME".
        effect: the two parameters that are compared, to follow "a difference between". Their names in braces stand for
            their values.
        design_effect: gives each group's design effect from the design and the truth of one study (on the host).
        question: one that the web page is to offer it under, beside those that every model answers: `stop` if a plan
            decides when to stop sampling, and `split` if it divides a budget between a thorough and a cheap effort.
        on_a_cap: a note for a plan that caps a random cost, such as which model stops the study at that cap.
        if_least: by design variable, a note for a plan that chooses the least of it, such as that it does not pay.
        adds_up: whether the whole amounts that have a default price all count subjects, so that their sum can be given.
        priced: the design variables and totals whose price the web page asks for, where not all of them are things
            that a person pays for, or some count the same things.
        assumes: in whole sentences, what the sampling scheme takes for granted, such as independent subjects. A design
            variable's name in braces stands for its value. Unless the model stops or adapts, a paragraph adds to these
            that there are no interim looks.

    Examples:
        >>> words = Words("{hours} hours of listening", names={"rate": "the number of calls in an hour"})
    """

    design: str = ""
    equal: str = ""
    names: Mapping[str, str] = field(default_factory=dict)
    effect: str = ""
    design_effect: Callable[[Values], Sequence[float]] | None = None
    question: Literal["stop", "split"] | None = None
    on_a_cap: str = ""
    if_least: Mapping[str, str] = field(default_factory=dict)
    adds_up: bool = True
    priced: tuple[str, ...] = ()
    assumes: str = ""


class Finding(NamedTuple):
    """Something that a model has to say of a design or of a study so far.

    Attributes:
        text: whole sentences, with blanks for the user's labels as in `Words`.
        values: the numbers in them, by name.

    Examples:
        >>> Finding("The cap ends 12% of studies.", {"capped": 0.12}).values
        {'capped': 0.12}
    """

    text: str
    values: Mapping[str, Any]


class Planned(NamedTuple):
    """A plan, as a model's `findings` get it.

    Attributes:
        design, truth, measure, level, prior: as `evaluate` takes them.
        cells: the design and the whole truth, as arrays with an entry for each truth that the plan was made for.
        weights: if those stand for one distribution, their weights in an average. Otherwise it is None.
        cost, prices: the design's expected cost, and the price of each amount that has one.
        reads_an_interval: whether the user asked anything of an interval, and not only of an estimate.

    Examples:
        >>> Planned({"n": 50}, {"p": 0.1}, "proportion", 0.95, None, {"n": [50], "p": [0.1]}, None).level
        0.95
    """

    design: Mapping[str, Any]
    truth: Mapping[str, Any]
    measure: str
    level: float
    prior: Any
    cells: Mapping[str, Any]
    weights: Any
    cost: float = 0.0
    prices: Mapping[str, Any] = MappingProxyType({})
    reads_an_interval: bool = False
