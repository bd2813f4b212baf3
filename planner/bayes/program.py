"""A model's declaration as a NumPyro model."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints

from planner.base.errors import InputError
from planner.base.values import Number, Values
from planner.bayes.priors import Prior
from planner.compute.columns import Columns
from planner.contract import Model
from planner.likelihood.outcome import distribution, observed_counts
from planner.likelihood.variables import Restated


def parameter_shapes(model: Model, study: Columns) -> dict[str, tuple[int, ...]]:
    """The shape of each unknown parameter in one study."""
    first = observed_counts(model)[0].name
    return {v.name: () if v.shape == "scalar" else jnp.shape(study[v.like or first])[-1:] for v in model.parameters}


def all_scalar(model: Model) -> bool:
    """Whether every unknown parameter is one number."""
    return all(variable.shape == "scalar" for variable in model.parameters)


class _CannotDraw(InputError, NotImplementedError):
    """NumPyro's ways to start a chain expect the second of these from an improper distribution."""


class _Flat(dist.ImproperUniform):  # type: ignore[misc]
    """The place of a parameter whose prior enters as a factor."""

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        raise _CannotDraw("prior: an improper prior cannot be drawn from. Give a proper one for every parameter.")


def _parameter(name: str, prior: Prior, shape: tuple[int, ...], bounds: tuple[Number, Number] | None) -> jax.Array:
    value: jax.Array
    if prior.family == "dirichlet" and shape == (1,):
        value = numpyro.deterministic(name, jnp.ones(1))
        return value
    if prior.proper and bounds is None:
        value = numpyro.sample(name, prior.to_numpyro(shape))
        return value
    # NUTS must not meet a wall, so a parameter that the data bound is sampled within those bounds.
    support = constraints.real if prior.family == "log" else constraints.positive
    if bounds is not None:
        support = constraints.interval(jnp.maximum(bounds[0], prior.low), jnp.minimum(bounds[1], prior.high))
    value = numpyro.sample(name, _Flat(support, (), shape))
    numpyro.factor(f"{name} prior", jnp.sum(prior.log_density(value)))
    return value


def program(model: Model, priors: Mapping[str, Prior], study: Columns, observed: bool = True) -> None:
    """The parameters, the counts and the measures of one study. Unless `observed`, the counts are drawn."""
    v = Values({name: jnp.asarray(value, float) for name, value in study.items()})
    feasible = model.feasible(v) if model.feasible and observed else {}
    for name, shape in parameter_shapes(model, study).items():
        v = v.replace(**{name: _parameter(name, priors[name], shape, feasible.get(name))})
    for count in observed_counts(model):
        drawn = numpyro.sample(count.name, distribution(count, v), obs=v[count.name] if observed else None)
        v = v.replace(**{count.name: drawn * 1.0})
    restated = {each.variable.name: each for each in model.alternatives if isinstance(each, Restated)}
    for name, each in restated.items():
        numpyro.deterministic(name, each.stated(v))
    for measure in model.measures:
        if measure.name not in model.priors:
            numpyro.deterministic(measure.name, measure.true_value(v))
        elif jnp.ndim(v[measure.name]):
            # The measure sums up a list of parameters that has its name.
            numpyro.deterministic(f"overall_{measure.name}", measure.true_value(v))
