"""The split of some money among the entries of lists, by automatic derivatives and optax.

With V the large-sample variance and C the cost, the best split has ∂V/∂d ∝ −∂C/∂d in every entry d that is not at a
bound. In the logs of the entries, with u the direction in which the whole design grows, Adam follows

    ∇V/|∇V·u| + (C/B)·∇C/(∇C·u),

which vanishes at such a split that costs B. Both V and C are sums of a term for each entry, so one forward derivative
for each list gives the whole gradient, and the number of steps does not grow with the number of entries.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Number, Values
from planner.compute import kernels
from planner.compute.columns import Columns, take
from planner.contract import Measure, Model
from planner.planning.problem.costs import cost_by_entry
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import BARELY

# Adam's steps in the logs shrink from the first size to the last. Together they can span twelve powers of ten.
_STEPS = 400
_FIRST_STEP = 0.6
_LAST_STEP = 2e-4
_MOMENTUM = 0.5
_MEMORY = 0.8
# This keeps a ratio of two zeros finite.
_TINY = 1e-150
# The worst of several truths is smoothed by weighing each as its variance to this power.
_HARDNESS = 12
_MOST_NODES = 64
# An entry that takes less than this share of the mean entry's money is set to its least.
_NEXT_TO_NOTHING = 1e-6


class _Layout(NamedTuple):
    """What a kernel is compiled for: the lists to be chosen, and each other one with the list that it is tied to."""

    model: Model
    measures: tuple[Measure, ...]
    free: tuple[str, ...]
    tied: tuple[tuple[str, float, str], ...]


def _terms(layout: _Layout, logs: jax.Array, node: Columns, prices: Mapping[str, Number]) -> jax.Array:
    """Each entry's part of the variance and of the cost, under one truth."""
    values: dict[str, Any] = {**node, **dict(zip(layout.free, jnp.exp(logs), strict=True))}
    values |= {name: ratio * values[other] for name, ratio, other in layout.tied}
    v = Values(values)
    variances = [measure.large_sample(v) for measure in layout.measures if measure.large_sample]
    return jnp.stack(jnp.broadcast_arrays(sum(variances), cost_by_entry(layout.model, v, prices)))


def _descend(layout: _Layout, start: jax.Array, ends: jax.Array, truths: Any, prices: Any, money: Number) -> Any:
    """The logs of the best entries, by list; and the money that each takes."""
    import optax

    nodes, weights, hardness = truths
    rate = optax.exponential_decay(_FIRST_STEP, _STEPS, _LAST_STEP / _FIRST_STEP)
    optimiser = optax.adam(rate, b1=_MOMENTUM, b2=_MEMORY, eps=_TINY)
    directions = jnp.eye(len(start))[:, :, None] * jnp.ones_like(start)

    def gradients(logs: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        def under(node: Columns, direction: jax.Array) -> Any:
            return jax.jvp(lambda at: _terms(layout, at, node, prices), (logs,), (direction,))

        terms, slopes = jax.vmap(jax.vmap(under, (None, 0)), (0, None))(nodes, directions)
        variance, cost = terms[:, 0].sum(axis=-1).T
        emphasis = weights * jnp.nan_to_num((variance / variance.max()) ** hardness, nan=1.0)
        slopes = jnp.nan_to_num(jnp.tensordot(emphasis / emphasis.sum(), slopes, 1))
        return slopes[:, 0], slopes[:, 1], cost @ emphasis / emphasis.sum()

    def step(_: Number, carried: Any) -> Any:
        logs, state, _ = carried
        of_variance, of_cost, cost = gradients(logs)
        gain = of_variance / (jnp.abs(of_variance).sum() + _TINY)
        updates, state = optimiser.update(gain + cost / money * of_cost / (of_cost.sum() + _TINY), state)
        return jnp.clip(optax.apply_updates(logs, updates), ends[0], ends[1]), state, jnp.abs(of_cost) / cost

    logs, _, shares = jax.lax.fori_loop(0, _STEPS, step, (start, optimiser.init(start), start))
    return logs, shares


def best_split(problem: Problem, start: Array, money: float) -> Array:
    """About the design of least variance that some money buys beyond any fixed cost. It is not rounded."""
    space = problem.space
    layout = _Layout(
        problem.model,
        problem.measures,
        tuple(variable.name for variable in space.places),
        tuple((variable.name, ratio, other) for variable, ratio, other in space.tied),
    )
    nodes = problem.cells.nodes(space.snap(start[None])[0])
    some = np.unique(np.linspace(0, len(nodes.cell) - 1, _MOST_NODES).astype(int))
    truths = take(nodes.columns, some), nodes.weight[some], np.array(0.0 if nodes.averaged else _HARDNESS)
    logs = np.log(np.maximum([start, space.lowest, space.highest], BARELY)).reshape(3, len(layout.free), -1)
    arguments = logs[0], logs[1:], truths, problem.costs.for_kernels, np.array(money)
    found, shares = (each.ravel() for each in kernels.fetch(kernels.launch(_descend, (layout,), *arguments)))
    is_idle = (shares < _NEXT_TO_NOTHING / len(shares)) & (space.lowest == 0) & (found < logs[2].ravel())
    return np.where(is_idle, 0.0, np.exp(found))
