"""The level of the intervals, given as it is or as a significance level."""

from decimal import Decimal
from typing import Any

from planner.base import checks
from planner.base.errors import InputError, quote
from planner.base.formats import show
from planner.base.ranges import Range

_HIGHEST_LEVEL = 1 - 1e-12
_USUAL_ALPHA = 0.05
_BETWEEN_0_AND_1 = Range(0, 1, open_low=True, open_high=True)
# Two levels that differ by less than this are one, written in two ways.
_SAME_LEVEL = 1e-12


class _Default(float):
    """A level that the user did not give, so that one who gives both `level` and `alpha` can be told."""


USUAL_LEVEL: float = _Default(0.95)


def alpha_of(level: object) -> float:
    """One minus a confidence level."""
    value = checks.number("level", level, _BETWEEN_0_AND_1)
    if value > _HIGHEST_LEVEL:
        raise InputError(f"level: got {value!r}; the highest level is 1 − 1e-12.")
    # In binary, 1 − 0.999999999 has only seven good digits.
    return float(1 - Decimal(repr(value)))


def settle_level(level: Any, alpha: object, sides: object) -> Any:
    """The level that `level`, or `alpha` and `sides`, come to. A level that was given alone is returned unread."""
    is_given = level is not USUAL_LEVEL
    if alpha is None and sides is None:
        return level if is_given else float(level)
    tails = 1 if has_one_side(sides) else 2
    if alpha is None and is_given:
        if tails == 1:
            raise InputError(
                "sides: a level is that of a two-sided interval. For a one-sided test, give alpha in its place."
            )
        return level
    size = _USUAL_ALPHA if alpha is None else checks.number("alpha", alpha, _BETWEEN_0_AND_1)
    found = float(1 - Decimal(repr(size)) * 2 / tails)
    if not 0 < found <= _HIGHEST_LEVEL:
        raise InputError(f"alpha: got {quote(alpha)}; expected at least 1e-12, and under 0.5 for a one-sided test.")
    if is_given and abs(1 - alpha_of(level) - found) > _SAME_LEVEL:
        raise InputError(
            f"alpha: {quote(size)} with sides = {tails} means a level of {quote(found)}, but level is {quote(level)}. "
            "Give one or the other."
        )
    return found


def doubts_about_level(level: object) -> list[str]:
    """A warning if the level is so low that it and alpha were most likely taken for each other."""
    alpha = alpha_of(level)
    if alpha <= 0.5:
        return []
    low = show(1 - alpha, 8)
    high = show(alpha, 8)
    return [
        f"A confidence level of {low}, which is a significance level of {high}, gives intervals that hold the truth in "
        f"only {show(100 * (1 - alpha))}% of studies. For a significance level of {low}, give alpha = {low}."
    ]


def has_one_side(sides: object) -> bool:
    """Whether the user asked for a one-sided test."""
    return sides is not None and checks.number("sides", sides, Range(1, 2, whole=True)) == 1
