"""A study's rule in words and as a table."""

import math
from typing import Any

from planner.engines.sources.field_rule import FieldRule
from planner.likelihood.boundary import FOUND
from planner.likelihood.looks import COUNTED
from planner.likelihood.looks import Table as LookTable
from planner.present.blocks import Block, Table
from planner.present.protocol.decisions import boundaries
from planner.present.protocol.vocabulary import Vocabulary, capitalised, number

# A long table is folded into so many pairs of columns, and a terminal is given at most so many of its lines.
_ROWS_UNFOLDED = 24
_FOLDS = 4
_LINES_IN_A_TERMINAL = 60
_ELSEWHERE = "Its {:,} rows are in the report that --out writes, in --json and in .rule."
_USUAL = "Compare the counts with the table after each of the {subject}, and stop as soon as it says so."


def _from_to(first: int, last: int) -> str:
    return f"{first:,}" if first == last else f"{first:,} to {last:,}"


def _of_endings(rule: FieldRule, words: Vocabulary) -> Table:
    counted = "the {case} or the others, whichever are fewer" if rule.is_mirrored else "the number found"
    title = words.fill(f"Stop when {counted}, and the number screened, are as in any one row")
    rows = [[_from_to(*row[:2]), _from_to(*row[2:])] for row in rule.table.to_numpy().tolist()]
    folds = _FOLDS if len(rows) > _ROWS_UNFOLDED else 1
    lines = math.ceil(len(rows) / folds)
    rows += [["", ""]] * (lines * folds - len(rows))
    folded = [[cell for row in rows[line::lines] for cell in row] for line in range(lines)]
    return Table(title, ["Fewer" if rule.is_mirrored else "Found", "Screened"] * folds, folded)


def headers(rule: FieldRule, words: Vocabulary) -> list[str]:
    """Those of a second stage's table, in the user's words."""
    return [capitalised(words.fill(header)) for header in rule.table.columns]


def _of_looks(looks: LookTable, words: Vocabulary, *, for_a_terminal: bool) -> list[Block]:
    instruction = (
        f"At each look, count the {words.noun(FOUND)}, and stop if the table says so. A "
        f"{'high' if looks.success_is_high else 'low'} count is a success, and the last look ends the study."
    )
    by_reason = boundaries(looks)
    every = zip(looks.looks.tolist(), *by_reason.values(), strict=True)
    rows: list[list[Any]] = [[number(size, 12), *counts] for size, *counts in every]
    if len(rows) > _ROWS_UNFOLDED:
        rows = [row for row in rows[:-1] if any(row[1:])] + rows[-1:]
        instruction += " At a look that is not listed, go on."
    if for_a_terminal and len(rows) > _LINES_IN_A_TERMINAL:
        return [f"{instruction} {_ELSEWHERE.format(len(looks.looks))}"]
    headers = [capitalised(words.noun(COUNTED)), *(f"Stop for {reason}" for reason in by_reason)]
    return [instruction, Table("", headers, rows)]


def blocks(rule: FieldRule, words: Vocabulary, *, for_a_terminal: bool = False) -> list[Block]:
    """The instruction and the table."""
    if rule.looks:
        return _of_looks(rule.looks, words, for_a_terminal=for_a_terminal)
    instruction = words.with_sizes(rule.instruction or _USUAL, rule.design)
    if rule.table.empty:
        return [instruction]
    if rule.boundary is None:
        rows: list[list[Any]] = [[number(value, 3) for value in row] for row in rule.table.to_numpy().tolist()]
        return [instruction, Table("", headers(rule, words), rows)]
    table = _of_endings(rule, words)
    if for_a_terminal and len(table.rows) > _LINES_IN_A_TERMINAL:
        return [f"{instruction} {_ELSEWHERE.format(len(rule.table))}"]
    return [instruction, table]
