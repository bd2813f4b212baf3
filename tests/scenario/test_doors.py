"""Every model's example and every shipped scenario reaches its paragraph and its report, by the command and the page.

Each is put through the code of both doors in this process, which has its model's kernels already. A few also go through
the installed command and a running page.
"""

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
from typer.testing import CliRunner

import planner
from planner.app import questions, scenarios
from planner.app.forms import form_of
from planner.app.opening import opened
from planner.app.tasks import Run
from planner.cli.main import app
from planner.inputs.registry import all_models, installed_model
from planner.scenario.reading import parse_scenario
from planner.scenario.template import template

COMMAND = Path(sysconfig.get_path("scripts")) / "planner"
SCENARIOS = {path.name: path for path in sorted((Path(__file__).parents[2] / "scenarios").glob("*.toml"))}
PATIENCE_SECONDS = 900

pytestmark = pytest.mark.slow


def source_of(name):
    return SCENARIOS[name].read_text(encoding="utf-8") if name in SCENARIOS else template(all_models()[name])


def cases(names):
    """Each name with its model, so that it runs beside that model's other tests."""
    return [pytest.param(re.search(r'model = "(.*?)"', source_of(name))[1], name, id=name) for name in names]


def words_of(text):
    return " ".join(text.split())


def paragraphs_in(page):
    found = re.findall(r">([^<>]*The calculations were made with study-planner[^<>]*)<", page)
    return [words_of(html.unescape(each)) for each in found]


def assert_the_page_is_whole(name, shown, report, word):
    scenario = parse_scenario(source_of(name), Path("scenario"))
    assert html.unescape(re.search("<h1>(.*)</h1>", report)[1]) == scenario.title
    assert "Appendix: diagnostics" in report and "<table" in report and word.startswith(b"PK")
    # An infeasible plan has no paragraph.
    paragraphs = paragraphs_in(shown)
    assert len(paragraphs) == sum(call.verb == "plan" for call in scenario.calls)
    assert paragraphs == paragraphs_in(report)
    if name not in SCENARIOS:
        assert faults_in(paragraphs[0]) == {}
        assert "is estimated at" in shown and "Evaluation" in shown


def assert_the_command_agrees(name, stdout, out, shown):
    assert (out / "report.docx").read_bytes().startswith(b"PK")
    results = json.loads((out / "results.json").read_text(encoding="utf-8"))
    printed = words_of(stdout)
    assert printed.startswith(results["record"]["inputs"]["title"]) and results.keys() & {"analyze", "evaluate", "plan"}
    paragraphs = paragraphs_in((out / "report.html").read_text(encoding="utf-8"))
    assert paragraphs == paragraphs_in(shown)
    assert all(paragraph in printed for paragraph in paragraphs)
    if name not in SCENARIOS:
        assert paragraphs and results["evaluate"] and any(row["estimate"] is not None for row in results["analyze"])


@pytest.fixture
def answered_once(monkeypatch):
    """Where the two doors put the very same question to a verb, the second gets the first one's result."""
    results = {}

    def remembering(verb):
        def remembered(*arguments, **keywords):
            key = verb, repr((arguments, sorted(keywords.items())))
            if key not in results:
                results[key] = verb(*arguments, **keywords)
            return results[key]

        return remembered

    for name in ("analyze", "evaluate", "compare", "plan"):
        monkeypatch.setattr(planner, name, remembering(getattr(planner, name)))


@pytest.mark.usefixtures("answered_once", "few_replicates", "short_explanations", "tiered")
@pytest.mark.parametrize(("model", "name"), cases([*all_models(), *SCENARIOS]))
def test_both_doors_reach_the_paragraph_and_the_report(model, name, tmp_path):
    found = opened(source_of(name))
    form = form_of(questions.QUESTIONS[found.question], installed_model(found.model), found.values)
    source = form.fields[0].entry(found.values)
    if form.model:
        source = scenarios.source_of(form, scenarios.filled(form, found.values).section, is_example=False)
    *_, page = Run(source)("auto")
    assert_the_page_is_whole(name, page.html, page.file("report.html").decode(), page.file("report.docx"))

    (tmp_path / "study.toml").write_text(source_of(name), encoding="utf-8")
    done = CliRunner().invoke(app, ["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")])
    assert done.exit_code == 0, done.exception
    assert_the_command_agrees(name, done.stdout, tmp_path / "out", page.html)


def test_the_installed_command_and_a_running_page_do_so_with_the_cache_on(tmp_path):
    with served(patience=PATIENCE_SECONDS) as site:
        for name in ("capped-screening.toml", "gallinule.toml", "prevalence.toml"):
            found = site.json("POST", "/open", source_of(name).encode())
            status = site.finished(site.run(found["question"], found["model"], found["values"]))
            assert status["error"] == ""
            report, word = (site.request("GET", f"/jobs/{status['job']}/report.{x}")[1] for x in ("html", "docx"))
            assert_the_page_is_whole(name, status["html"], report.decode(), word)

            command = [COMMAND, "run", SCENARIOS[name], "--out", tmp_path / name]
            done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
            assert done.returncode == 0, done.stderr
            assert any(Path(os.environ["XDG_CACHE_HOME"], "study-planner").iterdir())
            assert_the_command_agrees(name, done.stdout, tmp_path / name, status["html"])
