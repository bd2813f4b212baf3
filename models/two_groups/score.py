"""Score intervals, from the likelihood constrained to a trial value of the measure.

For two independent groups, the constrained maxima lie on a path with a closed form: at the Lagrange multiplier μ,
group 1's score on the contrast's scale is μ and group 2's is −μ. The score statistic there is μ√V, so a limit takes
one search along the path and no inner maximisation.
"""

from typing import Literal

import jax
import jax.numpy as jnp

from planner.contract import Number
from planner.intervals import normal_point
from planner.numerics import find_root

from ..limits import Limits, as_pair
from .conditional import fitted_shift
from .contrasts import DIFFERENCE, ODDS, Contrast, Group, Risks, both_orders

Kind = Literal["score", "miettinen-nurminen", "scas"]

# A search runs between these places on the path. At the farthest, the measure is at its least to within rounding.
_NEAREST = -40.0
_FARTHEST = 80.0
# A search that ends this close to the farthest place has found no limit before it.
_AT_THE_END = 1e-6
# The search takes the log of the statistic, which a correction for skewness can make negative.
_LEAST_STATISTIC = 1e-9
# A count or a score this small is no more than rounding error.
_TRACE = 1e-15
# A floor under a square that is divided by, near the least that double precision holds.
_TINY = 1e-300


def _lowered(group: Group, multiplier: jax.Array) -> Risks:
    """The root in p of (x − np)/(pq) = μ, and 1 − p, in forms that keep their digits at both edges."""
    gap = group.n - multiplier
    root = jnp.sqrt(gap**2 + 4 * multiplier * group.noncases)
    q = jnp.where(gap > 0, 2 * group.noncases / (gap + root), (root - gap) / (2 * multiplier))
    return 2 * group.cases / (group.n + multiplier + root), q


def _largest_multiplier(contrast: Contrast, first: Group, second: Group) -> jax.Array:
    """For a ratio, the multiplier at which it reaches 0."""
    return jnp.minimum(first.cases, second.noncases) if contrast is ODDS else first.cases


def path(contrast: Contrast, first: Group, second: Group, place: Number) -> tuple[jax.Array, Risks, Risks]:
    """The multiplier and the two risks at a place on the path. The measure falls from its estimate as that rises."""
    growth = jnp.exp(place)
    if contrast is DIFFERENCE:
        return growth, _lowered(first, growth), _lowered(second.failures(), growth)[::-1]
    most = _largest_multiplier(contrast, first, second)
    # For a ratio the place is the logit of the multiplier's share of its largest value. The rest is kept apart, as
    # subtracting the multiplier would cancel.
    multiplier = most * growth / (1 + growth)
    rest = most / (1 + growth)
    if contrast is ODDS:
        one = Group(first.cases - most + rest, first.noncases + multiplier)
        return multiplier, one.risks, Group(second.cases + multiplier, second.noncases - most + rest).risks
    # With no noncases the risk would stay at 1 and then drop all at once. A trace of one spreads that drop out.
    return multiplier, Group(rest, jnp.maximum(first.noncases, _TRACE)).risks, second.plus(multiplier, 0).risks


def _variance_factor(kind: Kind, first: Group, second: Group) -> Number:
    """N/(N − 1), except for the plain score test."""
    total = first.n + second.n
    return 1 if kind == "score" else total / (total - 1)


def _statistic(contrast: Contrast, kind: Kind, first: Group, second: Group, place: Number) -> jax.Array:
    """The score statistic at a place on the path."""
    multiplier, (p1, q1), (p2, q2) = path(contrast, first, second, place)
    variance1 = contrast.spread(p1, q1) / first.expected_size(p1, q1)
    variance2 = contrast.spread(p2, q2) / second.expected_size(p2, q2)
    score = multiplier * (variance1 + variance2)
    variance = (variance1 + variance2) * _variance_factor(kind, first, second)
    if kind != "scas":
        return score / jnp.sqrt(variance)
    # Laud's corrections: for the bias of the odds ratio's score, and for the skewness of any score.
    if contrast is ODDS:
        score -= (p1 - p2) / (first.n * p1 * q1 + second.n * p2 * q2)
    third_moment = variance1 * contrast.slope(p1, q1) * (q1 - p1) / first.n
    third_moment -= variance2 * contrast.slope(p2, q2) * (q2 - p2) / second.n
    # The root of Z + γ(Z² − 1)/6 = the plain statistic, where γ is its skewness.
    bend = third_moment / variance**1.5 / 6
    plain = score / jnp.sqrt(variance)
    return 2 * (bend + plain) / (1 + jnp.sqrt(jnp.maximum(1 + 4 * bend * (bend + plain), 0)))


def score_limits(contrast: Contrast, kind: Kind, first: Group, second: Group, alpha: Number) -> Limits:
    """Mee's, Koopman's or Cornfield's limits; with the variance times N/(N − 1); or with Laud's corrections too."""
    critical = normal_point(alpha)
    least_value = 0.0 if contrast.ratio else -1.0

    def lower_limit(first: Group, second: Group) -> jax.Array:
        def gap(place: Number) -> Number:
            statistic = _statistic(contrast, kind, first, second, place)
            return jnp.log(jnp.fmax(statistic, _LEAST_STATISTIC) / critical)

        # The statistic is μ√V, so the multiplier is near z/√V, with V taken after adding 0.5 to each cell.
        guess = critical / jnp.sqrt(contrast.variance(first.plus(0.5, 0.5), second.plus(0.5, 0.5)))
        if contrast.ratio:
            most = _largest_multiplier(contrast, first, second)
            guess /= most
            at_least_value = most == 0
        else:
            at_least_value = (first.cases == 0) & (second.noncases == 0)
        # Where the measure is already at its least there is nothing to search for.
        low = jnp.where(at_least_value, _FARTHEST, _NEAREST)
        place = find_root(gap, low, _FARTHEST, jnp.log(guess), tolerance=1e-8, try_ends=bool(first.stop))
        _, risks1, risks2 = path(contrast, first, second, place)
        return jnp.where(place >= _FARTHEST - _AT_THE_END, least_value, contrast.value(risks1, risks2))

    lower, lower_if_exchanged = as_pair(jax.vmap(lower_limit)(*both_orders(first, second)))
    return lower, contrast.mirror(lower_if_exchanged)


def _risks_that_differ(first: Group, second: Group, gap: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The likeliest risks with a given difference: the middle root of a cubic, by Viète's formula."""
    total = first.n + second.n
    cases = first.cases + second.cases

    def solved() -> jax.Array:
        square = ((first.n + 2 * second.n) * gap - total - cases) / (3 * total)
        linear = ((second.n * gap - total - 2 * second.cases) * gap + cases) / total
        constant = second.cases * gap * (1 - gap) / total
        radius = jnp.sqrt(jnp.maximum(square**2 - linear / 3, _TINY))
        cosine = jnp.clip((square**3 - square * linear / 2 + constant / 2) / radius**3, -1, 1)
        return 2 * radius * jnp.cos((jnp.pi + jnp.arccos(cosine)) / 3) - square

    # Most tests are of no difference, where the risks are pooled and the slow trigonometry is not needed.
    risk = jax.lax.cond(gap == 0, lambda: cases / total, solved)
    risk = jnp.clip(risk, jnp.maximum(-gap, 0), jnp.minimum(1 - gap, 1))
    return risk + gap, risk


def _risks_in_ratio(first: Group, second: Group, ratio: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The likeliest risks with a given ratio: the smaller root of a quadratic."""
    cases = first.cases + second.cases
    one = ratio * (first.n + second.cases)
    other = second.n + first.cases
    root = jnp.sqrt((one - other) ** 2 + 4 * ratio * first.noncases * second.noncases)
    risk = 2 * cases / (one + other + root)
    return jnp.minimum(ratio * risk, 1), jnp.minimum(risk, 1)


def score_and_variance(contrast: Contrast, first: Group, second: Group, value: Number) -> tuple[jax.Array, jax.Array]:
    """The score at a value of the measure and its variance, in closed form."""
    value = jnp.asarray(value)
    if contrast is ODDS:
        shift = fitted_shift(first, second, value)
        risks = first.plus(shift, -shift).risks, second.plus(-shift, shift).risks
        score = -shift
        parts = [ODDS.spread(*each) for each in risks]
    else:
        # The score is p̂1 − times·p̂2 − less.
        times: Number = value if contrast.ratio else 1
        less: Number = 0 if contrast.ratio else value
        likeliest_risks = _risks_in_ratio if contrast.ratio else _risks_that_differ
        p1, p2 = likeliest_risks(first, second, value)
        # Over one denominator, equal risks give exactly 0, which matters where the variance is 0 too.
        score = (first.cases * second.n - times * second.cases * first.n) / (first.n * second.n) - less
        risks = ((p1, 1 - p1), (p2, 1 - p2))
        parts = [p1 * (1 - p1), times**2 * p2 * (1 - p2)]
    observed = parts[0] / first.n + parts[1] / second.n
    variance = jnp.nan_to_num(1 / observed) if contrast is ODDS else observed
    if not first.stop:
        return score, variance
    # Under inverse sampling the information is that of the expected sizes, not of those that were seen.
    expected = parts[0] / first.expected_size(*risks[0]) + parts[1] / second.expected_size(*risks[1])
    return score, variance * observed / expected


def score_deviate(contrast: Contrast, kind: Kind, first: Group, second: Group, value: Number) -> jax.Array:
    """The statistic that `score_limits` inverts, without Laud's corrections."""
    score, variance = score_and_variance(contrast, first, second, value)
    factor = _variance_factor(kind, first, second)
    # Where all are cases and the value is 0 but for rounding, the variance rounds to 0 and the score does not.
    return jnp.where(jnp.abs(score) < _TRACE, 0.0, score / jnp.sqrt(variance * factor))
