"""The wheel is whole, and works with the oldest version of every dependency.

`make test-oldest` makes such an installation and runs the tests that are marked `oldest`. Each uses some dependencies
in the cheapest way that the product can.
"""

import json
import os
import pickle
import subprocess
import sysconfig
import tomllib
from importlib import metadata
from pathlib import Path
from unittest import mock

import numpy as np
import openpyxl
import optax
import pandas as pd
import pyreadstat
import pytest
import xarray as xr
from packaging.requirements import Requirement
from packaging.version import Version
from scipy import stats
from served import served

import planner

ROOT = Path(__file__).parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
FOLDERS = {package: ROOT / folder for package, folder in SETTINGS["tool"]["setuptools"]["package-dir"].items()}
COMMAND = Path(sysconfig.get_path("scripts")) / "planner"
PATIENCE_SECONDS = 120

SCENARIO = """
model = "binomial"
methods = ["wilson"]

[analyze]
data = { n = 200, cases = 35 }

[evaluate]
design = { n = [20, 30] }
truth = { p = [0.1, 0.3] }
metrics = ["coverage"]

[plan]
truth = { p = 0.3 }
require = { mse = { max = 0.004 } }
"""


def source_files():
    """Every file of the source's packages, as the path that it should have once it is installed."""
    return {
        Path(*package.split("."), path.relative_to(folder))
        for package, folder in FOLDERS.items()
        for path in folder.rglob("*")
        if path.is_file() and not any(part.startswith((".", "__pycache__")) for part in path.relative_to(folder).parts)
    }


def wilson_coverage(n, p):
    limits = [stats.binomtest(cases, n).proportion_ci(method="wilson") for cases in range(n + 1)]
    return sum(stats.binom.pmf(cases, n, p) for cases, (low, high) in enumerate(limits) if low <= p <= high)


@pytest.fixture
def as_a_user(tmp_path):
    """Options for a process that runs away from the source, with an empty cache and none of the suite's settings."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    return {"cwd": tmp_path, "env": environment | {"XDG_CACHE_HOME": str(tmp_path / "cache")}}


@pytest.fixture
def command(as_a_user):
    def run(*arguments, status=0):
        done = subprocess.run(
            [COMMAND, *arguments], capture_output=True, text=True, timeout=PATIENCE_SECONDS, **as_a_user
        )
        assert done.returncode == status, done.stderr
        assert "warning:" not in done.stderr, done.stderr
        return done

    return run


def test_the_list_of_packages_equals_the_folders():
    folders = {".".join(path.parent.parts) for path in source_files() if path.suffix == ".py"}
    assert sorted(SETTINGS["tool"]["setuptools"]["packages"]) == sorted(folders)


@pytest.mark.oldest
def test_a_scenario_is_run_and_saved(command, tmp_path):
    (tmp_path / "study.toml").write_text(SCENARIO, encoding="utf-8")
    assert "wilson" in command("run", "study.toml", "--out", "out").stdout

    out = tmp_path / "out"
    results = json.loads((out / "results.json").read_text(encoding="utf-8"))
    assert results["plan"]["design"] == {"n": 53}  # The least n at which 0.3 × 0.7 / n is within 0.004.
    assert "<table" in (out / "report.html").read_text(encoding="utf-8")
    for figure in ("analyze-intervals", "evaluate-coverage", "plan-size"):
        assert (out / f"{figure}.png").read_bytes().startswith(b"\x89PNG")
    with xr.open_dataset(out / "evaluate.nc", engine="h5netcdf") as grid:
        assert grid["coverage"].sel(n=20, p=0.3).item() == pytest.approx(wilson_coverage(20, 0.3))


@pytest.mark.oldest
def test_every_dependency_is_installed_at_its_lower_bound():
    project = SETTINGS["project"]
    extras = project["optional-dependencies"]
    declared, installed = {}, {}
    for requirement in map(Requirement, [*project["dependencies"], *extras["app"], *extras["dask"], *extras["spss"]]):
        bounds = [Version(each.version) for each in requirement.specifier if each.operator == ">="]
        declared[requirement.name] = max(bounds, default=None)
        installed[requirement.name] = Version(metadata.version(requirement.name))
    assert installed == declared


@pytest.mark.oldest
def test_the_wheel_holds_every_file():
    installed = Path(sysconfig.get_path("purelib"))
    assert Path(planner.__file__).samefile(installed / "planner" / "__init__.py")
    assert [path for path in sorted(source_files()) if not (installed / path).is_file()] == []


@pytest.mark.oldest
def test_the_command_explains_itself(command):
    assert "evaluate" in command("--help").stdout
    assert "--require" in command("plan", "--help").stdout
    assert command("--version").stdout.split() == ["planner", SETTINGS["project"]["version"]]
    assert "Missing argument" in command("analyze", status=2).stderr


@pytest.mark.oldest
def test_the_command_fills_its_cache_and_reads_it(command, tmp_path):
    question = ("analyze", "binomial", "n=200", "cases=35", "--methods", "wilson", "--json")
    first = json.loads(command(*question).stdout)["analyze"]
    cache = tmp_path / "cache" / "study-planner"
    entries = {path: path.stat().st_ino for path in cache.iterdir()}
    assert entries

    assert json.loads(command(*question).stdout)["analyze"] == first
    # A kernel that had to be traced again would be filed in a new file.
    assert {path: path.stat().st_ino for path in cache.iterdir()} == entries


@pytest.mark.oldest
def test_excel_and_a_windows_code_page_are_read(tmp_path):
    rows = [("région", "examinés", "cases"), ("Côte", 120, 20), ("Forêt", 80, 15)]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "counts.xlsx")
    (tmp_path / "counts.csv").write_text("\n".join(";".join(map(str, row)) for row in rows), encoding="cp1252")

    expected = stats.binomtest(35, 200).proportion_ci(method="wilson")
    for name in ("counts.xlsx", "counts.csv"):
        found = planner.analyze("binomial", tmp_path / name, columns={"n": "examinés"}, methods=["wilson"])
        assert found.to_dataframe()[["lower", "upper"]].to_numpy()[0] == pytest.approx(expected)


@pytest.mark.oldest
def test_merged_cells_and_an_spss_file_are_read(tmp_path):
    book = openpyxl.Workbook()
    for row in [("cluster", "outcome"), ("a", 1), (None, 0), ("b", 1)]:
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "list.xlsx")
    frame = pd.DataFrame({"cluster": ["a", "a", "b"], "outcome": [1, 2, 1]})
    pyreadstat.write_sav(frame, str(tmp_path / "list.sav"), variable_value_labels={"outcome": {1: "yes", 2: "no"}})
    for name in ("list.xlsx", "list.sav"):
        found = planner.analyze("cluster-binomial", tmp_path / name, methods=["wald"])
        assert found.record["inputs"]["data"] == {"size": [2, 1], "cases": [1, 1]}


@pytest.mark.oldest
def test_a_descent_splits_a_budget_between_two_groups_and_its_plan_pickles():
    truth, prices = {"p1": 0.3, "p2": 0.1}, {"n1": 4, "n2": 1}
    with mock.patch("optax.scale_by_adam", wraps=optax.scale_by_adam) as adam:
        plan = planner.plan("two-binomial", truth, cost=prices, budget=200, minimize="mse", methods=["wald"])
    assert adam.called

    n1 = np.arange(1, 50)
    n2 = 200 - 4 * n1
    best = np.argmin(0.3 * 0.7 / n1 + 0.1 * 0.9 / n2)
    assert plan.design == {"n1": n1[best], "n2": n2[best]}
    assert pickle.loads(pickle.dumps(plan)).paragraph == plan.paragraph


@pytest.mark.oldest
def test_a_few_draws_reach_arviz_and_netcdf(tmp_path):
    with pytest.warns(UserWarning, match="draws"):
        drawn = planner.posterior("binomial", {"n": 200, "cases": 35}, chains=2, draws=50, warmup=50)
    drawn.to_netcdf(str(tmp_path / "posterior.nc"), engine="h5netcdf")
    with xr.open_dataset(tmp_path / "posterior.nc", group="posterior", engine="h5netcdf") as stored:
        assert stored["p"].shape == (2, 50)
        assert float(stored["p"].mean()) == pytest.approx(35 / 200, abs=0.03)


@pytest.mark.oldest
def test_a_dask_worker_evaluates_a_grid(command):
    question = ("evaluate", "binomial", "n=20", "p=0.3", "--methods", "wilson", "--metrics", "coverage")
    (row,) = json.loads(command(*question, "--workers", "1", "--json").stdout)["evaluate"]
    assert row["value"] == pytest.approx(wilson_coverage(20, 0.3))


@pytest.mark.oldest
def test_the_web_page_answers_a_question_with_a_word_file(as_a_user):
    with served(**as_a_user) as site:
        assert b"What do you want to do?" in site.request("GET", "/")[1]
        status = site.finished(site.run("analyze", "binomial", {"data.n": "200", "data.cases": "35"}))
        assert "is estimated at 17.5%" in status["html"]
        assert site.request("GET", f"/jobs/{status['job']}/report.docx")[1].startswith(b"PK")
