"""`evaluate` over whole grids, against NumPy in the same run. Both sides must give the same numbers."""

import itertools

import baselines
import numpy as np
from timing import first_and_warm, peak_gigabytes, print_header, print_row, timed

import planner


def columns(result, metrics, suffix=""):
    data = result.to_xarray()
    return np.stack([data[name + suffix].max(["measure", "method"]).values.ravel() for name in metrics], axis=1)


def race(work, ours, baseline, theirs, agree):
    result, first, warm = first_and_warm(ours)
    memory = peak_gigabytes()
    expected, seconds = timed(theirs)
    if seconds < 10:
        seconds = first_and_warm(theirs, 3)[2]
    agree(result, expected)
    print_row(work, first, warm, baseline, seconds, f"{seconds / warm:.0f}×", memory)


def successive(n1, p_first, rr, **keywords):
    grid = {"n1": n1}, {"p_first": p_first, "rr": rr}
    return planner.evaluate("successive-inverse", *grid, methods=["umvue", "log"], **keywords)


def within_noise(axes, replicates, sides):
    """A check that a simulated baseline differs by no more than chance. `sides` is how many of the two simulate."""

    def agree(result, expected):
        noise = columns(successive(*axes, engine="simulate", replicates=2000), baselines.SUCCESSIVE, "_error")
        noise = np.maximum(noise * np.sqrt(sides * 2000 / replicates), 5 / replicates)
        standard = np.abs(columns(result, baselines.SUCCESSIVE) - expected) / noise
        assert np.median(standard) < 1 and np.quantile(standard, 0.99) < 4, "the two sides disagree"

    return agree


def equal(result, expected):
    np.testing.assert_allclose(columns(result, baselines.INTERVAL), expected, atol=1e-9)


def main():
    print_header("work", "first call, s", "warm, s", "baseline", "its time, s", "ratio", "peak memory, GB")
    axes = range(10, 201, 10), np.linspace(0.1, 0.6, 40), np.linspace(0.2, 1.5, 25)
    race(
        "`successive-inverse`, 20,000 cells, exact",
        lambda: successive(*axes),
        "NumPy simulation, 10,000 a cell",
        lambda: baselines.simulate_successive(itertools.product(*axes), 10_000),
        within_noise(axes, 10_000, 1),
    )
    sizes, p = range(10, 501, 10), np.arange(1, 1000) / 1000
    race(
        "`binomial`, `wilson`, 49,950 cells",
        lambda: planner.evaluate("binomial", {"n": sizes}, {"p": p}, methods=["wilson"]),
        "statsmodels and NumPy",
        lambda: baselines.wilson(sizes, p),
        equal,
    )
    risks = np.arange(1, 200) / 200
    for name, sums in (
        ("a mask for each cell", baselines.newcombe_by_cell),
        ("for each difference", baselines.newcombe),
    ):
        race(
            "`two-binomial`, `newcombe`, 39,601 cells",
            lambda: planner.evaluate(
                "two-binomial", {"n1": 200, "n2": 200}, {"p1": risks, "p2": risks}, methods=["newcombe"]
            ),
            f"statsmodels and NumPy, {name}",
            lambda sums=sums: sums(200, risks),
            equal,
        )
    few = [20, 50, 100, 200], [0.1, 0.2, 0.3, 0.45, 0.6], [0.2, 0.5, 0.8, 1, 1.5]
    for name, simulate in (("NumPy", baselines.simulate_successive), ("Numba", baselines.numba_simulator())):
        if simulate:
            race(
                "`successive-inverse`, 100 cells of 200,000 replicates",
                lambda: successive(*few, engine="simulate", replicates=200_000),
                name,
                lambda simulate=simulate: simulate(list(itertools.product(*few)), 200_000),
                within_noise(few, 200_000, 2),
            )


if __name__ == "__main__":
    main()
