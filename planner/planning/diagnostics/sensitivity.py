"""How a design fares if the guesses are wrong, and what would have been planned instead."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from planner.base import progress
from planner.base.errors import InputError
from planner.base.values import Array
from planner.inputs.truth import Truth
from planner.likelihood.variables import truth_variables
from planner.planning.diagnostics.other_plans import design_and_cost
from planner.planning.evaluation.evaluator import Evaluator
from planner.planning.problem.problem import Problem
from planner.planning.search.solving import for_least_regret, solve

# The sensitivity table moves each guess by this share.
_OFF_BY = 0.2
# A distribution of the truth is tried at these quantiles.
_FAR_QUANTILES = (0.05, 0.95)


def _wrong_guesses(problem: Problem) -> Iterator[tuple[str, float]]:
    """Each parameter that is given as one number, with a lower and a higher value that it could have."""
    for variable in truth_variables(problem.model):
        axis = problem.truth.axes.get(variable.name)
        if axis is None or axis.shape != (1,):
            continue
        guess = float(axis[0])
        # A probability near 1 is off by a share of what it lacks.
        size = min(abs(guess), variable.range.high - guess) * _OFF_BY
        for value in (guess - size, guess + size):
            if size and variable.range.holds(value):
                # Twelve digits drop the rounding that would show in a table.
                yield variable.name, float(f"{value:.12g}")


def _fares(evaluator: Evaluator, design: Array) -> dict[str, Any]:
    """What a design reaches of the first check, and whether it passes and can be paid for."""
    problem = evaluator.problem
    kept = evaluator.score(design[None])
    return {
        "reached": float(kept.values[0, 0]),
        "still_passes": bool(kept.passes[0]),
        "within_budget": bool(problem.affordable(kept.cost)[0]),
        "within_caps": all(met for check, met in zip(problem.checks, kept.met[0], strict=True) if check.is_cap),
    }


@dataclass(frozen=True)
class WrongGuess:
    """One variable at another value than its guess. `assumed` evaluates the problem with that value."""

    variable: str
    value: float
    assumed: Evaluator
    design: Array

    @cached_property
    def _evaluator(self) -> Evaluator:
        if self.assumed.problem.least_by_truth is None:
            return self.assumed
        with progress.listening(None):
            return for_least_regret(self.assumed)

    @cached_property
    def fares(self) -> dict[str, Any]:
        """The guess, and how the design fares."""
        return {"variable": self.variable, "value": self.value, **_fares(self._evaluator, self.design)}

    @cached_property
    def row(self) -> dict[str, Any]:
        """The same with the plan instead, which takes a search."""
        evaluator = self._evaluator
        best = None
        # Under this truth the budget may buy more than can be evaluated.
        with suppress(InputError):
            best = solve(evaluator).best
        return self.fares | design_and_cost(evaluator.problem, best)

    @property
    def so_far(self) -> dict[str, Any] | None:
        """The fuller of `row` and `fares` that has been computed, if either has."""
        return vars(self).get("row") or vars(self).get("fares")


def wrong_guesses(evaluator: Evaluator, design: Array) -> list[WrongGuess]:
    """Each single guess a fifth too low and too high, where the design could be carried out then."""
    found = []
    for name, value in _wrong_guesses(evaluator.problem):
        assumed = evaluator.problem.assuming(**{name: np.array([value])})
        if assumed.cells.is_possible(design[None])[0]:
            found.append(WrongGuess(name, value, evaluator.of(assumed), design))
    return found


def _ends_of_guesses(truth: Truth) -> Iterator[tuple[str, float, Truth]]:
    """Each parameter that is one number but was given as several or as a distribution, held at either end of those."""
    for name, axis in truth.axes.items():
        for value in (axis.min(), axis.max()) if axis.ndim == 1 and len(axis) > 1 else ():
            ranges = {other: ends for other, ends in truth.ranges.items() if other != name}
            yield name, float(value), replace(truth, axes={**truth.axes, name: np.array([value])}, ranges=ranges)
    for name, nodes in ((name, nodes) for name, nodes in truth.nodes.items() if nodes.ndim == 1):
        for value in np.quantile(nodes, _FAR_QUANTILES, weights=truth.weight, method="inverted_cdf"):
            rounded = float(f"{value:.3g}")
            yield name, rounded, replace(truth, nodes={**truth.nodes, name: np.full(len(nodes), rounded)}, refine=None)


def at_the_ends(evaluator: Evaluator, design: Array) -> list[dict[str, Any]]:
    """How a design fares at each end of a range of guesses, and far out on each side of a distribution."""
    problem = evaluator.problem
    rows = []
    for name, value, truth in _ends_of_guesses(problem.truth.on_its_grid()):
        moved = replace(problem, truth=truth, least_by_truth=None)
        if moved.cells.is_possible(design[None])[0]:
            rows.append({"variable": name, "value": value, **_fares(evaluator.of(moved), design)})
    return rows
