"""Finished executables, kept on disk so that a later run neither traces nor compiles its kernels.

    a kernel's name ──► its program's digest ──► the executable
          │                     ▲
          └── has none, or ─► trace it
              is not filed

An executable is filed under the digest of its program, so it serves whatever traces to that program: a user's own
model, or a later version of the planner. A kernel that has a name (see `names`) is also filed under that, which spares
the tracing. Both keys hold the libraries' versions, JAX's settings and the processor.
"""

import hashlib
import logging
import os
import pickle
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from planner.compute import deferred, installation
from planner.compute.cache import Folder
from planner.compute.names import KnownParts, Names, NoNameError

log = logging.getLogger("planner.cache")

# Settings of the compiler, by name.
Options = tuple[tuple[str, Any], ...]


# A plain number has the type of the array that sending it to a device makes.
_PLAIN_TYPES = {
    float: ((), np.dtype(float), True),
    int: ((), np.dtype(np.int64), True),
    bool: ((), np.dtype(bool), False),
}


class Kernel(NamedTuple):
    """A function with all but the shapes of what it is compiled for.

    Attributes:
        fixed: its first arguments.
        options: those of the compiler, of which it may not know all.
        in_place: whether its result may overwrite its first other argument.
        for_a_card: whether it is traced in its form for a card.
    """

    function: Callable[..., Any]
    fixed: tuple[Hashable, ...]
    options: Options
    in_place: bool
    for_a_card: bool


@dataclass
class _Ready:
    """An executable from a list of arrays to a list of arrays, or its compilation while that goes on.

    Attributes:
        results: the containers that its results go in.
        outlines: their shapes and types, if it was traced in this process.
        has_run: whether it has shown that it works.
    """

    executable: Any
    results: Any
    outlines: Sequence[Any] | None = None
    has_run: bool = False

    @property
    def is_compiling(self) -> bool:
        return isinstance(self.executable, Future) and not self.executable.done()

    def start(self, leaves: Sequence[Any]) -> Any:
        executable = self.executable
        if isinstance(executable, Future):
            executable = self.executable = executable.result()
        return self.results.unflatten(executable(*leaves))


def _in_a_thread(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Start a function in a thread of its own. XLA does not hold Python's lock while it compiles."""

    def in_float64() -> Any:
        with jax.enable_x64(True):
            return function(*arguments)

    thread = ThreadPoolExecutor(1)
    future = thread.submit(in_float64)
    thread.shutdown(wait=False)
    return future


def _are_accepted(options: Options) -> bool:
    try:
        jax.jit(jax.lax.neg, compiler_options=dict(options)).lower(1.0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def known(options: Options) -> dict[str, Any]:
    """Those of some options that this version of XLA has."""
    if not options or _are_accepted(options):
        return dict(options)
    return {name: value for name, value in options if _are_accepted(((name, value),))}


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _type_of(leaf: Any) -> Any:
    """What `jax.typeof` would tell apart, in a tenth of the time."""
    if hasattr(leaf, "shape"):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return _PLAIN_TYPES.get(type(leaf)) or type(leaf)


def _surroundings(device: Any) -> tuple[object, ...]:
    """All that goes into an executable besides its kernel."""
    settings: Mapping[str, Any] = jax.config.values
    return (
        installation.all_versions(),
        installation.processor(),
        (device.platform, device.device_kind, device.id, device.client.platform_version),
        os.environ.get("XLA_FLAGS"),
        sorted((name, str(value)) for name, value in settings.items()),
    )


def _lowered(kernel: Kernel, leaves: Sequence[Any], tree: Any) -> tuple[Any, Any]:
    """A kernel's program for the default device, and the containers of its results."""
    found = []

    def flat(*leaves: Any) -> list[Any]:
        results, containers = jax.tree.flatten(kernel.function(*kernel.fixed, *tree.unflatten(leaves)))
        found.append(containers)
        return results

    donated = range(tree.children()[0].num_leaves) if kernel.in_place else ()
    # If unused arguments were dropped, two kernels that read different ones could have the same program.
    jitted = jax.jit(flat, donate_argnums=tuple(donated), keep_unused=True, compiler_options=known(kernel.options))
    return jitted.lower(*deferred.outlines(leaves)), found[0]


def _ready_lapack() -> None:
    """Have JAX find LAPACK's routines. An executable that calls one before that would crash the process."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.ones((1, 1)))


class Executables:
    """Runs kernels from a folder, and compiles into it those that it lacks."""

    def __init__(self, folder: Folder, parts: KnownParts) -> None:
        self._folder = folder
        self._names = Names(parts)
        # The source is read now, as it may have changed on the disk by the time that a server compiles a kernel.
        self._source = installation.code_digest()
        self._ready: dict[Hashable, _Ready | None] = {}

    def forget(self) -> None:
        """Free the executables that are in memory."""
        self._ready.clear()

    def run(
        self, kernel: Kernel, arguments: tuple[Any, ...], device: Any, plainly: Callable[..., Any], may_wait: bool
    ) -> Any:
        """Start a kernel on a device, which is JAX's default one. If it `may_wait`, its results may be promises.

        If anything goes wrong, `plainly(*arguments)` either does without the cache or reports what it was.
        """
        leaves, tree = jax.tree.flatten(arguments)
        key = (kernel, device, tree, *map(_type_of, leaves))
        ready = self._ready.get(key)
        if ready is None and key not in self._ready:
            try:
                ready = self._prepare(kernel, leaves, tree, device)
            except Exception:
                log.debug("%s is run without the cache", kernel.function, exc_info=True)
            self._ready[key] = ready

        def start(leaves: list[Any]) -> Any:
            if ready and self._ready.get(key, ready):
                try:
                    return self._start(kernel, ready, leaves)
                except Exception:
                    log.debug("%s is run without the cache", kernel.function, exc_info=True)
                    self._ready[key] = None
            return plainly(*jax.tree.unflatten(tree, leaves))

        queue = deferred.this_thread.queue
        if may_wait and ready and ready.outlines and (queue or ready.is_compiling) and not queue.is_full:
            return ready.results.unflatten(queue.add(start, leaves, ready.outlines))
        if queue:
            queue.run()
        return start(deferred.kept(leaves))

    def _start(self, kernel: Kernel, ready: _Ready, leaves: Sequence[Any]) -> Any:
        if ready.has_run:
            return ready.start(leaves)
        # Some faults of an executable show only when it runs. So its first run is awaited, and overwrites nothing.
        spared = [np.array(leaf) if kernel.in_place and isinstance(leaf, jax.Array) else leaf for leaf in leaves]
        results = jax.block_until_ready(ready.start(spared))
        ready.has_run = True
        return results

    def _prepare(self, kernel: Kernel, leaves: Sequence[Any], tree: Any, device: Any) -> _Ready:
        surroundings = _surroundings(device)
        name = self._name(kernel, leaves, tree, surroundings)
        filed = name and self._folder.read(name)
        if filed:
            digest, results, calls_lapack = pickle.loads(filed)
            if calls_lapack:
                _ready_lapack()
            executable = self._load(digest, device)
            if executable:
                return _Ready(executable, results)

        log.debug("tracing %s", kernel.function)
        lowered, results = _lowered(kernel, leaves, tree)
        program = lowered.as_text()
        if "callback" in program:
            # It would call a Python function by an address that means nothing in another process.
            return _Ready(lowered.compile(), results)
        digest = _digest(program, lowered.in_avals, lowered.out_info, kernel.options, surroundings)
        executable = self._load(digest, device)
        if not executable:
            log.debug("compiling %s", kernel.function)
            executable = _in_a_thread(self._compile, lowered, digest)
        # JAX readies a library while it lowers a call of it, so a kernel that calls any but LAPACK is always traced.
        libraries = set(re.findall(r"custom_call @([^_(]+)", program))
        if name and libraries <= {"lapack"}:
            self._keep(name, lambda: (digest, results, bool(libraries)))
        return _Ready(executable, results, lowered.out_info)

    def _compile(self, lowered: Any, digest: str) -> Any:
        executable = lowered.compile()
        self._keep(digest, lambda: serialize_executable.serialize(executable))
        return executable

    def _name(self, kernel: Kernel, leaves: Sequence[Any], tree: Any, surroundings: object) -> str:
        """The key that spares a kernel its tracing, or nothing if it cannot have one."""
        try:
            name = self._names.of(kernel) + self._names.of_tree(tree)
        except NoNameError as error:
            if self._names.look_again():
                return self._name(kernel, leaves, tree, surroundings)
            log.debug("%s has no name, because of %s", kernel.function, error)
            return ""
        return _digest(name, [_type_of(leaf) for leaf in leaves], self._source, surroundings)

    def _load(self, digest: str, device: Any) -> Any:
        """The executable of a program, if it is there and can be loaded."""
        content = self._folder.read(digest)
        if content is None:
            return None
        try:
            code, arguments, results = pickle.loads(content)
            return serialize_executable.deserialize_and_load(code, arguments, results, device.client, [device])
        except Exception:
            log.debug("an executable cannot be loaded, and is replaced", exc_info=True)
            return None

    def _keep(self, key: str, content: Callable[[], object]) -> None:
        try:
            self._folder.write(key, pickle.dumps(content()))
        except Exception:
            log.debug("an entry cannot be kept", exc_info=True)
