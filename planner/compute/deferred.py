"""Launches that wait for the compiler, while the host goes on to trace the kernels that come after them.

    host      trace A │ trace B │ trace C │ ·· fetch ·· │ run A, B, C
    others            │ compile A ········│
                                │ compile B ············│

Tracing needs only the shapes of a kernel's arguments, and those are known as soon as the kernel before it is traced.
So the results of a waiting launch are promises, which later launches take as arguments. All run in the order in which
they were made, by the same executables as otherwise, and so give the same numbers.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

# A long job soon has all of its kernels begun, and the launches that wait hold their arguments in memory.
_MOST_WAITING = 64


class Promise:
    """An array that a waiting launch is to give."""

    def __init__(self, outline: Any, queue: "Queue") -> None:
        self.shape = outline.shape
        self.dtype = outline.dtype
        self.weak_type = outline.weak_type
        self.value: Any = None
        self.queue = queue

    def __len__(self) -> int:
        return int(self.shape[0])

    def kept(self) -> Any:
        """The array, once the launches up to its own have been run."""
        if self.value is None:
            self.queue.run()
        if self.value is None:
            raise RuntimeError("The kernel that was to give this array has failed.")
        return self.value


def kept(leaves: Sequence[Any]) -> list[Any]:
    """Some arguments, with an array for each promise."""
    return [leaf.kept() if type(leaf) is Promise else leaf for leaf in leaves]


def outlines(leaves: Sequence[Any]) -> list[Any]:
    """Some arguments as they can be traced, without waiting for any."""
    return [
        jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, weak_type=leaf.weak_type) if type(leaf) is Promise else leaf
        for leaf in leaves
    ]


class Queue:
    """The waiting launches of one thread."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[Callable[[list[Any]], Any], list[Any], list[Promise]]] = deque()
        # Another thread may have been handed one of the promises.
        self._lock = threading.RLock()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    @property
    def is_full(self) -> bool:
        """Whether no more launches should wait."""
        return len(self._waiting) >= _MOST_WAITING

    def add(self, start: Callable[[list[Any]], Any], leaves: Sequence[Any], results: Sequence[Any]) -> list[Promise]:
        """Promise the results of `start(leaves)`, given their outlines."""
        promises = [Promise(outline, self) for outline in results]
        # The caller is free to write over its arrays once the launch is made.
        own = [leaf.copy() if isinstance(leaf, np.ndarray) else leaf for leaf in leaves]
        # Another thread's promises are kept first, so that no queue ever waits for another while it holds its lock.
        kept([leaf for leaf in own if type(leaf) is Promise and leaf.queue is not self])
        with self._lock:
            self._waiting.append((start, own, promises))
        return promises

    def run(self) -> None:
        """Start every waiting launch. If one fails, or is interrupted, those after it are dropped."""
        with self._lock:
            try:
                while self._waiting:
                    start, leaves, promises = self._waiting.popleft()
                    for promise, value in zip(promises, jax.tree.leaves(start(kept(leaves))), strict=True):
                        promise.value = value
            finally:
                self._waiting.clear()


class _OfThisThread(threading.local):
    def __init__(self) -> None:
        self.queue = Queue()


this_thread = _OfThisThread()
