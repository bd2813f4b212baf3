"""The format of scenario files. Those that ship are run in `test_doors`."""

from pathlib import Path

import pytest

import planner

FOLDER = Path(__file__).parents[2] / "scenarios"
SURVEY = 'model = "binomial"\nmethods = ["mle"]\n[analyze]\ndata = { n = 200, cases = 35 }\n'


def run(folder, text):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return planner.run(folder / "study.toml")


def test_the_gallinule_scenario_gives_the_papers_plan():
    study = planner.run(FOLDER / "gallinule.toml")
    assert list(study.plan.design.values()) == pytest.approx([8.97, 9.66], abs=0.005)
    assert {"mle", "wald", "bayes"} <= set(study.analyze.to_dataframe()["method"])
    assert study.evaluate.to_xarray()["mse"].sel(training_area=1, survey_area=2.5, p=0.4).item() == pytest.approx(
        100 / 7
    )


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
