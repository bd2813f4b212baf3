"""The reading of a table, in words."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from planner.contract import Regressor

_OPENING = "The table was read as follows."
_MOST_LISTED = 12


def listed(items: Iterable[object]) -> str:
    """Some things with commas between them, cut short if they are many."""
    texts = [str(item) for item in items]
    more = f", and {len(texts) - _MOST_LISTED:,} more" if len(texts) > _MOST_LISTED else ""
    return ", ".join(texts[:_MOST_LISTED]) + more


def quoted(texts: Iterable[str]) -> str:
    """Headers or labels, each in single quotes."""
    return listed(f"'{text}'" for text in texts)


def rows_text(count: int) -> str:
    """A number of rows."""
    return "1 row" if count == 1 else f"{count:,} rows"


@dataclass
class Account:
    """What the steps of a reading have done so far.

    Attributes:
        headers: those of the table.
        used: by column, what it was used as.
        said: plain statements of how it was read.
        cautions: those that a reader should check, each of which stands apart.
        heeded: the keys of `columns` that have had their effect.
        grouped: the columns that have been said to have thousands separators.
        regressors: by role, where each column of a regression came from.
        names: the file's own words for `group1`, `group2` and `exposure`, where it has them.
    """

    headers: Sequence[str]
    used: dict[int, str] = field(default_factory=dict)
    said: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    heeded: set[str] = field(default_factory=set)
    grouped: set[int] = field(default_factory=set)
    regressors: dict[str, tuple[Regressor, ...]] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)

    @property
    def unused(self) -> list[str]:
        """The headers of the columns that were not used."""
        return [header for place, header in enumerate(self.headers) if header and place not in self.used]

    def left_out(self, lines: Sequence[str], why: str) -> None:
        """Note some rows that were not used."""
        if lines:
            verb = "was" if len(lines) == 1 else "were"
            self.cautions.append(f"{rows_text(len(lines))} {verb} left out {why}: {listed(lines)}.")

    def remarks(self, source: str) -> list[str]:
        """The account as a paragraph that starts with where the rows came from, and then each caution."""
        used = [
            f"{quoted([header]) if header else f'column {place + 1}'} as {self.used[place]}"
            for place, header in enumerate(self.headers)
            if place in self.used
        ]
        unused = [f"These were not used: {quoted(self.unused)}."] if self.unused else []
        paragraph = [_OPENING, source, f"These columns were used: {', '.join(used)}.", *unused, *self.said]
        return [" ".join(dict.fromkeys(paragraph)), *dict.fromkeys(self.cautions)]
