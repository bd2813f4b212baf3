"""Checkpoints, clusters and devices change where the work is done, and never its result."""

import errno
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from meter import bytes_of, metered
from questions import EVERYDAY
from workloads import GRIDS

import planner
from planner.compute import mappings
from planner.contract import Method
from planner.grids import cluster, sizing
from planner.grids.task import Task

MODEL = "successive-inverse"
GRID = {"design": {"n1": [10, 20, 30]}, "truth": {"p1": [0.3, 0.6], "rr": [0.5, 1, 2]}, "methods": ["umvue", "log"]}
SIMULATED = GRID | {"engine": "simulate", "replicates": 3000}
LONG = "evaluate binomial n=10:60:10 p=0.3 --methods wilson --engine simulate --replicates 3e7 --json"


def values(**keywords):
    return planner.evaluate(MODEL, **keywords).to_dataframe()["value"].to_numpy()


@pytest.fixture
def computed(monkeypatch):
    """Cuts a small grid into several pieces, and lists those that are computed in this process."""
    monkeypatch.setattr(sizing, "_PIECE_WORK", 7000)
    pieces, compute = [], Task.compute
    monkeypatch.setattr(Task, "compute", lambda task, piece: pieces.append(piece) or compute(task, piece))
    return pieces


@pytest.mark.parametrize("keywords", [GRID, SIMULATED], ids=["exact", "simulate"])
def test_only_missing_and_damaged_pieces_are_computed_again(keywords, computed, tmp_path):
    expected = values(**keywords)
    np.testing.assert_array_equal(values(**keywords, checkpoint=tmp_path), expected)
    kept = sorted(tmp_path.glob("piece-*.npz"), key=lambda path: int(path.stem.split("-")[1]))
    assert len(kept) > 3
    content = bytearray(kept[1].read_bytes())
    content[-400] ^= 1
    kept[1].write_bytes(content)
    kept[2].write_bytes(kept[2].read_bytes()[:100])
    kept[3].unlink()
    (tmp_path / "checkpoint.json").write_text("{")
    computed.clear()
    np.testing.assert_array_equal(values(**keywords, checkpoint=tmp_path), expected)
    assert [f"piece-{start}-{stop}" for start, stop in computed[1:]] == [path.stem for path in kept[1:4]]


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"level": 0.9}, {"replicates": 3001}, {"design": {"n1": [10, 20, 31]}}, {"engine": "exact"}]
)
def test_a_checkpoint_from_other_inputs_is_refused_and_left_alone(change, tmp_path):
    values(**SIMULATED, checkpoint=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(planner.InputError, match="other inputs"):
        values(**SIMULATED | change, checkpoint=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_changed_method_of_the_same_name_is_refused(tmp_path):
    values(**GRID | {"methods": [Method("own", estimate=lambda v: v.n11 / 7)]}, checkpoint=tmp_path)
    with pytest.raises(planner.InputError, match="no longer give the same"):
        values(**GRID | {"methods": [Method("own", estimate=lambda v: v.n11 / 8)]}, checkpoint=tmp_path)


def test_a_checkpoint_of_format_1_resumes(computed, tmp_path):
    for path in (Path(__file__).parents[1] / "stored" / "checkpoint-1").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    np.testing.assert_allclose(values(**SIMULATED, checkpoint=tmp_path), values(**SIMULATED), rtol=1e-10, atol=1e-13)
    assert computed[0] == (0, 1) and (tmp_path / "piece-0-18.npz").exists() and len(list(tmp_path.iterdir())) == 2


def test_a_full_disk_is_a_clear_error_and_loses_no_finished_piece(computed, monkeypatch, tmp_path):
    def fill(_):
        if len(computed) > 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fill)
    with pytest.raises(planner.InputError, match="No space left"):
        values(**SIMULATED, checkpoint=tmp_path)
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".json", ".npz", ".npz"]


@pytest.mark.slow
def test_a_killed_command_resumes_to_the_same_result(tmp_path):
    command = [sys.executable, "-m", "planner", *LONG.split()]
    with subprocess.Popen([*command, "--checkpoint", tmp_path], stdout=subprocess.DEVNULL) as running:
        while running.poll() is None and not list(tmp_path.glob("piece-*")):
            time.sleep(0.02)
        running.kill()
    assert 0 < len(list(tmp_path.glob("piece-*"))) < 6
    resumed, plain = (
        subprocess.check_output([*command, *more]) for more in (["--checkpoint", tmp_path], ["--workers", "2"])
    )
    assert json.loads(resumed) == json.loads(plain)


@pytest.mark.slow
def test_a_cluster_gives_the_same_result_though_a_worker_dies(computed):
    distributed = pytest.importorskip("distributed")
    own = Method("own", estimate=lambda v: v.n11 / v.n1)
    keywords = SIMULATED | {"methods": [own, "log"], "design": {"n1": list(range(10, 50))}}
    expected = values(**keywords)
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as local, distributed.Client(local) as client:
        killed = []

        def kill_one(_, share):
            if share and share > 0.1 and not killed and threading.current_thread() is threading.main_thread():
                killed.append(min(client.run(os.getpid).values()))
                os.kill(killed[0], 9)

        computed.clear()
        with planner.base.progress.listening(kill_one):
            found = values(**keywords, scheduler=local.scheduler_address)
        assert killed and not computed
        np.testing.assert_array_equal(found, expected)
        np.testing.assert_array_equal(values(**GRID, scheduler=client), values(**GRID))


@pytest.mark.slow
def test_local_workers_take_the_cards_in_turn_and_reserve_no_memory(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_cards", lambda: ["3", "5"])
    with cluster.connect(None, 3) as client:
        found = client.run(lambda: [os.environ[x] for x in ("CUDA_VISIBLE_DEVICES", "XLA_PYTHON_CLIENT_PREALLOCATE")])
    assert sorted(found.values()) == [["3", "false"], ["3", "false"], ["5", "false"]]


@pytest.mark.parametrize("what", ["planner's source", "version of JAX"])
def test_a_worker_with_other_code_is_refused(what):
    order = ("token", cluster._installation() | {what: "other"}, "cpu", lambda: pytest.fail("computed"))
    with pytest.raises(planner.InputError, match=f"the {what} is .* on a worker, but other here"):
        cluster._compute(order, (0, 1))


ON_SEVERAL_DEVICES = """
import json, jax, numpy as np, planner
from planner.compute import deferred, kernels
from planner.inputs.registry import keep_kernels
keep_kernels()
launch, used = kernels.launch, set()
def watched(*arguments, **options):
    results = launch(*arguments, **options)
    used.update(deferred.kept(jax.tree.leaves(results))[0].devices())
    return results
kernels.launch = watched
truth = {"p1": np.linspace(0.2, 0.6, 9), "rr": np.linspace(0.2, 1.5, 9)}
results = [
    planner.evaluate("successive-inverse", {"n1": [40, 90]}, truth, methods=["umvue", "log"], engine=engine)
    for engine in ("exact", "simulate")
]
results.append(planner.evaluate("binomial", {"n": [300, 900]}, {"p": np.linspace(0, 1, 40_000)}, methods=["wilson"]))
results.append(planner.evaluate("successive-inverse", {"n1": 20}, {"p1": 0.5, "rr": 1}, methods=["bayes", "log"]))
tallied = {"methods": ["score"], "engine": "simulate", "replicates": 40_000}
results.append(planner.evaluate("poisson", {"exposure": 1}, {"rate": range(99)}, **tallied))
print(json.dumps([len(used), [x for result in results for x in result.to_dataframe()["value"]]]))
"""


@pytest.mark.slow
def test_several_devices_give_the_result_of_one():
    def on(devices):
        return json.loads(
            subprocess.check_output(
                [sys.executable, "-c", ON_SEVERAL_DEVICES], env=os.environ | {"JAX_NUM_CPU_DEVICES": devices}
            )
        )

    (one, expected), (three, found) = on("1"), on("3")
    assert (one, three) == (1, 3)
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", GRIDS)
def test_a_grid_seldom_waits_and_brings_back_little_more_than_its_result(name):
    with metered() as traffic:
        result = GRIDS[name]()
    assert 0 < traffic.waits <= 25
    assert traffic.bytes_back <= 4 * bytes_of(result)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in EVERYDAY if "areas" not in name])
def test_an_everyday_plan_seldom_waits(name):
    with metered() as traffic:
        planner.plan(**EVERYDAY[name][0])
    assert 0 < traffic.waits <= 20


FREEING = """
import planner
from planner.compute import mappings

def upper(method):
    return planner.analyze("binomial", {"n": 20, "cases": 7}, methods=[method]).to_dataframe()["upper"][0]

before, start = upper("wald"), mappings.share_used()
upper("blaker")
mappings._FULL = held = mappings.share_used() * 0.99
mappings._SECONDS_BETWEEN_LOOKS = mappings._WORTH_FREEING = 0
assert upper("wald") == before and mappings.share_used() < (start + held) / 2
"""


@pytest.mark.skipif(not mappings.share_used(), reason="only Linux limits memory mappings")
def test_kernels_are_freed_before_the_memory_mappings_run_out():
    subprocess.run([sys.executable, "-c", FREEING], check=True)
