"""The add-ons: the coverage behind each recommended interval, and the time of their plans.

Run it with `coverage` or `speed` for only one of the two.
"""

import subprocess
import sys
from functools import partial

import numpy as np
from timing import first_and_warm, print_header, print_row, timed

import planner

REPLICATES = 4000
POOR_COVERAGE = 0.93
TEST = {"sensitivity": [0.7, 0.95], "specificity": [0.9, 0.998]}
SEARCH = {"rate": [1, 8], "p": [0.3, 0.8]}
AREAS = {"training_area": [3, 12], "survey_area": 30}


def strata(count, **values):
    """Strata whose weights and values each run evenly from a first to a last."""
    return {name: {"each": np.linspace(*ends, count).tolist()} for name, ends in values.items()}


def shares(count, sizes):
    return strata(count, weight=(4, 1)) | {"n": sizes}, {
        "p": [strata(count, p=x)["p"] for x in ((0.01, 0.1), (0.1, 0.6))]
    }


# For each row of the table: the model, its measure, its intervals, and a grid of designs and truths.
GRIDS = [
    (
        "binomial+test",
        None,
        ["wilson", "clopper-pearson", "wald"],
        {"n": [30, 100, 500]},
        {"p": [0.02, 0.1, 0.4], **TEST},
    ),
    (
        "hypergeometric+test",
        None,
        ["wilson", "wald"],
        {"population": 200, "n": [30, 150]},
        {"p": [0.02, 0.1, 0.4], **TEST},
    ),
    (
        "capped-inverse+clusters",
        None,
        ["exact", "wilson", "naive-exact"],
        {"cases": [8, 30], "cap": 8000, "size": [20, 200]},
        {"p": [0.005, 0.05], "icc": [0.005, 0.05]},
    ),
    (
        "group-testing+clusters",
        None,
        ["score", "naive-score"],
        {"pools": [40, 120], "size": 10, "pools_per_site": [4, 8]},
        {"p": [0.01, 0.05], "icc": [0.02, 0.1]},
    ),
    (
        "poisson+clumping",
        None,
        ["likelihood-ratio", "score", "exact", "wald", "naive-score"],
        {"exposure": [5, 20, 80]},
        {"rate": [0.3, 2, 10], "dispersion": [0.1, 1]},
    ),
    (
        "visibility-training+clumping",
        None,
        ["likelihood-ratio", "wald", "naive-score"],
        AREAS,
        {**SEARCH, "dispersion": [0.1, 1]},
    ),
    ("binomial+strata", "3 strata", ["effective", "mover", "wald"], *shares(3, [10, 30, 100])),
    ("binomial+strata", "30 strata", ["effective", "mover", "wald"], *shares(30, [2, 5, 20])),
    (
        "visibility-training+strata",
        "30 strata",
        ["effective", "mover", "wald"],
        strata(30, weight=(4, 1)) | {"training_area": [0.2, 2], "survey_area": [1, 10]},
        SEARCH,
    ),
    (
        "poisson+two-groups",
        "difference",
        ["mover", "likelihood-ratio", "wald"],
        {"exposure1": [10, 50], "exposure2": [10, 50]},
        {"rate1": [0.2, 1], "rate2": [0.3, 1]},
    ),
    (
        "binomial+two-groups",
        "ratio",
        ["mover", "likelihood-ratio", "log"],
        {"n1": [20, 80], "n2": [20, 80]},
        {"p1": [0.05, 0.3], "p2": [0.1, 0.5]},
    ),
]


def coverage():
    print_header("model", "interval", "least coverage", "mean coverage", f"cells under {POOR_COVERAGE}")
    for model, detail, methods, design, truth in GRIDS:
        found = planner.extend(model)
        measure = next((each for each in found.measures if each.name == detail), found.measures[0])
        asked = {"measure": measure.name, "methods": methods, "metrics": ["coverage"], "replicates": REPLICATES}
        rows = planner.evaluate(model, design, truth, **asked).to_dataframe()
        for method in methods:
            values = rows["value"][rows["method"] == method]
            print_row(
                ", ".join(filter(None, [f"`{model}`", detail])) if method == methods[0] else "",
                f"**`{method}`**" if method == measure.interval else f"`{method}`",
                f"{values.min():.3f}",
                f"{values.mean():.3f}",
                f"{np.mean(values < POOR_COVERAGE):.0%}",
            )


def warm(model, truth, **asked):
    return first_and_warm(partial(planner.plan, model, truth, **asked), repeats=3)[-1]


def speed():
    importing = partial(subprocess.run, [sys.executable, "-c", "import numpyro, optax, pandas"], check=True)
    imports = min(timed(importing)[1] for _ in range(3))
    print_header("plan, warm", "time, s", "its base model, s", "ratio")
    width = {"require": {"relative_width": {"max": 0.5}}}
    test = {"sensitivity": 0.9, "specificity": 0.998}
    for model, truth, known, design in (
        ("binomial+test", {"p": 0.1}, test, {}),
        ("inverse-binomial+test", {"p": 0.02}, test, {}),
        ("capped-inverse+clusters", {"p": 0.05}, {"icc": 0.02}, {"size": 20}),
        ("poisson+clumping", {"rate": 2}, {"dispersion": 0.5}, {}),
    ):
        base = model.partition("+")[0]
        cap = {"cap": 8000} if "capped" in base else {}
        own = warm(model, truth | known, design=design | cap, **width)
        plain = warm(base, truth, design=cap, **width)
        print_row(f"`{model}`", f"{own:.2g}", f"{plain:.2g}", f"{own / plain:.2g}×")
    print_header("strata of two areas, warm", "time, s", f"imports of {imports:.2g} s")
    for count in (40, 400):
        asked = {"cost": {"training_area": 75, "survey_area": 8}, "require": {"mse": {"max": 0.8 / count}}}
        truth = strata(count, rate=(2, 20), p=(0.9, 0.05))
        seconds = warm("visibility-training+strata", truth, design=strata(count, weight=(100, 900)), **asked)
        print_row(count, f"{seconds:.2g}", f"{seconds / imports:.2g}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("coverage", "speed"):
        {"coverage": coverage, "speed": speed}[part]()
