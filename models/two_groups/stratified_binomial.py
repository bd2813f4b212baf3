"""Two independent groups in each of several strata.

A stratum's table has a and b cases and noncases in group 1, c and d in group 2, and N in all. Its Mantel-Haenszel
weight is w = n1·n2/N. Where strata differ, the true value is the one that those weights estimate.
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp

from planner.contract import COUNT, Example, Measure, Method, Model, Number, Rule, Values

from .. import references, words
from ..limits import Limits
from . import binomial, conditional, conditional_strata, measures, shared_effect, strata
from .contrasts import DIFFERENCE, ODDS, RATIO, Contrast, Group, Groups, failures
from .roots import invert
from .score import score_and_variance
from .strata import Fit, Pieces, total

# A score limit for a ratio is 0 or infinite if its log lies further from 0 than this.
_FARTHEST_LOG = 40.0
# The source of each estimate, and then that of its variance.
_MANTEL_HAENSZEL_REFERENCES = {
    DIFFERENCE: (references.GREENLAND_ROBINS_1985, references.SATO_1989),
    RATIO: (references.MANTEL_HAENSZEL_1959, references.GREENLAND_ROBINS_1985),
    ODDS: (references.MANTEL_HAENSZEL_1959, references.ROBINS_BRESLOW_GREENLAND_1986),
}


def groups(v: Values) -> tuple[Group, Group]:
    """The two groups, with an entry for each stratum."""
    first, second = jax.tree.map(jnp.atleast_1d, binomial.groups(v))
    return first, second


def _weight(first: Group, second: Group) -> jax.Array:
    return first.n * second.n / jnp.maximum(first.n + second.n, 1)


def _used(contrast: Contrast, first: Group, second: Group) -> jax.Array:
    """Whether each stratum holds both groups; for a ratio also a case; and for the odds ratio also a noncase."""
    used = _weight(first, second) > 0
    if contrast.ratio:
        used &= first.cases + second.cases > 0
    if contrast is ODDS:
        used &= first.noncases + second.noncases > 0
    return used


def _filled(group: Group, used: jax.Array) -> Group:
    """The group with a case and a noncase added in each stratum that is not used, so that its terms are finite."""
    return group.plus(~used, ~used)


def _weighted(contrast: Contrast, first: Group, second: Group) -> jax.Array:
    """The Mantel-Haenszel estimate."""
    weight = _weight(first, second)
    p1, q1 = first.risks
    p2, q2 = second.risks
    sides = (p1 * q2, p2 * q1) if contrast is ODDS else (p1, p2)
    one, other = (total(weight * side, weight > 0) for side in sides)
    return one / other if contrast.ratio else (one - other) / weight.sum()


def mantel_haenszel(contrast: Contrast, first: Group, second: Group) -> Fit:
    """That estimate, with the variance of Sato, of Greenland and Robins, or of Robins, Breslow and Greenland."""
    a = first.cases
    b = first.noncases
    n1 = first.n
    c = second.cases
    d = second.noncases
    n2 = second.n
    size = n1 + n2
    estimate = _weighted(contrast, first, second)
    summed = partial(total, used=n1 * n2 > 0)
    if contrast is DIFFERENCE:
        slope = summed((n1**2 * c - n2**2 * a + n1 * n2 * (n2 - n1) / 2) / size**2)
        intercept = summed((a * d + b * c) / (2 * size))
        return estimate, (estimate * slope + intercept) / summed(n1 * n2 / size) ** 2
    if contrast is RATIO:
        spread = summed((n1 * n2 * (a + c) - a * c * size) / size**2)
        return estimate, spread / (summed(a * n2 / size) * summed(c * n1 / size))
    # Each stratum's part of the odds ratio's numerator and denominator, and the share of it on the table's diagonal.
    top = a * d / size
    bottom = b * c / size
    diagonal = (a + d) / size
    all_top = summed(top)
    all_bottom = summed(bottom)
    terms = (top / all_top + bottom / all_bottom) * (diagonal / all_top + (1 - diagonal) / all_bottom)
    return estimate, summed(terms) / 2


def _pieces(contrast: Contrast, first: Group, second: Group) -> Pieces:
    variance = contrast.variance(first, second)
    corrected = ~((variance > 0) & jnp.isfinite(variance))
    half = jnp.where(corrected, 0.5, 0.0)
    with_halves = first.plus(half, half), second.plus(half, half)
    estimate = jnp.log(contrast.estimate(*with_halves)) if contrast.ratio else contrast.estimate(first, second)
    return Pieces(estimate, contrast.variance(*with_halves), _used(contrast, first, second), corrected)


def score_test(contrast: Contrast, unbiased: bool, first: Group, second: Group, value: Number) -> Number:
    """The strata's scores, each at its constrained risks, summed with Mantel-Haenszel weights.

    If `unbiased`, each variance is multiplied by N/(N − 1).
    """
    used = _used(contrast, first, second)
    # The odds ratio's score is a count, and carries its weight already.
    weight = 1.0 if contrast is ODDS else _weight(first, second)
    score, variance = score_and_variance(contrast, _filled(first, used), _filled(second, used), value)
    if unbiased:
        size = first.n + second.n
        variance *= size / (size - 1)
    summed = total(weight * score, used)
    return jnp.where(summed == 0, 0.0, summed / jnp.sqrt(total(weight**2 * variance, used)))


def score_limits(contrast: Contrast, unbiased: bool, first: Group, second: Group, alpha: Number) -> Limits:
    """The values at which that statistic is ±z."""
    statistic = partial(score_test, contrast, unbiased, first, second)
    # The search starts from the Mantel-Haenszel limits, which 0.5 in each cell, shared among the strata, keeps finite.
    used = _used(contrast, first, second)
    added = 0.5 / len(used)
    adjusted = (_filled(group, used).plus(added, added) for group in (first, second))
    centre, variance = mantel_haenszel(contrast, *adjusted)
    se = jnp.sqrt(variance)
    if not contrast.ratio:
        return invert(statistic, centre, se, reach=1.0, alpha=alpha)
    lower, upper = invert(lambda log: statistic(jnp.exp(log)), jnp.log(centre), se, _FARTHEST_LOG, alpha)
    return jnp.exp(lower), jnp.exp(upper)


def breslow_day(v: Values, *, tarone: bool) -> Number:
    """Σ(a − E)²/V, fitted at the Mantel-Haenszel odds ratio. Tarone takes off (Σ(a − E))²/ΣV."""
    first, second = groups(v)
    odds = _weighted(ODDS, first, second)
    used = _used(ODDS, first, second)
    shift = conditional.fitted_shift(first, second, odds)
    variance = 1 / ODDS.variance(first.plus(shift, -shift), second.plus(-shift, shift))
    statistic = total(shift**2 / variance, used)
    if tarone:
        statistic -= total(shift, used) ** 2 / total(variance, used)
    return jnp.where(jnp.isfinite(jnp.log(odds)), statistic, jnp.nan)


def _measure(make: partial[Measure], contrast: Contrast, *more: Method, failing: bool = False) -> Measure:
    compared: Groups = failures(groups) if failing else groups
    note = strata.left_out(lambda v: _used(contrast, *compared(v)))

    def score(name: str, title: str, summary: str, *, unbiased: bool) -> Method:
        def limits(v: Values, alpha: Number) -> Limits:
            return score_limits(contrast, unbiased, *compared(v), alpha)

        def test(v: Values, value: Number) -> Number:
            return score_test(contrast, unbiased, *compared(v), value)

        return Method(name, summary, limits=limits, notes=(note,), work=100, inverts=test, title=title)

    def truth(v: Values) -> jax.Array:
        # These are new values, and not a copy of `v`, so that the truth is seen not to read the outcome.
        expected = Values({"n1": v.n1, "n2": v.n2, "cases1": v.n1 * v.p1, "cases2": v.n2 * v.p2})
        return _weighted(contrast, *compared(expected))

    weighted = strata.pooled(
        "mantel-haenszel",
        "Mantel-Haenszel",
        "weights strata by n1·n2/N",
        lambda v: mantel_haenszel(contrast, *compared(v)),
        contrast.ratio,
        (note,),
    )
    corrected = score(
        "miettinen-nurminen",
        "stratified Miettinen-Nurminen score",
        "the same, with each variance times N/(N − 1)",
        unbiased=True,
    )
    methods = (
        references.citing(weighted, *_MANTEL_HAENSZEL_REFERENCES[contrast]),
        score("score", "stratified score", "inverts the stratified score test", unbiased=False),
        references.citing(corrected, references.MIETTINEN_NURMINEN_1985),
        *strata.by_inverse_variance(lambda v: _pieces(contrast, *compared(v)), contrast.ratio),
        *more,
    )
    test = "tarone" if contrast is ODDS else "homogeneity"
    interval = "mantel-haenszel" if contrast.ratio else "miettinen-nurminen"
    return replace(
        make(methods, estimator="mantel-haenszel", interval=interval, also_shown=(test,)), truth=truth, solve={}
    )


def _odds_used(v: Values) -> jax.Array:
    return _used(ODDS, *groups(v))


BRESLOW_DAY = strata.chi_squared(
    "breslow-day", "Breslow-Day", "a test that strata share one value", partial(breslow_day, tarone=False), _odds_used
)
TARONE = strata.chi_squared(
    "tarone", "Breslow-Day-Tarone", "the same, with Tarone's correction", partial(breslow_day, tarone=True), _odds_used
)
FOR_ODDS = (
    *(
        replace(conditional_strata.method(name, groups), notes=(strata.left_out(_odds_used),))
        for name in ("exact", "mid-p")
    ),
    references.citing(BRESLOW_DAY, references.BRESLOW_DAY_1980),
    references.citing(TARONE, references.BRESLOW_DAY_1980, references.TARONE_1985),
)
SIZES = measures.by_stratum(binomial.SIZES)
CASES = measures.by_stratum(binomial.CASES)

MODEL = Model(
    name="stratified-binomial",
    summary="cases in two groups, within each of several strata",
    words=words.STRATIFIED_BINOMIAL,
    groups=(("n1", "n2"),),
    family=measures.FAMILY,
    design=SIZES,
    truth=measures.by_stratum(measures.RISKS),
    alternatives=measures.effects_by_stratum(measures.EFFECTS),
    data=(replace(SIZES[0], range=COUNT), CASES[0], replace(SIZES[1], range=COUNT), CASES[1]),
    rules=(Rule(("n1", "n2"), strata.some_stratum("n1", "n2"), "some stratum must hold both groups"),),
    counts=binomial.COUNTS,
    measures=measures.with_derived(
        _measure(measures.difference, DIFFERENCE),
        _measure(measures.risk_ratio, RATIO),
        _measure(measures.odds_ratio, ODDS, *FOR_ODDS),
        _measure(measures.failure_ratio, RATIO, failing=True),
    ),
    priors={"p1": {"beta": [0.5, 0.5]}, "p2": {"beta": [0.5, 0.5]}},
    conjugate=binomial.CONJUGATE,
    caution=strata.CAUTION,
    shared_posterior=shared_effect.of_risks(groups, partial(mantel_haenszel, ODDS)),
    prices={"n1": 1, "n2": 1},
    example=Example(
        data={"n1": [34, 27, 15], "cases1": [20, 15, 12], "n2": [34, 18, 12], "cases2": [10, 3, 7]},
        design={"n1": 20, "n2": 25},
        truth={"p2": {"each": [0.2, 0.3, 0.45]}, "odds_ratio": 3},
    ),
)
