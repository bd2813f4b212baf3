"""The designs and truths that a function cannot have, as rules."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import checkify

from planner.base.values import Array, Values
from planner.compute import batching
from planner.compute.columns import Columns, distinct
from planner.contract import Rule
from planner.programs import trial
from planner.programs.running import own_distribution
from planner.programs.sites import Program, footprint
from planner.programs.terms import is_valid

# So many truths are tried, whose coordinates are about the second number away from the usual ones.
_TRIALS = 64
_FAR = 5
_LARGE = 1e6


def is_possible(program: Program, row: Columns) -> jax.Array:
    """Whether every distribution has arguments that it can have, in a study of the example's sizes."""
    trace = program.run(row, {})
    return jnp.stack([jnp.all(is_valid(own_distribution(trace[each.name]))) for each in program.variates]).all()


def _holds(program: Program, v: Values) -> Array:
    columns = {name: np.asarray(v[name]) for name in program.usual}
    return np.asarray(batching.on_host(is_possible, (program,), columns))


def is_a_share(program: Program, name: str) -> bool:
    """Whether an argument is a real number up to 1 that cannot be large, as the sensitivity of a test is."""
    value = program.design[name]
    if not (isinstance(value, float) and 0 < value <= 1):
        return False
    row = {key: np.asarray(each)[None] for key, each in program.usual.items()}
    return not _holds(program, Values(row | {name: np.array([_LARGE])})).all()


def has_walls(program: Program) -> bool:
    """Whether some truths within the priors' ranges are impossible, as a population under the number marked is."""
    truths = trial.nearby_truths(program, np.random.default_rng(0).normal(0, _FAR, (_TRIALS, len(program.truth))))
    usual = {name: np.repeat(value[None], _TRIALS, axis=0) for name, value in program.usual.items()}
    return not _holds(program, Values(usual | truths)).all()


@cache
def _checked_run(program: Program, sizes: trial.Sizes) -> Any:
    def run(values: Columns) -> list[jax.Array]:
        trace = program.run(values, dict(sizes))
        return [footprint(trace[each.name]) for each in program.variates]

    return jax.jit(checkify.checkify(run, errors=checkify.index_checks))


def _are_within_bounds(program: Program, names: tuple[str, ...], v: Values) -> Array:
    """JAX would take an index that is too large for the last one, and say nothing."""
    columns = {name: np.asarray(v[name]) for name in names}
    first, which = distinct(list(columns.values()), len(columns[names[0]]))
    found = []
    for row in first:
        sizes = tuple((name, int(columns[name][row])) for name in names if name in program.sizes)
        values = {name: columns[name][row] for name in names if name not in program.sizes}
        found.append(_checked_run(program, sizes)(values)[0].get() is None)
    return np.asarray(np.array(found)[which])


def rules_of(program: Program, given_sizes: tuple[str, ...]) -> Iterator[Rule]:
    """Those of a function, of whose sizes a plan never chooses some."""
    text = "each probability in the function must be from 0 to 1, and each rate at least 0"
    yield Rule(tuple(program.usual), partial(_holds, program), text)
    indices = [
        name
        for name in (*program.call.indices, *program.call.constants)
        if np.asarray(program.design[name]).dtype.kind == "i"
    ]
    if indices:
        lists = [name for name, value in program.design.items() if np.ndim(value)]
        names = tuple(dict.fromkeys([*indices, *lists, *given_sizes]))
        text = f"{' and '.join(indices)} must count from 0, and not from 1, so the last of 12 entries is number 11"
        yield Rule(names, partial(_are_within_bounds, program, names), text)
