"""Plans: against NumPy scans, as whole commands, for every model, with and without optax, and beside R.

Name any of the parts on the command line to run only those. R is looked for as `Rscript`, and at each path in the
variable RSCRIPTS.
"""

import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import questions
import scans
from startup import IMPORTS, rscripts, seconds
from timing import first_and_warm, peak_gigabytes, print_header, print_row, timed

import planner
from planner.base.formats import design_text
from planner.planning.search import descent
from planner.scenario.reading import read_scenario

EQUAL, FREE, AREAS, STOPPING, *_ = (keywords for keywords, _ in questions.EVERYDAY.values())


def import_time():
    with tempfile.TemporaryDirectory() as folder:
        return statistics.median(seconds(IMPORTS, folder) for _ in range(5))


def against_scans():
    print_header("plan, warm", "time, s", "NumPy scan", "its time, s", "speed")
    for name, keywords, scanned, scan in (
        ("equal arms", EQUAL, "every size to 640", partial(scans.equal_arms, 0.3, 0.2)),
        (
            "the stopping count",
            STOPPING,
            "every count, on every 50th outcome",
            lambda: scans.stopping_count(0.005, 0.6) * 200,
        ),
        ("free arms", FREE, "all 171,000 that cost no more than equal arms", partial(scans.free_arms, 0.3, 0.2)),
        ("free arms", FREE, "only the dearest 17,000, which proves nothing", partial(scans.free_arms, 0.3, 0.2, 0.05)),
    ):
        plan, cost = planner.plan(**keywords), scan()
        # Taking turns evens out the changes in a shared machine's speed.
        turns = [(timed(partial(planner.plan, **keywords))[1], timed(scan)[1]) for _ in range(15)]
        ours, theirs = map(statistics.median, zip(*turns, strict=True))
        assert round(plan.cost) == cost and plan.status == "optimal"
        print_row(name, ours, scanned, theirs, f"{theirs / ours:.2f}×")


def commands():
    imports = import_time()
    print_header("whole command, with its explanation", "first run, s", "ratio", "second run, s", "ratio")
    for name, (_, line) in questions.EVERYDAY.items():
        rounds = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                rounds.append([seconds(["-m", "planner", "plan", *line.split()], folder) for _ in range(2)])
        first, second = map(statistics.median, zip(*rounds, strict=True))
        print_row(name, first, f"{first / imports:.1f}×", second, f"{second / imports:.1f}×")
    print(f"\nThe imports take {imports:.2f} s.")


def one_model(name):
    """Three warm times and statuses, and the peak memory. Each model has a process of its own, as a user's would."""
    for keywords in questions.for_model(name).values():
        plan, _, warm = first_and_warm(partial(planner.plan, **keywords), 1)
        print(warm, plan.status)
    print(peak_gigabytes())


def every_model():
    imports, ratios, peaks = import_time(), [], []
    print_header("model, warm, over the imports' time", "width", "power", "MSE")
    for name in questions.all_models():
        *rows, peak = subprocess.check_output([sys.executable, __file__, "--model", name], text=True).splitlines()
        found = [(float(row.split()[0]) / imports, row.split()[1]) for row in rows]
        print_row(name, *(f"{ratio:.2f}× ({status})" for ratio, status in found))
        ratios += [ratio for ratio, _ in found]
        peaks.append(float(peak))
    print(
        f"\nMedian {statistics.median(ratios):.2f}×, slowest {max(ratios):.1f}×, and {sum(r <= 1 for r in ratios)} of "
        f"{len(ratios)} within 1×. Peak memory {max(peaks):.2f} GB."
    )


def what_optax_saves():
    """Without the descent, the search goes on from a doubled design, which spends equally on each variable."""
    scenarios = Path(__file__).parents[1] / "scenarios"
    plans = {"two areas for a width of 5": AREAS}
    for name in ("costly-arm", "tonsils", "adjusted-odds", "alcohol"):
        plans[f"scenario {name}"] = read_scenario(scenarios / f"{name}.toml").calls[-1].keywords
    plans["clusters and their size"] = {
        "model": "cluster-binomial",
        "truth": {"p": 0.3, "icc": 0.1},
        "cost": {"clusters": 50, "subjects": 5},
        "require": {"width": {"max": 0.12}},
    }
    plans["power at prices of 1 and 20"] = FREE | {"truth": {"p1": 0.25, "p2": 0.2}, "cost": {"n1": 1, "n2": 20}}
    print_header("plan, warm", "cost", "time, s", "cost without optax", "time, s")
    for name, keywords in plans.items():
        plan, _, time = first_and_warm(partial(planner.plan, **keywords), 3)
        with mock.patch.multiple(
            descent, descend=lambda _, start, __: start, heeding_guards=lambda _, found, __: found
        ):
            bare, _, bare_time = first_and_warm(partial(planner.plan, **keywords), 3)
        print_row(name, f"{plan.cost:,.1f}", time, f"{bare.cost:,.1f}", bare_time)


IN_R = {
    "clinfun": ("fe.ssize(0.3, 0.2)[2, 1]", questions.FISHER),
    "gsDesign": ("nBinomial(0.3, 0.2, alpha = 0.025, beta = 0.2) / 2", EQUAL),
}


def beside_r():
    print_header("30% against 20%, a group", "ours", "warm, s", "R", "its answer", "its time, s")
    for package, (call, keywords) in IN_R.items():
        script = f"library({package}); n <- {call}; cat(n, system.time(for (i in 1:20) {call})[[3]] / 20)"
        runs = [subprocess.run([each, "-e", script], capture_output=True, text=True) for each in rscripts()]
        theirs = next((run.stdout.split() for run in runs if run.returncode == 0), ["not installed", "-"])
        plan, _, warm = first_and_warm(partial(planner.plan, **keywords))
        print_row(plan.methods[0], design_text(plan.design), warm, f"{package}: `{call}`", *theirs)


PARTS = {part.__name__: part for part in (against_scans, commands, every_model, what_optax_saves, beside_r)}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--model"]:
        one_model(sys.argv[2])
    else:
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
