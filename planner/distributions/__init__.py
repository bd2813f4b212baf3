"""NumPyro distributions for counts, with what the engines need and NumPyro's own lack.

`log_prob` is smooth in the parameters and right at their edges, for likelihoods. `mass` keeps its digits at any
sample size, for exact sums. `window` brackets all but a sliver of the mass.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpyro.distributions as dist

from planner.base.errors import InputError
from planner.distributions.base import CountDistribution
from planner.distributions.capped import CappedNegativeBinomial
from planner.distributions.categories import DirichletMultinomial, Multinomial
from planner.distributions.mixture import Mixture
from planner.distributions.single import BetaBinomial, Binomial, GammaPoisson, Hypergeometric, NegativeBinomial, Poisson

__all__ = [
    "BetaBinomial",
    "Binomial",
    "CappedNegativeBinomial",
    "CountDistribution",
    "DirichletMultinomial",
    "Hypergeometric",
    "Mixture",
    "Multinomial",
    "NegativeBinomial",
    "Poisson",
]


def _from_beta_binomial(d: Any) -> CountDistribution:
    both = d.concentration1 + d.concentration0
    return BetaBinomial(d.total_count, d.concentration1 / both, 1 / (both + 1))


_COUNTERPARTS: dict[type, Callable[[Any], CountDistribution]] = {
    dist.BinomialProbs: lambda d: Binomial(d.total_count, d.probs),
    dist.BinomialLogits: lambda d: Binomial(d.total_count, d.probs),
    dist.BernoulliProbs: lambda d: Binomial(1.0, d.probs),
    dist.BernoulliLogits: lambda d: Binomial(1.0, d.probs),
    dist.GeometricProbs: lambda d: NegativeBinomial(1.0, d.probs),
    dist.GammaPoisson: lambda d: GammaPoisson(d.concentration, d.rate / (1 + d.rate)),
    dist.Poisson: lambda d: Poisson(d.rate),
    dist.BetaBinomial: _from_beta_binomial,
    dist.MultinomialProbs: lambda d: Multinomial(d.total_count, d.probs),
}


# What decides a NumPyro distribution; and what ours work out from their own formulas, and not from `log_prob`.
_DEFINING = ("log_prob", "sample", "mean", "variance", "support")
_SHORTCUTS = ("mass", "masses", "log_kernel", "tail_exponent", "mean", "variance")
_ADVICE = "Derive it from planner.distributions.CountDistribution, and give it log_prob, mean, variance and ends."


def _defined_by(kind: type, member: str) -> type:
    return next((base for base in kind.__mro__ if member in vars(base)), object)


def _comes_from(kind: type, package: str) -> bool:
    return kind.__module__.partition(".")[0] == package


@cache
def _require_consistent(kind: type) -> None:
    """Refuse a subclass of one of ours that has a `log_prob` of its own, but keeps its parent's shortcuts."""
    author = _defined_by(kind, "log_prob")
    if _comes_from(author, "planner"):
        return
    for member in _SHORTCUTS:
        parent = _defined_by(kind, member)
        if parent is not CountDistribution and _comes_from(parent, "planner"):
            raise InputError(
                f"model: the distribution {kind.__name__} changes log_prob of {parent.__name__}, but keeps its "
                f"{member}, so it would be summed as if it had not. {_ADVICE}"
            )


@cache
def _conversion(kind: type) -> Callable[[Any], CountDistribution]:
    parent = next((parent for parent in _COUNTERPARTS if issubclass(kind, parent)), None)
    if parent is None:
        raise InputError(
            f"model: a count has the distribution {kind.__name__}; expected a binomial, Poisson, negative binomial, "
            "beta-binomial or multinomial one, or a subclass of planner.distributions.CountDistribution."
        )
    for member in _DEFINING:
        if not _comes_from(_defined_by(kind, member), "numpyro"):
            raise InputError(
                f"model: the distribution {kind.__name__} changes {member} of {parent.__name__}, so it cannot be "
                f"summed as one. {_ADVICE}"
            )
    return _COUNTERPARTS[parent]


def as_count_distribution(distribution: object) -> CountDistribution:
    """Our own counterpart of a NumPyro distribution."""
    kind: type = type(distribution)
    if isinstance(distribution, CountDistribution):
        _require_consistent(kind)
        return distribution
    return _conversion(kind)(distribution)
