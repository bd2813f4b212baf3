"""The parts of what a model says of a plan."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np

import planner
from planner.contract import Model, Numbers, Planned, Variable


def percent(share: float) -> str:
    """A share as a percentage of three digits, or as nothing to speak of."""
    return "under 0.01%" if 0 <= share < 1e-4 else f"{100 * share:.3g}%".replace("-", "−")


def points(difference: float) -> str:
    """A difference of two shares."""
    return f"{100 * difference:.2g} percentage points".replace("-", "−") if abs(difference) >= 1e-6 else "nothing"


def _truth_variables(model: Model) -> list[Variable]:
    return [*model.truth, *(each.variable for each in model.alternatives)]


def in_words_of(model: Model, truth: Mapping[str, float]) -> str:
    """Some values of the truth, as a clause to follow "when"."""
    clauses = []
    for each in (each for each in _truth_variables(model) if each.name in truth):
        value = percent(truth[each.name]) if each.range.high == 1 else f"{truth[each.name]:.3g}"
        clauses.append(f"{model.words.names.get(each.name, f'the {each.meaning}')} is {value}")
    return " and ".join(clauses)


def ranges_as_lists(model: Model, plan: Planned) -> dict[str, Any]:
    """A plan's truth with each range as the values of its grid, so that several figures can be read at one."""
    names = {word: each.name for each in _truth_variables(model) for word in (each.name, each.symbol)}
    truth = dict(plan.truth)
    for word, given in plan.truth.items():
        if isinstance(given, Mapping) and {"between", "min"} & given.keys():
            truth[word] = np.unique(plan.cells[names.get(word) or word.strip().lower()]).tolist()
    return truth


class Metrics:
    """Some metrics at a plan's design, each at its worst over the plan's truths."""

    def __init__(
        self, model: Model, plan: Planned, methods: Sequence[Any], metrics: Sequence[str], **others: Any
    ) -> None:
        keywords = {"truth": plan.truth, "measure": plan.measure, "level": plan.level, "prior": plan.prior} | others
        result = planner.evaluate(model, plan.design, methods=methods, metrics=metrics, **keywords)
        self._rows = result.to_dataframe()
        self.is_simulated = result.record["engine"] == "simulate"
        self.at: dict[str, Any] = {}
        self.at_worst = ", at worst" if plan.weights is None and len(next(iter(plan.cells.values()))) > 1 else ""

    def _values(self, metric: str, method: str) -> list[float]:
        rows = self._rows
        return list(rows["value"][(rows["metric"] == metric) & (rows["method"] == method)].dropna()) or [math.nan]

    def where_largest(self, metric: str, method: str = "study") -> "Metrics":
        """The metrics under the one truth at which a metric is largest, with that truth in `at`."""
        rows = self._rows
        names = list(self._rows.columns[: self._rows.columns.get_loc("measure")])
        own = rows[(rows["metric"] == metric) & (rows["method"] == method)]
        cell = own.loc[own["value"].idxmax(), names]
        one = copy(self)
        one._rows = rows[(rows[names] == cell).all(axis=1)]
        one.at = {name: cell[name] for name in names if rows[name].nunique() > 1}
        return one

    def least(self, metric: str, method: str) -> float:
        """The least value of a metric."""
        return min(self._values(metric, method))

    def worst(self, metric: str, method: str = "study") -> float:
        """The least coverage, or of any other metric the value of the largest size."""
        return self.least(metric, method) if metric == "coverage" else max(self._values(metric, method), key=abs)


def over_truths(plan: Planned, values: Numbers, *, worst: Callable[[Any], Any]) -> tuple[float, bool]:
    """A figure for each of a plan's truths as their average or their worst, and whether it is the worst of several."""
    if plan.weights is not None:
        return float(values @ plan.weights), False
    return float(worst(values)), len(values) > 1
