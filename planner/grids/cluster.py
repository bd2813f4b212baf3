"""Pieces computed on a dask.distributed cluster."""

import logging
import os
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from planner.base.errors import InputError, install_advice, quote
from planner.compute import installation, kernels, runtime
from planner.grids.task import Done, Piece, Task
from planner.inputs.registry import keep_kernels

_CONNECT_SECONDS = 15
# How long a cluster may be without workers, and how often that is looked at.
_PATIENCE_SECONDS = 120
_POLL_SECONDS = 2
_DIGEST_CHARACTERS = 12

# What all pieces of a task share: a token that names it, the client's installation, the device, and its builder.
_Order = tuple[str, dict[str, str], str, Callable[[], Task]]

# A task holds functions that would be compiled anew for each copy, so a worker builds it once from its inputs.
_latest: dict[str, Task] = {}


def _held(*values: Any) -> tuple[Any, ...]:
    """The values as they are. Submitting this puts them on the cluster once, for all pieces to refer to."""
    return values


def _installation() -> dict[str, str]:
    """What must be the same on every worker, for its results to be this program's."""
    source = installation.code_digest()[:_DIGEST_CHARACTERS]
    return {"planner's source": source, "version of JAX": installation.versions()["jax"]}


def _compute(order: _Order, piece: Piece) -> tuple[Done, str]:
    """On a worker: a piece's results, and the platform that computed them."""
    token, clients, device, build = order
    for what, own in _installation().items():
        if clients[what] != own:
            raise InputError(f"scheduler: the {what} is {own} on a worker, but {clients[what]} here.")
    with runtime.computing(device):
        task = _latest.get(token)
        if task is None:
            _latest.clear()
            task = build()
            _latest[token] = task
        return task.compute(piece), runtime.device_used()


def _cards() -> list[str]:
    """The GPUs that this process may use, as CUDA_VISIBLE_DEVICES names them."""
    count = sum(device.platform != "cpu" for device in runtime.find_devices("auto"))
    named = os.environ.get("CUDA_VISIBLE_DEVICES")
    return named.split(",")[:count] if named else [str(place) for place in range(count)]


def _local_cluster() -> Any:
    """A cluster on this machine's loopback. Its workers take the GPUs in turn, and only the memory that they use."""
    import distributed

    cards = _cards()

    class Cluster(distributed.LocalCluster):  # type: ignore[misc]
        def new_worker_spec(self) -> dict[int, Any]:
            ((number, spec),) = super().new_worker_spec().items()
            settings = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
            if cards:
                settings["CUDA_VISIBLE_DEVICES"] = cards[number % len(cards)]
            return {number: {**spec, "options": {**spec["options"], "env": settings}}}

    quiet = {"dashboard_address": None, "silence_logs": logging.CRITICAL}
    # The workers that a cluster starts with all get one specification, so these are added afterwards.
    return Cluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", memory_limit=0, **quiet)


@contextmanager
def connect(scheduler: Any, workers: int | None) -> Iterator[Any]:
    """A client: the user's own, one for an address, or one for a new cluster on this machine's loopback."""
    try:
        import distributed
    except ImportError:
        advice = install_advice("dask")
        raise InputError(f"scheduler and workers need Dask. Install the dask extra: {advice}") from None
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    with ExitStack() as stack:
        if workers:
            scheduler = stack.enter_context(_local_cluster())
            scheduler.scale(workers)
            scheduler.wait_for_workers(workers, timeout=_PATIENCE_SECONDS)
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"scheduler: cannot connect to {quote(scheduler)}: {error}.") from None
        stack.enter_context(client)
        if workers and kernels.are_kept():
            client.run(keep_kernels)
        yield client


def _wait(client: Any, futures: set[Any]) -> set[Any]:
    """The next futures to finish. Dask gives a dead worker's pieces to the others, as long as there are any."""
    import distributed

    last_seen = time.monotonic()
    while time.monotonic() - last_seen < _PATIENCE_SECONDS:
        try:
            return set(distributed.wait(futures, timeout=_POLL_SECONDS, return_when="FIRST_COMPLETED").done)
        except TimeoutError:
            has_workers = bool(client.nthreads())
            if has_workers:
                last_seen = time.monotonic()
    raise InputError(f"scheduler: the cluster has had no worker for {_PATIENCE_SECONDS} seconds.")


def run_on(
    client: Any, build: Callable[[], Task], pieces: Sequence[Piece], device: str
) -> Iterator[tuple[Piece, Done]]:
    """Each piece with its results, as it finishes."""
    from concurrent.futures import CancelledError

    import distributed

    order = client.submit(_held, uuid.uuid4().hex, _installation(), device, build, pure=False)
    waiting = {client.submit(_compute, order, piece, pure=False): piece for piece in pieces}
    try:
        while waiting:
            with client.as_current():
                finished = _wait(client, set(waiting))
            for future in finished:
                done, platform = future.result()
                runtime.note_use_of(platform)
                yield waiting.pop(future), done
    except distributed.KilledWorker:
        raise InputError(
            "scheduler: one piece ended several workers in turn. They may have too little memory."
        ) from None
    except ModuleNotFoundError as error:
        raise InputError(f"scheduler: the cluster needs the same packages as this program: {error}.") from None
    except (CancelledError, OSError) as error:
        raise InputError(f"scheduler: the connection to the cluster was lost: {error}.") from None
    finally:
        for future in waiting:
            future.release()
