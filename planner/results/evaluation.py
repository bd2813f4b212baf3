"""The result of `evaluate`."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from planner.base.errors import InputError
from planner.base.remarks import Remark
from planner.base.values import Array
from planner.contract import Model
from planner.grids.task import Key
from planner.results.base import Result, presentation
from planner.results.packing import Held
from planner.results.standings import standings_of

if TYPE_CHECKING:
    import xarray as xr

# Some cells of a grid, as their places along each axis.
Places = tuple[Array, ...]

_CELLS_IN_A_FRAME = 10_000


def place_name(metric: str, variable: str) -> str:
    """The name of the array that says at which value of a variable a metric is worst."""
    return f"{metric}_at_{variable}"


def proven_name(metric: str) -> str:
    """The name of the array that says whether a metric's error is a proven bound."""
    return f"{metric}_proven"


@dataclass(frozen=True)
class MetricTable:
    """What an evaluation is presented from.

    Attributes:
        data: as `Evaluation.to_xarray` gives it.
        keys: the measure, method and metric of each result that a cell has.
        on_grid: the same as `data`, but with each range as a grid of values, and not as its worst one.
        ranges: the ends of each variable that ranges.
        with_priors, with_own_priors: the methods that use a prior, and those that use one that the user set.
        is_comparison: whether `compare` made it.
        narrowing: by measure and method, the power of the study's size by which the width falls, where it was measured.
        described: what each method is that uses a prior and is not Bayesian.
        model: its declaration, for its words.
    """

    data: "xr.Dataset"
    keys: Sequence[Key]
    on_grid: "xr.Dataset"
    ranges: Mapping[str, tuple[float, float]]
    with_priors: Sequence[str]
    with_own_priors: Sequence[str]
    is_comparison: bool = False
    narrowing: Mapping[tuple[str, str], float] = field(default_factory=dict)
    described: Mapping[str, str] = field(default_factory=dict)
    model: Held | None = None

    @property
    def declaration(self) -> Model | None:
        """The model, unless this was pickled by another version."""
        with suppress(InputError):
            return self.model.get() if self.model else None
        return None

    @property
    def fixed(self) -> dict[Hashable, Any]:
        """The value of each variable that has only one. A range counts as one, and has its label."""
        return {name: self.data[name].item() for name in self.data["possible"].dims if self.data.sizes[name] == 1}

    def cells(self, places: Places = ()) -> dict[str, Array]:
        """The design and the truth in some cells: by default, in all that are possible."""
        possible = self.data["possible"]
        places = places or np.nonzero(possible.values)
        return {str(name): self.data[name].values[at] for name, at in zip(possible.dims, places, strict=True)}

    def values(self, key: Key, places: Places = ()) -> Array:
        """One result in some cells: by default, in all that are possible."""
        array = self.data[key.metric].sel({"measure": key.measure, "method": key.method})
        return np.asarray(array.values[places or self.data["possible"].values])

    def errors(self, key: Key, places: Places = ()) -> Array:
        """The errors of `values`."""
        return self.values(key._replace(metric=f"{key.metric}_error"), places)

    def worst_at(self, key: Key, variable: str, places: Places = ()) -> Array:
        """The value of a variable that ranges at which `values` occur."""
        return self.values(key._replace(metric=place_name(key.metric, variable)), places)

    def is_proven(self, key: Key, places: Places = ()) -> Array:
        """Whether `errors` are proven bounds over the ranges."""
        return self.values(key._replace(metric=proven_name(key.metric)), places)

    def frames(self, most: int = _CELLS_IN_A_FRAME) -> Iterator[pd.DataFrame]:
        """The rows of `Evaluation.to_dataframe`, for at most so many cells at a time."""
        places = np.nonzero(self.data["possible"].values)
        for start in range(0, len(places[0]), most):
            yield self._frame(tuple(at[start : start + most] for at in places))

    def _frame(self, places: Places) -> pd.DataFrame:
        columns: dict[str, Any] = {name: np.repeat(each, len(self.keys)) for name, each in self.cells(places).items()}
        for name, labels in zip(Key._fields, zip(*self.keys, strict=True), strict=True):
            columns[name] = np.tile(np.array(labels, object), len(places[0]))
        readers: dict[str, Callable[..., Array]] = {"value": self.values, "error": self.errors}
        readers |= {f"at_{name}": partial(self.worst_at, variable=name) for name in self.ranges}
        if self.ranges:
            readers["proven"] = self.is_proven
        for name, read in readers.items():
            columns[name] = np.stack([read(key, places=places) for key in self.keys], axis=1).ravel()
        return pd.DataFrame(columns)


class Evaluation(Result):
    """Metrics over a grid of designs and truths, as `evaluate` returns them.

    Attributes:
        record: the `inputs`, `versions`, `device` and `seed` that made it, with the `engine`, the `level`, the number
            of `replicates`, and how many cells were `impossible`.
        notes: remarks on the whole result, such as why cells were left out.
        table: what the planner's own tables and figures are made from. Its contents may change between releases.

    Examples:
        >>> import planner
        >>> evaluation = planner.evaluate("binomial", {"n": 30}, {"p": [0.1, 0.2, 0.3]}, methods=["wald"])
        >>> evaluation.record["engine"]
        'exact'
    """

    def __init__(self, workings: MetricTable, record: Mapping[str, Any], notes: Sequence[str | Remark]) -> None:
        super().__init__(record, notes)
        self.table = workings

    @property
    def workings(self) -> MetricTable:
        """Another name for `table`."""
        return self.table

    def to_xarray(self) -> "xr.Dataset":
        """The metrics as arrays.

        Returns:
            A variable for each metric and for its error, such as `mse` and `mse_error`, with an axis for each design
            and truth variable, the measure and the method. The variable `possible` marks the cells that can occur.

        Examples:
            Choose a method with a dictionary, because `method=` is a keyword of xarray's own.

            >>> import planner
            >>> data = planner.evaluate("binomial", {"n": 30}, {"p": [0.1, 0.2, 0.3]}, methods=["wald"]).to_xarray()
            >>> round(data["coverage"].sel({"method": "wald", "p": 0.1}).item(), 3)
            0.809
        """
        return self.table.data.copy()

    def summary(self) -> pd.DataFrame:
        """Compare the intervals over all the cells, and over the whole of any range.

        Returns:
            A row for each interval, with those that keep their level first, from the shortest. It has the
            `least_coverage` with its `error`, whether that is `proven`, and the place that it is `least_at`; whether it
            `keeps_level`; the `mean_coverage`; the `mean_width` of the finite intervals on a linear or log `scale`, and
            how often they are `infinite` or undefined; the `relative_size` of a study in which it is about as short as
            the best that keeps its level; and the `shortest_share` of the cells in which it is the shortest that
            covers, with those in words as `shortest_where`.

        Raises:
            InputError: if no interval's coverage was computed.

        Examples:
            >>> import planner
            >>> truth = {"p": {"between": [0, 1]}}
            >>> result = planner.evaluate("binomial", {"n": 20}, truth, methods=["wilson", "blaker"])
            >>> result.summary()[["method", "least_coverage", "mean_width"]].round(3).values.tolist()
            [['blaker', 0.95, 0.345], ['wilson', 0.837, 0.325]]
        """
        rows = [row for standings in standings_of(self.table, self.record) for row in standings.rows()]
        if not rows:
            raise InputError('summary: it compares intervals, so it needs one in methods, and "coverage" in metrics.')
        return pd.DataFrame(rows)

    @property
    def verdict(self) -> str:
        """Which interval to report and why, in a few sentences. It is empty unless two have a coverage and a width."""
        return str(presentation().verdict(self))

    def to_dataframe(self) -> pd.DataFrame:
        """The metrics as a long table.

        Returns:
            A row for each possible cell, measure, method and metric, with its `value` and its `error`. Where a
            variable such as p has a range, `at_p` says where the value is worst, and `proven` whether the error bounds
            how much worse it can be.

        Examples:
            >>> import planner
            >>> rows = planner.evaluate("binomial", {"n": 30}, {"p": [0.1, 0.2, 0.3]}, methods=["wald"]).to_dataframe()
            >>> list(rows.columns)
            ['n', 'p', 'measure', 'method', 'metric', 'value', 'error']
        """
        return next(self.table.frames(self.table.data["possible"].size))
