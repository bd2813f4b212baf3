"""Settings for the whole suite."""

import gc
import importlib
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
# The suite has a worker for each core, and idle threads of BLAS would spin on the other's.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Every model has kernels of its own to compile, so `make test` has the numbers of only one.
QUICK_TESTS_OF_MODELS = ("test_binomial", "test_contract", "test_public_imports")


def pytest_sessionstart():
    from tiers import Tiered

    from planner.compute import kernels
    from planner.inputs.registry import keep_kernels

    kernels.Executables = Tiered
    keep_kernels()
    # As in the command: tracing makes millions of small objects, and collecting among them is slow.
    gc.set_threshold(200_000)


@pytest.fixture
def float64():
    """For tests that call the insides directly."""
    from planner.compute import runtime

    with runtime.computing():
        yield


@pytest.fixture
def tiered():
    """For tests that compile much, run little, and compare with a tolerance."""
    from tiers import Tiered

    with Tiered.switched_on():
        yield


@pytest.fixture
def short_explanations(monkeypatch):
    """For tests that need each part of an explanation, and none of its figures: every table and curve is cut short."""
    from planner.planning.diagnostics import curves, error_rates, sensitivity, stable
    from planner.results import diagnosis

    wrong_guesses = sensitivity._wrong_guesses
    monkeypatch.setattr(sensitivity, "_wrong_guesses", lambda problem: list(wrong_guesses(problem))[-1:])
    monkeypatch.setattr(diagnosis, "_USUAL_BUDGETS", (0.5,))
    monkeypatch.setattr(curves, "_FEWEST_ON_A_SIDE", 3)
    monkeypatch.setattr(curves, "_FEWEST_ALONG", 4)
    for module in (curves, stable):
        monkeypatch.setattr(module, "_ALLOWANCE", module._ALLOWANCE / 20)
    monkeypatch.setattr(error_rates, "_MOST_VALUES", error_rates._FEWEST_VALUES)


@pytest.fixture
def few_replicates(monkeypatch):
    """For tests that read no simulated figure. No slow method is taken up because it has become quicker."""
    evaluating, planning = (importlib.import_module(f"planner.verbs.{name}") for name in ("evaluate", "plan"))
    for verb, fewer in ((evaluating.evaluate, 20), (planning.plan, 4)):
        monkeypatch.setitem(verb.__kwdefaults__, "replicates", verb.__kwdefaults__["replicates"] // fewer)
    monkeypatch.setattr(evaluating, "_UNASKED_WORK", evaluating._UNASKED_WORK / 20)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the tests of one model, or else of one file, on one worker, which then traces each kernel once."""
    for item in items:
        model = getattr(getattr(item, "callspec", None), "params", {}).get("model")
        group = getattr(model, "name", model) or getattr(getattr(item, "module", None), "MODEL", item.path.stem)
        item.add_marker(pytest.mark.xdist_group(str(group)))
        if item.path.parent.name == "models" and item.path.stem not in QUICK_TESTS_OF_MODELS:
            item.add_marker(pytest.mark.slow)
