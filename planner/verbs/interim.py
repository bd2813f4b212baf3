"""What to do next in a study that is under way."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from planner.base.errors import InputError
from planner.base.formats import amount
from planner.base.values import Array, Values
from planner.bayes.priors import Prior
from planner.compute import runtime
from planner.contract import Finding, Model
from planner.inputs.data import as_mapping, read_study
from planner.inputs.endings import has_ended
from planner.inputs.priors import read_one_prior
from planner.inputs.registry import find_model
from planner.likelihood.boundary import FOUND, SCREENED, Boundary, boundary_of, design_in
from planner.likelihood.outcome import observed_counts
from planner.likelihood.variables import defaults
from planner.results.analysis import Analysis, AnalysisWorkings
from planner.results.field_rule import field_rule
from planner.verbs.recording import recorded

_MOST = 0.95


@cache
def so_far(model: Model) -> Model:
    """The model as a reader of the data that a study has before its end."""
    if not (model.stopping or model.second_stage):
        raise InputError(f"interim: {model.name} is fixed in advance, so there is nothing to decide on the way.")
    pending = model.second_stage.pending if model.second_stage else ()
    data = tuple(variable for variable in model.data if variable.name not in pending)
    # The rule is put out of the way, as it refuses a study that has not ended.
    return replace(model, data=data, reduce=None, stopping=None, counts=observed_counts(model))


def _chances(rest: Boundary, study: Mapping[str, Any], prior: Prior) -> Array:
    """The probability of each way in which the study can still end, given the prior and the counts so far."""
    from scipy.special import betaln

    found, others, chances = study[FOUND], study[SCREENED] - study[FOUND], np.zeros(len(rest))
    log_weights, first, second = prior.as_mixture("beta")
    if min(np.min(first + found), np.min(second + others)) <= 0:
        raise InputError("prior: with these counts its posterior is improper, so it says nothing of what is to come.")
    evidence = betaln(first + found, second + others)
    log_weights = log_weights + evidence - (betaln(first, second) if len(first) > 1 else 0)
    for weight, a, b, own in zip(
        log_weights - log_weights.max(), first + found, second + others, evidence, strict=True
    ):
        chances += np.exp(weight + rest.log_paths + betaln(a + rest.found, b + rest.screened - rest.found) - own)
    return np.asarray(chances / chances.sum())


def _advice(model: Model, data: Mapping[str, Any], priors: Mapping[str, Prior]) -> Finding:
    """Whether to go on and how much more to expect, or what the second stage is to be."""
    study = {name: np.array(float(np.ravel(value)[0])) for name, value in data.items()}
    if model.second_stage:
        return model.second_stage.advice(Values(study))
    assert model.stopping
    screened, found = float(study[SCREENED]), float(study[FOUND])
    counts = f"With {amount(found)} found among {amount(screened)} {{subject}}"
    if has_ended(model, study):
        return Finding(f"Stop. {counts}, the rule has ended the study, and it can be analysed.", {"go_on": False})
    rest, prior = (
        boundary_of(model.stopping, design_in(model, study), (screened, found)),
        priors[model.stopping.probability],
    )
    chances, order = _chances(rest, study, prior), np.argsort(rest.screened)
    mean, most = float(chances @ rest.screened), rest.screened[order][np.searchsorted(np.cumsum(chances[order]), _MOST)]
    text = (
        f"Go on. {counts}, expect to screen about {round(mean):,} more, and with a probability of {_MOST:.0%} at most "
        f"{most:,.0f}. That rests on these counts and on a {prior} prior."
    )
    return Finding(text, {"go_on": True, "expected_more": mean, "most_more": int(most)})


def interim_analysis(
    model: str | Model, data: Any, columns: Any, prior: Any, unused: Mapping[str, Any], device: str
) -> Analysis:
    """`analyze` for a study that is under way. Any of its `unused` arguments that was given is refused."""
    found = find_model(model)
    reader = so_far(found)
    if found.second_stage:
        unused = {**unused, "prior": prior}
    for name in (name for name, value in unused.items() if value is not None):
        raise InputError(f"{name}: an interim analysis gives no estimates, and has no use for it. Leave it out.")
    with runtime.computing(device) as machine:
        given = as_mapping(reader, data, columns)
        for name in (name for name in (found.second_stage.pending if found.second_stage else ()) if name in given):
            raise InputError(f"data.{name}: it is of the second stage, so the study has ended. Leave interim out.")
        _, read, notes = read_study(reader, given)
        study = defaults(read, found.design) | read
        advice = _advice(found, study, read_one_prior(found, prior, "an interim analysis"))
        rule = field_rule(found, design_in(found, study))
    inputs = {"model": found.name, "data": read, "prior": prior, "interim": True}
    record = {"inputs": recorded(inputs, found), **machine, "seed": None}
    return Analysis(AnalysisWorkings([], [], {}, record, found, advice, rule), notes)
