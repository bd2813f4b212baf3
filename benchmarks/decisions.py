"""The best rule of two stages, warm, beside clinfun's `ph2simon`. R is looked for as in `startup.py`."""

import statistics
import subprocess
import time

from startup import rscripts
from timing import print_header, print_row

import planner

ROUNDS = 5
# The null, the alternative, the two errors, and the cap.
CASES = [(0.2, 0.4, 0.1, 0.1, 100), (0.05, 0.25, 0.05, 0.2, 100), (0.3, 0.45, 0.05, 0.1, 150)]
IN_R = """suppressMessages(library(clinfun))
times <- replicate({rounds}, system.time(found <<- ph2simon({0}, {1}, {2}, {3}, nmax = {4}))[["elapsed"]])
cat(median(times), min(found$out[, "EN(p0)"]))"""


def ours(null, alternative, alpha, beta, cap):
    power = {"min": 1 - beta, "above": null, "over": {"p": alternative}}
    times = []
    for _ in range(ROUNDS + 1):
        began = time.perf_counter()
        design = {"stages": 2, "cap": cap}
        plan = planner.plan(
            "binomial+looks", {"p": null}, design=design, alpha=alpha, sides=1, require={"power": power}
        )
        times.append(time.perf_counter() - began)
    return statistics.median(times[1:]), plan.cost


def in_r(case):
    script = IN_R.format(*case, rounds=ROUNDS)
    runs = (subprocess.run([each, "-e", script], capture_output=True, text=True) for each in rscripts())
    run = next((run for run in runs if run.returncode == 0), None)
    return run and tuple(map(float, run.stdout.split()))


if __name__ == "__main__":
    print_header("two stages", "time, s", "mean size", "`ph2simon`: time, s", "mean size")
    for case in CASES:
        figures = [*ours(*case), *(in_r(case) or ())]
        shown = [f"{each:.2f}" for each in figures]
        print_row(f"{case[0]:.0%} against {case[1]:.0%}, cap {case[4]}", *shown, *["-"] * (4 - len(shown)))
