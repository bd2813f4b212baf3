"""Settings for the whole suite."""

import os
from pathlib import Path

import pytest

from planner.compute import runtime
from planner.inputs.registry import keep_kernels

# Tracing and compiling take most of the suite's time, so workers and commands share the planner's own cache.
os.environ["XDG_CACHE_HOME"] = str(Path(__file__).parents[1] / ".kernel_cache")
for setting in ("JAX_COMPILATION_CACHE_DIR", "JAX_ENABLE_COMPILATION_CACHE"):
    os.environ.pop(setting, None)
keep_kernels()


@pytest.fixture
def float64():
    """For tests that call the insides directly."""
    with runtime.computing():
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the tests of one model, or else of one file, on one worker, which then traces each kernel once."""
    for item in items:
        model = getattr(getattr(item, "callspec", None), "params", {}).get("model")
        group = getattr(model, "name", model) or getattr(getattr(item, "module", None), "MODEL", item.path.stem)
        item.add_marker(pytest.mark.xdist_group(str(group)))
