"""One chain of NUTS as a pure function, so that chains and data sets can be batched."""

from collections.abc import Callable, Mapping
from functools import partial

import jax
import jax.numpy as jnp
import optax
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import constrain_fn, potential_energy

from planner.bayes.importance import laplace
from planner.bayes.priors import Prior
from planner.bayes.program import parameter_shapes, program
from planner.compute.columns import Columns
from planner.contract import Model
from planner.likelihood.solved import solved_for

# The acceptance rate that the warm-up aims at.
_ACCEPTANCE = 0.9
# The steps of Adam before the warm-up. Its two memories are short, as the gradient shrinks fast near a peak.
_CLIMB = 150
_MOMENTUM = 0.5
_SCALE_MEMORY = 0.6
# Up to this many parameters, the warm-up learns their correlations as well as their scales.
_MOST_DENSE = 12
# A chain starts within this distance of 0 on each unconstrained scale, as NumPyro's own do.
_START_RADIUS = 2

_Point = dict[str, jax.Array]


def _start(key: jax.Array, model: Model, priors: Mapping[str, Prior], study: Columns) -> dict[str, jax.Array]:
    """A random point on the unconstrained scales."""
    middles = {name: jnp.full(shape, 0.5) for name, shape in parameter_shapes(model, study).items()}
    sites = handlers.trace(handlers.substitute(program, middles)).get_trace(model, priors, study)
    free = [name for name in middles if sites[name]["type"] == "sample"]
    shapes = {name: biject_to(sites[name]["fn"].support).inverse_shape(middles[name].shape) for name in free}
    keys = jax.random.split(key, len(shapes))
    return {
        name: jax.random.uniform(k, shapes[name], float, -_START_RADIUS, _START_RADIUS)
        for name, k in zip(shapes, keys, strict=True)
    }


def _climbed(potential: Callable[[_Point], jax.Array], start: _Point) -> _Point:
    """Adam's steps do not depend on the size of the gradient, so it reaches a narrow peak from far away."""
    optimiser = optax.adam(optax.cosine_decay_schedule(1.0, _CLIMB), b1=_MOMENTUM, b2=_SCALE_MEMORY)

    def climb(state: tuple[_Point, optax.OptState], _: None) -> tuple[tuple[_Point, optax.OptState], None]:
        update, memory = optimiser.update(jax.tree.map(jnp.nan_to_num, jax.grad(potential)(state[0])), state[1])
        return (optax.apply_updates(state[0], update), memory), None

    return jax.lax.scan(climb, (start, optimiser.init(start)), length=_CLIMB)[0][0]


def chain(
    model: Model, warmup: int, draws: int, task: tuple[Columns, jax.Array], priors: Mapping[str, Prior]
) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
    """For a study and a seed: draws of the parameters and measures, and the sampler's statistics."""
    study, seed = task
    first, second = jax.random.split(jax.random.key(seed, impl="threefry2x32"))
    model_function = partial(program, model, priors, study)
    start = _start(first, model, priors, study)
    solved = solved_for(model.measures[0])
    mode = laplace(solved.solver, study, priors)[2] if solved and not solved.solver.suits_quadrature else None

    def placed(point: _Point) -> _Point:
        """Where parameters may be on any scale, the chain moves in the standard errors of Laplace's approximation."""
        if mode is None:
            return point
        return dict(
            zip(
                model.priors,
                mode.point + jnp.stack([point[name] for name in model.priors]) @ mode.rows / _START_RADIUS,
                strict=True,
            )
        )

    potential = jax.jit(lambda point: potential_energy(model_function, (), {}, placed(point)))
    # NUTS would spend its warm-up on reaching the peak.
    start = _climbed(potential, start) if mode is None else start
    begin, advance = hmc(potential, algo="NUTS")
    dense = sum(x.size for x in start.values()) <= _MOST_DENSE
    state = begin(
        start, warmup, target_accept_prob=_ACCEPTANCE, dense_mass=dense, trajectory_length=None, rng_key=second
    )

    def step(state: HMCState, _: None) -> tuple[HMCState, tuple[_Point, dict[str, jax.Array]]]:
        state = advance(state)
        stats = {"diverging": state.diverging, "energy": state.energy, "n_steps": state.num_steps}
        return state, (placed(state.z), stats | {"lp": -state.potential_energy, "acceptance_rate": state.accept_prob})

    points, stats = jax.tree.map(lambda x: x[warmup:], jax.lax.scan(step, state, length=warmup + draws)[1])
    return jax.vmap(partial(constrain_fn, model_function, (), {}, return_deterministic=True))(points), stats
