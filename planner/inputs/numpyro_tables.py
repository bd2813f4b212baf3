"""NumPyro's distributions as tables that JSON holds, such as {"numpyro": "HalfNormal", "scale": 2}."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpyro.distributions as dist

from planner.base import checks
from planner.base.errors import InputError, quote

NUMPYRO = "numpyro"


def _class_named(name: object) -> Any:
    found = getattr(dist, str(name), None)
    return found if isinstance(found, type) and issubclass(found, dist.Distribution) else None


def _arguments(family: Any) -> list[str]:
    return [name for name in inspect.signature(family.__init__).parameters if name not in ("self", "validate_args")]


def as_table(distribution: dist.Distribution) -> dict[str, Any] | None:
    """The table of one of NumPyro's own distributions, if each of its arguments is a number or another such."""
    family = type(distribution)
    if _class_named(family.__name__) is not family:
        return None
    table: dict[str, Any] = {NUMPYRO: family.__name__}
    for name in _arguments(family):
        argument: Any = getattr(distribution, name, None)
        if isinstance(argument, dist.Distribution):
            table[name] = as_table(argument)
        elif isinstance(argument, int | float) or getattr(argument, "shape", None) == ():
            table[name] = float(argument)
        else:
            return None
    return None if None in table.values() else table


def from_table(field: str, table: Mapping[str, Any]) -> dist.Distribution:
    """The distribution that a table names, with its arguments checked."""
    family = _class_named(table.get(NUMPYRO))
    if family is None:
        raise InputError(
            f"{field}.{NUMPYRO}: got {quote(table.get(NUMPYRO))}; expected the name of one of NumPyro's classes of "
            'distribution, such as "HalfNormal".'
        )
    names = _arguments(family)
    checks.table(field, table, (NUMPYRO, *names))
    arguments = {
        name: from_table(f"{field}.{name}", value)
        if isinstance(value, Mapping)
        else checks.number(f"{field}.{name}", value, checks.ANY)
        for name, value in table.items()
        if name != NUMPYRO
    }
    try:
        family(**arguments, validate_args=True)
    except (TypeError, ValueError, AssertionError, AttributeError):
        raise InputError(
            f"{field}: got {quote(table)}, which NumPyro refuses. {family.__name__} takes {' and '.join(names)}."
        ) from None
    return family(**arguments)
