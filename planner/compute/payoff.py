"""An estimate of a job's time on a card, and whether the card pays. None of these rates was measured on one."""

from collections.abc import Iterable
from dataclasses import dataclass

# The usual orders of size for a wait for the host, a launch, and a 16-lane PCIe 4 link.
_SECONDS_A_WAIT = 20e-6
_SECONDS_A_LAUNCH = 5e-6
_BYTES_A_SECOND = 25e9
# An H100's memory is about this many times as fast as that of two CPU cores, and its float64 arithmetic more so.
_SPEED_OF_ARITHMETIC = 100
# XLA takes about this long to build a job's kernels for a card.
_SECONDS_TO_COMPILE = 10.0

# Two cores take up to this for a unit of `Method.work` in the benchmark grids, and leave up to half to the host.
_SECONDS_A_UNIT = 1e-8
_HOST_SHARE = 0.5
# About what the builds for an H100 have in the loops of a beta quantile.
_LAUNCHES_A_WAIT = 6.0
# The units of work, and the rows, that one batch holds at most on a large card. Both follow from `procedures._start`.
_UNITS_IN_A_BATCH = 2**26
_ROWS_IN_A_BATCH = 2**16


@dataclass
class Demand:
    """What a job asks of a card.

    Attributes:
        seconds_on_the_host: the time outside kernels, which a card cannot shorten.
        seconds_in_kernels: the time that two CPU cores would take over the card's kernels.
        waits, launches: those that follow one another, with each turn of a kernel's loops counted.
        bytes_moved: to the card and back.
    """

    seconds_on_the_host: float = 0.0
    seconds_in_kernels: float = 0.0
    waits: float = 0.0
    launches: float = 0.0
    bytes_moved: float = 0.0

    def seconds_of_arithmetic(self) -> float:
        """The estimated time that a card spends within its launches."""
        return self.seconds_in_kernels / _SPEED_OF_ARITHMETIC

    def seconds_on_a_card(self) -> float:
        """The estimated time once the kernels are compiled, if none of these overlap."""
        return (
            self.seconds_on_the_host
            + self.seconds_of_arithmetic()
            + self.waits * _SECONDS_A_WAIT
            + self.launches * _SECONDS_A_LAUNCH
            + self.bytes_moved / _BYTES_A_SECOND
        )


def foreseen(summed: float, tabulated: float, methods: Iterable[tuple[int, int]]) -> Demand:
    """A cautious guess at a job's demand, before any of it is compiled.

    Args:
        summed: the work of weighing and adding its outcomes, or of drawing them.
        tabulated: on how many outcomes each method is run.
        methods: each method's `work`, and the most turns that its loops make one after another.
    """
    units = summed
    waits = 0.0
    for work, turns in methods:
        units += tabulated * work
        batches = max(1, tabulated * work / _UNITS_IN_A_BATCH, tabulated / _ROWS_IN_A_BATCH)
        waits += batches * turns
    seconds = units * _SECONDS_A_UNIT
    return Demand(_HOST_SHARE * seconds, (1 - _HOST_SHARE) * seconds, waits, _LAUNCHES_A_WAIT * waits)


def pays(demand: Demand) -> bool:
    """Whether a card would be done with a `foreseen` job before the CPU, although it must compile the kernels again."""
    on_the_cpu = demand.seconds_on_the_host + demand.seconds_in_kernels
    return demand.seconds_on_a_card() + _SECONDS_TO_COMPILE < on_the_cpu
