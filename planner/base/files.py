"""Writing files so that they are either all whole or all as they were before, and refusing to read any."""

import errno
import os
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from planner.base import interrupts
from planner.base.errors import InputError, quote

Writer = Callable[[Path], object]
_MEBIBYTE = 2**20
_are_refused: ContextVar[bool] = ContextVar("files_are_refused", default=False)


@contextmanager
def refusing_names() -> Iterator[None]:
    """Open no file that an input names, until the block ends. A visitor to the web page must not reach the server's."""
    token = _are_refused.set(True)
    try:
        yield
    finally:
        _are_refused.reset(token)


def require_allowed(name: object) -> None:
    """Refuse a file's name, if names are refused, before anything is asked of the file system."""
    if _are_refused.get():
        raise InputError(
            f"The scenario names a file, {quote(str(name))}, and the page opens no file on the server. Write the "
            "counts into the scenario, or choose a question and upload the file there."
        )


def as_path(field: str, given: object) -> Path:
    """A path to write to, as a caller gave it."""
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        raise InputError(f"{field}: got {quote(given)}; expected a path.")
    return Path(given).expanduser()


@contextmanager
def explained(field: str, path: Path) -> Iterator[None]:
    """Turn a failure to write into a message."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or str(error)
        if isinstance(error, FileExistsError):
            reason = "it is a file, not a folder"
        raise InputError(f"{field}: {path} cannot be written: {reason}. Files written earlier are whole.") from None


def _beside(path: Path, kind: str) -> Path:
    """A hidden name for a file that is on its way in or out."""
    return path.with_name(f".{os.getpid()}.{kind}.{path.name}")


def make_folder(field: str, folder: Path) -> None:
    """Make a folder, and make sure that it can be written to."""
    with explained(field, folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def try_room(path: Path, size: int) -> None:
    """Raise an OSError unless a file of `size` bytes, and a little more for its headers, can be written at `path`.

    HDF5 meets a full disk with pages of tracebacks as its objects are freed, so its files are tried for room first.
    """
    with path.open("wb") as file:
        for _ in range(size // _MEBIBYTE + 2):
            file.write(bytes(_MEBIBYTE))
    path.unlink()


def _swap(field: str, scratches: Mapping[Path, Path], stale: Collection[Path]) -> None:
    """Put some files in place and remove others. If any step fails, every file is put back as it was."""
    old = {path: _beside(path, "old") for path in (*scratches, *stale) if os.path.lexists(path)}
    set_aside = []
    placed = []
    try:
        for path, aside in old.items():
            with explained(field, path):
                if path.is_dir():
                    raise IsADirectoryError(errno.EISDIR, "it is a folder")
                path.replace(aside)
            set_aside.append(path)
        for path, scratch in scratches.items():
            with explained(field, path):
                scratch.replace(path)
            placed.append(path)
    except BaseException:
        for path in placed:
            path.unlink()
        for path in set_aside:
            old[path].replace(path)
        raise
    for aside in old.values():
        with suppress(OSError):
            aside.unlink()


def write_together(field: str, writers: Mapping[Path, Writer], stale: Collection[Path] = ()) -> None:
    """Write some files and remove the `stale` ones: all of that, or else none of it."""
    scratches = {path: _beside(path, "part") for path in writers}
    with interrupts.unwinding():
        try:
            for path, write in writers.items():
                with explained(field, path):
                    write(scratches[path])
                    with scratches[path].open("rb+") as file:
                        os.fsync(file.fileno())
            if len(scratches) == 1 and not stale:
                # One step is atomic by itself, so a reader never finds the file gone.
                ((path, scratch),) = scratches.items()
                with explained(field, path):
                    scratch.replace(path)
            else:
                _swap(field, scratches, stale)
        finally:
            for scratch in scratches.values():
                scratch.unlink(missing_ok=True)
