"""Deaths from a register of the whole population, and infections from a survey of part of it.

C. Rothe, "Combining Population and Study Data for Inference on Event Rates", 2020. Below, N_T is the population,
N_S the sample, N_P its positives, N_I the number infected and N_D the deaths. With a design effect, N_S and N_P are
those of the smaller simple random sample that is as precise.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.contract import (
    COUNT,
    PROBABILITY,
    SIZE,
    Count,
    Example,
    Measure,
    Method,
    Model,
    Note,
    Number,
    Range,
    Rule,
    Values,
    Variable,
)
from planner.distributions import Binomial

from .. import proportions, references, words
from . import assay, exact_tails, validated
from .sample import CONTRADICTED, effective_size

# Past these the exact sums take minutes for one study, and the likelihood loses its digits.
LARGEST_POPULATION = 1e10
MOST_POSITIVES = 1e6
MOST_DEATHS = 1e7

# Two shares that differ by less than this part of themselves are equal but for rounding.
_SHARE_ROUNDING = 1e-10
# Rounding the number infected to one part in this removes the error of a division, and keeps a half exact.
_FINE_STEPS = 2**20


def prevalence_at(share: Number, v: Values) -> jax.Array:
    """The prevalence at which a share of the sample would test positive, or the nearest."""
    prevalence = assay.corrected(share, v.sensitivity, v.specificity)
    # Exactly as many positives as the false ones expected must give 0, however 1 − specificity was rounded.
    return jnp.where(share <= (1 - v.specificity) * (1 + _SHARE_ROUNDING), 0, jnp.minimum(prevalence, 1))


def infections(v: Values) -> jax.Array:
    """The estimated number infected: N_T·N_P/N_S with a perfect test."""
    return v.population * prevalence_at(v.positives / effective_size(v), v)


def infection_limits(v: Values, alpha: Number) -> jax.Array:
    """N_T times the Clopper-Pearson limits of the prevalence."""
    shares = jnp.stack(proportions.clopper_pearson(v.positives, effective_size(v), alpha))
    return v.population * prevalence_at(shares, v)


def ratio(v: Values) -> jax.Array:
    """N_D·N_S/(N_P·N_T), but at most 1."""
    return jnp.where(infections(v) > 0, jnp.minimum(v.deaths / infections(v), 1), jnp.nan)


def scaled_limits(v: Values, alpha: Number) -> tuple[Number, Number]:
    """N_D over the limits of the number infected."""
    upper, lower = jnp.where(v.deaths > 0, v.deaths / infection_limits(v, alpha), 0)
    return lower, upper


def _problem(v: Values, fewest: Number, most: Number, alpha: Number) -> exact_tails.Problem:
    false_share = 1 - v.specificity
    share_each = (v.sensitivity - false_share) / v.population
    return exact_tails.Problem(
        sampled=jnp.asarray(effective_size(v), float),
        positives=jnp.asarray(v.positives, float),
        deaths=jnp.asarray(v.deaths, float),
        false_share=jnp.asarray(false_share, float),
        share_each=jnp.asarray(share_each, float),
        fewest=jnp.asarray(fewest, float),
        most=jnp.asarray(most, float),
        level=jnp.asarray(alpha / 2, float),
    )


def bootstrap(v: Values, alpha: Number) -> exact_tails.Problem:
    """The test at level α, with the number infected at its estimate."""
    # A half goes to the even number, as it would without the rounding error of the division.
    infected = jnp.round(jnp.round(infections(v) * _FINE_STEPS) / _FINE_STEPS)
    return _problem(v, infected, infected, alpha)


def berger_boos(v: Values, alpha: Number) -> exact_tails.Problem:
    """The test at level α − β, over every whole number infected within the 1 − β limits."""
    beta = jnp.asarray(v.get("beta", alpha / 5))
    low, high = infection_limits(v, beta)
    # At a level of 0 or less every value is accepted, which a range of m that holds 0 also brings about.
    fewest = jnp.where(beta < alpha, jnp.ceil(low), 0)
    most = jnp.maximum(jnp.floor(high), fewest)
    return _problem(v, fewest, most, jnp.where(beta < alpha, alpha - beta, alpha))


NO_INFECTIONS = Note(
    "The survey shows no infections, so there is no estimate and the deaths cannot be put in proportion.",
    lambda v: infections(v) == 0,
)
TOO_MANY_DEATHS = Note(
    "There are more deaths than estimated infections: check that register and survey cover the same people. The "
    "estimate is cut to 1, and limits are undefined if the test rejects every rate.",
    lambda v: (v.deaths > jnp.floor(infections(v))) & (infections(v) > 0),
)
LARGE_SHARE = Note(
    "Over a tenth of the population is sampled. No finite-population correction is made, so limits are on the wide "
    "side.",
    lambda v: 10 * v.sampled > v.population,
)
ALL_DIED = Note(
    "The whole population died, which leaves the Bayesian methods no range of prevalence to integrate over.",
    lambda v: v.deaths == v.population,
)
OWN_BETA = Note("beta must be well below 1 − level: from there up, the interval is 0 to 1.", lambda v: "beta" in v)
REPRESENTATIVE = Note("This assumes that the infected are representative of the population.")
UNDERCOVERS = Note("This interval ignores chance in the deaths, so it covers ifr far less often than its level says.")
CLUSTERED = Note("The survey counts as a simple random sample of sampled/design_effect, so no coverage is guaranteed.")
EDGES = (NO_INFECTIONS, TOO_MANY_DEATHS)

RATIO = Method(
    "ratio",
    "deaths over estimated infections",
    estimate=ratio,
    notes=EDGES,
    title="deaths-to-infections ratio",
    references=(references.ROTHE_2020,),
)
SCALED = Method(
    "scaled",
    "deaths over Clopper and Pearson's limits for infections",
    limits=scaled_limits,
    work=200,
    title="scaled Clopper-Pearson",
    references=(references.ROTHE_2020, references.CLOPPER_PEARSON_1934),
)
BOOTSTRAP = Method(
    "bootstrap",
    "inverts the exact test at the estimated number infected",
    limits=lambda v, alpha: exact_tails.limits_at_one(bootstrap(v, alpha)),
    side=lambda v, value, alpha: exact_tails.side(bootstrap(v, alpha), value),
    notes=EDGES,
    work=8000,
    title="parametric bootstrap",
    references=(references.ROTHE_2020,),
)
BERGER_BOOS = Method(
    "berger-boos",
    "inverts the exact test at every plausible number infected",
    limits=lambda v, alpha: exact_tails.limits(berger_boos(v, alpha)),
    side=lambda v, value, alpha: exact_tails.side(berger_boos(v, alpha), value),
    notes=(*EDGES, OWN_BETA),
    work=50_000,
    title="Berger-Boos",
    references=(references.ROTHE_2020, references.BERGER_BOOS_1994),
)


def _measures(*, clustered: bool) -> tuple[Measure, Measure]:
    notes: tuple[Note, ...] = (CONTRADICTED, LARGE_SHARE)
    if clustered:
        notes += (CLUSTERED,)
    ifr = Measure(
        "ifr",
        "the risk of death on infection, in the whole population",
        PROBABILITY,
        "ifr",
        (RATIO, replace(SCALED, notes=(UNDERCOVERS,)), BOOTSTRAP, replace(BERGER_BOOS, guaranteed=not clustered)),
        estimator="ratio",
        interval="berger-boos",
        also_shown=("bootstrap",),
        ratio=True,
        notes=(REPRESENTATIVE, ALL_DIED, *notes),
    )
    infected_ifr = Measure(
        "infected-ifr",
        "the share of those now infected who died",
        PROBABILITY,
        lambda v: jnp.minimum(v.deaths / (v.prevalence * v.population), 1),
        (RATIO, replace(SCALED, guaranteed=not clustered), BOOTSTRAP, BERGER_BOOS),
        estimator="ratio",
        interval="scaled",
        solve={"prevalence": lambda share, v: v.deaths / (share * v.population)},
        ratio=True,
        notes=notes,
    )
    return ifr, infected_ifr


POPULATION = Variable(
    "population", "people whom the register covers", Range(1, LARGEST_POPULATION, whole=True), "N_T", given=True
)
SAMPLED = Variable("sampled", "people whom the survey tests", SIZE, "N_S", at_most="population")
SETTINGS = (
    Variable("design_effect", "variance over that of a simple random sample", Range(1), optional=True, default=1),
    Variable(
        "beta",
        "the part of α that berger-boos spends on the number infected; α/5 unless set",
        Range(0, 1, open_low=True, open_high=True),
        "β",
        optional=True,
    ),
)
TEST = (
    Variable(
        "sensitivity", "known probability that an infection tests positive", PROBABILITY, optional=True, default=1
    ),
    Variable(
        "specificity", "known probability that the uninfected test negative", PROBABILITY, optional=True, default=1
    ),
)
GIVEN_SETTINGS = tuple(replace(setting, given=True) for setting in SETTINGS)
TOO_MANY = "the exact sums take at most {:,.0f} {}"

MODEL: Model = Model(
    name="fatality-rate",
    summary="deaths from a register, over infections from a survey",
    words=words.FATALITY_RATE,
    family=assay.FAMILY,
    design=(POPULATION, SAMPLED, *GIVEN_SETTINGS, *validated.SIZES),
    truth=(
        Variable("prevalence", "share of the population that is infected", PROBABILITY),
        Variable("ifr", "probability that an infection is fatal", PROBABILITY, "θ"),
        *TEST,
    ),
    data=(
        POPULATION,
        SAMPLED,
        Variable("positives", "of those, how many tested positive", COUNT, "N_P", at_most="sampled"),
        Variable("deaths", "deaths from the infection in the whole population", COUNT, "N_D", at_most="population"),
        *TEST,
        *GIVEN_SETTINGS,
        *validated.DATA,
    ),
    rules=(
        assay.BETTER_THAN_CHANCE,
        Rule(("design_effect", "sampled"), lambda v: effective_size(v) >= 1, "design_effect cannot exceed sampled"),
        Rule(("prevalence", "population"), lambda v: v.prevalence > 0, "the number infected must round to at least 1"),
        Rule(("positives",), lambda v: v.positives <= MOST_POSITIVES, TOO_MANY.format(MOST_POSITIVES, "positives")),
        Rule(("deaths",), lambda v: v.deaths <= MOST_DEATHS, TOO_MANY.format(MOST_DEATHS, "deaths")),
        Rule(
            ("sampled", "prevalence"),
            lambda v: v.sampled * assay.positive_share(v.prevalence, v.sensitivity, v.specificity) <= MOST_POSITIVES,
            TOO_MANY.format(MOST_POSITIVES, "expected positives"),
        ),
        Rule(
            ("population", "prevalence", "ifr"),
            lambda v: v.population * v.prevalence * v.ifr <= MOST_DEATHS,
            TOO_MANY.format(MOST_DEATHS, "expected deaths"),
        ),
    ),
    reduce=lambda v: {"positives": v.positives * effective_size(v) / v.sampled},
    settle=lambda v: {"prevalence": np.round(v.prevalence * v.population) / v.population},
    counts=(
        Count(
            "positives",
            lambda v: Binomial(effective_size(v), assay.positive_share(v.prevalence, v.sensitivity, v.specificity)),
        ),
        Count("deaths", lambda v: Binomial(v.prevalence * v.population, v.ifr)),
    ),
    feasible=lambda v: {"prevalence": (v.deaths / v.population, 1.0)},
    measures=_measures(clustered=False),
    priors={"prevalence": {"beta": [1, 1]}, "ifr": {"beta": [1, 1]}},
    prices={"sampled": 1},
    variant=lambda given: _variant(given),
    example=Example(
        data={"population": 12597, "sampled": 919, "positives": 138, "deaths": 7},
        design={"population": 400, "sampled": 40},
        truth={"prevalence": 0.4, "ifr": 0.04},
    ),
)
_CLUSTERED: Model = replace(MODEL, measures=_measures(clustered=True))


def _variant(given: Mapping[str, Any]) -> Model:
    known = _CLUSTERED if "design_effect" in given else MODEL
    estimated = validated.estimated_in(given)
    return validated.declare(known, estimated) if estimated else known
