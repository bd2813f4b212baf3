"""A model's variables, as a user names them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from planner.base import checks
from planner.base.errors import InputError, quote, unknown
from planner.contract import Alternative, Formula, Model, Variable


@dataclass(frozen=True, kw_only=True)
class Restated(Alternative):
    """Another way to write a parameter itself, such as the list that it is an entry of. It is no effect.

    Attributes:
        prior: gives the parameter's prior from one for this variable.
        stated: gives this variable from the parameters.
        seeds: if simulations have always taken their seeds from this variable, its value from the parameter's.
    """

    prior: Callable[[Any], Any]
    stated: Formula
    seeds: Callable[[Any], Any] | None = None


def find_variable(name: object, variables: Sequence[Variable]) -> Variable | None:
    """The variable with a symbol, matched exactly, or with a name, in any case."""
    text = str(name).strip()
    by_symbol = (variable for variable in variables if variable.symbol == text)
    by_name = (variable for variable in variables if variable.name.lower() == text.lower())
    return next(by_symbol, None) or next(by_name, None) or next(iter(_sharing(name, variables)), None)


def _sharing(name: object, variables: Sequence[Variable]) -> list[Variable]:
    text = str(name).strip().lower()
    return [variable for variable in variables if text and variable.shared_name.lower() == text]


def by_name(field: str, given: object, variables: Sequence[Variable]) -> dict[str, Any]:
    """The user's values under the variables' own names, in the order of their declaration."""
    found: dict[str, Any] = {}
    for key, value in checks.table(field, given).items():
        first = find_variable(key, variables)
        if first is None:
            raise unknown(field, key, [variable.name for variable in variables])
        sharing = _sharing(key, variables)
        for variable in sharing if first in sharing else [first]:
            if variable.name in found:
                raise InputError(f"{field}: {variable.name} is given twice, the second time as {quote(key)}.")
            found[variable.name] = value
    return {variable.name: found[variable.name] for variable in variables if variable.name in found}


def is_a_setting(model: Model, variable: Variable) -> bool:
    """Whether a design variable is no amount of anything: it is not whole, has no price, and may be too large."""
    return not (variable.range.whole or variable.more_is_better or variable.name in model.prices)


def require_all(field: str, given: Iterable[str], variables: Sequence[Variable]) -> None:
    """Refuse inputs that lack a variable."""
    missing = [v for v in variables if v.name not in given and not v.optional]
    if missing:
        raise InputError(f"{field}: missing " + "; ".join(f"{v.name} ({v.meaning})" for v in missing) + ".")


def defaults(given: Iterable[str], variables: Sequence[Variable]) -> dict[str, float]:
    """The values of the optional variables that were left out."""
    return {v.name: float(v.default) for v in variables if v.name not in given and v.default is not None}


def truth_variables(model: Model) -> tuple[Variable, ...]:
    """All that a truth may name."""
    return tuple(dict.fromkeys([*model.truth, *(alternative.variable for alternative in model.alternatives)]))
