"""What was released at commit c5373c6 keeps working. That commit made the stored files: never make them again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from surface import surface

import planner
from planner.grids.task import Task
from planner.present import saving

STORED = Path(__file__).parent / "stored" / "release-1"
SCENARIO = STORED / "scenario.toml"
RELEASED = json.loads((STORED / "surface.json").read_text(encoding="utf-8"))
# Wording may improve, and a record says which versions ran.
FREE_TO_CHANGE = ("notes", "note", "record")


@pytest.fixture(scope="module")
def today():
    return surface(SCENARIO)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    saving.save(planner.run(SCENARIO), folder, {})
    return folder


def test_no_released_name_or_flag_is_gone(today):
    gone = {label: set(names) - set(today["names"].get(label, ())) for label, names in RELEASED["names"].items()}
    # A measure that had no recommended interval may have gained one.
    gone = {label: {name for name in names if not name.endswith(" None")} for label, names in gone.items()}
    assert {label: names for label, names in gone.items() if names} == {}


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_released_call_still_binds(name, today):
    released, current = RELEASED["signatures"][name], today["signatures"][name]
    by_position = [parameter for parameter in released if parameter[1] != "KEYWORD_ONLY"]
    assert current[: len(by_position)] == by_position
    assert all(parameter in current for parameter in released)
    assert all(parameter[2] is not None for parameter in current if parameter not in released)


def assert_holds(released, current, where="results.json"):
    """Every key and number of the release is still there. New keys may stand beside them."""
    if isinstance(released, dict):
        assert set(released) <= set(current), where
        for key in (key for key in released if key not in FREE_TO_CHANGE):
            assert_holds(released[key], current[key], f"{where}.{key}")
    elif isinstance(released, list):
        assert len(current) >= len(released), where
        for place, item in enumerate(released):
            assert_holds(item, current[place], f"{where}[{place}]")
    elif isinstance(released, float):
        assert current == pytest.approx(released, rel=1e-9, abs=1e-11), where
    else:
        assert current == released, where


def test_a_stored_scenario_gives_the_released_json(saved):
    released, current = (json.loads((folder / "results.json").read_text("utf-8")) for folder in (STORED, saved))
    assert_holds(released, current)


def test_a_grid_is_saved_as_the_released_netcdf(saved):
    released, current = (xr.load_dataset(folder / "evaluate.nc", engine="h5netcdf") for folder in (STORED, saved))
    assert current.attrs["format"] == released.attrs["format"] == 1
    xr.testing.assert_allclose(current[list(released)], released, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("name", ["exact", "simulated", "simulated-clusters", "simulated-categories", "tallied"])
def test_a_stored_checkpoint_resumes_and_equals_a_fresh_run(name, tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / f"checkpoint-{name}", tmp_path / "checkpoint")
    inputs = json.loads((folder / "checkpoint.json").read_text())["record"]["inputs"]
    fresh = planner.evaluate(**inputs).to_dataframe()
    computed, compute = [], Task.compute
    monkeypatch.setattr(Task, "compute", lambda task, piece: computed.append(piece) or compute(task, piece))
    resumed = planner.evaluate(**inputs, checkpoint=folder).to_dataframe()
    # One cell is computed again, as a check on the methods.
    assert computed == [(0, 1)]
    np.testing.assert_allclose(resumed[["value", "error"]], fresh[["value", "error"]], rtol=1e-8, atol=1e-11)
