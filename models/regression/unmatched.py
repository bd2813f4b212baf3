"""What the designs without matching share: their data, and the regression of disease on the pattern."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from planner.contract import Number, Numbers, Values
from planner.numerics import compiled

from . import population
from .rows import Likelihood, Rows

EXAMPLE = {
    "cases": [22, 19, 21, 48],
    "controls": [92, 29, 41, 38],
    "exposure": [0, 1, 0, 1],
    "covariates": [0, 0, 1, 1],
}


def rows(v: Values, counts: jax.Array, offset: jax.Array | float = 0.0) -> Rows:
    """A row for each pattern, from its cases and its controls side by side. The intercept is in the last column."""
    return Rows(_design(population.regressors(v), jax.lax.stop_gradient(counts)), offset, counts)


@compiled
def _design(columns: jax.Array, counts: jax.Array) -> jax.Array:
    subjects = counts.sum(axis=1)
    # Centring keeps a covariate such as the year from passing for the intercept.
    columns -= subjects @ columns / subjects.sum()
    return jnp.column_stack([columns, jnp.ones(len(counts))])


def subjects(rows: Likelihood) -> tuple[jax.Array, jax.Array]:
    """The cases and the controls in each pattern."""
    return rows.counts[:, 0], rows.counts[:, 1]


def by_pattern(v: Values) -> tuple[dict[str, Numbers], Numbers, Numbers]:
    """The distinct patterns of some data under their inner names, and the cases and controls in each (on the host)."""
    patterns, cases, controls = population.distinct(population.side_by_side(v), v.cases, v.controls)
    exposures, others = population.parted(patterns, v)
    return {"exposures": exposures, "others": others}, cases, controls


def tally(columns: Mapping[str, Number]) -> dict[str, Number]:
    """The data from a row for each subject (on the host)."""
    is_case = np.asarray(columns["cases"])
    repeats = np.asarray(columns["count"])
    table = population.side_by_side(columns)
    patterns, cases, controls = population.distinct(table, repeats * is_case, repeats * ~is_case)
    exposures, others = population.parted(patterns, columns)
    data = {"cases": cases, "controls": controls, "exposure" if "exposure" in columns else "exposures": exposures}
    return {**data, "covariates": others} if "covariates" in columns else {**data}
