"""What all results share: a record of their making, and the one door to their presentation."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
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
    """The result of a verb. Its `repr` is the answer in a line, printing it gives the whole, and so does a notebook.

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

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw the result.

        Args:
            kind: which figure to draw, from those that the page on reports lists. The default is the most telling one.

        Returns:
            A matplotlib figure, which a notebook shows and `savefig` saves.

        Raises:
            InputError: if the result has no figure of that kind. The message lists those that it has.

        Examples:
            >>> import planner
            >>> result = planner.evaluate("binomial", {"n": 30}, {"p": [0.1, 0.2, 0.3]}, methods=["wald"])
            >>> result.plot("coverage").axes[0].get_xlabel()
            'Proportion (p)'
        """
        figure: Figure = presentation().plot(self, kind)
        return figure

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
