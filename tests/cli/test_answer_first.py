"""A plan's answer is printed before it is explained, and an explanation keeps to its allowance of work."""

import json
import os
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import planner
from planner.base import progress, progress_display
from planner.cli import output
from planner.cli.main import app
from planner.compute import effort
from planner.planning.diagnostics import other_plans, sensitivity, stable
from planner.present.report import plans
from planner.results import explanation

MODEL = "binomial"
COMMAND = ["plan", MODEL, "p=0.15", "--require", "width<=0.1@0.9"]
EXPLANATION = ("stable_design", "textbook", "sensitivity")


def survey():
    return planner.plan(MODEL, {"p": 0.15}, require={"width": {"max": 0.1, "probability": 0.9}})


def printed(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments)])
    assert done.exit_code == 0, done.exception
    return done.stdout


def words_of(text):
    return " ".join(text.split())


@pytest.fixture
def events(monkeypatch):
    """What is printed, and the names of the further searches, in the order in which they come."""
    log = []

    def note(module, name):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: log.append(name) or function(*given))

    for module, name in ((sensitivity, "solve"), (stable, "stable_sizes"), (other_plans, "textbook")):
        note(module, name)
    say = output.say
    monkeypatch.setattr(output, "say", lambda text, stream: log.append(text) or say(text, stream))
    return log


def test_the_answer_and_its_paragraph_are_printed_before_any_further_search(events):
    text = printed(*COMMAND)
    assert "n = 227" in events[0] and "With 227 participants" in events[1]
    assert {"solve", "stable_sizes", "textbook"} <= set(events[2:])
    assert text == f"{survey()}\n"


def test_brief_prints_the_answer_its_paragraph_and_its_warnings_and_searches_no_further(events):
    command = ["plan", MODEL, "p=0.02", "--require", "width<=0.2", "--methods", "wilson"]
    text = printed(*command, "--brief")
    assert not {"solve", "stable_sizes", "textbook"} & set(events)
    assert "Warning: " in text and "The calculations were made" in words_of(text) and "Reached" not in text
    assert printed(*command).startswith(text)


def test_brief_keeps_a_frontier_that_was_asked_for_and_the_files_stay_whole(tmp_path):
    assert "Frontier" in printed(*COMMAND, "--brief", "--frontier", "100")
    brief = json.loads(printed(*COMMAND, "--brief", "--json", "--out", tmp_path))["plan"]
    whole = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))["plan"]
    assert whole.keys() - brief.keys() == {*EXPLANATION, "without_guards"}
    assert brief.items() <= whole.items()


def test_the_sections_of_a_scenario_are_printed_in_turn_as_the_study_would_be(tmp_path):
    path = tmp_path / "study.toml"
    one_plan = "[[plan]]\ntruth = {p = 0.3}\nrequire = {mse = {max = 0.004}}\n"
    path.write_text(f"title = 'Two'\nmodel = 'binomial'\n{one_plan * 2}", encoding="utf-8")
    assert printed("run", path) == f"{planner.run(path)}\n"
    assert "If a guess is off" not in printed("run", path, "--brief")


@pytest.fixture
def little_work(monkeypatch):
    """An allowance that pays for how the design fares under each wrong guess, and for no search."""
    monkeypatch.setattr(explanation, "MOST_WORK", 1.5)


def test_an_explanation_keeps_to_a_few_times_the_plans_work(monkeypatch):
    monkeypatch.setattr(explanation, "LEAST_WORK", 0.0)
    # Each wrong guess makes a study that is far larger, or far smaller.
    plan = planner.plan(MODEL, {"p": 0.15}, require={"power": {"min": 0.8, "above": 0.119}})
    assert plan.paragraph
    with effort.charged_to(effort.Account()) as account:
        assert "sensitivity" in explanation.Explanation(plan.diagnosis).left_out
    assert plan.diagnosis.work < account.spent <= sum(explanation.ALLOWANCES.values()) * plan.diagnosis.work


def test_what_is_left_out_is_named_and_can_be_had_as_the_text_says(little_work, monkeypatch):
    plan = survey()
    short = words_of(str(plan))
    assert all(f"plan.{name}" in short for name in EXPLANATION)
    assert "left out" in short and "Every size" not in short and "saw-tooth goes on" not in short
    assert "To keep the wait short" in plans.if_guesses_are_off(plan)[-1]
    assert words_of(str(plan)) == short

    assert all(getattr(plan, name) for name in EXPLANATION) and plan.without_guards is None
    in_json = json.loads(printed(*COMMAND, "--json"))["plan"]
    assert [row["design"] for row in in_json["sensitivity"]] == [row["design"] for row in plan.sensitivity]
    monkeypatch.undo()
    assert str(plan) == str(survey()) and "To keep the wait short" not in str(plan)


def test_a_report_leaves_nothing_out(little_work, tmp_path):
    assert "To keep the wait short" in printed(*COMMAND, "--out", tmp_path)
    assert "To keep the wait short" not in (tmp_path / "report.html").read_text(encoding="utf-8")


class NotebookStream:
    """Standard error, as a Jupyter kernel sets it."""

    __module__ = "ipykernel.iostream"
    text = ""

    def write(self, text):
        self.text += text

    def flush(self):
        pass


@pytest.fixture
def _slow_work(monkeypatch):
    """Each report is followed by the time that it takes the display to appear."""
    hear = progress_display.Display.__call__

    def hear_and_wait(display, doing, share):
        hear(display, doing, share)
        display._timer.join()

    monkeypatch.setattr(progress_display.Display, "__call__", hear_and_wait)
    monkeypatch.setattr(progress_display, "_SECONDS_BEFORE_SHOWING", 0)
    monkeypatch.setattr(progress_display, "_SECONDS_BETWEEN_LINES", 0)


@pytest.mark.usefixtures("_slow_work")
def test_progress_appears_without_a_second_report_and_never_after_the_work(monkeypatch):
    monkeypatch.setattr(sys, "stderr", NotebookStream())
    with progress_display.shown() as display:
        progress.report("adding", 0.5)
        assert sys.stderr.text == "\radding, 50%"
    wiped = sys.stderr.text
    display("adding", 0.6)
    assert sys.stderr.text == wiped


@pytest.mark.usefixtures("_slow_work")
def test_a_notebook_is_shown_progress_which_is_then_wiped_and_a_log_is_shown_none(monkeypatch, capsys):
    survey()
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys, "stderr", NotebookStream())
    with progress.listening(None):
        survey()
    assert sys.stderr.text == ""
    str(survey())
    *lines, wiped, rest = sys.stderr.text.split("\r")
    tasks = {line.partition(",")[0] for line in lines}
    assert tasks >= {"planning", "explaining the plan"} and "trying other budgets" not in tasks
    assert wiped.isspace() and rest == "" and "\n" not in sys.stderr.text


SESSION = """
import logging, sys, jax, planner
logging.basicConfig(stream=sys.stdout, format="%(message)s")
logging.getLogger("planner.cache").setLevel(logging.DEBUG)
before = dict(jax.config.values)
planner.analyze("binomial", {"n": 20, "cases": 7}, methods=["wilson"])
assert jax.config.values == before and not {"optax", "matplotlib", "xarray", "arviz"} & sys.modules.keys()
"""


@pytest.mark.slow
def test_python_sessions_share_the_commands_cache_unless_it_is_turned_off(tmp_path):
    def run(*arguments, **settings):
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)} | settings
        return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True).stdout

    run("-c", SESSION, JAX_ENABLE_COMPILATION_CACHE="false")
    assert not any(tmp_path.iterdir())
    assert b"compiling" in run("-c", SESSION)
    entries = set(tmp_path.rglob("*"))
    assert run("-c", SESSION) == b""
    run("-m", "planner", "analyze", "binomial", "n=30", "cases=7", "--methods", "wilson")
    assert set(tmp_path.rglob("*")) == entries
