"""The table in a sheet: its row of headers, the columns that they name, and its rows without the notes among them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from planner.base.errors import InputError
from planner.tables.account import Account, listed, quoted, rows_text
from planner.tables.choices import Choices
from planner.tables.histories import columns_of_answers, series_of_visits
from planner.tables.long_form import long_roles
from planner.tables.roles import FREQUENCY, GROUP, NAME, NAMED, PAIR, Roles
from planner.tables.sheets.cells import plain
from planner.tables.sheets.numbers import is_like_a_number
from planner.tables.sheets.sources import Row, Sheet
from planner.tables.table import Column, Table

SEARCHED_ROWS = 50
_LONGEST_HEADERS = 400
_NOTE = re.compile(
    r"[*†‡]|#\s*[^\d\s]|(sources?|notes?|n\.?b|legend|key|abbreviations?|quelle)\b\s*[:.]", re.IGNORECASE
)
# A cell of at least this many words is a sentence, and not a label.
_WORDS_IN_A_SENTENCE = 4


@dataclass(frozen=True)
class Heading:
    """One row of a sheet, taken as its headers.

    Attributes:
        places: for each role, the columns whose headers name it most surely. `sureness` says how surely.
    """

    sheet: Sheet
    top: int
    places: dict[str, list[int]]
    sureness: dict[str, int]

    @property
    def cells(self) -> Row:
        """The headers."""
        return self.sheet.rows[self.top]

    @property
    def merit(self) -> tuple[int, int]:
        """What decides between two rows or two separators."""
        return len(self.places), len(self.cells)

    def below(self) -> Iterator[Row]:
        """The first rows under it that are not empty."""
        return (row for row in self.sheet.rows[self.top + 1 : self.top + 1 + SEARCHED_ROWS] if any(row))


def _named_places(row: Row, ways: list[list[str]]) -> list[int]:
    """The columns with the headers that the user named, in that order. An exact spelling counts first."""
    for parts in ways:
        for compared in (str, plain):
            found = [[place for place, cell in enumerate(row) if compared(cell) == compared(part)] for part in parts]
            if all(found):
                return [place for places in found for place in places]
    return []


def _heading(sheet: Sheet, top: int, roles: Roles, choices: Choices) -> Heading:
    row = sheet.rows[top]
    places = {role: _named_places(row, ways) for role, ways in choices.headers.items()}
    places = {role: at for role, at in places.items() if at}
    sureness = dict.fromkeys(places, NAMED)
    taken = {place for at in places.values() for place in at}
    for place, cell in enumerate(row):
        found = roles.role_of(cell) if cell and place not in taken else None
        if found is None or found[0] in choices.headers or (found[0] == FREQUENCY and choices.has_no_frequencies):
            continue
        role, how_surely = found
        if how_surely < sureness.get(role, how_surely + 1):
            places[role] = []
            sureness[role] = how_surely
        if how_surely == sureness[role]:
            places[role].append(place)
    if row and not row[0] and places and roles.lacking(places) == [GROUP] and GROUP not in choices.headers:
        # A table of groups often has nothing in its corner.
        places[GROUP] = [0]
        sureness[GROUP] = NAMED
    heading = Heading(sheet, top, places, sureness)
    if roles.history and not roles.other_names and roles.lacking(places) and roles.history not in choices.headers:
        visits = series_of_visits(row, heading.below())
        if visits:
            return Heading(sheet, top, {**places, roles.history: visits}, {**sureness, roles.history: NAME})
    return heading


def headings(sheet: Sheet, roles: Roles, choices: Choices) -> list[Heading]:
    """Each of a sheet's first rows that is not empty, as a row of headers."""
    return [_heading(sheet, top, roles, choices) for top, row in enumerate(sheet.rows[:SEARCHED_ROWS]) if any(row)]


def is_data(heading: Heading) -> bool:
    """Whether a row is one of data, whose labels, such as "case", only look like headers."""
    places = [place for at in heading.places.values() for place in at]
    cells = heading.cells
    above = [row for row in heading.sheet.rows[: heading.top] if any(row) and row != cells]
    in_words = [row for row in above if not any(map(is_like_a_number, row))]
    if any(map(is_like_a_number, cells)) and any(sum(map(bool, row)) >= sum(map(bool, cells)) > 1 for row in in_words):
        return True
    others = [row for row in heading.below() if row != cells]
    return bool(above) and any(row[place : place + 1] == [cells[place]] for row in others for place in places)


def is_enough(heading: Heading, roles: Roles, choices: Choices) -> bool:
    """Whether a row has every header that the user named, and all that the model needs."""
    return (
        choices.headers.keys() <= heading.places.keys() and not roles.lacking(heading.places) and not is_data(heading)
    )


def not_enough(name: str, every: Sequence[Heading], roles: Roles, choices: Choices) -> InputError:
    """The error for a file with no row of headers that is enough."""
    faults = [heading.sheet.fault for heading in every if heading.sheet.fault]
    if faults or not every:
        return InputError(f"{name}, {faults[0]}" if faults else f"{name}: there are no data.")
    best = max([heading for heading in every if not is_data(heading)] or every, key=lambda heading: heading.merit)
    unfound = [role for role in choices.headers if role not in best.places]
    visits = [best.cells[place] for place in columns_of_answers(best.cells, best.below())] if roles.history else []
    if len(visits) > 1 and not unfound:
        return InputError(
            f"{name}: {quoted(visits)} have only yes and no, so each could be a visit or say something about the site. "
            f"Name the visits in columns, as {roles.history}={'+'.join(visits)}."
        )
    lacking = unfound or roles.lacking(best.places) or roles.lacking(())
    wanted = ", ".join(quoted(choices.headers[role][0]) if unfound else role for role in lacking)
    in_long_form = None if unfound or PAIR in roles.of_tally else long_roles(roles)
    is_a_setting = not unfound and any(each.given and each.name == lacking[0] for each in roles.variables)
    otherwise = f" Or give its value there, as {lacking[0]}=NUMBER." if is_a_setting else ""
    if in_long_form and not roles.other_names:
        unit = "visit" if roles.history else "member of a pair"
        otherwise = f" With a row for each {unit}, name these instead: {', '.join(in_long_form.of_tally)}."
    return InputError(
        f"{name}: no column for {wanted}; the headers are {quoted(filter(None, best.cells))[:_LONGEST_HEADERS]}. "
        f"Name one in columns, as {lacking[0]}=HEADER.{otherwise}"
    )


def _is_sentence(cell: str) -> bool:
    return bool(_NOTE.match(cell)) or ": " in cell or len(cell.split()) >= _WORDS_IN_A_SENTENCE


def _notes(rows: Sequence[tuple[int, Row]], places: Sequence[int]) -> set[int]:
    """The lines that are notes: those marked as one, those beside the table, and the sentences under it."""

    def values(row: Row) -> list[str]:
        return [row[place] if place < len(row) else "" for place in places]

    def opening(row: Row) -> str:
        return next(cell for cell in row if cell)

    def is_whole(row: Row) -> bool:
        # A note can fill the columns too: with its commas, or where there is only one.
        if not row[0].isalnum() and _NOTE.match(row[0]):
            return not row[0][0].isalpha() and all(values(row)) and any(map(is_like_a_number, values(row)))
        return all(values(row)) and not (len(places) == 1 == sum(map(bool, row)) and _is_sentence(opening(row)))

    partial = [(line, row) for line, row in rows if not is_whole(row)]
    found = {line for line, row in partial if _NOTE.match(opening(row))}
    found |= {line for line, row in partial if not any(row[: max(places) + 1])}
    last = next((line for line, row in reversed(rows) if is_whole(row)), rows[-1][0])
    trailing = [(line, row) for line, row in partial if line > last]
    for count, (line, row) in enumerate(trailing, 1):
        is_after_a_gap = line > last + count
        has_a_value = any(cell and cell != opening(row) for cell in values(row))
        if _is_sentence(opening(row)) or (is_after_a_gap and not has_a_value):
            found.add(line)
    return found


def _check_width(name: str, heading: Heading, rows: Sequence[tuple[int, Row]], places: Sequence[int]) -> None:
    """Refuse a row of a text file in which a separator inside a value may have pushed the others along."""
    width = len(heading.cells)
    ((usual, _),) = Counter(len(row) for _, row in rows).most_common(1)
    for line, row in (each for each in rows if len(each[1]) > width):
        extra = row[width:]
        if any(extra):
            # A remark beside the table is safe if the last column is one that is read, or a gap comes before it.
            is_safe = not any(map(is_like_a_number, extra)) and (width - 1 in places or not extra[0])
        else:
            is_safe = len(row) == usual or width - 1 in places or not is_like_a_number(row[width - 1])
        if not is_safe:
            raise InputError(
                f"{name}, row {line}: there are more values than headers. Is a separator part of a number?"
            )


def table_under(name: str, heading: Heading, choices: Choices, read: Sequence[int] = ()) -> Table:
    """The rows under some headers. Those that are not whole in the columns that are `read` may be notes."""
    sheet = heading.sheet
    headers = heading.cells
    if sheet.fault:
        raise InputError(f"{name}, {sheet.fault}")
    start = heading.top + 1
    account = Account(headers, cautions=list(sheet.cautions))
    rows = [(line, row) for line, row in enumerate(sheet.rows[start:], sheet.first + start) if any(row)]
    lines = {line for line, _ in rows}
    repeats = [line for line, row in rows if row == headers]
    for line in (line for line in repeats if line - 1 not in lines):
        raise InputError(f"{name}, row {line}: the headers come again, so this may be a second table. Keep only one.")
    places = read or [place for at in heading.places.values() for place in at]
    notes = _notes(rows, places) if rows else set()
    account.left_out([f"row {line}" for line in repeats], "for repeating the headers")
    account.left_out([f"row {line}" for line in sorted(notes)], "as notes")
    rows = [(line, row) for line, row in rows if line not in notes and row != headers]
    if not rows:
        raise InputError(f"{name}: there are headers but no data.")
    hidden = [f"row {line}" for line, _ in rows if line in sheet.hidden_rows]
    if hidden:
        verb = "is hidden or filtered out, and was" if len(hidden) == 1 else "are hidden or filtered out, and were"
        account.cautions.append(f"{rows_text(len(hidden))} {verb} read all the same: {listed(hidden)}.")
    if sheet.separator:
        _check_width(name, heading, rows, places)
    columns = [Column.of(row[place] if place < len(row) else "" for _, row in rows) for place in range(len(headers))]
    numbers = np.array([line for line, _ in rows])
    sheets = np.full(len(rows), "", object)
    return Table(name, headers, columns, numbers, sheets, heading.places, choices, account, sheet.separator)


def where_from(heading: Heading, rows: int) -> str:
    """The place of a table, and its number of rows."""
    sheet = heading.sheet
    line = heading.sheet.first + heading.top
    under = f" under the headers in row {line}" if line > 0 and sheet.has_own_headers else ""
    called = f"The {'hidden ' * sheet.is_hidden}sheet {quoted([sheet.name])}" if sheet.name else "It"
    return f"{called} has {rows_text(rows)}{under}."
