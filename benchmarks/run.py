"""Run every benchmark, each in a process of its own, and print the tables of docs/performance.md.

That of a card's traffic needs XLA's compiler for GPUs, and is left to `make bench-card`.
"""

import subprocess
import sys
from pathlib import Path

for name in sys.argv[1:] or (
    "grids",
    "plans",
    "posterior",
    "ranges",
    "twins",
    "programs",
    "regression",
    "scale",
    "startup",
    "add_ons",
    "decisions",
):
    subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)
