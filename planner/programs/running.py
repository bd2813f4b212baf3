"""One run of a user's NumPyro function, at values that are given."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from planner.base.errors import InputError

# NumPyro's record of a site, and those of a run by name.
Site = dict[str, Any]
Trace = dict[str, Site]

JAX_CANNOT_TRACE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)

# Kernels are traced in several threads at once, and NumPyro has one stack of handlers for them all.
_ONE_AT_A_TIME = threading.RLock()


def refusal(site: str, reason: str) -> InputError:
    """The error for a site that cannot be supported."""
    return InputError(f"model: the site '{site}' {reason}")


def run(
    function: Callable[..., Any],
    arguments: Mapping[str, Any],
    value_of: Callable[[Site], Any],
    *,
    with_data: bool = False,
) -> Trace:
    """The sites of a run in which each sample site takes a value that is chosen for it, and nothing is drawn.

    Only where the arguments come `with_data` may the function give a site its value.
    """

    def chosen(site: Site) -> Any:
        if site["type"] not in ("sample", "deterministic", "plate"):
            raise refusal(
                str(site.get("name", site["type"])), f"is a {site['type']}. Give it a prior, or make it an argument."
            )
        if site["type"] == "sample" and site["value"] is not None:
            if with_data:
                return None
            raise refusal(
                site["name"],
                "is a factor, or is observed at a value that the function sets. Its data must come from an argument "
                "that is None by default.",
            )
        return value_of(site) if site["type"] == "sample" else None

    # The run is hidden from any handlers around it, as it is also called within the planner's own NumPyro model.
    with _ONE_AT_A_TIME, handlers.block(), numpyro.validation_enabled(False):
        return dict(handlers.trace(handlers.substitute(function, substitute_fn=chosen)).get_trace(**arguments))


def own_distribution(site: Site) -> Any:
    """A site's distribution, before any plate expanded it."""
    found = site["fn"]
    while isinstance(found, dist.ExpandedDistribution):
        found = found.base_dist
    return found


def inputs_read(function: Callable[[dict[str, Any]], Any], inputs: Mapping[str, Any]) -> frozenset[str]:
    """The names of the inputs from which any result of a function is computed."""
    names = sorted(inputs)
    program = jax.make_jaxpr(lambda *values: function(dict(zip(names, values, strict=True))))(*map(inputs.get, names))
    reads = {id(variable): {name} for variable, name in zip(program.jaxpr.invars, names, strict=True)}
    for equation in program.jaxpr.eqns:
        used = set().union(*(reads.get(id(variable), ()) for variable in equation.invars))
        reads |= {id(variable): used for variable in equation.outvars}
    return frozenset().union(*(reads.get(id(variable), ()) for variable in program.jaxpr.outvars))
