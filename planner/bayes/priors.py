"""Distributions of a parameter, as priors or as an uncertain truth."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import gammaln

from planner.base.errors import InputError
from planner.base.values import Array, Number
from planner.numerics.bracketing import Brackets, bisect

_SMOOTHING_PARTS = 24
_HALVINGS = 70


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Prior:
    """A beta, gamma, normal, log-normal or uniform distribution with two parameters, or any `other` NumPyro one.

    A gamma distribution of rate 0 is not `proper`. A Dirichlet one gives its categories the weights `first`, and an
    equal share of `second`. A mixture gives its `parts` the weights `first`. The family "log" is that of the log of a
    variable whose prior is `other`.
    """

    family: str = field(metadata={"static": True})
    first: Number = 0.0
    second: Number = 0.0
    low: Number = 0.0
    high: Number = np.inf
    other: Any = None
    proper: bool = field(default=True, metadata={"static": True})
    parts: tuple["Prior", ...] = ()

    def of_log(self) -> "Prior":
        """The distribution of the variable's log."""
        if self.family == "log-normal":
            return Prior("normal", self.first, self.second, low=-np.inf)
        with np.errstate(divide="ignore"):
            return Prior("log", low=np.log(self.low), high=np.log(self.high), other=self, proper=self.proper)

    def log_density(self, value: Number) -> jax.Array:
        """The log density within the support, up to a constant."""
        if self.parts:
            each = [part.log_density(value) - part.log_constant() for part in self.parts]
            return jax.nn.logsumexp(jnp.stack(each, axis=-1), axis=-1, b=jnp.asarray(self.first))
        if self.family == "beta":
            return jnp.multiply(self.first - 1, jnp.log(value)) + (self.second - 1) * jnp.log1p(jnp.negative(value))
        if self.family == "gamma":
            return jnp.multiply(self.first - 1, jnp.log(value)) - self.second * value
        if self.family == "log-normal":
            return -jnp.log(value) - ((jnp.log(value) - self.first) / self.second) ** 2 / 2
        if self.family == "normal":
            return -jnp.square((value - self.first) / self.second) / 2
        if self.family == "log":
            return jnp.asarray(self.other.log_density(jnp.exp(value)) + value)
        return jnp.zeros_like(value) if self.family == "uniform" else self.other.log_prob(value)

    def log_constant(self) -> Number:
        """The log of the integral of a beta or gamma distribution's `log_density`."""
        if self.family == "beta":
            return gammaln(self.first) + gammaln(self.second) - gammaln(self.first + self.second)
        return gammaln(self.first) - self.first * jnp.log(self.second)

    def _weights(self, shape: tuple[int, ...]) -> jax.Array:
        if jnp.shape(self.first) not in ((), shape):
            raise InputError(
                f"prior: dirichlet has {np.size(self.first)} weights, but there are {shape[0]} categories."
            )
        return jnp.broadcast_to(self.first + self.second / shape[0], shape)

    def to_numpyro(self, shape: tuple[int, ...]) -> Any:
        """The NumPyro distribution of a parameter with this shape, if it is proper."""
        if self.family == "dirichlet":
            return dist.Dirichlet(self._weights(shape))
        makers = {"beta": dist.Beta, "gamma": dist.Gamma, "log-normal": dist.LogNormal, "uniform": dist.Uniform}
        makers["normal"] = dist.Normal
        one = makers[self.family](self.first, self.second) if self.family in makers else self.other
        if self.family == "log":
            one = dist.TransformedDistribution(self.other.to_numpyro(()), dist.transforms.ExpTransform().inv)
        if self.parts:
            firsts, seconds = jnp.array([[part.first, part.second] for part in self.parts]).T
            one = dist.MixtureSameFamily(dist.Categorical(self.first), makers[self.parts[0].family](firsts, seconds))
        return one.expand(shape).to_event(len(shape)) if shape else one

    def posterior_draws(
        self, key: jax.Array, first: Number, second: Number, shape: tuple[int, ...], size: int
    ) -> jax.Array:
        """Draws from the conjugate posterior, given what a study adds to the two parameters."""
        if self.family == "dirichlet":
            return jax.random.dirichlet(key, self._weights(shape) + first, (size,))
        if self.family == "beta":
            return jax.random.beta(key, self.first + first, self.second + second, (size, *shape))
        return jax.random.gamma(key, self.first + first, (size, *shape)) / (self.second + second)

    def quantiles(self, probabilities: Array) -> Array:
        """Quantiles, on the host."""
        from scipy import special

        if self.parts:
            return self._quantiles_of_mixture(probabilities)
        if self.family == "beta":
            return np.asarray(special.betaincinv(self.first, self.second, probabilities))
        if self.family == "gamma":
            return np.asarray(special.gammaincinv(self.first, probabilities) / self.second)
        if self.family == "log-normal":
            return np.asarray(np.exp(self.first + self.second * special.ndtri(probabilities)))
        if self.family == "normal":
            return np.asarray(self.first + self.second * special.ndtri(probabilities))
        if self.family == "log":
            return np.asarray(np.log(self.other.quantiles(probabilities)))
        if self.family == "uniform":
            return np.asarray(self.first + np.subtract(self.second, self.first) * probabilities)
        return np.asarray(self.other.icdf(probabilities))

    def _quantiles_of_mixture(self, probabilities: Array) -> Array:
        """Each lies among those of the parts, and is found there by bisection."""
        from scipy import special

        def below(part: Prior, value: Array) -> Array:
            if part.family == "beta":
                return np.asarray(special.betainc(part.first, part.second, value))
            return np.asarray(special.gammainc(part.first, part.second * value))

        def is_reached(values: Array) -> Array:
            mixed = np.tensordot(self.first, [below(part, values) for part in self.parts], 1)
            return np.asarray(mixed >= probabilities)

        of_parts = [part.quantiles(probabilities) for part in self.parts]
        return bisect(is_reached, Brackets(np.min(of_parts, axis=0), np.max(of_parts, axis=0)), _HALVINGS).passing

    def as_mixture(self, family: str) -> tuple[Array, Array, Array]:
        """The log weights and the two parameters of the beta or gamma distributions that it is a mixture of.

        A prior of another family is smoothed into many such parts, each about one of its quantiles (on the host).
        """
        if self.family == family:
            return np.zeros(1), np.array([self.first], float), np.array([self.second], float)
        if self.family == "mixture":
            weights, first, second = zip(*(part.as_mixture(family) for part in self.parts), strict=True)
            shifted = [own + np.log(weight) for own, weight in zip(weights, np.asarray(self.first), strict=True)]
            return np.concatenate(shifted), np.concatenate(first), np.concatenate(second)
        try:
            quantiles = self.quantiles((np.arange(_SMOOTHING_PARTS) + 0.5) / _SMOOTHING_PARTS)
        except (NotImplementedError, ImportError):
            raise InputError(
                f"prior: NumPyro gives no quantiles of {self}. Use beta, gamma, log-normal, uniform or a mixture."
            ) from None
        mean = quantiles
        variance = np.gradient(quantiles) ** 2
        log_weights = np.full(_SMOOTHING_PARTS, -np.log(_SMOOTHING_PARTS))
        if family == "gamma":
            return log_weights, mean**2 / variance, mean / variance
        total = np.maximum(mean * (1 - mean) / variance - 1, 1)
        return log_weights, mean * total, (1 - mean) * total

    def __str__(self) -> str:
        if self.parts:
            shares = np.asarray(self.first)
            return " + ".join(f"{share:.4g}·{part}" for share, part in zip(shares, self.parts, strict=True))
        if self.family == "log":
            return f"the log of {self.other}"
        if self.other is not None:
            arguments: list[Any] = [
                getattr(self.other, name, None) for name in getattr(self.other, "arg_constraints", ())
            ]
            is_plain = arguments and all(each is not None and np.ndim(each) == 0 for each in arguments)
            values = f"({', '.join(f'{float(each):.4g}' for each in arguments)})" if is_plain else ""
            return type(self.other).__name__ + values
        if self.family == "dirichlet":
            weights = ", ".join(f"{weight:.4g}" for weight in np.ravel(self.first))
            return f"dirichlet(total {self.second:.4g})" if self.second else f"dirichlet({weights})"
        return f"{self.family}({self.first:.4g}, {self.second:.4g})"


def is_stated(priors: Mapping[str, Prior]) -> bool:
    """Whether the user set any of some priors. If not, a model's shared posterior may take their place."""
    return not isinstance(priors, DefaultPriors)


@dataclass(frozen=True, eq=False)
class DefaultPriors(Mapping[str, Prior]):
    """A model's own priors by parameter, where the user has set none."""

    by_parameter: Mapping[str, Prior]

    def __getitem__(self, parameter: str) -> Prior:
        return self.by_parameter[parameter]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_parameter)

    def __len__(self) -> int:
        return len(self.by_parameter)
