"""How a function is called: which of its arguments are the design, which take data, and what it needs of each."""

import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.base import checks
from planner.base.errors import InputError, unknown
from planner.programs.running import (
    FunctionError,
    Shape,
    Site,
    Trace,
    any_value,
    outline,
    own_distribution,
    refusal,
    run,
    shape_of,
)

# A function that takes the size of its study from its data, and has no example of them, is tried with so many.
_USUAL_ENTRIES = 30
_MOST_SHAPES_TRIED = 64
# The ways in which an argument may hold its site's entries.
_FORMS = (jnp.asarray, jnp.transpose, jnp.squeeze)

# An axis of some data is of a set length, or as long as a size or as a list's first axis.
Axis = int | str


@dataclass(frozen=True, eq=False)
class Call:
    """A function and its arguments.

    Attributes:
        design: the example's value of each argument that is part of it.
        observed: the sites that are the data.
        takers: for each of those that has one, the argument that takes its data.
        forms: for each of those, what makes the argument from the site's entries.
        data_axes: if the function cannot run without its data, the axes of each site's.
        invented: the sizes that are no arguments, as the function reads them off its data.
        sizes: the whole numbers that decide shapes. A kernel is compiled for each value of them.
        constants: the lists whose values decide shapes. A model serves only one value of them.
        indices: the arguments that must be integers.
    """

    function: Callable[..., Any]
    design: Mapping[str, Any]
    observed: tuple[str, ...]
    takers: Mapping[str, str] = field(default_factory=dict)
    forms: Mapping[str, Callable[[Any], jax.Array]] = field(default_factory=dict)
    data_axes: Mapping[str, tuple[Axis, ...]] = field(default_factory=dict)
    invented: tuple[str, ...] = ()
    sizes: tuple[str, ...] = ()
    constants: tuple[str, ...] = ()
    indices: tuple[str, ...] = ()

    @property
    def traced(self) -> list[str]:
        """The design's variables that a kernel takes as arrays."""
        return [name for name in self.design if name not in (*self.sizes, *self.constants)]

    def _argument(self, name: str, value: Any) -> Any:
        if name in self.constants:
            return jnp.asarray(self.design[name])
        return value if name in self.sizes else jnp.asarray(value, int if name in self.indices else float)

    def run(
        self, design: Mapping[str, Any], value_of: Callable[[Site], Any], data: Mapping[str, Any], *, gives_data: bool
    ) -> Trace:
        """A run at a design. The function gets some data if it needs them, or else only if this `gives_data`."""
        # What a constant list decides must be known while the rest is traced.
        with jax.ensure_compile_time_eval() if self.constants else nullcontext():
            given = {**self.design, **design}
            arguments = {name: self._argument(name, given[name]) for name in self.design if name not in self.invented}
            for site, taker in self.takers.items():
                arguments[taker] = self.forms[site](data[site]) if gives_data and not self.data_axes else None
            for site, axes in self.data_axes.items():
                shape = tuple(_length(given, each) for each in axes)
                arguments[self.takers[site]] = with_shape(data.get(site, np.ones((), int)), shape)
            return run(self.function, arguments, value_of)

    def outline(self, **changes: Any) -> Trace:
        """The shapes of a run without data, in the example or with some changes to it."""
        return outline(lambda: self.run(changes, any_value, {}, gives_data=False))


def with_shape(value: Any, shape: Shape) -> jax.Array:
    """A value for a site: with an entry for each of the site's, or one for all."""
    value = jnp.asarray(value)
    return value.reshape(shape) if value.size == np.prod(shape) else jnp.broadcast_to(value, shape)


def _length(design: Mapping[str, Any], axis: Axis) -> int:
    if isinstance(axis, int):
        return axis
    return len(design[axis]) if np.ndim(design[axis]) else int(design[axis])


def read_example(name: str, value: Any) -> Any:
    """A number, a list or a table. It is of integers if it was written so."""
    if not checks.is_list(value):
        number = checks.number(f"example.{name}", value, checks.ANY)
        return int(number) if isinstance(value, int | np.integer) else float(number)
    if np.ndim(np.asarray(value, object)) > 1:
        numbers = checks.number_rows(f"example.{name}", value, checks.ANY)
    else:
        numbers = checks.number_list(f"example.{name}", value, checks.ANY)
    return numbers.astype(int) if np.asarray(value).dtype.kind in "iu" else numbers


def _taken(trace: Trace, observed: Sequence[str], arguments: Mapping[str, Any]) -> dict[str, str]:
    """For each observed site whose value is one of some arguments, the name of that."""
    pairs = itertools.product(filter(trace.__contains__, observed), arguments)
    return {site: name for site, name in pairs if trace[site]["value"] is arguments[name]}


def _require_the_sites(trace: Trace, observed: Sequence[str]) -> None:
    sampled = [name for name, site in trace.items() if site["type"] == "sample"]
    for name in (name for name in observed if name not in sampled):
        raise unknown("observed", name, sampled)


def _as_arrays(design: Mapping[str, Any]) -> dict[str, Any]:
    return {name: jnp.asarray(value) if np.ndim(value) else value for name, value in design.items()}


def _without_its_data(call: Call, spare: Sequence[str], data: Mapping[str, Any]) -> Call | None:
    """The call of a function that runs with None for its data, and whose sites then have the example's shapes."""
    arguments = _as_arrays(call.design) | dict.fromkeys(spare)
    try:
        trace = run(call.function, arguments, any_value)
    except FunctionError:
        return None
    # A distribution takes None for an earlier count without complaint.
    own = (own_distribution(site) for site in trace.values() if site["type"] == "sample")
    if any(vars(each).get(name, 0) is None for each in own for name in each.arg_constraints):
        return None
    _require_the_sites(trace, call.observed)
    if any(np.size(value) > 1 for value in data.values()) and all(not shape_of(trace[x]) for x in call.observed):
        return None
    takers: dict[str, str] = {}
    forms = {}
    for site, name, form in itertools.product(call.observed, spare, _FORMS):
        if site not in takers and name not in takers.values():
            with suppress(FunctionError):
                given = run(call.function, arguments | {name: form(trace[site]["value"])}, any_value)[site]
                if given["is_observed"] and jnp.shape(given["value"]) == shape_of(trace[site]):
                    takers[site] = name
                    forms[site] = form
    for site in (site for site in call.observed if site in spare and site not in takers):
        # Its argument is read in some other way, which the trial with data will judge.
        takers[site] = site
        forms[site] = jnp.asarray
    return replace(call, takers=takers, forms=forms)


def _shapes_to_try(
    design: Mapping[str, Any], spare: Sequence[str], data: Mapping[str, Any]
) -> Iterator[tuple[Shape, ...]]:
    lengths = [len(value) for value in design.values() if np.ndim(value)]
    lengths += [_USUAL_ENTRIES, *(value for value in design.values() if isinstance(value, int) and value > 1)]
    shapes = [(), *dict.fromkeys((length,) for length in lengths)]
    every = itertools.product(*([np.shape(data[name])] if name in data else shapes for name in spare))
    return itertools.islice(every, _MOST_SHAPES_TRIED)


def _with_axes(call: Call, trace: Trace) -> Call:
    """The call with each axis of its data tied to a list or a size of the same length, or else to a new size."""
    design = dict(call.design)
    data_axes = {}
    for name in call.observed:
        site = trace[name]
        plates = {frame.dim: frame.name for frame in site["cond_indep_stack"]}
        rank = jnp.ndim(site["value"]) - len(site["fn"].event_shape)
        axes: list[Axis] = list(jnp.shape(site["value"]))
        for place, length in enumerate(jnp.shape(site["value"])[:rank]):
            lists = [key for key, value in design.items() if np.ndim(value) and len(value) == length]
            sizes = [key for key, value in design.items() if isinstance(value, int) and value == length]
            # A size that the data merely happen to equal decides no shape.
            sizes = [key for key in sizes if key not in call.design or _decides_a_shape(call, trace, key)]
            plate = plates.get(place - rank, "")
            is_usable = plate.isidentifier() and plate not in design and plate not in call.takers.values()
            invented = f"{plate.removesuffix('s')}s" if is_usable else f"{name}_length{place or ''}"
            axes[place] = next(iter([*lists, *(key for key in sizes if key not in axes)]), invented)
            design.setdefault(str(axes[place]), length)
        data_axes[name] = tuple(axes)
    return replace(call, design=design, data_axes=data_axes, invented=tuple(x for x in design if x not in call.design))


def _decides_a_shape(call: Call, trace: Trace, name: str) -> bool:
    """Whether the function needs the value of an argument, when it has the data of a run."""
    data = {taker: trace[site]["value"] for site, taker in call.takers.items()}
    try:
        outline(lambda value: run(call.function, _as_arrays(call.design) | data | {name: value}, any_value), 1)
    except FunctionError:
        return True
    return False


def _with_its_data(call: Call, spare: Sequence[str], data: Mapping[str, Any]) -> Call:
    """The call of a function that reads its data, for their length or for an earlier count."""
    error = None
    for shapes in _shapes_to_try(call.design, spare, data):
        blanks = {name: jnp.ones(shape, int) for name, shape in zip(spare, shapes, strict=True)}
        try:
            trace = run(call.function, _as_arrays(call.design) | blanks, any_value)
        except FunctionError as failure:
            error = error or failure
            continue
        _require_the_sites(trace, call.observed)
        takers = _taken(trace, call.observed, blanks)
        for name in (name for name in call.observed if name not in takers):
            raise refusal(name, "must be observed at an argument itself, since the function needs its data to run.")
        if all(jnp.shape(trace[name]["value"]) == shape_of(trace[name]) for name in takers):
            return _with_axes(replace(call, takers=takers), trace)
    advice = "If it needs its data to run, give some in the example."
    raise InputError(
        f"{str(error).removesuffix('.')}. {advice}"
        if error
        else f"example: the shape of the data is not clear. {advice}"
    )


def _can_trace(call: Call, names: Sequence[str]) -> bool:
    abstract = [jax.ShapeDtypeStruct(np.shape(call.design[name]), float) for name in names]
    try:
        outline(
            lambda *values: call.run(dict(zip(names, values, strict=True)), any_value, {}, gives_data=False), *abstract
        )
    except FunctionError:
        return False
    return True


def _with_needs(call: Call) -> Call:
    """The call, with each argument as a real number if that will do, or else as an integer, or else as it is."""
    call = replace(call, sizes=call.invented)
    if _can_trace(call, call.traced):
        return call
    indices = []
    held = list(call.invented)
    for name in call.traced:
        others = [each for each in call.design if each != name]
        alone = replace(call, sizes=tuple(others), constants=tuple(x for x in others if np.ndim(call.design[x])))
        is_whole = np.asarray(call.design[name]).dtype.kind == "i"
        if _can_trace(alone, [name]):
            continue
        if is_whole and _can_trace(replace(alone, indices=(name,)), [name]):
            indices.append(name)
        elif is_whole or np.ndim(call.design[name]):
            held.append(name)
    lists = tuple(name for name in held if np.ndim(call.design[name]))
    return replace(call, indices=tuple(indices), constants=lists, sizes=tuple(x for x in held if x not in lists))


def read_call(
    function: Callable[..., Any], observed: Sequence[str], example: Mapping[str, Any]
) -> tuple[Call, dict[str, Any]]:
    """How to call a function, and any data that the example has, by argument."""
    signature = inspect.signature(function).parameters.values()
    arguments = {each.name: each for each in signature if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)}
    given = {name: read_example(name, example[name]) for name in arguments if name in example}
    unset = [name for name, each in arguments.items() if name not in given and each.default in (None, each.empty)]
    data = {name: value for name, value in given.items() if name in observed}
    with suppress(FunctionError):
        # An argument that takes data need not have its site's name.
        arrays = _as_arrays(given)
        taken = _taken(run(function, arrays | dict.fromkeys(unset), any_value), observed, arrays)
        data |= {name: given[name] for name in taken.values()}
    required = [name for name in unset if arguments[name].default is not None and name not in observed]
    if len(required) > len(set(observed) - set(arguments)):
        raise InputError(f"example: it needs a value for the argument {required[0]}.")
    call = Call(function, {name: value for name, value in given.items() if name not in data}, tuple(observed))
    spare = [*data, *unset]
    try:
        call = _without_its_data(call, spare, data) or _with_its_data(call, spare, data)
    except InputError as error:
        if not required:
            raise
        raise InputError(
            f"example: it needs a value for the argument {required[0]}, unless that takes data."
        ) from error
    for name in (name for name in required if name not in call.takers.values()):
        raise InputError(f"example: it needs a value for the argument {name}.")
    return _with_needs(call), data
