"""Two independent groups in each of several strata.

A stratum's table has a and b cases and noncases in group 1, c and d in group 2, and N in all. Its Mantel-Haenszel
weight is w = n1·n2/N. Where strata differ, the true value is the one that those weights estimate.
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp

from planner.contract import COUNT, Example, Measure, Method, Model, Number, Rule, Values

from . import binomial, conditional, measures, strata
from .contrasts import DIFFERENCE, ODDS, RATIO, Contrast, Group, Groups, Limits, failures
from .score import invert, score_and_variance
from .strata import Pieces, total


def groups(v: Values) -> tuple[Group, Group]:
    """The two groups, with an entry for each stratum."""
    first, second = jax.tree.map(jnp.atleast_1d, binomial.groups(v))
    return first, second


def _weight(first: Group, second: Group) -> Number:
    return first.n * second.n / jnp.maximum(first.n + second.n, 1)


def _used(contrast: Contrast, first: Group, second: Group) -> Number:
    some = (first.cases + second.cases > 0) | (contrast is DIFFERENCE)
    return (_weight(first, second) > 0) & some & ((first.noncases + second.noncases > 0) | (contrast is not ODDS))


def _weighted(contrast: Contrast, first: Group, second: Group) -> Number:
    """The Mantel-Haenszel estimate."""
    weight, (p1, q1), (p2, q2) = _weight(first, second), first.risks, second.risks
    one, other = (total(weight * x, weight > 0) for x in ((p1 * q2, p2 * q1) if contrast is ODDS else (p1, p2)))
    return one / other if contrast.ratio else (one - other) / weight.sum()


def mantel_haenszel(contrast: Contrast, first: Group, second: Group) -> Limits:
    """That estimate, with the variance of Sato, of Greenland and Robins, or of Robins, Breslow and Greenland."""
    (a, b, n1), (c, d, n2) = ((group.cases, group.noncases, group.n) for group in (first, second))
    estimate, size, add = _weighted(contrast, first, second), n1 + n2, partial(total, used=n1 * n2 > 0)
    if contrast is DIFFERENCE:
        lean = add((n1**2 * c - n2**2 * a + n1 * n2 * (n2 - n1) / 2) / size**2)
        return estimate, (estimate * lean + add((a * d + b * c) / (2 * size))) / add(n1 * n2 / size) ** 2
    if contrast is RATIO:
        return estimate, add((n1 * n2 * (a + c) - a * c * size) / size**2) / (add(a * n2 / size) * add(c * n1 / size))
    up, down, alike = a * d / size, b * c / size, (a + d) / size
    return estimate, add((up / add(up) + down / add(down)) * (alike / add(up) + (1 - alike) / add(down))) / 2


def _pieces(contrast: Contrast, first: Group, second: Group) -> Pieces:
    variance = contrast.variance(first, second)
    empty = ~((variance > 0) & jnp.isfinite(variance))
    corrected = first.plus(empty / 2, empty / 2), second.plus(empty / 2, empty / 2)
    estimate = jnp.log(contrast.estimate(*corrected)) if contrast.ratio else contrast.estimate(first, second)
    return Pieces(estimate, contrast.variance(*corrected), _used(contrast, first, second), empty)


def score_test(contrast: Contrast, unbiased: bool, first: Group, second: Group, value: Number) -> Number:
    """The strata's scores, each at its constrained risks, summed with Mantel-Haenszel weights."""
    used, size = _used(contrast, first, second), first.n + second.n
    # The odds ratio's score is a count, and carries its weight already.
    weight = 1.0 if contrast is ODDS else _weight(first, second)
    score, variance = score_and_variance(contrast, first.plus(~used, ~used), second.plus(~used, ~used), value)
    variance *= size / (size - 1) if unbiased else 1
    summed = total(weight * score, used)
    return jnp.where(summed == 0, 0.0, summed / jnp.sqrt(total(weight**2 * variance, used)))


def score_limits(contrast: Contrast, unbiased: bool, first: Group, second: Group, alpha: Number) -> Limits:
    """The values at which that statistic is ±z."""
    used, groups = _used(contrast, first, second), (first, second)
    first, second = (group.plus(~used, ~used) for group in groups)

    def statistic(place: Number) -> Number:
        return score_test(contrast, unbiased, *groups, jnp.exp(place) if contrast.ratio else place)

    added = 0.5 / len(used)
    centre, variance = mantel_haenszel(contrast, first.plus(added, added), second.plus(added, added))
    centre, reach = (jnp.log(centre), 40.0) if contrast.ratio else (centre, 1.0)
    lower, upper = invert(statistic, centre, jnp.sqrt(variance), reach, alpha)
    return (jnp.exp(lower), jnp.exp(upper)) if contrast.ratio else (lower, upper)


def breslow_day(v: Values, tarone: bool) -> Number:
    """Σ(a − E)²/V, fitted at the Mantel-Haenszel odds ratio. Tarone takes off (Σ(a − E))²/ΣV."""
    first, second = groups(v)
    odds, used = _weighted(ODDS, first, second), _used(ODDS, first, second)
    shift = conditional.fitted_shift(first, second, odds)
    variance = 1 / ODDS.variance(first.plus(shift, -shift), second.plus(-shift, shift))
    found = total(shift**2 / variance, used) - tarone * total(shift, used) ** 2 / total(variance, used)
    return jnp.where(jnp.isfinite(jnp.log(odds)), found, jnp.nan)


def _measure(make: partial[Measure], contrast: Contrast, *more: Method, failing: bool = False) -> Measure:
    of: Groups = failures(groups) if failing else groups
    note = strata.left_out(lambda v: _used(contrast, *of(v)))

    def score(name: str, summary: str) -> Method:
        def limits(v: Values, alpha: Number) -> Limits:
            return score_limits(contrast, name != "score", *of(v), alpha)

        def test(v: Values, value: Number) -> Number:
            return score_test(contrast, name != "score", *of(v), value)

        return Method(name, summary, limits=limits, notes=(note,), work=100, inverts=test)

    def truth(v: Values) -> Number:
        return _weighted(contrast, *of(v.replace(cases1=v.n1 * v.p1, cases2=v.n2 * v.p2)))

    methods = (
        strata.pooled(
            "mantel-haenszel",
            "weights strata by n1·n2/N",
            lambda v: mantel_haenszel(contrast, *of(v)),
            contrast.ratio,
            (note,),
        ),
        score("score", "inverts the stratified score test"),
        score("miettinen-nurminen", "the same, with each variance times N/(N − 1)"),
        *strata.by_inverse_variance(lambda v: _pieces(contrast, *of(v)), contrast.ratio),
        *more,
    )
    test = "tarone" if contrast is ODDS else "homogeneity"
    interval = "mantel-haenszel" if contrast.ratio else "miettinen-nurminen"
    return replace(make(methods, "mantel-haenszel", interval, (test,)), truth=truth, solve={})


def _odds_used(v: Values) -> Number:
    return _used(ODDS, *groups(v))


FOR_ODDS = (
    *(
        replace(conditional.strata_method(name, groups), notes=(strata.left_out(_odds_used),))
        for name in ("exact", "mid-p")
    ),
    strata.chi_squared(
        "breslow-day", "a test that strata share one value", lambda v: breslow_day(v, False), _odds_used
    ),
    strata.chi_squared("tarone", "the same, with Tarone's correction", lambda v: breslow_day(v, True), _odds_used),
)
SIZES = measures.by_stratum(binomial.SIZES)
CASES = measures.by_stratum(binomial.CASES)

MODEL = Model(
    name="stratified-binomial",
    summary="cases in two groups, within each of several strata",
    family=measures.FAMILY,
    source=measures.SOURCE,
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
    prices={"n1": 1, "n2": 1},
    example=Example(
        data={"n1": [34, 27, 15], "cases1": [20, 15, 12], "n2": [34, 18, 12], "cases2": [10, 3, 7]},
        design={"n1": 20, "n2": 25},
        truth={"p2": {"each": [0.2, 0.3, 0.45]}, "odds_ratio": 3},
    ),
)
