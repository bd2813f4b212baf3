"""How the intervals of an evaluation stand against each other, over all its cells."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from planner.base.formats import show
from planner.base.values import Array
from planner.grids.task import Key

if TYPE_CHECKING:
    from planner.results.evaluation import MetricTable

COVERAGE = "coverage"
# In the record of a comparison with a threshold, the key of each interval's type I error and power.
DECISIONS = "decisions"
# A coverage that equals the level on paper may be this far under it, and widths that are equal this far apart.
_ROUNDING = 1e-8
# A simulated coverage is taken to be under a value only if it is so by this many standard errors.
_STANDARD_ERRORS = 3
# A width falls as this power of the study's size in any large study.
_SQUARE_ROOT = 0.5
# Cells along one axis are described by their runs, if there are no more runs than this.
_MOST_RUNS = 2
# A smaller share of many cells is not worth placing.
_SLIVER = 0.05
_INFINITE = {"width": "unbounded", "log_width": "log_unbounded"}


@dataclass(frozen=True)
class Cells:
    """The possible cells of a grid: the values of each variable that varies, and each cell's weight in a mean."""

    varied: Mapping[str, Array]
    weight: Array

    def mean(self, values: Array) -> float:
        """The mean of the values that are defined."""
        weight = self.weight * ~np.isnan(values)
        return float(np.nansum(weight * values) / weight.sum()) if weight.any() else math.nan

    def where(self, is_meant: Array) -> str:
        """Some of the cells in words, such as "p from 0.1 to 0.3"."""
        if is_meant.all() or not is_meant.any():
            return "everywhere" if is_meant.all() else "nowhere"
        share = self.mean(is_meant * 1.0)
        ends, is_all = self._around(is_meant)
        if is_all and (share > _SLIVER or len(is_meant) * _SLIVER < 1):
            return ends
        some = f"{min(max(share, 0.01), 0.99):.0%} of the cells"
        return f"{some}, with {ends}" if ends and share > _SLIVER else some

    def _around(self, is_meant: Array) -> tuple[str, bool]:
        """The stretches of the variables that hold some cells, in words, and whether they hold no others."""
        numeric = {name: values for name, values in self.varied.items() if values.dtype.kind in "iuf"}
        if len(self.varied) == len(numeric) == 1:
            ((name, values),) = numeric.items()
            in_order = np.sort(values)
            meant = np.flatnonzero(is_meant[np.argsort(values)])
            # A saw-tooth leaves small gaps in a run.
            runs = np.split(meant, np.flatnonzero(np.diff(meant) > 1 + _SLIVER * len(values)) + 1)
            if len(runs) <= _MOST_RUNS:
                ends = " and ".join(_from_to(in_order[run]) for run in runs)
                return f"{name} {ends}", len(meant) == sum(np.ptp(run) + 1 for run in runs)
        narrower = {name: x for name, x in numeric.items() if np.ptp(x[is_meant]) < np.ptp(x)}
        inside = [(x >= x[is_meant].min()) & (x <= x[is_meant].max()) for x in narrower.values()]
        ends = " and ".join(f"{name} {_from_to(x[is_meant])}" for name, x in narrower.items())
        return ends, bool(inside) and np.array_equal(np.all(inside, axis=0), is_meant)


def _from_to(values: Array) -> str:
    low = show(values.min().item(), 3)
    high = show(values.max().item(), 3)
    return f"= {low}" if low == high else f"from {low} to {high}"


@dataclass(frozen=True, eq=False)
class Standing:
    """One interval of a measure.

    Attributes:
        coverage, width: its values in each cell. The width is NaN throughout if it was not computed.
        most_coverage: the most that each coverage may be, given the noise of a simulation or rounding.
        least, at: its least coverage, over the whole of any range, and the values at which that occurs.
        error, proven: the error of that, and whether it is a proven bound.
        infinite: the mean probability that it has no finite width.
    """

    method: str
    coverage: Array
    most_coverage: Array
    width: Array
    least: float
    at: Mapping[str, Any]
    error: float
    proven: bool
    mean_coverage: float
    mean_width: float
    infinite: float

    def holds(self, coverage: float) -> bool:
        """Whether nothing shows it to cover less often than this."""
        noise = np.nanmin(self.most_coverage) - np.nanmin(self.coverage)
        return bool(self.least + noise >= coverage)


@dataclass(frozen=True)
class Standings:
    """The intervals of one measure."""

    table: "MetricTable"
    measure: str
    level: float
    is_simulated: bool
    is_averaged: bool

    @cached_property
    def width_name(self) -> str:
        """The metric by which they are measured. It is the width on the log scale where that was computed."""
        metrics = {key.metric for key in self.table.keys if key.measure == self.measure}
        return "log_width" if "log_width" in metrics else "width"

    @cached_property
    def cells(self) -> Cells:
        """The cells of the grid, where a range is many. Its two ends count half, as in the trapezoid rule."""
        grid = self.table.on_grid
        places = dict(zip(map(str, grid["possible"].dims), np.nonzero(grid["possible"].values), strict=True))
        weight = np.ones(int(grid["possible"].sum()))
        for name in self.table.ranges:
            weight *= np.where((places[name] == 0) | (places[name] == grid.sizes[name] - 1), 0.5, 1)
        return Cells({name: grid[name].values[at] for name, at in places.items() if grid.sizes[name] > 1}, weight)

    def _on_grid(self, method: str, metric: str) -> Array:
        grid = self.table.on_grid
        if metric not in grid:
            return np.full(len(self.cells.weight), np.nan)
        return np.asarray(grid[metric].sel({"measure": self.measure, "method": method}).values[grid["possible"].values])

    def _standing(self, key: Key) -> Standing:
        table = self.table
        cells = self.cells
        coverage = self._on_grid(key.method, COVERAGE)
        width = self._on_grid(key.method, self.width_name)
        noise = _STANDARD_ERRORS * self._on_grid(key.method, f"{COVERAGE}_error") if self.is_simulated else _ROUNDING
        undefined = self._on_grid(key.method, "undefined")
        values = table.values(key)
        errors = table.errors(key)
        worst = int(np.nanargmin(values))
        at = {name: column.item(worst) for name, column in table.cells().items() if name in cells.varied}
        at |= {name: table.worst_at(key, name).item(worst) for name in table.ranges}
        proven = bool(table.ranges and table.is_proven(key).all())
        return Standing(
            method=key.method,
            coverage=coverage,
            most_coverage=coverage + noise,
            width=width,
            least=float(values[worst]),
            at=at,
            error=float(values[worst] - np.min(values - errors) if proven else errors[worst]),
            proven=proven,
            mean_coverage=cells.mean(coverage),
            mean_width=cells.mean(width),
            infinite=cells.mean(self._on_grid(key.method, _INFINITE[self.width_name]) + np.nan_to_num(undefined)),
        )

    @cached_property
    def each(self) -> list[Standing]:
        """Those that keep their level, and then the others, each from the shortest to the longest."""
        keys = [key for key in self.table.keys if (key.measure, key.metric) == (self.measure, COVERAGE)]
        found = [self._standing(key) for key in keys if not np.isnan(self.table.values(key)).all()]
        return sorted(found, key=lambda each: (not each.holds(self.level), _length(each)))

    def best_of(self, among: Sequence[Standing]) -> Standing:
        """The shortest of some that keeps its level, or if none does, the one that comes nearest to keeping it."""
        able = [each for each in among if each.holds(self.level) and not math.isnan(each.mean_width)]
        return min(able, key=_length) if able else max(among, key=lambda each: each.least)

    @cached_property
    def benchmark(self) -> Standing:
        """The best of them all."""
        return self.best_of(self.each)

    @property
    def recommended(self) -> list[str]:
        """The name of the benchmark, if it keeps its level."""
        return [self.benchmark.method] if self.benchmark.holds(self.level) else []

    def size_for(self, standing: Standing) -> float:
        """About how many times as large a study must be for an interval to be as short as the benchmark."""
        power = self.table.narrowing.get((self.measure, standing.method), _SQUARE_ROOT)
        with np.errstate(all="ignore"):
            return float(np.divide(standing.mean_width, self.benchmark.mean_width) ** (1 / power))

    @cached_property
    def _is_shortest(self) -> Array:
        """By interval and cell, whether it covers there and none that covers is shorter."""
        widths = np.array([np.where(each.most_coverage >= self.level, each.width, np.nan) for each in self.each])
        return np.asarray(widths <= np.fmin.reduce(widths, axis=0) * (1 + _ROUNDING))

    def rows(self) -> list[dict[str, Any]]:
        """Those of `Evaluation.summary`."""
        return [
            {
                "measure": self.measure,
                "method": each.method,
                "least_coverage": each.least,
                "error": each.error,
                "proven": each.proven,
                "least_at": show(dict(each.at)),
                "keeps_level": each.holds(self.level),
                "mean_coverage": each.mean_coverage,
                "mean_width": each.mean_width,
                "scale": "log" if self.width_name == "log_width" else "linear",
                "infinite": each.infinite,
                "relative_size": self.size_for(each),
                "shortest_share": self.cells.mean(is_shortest * 1.0),
                "shortest_where": self.cells.where(is_shortest),
            }
            for each, is_shortest in zip(self.each, self._is_shortest, strict=True)
        ]


def _length(standing: Standing) -> float:
    return math.inf if math.isnan(standing.mean_width) else round(standing.mean_width, 12)


def standings_of(table: "MetricTable", record: Mapping[str, Any]) -> list[Standings]:
    """Those of each measure that has an interval whose coverage was computed."""
    measures = dict.fromkeys(key.measure for key in table.keys if key.metric == COVERAGE)
    how = record["level"], record["engine"] != "exact", record["averaged"]
    found = [Standings(table, measure, *how) for measure in measures]
    return [standings for standings in found if standings.each]
