"""The report: one HTML page that needs no other file and no network."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup

from planner import runtime
from planner.report import prose
from planner.results.base import as_html
from planner.results.study import Study


@dataclass(frozen=True)
class Report:
    """The whole page, its body alone, and its figures as PNG by file name."""

    page: str
    body: str
    figures: Mapping[str, bytes]


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("planner.report", ".")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)


def style() -> str:
    """The style sheet of a report's body."""
    return _templates().get_template("report.css").render()


def render(study: Study) -> Report:
    """A study's report."""
    figures: dict[str, bytes] = {}
    sections: list[dict[str, Any]] = []
    for place, (verb, title, result) in enumerate(study.sections):
        runtime.report("drawing", place / len(study.sections))
        with runtime.listening(None):
            drawn = {name: draw()._repr_png_() for name, draw in result._usual_drawings().items()}
        figures |= {f"{study._stem(place)}-{name}.png": content for name, content in drawn.items()}
        pictures = {name: base64.b64encode(content).decode() for name, content in drawn.items()}
        heading = title or {"analyze": "Analysis", "evaluate": "Evaluation", "plan": "Plan"}[verb]
        sections.append({"heading": heading, "pictures": pictures, "tables": Markup(as_html(result._blocks()))})
    body = (
        _templates()
        .get_template("body.html")
        .render(
            title=study.title or "Study",
            answer=prose.answer(study),
            justifications=[
                (title, text) for _, title, plan in study._of("plan") if (text := prose.justification(plan))
            ],
            warnings=prose.warnings(study),
            sections=sections,
            comparison=Markup(as_html(study._comparison())),
            source=study.source,
            record=study.record,
        )
    )
    page = _templates().get_template("page.html").render(title=study.title or "Study", body=Markup(body))
    return Report(page, body, figures)
