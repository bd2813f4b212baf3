"""Plain NumPyro functions against the built-in models that they repeat, on the same grids and with the same methods."""

from functools import partial

import numpy as np
import numpyro
import numpyro.distributions as dist
from choosing import steps
from timing import first_and_warm, print_header, print_row

import planner


def one_group(n, cases=None):
    numpyro.sample("cases", dist.Binomial(n, numpyro.sample("p", dist.Beta(1, 1))), obs=cases)


def two_groups(n1, n2, cases1=None, cases2=None):
    p1, p2 = (numpyro.sample(name, dist.Beta(1, 1)) for name in ("p1", "p2"))
    numpyro.deterministic("difference", p1 - p2)
    numpyro.sample("cases1", dist.Binomial(n1, p1), obs=cases1)
    numpyro.sample("cases2", dist.Binomial(n2, p2), obs=cases2)


RISKS = steps(0.01, 0.99, 0.01)
PAIRS = {
    "binomial": (
        planner.from_numpyro(one_group, observed=["cases"], example={"n": 30}),
        "p",
        ({"n": steps(10, 200, 10)}, {"p": steps(0.001, 0.999, 0.001)}),
    ),
    "two-binomial": (
        planner.from_numpyro(two_groups, observed=["cases1", "cases2"], example={"n1": 30, "n2": 30}),
        "difference",
        ({"n1": [20, 50], "n2": 50}, {"p1": RISKS, "p2": RISKS}),
    ),
}

if __name__ == "__main__":
    print_header("MSE and Wald width, 20,000 cells", "first call, s", "warm, s", "built in, warm, s", "ratio")
    for name, (model, measure, grid) in PAIRS.items():
        asked = {"methods": ["mle", "wald"], "metrics": ["mse", "width"]}
        ours, first, warm = first_and_warm(partial(planner.evaluate, model, *grid, measure=measure, **asked))
        theirs, _, built_in = first_and_warm(partial(planner.evaluate, name, *grid, **asked))
        np.testing.assert_allclose(
            *(each.to_xarray()["mse"].max("method").squeeze() for each in (ours, theirs)), atol=1e-7
        )
        print_row(name, first, warm, built_in, f"{warm / built_in:.1f}×")
