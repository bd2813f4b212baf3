"""What surrounds a public call: float64, the device, and reports of progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.metadata import version
from typing import Any

import jax

from planner.errors import InputError, unknown

DEVICES = ("auto", "cpu", "gpu")

Listener = Callable[[str, float | None], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def find_device(name: str) -> Any:
    """The JAX device for `auto`, `cpu` or `gpu`."""
    if name not in DEVICES:
        raise unknown("device", name, DEVICES)
    if name != "cpu":
        try:
            return jax.local_devices(backend="gpu")[0]
        except RuntimeError:
            if name == "gpu":
                raise InputError(
                    "device: 'gpu' was asked for, but JAX finds no GPU. Use 'auto' or 'cpu', or on a machine "
                    'with an NVIDIA card install the cuda extra: pip install ".[cuda]".'
                ) from None
    return jax.local_devices(backend="cpu")[0]


@contextmanager
def computing(device: str = "auto") -> Iterator[dict[str, Any]]:
    """Switch on float64 and the device until the block ends, and yield a record of what does the computing."""
    chosen = find_device(device)
    versions = {name: version(name) for name in ("study-planner", "jax", "numpyro", "optax", "numpy")}
    # Undefined results are NaN by design and the kernels broadcast freely, whatever the host program prefers.
    with (
        jax.enable_x64(True),
        jax.default_device(chosen),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.threefry_partitionable(True),
    ):
        yield {"versions": versions, "device": chosen.platform}


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send reports of progress to a listener, or nowhere, until the block ends."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def stage(task: str, start: float, end: float) -> Iterator[None]:
    """Count the block's work as the part of the enclosing work from one share to another."""
    outer = _listener.get()

    def inner(detail: str, share: float | None) -> None:
        if outer:
            outer(detail or task, start + (end - start) * (share or 0))

    inner(task, 0)
    with listening(inner):
        yield


def report(task: str = "", share: float | None = None) -> None:
    """Say what is being done and, if it is known, what share of it is finished."""
    if listener := _listener.get():
        listener(task, share)
