"""An evaluation as tables: every value where they are few, and else one metric in full and a summary."""

import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from planner.base.formats import how_proven, show, without_dust
from planner.base.values import Array
from planner.engines.windows import OMITTED
from planner.grids.task import Key
from planner.inputs.labels import USUAL_LABELS, read_labels
from planner.inputs.registry import installed_model
from planner.inputs.selection import recommended
from planner.likelihood.derived import offered_measures
from planner.present import comparison
from planner.present.blocks import Block, Table
from planner.present.captions import POINTS, Caption, GridWords, metric_name
from planner.present.protocol.vocabulary import Vocabulary
from planner.results.evaluation import Evaluation

if TYPE_CHECKING:
    import xarray as xr

# The metrics that a reader looks at first, in that order.
LEADING = ("power", "coverage", "width", "mse", "rejection")
# Unless the user names metrics, these are left out of a grid's tables, and these are shown only if they ever happen.
_DETAILS = ("variance", "miss_below", "miss_above")
# A list of over twenty entries, with its first twelve as a group.
_LONG_LIST = re.compile(r"(\[(?:[^][,]+, ){12})(?:[^][,]+, ){8,}[^][,]+\]")
_LONG_FRACTION = re.compile(r"\d+\.\d{10,}")
_RARE = ("undefined", "unbounded", "log_unbounded")
# What fits a terminal: the rows of a listing, and the rows and columns of a metric in full.
_MOST_LISTED = 60
_MOST_ROWS = 40
_MOST_ACROSS = 9
# A bias that is a smaller share than this of the root of the MSE is rounding.
_ROUNDING_OF_BIAS = 1e-9


class Part(NamedTuple):
    """One metric of one measure: a name for its figure, a title, and the values of the methods that have it."""

    name: str
    title: str
    data: "xr.DataArray"
    measure: str


def parts(evaluation: Evaluation) -> Iterator[Part]:
    """Each metric and measure that has values, the leading metrics first."""
    data = evaluation.table.data
    fixed = evaluation.table.fixed
    pairs = dict.fromkeys((key.measure, key.metric) for key in evaluation.table.keys)
    for measure, metric in sorted(pairs, key=lambda pair: (*LEADING, pair[1]).index(pair[1])):
        values = data[metric].sel({"measure": measure}, drop=True).dropna("method", how="all")
        if values.size:
            name = f"{metric}-{measure}" if data.sizes["measure"] > 1 else metric
            title = f"{'worst ' if evaluation.table.ranges else ''}{metric_name(metric)} for the {measure}"
            yield Part(name, f"{title}, at {show(fixed)}" if fixed else title, values, measure)


def vocabulary_of(evaluation: Evaluation) -> Vocabulary | None:
    """The words of its model, unless it comes from another version and that model is not installed."""
    model = evaluation.table.declaration or installed_model(evaluation.record["inputs"]["model"])
    return Vocabulary(model, USUAL_LABELS) if model else None


def grid_words(evaluation: Evaluation, measure: str, labels: object = None) -> GridWords:
    """Those for one of its measures, with any labels of the user's."""
    words = vocabulary_of(evaluation)
    found = next((each for each in offered_measures(words.model) if each.name == measure), None) if words else None
    if words and found and labels is not None:
        words = Vocabulary(words.model, read_labels(labels, words.model, [found]))
    return GridWords(words, found, recommended(found) if found else ())


def of_every_method(evaluation: Evaluation) -> list[Block]:
    """For each measure, a row for each method with the range of each leading metric."""
    found = list(parts(evaluation))
    found = [part for part in found if part.data.name in LEADING] or found
    tables: list[Block] = []
    for measure in dict.fromkeys(part.measure for part in found):
        words = grid_words(evaluation, measure)
        own = {words.caption(str(part.data.name)): part.data for part in found if part.measure == measure}
        methods = dict.fromkeys(method for data in own.values() for method in data["method"].values.tolist())
        rows = [[method, *(_span(caption, data, method) for caption, data in own.items())] for method in methods]
        title = f"For the {measure.replace('-', ' ')}" if evaluation.table.data.sizes["measure"] > 1 else ""
        tables.append(Table(title, ["Method", *(caption.label for caption in own)], rows))
    return tables


def _span(caption: Caption, data: "xr.DataArray", method: str) -> str:
    if method not in data["method"].values:
        return ""
    values = data.sel({"method": method})
    least, most = (caption.text(float(end)) for end in (values.min(), values.max()))
    return most if least == most else f"{least.removesuffix(f' {POINTS}')} to {most}"


def headline(evaluation: Evaluation) -> str:
    """The verdict of a comparison, or else the range of the leading metric for each method."""
    if evaluation.table.is_comparison and comparison.comparable(evaluation):
        return comparison.headline(evaluation)
    first = next(parts(evaluation), None)
    if first is None:
        return "Every metric is undefined in every cell."
    said = []
    for values in first.data.transpose("method", ...):
        ends = dict.fromkeys(show(float(end), 3) for end in (values.min(), values.max()))
        said.append(f"{' to '.join(ends)} with {values['method'].item()}")
    subject = f"{first.title}," if ", at" in first.title else first.title
    return f"The {subject} is {'; '.join(said)}."


def _readable(evaluation: Evaluation, key: Key) -> Array:
    """Values without the dust that rounding and the omitted mass leave where the answer is 0."""
    table = evaluation.table
    values = table.values(key)
    mse = key._replace(metric="mse")
    if key.metric == "bias" and mse in table.keys:
        return np.where(np.abs(values) < _ROUNDING_OF_BIAS * np.sqrt(table.values(mse)), 0, values)
    if key.metric == "bias":
        return np.where(np.abs(values) < OMITTED, 0, values)
    if key.metric in (*_RARE, "miss_below", "miss_above"):
        return np.where(values < OMITTED, 0, values)
    return values


def _title(evaluation: Evaluation, length: int, fixed: Mapping[str, Any]) -> str:
    record = evaluation.record
    how = "exact" if record["engine"] == "exact" else f"{record['replicates']:,} replicates"
    title = f"Evaluation of {record['inputs']['model']} ({how}), {length:,} {'cells' if length > 1 else 'cell'}"
    if evaluation.table.is_comparison:
        title = f"Comparison for {record['inputs']['model']} ({how})"
    # A list is held as text with all its digits, which a plan's continuous entries have too many of.
    values = _LONG_FRACTION.sub(lambda found: show(float(found[0]), 8), show(fixed, 8))
    values = _LONG_LIST.sub(r"\1...]", values)
    return f"{title}: {values}" if fixed else title


def _one_cell(evaluation: Evaluation, values: Mapping[Key, Array]) -> Table:
    if evaluation.record["engine"] == "exact" and not evaluation.record["averaged"]:
        return Table("", [*Key._fields, "value"], [[*key, float(column[0])] for key, column in values.items()])
    rows = [
        [*key, float(column[0]), without_dust(float(evaluation.table.errors(key)[0]), float(column[0]))]
        for key, column in values.items()
    ]
    return Table("", [*Key._fields, "value", "error"], rows)


def _worst_cases(evaluation: Evaluation, varied: Mapping[str, Array], values: Mapping[Key, Array]) -> Table:
    """Each worst value over the ranges, where it is, and how far it is proven."""
    table = evaluation.table
    rows = []
    is_simulated = evaluation.record["engine"] != "exact"
    for key, column in values.items():
        places = [table.worst_at(key, name) for name in table.ranges]
        for cell, (error, proven) in enumerate(zip(table.errors(key), table.is_proven(key), strict=True)):
            sure = how_proven(error) if proven else "no"
            stated = [axis.item(cell) for axis in varied.values()]
            at = [place.item(cell) for place in places]
            rows.append([*stated, *key, column.item(cell), *at, float(error) if is_simulated else sure])
    at_names = [f"at {name}" for name in table.ranges]
    return Table("", [*varied, *Key._fields, "worst", *at_names, "error" if is_simulated else "proven"], rows)


def _listing(varied: Mapping[str, Array], values: Mapping[Key, Array]) -> list[Block]:
    """For each measure and method, a row for each cell."""
    tables: list[Block] = []
    for measure, method in dict.fromkeys((key.measure, key.method) for key in values):
        own = {key.metric: column for key, column in values.items() if (key.measure, key.method) == (measure, method)}
        columns = {**varied, **own}
        rows = list(zip(*(column.tolist() for column in columns.values()), strict=True))
        tables.append(Table(f"{method} ({measure})", list(columns), rows))
    return tables


def _first_in_full(varied: Mapping[str, Array], values: Mapping[Key, Array]) -> list[Block]:
    """The leading metric of the first method, with the last variable across or down, where it fits."""
    key = next((key for key in values if key.metric in ("mse", "coverage", "power")), next(iter(values)))
    *others, last = varied
    if not others or len(values[key]) > _MOST_ROWS * _MOST_ACROSS:
        return []
    grid = pd.DataFrame({**varied, "(value)": values[key]}).pivot(index=others, columns=last, values="(value)")
    title = f"{key.metric} of {key.method} ({key.measure})"
    labels = [list(label) if isinstance(label, tuple) else [label] for label in grid.index.tolist()]
    if grid.shape[1] <= _MOST_ACROSS and len(grid) <= _MOST_ROWS:
        rows = [[*label, *row] for label, row in zip(labels, grid.to_numpy().tolist(), strict=True)]
        return [Table(f"{title}, with {last} across", [*others, *map(show, grid.columns.tolist())], rows)]
    if len(grid) <= _MOST_ACROSS and grid.shape[1] <= _MOST_ROWS:
        rows = [[label, *row] for label, row in zip(grid.columns.tolist(), grid.to_numpy().T.tolist(), strict=True)]
        headers = [last, *(", ".join(map(show, label)) for label in labels)]
        return [Table(f"{title}, with {', '.join(others)} across", headers, rows)]
    return []


def _summary(varied: Mapping[str, Array], values: Mapping[Key, Array]) -> Table:
    rows: list[list[Any]] = []
    for key, column in values.items():
        if np.isnan(column).all():
            rows.append([*key, None, None, None, ""])
            continue
        worst = np.nanargmin(column) if key.metric in ("coverage", "power") else np.nanargmax(np.abs(column))
        where = ", ".join(show(axis.item(worst)) for axis in varied.values())
        least, median, most = (float(statistic(column)) for statistic in (np.nanmin, np.nanmedian, np.nanmax))
        rows.append([*key, least, median, most, where if least < most else ""])
    headers = [*Key._fields, "least", "median", "most", "worst at"]
    if len({key.measure for key in values}) == 1:
        headers = headers[1:]
        rows = [row[1:] for row in rows]
    return Table(f"Summary over {', '.join(varied)}; every cell is in --json, --out and .to_dataframe()", headers, rows)


def _largest_errors(evaluation: Evaluation, values: Mapping[Key, Array]) -> str:
    largest = {key.metric: 0.0 for key in values}
    for key in values:
        largest[key.metric] = float(np.fmax.reduce(evaluation.table.errors(key), initial=largest[key.metric]))
    return f"Largest Monte Carlo standard errors: {show(largest, 2)}."


def blocks(evaluation: Evaluation) -> list[Block]:
    """A title, the tables that suit the grid's size, and the notes."""
    table = evaluation.table
    cells = table.cells()
    length = len(next(iter(cells.values())))
    varied = {name: column for name, column in cells.items() if table.data.sizes[name] > 1}
    title = _title(evaluation, length, {name: column.item(0) for name, column in cells.items() if name not in varied})
    compared = comparison.blocks(evaluation) if table.is_comparison else []
    if compared:
        return [title, *compared, *evaluation.notes]
    values = {key: _readable(evaluation, key) for key in table.keys}
    if length == 1 and not table.ranges:
        return [title, _one_cell(evaluation, values), *evaluation.notes]
    if evaluation.record["inputs"]["metrics"] is None:
        values = {
            key: column
            for key, column in values.items()
            if key.metric not in _DETAILS and (key.metric not in _RARE or column.any())
        }
    if table.ranges and (length == 1 or length * len(values) <= _MOST_LISTED):
        return [title, _worst_cases(evaluation, varied, values), *evaluation.notes]
    if length * len({(key.measure, key.method) for key in values}) <= _MOST_LISTED:
        tables = _listing(varied, values)
    else:
        tables = _first_in_full(varied, values)
        if not tables or len(values) > 1:
            tables.append(_summary(varied, values))
    if evaluation.record["engine"] != "exact":
        tables.append(_largest_errors(evaluation, values))
    return [title, *tables, *evaluation.notes]
