"""A default analysis of a large file by logistic regression, as a whole command and beside statsmodels."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from startup import seconds
from timing import first_and_warm, print_header, print_row

import planner

ROWS, COVARIATES, SET_SIZE = 5000, [f"x{number}" for number in range(10)], 5


def subjects():
    """Sets of five, whose case is more often exposed."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(50, 10, (ROWS, len(COVARIATES))).round(1), columns=COVARIATES)
    is_case = np.arange(ROWS) % SET_SIZE == 0
    exposed = random.random(ROWS) < np.where(is_case, 0.45, 0.3)
    return frame.assign(set=np.arange(ROWS) // SET_SIZE, case=1 * is_case, exposure=1 * exposed)


def by_statsmodels(frame, is_matched):
    design = frame[["exposure", *COVARIATES]].to_numpy()
    if is_matched:
        return sm.ConditionalLogit(frame["case"].to_numpy(), design, groups=frame["set"]).fit(method="newton", disp=0)
    return sm.GLM(frame["case"].to_numpy(), sm.add_constant(design, prepend=False), sm.families.Binomial()).fit()


if __name__ == "__main__":
    frame = subjects()
    print_header("5,000 rows, ten covariates", "first run, s", "second run, s", "warm, s", "statsmodels' one fit, s")
    for model in ("logistic", "matched-logistic"):
        with tempfile.TemporaryDirectory() as folder:
            frame.to_csv(Path(folder) / "subjects.csv", index=False)
            line = [
                "analyze",
                model,
                "--data",
                f"{folder}/subjects.csv",
                "--columns",
                f"covariates={'+'.join(COVARIATES)}",
            ]
            runs = [seconds(["-m", "planner", *line], folder) for _ in range(2)]
        ours, _, warm = first_and_warm(partial(planner.analyze, model, frame, columns={"covariates": COVARIATES}), 3)
        theirs, _, their_time = first_and_warm(partial(by_statsmodels, frame, model != "logistic"), 1)
        np.testing.assert_allclose(ours.to_dataframe()["estimate"][0], np.exp(theirs.params[0]), rtol=1e-6)
        print_row(model, *runs, warm, their_time)
