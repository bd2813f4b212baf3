"""The folder in which compiled kernels are kept between runs. It is private, bounded, and safe to delete or damage."""

import hashlib
import os
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

MOST_BYTES = 350_000_000
# The folder is measured again once a process has added this share of its limit, since measuring reads every entry.
_SHARE_BETWEEN_TRIMS = 0.02
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# The ways in which JAX lets a setting say no.
_NO = ("n", "no", "f", "false", "off", "0")


class Folder:
    """Entries under keys. One that cannot be read or written is merely absent.

    Args:
        path: a folder that only the user can write to, since an entry is code that will be run.
        most_bytes: its size, beyond which the entries that have gone unused the longest are removed.
    """

    def __init__(self, path: Path, most_bytes: int = MOST_BYTES) -> None:
        self.path = path
        self._most_bytes = most_bytes
        self._bytes_until_trim = 0.0

    def read(self, key: str) -> bytes | None:
        """An entry, if it is there and whole."""
        path = self.path / key
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        content = stored[_CHECKSUM_BYTES:]
        if stored[:_CHECKSUM_BYTES] != _checksum(key, content):
            return None
        with suppress(OSError):
            os.utime(path)
        return content

    def write(self, key: str, content: bytes) -> None:
        """Keep an entry. Other processes find either the whole of it or none."""
        with suppress(OSError):
            # Room is made first, so that a disk which the cache has filled does not stay full.
            self._make_room(len(content))
            descriptor, scratch = tempfile.mkstemp(dir=self.path)
            try:
                with open(descriptor, "wb") as file:
                    file.write(_checksum(key, content) + content)
                os.replace(scratch, self.path / key)
            finally:
                Path(scratch).unlink(missing_ok=True)

    def _make_room(self, size: int) -> None:
        self._bytes_until_trim -= size + _CHECKSUM_BYTES
        if self._bytes_until_trim >= 0:
            return
        self._bytes_until_trim = _SHARE_BETWEEN_TRIMS * self._most_bytes
        room = self._most_bytes - self._bytes_until_trim - size - _CHECKSUM_BYTES
        for _, length, path in sorted(self._files(), reverse=True):
            room -= length
            if room < 0:
                with suppress(OSError):
                    path.unlink()

    def _files(self) -> list[tuple[float, int, Path]]:
        """When each file was last used, its size and its path. Those of other versions count too."""
        found = []
        for folder, _, names in os.walk(self.path):
            for name in names:
                path = Path(folder, name)
                # Another process may be trimming too.
                with suppress(OSError):
                    status = path.lstat()
                    found.append((status.st_mtime, status.st_size, path))
        return found


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _usual_path() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "study-planner"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "study-planner"


def _most_bytes() -> int:
    """The limit that the user has set for JAX's own cache, or else the usual one."""
    given = os.environ.get("JAX_COMPILATION_CACHE_MAX_SIZE", "")
    return int(given) if given.isdecimal() else MOST_BYTES


def users_folder() -> Folder | None:
    """The user's cache, unless they have turned it off, have one of JAX's own, or others could write to it."""
    if os.environ.get("JAX_COMPILATION_CACHE_DIR") or os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in _NO:
        return None
    try:
        path = _usual_path()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = path.lstat()
    except (OSError, RuntimeError):
        return None
    is_private = sys.platform == "win32" or (found.st_uid == os.getuid() and stat.S_IMODE(found.st_mode) == 0o700)
    return (
        Folder(path, _most_bytes()) if is_private and stat.S_ISDIR(found.st_mode) and os.access(path, os.W_OK) else None
    )
