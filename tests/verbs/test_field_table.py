"""A table has the plan that each of its rows would get alone, from every door."""

import json
import pickle
import shlex
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import planner
from planner.app import opening, scenarios
from planner.app.forms import form_of
from planner.app.questions import QUESTIONS
from planner.app.repeating import repeat_of
from planner.cli.main import app
from planner.inputs.registry import find_model
from planner.scenario.reading import parse_scenario

NARROW = {"width": {"max": 0.1, "probability": 0.9}}


@cache
def by_prevalence():
    return planner.plan("binomial", {"p": [0.05, 0.15]}, require=NARROW, for_each="p", budget=200)


def test_each_row_is_the_plan_for_its_value_and_one_without_a_design_is_left_empty():
    rows = by_prevalence().to_dataframe()
    assert rows["n"][0] == planner.plan("binomial", {"p": 0.05}, require=NARROW).design["n"]
    assert rows["status"].tolist() == ["optimal", "infeasible"] and rows.loc[1, ["n", "cost"]].isna().all()
    assert "n = 227" in rows["note"][1] and "No design was found for 1 of the 2 rows" in str(by_prevalence()).replace(
        "\n", " "
    )
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(by_prevalence())).to_dataframe(), rows)


@pytest.mark.slow
def test_a_table_of_herd_sizes_has_the_least_sample_that_finds_a_case():
    require = {"power": {"min": 0.95, "above": 0}}
    table = planner.plan("hypergeometric", {"p": [0.1, 0.2]}, design={"N": [50, 300]}, require=require, for_each=["p"])
    rows = table.to_dataframe()
    assert rows[["p", "population"]].values.tolist() == [[0.1, 50], [0.1, 300], [0.2, 50], [0.2, 300]]
    for row in rows.itertuples():
        missed = stats.hypergeom.pmf(0, row.population, round(row.p * row.population), [row.n - 1, row.n])
        assert missed[0] > 0.05 >= missed[1] and row.reached == pytest.approx(1 - missed[1]) and row.critical_min == 1
    lines = table.plot().axes[0].get_lines()
    assert [each.get_ydata().tolist() for each in lines] == rows["n"].to_numpy().reshape(2, 2).tolist()


def test_a_guess_that_a_small_herd_cannot_have_is_said_to_be_rounded():
    require = {"power": {"min": 0.95, "above": 0}}
    table = planner.plan("hypergeometric", {"p": 0.05}, design={"N": [30, 40]}, require=require)
    small, whole = table.plans
    assert "cannot be exactly 5%. The figures are for the nearest that it can be: 6.67%." in small.warnings[0]
    assert small.requirements[0]["value"] == pytest.approx(stats.hypergeom.sf(0, 30, 2, small.design["n"]))
    assert not any("exactly" in each for each in whole.warnings)
    assert table.to_dataframe()["type_one_error"].tolist() == [0, 0]


def test_a_row_without_a_design_leaves_the_others_whole_in_the_file(tmp_path):
    assert by_prevalence().save(tmp_path / "table.csv").read_text().splitlines()[1].startswith("0.05,116,116,optimal")


def test_a_list_of_guesses_alone_still_means_the_worst_case():
    assert planner.plan("binomial", {"p": [0.05, 0.15]}, require=NARROW).design == {"n": 227}


@pytest.mark.parametrize(
    ("truth", "for_each", "cause"),
    [
        ({"p": [0.1, 0.2]}, "q", "for_each: 'q' is unknown"),
        ({"p": 0.1}, "p", "Give it a list"),
        ({"p": {"between": [0.1, 0.2]}}, "p", "Give it a list"),
        ({"p": [0.1, 2]}, "p", "truth.p"),
        ({"p": {"from": 0.1, "to": 0.9, "points": 600}}, "p", "rows in a table"),
    ],
)
def test_a_table_that_makes_no_sense_is_refused(truth, for_each, cause):
    with pytest.raises(planner.InputError, match=cause):
        planner.plan("binomial", truth, require=NARROW, for_each=for_each)


def test_the_page_its_scenario_and_its_command_give_the_same_table(tmp_path):
    values = {"truth.p": "5, 15", "half_width.proportion": "5", "for_each": ["p"]}
    form = form_of(QUESTIONS["precision"], find_model("binomial"), values)
    source = scenarios.source_of(form, scenarios.filled(form, values).section)
    assert opening.opened(source).values["for_each"] == ["p"]
    (tmp_path / "study.toml").write_text(source)
    rows = planner.run(tmp_path / "study.toml").table.to_dataframe()
    command = repeat_of(parse_scenario(source, Path("scenario")), is_from_a_form=True).command
    done = CliRunner().invoke(app, [*shlex.split(command)[1:], "--json", "--out", str(tmp_path / "out")])
    assert done.exit_code == 0 and rows["p"].tolist() == [0.05, 0.15]
    assert [row["n"] for row in json.loads(done.stdout)["table"]] == rows["n"].tolist()
    assert pd.read_csv(tmp_path / "out" / "table.csv")["n"].tolist() == rows["n"].tolist()
    assert f"<td>15%</td><td>{rows['n'][1]}</td>" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
