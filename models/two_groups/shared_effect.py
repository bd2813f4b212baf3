"""The posterior of strata that share one odds ratio or rate ratio, ψ, each at a baseline of its own.

Given its total of cases, a stratum's split between the groups depends on ψ alone. The posterior of ψ comes from that
conditional likelihood, so no prior on the baselines can pull it, however many and small the strata are. The other
measures compare the two groups' Mantel-Haenszel weighted means of the counts that ψ leads one to expect. Their common
level has the posterior that one count of all the cases has under Jeffreys's prior.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from planner.contract import SharedPosterior, Values

from .conditional import fitted_shift
from .contrasts import ODDS, Group, Groups

# The log of ψ is followed this far each way, where its prior leaves 1e-10.
_FARTHEST = 45.0
# The score is computed at so many values, and integrated on a finer grid. It is nearly straight between them.
_NODES = 97
_FINE_NODES = 4097
# A stratum's count is summed at so many values about its mean, which are spaced to cover six standard deviations.
_COUNTS_SUMMED = 33
_DEVIATIONS_AT_FULL_DETAIL = 2.5
# Jeffreys's prior is worth this many cases, and as many noncases.
_JEFFREYS = 0.5
# The time for a stratum, in the unit of `Method.work`.
_WORK = 100_000

# From the log of ψ: the score, and the weighted means of the two groups.
Fit = Callable[[jax.Array], tuple[jax.Array, jax.Array]]


def _effect_draws(fit: Fit, centre: jax.Array, scale: jax.Array, size: int) -> tuple[jax.Array, jax.Array]:
    """Evenly spread quantiles of ψ, and the means at each. The log of ψ lies roughly at a centre, to within a scale."""
    reach = jnp.arcsinh(_FARTHEST / scale)
    nodes, fine = (centre + scale * jnp.sinh(reach * jnp.linspace(-1, 1, count)) for count in (_NODES, _FINE_NODES))
    scores, means = jax.lax.map(fit, nodes)

    def integral(values: jax.Array) -> jax.Array:
        return jnp.concatenate([jnp.zeros(1), jnp.cumsum(jnp.diff(fine) * (values[1:] + values[:-1]) / 2)])

    # Under a beta(½, ½) prior for ψ/(1 + ψ), the density of the log of ψ is in proportion to 1/cosh(½·log ψ).
    log_density = integral(jnp.interp(fine, nodes, scores)) - jnp.log(jnp.cosh(fine / 2))
    below = integral(jnp.exp(log_density - log_density.max()))
    logs = jnp.interp((jnp.arange(size) + 0.5) / size, below / below[-1], fine)
    # The means are positive, and far out they change by a steady factor, so it is their logs that are interpolated.
    return jnp.exp(logs), jnp.exp(jax.vmap(lambda column: jnp.interp(logs, nodes, jnp.log(column)))(means.T))


def _level(key: jax.Array, count: jax.Array, size: int) -> jax.Array:
    """Draws of the factor by which a Poisson mean differs from a count that has the prior's share added."""
    return jax.random.gamma(key, count, (size,)) / count


def _expected_cells(first: Group, second: Group, log_odds_ratio: jax.Array) -> jax.Array:
    """Each stratum's cases and noncases in group 1 and then in group 2, on average given its margins."""
    shift = jnp.nan_to_num(fitted_shift(first, second, jnp.exp(log_odds_ratio)))
    variance = 1 / ODDS.variance(first.plus(shift, -shift), second.plus(-shift, shift))
    stride = jnp.fmax(jnp.ceil(jnp.sqrt(variance) / _DEVIATIONS_AT_FULL_DETAIL), 1)
    shifts = jnp.round(shift) + stride * (jnp.arange(_COUNTS_SUMMED) - _COUNTS_SUMMED // 2)[:, None]
    cells = jnp.stack([first.cases + shifts, first.noncases - shifts, second.cases - shifts, second.noncases + shifts])
    log_weight = shifts * log_odds_ratio - gammaln(jnp.maximum(cells, 0) + 1).sum(axis=0)
    weight = jax.nn.softmax(jnp.where((cells >= 0).all(axis=0), log_weight, -jnp.inf), axis=0)
    return (weight * cells).sum(axis=1)


def of_risks(groups: Groups, start: Callable[[Group, Group], tuple[jax.Array, jax.Array]]) -> SharedPosterior:
    """The posterior for two risks in each stratum. `start` gives a rough odds ratio and the variance of its log."""

    def draws(v: Values, key: jax.Array, size: int) -> dict[str, jax.Array]:
        first, second = groups(v)
        weight = first.n * second.n / jnp.maximum(first.n + second.n, 1)
        shares = jnp.stack([weight / jnp.maximum(group.n, 1) for group in (first, second)]) / weight.sum()
        # A weighted mean risk is as precise as a plain one among so many subjects.
        n1, n2 = sizes = 1 / (shares**2 * jnp.stack([first.n, second.n])).sum(axis=1)

        def fit(log_odds_ratio: jax.Array) -> tuple[jax.Array, jax.Array]:
            cells = _expected_cells(first, second, log_odds_ratio)
            ratio = jnp.exp(log_odds_ratio)
            pooled = (cells * jnp.repeat(shares * sizes[:, None], 2, axis=0)).sum(axis=1)
            # The prior's case and noncase are split between the groups as a further one would be.
            prior = jnp.stack([ratio * n1, n1, n2, ratio * n2]) / jnp.tile(
                jnp.stack([ratio * n1 + n2, n1 + ratio * n2]), 2
            )
            return (first.cases - cells[0]).sum(), pooled + _JEFFREYS * prior

        added = _JEFFREYS / len(weight)
        rough, variance = start(first.plus(added, added), second.plus(added, added))
        odds_ratio, (a, b, c, d) = _effect_draws(fit, jnp.log(rough), jnp.sqrt(variance), size)
        for_cases, for_noncases = jax.random.split(key)
        level = _level(for_cases, (a + c)[size // 2], size) / _level(for_noncases, (b + d)[size // 2], size)
        odds1 = level * a / b
        odds2 = level * c / d
        return {
            "risk-difference": (odds1 - odds2) / ((1 + odds1) * (1 + odds2)),
            "risk-ratio": odds1 * (1 + odds2) / (odds2 * (1 + odds1)),
            "odds-ratio": odds_ratio,
            "failure-ratio": (1 + odds2) / (1 + odds1),
        }

    return SharedPosterior(_described("odds ratio", "risk", "p1 or p2"), draws, _WORK)


def _rate_draws(v: Values, key: jax.Array, size: int) -> dict[str, jax.Array]:
    cases1, cases2, time1, time2 = (jnp.atleast_1d(v[name]) for name in ("cases1", "cases2", "exposure1", "exposure2"))
    has_both = time1 * time2 > 0
    cases1, total = jnp.where(has_both, cases1, 0), jnp.where(has_both, cases1 + cases2, 0)
    times = jnp.where(has_both, jnp.stack([time1, time2]), 1.0)
    weight = jnp.where(has_both, times.prod(axis=0) / times.sum(axis=0), 0)
    shares = weight / times / weight.sum()
    # A weighted mean rate is as precise as a plain one over so much exposure.
    exposures = 1 / (shares**2 * times).sum(axis=1)

    def split(amounts: jax.Array, log_ratio: jax.Array) -> jax.Array:
        """The shares of cases that fall in each group, given the groups' exposures along the first axis."""
        log_odds = log_ratio + jnp.log(amounts[0] / amounts[1])
        return jax.nn.sigmoid(jnp.stack([log_odds, -log_odds]))

    def fit(log_ratio: jax.Array) -> tuple[jax.Array, jax.Array]:
        expected = total * split(times, log_ratio)
        pooled = exposures * (shares * expected).sum(axis=1) + _JEFFREYS * split(exposures, log_ratio)
        return (cases1 - expected[0]).sum(), pooled

    seen = exposures * (shares * jnp.stack([cases1, total - cases1])).sum(axis=1) + _JEFFREYS
    rough = jnp.log(seen / exposures)
    ratio, counts = _effect_draws(fit, rough[0] - rough[1], jnp.sqrt((1 / seen).sum()), size)
    rates = _level(key, counts[:, size // 2].sum(), size) * counts / exposures[:, None]
    return {"rate-ratio": ratio, "rate-difference": rates[0] - rates[1]}


def _described(effect: str, baseline: str, parameters: str) -> str:
    return (
        f"The strata share one {effect}, ψ, with a beta(0.5, 0.5) prior for ψ/(1 + ψ), and each has its own baseline "
        f"{baseline}. To give each stratum its own effect instead, set a prior for {parameters}."
    )


OF_RATES = SharedPosterior(_described("rate ratio", "rate", "rate1 or rate2"), _rate_draws, _WORK)
