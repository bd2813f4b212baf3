"""A study that is judged at set looks, and ends in a decision."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from planner.base import checks, size_limits
from planner.base.errors import InputError
from planner.base.formats import amount, show
from planner.base.values import Array, Values
from planner.contract import SIZE, Finding
from planner.engines.sources.field_rule import FieldRule
from planner.engines.sources.stopping import RuleEndings
from planner.likelihood.boundary import FOUND, SCREENED
from planner.likelihood.looks import BATCH, CAP, COUNTED, LOOKS, STAGES, Table

# A predictive probability is not given more closely than this to 0 or 1.
_NEGLIGIBLE = 0.001


def in_batches(batch: int, last: int) -> Array:
    """A look after each batch, and one at the end."""
    size_limits.require_within(-(-last // batch), size_limits.LOOKS, "design, looks", "Use a larger batch.")
    return np.append(np.arange(batch, last, batch), last)


def _entries(field: str, value: Any) -> Any:
    """Those of one list in a design."""
    each = value.get("each") if isinstance(value, Mapping) else None
    if not checks.is_list(each):
        raise InputError(f'{field}: expected one list, written {{"each": [...]}}, or each(...) on the command line.')
    return each


def _count_among(study: Mapping[str, Any]) -> str:
    return f"a count of {amount(float(study[FOUND]))} among {amount(float(study[SCREENED]))}"


def _percent(probability: float) -> str:
    if probability > 1 - _NEGLIGIBLE:
        return f"over {show(100 * (1 - _NEGLIGIBLE))}%"
    return f"under {show(100 * _NEGLIGIBLE)}%" if probability < _NEGLIGIBLE else f"{show(100 * probability, 3)}%"


@dataclass(frozen=True)
class LookEndings(RuleEndings):
    """Its rule is a `Table`, and its data have the names of the model that it was made from."""

    has_looks = True

    def spelled_out(self, design: Mapping[str, Any]) -> Mapping[str, Any]:
        """The design with its `looks` in the place of a `batch` and a `cap`."""
        rest = {name: value for name, value in design.items() if name not in (BATCH, CAP)}
        cap = int(checks.number(f"design.{CAP}", design[CAP], SIZE)) if CAP in design else None
        if STAGES in design:
            raise InputError(
                f"design.{STAGES}: it asks a plan to find the looks. A rule that is given needs its {LOOKS}."
            )
        if (LOOKS in design) == (BATCH in design):
            raise InputError(f"design: give either the {LOOKS}, or a {BATCH} with a {CAP}.")
        if LOOKS in design:
            field = f"design.{LOOKS}"
            if cap and checks.number_list(field, _entries(field, design[LOOKS]), SIZE).max() > cap:
                raise InputError(f"{field}: the last is past the {CAP} of {cap:,}.")
            return rest
        if cap is None:
            raise InputError(f"design.{CAP}: a rule that is given by its {BATCH} needs it, as its last look.")
        batch = int(checks.number(f"design.{BATCH}", design[BATCH], SIZE))
        return {LOOKS: {"each": in_batches(batch, cap).tolist()}, **rest}

    def field_rule(self, design: Mapping[str, Any]) -> FieldRule:
        table = Table.of(design)
        low, high = table.reasons
        columns = {COUNTED: table.looks, f"{low}_at_most": table.low, f"{high}_at_least": table.high}
        whole = {name: [None if np.isnan(x) or x < 0 else int(x) for x in each] for name, each in columns.items()}
        return FieldRule(design, "", pd.DataFrame(whole, dtype=object), looks=table)

    def _with_counts(self, study: Mapping[str, Any]) -> dict[str, Any]:
        assert self.rule.tally
        screened, found = self.rule.tally(Values(study))
        return {**study, SCREENED: np.array(float(screened)), FOUND: np.array(float(found))}

    def _counts(self, study: Mapping[str, Any]) -> str:
        names = self.model.words.names
        return f"{amount(float(study[FOUND]))} {names[FOUND]} among {amount(float(study[SCREENED]))} {names[COUNTED]}"

    def has_ended(self, study: Mapping[str, Any]) -> bool:
        table = Table.of(study)
        screened = float(study[SCREENED])
        if self._ending_at(study):
            return True
        live = self.boundary(study).live
        if screened <= len(live) and live[int(screened) - 1, 0] <= study[FOUND] <= live[int(screened) - 1, 1]:
            return False
        why = "is past the last look" if screened > table.looks[-1] else "would have stopped at an earlier look"
        raise InputError(
            f"data: a study with {_count_among(study)} {why}. Give the counts at which the rule first said to stop. "
            f"If a look was late or was not made, give the {LOOKS} as they were."
        )

    def as_ended(self, study: Mapping[str, Any]) -> dict[str, Any]:
        study = self._with_counts(study)
        if not self.has_ended(study):
            raise InputError(
                f"data: with {_count_among(study)} the rule says to go on, and an estimate that allows for the rule "
                "needs the study's end. For what to do next, ask for an interim analysis: interim = true, or --interim."
            )
        return self._ending_at(study)

    def _verdict(self, study: Mapping[str, Any]) -> Finding:
        table = Table.of(study)
        side = int(table.side(study[SCREENED], study[FOUND]))
        is_success = bool(table.is_success(study[SCREENED], study[FOUND]))
        opening = "Stop for success" if is_success else "Stop for futility"
        met = f"the {'upper' if side > 0 else 'lower'} boundary is met"
        if side == 0:
            opening = "Stop"
            met = "the last look is reached, and neither boundary is met"
        text = f"{opening}. With {self._counts(study)}, {met}, and the study can be analysed."
        return Finding(text, {"go_on": False, "success": is_success})

    def advice(self, study: Mapping[str, Any], priors: Mapping[str, Any]) -> Finding:
        study = self._with_counts(study)
        if self.has_ended(study):
            return self._verdict(study)
        table = Table.of(study)
        prior = priors[self.probability]
        rest, chances = self._endings_to_come(study, prior)
        success = float(chances @ table.is_success(rest.screened + study[SCREENED], rest.found + study[FOUND]))
        more = float(chances @ rest.screened)
        next_look = int(table.looks[table.looks > study[SCREENED]][0])
        text = (
            f"Go on, and look next at {next_look:,}. With {self._counts(study)}, the predictive probability of success "
            f"is {_percent(success)}, and the mean number still to come is {show(more, 3)}. That rests on these counts "
            f"and on a {prior} prior."
        )
        values = {"go_on": True, "next_look": next_look, "predictive_success": success, "expected_more": more}
        return Finding(text, values)
