"""The truth that all logistic designs share.

A population is a mix of patterns, each with its exposures and a row of covariates. The odds of disease are multiplied
by `odds_ratio` for each unit of exposure, and by its entry of `effects` for each unit of a covariate.

Inside a model the covariates are `others`. `exposures` has an entry for each pattern, and a further axis only if the
user gave several.
"""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from planner import InputError
from planner.contract import POSITIVE, Number, Numbers, Range, Values, Variable

from ..attributable import risk

FAMILY = "logistic regression"

EXPOSURE = Variable("exposure", "exposure in each pattern: 0 for none, and 1 or a dose", Range(), shape="vector")
EXPOSURES = Variable(
    "exposures", "in place of exposure, a row of several for each pattern", Range(), shape="table", optional=True
)
COVARIATES = Variable("covariates", "a row of covariates for each pattern, if there are any", Range(), shape="table")
MIX = risk.shares("mix", "share of the population in each pattern")
ODDS_RATIO = Variable("odds_ratio", "odds ratio for a unit of exposure", POSITIVE)
ODDS_RATIOS = Variable(
    "odds_ratios",
    "with several exposures, the odds ratio for a unit of each",
    POSITIVE,
    shape="either",
    optional=True,
    along="odds_ratios",
    like="exposures",
)
EFFECTS = Variable(
    "effects",
    "with covariates, the odds ratio for a unit of each",
    POSITIVE,
    shape="either",
    along="effects",
    like="others",
)
TRUTH = (EXPOSURE, COVARIATES, MIX, ODDS_RATIO, EFFECTS, EXPOSURES, ODDS_RATIOS)
REGRESSORS = (EXPOSURE, replace(COVARIATES, optional=True), EXPOSURES)
READINGS = ("exposure", "exposures", "covariates")
WIDE = {"log-normal": [0, 2.5]}
PRIORS = {"odds_ratio": WIDE, "effects": WIDE, "mix": risk.SPREAD_EVENLY}
EXAMPLE = {
    "exposure": {"each": [0, 1, 0, 1]},
    "covariates": {"each": [0, 0, 1, 1]},
    "mix": {"each": [0.45, 0.15, 0.2, 0.2]},
    "odds_ratio": 2.5,
    "effects": 2,
}


def doses(v: Values) -> jax.Array:
    """The exposures, with a last axis even if there is only one."""
    return v.exposures if v.exposures.ndim == v.others.ndim else v.exposures[..., None]


def regressors(v: Values) -> jax.Array:
    """The exposures and then the covariates, along a last axis."""
    return jnp.concatenate([doses(v), v.others], axis=-1)


def of_exposures(v: Values, removed: Number = 1.0) -> jax.Array:
    """What the exposures add to the log odds of disease; or only those that a mask says are `removed`."""
    ratios = v.odds_ratios if "odds_ratios" in v else v.odds_ratio
    return jnp.sum(doses(v) * jnp.log(ratios) * removed, axis=-1)


def of_covariates(v: Values) -> jax.Array:
    """What the covariates add to them."""
    return jnp.sum(v.others * jnp.log(v.get("effects", 1.0)), axis=-1)


def log_odds(v: Values) -> jax.Array:
    """The log odds of disease, up to a constant."""
    return of_exposures(v) + of_covariates(v)


def case_mix(v: Values) -> jax.Array:
    """The share of the cases in each pattern, if the disease is rare."""
    odds = log_odds(v)
    weight = v.mix * jnp.exp(odds - jnp.max(odds))
    return weight / weight.sum()


def _for_each_column(v: Values, ratios: str, table: str) -> Numbers:
    """Some odds ratios, with a row for each truth and a column for each of a table's (on the host)."""
    given = v[ratios].reshape(len(v.mix), -1)
    needed = v[table].shape[2]
    if v[ratios].ndim > 1 and given.shape[1] != needed:
        raise InputError(f"truth.{ratios}: got {given.shape[1]} values; expected one for each of the {needed} {table}.")
    return np.broadcast_to(given, (len(given), needed))


def settled(v: Values) -> dict[str, Number]:
    """The stated patterns under their inner names, with a row for each truth (on the host)."""
    found: dict[str, Number] = {"others": np.zeros((*v.mix.shape, 0))}
    if "covariates" in v:
        _for_each_column(v, "effects", "covariates")
        found["others"] = v.covariates
    if "exposure" in v:
        return found | {"exposures": v.exposure}
    return found | {"exposures": v.exposures, "odds_ratios": _for_each_column(v, "odds_ratios", "exposures")}


def stated_parts(v: Values) -> tuple[Numbers, Numbers]:
    """`of_exposures` and `of_covariates` for the stated patterns, with a row for each truth (on the host)."""

    def part(ratios: str, table: str) -> Numbers:
        return np.asarray(np.sum(v[table] * np.log(_for_each_column(v, ratios, table))[:, None], axis=-1))

    exposed = v.exposure * np.log(v.odds_ratio)[:, None] if "exposure" in v else part("odds_ratios", "exposures")
    return exposed, part("effects", "covariates") if "covariates" in v else np.zeros(v.mix.shape)


def side_by_side(values: Values | Mapping[str, Number], prefix: str = "") -> np.ndarray:
    """The exposures and then the covariates of some data, as one table (on the host)."""
    if f"{prefix}exposure" in values and f"{prefix}exposures" in values:
        raise InputError(f"data: give {prefix}exposure or {prefix}exposures, not both.")
    return np.column_stack([values[prefix + name] for name in READINGS if prefix + name in values])


def parted(table: np.ndarray, like: Values | Mapping[str, Number], prefix: str = "") -> tuple[Numbers, Numbers]:
    """The exposures and the covariates in a table that `side_by_side` made of some data (on the host)."""
    if f"{prefix}exposure" in like:
        return table[..., 0], table[..., 1:]
    count = np.shape(like[f"{prefix}exposures"])[1]
    return table[..., :count], table[..., count:]


def distinct(values: np.ndarray, *counts: Numbers) -> tuple[np.ndarray, ...]:
    """The distinct rows of values that some count is above 0 for, and each count summed over them (on the host)."""
    seen = np.sum(counts, axis=0) > 0
    rows, place = np.unique(values[seen], axis=0, return_inverse=True)
    return rows, *(np.bincount(place.ravel(), count[seen]) for count in counts)
