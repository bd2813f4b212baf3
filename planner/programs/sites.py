"""What each site of a NumPyro function is: a parameter, an outcome, or something hidden that varies by study."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from planner.base.errors import InputError
from planner.base.values import Values
from planner.programs import effects
from planner.programs.calling import Call, with_shape
from planner.programs.parameters import Parameter, read_parameter
from planner.programs.running import (
    FunctionError,
    Shape,
    Site,
    Trace,
    any_value,
    inputs_read,
    is_a_factor,
    least_value,
    masks_of,
    outline,
    own_distribution,
    refusal,
    shape_of,
)

# A hidden state with more values than this is summed as a count is.
MOST_STATES = 64
MOST_PARAMETERS = 24
# A size is tried at so much more than the example's, which keeps it even or odd.
_GROWTH = 2
# No covariate makes a coefficient of this size overflow.
_SMALL = 1e-3


class Kind(Enum):
    """What a site that varies by study is."""

    OUTCOME = "an outcome"
    STATE = "a hidden state"
    COUNT = "a hidden count"
    EFFECT = "a random effect"


class Variate(NamedTuple):
    """A site that varies by study.

    Attributes:
        plates: their names, from the outermost.
        axes: for each axis of its value, the size that is its length, if any is.
        states: the values of a hidden state.
        is_an_index: whether its value may be used as an index, and so must be an integer.
        least: for an outcome that is truncated, the least value that can be seen.
    """

    name: str
    kind: Kind
    plates: tuple[str, ...]
    axes: tuple[str | None, ...]
    states: tuple[int, ...] = ()
    is_an_index: bool = False
    is_binary: bool = False
    least: int = 0


def footprint(site: Site) -> jax.Array:
    """Numbers that change with whatever a site's distribution does."""
    own = own_distribution(site)
    return jnp.asarray(own.log_prob(any_value(site) + own.support.is_discrete * 1))


@dataclass(frozen=True, eq=False)
class Program:
    """A user's function and its sites.

    Attributes:
        truth: a usual value of each parameter.
        sizes: the value of each size, where a run is given no other.
        sized: for each plate whose size is an argument, the name of that.
        counted: the sizes with which the number of outcomes grows.
        rigid: the sizes whose plates cannot be padded, as the entries would then be others.
    """

    call: Call
    parameters: Sequence[Parameter]
    variates: Sequence[Variate]
    truth: Mapping[str, float]
    sizes: Mapping[str, int]
    sized: Mapping[str, str]
    counted: frozenset[str]
    rigid: frozenset[str]

    @property
    def design(self) -> Mapping[str, Any]:
        """The example's."""
        return self.call.design

    @property
    def outcomes(self) -> list[Variate]:
        """The observed sites."""
        return [each for each in self.variates if each.kind is Kind.OUTCOME]

    @property
    def hidden(self) -> list[Variate]:
        """The others that vary by study."""
        return [each for each in self.variates if each.kind is not Kind.OUTCOME]

    @cached_property
    def usual(self) -> dict[str, Any]:
        """A value for each parameter, and for each argument that a kernel takes as an array."""
        values = {name: self.design[name] for name in self.call.traced} | dict(self.truth)
        return {name: np.asarray(value, float) for name, value in values.items()}

    def inputs(self, v: Values) -> dict[str, Any]:
        """The design and the parameters of a study."""
        return {name: v[name] for name in (*self.usual, *self.sizes)}

    def run(self, values: Mapping[str, Any], sizes: Mapping[str, int], *, gives_data: bool = False) -> Trace:
        """A run at some values and sizes. Others are usual. A random effect may be given by its `standard` value."""
        given = self.usual | dict(values)
        parameters = {each.site: each for each in self.parameters}
        types = {each.name: int if each.is_an_index else float for each in self.variates}
        known = {name: jnp.asarray(given[name], kind) for name, kind in types.items() if name in given}

        def value_of(site: Site) -> Any:
            name = site["name"]
            shape = site["fn"].shape()
            if name in parameters and shape == parameters[name].shape:
                return parameters[name].value(given)
            if name not in types:
                raise refusal(
                    name, "is not as it was in the example. Every study must have the same parameters and sites."
                )
            if name in known:
                return with_shape(known[name], shape)
            if site["fn"].support.is_discrete:
                return least_value(site)
            return effects.placed(own_distribution(site), with_shape(given.get(effects.standard(name), 0.0), shape))

        design = {name: given[name] for name in self.call.traced} | dict(self.sizes) | dict(sizes)
        return self.call.run(design, value_of, known, gives_data=gives_data)

    def shapes(self, values: Mapping[str, Any], sizes: Mapping[str, int]) -> dict[str, Shape]:
        """That of each variate, given the design's lists and some sizes."""
        lists = {name: jax.ShapeDtypeStruct(np.shape(values[name]), float) for name in self.call.traced}
        trace = outline(lambda design: self.run(design, sizes), lists)
        return {each.name: shape_of(trace[each.name]) for each in self.variates}

    def reads(self, result: Callable[[Trace], Any]) -> frozenset[str]:
        """The arguments, parameters and variates on which something in a run depends."""
        inputs = self.usual | {each.name: np.zeros(()) for each in self.variates}
        return inputs_read(lambda values: result(self.run(values, {})), inputs)

    @cached_property
    def parents(self) -> dict[str, frozenset[str]]:
        """What each variate's distribution depends on."""
        return {each.name: self.reads(partial(_footprint_of, each.name)) for each in self.variates}


def _footprint_of(name: str, trace: Trace) -> jax.Array:
    return footprint(trace[name])


class _Growth(NamedTuple):
    """What follows the sizes: the axes of each site, some plates, and which sizes change a shape in any other way."""

    axes: dict[str, list[str | None]]
    sized: dict[str, str]
    counted: set[str]
    rigid: set[str]


def _growth(call: Call, first: Trace) -> _Growth:
    sampled = [name for name, site in first.items() if site["type"] == "sample" and not is_a_factor(site)]
    found = _Growth({name: [None] * len(shape_of(first[name])) for name in sampled}, {}, set(), set())
    for size in call.sizes:
        follows = (call.design[size], call.design[size] + _GROWTH)
        try:
            grown = call.outline(**{size: follows[1]})
        except FunctionError:
            # It must match something else, such as the length of a list.
            found.rigid.add(size)
            continue
        for name in grown.keys() ^ first.keys():
            raise refusal(name, f"is there only for some values of {size}. Use a plate in place of a loop.")
        for name, site in first.items():
            if site["type"] == "plate" and (site["args"][0], grown[name]["args"][0]) == follows:
                found.sized[name] = size
        for name in sampled:
            for place, lengths in enumerate(zip(shape_of(first[name]), shape_of(grown[name]), strict=True)):
                if name in call.observed and lengths[0] != lengths[1]:
                    found.counted.add(size)
                if lengths == follows:
                    found.axes[name][place] = size
                elif lengths[0] != lengths[1]:
                    found.rigid.add(size)
    return found


def _first_reads(call: Call, first: Trace, result: Callable[[Trace], Any]) -> frozenset[str]:
    """The arguments and sites on which something depends, before it is known what each site is."""
    sites = {name: site["value"] for name, site in first.items() if site["type"] == "sample" and not is_a_factor(site)}
    design = {name: np.asarray(call.design[name], float) for name in call.traced}

    def of(values: dict[str, Any]) -> Any:
        return result(
            call.run({x: values[x] for x in design}, lambda site: values[site["name"]], values, gives_data=False)
        )

    return inputs_read(of, design | sites)


def _is_scaled(call: Call, first: Trace, name: str) -> bool:
    """Whether a list is standard normal, and some other number matters only where that list is not 0."""
    own = own_distribution(first[name])
    if not (isinstance(own, dist.Normal) and np.all(own.loc == 0) and np.all(own.scale == 1)):
        return False

    def outcomes(values: Mapping[str, float]) -> np.ndarray[Any, Any]:
        def value_of(site: Site) -> jax.Array:
            is_on_the_line = own_distribution(site).support is constraints.real
            return any_value(site) * values.get(site["name"], _SMALL if is_on_the_line else 1)

        trace = call.run({}, value_of, {}, gives_data=False)
        return np.concatenate([np.ravel(footprint(trace[each])) for each in call.observed])

    def matters(other: str, standard: float) -> bool:
        small, larger = (outcomes({name: standard, other: each}) for each in (_SMALL, 2 * _SMALL))
        return not np.array_equal(small, larger, equal_nan=True)

    continuous = [x for x, site in first.items() if site["type"] == "sample" and not site["fn"].support.is_discrete]
    return any(not matters(x, 0) and matters(x, 1) for x in continuous if x != name and not is_a_factor(first[x]))


def _is_an_effect(call: Call, first: Trace, growth: _Growth, name: str) -> bool:
    """Whether a continuous site varies by study: by a prior that is not fixed, by a scale, or by its number."""
    read = _first_reads(call, first, lambda trace: jax.tree.leaves(own_distribution(trace[name])))
    if not shape_of(first[name]):
        if read:
            raise refusal(name, f"has a prior that depends on {', '.join(sorted(read))}. Give it one of fixed numbers.")
        return False
    of_outcomes = {size for each in call.observed for size in growth.axes[each] if size}
    return bool(read) or bool(of_outcomes & set(growth.axes[name])) or _is_scaled(call, first, name)


def _discrete(call: Call, first: Trace, bare: Variate) -> Variate:
    name = bare.name
    own = own_distribution(first[name])
    is_binary = own.support is constraints.boolean
    is_multinomial = isinstance(own, dist.MultinomialProbs | dist.MultinomialLogits | dist.DirichletMultinomial)
    if own.event_shape and not (is_multinomial and name in call.observed):
        raise refusal(name, "has several numbers in one draw, which only a multinomial outcome may.")
    low, high = (
        (0, 1)
        if is_binary
        else (getattr(own.support, "lower_bound", -1), getattr(own.support, "upper_bound", math.inf))
    )
    if name in call.observed:
        if not (is_multinomial or np.all(np.asarray(low) >= 0)):
            raise refusal(name, "can be negative, so it is not a count.")
        if np.sum(np.array(shape_of(first[name])) > 1) > 2:
            raise refusal(name, "has more than two axes. Data can be a list or a table.")
        is_an_index = is_binary or isinstance(own, dist.CategoricalProbs | dist.CategoricalLogits)
        return bare._replace(is_an_index=is_an_index, is_binary=is_binary)
    varies = _first_reads(call, first, lambda trace: jax.tree.leaves(own_distribution(trace[name]).support))
    if not varies and np.max(high) - np.min(low) < MOST_STATES:
        states = tuple(range(int(np.min(low)), int(np.max(high)) + 1))
        return bare._replace(kind=Kind.STATE, states=states, is_an_index=True, is_binary=is_binary)
    if np.any(np.asarray(low) < 0):
        raise refusal(name, "is not observed, and has too many values to sum out.")
    return bare._replace(kind=Kind.COUNT)


def _require_plain(call: Call, site: Site) -> None:
    name = site["name"]
    if name in call.design or not name.isidentifier() or name == "entry":
        raise refusal(name, "needs another name: one word that is not 'entry', and that no argument has.")
    if site["type"] != "sample":
        return
    if site["scale"] is not None or (masks_of(site) and name not in call.observed):
        raise refusal(name, "is masked or scaled, so it is not the plain probability of an outcome.")
    if site["is_observed"] and name not in call.data_axes:
        raise refusal(name, "is observed at a value that the function sets. Name it in observed, and pass its data.")
    if name in call.observed and not site["fn"].support.is_discrete:
        raise refusal(name, "is a continuous outcome. The planner is for outcomes that are counts.")


def _require_an_order(program: Program) -> None:
    """Refuse a site that reads its own data or a later site's, or whose mask is random."""
    names = [each.name for each in program.variates]
    for place, name in enumerate(names):
        for other in sorted(program.parents[name] & set(names[place:])):
            raise refusal(name, f"depends on the data of '{other}', so it cannot be drawn before them.")
        with suppress(StopIteration):
            random = next(iter(program.reads(lambda trace, name=name: masks_of(trace[name])) - program.design.keys()))  # type: ignore[misc]
            raise refusal(name, f"has a mask that depends on {random}. A mask may read only the design.")


def read_program(call: Call, example: Mapping[str, Any]) -> Program:
    """Find a function's sites, and refuse any that cannot be supported."""
    first = call.run({}, any_value, {}, gives_data=False)
    sites = [site for site in first.values() if site["type"] != "plate" and not is_a_factor(site)]
    for site in sites:
        _require_plain(call, site)
    growth = _growth(call, first)
    parameters = []
    variates = []
    for site in (site for site in sites if site["type"] == "sample"):
        name = site["name"]
        plates = tuple(frame.name for frame in reversed(site["cond_indep_stack"]))
        bare = Variate(name, Kind.OUTCOME, plates, tuple(growth.axes[name]))
        if site["fn"].support.is_discrete:
            variates.append(_discrete(call, first, bare))
        elif _is_an_effect(call, first, growth, name):
            effects.require_one_number(site)
            variates.append(bare._replace(kind=Kind.EFFECT))
        else:
            parameters.append(read_parameter(site))
    if not parameters:
        effect = next((f"'{each.name}' is a random effect, and " for each in variates if each.kind is Kind.EFFECT), "")
        raise InputError(f"model: {effect}the function has no parameter, so there is nothing to estimate.")
    truth = {name: value for each in parameters for name, value in (each.usual | each.stated_in(example)).items()}
    if len(truth) > MOST_PARAMETERS:
        longest = max(parameters, key=lambda each: len(each.priors))
        raise refusal(
            longest.site,
            f"brings the parameters to {len(truth)}, and at most {MOST_PARAMETERS} can be fitted. To make it a random "
            "effect, let its prior depend on a parameter.",
        )
    sizes = {name: call.design[name] for name in call.sizes}
    program = Program(
        call, parameters, variates, truth, sizes, growth.sized, frozenset(growth.counted), frozenset(growth.rigid)
    )
    _require_an_order(program)
    return program
