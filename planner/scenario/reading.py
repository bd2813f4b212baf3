"""From a scenario file to calls of the verbs. The layout is checked here, and the values by the verbs."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from planner.base import files, size_limits
from planner.base.errors import InputError, quote, unknown
from planner.base.text import decode, read_bytes
from planner.base.toml import FORMAT

_MOST_SECTIONS = 1000
# The parser's time and memory grow with the square of a dotted key's parts, so such a key is refused before it runs.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:^|[{{,\[])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{size_limits.KEY_PARTS}}}", re.MULTILINE)


class _Shared(BaseModel):
    """What may stand at the top of the file for every section, or in a section for itself."""

    model_config = ConfigDict(extra="forbid", strict=True)
    title: str = ""
    model: Any = None
    measure: Any = None
    methods: Any = None
    level: Any = None
    alpha: Any = None
    sides: Any = None
    prior: Any = None


class _Analyze(_Shared):
    data: Any
    columns: Any = None
    beneficial: Any = None
    interim: Any = None
    null: Any = None


class _Computed(_Shared):
    """What `evaluate`, `compare` and `plan` have in common."""

    truth: Any
    engine: Any = None
    replicates: Any = None
    seed: Any = None


class _Compare(_Computed):
    design: Any
    above: Any = None
    below: Any = None


class _Evaluate(_Compare):
    metrics: Any = None


class _Plan(_Computed):
    design: Any = None
    cost: Any = None
    budget: Any = None
    minimize: Any = None
    require: Any = None
    criterion: Any = None
    nonresponse: Any = None
    frontier: Any = None
    allocation: Any = None
    solve: Any = None
    rule: Any = None
    calibrate: Any = None
    for_each: Any = None
    labels: Any = None


class TopLevel(_Shared):
    """The keys of a whole file."""

    format: int = FORMAT
    labels: Any = None
    analyze: Any = None
    evaluate: Any = None
    compare: Any = None
    plan: Any = None


SECTIONS: dict[str, type[_Shared]] = {"analyze": _Analyze, "evaluate": _Evaluate, "compare": _Compare, "plan": _Plan}


@dataclass(frozen=True)
class Call:
    """One section: a verb and its keywords. `where` locates it in a message."""

    verb: str
    keywords: Mapping[str, Any]
    title: str = ""
    where: str = ""


@dataclass(frozen=True)
class Scenario:
    """A title, calls in the order analyze, evaluate, compare, plan, and the files and text that they came from."""

    title: str
    calls: tuple[Call, ...]
    files: tuple[Path, ...] = ()
    source: str = ""


def _layout_error(where: str, schema: type[_Shared], error: ValidationError) -> InputError:
    """The first thing that is wrong with a table's keys, in our own words."""
    # A misspelt key also shows as a missing one, and the misspelling is the cause.
    unknown_keys = [each for each in error.errors() if each["type"] == "extra_forbidden"]
    first = (unknown_keys or error.errors())[0]
    key = str(first["loc"][0])
    if first["type"] == "missing":
        return InputError(f"{where}: {key} is missing.")
    if not unknown_keys:
        return InputError(f"{where}: {key}: got {quote(first['input'])}. {first['msg']}.")
    if key == "power" or (key in ("above", "below") and schema is _Plan):
        return InputError(f"{where}: {key} belongs in require, as in require.power = {{ min = 0.8, above = -0.1 }}.")
    homes = [f"[{verb}]" for verb, section in SECTIONS.items() if key in section.model_fields]
    if homes:
        return InputError(f"{where}: {key} belongs under {' or '.join(homes)}.")
    return unknown(where, key, schema.model_fields)


def _checked(where: str, schema: type[_Shared], given: object) -> dict[str, Any]:
    """A table whose keys fit a schema. Keys that were left out stay out, so that the verbs' defaults apply."""
    if not isinstance(given, dict):
        raise InputError(f"{where}: got {quote(given)}; expected a table of keywords.")
    try:
        found = schema.model_validate(given)
    except ValidationError as error:
        raise _layout_error(where, schema, error) from None
    return {key: getattr(found, key) for key in given}


def _hints(line: str) -> list[str]:
    """Advice on what word processors and Windows paths bring into a line of TOML."""
    hints = []
    if set(line) & set("“”‘’"):
        hints.append("Use plain quotation marks, not curly ones.")
    if "\u00a0" in line:
        hints.append("Use plain spaces, not non-breaking ones.")
    if "\\" in line:
        hints.append("Write a path with / in place of \\.")
    return hints


def _parse(text: str, path: Path) -> dict[str, Any]:
    deep = _DEEP_KEY.search(text)
    if deep:
        line_number = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}, line {line_number}: a key has over {size_limits.KEY_PARTS} parts.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        fault = f"{error}: {quote(line)}" if line else str(error)
        raise InputError(" ".join([f"{path}: this is not valid TOML: {fault}.", *_hints(line)])) from None


def _beside(folder: Path, name: str) -> Path:
    """The path of a file that a scenario in a folder names."""
    files.require_allowed(name)
    if not (folder / name).exists():
        # The scenario may have been written on Windows.
        name = name.replace("\\", "/")
    path = Path(name)
    if path.parts[:1] == ("~",):
        path = path.expanduser()
    return folder / path


def _inherited(verb: str, top: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A section's keywords, after those at the top of the file that it does not replace."""
    keys = [key for key in _Shared.model_fields if key != "title"] + (["labels"] if verb == "plan" else [])
    # The level and alpha are one setting, written in two ways.
    if "level" in own:
        keys = [key for key in keys if key not in ("alpha", "sides")]
    if "alpha" in own:
        keys.remove("level")
    return {key: top[key] for key in keys if key in top} | dict(own)


def _located_pilot(where: str, pilot: Any, folder: Path, columns_by_file: Mapping[Path, Sequence[Any]]) -> Any:
    """A pilot with its file located. Unless it has `columns`, it gets those with which that file is analysed."""
    given = {"file": pilot} if isinstance(pilot, str) else pilot
    if not isinstance(given, dict) or not isinstance(given.get("file"), str):
        return pilot
    path = _beside(folder, given["file"])
    inherited = [] if "columns" in given else columns_by_file.get(path.resolve(), [])
    if any(columns != inherited[0] for columns in inherited):
        raise InputError(
            f"{where}: truth.pilot: its file is analysed with different columns in several sections. Give the pilot "
            "its own, as in pilot = { file = ..., columns = { ... } }."
        )
    if not inherited and isinstance(pilot, str):
        return path
    return {**given, "file": path} | ({"columns": inherited[0]} if inherited else {})


def _calls(path: Path, top: Mapping[str, Any]) -> Iterator[Call]:
    """A call for each section, with the keywords at the top of the file filled in."""
    columns_by_file: dict[Path, list[Any]] = {}
    for verb, schema in SECTIONS.items():
        listed = top.get(verb, [])
        sections = listed if isinstance(listed, list) else [listed]
        if len(sections) > _MOST_SECTIONS:
            raise InputError(f"{path}: {len(sections):,} [[{verb}]] sections are over the limit of {_MOST_SECTIONS:,}.")
        for number, section in enumerate(sections, 1):
            where = f"{path}, [{verb}]" if len(sections) == 1 else f"{path}, [[{verb}]] number {number}"
            keywords = _inherited(verb, top, _checked(where, schema, section))
            if "model" not in keywords:
                raise InputError(f'{where}: model is missing. Name one at the top, such as model = "binomial".')
            if isinstance(keywords.get("data"), str):
                keywords["data"] = _beside(path.parent, keywords["data"])
                if "columns" in keywords:
                    columns_by_file.setdefault(keywords["data"].resolve(), []).append(keywords["columns"])
            truth = keywords.get("truth")
            if isinstance(truth, dict) and "pilot" in truth:
                truth["pilot"] = _located_pilot(where, truth["pilot"], path.parent, columns_by_file)
            title = keywords.pop("title", "")
            if not title and len(sections) > 1:
                title = f"{verb} {number}"
            yield Call(verb, keywords, title, where)


def data_files(calls: Sequence[Call]) -> list[Path]:
    """The files that some calls read: those of their data, and then those of their pilots."""
    data = [call.keywords.get("data") for call in calls]
    truths = [call.keywords.get("truth") for call in calls]
    pilots = [truth.get("pilot") for truth in truths if isinstance(truth, dict)]
    pilots = [pilot.get("file") if isinstance(pilot, dict) else pilot for pilot in pilots]
    return [Path(source) for source in (*data, *pilots) if isinstance(source, str | Path)]


def read_scenario(path: Path) -> Scenario:
    """A scenario file, with its data files located relative to it."""
    return parse_scenario(decode(read_bytes(path), path), path)


def parse_scenario(text: str, path: Path) -> Scenario:
    """The scenario in the text of a file."""
    given = _parse(text, path)
    version = given.get("format", FORMAT)
    if version != FORMAT:
        raise InputError(f"{path}: format is {quote(version)}, but this version of the planner reads format {FORMAT}.")
    top = _checked(str(path), TopLevel, given)
    calls = tuple(_calls(path, top))
    if not calls:
        raise InputError(f"{path}: there is nothing to run. Add an [analyze], [evaluate] or [plan] section.")
    if "labels" in top and all(call.verb != "plan" for call in calls):
        raise InputError(f"{path}: labels are the words of a plan's paragraph, and there is no [plan] section.")
    return Scenario(top.get("title", ""), calls, (path, *data_files(calls)), text)
