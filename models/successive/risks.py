"""The truth and the two measures that both designs for successive infections share."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from planner import InputError
from planner.contract import NON_NEGATIVE, PROBABILITY, Alternative, Measure, Number, Range, Variable

from ..solutions import by_efficacy, differing, in_ratio

FAMILY = "successive infections"

TRUTH = (
    Variable("p_first", "probability of a first infection", Range(0, 1, open_low=True), symbol="p1"),
    Variable("p_second", "probability of a second infection, given a first", PROBABILITY, symbol="p2"),
)
ALTERNATIVES = (
    Alternative(
        Variable("rr", "risk ratio, p_second/p_first", NON_NEGATIVE),
        "p_second",
        lambda v: v.rr * v.p_first,
        conversely=("p_first", lambda v: v.p_second / v.rr),
    ),
    by_efficacy("p_second", "p_first"),
)
INFECTIONS = ("first", "second")
PRIORS = {"p_first": {"beta": [1, 1]}, "p_second": {"beta": [1, 1]}}

risk_ratio = partial(
    Measure,
    "risk-ratio",
    "p_second/p_first",
    NON_NEGATIVE,
    lambda v: v.p_second / v.p_first,
    solve=in_ratio("p_second", "p_first"),
    ratio=True,
    null=1,
)
risk_difference = partial(
    Measure,
    "risk-difference",
    "p_second − p_first",
    Range(-1, 1),
    lambda v: v.p_second - v.p_first,
    solve=differing("p_second", "p_first"),
    null=0,
)


def tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    """The subjects with both infections (n11), with the first only (n12) and with neither (n22) (on the host)."""
    first, second = (np.asarray(rows[name]) for name in INFECTIONS)
    impossible = second & ~first
    if impossible.any():
        raise InputError(f"data: subject {impossible.argmax() + 1} has a second infection without a first.")
    kinds = {"n11": second, "n12": first & ~second, "n22": ~first}
    return {name: np.sum(is_kind * rows["count"]) for name, is_kind in kinds.items()}
