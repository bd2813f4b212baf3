"""Screen until the estimate of a proportion is precise enough.

J. Frey, "Fixed-width sequential confidence intervals for a proportion", 2010. Below, x cases are found among n.
"""

import math
from collections.abc import Iterator
from itertools import count

import jax
import jax.numpy as jnp
import numpy as np

from planner import intervals
from planner.contract import (
    COUNT,
    POSITIVE,
    PROBABILITY,
    SIZE,
    Conjugate,
    Example,
    Finding,
    Measure,
    Method,
    Model,
    Note,
    Planned,
    Range,
    Stopping,
    Total,
    Values,
    Variable,
)

from .. import references, words
from ..findings import Metrics
from . import shared

# A fixed size is first tried at so many counts on each side of a half, where its coverage is nearly always least.
_NEAR_A_HALF = 20
_ROUNDING = 1e-9


def stops(v: Values) -> jax.Array:
    """After a batch, whether q(1 − q)/n ≤ (half_width/critical)², with q = (x + shrink)/(n + 2·shrink); or the cap."""
    q = (v.found + v.shrink) / (v.screened + 2 * v.shrink)
    is_precise = q * (1 - q) / v.screened <= (v.half_width / v.critical) ** 2
    return (is_precise & (v.screened % v.batch == 0)) | (v.screened >= v.get("cap", jnp.inf))


def mle(v: Values) -> jax.Array:
    """x/n."""
    return v.found / v.screened


def mle_variance(v: Values) -> jax.Array:
    """p̂(1 − p̂)/n."""
    return mle(v) * (1 - mle(v)) / v.screened


RULE = Stopping(
    stops,
    "Screen in batches of {batch}. After each, compare the counts with the table, and stop as soon as it says so.",
    search={"shrink": (0.5, 15), "critical": (1, 6)},
    keeps_level=True,
)
DESIGN = (
    Variable("half_width", "how far the interval reaches to each side", Range(0, 0.5, open_low=True), given=True),
    Variable(
        "shrink",
        "cases and noncases that the rule adds, so that a first run of either does not stop it",
        POSITIVE,
        more_is_better=False,
    ),
    Variable("critical", "standard errors that must fit in the half-width", POSITIVE),
    Variable("batch", "subjects screened between two looks at the counts", SIZE, optional=True, default=1, given=True),
    Variable("cap", "the most subjects that are screened", SIZE, optional=True, given=True),
)
OF_THE_RULE = Note(
    "The level of these limits comes from shrink and critical, and not from the level that is asked for."
)

PROPORTION = Measure(
    "proportion",
    "the probability of being a case",
    PROBABILITY,
    truth="p",
    methods=(
        Method(
            "mle",
            "found/screened; biased towards the nearer end",
            estimate=mle,
            variance=mle_variance,
            title="maximum likelihood",
        ),
        Method(
            "umvue",
            "the share of the paths to this ending that begin with a case",
            estimate=lambda v: v.unbiased,
            title="unbiased",
        ),
        Method(
            "fixed-width",
            "found/screened ± half_width",
            limits=lambda v, _: (mle(v) - v.half_width, mle(v) + v.half_width),
            notes=(OF_THE_RULE,),
            title="Frey fixed-width",
            references=(references.FREY_2010,),
        ),
        intervals.after_stopping(RULE, [variable.name for variable in DESIGN]),
        intervals.wald(mle, mle_variance, notes=(shared.IGNORES_THE_RULE,)),
        *shared.as_if_fixed(lambda v: (v.found, v.screened)),
    ),
    estimator="mle",
    interval="fixed-width",
    also_shown=("umvue", "exact", "wald"),
)


def _least_coverage(n: int, half_width: float, cases: np.ndarray) -> float:
    """That of x/n ± half_width at a fixed size, just above the upper limit of some counts.

    The other side is its mirror.
    """
    from scipy.special import bdtr

    cases = cases[(cases >= 0) & (cases / n + half_width < 1)]
    p = cases / n + half_width
    last = np.minimum(cases + math.floor(2 * n * half_width + _ROUNDING), n)
    return float(np.min(bdtr(last, n, p) - bdtr(cases, n, p), initial=1))


def fixed_size(half_width: float, level: float) -> int:
    """The least fixed size at which x/n ± half_width covers at a level for every p (on the host)."""
    from scipy.special import ndtri

    def is_enough(n: int) -> bool:
        central = round(n * (0.5 - half_width)) + np.arange(-_NEAR_A_HALF, _NEAR_A_HALF + 1)
        return all(_least_coverage(n, half_width, cases) >= level for cases in (central, np.arange(n + 1)))

    # Counts are whole, so the size is above that of the normal approximation. The search starts well under that.
    return next(filter(is_enough, count(max(int(0.8 * (ndtri((1 + level) / 2) / (2 * half_width)) ** 2), 1))))


def findings(plan: Planned) -> Iterator[Finding]:
    """The saving against a fixed size, and what ignoring the rule would do."""
    rows = Metrics(MODEL, plan, ["mle"], ["screened"])
    mean = rows.worst("screened")
    fixed = fixed_size(plan.design["half_width"], plan.level)
    saving = 1 - mean / fixed
    text = (
        f"A fixed size that keeps the same margin at a level of {100 * plan.level:.12g}% for every proportion is "
        f"{fixed:,} {{subject}}, so this rule takes {abs(saving):.0%} {'fewer' if saving >= 0 else 'more'} on average"
        f"{rows.at_worst}."
    )
    yield Finding(text, {"screened": mean, "fixed_size": fixed, "saving": saving})
    yield shared.of_ignoring_the_rule(MODEL, plan, "fixed-width", "fixed-width", truth={"p": {"between": [0, 1]}})


MODEL = Model(
    name="sequential-binomial",
    summary="screen until the estimate of a proportion is precise enough",
    words=words.SEQUENTIAL_BINOMIAL,
    family=shared.FAMILY,
    design=DESIGN,
    truth=(Variable("p", "probability of being a case", PROBABILITY),),
    data=(*DESIGN, Variable("found", "cases found", COUNT, symbol="x", at_most="screened"), shared.SCREENED),
    counts=(),
    stopping=RULE,
    measures=(PROPORTION,),
    priors={"p": {"beta": [1, 1]}},
    conjugate={"p": Conjugate("beta", lambda v: (v.found, v.screened - v.found))},
    totals=(
        Total("screened", "subjects screened, which is random", lambda v: v.screened),
        Total("found", "cases found, which is random", lambda v: v.found),
    ),
    prices={"screened": 1},
    findings=findings,
    example=Example(
        data={"half_width": 0.1, "shrink": 4, "critical": 2.1, "found": 9, "screened": 65},
        design={"half_width": 0.1, "shrink": 4, "critical": 2.1},
        truth={"p": 0.15},
    ),
)
