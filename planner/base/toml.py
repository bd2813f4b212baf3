"""Values and calls in the notation of a scenario file."""

import json
import re
from collections.abc import Mapping
from typing import Any

from planner.base.checks import BLANK
from planner.base.formats import plain

# The version of that file's layout.
FORMAT = 1


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)


def as_toml(value: Any) -> str:
    """A value on one line."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {as_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(BLANK if value is None else value, ensure_ascii=False)


def as_scenario(verb: str, keywords: Mapping[str, Any]) -> str:
    """The text that would repeat one call."""
    lines = [f"{key} = {as_toml(plain(value))}" for key, value in keywords.items()]
    return "\n".join([f"format = {FORMAT}", "", f"[{verb}]", *lines, ""])
