"""What surrounds a public call: float64 and the choice of device."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache
from queue import SimpleQueue
from typing import Any, TypeVar

import jax
import numpy as np

from planner.base.errors import InputError, install_advice, unknown
from planner.compute import installation, kernels, payoff

DEVICES = ("auto", "cpu", "gpu")

A = TypeVar("A")
B = TypeVar("B")


@dataclass
class _Choice:
    """The devices that one public call gives its large jobs, and the platform that its record is to name."""

    for_large_jobs: tuple[Any, ...]
    used: str


_choice: ContextVar[_Choice] = ContextVar("choice")
_is_in_a_job: ContextVar[bool] = ContextVar("is_in_a_job", default=False)


def find_devices(name: str) -> tuple[Any, ...]:
    """The local JAX devices for `auto`, `cpu` or `gpu`."""
    if name not in DEVICES:
        raise unknown("device", name, DEVICES)
    if name != "cpu":
        try:
            return tuple(jax.local_devices(backend="gpu"))
        except RuntimeError:
            if name == "gpu":
                raise InputError(
                    "device: 'gpu' was asked for, but JAX finds no GPU. Use 'auto' or 'cpu', or on a machine "
                    f"with an NVIDIA card install JAX for your CUDA, 12 or 13. For 13: {install_advice('cuda13')}"
                ) from None
    return tuple(jax.local_devices(backend="cpu"))


@cache
def _reuse_freed_memory() -> None:
    """Once glibc has seen a block this large freed, it keeps smaller ones for reuse and spares them page faults."""
    np.empty(30_000_000, np.uint8)


@contextmanager
def _settings(devices: tuple[Any, ...]) -> Iterator[None]:
    # Undefined results are NaN by design and the kernels broadcast freely, whatever the host program prefers.
    with (
        jax.enable_x64(True),
        kernels.on_devices(devices),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.threefry_partitionable(True),
    ):
        yield


@contextmanager
def computing(device: str = "auto") -> Iterator[dict[str, Any]]:
    """Switch on float64 and the device until the block ends, and yield a record of what does the computing.

    `auto` starts on the CPU, and leaves it only for a `job_of` that pays.
    """
    for_large_jobs = find_devices(device)
    usual = kernels.host_devices() if device == "auto" and for_large_jobs[0].platform != "cpu" else for_large_jobs
    _reuse_freed_memory()
    token = _choice.set(_Choice(for_large_jobs, usual[0].platform))
    try:
        with _settings(usual):
            yield {"versions": dict(installation.versions()), "device": usual[0].platform}
    finally:
        _choice.reset(token)


@contextmanager
def job_of(demand: Callable[[], payoff.Demand]) -> Iterator[None]:
    """Under `auto`, move to the GPUs until the block ends if they pay. The demand is asked only if there are any.

    A job within the block is part of this one, and stays where this one is.
    """
    cards = _choice.get().for_large_jobs
    has_choice = cards[0].platform != kernels.current_devices()[0].platform and not _is_in_a_job.get()
    token = _is_in_a_job.set(True)
    try:
        if has_choice and payoff.pays(demand()):
            note_use_of(cards[0].platform)
            with kernels.on_devices(cards):
                yield
        else:
            yield
    finally:
        _is_in_a_job.reset(token)


def note_use_of(platform: str) -> None:
    """Record that part of the current call's work was done on a platform."""
    if platform != "cpu":
        _choice.get().used = platform


def device_used() -> str:
    """`gpu` if any of the current call's work has been done on one, and else `cpu`."""
    return _choice.get().used


def overlapped(function: Callable[[A], B], items: Sequence[A]) -> Iterator[B]:
    """A function of each item, in order. Each device has an item at a time, and a single device has two.

    The host then prepares one while the other is computed, and a CPU, whose kernels mostly use one core, uses two.
    """
    if len(items) < 2:
        yield from map(function, items)
        return
    devices = kernels.current_devices()
    context = copy_context()
    free: SimpleQueue[Any] = SimpleQueue()
    for device in devices if len(devices) > 1 else devices * 2:
        free.put(device)

    def on_device(device: Any, item: A) -> B:
        with _settings((device,)):
            return function(item)

    def work(item: A) -> B:
        device = free.get()
        try:
            return context.copy().run(on_device, device, item)
        finally:
            free.put(device)

    pool = ThreadPoolExecutor(free.qsize())
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)
