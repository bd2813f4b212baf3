"""The one place where a function is compiled and sent to a device, and where the host waits for its results."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from planner.compute import deferred, effort
from planner.compute.cache import Folder
from planner.compute.executables import Executables, Kernel, Options, known
from planner.compute.mappings import Guard
from planner.compute.names import KnownParts

Function = Callable[..., Any]
# The arguments that a kernel is compiled for, such as a model or a tile's shape.
Fixed = tuple[Hashable, ...]


class Style(NamedTuple):
    """How a kernel is compiled for a CPU.

    Attributes:
        quick: for a short wait rather than for speed, as suits a small job.
        one_core: never to share a step among cores, as suits a long loop of short steps.
    """

    quick: bool = False
    one_core: bool = False


# These compile about three times as fast on a CPU, to code that takes up to twice as long.
_QUICK = {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
}
# XLA uses only half of a vector unit that has 512 bits, unless it is asked.
_FAST = {"xla_cpu_prefer_vector_width": 512}
# XLA shares out any step that reads a large array, however little of it. Waking a core takes longer than the step.
_ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_cpu_experimental_ynn_fusion_type": ""}

# Batches double for each doubling of a card's memory past this, which leaves room for a method's own working arrays.
_BYTES_FOR_A_BATCH = 2e9
_LARGEST_BATCH_FACTOR = 16
_KERNELS_REMEMBERED = 4096

_guard = Guard()
_devices: ContextVar[tuple[Any, ...]] = ContextVar("devices", default=())
# JAX traces a function again when this changes, as it would not for a `ContextVar`.
_for_a_card = jax.make_user_context(False)
_executables: Executables | None = None
_is_keeping_settled = False


def _are_cards(devices: tuple[Any, ...]) -> bool:
    return bool(devices[0].platform != "cpu")


@contextmanager
def on_devices(devices: tuple[Any, ...]) -> Iterator[None]:
    """Run kernels on these devices until the block ends."""
    token = _devices.set(devices)
    try:
        with jax.default_device(devices[0]), _for_a_card(_are_cards(devices)):
            yield
    finally:
        _devices.reset(token)


def for_a_card() -> bool:
    """Whether kernels take their form for a card.

    A CPU is fastest in loops of short steps that stay within its caches, and that end as soon as they can. A card pays
    a launch for every step, and a wait for the host at every turn of a loop whose end it does not know. So it is given
    few, wide steps instead, even where they do more arithmetic.
    """
    return bool(_for_a_card.value)


def keep_in(folder: Folder | None, parts: KnownParts) -> None:
    """From now on, keep this process's compiled kernels in a folder, or in none."""
    global _executables, _is_keeping_settled
    _is_keeping_settled = True
    _executables = None
    # The source's digest is part of every name, so without all of the source there is no cache.
    with suppress(OSError):
        _executables = Executables(folder, parts) if folder else None


def is_keeping_settled() -> bool:
    """Whether `keep_in` has been called."""
    return _is_keeping_settled


def are_kept() -> bool:
    """Whether this process keeps its compiled kernels."""
    return _executables is not None


def _free() -> None:
    if _executables:
        _executables.forget()


_guard.ways_to_free.append(_free)


def current_devices() -> tuple[Any, ...]:
    """The devices that kernels run on."""
    return _devices.get()


@cache
def host_devices() -> tuple[Any, ...]:
    """The host's own CPU, or the first card where the user's settings give JAX no CPU."""
    with suppress(RuntimeError):
        return (jax.local_devices(backend="cpu")[0],)
    return (jax.local_devices()[0],)


@cache
def _batch_factor_of(devices: tuple[Any, ...]) -> int:
    memory = [(device.memory_stats() or {}).get("bytes_limit", 0) for device in devices]
    return 1 << int(np.log2(np.clip(min(memory, default=0) / _BYTES_FOR_A_BATCH, 1, _LARGEST_BATCH_FACTOR)))


def batch_factor() -> int:
    """By how much batches grow with the device's memory. A CPU reports none, and is fastest within its caches."""
    return _batch_factor_of(_devices.get())


@cache
def _cpu_options(style: Style) -> Options:
    wanted: dict[str, Any] = {**(_QUICK if style.quick else _FAST), **(_ONE_CORE if style.one_core else {})}
    return tuple(wanted.items())


def _call(function: Function, fixed: Fixed, *arguments: Any) -> Any:
    return function(*fixed, *arguments)


@cache
def _jitted(options: Options, in_place: bool) -> Function:
    donated = (2,) if in_place else ()
    jitted: Any = jax.jit(_call, static_argnums=(0, 1), donate_argnums=donated, compiler_options=known(options))
    _guard.ways_to_free.append(jitted.clear_cache)
    return cast(Function, jitted)


def _start(kernel: Kernel, arguments: tuple[Any, ...], device: Any, may_wait: bool) -> Any:
    def plainly(*arguments: Any) -> Any:
        return _jitted(kernel.options, kernel.in_place)(kernel.function, kernel.fixed, *arguments)

    if _executables and device:
        return _executables.run(kernel, arguments, device, plainly, may_wait)
    return plainly(*arguments)


@lru_cache(maxsize=_KERNELS_REMEMBERED)
def _gate(kernel: Hashable) -> tuple[threading.Lock, threading.Event]:
    return threading.Lock(), threading.Event()


@contextmanager
def _alone_the_first_time(kernel: Hashable) -> Iterator[None]:
    """Hold other threads back from a kernel until its first launch is over, or each would compile it for itself."""
    lock, launched = _gate(kernel)
    if not launched.is_set():
        with lock:
            if not launched.is_set():
                yield
                launched.set()
                return
    yield


def launch(
    function: Function,
    fixed: Fixed,
    *arguments: Any,
    quick: bool = False,
    one_core: bool = False,
    turn: int = 0,
    in_place: bool = False,
    may_wait: bool = True,
) -> Any:
    """Start `function(*fixed, *arguments)`. Its results stay on the device, and the host does not wait for them.

    Args:
        function: a pure JAX function.
        fixed: its first arguments. It is compiled once for each value of them.
        arguments: the others, as trees of arrays. It is compiled once for each shape of them.
        quick, one_core: as in `Style`.
        turn: which of several devices takes it, counting round and round.
        in_place: whether the result may overwrite the first of `arguments`, which is then lost.
        may_wait: whether the results can be promises (see `deferred`), which only `launch` and `fetch` take.
    """
    _guard.look()
    effort.spend(effort.LAUNCH)
    devices = _devices.get()
    device = devices[turn % len(devices)] if devices else None
    options = _cpu_options(Style(quick, one_core)) if device and device.platform == "cpu" else ()
    kernel = Kernel(function, fixed, options, in_place, for_a_card())
    with _alone_the_first_time(kernel), jax.default_device(device) if len(devices) > 1 else nullcontext():
        return _start(kernel, arguments, device, may_wait and len(devices) == 1)


def arrays_of(results: Any) -> Any:
    """A tree of results with no promises in it."""
    leaves, tree = jax.tree.flatten(results)
    return jax.tree.unflatten(tree, deferred.kept(leaves))


def fetch(results: Any) -> Any:
    """Wait for a tree of results, and bring them to the host as NumPy arrays."""
    return jax.device_get(arrays_of(results))
