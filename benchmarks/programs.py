"""Each plan of the gallery as a first command, and the power of a cluster trial beside lme4's `glmer`."""

import io
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from gallery import SCRIPTS, model_of
from timing import first_and_warm, print_header, print_row, timed

import planner

DESIGN = {"villages": 30, "children": 40}
TRUTH = {"effect": -0.7, "baseline": -1, "sd": 0.5}
REPLICATES = 20_000
# R simulates its own trials, and the planner then fits the same ones.
GLMER = """
suppressMessages(library(lme4))
set.seed(1)
village <- factor(1:30)
treated <- 0:29 %% 2
for (trial in 1:100) {
  cases <- rbinom(30, 40, plogis(-1 - 0.7 * treated + rnorm(30, 0, 0.5)))
  by <- function(nodes) suppressMessages(glmer(cbind(cases, 40 - cases) ~ treated + (1 | village), family = binomial,
                                               nAGQ = nodes))
  laplace <- system.time(by(1), gcFirst = FALSE)[["elapsed"]]
  same <- system.time(fit <- by(11), gcFirst = FALSE)[["elapsed"]]
  cat(laplace, same, fixef(fit)[2], cases, "\\n")
}
"""


def first_command(name):
    """The seconds to the paragraph and the peak gigabytes of a plan in a new process with an empty cache."""
    script = SCRIPTS[name] + "from timing import peak_gigabytes; print(peak_gigabytes())"
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"XDG_CACHE_HOME": folder, "PYTHONPATH": str(Path(__file__).parent)}
        run = partial(subprocess.run, [sys.executable, "-c", script], env=settings, check=True, capture_output=True)
        (done, first), (_, later) = timed(run), timed(run)
    return first, later, float(done.stdout.split()[-1])


def beside_glmer():
    model = model_of("trial")
    print_header("power of a trial of 30 clusters", "fits a second", "against glmer", "against its Laplace form")
    rates = {}
    for method in ("wald", "likelihood-ratio"):
        asked = {"methods": [method], "metrics": ["power"], "below": 0, "replicates": REPLICATES}
        rates[method] = REPLICATES / first_and_warm(partial(planner.evaluate, model, DESIGN, TRUTH, **asked), 3)[2]
    has_r = shutil.which("Rscript")
    done = has_r and subprocess.run(["Rscript", "-"], input=GLMER, capture_output=True, text=True, check=False)
    if not done or done.returncode:
        for method, rate in rates.items():
            print_row(method, f"{rate:,.0f}", "R or lme4 is missing", "")
        return
    theirs = pd.read_csv(io.StringIO(done.stdout), sep=r"\s+", header=None).to_numpy()
    laplace, same = np.median(theirs[:, :2], axis=0)
    ours = [
        planner.analyze(model, DESIGN | {"cases": row[3:]}, methods=["mle"]).to_dataframe()["estimate"][0]
        for row in theirs
    ]
    np.testing.assert_allclose(ours, theirs[:, 2], atol=1e-3)
    for method, rate in rates.items():
        print_row(method, f"{rate:,.0f}", f"{rate * same:.0f}×", f"{rate * laplace:.0f}×")
    print_row("glmer, 11 nodes", 1 / same, f"estimates within {np.abs(ours - theirs[:, 2]).max():.1g}", "")


if __name__ == "__main__":
    beside_glmer()
    print_header("plan of the gallery", "first command, s", "later command, s", "peak memory, GB")
    for name in SCRIPTS:
        print_row(name, *first_command(name))
