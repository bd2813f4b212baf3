"""The work of one evaluation, and of any piece of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from planner.base.values import Array
from planner.compute import payoff, runtime
from planner.contract import Measure
from planner.engines import driver
from planner.engines.claims import ANY_POWER, Claim
from planner.engines.metrics import Metric, cheapest_form, job_for
from planner.engines.simulation.drawing import Simulation
from planner.engines.terms import Job
from planner.inputs.grid import Grid
from planner.likelihood.procedures import Procedure


class Key(NamedTuple):
    """One result that each cell of a grid has."""

    measure: str
    method: str
    metric: str


# A run of cells, from a start up to a stop.
Piece = tuple[int, int]
# The positions of a piece's possible cells, and for each of the task's keys their values and errors.
# The second array's axes are the key, value or error, and the cell.
Done = tuple[Array, Array]


@dataclass(frozen=True)
class Task:
    """Some metrics of some procedures over a grid, exactly unless a simulation is given.

    `claims` says for each measure what any power is the power of. `demand` is what the whole grid would ask of a card,
    so that all its pieces are computed on one kind of device.
    """

    grid: Grid
    wanted: Mapping[Procedure, Sequence[Metric]]
    simulation: Simulation | None
    claims: Mapping[Measure, Claim] = field(default_factory=dict)
    demand: payoff.Demand = field(default_factory=payoff.Demand)

    @property
    def keys(self) -> list[Key]:
        """The measure, method and metric of each result."""
        return [Key(p.measure.name, p.label, metric.name) for p, listed in self.wanted.items() for metric in listed]

    def compute(self, piece: Piece) -> Done:
        """One piece's results."""
        index, chunk = self.grid.chunk(*piece)
        if not len(index):
            return index, np.zeros((len(self.keys), 2, 0))
        simulated = bool(self.simulation)
        jobs: dict[tuple[Procedure, Metric], Job] = {}
        for procedure, listed in self.wanted.items():
            others = [metric for metric in listed if metric is not ANY_POWER]
            job = job_for(cheapest_form(procedure, others), others, simulated)
            for metric in listed:
                if metric is ANY_POWER:
                    claim = self.claims[procedure.measure]
                    jobs[procedure, claim.metric] = claim.job(procedure, simulated)
                else:
                    jobs[procedure, metric] = job
        distinct = list(dict.fromkeys(jobs.values()))
        with runtime.job_of(lambda: self.demand):
            found = driver.tally(self.grid.model, chunk.nodes, distinct, self.simulation)
        tallies = dict(zip(distinct, found, strict=True))
        return index, np.array([tallies[job].read(metric) for (_, metric), job in jobs.items()])
