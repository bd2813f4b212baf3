"""An upload's drop-downs say all that `columns` can, and give the data that the command line reads."""

import io

import openpyxl
import pytest

from planner.app.file_choices import NO_COLUMN, SEVERAL
from planner.app.speech import has_notation
from planner.app.uploads import read_upload
from planner.inputs.registry import find_model
from planner.tables.sheets.sources import Upload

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
    return {field.name: [each for each in field.choices if each.strip() == each != ""] for field in reading.fields}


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
    assert "in columns" not in second.error and choices(second)["yes.Ill + died"] == ["poorly", "fine"]
    third = read("two-binomial", content.getvalue(), **values, **{"yes.Ill + died": ["poorly"], "group1": "vax"})
    assert third.data == TRIAL | {"names": {"group1": "vax", "group2": "saline"}}
    assert "Group 1 is 'vax' and group 2 is 'saline'." in third.remarks[0]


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


CODED = {"layout": "subjects", "cases": "Status", "exposed": "Smoker"}
TWO_BY_TWO = {"n1": 10, "cases1": 3, "n2": 9, "cases2": 1}


@pytest.mark.parametrize(
    ("model", "rows", "values", "expected", "control"),
    [
        (
            "case-control",
            "Status,Smoker|1,2|1,2|1,1|2,2|2,1|2,1|2,1",
            CODED | {"yes.Status": ["1"], "yes.Smoker": ["2"]},
            {"exposed_cases": 2, "unexposed_cases": 1, "exposed_controls": 1, "unexposed_controls": 3},
            None,
        ),
        (
            "binomial",
            "outcome,weight|1,70|0,82|1,64",
            {"count": NO_COLUMN},
            {"cases": 2, "n": 3},
            "Column for how often the row occurs",
        ),
        (
            "occupancy",
            "dawn,grazed,dusk|1,1,0|0,1,0",
            {"layout": "subjects", "visit": ["dawn", "dusk"]},
            {"visits": 2, "detections": [1, 0]},
            None,
        ),
        ("occupancy", "101|000", {}, {"visits": 3, "detections": [2, 0]}, None),
        (
            "occupancy",
            "pond,newt|a,1|a,1|b,0|b,1",
            {"layout": "members", "site": "pond", "detected": "newt"},
            {"visits": 2, "detections": [2, 1]},
            None,
        ),
        (
            "matched-case-control",
            "pair,case,exposed|1,1,1|1,0,0|2,0,1|2,1,1",
            {},
            {"both": 1, "case_only": 1, "control_only": 0, "neither": 0},
            None,
        ),
        (
            "two-binomial",
            "group,Died,Lived|1,3,7|2,1,8",
            {"layout": "groups", "cases": "Died", "noncases": "Lived"},
            TWO_BY_TWO,
            None,
        ),
        (
            "two-binomial",
            ",Died,Lived|A,3,7|B,1,8",
            {"layout": "cells", "yes": ["Died"]},
            TWO_BY_TWO | {"names": {"group1": "A", "group2": "B"}},
            None,
        ),
        (
            "binomial",
            "n,Mild,Severe|20,3,2",
            {"cases": SEVERAL, "cases.several": ["Mild", "Severe"]},
            {"n": [20], "cases": [5]},
            None,
        ),
        (
            "binomial",
            "n,cases|20,3|10,",
            {"incomplete": "drop"},
            {"n": [20], "cases": [3]},
            "Rows with a missing value",
        ),
    ],
)
def test_the_controls_say_what_columns_can_and_a_message_names_them(model, rows, values, expected, control):
    text = rows.replace("|", "\n")
    found = read(model, text, **values)
    assert found.data == expected, found.error
    unaided = read(model, text)
    assert not any(map(has_notation, [unaided.error, *unaided.remarks, *found.remarks]))
    if control:
        assert f"See “{control}”." in " ".join([unaided.error, *unaided.remarks])
        assert control in [each.label for each in unaided.fields]


def test_a_coded_covariate_can_be_categories_and_the_scenario_keeps_the_names():
    rows = [f"{i % 2},{i % 3 % 2},{1 + i % 7 % 4}" for i in range(40)]
    text = "\n".join(["case,Smoker,Region", *rows])
    values = {"layout": "subjects", "exposure": "Smoker", "covariates": ["Region"]}
    as_a_line = read("logistic", text, **values)
    assert as_a_line.data["names"] == {"exposure": "Smoker", "covariates": ["Region"]}
    assert choices(as_a_line)["categories"] == ["Region"]
    names = read("logistic", text, **values, categories=["Region"]).data["names"]
    assert names["covariates"] == [["Region", level, "1"] for level in "234"]
