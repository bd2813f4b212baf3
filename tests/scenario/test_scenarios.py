"""Scenario files: every one that ships, and the format."""

import re
from functools import cache
from pathlib import Path

import pytest

import planner
from planner.inputs.registry import all_models
from planner.scenario.template import template

FOLDER = Path(__file__).parents[2] / "scenarios"
QUICK = ("gallinule", "prevalence", "calves", "lui-coverage", "book-chapter-1", "wrong-prior", "cursory-only")
SURVEY = 'model = "binomial"\nmethods = ["mle"]\n[analyze]\ndata = { n = 200, cases = 35 }\n'


@cache
def shipped(name):
    return planner.run(FOLDER / f"{name}.toml")


def run(folder, text):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return planner.run(folder / "study.toml")


def marked_scenario(name):
    marks = [] if name in QUICK else [pytest.mark.slow]
    # Its explanation takes a minute, and the choice of the number of controls is tested elsewhere.
    return pytest.param(name, marks=[*marks, pytest.mark.exhaustive] if name == "controls-per-case" else marks)


@pytest.mark.parametrize("name", [marked_scenario(path.stem) for path in sorted(FOLDER.glob("*.toml"))])
def test_every_scenario_runs(name):
    study = shipped(name)
    assert repr(study).startswith(study.title) and len(study.to_dataframe())
    assert all(result.status != "infeasible" for verb, _, result in study.sections if verb == "plan")


def test_the_gallinule_scenario_gives_the_papers_plan():
    study = shipped("gallinule")
    assert list(study.plan.design.values()) == pytest.approx([8.97, 9.66], abs=0.005)
    assert {"mle", "wald", "bayes"} <= set(study.analyze.to_dataframe()["method"])
    assert study.evaluate.to_xarray()["mse"].sel(training_area=1, survey_area=2.5, p=0.4).item() == pytest.approx(
        100 / 7
    )


def marked(model):
    marks = [] if model.name == "binomial" else [pytest.mark.slow]
    # These take long, and their plans are tested elsewhere.
    if model.name in (
        "cluster-binomial",
        "cluster-ordinal",
        "matched-logistic",
        "cohort-logistic",
        "cross-sectional-logistic",
        "two-inverse",
        "fatality-rate",
        "visibility-misclassified",
        "double-sampling",
    ):
        marks.append(pytest.mark.exhaustive)
    return pytest.param(model, id=model.name, marks=marks)


@pytest.mark.parametrize("model", [marked(model) for model in all_models().values()])
def test_a_new_scenario_runs_as_it_is(model, tmp_path):
    study = run(tmp_path, template(model))
    assert study.plan.status != "infeasible"
    # The paragraph speaks in words, with no code name and no blank left in a template.
    assert not re.search(r"[_{}=]|\b(p|n|rate|size|cases|clusters)[12]\b|\bnan\b", study.plan.paragraph)
    assert study.analyze.to_dataframe()["estimate"].notna().any() and len(study.evaluate.to_dataframe())


def test_a_data_file_is_found_beside_the_scenario(tmp_path):
    (tmp_path / "counts.csv").write_text("Examined,cases\n120,20\n80,15\n")
    text = SURVEY.replace("{ n = 200, cases = 35 }", '"counts.csv"\ncolumns = { n = "Examined" }')
    assert run(tmp_path, text).analyze.to_dataframe()["estimate"].tolist() == [0.175]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_a_windows_editor(encoding, tmp_path):
    (tmp_path / "study.toml").write_text('title = "Enquête"\nlevel = "90%"\n' + SURVEY, encoding, newline="\r\n")
    study = planner.run(tmp_path / "study.toml")
    assert (study.title, study.analyze.record["inputs"]["level"]) == ("Enquête", 0.9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model = binomial", "not valid TOML"),
        ("model = “binomial”", "curly"),
        ('model = "binomial"', "nothing to run"),
        ("format = 2\n" + SURVEY, "reads format 1"),
        (SURVEY.replace("[analyze]", "[analyse]"), "Did you mean 'analyze'"),
        (SURVEY.replace("data", "dta"), "Did you mean 'data'"),
        ("budget = 5\n" + SURVEY, "budget belongs under [plan]"),
        (SURVEY.replace('model = "binomial"', ""), "model is missing"),
        (SURVEY + "[evaluate]\ndesign = { n = 5 }", "[evaluate]: truth is missing"),
        (SURVEY.replace("35", "350"), "study.toml, [analyze]: data: cases cannot exceed n"),
        (SURVEY.replace("{ n = 200, cases = 35 }", '"none.csv"'), "none.csv: cannot be read"),
        ("#" * 20_000_001, "over the limit"),
    ],
    ids=lambda item: item[:30],
)
def test_a_mistake_in_a_file_is_named(text, message, tmp_path):
    with pytest.raises(planner.InputError) as caught:
        run(tmp_path, text)
    assert message in str(caught.value)
