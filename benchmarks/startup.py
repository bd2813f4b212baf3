"""What a user waits for: whole processes, in multiples of the time to import the libraries that they stand on.

Name any of the parts on the command line to run only those. R is looked for as in `plans.py`.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

from timing import print_header, print_row

IMPORTS = ["-c", "import numpyro, optax, pandas"]
ROUNDS = int(os.environ.get("ROUNDS", "3"))
PRICES = "--cost training_area=75 --cost survey_area=8 --minimize mse"
SCREEN = "prevalence=0.05 sensitivity=0.9 specificity=0.9 --cost screened=1,verified=20"
# Each is a command, and the same question in Python.
EVERYDAY = {
    "the width of a prevalence of 15%": (
        "plan binomial p=0.15 --require width<=0.1@0.9",
        "plan('binomial', {'p': 0.15}, require={'width': {'max': 0.1, 'probability': 0.9}})",
    ),
    "80% power for 30% against 20%": (
        "plan two-binomial p1=30% p2=20% --power 0.8",
        "plan('two-binomial', {'p1': 0.3, 'p2': 0.2}, require={'power': 0.8})",
    ),
    "the stopping count at p = 0.005": (
        "plan inverse-binomial p=0.005 --require relative_width<=0.6",
        "plan('inverse-binomial', {'p': 0.005}, require={'relative_width': {'max': 0.6}})",
    ),
    "the split of a search": (
        f"plan visibility-training rate=20 p=0.34 --budget 750 {PRICES}",
        "plan('visibility-training', {'rate': 20, 'p': 0.34}, cost={'training_area': 75, 'survey_area': 8}, "
        "budget=750, minimize='mse')",
    ),
    "the shares to verify": (
        f"plan two-phase {SCREEN} --budget 10000 --minimize mse",
        "plan('two-phase', {'prevalence': 0.05, 'sensitivity': 0.9, 'specificity': 0.9}, "
        "cost={'screened': 1, 'verified': 20}, budget=10000, minimize='mse')",
    ),
    "the events of a vaccine trial": (
        "plan event-driven efficacy=0.6 --power 0.9 --above 0.3",
        "plan('event-driven', {'efficacy': 0.6}, require={'power': {'min': 0.9, 'above': 0.3}})",
    ),
    "the same, with a calibrated threshold": (
        "plan event-driven efficacy=0.6 --power 0.9 --above 0.3 --calibrate",
        "plan('event-driven', {'efficacy': 0.6}, require={'power': {'min': 0.9, 'above': 0.3}}, calibrate=True)",
    ),
    "five looks at 1,000 truths": (
        "evaluate event-driven+looks looks=each(32,62,92,120,164) stop_low=each(6,15,25,35,53) "
        "stop_high=each(15,26,35,none,none) efficacy=0:0.999:0.001 --metrics success,counted",
        "evaluate('event-driven+looks', {'looks': {'each': [32, 62, 92, 120, 164]}, 'stop_low': {'each': [6, 15, 25, "
        "35, 53]}, 'stop_high': {'each': [15, 26, 35, None, None]}}, {'efficacy': [i / 1000 for i in range(1000)]}, "
        "metrics=['success', 'counted'])",
    ),
    "`analyze`, 35 of 200": ("analyze binomial n=200 cases=35", "analyze('binomial', {'n': 200, 'cases': 35})"),
}
LOOKS = "plan binomial+looks p=0.2 batch=1 --power 0.9 --above 0.2 --alpha 0.05 --sides 1"
LARGE = {
    "the best rule within 200": f"{LOOKS} cap=200 --require power.over.p=0.3",
    "the best rule within 2,000": f"{LOOKS} cap=2000 --require power.over.p=0.23",
    "80% power for 2.05% against 2%": "plan two-binomial p1=2.05% p2=2% --power 0.8",
    "`visibility-two-stage`, 75,000": f"plan visibility-two-stage rate=20 p=0.34 --budget 75000 {PRICES}",
    "the same for p from 0.2 to 0.9": f"plan visibility-two-stage rate=20 p=0.2:0.9 --budget 75000 {PRICES}",
    "`double-sampling`, 1e7": "plan double-sampling prevalence=0.3 sensitivity=0.9 specificity=0.9 "
    "--cost validated=10 --cost unvalidated=1 --budget 1e7 --minimize mse",
    "`occupancy`, 1e6": "plan occupancy psi=0.5 p=0.4 --budget 1e6 --minimize mse",
    "`capped-inverse`, p from 1% to 4%": "plan capped-inverse p=0.01:0.04 cap=3000 --require relative_width<=0.8",
}
IN_R = {
    "gsDesign": "nBinomial(0.3, 0.2, alpha = 0.025, beta = 0.2) / 2",
    "clinfun": "fe.ssize(0.3, 0.2)[2, 1]",
    "exact2x2": "ss2x2(0.3, 0.2, power = 0.8)$n0",
}
# A plan's paragraph ends with the planner's version.
END_OF_A_PARAGRAPH = "study-planner"


class Wait(NamedTuple):
    """The seconds until a process's first line, the end of any paragraph, and its own end; and its peak memory."""

    design: float
    answer: float
    end: float
    gigabytes: float


def wait_for(command, cache):
    settings = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    # The libraries' bytecode was written when they were installed, and an editable install writes ours on first use.
    settings.pop("PYTHONDONTWRITEBYTECODE", None)
    settings["XDG_CACHE_HOME"] = str(cache)
    began = time.perf_counter()
    with subprocess.Popen(command, env=settings, stdout=subprocess.PIPE, text=True) as process:
        lines = [(time.perf_counter() - began, line) for line in process.stdout]
        _, status, usage = os.wait4(process.pid, 0)
    end = time.perf_counter() - began
    assert status == 0, command
    first = lines[0][0] if lines else end
    answer = next((when for when, line in lines if END_OF_A_PARAGRAPH in line), first)
    return Wait(first, answer, end, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6))


def seconds(arguments, cache):
    return wait_for([sys.executable, *arguments], cache).end


def command(line):
    return [sys.executable, "-m", "planner", *line.split()]


def session(call):
    script = f"import planner; found = planner.{call}; print(repr(found), getattr(found, 'paragraph', ''), flush=True)"
    return [sys.executable, "-c", script]


def everyday():
    print_header("in imports", "first run: answer", "end", "later: answer", "end", "new Python session: answer", "GB")
    every_import = []
    for name, (line, call) in EVERYDAY.items():
        rounds = []
        for _ in range(ROUNDS):
            with tempfile.TemporaryDirectory() as folder:
                every_import.append(seconds(IMPORTS, folder))
                first, later, python = (wait_for(each, folder) for each in (*[command(line)] * 2, session(call)))
                every_import.append(seconds(IMPORTS, folder))
            imports = statistics.mean(every_import[-2:])
            waits = (first.answer, first.end, later.answer, later.end, python.answer)
            rounds.append([*(wait / imports for wait in waits), first.gigabytes])
        print_row(name, *(f"{statistics.median(column):.1f}" for column in zip(*rounds, strict=True)))
    print(f"\nThe imports take {statistics.median(every_import):.2f} s.")


def large():
    print_header("a later run, in imports", "the design", "its paragraph", "the end", "GB")
    for name, line in LARGE.items():
        with tempfile.TemporaryDirectory() as folder:
            before = seconds(IMPORTS, folder)
            first, later = (wait_for(command(line), folder) for _ in range(2))
            imports = (before + seconds(IMPORTS, folder)) / 2
        print_row(name, *(f"{wait / imports:.1f}" for wait in later[:3]), f"{first.gigabytes:.1f}")


def rscripts():
    return [*filter(None, [shutil.which("Rscript"), *os.environ.get("RSCRIPTS", "").split(os.pathsep)])]


def in_r():
    print_header("R, as a whole command", "a group", "time, s", "in imports")
    with tempfile.TemporaryDirectory() as folder:
        imports = statistics.median(seconds(IMPORTS, folder) for _ in range(ROUNDS))
        for package, call in IN_R.items():
            commands = [[each, "-e", f"suppressMessages(library({package})); cat({call})"] for each in rscripts()]
            runs = (subprocess.run(each, capture_output=True, text=True) for each in commands)
            run = next((run for run in runs if run.returncode == 0), None)
            if run is None:
                print_row(f"{package}: `{call}`", "not installed", "-", "-")
                continue
            wait = statistics.median(wait_for(run.args, folder).end for _ in range(ROUNDS))
            print_row(f"{package}: `{call}`", run.stdout, wait, f"{wait / imports:.2f}")


PARTS = {part.__name__: part for part in (everyday, large, in_r)}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
