"""The inside of a worker's process. It takes one task at a time, and sends back what becomes of it."""

import gc
import multiprocessing
import os
import signal
import threading
import traceback
import warnings
from multiprocessing.connection import Connection
from typing import Any

from planner.app.tasks import Task
from planner.base import files, progress
from planner.base.errors import InputError
from planner.inputs.registry import keep_kernels

# A message is one of these, and then its content. Each task ends in one of the last two.
PROGRESS = "progress"
UPDATE = "update"
WARNING = "warning"
ERROR = "error"
END = "end"
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
# The server must get the processor whenever it wants it, however busy the workers are.
_NICENESS = 10


class _Stopped(BaseException):
    """The task was cancelled. This is no `Exception`, so that nothing on the way takes it for a failure."""


def _end_with_the_server() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(0)


def _get_ready() -> None:
    """Do what is slow but the same for every task, while no visitor waits for it."""
    # Ctrl-C reaches every process of a terminal, and is the server's to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    keep_kernels()
    for name in ("verbs.plan", "verbs.analyze", "present.report.document"):
        __import__(f"planner.{name}")


def work(connection: Connection, stop: Any, device: str) -> None:
    """Take tasks until the server ends. A task is left at its next report of progress once `stop.value` is set."""
    _get_ready()
    sending = threading.Lock()

    def send(kind: str, content: Any = None) -> None:
        with sending:
            connection.send((kind, content))

    def listen(doing: str, share: float | None) -> None:
        if stop.value:
            raise _Stopped
        send(PROGRESS, (doing, share))

    def warn(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is UserWarning:
            send(WARNING, str(message))

    warnings.showwarning = warn
    warnings.simplefilter("always", UserWarning)
    while True:
        try:
            task: Task = connection.recv()
        except EOFError:
            return
        try:
            with files.refusing_names(), progress.listening(listen):
                for update in task(device):
                    send(UPDATE, update)
            send(END)
        except _Stopped:
            send(END)
        except InputError as error:
            send(ERROR, str(error))
        except Exception:
            traceback.print_exc()
            send(ERROR, "The planner failed, through no fault of yours. The terminal that started the page says where.")
