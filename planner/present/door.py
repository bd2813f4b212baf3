"""All that a result asks of its presentation. `results.base.presentation` is the only way here from below."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from planner.present import comparison, plan, study
from planner.present.blocks import as_text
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
    """A result for a notebook."""
    # Matplotlib is slow to import, and most results are never drawn.
    from planner.present.report import notebook

    return notebook.html(result)


def plot(result: Result, kind: str | None, ax: Any, limits: object, labels: object, **layout: Any) -> "Figure":
    """One of a result's figures."""
    from planner.present import figures
    from planner.present.plots.layout import Layout

    return figures.plot(result, kind, Layout(**layout), ax, limits, labels)


def save(result: Result, path: object) -> Path:
    """Write a result to one file."""
    from planner.present.saving import save_one

    return save_one(result, path)
