"""Matched pairs, or subjects rated twice, on an ordered scale.

The measure compares the members of one pair, so only whether the first is higher, lower or tied matters. Among the
untied pairs it is the odds of a binomial count.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from planner import InputError
from planner.contract import (
    COUNT,
    NON_NEGATIVE,
    PROBABILITY,
    SIZE,
    Alternative,
    Count,
    Example,
    Model,
    Number,
    Rule,
    Values,
    Variable,
)
from planner.distributions import Binomial

from .. import words
from ..two_groups import conditional_binomial, pairs
from . import odds

_both = jax.jit(pairs.both)
# A cell is a difference of cumulative probabilities, so one below this is rounding error.
_ROUNDING = 1e-15


def _of_square(cells: Number) -> dict[str, Number]:
    """The sums below, above and on the diagonal, where rows are the first member's categories."""
    parts = {"higher": np.tril(cells, -1), "lower": np.triu(cells, 1), "tied": np.tril(np.triu(cells))}
    return {name: part.sum(axis=(-2, -1)) for name, part in parts.items()}


def _reduce(data: Mapping[str, Number]) -> Mapping[str, Number]:
    unequal = data["higher"] + data["lower"]
    return {"n": unequal + data["tied"], "unequal": unequal, "higher": data["higher"]}


def _from_categories(v: Values) -> Mapping[str, Number]:
    """The two parameters, when Plackett's distribution joins the members' categories."""
    if "share" in v or "untied" in v:
        raise InputError("truth: give untied with share or gor, or else p1, p2 and concordance; not some of each.")
    first, second = (np.minimum(np.cumsum(np.pad(p, ((0, 0), (1, 0))), axis=1), 1) for p in (v.p1, v.p2))
    agree = v.concordance[:, None, None]
    # The probability that both members are below each pair of cuts. Its differences are the cells.
    below = np.asarray(_both(first[:, :, None], second[:, None, :], agree, 1 - agree))
    cells = np.diff(np.diff(below, axis=1), axis=2)
    found = _of_square(np.where(cells > _ROUNDING, cells, 0))
    untied = found["higher"] + found["lower"]
    with np.errstate(invalid="ignore"):
        return {"share": found["higher"] / untied, "untied": np.minimum(untied, 1)}


def _tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    first = rows["first"]
    second = rows["second"]
    kinds = {"higher": first > second, "lower": first < second, "tied": first == second}
    return {name: float(np.sum(is_kind * rows["count"])) for name, is_kind in kinds.items()}


def _variant(given: Mapping[str, Any]) -> Model:
    if "counts" in given:
        return _SQUARE
    return _CATEGORIES if given.keys() & {"p1", "p2", "concordance", "cumulative_odds_ratio"} else MODEL


MEASURE = replace(
    odds.measure(
        conditional_binomial.methods(lambda v: v.higher, lambda v: v.unequal - v.higher, events="untied pairs"),
        estimator="mle",
        interval="mid-p",
        also_shown=("log", "exact"),
        solve={"share": lambda value, v: value / (1 + value)},
    ),
    meaning="P(Y1 > Y2)/P(Y1 < Y2) within a pair",
    truth=lambda v: v.share / (1 - v.share),
)
KINDS = {
    "higher": "pairs whose first member is in the higher category",
    "lower": "pairs whose first member is in the lower category",
    "tied": "pairs with both members in one category",
}
SQUARE = Variable(
    "counts", "in place of those three, a row for each category of the first member", COUNT, shape="table"
)
PARAMETERS = (
    Variable("share", "share of the untied pairs whose first member is higher", PROBABILITY),
    Variable("untied", "share of all pairs that are not tied", PROBABILITY),
)
CATEGORIES = (
    *(replace(each, meaning=f"in place of those two, the {each.meaning}") for each in odds.SHARES),
    Variable("concordance", "with p1 and p2, how closely members agree: 0.5 if they are independent", PROBABILITY),
)

MODEL: Model = Model(
    name="paired-ordinal",
    summary="ordered categories in a set number of matched pairs",
    words=words.PAIRED_ORDINAL,
    family=odds.FAMILY,
    design=(Variable("n", "pairs", SIZE),),
    truth=(*PARAMETERS, *(replace(each, optional=True) for each in CATEGORIES)),
    alternatives=(
        Alternative(Variable("gor", "generalized odds ratio", NON_NEGATIVE), "share", lambda v: v.gor / (1 + v.gor)),
        odds.SHIFT,
    ),
    data=(*(Variable(name, meaning, COUNT) for name, meaning in KINDS.items()), replace(SQUARE, optional=True)),
    rules=(Rule(tuple(KINDS), lambda v: v.higher + v.lower + v.tied > 0, "there must be at least one pair"),),
    reduce=lambda v: _reduce({name: v[name] for name in KINDS}),
    counts=(
        Count("unequal", lambda v: Binomial(v.n, v.untied)),
        Count("higher", lambda v: Binomial(v.unequal, v.share)),
    ),
    measures=(MEASURE,),
    priors={"share": {"beta": [1, 1]}, "untied": {"beta": [1, 1]}},
    prices={"n": 1},
    readings=pairs.MEMBERS,
    tally=_tally,
    variant=_variant,
    example=Example(
        data={"higher": 26, "lower": 12, "tied": 22}, design={"n": 60}, truth={"share": 0.65, "untied": 0.6}
    ),
)
_CATEGORIES: Model = replace(
    MODEL, truth=(*(replace(each, optional=True) for each in PARAMETERS), *CATEGORIES), settle=_from_categories
)
_SQUARE: Model = replace(
    MODEL,
    data=(SQUARE,),
    rules=(
        Rule(
            ("counts",),
            lambda v: np.array([v.counts.shape[1] == v.counts.shape[2] and v.counts.any()]),
            "counts must be a square table with at least one pair",
        ),
    ),
    reduce=lambda v: _reduce(_of_square(v.counts)),
)
