"""The data of a NumPyro function: its arguments, and the values of its observed sites."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.errors import InputError
from planner.base.formats import show
from planner.base.values import Array, Number, Values
from planner.compute import kernels, runtime
from planner.compute.columns import Columns
from planner.contract import COUNT, Variable
from planner.programs import marginal, trial
from planner.programs.entrywise import Entrywise
from planner.programs.marginal import Block, Study
from planner.programs.running import FunctionError, Shape, refusal
from planner.programs.sites import Kind, Program, Variate
from planner.programs.sitewise import Sitewise

Form = Sitewise | Entrywise


def _added(form: Form) -> dict[str, str]:
    """For each site that may be given by its totals, the size that they add up."""
    return {each.name: each.added for each in form.outcomes if each.added} if isinstance(form, Sitewise) else {}


def _long_axes(site: Variate, shape: Shape) -> list[int]:
    """The axes of a site that its data have. NumPyro adds others, of length 1, for plates that it is not in."""
    return [place for place, length in enumerate(shape) if length > 1 or site.axes[place]]


def data_variables(design: Sequence[Variable], form: Form) -> tuple[Variable, ...]:
    """A size may be left out, where the outcomes show it."""
    program = form.program
    shown = {size for each in program.outcomes for size in each.axes}
    found = [replace(each, given=True, optional=each.name in shown) for each in design]
    shapes = program.shapes(program.usual, {})
    for each in program.outcomes:
        rank = len(_long_axes(each, shapes[each.name]))
        shape: Any = "either" if rank == 1 and each.name in _added(form) else ("scalar", "vector", "table")[rank]
        argument = program.call.takers.get(each.name, each.name)
        symbol = None if argument == each.name else argument
        found.append(Variable(each.name, f"the observed {each.name}", COUNT, symbol, shape, along=each.name))
    return tuple(found)


def as_typed(program: Program, entries: Mapping[str, Array]) -> dict[str, Any]:
    """Some entries as the data of an analysis."""
    forms = program.call.forms
    turned = {name: each.T if forms.get(name) is jnp.transpose else each for name, each in entries.items()}
    return {name: np.squeeze(each).astype(int).tolist() for name, each in turned.items()}


def _in_the_sites_order(program: Program, site: Variate, table: Array, axes: Sequence[int], v: Values) -> Array:
    """A table that is as the function takes it, or the other way round where a stated size shows that it must be."""
    table = table.T if program.call.forms.get(site.name) is jnp.transpose else table
    stated = [(place, v[size]) for place, axis in enumerate(axes) if (size := site.axes[axis]) and size in v]

    def fits(each: Array) -> bool:
        return all(each.shape[place] == length for place, length in stated)

    return table.T if fits(table.T) and not fits(table) else table


def _read(form: Form, v: Values) -> tuple[dict[str, int], dict[str, Array]]:
    """Each size, as it is stated or as the outcomes show it; and each site's entries or totals, on its long axes."""
    program = form.program
    shapes = program.shapes(program.usual, {})
    sizes = {size: int(v[size]) for size in program.sizes if size in v}
    found = {}
    for each in program.outcomes:
        given = np.asarray(v[each.name])
        axes = _long_axes(each, shapes[each.name])
        added = _added(form).get(each.name)
        are_totals = added and given.shape[-1] == 1
        if are_totals:
            given = np.moveaxis(given, -1, [each.axes[axis] for axis in axes].index(added))
        elif given.ndim == 2:
            given = _in_the_sites_order(program, each, given, axes, v)
        for axis, length in zip(axes, given.shape, strict=True):
            size = each.axes[axis]
            if size and not (are_totals and size == added) and sizes.setdefault(size, length) != length:
                raise InputError(f"data.{each.name}: it has {length} entries, but {size} is {sizes[size]}.")
        found[each.name] = given
    for name, size in _added(form).items():
        if size not in sizes:
            raise InputError(f"data: {size} is missing. Give it, or give every entry of {name} and not their total.")
    return {size: sizes[size] for size in program.sizes}, found


def _entries(form: Form, site: Variate, given: Array, shape: Shape, sizes: Mapping[str, int]) -> Array:
    """A site's data, entry by entry. Totals are shared out evenly, and scaled if the plate was cut for the trial."""
    axes = _long_axes(site, shape)
    added = _added(form).get(site.name)
    if added:
        inner = [site.axes[axis] for axis in axes].index(added)
        length = shape[axes[inner]]
        if given.shape[inner] != length:
            totals = np.floor(given.sum(inner, keepdims=True) * length / max(sizes[added], 1))
            given = (totals + np.arange(length).reshape(-1, *[1] * (given.ndim - inner - 1))) // length
    expected = tuple(shape[axis] for axis in axes)
    if np.squeeze(given).shape != tuple(length for length in expected if length > 1):
        got, needed = (" by ".join(map(str, each)) or "1" for each in (given.shape, expected))
        raise InputError(f"data.{site.name}: it has {got} entries, but with the rest of the data it needs {needed}.")
    return given.reshape(shape)


def _can_happen(
    program: Program, blocks: tuple[Block, ...], sizes: trial.Sizes, counts: int, values: Columns, truths: Columns
) -> jax.Array:
    """For each block, whether its outcomes are possible under any of some truths."""

    def at(truth: Columns) -> jax.Array:
        study = Study({**values, **dict(sizes), **truth}, dict(sizes), counts=counts)
        return jnp.stack([~jnp.isneginf(marginal.log_likelihood(program, [each], study)) for each in blocks])

    return jax.vmap(at)(truths).any(axis=0)


def _require_possible(form: Form, sizes: Mapping[str, int], values: Columns) -> None:
    program = form.program
    # A hidden count need only be as large as all that was seen of it.
    counts = 2 + int(sum(values[each.name].max() for each in program.outcomes))
    fixed = (
        program,
        tuple(form.blocks),
        tuple(sizes.items()),
        counts if isinstance(form, Entrywise) and form.has(Kind.COUNT) else 1,
    )
    truths = trial.nearby_truths(program, trial.FAR_OFFSETS)
    for block, can_happen in zip(
        form.blocks, kernels.fetch(kernels.launch(_can_happen, fixed, values, truths, quick=True)), strict=True
    ):
        if not can_happen:
            names = " and ".join(each.name for each in block.members if each not in block.hidden)
            design: dict[str, Any] = {name: x for name, x in {**sizes, **values}.items() if name in program.design}
            numbers = {name: np.asarray(x).item() for name, x in design.items() if not np.ndim(x)}
            given = show(numbers) if numbers else "the rest of the data as they are"
            raise InputError(f"data.{names}: the model cannot give this, with {given}.")


def reduced(form: Form, v: Values) -> dict[str, Number]:
    """The sizes and the counts of a study. Data that the function cannot give are refused (on the host)."""
    program = form.program
    with runtime.computing("cpu"):
        sizes, given = _read(form, v)
        tried = form.within_reach(sizes) if isinstance(form, Sitewise) else sizes
        values = {name: np.asarray(v[name]) for name in program.call.traced}
        try:
            shapes = program.shapes(values, tried)
        except FunctionError as error:
            lengths = ", ".join(f"{name} has {len(x)}" for name, x in (values | given).items() if np.ndim(x))
            raise InputError(f"data: the lists do not have the lengths that the function needs: {lengths}.") from error
        entries = {x.name: _entries(form, x, given[x.name], shapes[x.name], sizes) for x in program.outcomes}
        values |= entries
        _require_possible(form, tried, values)
        trial.require_as_assumed(
            program, form.blocks, trial.try_out(program, form.blocks, tried, values), values, "at these data"
        )
        if isinstance(form, Entrywise):
            return {**sizes, **form.columns_of_real(sizes, entries)}
        if (form.has_totals or form.is_listed or program.hidden) and not form.is_the_same(tried, values):
            raise refusal(
                program.outcomes[0].name,
                "is in a plate whose entries were alike in the example, but are not at these data. Make the example "
                "as large as this study.",
            )
        return {**sizes, **form.counts(sizes, given)}
