"""Time and memory as a grid grows, and with millions of outcomes in a cell. Each row runs in a process of its own."""

import subprocess
import sys

import numpy as np
from timing import peak_gigabytes, print_header, print_row, timed

import planner


def successive(points):
    truth = {"p_first": np.linspace(0.1, 0.6, 100), "rr": np.linspace(0.2, 1.5, points)}
    return planner.evaluate("successive-inverse", {"n1": range(10, 201, 10)}, truth, methods=["umvue", "log"])


WORK = {
    "`successive-inverse`, 100,000 cells": lambda: successive(50),
    "`successive-inverse`, 1,000,000 cells": lambda: successive(500),
    "`inverse-binomial`, 20 cases at p = 1e-5": lambda: planner.evaluate(
        "inverse-binomial", {"cases": 20}, {"p": 1e-5}, methods=["umvue", "exact"]
    ),
}

if __name__ == "__main__" and len(sys.argv) > 1:
    print_row(sys.argv[1], *(timed(WORK[sys.argv[1]])[1] for _ in range(2)), peak_gigabytes())
elif __name__ == "__main__":
    print_header("work", "first call, s", "warm, s", "peak memory, GB")
    sys.stdout.flush()
    for name in WORK:
        subprocess.run([sys.executable, __file__, name], check=True)
