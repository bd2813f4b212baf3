"""The cache spares a run its compiling, serves a kernel only its own code, and cannot fail a command."""

import errno
import json
import logging
import os
import subprocess
import sys
import threading
from dataclasses import dataclass
from functools import partial, wraps

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import planner
from planner.compute import cache, deferred, executables, installation, kernels, runtime
from planner.compute.names import Names, NoNameError
from planner.contract import Method
from planner.engines import metrics
from planner.engines.terms import Plain
from planner.inputs.registry import all_models, built_in_parts
from planner.planning.problem.events import EVENTS, LIMITS, STATISTICS, moments_of_event, within_bound

WILSON = stats.binomtest(7, 20).proportion_ci(method="wilson").high


@pytest.fixture
def new_run(tmp_path, monkeypatch, caplog):
    """Begins again as a new process would, and returns a function that says what has been traced and compiled since."""
    caplog.set_level(logging.DEBUG, "planner.cache")

    def begin(most_bytes=cache.MOST_BYTES):
        kept = executables.Executables(cache.Folder(tmp_path, most_bytes), built_in_parts)
        monkeypatch.setattr(kernels, "_executables", kept)
        caplog.clear()
        return lambda: {message.split()[0] for message in caplog.messages if " has no name" not in message}

    return begin


def upper(method="wilson", n=20):
    return planner.analyze("binomial", {"n": n, "cases": 7}, methods=[method]).to_dataframe()["upper"][0]


def launched(function, *arguments, fixed=(), **options):
    with runtime.computing():
        return kernels.fetch(kernels.launch(function, fixed, *arguments, **options))


def test_a_second_run_neither_traces_nor_compiles(new_run):
    done = new_run()
    assert upper() == pytest.approx(WILSON) and done() == {"tracing", "compiling"}
    done = new_run()
    assert upper(n=90) == pytest.approx(stats.binomtest(7, 90).proportion_ci(method="wilson").high)
    assert done() == set()


def test_a_users_method_is_traced_each_time_and_never_gets_anothers_code(new_run):
    for limit, expected in ((0.8, {"tracing", "compiling"}), (0.9, {"tracing", "compiling"}), (0.8, {"tracing"})):
        done = new_run()
        assert upper(Method("wilson", limits=lambda v, alpha, limit=limit: (0.0, limit))) == limit
        assert done() == expected


def test_kernels_that_differ_only_in_the_argument_that_they_read_are_kept_apart(new_run):
    new_run()
    assert [launched(lambda *x, place=place: 2 * x[place], 1.0, 5.0) for place in (0, 1)] == [2, 10]


def test_kernels_that_differ_only_deep_in_a_large_constant_are_kept_apart(new_run):
    new_run()
    tables = np.arange(200_000.0).reshape(1, -1).repeat(2, axis=0)
    tables[1, 123_456] = -1
    assert [launched(lambda i, table=table: jnp.asarray(table)[i], 123_456) for table in tables] == [123_456, -1]


def test_a_call_of_python_is_not_kept(new_run, tmp_path):
    new_run()
    for factor in (2, 3):
        assert launched(lambda x, f=factor: jax.pure_callback(lambda y: f * y, x, x), np.float32(1)) == factor
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "changed", "expected"),
    [
        ("processor", {"flags": "another processor's"}, {"tracing", "compiling"}),
        ("all_versions", {"jaxlib": "another"}, {"tracing", "compiling"}),
        ("code_digest", "another source", {"tracing"}),
    ],
)
def test_code_for_another_processor_version_or_source_is_not_served(name, changed, expected, new_run, monkeypatch):
    new_run()
    upper()
    monkeypatch.setattr(installation, name, lambda: changed)
    done = new_run()
    assert upper() == pytest.approx(WILSON) and done() == expected


@pytest.mark.parametrize("damage", ["cut short", "a flipped bit", "emptied", "swapped", "removed"])
def test_a_damaged_entry_is_made_again(damage, new_run, tmp_path):
    new_run()
    upper()
    paths = sorted(tmp_path.iterdir())
    contents = [path.read_bytes() for path in paths]
    for path, own, others in zip(paths, contents, contents[1:] + contents[:1], strict=True):
        flipped = own[:-40] + bytes([own[-40] ^ 1]) + own[-39:]
        path.write_bytes({"cut short": own[:-9], "a flipped bit": flipped, "swapped": others}.get(damage, b""))
        if damage == "removed":
            path.unlink()
    done = new_run()
    assert upper() == pytest.approx(WILSON) and "compiling" in done()
    done = new_run()
    assert upper() == pytest.approx(WILSON) and done() == set()


@pytest.mark.parametrize(
    ("owner", "name", "error"),
    [
        (Names, "of", RecursionError()),
        (installation, "processor", UnicodeError()),
        (executables.serialize_executable, "serialize", NotImplementedError()),
        (executables.serialize_executable, "deserialize_and_load", jax.errors.JaxRuntimeError("not this platform")),
        (executables._Ready, "start", jax.errors.JaxRuntimeError("function not found")),
        (executables.pickle, "loads", MemoryError()),
        (cache.os, "replace", OSError(errno.ENOSPC, "full")),
        (cache.tempfile, "mkstemp", PermissionError()),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_whatever_goes_wrong_in_the_cache_the_work_is_done_without_it(owner, name, error, new_run, monkeypatch):
    failures = []

    def fail(*_, **__):
        failures.append(name)
        raise error

    new_run()
    upper()
    monkeypatch.setattr(owner, name, fail)
    new_run()
    assert upper() == pytest.approx(WILSON)
    assert upper(Method("own", limits=lambda v, alpha: (0.0, 0.5))) == 0.5
    assert failures


def test_an_array_survives_an_executable_that_fails_after_overwriting_it(new_run, monkeypatch):
    start = executables._Ready.start
    monkeypatch.setattr(executables._Ready, "start", lambda *given: (start(*given), 1 / 0))
    new_run()
    with runtime.computing():
        assert launched(lambda x: x + 1, jnp.zeros(3), in_place=True).tolist() == [1, 1, 1]


def test_a_source_file_that_cannot_be_read_only_turns_the_cache_off(new_run, monkeypatch, tmp_path):
    new_run()
    monkeypatch.setattr(installation, "code_digest", (tmp_path / "gone.py").read_bytes)
    kernels.keep_in(cache.Folder(tmp_path), built_in_parts)
    assert upper() == pytest.approx(WILSON) and not kernels.are_kept()


def test_a_fault_of_the_users_own_is_still_reported(new_run):
    new_run()
    with pytest.raises(ZeroDivisionError):
        launched(lambda x: 1 / 0, 1.0)


def test_the_folder_stays_within_its_limit_and_keeps_what_is_in_use(tmp_path):
    (tmp_path / "traces").mkdir()
    (tmp_path / "traces" / "of an earlier version").write_bytes(bytes(60_000))
    folder = cache.Folder(tmp_path, 100_000)
    folder.write("in use", b"code")
    for number in range(200):
        # A file system's clock may tick more slowly than this loop.
        for path in tmp_path.rglob("*"):
            os.utime(path, (0, path.stat().st_mtime - 1))
        assert folder.read("in use") == b"code"
        folder.write(str(number), bytes(number * 10))
        assert sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) <= 100_000
    assert folder.read("199") == bytes(1990) and folder.read("0") is None and not list(tmp_path.glob("traces/*"))


@pytest.mark.parametrize(
    ("settings", "mode", "is_used"),
    [
        ({}, None, True),
        ({}, 0o777, False),
        ({"JAX_ENABLE_COMPILATION_CACHE": "False"}, None, False),
        ({"JAX_COMPILATION_CACHE_DIR": "theirs"}, None, False),
        ({"XDG_CACHE_HOME": os.devnull}, None, False),
    ],
)
def test_the_folder_is_used_only_if_it_is_private_and_wanted(settings, mode, is_used, monkeypatch, tmp_path):
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path)} | settings)
    if mode:
        (tmp_path / "study-planner").mkdir()
        (tmp_path / "study-planner").chmod(mode)
    assert (cache.users_folder() is not None) == is_used


@pytest.mark.parametrize(("setting", "kept"), [("1000", 1), ("", 3), ("-1", 3)])
def test_the_users_limit_on_the_size_is_kept(setting, kept, monkeypatch, tmp_path):
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path), "JAX_COMPILATION_CACHE_MAX_SIZE": setting})
    folder = cache.users_folder()
    for key in "abc":
        folder.write(key, bytes(600))
    assert len(list(folder.path.iterdir())) == kept


def test_every_built_in_term_and_model_has_a_name_of_its_own():
    terms = {term for metric in metrics.METRICS.values() for term in (*metric.terms, *metric.noise_terms)}
    terms |= {term for name in STATISTICS for logged in (False, True) for term in moments_of_event(name, logged)}
    bounded = [within_bound(name, strict) for name in EVENTS if name not in LIMITS for strict in (False, True)]
    terms |= {term for metric in bounded for term in metric.terms if term.name != "no estimate"}
    rules = {model.stopping for model in all_models().values() if model.stopping}
    parts = [*terms, *all_models().values(), *rules]
    assert len(set(map(Names(built_in_parts).of, parts))) == len(parts)


@dataclass(frozen=True)
class Users:
    value: int = 1


@wraps(metrics.width)
def posing_as_ours(outputs):
    return 0


@pytest.mark.parametrize(
    "value",
    [
        Plain("width", lambda outputs: outputs["lower"]),
        partial(metrics.output, Users()),
        posing_as_ours,
        metrics.METRICS["mse"].value,
        np.ones(2),
    ],
    ids=["a user's function", "a user's class", "a wrapper", "a closure", "an array"],
)
def test_what_the_source_does_not_decide_has_no_name(value):
    with pytest.raises(NoNameError):
        Names(built_in_parts).of(value)


@pytest.mark.slow
@pytest.mark.parametrize(
    "question",
    [
        "plan capped-inverse p=2% cap=1900 --require relative_width<=0.72",
        # NUTS calls LAPACK, and the fits are shared between the methods.
        "analyze logistic cases=22,19 controls=92,29 exposure=0,1 --methods log,bayes",
    ],
    ids=["a capped plan", "a regression"],
)
def test_the_command_gives_one_answer_with_and_without_its_cache(question, tmp_path):
    command = [sys.executable, "-m", "planner", *question.split(), "--json"]
    outputs = []
    for used in ("false", "true", "true"):
        settings = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "JAX_ENABLE_COMPILATION_CACHE": used}
        done = subprocess.run(command, env=settings, check=True, capture_output=True, text=True)
        outputs.append((json.loads(done.stdout), done.stderr))
        assert any(tmp_path.glob("study-planner/*")) == (used == "true")
    assert outputs[0] == outputs[1] == outputs[2]


def test_kernels_are_compiled_side_by_side_and_run_in_their_order(new_run, monkeypatch):
    new_run()
    compile_one = executables.Executables._compile
    # No kernel's compiling ends until that of all three has begun.
    together = threading.Barrier(3, timeout=60)
    monkeypatch.setattr(executables.Executables, "_compile", lambda *given: (together.wait(), compile_one(*given))[1])
    given = np.arange(3.0)
    with runtime.computing():
        first = kernels.launch(lambda x: x + 1, (), given)
        given[:] = 0
        doubled = kernels.launch(lambda x: 2 * x, (), first)
        overwritten = kernels.launch(lambda x, y: x - y**2, (), first, doubled, in_place=True)
        assert kernels.fetch(overwritten).tolist() == [-3, -14, -33]
    assert not together.broken


def test_a_waiting_launch_whose_compiling_fails_is_run_without_the_cache(new_run, monkeypatch):
    new_run()
    traced = threading.Event()
    monkeypatch.setattr(executables.Executables, "_compile", lambda *_: (traced.wait(60), 1 / 0))
    with runtime.computing():
        promised = kernels.launch(lambda x: 2 * x, (), kernels.launch(lambda x: x + 1, (), np.arange(3.0)))
        traced.set()
        assert isinstance(promised, deferred.Promise) and kernels.fetch(promised).tolist() == [2, 4, 6]
