"""The posterior weights of the parts of a mixture prior.

Each is its prior weight times its marginal likelihood. Where the likelihood is a factor for the mixture's parameter
times one for the others, as with two independent groups, that is an integral over the one parameter.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from planner.base.ranges import across
from planner.base.values import Array, Number, Values
from planner.bayes.priors import Prior
from planner.bayes.program import all_scalar
from planner.compute.batching import over_rows
from planner.compute.columns import Columns, take
from planner.contract import Model
from planner.likelihood.outcome import log_likelihood

# The trapezoid rule, on the logit or the log. These steps resolve the likelihood of a million subjects.
_PLACES = np.linspace(-32, 32, 2**16)
# The weights are found with the other parameters at each of these places, and must agree to within the second.
_PLACES_OF_THE_OTHERS = (-1.0, 0.5)
_ALIKE = 1e-6


def _log_likelihood(model: Model, parameters: Columns, study: Columns) -> Number:
    return log_likelihood(model, Values({**study, **parameters}))


def posterior_weights(model: Model, parameter: str, mixture: Prior, study: Columns) -> list[float] | None:
    """Those after a study, or None if they depend on the priors of other parameters."""
    if not all_scalar(model) or model.feasible:
        return None
    values = across(model.range_of(parameter), _PLACES)
    with np.errstate(divide="ignore"):
        steps = np.log(np.gradient(values))
    densities = np.array([part.log_density(values) - part.log_constant() for part in mixture.parts])

    def given(place: float) -> Array:
        others = {name: across(model.range_of(name), np.full(len(values), place)) for name in model.priors}
        logs = over_rows(_log_likelihood, (model,), {**others, parameter: values}, take(study, 0), batch=len(values))
        terms = np.nan_to_num(densities + logs + steps, nan=-np.inf, neginf=-np.inf)
        return np.asarray(softmax(np.log(mixture.first) + logsumexp(terms, axis=1)))

    first, second = map(given, _PLACES_OF_THE_OTHERS)
    return first.tolist() if np.allclose(first, second, rtol=_ALIKE, atol=0) else None
