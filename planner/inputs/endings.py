"""Where a study stands under its stopping rule, and the refusal of data that the rule could not have ended on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from planner.base.errors import InputError, quote
from planner.base.values import Values
from planner.contract import Model
from planner.likelihood.boundary import FOUND, SCREENED, Boundary, boundary_of, design_in, is_walked


def _counts(study: Mapping[str, Any]) -> str:
    return f"{FOUND} = {quote(study[FOUND])} of {SCREENED} = {quote(study[SCREENED])}"


def _boundary(model: Model, study: Mapping[str, Any]) -> Boundary:
    assert model.stopping
    return boundary_of(model.stopping, design_in(model, study))


def _passed(study: Mapping[str, Any]) -> InputError:
    return InputError(
        f"data: no study that follows this rule comes to {_counts(study)}, as it would have stopped earlier. Give the "
        "counts at which the rule first said to stop, or check the design."
    )


def _place_of(boundary: Boundary, study: Mapping[str, Any]) -> int | None:
    same = np.flatnonzero((boundary.screened == study[SCREENED]) & (boundary.found == study[FOUND]))
    return int(same[0]) if len(same) else None


def has_ended(model: Model, study: Mapping[str, Any]) -> bool:
    """Whether the rule stops at some counts. For a model with counts of its own, its data's bounds must keep it there.

    Raises:
        InputError: if the rule would have stopped before them.
    """
    assert model.stopping
    screened, found = int(study[SCREENED]), float(study[FOUND])
    if screened == 0:
        return False
    if not is_walked(model):
        return bool(model.stopping.stops(Values(study)))
    boundary = _boundary(model, study)
    if _place_of(boundary, study) is not None:
        return True
    is_live = (
        screened <= len(boundary.live) and boundary.live[screened - 1, 0] <= found <= boundary.live[screened - 1, 1]
    )
    if not is_live or model.stopping.stops(Values(study)):
        raise _passed(study)
    return False


def as_ended(model: Model, study: Mapping[str, Any]) -> dict[str, Any]:
    """What a rule's ending adds to the outcome of a study, which is refused unless it is at one."""
    if not has_ended(model, study):
        raise InputError(
            f"data: with {_counts(study)} the rule says to go on, and an estimate that allows for the rule needs the "
            "study's end. For what to do next, ask for an interim analysis: interim = true, or --interim."
        )
    if not is_walked(model):
        return {}
    boundary = _boundary(model, study)
    return {name: column[_place_of(boundary, study)] for name, column in boundary.columns.items()}
