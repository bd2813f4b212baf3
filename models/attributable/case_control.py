"""Set numbers of cases and of controls, among whom exposure is observed; with or without strata.

For a rare disease the controls stand for the population, so θ = P(unexposed | case)/P(unexposed | control). With
strata it is the mean of that ratio over the strata of the cases. Levin (1953); Whittemore (1982).
"""

from collections.abc import Mapping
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
    Method,
    Model,
    Note,
    Number,
    Rule,
    Values,
    Variable,
)
from planner.distributions import Binomial, Multinomial

from .. import words
from ..two_groups import independent, measures, strata
from ..two_groups.contrasts import RATIO, Group, Groups, failures
from . import risk

CELLS = risk.cells("controls")


def _used(cases: jax.Array, controls: jax.Array) -> jax.Array:
    """Whether each stratum has a control and an unexposed subject. The arguments are as for `_remaining`."""
    unexposed_cases = cases[1]
    unexposed_controls = controls[1]
    return (controls.sum(axis=0) > 0) & (unexposed_cases + unexposed_controls > 0)


def _remaining(cases: jax.Array, controls: jax.Array) -> jax.Array:
    """θ from two tables, each with a row of the exposed, a row of the unexposed and a column for each stratum."""
    used = _used(cases, controls)
    unexposed_cases = cases[1]
    unexposed_controls = controls[1]
    expected = unexposed_cases * controls.sum(axis=0) / jnp.where(used, unexposed_controls, 1)
    return strata.total(expected, used) / strata.total(cases.sum(axis=0), used)


def estimate(groups: Groups) -> risk.Estimate:
    """The estimate from the cases and the controls, each as a `Group` whose "cases" are its exposed members."""

    def statistic(v: Values) -> risk.Statistic:
        tables = tuple(jnp.stack([group.cases, group.noncases]).reshape(2, -1) for group in groups(v))
        return risk.Statistic(_remaining, tables)

    return statistic


def usual_methods(groups: Groups, *notes: Note) -> list[Method]:
    """The delta method's estimator and limits."""
    statistic = estimate(groups)
    no_estimate = risk.lacking(statistic, "it needs unexposed controls")
    return [*risk.delta_methods(statistic, no_estimate, *notes), risk.adjusted(statistic)]


def score_methods(groups: Groups) -> list[Method]:
    """Without strata θ is a ratio of two proportions, which has score limits."""
    return [independent.score(RATIO, failures(groups), kind, ordered=True) for kind in ("score", "miettinen-nurminen")]


def _groups(v: Values) -> tuple[Group, Group]:
    """The cases and the controls, by stratum if there are strata."""
    cases = v.cases_in if "cases_in" in v else v.cases
    controls = v.controls_in if "controls_in" in v else v.controls
    return Group(v.exposed_cases, cases - v.exposed_cases), Group(v.exposed_controls, controls - v.exposed_controls)


def _sizes(v: Values) -> dict[str, jax.Array]:
    return {kind: v[f"exposed_{kind}"] + v[f"unexposed_{kind}"] for kind in ("cases", "controls")}


def _reduce_strata(v: Values) -> Mapping[str, Number]:
    sizes = _sizes(v)
    cases = sizes["cases"]
    controls = sizes["controls"]
    return {"cases_in": cases, "controls_in": controls, "cases": cases.sum(), "controls": controls.sum()}


def truth(v: Values) -> jax.Array:
    """θ."""
    return jnp.sum(v.get("mix", 1.0) * (1 - v.p1) / (1 - v.p2))


def some_of_each(*names: str) -> Rule:
    """The rule that data hold a case and a control, where the names are of cases and of controls in turn."""

    of_cases = names[0::2]
    of_controls = names[1::2]

    def in_each_row(v: Values, counts: tuple[str, ...]) -> Number:
        return sum(v[name].reshape(len(v[name]), -1).sum(axis=1) for name in counts)

    def holds(v: Values) -> Number:
        return np.asarray((in_each_row(v, of_cases) > 0) & (in_each_row(v, of_controls) > 0))

    return Rule(names, holds, "there must be at least one case and one control")


# Without strata θ is (1 − p1)/(1 − p2), the failure ratio of two groups.
SOLVE = measures.SOLVE_FAILURE_RATIO
SIZES = (Variable("cases", "cases sampled", SIZE), Variable("controls", "controls sampled", SIZE))
PRICES = {"cases": 1, "controls": 1}
EXPOSED = (
    Variable("p1", "share of cases who are exposed", PROBABILITY),
    Variable("p2", "share of controls who are exposed", PROBABILITY),
)
EFFECTS = (
    measures.BY_ODDS_RATIO,
    Alternative(
        risk.AR, "p1", lambda v: 1 - (1 - v.ar) * (1 - v.p2), conversely=("p2", lambda v: 1 - (1 - v.p1) / (1 - v.ar))
    ),
)

MODEL = Model(
    name="case-control",
    summary="exposure among set numbers of cases and controls",
    words=words.CASE_CONTROL,
    groups=(("cases", "controls"),),
    family=risk.FAMILY,
    design=SIZES,
    truth=EXPOSED,
    alternatives=EFFECTS,
    data=CELLS,
    rules=(some_of_each(*(cell.name for cell in CELLS)),),
    reduce=_sizes,
    counts=(
        Count("exposed_cases", lambda v: Binomial(v.cases, v.p1)),
        Count("exposed_controls", lambda v: Binomial(v.controls, v.p2)),
    ),
    measures=(
        risk.attributable(
            truth, usual_methods(_groups) + score_methods(_groups), "miettinen-nurminen", risk.RARE, solve=SOLVE
        ),
    ),
    priors=measures.FLAT,
    prices=PRICES,
    answers=("exposed", "cases"),
    tally=risk.tally("controls"),
    example=Example(
        data={"exposed_cases": 96, "exposed_controls": 109, "unexposed_cases": 104, "unexposed_controls": 666},
        design={"cases": 40, "controls": 60},
        truth={"p1": 0.55, "p2": 0.3},
    ),
)

LEFT_OUT = Note(
    "A stratum with no control, or with no unexposed subject, has nothing to compare. It is left out, with its cases.",
    lambda v: ~jnp.all(_used(*estimate(_groups)(v).samples)),
)
STRATIFIED = replace(
    MODEL,
    name="stratified-case-control",
    summary="exposure among cases and controls, within the strata of a confounder",
    words=words.STRATIFIED_CASE_CONTROL,
    truth=(
        risk.shares("mix", "share of the cases in each stratum"),
        risk.shares("control_mix", "share of the controls in each stratum; by default as for the cases", optional=True),
        *measures.by_stratum(EXPOSED),
    ),
    alternatives=measures.effects_by_stratum(EFFECTS),
    settle=lambda v: {"control_mix": v.get("control_mix", v.mix)},
    data=measures.by_stratum(CELLS),
    reduce=_reduce_strata,
    counts=(
        Count("cases_in", lambda v: Multinomial(v.cases, v.mix)),
        Count("controls_in", lambda v: Multinomial(v.controls, v.control_mix)),
        Count("exposed_cases", lambda v: Binomial(v.cases_in, v.p1)),
        Count("exposed_controls", lambda v: Binomial(v.controls_in, v.p2)),
    ),
    measures=(risk.attributable(truth, usual_methods(_groups, LEFT_OUT), "log-adjusted", risk.RARE),),
    priors=dict.fromkeys(("mix", "control_mix"), risk.SPREAD_EVENLY) | {p.name: {"beta": [0.5, 0.5]} for p in EXPOSED},
    conjugate={
        "mix": Conjugate("dirichlet", lambda v: (v.cases_in, 0)),
        "control_mix": Conjugate("dirichlet", lambda v: (v.controls_in, 0)),
        "p1": Conjugate("beta", lambda v: (v.exposed_cases, v.cases_in - v.exposed_cases)),
        "p2": Conjugate("beta", lambda v: (v.exposed_controls, v.controls_in - v.exposed_controls)),
    },
    caution=strata.CAUTION,
    labels=("stratum",),
    example=Example(
        data={
            "exposed_cases": [30, 42, 24],
            "exposed_controls": [64, 27, 18],
            "unexposed_cases": [26, 34, 44],
            "unexposed_controls": [408, 139, 119],
        },
        design={"cases": 60, "controls": 90},
        truth={"mix": {"each": [0.4, 0.6]}, "p2": {"each": [0.2, 0.35]}, "odds_ratio": 3},
    ),
)
