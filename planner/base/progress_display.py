"""Progress and the time left, shown on standard error once the work has taken more than a moment."""

import math
import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Protocol

from planner.base import progress

_SECONDS_BEFORE_SHOWING = 1.0
_SECONDS_TO_SHOW_PACE = 2.0
_SHARE_TO_SHOW_PACE = 0.05
_MOST_SECONDS_SHOWN = 90
# A bar that reaches its end stops its clock, and the explanation of a plan is still to come.
_FULLEST_BAR = 0.999
# A notebook sends each line to its page.
_SECONDS_BETWEEN_LINES = 0.5


class Estimate:
    """The time that a task has left, from its pace so far."""

    def __init__(self) -> None:
        self._task = ""
        self._began = 0.0
        self._first_share = 0.0

    def text(self, task: str, share: float, now: float) -> str:
        """The estimate in words, or nothing until the task has run long enough to show its pace."""
        if task != self._task or share < self._first_share:
            self._task = task
            self._began = now
            self._first_share = share
        done = share - self._first_share
        elapsed = now - self._began
        if elapsed < _SECONDS_TO_SHOW_PACE or done < _SHARE_TO_SHOW_PACE:
            return ""
        left = elapsed * (1 - share) / done
        return f"about {math.ceil(left)} s left" if left < _MOST_SECONDS_SHOWN else f"about {round(left / 60)} min left"


class _Canvas(Protocol):
    def draw(self, doing: str, share: float, left: str) -> None: ...

    def wipe(self) -> None: ...


class _Bar:
    """A bar in a terminal."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

        console = Console(stderr=True, force_jupyter=False)
        columns = [TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()]
        columns += [TimeElapsedColumn(), TextColumn("{task.fields[left]}")]
        self._bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
        self._task = self._bar.add_task("", total=1, left="")

    def draw(self, doing: str, share: float, left: str) -> None:
        self._bar.update(self._task, description=doing, completed=min(share, _FULLEST_BAR), left=left)
        if not self._bar.live.is_started:
            self._bar.start()
            # Ctrl-C ends the command at once, and would leave the terminal without its cursor.
            self._bar.console.show_cursor(True)

    def wipe(self) -> None:
        self._bar.stop()


class _Line:
    """A line of text that writes over itself, which a notebook shows without any widget."""

    def __init__(self) -> None:
        self._width = 0
        self._drawn = -math.inf

    def draw(self, doing: str, share: float, left: str) -> None:
        if time.monotonic() - self._drawn >= _SECONDS_BETWEEN_LINES:
            self._drawn = time.monotonic()
            text = ", ".join(filter(None, [doing, f"{share:.0%}", left]))
            self._width = max(self._width, len(text))
            print("\r" + text.ljust(self._width), end="", file=sys.stderr, flush=True)

    def wipe(self) -> None:
        print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)


def _kind_of_canvas() -> type[_Canvas] | None:
    """What suits standard error. A log gets nothing, nor does a worker, whose terminal is its parent's."""
    if threading.current_thread() is not threading.main_thread() or multiprocessing.parent_process():
        return None
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return _Line
    return _Bar if sys.stderr and sys.stderr.isatty() else None


class Display:
    """A listener that shows what it hears."""

    def __init__(self) -> None:
        self._kind = _kind_of_canvas()
        self._canvas: _Canvas | None = None
        self._estimate = Estimate()
        self._latest = ("", 0.0, "")
        # The next report may be long in coming, so the first drawing does not wait for one.
        self._timer: threading.Timer | None = None
        # The engines report from several threads.
        self._lock = threading.Lock()

    def __call__(self, doing: str, share: float | None) -> None:
        with self._lock:
            left = self._estimate.text(doing, share or 0, time.monotonic())
            self._latest = (doing or "computing", share or 0, left)
            if self._canvas:
                self._canvas.draw(*self._latest)
            elif not self._timer:
                self._timer = threading.Timer(_SECONDS_BEFORE_SHOWING, self._appear)
                self._timer.daemon = True
                self._timer.start()

    def _appear(self) -> None:
        with self._lock:
            if self._kind and self._timer is threading.current_thread():
                self._canvas = self._kind()
                self._canvas.draw(*self._latest)

    def wipe(self) -> None:
        """Make way for other output. The display comes back if the work goes on."""
        with self._lock:
            if self._canvas:
                self._canvas.wipe()
            if self._timer:
                self._timer.cancel()
            self._canvas = None
            self._timer = None

    def close(self) -> None:
        """Wipe the display for good, although the threads of a job that has failed may still report."""
        self._kind = None
        self.wipe()


@contextmanager
def shown() -> Iterator[Display]:
    """Show the block's progress."""
    display = Display()
    try:
        with progress.listening(display if _kind_of_canvas() else None):
            yield display
    finally:
        display.close()


def unless_listened_to() -> AbstractContextManager[Any]:
    """`shown`, unless an enclosing block has said where progress goes."""
    return nullcontext() if progress.is_directed() else shown()
