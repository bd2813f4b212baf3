"""Rows that sum up others, and would be counted twice.

A row is left out only on two kinds of evidence together: its label, and its numbers. A word such as "all" alone makes
no summary. Numbers alone, or a label with numbers that nearly fit, make a question for the user.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from planner.base.errors import InputError
from planner.base.values import Array
from planner.contract import Range
from planner.tables.choices import DROP, KEEP
from planner.tables.sheets.cells import spelling
from planner.tables.table import Column, Table

_TOTAL = re.compile(r"\b((sub|grand)?-?totals?|sum|summe|(ins)?gesamt|totaal|totale|σ)\b", re.IGNORECASE)
_ALL = re.compile(r"\b(all|overall|combined|pooled|both|whole|alle|tous|todos)\b", re.IGNORECASE)
_STATISTIC = re.compile(r"(mean|average|median|sd|percent(age)?|%|proportion|prevalence)\s*:?", re.IGNORECASE)
_SHORT_SEASON = re.compile(r"\b(spr|aut|fal|win)(?![a-z])", re.IGNORECASE)
_SHORT_SUMMER = re.compile(r"\bsum\b", re.IGNORECASE)
# A longer cell is a remark, whatever words it has.
_MOST_WORDS = 5
# A total that is not a count may be off by this share for rounding, and any total by the second if it is to be doubted.
_ROUNDED = 0.005
_NEARLY = 0.1
# Rows add up to another by chance about once in the product of its numbers. At this product, that is no longer likely.
_BEYOND_CHANCE = 200
# So many rows with one word are data, and too many to try as totals one by one.
_MOST_TOTALS = 2000


def says_total(cell: str) -> bool:
    """Whether a cell has a word that can only mean a total, if it is about the other rows at all."""
    return not cell.isdigit() and len(cell.split()) <= _MOST_WORDS and bool(_TOTAL.search(cell))


def totals_in(column: Column) -> set[str]:
    """The cells of a column that say that they are totals. Among other short names of seasons, "Sum" is the summer."""
    found = set(filter(says_total, column.cells))
    if found and any(map(_SHORT_SEASON.search, column.cells)):
        return {cell for cell in found if says_total(_SHORT_SUMMER.sub("", cell))}
    return found


def _says_all(cell: str) -> bool:
    return not cell.isdigit() and len(cell.split()) <= _MOST_WORDS and bool(_ALL.search(cell))


@dataclass(frozen=True)
class _Sums:
    """A table's additive numbers, with a row for each of its own, and the columns of labels."""

    values: Array
    is_whole: Array
    labels: Sequence[Column]

    def fits(self, row: int, members: Array, share: float = 0.0) -> bool:
        """Whether a row is the sum of some others, in every column where it has a number."""
        own = self.values[row]
        total = np.nansum(self.values[members], axis=0)
        slack = np.maximum(np.where(self.is_whole, 0, _ROUNDED), share) * np.abs(total)
        return bool(np.isfinite(own).any() and np.all((np.abs(own - total) <= slack) | np.isnan(own)))

    def summed_by(self, row: int, is_data: Array) -> Iterator[Array]:
        """The sets of rows that one could be the sum of: all, the run above or below it, or those with its label."""
        others = np.flatnonzero(~is_data)
        above = others[others < row].max(initial=-1)
        below = others[others > row].min(initial=len(is_data))
        yield np.flatnonzero(is_data)
        yield np.arange(above + 1, row)
        yield np.arange(row + 1, below)
        shared = [is_data & (column.kinds == column.kinds[row]) for column in self.labels]
        shared = [each for each in shared if each.any()]
        yield from map(np.flatnonzero, [*shared, np.all(shared or [is_data], axis=0)])

    def is_sum(self, row: int, is_data: Array, fewest: int, share: float = 0.0) -> bool:
        """Whether a row is the sum of one of those sets, of at least so many rows."""
        return any(len(each) >= fewest and self.fits(row, each, share) for each in self.summed_by(row, is_data))

    def is_beyond_chance(self, row: int) -> bool:
        """Whether a row's numbers are too large to be a sum of others by accident."""
        return bool(np.nanprod(np.abs(self.values[row]) + 1) >= _BEYOND_CHANCE)


@dataclass(frozen=True)
class _Suspects:
    """The rows that share one label which may mark a summary. `is_plain` says that it is a word for a total."""

    rows: Array
    is_plain: bool
    is_blank: bool = False


def _suspects(table: Table, places: Sequence[int]) -> list[_Suspects]:
    found = []
    for column in (table.columns[place] for place in places):
        totals = totals_in(column)
        marked = {code: cell for code, cell in enumerate(column.cells) if cell in totals or _says_all(cell) or not cell}
        for kind in dict.fromkeys(map(spelling, marked.values())):
            rows = np.flatnonzero(np.isin(column.codes, [code for code in marked if spelling(marked[code]) == kind]))
            # A column that is often empty is one of remarks.
            if len(rows) <= _MOST_TOTALS and (kind or 2 * len(rows) < len(table)):
                found.append(_Suspects(rows, says_total(kind), is_blank=not kind))
    return found


def _is_data(table: Table, suspects: Sequence[_Suspects]) -> Array:
    is_data = np.ones(len(table), bool)
    for each in suspects:
        is_data[each.rows] = False
    return is_data


def _labelled_sums(table: Table, sums: _Sums, suspects: list[_Suspects], read: Sequence[Array]) -> list[_Suspects]:
    """The suspects whose every row is a sum of other rows. The rest are data, the least suspect first."""

    def holds(each: _Suspects, is_data: Array) -> bool:
        # A subtotal can be of one row, but two groups can also be alike.
        is_a_group = any(len(np.unique(kinds)) == 2 and len(np.unique(kinds[each.rows])) == 1 for kinds in read)
        fewest = 1 if each.is_plain and not is_a_group else 2
        is_telling = not each.is_blank or all(map(sums.is_beyond_chance, each.rows))
        return is_telling and all(sums.is_sum(row, is_data, fewest) for row in each.rows)

    while True:
        is_data = _is_data(table, suspects)
        failing = [each for each in suspects if not holds(each, is_data)]
        if not failing:
            return suspects
        failing = [each for each in failing if not each.is_plain] or failing
        suspects = [each for each in suspects if not any(each is other for other in failing)]


def _blocks_with_sums(sums: _Sums, rows: Array) -> list[int]:
    """The last row of each block, if some rows are nothing but blocks that each end in their own sum."""
    ends = []
    start = 0
    total = np.zeros(sums.values.shape[1])
    for place, row in enumerate(rows):
        if place - start >= 2 and np.array_equal(total, sums.values[row]) and sums.is_beyond_chance(row):
            ends.append(int(row))
            start = place + 1
            total = np.zeros_like(total)
        else:
            total = total + sums.values[row]
    # One more row may be the sum of the sums.
    is_finished = start == len(rows) or (start == len(rows) - 1 and sums.fits(rows[-1], np.array(ends, int)))
    return [*ends, *rows[start:].tolist()] if is_finished and len(ends) > 1 else []


def _doubtful(sums: _Sums, is_data: Array, unproven: Sequence[_Suspects], are_subjects: bool) -> list[int]:
    """The rows that may be summaries, on one kind of evidence."""
    rows = np.flatnonzero(is_data)
    found: list[int] = []
    for each in (each for each in unproven if not each.is_blank and is_data[each.rows].all()):
        others = is_data.copy()
        others[each.rows] = False
        is_lone_total = each.is_plain and len(each.rows) == 1 and others.sum() > 1
        if are_subjects:
            is_doubtful = is_lone_total and each.rows[0] == rows[-1]
        else:
            is_largest = is_lone_total and not np.any(sums.values[others] > sums.values[each.rows[0]])
            is_doubtful = is_largest or all(sums.is_sum(row, others, 2, _NEARLY) for row in each.rows)
        found += each.rows.tolist() if is_doubtful else []
    if are_subjects or len(rows) < 3:
        return found
    own = sums.values[rows]
    total = np.nansum(sums.values[rows], axis=0)
    is_half = np.all(np.abs(2 * own - total) <= np.where(sums.is_whole, 0, _ROUNDED) * own, axis=1) & total.any()
    found += [int(row) for row in rows[is_half] if row == rows[-1] or sums.is_beyond_chance(row)]
    return found or _blocks_with_sums(sums, rows)


def without_summaries(table: Table, additive: Mapping[int, Range], *, are_subjects: bool) -> Table:
    """A table less its totals, given the columns that add up. If its rows `are_subjects`, those are of 1 and 0."""
    if table.choices.totals == KEEP or len(table) < 2:
        return table
    others = [place for place in range(len(table.columns)) if place not in additive]
    is_statistic = np.zeros(len(table), bool)
    if others and len(table) > 2:
        # Such a word is a label like any other, unless it stands under the table.
        marked = table.columns[others[0]].mapped(lambda cell: bool(_STATISTIC.fullmatch(cell)), bool)
        is_statistic = np.cumprod(marked[::-1])[::-1] > 0
    table = table.without(is_statistic, "as a summary of the others")
    values = [table.rough_numbers(place, allowed) for place, allowed in additive.items()]
    sums = _Sums(
        np.array(values).reshape(len(additive), len(table)).T,
        np.array([allowed.whole for allowed in additive.values()], bool),
        [table.columns[place] for place in others],
    )
    # A row's label stands before its numbers, or has a role. Any later column is one of remarks.
    with_roles = {place for at in table.places.values() for place in at}
    labelling = [place for place in others if place < min(additive, default=0) or place in with_roles]
    suspects = _suspects(table, labelling or ([] if are_subjects else others[:1]))
    if are_subjects:
        suspects = [each for each in suspects if each.is_plain and len(each.rows) == 1]
        # Among ones and zeros any short run adds up by chance, so only a total of all the rows counts.
        is_data = _is_data(table, suspects)
        ends = [each for each in suspects if each.rows[0] in (0, len(table) - 1)]
        proven = [each for each in ends if is_data.sum() > 2 and sums.fits(each.rows[0], np.flatnonzero(is_data))]
    else:
        read = [table.columns[place].kinds for place in others if place in with_roles]
        proven = _labelled_sums(table, sums, suspects, read)
    is_data = _is_data(table, proven)
    doubtful = _doubtful(sums, is_data, suspects, are_subjects)
    if doubtful and table.choices.totals != DROP:
        raise InputError(
            f"{table.name}, {table.row(min(doubtful))}: this looks like a totals row, which would be counted twice. In "
            "columns, write totals=drop if it is one, and totals=keep if every row is data."
        )
    is_data[doubtful] = False
    return table.without(~is_data, "as totals of other rows")
