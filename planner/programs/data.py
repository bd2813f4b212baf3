"""The data of a NumPyro function: its arguments, and the values of its observed sites."""

from collections.abc import Sequence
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
from planner.programs.outcomes import Outcome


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
    v, entries, found = Values(study[0]), study[1], []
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


def reduced(outcomes: tuple[Outcome, ...], v: Values) -> dict[str, Number]:
    """The sizes of the plates, and the counts. Data that the function cannot give are refused (on the host)."""
    program, made = outcomes[0].program, _sizes(outcomes, v)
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
    return made
