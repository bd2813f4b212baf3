"""The sheets and rows of a workbook that its owner does not see, because they are hidden or filtered out."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

_HIDDEN_ROW = re.compile(rb"<(?:\w+:)?row\b[^>]*\bhidden=[\"'](?:1|true)[^>]*>")
_ROW_NUMBER = re.compile(rb"\br=[\"'](\d+)")
_OPEN_DOCUMENT = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def _parts_by_sheet(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Each sheet of an .xlsx file, and the name of the part that holds it."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        yield sheet.get("name", ""), posixpath.join("/xl", targets[link]).lstrip("/")


def _in_open_document(content: IO[bytes]) -> dict[str, list[range]]:
    found: dict[str, list[range]] = {}
    own: list[range] = []
    line = 1
    for _, element in ElementTree.iterparse(content):
        if element.tag == f"{_OPEN_DOCUMENT}table-row":
            lines = range(line, line + int(element.get(f"{_OPEN_DOCUMENT}number-rows-repeated", 1)))
            own += [lines] if element.get(f"{_OPEN_DOCUMENT}visibility", "visible") != "visible" else []
            line = lines.stop
            element.clear()
        elif element.tag == f"{_OPEN_DOCUMENT}table":
            found[element.get(f"{_OPEN_DOCUMENT}name", "")] = own
            own = []
            line = 1
    return found


def hidden_rows(archive: zipfile.ZipFile) -> dict[str, list[range]]:
    """By sheet, the runs of hidden rows of an .xlsx or .ods file. The libraries that stream cells do not tell these."""
    names = archive.namelist()
    if "content.xml" in names:
        with archive.open("content.xml") as content:
            return _in_open_document(content)
    found = {}
    for sheet, part in _parts_by_sheet(archive) if "xl/workbook.xml" in names else ():
        numbers = map(_ROW_NUMBER.search, _HIDDEN_ROW.findall(archive.read(part)) if part in names else ())
        found[sheet] = [range(int(number[1]), int(number[1]) + 1) for number in numbers if number]
    return found
