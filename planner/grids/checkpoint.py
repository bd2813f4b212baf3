"""Finished pieces on disk, so that an interrupted evaluation can go on. docs/scale.md describes the format."""

import hashlib
import json
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from planner.base import files
from planner.base.errors import InputError
from planner.grids.task import Done, Piece, Task

FORMAT = 1
_MANIFEST = "checkpoint.json"
# All that reading a cut or garbled file can raise.
_DAMAGE = (OSError, ValueError, KeyError, EOFError, TypeError, NotImplementedError, RuntimeError, zipfile.BadZipFile)
# A result that is computed again may differ this much, as another device rounds differently.
_RELATIVE_TOLERANCE = 1e-6
_ABSOLUTE_TOLERANCE = 1e-9


class NotResumableError(InputError):
    """A checkpoint does not belong to a task."""


def fingerprint(task: Task) -> str:
    """A digest of all that decides a task's results. Checkpoints are matched by it, so it must not change."""
    grid = task.grid
    simulation = task.simulation
    priors = [[(name, prior.family) for name, prior in p.priors.items()] for p in task.wanted if p.priors]
    words: list[object] = [
        grid.model.name,
        task.keys,
        list(grid.axes),
        list(grid.truth.nodes),
        priors,
        [simulation.replicates, simulation.seed] if simulation else None,
    ]
    if task.claims:
        words.append([[claim.above, claim.below] for claim in task.claims.values()])
    shared = [p.label for p in task.wanted if p.bayes and p.bayes.shared]
    if shared:
        words.append({"shared": shared})
    numbers = [*grid.axes.values(), *grid.truth.nodes.values(), *(p.settings["alpha"] for p in task.wanted)]
    numbers += jax.tree.leaves([dict(p.priors) for p in task.wanted if p.priors])
    digest = hashlib.sha256(json.dumps(words).encode())
    for each in numbers:
        # A fixed width and byte order give the same digest on every machine.
        array = np.asarray(each, "<f8")
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()


class Checkpoint:
    """A folder that belongs to one task. `pieces` are those that the folder was begun with."""

    def __init__(self, folder: Path, task: Task, pieces: Sequence[Piece], record: Mapping[str, Any]) -> None:
        self._folder = folder
        self._task = task
        self._fingerprint = fingerprint(task)
        files.make_folder("checkpoint", folder)
        manifest = self._read_manifest()
        if manifest is None:
            # Without a manifest, any piece that can still be read says whose the folder is.
            for path in folder.glob("piece-*.npz"):
                self._read(path)
            manifest = {"format": FORMAT, "fingerprint": self._fingerprint, "pieces": pieces, "record": record}
            files.write_together("checkpoint", {folder / _MANIFEST: lambda path: path.write_text(json.dumps(manifest))})
        self.pieces: list[Piece] = [(start, stop) for start, stop in manifest["pieces"]]
        self._methods_checked = False

    def _refuse(self, why: str = "it was made from other inputs") -> InputError:
        advice = "Use another folder, or delete it."
        return NotResumableError(f"checkpoint: {self._folder} cannot be resumed, as {why}. {advice}")

    def _read_manifest(self) -> dict[str, Any] | None:
        """The manifest, or None if it is missing or damaged. One of another task or format is refused."""
        try:
            manifest = json.loads((self._folder / _MANIFEST).read_bytes())
            version = manifest["format"]
            owner, edges = (manifest["fingerprint"], manifest["pieces"]) if version == FORMAT else (None, [])
            times_covered = np.zeros(self._task.grid.size, int)
            for start, stop in edges:
                times_covered[start:stop] += 1
        except _DAMAGE:
            return None
        # An InputError is a ValueError, so inside the block above a refusal would pass for damage.
        if version != FORMAT:
            raise self._refuse(f"its format is {version!r}, and this version of the planner reads format {FORMAT}")
        if owner != self._fingerprint:
            raise self._refuse()
        return manifest if (times_covered == 1).all() else None

    def _path(self, piece: Piece) -> Path:
        start, stop = piece
        return self._folder / f"piece-{start}-{stop}.npz"

    def _read(self, path: Path) -> tuple[Piece, Done] | None:
        """The piece in a file, or None if it is missing or damaged. One of another task is refused."""
        try:
            # The archive's own checksums find damage.
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                owner = str(stored["fingerprint"])
                start, stop = stored["piece"].tolist()
                done = stored["cells"], stored["results"]
        except _DAMAGE:
            return None
        if owner != self._fingerprint:
            raise self._refuse()
        return (start, stop), done

    def _require_same_methods(self, done: Done) -> None:
        """Compute a piece's first cell again, as a fingerprint cannot see that a method's code has changed."""
        index, stored = done
        cell = int(index[0])
        _, again = self._task.compute((cell, cell + 1))
        values = again[:, 0, 0]
        stored_values = stored[:, 0, 0]
        if not np.allclose(values, stored_values, rtol=_RELATIVE_TOLERANCE, atol=_ABSOLUTE_TOLERANCE, equal_nan=True):
            raise self._refuse("its methods no longer give the same results")

    def load(self, piece: Piece) -> Done | None:
        """A finished piece, or None if it is missing or damaged."""
        stored = self._read(self._path(piece))
        if stored is None:
            return None
        stored_piece, (index, results) = stored
        if stored_piece != piece:
            return None
        if not self._methods_checked and len(index):
            self._require_same_methods((index, results))
            self._methods_checked = True
        return index, results

    def save(self, piece: Piece, done: Done) -> None:
        """Keep a finished piece."""
        index, results = done

        def write(path: Path) -> None:
            np.savez(path, fingerprint=self._fingerprint, piece=piece, cells=index, results=results)

        files.write_together("checkpoint", {self._path(piece): write})
