"""A guard for long-running processes.

Each compiled kernel takes dozens of memory mappings. Linux allows some 65,000, and XLA crashes when they run out.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_SECONDS_BETWEEN_LOOKS = 2.0
_WORTH_FREEING = 0.1
_FULL = 0.6


def share_used() -> float:
    """The share of its mappings that this process has, or 0 on a system that does not say."""
    with suppress(OSError, ValueError):
        return Path("/proc/self/maps").read_bytes().count(b"\n") / int(Path("/proc/sys/vm/max_map_count").read_text())
    return 0.0


class Guard:
    """Frees the kernels when the mappings run low, unless others hold so many that it would hardly help."""

    def __init__(self) -> None:
        self.ways_to_free: list[Callable[[], None]] = []
        self._looked = time.monotonic()
        self._left = 0.0

    def look(self) -> None:
        """Check, unless that was just done."""
        if time.monotonic() - self._looked < _SECONDS_BETWEEN_LOOKS:
            return
        self._looked = time.monotonic()
        if share_used() > max(_FULL, self._left + _WORTH_FREEING):
            for free in self.ways_to_free:
                free()
            self._left = share_used()
