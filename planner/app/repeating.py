"""The command and the Python call that repeat an answer."""

import re
from collections.abc import Iterator, Mapping
from pprint import pformat
from typing import Any, NamedTuple

from planner.base.formats import plain
from planner.base.toml import as_toml
from planner.scenario.reading import Call, Scenario

SCENARIO_FILE = "scenario.toml"
# Anything longer, such as the rows of a regression, is left in the scenario's file.
_LONGEST = 600
_LINE = 100
_NEEDS_NO_QUOTES = re.compile(r"[\w=.,:+/-]+")
# Within double quotes, some shell gives each of these a meaning.
_UNQUOTABLE = re.compile(r'["$`\\!%\x00-\x1f]')
_SIGNS = {"max": "<=", "min": ">="}
_AS_VALUES = ("design", "truth", "data")
_FIRST_IN_PYTHON = {"analyze": ("data",), "plan": ("truth",)}


class Repeat(NamedTuple):
    """A command, and some lines of Python."""

    command: str
    python: str


def _notation(value: Any) -> str:
    """A value as the command takes it."""
    if isinstance(value, str):
        return value
    keys = list(value) if isinstance(value, Mapping) else []
    if keys in (["min", "max"], ["from", "to", "step"]):
        return ":".join(map(_notation, value.values()))
    if (
        len(keys) == 1
        and isinstance(value[keys[0]], list)
        and not any(isinstance(x, list | dict) for x in value[keys[0]])
    ):
        return f"{keys[0]}({','.join(map(_notation, value[keys[0]]))})"
    return as_toml(value).replace(", ", ",")


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{name}={_notation(value)}" for name, value in table.items()]


def _requirements(require: Mapping[str, Any]) -> Iterator[str]:
    for name, bound in require.items():
        keys = list(bound) if isinstance(bound, Mapping) else []
        if name == "power" and keys:
            for key, value in bound.items():
                yield from ("--power" if key == "min" else f"--{key}", _notation(value))
        elif keys[:1] in (["min"], ["max"]) and keys[1:] in ([], ["probability"]):
            yield from ("--require", f"{name}{_SIGNS[keys[0]]}{'@'.join(map(_notation, bound.values()))}")
        else:
            yield from ("--require", *_pairs({name: bound}))


def _arguments(call: Call) -> Iterator[str]:
    keywords = plain(call.keywords)
    yield from ("planner", call.verb, keywords.pop("model"))
    for key in _AS_VALUES:
        yield from _pairs(keywords.pop(key, {}))
    yield from _requirements(keywords.pop("require", {}))
    for name, value in keywords.items():
        key = name.replace("_", "-")
        if isinstance(value, Mapping):
            yield from (part for pair in _pairs(value) for part in (f"--{key}", pair))
        elif isinstance(value, list):
            yield from (f"--{key}", ",".join(map(_notation, value)))
        elif value is not False:
            yield from [f"--{key}"] if value is True else [f"--{key}", _notation(value)]


def _in_python(call: Call) -> str:
    keywords = plain(call.keywords)
    first = [keywords.pop(key, {}) for key in ("model", *_FIRST_IN_PYTHON.get(call.verb, ("design", "truth")))]
    parts = [
        *map(repr, first),
        *(f"{key}={pformat(x, width=_LONGEST, sort_dicts=False)}" for key, x in keywords.items()),
    ]
    within = ", ".join(parts)
    if len(within) > _LINE - len("result = planner.evaluate()"):
        within = "".join(f"\n    {part}," for part in parts) + "\n"
    return f"planner.{call.verb}({within})"


def repeat_of(scenario: Scenario, *, is_from_a_form: bool) -> Repeat:
    """How to repeat a scenario: by its one call if a form made it and it is short, and else by its file."""
    command = f"planner run {SCENARIO_FILE}"
    python = f"planner.run({SCENARIO_FILE!r})"
    if is_from_a_form and len(scenario.source) <= _LONGEST:
        arguments = list(_arguments(scenario.calls[0]))
        python = _in_python(scenario.calls[0])
        if not any(map(_UNQUOTABLE.search, arguments)):
            command = " ".join(each if _NEEDS_NO_QUOTES.fullmatch(each) else f'"{each}"' for each in arguments)
    return Repeat(command, f"import planner\n\nresult = {python}\nprint(result)")
