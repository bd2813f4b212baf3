"""A study's rule in words and as a table."""

import math
from typing import Any

from planner.engines.sources.field_rule import FieldRule
from planner.present.blocks import Block, Table
from planner.present.protocol.vocabulary import Vocabulary, capitalised, number

# A long table is folded into so many pairs of columns, and a terminal is given at most so many of its lines.
_ROWS_UNFOLDED = 24
_FOLDS = 4
_LINES_IN_A_TERMINAL = 60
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


def blocks(rule: FieldRule, words: Vocabulary, *, for_a_terminal: bool = False) -> list[Block]:
    """The instruction and the table."""
    instruction = words.with_sizes(rule.instruction or _USUAL, rule.design)
    if rule.table.empty:
        return [instruction]
    if rule.boundary is None:
        rows: list[list[Any]] = [[number(value, 3) for value in row] for row in rule.table.to_numpy().tolist()]
        return [instruction, Table("", headers(rule, words), rows)]
    table = _of_endings(rule, words)
    if for_a_terminal and len(table.rows) > _LINES_IN_A_TERMINAL:
        return [
            f"{instruction} Its {len(rule.table):,} rows are in the report that --out writes, in --json and in .rule."
        ]
    return [instruction, table]
