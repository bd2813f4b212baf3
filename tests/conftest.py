"""Settings for the whole suite."""

import gc
import os
from pathlib import Path

import pytest

# Tracing and compiling take most of the suite's time, so workers and commands share the planner's own cache.
# It is apart from the user's, and outside the checkout so that every clone has it. Changed code is compiled anew.
CACHES = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
# The suite's workers inherit the setting.
os.environ["XDG_CACHE_HOME"] = str(CACHES if CACHES.name == "study-planner-tests" else CACHES / "study-planner-tests")
os.environ["JAX_COMPILATION_CACHE_MAX_SIZE"] = str(3 * 10**9)
for setting in ("JAX_COMPILATION_CACHE_DIR", "JAX_ENABLE_COMPILATION_CACHE", "PYTHONDONTWRITEBYTECODE"):
    os.environ.pop(setting, None)
# JAX would write pytest's deep stack into every operation that it lowers. It reads this on import.
os.environ.setdefault("JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS", "false")
# Most kernels of a test run for less time than they take to optimise. Set this to false to test optimised code.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "true")
# The suite has a worker for each core, and idle threads of BLAS would spin on the other's.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_sessionstart():
    from planner.inputs.registry import keep_kernels

    keep_kernels()
    # As in the command: tracing makes millions of small objects, and collecting among them is slow.
    gc.set_threshold(200_000)


@pytest.fixture
def float64():
    """For tests that call the insides directly."""
    from planner.compute import runtime

    with runtime.computing():
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the tests of one model, or else of one file, on one worker, which then traces each kernel once."""
    for item in items:
        model = getattr(getattr(item, "callspec", None), "params", {}).get("model")
        group = getattr(model, "name", model) or getattr(getattr(item, "module", None), "MODEL", item.path.stem)
        item.add_marker(pytest.mark.xdist_group(str(group)))
