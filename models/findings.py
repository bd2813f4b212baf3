"""The parts of what a model says of a plan."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import planner
from planner.contract import Model, Numbers, Planned


def percent(share: float) -> str:
    """A share as a percentage of three digits, or as nothing to speak of."""
    return "under 0.01%" if 0 <= share < 1e-4 else f"{100 * share:.3g}%".replace("-", "−")


def points(difference: float) -> str:
    """A difference of two shares."""
    return f"{100 * difference:.2g} percentage points".replace("-", "−") if abs(difference) >= 1e-6 else "nothing"


class Metrics:
    """Some metrics at a plan's design, each at its worst over the plan's truths."""

    def __init__(
        self, model: Model, plan: Planned, methods: Sequence[Any], metrics: Sequence[str], **others: Any
    ) -> None:
        keywords = {"truth": plan.truth, "measure": plan.measure, "level": plan.level, "prior": plan.prior} | others
        result = planner.evaluate(model, plan.design, methods=methods, metrics=metrics, **keywords)
        self._rows = result.to_dataframe()
        self.at_worst = ", at worst" if plan.weights is None and len(next(iter(plan.cells.values()))) > 1 else ""

    def _values(self, metric: str, method: str) -> list[float]:
        rows = self._rows
        return list(rows["value"][(rows["metric"] == metric) & (rows["method"] == method)].dropna()) or [math.nan]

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
