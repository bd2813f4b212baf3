"""Several add-ons on one model, and what a plan says of ignoring each."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from planner.contract import Finding, Measure, Model, Planned, Values
from planner.contract.add_on import JOINER, AddOn, MisfitError

from ..findings import Metrics, percent
from .parts import method_of, seeing

# A simulation of so many studies puts a coverage within about two points.
_REPLICATES = 2000


def _ignoring(add_on: AddOn) -> str:
    return f"ignoring-{add_on.name}"


def _with_ignoring(model: Model, measure: Measure, add_ons: tuple[AddOn, ...]) -> Measure:
    """A measure with its recommended interval once more for each complication, as if that were not there."""
    if measure.interval is None:
        return measure
    interval = method_of(measure, measure.interval)
    if interval.limits:
        estimator = method_of(measure, measure.estimator)
        # Those of the estimator's notes that have a condition say why it is undefined.
        notes = dict.fromkeys([*interval.notes, *(each for each in estimator.notes if each.when)])
        interval = replace(interval, estimate=estimator.estimate, notes=tuple(notes))

    def at_neutral(neutral: Mapping[str, float], v: Values) -> Values:
        return v.replace(**{name: v[name] * 0 + value for name, value in neutral.items()})

    ignoring = (
        replace(
            seeing(interval, partial(at_neutral, each.neutral_in(model))),
            name=_ignoring(each),
            summary=f"{interval.name}, as if there were {each.absence}",
            title=f"unadjusted {interval.title}",
            guaranteed=False,
            ordered=False,
        )
        for each in add_ons
        if each.neutral
    )
    return replace(measure, methods=(*measure.methods, *ignoring))


def _of_ignoring(model: Model, add_ons: tuple[AddOn, ...], plan: Planned) -> Iterator[Finding]:
    """The coverage of an analysis that ignored each complication that the truth has."""
    for add_on in add_ons:
        if all(np.all(plan.cells[name] == value) for name, value in add_on.neutral_in(model).items()):
            continue
        rows = Metrics(model, plan, [_ignoring(add_on)], ["coverage"], replicates=_REPLICATES)
        coverage = rows.worst("coverage", _ignoring(add_on))
        about = "about " if rows.is_simulated else ""
        text = f"An interval that ignored {add_on.subject} would cover {about}{percent(coverage)}{rows.at_worst}."
        yield Finding(text, {f"coverage_ignoring_{add_on.name}": coverage})


@cache
def _finished(model: Model, name: str, add_ons: tuple[AddOn, ...]) -> Model:
    def findings(plan: Planned) -> Iterator[Finding]:
        yield from model.findings(plan) if model.findings else ()
        yield from _of_ignoring(finished, add_ons, plan)

    def variant(given: Mapping[str, Any]) -> Model:
        assert model.variant
        return _finished(model.variant(given), name, add_ons)

    finished = replace(
        model,
        name=name,
        measures=tuple(_with_ignoring(model, each, add_ons) for each in model.measures),
        findings=findings,
        variant=variant if model.variant else None,
    )
    return finished


def compose(base: Model, add_ons: tuple[AddOn, ...]) -> Model:
    """A model with some add-ons, in the order given."""
    model = base
    for add_on in add_ons:
        if add_on.why_not(model):
            raise MisfitError(add_on, model)
        model = replace(add_on.apply(model), name=f"{model.name}{JOINER}{add_on.name}")
    return _finished(model, model.name, add_ons)
