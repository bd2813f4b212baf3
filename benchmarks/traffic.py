"""What each workload would ask of an H100, from XLA's build for one and from counted turns: `make bench-card`."""

from functools import partial

from card import Card
from questions import EVERYDAY
from timing import first_and_warm, print_header, print_row
from workloads import GRIDS, SLOW_METHODS

import planner


def print_demand(name, call):
    on_the_cpu = first_and_warm(call, 3)[2]
    card = Card()
    # The first call builds the kernels, which is no part of the host's time.
    card.demand(call)
    demand = card.demand(call)[1]
    counts = (f"{round(count):,}" for count in (demand.waits, demand.launches))
    megabytes = (f"{size / 1e6:,.1f}" for size in (demand.bytes_moved, demand.memory))
    on_the_card = demand.seconds_on_a_card() - demand.seconds_on_the_host
    print_row(name, *counts, *megabytes, on_the_card, demand.seconds_on_the_host, on_the_cpu)


def main():
    times = ("estimated for the card, s", "measured on the host, s", "CPU alone, s")
    print_header("work", "waits", "launches", "MB moved", "MB of card memory", *times)
    for name, call in (GRIDS | SLOW_METHODS).items():
        print_demand(name, call)
    for name, (keywords, _) in EVERYDAY.items():
        print_demand(f"plan: {name}", partial(planner.plan, **keywords))


if __name__ == "__main__":
    main()
