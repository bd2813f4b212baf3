"""What all results share: a record of their making, and the one door to their presentation."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import pandas as pd

from planner.base import progress_display
from planner.base.remarks import Kind, Remark

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def presentation() -> ModuleType:
    """`planner.present.door`. It builds on the results, so this is the only import that runs upward, and it is late."""
    from planner.present import door

    return door


class Result(ABC):
    """The result of a verb. Its `repr` is the answer in a line, and printing it gives the whole.

    Attributes:
        record: the `inputs`, `versions`, `device` and `seed` that made it.
        notes: remarks on the whole result.
    """

    def __init__(self, record: Mapping[str, Any], notes: Sequence[str | Remark]) -> None:
        self.record = dict(record)
        self._kinds = dict(Remark(note) if isinstance(note, str) else note for note in notes)
        self.notes = list(self._kinds)

    @abstractmethod
    def to_dataframe(self) -> pd.DataFrame:
        """The result as rows."""

    def plot(
        self,
        kind: str | None = None,
        *,
        ax: Any = None,
        x: str | None = None,
        y: str | None = None,
        colour: str | None = None,
        panels: str | Sequence[str] | None = None,
        limits: Sequence[float] | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> "Figure":
        """Draw the result.

        Each of `x`, `y`, `colour` and `panels` names a variable or "method", and is for a metric over a grid.

        Args:
            kind: which figure to draw, from those that the page on figures lists. The default is the most telling one.
            ax: matplotlib axes to draw on, or a list with one for each panel.
            x: what runs across. By default it is the variable with the most values.
            y: what runs upwards, which makes the figure a map.
            colour: what has a line for each of its values.
            panels: what has a panel for each of its values, or a list of such. By default each method has one.
            limits: the least and the greatest value of the metric's axis, or of a map's colours.
            labels: for a grid, your own words for any variable and for the `measure`, as in `plan`.

        Returns:
            A matplotlib figure, which a notebook shows and `savefig` saves. With `ax` it is the figure of those.

        Raises:
            InputError: if the result has no figure of that kind, or it cannot have that layout.

        Examples:
            >>> import planner
            >>> result = planner.evaluate("binomial", {"n": 30}, {"p": [0.1, 0.2, 0.3]}, methods=["wald"])
            >>> result.plot("coverage").axes[0].get_xlabel()
            'Proportion (p)'
        """
        figure: Figure = presentation().plot(self, kind, ax, limits, labels, x=x, y=y, colour=colour, panels=panels)
        return figure

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the result to a file, of the kind that its ending names.

        A file that is still as `save` left it is replaced. Any other of that name, such as a table that you have
        edited, is kept with `kept-1-` before its name, and a warning says so.

        Args:
            path: one that ends in .html or .docx for the report, .csv for the rows, .json for all the numbers, or .nc
                for an evaluation's grid. Its folder is made if need be.

        Returns:
            The path.

        Raises:
            InputError: if the ending is none of those, or the file cannot be written. Nothing has then changed.

        Examples:
            >>> import tempfile
            >>> import planner
            >>> result = planner.analyze("binomial", {"n": 200, "cases": 35}, methods=["wilson"])
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     result.save(f"{folder}/survey.csv").name
            'survey.csv'
        """
        with progress_display.unless_listened_to():
            saved: Path = presentation().save(self, path)
        return saved

    def __repr__(self) -> str:
        return f"<{presentation().in_brief(self)}>"

    def __str__(self) -> str:
        with progress_display.unless_listened_to():
            return str(presentation().text(self))

    def _repr_html_(self) -> str:
        with progress_display.unless_listened_to():
            return str(presentation().html(self))


def remarks_of(result: Result) -> list[Remark]:
    """A result's notes with their kinds."""
    return [Remark(note, result._kinds.get(note, Kind.CAUTION)) for note in result.notes]


def notes_of(result: Result, kind: Kind) -> list[str]:
    """A result's notes of one kind."""
    return [remark.text for remark in remarks_of(result) if remark.kind is kind]
