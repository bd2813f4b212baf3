"""The batched visibility posterior against NUTS, for each data set, and the coverage of the fatality-rate intervals."""

import numpy as np
from timing import first_and_warm, print_header, print_row
from workloads import POSTERIORS, SEARCHED, SLOW_METHODS

import planner
from planner.compute import runtime
from planner.engines.windows import complete_windows
from planner.inputs.registry import find_model

MODEL, DESIGN, TRUTH = SEARCHED
DATA = DESIGN | {"present": 81, "seen": 33, "survey_seen": 160}


def outcomes():
    """How many data sets the exact engine computes a posterior for."""
    cell = {name: np.array([float(value)]) for name, value in (DESIGN | TRUTH).items()}
    with runtime.computing():
        model = find_model(MODEL)
        return int(np.prod([window.length for window in complete_windows(model, model.counts, cell)]))


def main():
    print_header("posterior", "first call, s", "warm, s", "for each data set, ms", "against quadrature")
    count = outcomes()
    _, first, warm = first_and_warm(SLOW_METHODS[POSTERIORS], 3)
    print_row(f"quadrature, {count:,} data sets", first, warm, 1000 * warm / count, "")
    limits = planner.analyze(MODEL, DATA, methods=["bayes"]).to_dataframe().loc[0, ["lower", "upper"]].astype(float)
    drawn, first, seconds = first_and_warm(lambda: planner.posterior(MODEL, DATA).posterior["rate"].values)
    np.testing.assert_allclose(np.quantile(drawn, [0.025, 0.975]), limits, rtol=0.02)
    print_row("NUTS, 4,000 draws, compiled once", first, seconds, 1000 * seconds, f"{seconds * count / warm:,.0f}×")

    print_header("coverage of the Streeck design at ten values of the IFR", "first call, s", "warm, s", "least")
    grid = {"population": 12597, "sampled": 919}, {"prevalence": 0.15, "ifr": np.linspace(0.001, 0.01, 10)}
    for method in ("bootstrap", "berger-boos"):
        result, first, warm = first_and_warm(
            lambda method=method: planner.evaluate("fatality-rate", *grid, methods=[method], metrics=["coverage"]), 1
        )
        print_row(f"`{method}`", first, warm, float(result.to_dataframe()["value"].min()))


if __name__ == "__main__":
    main()
