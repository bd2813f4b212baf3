"""The distributions for which a bound can be proven, on the host.

Each has a number of `trials`, which the truth must not move, and a `chance`, which no count may. Its probabilities are

    ways(trials, count) · u^first · v^second,        where u and v come from the chance alone,

so it is an exponential family whose natural parameter rises or falls with the chance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from planner.base.values import Array
from planner.distributions import Binomial, CappedNegativeBinomial, NegativeBinomial, Poisson

# This stands for the log of 0. It is finite, so that 0 times it is 0.
_LOG_OF_NOTHING = -1e200


def _log(values: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.maximum(np.log(values), _LOG_OF_NOTHING))


def _log_factorial(values: Array) -> Array:
    from scipy.special import gammaln

    return np.asarray(gammaln(values + 1))


@dataclass(frozen=True)
class Family:
    """One kind of distribution.

    Attributes:
        parameters: `distribution -> (trials, chance)`.
        most_chance: the largest chance. The least is 0.
        powers: `(trials, count) -> (log of the ways, first, second)`.
        logs: `chance -> (log u, log v)`.
        log_overlap: `(chance, another) ->` for one trial, the log of Σ √(one's probability · the other's).
        moments: `(trials, chance) -> (mean, variance)`.
        is_bounded: whether the count cannot pass the trials.
        stops_at: the successes that end the trials early, if any do. The count is then the failures.
    """

    parameters: Callable[[Any], tuple[Any, Any]]
    most_chance: float
    powers: Callable[[Array, Array], tuple[Array, Array, Array]]
    logs: Callable[[Array], tuple[Array, Array]]
    log_overlap: Callable[[Array, Array], Array]
    moments: Callable[[Array, Array], tuple[Array, Array]]
    is_bounded: bool = False
    stops_at: float | None = None

    def window(self, trials: Array, chance: Array, exponent: float) -> tuple[Array, Array]:
        """The counts outside which about exp(−exponent) lies on each side. No bound relies on its being so."""
        if self.stops_at is not None:
            uncapped = FAMILIES[NegativeBinomial].window(np.full_like(trials, self.stops_at), chance, exponent)
            capped = FAMILIES[Binomial].window(trials, 1 - chance, exponent)
            # With no chance of a success, the first has no window.
            first = np.where(chance > 0, np.fmin(uncapped[0], capped[0]), capped[0])
            return first, np.fmin(uncapped[1], capped[1])
        with np.errstate(all="ignore"):
            mean, variance = self.moments(*np.broadcast_arrays(trials, chance))
            reach = np.sqrt(2 * exponent * variance) + exponent / 3
            long_tail = exponent * np.fmax(variance / mean - 1, 0)
            first = np.fmax(np.floor(mean - reach), 0)
            last = np.ceil(mean + reach + long_tail)
        return first, np.fmin(last, trials if self.is_bounded else np.inf)


def _binomial_powers(trials: Array, count: Array) -> tuple[Array, Array, Array]:
    rest = np.maximum(trials - count, 0)
    ways = _log_factorial(trials) - _log_factorial(count) - _log_factorial(rest)
    return np.where(count <= trials, ways, -np.inf), count, rest


def _negative_binomial_powers(trials: Array, count: Array) -> tuple[Array, Array, Array]:
    with np.errstate(invalid="ignore"):
        ways = _log_factorial(trials + count - 1) - _log_factorial(count) - _log_factorial(trials - 1)
    return np.where(count == 0, 0.0, ways), trials, count


def _of_a_probability(chance: Array) -> tuple[Array, Array]:
    return _log(chance), _log(1 - chance)


def _negative_binomial_overlap(one: Array, other: Array) -> Array:
    # This is 1 − √((1 − one)(1 − other)), written so that small chances keep their digits.
    gap = (one + other - one * other) / (1 + np.sqrt((1 - one) * (1 - other)))
    return np.asarray(_log(np.sqrt(one * other)) - np.log(np.maximum(gap, np.finfo(float).tiny)))


FAMILIES: dict[type, Family] = {
    Binomial: Family(
        parameters=lambda own: (own.ends()[1], own.probs),
        most_chance=1.0,
        powers=_binomial_powers,
        logs=_of_a_probability,
        log_overlap=lambda one, other: _log(np.sqrt(one * other) + np.sqrt((1 - one) * (1 - other))),
        moments=lambda trials, chance: (trials * chance, trials * chance * (1 - chance)),
        is_bounded=True,
    ),
    NegativeBinomial: Family(
        parameters=lambda own: (own.successes, own.probs),
        most_chance=1.0,
        powers=_negative_binomial_powers,
        logs=_of_a_probability,
        log_overlap=_negative_binomial_overlap,
        moments=lambda trials, chance: (trials * (1 - chance) / chance, trials * (1 - chance) / chance**2),
    ),
    Poisson: Family(
        parameters=lambda own: (1.0, own.rate),
        most_chance=1e100,
        powers=lambda trials, count: (-_log_factorial(count), count, trials),
        logs=lambda rate: (_log(rate), -rate),
        log_overlap=lambda one, other: np.asarray(-((np.sqrt(one) - np.sqrt(other)) ** 2) / 2),
        moments=lambda _, rate: (rate, rate),
    ),
}
FAMILIES[CappedNegativeBinomial] = FAMILIES[Binomial]


def capped_at(successes: float) -> Family:
    """The family of the failures among trials that end early at so many successes."""

    def powers(cap: Array, count: Array) -> tuple[Array, Array, Array]:
        found = np.clip(cap - count, 0, successes)
        ways = _binomial_powers(found + count, found)[0] + np.log(
            np.where(found < successes, 1, successes / (successes + count))
        )
        return np.where(count <= cap, ways, -np.inf), found, count

    return replace(FAMILIES[Binomial], powers=powers, stops_at=successes)
