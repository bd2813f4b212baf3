"""What was released keeps working. Each release's own commit made its stored files: never make them again.

`release-1` is commit c5373c6, and `release-2` is commit 8989177.
"""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from served import served
from surface import replies, surface

import planner
from planner.grids.task import Task
from planner.present import saving

STORED = Path(__file__).parent / "stored"
RELEASES = ["release-1", pytest.param("release-2", marks=pytest.mark.slow)]
FIRST_CHECKPOINTS = ("exact", "simulated", "simulated-clusters", "simulated-categories", "tallied")
SECOND_CHECKPOINTS = (
    "power",
    "range",
    "stopping",
    "simulated-stopping",
    "simulated-conditional",
    "simulated-regression",
)
# Wording may improve, and a record says which versions ran.
FREE_TO_CHANGE = ("notes", "note", "record", "paragraph", "verdict", "text")
# What a release said wrongly, and what is right. Its advice was to double the size, which is more than it takes.
CORRECTED = {
    "The fixed value of n is too low. With more, n = 80 would do, at an expected cost of 80.": (
        "The fixed value of n is too low. With more, n = 45 would do, at an expected cost of 45."
    )
}
# A default that is written in another way, and does as it did.
RESPELLED = {("criterion", "KEYWORD_ONLY", "'worst'"): ["criterion", "KEYWORD_ONLY", "None"]}


def released(release):
    return json.loads((STORED / release / "surface.json").read_text(encoding="utf-8"))


@cache
def study_of(release):
    return planner.run(STORED / release / "scenario.toml")


@pytest.fixture(scope="module")
def today():
    return surface(study_of("release-1"))


@pytest.fixture(scope="module", params=RELEASES)
def stored_and_saved(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    saving.save(study_of(request.param), folder, {})
    return STORED / request.param, folder


def missing(then, now):
    gone = {label: set(names) - set(now.get(label, ())) for label, names in then.items()}
    # A measure that had no recommended interval may have gained one.
    gone = {label: {name for name in names if not name.endswith(" None")} for label, names in gone.items()}
    return {label: names for label, names in gone.items() if names}


@pytest.mark.parametrize("release", ["release-1", "release-2"])
def test_no_released_name_flag_or_route_is_gone(release, today):
    assert missing(released(release)["names"], today["names"]) == {}


@pytest.mark.parametrize("release", ["release-1", "release-2"])
def test_every_released_call_still_binds(release, today):
    for name, then in released(release)["signatures"].items():
        now = today["signatures"][name]
        by_position = [parameter for parameter in then if parameter[1] != "KEYWORD_ONLY"]
        assert now[: len(by_position)] == by_position, name
        then = [RESPELLED.get(tuple(parameter), parameter) for parameter in then]
        assert all(parameter in now for parameter in then), name
        assert all(parameter[2] is not None for parameter in now if parameter not in then), name


@pytest.mark.slow
def test_the_pages_routes_answer_with_the_released_keys():
    with served() as site:
        assert missing(released("release-2")["replies"], replies(site)) == {}


def assert_holds(then, now, where="results.json"):
    """Every key and number of the release is still there. New keys may stand beside them."""
    if isinstance(then, dict):
        assert set(then) <= set(now), where
        for key in (key for key in then if key not in FREE_TO_CHANGE):
            assert_holds(then[key], now[key], f"{where}.{key}")
    elif isinstance(then, list):
        assert len(now) >= len(then), where
        for place, item in enumerate(then):
            assert_holds(item, now[place], f"{where}[{place}]")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-9, abs=1e-11), where
    else:
        assert now == CORRECTED.get(then, then), where


def test_a_stored_scenario_gives_the_released_json(stored_and_saved):
    then, now = (json.loads((folder / "results.json").read_text("utf-8")) for folder in stored_and_saved)
    assert_holds(then, now)


def test_a_grid_is_saved_as_the_released_netcdf(stored_and_saved):
    (path,) = stored_and_saved[0].glob("*.nc")
    then, now = (xr.load_dataset(folder / path.name, engine="h5netcdf") for folder in stored_and_saved)
    assert now.attrs["format"] == then.attrs["format"] == 1
    xr.testing.assert_allclose(now[list(then)], then, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(
    "name",
    [
        *(f"release-1/checkpoint-{kind}" for kind in FIRST_CHECKPOINTS),
        *(pytest.param(f"release-2/checkpoint-{kind}", marks=pytest.mark.slow) for kind in SECOND_CHECKPOINTS),
    ],
)
def test_a_stored_checkpoint_resumes_and_equals_a_fresh_run(name, tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / name, tmp_path / "checkpoint")
    inputs = json.loads((folder / "checkpoint.json").read_text())["record"]["inputs"]
    fresh = planner.evaluate(**inputs).to_dataframe()
    computed, compute = [], Task.compute
    monkeypatch.setattr(Task, "compute", lambda task, piece: computed.append(piece) or compute(task, piece))
    resumed = planner.evaluate(**inputs, checkpoint=folder).to_dataframe()
    # One cell is computed again, as a check on the methods.
    assert computed == [(0, 1)]
    np.testing.assert_allclose(resumed[["value", "error"]], fresh[["value", "error"]], rtol=1e-8, atol=1e-11)


@pytest.mark.slow
def test_a_stored_checkpoint_goes_on_without_the_methods_that_came_after_it(tmp_path):
    folder = shutil.copytree(STORED / "release-2/checkpoint-default-methods", tmp_path / "checkpoint")
    inputs = json.loads((folder / "checkpoint.json").read_text())["record"]["inputs"]
    resumed, fresh = planner.evaluate(**inputs, checkpoint=folder), planner.evaluate(**inputs).to_dataframe()
    assert any("earlier version" in note for note in resumed.notes) and "wilson-t" in set(fresh["method"])
    np.testing.assert_allclose(resumed.to_dataframe()["value"], fresh.query("method != 'wilson-t'")["value"], rtol=1e-8)
