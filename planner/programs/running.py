"""One run of a user's NumPyro function, at values that are given."""

import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from planner.base.errors import InputError

# NumPyro's record of a site, and those of a run by name.
Site = dict[str, Any]
Trace = dict[str, Site]
Shape = tuple[int, ...]

_JAX_CANNOT_TRACE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)
_OF_A_PLATE = "A count cannot be the size of a plate: make it the number of trials of a binomial."
_WRAPPERS = (dist.ExpandedDistribution, dist.Independent, dist.MaskedDistribution)

# Kernels are traced in several threads at once, and NumPyro has one stack of handlers for them all.
_ONE_AT_A_TIME = threading.RLock()


class FunctionError(InputError):
    """The function itself has failed."""


def refusal(site: str, reason: str) -> InputError:
    """The error for a site that cannot be supported."""
    return InputError(f"model: the site '{site}' {reason}")


def _failure(error: Exception, reached: list[str]) -> FunctionError:
    where = f"after the site '{reached[-1]}'" if reached else "before its first site"
    said = next(iter(str(error).splitlines()), "")
    if isinstance(error, _JAX_CANNOT_TRACE):
        return FunctionError(
            f"model: {where}, the function makes a Python choice, loop or shape from a value that varies, or hands it "
            "to NumPy. Use jnp.where for a choice, and jax.numpy for NumPy. "
            f"{_OF_A_PLATE} JAX says: {said}"
        )
    if "size of plate" in said:
        return FunctionError(f"model: {where}, a plate has no entries. {_OF_A_PLATE}")
    return FunctionError(f"model: {where}, the function fails with {type(error).__name__}: {said}")


def run(function: Callable[..., Any], arguments: Mapping[str, Any], value_of: Callable[[Site], Any]) -> Trace:
    """The sites of a run in which nothing is drawn: each sample site that has no value takes one that is chosen."""
    reached: list[str] = []

    def chosen(site: Site) -> Any:
        if site["type"] not in ("sample", "deterministic", "plate"):
            raise refusal(
                str(site.get("name", site["type"])), f"is a {site['type']}. Give it a prior, or make it an argument."
            )
        reached.append(site["name"])
        if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
            raise refusal(site["name"], "is a plate that is subsampled. A study is analysed whole.")
        return value_of(site) if site["type"] == "sample" and site["value"] is None else None

    # The run is hidden from any handlers around it, as it is also called within the planner's own NumPyro model.
    with _ONE_AT_A_TIME, handlers.block(), numpyro.validation_enabled(False):
        try:
            return dict(handlers.trace(handlers.substitute(function, substitute_fn=chosen)).get_trace(**arguments))
        except InputError:
            raise
        except Exception as error:
            raise _failure(error, reached) from error


def outline(make: Callable[..., Trace], *abstract: Any) -> Trace:
    """A run in which nothing is computed. Only the names, the plates and the shapes of its sites may be read."""
    trace: Trace = {}
    jax.eval_shape(lambda *values: trace.update(make(*values)), *abstract)
    return trace


def _layers(site: Site) -> Iterator[Any]:
    found = site["fn"]
    yield found
    while isinstance(found, _WRAPPERS):
        found = found.base_dist
        yield found


def own_distribution(site: Site) -> Any:
    """A site's distribution, before any plate expanded it or any mask hid it."""
    return list(_layers(site))[-1]


def masks_of(site: Site) -> list[Any]:
    """Those that hide some of a site's entries."""
    # NumPyro has no public name for a distribution's mask.
    return [each._mask for each in _layers(site) if isinstance(each, dist.MaskedDistribution)]


def is_a_factor(site: Site) -> bool:
    """Whether a site only adds a term to the log density."""
    return site["type"] == "sample" and isinstance(own_distribution(site), dist.Unit)


def shape_of(site: Site) -> Shape:
    """That of a site's value. Data may have more entries than their distribution."""
    return tuple(jnp.broadcast_shapes(site["fn"].shape(), jnp.shape(site["value"])))


def entries_of(site: Site) -> Shape:
    """That shape, without the categories of a multinomial."""
    shape = shape_of(site)
    return shape[: len(shape) - len(own_distribution(site).event_shape)]


def least_value(site: Site) -> jax.Array:
    """A value that a discrete site can take."""
    least = getattr(own_distribution(site).support, "lower_bound", 0)
    return jnp.zeros(site["fn"].shape(), int) + jnp.asarray(least, int)


def any_value(site: Site) -> jax.Array:
    """A value that a site can take."""
    support = own_distribution(site).support
    if support.is_discrete:
        return least_value(site)
    return jnp.full(site["fn"].shape(), 0.5)


def inputs_read(function: Callable[[dict[str, Any]], Any], inputs: Mapping[str, Any]) -> frozenset[str]:
    """The names of the inputs from which any result of a function is computed."""
    names = sorted(inputs)
    program = jax.make_jaxpr(lambda *values: function(dict(zip(names, values, strict=True))))(*map(inputs.get, names))
    reads = {id(variable): {name} for variable, name in zip(program.jaxpr.invars, names, strict=True)}
    for equation in program.jaxpr.eqns:
        used = set().union(*(reads.get(id(variable), ()) for variable in equation.invars))
        reads |= {id(variable): used for variable in equation.outvars}
    return frozenset().union(*(reads.get(id(variable), ()) for variable in program.jaxpr.outvars))
