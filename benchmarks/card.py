"""What a call would ask of an H100, without one.

The kernels take their form and their batches for a large card. The CPU runs them, and counts the turns of their loops.
XLA's GPU compiler builds the same traces, which gives the launches in each turn.
"""

import itertools
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from unittest import mock

import h100
import jax
from meter import metered

from planner.compute import kernels, payoff

_ROOM_OF_AN_H100 = 16
# About 60% of an H100's peak for its memory, and 30% of that for float64 instructions.
_BYTES_A_SECOND, _OPERATIONS_A_SECOND = 2e12, 5e12
_turns = Counter()
_loop_numbers = itertools.count()


@contextmanager
def as_on_a_card(room=_ROOM_OF_AN_H100):
    """Take the CPU for a card with so much `room`, except where the planner asks for the host itself."""

    def are_cards(devices):
        return devices is not kernels.host_devices()

    def room_of(devices):
        return room if devices and are_cards(devices) else 1

    with mock.patch.multiple(kernels, _are_cards=are_cards, _batch_factor_of=room_of):
        yield


def _counted(loop, place_of_body):
    def counted_loop(*arguments, **options):
        name, body = f"loop{next(_loop_numbers)}", arguments[place_of_body]

        def counted_body(*state):
            # Only the CPU's build has the callback, so the card's is the planner's own kernel.
            jax.lax.platform_dependent(
                cpu=lambda: jax.debug.callback(lambda: _turns.update([name])), default=lambda: None
            )
            return body(*state)

        with jax.named_scope(name):
            return loop(*arguments[:place_of_body], counted_body, *arguments[place_of_body + 1 :], **options)

    return counted_loop


def counting_turns():
    """Give each loop that is traced a name, under which a CPU counts its turns."""
    loops = {"while_loop": _counted(jax.lax.while_loop, 1), "fori_loop": _counted(jax.lax.fori_loop, 2)}
    return mock.patch.multiple(jax.lax, **loops)


@dataclass
class Demand(payoff.Demand):
    """What a call asks of a card, with the memory of its largest kernel and the `Steps` of each run of a kernel."""

    memory: int = 0
    by_kernel: dict = field(default_factory=dict)

    def seconds_of_arithmetic(self):
        """From the builds themselves, as a CPU's time for a card's wide steps says little of a card's."""
        runs = [steps for each in self.by_kernel.values() for steps in each]
        return sum(run.bytes_touched / _BYTES_A_SECOND + run.operations / _OPERATIONS_A_SECOND for run in runs)


def _label(kernel):
    """The name of the function that a kernel is for. Batches of rows have it as their first fixed argument."""
    inner = kernel.fixed[0] if kernel.fixed and callable(kernel.fixed[0]) else kernel.function
    return getattr(inner, "__name__", str(inner))


class Card:
    """Runs calls as on a card, and keeps the builds of their kernels."""

    def __init__(self):
        self.builds = {}

    def _built(self, kernel, arguments):
        leaves, tree = jax.tree.flatten(arguments)
        key = (kernel, tree, *map(jax.typeof, leaves))
        if key not in self.builds:
            # Both builds come from one trace, so that their loops have the same names.
            with counting_turns():
                traced, shapes = jax.make_jaxpr(partial(kernel.function, *kernel.fixed), return_shape=True)(*arguments)

            @jax.jit
            def jitted(*given):
                results = jax.core.eval_jaxpr(traced.jaxpr, traced.consts, *jax.tree.leaves(given))
                return jax.tree.unflatten(jax.tree.structure(shapes), results)

            self.builds[key] = jitted.lower(*arguments).compile(dict(kernel.options)), h100.build(jitted, arguments)
        return self.builds[key]

    def labels(self):
        """The functions whose kernels have been built."""
        return {_label(kernel) for kernel, *_ in self.builds}

    def demand(self, call):
        """A call's result and its `Demand`. The times are of use only once its kernels have been built."""
        demand, start, runs = Demand(), kernels._start, []

        def counted_start(kernel, arguments, device, may_wait):
            if not kernel.for_a_card:
                return start(kernel, arguments, device, may_wait)
            executable, build = self._built(kernel, arguments)
            _turns.clear()
            began = time.perf_counter()
            results = jax.block_until_ready(executable(*arguments))
            jax.effects_barrier()
            demand.seconds_in_kernels += time.perf_counter() - began
            runs.append((kernel, build, _turns.copy()))
            return results

        with as_on_a_card(), mock.patch.object(kernels, "_start", counted_start), metered() as traffic:
            result = call()
        for kernel, build, turns in runs:
            steps = h100.steps_in(build.text, turns)
            demand.launches += steps.launches
            demand.waits += steps.waits
            demand.memory = max(demand.memory, build.memory)
            demand.by_kernel.setdefault(_label(kernel), []).append(steps)
        demand.waits += traffic.waits
        demand.bytes_moved = traffic.bytes_sent + traffic.bytes_back
        demand.seconds_on_the_host = traffic.seconds - demand.seconds_in_kernels
        return result, demand
