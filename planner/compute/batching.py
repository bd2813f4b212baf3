"""Running a function of one row over many rows, in batches of one shape, so that it compiles once.

`start` leaves its results on the device as `Batches`. From there they can go four ways, of which only two wait:

    start(...) ──► Batches ──► start(...)    as part of the rows of another function
                           ──► hold(...)     into one table on the device, for kernels to look things up in
                           ──► Totals.add    into running sums, whose `fetch` waits
                           ──► fetch(...)    to the host
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array
from planner.compute import effort, kernels, runtime
from planner.compute.columns import bucket, padded
from planner.compute.kernels import Fixed, Function

_NUMBERS_IN_A_BATCH = 2**21
_WORK_OF_A_HEAVY_ROW = 0.1
# A job of less than one batch is often of a few rows, so it goes in smaller ones and wastes less on padding.
_PARTS_OF_A_SMALL_JOB = 8
# Past this many batches, sending the shared arguments once saves more than it costs.
_BATCHES_WORTH_SENDING_ONCE = 4
# A job of up to so many batches ends long before a kernel could be compiled for speed.
_BATCHES_OF_A_SHORT_JOB = 8
_NUMBERS_WORTH_TRIMMING = 4096
_GROWTH_ON_A_CARD = 4
_BATCHES_ON_THE_HOST = (512, 20_480)

_spares_the_compiler: ContextVar[bool] = ContextVar("spares_the_compiler", default=False)
_is_stepwise: ContextVar[bool] = ContextVar("is_stepwise", default=False)


@dataclass(frozen=True)
class Batches:
    """A function's results on the device.

    Attributes:
        parts: a tree of arrays for each batch. The last batch is padded.
        size: the rows in each batch.
        length: the rows in all.
        quick: whether the job is so small that its kernels are compiled for a short wait.
        work: that of each batch, as `effort` counts it.
    """

    parts: Sequence[Any]
    size: int
    length: int
    quick: bool
    work: float = effort.BATCH

    def pick(self, select: Function) -> "Batches":
        """The same with only the part of each tree that a function selects."""
        return replace(self, parts=[select(part) for part in self.parts])


@contextmanager
def sparing_the_compiler() -> Iterator[None]:
    """Until the block ends, give every short job the kernels of a small one.

    That suits a plan, whose jobs come in all sizes, and would else have each of its kernels compiled twice.
    """
    token = _spares_the_compiler.set(True)
    try:
        yield
    finally:
        _spares_the_compiler.reset(token)


@contextmanager
def stepwise() -> Iterator[None]:
    """Until the block ends, run a function of a single row as it stands, and compile only what it jits itself."""
    token = _is_stepwise.set(True)
    try:
        yield
    finally:
        _is_stepwise.reset(token)


def is_stepwise() -> bool:
    """Whether this is within `stepwise`."""
    return _is_stepwise.get()


def each_row(function: Function, fixed: Fixed, rows: Any, *shared: Any) -> Any:
    """What the kernel for one batch computes."""
    return jax.vmap(lambda row: function(*fixed, row, *shared))(rows)


def _division(rows: Any, batch: int = 1, quick: bool = False) -> Batches:
    """How rows are cut into batches. Rows that are partly on the device are cut already."""
    leaves = jax.tree.leaves(rows)
    for leaf in leaves:
        if isinstance(leaf, Batches):
            return replace(leaf, parts=())
    length = len(leaves[0])
    widest = max(leaf[0].size for leaf in leaves)
    batch = min(batch, max(1, _NUMBERS_IN_A_BATCH // bucket(widest)))
    is_short = length <= batch * _BATCHES_OF_A_SHORT_JOB if _spares_the_compiler.get() else quick and length <= batch
    is_short &= not kernels.for_a_card()
    if quick and is_short and batch >= _PARTS_OF_A_SMALL_JOB**2:
        return Batches((), batch // _PARTS_OF_A_SMALL_JOB, length, True, effort.BATCH / _PARTS_OF_A_SMALL_JOB)
    # On a card a job takes as few batches as its memory allows, of a few lengths.
    size = min(bucket(length, batch, _GROWTH_ON_A_CARD), batch * kernels.batch_factor())
    return Batches((), size, length, is_short, effort.BATCH * size / batch)


def _cut(rows: Any, division: Batches) -> Iterator[Any]:
    """The rows of each batch."""
    leaves, tree = jax.tree.flatten(rows)
    size = division.size
    for turn, first in enumerate(range(0, division.length, size)):
        effort.spend(division.work)
        yield jax.tree.unflatten(
            tree,
            [
                leaf.parts[turn] if isinstance(leaf, Batches) else padded(leaf[first : first + size], size)
                for leaf in leaves
            ],
        )


def _sent(shared: Any, division: Batches) -> Any:
    if division.length <= _BATCHES_WORTH_SENDING_ONCE * division.size:
        return shared
    return jax.tree.map(
        lambda leaf: jax.device_put(leaf) if isinstance(leaf, np.ndarray | np.generic | int | float) else leaf, shared
    )


def start(
    function: Function,
    fixed: Fixed,
    rows: Any,
    *shared: Any,
    batch: int = 1024,
    quick: bool = True,
    like: Batches | None = None,
    light: bool = False,
) -> Batches:
    """Start `function(*fixed, row, *shared)` for each row.

    Args:
        function, fixed: as for `kernels.launch`.
        rows: a tree of NumPy arrays of one length. If any leaves are `Batches`, the others are cut as those are.
        shared: arguments that are the same for every row.
        batch: the rows in a batch on a CPU.
        quick: whether a job of a single batch may go in smaller ones, compiled for a short wait rather than for speed.
        like: results whose batches these are to match, in place of the last two.
        light: whether the function takes so little of a job's time that it is never worth compiling for speed.
    """
    division = like or _division(rows, batch, quick)
    if _is_stepwise.get() and division.length == 1:
        results = function(*fixed, jax.tree.map(lambda leaf: jax.device_put(leaf[0]), rows), *kernels.arrays_of(shared))
        return Batches([jax.tree.map(lambda leaf: np.asarray(leaf)[None], results)], 1, 1, quick)
    shared = _sent(shared, division)
    parts = [
        kernels.launch(each_row, (function, fixed), some, *shared, quick=division.quick or light, turn=turn)
        for turn, some in enumerate(_cut(rows, division))
    ]
    return replace(division, parts=parts)


def fetch(results: Any) -> Any:
    """A tree of `Batches` with each as a tree of NumPy arrays. The host waits once for them all."""
    leaves, tree = jax.tree.flatten(results)

    def joined(parts: Sequence[Any], length: int) -> Any:
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:length], *parts)

    fetched = kernels.fetch([leaf.parts for leaf in leaves])
    return jax.tree.unflatten(tree, [joined(parts, leaf.length) for parts, leaf in zip(fetched, leaves, strict=True)])


def over_rows(function: Function, fixed: Fixed, rows: Any, *shared: Any, batch: int = 1024, quick: bool = True) -> Any:
    """`start`, with the results brought to the host."""
    return fetch(start(function, fixed, rows, *shared, batch=batch, quick=quick))


def side_by_side(function: Function, fixed: Fixed, rows: Any, *shared: Any, batch: int, work: float) -> Any:
    """`over_rows` for a function whose loops keep it to one core, so that two batches run at once.

    A batch takes some `work`, as `effort` counts it. Unless that is much, compiling for speed would not pay.
    """
    length = len(jax.tree.leaves(rows)[0])
    size = batch * kernels.batch_factor()
    is_quick = length == 1 or work / batch < _WORK_OF_A_HEAVY_ROW

    def of_batch(first: int) -> Any:
        effort.spend(work * size / batch)
        some = jax.tree.map(lambda leaf: padded(leaf[first : first + size], size), rows)
        return kernels.fetch(kernels.launch(each_row, (function, fixed), some, *shared, quick=is_quick, one_core=True))

    # The first batch goes alone, or both threads would compile the kernel for its shape.
    parts = [of_batch(0), *runtime.overlapped(of_batch, range(size, length, size))]
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:length], *parts)


def on_host(function: Function, fixed: Fixed, rows: Any) -> Any:
    """`over_rows` on the host's own CPU, for a formula of a few operations that sizes a job or checks its inputs.

    The host needs the answer before it can go on, and a card would only make it wait.
    """
    length = len(jax.tree.leaves(rows)[0])
    batch = next((size for size in _BATCHES_ON_THE_HOST if length <= size), _BATCHES_ON_THE_HOST[-1])
    with kernels.on_devices(kernels.host_devices()):
        return fetch(start(function, fixed, rows, batch=batch, quick=False, light=True))


def _widened(capacity: int, part: Any) -> Any:
    return jax.tree.map(lambda x: jnp.pad(x, [(0, capacity - len(x)), *[(0, 0)] * (x.ndim - 1)]), part)


def _pasted(table: Any, part: Any, first: jax.Array) -> Any:
    return jax.tree.map(lambda whole, x: jax.lax.dynamic_update_slice_in_dim(whole, x, first, 0), table, part)


def hold(results: Sequence[Batches], smallest: int, factor: int) -> Any:
    """The rows of some results, end to end, as one table on the device.

    Its length is `smallest` times a power of `factor`, since each kernel that reads it is compiled for its shape.
    """
    firsts: list[int] = []
    rows_before = 0
    for each in results:
        firsts += range(rows_before, rows_before + each.length, each.size)
        rows_before += each.length
    parts = [part for each in results for part in each.parts]
    sizes = [each.size for each in results for _ in each.parts]
    capacity = bucket(max(np.add(firsts, sizes)), smallest, factor)
    table = kernels.launch(_widened, (capacity,), parts[0], quick=True)
    for first, part in zip(firsts[1:], parts[1:], strict=True):
        table = kernels.launch(_pasted, (), table, part, first, quick=True, in_place=True)
    return table


def _add_rows(
    function: Function, fixed: Fixed, running: jax.Array, slot: jax.Array, rows: Any, *shared: Any
) -> jax.Array:
    return running.at[slot].add(each_row(function, fixed, rows, *shared), mode="drop", indices_are_sorted=True)


def _first_rows(count: int, table: jax.Array) -> jax.Array:
    return table[:count]


class Totals:
    """Sums by cell of a function of rows, kept on the device.

    The sums are held on sheets that have as many slots as a batch has rows. Each cell of each batch takes the next
    free slot, so that the kernel's shape does not depend on the number of cells.
    """

    def __init__(self, cells: int, width: int) -> None:
        self._shape = (cells, width)
        self._sheets: list[Any] = []
        # For each sheet, the cell of each slot that is taken.
        self._cells: list[Array] = []

    def _slots(self, cell: Array, size: int) -> Array:
        """A slot on the last sheet for each row of a batch. The rows that pad it get none."""
        is_new = np.diff(cell, prepend=-1) != 0
        if not self._sheets or len(self._sheets[-1]) != size or len(self._cells[-1]) + is_new.sum() > size:
            self._sheets.append(np.zeros((size, self._shape[1])))
            self._cells.append(cell[:0])
        slots = np.full(size, size, np.int32)
        slots[: len(cell)] = len(self._cells[-1]) + np.cumsum(is_new) - 1
        self._cells[-1] = np.concatenate([self._cells[-1], cell[is_new]])
        return slots

    def add(self, function: Function, fixed: Fixed, cell: Array, rows: Any, *shared: Any) -> None:
        """Add `function(*fixed, row, *shared)`, a vector, to each row's cell. Some of `rows` must be `Batches`."""
        division = _division(rows)
        size = division.size
        shared = _sent(shared, division)
        for turn, some in enumerate(_cut(rows, division)):
            slots = self._slots(cell[turn * size : (turn + 1) * size], size)
            self._sheets[-1] = kernels.launch(
                _add_rows, (function, fixed), self._sheets[-1], slots, some, *shared, quick=division.quick, turn=turn
            )

    def _trimmed(self) -> list[Any]:
        """The sheets, without the end of the last one where much of that is empty."""
        *full, last = self._sheets
        needed = bucket(len(self._cells[-1]), 2, 8)
        if (len(last) - needed) * self._shape[1] > _NUMBERS_WORTH_TRIMMING:
            last = kernels.launch(_first_rows, (needed,), last, quick=True)
        return [*full, last]

    @staticmethod
    def fetch(totals: Sequence["Totals"]) -> list[Array]:
        """The sums of each, indexed by place in the vector and by cell. The host waits once for them all."""
        found = []
        for each, sheets in zip(totals, kernels.fetch([each._trimmed() for each in totals]), strict=True):
            cell = np.concatenate(each._cells)
            slots = np.concatenate([sheet[: len(own)] for sheet, own in zip(sheets, each._cells, strict=True)])
            found.append(np.array([np.bincount(cell, column, each._shape[0]) for column in slots.T]))
        return found
