"""Reports of progress, as a task's name and the share of all the work that is done."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

A = TypeVar("A")
B = TypeVar("B")
Listener = Callable[[str, float | None], None]
_listener: ContextVar[Listener | None] = ContextVar("listener")


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send reports of progress to a listener, or nowhere, until the block ends."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def is_directed() -> bool:
    """Whether this is within `listening`."""
    return _listener in copy_context()


@contextmanager
def stage(task: str, start: float, end: float) -> Iterator[None]:
    """Count the block's work as the part of the enclosing work from one share to another."""
    outer = _listener.get(None)
    farthest = 0.0

    def inner(detail: str, share: float | None) -> None:
        # A search that turns to another method starts its count again, but the work done is not lost.
        nonlocal farthest
        farthest = min(max(farthest, share or 0), 1)
        if outer:
            outer(detail or task, start + (end - start) * farthest)

    inner(task, 0)
    with listening(inner):
        yield


def steps(items: Sequence[A]) -> Iterator[A]:
    """The items, with progress reported before each."""
    for place, item in enumerate(items):
        report("", place / len(items))
        yield item


def each_in_turn(function: Callable[[A], B], items: Sequence[A]) -> list[B]:
    """A function of each item, with an equal share of the progress for each."""
    results = []
    for place, item in enumerate(items):
        with stage("", place / len(items), (place + 1) / len(items)):
            results.append(function(item))
    return results


def report(task: str = "", share: float | None = None) -> None:
    """Say what is being done and, if it is known, what share of it is finished."""
    listener = _listener.get(None)
    if listener:
        listener(task, share)
