"""What to do next in a study that is under way."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from planner.base.errors import InputError
from planner.contract import Model
from planner.engines.sources import source_of
from planner.inputs.data import as_mapping, read_study
from planner.inputs.priors import read_one_prior
from planner.inputs.registry import find_model
from planner.likelihood.boundary import design_in
from planner.likelihood.outcome import observed_counts
from planner.likelihood.variables import defaults
from planner.results.analysis import Analysis, Estimates
from planner.results.calling import public_call
from planner.verbs.recording import recorded


@cache
def so_far(model: Model) -> Model:
    """The model as a reader of the data that a study has before its end."""
    source = source_of(model)
    if not source.is_adaptive:
        raise InputError(f"interim: {model.name} is fixed in advance, so there is nothing to decide on the way.")
    data = tuple(variable for variable in model.data if variable.name not in source.pending)
    # The rule is put out of the way, as it refuses a study that has not ended.
    return replace(
        model, data=data, reduce=None, stopping=None, pools=source.takes_whole_clusters, counts=observed_counts(model)
    )


def interim_analysis(
    model: str | Model, data: Any, columns: Any, prior: Any, unused: Mapping[str, Any], device: str
) -> Analysis:
    """`analyze` for a study that is under way. Any of its `unused` arguments that was given is refused."""
    found = find_model(model)
    reader = so_far(found)
    source = source_of(found)
    if source.probability is None:
        unused = {**unused, "prior": prior}
    for name in (name for name, value in unused.items() if value is not None):
        raise InputError(f"{name}: an interim analysis gives no estimates, and has no use for it. Leave it out.")
    with public_call(device) as machine:
        given = as_mapping(reader, data, columns)
        for name in (name for name in source.pending if name in given):
            raise InputError(f"data.{name}: it is of the second stage, so the study has ended. Leave interim out.")
        _, read, notes = read_study(reader, given)
        study = defaults(read, found.design) | read
        study |= {
            each.name: np.ravel(study[each.name])[0].item() for each in reader.data if each.given and each.name in read
        }
        lists = [each.name for each in found.design if each.shape == "vector"]
        numbers = {name: np.array(value if name in lists else np.sum(value), float) for name, value in study.items()}
        advice = source.advice(numbers, read_one_prior(found, prior, "an interim analysis"))
        rule = source.field_rule(design_in(found, study))
    inputs = {"model": found.name, "data": read, "prior": prior, "interim": True}
    record = {"inputs": recorded(inputs, found), **machine, "seed": None}
    return Analysis(Estimates([], [], {}, record, found, advice, rule), notes)
