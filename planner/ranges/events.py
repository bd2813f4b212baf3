"""For each outcome, the true values at which the event of a probability happens. They always form one stretch."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Number
from planner.compute import batching
from planner.compute.columns import Columns, row_count
from planner.engines.claims import POWER
from planner.engines.metrics import FROM_SIDE, Metric
from planner.engines.terms import UNREAD, Job, Outputs, Term
from planner.ranges.outcomes import Outcomes
from planner.ranges.region import in_order

# Limits come from searches that are good to about this share. A narrower gap between two intervals is rounding.
_TIE = 1e-9


class Stretches(NamedTuple):
    """The event happens where `begins` ≤ the true value < `ends`. Both are infinite where it never does."""

    begins: Array
    ends: Array

    @property
    def moves(self) -> bool:
        """Whether the true value makes any difference."""
        return bool(np.isfinite(self.begins).any() or np.isfinite(self.ends).any())


def _happen(terms: tuple[Term, ...], given: tuple[Outputs, Columns, Number]) -> Number:
    outputs, bounds, truth = given
    return jnp.stack([term.at(outputs, truth, bounds.get(term.name, UNREAD)) > 0 for term in terms])


def _of_limits(name: str, lower: Array, upper: Array) -> tuple[Array, Array]:
    lower = lower * (1 - _TIE * np.sign(lower))
    past_upper = np.nextafter(upper * (1 + _TIE * np.sign(upper)), np.inf)
    endless = np.full(len(lower), np.inf)
    return {"coverage": (lower, past_upper), "miss_above": (-endless, lower), "miss_below": (past_upper, endless)}[name]


def _of_terms(job: Job, metric: Metric, outputs: Mapping[str, Array], truths: Array) -> tuple[Array, Array] | None:
    """The stretches of an event that reads the truth for no more than its side of the null, and else None."""
    length = row_count(outputs)
    least, most = (np.nanmin(truths), np.nanmax(truths))
    bounds = {name: np.full(length, bound) for name, bound in job.bounds.items()}
    # A threshold moves one way with the truth, or with its size.
    at_least, at_most, at_smallest = (
        batching.on_host(_happen, (metric.terms,), (dict(outputs), bounds, np.full(length, truth)))
        for truth in (least, most, np.clip(0, least, most))
    )
    if np.array_equal(at_least, at_most) and np.array_equal(at_least, at_smallest):
        sums = {term.name: column * 1.0 for term, column in zip(metric.terms, at_least.T, strict=True)}
        return np.where(metric.value({**sums, "total": np.ones(length)}) > 0, -np.inf, np.inf), np.full(length, np.inf)
    if metric.name != POWER:
        return None
    null = job.bounds[metric.terms[0].name]
    above = at_most[:, 0]
    below = at_least[:, 1]
    begins = np.where(below, -np.inf, np.where(above, null, np.inf))
    return begins, np.where(below, np.nextafter(null, np.inf), np.inf)


def stretches(outcomes: Outcomes, job: Job, metric: Metric, truths: Array) -> Stretches | None:
    """Those of a metric's event, over a region that has some true values. None if it has no such form."""
    outputs = outcomes.outputs(job.procedure)
    measure = job.procedure.measure
    if metric.name in FROM_SIDE:
        found = _of_limits(metric.name, in_order(measure, outputs["lower"]), in_order(measure, outputs["upper"]))
    elif (of_terms := _of_terms(job, metric, outputs, in_order(measure, truths))) is not None:
        found = of_terms
    else:
        return None
    whole = np.full((2, *outcomes.shape), np.inf)
    whole[:, outcomes.can_occur] = np.where(found[0] < found[1], found, np.inf)
    return Stretches(*whole)
