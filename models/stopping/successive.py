"""Successive infections, where the screening for first infections stops at a count or at a cap.

A study that reaches its count is analysed as `successive-inverse`, and one that the cap ends as
`successive-multinomial`.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp

from planner import intervals
from planner.contract import (
    COUNT,
    Count,
    Example,
    Finding,
    Formula,
    Method,
    Model,
    Note,
    Planned,
    Rule,
    Values,
    Variable,
)
from planner.distributions import Binomial

from .. import words
from ..findings import Metrics, percent
from ..successive import inverse, multinomial, risks
from . import caps, shared

SCREENING = caps.Screening("n1", "n22", "p_first")
found = SCREENING.found
is_capped = SCREENING.is_capped


def as_fixed(v: Values) -> Values:
    """The study as one whose size was fixed."""
    return v.replace(n=SCREENING.screened(v), n1=found(v))


def by_ending(if_capped: Formula, if_reached: Formula) -> Formula:
    """The formula of a fixed size where the cap ended the study, and that of inverse sampling where the count did."""
    return lambda v: jnp.where(is_capped(v), if_capped(as_fixed(v)), if_reached(v))


def ratio(v: Values) -> jax.Array:
    """R = n11·N/x², with x the first infections found."""
    return multinomial.ratio(as_fixed(v))


def difference_mle(v: Values) -> jax.Array:
    """n11/x − x/N."""
    return multinomial.difference(as_fixed(v))


ratio_variance = by_ending(multinomial.ratio_variance, inverse.ratio_variance)
difference = by_ending(multinomial.difference, inverse.difference)
difference_variance = by_ending(multinomial.difference_variance, inverse.difference_variance)

UNDEFINED = Note("With no first infections there is no estimate of the risk of a second.", lambda v: found(v) == 0)
BIASED = Note("The cap ended the study. No estimate is then unbiased, and this is the likeliest.", is_capped)
CORRECTED = Note(inverse.CORRECTED.text, lambda v: (v.n11 == 0) & (found(v) > 0))
NO_SPREAD = intervals.no_width(lambda v: v.n11 == SCREENING.screened(v))


def _estimators(estimate: Formula, variance: Formula, likeliest: Formula) -> tuple[Method, Method]:
    return (
        Method(
            "umvue",
            "that of successive-inverse, which is unbiased only if the cap never ends a study",
            estimate=estimate,
            variance=variance,
            notes=(UNDEFINED, BIASED),
            title="inverse-sampling",
        ),
        Method("mle", "maximum likelihood", estimate=likeliest, notes=(UNDEFINED,), title="maximum likelihood"),
    )


LOG = Method(
    "log",
    "Wald limits on the log scale",
    limits=caps.either(
        is_capped, lambda v, alpha: multinomial.ratio_log_limits(as_fixed(v), alpha), inverse.ratio_log_limits
    ),
    notes=(UNDEFINED, CORRECTED, NO_SPREAD),
    title="log-transformed Wald",
)
LIKELIHOOD_RATIO = intervals.likelihood_ratio(lambda v: multinomial.likeliest_difference(as_fixed(v)))

RATIO = risks.risk_ratio(
    methods=(
        *_estimators(ratio, ratio_variance, ratio),
        intervals.wald(ratio, ratio_variance, notes=(UNDEFINED,)),
        LOG,
        intervals.likelihood_ratio(ratio),
    ),
    estimator="umvue",
    interval="log",
    also_shown=("wald",),
)
DIFFERENCE = risks.risk_difference(
    methods=(
        *_estimators(difference, difference_variance, difference_mle),
        intervals.wald(difference, difference_variance, notes=(UNDEFINED,)),
        LIKELIHOOD_RATIO,
    ),
    estimator="umvue",
    interval="likelihood-ratio",
    also_shown=("wald",),
)
_INTERVALS = {RATIO.name: LOG, DIFFERENCE.name: LIKELIHOOD_RATIO}
_IF_CAPPED = {name: SCREENING.only_if_capped(method) for name, method in _INTERVALS.items()}


def findings(plan: Planned) -> Iterator[Finding]:
    """What the cap does to the precision, and to the bias and the coverage."""
    interval = _INTERVALS[plan.measure]
    yield caps.of_the_cap(MODEL, plan, SCREENING, (interval, _IF_CAPPED[plan.measure]), lambda width: f"{width:.3g}")
    rows = Metrics(MODEL, plan, ["umvue", "mle", "wald", interval.name], ["bias", "coverage"])
    values = {
        "bias": rows.worst("bias", "umvue"),
        "naive_bias": rows.worst("bias", "mle"),
        "coverage": rows.worst("coverage", interval.name),
        "wald_coverage": rows.worst("coverage", "wald"),
    }
    bias, naive = (f"{round(values[name], 4) + 0.0:g}".replace("-", "−") for name in ("bias", "naive_bias"))
    text = (
        f"The estimate has a bias of {bias}{rows.at_worst}, against {naive} if the rule is ignored. The "
        f"{interval.title} "
        f"interval covers {percent(values['coverage'])}, against "
        f"{percent(values['wald_coverage'])} for "
        "the plain Wald interval."
    )
    yield Finding(text, values)


MODEL = Model(
    name="capped-successive",
    summary="screen for first infections until a set number or a cap, then count second infections",
    words=words.CAPPED_SUCCESSIVE,
    family=shared.FAMILY,
    design=(inverse.N1, caps.CAP),
    truth=risks.TRUTH,
    alternatives=risks.ALTERNATIVES,
    data=(
        inverse.N1,
        caps.CAP,
        Variable("found", "first infections found", COUNT, at_most="n1"),
        shared.SCREENED,
        Variable("n11", "second infections among those found", COUNT, at_most="found"),
    ),
    rules=(Rule(("found", "screened"), lambda v: v.found <= v.screened, "found cannot exceed screened"),),
    reduce=lambda v: {"n22": v.screened - v.found},
    counts=(Count("n22", SCREENING.distribution), Count("n11", lambda v: Binomial(found(v), v.p_second))),
    stopping=SCREENING.rule(
        "Stop as soon as {n1} {subject} with a first infection are found, or {cap} have been screened. Follow all "
        "who were found for a second infection."
    ),
    measures=(RATIO, DIFFERENCE),
    priors=risks.PRIORS,
    totals=SCREENING.totals,
    prices={"screened": 1},
    findings=findings,
    example=Example(
        data={"n1": 100, "cap": 156, "found": 93, "screened": 156, "n11": 30},
        design={"n1": 30, "cap": 56},
        truth={"p_first": 0.6, "rr": 0.54},
    ),
)
