"""NAME=VALUE arguments, turned into what a scenario file would hold."""

import re
import tomllib
import warnings
from collections.abc import Iterable
from typing import Any

from planner.base import size_limits
from planner.base.errors import InputError, quote

_CALL = re.compile(r"([a-z-]+) ?\((.*)\)", re.IGNORECASE)
# The groups of "10 - 20 %" are each end, and its percent sign if it has one.
_SPAN = re.compile(r"(-?\d*\.?\d+)\s*(%?)\s*(?:-|–|to)\s*(-?\d*\.?\d+)\s*(%?)")
# The groups of "width<=0.1@0.9" are the metric, the sign, the bound and the probability, which may be absent.
_BOUND = re.compile(r"\s*([\w-]+)\s*([<>]=?|[≤≥])\s*([^@]+?)\s*(?:@\s*(.+?)\s*)?")
_KEYS = {"<=": "max", "≤": "max", "<": "below", ">=": "min", "≥": "min", ">": "above"}
_PLUS_OR_MINUS = ("±", "+-", "+/-")
# In a list such as 50,100 the second number is at most this many times the first.
_WIDEST_USUAL_STEP = 10


def _single(text: str) -> int | float | str:
    """A number if the text is one, and otherwise the text."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def read_phrase(text: str) -> dict[str, Any] | None:
    """A distribution such as `Beta(2, 8)`, or a range such as `10 - 20 %`, as a table. Any other text gives None."""
    call = _CALL.fullmatch(text.strip())
    if call:
        family, arguments = call.groups()
        return {family.lower(): [_single(part.strip()) for part in arguments.split(",")]}
    span = _SPAN.fullmatch(text.strip())
    if span:
        low, low_sign, high, high_sign = span.groups()
        # A percent sign after one end serves both.
        sign = low_sign or high_sign
        return {"min": _single(low + sign), "max": _single(high + sign)}
    return None


def as_a_table(value: Any) -> Any:
    """A value from Python or a scenario, as a table if it is such a phrase."""
    return (read_phrase(value) if isinstance(value, str) else None) or value


def read_value(name: str, text: str) -> Any:
    """`5`, `5,10`, `FROM:TO:STEP`, `MIN:MAX`, `beta(2,8)`, or a TOML list or table."""
    text = text.strip()
    if text.startswith(("[", "{")):
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            raise InputError(f"{name}: {quote(text)} is not a TOML list or table, such as [1, 2].") from None
    phrase = read_phrase(text)
    if phrase:
        return phrase
    parts = text.split(":")
    if len(parts) in (2, 3):
        keys = ("min", "max") if len(parts) == 2 else ("from", "to", "step")
        return {key: _single(part) for key, part in zip(keys, parts, strict=True) if part}
    if "," not in text:
        return _single(text)
    # No item of a list starts as in 1,000 or 0,05, so such a comma was meant as part of a number.
    if re.search(r",0\d", text):
        raise InputError(f"{name}: in {quote(text)} the comma would part a list. Write a number as 1000 or 0.05.")
    if re.search(r"(^|,)\s*[-+]?\d+,\d+\s*%", text):
        raise InputError(
            f"{name}: in {quote(text)} the comma would part a list. Write one percentage as 1.5%, and a list as 1%,5%."
        )
    return [_single(part.strip()) for part in text.split(",")]


def warn_of_a_comma(name: str, text: str, *, is_whole: bool) -> None:
    """Warn if a list of two whole numbers may be one number, with a decimal comma or a mark of thousands."""
    pair = re.fullmatch(r"(\d+),(\d+)", text.strip())
    if not pair:
        return
    first, second = pair.groups()
    is_a_usual_list = int(first) < int(second) <= _WIDEST_USUAL_STEP * int(first)
    meanings = []
    if len(first) <= len(second) == len("000") and not is_a_usual_list:
        meanings.append(f"{first}{second}")
    # A decimal fraction seldom ends in 0, and a round number in a list often does.
    if not is_whole and not (is_a_usual_list and second.endswith("0")):
        meanings.append(f"{first}.{second}")
    if meanings:
        warnings.warn(
            f"{name}={text} is read as two values, {first} and {second}. For one number write "
            f"{' or '.join(meanings)}, and to be spared this warning write [{text}].",
            stacklevel=2,
        )


def _store(table: dict[str, Any], name: str, value: Any) -> None:
    """Put a value under a dotted name, making the tables on the way."""
    *outer, last = name.split(".")
    size_limits.require_within(len(outer) + 1, size_limits.KEY_PARTS, "parts of a name", "Use a shorter one.")
    for key in outer:
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            break
    if not isinstance(table, dict) or last in table:
        raise InputError(f"{name} is given twice.")
    table[last] = value


def read_pairs(pairs: Iterable[str], *, parse: bool = True) -> dict[str, Any]:
    """A table from NAME=VALUE arguments. Dots in a name nest, as in TOML. Without `parse`, values stay text."""
    table: dict[str, Any] = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not (name.strip() and equals and text.strip()):
            raise InputError(f"got {quote(pair)}; expected NAME=VALUE, such as n=200, with no spaces around the =.")
        _store(table, name.strip(), read_value(name, text) if parse else text.strip())
    return table


def split_pairs(texts: Iterable[str]) -> list[str]:
    """`a=1,b=2` as two pairs."""
    return [pair.strip() for text in texts for pair in re.split(r",(?=[^,]*=)", text) if pair.strip()]


def by_measure(key: str, text: str) -> list[str]:
    """A key's value as a pair, or from `a=1,b=2` a pair for each measure."""
    is_by_measure = "=" in text and not text.lstrip().startswith("{")
    return [f"{key}.{pair}" for pair in split_pairs([text])] if is_by_measure else [f"{key}={text}"]


def read_requirements(texts: Iterable[str]) -> dict[str, Any]:
    """Requirements from `width<=0.1`, `width<=0.1@0.9` (with that probability), `±0.05` or `width.max=0.1`.

    The signs < and > are strict. In `width<=a=0.1,b=0.2` each of two measures has a bound of its own.
    """
    pairs = []
    for text in texts:
        match = _BOUND.fullmatch(f"half_width<={text}" if text.strip().startswith(_PLUS_OR_MINUS) else text)
        if match:
            metric, sign, bound, probability = match.groups()
            # For power, `above` and `below` are the thresholds of its claim.
            side = _KEYS[f"{sign}=" if metric.lower() == "power" and sign in "<>" else sign]
            pairs += by_measure(f"{metric}.{side}", bound)
            if probability:
                pairs.append(f"{metric}.probability={probability}")
        elif text.lower().startswith("power="):
            pairs.append(f"power.min={text.partition('=')[2]}")
        elif "=" in text:
            pairs.append(text)
        else:
            raise InputError(f'--require: got {quote(text)}; expected a bound in double quotes, such as "width<=0.1".')
    return read_pairs(pairs)


def read_names(texts: Iterable[str] | None) -> list[str] | None:
    """Names from an option that may be repeated, or hold several with commas."""
    return [name.strip() for text in texts or () for name in text.split(",")] or None
