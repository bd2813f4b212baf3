"""The command's cache of compiled kernels, which shortens every run after the first."""

import os
import stat
import sys
from pathlib import Path

MOST_BYTES = 300_000_000


def _folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "study-planner"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "study-planner"


def enable() -> None:
    """Set JAX's cache up before JAX is imported, unless the user has settings of their own for it.

    Whoever can write to the cache can run code as the user, so it is used only if it is theirs alone.
    """
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or "jax" in sys.modules:
        return
    try:
        folder = _folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.lstat()
    except (OSError, RuntimeError):
        return
    private = sys.platform == "win32" or (found.st_uid == os.getuid() and stat.S_IMODE(found.st_mode) == 0o700)
    if private and stat.S_ISDIR(found.st_mode) and os.access(folder, os.W_OK):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(MOST_BYTES))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
