"""One study, written in many layouts and saved in many formats, gives one result."""

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

import planner
from planner.inputs.data import as_mapping

WORDS = [(1, 0), ("yes", "no"), ("T", "F"), ("(+)", "(-)"), ("infected", "not infected"), (True, False)]
GROUPS = [("drug", "placebo"), ("Y", "N"), (1, 2), ("vaccinated", "unvaccinated"), ("A", "B")]


def plain(data):
    return {name: np.asarray(value).tolist() for name, value in data.items()}


def layouts(counts, random):
    """Tables that all hold some counts by stratum, group and outcome, each as its rows under its headers."""
    (yes, no), groups = WORDS[random.integers(len(WORDS))], GROUPS[random.integers(len(GROUPS))]
    strata = [f"ward {chr(ord('a') + place)}" for place in range(len(counts))]
    cells = [[strata[s], groups[g], (yes, no)[o], int(counts[s, g, o])] for s, g, o in np.ndindex(counts.shape)]
    subjects = [row[:3] for row in cells for _ in range(row[3])]
    by_group = [[strata[s], groups[g], *counts[s, g].tolist()] for s, g in np.ndindex(counts.shape[:2])]
    wide = [[name, *each.ravel().tolist()] for name, each in zip(strata, counts, strict=True)]
    total = counts.sum(axis=(0, 1)).tolist()
    return [
        [["N", "stratum", "arm", "outcome"], *([number, *row] for number, row in enumerate(subjects, 1))],
        [["stratum", "group", "outcome", "Freq"], *cells, ["Total", None, None, sum(total)]],
        [["stratum", "group", "outcome", "n"], *cells],
        [["stratum", "group", "cases", "n"], *([*row[:3], sum(row[2:])] for row in by_group)],
        [["stratum", "group", "Ill", "Well", "Total"], *([*row, sum(row[2:])] for row in by_group)],
        [["stratum", "group", "cases", "noncases"], ["All wards", "both", *total], *by_group],
        [["stratum", "cases1", "noncases1", "cases2", "noncases2"], *wide],
    ]


def save_xls(rows, path, merges=()):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data", cell_overwrite_ok=True)
    for line, row in enumerate(rows):
        for place, value in enumerate(row):
            sheet.write(line, place, value)
    for top, bottom in merges:
        sheet.merge(top, bottom, 0, 0)
    book.save(path)


def saved(rows, folder, random):
    """The path of some rows in a format taken at random, with a title above them and a note below."""
    kind = random.choice([",", ";", "\t", "xlsx", "xls", "ods"])
    rows = [["Trial of 2024"], [], *rows, [], ["Source: the ward's own records"]]
    rows = [row + [None] * (len(rows[2]) - len(row)) for row in rows]
    frame, path = pd.DataFrame(rows, dtype=object), folder / f"study.{kind if kind.isalpha() else 'csv'}"
    if kind == "xls":
        save_xls(rows, path)
    elif kind.isalpha():
        frame.to_excel(path, header=False, index=False, engine="odf" if kind == "ods" else "openpyxl")
    else:
        frame.to_csv(path, sep=kind, header=False, index=False, encoding=random.choice(["utf-8-sig", "utf-16"]))
    return path


@pytest.mark.parametrize("seed", range(25))
def test_every_layout_in_any_format_gives_one_result(seed, tmp_path):
    random = np.random.default_rng(seed)
    counts = random.integers(2, 25, (random.integers(3, 6), 2, 2))
    by_stratum = {
        f"{name}{g + 1}": x[:, g] for name, x in (("cases", counts[..., 0]), ("n", counts.sum(2))) for g in (0, 1)
    }
    for rows in layouts(counts, random):
        assert plain(as_mapping("stratified-binomial", saved(rows, tmp_path, random))) == plain(by_stratum), rows[0]


def test_merged_labels_hold_for_their_rows_but_merged_counts_do_not(tmp_path):
    rows = [["stratum", "group", "n", "cases"], ["young", "A", 10, 1], [None, "B", 11, 2]]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "merged.xlsx")
    save_xls(rows, tmp_path / "merged.xls", merges=[(1, 2)])
    for name in ("merged.xlsx", "merged.xls"):
        assert plain(as_mapping("stratified-binomial", tmp_path / name))["n2"] == [11]
    book.active.merge_cells("C2:C3")
    book.save(tmp_path / "merged.xlsx")
    with pytest.raises(planner.InputError, match="row 3, 'n': this count is merged"):
        as_mapping("stratified-binomial", tmp_path / "merged.xlsx")


def test_sheets_are_named_or_stacked_and_a_formula_needs_its_value(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "years.xlsx"
    sheets = {
        "2023": [["n", "cases"], [10, 1]],
        "2024": [["cases", "n"], [2, 12]],
        "Sums": [["n", "cases"], ["=1+2", 1]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    assert plain(as_mapping("binomial", path, {"sheet": [2023, 2024]})) == {"n": [10, 12], "cases": [1, 2]}
    assert "not read: 'Sheet', '2023', 'Sums'" in as_mapping("binomial", path, {"sheet": "2024"}).remarks[0]
    with pytest.raises(planner.InputError, match="formula"):
        as_mapping("binomial", path, {"sheet": "sums"})
    with pytest.raises(planner.InputError, match="'2023', '2024'"):
        as_mapping("binomial", path)


def test_value_labels_name_the_groups_and_order_the_categories(tmp_path):
    frame = pd.DataFrame({"group": [1, 1, 1, 2, 2], "category": [1, 1, 3, 2, 3]})
    labels = {"group": {1: "placebo", 2: "drug"}, "category": {1: "none", 2: "mild", 3: "bad"}}
    frame.to_stata(tmp_path / "trial.dta", write_index=False, value_labels=labels)
    pyreadstat.write_sav(frame, str(tmp_path / "trial.sav"), variable_value_labels=labels)
    words = frame.assign(**{name: frame[name].map(labels[name]) for name in labels})
    words["category"] = pd.Categorical(words["category"], ["none", "mild", "bad"], ordered=True)
    for source in (tmp_path / "trial.dta", tmp_path / "trial.sav", words):
        assert plain(as_mapping("two-ordinal", source)) == {"counts1": [0, 1, 1], "counts2": [2, 0, 1]}


def test_a_crosstab_from_pandas():
    frame = pd.DataFrame({"treated": list("YYYNN"), "ill": [1, 0, 0, 1, 1]})
    table = pd.crosstab(frame["treated"], frame["ill"], margins=True)
    assert plain(as_mapping("two-binomial", table)) == {"cases1": 1, "n1": 3, "cases2": 2, "n2": 2}


def test_a_pilot_inherits_the_columns_of_its_analysis(tmp_path):
    (tmp_path / "pilot.csv").write_text("Tested,Sick\n40,6\n")
    (tmp_path / "study.toml").write_text(
        'model = "binomial"\n[analyze]\ndata = "pilot.csv"\nmethods = ["mle"]\n'
        'columns = { n = "Tested", cases = "Sick" }\n'
        '[plan]\ntruth = { pilot = "pilot.csv" }\nrequire = { mse = { max = 0.001 } }\n'
    )
    plan = planner.run(tmp_path / "study.toml").plan
    typed = planner.plan("binomial", {"pilot": {"n": 40, "cases": 6}}, require={"mse": {"max": 0.001}})
    assert plan.design == typed.design and "'Sick' as cases" in plan.notes[0]
