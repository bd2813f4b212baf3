"""A test that errs, in a sample from a finite population.

A sample of n that holds y true cases has Binomial(y, Se) + Binomial(n − y, 1 − Sp) positives, and y is hypergeometric.
The test's errors are not drawn from the population, so the finite-population correction does not apply to them.
"""

from typing import ClassVar

import jax
import jax.numpy as jnp
from numpyro.distributions import constraints

from planner import intervals
from planner.contract import Count, Method, Number, Values
from planner.distributions import Binomial, CountDistribution, Hypergeometric
from planner.numerics import first_whole

from .. import references
from ..limits import Limits, as_pair
from ..single.hypergeometric import correction
from ..surveys import assay

# The sum over y has so many terms. They skip values only where its standard deviation is over five.
_TERMS = 96
_DEVIATIONS = 18
# The probabilities are a Fourier series with so many waves, whose period is at least so many standard deviations.
_WAVES = 64
_PERIOD = 24
# That series is good to about this, and further out a likelihood takes the binomial's tail.
_LEAST_MASS = 1e-13
_TINY = 1e-300
_EXACT_WORK = 20_000


def _variance_of_share(p: Number, correction: Number, sensitivity: Number, specificity: Number) -> Number:
    """n times the variance of the share of positives: that from sampling, and that from the test."""
    of_errors = p * sensitivity * (1 - sensitivity) + (1 - p) * specificity * (1 - specificity)
    return (sensitivity + specificity - 1) ** 2 * correction * p * (1 - p) + of_errors


class Positives(CountDistribution):
    """Positive tests in a sample without replacement, from their characteristic function."""

    population: Number
    marked: Number
    drawn: Number
    sensitivity: Number
    specificity: Number
    arg_constraints: ClassVar = dict.fromkeys(
        ("population", "marked", "drawn", "sensitivity", "specificity"), constraints.nonnegative
    )

    @property
    def _with_replacement(self) -> Binomial:
        share = assay.positive_share(self.marked / self.population, self.sensitivity, self.specificity)
        return Binomial(self.drawn, share)

    @property
    def mean(self) -> Number:
        return self._with_replacement.mean

    @property
    def variance(self) -> Number:
        unsampled = (self.population - self.drawn) / jnp.maximum(self.population - 1, 1)
        share = self.marked / self.population
        return self.drawn * _variance_of_share(share, unsampled, self.sensitivity, self.specificity)

    def ends(self) -> tuple[Number, Number]:
        return 0.0, self.drawn

    def tail_exponent(self, count: Number) -> Number:
        return self._with_replacement.tail_exponent(count)

    def _series(self, *, is_smooth: bool) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
        """The first count of the period and its length; and along a last axis, the angles and their coefficients."""
        population, marked, drawn, sensitivity, specificity = (
            jnp.broadcast_to(each, self.batch_shape)[..., None] for each in self.parameters
        )
        cases = Hypergeometric(population, marked, drawn)
        stride = jax.lax.stop_gradient(jnp.floor(_DEVIATIONS * jnp.sqrt(cases.variance) / _TERMS) + 1)
        found = jnp.maximum(jnp.round(cases.mean) - stride * (_TERMS // 2), 0) + stride * jnp.arange(_TERMS)
        is_possible = (found <= jnp.minimum(drawn, marked)) & (drawn - found <= population - marked + 1e-9)
        found = jnp.where(is_possible, found, jnp.round(cases.mean))
        weights = jnp.where(is_possible, jnp.exp(cases.log_prob(found)) if is_smooth else cases.mass(found), 0)
        weights /= jnp.maximum(weights.sum(axis=-1, keepdims=True), _TINY)
        half = jax.lax.stop_gradient(jnp.maximum(jnp.ceil(_PERIOD * jnp.sqrt(self.variance) / 2), _WAVES))
        angles = jnp.pi * jnp.arange(1, _WAVES + 1) / half[..., None]
        of_a_case, of_another = (
            jnp.log(1 - chance + chance * jnp.exp(1j * angles))[..., None, :]
            for chance in (sensitivity, 1 - specificity)
        )
        each = jnp.exp(found[..., None] * of_a_case + (drawn - found)[..., None] * of_another)
        # Each wave stands for its mirror image too, but for one at an angle of π.
        times = jnp.where(jnp.arange(1, _WAVES + 1) == half[..., None], 1, 2)
        return jnp.round(self.mean) - half, 2 * half, angles, times * jnp.sum(weights[..., None] * each, axis=-2)

    def _mass(self, count: Number, *, is_smooth: bool) -> jax.Array:
        first, period, angles, waves = self._series(is_smooth=is_smooth)
        found = 1 + jnp.sum(waves * jnp.exp(-1j * angles * jnp.asarray(count)[..., None]), axis=-1).real
        is_inside = (count >= jnp.maximum(first, 0)) & (count < first + period) & (count <= self.drawn)
        return jnp.where(is_inside, jnp.maximum(found / period, 0), 0)

    def mass(self, count: Number) -> Number:
        return self._mass(count, is_smooth=False)

    def log_prob(self, value: Number) -> Number:
        mass = self._mass(value, is_smooth=True)
        far_out = jnp.minimum(self._with_replacement.log_prob(value), jnp.log(_LEAST_MASS))
        return jnp.where(mass > _LEAST_MASS, jnp.log(jnp.maximum(mass, _LEAST_MASS)), far_out)

    def at_least(self, count: Number) -> jax.Array:
        """P(X ≥ count). Each wave's sum over the rest of the period is geometric."""
        first, period, angles, waves = self._series(is_smooth=False)
        start = jnp.clip(count, first, first + period)
        sums = (jnp.exp(-1j * angles * start) - jnp.exp(-1j * angles * first)) / (1 - jnp.exp(-1j * angles))
        return jnp.clip((first + period - start + jnp.sum(waves * sums).real) / period, 0, 1)


COUNT = Count("cases", lambda v: Positives(v.population, v.p * v.population, v.n, v.sensitivity, v.specificity))


def _unbiased(v: Values) -> Number:
    return assay.corrected(v.cases / v.n, v.sensitivity, v.specificity)


def _clipped(v: Values) -> jax.Array:
    return jnp.clip(_unbiased(v), 0, 1)


def _variance_at(v: Values, p: Number) -> Number:
    youden = v.sensitivity + v.specificity - 1
    return _variance_of_share(p, correction(v), v.sensitivity, v.specificity) / (v.n * youden**2)


def _variance(v: Values) -> Number:
    return _variance_at(v, _clipped(v))


def _score_limits(v: Values, alpha: Number) -> Limits:
    """The roots in p of (estimate − p)² = z²·variance(p), which is a quadratic."""
    squared = intervals.normal_point(alpha) ** 2
    at_none, at_all = (_variance_at(v, end) for end in (0.0, 1.0))
    bend = correction(v) / v.n
    estimate = _unbiased(v)
    leading = 1 + squared * bend
    centre = (estimate + squared * (bend + at_all - at_none) / 2) / leading
    half = jnp.sqrt(jnp.maximum(centre**2 - (estimate**2 - squared * at_none) / leading, 0))
    # A test that never errs one way leaves no doubt of those results.
    least = jnp.where(v.specificity == 1, v.cases / v.population, 0)
    most = jnp.where(v.sensitivity == 1, 1 - (v.n - v.cases) / v.population, 1)
    return jnp.clip(centre - half, least, most), jnp.clip(centre + half, least, most)


def _exact_limits(v: Values, alpha: Number) -> Limits:
    """The least and the greatest whole number of cases at which neither tail is below α/2."""

    def fewest(seen: jax.Array, sensitivity: jax.Array, specificity: jax.Array) -> jax.Array:
        def is_accepted(marked: Number) -> Number:
            return Positives(v.population, marked, v.n, sensitivity, specificity).at_least(seen) >= alpha / 2

        return first_whole(is_accepted, 0, v.population)

    # The upper limit is the mirror image of the lower one for the negatives.
    accuracies = jnp.stack([v.sensitivity, v.specificity])
    cases, others = as_pair(jax.vmap(fewest)(jnp.stack([v.cases, v.n - v.cases]), accuracies, accuracies[::-1]))
    both = jnp.stack([cases, v.population - others]) / v.population
    return both.min(), both.max()


def methods() -> list[Method]:
    """The methods for the true proportion."""
    cited = (references.ROGAN_GLADEN_1978,)
    mle = Method(
        "mle", "the share of positives, corrected", _clipped, _variance, title="Rogan-Gladen", references=cited
    )
    return [
        mle,
        Method(
            "unbiased",
            "the same, but not kept within 0 and 1",
            _unbiased,
            _variance,
            moments=lambda v: (0.0, _variance_at(v, v.p)),
            title="unclipped Rogan-Gladen",
            references=cited,
        ),
        intervals.wald(_unbiased, _variance),
        Method(
            "wilson",
            "inverts the score test",
            limits=_score_limits,
            title="test-corrected finite-population score",
            references=cited,
        ),
        Method(
            "clopper-pearson",
            "inverts the two exact one-sided tests",
            limits=_exact_limits,
            guaranteed=True,
            ordered=True,
            work=_EXACT_WORK,
            title="test-corrected exact hypergeometric",
        ),
    ]
