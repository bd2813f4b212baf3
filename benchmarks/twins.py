"""Plain NumPyro functions against the built-in models that they repeat, on the same grids and with the same methods."""

from functools import partial

import numpy as np
from timing import first_and_warm, print_header, print_row
from workloads import OF_TWINS, TWINS, fitted

import planner

if __name__ == "__main__":
    print_header("MSE and Wald width, 20,000 cells", "first call, s", "warm, s", "built in, warm, s", "ratio")
    for name, (_, _, _, *grid) in TWINS.items():
        ours, first, warm = first_and_warm(partial(fitted, name))
        theirs, _, built_in = first_and_warm(partial(planner.evaluate, name, *grid, **OF_TWINS))
        np.testing.assert_allclose(
            *(each.to_xarray()["mse"].max("method").squeeze() for each in (ours, theirs)), atol=1e-7
        )
        print_row(name, first, warm, built_in, f"{warm / built_in:.1f}×")
