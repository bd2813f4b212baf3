"""Draws from one study's posterior, and its NumPyro model."""

import json
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.base import checks, progress, size_limits
from planner.base.errors import InputError
from planner.base.formats import plain
from planner.base.values import Array, Number, Numbers, Values
from planner.bayes import inference_data
from planner.bayes.nuts import chain
from planner.bayes.priors import Prior
from planner.bayes.program import parameter_shapes, program
from planner.compute.batching import over_rows
from planner.compute.columns import Columns, take
from planner.contract import COUNT, Model, Range
from planner.inputs.data import as_mapping, read_study
from planner.inputs.priors import read_one_prior, require_proper, split_priors
from planner.inputs.registry import choose_model
from planner.likelihood.outcome import distribution, observed_counts
from planner.results.calling import public_call

# The version of the layout of a posterior's attributes, which is saved with them.
FORMAT = 1
# R-hat compares chains, so it needs two.
_FEWEST_CHAINS = 2
_FEWEST_DRAWS = 10
# Seeds are drawn below this, so that each fits a signed 64-bit integer.
_SEED_LIMIT = 2**62
_DRAWS_AT_ONCE = 4096


def _read(model: object, data: Any, prior: object, columns: object) -> tuple[Model, dict[str, Prior], Columns, Any]:
    """The model, its priors, the study, and the data as they are recorded."""
    given = as_mapping(model, data, columns)
    found = choose_model(model, given)
    row, read, _ = read_study(found, given)
    study = take(row, 0)
    priors = read_one_prior(found, prior, "a posterior")
    for note in (each for each in found.ways_to_be_unidentified if each.when and each.when(Values(study))):
        require_proper(priors, prior, note.text)
        warnings.warn(f"The prior decides this posterior. {note.text}", stacklevel=3)
    if found.shared_posterior and not any(split_priors(found, prior).values()):
        warnings.warn(
            f"Here each parameter has its own default prior. {found.caution} That is not the posterior of `analyze`, "
            f"which is as follows unless you set a prior. {found.shared_posterior.description}",
            stacklevel=3,
        )
    feasible = found.feasible(Values(study)) if found.feasible else {}
    for name, (low, high) in feasible.items():
        if not max(low, priors[name].low) < min(high, priors[name].high):
            raise InputError(f"data: with this prior they leave {name} no room to vary, so there is nothing to sample.")
    return found, priors, study, read


def numpyro_model(
    model: str | Model, data: Any, *, prior: Mapping[str, Any] | None = None, columns: Mapping[str, str] | None = None
) -> Callable[..., None]:
    """Give one study as a NumPyro model, for your own use of `MCMC`, `SVI` or `Predictive`.

    Its joint density is prior(parameters)·P(counts | design, parameters). Large counts need JAX's float64.

    Args:
        model: a name from `planner models`, or your own declaration.
        data: the model's data variables by name, or a DataFrame, or the path of a file, as for `analyze`.
        prior: a distribution for any parameter, such as {"p": {"beta": [1, 1]}}. The rest keep the model's defaults.
        columns: for a file or DataFrame, the header of each variable whose column has another name.

    Returns:
        A function with a site for each parameter, each count and each measure. It conditions on the observed counts,
        unless it is called with `observed=False`, when it draws new ones.

    Raises:
        InputError: if the data or the prior are not valid, if together they leave a parameter no room to vary, or if
            the prior is improper where the data cannot identify the parameters.

    Examples:
        >>> import numpyro, planner
        >>> model = planner.numpyro_model("binomial", {"n": 200, "cases": 35})
        >>> list(numpyro.handlers.trace(numpyro.handlers.seed(model, 0)).get_trace())
        ['p', 'cases', 'proportion']
    """
    with public_call("cpu"):
        found, priors, study, _ = _read(model, data, prior, columns)
    return lambda observed=True: program(found, priors, study, observed)


def _predict(
    model: Model, draw: tuple[Columns, Numbers], study: Columns
) -> tuple[dict[str, Number], dict[str, Number]]:
    """At one draw of the parameters: the log likelihood of each count, and a new study."""
    parameters, seed = draw
    seen = new = Values({**study, **parameters})
    keys = jax.random.split(jax.random.key(seed, impl="threefry2x32"), len(observed_counts(model)))
    for count, key in zip(observed_counts(model), keys, strict=True):
        new = new.replace(**{count.name: distribution(count, new).sample(key) * 1.0})
    likelihood: dict[str, Number] = {
        count.name: distribution(count, seen).log_prob(seen[count.name]) for count in observed_counts(model)
    }
    return likelihood, {count.name: jnp.asarray(new[count.name], int) for count in observed_counts(model)}


def _predict_from_draws(model: Model, study: Columns, drawn: Columns, seeds: Array) -> tuple[Columns, Columns]:
    """`_predict` at every draw. The draws, the seeds and the results are all indexed by chain and draw."""
    chains, draws = seeds.shape
    flat = {name: values.reshape(chains * draws, *values.shape[2:]) for name, values in drawn.items()}
    found = over_rows(_predict, (model,), (flat, seeds.ravel()), dict(study), batch=min(chains * draws, _DRAWS_AT_ONCE))
    likelihood, predicted = jax.tree.map(lambda x: x.reshape(chains, draws, *x.shape[1:]), found)
    return likelihood, predicted


def _whole_number(field: str, value: object, least: int) -> int:
    return int(checks.number(field, value, Range(least, whole=True)))


def _values_in_a_draw(model: Model, study: Columns) -> int:
    parameters = sum(int(np.prod(shape)) for shape in parameter_shapes(model, study).values())
    return parameters + sum(Values(study)[count.name].size for count in observed_counts(model))


def posterior(
    model: str | Model,
    data: Any,
    *,
    prior: Mapping[str, Any] | None = None,
    seed: int = 0,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    columns: Mapping[str, str] | None = None,
    device: str = "auto",
) -> Any:
    """Draw from the posterior of every parameter and measure, with the No-U-Turn sampler.

    The posterior is proportional to prior(parameters)·P(counts | design, parameters). For a credible interval alone,
    use `analyze`. The page on Bayesian methods lists the priors. A warning is given if the sampler's diagnostics are
    poor, or if the prior alone decides the answer.

    Args:
        model: a name from `planner models`, or your own declaration.
        data: the model's data variables by name, or a DataFrame, or the path of a file, as for `analyze`.
        prior: a distribution for any parameter, such as {"p": {"beta": [1, 1]}}. The rest keep the model's defaults.
        seed: the seed of the sampler.
        chains: how many chains to run, at least 2.
        draws: how many draws to keep from each chain, at least 10.
        warmup: how many steps each chain first takes to tune the sampler, at least 10.
        columns: for a file or DataFrame, the header of each variable whose column has another name.
        device: "cpu", "gpu", or "auto". A few chains are a small job, which "auto" leaves on the CPU.

    Returns:
        ArviZ's own object, with the draws, the observed counts, their log likelihood and the posterior predictive.
        Its `posterior.attrs` has the worst `r_hat`, `ess_bulk` and `ess_tail` of the parameters, and the `divergences`.

    Raises:
        InputError: if an argument is not valid, if the data and the prior leave a parameter no room to vary, if the
            prior is improper where the data cannot identify the parameters, or if too many draws are asked for.

    Examples:
        >>> import planner
        >>> drawn = planner.posterior("binomial", {"n": 200, "cases": 35}, chains=2, warmup=200)
        >>> round(float(drawn.posterior["p"].mean()), 2)
        0.18
    """
    with public_call(device) as machine:
        found, priors, study, read = _read(model, data, prior, columns)
        chains = _whole_number("chains", chains, _FEWEST_CHAINS)
        draws = _whole_number("draws", draws, _FEWEST_DRAWS)
        warmup = _whole_number("warmup", warmup, _FEWEST_DRAWS)
        seed = int(checks.number("seed", seed, COUNT))
        values = chains * (draws + warmup) * _values_in_a_draw(found, study)
        size_limits.require_within(values, size_limits.DRAWN_VALUES, "values drawn", "Take fewer.")
        progress.report("sampling")
        # Each chain has a seed for its sampler, and then one for the study that is predicted from each draw.
        seeds = np.random.default_rng(seed).integers(_SEED_LIMIT, size=(chains, 1 + draws))
        tasks = ({name: np.stack([value] * chains) for name, value in study.items()}, seeds[:, 0])
        drawn, stats = over_rows(chain, (found, warmup, draws), tasks, priors, batch=chains)
        likelihood, predicted = _predict_from_draws(found, study, {name: drawn[name] for name in priors}, seeds[:, 1:])
    groups = {
        "posterior": drawn,
        "sample_stats": stats,
        "log_likelihood": likelihood,
        "posterior_predictive": predicted,
    }
    result = inference_data.assemble(groups | {"observed_data": {name: study[name] for name in likelihood}})
    # A lone share is always 1, and has no diagnostics.
    free = [v.name for v in found.parameters if not (v.shares and drawn[v.name].shape[-1] == 1)]
    diagnostics = inference_data.diagnose(result, free)
    inputs = {"model": found.name, "data": read, "prior": {name: str(each) for name, each in priors.items()}}
    record = json.dumps(plain({"inputs": inputs | {"warmup": warmup}, **machine, "seed": seed}))
    result.posterior.attrs.update(diagnostics, format=FORMAT, record=record)
    for complaint in inference_data.complaints(diagnostics):
        warnings.warn(complaint, stacklevel=2)
    return result
