"""The result of `plan` over lists of values, each of which is to have a plan of its own."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from planner.results.base import Result, remarks_of
from planner.results.plan import Plan


class FieldTable(Result):
    """A plan for each combination of some values, such as of herd sizes and prevalences.

    Attributes:
        values: for each row, its value of each variable that was listed.
        plans: each row's `Plan`, with its own paragraph, warnings and figures.
        record: the `inputs`, `versions`, `device` and `seed` that made it.
        notes: the remarks of all the plans.

    Examples:
        >>> import planner
        >>> require = {"width": {"max": 0.1, "probability": 0.9}}
        >>> table = planner.plan("binomial", {"p": [0.05, 0.15]}, require=require, for_each="p")
        >>> table.to_dataframe()[["p", "n", "status"]].values.tolist()
        [[0.05, 116, 'optimal'], [0.15, 227, 'optimal']]
    """

    def __init__(self, values: Sequence[Mapping[str, Any]], plans: Sequence[Plan], record: Mapping[str, Any]) -> None:
        super().__init__(record, [remark for each in plans for remark in remarks_of(each)])
        self.values = [dict(each) for each in values]
        self.plans = list(plans)

    def sizes(self) -> pd.DataFrame:
        """The first columns of `to_dataframe`, up to the cost. They need no further computing."""
        rows = []
        for values, plan in zip(self.values, self.plans, strict=True):
            # The nearest design of an infeasible plan must not be taken to the field.
            design = plan.design if plan.feasible and plan.design else {}
            rows.append({**values, **{name: _as_a_cell(x) for name, x in design.items() if name not in values}})
        frame = pd.DataFrame(rows)
        if any(each.solved for each in self.plans):
            frame["solved"] = [next(iter((each.solved or {}).values()), None) for each in self.plans]
        return frame.assign(cost=[each.cost if each.feasible else None for each in self.plans])

    def to_dataframe(self) -> pd.DataFrame:
        """The table.

        Returns:
            A row for each plan: its values, its design, any value that was `solved` for, its `cost` and `status`, and
            what it `reached` of its first aim. Where a claim turns on one count, `critical_min` and `critical_max` are
            the counts that make the claim, and a claim has its `type_one_error`. The `note` has the plan's warnings, or
            why there is no design.
        """
        frame = self.sizes().assign(
            status=[each.status for each in self.plans],
            reached=[each.requirements[0]["value"] if each.feasible else None for each in self.plans],
        )
        of_claims: dict[str, Callable[[Plan], Any]] = {
            "critical_min": lambda plan: (plan.critical_values or {}).get("min"),
            "critical_max": lambda plan: (plan.critical_values or {}).get("max"),
            "type_one_error": lambda plan: plan.type_one_error,
        }
        for name, cell in of_claims.items():
            column = [cell(each) if each.feasible else None for each in self.plans]
            if any(each is not None for each in column):
                frame[name] = column
        return frame.assign(note=[each.cause or " ".join(each.warnings) for each in self.plans])


def _as_a_cell(value: Any) -> Any:
    return str(value["each"]) if isinstance(value, Mapping) else value
