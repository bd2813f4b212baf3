"""Where an evaluation's pieces are computed, and where they are kept."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from planner.base import checks, progress, size_limits
from planner.base.errors import InputError, quote
from planner.contract import Range
from planner.grids import cluster
from planner.grids.checkpoint import Checkpoint
from planner.grids.task import Done, Piece, Task


@dataclass(frozen=True)
class Placement:
    """A folder for a checkpoint; and a cluster, with the way to `rebuild(keys, simulation, demand)` a task there."""

    checkpoint: Path | None = None
    scheduler: Any = None
    workers: int | None = None
    rebuild: Callable[..., Task] | None = None

    def run(self, task: Task, pieces: Sequence[Piece], record: Mapping[str, Any]) -> Iterator[Done]:
        """Every piece's results: those that were kept, and then the others as they finish."""
        store = Checkpoint(self.checkpoint, task, pieces, record) if self.checkpoint else None
        if store:
            pieces = store.pieces
        left = []
        for piece in pieces:
            kept = store.load(piece) if store else None
            if kept is None:
                left.append(piece)
            else:
                yield kept
        for piece, done in self._compute(task, left, record["inputs"].get("device", "auto")):
            if store:
                store.save(piece, done)
            yield done

    def _compute(self, task: Task, pieces: Sequence[Piece], device: str) -> Iterator[tuple[Piece, Done]]:
        if pieces and self.rebuild and (self.workers or self.scheduler is not None):
            with cluster.connect(self.scheduler, self.workers) as client:
                build = partial(self.rebuild, task.keys, task.simulation, task.demand)
                for place, finished in enumerate(cluster.run_on(client, build, pieces, device), 1):
                    progress.report("evaluating", place / len(pieces))
                    yield finished
            return
        for place, piece in enumerate(pieces):
            with progress.stage("evaluating", place / len(pieces), (place + 1) / len(pieces)):
                done = task.compute(piece)
            yield piece, done


HERE = Placement()


def read_placement(checkpoint: object, scheduler: object, workers: object, rebuild: Callable[..., Task]) -> Placement:
    """The user's choices, checked."""
    if not (checkpoint is None or isinstance(checkpoint, str | os.PathLike)):
        raise InputError(f"checkpoint: got {quote(checkpoint)}; expected the path of a folder.")
    if scheduler is not None and workers is not None:
        raise InputError("workers: these start a local cluster, so give them or a scheduler, not both.")
    count = None
    if workers is not None:
        count = int(checks.number("workers", workers, Range(1, size_limits.WORKERS, whole=True)))
    return Placement(None if checkpoint is None else Path(checkpoint), scheduler, count, rebuild)
