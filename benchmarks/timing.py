"""What the benchmarks share."""

import resource
import statistics
import sys
import time


def timed(function):
    """A function's result, and the seconds that it took."""
    start = time.perf_counter()
    result = function()
    return result, time.perf_counter() - start


def first_and_warm(function, repeats=5):
    """A function's result, the seconds of its first call, and the median seconds of later calls."""
    result, first = timed(function)
    return result, first, statistics.median(timed(function)[1] for _ in range(repeats))


def peak_gigabytes():
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def print_row(*cells):
    """One row of a Markdown table."""
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def print_header(*names):
    """The head of a Markdown table."""
    print()
    print_row(*names)
    print("|" + "---|" * len(names))
