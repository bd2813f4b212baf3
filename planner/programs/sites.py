"""What each site of a NumPyro function is: a parameter, a hidden state, an outcome or a measure."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from planner.base.errors import InputError, unknown
from planner.base.values import Array
from planner.programs.running import Site, Trace, inputs_read, own_distribution, refusal, run

# A hidden state with more values than this is not summed out.
MOST_STATES = 64
# A parameter on the whole line is held as its exponential under this prefix, as ranges and priors need a lower end.
EXPONENTIAL = "exp_"


class Parameter(NamedTuple):
    """A continuous site, with its prior and a usual value."""

    site: str
    prior: Any
    usual: float

    @property
    def is_on_the_line(self) -> bool:
        """Whether it has no lower end."""
        return not hasattr(self.prior.support, "lower_bound")

    @property
    def name(self) -> str:
        """The truth variable that holds it."""
        return EXPONENTIAL + self.site if self.is_on_the_line else self.site


class Discrete(NamedTuple):
    """A discrete site.

    Attributes:
        plates: their names, from the outermost.
        states: the values of a hidden one. One that is observed has none.
        is_an_index: whether its value may be used as an index, and so must be an integer.
    """

    name: str
    plates: tuple[str, ...]
    states: tuple[int, ...]
    is_an_index: bool
    is_binary: bool


def _least(site: Site) -> jax.Array:
    """A value that a discrete site can take."""
    return jnp.zeros(site["fn"].shape(), int) + jnp.asarray(getattr(site["fn"].support, "lower_bound", 0), int)


def _usual(prior: Any) -> float:
    """The mean of a prior, if it has one."""
    try:
        mean = float(prior.mean)
    except NotImplementedError:
        mean = math.nan
    return mean if math.isfinite(mean) else float(dist.biject_to(prior.support)(0.0))


@dataclass(frozen=True, eq=False)
class Program:
    """A user's function and its sites.

    Attributes:
        design: the example's value of each argument.
        sized: for each plate whose size is an argument, the name of that.
    """

    function: Callable[..., Any]
    design: Mapping[str, Any]
    parameters: Sequence[Parameter]
    discrete: Sequence[Discrete]
    sized: Mapping[str, str]

    @property
    def usual(self) -> dict[str, Any]:
        """A value for each parameter, and for each argument that is not the size of a plate."""
        values = {name: np.asarray(x, float) for name, x in self.design.items() if name not in self.sized.values()}
        return values | {p.name: np.exp(p.usual) if p.is_on_the_line else np.float64(p.usual) for p in self.parameters}

    def sizes_apart(self, design: Mapping[str, Any]) -> tuple[tuple[tuple[str, int], ...], dict[str, Array]]:
        """The arguments that are sizes of plates, for which a kernel is compiled, and the others as its arrays."""
        sizes = {name: int(design[name]) for name in self.sized.values()}
        return tuple(sizes.items()), {name: np.asarray(x, float) for name, x in design.items() if name not in sizes}

    def run(self, values: Mapping[str, Any], sizes: Mapping[str, int]) -> Trace:
        """A run at some values, and with plates of some sizes, by argument.

        Other sizes are 1, and other values usual.
        """
        given = self.usual | dict(values)
        arguments = {name: sizes.get(name, 1) if name in self.sized.values() else given[name] for name in self.design}
        given |= {p.site: jnp.log(given[p.name]) for p in self.parameters if p.is_on_the_line}
        discrete = {each.name: each for each in self.discrete}

        def value_of(site: Site) -> Any:
            name = site["name"]
            shape = site["fn"].shape()
            if name not in given:
                return _least(site)
            value = jnp.asarray(given[name], int if name in discrete and discrete[name].is_an_index else float)
            return value.reshape(shape) if value.size == math.prod(shape) else jnp.broadcast_to(value, shape)

        return run(self.function, arguments, value_of)

    def reads(self, result: Callable[[Trace], Any]) -> frozenset[str]:
        """The arguments, parameters and discrete sites on which something in a run depends."""
        inputs = self.usual | {each.name: np.zeros(()) for each in self.discrete}
        return inputs_read(lambda values: result(self.run(values, {})), inputs)


def _first_run(function: Callable[..., Any], design: Mapping[str, Any]) -> Trace:
    def value_of(site: Site) -> Any:
        name = site["name"]
        own = own_distribution(site)
        if site["scale"] is not None or isinstance(own, dist.MaskedDistribution):
            raise refusal(name, "is masked, scaled or subsampled, so it is not the plain probability of an outcome.")
        if site["fn"].support.is_discrete:
            return _least(site)
        return jnp.full(site["fn"].shape(), _usual(own) if own.shape() == () else 0.5)

    return run(function, design, value_of)


def _sized_plates(function: Callable[..., Any], design: Mapping[str, Any], first: Trace) -> dict[str, str]:
    """The plates that grow by one with an argument."""
    sizes = {name: site["args"][0] for name, site in first.items() if site["type"] == "plate"}
    found = {}
    for argument in (name for name, value in design.items() if isinstance(value, int) and sizes):
        try:
            grown = _first_run(function, {**design, argument: design[argument] + 1})
        except (TypeError, ValueError) as error:
            raise InputError(
                f"model: the function fails when {argument} is one more ({error}). If that is the length of a list, "
                f"use "
                "len() of the list in its place."
            ) from error
        for plate in (plate for plate in sizes if grown[plate]["args"][0] != sizes[plate]):
            if (sizes[plate], grown[plate]["args"][0]) != (design[argument], design[argument] + 1):
                raise refusal(plate, f"is a plate whose size is computed from {argument}. Make the size an argument.")
            found[plate] = argument
    return found


def _parameter(site: Site, observed: Sequence[str]) -> Parameter:
    name = site["name"]
    prior = own_distribution(site)
    if name in observed:
        raise refusal(name, "is a continuous outcome. The planner is for outcomes that are counts.")
    if site["cond_indep_stack"]:
        raise refusal(
            name,
            "is a random effect, which cannot be summed out. A beta-binomial or negative binomial outcome allows for "
            "such variation without one.",
        )
    if site["fn"].shape() != ():
        raise refusal(name, "is a list of parameters. Give each of them a site of its own.")
    has_an_upper_end_alone = hasattr(prior.support, "upper_bound") and not hasattr(prior.support, "lower_bound")
    if isinstance(prior, dist.ImproperUniform) or has_an_upper_end_alone:
        raise refusal(name, "needs a proper prior, which is on the whole line or has a lower end.")
    return Parameter(name, prior, float(site["value"]))


def _discrete(site: Site, observed: Sequence[str]) -> Discrete:
    name = site["name"]
    own = own_distribution(site)
    plates = tuple(frame.name for frame in reversed(site["cond_indep_stack"]))
    is_multinomial = isinstance(own, dist.MultinomialProbs | dist.MultinomialLogits)
    if own.event_shape and not (is_multinomial and name in observed and not plates):
        raise refusal(name, "has several numbers in one draw. Use a plate, or a multinomial outcome outside any plate.")
    is_binary = own.support is constraints.boolean
    if name in observed:
        if not (is_binary or is_multinomial or np.all(np.asarray(getattr(own.support, "lower_bound", -1)) >= 0)):
            raise refusal(name, "can be negative, so it is not a count.")
        is_an_index = is_binary or isinstance(own, dist.CategoricalProbs | dist.CategoricalLogits)
        return Discrete(name, plates, (), is_an_index, is_binary)
    low, high = (0, 1) if is_binary else (getattr(own.support, end, math.inf) for end in ("lower_bound", "upper_bound"))
    if not np.max(high) - np.min(low) < MOST_STATES:
        raise refusal(
            name,
            f"is not observed, and has more than {MOST_STATES} values, which are too many to sum out. If it is part of "
            "the data, name it in observed.",
        )
    return Discrete(name, plates, tuple(range(int(np.min(low)), int(np.max(high)) + 1)), True, is_binary)


def _require_fixed(program: Program) -> None:
    """Refuse a prior, or the values of a hidden state, that depend on anything."""
    for each in program.parameters:
        read = program.reads(lambda trace, each=each: jax.tree.leaves(trace[each.site]["fn"]))  # type: ignore[misc]
        if read:
            raise refusal(
                each.site, f"has a prior that depends on {', '.join(sorted(read))}. Give it one of fixed numbers."
            )
    for state in (each for each in program.discrete if each.states):
        read = program.reads(lambda trace, state=state: jax.tree.leaves(trace[state.name]["fn"].support))  # type: ignore[misc]
        if read:
            raise refusal(
                state.name,
                f"is not observed, and its values depend on {', '.join(sorted(read))}, so it cannot be summed out. "
                f"If it "
                "is part of the data, name it in observed.",
            )


def read_program(function: Callable[..., Any], design: Mapping[str, Any], observed: Sequence[str]) -> Program:
    """Find a function's sites, and refuse any that cannot be supported."""
    first = _first_run(function, design)
    sampled = {name: site for name, site in first.items() if site["type"] == "sample"}
    for name in (name for name in observed if name not in sampled):
        raise unknown("observed", name, sampled)
    for name in (name for name, site in first.items() if site["type"] != "plate"):
        if name in design or not name.isidentifier() or name == "entry":
            raise refusal(name, "needs another name: one word that is not 'entry', and that no argument has.")
    parameters = [_parameter(site, observed) for site in sampled.values() if not site["fn"].support.is_discrete]
    discrete = [_discrete(site, observed) for site in sampled.values() if site["fn"].support.is_discrete]
    if not parameters:
        raise InputError("model: the function has no continuous site, so there is nothing to estimate.")
    program = Program(function, design, parameters, discrete, _sized_plates(function, design, first))
    _require_fixed(program)
    return program
