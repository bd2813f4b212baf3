"""All that a result asks of its presentation. `results.base.presentation` is the only way here from below."""

from typing import TYPE_CHECKING

from planner.base.errors import InputError, unknown
from planner.present import comparison, plan, study
from planner.present.blocks import as_html, as_text
from planner.present.protocol import paragraph
from planner.results.base import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

plan_warnings = plan.warnings
plan_cause = plan.cause
verdict = comparison.verdict
in_brief = study.in_brief
plan_paragraphs = paragraph.paragraphs


def text(result: Result) -> str:
    """A result's paragraphs and tables, for a terminal."""
    return as_text(study.blocks_of(result))


def html(result: Result) -> str:
    """The same for a notebook."""
    return as_html(study.blocks_of(result))


def plot(result: Result, kind: str | None) -> "Figure":
    """One of a result's figures: by default, its first."""
    # Matplotlib is slow to import, and most results are never drawn.
    from planner.present.figures import drawings_of

    drawings = drawings_of(result)
    if not drawings:
        raise InputError("plot: this result has nothing to draw.")
    if kind is not None and kind not in drawings:
        raise unknown("plot", kind, drawings)
    return drawings[kind or next(iter(drawings))]()
