"""The attributable risk that a logistic regression gives to some of its exposures. θ is 1 minus it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from planner.contract import Formula, Measure, Method, Note, Number, Values
from planner.numerics import compiled

from .. import references
from ..attributable import risk
from . import newton, odds, population
from .regression import FIT_WORK, Regression
from .rows import Rows


@compiled
def _added(doses: jax.Array, found: newton.Fit, removed: np.ndarray) -> jax.Array:
    """What the removed exposures add to the fitted log odds. It is NaN unless each of them has an estimate."""
    return doses @ jnp.where(removed, found.estimates[: len(removed)], 0)


def _extrapolated(removed: np.ndarray) -> Note:
    return Note(
        "No one has an exposure of 0, so this extrapolates beyond the data.",
        lambda v: jnp.all(jnp.any((population.doses(v) != 0) & removed, axis=-1)),
    )


def _with_its_test(methods: Sequence[Method], statistic: risk.Estimate) -> list[Method]:
    """The methods with the work of a fit, and `log` with the test that it inverts, which spares a search of fits."""

    def deviate(v: Values, value: Number) -> jax.Array:
        estimate = statistic(v).value
        return jnp.log(estimate / value) * estimate / jnp.sqrt(statistic(v).variance)

    return [replace(each, work=FIT_WORK, inverts=deviate if each.name == "log" else None) for each in methods]


def _over_cases(regression: Regression, removed: np.ndarray, v: Values, *, fitted: bool) -> risk.Statistic:
    """θ, the mean over the cases of one over their odds ratio. The cases are as `fitted`, or else as seen."""

    def remaining(*samples: jax.Array) -> jax.Array:
        rows = regression.likelihood(v, *samples)
        found = newton.fit(rows)
        if fitted:
            # The rows that separation took out are fitted perfectly.
            rows = rows._replace(counts=rows.counts - found.rows.counts + found.rows.expected(found.beta))
        cases = regression.subjects(rows)[0]
        return jnp.sum(cases * jnp.exp(-_added(population.doses(v), found, removed))) / cases.sum()

    return risk.Statistic(remaining, regression.samples(v))


def of_a_rare_disease(regression: Regression, removed: np.ndarray) -> Measure:
    """The attributable risk in a study of cases and controls."""
    notes = odds.why_undefined(regression, np.flatnonzero(removed))
    seen, fitted = (partial(_over_cases, regression, removed, fitted=each) for each in (False, True))
    summary = "from the fitted odds ratio and the cases seen"
    from_seen = risk.delta_methods(seen, *notes, name="bruzzi", summary=summary, title="Bruzzi")
    from_fitted = Method(
        "greenland-drescher",
        "maximum likelihood, from the fitted cases; with log limits",
        estimate=lambda v: fitted(v).value,
        variance=lambda v: fitted(v).variance,
        limits=lambda v, alpha: risk.log_limits(fitted(v), alpha),
        notes=notes,
        title="Greenland-Drescher",
        references=(references.GREENLAND_DRESCHER_1993,),
    )

    def truth(v: Values) -> jax.Array:
        assert regression.case_mix
        return jnp.sum(regression.case_mix(v) * jnp.exp(-population.of_exposures(v, removed)))

    methods = (*(references.citing(method, references.BRUZZI_1985) for method in from_seen), from_fitted)
    fitting = [replace(each, newly_defined=odds.lacks_a_maximum(regression)) for each in _with_its_test(methods, seen)]
    return risk.attributable(truth, fitting, "log", risk.RARE, _extrapolated(removed))


def of_a_whole_sample(regression: Regression, removed: np.ndarray, truth: Formula) -> Measure:
    """The attributable risk in one sample of a population, given its true θ. The disease need not be rare."""

    def statistic(v: Values) -> risk.Statistic:
        def remaining(table: jax.Array) -> jax.Array:
            found = newton.fit(regression.likelihood(v, table))
            assert isinstance(found.rows, Rows)
            without = jax.nn.sigmoid(found.rows.log_odds(found.beta) - _added(population.doses(v), found, removed))
            # Where a covariate makes disease certain or impossible, the exposure changes nothing.
            certain = table[:, 0] - found.rows.counts[:, 0]
            return jnp.sum(found.rows.counts.sum(axis=1) * without + certain) / table[:, 0].sum()

        return risk.Statistic(remaining, regression.samples(v))

    methods = risk.delta_methods(statistic, *odds.why_undefined(regression, np.flatnonzero(removed)))
    fitting = [
        references.citing(each, references.GREENLAND_DRESCHER_1993) for each in _with_its_test(methods, statistic)
    ]
    return risk.attributable(truth, fitting, "log", _extrapolated(removed))
