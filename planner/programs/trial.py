"""Trials of what the planner takes a function to be.

A function can break those assumptions in more ways than could be looked for one by one, and would then get a plausible
wrong answer. So they are tried in the example, in a large study, and at every user's data.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.errors import InputError
from planner.base.values import Array
from planner.compute import kernels
from planner.compute.columns import Columns
from planner.likelihood.solved import Ends
from planner.programs import effects, marginal, sampling
from planner.programs.marginal import Block, Study
from planner.programs.parameters import range_of
from planner.programs.running import FunctionError, Trace, is_a_factor, outline, refusal
from planner.programs.sites import Kind, Program, footprint

Sizes = tuple[tuple[str, int], ...]

# The sizes of a large study are taken from these in turn.
LARGE_SIZES = (1000, 100)
_FEWEST_TRUTHS = 2
# The truths lie this far from the usual one, on the whole line. The nearest serve where a covariate is large.
_OFFSETS = np.array([0.3, -0.2, 1.0, -1.2, 2.5, -3.0, 0.01, -0.001, 1e-5, 0.0])
# Data are impossible only if they are so under these too.
FAR_OFFSETS = np.array([0.0, 1.0, -1.0, 4.0, -4.0, 16.0, -16.0])
# NumPyro's log of a beta function may be off by 1.3e-6 for each entry, and a long sum loses digits of its own.
_ERROR_OF_AN_ENTRY = 3e-6
_ERROR_OF_A_SUM = 1e-9
# Two runs are compared with each entry's log probability kept above this, so that what cannot happen hides nothing.
_LEAST_LOG = -1e4
# A factor is tried as the mark of a truncation at each of these.
_TRUNCATIONS = (1, 2, 3)
# A list is tried with this many entries more.
_PADDING = 14


def nearby_truths(program: Program, offsets: Array = _OFFSETS) -> dict[str, Array]:
    """Some values of each parameter."""
    ranges = [range_of(prior) for each in program.parameters for prior in each.priors.values()]
    ends = Ends(*np.array([(each.low, each.high) for each in ranges]).T)
    moves = offsets[:, None] * np.cos(0.8 * np.arange(len(ranges))) if offsets.ndim == 1 else offsets
    usual = np.array(list(program.truth.values()))
    found = kernels.fetch(kernels.launch(_moved, (), ends, usual, moves, quick=True))
    return dict(zip(program.truth, found.T, strict=True))


def _moved(ends: Ends, usual: jax.Array, moves: jax.Array) -> jax.Array:
    return ends.place(ends.locate(usual) + moves * jnp.where(ends.is_free, jnp.maximum(jnp.abs(usual), 1), 1))


def agree(first: Array, second: Array, entries: int) -> bool:
    """Whether two log densities differ by only a constant. Truths that the first finds impossible are left aside."""
    shows = np.isfinite(first)
    gaps = first[shows] - second[shows]
    allowed = _ERROR_OF_AN_ENTRY * entries + _ERROR_OF_A_SUM * np.abs(first[shows])
    return bool(shows.sum() >= _FEWEST_TRUTHS and np.max(gaps - allowed) <= np.min(gaps + allowed))


def _draw(program: Program, values: Columns) -> dict[str, jax.Array]:
    return sampling.draw(program, values, {}, np.ones((), np.uint64), np.zeros((), int))


def typical(program: Program) -> dict[str, Array]:
    """The outcomes of one study of the example."""
    drawn = kernels.fetch(kernels.launch(_draw, (program,), program.usual, quick=True))
    for each in (each for each in program.variates if not np.isfinite(drawn[each.name]).all()):
        raise refusal(
            each.name,
            "cannot be drawn in the example: its distribution has an argument out of range, or probabilities that do "
            "not add up to 1. Give the example usual values of the parameters.",
        )
    return {each.name: drawn[each.name] for each in program.outcomes}


class Findings(NamedTuple):
    """What a trial finds.

    Attributes:
        assumed, given: at some truths, the log density that is assumed, and that of a run with the data as arguments.
        has_units: for each block, whether each entry belongs to one unit.
        is_aligned: for each member, whether that is the unit that it lies along.
    """

    assumed: Any
    given: Any
    has_units: list[Any]
    is_aligned: dict[str, Any]


def _log_density(blocks: Sequence[Block], study: Study, hidden: Mapping[str, Any], trace: Trace) -> jax.Array:
    logs = (log for each in blocks for log in marginal.entry_logs(each, study, hidden, trace).values())
    return jnp.asarray(sum(jnp.maximum(each, _LEAST_LOG).sum() for each in logs))


def _is_aligned(found: jax.Array, units: tuple[int, ...]) -> jax.Array:
    # An entry that no unit changes is found to be the first's.
    return jnp.all((found == jnp.arange(math.prod(units)).reshape(units)) | (found == 0))


def _findings(program: Program, blocks: tuple[Block, ...], sizes: Sizes, values: Columns, truths: Columns) -> Findings:
    study = Study({**program.usual, **dict(sizes), **values}, dict(sizes))
    hidden: dict[str, jax.Array] = {}
    has_units = []
    is_aligned: dict[str, jax.Array] = {}
    for block in blocks:
        units = marginal.units_of(program, block, study)
        hidden |= marginal.hidden_values(
            block, study, jnp.asarray(np.random.default_rng(0).integers(2, size=units), float)
        )
        found, is_sound = marginal.find_units(program, block, study) if units else ({}, True)
        has_units.append(is_sound)
        is_aligned |= {name: _is_aligned(found[name], units) for name in block.aligned & found.keys()}
    untruncated = [replace(each, members=tuple(x._replace(least=0) for x in each.members)) for each in blocks]

    def both(truth: Columns) -> tuple[jax.Array, jax.Array]:
        at = {**study.values, **truth, **hidden}
        assumed = program.run(at, study.sizes)
        given = program.run(at, study.sizes, gives_data=True)
        for name, site in given.items():
            if site["type"] == "sample" and site["scale"] is not None:
                raise refusal(name, "is scaled, so it is not the plain probability of an outcome.")
        factors = sum(site["fn"].log_prob(site["value"]).sum() for site in given.values() if is_a_factor(site))
        return _log_density(blocks, study, hidden, assumed), _log_density(untruncated, study, hidden, given) + factors

    return Findings(*jax.vmap(both)(truths), has_units, is_aligned)


def try_out(program: Program, blocks: Sequence[Block], sizes: Mapping[str, int], values: Columns) -> Findings:
    """The findings at a study, given its sizes and its design and entries."""
    fixed = (program, tuple(blocks), tuple(sizes.items()))
    truths = nearby_truths(program)
    try:
        found: Findings = kernels.fetch(kernels.launch(_findings, fixed, dict(values), truths, quick=True))
    except FunctionError:
        # The function may look at the values of its data, so it is run as it stands, which takes longer.
        found = jax.device_get(_findings(*fixed, values, truths))
    return found


def _factor(program: Program, entries: Mapping[str, Array]) -> str | None:
    with jax.ensure_compile_time_eval():
        trace = outline(lambda: program.run(entries, {}, gives_data=True))
    return next((name for name, site in trace.items() if is_a_factor(site)), None)


def _count(program: Program, values: Columns) -> int:
    return sum(values[each.name].size for each in program.outcomes)


def require_as_assumed(program: Program, blocks: Sequence[Block], found: Findings, values: Columns, where: str) -> None:
    """Refuse a study at which a trial has failed."""
    for block, has_units in zip(blocks, found.has_units, strict=True):
        if not (has_units and all(found.is_aligned.get(name, True) for name in block.aligned)):
            raise refusal(
                block.hidden[0].name,
                f"is {block.hidden[0].kind.value}, and {where} some outcome depends on several of its entries, or on "
                "another unit's. So it cannot be summed out unit by unit.",
            )
    if not agree(found.assumed, found.given, _count(program, values)):
        name = program.outcomes[0].name
        raise refusal(name, f"or another has a different probability when the data are given, {where}.")


def _truncated(program: Program, name: str, least: int) -> Program:
    return replace(program, variates=[x._replace(least=least) if x.name == name else x for x in program.variates])


def as_it_can_be_simulated(program: Program) -> tuple[Program, list[Block], dict[str, Array]]:
    """A program with any truncation that a factor stands for, its blocks, and a study that passes the trial."""
    entries = typical(program)
    factor = _factor(program, entries)
    truncated = [_truncated(program, each.name, least) for least in _TRUNCATIONS for each in program.outcomes]
    for each in [*truncated, program] if factor else [program]:
        blocks = list(marginal.blocks_of(each))
        entries = {x.name: np.maximum(entries[x.name], x.least) for x in each.outcomes} if factor else entries
        found = try_out(each, blocks, program.sizes, entries)
        if not factor or agree(found.assumed, found.given, _count(each, entries)):
            misplaced = {name for name, is_aligned in found.is_aligned.items() if not is_aligned}
            blocks = [replace(block, aligned=block.aligned - misplaced) for block in blocks]
            require_as_assumed(each, blocks, found, entries, "in the example")
            return each, blocks, typical(each) if factor else entries
    raise refusal(
        str(factor),
        "is a factor that cannot be simulated. The one kind that can is minus the log probability that an outcome is "
        f"at least 1, or at least {' or '.join(map(str, _TRUNCATIONS[1:]))}, which truncates it.",
    )


def _footprints(program: Program, sizes: Mapping[str, int], values: Columns) -> dict[str, jax.Array]:
    """Those of every variate, in a run whose entries all differ but do not depend on the sizes."""
    given: dict[str, Any] = dict(values)
    for each, shape in zip(program.variates, program.shapes(values, sizes).values(), strict=True):
        pattern = sum(np.indices(shape, sparse=True), np.zeros(shape, int)) % 3
        if each.kind is Kind.EFFECT:
            given[effects.standard(each.name)] = pattern - 0.7
        else:
            given[each.name] = np.take(each.states or (0, 1), pattern, mode="wrap")
    trace = program.run(given, sizes)
    return {each.name: footprint(trace[each.name]) for each in program.variates}


def _is_the_same_if_padded(program: Program, size: str, values: Columns) -> jax.Array:
    usual = program.sizes[size]
    short, *longer = (
        _footprints(program, {size: n}, values) for n in (usual, usual + _PADDING, usual + LARGE_SIZES[0])
    )
    agreements = [
        jnp.allclose(each[name][*map(slice, short[name].shape)], short[name], rtol=1e-12, atol=0, equal_nan=True)
        for each, name in itertools.product(longer, short)
    ]
    return jnp.stack(agreements).all()


def with_rigid_sizes(program: Program) -> Program:
    """The program, where each size is rigid whose first entries change as it grows, or that no outcome follows."""
    truths = nearby_truths(program)

    def can_be_padded(size: str) -> bool:
        if size in program.rigid or size not in program.counted:
            return False
        launch = partial(kernels.launch, _is_the_same_if_padded, (program, size), quick=True)
        try:
            return all(
                kernels.fetch([launch(program.usual | {x: y[row] for x, y in truths.items()}) for row in (0, 7)])
            )
        except InputError:
            return False

    return replace(program, rigid=frozenset(size for size in program.sizes if not can_be_padded(size)))
