"""Pratt's intervals: the shortest on average over a prior, among those that keep their level whatever the truth.

Each function here ranks the outcomes of one kind of count for `ranking.limits`. In an exponential family with natural
parameter η, the counts x and y tie where η = (g(y) − g(x))/(y − x), and g(x) is the log of the prior mean of the
likelihood. SciPy is imported where it is used, as it is slow to import and most calls have no need of it.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from planner.contract import Construction, Method, Values

from .. import references
from .ranking import Floats, Ranking, crossing, limits

# The logit of a probability, or the log of a mean, is followed this far: a little short of where exp overflows.
FARTHEST_LOG = 700.0
# A limit this close to a whole number of members is at it.
_NEAR_WHOLE = 1e-6
# The time for one outcome, in the unit of `Method.work`.
WORK = 15_000
WORK_IN_A_POPULATION = 600_000

# The log weights and the two parameters of a mixture's parts.
Mixture = tuple[Floats, Floats, Floats]
FLAT: Mixture = (np.zeros(1), np.ones(1), np.ones(1))


def _summed(log_terms: Floats) -> Floats:
    """The log of a sum along the last axis."""
    return np.asarray(np.logaddexp.reduce(log_terms, axis=-1))


def _log_mean_likelihood(prior: Mixture, cases: Floats, noncases: Floats) -> Floats:
    """The log of the mean of p^cases·(1 − p)^noncases under a mixture of beta distributions."""
    from scipy.special import betaln

    log_weight, a, b = prior
    return _summed(log_weight - betaln(a, b) + betaln(a + cases[:, None], b + noncases[:, None]))


def _beta_below(a: Floats, b: Floats, logit: Floats) -> Floats:
    """The probability that a beta variable is under the value with this logit. A shape may be 0."""
    from scipy.special import betainc, expit

    found = betainc(np.where(a > 0, a, 1), np.where(b > 0, b, 1), expit(logit))
    return np.where(a > 0, np.where(b > 0, found, 0.0), 1.0)


def _whole_line(count: Floats) -> Floats:
    return np.tile([-FARTHEST_LOG, FARTHEST_LOG], (len(count), 1))


def from_log(logs: Floats) -> Floats:
    """The value with this log, which at the ends of the search is 0 or infinite."""
    return np.where(np.abs(logs) < FARTHEST_LOG, np.exp(logs), np.where(logs > 0, np.inf, 0.0))


def from_logit(logits: Floats) -> Floats:
    """The same for a probability."""
    return np.asarray(1 / (1 + from_log(-logits)))


def binomial_ranking(cases: Floats, n: Floats, prior: Mixture) -> Ranking:
    """θ is the logit of p."""

    def tie(n: Floats, fewer: Floats, more: Floats) -> Floats:
        rise = _log_mean_likelihood(prior, more, n - more) - _log_mean_likelihood(prior, fewer, n - fewer)
        return np.asarray(rise / (more - fewer))

    return Ranking(
        count=cases,
        design=n,
        most=n,
        ends=_whole_line(cases),
        at_most=lambda n, count, logit: _beta_below(n - count, count + 1, -logit),
        above=lambda n, count, logit: _beta_below(count + 1, n - count, logit),
        tie=tie,
    )


def binomial(v: Values, alpha: float, prior: Any) -> tuple[Floats, Floats]:
    """Limits for p."""
    lower, upper = limits(binomial_ranking(np.asarray(v.cases), np.asarray(v.n), prior.as_mixture("beta")), alpha)
    return from_logit(lower), from_logit(upper)


def negative_binomial(cases: Floats, noncases: Floats, alpha: float, prior: Mixture) -> tuple[Floats, Floats]:
    """Limits for (1 − p)/p where the cases are fixed. θ is their log, and η is log(1 − p)."""

    def tie(cases: Floats, fewer: Floats, more: Floats) -> Floats:
        rise = _log_mean_likelihood(prior, cases, more) - _log_mean_likelihood(prior, cases, fewer)
        natural = rise / (more - fewer)
        return np.asarray(natural - np.log(-np.expm1(natural)))

    ranking = Ranking(
        count=noncases,
        design=cases,
        most=np.full(len(cases), np.inf),
        ends=_whole_line(cases),
        at_most=lambda cases, count, log_odds: _beta_below(cases, count + 1, -log_odds),
        above=lambda cases, count, log_odds: _beta_below(count + 1, cases, log_odds),
        tie=tie,
    )
    lower, upper = limits(ranking, alpha)
    return from_log(lower), from_log(upper)


def poisson(v: Values, alpha: float, prior: Any) -> tuple[Floats, Floats]:
    """Limits for the rate. θ is the log of the expected count."""
    from scipy.special import gammainc, gammaincc, gammaln

    log_weight, shape, rate = prior.as_mixture("gamma")
    # An improper prior is never part of a mixture, so its missing constant makes no difference.
    log_scale = log_weight + shape * np.log(np.where(rate > 0, rate, 1)) - gammaln(shape)

    def log_mean_likelihood(exposure: Floats, count: Floats) -> Floats:
        updated = shape + count[:, None]
        return _summed(log_scale + gammaln(updated) - updated * np.log(rate + exposure[:, None]))

    def tie(exposure: Floats, fewer: Floats, more: Floats) -> Floats:
        rise = log_mean_likelihood(exposure, more) - log_mean_likelihood(exposure, fewer)
        return np.asarray(rise / (more - fewer) + np.log(exposure))

    cases = np.asarray(v.cases)
    exposure = np.asarray(v.exposure)
    ranking = Ranking(
        count=cases,
        design=exposure,
        most=np.full(len(cases), np.inf),
        ends=_whole_line(cases),
        at_most=lambda _, count, log: np.where(count < 0, 0.0, gammaincc(np.maximum(count + 1, 1), np.exp(log))),
        above=lambda _, count, log: np.where(count < 0, 1.0, gammainc(np.maximum(count + 1, 1), np.exp(log))),
        tie=tie,
    )
    lower, upper = limits(ranking, alpha)
    return from_log(lower) / exposure, from_log(upper) / exposure


def _between_whole_numbers(tail: Callable[..., Floats], design: Floats, count: Floats, members: Floats) -> Floats:
    """A hypergeometric tail at any number of marked members, on the straight line between its whole neighbours."""
    population, n = design.T
    fewer = np.minimum(np.floor(members), population - 1)
    at_fewer, at_more = (tail(count, population, fewer + step, n) for step in (0, 1))
    return np.asarray(at_fewer + (members - fewer) * (at_more - at_fewer))


def hypergeometric(v: Values, alpha: float, prior: Any) -> tuple[Floats, Floats]:
    """Limits for p. θ is the number of cases in the population, and the prior is that of each member's risk."""
    from scipy.special import gammaln
    from scipy.stats import hypergeom

    mixture = prior.as_mixture("beta")

    def tie(design: Floats, fewer: Floats, more: Floats) -> Floats:
        population, n = design.T
        rise = _log_mean_likelihood(mixture, more, n - more) - _log_mean_likelihood(mixture, fewer, n - fewer)

        def log_ways(members: Floats, count: Floats) -> Floats:
            return np.asarray(-gammaln(members - count + 1) - gammaln(population - n - members + count + 1))

        # Beyond these, one count or the other cannot occur.
        last = population - n + fewer + 1
        first = np.minimum(more - 1, last)
        return crossing(lambda members: log_ways(members, more) - log_ways(members, fewer) < rise, first, last)

    cases, n, population = (np.asarray(v[name]) for name in ("cases", "n", "population"))
    ranking = Ranking(
        count=cases,
        design=np.stack([population, n], axis=1),
        most=n,
        ends=np.stack([cases, cases + population - n], axis=1),
        at_most=partial(_between_whole_numbers, hypergeom.cdf),
        above=partial(_between_whole_numbers, hypergeom.sf),
        tie=tie,
    )
    lower, upper = _whole_limits(ranking, alpha)
    return lower / population, upper / population


def _whole_limits(ranking: Ranking, alpha: float) -> Floats:
    """The least and the greatest whole θ at which each count is accepted.

    The whole number next to a limit may be in a gap, so the search goes on inwards from there.
    """
    ends = ranking.ends * 1.0
    rows = np.arange(len(ranking.count))
    while len(rows):
        lower, upper = limits(replace(ranking.only(rows), ends=ends[rows]), alpha)
        whole = np.stack([np.ceil(lower - _NEAR_WHOLE), np.floor(upper + _NEAR_WHOLE)], axis=1)
        has_moved = np.any(whole != ends[rows], axis=1)
        # A count that is accepted at no whole number keeps the two that it lies between.
        ends[rows] = np.sort(whole, axis=1)
        rows = rows[has_moved & (whole[:, 0] < whole[:, 1])]
    return np.asarray(ends.T)


def method(parameter: str, find: Callable[[Values, float, Any], tuple[Floats, Floats]], work: int = WORK) -> Method:
    """`tuned`, from a function of the study, α and the prior of a parameter."""

    def under_prior(v: Values, alpha: float, priors: Mapping[str, Any]) -> tuple[Floats, Floats]:
        return find(v, alpha, priors[parameter])

    return Method(
        "tuned",
        "the shortest on average over the prior, of those that keep their level even if the prior is wrong",
        construction=Construction(under_prior, reads_prior=True, two_sided_only=True),
        guaranteed=True,
        work=work,
        title="Pratt prior-tuned exact",
        references=(references.PRATT_1961,),
        edition=2,
    )
