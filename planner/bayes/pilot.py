"""A study's joint posterior as weighted nodes, so that it can stand as the truth of the next study."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.errors import InputError
from planner.base.values import Array, Numbers, Values
from planner.bayes import importance
from planner.bayes.priors import Prior
from planner.bayes.program import all_scalar
from planner.bayes.quadrature import MOST_PARAMETERS, Posterior
from planner.bayes.sampled import conjugate_draws, is_conjugate
from planner.compute import kernels
from planner.compute.batching import over_rows
from planner.compute.columns import Columns, take
from planner.contract import Model
from planner.likelihood.solved import Solver, solved_for

# The scale of the logistic distributions, in standard deviations of the posterior. Their own is 1.8 times their scale.
_WIDENING = 0.8
# Nodes with less than this share of the weight are dropped.
_NEGLIGIBLE = 1e-9
# The weights must be as even as those of this many equal nodes.
_FEWEST_EFFECTIVE_NODES = 20
_DRAWS = 512
_PARTS_OF_DRAWS = 32
_TOO_LITTLE = "truth.pilot: this pilot says too little to stand as the truth. Give a firmer prior, or a range."


def _weigh(
    model: Model, study: Columns, priors: Mapping[str, Prior], shares: Numbers
) -> tuple[dict[str, jax.Array], jax.Array]:
    """Importance weights against logistic distributions about the mode, whose tails are as long as the posterior's."""
    posterior = Posterior(model, Values(study), priors)
    peak = posterior.peak()

    def node(share: jax.Array) -> tuple[dict[str, jax.Array], jax.Array]:
        v, log_density = posterior.place(peak.at(list(_WIDENING * jnp.log(share / (1 - share)))))
        return {name: v[name] for name in priors}, log_density - peak.height - jnp.sum(jnp.log(share * (1 - share)))

    return jax.vmap(node)(jnp.asarray(shares))


def _needs_draws(model: Model, priors: Mapping[str, Prior]) -> bool:
    return len(priors) > MOST_PARAMETERS or not all_scalar(model)


def _solver_of(model: Model) -> Solver | None:
    """That of a model whose posterior is by importance sampling."""
    solved = solved_for(model.measures[0])
    return (
        solved.solver
        if solved and (not solved.solver.suits_quadrature or len(model.priors) > MOST_PARAMETERS)
        else None
    )


def _resampled(solver: Solver, row: Columns, priors: Mapping[str, Prior], draws: int) -> tuple[Columns, Array, Array]:
    """Some equal draws, by systematic resampling."""
    fixed = (solver, importance.POINTS_OF_ONE_STUDY)
    points, weights = kernels.fetch(
        kernels.launch(importance.weighted_points, fixed, take(row, 0), dict(priors), quick=True)
    )
    if np.isnan(weights).any():
        raise InputError(_TOO_LITTLE)
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(draws) + 0.5) / draws)
    return (
        dict(zip(solver.ranges, points[chosen].T, strict=True)),
        np.full(draws, 1 / draws),
        np.arange(draws) % _PARTS_OF_DRAWS,
    )


def can_use_a_pilot(model: Model, priors: Mapping[str, Prior]) -> bool:
    """Whether a pilot's posterior under some priors can stand as a truth."""
    return bool(priors) and (bool(_solver_of(model)) or not _needs_draws(model, priors) or is_conjugate(model, priors))


def posterior_nodes(
    model: Model, row: Columns, priors: Mapping[str, Prior], rule: tuple[Array, Array, Array], multiple: int
) -> tuple[Columns, Array, Array]:
    """The parameters, weights and parts of a rule for the unit cube, carried over to the posterior.

    Where they must be draws instead, there are a `multiple` of the usual number.
    """
    solver = _solver_of(model)
    if solver:
        return _resampled(solver, row, priors, multiple * _DRAWS)
    if _needs_draws(model, priors):
        if not is_conjugate(model, priors):
            raise InputError(
                f"truth.pilot: a pilot can give at most {MOST_PARAMETERS} numbers, unless every prior is conjugate. "
                "State the truth instead."
            )
        draws = multiple * _DRAWS
        drawn = over_rows(conjugate_draws, (model, draws), (dict(row), np.zeros(1, int)), dict(priors), batch=1)
        return take(drawn, 0), np.full(draws, 1 / draws), np.arange(draws) % _PARTS_OF_DRAWS
    shares, weight, part = rule
    nodes, log_ratio = kernels.fetch(kernels.launch(_weigh, (model,), take(row, 0), dict(priors), shares))
    weight = weight * np.nan_to_num(np.exp(log_ratio))
    if not weight.sum() > 0 or (weight.sum() ** 2 / (weight**2).sum()) < _FEWEST_EFFECTIVE_NODES:
        raise InputError(_TOO_LITTLE)
    kept = weight > _NEGLIGIBLE * weight.sum()
    return take(nodes, kept), weight[kept] / weight[kept].sum(), part[kept]
