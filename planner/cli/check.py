"""`planner check`: known values computed again on each device, as a record that an installation is right."""

import math
import platform
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import jax
import numpy as np

import planner
from planner.base import files, progress, progress_display
from planner.cli.streams import say
from planner.compute import installation, runtime
from planner.compute.cache import users_folder
from planner.inputs.registry import keep_kernels
from planner.present.blocks import Block, Table, as_text
from planner.present.report.page import plain_page

FAILED = 1
_TITLE = "Check of an installation of study-planner"
_DIGEST_CHARACTERS = 12
_LEGEND = (
    "The difference is the largest between the planner's numbers and the known ones. The first run includes compiling, "
    "or loading from the cache, and the large checks are run again warm. The checks sample each way of computing, and "
    "do not try every model."
)


@dataclass(frozen=True)
class _Trial:
    """One of `planner.models.known_values` on one device.

    Attributes:
        furthest: the known number and the planner's, where they differ most. They are NaN if there is no result.
        seconds: the time of the first run, which also compiles or loads its kernels.
        warm_seconds: that of a second run, if it is timed.
        error: what stopped it, if anything did.
    """

    known: Any
    device: str
    furthest: tuple[float, float] = (math.nan, math.nan)
    seconds: float = math.nan
    warm_seconds: float = math.nan
    error: str = ""

    @property
    def difference(self) -> float:
        return abs(self.furthest[0] - self.furthest[1])

    @property
    def holds(self) -> bool:
        return bool(self.difference <= self.known.tolerance)


def _devices(asked: str) -> dict[str, Sequence[Any]]:
    """The devices to check, under the name by which a verb is sent to them."""
    found = runtime.find_devices(asked)
    if found[0].platform == "cpu":
        return {"cpu": found}
    try:
        return {"gpu": found} if asked == "gpu" else {"cpu": jax.local_devices(backend="cpu"), "gpu": found}
    except RuntimeError:
        # The user's settings give JAX no CPU.
        return {"gpu": found}


def _try(known: Any, device: str) -> _Trial:
    try:
        expected = np.asarray(known.expected(), float).ravel()
        runs = []
        times = []
        for _ in range(2 if known.is_timed else 1):
            began = time.perf_counter()
            runs.append(np.asarray(known.compute(device), float).reshape(expected.shape))
            times.append(time.perf_counter() - began)
        # A NaN counts as the largest difference.
        run, place = divmod(int(np.argmax(np.abs(np.array(runs) - expected))), len(expected))
        furthest = (float(expected[place]), float(runs[run][place]))
        return _Trial(known, device, furthest, times[0], times[1] if known.is_timed else math.nan)
    except Exception as error:
        # A broken installation can raise anything, and to report that is this command's job.
        return _Trial(known, device, error=f"{type(error).__name__}: {error}")


def _verdict(trials: Sequence[_Trial]) -> str:
    names = " and the ".join(dict.fromkeys(trial.device.upper() for trial in trials))
    failed = [trial for trial in trials if not trial.holds]
    if not failed:
        return f"All {len(trials)} checks hold on the {names}."
    where = " and the ".join(dict.fromkeys(trial.device.upper() for trial in failed))
    return f"{len(failed)} of {len(trials)} checks FAILED. Do not rely on this installation's results from the {where}."


def _results(trials: Sequence[_Trial], device: str) -> list[Block]:
    own = [trial for trial in trials if trial.device == device]
    headers = ["check", "against", "known", "computed", "difference", "allowed", "result", "first run, s", "warm, s"]
    rows = []
    for trial in own:
        known = trial.known
        result = "holds" if trial.holds else "FAILED"
        times = [round(seconds, 3) for seconds in (trial.seconds, trial.warm_seconds)]
        rows.append([known.title, known.source, *trial.furthest, trial.difference, known.tolerance, result, *times])
    errors = [f"{trial.known.title} stopped with an error. {trial.error}" for trial in own if trial.error]
    return [Table(f"On the {device.upper()}", headers, rows), *errors]


def _speed(trials: Sequence[_Trial]) -> list[Block]:
    """How the GPU's warm times compare with the CPU's, where both are right."""
    warm = {(t.known.title, t.device): t.warm_seconds for t in trials if t.known.is_timed and t.holds}
    both = [title for title, device in warm if device == "gpu" and (title, "cpu") in warm]
    rows = [[title, round(warm[title, "cpu"] / warm[title, "gpu"], 2)] for title in both]
    return [Table("The GPU against the CPU, once both have compiled", ["check", "times as fast"], rows)] if rows else []


def _cache_in_words() -> str:
    folder = users_folder()
    return str(folder.path) if folder else "not used: it is turned off, or its folder is not yours alone to write to"


def _installation(devices: dict[str, Sequence[Any]], when: datetime) -> Table:
    processor = installation.processor()
    rows = [
        ["checked on", when.isoformat(" ", "seconds")],
        ["computer", platform.node()],
        ["installed in", str(Path(planner.__file__).parent)],
        *([name, version] for name, version in sorted(installation.all_versions().items())),
        ["digest of the source", installation.code_digest()[:_DIGEST_CHARACTERS]],
        ["cache of compiled kernels", _cache_in_words()],
        ["system", platform.platform()],
        ["CPU", processor.get("model name") or processor["machine"]],
        *(["GPU", card.device_kind] for card in devices.get("gpu", ())),
    ]
    return Table("The installation", ["part", "value"], rows)


def _save(blocks: Sequence[Block], folder: Path, when: datetime) -> None:
    # A record is kept for good, so each has a name of its own.
    path = folder / f"check-{when:%Y-%m-%d-%H%M%S}.html"
    files.write_together("--out", {path: partial(Path.write_bytes, data=plain_page(_TITLE, blocks).encode())})
    say(f"Wrote {path}.", sys.stderr)


def check_installation(device: str, out: Path | None) -> int:
    """Run every check on each device that `device` allows, print and save the results, and return the exit status."""
    devices = _devices(device)
    if out:
        files.make_folder("--out", out)
    keep_kernels()
    when = datetime.now().astimezone()
    wanted = [(known, name) for name in devices for known in import_module("planner.models.known_values").KNOWN]
    trials = []
    with progress_display.shown():
        for place, (known, name) in enumerate(wanted):
            with progress.stage("checking", place / len(wanted), (place + 1) / len(wanted)):
                trials.append(_try(known, name))

    blocks: list[Block] = [_verdict(trials)]
    if device == "auto" and "gpu" not in devices:
        blocks.append("JAX finds no GPU here, so only the CPU was checked.")
    blocks += [block for name in devices for block in _results(trials, name)]
    blocks += [_LEGEND, *_speed(trials), _installation(devices, when)]
    try:
        say(as_text(blocks), sys.stdout)
    finally:
        if out:
            _save(blocks, out, when)
    return 0 if all(trial.holds for trial in trials) else FAILED
