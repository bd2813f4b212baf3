"""Programs that are put together at random. Each is refused by name, or has the likelihood that NumPyro gives it."""

import os
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from scipy import special

import planner
from planner.compute import runtime
from planner.compute.columns import take
from planner.contract import Values
from planner.inputs.data import read_study
from planner.likelihood.solved import solved_for

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("tiered")]

UNITS = 3
TRUTHS = [{"a": -0.4, "b": 0.3, "s": 0.6}, {"a": 0.5, "b": -0.6, "s": 0.3}, {"a": 0.1, "b": 0.9, "s": 0.9}]
LINE = np.linspace(-7, 7, 281)
# Each gives its distribution from the scale, its term in the predictor, and the values that brute force goes over.
HIDDEN = {
    "none": None,
    "state": (lambda s: dist.Bernoulli(s), lambda u, s: u, np.arange(2)),
    "classes": (lambda s: dist.Categorical(jnp.array([s / 2, s / 2, 1 - s])), lambda u, s: u / 2, np.arange(3)),
    "count": (lambda s: dist.Poisson(2 * s), lambda u, s: jnp.log(u + 0.5), np.arange(40)),
    "centred": (lambda s: dist.Normal(0, s), lambda u, s: u, LINE),
    "scaled": (lambda s: dist.Normal(0, 1), lambda u, s: s * u, LINE),
    "logistic": (lambda s: dist.Logistic(0, s / 4), lambda u, s: u, LINE / 2),
}
OUTCOMES = {
    "bernoulli": lambda x, n: dist.Bernoulli(logits=x),
    "binomial": lambda x, n: dist.Binomial(n, jax.nn.sigmoid(x)),
    "poisson": lambda x, n: dist.Poisson(jnp.exp(x)),
    "clumped": lambda x, n: dist.NegativeBinomial2(jnp.exp(x), 2.0),
    "inflated": lambda x, n: dist.ZeroInflatedPoisson(0.2, jnp.exp(x)),
    "beta-binomial": lambda x, n: dist.BetaBinomial(jnp.exp(x), 2.0, n),
    "geometric": lambda x, n: dist.Geometric(logits=x),
}
COVARIATES = {
    "alike": lambda units: 1.0,
    "rising": lambda units: jnp.arange(units) / 2,
    "halves": lambda units: 1.0 * (jnp.arange(units) < units // 2),
}
TWISTS = ("none", "none", "repeats", "indexed", "neighbours", "penalty", "scaled", "branch")


def program(hidden, outcome, covariate, twist, units, n, y=None):
    a, b = (numpyro.sample(name, dist.Normal(0, 2)) for name in "ab")
    s = numpyro.sample("s", dist.Beta(2, 2))
    x = a + (b if twist != "branch" or b > 0 else -b) * COVARIATES[covariate](units) + jnp.zeros(units)
    if HIDDEN[hidden]:
        with numpyro.plate("unit", units):
            u = HIDDEN[hidden][1](numpyro.sample("u", HIDDEN[hidden][0](s)), s)
        x = x + (u + jnp.roll(u, 1) if twist == "neighbours" else u)
    if twist == "penalty":
        numpyro.factor("penalty", -(a**2))
    if twist == "indexed":
        numpyro.sample("y", OUTCOMES[outcome](x[jnp.arange(2 * units) // 2], n), obs=y)
        return
    with numpyro.plate("unit", units), handlers.scale(scale=0.5) if twist == "scaled" else handlers.block(hide=[]):
        if twist == "repeats":
            with numpyro.plate("repeat", 2):
                numpyro.sample("y", OUTCOMES[outcome](x, n), obs=y)
        else:
            numpyro.sample("y", OUTCOMES[outcome](x, n), obs=y)


def by_brute_force(function, hidden, twist, data, truth):
    """With every unit at the same hidden value, one run gives that value's term for each of them."""

    def terms(value):
        given = truth | {"u": jnp.full(UNITS, value)}
        trace = handlers.trace(handlers.substitute(function, given)).get_trace(**data)
        logs = {name: site["fn"].log_prob(site["value"]) for name, site in trace.items() if name in "uy"}
        of_units = logs["y"].reshape(UNITS, 2).sum(1) if twist == "indexed" else logs["y"].reshape(-1, UNITS).sum(0)
        return of_units + logs.get("u", 0)

    values = HIDDEN[hidden][2] if HIDDEN[hidden] else np.zeros(1)
    return special.logsumexp(jax.jit(jax.vmap(terms))(values), axis=0).sum()


@pytest.mark.parametrize("seed", range(int(os.environ.get("RANDOM_PROGRAMS", 14))))
def test_a_program_is_refused_or_has_numpyros_likelihood(seed):
    random = np.random.default_rng(seed)
    parts = [str(random.choice(list(each))) for each in (HIDDEN, OUTCOMES, COVARIATES, TWISTS)]
    hidden, _, _, twist = parts
    function = partial(program, *parts)
    example = {"units": 4, "n": 5, **TRUTHS[0]}
    if twist in ("penalty", "scaled", "branch") or (twist == "neighbours" and HIDDEN[hidden]):
        with pytest.raises(planner.InputError, match=r"the site '\w+'"):
            planner.from_numpyro(function, ["y"], example)
        return
    with runtime.computing():
        data = {"units": UNITS, "n": 7}
        drawn = handlers.trace(handlers.seed(handlers.substitute(function, TRUTHS[0]), seed)).get_trace(**data)
        data["y"] = np.asarray(drawn["y"]["value"])
        model = planner.from_numpyro(function, ["y"], example)
        study = take(read_study(model, data)[0], 0)
        ours = jax.jit(lambda truth: solved_for(model.measures[0]).solver.log_likelihood(Values({**study, **truth})))
        gaps = [ours(truth) - by_brute_force(function, hidden, twist, data, truth) for truth in TRUTHS]
    # A likelihood is defined up to a constant. Quadrature is less exact for an effect that is not normal.
    assert np.ptp(gaps) < (1e-3 if hidden == "logistic" else 2e-5), parts
