"""The event that several requirements, each on a measure of its own, are all met in the same study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from planner.base.values import Number
from planner.compute import batching
from planner.compute.batching import Batches
from planner.compute.columns import Columns, distinct, row_count, take
from planner.compute.kernels import Fixed, Function
from planner.contract import Model
from planner.engines import driver
from planner.engines.terms import UNREAD, Term
from planner.likelihood.outcome import outcome_names
from planner.likelihood.procedures import Procedure, tabulate
from planner.planning.problem.checks import Check
from planner.planning.problem.events import MET

# Finding the distinct outcomes that one part reads takes this much for each outcome, in the unit of `Method.work`.
_WORK_OF_SORTING = 8


def _is_met(function: Function, fixed: Fixed, terms: tuple[Term, ...], row: Any, settings: Mapping[str, Any]) -> Any:
    outputs = function(*fixed, row, settings)
    return {MET: sum(term.at(outputs, UNREAD, settings["bounds"][term.name]) for term in terms) * 1.0}


def _whether_met(check: Check) -> Procedure:
    """The procedure whose output is 1 if a study meets an event that does not read the truth, and else 0."""
    job = check.quantity.job(check.procedure, simulated=False, by_tests=False)
    own = job.procedure
    fixed = (own.function, own.fixed, check.quantity.metric.terms)
    return replace(own, function=_is_met, fixed=fixed, settings={**own.settings, "bounds": job.bounds}, outputs=(MET,))


def _are_all_met(parts: tuple[tuple[Function, Fixed], ...], row: Columns, settings: Mapping[str, Any]) -> Any:
    each = zip(parts, settings["parts"], strict=True)
    return {MET: jnp.array([function(*fixed, row, own)[MET] for (function, fixed), own in each]).prod()}


def _as_it_is(row: Mapping[str, Number], settings: Mapping[str, Any] | None = None) -> Mapping[str, Number]:
    return row


@dataclass(frozen=True, eq=False)
class _Apart:
    """The stage that runs each part by itself, and only on the distinct values of the counts that it reads."""

    unread_by_part: Mapping[Procedure, frozenset[str]]

    def __call__(self, rows: Columns) -> Batches:
        met = np.ones(row_count(rows))
        for part, unread in self.unread_by_part.items():
            read = {name: column for name, column in rows.items() if name not in unread}
            first, which = distinct(list(read.values()), len(met))
            met *= tabulate([part], take(read, first))[0][MET][which]
        return batching.start(_as_it_is, (), {MET: met})


def jointly(model: Model, cells: Columns, checks: Sequence[Check]) -> Procedure:
    """The procedure for whether a study meets all of some checks. The cells show what its outcome is like."""
    parts = [_whether_met(check) for check in checks]
    first = parts[0]
    settings = {"alpha": first.settings["alpha"]}
    if all(part.is_quick for part in parts):
        fixed = (tuple((part.function, part.fixed) for part in parts),)
        settings["parts"] = [dict(part.settings) for part in parts]
        return Procedure(first.label, first.measure, _are_all_met, fixed, settings, (MET,), sum(x.work for x in parts))
    everything = frozenset(outcome_names(model))
    unread = {
        part: everything - set(outcome_names(driver.needed(model, cells, [check.procedure])))
        for part, check in zip(parts, checks, strict=True)
    }
    work = sum(_WORK_OF_SORTING if names else part.work for part, names in unread.items())
    return Procedure(first.label, first.measure, _as_it_is, (), settings, (MET,), work, stage=_Apart(unread))
