"""A function's model as it was declared when checkpoints of the third edition were begun.

Each parameter on the whole line was held as its exponential, and the methods were those of `from_likelihood`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from planner import intervals
from planner.base.values import Number, Values
from planner.contract import Alternative, Count, Measure, Model, Variable
from planner.likelihood.variables import Restated


def _of_exponential(prior: Any) -> Any:
    if isinstance(prior, dist.Normal):
        return {"log-normal": [float(prior.loc), float(prior.scale)]}
    return dist.TransformedDistribution(prior, dist.transforms.ExpTransform())


def _exponential(name: str, v: Values) -> Number:
    return np.asarray(np.exp(v[name]))


def as_released(model: Model) -> Model:
    """The earlier declaration."""
    held: dict[str, Variable] = {
        x.replaces: x.variable for x in model.alternatives if isinstance(x, Restated) and x.seeds
    }

    def by_logs(formula: Callable[[Values], Any]) -> Callable[[Values], Any]:
        return lambda v: formula(v.replace(**{name: jnp.log(v[each.name]) for name, each in held.items()}))

    def measure(each: Measure) -> Measure:
        each = replace(each, methods=intervals.from_likelihood())
        if isinstance(each.truth, str) and each.truth not in held:
            return each
        solve = {held[each.truth].name: lambda value, _: jnp.exp(value)} if isinstance(each.truth, str) else {}
        return replace(each, truth=by_logs(each.true_value), solve=solve)

    return replace(
        model,
        truth=tuple(held.get(each.name, each) for each in model.truth),
        counts=tuple(Count(each.name, by_logs(each.distribution)) for each in model.counts),
        measures=tuple(map(measure, model.measures)),
        priors={
            held[x].name if x in held else x: _of_exponential(y) if x in held else y for x, y in model.priors.items()
        },
        alternatives=tuple(
            Alternative(x, held[x.name].name, partial(_exponential, x.name)) for x in model.truth if x.name in held
        ),
        rules=(),
    )
