"""A table whose columns have roles, and the values in those columns."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from planner.base import checks
from planner.base.errors import InputError, quote
from planner.base.values import Array
from planner.contract import Range
from planner.tables.account import Account, listed, quoted
from planner.tables.choices import Choices
from planner.tables.sheets.cells import Labelled, Merged, Uncomputed, is_among, is_usually_missing, plain, spelling
from planner.tables.sheets.numbers import Notation, decimal_mark, doubtful_mark, is_like_a_number
from planner.tables.sheets.yes_no import are_answers, yes_or_no

_DASHES = ("-", "–")
_SIDES = {"yes": True, "no": False}
# A column of readings with no more values than this has them all listed.
_FEW_VALUES = 12


@dataclass(frozen=True)
class Column:
    """A column as its distinct cells, in the order in which they come, and which of them each row has."""

    cells: Sequence[str]
    codes: Array

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Column":
        """The column of some cells."""
        places: dict[tuple[str, type], int] = {}
        codes = [places.setdefault((cell, type(cell)), len(places)) for cell in cells]
        return cls([cell for cell, _ in places], np.array(codes, np.int64))

    def only(self, rows: Array) -> "Column":
        """Some of its rows."""
        kept, first, codes = np.unique(self.codes[rows], return_index=True, return_inverse=True)
        order = np.argsort(first)
        return Column([self.cells[code] for code in kept[order]], np.argsort(order)[codes])

    def mapped(self, function: Callable[[str], Any], kind: type = float) -> Array:
        """A function of each row's cell."""
        return np.array([function(cell) for cell in self.cells], kind)[self.codes]

    @cached_property
    def kinds(self) -> Array:
        """For each row a number, which is the same for labels that differ only in case or spacing."""
        places: dict[str, int] = {}
        return self.mapped(lambda cell: places.setdefault(spelling(cell), len(places)), int)


def combined(columns: Iterable[Array], rows: int) -> Array:
    """For each row a number, which is the same where all of some columns of whole numbers are."""
    found = np.zeros(rows, np.int64)
    for column in columns:
        found = np.unique(found * (column.max(initial=0) + 1) + column, return_inverse=True)[1]
    return found


@dataclass(frozen=True)
class Table:
    """Rows under headers.

    Attributes:
        name: what messages call its file.
        lines: each row's number in its sheet. `sheets` has the sheet's name, where several were stacked.
        places: for each role, the columns that hold it.
        separator: what parted the columns of a text file.
    """

    name: str
    headers: Sequence[str]
    columns: Sequence[Column]
    lines: Array
    sheets: Array
    places: Mapping[str, Sequence[int]]
    choices: Choices
    account: Account
    separator: str = ""

    def __len__(self) -> int:
        return len(self.lines)

    def only(self, rows: Array) -> "Table":
        """Some of its rows."""
        columns = [column.only(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], sheets=self.sheets[rows])

    def without(self, rows: Array, why: str) -> "Table":
        """The table less the rows that are marked, which the account then names."""
        if not rows.any():
            return self
        self.account.left_out([self.row(row) for row in np.flatnonzero(rows)], why)
        if rows.all():
            raise InputError(f"{self.name}: no row remains, as all were left out {why}.")
        return self.only(~rows)

    def placing(self, **places: Sequence[int]) -> "Table":
        """The table with some roles in other columns, or with an empty list in none."""
        return replace(self, places={role: at for role, at in {**self.places, **places}.items() if at})

    def row(self, index: Any) -> str:
        """A row as its owner would find it."""
        sheet = f" of the sheet '{self.sheets[index]}'" if self.sheets[index] else ""
        return f"row {self.lines[index]}{sheet}"

    def header(self, place: int) -> str:
        """A column as a message names it."""
        return quoted([self.headers[place]]) if self.headers[place] else f"column {place + 1}"

    def field(self, place: int, code: int) -> str:
        """Where a column first has one of its cells."""
        return f"{self.name}, {self.row(np.argmax(self.columns[place].codes == code))}, {self.header(place)}"

    def missing_cells(self, place: int) -> set[str]:
        """The cells of a column that stand for no value. A dash does not, beside a plus."""
        cells = self.columns[place].cells
        own = {spelling(code) for code in self.choices.missing}
        found = {cell for cell in cells if is_usually_missing(cell)}
        if "+" in cells:
            found -= set(_DASHES)
        if own:
            found |= {cell for cell in cells if is_among(cell, own)}
            found |= {cell for cell in cells if isinstance(cell, Labelled) and f"{cell.code:g}" in own}
        return found

    def is_missing(self, place: int) -> Array:
        """Whether each row lacks a value in a column."""
        return self.columns[place].mapped(self.missing_cells(place).__contains__, bool)

    def values_in(self, place: int) -> list[str]:
        """A column's distinct cells that are not missing."""
        missing = self.missing_cells(place)
        return [cell for cell in self.columns[place].cells if cell not in missing]

    def require_computed(self, place: int) -> None:
        """Refuse a column with a formula that has no value."""
        for code, cell in enumerate(self.columns[place].cells):
            if isinstance(cell, Uncomputed):
                raise InputError(
                    f"{self.field(place, code)}: this is a formula whose value the file does not hold. Open the "
                    "workbook in a spreadsheet program and save it again."
                )

    def complete_in(self, roles: Iterable[str]) -> "Table":
        """The table once every row has a value for some roles: it is refused, or the others are left out."""
        places = [place for role in roles for place in self.places.get(role, ())]
        for place in places:
            self.require_computed(place)
        lacking = np.array([self.is_missing(place) for place in places], bool)
        lacking = lacking.reshape(len(places), len(self))
        if lacking.any() and not self.choices.drops_incomplete:
            row = int(lacking.any(axis=0).argmax())
            place = places[int(lacking[:, row].argmax())]
            cell = self.columns[place].cells[self.columns[place].codes[row]]
            raise InputError(
                f"{self.name}, {self.row(row)}, {self.header(place)}: the value is missing"
                f"{f' ({quote(str(cell))})' if cell else ''}. Fill it in, or leave out such rows with incomplete=drop "
                "in columns."
            )
        return self.without(np.asarray(lacking.any(axis=0)), "for a missing value")

    def use(self, role: str, meaning: str = "") -> Sequence[int]:
        """A role's columns, which the account then counts as used."""
        for place in self.places[role]:
            self.account.used.setdefault(place, meaning or role)
        self.account.heeded.add(role)
        return self.places[role]

    @cached_property
    def _decimal_mark(self) -> str:
        places = {place for at in self.places.values() for place in at}
        return decimal_mark(cell for place in places for cell in self.columns[place].cells)

    def notation(self, place: int, allowed: Range) -> Notation:
        """How a column's numbers are written."""
        return Notation.of(self.values_in(place), allowed, self._decimal_mark, self.separator)

    def rough_numbers(self, place: int, allowed: Range = checks.ANY) -> Array:
        """A column's numbers, with NaN wherever a cell is not one."""
        notation = replace(self.notation(place, allowed), allowed=checks.ANY)
        missing = self.missing_cells(place)

        def number(cell: str) -> float:
            try:
                return notation.number("", cell) if is_like_a_number(cell) and cell not in missing else np.nan
            except InputError:
                return np.nan

        return self.columns[place].mapped(number)

    def numbers_in(self, place: int, allowed: Range, *, may_repeat: bool = False) -> Array:
        """A column of numbers. Unless they `may_repeat`, as a dose may and a count may not, none is merged."""
        column = self.columns[place]
        notation = self.notation(place, allowed)
        values = []
        for code, cell in enumerate(column.cells):
            if isinstance(cell, Merged) and not may_repeat:
                raise InputError(f"{self.field(place, code)}: this count is merged with the one above. Give it once.")
            try:
                values.append(notation.number("", cell))
            except InputError as error:
                raise InputError(f"{self.field(place, code)}{error}") from None
            if doubtful_mark(cell) not in ("", notation.decimal) and place not in self.account.grouped:
                self.account.grouped.add(place)
                self.account.said.append(f"In {self.header(place)}, {quoted([cell])} was read as thousands.")
        return np.array(values)[column.codes]

    def numbers(self, role: str, allowed: Range, *, may_repeat: bool = False) -> Array:
        """A role's numbers. Several columns are added."""
        places = self.use(role)
        if len(places) > 1:
            allowed = Range(0, whole=allowed.whole)
        return np.asarray(np.sum([self.numbers_in(p, allowed, may_repeat=may_repeat) for p in places], axis=0))

    def _own_yes(self, place: int) -> str | None:
        """The key under which the user gave one column its own labels for yes: its header, or else its role."""
        names = [self.headers[place], *(role for role, at in self.places.items() if place in at)]
        keys = self.choices.yes_by_column
        same = (key for compared in (str, plain) for name in names for key in keys if compared(key) == compared(name))
        return next(same, None)

    def said_to_be_yes(self, place: int) -> list[str]:
        """The labels that the user said mean yes, for one column or for all."""
        key = self._own_yes(place)
        return self.choices.yes if key is None else self.choices.yes_by_column[key]

    def _heed_yes(self, place: int) -> None:
        """Note that a column's labels for yes were used, and refuse any that were meant for it and are not in it."""
        cells = self.values_in(place)
        key = self._own_yes(place)
        named = [cell for cell in cells if is_among(cell, self.said_to_be_yes(place))]
        if named:
            self.account.heeded.add("yes" if key is None else f"yes.{key}")
        elif key is not None and plain(key) == plain(self.headers[place]):
            raise InputError(
                f"columns.yes.{key}: {self.header(place)} has no label {quoted(self.said_to_be_yes(place))}; its "
                f"labels are {quoted(cells)}."
            )
        if key is None and len(set(map(spelling, named))) == len(set(map(spelling, cells))) > 1:
            self.account.cautions.append(
                f"Every label of {self.header(place)} was read as yes. Give each column its own in columns, as "
                f"yes.{self.headers[place]}=LABEL."
            )

    def meanings_in(self, place: int) -> dict[str, bool | None]:
        """Whether each label of a column is yes: as the user says, as is usual, or by the 1 and 0 behind it."""
        cells = self.values_in(place)
        yes = self.said_to_be_yes(place)
        if yes and any(is_among(cell, yes) for cell in cells):
            return {cell: is_among(cell, yes) for cell in cells}
        usual = yes_or_no(cells)
        if None in usual.values() and all(isinstance(cell, Labelled) and cell.code in (0, 1) for cell in cells):
            return {cell: getattr(cell, "code", 0) == 1 for cell in cells}
        return usual

    def has_answers(self, place: int) -> bool:
        """Whether a column is one of yes and no. Numbers are only if they take two values, or the user says so."""
        cells = self.values_in(place)
        is_of_amounts = all(map(is_like_a_number, cells)) and len(set(map(spelling, cells))) > 2
        if is_of_amounts and self._own_yes(place) is None:
            return False
        return bool(cells) and None not in self.meanings_in(place).values()

    def has_words(self, place: int) -> bool:
        """Whether most of a column's values are not numbers."""
        missing = self.missing_cells(place)
        kinds = self.columns[place].mapped(lambda cell: 0 if cell in missing else 1 + is_like_a_number(cell), int)
        return bool(np.sum(kinds == 1) > np.sum(kinds == 2))

    def answers_in(self, place: int, otherwise: str = "", *, may_lack: bool = False) -> Array:
        """A column's yes and no. Where it may lack a value, that is no."""
        column = self.columns[place]
        self._heed_yes(place)
        blanks = self.missing_cells(place) if may_lack else set()
        meanings = {**self.meanings_in(place), **dict.fromkeys(blanks)}
        for code, cell in enumerate(column.cells):
            if meanings[cell] is None and cell not in blanks:
                raise InputError(
                    f"{self.field(place, code)}: got {quote(str(cell))}; expected yes or no, such as 1 or 0. The "
                    f"column has {quoted(column.cells)}. Say in columns which means yes, as yes=LABEL, or for this "
                    f"column alone as yes.{self.headers[place]}=LABEL. Name any that means no result as "
                    f"missing=LABEL.{otherwise}"
                )
        sides = {word: [cell for cell in column.cells if meanings[cell] is each] for word, each in _SIDES.items()}
        parts = [f"{word} is {quoted(dict.fromkeys(cells))}" for word, cells in sides.items() if cells]
        noes = dict.fromkeys(cell for cell in sides["no"] if not are_answers([cell]))
        if self.said_to_be_yes(place) and len(set(map(spelling, noes))) > 1:
            self.account.cautions.append(
                f"In {self.header(place)}, {quoted(noes)} were all read as no. Check that none is a slip, or means "
                "no result."
            )
        if parts:
            self.account.said.append(f"In {self.header(place)}, {' and '.join(parts)}.")
        return column.mapped(lambda cell: bool(meanings[cell]), bool)

    def answers(self, role: str, otherwise: str = "") -> Array:
        """A role's yes and no. With several columns, it is yes if any of them is."""
        places = self.use(role)
        if len(places) > 1:
            self.account.said.append(f"A yes in any of {listed(map(self.header, places))} counts as one.")
        return np.asarray(np.any([self.answers_in(place, otherwise) for place in places], axis=0))

    def labels_in(self, places: Collection[int]) -> Array:
        """The labels that some columns make together. Those that differ in case or spacing are one."""
        columns = [self.columns[place] for place in places]
        _, first, kinds = np.unique(
            combined((column.kinds for column in columns), len(self)), return_index=True, return_inverse=True
        )
        texts = [", ".join(column.cells[column.codes[row]].removesuffix(".0") for column in columns) for row in first]
        return np.array(texts, object)[kinds]

    def labels(self, role: str) -> Array:
        """A role's labels."""
        return self.labels_in(self.use(role))

    def _ordered(self, place: int) -> Array:
        """Each row's place in the user's order of categories, from 1."""
        column = self.columns[place]
        order = {spelling(label): rank for rank, label in enumerate(self.choices.order, 1)}
        for code, cell in enumerate(column.cells):
            if spelling(cell) not in order:
                raise InputError(
                    f"{self.field(place, code)}: {quote(str(cell))} is not in order, {quoted(self.choices.order)}."
                )
        self.account.heeded.add("order")
        return column.mapped(lambda cell: order[spelling(cell)])

    def reading_in(self, place: int, allowed: Range) -> Array:
        """A column of numbers, of yes and no, or of categories whose order is known."""
        column = self.columns[place]
        has_words = self.has_words(place)
        if self.choices.order:
            values = self._ordered(place)
        elif self.has_answers(place) and (has_words or self.said_to_be_yes(place)):
            return self.answers_in(place).astype(float)
        elif has_words and not all(isinstance(cell, Labelled) or is_like_a_number(cell) for cell in column.cells):
            meanings = self.meanings_in(place)
            code = next(code for code, cell in enumerate(column.cells) if meanings[cell] is None)
            raise InputError(
                f"{self.field(place, code)}: got {quote(str(column.cells[code]))}; expected a number. The column has "
                f"{quoted(column.cells)}. In columns, give their order, lowest first, as order=A,B,C; or say "
                "which means yes, as yes=LABEL."
            )
        else:
            values = self.numbers_in(place, allowed, may_repeat=True)
        _, first = np.unique(values, return_index=True)
        cells = [column.cells[column.codes[row]] for row in first]
        if has_words:
            found = listed(f"'{cell}' as {values[row]:g}" for cell, row in zip(cells, first, strict=True))
            self.account.said.append(f"From the lowest up, {self.header(place)} has {found}.")
        elif len(cells) <= _FEW_VALUES:
            self.account.said.append(f"{self.header(place)} has the values {listed(cells)}.")
        else:
            self.account.said.append(f"{self.header(place)} runs from {cells[0]} to {cells[-1]}.")
        return values

    def reading(self, role: str, allowed: Range) -> Array:
        """A role's readings. Several columns are added."""
        places = self.use(role)
        return self.reading_in(places[0], allowed) if len(places) == 1 else self.numbers(role, allowed, may_repeat=True)
