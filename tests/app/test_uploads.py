"""An upload's drop-downs say all that `columns` can, and give the data that the command line reads."""

import io

import openpyxl
import pytest

from planner.app.uploads import read_upload
from planner.inputs.registry import find_model
from planner.tables.sources import Upload

TRIAL = {"n1": 2, "cases1": 1, "n2": 3, "cases2": 2}
ROWS = [
    ("Arm, given", "Ill + died"),
    ("vax", "poorly"),
    ("vax", "fine"),
    ("saline", "poorly"),
    ("saline", "poorly"),
    ("saline", "fine"),
]


def read(model, text, **values):
    return read_upload(
        Upload("mine.csv", text if isinstance(text, bytes) else text.encode()), find_model(model), values
    )


def choices(reading):
    return {field.name: list(field.choices)[1:] for field in reading.fields}


def test_each_choice_brings_the_next():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Tested", "Positive", "Region", "Year"])
    sheet = book.create_sheet("Trial")
    for row in [("A trial of calves",), *ROWS]:
        sheet.append(row)
    book.save(content)
    values = {"sheet": "Trial", "layout": "subjects"}
    first = read("two-binomial", content.getvalue(), **values)
    assert first.error.startswith("Choose the column for") and choices(first)["group"] == list(ROWS[0])
    values |= {"group": "Arm, given", "cases": "Ill + died"}
    second = read("two-binomial", content.getvalue(), **values)
    assert "in columns" not in second.error and choices(second)["yes.cases"] == ["poorly", "fine"]
    third = read("two-binomial", content.getvalue(), **values, **{"yes.cases": "poorly", "group1": "vax"})
    assert third.data == TRIAL and "Group 1 is 'vax' and group 2 is 'saline'." in third.remarks[0]


def test_ordered_categories_are_ranked_in_drop_downs():
    text = "group,category\n1,mild\n1,severe\n2,none at all\n2,mild\n"
    assert choices(read("two-ordinal", text))["order.3"] == ["mild", "severe", "none at all"]
    ranked = read("two-ordinal", text, **{"order.1": "none at all", "order.2": "mild", "order.3": "severe"})
    assert ranked.data == {"counts1": [0, 1, 1], "counts2": [1, 1, 0]}


def test_rows_with_a_missing_value_go_only_when_that_is_chosen():
    text = "n,cases\n10,2\n999,1\n"
    assert "row 3" in read("binomial", text, missing="999").error
    assert read("binomial", text, missing="999", incomplete="drop").counts == ["Participants: 10", "Cases: 2"]


@pytest.mark.parametrize("content", [b"", b"\x00\x01\x02\xff" * 50, b"PK\x03\x04 no workbook", b"n,cases\n3,5\n"])
def test_a_file_that_cannot_be_used_gives_no_data_and_a_reason(content):
    found = read("binomial", content)
    assert found.data is None and found.error
