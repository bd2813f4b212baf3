"""The prior and posterior of a measure as curves to draw."""

from typing import NamedTuple

import numpy as np

from planner.base.values import Array
from planner.bayes.methods import Bayes
from planner.bayes.program import all_scalar
from planner.compute.columns import Columns, take
from planner.contract import Measure
from planner.engines.cells import true_values
from planner.likelihood.procedures import with_each

_PRIOR_POWER = 16


class Shape(NamedTuple):
    """A posterior density at some values, and the prior's over the same stretch if it has one."""

    measure: Measure
    label: str
    values: Array
    density: Array
    prior: tuple[Array, Array] | None


def _prior(bayes: Bayes, study: Columns, edges: Array) -> tuple[Array, Array] | None:
    from scipy.stats import qmc

    model = bayes.model
    priors = bayes.priors
    own = [bayes.measure.truth] if bayes.measure.truth in priors else list(priors)
    if not all_scalar(model) or not all(priors[str(name)].proper and priors[str(name)].other is None for name in own):
        return None
    shares = qmc.Sobol(len(own), seed=0).random_base2(_PRIOR_POWER)
    drawn = {str(name): priors[str(name)].quantiles(column) for name, column in zip(own, shares.T, strict=True)}
    values = true_values(bayes.measure, take(study, np.zeros(len(shares), int)) | drawn)
    return (edges[1:] + edges[:-1]) / 2, np.histogram(values, edges)[0] / (len(values) * np.diff(edges))


def shape_of(bayes: Bayes, label: str, study: Columns) -> Shape | None:
    """The density from the spacing of the posterior's quantiles, or None if those are undefined or all one."""
    probabilities = 1 / (1 + np.exp(np.linspace(5.9, -5.9, 24 if bayes.remark else 60)))
    tables = with_each(bayes.procedure("bayes"), study, [{"points": np.array([p, p])} for p in probabilities])
    values, first = np.unique([table["lower"][0] for table in tables], return_index=True)
    if len(values) < 4 or not np.isfinite(values).all():
        return None
    density = np.abs(np.diff(probabilities[first])) / np.diff(values)
    # A long thin tail would squeeze the rest of the picture.
    seen = np.flatnonzero(density > 0.002 * np.median(density))
    values = values[seen[0] : seen[-1] + 2]
    density = density[seen[0] : seen[-1] + 1]
    margin = np.ptp(values) / 4
    allowed = bayes.measure.range
    edges = np.linspace(max(values[0] - margin, allowed.low), min(values[-1] + margin, allowed.high), 41)
    return Shape(bayes.measure, label, (values[1:] + values[:-1]) / 2, density, _prior(bayes, study, edges))
