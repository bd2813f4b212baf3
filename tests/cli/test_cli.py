"""The command, called as a user would."""

import html
import json
import re
import subprocess
import sys
from collections import namedtuple
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import xarray as xr

import planner
from planner.cli.calls import design_and_truth
from planner.cli.main import main
from planner.inputs.notation import read_value
from planner.inputs.registry import all_models

MODEL = "binomial"
Outcome = namedtuple("Outcome", "status out err")
SCENARIO = """
title = "<b>Survey</b> [red]"
model = "binomial"
methods = ["wilson", "bayes"]
[[analyze]]
title = "=1+1"
data = { n = 200, cases = 35 }
[[analyze]]
data = { n = 20, cases = 0 }
[evaluate]
design = { n = [10, 20] }
truth = { p = 0.2 }
metrics = ["coverage"]
[plan]
truth = { p = 0.15 }
methods = ["wilson"]
require = { width = { max = 0.1, probability = 0.9 } }
"""


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(SCENARIO)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["planner", *line.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        return Outcome(stopped.value.code, *capsys.readouterr())

    return call


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_run_prints_only_strict_json(command):
    status, out, _ = command("run study.toml --json")
    found = strict(out)
    assert (status, list(found), found["format"]) == (0, ["format", "analyze", "evaluate", "plan"], 1)
    assert found["analyze"][0]["lower"] == pytest.approx(0.1286, abs=1e-4) and found["analyze"][0]["se"] is None
    assert (len(found["evaluate"]), found["plan"]["status"], found["plan"]["design"]) == (4, "optimal", {"n": 227})


def test_an_unbounded_limit_is_text_in_json(command):
    out = command("analyze visibility-calibration t=10 A=2 x=0 z=4 --methods score --json").out
    assert strict(out)["analyze"][0]["upper"] == "inf"


def test_out_writes_tables_and_a_report_in_which_text_stays_text(command, tmp_path):
    status, out, _ = command("run study.toml --out results --posterior")
    assert status == 0 and out.startswith("<b>Survey</b> [red]")
    folder = tmp_path / "results"
    assert pd.read_csv(folder / "analyze.csv")["section"][0] == "'=1+1"
    assert len(pd.read_csv(folder / "evaluate.csv")) == 4
    assert strict((folder / "results.json").read_text())["record"]["versions"]["study-planner"] == planner.__version__
    report = (folder / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;Survey" in report and "<b>Survey" not in report
    with xr.open_dataset(folder / "posterior-2.nc", group="posterior", engine="h5netcdf") as drawn:
        assert float(drawn["p"].mean()) == pytest.approx(1 / 22, abs=0.005)


def test_out_never_replaces_an_input(command, tmp_path):
    (tmp_path / "analyze.csv").write_text("n,cases\n20,3\n")
    (tmp_path / "own.toml").write_text('model = "binomial"\n[analyze]\ndata = "analyze.csv"')
    assert "which is an input" in command("run own.toml --out .").err
    assert (tmp_path / "analyze.csv").read_text() == "n,cases\n20,3\n"


def test_quick_questions(command, tmp_path):
    (tmp_path / "counts.csv").write_text("size,x\n200,35\n")
    for data in ("n=200 cases=35", "--data counts.csv --columns n=size"):
        assert "0.2336" in command(f"analyze binomial {data} --methods wilson,wald").out
    rows = strict(command("evaluate binomial n=20,50 p=0.1:0.3:0.1 --method mle --metrics mse --json").out)["evaluate"]
    assert [row["value"] for row in rows] == pytest.approx([p * (1 - p) / n for n in (20, 50) for p in (0.1, 0.2, 0.3)])
    assert "n = 227" in command("plan binomial p=0.15 --require width<=0.1@0.9").out
    assert "n = 60" in command("plan binomial p=beta(2,8) n=10:60 --minimize mse --cost n=2,fixed=5 --budget 900").out


def test_a_large_grid_is_summarised(command):
    out = command("evaluate binomial n=10:500:10 p=0.01:0.99:0.01 --methods wilson").out
    assert "4,950 cells" in out and len(out.splitlines()) < 20


def test_an_infeasible_plan_has_its_own_status(command):
    status, out, _ = command("plan binomial p=0.3 --require width.max=0.05 --budget 50 --json")
    assert (status, strict(out)["plan"]["status"]) == (3, "infeasible")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyze binomal n=10 cases=1", "Did you mean 'binomial'"),
        ("analyze binomial n=10 cases=1 --level 95", "0.95"),
        ("analyze binomial n = 10", "expected NAME=VALUE"),
        ("analyze binomial n=10 n=11 cases=1", "given twice"),
        ("analyze binomial n=1,000 cases=1", "comma"),
        ("analyze binomial n=10 cases=1 --device npu", "device"),
        ("evaluate binomial n=10 q=0.1", "'q' is unknown"),
        ("plan binomial p=0.1 --require width", "expected a bound"),
        ("run nowhere.toml", "cannot be read"),
        ("run study.toml --out study.toml", "not a folder"),
        ("run study.toml --posterior", "needs --out"),
        ("models nothing", "is unknown"),
    ],
)
def test_bad_input_gets_one_message(command, line, message):
    status, out, err = command(line)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert message in err


def test_the_catalogue_comes_from_the_registry(command):
    listed = command("models").out
    for name, model in all_models().items():
        described = command(f"models {name}").out
        assert name in listed and all(method.name in described for method in model.measures[-1].methods)
    assert 'model = "poisson"' in command("new poisson").out


def test_help_and_version_import_no_jax():
    for flag, expected in (("--help", "evaluate"), ("--version", planner.__version__)):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "planner", flag], capture_output=True, text=True
        )
        assert done.returncode == 0 and expected in done.stdout
        assert "typer" in done.stderr and "jax" not in done.stderr


def test_power_from_the_command_line_with_a_report_that_repeats_it(command):
    line = "plan binomial p=40% --power 80% --above 20% --alpha 0.05 --sides 1 --methods clopper-pearson"
    plan = json.loads(command(f"{line} --labels subject=calves --json --out saved").out)["plan"]
    assert plan["design"] == {"n": 35} and plan["paragraph"].startswith("With 35 calves")
    assert plan["type_one_error"] == pytest.approx(0.0343574) and Path("saved/plan-power.png").exists()
    source = re.search(r"<pre>(.*)</pre>", Path("saved/report.html").read_text(encoding="utf-8"), re.DOTALL)
    Path("again.toml").write_text(html.unescape(source[1]), encoding="utf-8")
    assert planner.run("again.toml").plan.paragraph == plan["paragraph"]


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ("p=0.02 --require lower>0@0.95", 149),
        ("p=0.15 --require ±5%@0.9", 227),
        ("p=0.05:0.15 --require width<10%@0.9", 227),
    ],
)
def test_the_signs_of_a_requirement(options, size, command):
    assert json.loads(command(f"plan binomial {options} --json").out)["plan"]["design"] == {"n": size}


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("--margin 0.1", "two things"),
        ("margin=0.1", "two things"),
        ("power=0.8", "--power"),
        ("n1:n2=2:1", "--allocation"),
    ],
)
def test_the_fields_words_in_the_wrong_place_get_advice(options, advice, command):
    outcome = command(f"plan two-binomial p1=0.3 p2=0.2 {options}")
    assert outcome.status == 2 and advice in outcome.err


def test_read_shows_how_a_file_is_understood(command):
    Path("ratings.csv").write_text("Arm,Pain\ndrug,none\ndrug,mild\nsham,bad\n")
    outcome = command("read two-ordinal ratings.csv --columns category=Pain,order=none,mild,bad")
    text = " ".join(outcome.out.split())
    assert outcome.status == 0 and "Group 1 is 'drug'" in text and "[1, 1, 0]" in text


@pytest.mark.parametrize("text", ["1,5%", "0,5%", "2%,1,5%", "12,25 %"])
def test_a_decimal_comma_in_a_percentage_is_refused(text):
    with pytest.raises(planner.InputError, match="Write one percentage as"):
        read_value("p", text)


@pytest.mark.parametrize(
    ("value", "meant"),
    [
        ("n=1,500", "1500"),
        ("n=250,125", "250125"),
        ("exposure=2,5", "2.5"),
        ("exposure=1,250", "1250 or 1.250"),
        ("n=50,100", None),
        ("n=2,5", None),
        ("n=[1,500]", None),
        ("exposure=10,20", None),
        ("p=1%,5%", None),
    ],
)
def test_a_comma_that_may_be_part_of_a_number_is_warned_of(value, meant, recwarn):
    model = "poisson" if "exposure" in value else "binomial"
    found = design_and_truth(SimpleNamespace(params={"model": model}), [value], None)
    assert [len(each) for table in found.values() for each in table.values()] == [2]
    said = [re.search(r"For one number write (.*), and", str(each.message))[1] for each in recwarn]
    assert said == ([meant] if meant else [])
