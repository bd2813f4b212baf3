"""Detection histories as they are kept: with no headers, under dates, or as one text such as 0011 for each site."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from planner.base.errors import InputError
from planner.tables.account import quoted
from planner.tables.roles import SITE, Roles
from planner.tables.sheets.cells import is_usually_missing, plain
from planner.tables.sheets.sources import Row, Sheet
from planner.tables.sheets.yes_no import are_answers
from planner.tables.table import Table

# A visit that was not made is a full stop or a dash.
_AS_TEXT = re.compile(r"[01.-]+")
_HEADERS_OF_TEXT = ("history", "detection_history", "encounter_history", "capture_history", "ch")
_MONTH = re.compile(
    r"\b(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|nov(ember)?"
    r"|dec(ember)?)(?![a-z])"
)


def _column(rows: Iterable[Row], place: int) -> list[str]:
    return [row[place] if place < len(row) else "" for row in rows]


def _is_of_answers(cells: Iterable[str]) -> bool:
    distinct = set(cells)
    return are_answers({cell for cell in distinct if not is_usually_missing(cell) or (cell == "-" and "+" in distinct)})


def _is_of_texts(cells: Sequence[str]) -> bool:
    """Whether each cell is a whole history. One may be shorter than the rest, if it has lost its leading zeros."""
    given = [cell for cell in cells if not is_usually_missing(cell)]
    return all(map(_AS_TEXT.fullmatch, given)) and any(len(cell) > 1 and cell not in ("1.0", "0.0") for cell in given)


def columns_of_answers(headers: Row, below: Iterable[Row]) -> list[int]:
    """The columns with a header, and nothing but yes and no under it."""
    rows = [row for row in below if sum(map(bool, row)) > 1]
    return [place for place, header in enumerate(headers) if header and _is_of_answers(_column(rows, place))]


def series_of_visits(headers: Row, below: Iterable[Row]) -> list[int]:
    """The columns of yes and no whose headers differ only in a number or a month, if there is one such series.

    Any other column of yes and no may say something about the site, and is never taken for a visit unasked.
    """
    by_stem: dict[str, list[int]] = {}
    for place in columns_of_answers(headers, below):
        stem = re.sub(r"[\W\d_]+", "#", _MONTH.sub("#", headers[place].lower().replace("_", " ")))
        by_stem.setdefault(stem, []).append(place)
    series = [at for stem, at in by_stem.items() if len(at) > 1 and not are_answers([headers[place] for place in at])]
    return series[0] if len(series) == 1 else []


def _has_a_result(row: Row) -> bool:
    return any(row[1:]) or (any(row) and _is_of_answers(row))


def _is_of_names(cells: Sequence[str]) -> bool:
    """Whether a column names the sites. A title or a slip among many of yes and no does not make it one."""
    return not _is_of_answers(cells) and 2 * sum(_is_of_answers([cell]) for cell in cells) <= len(cells)


def _with_headers(sheet: Sheet, role: str) -> Sheet:
    """A sheet whose first row is already a site, under headers of our own. Its first column may name the sites."""
    rows = [row for row in sheet.rows if any(row)]
    columns = [_column(rows, place) for place in range(max(map(len, rows), default=0))]
    while columns and not any(columns[-1]):
        columns.pop()
    is_text = bool(columns) and len(columns) <= 2 and _is_of_texts(columns[-1])
    has_names = len(columns) > 1 and (is_text or _is_of_names(columns[0]))
    visits = columns[has_names:]
    if not (is_text or (len(visits) > 1 and all(map(_is_of_answers, visits[not has_names :])))):
        return sheet
    # Where sites have no names, a row with nothing but words in its first cell is a title.
    top = next(top for top, row in enumerate(sheet.rows) if has_names or is_text or _has_a_result(row))
    headers = [_HEADERS_OF_TEXT[0]] if is_text else [f"{role}{number}" for number in range(1, len(visits) + 1)]
    but = " but the first" if has_names else ""
    said = "" if is_text else f", and every column{but} as a visit"
    return replace(
        sheet,
        rows=[[SITE] * has_names + headers, *sheet.rows[top:]],
        first=sheet.first + top - 1,
        cautions=(*sheet.cautions, f"There are no headers, so row {sheet.first + top} was read as a site{said}."),
        has_own_headers=False,
    )


def _spelt_out(sheet: Sheet, role: str, named: Sequence[str]) -> Sheet:
    """A sheet with a column for each visit in place of a column of histories as text."""
    wanted = {*_HEADERS_OF_TEXT, role, *map(plain, named)}
    top = next((top for top, row in enumerate(sheet.rows) if wanted & set(map(plain, row))), None)
    if top is None:
        return sheet
    headers = sheet.rows[top]
    below = sheet.rows[top + 1 :]
    places = [p for p, header in enumerate(headers) if plain(header) in wanted and _is_of_texts(_column(below, p))]
    if len(places) != 1:
        return sheet
    (place,) = places
    texts = ["" if is_usually_missing(cell) else cell for cell in _column(below, place)]
    length = max(map(len, texts))
    for line, text in enumerate(texts, sheet.first + top + 1):
        if 0 < len(text) < length:
            fault = (
                f"row {line}: the history {quoted([text])} is shorter than the longest, which has {length} visits. A "
                "spreadsheet drops leading zeros unless the column is text. Write a full stop for a visit not made."
            )
            return replace(sheet, fault=fault)
    visits = [[f"{role}{number}" for number in range(1, length + 1)]]
    visits += [["" if mark in ".-" else mark for mark in text.ljust(length, ".")] for text in texts]
    padded = ([*row, *[""] * (place + 1 - len(row))] for row in sheet.rows[top:])
    rows = [[*row[:place], *own, *row[place + 1 :]] for row, own in zip(padded, visits, strict=True)]
    said = f"Each character of {quoted([headers[place]])} was read as a visit."
    return replace(sheet, rows=[*sheet.rows[:top], *rows], cautions=(*sheet.cautions, said), spelt_out=headers[place])


def in_the_usual_form(sheet: Sheet, role: str, named: Sequence[str]) -> Sheet:
    """A sheet with a header for each visit, if it is a history in another form. The user may have `named` its text."""
    return _spelt_out(_with_headers(sheet, role), role, named)


def _numbers_of_visits(table: Table, roles: Roles) -> dict[str, Sequence[int]]:
    """In a table of counts, the role that says how many visits each site had, and its columns."""
    totals = {each.at_most for each in roles.model.data}
    return {role: places for role, places in table.places.items() if role in totals}


def of_visited_sites(table: Table, roles: Roles) -> Table:
    """The table once every site has had a visit: it is refused, or the other sites are left out."""
    totals = list(_numbers_of_visits(table, roles).values())
    if roles.history in table.places:
        is_unvisited = np.asarray(np.all(list(map(table.is_missing, table.places[roles.history])), axis=0))
    elif totals:
        is_unvisited = table.rough_numbers(totals[0][0]) == 0
    else:
        return table
    if SITE in table.places:
        sites = table.labels_in(table.places[SITE])
        is_unvisited &= ~np.isin(sites, sites[~is_unvisited])
    if is_unvisited.any() and not table.choices.drops_incomplete:
        raise InputError(
            f"{table.name}, {table.row(is_unvisited.argmax())}: this site has no result for any visit. Fill it in, or "
            "leave out such rows with incomplete=drop in columns."
        )
    return table.without(is_unvisited, "for having had no visit")


def check_counts(table: Table, roles: Roles) -> None:
    """Refuse the columns of a history as the number of visits, which would count only those with a detection."""
    for name, places in _numbers_of_visits(table, roles).items():
        if all(map(table.has_answers, places)) and any("0" in table.values_in(place) for place in places):
            raise InputError(
                f"{table.name}: {name} is how many visits each site had, but {table.header(places[0])} has only yes "
                f"and no. Name the columns of a history in columns, as {roles.history}=May+June+July."
            )
