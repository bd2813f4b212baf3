"""The result of `analyze`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from planner.base.remarks import Remark
from planner.bayes.methods import PROBABILITY_ABOVE, Bayes
from planner.bayes.shapes import Shape, shape_of
from planner.compute.columns import Columns
from planner.contract import Finding, Measure, Model
from planner.engines.sources.field_rule import FieldRule
from planner.likelihood.procedures import Procedure
from planner.results.base import Result
from planner.results.calling import as_recorded
from planner.results.packing import Held
from planner.tables.data import Data

_BEFORE_THE_NOTE = ("estimate", "se", "lower", "upper", "statistic", "p_value")
NUMBERS = (*_BEFORE_THE_NOTE, PROBABILITY_ABOVE)
# Programs may find the note by its place.
COLUMNS = ("measure", "method", *_BEFORE_THE_NOTE, "note", PROBABILITY_ABOVE)


@dataclass(frozen=True)
class Estimates:
    """What an analysis is presented from.

    Attributes:
        rows: for each procedure, its `measure`, `method`, `NUMBERS` and `notes`. For a number needed to treat there is
            also a `reading`, which is the interval in words, in two halves.
        procedures: those that made the rows.
        study: the design and the outcome, as one row.
        record: as in the result.
        model: the declaration that was used.
        advice, rule: for a study that is under way, what to do next and its rule. There are then no rows.
        named: the names that came with the data, without the data themselves.
        weights: as `Analysis.mixture_weights`.
    """

    rows: Sequence[Mapping[str, Any]]
    procedures: Sequence[Procedure]
    study: Columns
    record: Mapping[str, Any]
    model: Model
    advice: Finding | None = None
    rule: FieldRule | None = None
    named: Data = field(default_factory=lambda: Data({}))
    weights: Sequence[Mapping[str, Any]] = ()

    @property
    def measures(self) -> list[Measure]:
        """The measures, in the order of the rows."""
        return list(dict.fromkeys(procedure.measure for procedure in self.procedures))

    @cached_property
    def shapes(self) -> list[Shape]:
        """The curve of each posterior that can be drawn. A reciprocal's runs through infinity, and cannot."""
        prior_names = {
            procedure.bayes: procedure.label.partition(" ")[2]
            for procedure in self.procedures
            if isinstance(procedure.bayes, Bayes) and not procedure.measure.reciprocal
        }
        with as_recorded(self.record):
            found = [shape_of(bayes, name, self.study) for bayes, name in prior_names.items()]
        return [shape for shape in found if shape]


def _with_one_note(row: Mapping[str, Any]) -> Mapping[str, Any]:
    reading = [f"Interval: {' '.join(row['reading'])}."] if "reading" in row else []
    return {**row, "note": " ".join([*reading, *row["notes"]])}


class Analysis(Result):
    """Estimates, intervals and tests from one study, as `analyze` returns them.

    Attributes:
        record: the `inputs`, `versions`, `device` and `seed` that made it.
        notes: remarks on the whole result, such as the priors that were used.
        advice: for an interim analysis, `go_on` and the figures that say how. Otherwise it is None.
        mixture_weights: for each mixture prior, its `prior`'s name, its `parameter`, and the weights of its parts
            `before` and `after` the data. Those after are None where they depend on other parameters' priors.

    Examples:
        >>> import planner
        >>> analysis = planner.analyze("binomial", {"n": 200, "cases": 35}, methods=["wilson"])
        >>> analysis.record["inputs"]["level"]
        0.95
    """

    def __init__(self, workings: Estimates, notes: Sequence[str | Remark]) -> None:
        estimates = workings
        super().__init__(estimates.record, notes)
        self._estimates = Held(estimates)
        self._rows = [_with_one_note(row) for row in estimates.rows]
        self.advice = None if estimates.advice is None else dict(estimates.advice.values)
        self.mixture_weights = [dict(each) for each in estimates.weights]

    @property
    def estimates(self) -> Estimates:
        """What the planner's own text and figures are made from. Its contents may change between releases."""
        estimates: Estimates = self._estimates.get()
        return estimates

    @property
    def workings(self) -> Estimates:
        """Another name for `estimates`."""
        return self.estimates

    def to_dataframe(self) -> pd.DataFrame:
        """The estimates and intervals as a table.

        Returns:
            A row for each measure and method, with the columns `measure`, `method`, `estimate`, `se`, `lower`,
            `upper`, `statistic`, `p_value`, `note` and `probability_above`. A number that a method does not give is
            NaN.

        Examples:
            >>> import planner
            >>> rows = planner.analyze("binomial", {"n": 200, "cases": 35}, methods=["wilson"]).to_dataframe()
            >>> rows["upper"].round(3).tolist()
            [0.234]
        """
        return pd.DataFrame(self._rows, columns=list(COLUMNS))
