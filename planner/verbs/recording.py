"""A verb's arguments, as its result records them."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

import pandas as pd

from planner.base.formats import plain
from planner.contract import Model
from planner.inputs.priors import as_written
from planner.inputs.truth import PILOT, pilot_data


def _is_in_a_frame(pilot: object) -> bool:
    return isinstance(pilot.get("file") if isinstance(pilot, Mapping) else pilot, pd.DataFrame)


def _as_typed(model: Model, value: Any) -> Any:
    """An input with its NumPyro distributions, and any pilot's DataFrame, as a scenario would state them."""
    if not isinstance(value, Mapping):
        return as_written(value)
    return {
        key: pilot_data(model, item) if key == PILOT and _is_in_a_frame(item) else _as_typed(model, item)
        for key, item in value.items()
    }


def recorded(inputs: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """Some inputs in the form that JSON holds, and that repeats their result."""
    return dict(plain(_as_typed(model, inputs)))


def recorded_inputs(request: Any, model: Model) -> dict[str, Any]:
    """The fields of a request, with the model's name. Those that have a default are left out unless they were given."""
    given = [
        each.name for each in fields(request) if each.default is MISSING or getattr(request, each.name) is not None
    ]
    return recorded({name: getattr(request, name) for name in given} | {"model": model.name}, model)
