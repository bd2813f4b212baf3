"""Histories and pairs in each form that they are kept in, labels for each column, and what a workbook hides."""

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from odf import opendocument, table, text

import planner
from planner.inputs.data import as_mapping

HISTORY = {"visits": 3, "detections": [2, 0, 1, 3]}
WITH_A_GAP = {"visits": [3, 3, 2, 3], "detections": [2, 0, 1, 3]}
BY_VISIT = "site,visit,{}|b,1,1|a,1,0|c,1,0|d,1,1|b,2,0|a,2,0|c,2,1|d,2,1|b,3,1|a,3,0|c,3,{}|d,3,1"
CODED = "Status,Smoker|1,2|1,2|1,2|1,1|2,2|2,1|2,1"
SMOKERS = {"exposed_cases": 3, "exposed_controls": 1, "unexposed_cases": 1, "unexposed_controls": 2}
NAMED = {"cases": "Status", "exposed": "Smoker"}


@pytest.fixture
def read(tmp_path):
    def call(model, rows, **columns):
        (tmp_path / "table.csv").write_text(rows.replace("|", "\n") + "\n", encoding="utf-8")
        return as_mapping(model, tmp_path / "table.csv", columns)

    return call


def plain(data):
    return {name: np.asarray(value).tolist() for name, value in data.items()}


@pytest.mark.parametrize(
    ("rows", "columns", "expected"),
    [
        ("1,0,1|0,0,0|0,1,0|1,1,1", {}, HISTORY),
        ("# Exported today|Newts,,|,,|1,0,1|0,0,0|0,1,0|1,1,1|Source: the survey", {}, HISTORY),
        ("P1;1;0;1|P2;0;0;0|P3;0;1;NA|P4;1;1;1", {}, WITH_A_GAP),
        ("1,1,0,1|2,0,0,0|3,0,1,0|4,1,1,1", {}, HISTORY),
        ("pond,May,June,July,grazed|a,1,0,1,1|b,0,0,0,1|c,0,1,0,0|d,1,1,1,1", {}, HISTORY),
        ("pond,2024-05-01,2024-05-09,2024-06-02|a,Y,N,Y|b,N,N,N|c,N,Y,N|d,Y,Y,Y", {}, HISTORY),
        ("pond,1,2,3|a,1,0,1|b,0,0,0|c,0,1,0|d,1,1,1", {}, HISTORY),
        ("pond,night 1,night 2,night 3|a,1,0,1|b,0,0,0|c,0,1,-|d,1,1,1", {}, WITH_A_GAP),
        ("dawn,noon,dusk|1,0,1|0,0,0|0,1,0|1,1,1", {"visit": "dawn+noon+dusk"}, HISTORY),
        ("101|000|01.|111", {}, WITH_A_GAP),
        ("a,101|b,000|c,010|d,111", {}, HISTORY),
        ("Newts in 2024|pond,History,depth|a,101,3|b,000,1|c,01-,2|d,111,2", {}, WITH_A_GAP),
        ("pond,seen|a,101|b,000|c,010|d,111", {"visit": "seen"}, HISTORY),
        (BY_VISIT.format("detected", 0), {}, HISTORY),
        (BY_VISIT.format("detections", ""), {}, WITH_A_GAP),
        (BY_VISIT.format("newt", 0) + "|e,1,NA|e,2,NA", {"detected": "newt", "incomplete": "drop"}, HISTORY),
        ("site,v1,v2,v3|a,1,0,1|b,0,0,0|x,,,|c,0,1,|d,1,1,1", {"incomplete": "drop"}, WITH_A_GAP),
        ("visits,detections|3,2|3,0|0,0|2,1|3,3", {"incomplete": "drop", "totals": "keep"}, WITH_A_GAP),
    ],
)
def test_a_history_is_read_in_each_form(read, rows, columns, expected):
    assert plain(read("occupancy", rows, **columns)) == expected


@pytest.mark.parametrize(
    ("rows", "columns", "message"),
    [
        ("pond,grazed,dawn,dusk|a,1,0,1|b,0,0,0", {}, r"visit=grazed\+dawn\+dusk"),
        ("pond,v_a1,v_a2,rain1,rain2|a,1,0,1,0|b,0,0,0,1", {}, "Name the visits"),
        ("dawn,noon,dusk|1,0,1|0,0,0|1,1,0", {"visits": "dawn+noon+dusk", "detections": "noon"}, "visit=May"),
        ("1,0,1|0,0,0|about 1,1,0|0,1,0", {}, "about 1"),
        ("site,history|a,101|b,0|c,10", {}, "row 3: the history '0' is shorter"),
        ("site,v1,v2|a,1,0|b,NA,NA", {}, "row 3: this site has no result"),
        ("1,0|NA,NA|0,0", {}, "row 2: this site has no result"),
        (BY_VISIT.format("detected", 0) + "|e,1,NA", {}, "row 14: this site has no result"),
    ],
)
def test_a_doubtful_history_is_refused(read, rows, columns, message):
    with pytest.raises(planner.InputError, match=message):
        read("occupancy", rows, **columns)


@pytest.mark.parametrize(
    ("model", "wide", "long", "members"),
    [
        ("matched-case-control", "case_exposed,control_exposed", "set,case,exposed", ("case", "control")),
        ("paired-binomial", "first,second", "pair,arm,outcome", ("drug", "placebo")),
        ("paired-inverse", "first,second", "id,time,cases", (1, 2)),
        ("paired-ordinal", "first,second", "pair,member,category", ("first", "second")),
    ],
)
def test_a_row_for_each_member_gives_what_a_row_for_each_pair_does(read, model, wide, long, members):
    random = np.random.default_rng(0)
    pairs = (random.random((40, 2)) * (4 if "ordinal" in model else 1.6, 4 if "ordinal" in model else 1.3)).astype(int)
    rows = random.permutation([f"p{i},{members[j]},{pairs[i, j]}" for i, j in np.ndindex(pairs.shape)]).tolist()
    expected = plain(read(model, "|".join([wide, *(f"{a},{b}" for a, b in pairs)])))
    assert plain(read(model, "|".join([long, *rows]))) == expected
    lone = "|".join([long, *rows, f"lone,{members[0]},1"])
    with pytest.raises(planner.InputError, match="the pair 'lone' has 0"):
        read(model, lone)
    assert plain(read(model, lone, incomplete="drop")) == expected
    with pytest.raises(planner.InputError, match="the pair 'p3' has 2"):
        read(model, "|".join([long, *rows, f"p3,{members[1]},0"]), incomplete="drop")


@pytest.mark.parametrize("yes", [{"Status": 1, "Smoker": 2}, {"cases": "1", "smoker": [2]}])
def test_each_column_has_its_own_labels_for_yes(read, yes):
    assert plain(read("case-control", CODED, **NAMED, yes=yes)) == SMOKERS


def test_several_labels_mean_yes_in_one_column_and_the_rest_keep_the_usual(read):
    rows = "case,Smoker|1,2|1,3|1,3|1,1|0,2|0,1|0,1"
    assert plain(read("case-control", rows, exposed="Smoker", yes={"Smoker": "2,3"})) == SMOKERS


@pytest.mark.parametrize(
    ("yes", "message"),
    [({"Status": 1, "Smoker": 3}, "has no label '3'"), ({"Status": 1, "Smoker": 2, "Sex": 1}, "yes.Sex: it cannot")],
)
def test_labels_for_yes_that_find_no_use_are_refused(read, yes, message):
    with pytest.raises(planner.InputError, match=message):
        read("case-control", CODED, **NAMED, yes=yes)


def test_pooled_labels_that_leave_a_column_no_no_are_pointed_out(read):
    assert "Every label of 'Smoker' was read as yes" in " ".join(
        read("case-control", CODED, **NAMED, yes=[1, 2]).remarks
    )


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        ("binomial", "Patient ID,outcome,Frequency|101,1,3|107,0,2|230,1,4"),
        ("case-control", "id,case,exposed,freq|a,1,1,3|b,0,1,2|c,1,0,5|d,0,0,1"),
        ("paired-binomial", "subject,first,second,n|7,1,1,3|8,0,1,2|9,1,0,4"),
    ],
)
def test_a_subject_with_an_id_of_its_own_is_not_repeated_unasked(read, model, rows):
    with pytest.raises(planner.InputError, match="names each row"):
        read(model, rows)
    header = rows.split("|")[0].split(",")[-1]
    once, repeated = (sum(plain(read(model, rows, count=count)).values()) for count in ("none", header))
    assert once <= 5 < repeated


@pytest.mark.parametrize(
    ("rows", "size"), [("Spr,10,1|Sum,30,3|Aut,12,1|Win,8,1", 60), ("Spring,10,1|Autumn,20,2|Sum,30,3", 30)]
)
def test_a_sum_among_short_names_of_seasons_is_the_summer(read, rows, size):
    assert np.sum(read("binomial", f"season,n,cases|{rows}")["n"]) == size


def test_a_hidden_sheet_is_read_only_by_name_and_hidden_rows_are_mentioned(tmp_path):
    book = openpyxl.Workbook()
    old = book.create_sheet("Old", 0)
    old.sheet_state = "hidden"
    for sheet, rows in ((old, [("n", "cases"), (9, 9)]), (book["Sheet"], [("Tested", "Ill"), (10, 1), (20, 2)])):
        for row in rows:
            sheet.append(row)
    book["Sheet"].row_dimensions[3].hidden = True
    book.active = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(planner.InputError, match=r"no column for.*hidden sheets were left out: 'Old'"):
        as_mapping("binomial", tmp_path / "a.xlsx")
    assert plain(as_mapping("binomial", tmp_path / "a.xlsx", {"sheet": "Old"})) == {"n": [9], "cases": [9]}
    data = as_mapping("binomial", tmp_path / "a.xlsx", {"n": "Tested", "cases": "Ill"})
    assert plain(data)["n"] == [10, 20]
    assert "1 row is hidden or filtered out, and was read all the same: row 3." in data.remarks


def test_filtered_rows_of_an_open_document_are_mentioned(tmp_path):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data")
    for values, how in ((("n", "cases"), {}), ((7, 1), {"numberrowsrepeated": 2}), ((9, 5), {"visibility": "filter"})):
        row = table.TableRow(**how)
        for value in values:
            row.addElement(table.TableCell(valuetype="string"))
            row.lastChild.addElement(text.P(text=value))
        sheet.addElement(row)
    book.spreadsheet.addElement(sheet)
    book.save(tmp_path / "a.ods")
    assert as_mapping("binomial", tmp_path / "a.ods").remarks[-1].endswith("read all the same: row 4.")


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_codes_that_share_a_label_stay_apart_unless_it_means_missing(tmp_path, suffix):
    frame = pd.DataFrame({"cluster": [1, 1, 2, 3, 3, 8, 9], "outcome": [1, 0, 1, 0, 0, 1, 1]})
    labels = {"cluster": {1: "North", 2: "Other", 3: "Other", 8: "Missing", 9: "Missing"}}
    getattr(pyreadstat, f"write_{suffix}")(frame, str(tmp_path / f"a.{suffix}"), variable_value_labels=labels)
    data = as_mapping("cluster-binomial", tmp_path / f"a.{suffix}", {"incomplete": "drop"})
    assert plain(data) == {"size": [2, 1, 2], "cases": [1, 1, 0]} and "'Other (3)'" in data.remarks[0]
    without = as_mapping("cluster-binomial", tmp_path / f"a.{suffix}", {"incomplete": "drop", "missing": "Other"})
    assert plain(without)["size"] == [2]


def test_a_count_beside_each_visit_is_asked_about(read):
    rows = "site,date,detected,count|a,1,0,0|a,2,1,3|b,1,0,0|b,2,0,0"
    with pytest.raises(planner.InputError, match="count=none"):
        read("occupancy", rows)
    assert plain(read("occupancy", rows, count="none")) == {"visits": 2, "detections": [1, 0]}


def test_labels_that_may_be_slips_and_visits_that_may_be_repeats_are_pointed_out(read):
    slipped = read("binomial", "outcome|dead|alive|deda|alive", yes="dead")
    assert "'alive', 'deda' were all read as no" in " ".join(slipped.remarks)
    repeated = read("occupancy", "site,date,detected|a,1,0|a,1,0|b,1,1|b,2,0")
    assert "alike in every column" in " ".join(repeated.remarks)
