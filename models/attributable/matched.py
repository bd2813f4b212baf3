"""Pairs of a case and a matched control, among whom exposure is observed.

AR = P(exposed | case)·(1 − 1/OR), with the odds ratio of the discordant pairs. Kuritz and Landis (1987). Below, a, b, c
and d pairs have both members exposed, the case only, the control only and neither.
"""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp

from planner.contract import COUNT, Example, Number, Rule, Values, Variable

from .. import words
from ..two_groups import paired, pairs
from . import case_control, risk

CELLS = (
    Variable("both", "pairs with both members exposed", COUNT),
    Variable("case_only", "pairs with only the case exposed", COUNT, symbol="first_only"),
    Variable("control_only", "pairs with only the control exposed", COUNT, symbol="second_only"),
    Variable("neither", "pairs with neither exposed", COUNT),
)
NAMES = tuple(cell.name for cell in CELLS)
MEMBERS = ("case_exposed", "control_exposed")


def remaining(cells: jax.Array | pairs.Cells) -> jax.Array:
    """θ = (2c + d + ac/b)/n, from the four counts or their probabilities."""
    a, b, c, d = cells
    # With no exposed case, ac/b is 0/0 and counts as 0.
    return (2 * c + d + a * c / jnp.where((a == 0) & (b == 0), 1, b)) / (a + b + c + d)


def estimate(v: Values) -> risk.Statistic:
    """θ at the counts."""
    cells = (v.both, v.first_only, paired.second_only(v), paired.neither(v))
    return risk.Statistic(remaining, (jnp.stack(cells),))


def _reduce(v: Values) -> Mapping[str, Number]:
    return {"n": sum(v[name] for name in NAMES), "discordant": v.case_only + v.control_only, "first_only": v.case_only}


def _tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    members = {member: rows[name] for member, name in zip(pairs.MEMBERS, MEMBERS, strict=True)}
    found = pairs.tally({**members, "count": rows["count"]})
    # A cell's symbol, where it has one, is its name in `paired-binomial`.
    return {cell.name: found[cell.symbol or cell.name] for cell in CELLS}


METHODS = (
    *risk.delta_methods(estimate, risk.lacking(estimate, "no pair has only the case exposed")),
    risk.adjusted(estimate),
)

MODEL = replace(
    paired.MODEL,
    name="matched-case-control",
    summary="exposure in a set number of matched pairs of a case and a control",
    words=words.MATCHED_CASE_CONTROL,
    family=risk.FAMILY,
    truth=(*case_control.EXPOSED, paired.CONCORDANCE),
    alternatives=paired.PAIRED_ALTERNATIVES,
    data=CELLS,
    rules=(Rule(NAMES, lambda v: sum(v[name] for name in NAMES) > 0, "there must be at least one pair"),),
    reduce=_reduce,
    measures=(risk.attributable(lambda v: remaining(pairs.cells(v)), METHODS, "log-adjusted", risk.RARE),),
    answers=MEMBERS,
    tally=_tally,
    variant=None,
    example=Example(
        data={"both": 27, "case_only": 29, "control_only": 8, "neither": 36},
        design={"n": 50},
        truth={"p1": 0.6, "p2": 0.3, "phi": 0.1},
    ),
)
