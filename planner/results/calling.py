"""What surrounds every computation that a user starts, from the command, the page or Python alike."""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

from planner.base import progress_display
from planner.inputs.registry import computing_with_the_cache


@cache
def _first_to_compute() -> int:
    """The number of this process, or of the one that it was forked from if that had computed by then."""
    return os.getpid()


@contextmanager
def public_call(device: str) -> Iterator[dict[str, Any]]:
    """`runtime.computing`, with the user's cache of kernels, and with progress shown if the work is long."""
    if _first_to_compute() != os.getpid():
        raise RuntimeError(
            "This process was forked from one that had used the planner, and JAX would hang in it. Start workers "
            "afresh: use multiprocessing.get_context('spawn').Pool() in place of multiprocessing.Pool()."
        )
    with progress_display.unless_listened_to(), computing_with_the_cache(device) as machine:
        yield machine


def as_recorded(record: Mapping[str, Any]) -> AbstractContextManager[Any]:
    """`public_call`, with the choice of device that made a result."""
    return public_call(record["inputs"].get("device", "auto"))
