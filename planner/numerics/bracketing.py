"""The one bracketing search on the host: for the place where a condition starts to hold.

A bracket has an end at which the condition fails and one at which it passes, in either order. Each round tries some
places between them, and keeps the pair of neighbours that still differ. The rule that chooses those places makes it
bisection, k-section, false position or a search by doubling steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planner.base.values import Array


class Brackets(NamedTuple):
    """The two ends of each of some brackets. An end that has not been found yet is infinite."""

    failing: Array
    passing: Array


def narrow(passes: Callable[[Array], Array], start: Brackets, trials: Callable[[Brackets], Array | None]) -> Brackets:
    """Narrow some brackets side by side, with one call of the condition for each round.

    Args:
        passes: the condition, at an array of places that is shaped as `trials` gave it.
        start: the first brackets.
        trials: the places to try next, with a row for each trial and a column for each bracket, or None to end the
            search. A NaN leaves its bracket as it is.

    Returns:
        For each bracket, the passing place that is nearest to its first failing end, and the failing one before it.
    """
    # With this sign, every bracket fails at its lower end.
    sign = np.where(start.passing >= start.failing, 1.0, -1.0)
    failing = sign * start.failing
    passing = sign * start.passing
    while (places := trials(Brackets(sign * failing, sign * passing))) is not None:
        holds = np.asarray(passes(places), bool)
        places = sign * places
        passing = np.fmin(passing, np.fmin.reduce(np.where(holds, places, np.nan)))
        failing = np.fmax(failing, np.fmax.reduce(np.where(~holds & (places <= passing), places, np.nan)))
    return Brackets(sign * failing, sign * passing)


def bisect(passes: Callable[[Array], Array], start: Brackets, halvings: int) -> Brackets:
    """`narrow`, by halving each bracket a set number of times. The condition gets one place for each bracket."""
    turns = iter(range(halvings))

    def middles(brackets: Brackets) -> Array | None:
        if next(turns, None) is None:
            return None
        return np.asarray((brackets.failing + brackets.passing) / 2)[None]

    return narrow(lambda places: passes(places[0])[None], start, middles)


def narrow_one(
    passes: Callable[[float], bool], failing: float, passing: float, trial: Callable[[float, float], float | None]
) -> tuple[float, float]:
    """`narrow` for one bracket and one trial at a time. `trial` gets the failing end and the passing one."""

    def trials(brackets: Brackets) -> Array | None:
        place = trial(float(brackets.failing), float(brackets.passing))
        return None if place is None else np.array([place])

    start = Brackets(np.array(failing, float), np.array(passing, float))
    found = narrow(lambda places: np.array([passes(float(places[0]))]), start, trials)
    return float(found.failing), float(found.passing)
