"""Follow two groups until a set number of events have occurred between them.

With a rate ratio R, and r times as much person-time in group 1 as in group 2, each event is in group 1 with the
probability s = rR/(1 + rR). So the methods are those of a binomial share, taken back to R = s/(r(1 − s)).
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from planner.contract import (
    COUNT,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    SIZE,
    Alternative,
    Conjugate,
    Count,
    Example,
    Finding,
    Measure,
    Method,
    Model,
    Note,
    Number,
    Planned,
    Rule,
    Values,
    Variable,
)
from planner.distributions import Binomial
from planner.intervals import complement_of, derive

from .. import words
from ..findings import over_truths
from ..single import binomial
from ..solutions import EFFICACY
from . import conditional_binomial, measures

# A plan gives this quantile of the person-time, as well as its mean.
_QUANTILE = 0.95


def share_at(ratio: Number, v: Values) -> Number:
    """rR/(1 + rR)."""
    return v.exposure_ratio * ratio / (1 + v.exposure_ratio * ratio)


def ratio_at(share: Number, v: Values) -> Number:
    """s/(r(1 − s))."""
    return share / (v.exposure_ratio * (1 - share))


def _transformed(name: str) -> Method:
    """One of the binomial's intervals, for the rate ratio."""
    method = next(each for each in binomial.PROPORTION.methods if each.name == name)

    def limits(v: Values, alpha: Number) -> tuple[Number, Number]:
        assert method.limits
        lower, upper = jnp.clip(jnp.stack(method.limits(v.replace(n=v.events, cases=v.cases1), alpha)), 0, 1)
        return ratio_at(lower, v), ratio_at(upper, v)

    no_width = Note("All the events are in one group, so this interval has no width.", _all_in_one_group)
    notes = (no_width,) if name == "wald" else ()
    return replace(method, summary=f"{name} for the share, transformed", limits=limits, inverts=None, notes=notes)


def _is_balanced(v: Values) -> Number:
    return v.exposure_ratio == 1


def _all_in_one_group(v: Values) -> Number:
    return (v.cases1 == 0) | (v.cases1 == v.events)


_CONDITIONAL = conditional_binomial.methods(
    lambda v: v.cases1, lambda v: v.events - v.cases1, events="events", scale=lambda v: 1 / v.exposure_ratio
)
RATIO = Measure(
    "rate-ratio",
    "the rate in group 1 over that in group 2",
    NON_NEGATIVE,
    lambda v: ratio_at(v.share, v),
    methods=(
        *(replace(each, name="wilson") if each.name == "score" else each for each in _CONDITIONAL),
        *map(_transformed, ("wald", "agresti-coull", "jeffreys", "blaker")),
    ),
    estimator="mle",
    interval="exact",
    also_shown=("mid-p", "wilson"),
    solve={"share": share_at},
    ratio=True,
    notes=(Note("The two groups are taken to have equal person-time. If not, give their ratio.", _is_balanced),),
    null=1,
)


def _quantile_of_time(plan: Planned, rates: np.ndarray) -> float:
    """That of the person-time until the last event, which at one rate has a gamma distribution."""
    from scipy.optimize import brentq
    from scipy.special import gammainc, gammaincinv

    events = plan.design["events"]
    at_each_rate = gammaincinv(events, _QUANTILE) / rates
    if plan.weights is None:
        return float(at_each_rate.max())

    def shortfall(time: float) -> float:
        return float(gammainc(events, time * rates) @ plan.weights) - _QUANTILE

    return float(brentq(shortfall, 0, 2 * at_each_rate.max()))


def findings(plan: Planned) -> Iterator[Finding]:
    """Given the rate in group 2, the person-time and the enrolment that the events take."""
    cells = plan.cells
    if "rate2" not in cells:
        return
    # Group 2 has the share 1/(1 + r) of the person-time, and the share 1 − s of the events.
    rates = np.asarray(cells["rate2"] / (1 + cells["exposure_ratio"]) / (1 - cells["share"]))
    events = plan.design["events"]
    mean, is_worst = over_truths(plan, events / rates, worst=np.max)
    most = _quantile_of_time(plan, rates)
    text = (
        f"Reaching {events:,} {{event}} takes {mean:,.0f} person-years in both groups on average"
        f"{', at worst' if is_worst else ''}, and with a probability of {_QUANTILE:.0%} at most {math.ceil(most):,}."
    )
    values = {"person_years": mean, "most_person_years": most}
    if "follow_up" in cells:
        enrolled, assured = (math.ceil(time / float(cells["follow_up"][0])) for time in (mean, most))
        text += f" That is {enrolled:,} {{subject}} in all, or {assured:,} to be that sure of reaching the count."
        values |= {"enrolled": enrolled, "most_enrolled": assured}
    yield Finding(text, values)


EXPOSURE_RATIO = Variable(
    "exposure_ratio", "person-time in group 1 over that in group 2", POSITIVE, optional=True, default=1, given=True
)

MODEL = Model(
    name="event-driven",
    summary="follow two groups until a set number of events have occurred",
    words=words.EVENT_DRIVEN,
    family=measures.FAMILY,
    design=(
        Variable("events", "events at which the study ends", SIZE),
        EXPOSURE_RATIO,
        Variable("follow_up", "years for which a subject is followed, on average", POSITIVE, optional=True, given=True),
    ),
    truth=(
        Variable("share", "probability that an event is in group 1", PROBABILITY),
        Variable("rate2", "events in a person-year in group 2", POSITIVE, optional=True),
    ),
    alternatives=(
        Alternative(EFFICACY, "share", lambda v: share_at(1 - v.efficacy, v)),
        Alternative(
            Variable("rate_ratio", "rate ratio", NON_NEGATIVE, "rr"), "share", lambda v: share_at(v.rate_ratio, v)
        ),
    ),
    data=(*measures.each_group("cases", "events", COUNT), EXPOSURE_RATIO),
    reduce=lambda v: {"events": v.cases1 + v.cases2},
    rules=(
        Rule(("cases1", "cases2"), lambda v: v.cases1 + v.cases2 > 0, "there must be at least one event"),
        Rule(("follow_up",), lambda v: (v.follow_up > 0) & ("rate2" in v), "follow_up is of use only with rate2"),
    ),
    counts=(Count("cases1", lambda v: Binomial(v.events, v.share)),),
    measures=(derive("efficacy", "1 minus the rate ratio", EFFICACY.range, complement_of(RATIO)), RATIO),
    priors={"share": {"beta": [1, 1]}},
    conjugate={"share": Conjugate("beta", lambda v: (v.cases1, v.events - v.cases1))},
    prices={"events": 1},
    findings=findings,
    example=Example(data={"cases1": 18, "cases2": 47}, design={"events": 65}, truth={"efficacy": 0.6}),
)
