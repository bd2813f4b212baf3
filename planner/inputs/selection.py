"""Which measures and methods a call is about."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from planner.base import checks
from planner.base.errors import InputError, quote, unknown
from planner.bayes import methods as bayes
from planner.bayes.priors import Prior
from planner.contract import Measure, Method, Model
from planner.likelihood.derived import offered_measures
from planner.likelihood.procedures import Procedure, frequentist


def listed(field: str, value: Any) -> list[Any]:
    """A non-empty list, from a list or a single item."""
    items = list(value) if checks.is_list(value) else [value]
    if not items:
        raise InputError(f"{field}: the list is empty. Name at least one, or leave it out for the default.")
    return items


def spelled(field: str, name: object) -> str:
    """A name in the spelling of the catalogue."""
    if not isinstance(name, str):
        raise InputError(f"{field}: got {quote(name)}; expected a name.")
    return name.strip().lower()


def choose_measures(model: Model, measure: object) -> list[Measure]:
    """The measures asked for: by default the model's first, with any others that are marked `by_default`."""
    available: dict[str, list[Measure]] = {}
    for each in model.measures:
        available.setdefault(each.name.lower().partition(".")[0], []).append(each)
    if measure is None:
        return [model.measures[0], *(each for each in model.measures[1:] if each.by_default)]
    available |= {each.name.lower(): [each] for each in offered_measures(model)}
    names = [spelled("measure", name) for name in listed("measure", measure)]
    if names == ["all"]:
        return list(model.measures)
    for name in names:
        if name not in available:
            raise unknown("measure", name, [*available, "all"])
    return list(dict.fromkeys(each for name in names for each in available[name]))


def method_names(model: Model, measure: Measure) -> list[str]:
    """All methods of a measure."""
    own = [method.name for method in measure.methods]
    return list(dict.fromkeys([*own, *bayes.summaries(model, measure)]))


def recommended(measure: Measure, *, for_claims: bool = False) -> list[str]:
    """The recommended estimator and interval. A plan that is to show something may have an interval of its own."""
    interval = measure.for_claims if for_claims and measure.for_claims else measure.interval
    return list(dict.fromkeys(name for name in (measure.estimator, interval) if name))


def usual_methods(model: Model, measure: Measure) -> list[str]:
    """The methods that are shown unless the user chooses."""
    names = [*recommended(measure), *measure.also_shown]
    if bayes.has_posterior(model, measure):
        names.append("bayes")
    return names


def _require_distinct_names(methods: Sequence[str | Method]) -> None:
    names = [item.name if isinstance(item, Method) else item for item in methods]
    if len(set(names)) < len(names):
        raise InputError(f"methods: two of {quote(names)} share a name. Give your own method another.")


def choose_methods(model: Model, measures: Sequence[Measure], methods: object) -> dict[Measure, list[str | Method]]:
    """The methods for each measure. A name must belong to at least one measure, and serves all that have it."""
    if methods is None:
        return {measure: [*usual_methods(model, measure)] for measure in measures}
    available = {m: {name.lower(): name for name in method_names(model, m)} for m in measures}
    items = [item if isinstance(item, Method) else spelled("methods", item) for item in listed("methods", methods)]
    if asks_for_all(methods):
        return {measure: [*names.values()] for measure, names in available.items()}
    chosen: dict[Measure, list[str | Method]] = {measure: [] for measure in measures}
    for item in dict.fromkeys(items):
        if isinstance(item, Method) and not (item.estimate or item.limits or item.test or item.construction):
            raise InputError(f"methods: {item.name} has no estimate, limits or test.")
        having = [measure for measure in measures if isinstance(item, Method) or item in available[measure]]
        if not having:
            field = f"methods, for {' and '.join(measure.name for measure in measures)}"
            raise unknown(field, item, [name for names in available.values() for name in names.values()])
        for measure in having:
            chosen[measure].append(item if isinstance(item, Method) else available[measure][item])
    for found in chosen.values():
        _require_distinct_names(found)
    return {measure: found for measure, found in chosen.items() if found}


def asks_for_all(methods: object) -> bool:
    """Whether the user asked for all methods, and so named none."""
    items = [] if methods is None else listed("methods", methods)
    return len(items) == 1 and isinstance(items[0], str) and spelled("methods", items[0]) == "all"


def _under(method: str, prior: str) -> str:
    """The label of a method under a named prior. A lone prior has no name."""
    return f"{method} ({prior})" if prior else method


def make_procedures(
    model: Model,
    chosen: Mapping[Measure, Sequence[str | Method]],
    alpha: float,
    priors: Mapping[str, Mapping[str, Prior]],
) -> list[Procedure]:
    """The procedures for some methods. One that uses a prior comes once for each named prior, as `bayes (name)`."""
    procedures = []
    for measure, items in chosen.items():
        posteriors = {name: bayes.Bayes(model, measure, prior, alpha) for name, prior in priors.items()}
        declared = {method.name: method for method in measure.methods}
        for item in items:
            method = item if isinstance(item, Method) else declared.get(item)
            if method is None:
                procedures += [each.procedure(str(item), _under(str(item), name)) for name, each in posteriors.items()]
            elif method.construction and method.construction.reads_prior:
                procedures += [
                    replace(frequentist(model, measure, method, alpha, prior), label=_under(method.name, name))
                    for name, prior in priors.items()
                ]
            else:
                procedures.append(frequentist(model, measure, method, alpha))
    return procedures
