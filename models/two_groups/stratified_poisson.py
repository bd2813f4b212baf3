"""Cases over a set exposure in two groups, within each of several strata.

A stratum has x1 and x2 cases in the exposures T1 and T2, and the Mantel-Haenszel weight w = T1·T2/(T1 + T2). Where
strata differ, the true value is the one that those weights estimate.
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp

from planner.contract import NON_NEGATIVE, Conjugate, Example, Measure, Model, Number, Rule, Values

from .. import references, words
from . import measures, poisson, shared_effect, strata
from .strata import Fit, Pieces, total


def _weight(v: Values) -> jax.Array:
    return jnp.nan_to_num(v.exposure1 * v.exposure2 / (v.exposure1 + v.exposure2))


def _weighted(v: Values, first: Number, second: Number) -> tuple[jax.Array, jax.Array]:
    """The weighted means of two sets of rates."""
    weight = _weight(v)
    return total(weight * first, weight > 0) / jnp.sum(weight), total(weight * second, weight > 0) / jnp.sum(weight)


def mantel_haenszel(ratio: bool, v: Values) -> Fit:
    """The estimate, and its variance: for the ratio Greenland and Robins's, on the log scale."""
    weight = _weight(v)
    one, other = _weighted(v, v.cases1 / v.exposure1, v.cases2 / v.exposure2)
    if ratio:
        spread = total(weight * (v.cases1 + v.cases2) / (v.exposure1 + v.exposure2), weight > 0)
        return one / other, spread / (one * other * jnp.sum(weight) ** 2)
    return one - other, total(weight**2 * poisson.difference_variance(v), weight > 0) / jnp.sum(weight) ** 2


def _pieces(ratio: bool, v: Values) -> Pieces:
    no_cases = v.cases1 + v.cases2 == 0
    # A ratio needs a case in each group for a finite log, and a difference needs one in either for a variance.
    corrected = (v.cases1 * v.cases2 == 0) if ratio else no_cases
    half = jnp.where(corrected, 0.5, 0.0)
    x1 = v.cases1 + half
    x2 = v.cases2 + half
    has_both_groups = _weight(v) > 0
    if ratio:
        log_ratio = jnp.log(x1 * v.exposure2 / (x2 * v.exposure1))
        return Pieces(log_ratio, 1 / x1 + 1 / x2, used=has_both_groups & ~no_cases, corrected=corrected)
    variance = poisson.difference_variance(v.replace(cases1=x1, cases2=x2))
    return Pieces(poisson.difference(v), variance, used=has_both_groups, corrected=corrected)


def _measure(make: partial[Measure], ratio: bool) -> Measure:
    def truth(v: Values) -> jax.Array:
        one, other = _weighted(v, v.rate1, v.rate2)
        return one / other if ratio else one - other

    note = strata.left_out(lambda v: _pieces(ratio, v).used)
    weighted = strata.pooled(
        "mantel-haenszel",
        "Mantel-Haenszel",
        "weights strata by T1·T2/T",
        partial(mantel_haenszel, ratio),
        ratio,
        (note,),
    )
    methods = (
        references.citing(weighted, references.GREENLAND_ROBINS_1985),
        *strata.by_inverse_variance(partial(_pieces, ratio), ratio),
    )
    return replace(
        make(methods, estimator="mantel-haenszel", interval="mantel-haenszel", also_shown=("homogeneity",)),
        truth=truth,
        solve={},
    )


def _needs_exposure(i: int) -> Rule:
    exposure = f"exposure{i}"
    cases = f"cases{i}"
    return Rule((exposure, cases), lambda v: (v[exposure] > 0) | (v[cases] == 0), "an exposure of 0 cannot hold cases")


EXPOSURES = measures.by_stratum(poisson.EXPOSURES)
CASES = measures.by_stratum(poisson.CASES)
BOTH = ("exposure1", "exposure2")

MODEL = Model(
    name="stratified-poisson",
    summary="cases over a set exposure in two groups, within each of several strata",
    words=words.STRATIFIED_POISSON,
    groups=(("exposure1", "exposure2"),),
    family=measures.FAMILY,
    design=EXPOSURES,
    truth=measures.by_stratum(measures.RATES),
    alternatives=measures.effects_by_stratum(measures.RATE_EFFECTS),
    data=(replace(EXPOSURES[0], range=NON_NEGATIVE), CASES[0], replace(EXPOSURES[1], range=NON_NEGATIVE), CASES[1]),
    rules=(
        _needs_exposure(1),
        _needs_exposure(2),
        Rule(BOTH, strata.some_stratum(*BOTH), "some stratum must hold both groups"),
    ),
    counts=poisson.COUNTS,
    measures=(_measure(measures.rate_ratio, ratio=True), _measure(measures.rate_difference, ratio=False)),
    priors=measures.SCALE_FREE,
    conjugate={
        "rate1": Conjugate("gamma", lambda v: (v.cases1, v.exposure1)),
        "rate2": Conjugate("gamma", lambda v: (v.cases2, v.exposure2)),
    },
    caution=strata.CAUTION,
    shared_posterior=shared_effect.OF_RATES,
    prices={"exposure1": 1, "exposure2": 1},
    example=Example(
        data={"exposure1": [520, 430, 280], "cases1": [6, 14, 21], "exposure2": [900, 610, 300], "cases2": [4, 11, 12]},
        design={"exposure1": 400, "exposure2": 600},
        truth={"rate2": {"each": [0.01, 0.02, 0.04]}, "rr": 2},
    ),
)
