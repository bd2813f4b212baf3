"""Every model's example and every shipped scenario, through the installed command and the page, with the cache on."""

import html
import json
import os
import re
import subprocess
import sysconfig
from pathlib import Path

import pytest
from served import served

from planner.inputs.registry import all_models, find_model
from planner.scenario.template import template

COMMAND = Path(sysconfig.get_path("scripts")) / "planner"
SCENARIOS = sorted((Path(__file__).parents[2] / "scenarios").glob("*.toml"))
PATIENCE_SECONDS = 900

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site():
    with served(patience=PATIENCE_SECONDS) as running:
        yield running


def words_of(text):
    return " ".join(text.split())


def through_both_doors(path, site, out):
    """The command's JSON and what it printed, once both doors have given each plan's paragraph and a report."""
    done = subprocess.run(
        [COMMAND, "run", path, "--out", out], capture_output=True, text=True, timeout=PATIENCE_SECONDS
    )
    assert done.returncode == 0, done.stderr
    assert any(Path(os.environ["XDG_CACHE_HOME"], "study-planner").iterdir())
    results = json.loads((out / "results.json").read_text(encoding="utf-8"))

    opened = site.json("POST", "/open", path.read_bytes())
    status = site.finished(site.run(opened["question"], opened["model"], opened["values"]))
    assert status["error"] == ""
    page, word = (site.request("GET", f"/jobs/{status['job']}/report.{kind}")[1] for kind in ("html", "docx"))
    assert word.startswith(b"PK") and (out / "report.docx").read_bytes().startswith(b"PK")

    shown = [status["html"], page.decode(), (out / "report.html").read_text(encoding="utf-8")]
    assert all("diagnostics" in text.lower() for text in shown)
    for plan in results.get("plans", [results["plan"]] if "plan" in results else []):
        assert plan["status"] != "infeasible"
        paragraph = words_of(plan["paragraph"].partition("\n\n")[0])
        assert all(paragraph in words_of(html.unescape(text)) for text in shown)
        assert paragraph in words_of(done.stdout)
    return results, done.stdout


@pytest.mark.parametrize("model", all_models())
def test_a_models_example_reaches_its_paragraph_and_report(model, site, tmp_path):
    (tmp_path / "study.toml").write_text(template(find_model(model)), encoding="utf-8")
    results, _ = through_both_doors(tmp_path / "study.toml", site, tmp_path / "out")
    # The paragraph speaks in words, with no code name and no blank left in a template.
    assert not re.search(r"[_{}=]|\b(p|n|rate|size|cases|clusters)[12]\b|\bnan\b", results["plan"]["paragraph"])
    assert any(row["estimate"] is not None for row in results["analyze"]) and results["evaluate"]


@pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: path.stem)
def test_a_shipped_scenario_reaches_its_paragraph_and_report(path, site, tmp_path):
    results, printed = through_both_doors(path, site, tmp_path / "out")
    assert words_of(printed).startswith(results["record"]["inputs"]["title"])
    assert results.keys() & {"analyze", "evaluate", "plan"}
