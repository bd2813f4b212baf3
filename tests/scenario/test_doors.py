"""Every model's example and every shipped scenario, through the installed command and the page, with the cache on."""

import html
import json
import os
import re
import subprocess
import sysconfig
from pathlib import Path

import pytest
from prose import faults_in
from served import served

from planner.inputs.registry import all_models, find_model
from planner.scenario.reading import parse_scenario
from planner.scenario.template import template

COMMAND = Path(sysconfig.get_path("scripts")) / "planner"
SCENARIOS = {path.name: path for path in sorted((Path(__file__).parents[2] / "scenarios").glob("*.toml"))}
PATIENCE_SECONDS = 900
# Explaining a plan takes up to minutes, so CI has time for these alone. `make test-exhaustive` runs the others.
ON_THE_PAGE_IN_CI = {
    *("binomial", "two-binomial", "poisson", "inverse-binomial", "paired-inverse", "sequential-binomial"),
    *("capped-inverse", "capped-successive", "visibility-training", "visibility-two-stage"),
    *(f"{name}.toml" for name in ("capped-calves", "capped-screening", "gallinule", "gallinule-pilot", "prevalence")),
    *(f"{name}.toml" for name in ("non-inferiority", "wrong-prior", "lui-coverage", "cursory-only", "mosquito-pools")),
}
# The command does the page's work again, and draws a frontier too.
BY_COMMAND_IN_CI = {"two-binomial", "capped-inverse", "capped-screening.toml", "gallinule.toml", "prevalence.toml"}

pytestmark = pytest.mark.slow


def cases(in_ci):
    """Each model's name with no scenario, and each scenario with no model."""
    sources = {name: (name, None) for name in all_models()} | {name: (None, path) for name, path in SCENARIOS.items()}
    return [
        pytest.param(model, path, id=name, marks=[] if in_ci(name) else [pytest.mark.exhaustive])
        for name, (model, path) in sources.items()
    ]


# The tests of one model run together, whatever their files, so a narrower scope would start the page for each model.
@pytest.fixture(scope="session")
def site():
    with served(patience=PATIENCE_SECONDS) as running:
        yield running


def source_of(model, path):
    return template(find_model(model)) if model else path.read_text(encoding="utf-8")


def words_of(text):
    return " ".join(text.split())


def paragraphs_in(page):
    found = re.findall(r">([^<>]*The calculations were made with study-planner[^<>]*)<", page)
    return [words_of(html.unescape(each)) for each in found]


def on_the_page(site, source):
    """What the page shows of a scenario that is opened and run there, and its two reports."""
    opened = site.json("POST", "/open", source.encode())
    status = site.finished(site.run(opened["question"], opened["model"], opened["values"]))
    assert status["error"] == ""
    report, word = (site.request("GET", f"/jobs/{status['job']}/report.{kind}")[1] for kind in ("html", "docx"))
    return status["html"], report.decode(), word


def test_the_lists_name_models_and_scenarios_that_exist():
    assert SCENARIOS.keys() | all_models().keys() >= ON_THE_PAGE_IN_CI | BY_COMMAND_IN_CI


@pytest.mark.parametrize(("model", "path"), cases(lambda name: name in ON_THE_PAGE_IN_CI))
def test_the_page_reaches_the_paragraph_and_the_report(model, path, site):
    source = source_of(model, path)
    scenario = parse_scenario(source, Path("scenario"))
    shown, report, word = on_the_page(site, source)
    assert html.unescape(re.search("<h1>(.*)</h1>", report)[1]) == scenario.title
    assert "Appendix: diagnostics" in report and "<table" in report and word.startswith(b"PK")
    # An infeasible plan has no paragraph.
    paragraphs = paragraphs_in(shown)
    assert len(paragraphs) == sum(call.verb == "plan" for call in scenario.calls)
    assert paragraphs == paragraphs_in(report)
    if model:
        assert faults_in(paragraphs[0]) == {}
        assert "is estimated at" in shown and "Evaluation" in shown


@pytest.mark.parametrize(("model", "path"), cases(lambda name: name in BY_COMMAND_IN_CI))
def test_the_command_reaches_the_pages_paragraph_and_a_report(model, path, site, tmp_path):
    source, out = source_of(model, path), tmp_path / "out"
    (tmp_path / "study.toml").write_text(source, encoding="utf-8")
    command = [COMMAND, "run", tmp_path / "study.toml", "--out", out]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    assert done.returncode == 0, done.stderr
    assert any(Path(os.environ["XDG_CACHE_HOME"], "study-planner").iterdir())
    assert (out / "report.docx").read_bytes().startswith(b"PK")

    results = json.loads((out / "results.json").read_text(encoding="utf-8"))
    printed = words_of(done.stdout)
    assert printed.startswith(results["record"]["inputs"]["title"]) and results.keys() & {"analyze", "evaluate", "plan"}
    paragraphs = paragraphs_in((out / "report.html").read_text(encoding="utf-8"))
    assert paragraphs == paragraphs_in(on_the_page(site, source)[0])
    assert all(paragraph in printed for paragraph in paragraphs)
    if model:
        assert paragraphs and results["evaluate"] and any(row["estimate"] is not None for row in results["analyze"])
