"""Tasks in processes of their own, so that one visitor's work can be ended, and holds up nobody else's page."""

import multiprocessing
import threading
import time
from dataclasses import dataclass, field

from planner.app import worker
from planner.app.tasks import Task, Update

MOST_WORKERS = 4
_TICK_SECONDS = 0.05
# A task that is told to stop gets this long to do so. Its process is then ended, and its compiled kernels are lost.
_SECONDS_TO_STOP = 2.0
# A browser asks only once a minute for a tab in the background. After this long, the page has been closed.
_SECONDS_UNWATCHED = 150.0


@dataclass
class Job:
    """One task as its page sees it. The thread that attends it writes, and the server reads.

    Attributes:
        version: how many updates there have been.
    """

    doing: str = "waiting for a free worker"
    share: float = 0.0
    update: Update = field(default_factory=Update)
    version: int = 0
    warnings: list[str] = field(default_factory=list)
    error: str = ""
    is_cancelled: bool = False
    last_watched: float = field(default_factory=time.monotonic)
    ended: threading.Event = field(default_factory=threading.Event)

    @property
    def is_wanted(self) -> bool:
        """Whether someone still waits for it."""
        if time.monotonic() - self.last_watched > _SECONDS_UNWATCHED:
            self.is_cancelled = True
        return not self.is_cancelled


class _Worker:
    """A process, and the ways to speak to it."""

    def __init__(self, device: str) -> None:
        # JAX does not survive a fork.
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.stop = context.RawValue("b", 0)
        self.process = context.Process(target=worker.work, args=(theirs, self.stop, device), daemon=True)
        self.process.start()
        theirs.close()

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()

    def attend(self, task: Task, job: Job) -> bool:
        """Have a task done, pass on what comes of it, and say whether the process can take another."""
        self.stop.value = 0
        deadline = float("inf")
        self.connection.send(task)
        while time.monotonic() < deadline:
            if not (job.is_wanted or self.stop.value):
                self.stop.value = 1
                deadline = time.monotonic() + _SECONDS_TO_STOP
            if not self.connection.poll(_TICK_SECONDS):
                continue
            kind, content = self.connection.recv()
            if kind == worker.PROGRESS:
                job.doing = content[0] or job.doing
                job.share = max(job.share, content[1] or 0)
            elif kind == worker.UPDATE:
                job.update = content
                job.version = job.version + 1
            elif kind == worker.WARNING:
                job.warnings = list(dict.fromkeys([*job.warnings, content]))
            else:
                job.error = content or ""
                return True
        return False


class Workers:
    """A few processes, of which one is kept ready while there is room for it."""

    def __init__(self, device: str) -> None:
        self._device = device
        self._changed = threading.Condition()
        self._idle = [_Worker(device)]
        self._busy = 0

    def _keep_one_ready(self) -> None:
        if not self._idle and self._busy < MOST_WORKERS:
            self._idle.append(_Worker(self._device))

    def _replace_the_dead(self) -> None:
        """An idle process can be ended from outside, as when the system runs short of memory."""
        for dead in [each for each in self._idle if not each.process.is_alive()]:
            self._idle.remove(dead)
            dead.end()
        self._keep_one_ready()

    def _take(self, job: Job) -> _Worker | None:
        with self._changed:
            while job.is_wanted:
                self._replace_the_dead()
                if self._idle:
                    # The one that worked last is the likeliest to have the kernels that are needed.
                    taken = self._idle.pop()
                    self._busy += 1
                    self._keep_one_ready()
                    return taken
                self._changed.wait(_TICK_SECONDS)
        return None

    def _run(self, task: Task, job: Job, after: Job | None) -> None:
        if after:
            after.ended.wait()
        taken = self._take(job)
        is_usable = False
        if taken is None:
            job.ended.set()
            return
        try:
            job.doing = "starting"
            is_usable = taken.attend(task, job)
        except (EOFError, OSError):
            job.error = "The calculation ended early, most likely for lack of memory. Try a smaller question."
        finally:
            if not is_usable:
                taken.end()
            with self._changed:
                self._busy -= 1
                self._idle += [taken] if is_usable else []
                self._keep_one_ready()
                self._changed.notify_all()
            job.ended.set()

    def start(self, task: Task, in_place_of: Job | None = None) -> Job:
        """Begin a task. One that it replaces is cancelled first, so that its warm process can be used again."""
        job = Job(doing="starting" if in_place_of or self._idle else Job.doing)
        if in_place_of and not in_place_of.ended.is_set():
            in_place_of.is_cancelled = True
        threading.Thread(target=self._run, args=(task, job, in_place_of), daemon=True).start()
        return job
