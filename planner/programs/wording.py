"""A model's words, from its function's docstring."""

import inspect
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any

from planner.contract import Model, Note, Words
from planner.contract.wording import ARTICLE, LONGEST_SYMBOL
from planner.likelihood.variables import is_a_setting
from planner.programs.sites import Kind, Program

# The name and the first sentence of an entry in the style of Google or Sphinx, and then in that of NumPy.
_ENTRIES = (
    re.compile(r"^\s*(?::param\s+(?:\w+\s+)?|[-*]\s+)?`?(\w+)`?(?: \([^)]*\))?: +(.+?)(?:\.\s|\.?$)", re.MULTILINE),
    re.compile(r"^\s*(\w+) :.*\n\s+(.+?)(?:\.\s|\.?$)", re.MULTILINE),
)
_BEFORE_A_NOUN = re.compile(r"^(?:the )?(?:number of )?")


def summary_of(function: Callable[..., Any]) -> str:
    """The first line of a docstring."""
    return (inspect.getdoc(function) or "a NumPyro function").splitlines()[0].removesuffix(".")


def _described(function: Callable[..., Any]) -> dict[str, str]:
    """What a docstring says of each name, to stand within a sentence."""
    found = {}
    for pattern in _ENTRIES:
        for name, text in pattern.findall(inspect.getdoc(function) or ""):
            is_a_capital_of_its_own = text[1:2].isupper()
            # A brace would be taken for a blank.
            found[name] = (text if is_a_capital_of_its_own else text[0].lower() + text[1:]).translate(
                {123: "(", 125: ")"}
            )
    return found


def _is_a_symbol(name: str) -> bool:
    return len(name) <= LONGEST_SYMBOL or not name.isalpha()


def worded(model: Model, program: Program, words: Words) -> Model:
    """A model with the user's words, and else those of the docstring."""
    described = _described(program.call.function)
    described |= {site: described[taker] for site, taker in program.call.takers.items() if taker in described}
    counted: Collection[str] = [
        *(
            each.name
            for each in model.design
            if each.shape == "scalar" and not each.given and not is_a_setting(model, each)
        ),
        *(each.name for each in program.outcomes),
        *(each.name for each in model.totals),
    ]
    others: list[Any] = [*model.design, *model.truth, *(each.variable for each in model.alternatives), *model.measures]
    names = {each.name: each.name for each in others if each.name not in counted and _is_a_symbol(each.name)}
    for name in (*counted, *(each.name for each in others)):
        if name in described and name in counted:
            names[name] = _BEFORE_A_NOUN.sub("", described[name])
        elif name in described:
            names[name] = described[name] if ARTICLE.match(described[name]) else f"the {described[name]}"

    def with_meanings(variables: Any) -> Any:
        return tuple(replace(x, meaning=described.get(x.name, x.meaning).removeprefix("the ")) for x in variables)

    return replace(
        model,
        design=with_meanings(model.design),
        truth=with_meanings(model.truth),
        data=with_meanings(model.data),
        # A function's arguments may count unlike things, such as traps and nights.
        words=replace(words, names={**names, **words.names}, adds_up=False),
    )


def assumptions(program: Program) -> Iterator[Note]:
    """What the planner has taken some sites to be."""
    for each in program.variates:
        if each.kind is Kind.EFFECT:
            yield Note(f"The random effect {each.name} is integrated out by adaptive Gauss-Hermite quadrature.")
        elif each.kind is Kind.COUNT:
            yield Note(
                f"The hidden count {each.name} is summed until a value adds under a billionth of the likelihood."
            )
        elif each.least:
            yield Note(f"Only values of {each.name} of at least {each.least} are seen.")
