"""The report as one HTML page that needs no other file and no network, with the same as a Word file."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2

from planner.present.blocks import Block, Heading, Table
from planner.present.report.parts import RULE_HEADING, Document, Opening, cell_text, is_recommended
from planner.present.study import file_stem
from planner.results.study import Study


@dataclass(frozen=True)
class Report:
    """A report's parts, its HTML page, its Word file, and its figures as PNG and as PDF by file name."""

    document: Document
    page: str
    word: bytes
    figures: Mapping[str, bytes]


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("planner.present.report", ".")
    found = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    found.filters |= {"base64": lambda content: base64.b64encode(content).decode(), "cell": cell_text}
    tests: dict[str, Any] = {"table": lambda x: isinstance(x, Table), "heading": lambda x: isinstance(x, Heading)}
    found.tests |= tests | {"recommended": is_recommended}
    found.globals["rule_heading"] = RULE_HEADING
    return found


def style() -> str:
    """The style sheet of a report's body."""
    return _templates().get_template("report.css").render()


def plain_page(title: str, blocks: Sequence[Block]) -> str:
    """Some paragraphs and tables as a page of their own, in the style of a report."""
    return _templates().get_template("plain.html").render(title=title, blocks=blocks)


def on_screen(shown: Opening | Document) -> str:
    """An opening, or a whole report with its appendix folded, as HTML to go beside a form."""
    document = shown if isinstance(shown, Document) else None
    openings = document.openings if document else [shown]
    return _templates().get_template("screen.html").render(openings=openings, document=document)


def report_of(document: Document, figures: Mapping[str, bytes] | None = None) -> Report:
    """A document as a page and as a Word file."""
    # The Word library is slow to import, and the web server seldom needs more than this module's style sheet.
    from planner.present.report.word import as_word

    page = _templates().get_template("page.html").render(document=document)
    return Report(document, page, as_word(document), figures or {})


def render(study: Study, *, with_files: bool = True) -> Report:
    """A study's report, and if it is to come `with_files`, one of each figure in each format."""
    # Matplotlib is slow to import too.
    from planner.present.figures import drawings_of
    from planner.present.report.document import document_of, in_order

    document = document_of(study)
    figures: dict[str, bytes] = {}
    for place, opening, rest in zip(in_order(study), document.openings, document.appendix, strict=True):
        drawn = filter(None, [opening.figure, opening.rule_figure, *rest.figures, *rest.unshown])
        figures |= {f"{file_stem(study, place)}-{each.kind}.png": each.png for each in drawn}
    if not with_files:
        return report_of(document)
    vectors = {f"{name}.pdf": draw().as_pdf() for name, draw in drawings_of(study).items() if f"{name}.png" in figures}
    return report_of(document, figures | vectors)
