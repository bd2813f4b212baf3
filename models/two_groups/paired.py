"""A set number of matched pairs, or of subjects each observed twice.

Below, a, b, c and d pairs have the outcome in both members, the first only, the second only and neither.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp

from planner import intervals
from planner.contract import (
    COUNT,
    NON_NEGATIVE,
    PROBABILITY,
    SIZE,
    Alternative,
    Count,
    Example,
    Measure,
    Method,
    Model,
    Note,
    Number,
    Rule,
    Values,
    Variable,
)
from planner.distributions import Binomial

from .. import proportions, references, words
from ..limits import Limits
from . import conditional_binomial, independent, measures, pairs
from .roots import invert, positive_root

# A score limit for a ratio is 0 or infinite if its log lies further from 0 than this.
_FARTHEST_LOG = 60.0


def second_only(v: Values) -> jax.Array:
    """c."""
    return v.discordant - v.first_only


def neither(v: Values) -> jax.Array:
    """d."""
    return v.n - v.discordant - v.both


def difference(v: Values) -> jax.Array:
    """(b − c)/n."""
    return (v.first_only - second_only(v)) / v.n


def difference_variance(v: Values) -> jax.Array:
    """(b + c − (b − c)²/n)/n²."""
    return (v.discordant * (v.n - v.discordant) + 4 * v.first_only * second_only(v)) / v.n**3


def exact_variance(v: Values) -> jax.Array:
    """(P(b) + P(c) − (p1 − p2)²)/n."""
    return (pairs.cells(v).discordant - (v.p1 - v.p2) ** 2) / v.n


def newcombe_limits(v: Values, alpha: Number) -> Limits:
    """Wilson's limits for each margin, combined with the correlation, of which a positive one is first reduced."""
    margins = v.both + jnp.stack([v.first_only, second_only(v)])
    excess = v.both * (neither(v)) - v.first_only * second_only(v)
    excess = jnp.where(excess > 0, jnp.maximum(excess - v.n / 2, 0), excess)
    spread = jnp.prod(margins * (v.n - margins))
    phi = jnp.where(spread > 0, excess / jnp.sqrt(spread), 0)
    return independent.combine(margins / v.n, *proportions.wilson(margins, v.n, alpha), phi)


def tango_test(v: Values, value: Number) -> Number:
    """Tango's (1998) score statistic. At a negative difference the members change places, so that nothing cancels."""
    gap = jnp.abs(value)
    rarer = jnp.where(value > 0, second_only(v), v.first_only)
    linear = (2 * v.n - v.discordant + 2 * rarer) * gap - v.discordant
    # The likeliest probability of the rarer kind of discordant pair, at this difference.
    cell = positive_root(2 * v.n, linear, rarer * gap * (1 - gap))
    score = difference(v) - value
    return jnp.where(score == 0, 0.0, score / jnp.sqrt((2 * cell + gap * (1 - gap)) / v.n))


def tango_limits(v: Values, alpha: Number) -> Limits:
    """The differences that his test accepts."""
    # About one more discordant pair of each kind keeps the scale of the search above 0.
    se = jnp.sqrt(difference_variance(v) + 2 / v.n**2)
    return invert(lambda value: tango_test(v, value), difference(v), se, reach=1.0, alpha=alpha)


def _ratio_methods(*, failing: bool) -> tuple[Method, ...]:
    """The methods for the ratio of the two risks, or of the two failure risks."""

    def table(v: Values) -> tuple[jax.Array, jax.Array, jax.Array]:
        """a, b and c, for the outcome or for its absence."""
        if failing:
            return neither(v), second_only(v), v.first_only
        return v.both, v.first_only, second_only(v)

    def estimate(v: Values) -> jax.Array:
        a, b, c = table(v)
        return (a + b) / (a + c)

    def variance(v: Values) -> jax.Array:
        a, b, c = table(v)
        return (a + b) * (b + c) / (a + c) ** 3

    def statistic(v: Values, log: Number) -> Number:
        """Tang's score statistic at the log of a ratio. Below 1 the members change places, so that nothing cancels."""
        a, b, c = table(v)
        ratio = jnp.exp(jnp.abs(log))
        more = jnp.where(log > 0, b, c)
        fewer = jnp.where(log > 0, c, b)
        rise = jnp.expm1(jnp.abs(log))
        total = a + b + c
        cell = positive_root(1 + ratio, (a + fewer) * ratio**2 - total - fewer, fewer * rise * total)
        score = jnp.where(log > 0, 1, -1) * (a + more - ratio * (a + fewer))
        return jnp.where(score == 0, 0.0, score / jnp.sqrt((1 + ratio) * cell + total * rise))

    def tang_test(v: Values, ratio: Number) -> Number:
        return statistic(v, jnp.log(ratio))

    def tang_limits(v: Values, alpha: Number) -> Limits:
        a, b, c = table(v)
        # The search starts from the Wald limits with 0.5 added to b and to c, which are always finite.
        centre = jnp.log((a + b + 0.5) / (a + c + 0.5))
        se = jnp.sqrt((b + c + 1) / ((a + b + 0.5) * (a + c + 0.5)))
        lower, upper = invert(lambda log: statistic(v, log), centre, se, _FARTHEST_LOG, alpha)
        return jnp.exp(lower), jnp.exp(upper)

    undefined = Note(
        "A margin is empty, so the estimate is 0, infinite or 0/0.", lambda v: ~jnp.isfinite(jnp.log(estimate(v)))
    )
    flat = Note(
        "With no discordant pairs this interval has no width.", lambda v: (variance(v) == 0) & (estimate(v) == 1)
    )
    return (
        Method(
            "mle",
            "maximum likelihood",
            estimate=estimate,
            variance=variance,
            notes=(undefined,),
            title="maximum likelihood",
        ),
        intervals.log(estimate, variance, notes=(undefined, flat)),
        Method(
            "score",
            "inverts Tang's score test",
            limits=tang_limits,
            work=50,
            inverts=tang_test,
            title="Tang score",
            references=(references.TANG_2003,),
        ),
    )


DIFFERENCE_METHODS = (
    measures.with_moments(
        Method(
            "mle",
            "maximum likelihood; unbiased",
            estimate=difference,
            variance=difference_variance,
            title="maximum likelihood",
        ),
        exact_variance,
    ),
    intervals.wald(difference, difference_variance),
    Method(
        "newcombe",
        "Wilson's limits for each margin, combined",
        limits=newcombe_limits,
        work=2,
        title="Newcombe square-and-add",
        references=(references.NEWCOMBE_1998_PAIRED,),
    ),
    Method(
        "score",
        "inverts Tango's score test",
        limits=tango_limits,
        work=40,
        inverts=tango_test,
        title="Tango score",
        references=(references.TANGO_1998,),
    ),
)
ODDS = Measure(
    "odds-ratio",
    pairs.ODDS_RATIO.meaning,
    NON_NEGATIVE,
    lambda v: pairs.cells(v).first_only / pairs.cells(v).second_only,
    conditional_binomial.methods(lambda v: v.first_only, second_only, events="discordant pairs"),
    estimator="mle",
    interval="mid-p",
    also_shown=("log", "exact"),
    solve={"p1": pairs.first_risk},
    ratio=True,
    null=1,
)


def _share(part: jax.Array, rest: jax.Array) -> jax.Array:
    """part/(part + rest), or 0 if both are 0."""
    return part / jnp.where(part + rest > 0, part + rest, 1)


def _discordant_count(v: Values) -> Binomial:
    # Rounding can take the sum of two cells past 1.
    return Binomial(v.n, jnp.minimum(pairs.cells(v).discordant, 1))


def _first_only_count(v: Values) -> Binomial:
    cells = pairs.cells(v)
    return Binomial(v.discordant, _share(cells.first_only, cells.second_only))


def _both_count(v: Values) -> Binomial:
    cells = pairs.cells(v)
    return Binomial(v.n - v.discordant, _share(cells.both, cells.neither))


CELLS = {
    "both": "pairs with the outcome in both members",
    "first_only": "pairs with it in the first only",
    "second_only": "pairs with it in the second only",
    "neither": "pairs with it in neither",
}
CONCORDANCE = Variable("concordance", "how closely members agree: 0.5 if they are independent", PROBABILITY)
PAIRED_ALTERNATIVES = (
    Alternative(pairs.ODDS_RATIO, "p1", pairs.first_risk_at_odds, conversely=("p2", pairs.second_risk_at_odds)),
    Alternative(pairs.PHI, "concordance", pairs.concordance_at_phi, "phi must be possible at these risks"),
)

DISCORDANT_SHARES = (
    Variable("p10", "share of pairs with the outcome in the first member only", PROBABILITY),
    Variable("p01", "share of pairs with the outcome in the second member only", PROBABILITY),
)

MODEL: Model = Model(
    name="paired-binomial",
    summary="a set number of matched pairs",
    words=words.PAIRED_BINOMIAL,
    family=measures.FAMILY,
    design=(Variable("n", "pairs", SIZE),),
    truth=(
        Variable("p1", "risk of the first member", PROBABILITY),
        Variable("p2", "risk of the second member", PROBABILITY),
        CONCORDANCE,
        *(replace(each, optional=True) for each in DISCORDANT_SHARES),
    ),
    alternatives=(measures.BY_DIFFERENCE, measures.BY_RATIO, *PAIRED_ALTERNATIVES, measures.BY_EFFICACY),
    data=tuple(Variable(name, meaning, COUNT) for name, meaning in CELLS.items()),
    rules=(Rule(tuple(CELLS), lambda v: sum(v[name] for name in CELLS) > 0, "there must be at least one pair"),),
    reduce=lambda v: {"n": sum(v[name] for name in CELLS), "discordant": v.first_only + v.second_only},
    # Many methods ignore `both`, and as it comes last the engine need not list it for them.
    counts=(
        Count("discordant", _discordant_count),
        Count("first_only", _first_only_count),
        Count("both", _both_count),
    ),
    measures=measures.with_derived(
        measures.difference(DIFFERENCE_METHODS, estimator="mle", interval="score", also_shown=("wald",)),
        measures.risk_ratio(_ratio_methods(failing=False), estimator="mle", interval="score", also_shown=("log",)),
        ODDS,
        measures.failure_ratio(_ratio_methods(failing=True), estimator="mle", interval="score", also_shown=("log",)),
    ),
    priors=measures.FLAT | {"concordance": {"beta": [1, 1]}},
    prices={"n": 1},
    answers=pairs.MEMBERS,
    tally=pairs.tally,
    variant=lambda given: _BY_DISCORDANT_SHARES if given.keys() & {"p10", "p01"} else MODEL,
    example=Example(
        data={"both": 59, "first_only": 6, "second_only": 16, "neither": 80},
        design={"n": 40},
        truth={"p1": 0.6, "p2": 0.3, "phi": 0.1},
    ),
)


def _true_difference(v: Values) -> Number:
    return v.discordance * (2 * v.share - 1)


# The two discordant shares say nothing of the margins, so this has only what depends on the discordant pairs. Under a
# null hypothesis their number stays as it is, and they divide otherwise, as in McNemar's test.
_DIFFERENCE_OF_SHARES = replace(
    MODEL.measures[0],
    truth=_true_difference,
    solve={"share": lambda value, v: (1 + value / v.discordance) / 2},
    methods=(
        measures.with_moments(DIFFERENCE_METHODS[0], lambda v: (v.discordance - _true_difference(v) ** 2) / v.n),
        *(method for method in DIFFERENCE_METHODS[1:] if method.limits is not newcombe_limits),
    ),
)
_BY_DISCORDANT_SHARES: Model = replace(
    MODEL,
    words=words.PAIRED_BY_SHARES,
    truth=(
        Variable("discordance", "share of all pairs that are discordant", PROBABILITY),
        Variable("share", "share of the discordant pairs that are first_only", PROBABILITY),
    ),
    alternatives=(
        Alternative(
            DISCORDANT_SHARES[1],
            "discordance",
            lambda v: v.p01 / (1 - v.share) if "share" in v else v.p10 + v.p01,
            "p10 and p01 cannot add up to more than 1",
            conversely=("share", lambda v: 1 - v.p01 / v.discordance),
        ),
        Alternative(
            DISCORDANT_SHARES[0],
            "share",
            lambda v: v.p10 / v.discordance,
            "some pairs must be discordant",
            conversely=("discordance", lambda v: v.p10 / v.share),
        ),
    ),
    counts=(
        Count("discordant", lambda v: Binomial(v.n, v.discordance)),
        Count("first_only", lambda v: Binomial(v.discordant, v.share)),
    ),
    measures=(
        _DIFFERENCE_OF_SHARES,
        replace(
            ODDS,
            truth=lambda v: v.share / (1 - v.share),
            solve={"share": lambda value, v: value / (1 + value) + 0 * v.discordance},
        ),
    ),
    priors={"discordance": {"beta": [1, 1]}, "share": {"beta": [1, 1]}},
    example=replace(MODEL.example, truth={"p10": 0.35, "p01": 0.05}),
)
