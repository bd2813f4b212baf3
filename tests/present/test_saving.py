"""A result saves itself, and never at the cost of a file of the user's."""

import json
import tomllib
import warnings
from functools import cache

import docx
import pandas as pd
import pytest
import xarray as xr

import planner

ENDINGS = ["html", "docx", "csv", "json", "nc"]
SCENARIO = 'model = "binomial"\n[evaluate]\ndesign = { n = [20, 50] }\ntruth = { p = [0.1, 0.3] }\nmethods = ["wald"]\n'


@cache
def grid():
    return planner.evaluate(**tomllib.loads(SCENARIO)["evaluate"], model="binomial")


def test_each_file_holds_the_result(tmp_path):
    paths = {ending: grid().save(tmp_path / "new" / f"grid.{ending}") for ending in ENDINGS}
    values = grid().to_dataframe()["value"].tolist()
    assert pd.read_csv(paths["csv"])["value"].tolist() == pytest.approx(values)
    assert [row["value"] for row in json.loads(paths["json"].read_text())["evaluate"]] == values
    xr.testing.assert_equal(xr.load_dataset(paths["nc"])["coverage"], grid().to_xarray()["coverage"])
    assert "data:image/png" in paths["html"].read_text(encoding="utf-8")
    assert len(docx.Document(paths["docx"]).inline_shapes) > 0


@pytest.mark.parametrize(
    "make",
    [
        grid,
        lambda: planner.analyze("binomial", {"n": 200, "cases": 35}, methods=["wald"], alpha=0.1),
        lambda: planner.compare("binomial", {"n": 20}, {"p": [0.1, 0.3]}, methods=["wald", "wilson"]),
        lambda: planner.plan("binomial", {"p": [0.1, 0.2]}, require={"width": {"max": 0.3}}, for_each="p"),
        pytest.param(
            lambda: planner.plan("binomial", {"p": 0.1}, require={"width": {"max": 0.3}}), marks=pytest.mark.slow
        ),
    ],
)
def test_the_scenario_in_a_report_repeats_it(make, tmp_path):
    result = make()
    text = "\n".join(each.text for each in docx.Document(result.save(tmp_path / "it.docx")).paragraphs)
    (tmp_path / "again.toml").write_text(text.partition("Running this scenario repeats it.")[2], encoding="utf-8")
    (section,) = planner.run(tmp_path / "again.toml").sections
    pd.testing.assert_frame_equal(section.result.to_dataframe(), result.to_dataframe())


@pytest.mark.parametrize("ending", ENDINGS)
def test_our_own_file_is_replaced_and_the_users_is_kept(ending, tmp_path):
    path = tmp_path / f"grid.{ending}"
    path.write_text("my notes")
    with pytest.warns(UserWarning, match=f"kept as kept-1-grid.{ending}"):
        grid().save(path)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*kept as")
        grid().save(path)
    assert (tmp_path / f"kept-1-grid.{ending}").read_text() == "my notes" and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_saved_file_that_was_edited_is_kept(ending, tmp_path):
    path = grid().save(tmp_path / f"grid.{ending}")
    edited = path.read_bytes() + b"mine"
    path.write_bytes(edited)
    with pytest.warns(UserWarning, match="kept as"):
        grid().save(path)
    assert (tmp_path / f"kept-1-grid.{ending}").read_bytes() == edited


def test_a_run_keeps_each_file_that_was_edited_or_saved_alone(tmp_path):
    scenario = tmp_path / "study.toml"
    scenario.write_text(SCENARIO + 'metrics = ["width"]')
    out = tmp_path / "out"
    grid().save(out / "plan.csv")
    grid().save(out / "report.html")
    with pytest.warns(UserWarning, match="kept-1-report.html"):
        planner.run(scenario, out=out)
    edited = {name: (out / name).read_bytes() + b"mine" for name in ("evaluate.csv", "report.html", "results.json")}
    for name, content in edited.items():
        (out / name).write_bytes(content)
    with pytest.warns(UserWarning, match="kept as"):
        planner.run(scenario, out=out)
    (out / "kept-2-report.html").replace(out / "kept-1-report.html")
    assert {each.name.removeprefix("kept-1-"): each.read_bytes() for each in out.glob("kept-*")} == edited
    assert (out / "plan.csv").exists()


def test_a_folder_from_an_earlier_release_is_replaced_as_it_was_then(tmp_path):
    for name, text in [
        ("report.html", '<main class="report">'),
        ("plan.csv", "n,measure,method,value"),
        ("analyze.csv", "a"),
    ]:
        (tmp_path / name).write_text(text)
    (tmp_path / "study.toml").write_text(SCENARIO + 'metrics = ["width"]')
    planner.run(tmp_path / "study.toml", out=tmp_path)
    assert [each.name for each in sorted(tmp_path.glob("*.csv"))] == ["analyze.csv", "evaluate.csv"]
    assert not list(tmp_path.glob("kept-*"))


def test_a_report_that_was_edited_in_word_is_kept(tmp_path):
    path = grid().save(tmp_path / "grid.docx")
    edited = docx.Document(path)
    edited.add_paragraph("My own remark.")
    edited.save(path)
    with pytest.warns(UserWarning, match="kept as"):
        grid().save(path)
    assert docx.Document(tmp_path / "kept-1-grid.docx").paragraphs[-1].text == "My own remark."


def test_what_cannot_be_saved_is_refused_and_leaves_nothing(tmp_path):
    analysis = planner.analyze("binomial", {"n": 200, "cases": 35}, methods=["wald"])
    (tmp_path / "folder.csv").mkdir()
    for name, cause in [("a.pdf", "must end in"), ("a.nc", "one grid"), ("folder.csv", "cannot be written")]:
        with pytest.raises(planner.InputError, match=cause):
            analysis.save(tmp_path / name)
    assert [each.name for each in tmp_path.iterdir()] == ["folder.csv"]


def test_run_writes_the_commands_folder_and_replaces_only_its_own_files(tmp_path):
    scenario = tmp_path / "study.toml"
    scenario.write_text(SCENARIO)
    planner.run(scenario, out=tmp_path / "out")
    assert (tmp_path / "out" / "evaluate-coverage.pdf").read_bytes().startswith(b"%PDF")
    (tmp_path / "out" / "evaluate-mine.pdf").write_text("mine")
    scenario.write_text(SCENARIO + 'metrics = ["width"]')
    planner.run(scenario, out=str(tmp_path / "out"))
    assert {each.name for each in (tmp_path / "out").glob("*.pdf")} == {"evaluate-width.pdf", "evaluate-mine.pdf"}
    with pytest.raises(planner.InputError, match=r"^out: .*a file, not a folder"):
        planner.run(scenario, out=scenario)
