"""The methods that all designs with two independent groups share."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from planner import intervals
from planner.contract import Formula, Method, Note, Number, Values

from .. import proportions, references
from ..limits import Limits
from .contrasts import DIFFERENCE, ODDS, RATIO, Contrast, Group, Groups
from .score import Kind, score_deviate, score_limits

# A number for each side of a comparison.
Sides = jax.Array | tuple[jax.Array, jax.Array]

_SCORES: dict[Kind, str] = {
    "score": "inverts the score test",
    "miettinen-nurminen": "the same, with the variance times N/(N − 1)",
    "scas": "the same again, corrected for skewness",
}

# A method's title and references. Several depend on the contrast, as each scale has its own paper.
Credit = tuple[str, tuple[str, ...]]
_NORMAL_CREDITS: dict[Contrast, Credit] = {
    DIFFERENCE: ("Wald", ()),
    RATIO: ("Katz log", (references.KATZ_1978,)),
    ODDS: ("Woolf logit", (references.WOOLF_1955,)),
}
_ADJUSTED_CREDITS: dict[Contrast, Credit] = {
    DIFFERENCE: ("Agresti-Caffo", (references.AGRESTI_CAFFO_2000,)),
    RATIO: ("adjusted log", (references.PETTIGREW_1986,)),
    ODDS: ("Gart adjusted logit", (references.GART_1966,)),
}
_PLAIN_SCORE_CREDITS: dict[Contrast, Credit] = {
    DIFFERENCE: ("Mee score", (references.MEE_1984,)),
    RATIO: ("Koopman score", (references.KOOPMAN_1984,)),
    ODDS: ("Cornfield score", (references.CORNFIELD_1956,)),
}


def _score_credit(contrast: Contrast, kind: Kind) -> Credit:
    if kind == "score":
        return _PLAIN_SCORE_CREDITS[contrast]
    if kind == "miettinen-nurminen":
        return "Miettinen-Nurminen score", (references.MIETTINEN_NURMINEN_1985,)
    # The correction for the odds ratio's bias is in the corrigendum.
    cited = (references.LAUD_2017, references.LAUD_2018) if contrast is ODDS else (references.LAUD_2017,)
    return "skewness-corrected asymptotic score", cited


def under_inverse_sampling(method: Method) -> Method:
    """A `normal` or plain `score` method under its general title, since its paper is about groups of set sizes."""
    titles = {"wald": "Wald", "log": "log-transformed Wald", "score": "Rao score"}
    return replace(method, title=titles[method.name], references=())


def variance(contrast: Contrast, groups: Groups) -> Formula:
    """The large-sample variance of the contrast itself, not of its log."""
    if contrast.ratio:
        return lambda v: contrast.variance(*groups(v)) * contrast.estimate(*groups(v)) ** 2
    return lambda v: contrast.variance(*groups(v))


def estimator(contrast: Contrast, groups: Groups, name: str = "mle") -> Method:
    """The contrast of the two observed risks."""

    def estimate(v: Values) -> jax.Array:
        return contrast.estimate(*groups(v))

    notes = (
        Note("The estimate is 0/0, as both groups lack the same outcome.", lambda v: jnp.isnan(estimate(v))),
        Note("The estimate is unbounded, as a cell is empty.", lambda v: jnp.isinf(estimate(v))),
    )
    return Method(
        name,
        "compares the observed risks",
        estimate=estimate,
        variance=variance(contrast, groups),
        notes=notes,
        title="maximum likelihood",
    )


def _normal_limits(contrast: Contrast, first: Group, second: Group, alpha: Number) -> Limits:
    estimate = contrast.estimate(first, second)
    spread = contrast.variance(first, second)
    if not contrast.ratio:
        return intervals.wald_limits(estimate, spread, alpha)
    factor = jnp.where(jnp.isinf(spread), jnp.nan, jnp.exp(intervals.normal_point(alpha) * jnp.sqrt(spread)))
    return estimate / factor, estimate * factor


def normal(contrast: Contrast, groups: Groups) -> Method:
    """`wald` for the difference, and `log` for a ratio (Katz's and Woolf's)."""
    notes = (
        intervals.no_width(lambda v: contrast.variance(*groups(v)) == 0),
        Note(
            "Undefined, as a cell is empty. Use a score interval.", lambda v: jnp.isinf(contrast.variance(*groups(v)))
        ),
    )
    name, summary = ("log", "Wald limits on the log scale") if contrast.ratio else ("wald", "estimate ± z·se")
    title, cited = _NORMAL_CREDITS[contrast]
    return Method(
        name,
        summary,
        limits=lambda v, alpha: _normal_limits(contrast, *groups(v), alpha),
        notes=notes,
        title=title,
        references=cited,
    )


def adjusted(contrast: Contrast, groups: Groups) -> Method:
    """`normal` after adding subjects: Agresti and Caffo's, Walter's, and Gart's."""
    if contrast is DIFFERENCE:
        name = "agresti-caffo"
        added = (1.0, 1.0)
        summary = "1 is added to every cell"
    elif contrast is ODDS:
        name = "log-adjusted"
        added = (0.5, 0.5)
        summary = "0.5 is added to every cell"
    else:
        name = "log-adjusted"
        added = (0.5, 0.0)
        summary = "0.5 is added to each count in the ratio, and to each size"

    def limits(v: Values, alpha: Number) -> Limits:
        first, second = groups(v)
        return _normal_limits(contrast, first.plus(*added), second.plus(*added), alpha)

    title, cited = _ADJUSTED_CREDITS[contrast]
    return Method(
        name,
        f"Wald limits, but {summary}",
        limits=limits,
        notes=(Note(f"For these limits, {summary}."),),
        title=title,
        references=cited,
    )


def combine(risks: Sides, lower: Sides, upper: Sides, correlation: Number = 0.0) -> Limits:
    """Limits for a difference from each side's estimate and limits, by squaring and adding their distances."""

    def distance(one: jax.Array, other: jax.Array) -> jax.Array:
        return jnp.sqrt(jnp.maximum(one**2 + other**2 - 2 * correlation * one * other, 0))

    p1, p2 = risks
    lower1, lower2 = lower
    upper1, upper2 = upper
    return p1 - p2 - distance(p1 - lower1, upper2 - p2), p1 - p2 + distance(upper1 - p1, p2 - lower2)


def newcombe(groups: Groups) -> Method:
    """Wilson's limits for each risk, combined."""

    def limits(v: Values, alpha: Number) -> Limits:
        first, second = groups(v)
        lower1, upper1 = proportions.wilson(first.cases, first.n, alpha)
        lower2, upper2 = proportions.wilson(second.cases, second.n, alpha)
        return combine((first.cases / first.n, second.cases / second.n), (lower1, lower2), (upper1, upper2))

    return Method(
        "newcombe",
        "Wilson's limits for each group, combined",
        limits=limits,
        work=2,
        ordered=True,
        title="Newcombe hybrid score",
        references=(references.NEWCOMBE_1998_INDEPENDENT,),
    )


def score(contrast: Contrast, groups: Groups, kind: Kind = "score", *, ordered: bool = False) -> Method:
    """One of the three score intervals. Without Laud's corrections, it is `ordered` for groups of set sizes."""

    def limits(v: Values, alpha: Number) -> Limits:
        return score_limits(contrast, kind, *groups(v), alpha)

    def test(v: Values, value: Number) -> Number:
        return score_deviate(contrast, kind, *groups(v), value)

    title, cited = _score_credit(contrast, kind)
    return Method(
        kind,
        _SCORES[kind],
        limits=limits,
        work=30,
        inverts=None if kind == "scas" else test,
        ordered=ordered,
        title=title,
        references=cited,
    )
