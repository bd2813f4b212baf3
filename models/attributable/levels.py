"""Set numbers of cases and of controls, at several levels of one exposure, of which the lowest is no exposure.

With shares p1 of the cases and p2 of the controls, level j accounts for p1[j] − p1[0]·p2[j]/p2[0] of the cases. The
levels add up to the attributable risk of any exposure. Walter (1976); Denman and Schlesselman (1983).
"""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from planner import InputError
from planner.contract import (
    COUNT,
    POSITIVE,
    SIZE,
    Alternative,
    Conjugate,
    Count,
    Example,
    Model,
    Number,
    Numbers,
    Range,
    Rule,
    Values,
    Variable,
)
from planner.distributions import Multinomial

from .. import words
from ..two_groups.contrasts import Group
from . import case_control, risk

# A list in a message is cut short at this many characters.
_LONGEST_LIST = 80


def groups(v: Values) -> tuple[Group, Group]:
    """The cases and the controls, exposed at any level or not at all."""
    first, second = (Group(counts[1:].sum(), counts[0]) for counts in (v.cases_at, v.controls_at))
    return first, second


def _three_classes(v: Values, levels: jax.Array) -> jax.Array:
    """The lowest level, the one that is removed, and all others together."""
    level = jnp.arange(len(levels))
    removed = level == v.get("removed", len(levels) - 1)
    others = (level > 0) & ~removed
    return jnp.stack([levels[0], jnp.sum(levels, where=removed), jnp.sum(levels, where=others)])


def _remaining(cases: jax.Array, controls: jax.Array) -> jax.Array:
    """θ from those three classes. The removed level keeps the cases that it would have at the lowest level's odds."""
    return (cases[0] * (1 + controls[1] / controls[0]) + cases[2]) / cases.sum()


def of_level(v: Values) -> risk.Statistic:
    """θ, if those at one level were unexposed."""
    return risk.Statistic(_remaining, (_three_classes(v, v.cases_at), _three_classes(v, v.controls_at)))


def _listed(levels: np.ndarray) -> str:
    """Levels as they appear in a message."""
    text = str(levels.tolist())
    if len(text) <= _LONGEST_LIST:
        return text
    return text[: _LONGEST_LIST - len("...")] + "..."


def _reduce(v: Values) -> Mapping[str, Number]:
    """The counts at each distinct level in rising order, and the place of the removed level among them."""
    levels, place = np.unique(v.get("exposure", np.arange(len(v.cases))), return_inverse=True)
    if len(levels) < 2:
        raise InputError("data: there is one level of exposure; expected the unexposed and at least one more.")
    found: dict[str, Number] = {"cases_at": np.bincount(place, v.cases), "controls_at": np.bincount(place, v.controls)}
    if "removed" in v:
        exposed = levels[1:]
        if v.removed not in exposed:
            raise InputError(
                f"data.removed: got {float(v.removed):.12g}; expected one of the levels {_listed(exposed)}."
            )
        found["removed"] = np.searchsorted(levels, v.removed)
    return found | {"cases": v.cases.sum(), "controls": v.controls.sum()}


def _tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    levels, place = np.unique(rows["exposure"], return_inverse=True)
    is_case = np.asarray(rows["cases"])
    repeats = np.asarray(rows["count"])
    cases, controls = (np.bincount(place, repeats * is_kind) for is_kind in (is_case, ~is_case))
    return {"exposure": levels, "cases": cases, "controls": controls}


def _at_odds_ratios(shares: Numbers, odds_ratios: Numbers) -> np.ndarray:
    """One group's shares from the other's and the odds ratios, with a row for each truth (on the host)."""
    ratios = odds_ratios.reshape(len(shares), -1)
    exposed = shares.shape[1] - 1
    if ratios.shape[1] not in (1, exposed):
        raise InputError(
            f"truth.odds_ratio: got {ratios.shape[1]} values; expected one for each of {exposed} exposed levels."
        )
    weights = np.concatenate([shares[:, :1], shares[:, 1:] * ratios], axis=1)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


OVERALL = risk.attributable(
    lambda v: v.p1[0] / v.p2[0],
    case_control.usual_methods(groups) + case_control.score_methods(groups),
    "miettinen-nurminen",
    risk.RARE,
)
ONE_LEVEL = replace(
    risk.attributable(
        lambda v: _remaining(_three_classes(v, v.p1), _three_classes(v, v.p2)),
        [*risk.delta_methods(of_level, risk.lacking(of_level, "it needs unexposed controls")), risk.adjusted(of_level)],
        "log-adjusted",
        risk.RARE,
    ),
    name="level-attributable-risk",
    meaning="the share of cases that would not occur without the level that is removed",
)
REMOVED = Variable(
    "removed", "the level for level-attributable-risk; by default the highest", SIZE, optional=True, given=True
)
RATIOS = Variable(
    "odds_ratio", "odds ratio of each exposed level against the lowest", POSITIVE, shape="either", along="odds_ratio"
)

MODEL = Model(
    name="exposure-levels",
    summary="several levels of exposure among set numbers of cases and controls",
    words=words.EXPOSURE_LEVELS,
    groups=(("cases", "controls"),),
    family=risk.FAMILY,
    design=(*case_control.SIZES, REMOVED),
    truth=(
        risk.shares("p1", "share of the cases at each level, unexposed first"),
        risk.shares("p2", "share of the controls at each level, unexposed first"),
    ),
    alternatives=(
        Alternative(
            RATIOS,
            "p1",
            lambda v: _at_odds_ratios(v.p2, v.odds_ratio),
            conversely=("p2", lambda v: _at_odds_ratios(v.p1, 1 / v.odds_ratio)),
        ),
    ),
    data=(
        Variable("cases", "cases at each level, unexposed first", COUNT, shape="vector"),
        Variable("controls", "controls at each level", COUNT, shape="vector"),
        Variable(
            "exposure", "each level's value; by default 0, 1, 2 and so on", Range(), shape="vector", optional=True
        ),
        replace(REMOVED, range=Range()),
    ),
    rules=(
        case_control.some_of_each("cases", "controls"),
        Rule(
            ("removed", "p2"), lambda v: v.removed < v.p2.shape[1], "removed must be one of the levels, counted from 0"
        ),
    ),
    reduce=_reduce,
    counts=(
        Count("cases_at", lambda v: Multinomial(v.cases, v.p1)),
        Count("controls_at", lambda v: Multinomial(v.controls, v.p2)),
    ),
    measures=(OVERALL, ONE_LEVEL),
    priors=dict.fromkeys(("p1", "p2"), risk.SPREAD_EVENLY),
    conjugate={
        "p1": Conjugate("dirichlet", lambda v: (v.cases_at, 0)),
        "p2": Conjugate("dirichlet", lambda v: (v.controls_at, 0)),
    },
    prices=case_control.PRICES,
    answers=("cases",),
    readings=("exposure",),
    tally=_tally,
    example=Example(
        data={"cases": [29, 75, 51, 45], "controls": [386, 280, 87, 22]},
        design={"cases": 60, "controls": 90},
        truth={"p2": {"each": [0.5, 0.3, 0.2]}, "odds_ratio": {"each": [2, 4]}},
    ),
)
