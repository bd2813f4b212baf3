"""One sample of a population, in which both exposure and disease are observed; with or without strata.

With strata s, θ = Σ P(s)·P(case | unexposed, s)/P(case). Walter (1976); Whittemore (1982).
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from planner.contract import (
    PROBABILITY,
    SIZE,
    Alternative,
    Conjugate,
    Count,
    Example,
    Model,
    Note,
    Number,
    Rule,
    Values,
    Variable,
)
from planner.distributions import Binomial, Multinomial

from .. import words
from ..two_groups import measures, strata
from . import risk, score

CELLS = risk.cells("noncases")


def _subjects(v: Values) -> jax.Array:
    """The subjects in each stratum, or in all if there are no strata."""
    return v.subjects if "subjects" in v else v.n


def table(v: Values) -> jax.Array:
    """The four cells in the order of `CELLS`, with a column for each stratum."""
    unexposed = _subjects(v) - v.exposed
    cells = (v.exposed_cases, v.exposed - v.exposed_cases, v.unexposed_cases, unexposed - v.unexposed_cases)
    return jnp.stack(cells).reshape(4, -1)


def _remaining(cells: jax.Array) -> jax.Array:
    """θ from the `table`. A stratum with no unexposed subject is left out."""
    exposed_cases, _, unexposed_cases, unexposed_noncases = cells
    unexposed = unexposed_cases + unexposed_noncases
    used = unexposed > 0
    expected = cells.sum(axis=0) * unexposed_cases / jnp.where(used, unexposed, 1)
    return jnp.sum(expected) / strata.total(exposed_cases + unexposed_cases, used)


def estimate(v: Values) -> risk.Statistic:
    """The cases expected at each stratum's unexposed risk, over the cases seen."""
    return risk.Statistic(_remaining, (table(v),))


def truth(v: Values) -> jax.Array:
    """θ."""
    mix = v.get("mix", 1.0)
    return jnp.sum(mix * v.p2) / jnp.sum(mix * (v.exposure * v.p1 + (1 - v.exposure) * v.p2))


def _reduce(v: Values) -> Mapping[str, Number]:
    return {"n": sum(v[cell.name] for cell in CELLS), "exposed": v.exposed_cases + v.exposed_noncases}


def _reduce_strata(v: Values) -> Mapping[str, Number]:
    by_stratum = _reduce(v)
    return {**by_stratum, "subjects": by_stratum["n"], "n": np.sum(by_stratum["n"])}


def _beta_update(cases: Callable[[Values], jax.Array], subjects: Callable[[Values], jax.Array]) -> Conjugate:
    """What so many cases among so many subjects add to a beta prior."""
    return Conjugate("beta", lambda v: (cases(v), subjects(v) - cases(v)))


def _some_stratum_lacks_unexposed(v: Values) -> jax.Array:
    _, _, unexposed_cases, unexposed_noncases = table(v)
    return jnp.any(unexposed_cases + unexposed_noncases == 0)


NO_ESTIMATE = risk.lacking(estimate, "it needs a case, and an unexposed subject to compare with")
LEFT_OUT = Note(
    "A stratum with no unexposed subject has no risk to compare with. It is left out, and so are its cases.",
    _some_stratum_lacks_unexposed,
)
TRUTH = (
    Variable("exposure", "share of the population that is exposed", PROBABILITY),
    Variable("p1", "risk among the exposed", PROBABILITY),
    Variable("p2", "risk among the unexposed", PROBABILITY),
)
NAMES = tuple(cell.name for cell in CELLS)


def _risk_ratio(v: Values) -> Number:
    """The risk ratio that gives the stated attributable risk."""
    return 1 + v.ar / (1 - v.ar) / v.exposure


# The adjusted limits fall short of their level in studies whose least cell is about this small or smaller.
_FEW = 10
_USE_SCORE = Note("Some counts are small, so score keeps its level better than this.", lambda v: table(v).min() < _FEW)
_ADJUSTED = replace(risk.adjusted(estimate), notes=(*risk.adjusted(estimate).notes, _USE_SCORE))
_RISK = risk.attributable(
    truth, [*risk.delta_methods(estimate, NO_ESTIMATE), _ADJUSTED, score.method(table)], "log-adjusted"
)
MODEL = Model(
    name="cross-sectional",
    summary="exposure and disease in one sample of a population",
    words=words.CROSS_SECTIONAL,
    family=risk.FAMILY,
    design=(Variable("n", "subjects", SIZE),),
    truth=TRUTH,
    alternatives=(
        *measures.EFFECTS,
        Alternative(risk.AR, "p1", lambda v: v.p2 * _risk_ratio(v), conversely=("p2", lambda v: v.p1 / _risk_ratio(v))),
    ),
    data=CELLS,
    rules=(Rule(NAMES, lambda v: np.array([any(v[name].any() for name in NAMES)]), "there must be a subject"),),
    reduce=_reduce,
    counts=(
        Count("exposed", lambda v: Binomial(_subjects(v), v.exposure)),
        Count("exposed_cases", lambda v: Binomial(v.exposed, v.p1)),
        Count("unexposed_cases", lambda v: Binomial(_subjects(v) - v.exposed, v.p2)),
    ),
    measures=(replace(_RISK, also_shown=(*_RISK.also_shown, "score")),),
    priors={"exposure": {"beta": [1, 1]}} | measures.FLAT,
    conjugate={
        "exposure": _beta_update(lambda v: v.exposed, _subjects),
        "p1": _beta_update(lambda v: v.exposed_cases, lambda v: v.exposed),
        "p2": _beta_update(lambda v: v.unexposed_cases, lambda v: _subjects(v) - v.exposed),
    },
    prices={"n": 1},
    answers=("exposed", "cases"),
    tally=risk.tally("noncases"),
    example=Example(
        data={"exposed_cases": 63, "exposed_noncases": 137, "unexposed_cases": 41, "unexposed_noncases": 259},
        design={"n": 80},
        truth={"exposure": 0.4, "p1": 0.45, "p2": 0.2},
    ),
)

STRATIFIED = replace(
    MODEL,
    name="stratified-cross-sectional",
    summary="exposure and disease in one sample, within the strata of a confounder",
    words=words.STRATIFIED_CROSS_SECTIONAL,
    truth=(risk.shares("mix", "share of the population in each stratum"), *measures.by_stratum(TRUTH)),
    alternatives=measures.effects_by_stratum(measures.EFFECTS),
    data=measures.by_stratum(CELLS),
    reduce=_reduce_strata,
    counts=(Count("subjects", lambda v: Multinomial(v.n, v.mix)), *MODEL.counts),
    measures=(
        risk.attributable(
            truth, [*risk.delta_methods(estimate, NO_ESTIMATE, LEFT_OUT), risk.adjusted(estimate)], "log-adjusted"
        ),
    ),
    priors={"mix": risk.SPREAD_EVENLY} | {each.name: {"beta": [0.5, 0.5]} for each in TRUTH},
    conjugate={"mix": Conjugate("dirichlet", lambda v: (v.subjects, 0)), **MODEL.conjugate},
    caution=strata.CAUTION,
    labels=("stratum",),
    example=Example(
        data={
            "exposed_cases": [18, 45],
            "exposed_noncases": [62, 75],
            "unexposed_cases": [20, 21],
            "unexposed_noncases": [180, 79],
        },
        design={"n": 200},
        truth={"mix": {"each": [0.6, 0.4]}, "exposure": {"each": [0.3, 0.5]}, "p2": {"each": [0.15, 0.25]}, "rr": 2},
    ),
)
