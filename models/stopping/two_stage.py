"""A pilot of both searches, whose counts decide how the rest of the funds are split between them.

Stamey, Young and Cecchini propose this in section 5 of their paper. The analysis is that of `visibility-training`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.contract import (
    COUNT,
    POSITIVE,
    Count,
    Example,
    Finding,
    Formula,
    Measure,
    Model,
    Number,
    Planned,
    Rule,
    SecondStage,
    Total,
    Values,
    Variable,
)

from .. import words
from ..findings import Metrics, percent, ranges_as_lists
from ..limits import Limits
from ..visibility import search, training
from . import allocation, shared

_SHARES_IN_THE_TABLE = np.arange(5, 100, 5)
# The best fixed split is sought among so many.
_SPLITS = 4000
# An area that the user's own arithmetic puts over the funds by this share is within them.
_ROUNDING = 1e-12
# Each simulated pilot needs tables of its own for the second stage. With so many events those are long, while the
# coverage hardly changes across a range.
_MANY_EVENTS = 2000
_VALUES_SIMULATED = 5


def as_training(v: Values) -> Values:
    """Both stages together, as a study whose areas were fixed."""
    training_area, survey_area = allocation.areas(v)
    counts = {"missed": v.pilot_missed + v.later_missed, "sighted": v.pilot_sighted + v.later_sighted}
    return v.replace(training_area=training_area, survey_area=survey_area, **counts)


def _on_both_stages(formula: Formula | None) -> Formula | None:
    return None if formula is None else lambda v: formula(as_training(v))


def _carried_over(measure: Measure, names: tuple[str, ...]) -> Measure:
    """A measure of `visibility-training` with some of its methods.

    Their guarantees need fixed areas, and are dropped.
    """
    methods = []
    for method in (method for method in measure.methods if method.name in names):

        def limits(v: Values, alpha: Number, own: Any = method.limits) -> Limits:
            lower, upper = own(as_training(v), alpha)
            return lower, upper

        methods.append(
            replace(
                method,
                summary=method.summary.removesuffix("; unbiased"),
                estimate=_on_both_stages(method.estimate),
                variance=_on_both_stages(method.variance),
                limits=limits if method.limits else None,
                moments=allocation.rate_moments if method.moments else None,
                notes=tuple(replace(note, when=_on_both_stages(note.when)) for note in method.notes),
                guaranteed=False,
                ordered=False,
            )
        )
    return replace(measure, methods=tuple(methods))


def _of_the_pilot(v: Values) -> dict[str, Number]:
    return {"pilot_missed": v.pilot_present - v.pilot_seen, "pilot_sighted": v.pilot_seen}


def _still_to_search(v: Values) -> tuple[jax.Array, jax.Array]:
    training_area, survey_area = allocation.areas(v.replace(**_of_the_pilot(v)))
    return training_area - v.pilot_area, survey_area


def advice(v: Values) -> Finding:
    """Which areas to search once the pilot is done."""
    both, alone = map(float, _still_to_search(v))
    share = float(allocation.share_sighted(v.replace(**_of_the_pilot(v))))
    text = (
        f"Search {both:,.4g} more {{area}} both ways, and {alone:,.4g} by the cursory search alone. That is the best "
        f"use of the remaining funds if the cursory search sees {percent(share)} "
        "of the {event}, as the pilot suggests."
    )
    return Finding(text, {"go_on": both + alone > 0, "training_area": both, "survey_area": alone})


def table(v: Values) -> dict[str, Any]:
    """The areas still to search, by the share that the pilot suggests."""
    training_area, survey_area = allocation.best_areas(v, _SHARES_IN_THE_TABLE / 100, v.pilot_area)
    return {
        "Share seen (%)": _SHARES_IN_THE_TABLE,
        "Further {area} under both searches": training_area - v.pilot_area,
        "Further {area} under the cursory one alone": survey_area,
    }


def _excess(plan: Planned, errors: np.ndarray, least: np.ndarray) -> np.ndarray:
    """By what share some errors pass the least: on average over a distribution of truths, or else at worst."""
    if plan.weights is None:
        return np.asarray(np.max(errors / least, axis=-1) - 1)
    return np.asarray(errors @ plan.weights / (least @ plan.weights) - 1)


def _against_other_splits(plan: Planned) -> Finding:
    v = Values(plan.cells)
    bias, variance = jax.lax.map(lambda row: allocation.rate_moments(Values(row)), dict(plan.cells))

    def fixed_error(training_area: Number, survey_area: Number) -> np.ndarray:
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(training.rate_moments(v.replace(training_area=training_area, survey_area=survey_area))[1])

    # A search that misses nothing needs next to no training area, and that must not be 0.
    known = fixed_error(*allocation.best_areas(v, jnp.minimum(v.p, 1 - _ROUNDING), 0.0))
    funds = plan.design["funds"]
    price = plan.design["training_price"]
    splits = np.linspace(0, funds / price, _SPLITS + 1)[1:, None]
    fixed = _excess(plan, fixed_error(splits, (funds - price * splits) / plan.design["survey_price"]), known)
    found = {
        "excess": float(_excess(plan, np.asarray(variance + bias**2), known)),
        "fixed_excess": float(fixed.min()),
        "fixed_training_area": float(splits[fixed.argmin(), 0]),
    }
    how = "on average" if plan.weights is not None else "at worst"
    text = (
        "Beside the best split for a known share seen, the mean squared error of the density is "
        f"{abs(found['excess']):.1%} {'larger' if found['excess'] >= 0 else 'smaller'} {how}. With the best fixed "
        f"split, "
        f"{found['fixed_training_area']:,.3g} {{area}} under both searches, it is {found['fixed_excess']:.1%} larger."
    )
    if found["fixed_excess"] <= found["excess"]:
        text += " So the pilot does not pay."
    return Finding(text, found)


def _truths_to_simulate(plan: Planned) -> tuple[Mapping[str, Any], str]:
    """The plan's truth, or for a large study a few values across each range, with words that say so."""
    if np.max(plan.cells["rate"]) * plan.design["funds"] / plan.design["training_price"] < _MANY_EVENTS:
        return plan.truth, ""
    truth = ranges_as_lists(MODEL, plan)
    ranges = [name for name in truth if truth[name] is not plan.truth[name]]
    for name in ranges:
        truth[name] = np.linspace(truth[name][0], truth[name][-1], _VALUES_SIMULATED).tolist()
    return truth, f", at {_VALUES_SIMULATED} values across each range," if ranges else ""


def findings(plan: Planned) -> Iterator[Finding]:
    """The plan beside the best fixed split and beside knowing p, and what adapting does to the usual analysis."""
    yield _against_other_splits(plan)
    bias = Metrics(MODEL, plan, ["mle"], ["bias"], measure="rate")
    truth, where = _truths_to_simulate(plan)
    covers = Metrics(MODEL, plan, ["score", "wald"], ["coverage"], measure="rate", engine="simulate", truth=truth)
    found = {"bias": bias.worst("bias", "mle"), "coverage": covers.worst("coverage", "score")}
    found["wald_coverage"] = covers.worst("coverage", "wald")
    text = (
        f"The analysis takes the areas as fixed, which biases the density by {found['bias']:.2g}{bias.at_worst}. In "
        f"simulated studies{where} the score interval covers about {percent(found['coverage'])}, and the Wald "
        f"interval "
        f"{percent(found['wald_coverage'])}."
    )
    yield Finding(text.replace("by -", "by −"), found)


DESIGN = (
    Variable("pilot_area", "area that both searches cover first", POSITIVE, symbol="a0", more_is_better=False),
    Variable("funds", "all that may be spent, on the pilot too", POSITIVE, symbol="C", given=True),
    Variable("training_price", "price of a unit of area under both searches", POSITIVE, given=True),
    Variable("survey_price", "price of a unit of area under the cursory search alone", POSITIVE, given=True),
)
_OF_A_STUDY = (*(variable.name for variable in DESIGN), "pilot_present", "pilot_seen")

MODEL = Model(
    name="visibility-two-stage",
    summary="a pilot of both searches, which decides how the rest of the funds are split",
    words=words.VISIBILITY_TWO_STAGE,
    family=shared.FAMILY,
    design=DESIGN,
    truth=search.TRUTH,
    data=(
        *DESIGN,
        Variable("pilot_present", "events that the thorough search found in the pilot", COUNT),
        Variable("pilot_seen", "events of the pilot that the cursory search saw", COUNT, at_most="pilot_present"),
        Variable("present", "events that the thorough search found after the pilot", COUNT),
        Variable("seen", "of those, how many the cursory search saw", COUNT, at_most="present"),
        search.SURVEY_SEEN,
    ),
    rules=(
        Rule(
            ("pilot_area", "training_price", "funds"),
            lambda v: v.pilot_area * v.training_price <= v.funds * (1 + _ROUNDING),
            "the pilot cannot cost more than the funds",
        ),
        Rule(
            (*_OF_A_STUDY, "present"),
            lambda v: (_still_to_search(v)[0] > 0) | (v.present == 0),
            "after this pilot the rule searches no more area thoroughly, so present must be 0",
        ),
        Rule(
            (*_OF_A_STUDY, "survey_seen"),
            lambda v: (_still_to_search(v)[1] > 0) | (v.survey_seen == 0),
            "after this pilot the rule has no survey area, so survey_seen must be 0",
        ),
    ),
    reduce=lambda v: _of_the_pilot(v) | {"later_missed": v.present - v.seen, "later_sighted": v.seen + v.survey_seen},
    counts=(
        Count("pilot_missed", allocation.pilot_missed),
        Count("pilot_sighted", allocation.pilot_sighted),
        Count("later_missed", allocation.later_missed),
        Count("later_sighted", allocation.later_sighted),
    ),
    second_stage=SecondStage(
        pending=("present", "seen", "survey_seen"),
        advice=advice,
        table=table,
        instruction=(
            "Search {pilot_area} {area} both ways. Add 1 to the {event} that the cursory search saw, and divide by 2 "
            "more than the thorough search found. Then search the areas that the table gives for that share, reading "
            "between its rows."
        ),
        funding={"funds": "budget", "training_price": "training_area", "survey_price": "survey_area"},
    ),
    measures=(
        _carried_over(training.RATE, ("mle", "wald", "log", "score", "gamma")),
        _carried_over(training.DETECTION, ("mle", "wald", "wilson")),
    ),
    priors=search.PRIORS,
    totals=(
        Total("training_area", "area under both searches, with the pilot", lambda v: allocation.areas(v)[0]),
        Total("survey_area", "area under the cursory search alone", lambda v: allocation.areas(v)[1]),
    ),
    prices={"training_area": 1, "survey_area": 1},
    findings=findings,
    example=Example(
        data={"pilot_area": 1, "funds": 750, "training_price": 75, "survey_price": 8}
        | {"pilot_present": 21, "pilot_seen": 8, "present": 150, "seen": 55, "survey_seen": 84},
        design={"pilot_area": 1, "funds": 24, "training_price": 8, "survey_price": 1},
        truth={"rate": 3, "p": 0.5},
    ),
)
