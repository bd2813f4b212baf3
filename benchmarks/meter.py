"""What passes between the host and the device during a call.

Every result of a kernel is sealed, so that the host can read it only through `kernels.fetch`. So no wait goes
uncounted. Kernels run one at a time and each to its end, so the rest of the time is the host's. That includes the
formulas of `batching.on_host`, which never reach a card.
"""

import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from unittest import mock

import jax
import numpy as np

from planner.compute import batching, kernels, runtime


@dataclass
class Traffic:
    launches: int = 0
    waits: int = 0
    formulas: int = 0
    bytes_sent: int = 0
    bytes_back: int = 0
    seconds: float = 0.0
    seconds_in_kernels: float = 0.0

    @property
    def host_share(self):
        return 1 - self.seconds_in_kernels / self.seconds


class Sealed:
    """An array on the device, of which the host knows only the shape."""

    def __init__(self, array):
        self.array, self.shape = array, array.shape

    def __len__(self):
        return self.shape[0]

    def __array__(self, *_, **__):
        raise AssertionError("the host read a kernel's result without fetching it")


def unsealed(tree):
    return jax.tree.map(lambda leaf: leaf.array if isinstance(leaf, Sealed) else leaf, tree)


def size_of(tree, kind):
    return sum(leaf.nbytes for leaf in jax.tree.leaves(tree) if isinstance(leaf, kind))


@contextmanager
def metered():
    """Yield the `Traffic` of the block, which is complete when the block ends."""
    traffic = Traffic()
    launch, fetch, on_host, device_put = kernels.launch, kernels.fetch, batching.on_host, jax.device_put

    def counted_launch(function, fixed, *arguments, **options):
        arguments = unsealed(arguments)
        traffic.launches += 1
        traffic.bytes_sent += size_of(arguments, np.ndarray)
        start = time.perf_counter()
        results = launch(function, fixed, *arguments, **options | {"may_wait": False})
        # Sending the arguments and starting the kernel is the host's work, unless JAX ran it there and then.
        if not all(leaf.is_ready() for leaf in jax.tree.leaves(results)):
            start = time.perf_counter()
        jax.block_until_ready(results)
        traffic.seconds_in_kernels += time.perf_counter() - start
        return jax.tree.map(Sealed, results)

    def counted_fetch(results):
        found = fetch(unsealed(results))
        traffic.waits += 1
        traffic.bytes_back += size_of(found, np.ndarray)
        return found

    def counted_put(tree):
        traffic.bytes_sent += size_of(tree, np.ndarray)
        return device_put(tree)

    def counted_formula(*arguments):
        traffic.formulas += 1
        kernels.launch, kernels.fetch = launch, fetch
        try:
            return on_host(*arguments)
        finally:
            kernels.launch, kernels.fetch = counted_launch, counted_fetch

    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(batching, "on_host", counted_formula))
        stack.enter_context(mock.patch.multiple(kernels, launch=counted_launch, fetch=counted_fetch))
        stack.enter_context(mock.patch.object(jax, "device_put", counted_put))
        stack.enter_context(mock.patch.object(runtime, "overlapped", map))
        start = time.perf_counter()
        yield traffic
        traffic.seconds = time.perf_counter() - start


def bytes_of(evaluation):
    """The size of the values and errors that an evaluation reports."""
    return evaluation.to_dataframe()[["value", "error"]].to_numpy().nbytes
