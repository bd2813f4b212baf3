"""Tiered compilation, for tests whose kernels mostly take longer to optimise than they run.

While it is on, a kernel that is not in the cache is first compiled without optimisation, in under half the time. It is
compiled as the product would once it has run for long. The two can differ in their last bit, so it is only for tests
that compare with a tolerance.
"""

import threading
import time
from collections import Counter
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple

import jax
from jax.experimental import serialize_executable

from planner.compute.executables import Executables

UNOPTIMISED = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
# A kernel is optimised once it has run for this many seconds, which is about what that takes.
HOT = 0.7


class Unoptimised(NamedTuple):
    executable: Any
    digest: str

    def __call__(self, *leaves):
        began = time.perf_counter()
        results = jax.block_until_ready(self.executable(*leaves))
        Tiered.seconds[self.digest] += time.perf_counter() - began
        if Tiered.seconds[self.digest] > HOT:
            Tiered.has_a_hot_kernel.set()
        return results


class Tiered(Executables):
    is_on = False
    seconds: ClassVar = Counter()
    has_a_hot_kernel = threading.Event()

    @classmethod
    @contextmanager
    def switched_on(cls):
        cls.is_on = True
        try:
            yield
        finally:
            cls.is_on = False
            cls.has_a_hot_kernel.set()

    def _will_do(self, digest):
        return self.is_on and self.seconds[digest] <= HOT

    def run(self, *launch):
        if self.has_a_hot_kernel.is_set():
            self.has_a_hot_kernel.clear()
            for key, ready in list(self._ready.items()):
                if ready and isinstance(ready.executable, Unoptimised) and not self._will_do(ready.executable.digest):
                    self._ready.pop(key, None)
        return super().run(*launch)

    def _load(self, digest, device):
        found = super()._load(digest, device)
        if found or not self._will_do(digest):
            return found
        found = super()._load(f"{digest}-unoptimised", device)
        return found and Unoptimised(found, digest)

    def _compile(self, lowered, digest):
        if not self._will_do(digest):
            return super()._compile(lowered, digest)
        try:
            executable = lowered.compile(compiler_options=UNOPTIMISED)
        except jax.errors.JaxRuntimeError:
            # This version of XLA lacks one of the options.
            return super()._compile(lowered, digest)
        self._keep(f"{digest}-unoptimised", lambda: serialize_executable.serialize(executable))
        return Unoptimised(executable, digest)
