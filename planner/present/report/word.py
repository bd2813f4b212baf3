"""The report as a Word file, in Word's own styles, so that its parts can be pasted into a protocol."""

import io
import re
from collections.abc import Sequence
from typing import Any

import docx
from docx.oxml import OxmlElement
from docx.shared import Mm, Pt, RGBColor

from planner.present.blocks import Block, Heading, Table
from planner.present.report.parts import RULE_HEADING, Document, Illustration, Opening, cell_text, is_recommended

# These are in millimetres. The page is A4, and its text also fits on US Letter.
_PAGE = (210, 297)
_MARGIN = 17
_TEXT_WIDTH = _PAGE[0] - 2 * _MARGIN
_FIGURE_BESIDE_A_LIST = 96
_CELL_FOR_A_FIGURE = 108
_FIGURE_ALONE = 140
_POINTS = {"Normal": 9.5, "Title": 16, "Heading 1": 13, "Heading 2": 10.5, "Heading 3": 10.5, "Caption": 9.5}
_ANSWER_POINTS = 11
_SMALL_POINTS = 8.5
_BLUE = RGBColor(0x00, 0x5A, 0x8E)
# XML cannot hold these characters, which a title or a label from a file may have.
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_PROPERTY = 255


def _clean(text: str) -> str:
    return _NOT_IN_XML.sub("\ufffd", text)


def _new_file(title: str) -> Any:
    file = docx.Document()
    page = file.sections[0]
    page.page_width, page.page_height = map(Mm, _PAGE)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(_MARGIN)
    for name, points in _POINTS.items():
        style: Any = file.styles[name]
        style.font.size = Pt(points)
        style.font.name = "Arial"
        style.paragraph_format.space_after = Pt(3)
        style.paragraph_format.line_spacing = 1
        if name != "Normal":
            style.font.color.rgb = _BLUE
            style.paragraph_format.keep_with_next = True
            style.paragraph_format.space_before = Pt(0 if name == "Title" else 6)
    properties = file.core_properties
    properties.title = _clean(title)[:_LONGEST_PROPERTY]
    properties.author = "study-planner"
    properties.comments = ""
    return file


def _write(paragraph: Any, text: str, *, bold: bool = False, points: float | None = None) -> Any:
    """Add some text to a paragraph, and return its font."""
    font = paragraph.add_run(_clean(text)).font
    font.bold = bold or None
    font.size = Pt(points) if points else None
    return font


def _figure(paragraph: Any, drawn: Illustration, width: float) -> None:
    shape = paragraph.add_run().add_picture(io.BytesIO(drawn.png), width=Mm(width))
    # The library has no name for a picture's alternative text.
    shape._inline.docPr.set("descr", _clean(drawn.description))


def _table(file: Any, table: Table, points: float | None) -> None:
    if table.title:
        file.add_paragraph(_clean(table.title), "Caption")
    laid_out = file.add_table(0, len(table.headers), "Table Grid")
    texts = [list(table.headers), *([cell_text(value) for value in row] for row in table.rows)]
    # A column's share of the page grows with its longest text, but more slowly, as a long text can wrap.
    needs = [max(len(row[place]) + 2 for row in texts) ** 0.5 for place in range(len(table.headers))]
    for column, need in zip(laid_out.columns, needs, strict=True):
        column.width = Mm(_TEXT_WIDTH * need / sum(needs))
    for place, row in enumerate(texts):
        for cell, text in zip(laid_out.add_row().cells, row, strict=True):
            cell.paragraphs[0].paragraph_format.space_after = 0
            _write(cell.paragraphs[0], text, bold=place == 0 or is_recommended(row), points=points)
    # This makes the first row one of headers, which a screen reader announces and a new page repeats.
    laid_out.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))


def _blocks(file: Any, blocks: Sequence[Block], points: float | None = None) -> None:
    for block in blocks:
        if isinstance(block, Table):
            _table(file, block, points)
        elif isinstance(block, Heading):
            file.add_heading(_clean(block.text), 1)
        else:
            paragraph = file.add_paragraph()
            paragraph.paragraph_format.space_before = Pt(4)
            _write(paragraph, block, points=points)


def _basis_and_figure(file: Any, opening: Opening, level: int) -> None:
    place = file
    if opening.basis:
        file.add_heading(opening.basis_heading, level)
    if opening.basis and opening.figure:
        both = file.add_table(0, 2)
        both.autofit = False
        for column, width in zip(both.columns, (_TEXT_WIDTH - _CELL_FOR_A_FIGURE, _CELL_FOR_A_FIGURE), strict=True):
            column.width = Mm(width)
        place, right = both.add_row().cells
        place._tc.clear_content()
        _figure(right.paragraphs[0], opening.figure, _FIGURE_BESIDE_A_LIST)
    for item in opening.basis:
        place.add_paragraph(_clean(item), "List Bullet")
    if opening.figure and not opening.basis:
        _figure(file.add_paragraph(), opening.figure, _TEXT_WIDTH)


def _opening(file: Any, opening: Opening, *, on_a_new_page: bool) -> None:
    level = 2 if opening.title else 1
    if opening.title:
        file.add_heading(_clean(opening.title), 1).paragraph_format.page_break_before = on_a_new_page
    answer = file.add_paragraph()
    _write(answer, opening.answer[0], bold=True, points=_ANSWER_POINTS)
    _write(answer, " ".join(["", *opening.answer[1:]]), points=_ANSWER_POINTS)
    for warning in opening.warnings:
        paragraph = file.add_paragraph()
        _write(paragraph, "Note: ", bold=True)
        _write(paragraph, warning)
    _basis_and_figure(file, opening, level)
    if opening.details:
        file.add_heading(opening.details_heading, level)
        _blocks(file, opening.details)
    if opening.paragraphs:
        file.add_heading("Sample-size justification", level)
        file.add_paragraph(_clean(opening.paragraphs[0]))
        _blocks(file, opening.paragraphs[1:], _SMALL_POINTS)
    if opening.rule:
        file.add_heading(RULE_HEADING, level).paragraph_format.page_break_before = bool(opening.paragraphs)
        _blocks(file, opening.rule[:1])
        if opening.rule_figure:
            _figure(file.add_paragraph(), opening.rule_figure, _FIGURE_ALONE)
        _blocks(file, opening.rule[1:], _SMALL_POINTS)


def as_word(document: Document) -> bytes:
    """The content of a .docx file."""
    file = _new_file(document.title)
    file.add_heading(_clean(document.title), 0)
    follows_a_plan = False
    for opening in document.openings:
        _opening(file, opening, on_a_new_page=follows_a_plan)
        follows_a_plan = bool(opening.paragraphs)
    _blocks(file, document.side_by_side)
    file.add_heading("Appendix: diagnostics", 1).paragraph_format.page_break_before = True
    for part in document.appendix:
        if part.title:
            file.add_heading(_clean(part.title), 2)
        for drawn in part.figures:
            _figure(file.add_paragraph(), drawn, _FIGURE_ALONE)
        _blocks(file, part.blocks, _SMALL_POINTS)
    file.add_heading("How this was made", 2)
    _blocks(file, [document.made_by], _SMALL_POINTS)
    _write(file.add_paragraph(), document.source, points=_SMALL_POINTS).name = "Courier New"
    content = io.BytesIO()
    file.save(content)
    return content.getvalue()
