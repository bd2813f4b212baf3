"""The result of `analyze`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from planner.results.base import Block, Result, Table, show

NUMBERS = ("estimate", "se", "lower", "upper", "statistic", "p_value")
COLUMNS = ("measure", "method", *NUMBERS, "note")


class Analysis(Result):
    """Estimates, intervals and tests from one study: a row for each measure and method."""

    def __init__(self, rows: Sequence[Mapping[str, Any]], record: Mapping[str, Any], notes: Sequence[str]) -> None:
        super().__init__(record, notes)
        self._rows = list(rows)

    def to_dataframe(self) -> pd.DataFrame:
        """Rows of `measure, method, estimate, se, lower, upper, statistic, p_value, note`."""
        return pd.DataFrame(self._rows, columns=list(COLUMNS))

    def _blocks(self) -> list[Block]:
        inputs = self.record["inputs"]
        used = [name for name in NUMBERS if name == "estimate" or not all(math.isnan(row[name]) for row in self._rows)]
        notes = list(dict.fromkeys(row["note"] for row in self._rows if row["note"]))
        rows = [
            [row["measure"], row["method"], *(row[name] for name in used)]
            + ([f"[{notes.index(row['note']) + 1}]" if row["note"] else ""] if notes else [])
            for row in self._rows
        ]
        title = f"Analysis of {inputs['model']}, {100 * inputs['level']:.12g}% intervals: {show(inputs['data'], 8)}"
        table = Table(title, ["measure", "method", *used, *(["note"] if notes else [])], rows)
        return [table, *(f"[{number}] {note}" for number, note in enumerate(notes, 1)), *self.notes]
