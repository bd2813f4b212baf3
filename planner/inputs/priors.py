"""Distributions as users write them."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

from planner.base import checks
from planner.base.errors import InputError, quote
from planner.base.values import as_meant
from planner.bayes.priors import DefaultPriors, Prior
from planner.contract import NON_NEGATIVE, POSITIVE, Model, Range, Variable
from planner.inputs.notation import as_a_table
from planner.inputs.numpyro_tables import NUMPYRO, as_table, from_table
from planner.likelihood.variables import Restated, by_name, find_variable, truth_variables

FAMILIES = ("beta", "gamma", "normal", "log-normal", "lognormal", "uniform", "range", "dirichlet", "mixture")
OPEN_PROBABILITY = Range(0, 1, open_low=True, open_high=True)
_PARAMETERS = {
    "beta": (("a", POSITIVE), ("b", POSITIVE)),
    "gamma": (("shape", POSITIVE), ("rate", NON_NEGATIVE)),
    "normal": (("mean", checks.ANY), ("sd", POSITIVE)),
    "log-normal": (("mean of the log", checks.ANY), ("sd of the log", POSITIVE)),
}
_NUMPYRO = {
    dist.Beta: ("beta", "concentration1", "concentration0"),
    dist.Gamma: ("gamma", "concentration", "rate"),
    dist.Normal: ("normal", "loc", "scale"),
    dist.LogNormal: ("log-normal", "loc", "scale"),
    dist.Uniform: ("uniform", "low", "high"),
}
_MOST_PARTS = 10
# The weights of a mixture may miss a sum of 1 by this much, as three of 0.33 do.
_ROUNDED_WEIGHTS = 0.01 + 1e-12
# The logarithms of a fitted distribution's two parameters are looked for between these.
_LOG_SHAPE_BRACKET = (-5, 25)
_LOG_SECOND_SHAPE_BRACKET = (-60, 60)


def is_distribution(value: object) -> bool:
    """Whether a value is meant as a distribution."""
    if isinstance(value, Mapping):
        return any(key in (*FAMILIES, NUMPYRO) for key in value)
    return isinstance(value, dist.Distribution)


def as_written(value: Any) -> Any:
    """A NumPyro distribution as the table that states it, if there is one. Anything else stays as it is."""
    if isinstance(value, dist.Dirichlet):
        return {"dirichlet": np.asarray(value.concentration)}
    if type(value) in _NUMPYRO:
        family, *names = _NUMPYRO[type(value)]
        return {family: [float(getattr(value, name)) for name in names]}
    if isinstance(value, dist.Distribution):
        return as_table(value) or value
    return value


def read_distribution(field: str, value: Any, variable: Variable) -> Prior:
    """A distribution that stays within a variable's range."""
    value = as_a_table(value)
    if variable.shares:
        return _dirichlet(field, value)
    if isinstance(value, Mapping) and "dirichlet" in value:
        raise InputError(f"{field}: a Dirichlet distribution is for shares that add up to 1, which this is not.")
    allowed = variable.range
    if isinstance(value, Mapping) and NUMPYRO in value:
        value = from_table(field, value)
    if isinstance(value, dist.Distribution):
        prior = _from_numpyro(field, value, allowed)
    else:
        prior = _written(field, value, allowed)
    if prior.low < allowed.low or prior.high > allowed.high:
        raise InputError(
            f"{field}: {prior} runs from {prior.low:g} to {prior.high:g}, but the variable is {allowed}. Use "
            f"{'beta' if allowed.high == 1 else 'gamma, log-normal'} or uniform."
        )
    return prior


def _dirichlet(field: str, value: Any) -> Prior:
    """A Dirichlet distribution from its weights, from one weight for all, or from a total to share equally."""
    value = as_written(value)
    if not isinstance(value, Mapping) or list(value) != ["dirichlet"]:
        raise InputError(f'{field}: got {quote(value)}; expected a Dirichlet one, such as {{"dirichlet": [1, 2, 1]}}.')
    field = f"{field}.dirichlet"
    weights = value["dirichlet"]
    if isinstance(weights, Mapping):
        total = checks.number(f"{field}.total", checks.table(field, weights, ["total"]).get("total"), POSITIVE)
        return Prior("dirichlet", first=0.0, second=total, low=0.0, high=1.0)
    listed = checks.number_list(field, weights if checks.is_list(weights) else [weights], POSITIVE)
    return Prior("dirichlet", first=listed if len(listed) > 1 else float(listed[0]), second=0.0, low=0.0, high=1.0)


def _two_parameters(field: str, family: str, pair: Any, allowed: Range) -> tuple[float, float]:
    """A family's parameters, checked. Those of a uniform distribution or a range are two of the variable's values."""
    ends = Range(allowed.low, allowed.high)
    (first, first_range), (second, second_range) = _PARAMETERS.get(family, (("low", ends), ("high", ends)))
    if not checks.is_list(pair) or len(pair) != 2:
        raise InputError(f"{field}.{family}: got {quote(pair)}; expected [{first}, {second}].")
    first_value, second_value = as_meant(pair)
    return (
        checks.number(f"{field}.{family}, {first}", first_value, first_range),
        checks.number(f"{field}.{family}, {second}", second_value, second_range),
    )


def _written(field: str, value: Any, allowed: Range) -> Prior:
    """A distribution from a table such as {"beta": [2, 8]} or {"range": [0.1, 0.3], "probability": 0.9}."""
    if not isinstance(value, Mapping):
        raise InputError(f'{field}: got {quote(value)}; expected a distribution, such as {{"beta": [2, 8]}}.')
    checks.table(field, value, (*FAMILIES, "probability"))
    families = [key for key in value if key != "probability"]
    if len(families) != 1 or (families == ["range"]) != ("probability" in value):
        raise InputError(f"{field}: got {quote(value)}; expected one family, or a range with its probability.")
    if families == ["mixture"]:
        return _mixture(f"{field}.mixture", value["mixture"], allowed)
    family = families[0].replace("lognormal", "log-normal")
    pair = value[families[0]]
    first, second = _two_parameters(field, family, pair, allowed)
    if family == "beta":
        return Prior(family, first, second, low=0.0, high=1.0)
    if family == "normal":
        return Prior(family, first, second, low=-math.inf, high=math.inf)
    if family in _PARAMETERS:
        return Prior(family, first, second, low=0.0, high=math.inf, proper=second > 0)
    if first >= second:
        raise InputError(f"{field}.{family}: got {quote(pair)}; the first number must be below the second.")
    if family == "uniform":
        return Prior(family, first, second, low=first, high=second)
    probability = checks.number(f"{field}.probability", value["probability"], OPEN_PROBABILITY)
    if math.isinf(allowed.low):
        spread = (second - first) / 2 / NormalDist().inv_cdf((1 + probability) / 2)
        return Prior("normal", (first + second) / 2, spread, low=-math.inf, high=math.inf)
    return _holding(field, first, second, probability, allowed)


def _mixture(field: str, given: Any, allowed: Range) -> Prior:
    """A mixture from a list such as [{"weight": 0.8, "beta": [20, 80]}, {"weight": 0.2, "beta": [1, 1]}]."""
    is_listed = isinstance(given, list | tuple) and 2 <= len(given) <= _MOST_PARTS
    if not (is_listed and all(isinstance(part, Mapping) and "weight" in part for part in given)):
        raise InputError(
            f"{field}: got {quote(given)}; expected from 2 to {_MOST_PARTS} distributions, each with a weight, such as "
            '[{"weight": 0.8, "beta": [20, 80]}, {"weight": 0.2, "beta": [1, 1]}].'
        )
    weights = []
    parts = []
    for number, part in enumerate(given, 1):
        weights.append(checks.number(f"{field}, weight {number}", part["weight"], OPEN_PROBABILITY))
        without_weight = {key: value for key, value in part.items() if key != "weight"}
        parts.append(_written(f"{field}, part {number}", without_weight, allowed))
    if abs(sum(weights) - 1) > _ROUNDED_WEIGHTS:
        raise InputError(f"{field}: the weights add up to {sum(weights):.6g}; expected a sum of 1.")
    if {part.family for part in parts} not in ({"beta"}, {"gamma"}) or not all(part.proper for part in parts):
        raise InputError(
            f"{field}: its parts must all be beta distributions, or all gamma ones with a rate above 0. A range with "
            "its probability counts as one of those, and the flat distribution from 0 to 1 is beta(1, 1)."
        )
    return Prior("mixture", np.array(weights) / sum(weights), low=parts[0].low, high=parts[0].high, parts=tuple(parts))


def _holding(field: str, low: float, high: float, probability: float, allowed: Range) -> Prior:
    """The beta (for a probability) or gamma distribution that holds a probability in a range, with equal tails."""
    from scipy import optimize, special

    bounded = allowed.high == 1
    tail = (1 - probability) / 2
    if low <= 0 or high >= allowed.high:
        raise InputError(f"{field}.range: got [{low:g}, {high:g}]; both ends must leave room for a tail beyond them.")

    # For any first parameter, one second parameter leaves the right tail above `high`. Among those distributions,
    # a search over the first parameter finds the one that also leaves the right tail below `low`.
    def with_upper_end(log_shape: float) -> Prior:
        shape = math.exp(log_shape)
        if not bounded:
            return Prior("gamma", shape, float(special.gammainccinv(shape, tail) / high))

        def miss_above(log_second: float) -> float:
            return float(special.betaincc(shape, math.exp(log_second), high) - tail)

        log_second = optimize.brentq(miss_above, *_LOG_SECOND_SHAPE_BRACKET, xtol=1e-13)
        return Prior("beta", shape, math.exp(log_second), low=0.0, high=1.0)

    def miss_below(log_shape: float) -> float:
        return float(with_upper_end(log_shape).quantiles(np.array(tail)) / low - 1)

    try:
        root = optimize.brentq(miss_below, *_LOG_SHAPE_BRACKET, xtol=1e-12)
    except ValueError:
        raise InputError(f"{field}.range: no distribution puts {probability:g} between {low:g} and {high:g}.") from None
    return with_upper_end(root)


def _from_numpyro(field: str, value: Any, allowed: Range) -> Prior:
    if value.shape() != () or value.support.is_discrete:
        raise InputError(f"{field}: got {type(value).__name__}; expected a continuous distribution of one number.")
    if type(value) in _NUMPYRO:
        return _written(field, as_written(value), allowed)
    low = float(getattr(value.support, "lower_bound", -math.inf))
    high = float(getattr(value.support, "upper_bound", math.inf))
    return Prior("other", low=low, high=high, other=jax.tree.map(lambda leaf: np.asarray(leaf, float), value))


def default_priors(model: Model) -> dict[str, Prior]:
    """The priors that a model declares."""
    variables = {variable.name: variable for variable in model.parameters}
    return {name: read_distribution(name, value, variables[name]) for name, value in model.priors.items()}


def _one_prior(field: str, model: Model, given: object) -> Mapping[str, Prior]:
    """The default priors, with the user's own in place of some."""
    restated = [each for each in model.alternatives if isinstance(each, Restated)]
    alternatives = [each.variable for each in model.alternatives if each not in restated]
    for key in checks.table(field, given):
        variable = find_variable(key, alternatives)
        if variable:
            raise InputError(f"{field}: {variable.name} takes no prior. Priors go on {' and '.join(model.priors)}.")
    variables = list(dict.fromkeys([*model.parameters, *(each.variable for each in restated)]))
    named = by_name(field, given, variables)
    own = {v.name: read_distribution(f"{field}.{v.name}", named[v.name], v) for v in variables if v.name in named}
    for each in (each for each in restated if each.variable.name in named):
        if each.replaces in named:
            raise InputError(f"{field}: give one for {each.replaces} or for {each.variable.name}, not both.")
        own[each.replaces] = each.prior(own[each.variable.name])
    own = {name: prior for name, prior in own.items() if name in model.priors}
    return default_priors(model) | own if own else DefaultPriors(default_priors(model))


def split_priors(model: Model, prior: object) -> dict[str, Mapping[str, Any]]:
    """The user's prior under the name "", or each of several under the name that they gave it."""
    given = {} if prior is None else checks.table("prior", prior)
    variables = truth_variables(model)

    def is_named(key: str, value: Any) -> bool:
        if not isinstance(value, Mapping) or is_distribution(value) or find_variable(key, variables):
            return False
        return all(isinstance(inner, Mapping | dist.Distribution) for inner in value.values())

    if given and all(is_named(key, value) for key, value in given.items()):
        return {str(name): value for name, value in given.items()}
    return {"": given}


def read_priors(model: Model, prior: object) -> dict[str, Mapping[str, Prior]]:
    """For each of `split_priors`, a prior for every parameter."""
    named = split_priors(model, prior)
    return {name: _one_prior(f"prior.{name}" if name else "prior", model, value) for name, value in named.items()}


def read_one_prior(model: Model, prior: object, use: str) -> dict[str, Prior]:
    """A prior for every parameter, where several named ones would have no meaning."""
    priors = read_priors(model, prior)
    if len(priors) > 1:
        raise InputError(f"prior: {use} takes one prior, but got {', '.join(priors)}.")
    # JAX takes a plain dictionary, and no other kind.
    return dict(next(iter(priors.values())))


def require_proper(priors: Mapping[str, Prior], given: object, reason: str) -> None:
    """Refuse to go on where only the user's own, proper prior could give an answer."""
    if not given or not all(prior.proper for prior in priors.values()):
        names = " and ".join(name for name, prior in priors.items() if not prior.proper) or " or ".join(priors)
        raise InputError(f"data: {reason} A Bayesian answer needs your own proper prior for {names}.")
