"""A logistic model as a user's inputs call for it: with or without covariates, and with one exposure or several."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from planner import InputError
from planner.contract import Measure, Model, Number, Regressor, Values, Variable

from . import odds, remarks
from .population import COVARIATES, EFFECTS, ODDS_RATIO, ODDS_RATIOS, WIDE
from .regression import Regression

# Each has measures of its own, which are compiled apart.
MOST_EXPOSURES = 30
Exposures = tuple[Regressor, ...]


@cache
def usual_measures(regression: Regression) -> tuple[Measure, ...]:
    """The measures of one exposure."""
    risks = [regression.attributable(regression, np.ones(1, bool))] if regression.attributable else []
    return odds.odds_ratio(regression), *risks


def _suffixes(exposures: Exposures) -> list[str]:
    """What tells each exposure's measures from the others. It has no mark that would part a list or a file's path."""
    texts = [f"{each.header}={each.level}" if each.level else each.header for each in exposures]
    texts = [re.sub(r"[\s,/\\]+", "_", text) for text in texts]
    is_clear = all(texts) and len({*map(str.lower, texts), "joint"}) > len(texts)
    return texts if is_clear else [str(number) for number in range(1, len(texts) + 1)]


def _odds_ratio_of(regression: Regression, exposures: Exposures, place: int) -> Measure:
    def with_one_changed(value: Number, v: Values) -> Number:
        ratios = np.array(np.broadcast_to(v.odds_ratios.reshape(len(v.mix), -1), (len(v.mix), len(exposures))))
        ratios[:, place] = value
        return ratios

    own = exposures[place]
    said = remarks.exposure_name(exposures[place], place)
    return replace(
        odds.odds_ratio(regression, place),
        name=f"odds-ratio.{_suffixes(exposures)[place]}",
        meaning=f"the odds ratio for {said} against '{own.reference}'"
        if own.level
        else f"the odds ratio for a unit of {said}",
        truth=lambda v: v.odds_ratios[place],
        solve={ODDS_RATIOS.name: with_one_changed},
        also_shown=(),
        by_default=True,
    )


@cache
def _measures_of_several(regression: Regression, exposures: Exposures) -> tuple[Measure, ...]:
    """Each exposure's odds ratio; and the attributable risk of all of them together, and of each alone."""
    found = [_odds_ratio_of(regression, exposures, place) for place in range(len(exposures))]
    removals = {"joint": ("all the exposures", np.ones(len(exposures), bool))}
    for place, suffix in enumerate(_suffixes(exposures) if len(exposures) > 1 else ()):
        removals[suffix] = remarks.exposure_name(exposures[place], place), np.arange(len(exposures)) == place
    for suffix, (said, removed) in removals.items():
        if regression.attributable:
            name = f"attributable-risk.{suffix}"
            meaning = f"the attributable risk of {said}"
            found.append(
                replace(regression.attributable(regression, removed), name=name, meaning=meaning, also_shown=())
            )
    return tuple(found)


def _is_for_several(name: str) -> bool:
    return name.endswith("exposures") or name == ODDS_RATIOS.name


def _is_for_one(name: str) -> bool:
    return name.endswith("exposure") or name == ODDS_RATIO.name


@cache
def declared(model: Model, regression: Regression, is_adjusted: bool, exposures: Exposures) -> Model:
    """A model with only the variables that apply. It has one exposure unless `exposures` lists any."""
    is_spare = _is_for_one if exposures else _is_for_several

    def applying(variables: Sequence[Variable]) -> tuple[Variable, ...]:
        kept = (variable for variable in variables if not is_spare(variable.name))
        return tuple(replace(each, optional=False) if _is_for_several(each.name) else each for each in kept)

    truth = tuple(each for each in applying(model.truth) if is_adjusted or each not in (COVARIATES, EFFECTS))
    priors = {ODDS_RATIOS.name: WIDE, **model.priors}
    measures = _measures_of_several(regression, exposures) if exposures else usual_measures(regression)
    # A header may hold braces, which would pass for a blank to fill.
    phrases = {each.name: each.meaning.replace("{", "(").replace("}", ")") for each in measures if exposures}
    return replace(
        model,
        truth=truth,
        data=applying(model.data),
        priors={name: prior for name, prior in priors.items() if name in (each.name for each in truth)},
        measures=measures,
        words=replace(model.words, names={**model.words.names, **phrases}),
        remarks=partial(remarks.on_the_fit, regression),
        stepwise=True,
    )


def _width(table: Any) -> int:
    """How many columns a table has. It has not been checked yet, and 1 leaves any fault to be found later."""
    if isinstance(table, list | tuple) and table and isinstance(table[0], Mapping):
        table = table[0]
    try:
        shape = np.shape(table.get("each", ()) if isinstance(table, Mapping) else table)
    except ValueError:
        return 1
    return max(shape[1], 1) if len(shape) == 2 else 1


def exposures_in(given: Mapping[str, Any]) -> Exposures:
    """The several exposures among a user's inputs, if there are any."""
    several = [name for name in given if _is_for_several(name)]
    if not several:
        return ()
    for name in filter(_is_for_one, given):
        raise InputError(
            f"{name}: it is for one exposure, so it cannot be given beside {several[0]}, which is for several."
        )
    count = max((_width(given[name]) for name in several if name != ODDS_RATIOS.name), default=1)
    if count > MOST_EXPOSURES:
        raise InputError(
            f"exposures: {count} is over the limit of {MOST_EXPOSURES}. Merge some, or make them covariates."
        )
    return tuple(given.get("regressors", {}).get("exposures", ())) or (Regressor(""),) * count


def chosen(model: Model, regression: Regression, given: Mapping[str, Any]) -> Model:
    """The declaration for a user's inputs."""
    is_adjusted = any(name == EFFECTS.name or name.endswith(COVARIATES.name) for name in given)
    return declared(model, regression, is_adjusted, exposures_in(given))
