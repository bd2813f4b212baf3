"""The truth and the measures that the designs for two risks, or for two rates, share."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from planner.contract import (
    NON_NEGATIVE,
    PROBABILITY,
    Alternative,
    Derived,
    Formula,
    Measure,
    Method,
    Number,
    Range,
    Variable,
)
from planner.intervals import complement_of, derive

from ..solutions import Solutions, by_efficacy, differing, in_ratio
from .contrasts import DIFFERENCE, ODDS, RATIO, Contrast

FAMILY = "two groups"


def with_odds_times(p: Number, factor: Number) -> Number:
    """The probability whose odds are a multiple of those of p."""
    return factor * p / (1 - p + factor * p)


RISKS = tuple(Variable(f"p{i}", f"risk in group {i}", PROBABILITY) for i in (1, 2))
BY_DIFFERENCE = Alternative(
    Variable("rd", "risk difference, p1 − p2", Range(-1, 1)),
    "p1",
    lambda v: v.p2 + v.rd,
    conversely=("p2", lambda v: v.p1 - v.rd),
)
BY_RATIO = Alternative(
    Variable("rr", "risk ratio, p1/p2", NON_NEGATIVE),
    "p1",
    lambda v: v.p2 * v.rr,
    conversely=("p2", lambda v: v.p1 / v.rr),
)
BY_ODDS_RATIO = Alternative(
    Variable("odds_ratio", "odds ratio", NON_NEGATIVE),
    "p1",
    lambda v: with_odds_times(v.p2, v.odds_ratio),
    conversely=("p2", lambda v: with_odds_times(v.p1, 1 / v.odds_ratio)),
)
BY_EFFICACY = by_efficacy("p1", "p2")
EFFECTS = (BY_DIFFERENCE, BY_RATIO, BY_ODDS_RATIO, BY_EFFICACY)
FLAT = {"p1": {"beta": [1, 1]}, "p2": {"beta": [1, 1]}}


def _of_risks(contrast: Contrast, *, failing: bool = False) -> Formula:
    """The true value of a contrast of the two risks, or of the two failure risks."""
    if failing:
        return lambda v: contrast.value((1 - v.p1, v.p1), (1 - v.p2, v.p2))
    return lambda v: contrast.value((v.p1, 1 - v.p1), (v.p2, 1 - v.p2))


# Each of these is a `Measure` that still lacks its methods, which every design supplies.
difference = partial(
    Measure, "risk-difference", "p1 − p2", Range(-1, 1), _of_risks(DIFFERENCE), solve=differing("p1", "p2"), null=0
)
risk_ratio = partial(
    Measure, "risk-ratio", "p1/p2", NON_NEGATIVE, _of_risks(RATIO), solve=in_ratio("p1", "p2"), ratio=True, null=1
)
odds_ratio = partial(
    Measure,
    "odds-ratio",
    "the odds in group 1 over those in group 2",
    NON_NEGATIVE,
    _of_risks(ODDS),
    solve={"p1": lambda odds, v: with_odds_times(v.p2, odds), "p2": lambda odds, v: with_odds_times(v.p1, 1 / odds)},
    ratio=True,
    null=1,
)
SOLVE_FAILURE_RATIO: Solutions = {
    "p1": lambda ratio, v: 1 - ratio * (1 - v.p2),
    "p2": lambda ratio, v: 1 - (1 - v.p1) / ratio,
}
failure_ratio = partial(
    Measure,
    "failure-ratio",
    "(1 − p1)/(1 − p2)",
    NON_NEGATIVE,
    _of_risks(RATIO, failing=True),
    solve=SOLVE_FAILURE_RATIO,
    null=1,
)


def with_derived(gap: Measure, ratio: Measure, odds: Measure, failures: Measure) -> tuple[Measure, ...]:
    """All five measures, from the first three and the ratio of the failure risks."""
    relative = complement_of(failures)
    # The reciprocal of an unbiased estimate is not unbiased.
    needed = Derived(gap, lambda value: 1 / value, reciprocal=True)
    return (
        gap,
        ratio,
        odds,
        derive("relative-difference", "(p1 − p2)/(1 − p2)", Range(high=1), relative),
        derive("nnt", "the number needed to treat, 1/(p1 − p2)", Range(), needed, without=("umvue",)),
    )


RATES = tuple(Variable(f"rate{i}", f"cases in a unit of exposure in group {i}", NON_NEGATIVE) for i in (1, 2))
RATE_EFFECTS = (
    Alternative(
        Variable("rr", "rate ratio, rate1/rate2", NON_NEGATIVE),
        "rate1",
        lambda v: v.rate2 * v.rr,
        conversely=("rate2", lambda v: v.rate1 / v.rr),
    ),
    Alternative(
        Variable("rd", "rate difference, rate1 − rate2", Range()),
        "rate1",
        lambda v: v.rate2 + v.rd,
        conversely=("rate2", lambda v: v.rate1 - v.rd),
    ),
    by_efficacy("rate1", "rate2"),
)
SCALE_FREE = {"rate1": {"gamma": [0.5, 0]}, "rate2": {"gamma": [0.5, 0]}}
rate_ratio = partial(
    Measure,
    "rate-ratio",
    "rate1/rate2",
    NON_NEGATIVE,
    lambda v: v.rate1 / v.rate2,
    solve=in_ratio("rate1", "rate2"),
    ratio=True,
    null=1,
)
rate_difference = partial(
    Measure,
    "rate-difference",
    "rate1 − rate2",
    Range(),
    lambda v: v.rate1 - v.rate2,
    solve=differing("rate1", "rate2"),
    null=0,
)


def each_group(name: str, meaning: str, allowed: Range, at_most: str = "") -> tuple[Variable, Variable]:
    """A variable for each group."""
    first, second = (
        Variable(f"{name}{i}", f"{meaning} in group {i}", allowed, at_most=f"{at_most}{i}" if at_most else None)
        for i in (1, 2)
    )
    return first, second


def by_stratum(variables: Sequence[Variable]) -> tuple[Variable, ...]:
    """The variables, each with one value for all strata or one for each."""
    return tuple(replace(each, meaning=f"{each.meaning}, by stratum", shape="either") for each in variables)


def effects_by_stratum(effects: Sequence[Alternative]) -> tuple[Alternative, ...]:
    """The alternatives, likewise."""
    return tuple(replace(each, variable=by_stratum([each.variable])[0]) for each in effects)


def with_moments(method: Method, variance: Formula) -> Method:
    """An unbiased estimator, with its exact variance."""
    return replace(method, moments=lambda v: (0.0, variance(v)))
