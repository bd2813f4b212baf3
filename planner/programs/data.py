"""The data of a NumPyro function: its arguments, and the values of its observed sites."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.errors import InputError
from planner.base.values import Array, Number, Values
from planner.compute import runtime
from planner.compute.batching import over_rows
from planner.compute.columns import Columns
from planner.contract import COUNT, Variable
from planner.programs import trial
from planner.programs.density import Study
from planner.programs.outcomes import Outcome
from planner.programs.running import Site, Trace


def data_variables(design: Sequence[Variable], outcomes: Sequence[Outcome]) -> tuple[Variable, ...]:
    """The size of a plate may be left out, as a list of its outcomes shows it."""
    sizes = {name for each in outcomes for name in (each.added, each.listed)}
    found = [replace(each, given=True, optional=each.name in sizes) for each in design]
    for each in outcomes:
        variable = Variable(each.name, f"the observed {each.name}", COUNT, along=each.listed or each.name)
        is_a_list = bool(each.listed) or np.prod(each.program.run({}, {})[each.name]["fn"].shape()) > 1
        if each.added:
            variable = replace(variable, shape="table" if is_a_list else "either")
        found.append(replace(variable, shape="vector") if is_a_list and not each.added else variable)
    return tuple(found)


def longest(outcomes: Sequence[Outcome], v: Values) -> Array:
    """The length to which all lists are padded."""
    return np.asarray(np.max(np.broadcast_arrays(*(v[each.listed] for each in outcomes if each.listed)), axis=0))


def _sizes(outcomes: Sequence[Outcome], v: Values) -> dict[str, Number]:
    """The size of each plate, as it is stated or as the lists show it."""
    sizes: dict[str, Number] = {n: v[n] for each in outcomes for n in (each.added, each.listed) if n and n in v}
    for each in outcomes:
        shape = np.shape(v[each.name])
        shown = {each.listed: shape[0]} if each.listed else {}
        shown |= {each.added: shape[-1]} if each.added and shape[-1] > 1 else {}
        for name, length in shown.items():
            if sizes.setdefault(str(name), length) != length:
                raise InputError(
                    f"data.{each.name}: it has {length} entries for {name}, but that is {sizes[str(name)]:g}."
                )
    for each in (each for each in outcomes if each.added and each.added not in sizes):
        raise InputError(
            f"data: {each.added} is missing. Give it, or give every entry of {each.name} and not their total."
        )
    return sizes


def _faults(outcomes: Sequence[Outcome], study: tuple[Columns, Columns]) -> list[jax.Array]:
    """For each outcome, whether it is impossible."""
    v = Values(study[0])
    entries = study[1]
    found = []
    for each in outcomes:
        own = each.distribution(v)
        is_impossible = ~jnp.all(jnp.isfinite(own.log_prob(v[each.name])))
        if each.added and entries[each.name].shape[-1] > 1:
            most = jnp.asarray(own.ends()[1]) / v[each.added]
            is_impossible |= jnp.any(
                entries[each.name] > (most[: len(entries[each.name]), None] if most.ndim else most)
            )
        found.append(is_impossible)
    return found


def _in_numpyros_order(each: Outcome, site: Site, data: Array, size: int) -> Array:
    """A site's data, entry by entry. Totals are shared out evenly, and scaled if the plate was cut from its `size`."""
    shape = site["fn"].shape()
    if not each.added:
        return data.reshape(shape).astype(int)
    inner = site["cond_indep_stack"][0].dim
    if data.shape[-1] != shape[inner]:
        totals = np.floor(data.sum(axis=-1, keepdims=True) * shape[inner] / max(size, 1))
        data = (totals + np.arange(shape[inner])) // shape[inner]
    with_the_inner_last = np.moveaxis(np.empty(shape, bool), inner, -1).shape
    return np.moveaxis(data.reshape(with_the_inner_last), -1, inner).astype(int)


def _require_the_same_likelihood(outcomes: tuple[Outcome, ...], v: Values, made: Mapping[str, Number]) -> None:
    """Refuse data at which the function's likelihood is not that of their counts."""
    program = outcomes[0].program
    stated = {name: made[name] if name in made else v[name] for name in program.design}
    whole = {name: int(value) for name, value in stated.items() if isinstance(program.design[name], int)}
    design = trial.within_reach(outcomes, stated | whole)
    trace: Trace = {}
    # Only the sites' shapes and plates are read, so nothing need be computed.
    jax.eval_shape(lambda: trace.update(program.run(design, design)))
    given = {each.name: np.asarray(v[each.name]) for each in outcomes}
    entries = {
        each.name: _in_numpyros_order(each, trace[each.name], given[each.name], whole.get(str(each.added), 1))
        for each in outcomes
    }
    study = trial.study_of(program, design, entries)
    if not trial.is_the_same(outcomes, study, [entries, trial.transposed(entries)]):
        raise trial.difference(outcomes, study, "at these data")
    for each in outcomes:
        if len(each.site.plates) == 2 and given[each.name].shape[-1] > 1:
            _require_the_same_order(outcomes, study, each, v)


def _require_the_same_order(outcomes: tuple[Outcome, ...], study: Study, each: Outcome, v: Values) -> None:
    """Refuse a table that may have been written with its rows and columns the other way round from ours."""
    table = np.asarray(v[each.name], int)
    rows, columns = table.shape
    if rows != columns and any(size in v for size in (each.added, each.listed) if size):
        return
    if each.name in study.takers:
        ways = [{**way, each.name: table} for way in (study.entries, trial.transposed(study.entries))]
        is_read_alike = trial.is_the_same(outcomes, study, ways)
    else:
        is_read_alike = np.array_equal(table, study.entries[each.name])
    if not is_read_alike:
        outer, inner = each.site.plates
        raise InputError(
            f"data.{each.name}: the planner reads a table with a row for each {outer}, but NumPyro reads this one with "
            f"a row for each {inner}. Give {each.added} and a list of each {outer}'s total, or give the plate "
            f"'{outer}' dim=-2."
        )


def reduced(outcomes: tuple[Outcome, ...], v: Values) -> dict[str, Number]:
    """The sizes of the plates, and the counts. Data that the function cannot give are refused (on the host)."""
    program = outcomes[0].program
    made = _sizes(outcomes, v)
    length = int(longest(outcomes, Values(made))) if any(each.listed for each in outcomes) else 1
    for each in outcomes:
        count = np.sum(v[each.name], axis=-1) if each.added else np.asarray(v[each.name])
        made[each.name] = np.pad(count, (0, length - len(count))) if each.listed else count
    values = program.usual | {name: v[name] for name in program.design if name in v} | made
    study = (values | {"entry": np.arange(length)}, {each.name: v[each.name] for each in outcomes})
    with runtime.computing("cpu"):
        try:
            faults = over_rows(_faults, (outcomes,), jax.tree.map(lambda x: np.asarray(x, float)[None], study), batch=1)
        except (TypeError, ValueError) as error:
            raise InputError(f"data: the lists do not have the lengths that the function needs ({error}).") from error
        for each in (each for each, is_impossible in zip(outcomes, faults, strict=True) if is_impossible[0]):
            raise InputError(f"data.{each.name}: the model cannot give this, with the rest of the data as they are.")
        _require_the_same_likelihood(outcomes, v, made)
    return made
