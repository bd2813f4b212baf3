"""Data with what their file said of them, and the form in which a scenario keeps that."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from planner.base import checks
from planner.base.errors import InputError, quote
from planner.contract import Regressor
from planner.tables.choices import GROUPS
from planner.tables.roles import EXPOSURE, REGRESSORS

NAMES = "names"


@dataclass(frozen=True, eq=False)
class Data(Mapping[str, Any]):
    """Data read from a table, which serve wherever typed ones do.

    Attributes:
        remarks: the account of its reading, and then any cautions.
        regressors: by role, where each column of a regression came from.
        names: the table's own words for the two groups, and for a single exposure.
    """

    by_name: Mapping[str, Any]
    remarks: Sequence[str] = ()
    regressors: Mapping[str, Sequence[Regressor]] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return self.by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_name)

    def __len__(self) -> int:
        return len(self.by_name)

    def as_typed(self) -> dict[str, Any]:
        """The data, with their names under the key `names`. A level is a list: its header, itself, its reference."""
        names: dict[str, Any] = dict(self.names)
        for role, regressors in self.regressors.items():
            names[role] = [list(each) if each.level else each.header for each in regressors]
        return {**self.by_name, NAMES: names} if names else dict(self.by_name)


def _text(key: str, value: Any) -> str:
    if not (isinstance(value, str) and value.strip()):
        raise InputError(f"data.{NAMES}.{key}: got {quote(value)}; expected a name.")
    return value


def _regressors(role: str, given: Any, columns: Mapping[str, Any]) -> tuple[Regressor, ...]:
    """The names of a table's columns, once there is seen to be one for each."""
    tables = [
        value for name, value in columns.items() if str(name).endswith(role) and checks.is_list(value) and len(value)
    ]
    widths = {len(table[0]) if checks.is_list(table[0]) else 1 for table in tables}
    if not checks.is_list(given) or widths != {len(given)}:
        raise InputError(f"data.{NAMES}.{role}: got {quote(given)}; expected a name for each column of {role}.")
    is_a_level = [checks.is_list(each) and len(each) == len(Regressor._fields) for each in given]
    parts = (each if is_one else [each] for each, is_one in zip(given, is_a_level, strict=True))
    return tuple(Regressor(*(_text(role, part) for part in each)) for each in parts)


def with_names(typed: Mapping[str, Any]) -> Data:
    """The data that `Data.as_typed` has written."""
    columns = dict(typed)
    names = checks.table(f"data.{NAMES}", columns.pop(NAMES), (*GROUPS, EXPOSURE, *REGRESSORS))
    regressors = {role: _regressors(role, names[role], columns) for role in REGRESSORS if role in names}
    return Data(columns, (), regressors, {key: _text(key, names[key]) for key in names if key not in REGRESSORS})
