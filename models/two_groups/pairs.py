"""The four cells of a pair, from its two risks and how closely its members agree.

The correlation φ can take only some values at given risks, so it cannot have a prior of its own. The parameter is
the concordance ψ/(1 + ψ), which is free of the risks, where ψ = P(both)·P(neither)/(P(first only)·P(second only)).
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.contract import NON_NEGATIVE, Number, Numbers, Range, Values, Variable

PHI = Variable("phi", "correlation between the two members of a pair", Range(-1, 1), symbol="φ")
ODDS_RATIO = Variable("odds_ratio", "P(first_only)/P(second_only)", NON_NEGATIVE)
MEMBERS = ("first", "second")
# A cell's probability may fall this far below 0 by rounding alone.
_ROUNDING = 1e-13


class Cells(NamedTuple):
    """The probabilities that the outcome is in both members, in one only, and in neither."""

    both: jax.Array
    first_only: jax.Array
    second_only: jax.Array
    neither: jax.Array

    @property
    def discordant(self) -> jax.Array:
        """The probability that the members differ."""
        return self.first_only + self.second_only


def tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    """The four cells, from whether each pair's members have the outcome (on the host)."""
    first, second = (np.asarray(rows[name]) for name in MEMBERS)
    kinds = {
        "both": first & second,
        "first_only": first & ~second,
        "second_only": ~first & second,
        "neither": ~first & ~second,
    }
    return {name: np.sum(is_kind * rows["count"]) for name, is_kind in kinds.items()}


def both(p1: Numbers, p2: Numbers, agree: Numbers, differ: Numbers) -> jax.Array:
    """P(both) by Plackett's root, with ψ = agree/differ, in forms in which nothing cancels."""
    excess = agree - differ
    middle = differ + (p1 + p2) * excess
    # The discriminant has two forms. This one has no negative term where ψ ≥ 1, and the one below where ψ < 1.
    if_agreeing = differ**2 + 2 * differ * excess * (p1 * (1 - p2) + p2 * (1 - p1)) + (excess * (p1 - p2)) ** 2
    root = jnp.sqrt(jnp.where(excess >= 0, if_agreeing, middle**2 - 4 * agree * excess * p1 * p2))
    usual = middle > 0
    top = jnp.where(usual, 2 * agree * p1 * p2, root - middle)
    # The form that is not used must not divide by 0, or its gradient would spoil the other's.
    other_bottom = jnp.where(excess == 0, 1, -2 * excess)
    return top / jnp.where(usual, middle + root, other_bottom)


def cells(v: Values) -> Cells:
    """The probabilities of both, first only, second only and neither."""
    p1 = v.p1
    p2 = v.p2
    agree = v.concordance
    differ = 1 - v.concordance
    # Each other cell is P(both) with a member's outcome reversed, which inverts ψ.
    return Cells(
        both(p1, p2, agree, differ),
        both(p1, 1 - p2, differ, agree),
        both(1 - p1, p2, differ, agree),
        both(1 - p1, 1 - p2, agree, differ),
    )


def cells_at_phi(p1: Number, p2: Number, phi: Number) -> np.ndarray:
    """The same cells from the correlation, or NaN where it is impossible (on the host)."""
    covariance = phi * np.sqrt(p1 * (1 - p1) * p2 * (1 - p2))
    found = np.array(
        [p1 * p2 + covariance, p1 * (1 - p2) - covariance, (1 - p1) * p2 - covariance, (1 - p1) * (1 - p2) + covariance]
    )
    return np.where((found >= -_ROUNDING).all(axis=0), np.maximum(found, 0), np.nan)


def concordance_at_phi(v: Values) -> np.ndarray:
    """The concordance with a given correlation (on the host). At a risk of 0 or 1, any will do."""
    a, b, c, d = cells_at_phi(v.p1, v.p2, v.phi)
    return np.where(a * d + b * c == 0, 0.5, a * d / (a * d + b * c))


def first_risk(odds: Number, v: Values) -> Number:
    """p1 at an odds ratio, given p2 and the concordance."""
    p = v.p2
    q = 1 - v.p2
    agree = v.concordance
    differ = 1 - v.concordance
    root = ((q - odds * p) ** 2 + 4 * odds * p * q * agree / differ) ** 0.5
    return p + (odds - 1) * 2 * p * q / (q + odds * p + root)


def first_risk_at_odds(v: Values) -> Number:
    """p1 from the truth's odds ratio, p2, and either measure of agreement (on the host)."""
    if "phi" not in v:
        return first_risk(v.odds_ratio, v)
    # At a given correlation, p1 − p2 is the root of a quadratic.
    spread = v.p2 * (1 - v.p2)
    more = v.odds_ratio - 1
    slope = 1 + more * v.p2
    square = slope**2 + v.phi**2 * spread * more**2
    linear = 2 * slope + v.phi**2 * more * (1 - 2 * v.p2)
    root = v.phi * np.sqrt(4 * v.odds_ratio + (v.phi * more) ** 2)
    return v.p2 + more * spread * (linear - root) / (2 * square)


def second_risk_at_odds(v: Values) -> Number:
    """p2 from p1 likewise. Both measures of agreement stay the same when the members change places."""
    agreement = {name: v[name] for name in ("phi", "concordance") if name in v}
    return first_risk_at_odds(Values({"odds_ratio": 1 / v.odds_ratio, "p2": v.p1, **agreement}))
