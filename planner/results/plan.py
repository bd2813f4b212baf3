"""The result of `plan`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from planner.base.remarks import Remark
from planner.planning.diagnostics.other_plans import design_and_cost
from planner.planning.evaluation.scores import Place
from planner.planning.problem.problem import Problem
from planner.results.base import Result, presentation
from planner.results.diagnosis import Diagnosis
from planner.results.packing import Held


def _status(diagnosis: Diagnosis) -> str:
    answer = diagnosis.answer
    if answer.best:
        return "optimal" if answer.proven else "best-found"
    return "infeasible" if answer.too_large is None else "unsolved"


def _requirements(diagnosis: Diagnosis) -> list[dict[str, Any]]:
    problem = diagnosis.problem
    scores = diagnosis.scores
    if scores is None:
        return []
    rows = []
    for place, check in enumerate(problem.checks):
        row = {
            "kind": "guard" if check.guard else "requirement",
            "requirement": str(check.requirement),
            "measure": " and ".join(check.measures),
            "method": check.procedure.label,
            "value": float(scores.values[0, place]),
            "error": float(scores.errors[0, place]),
            "met": bool(scores.met[0, place]),
        }
        if place < len(problem.objective):
            row |= {"kind": "objective", "met": True}
            if problem.least_by_truth is not None:
                row["requirement"] = f"{check.requirement} over its least"
        if problem.seen_by(check).truth.ranges:
            # Without a place, no more than a grid was tried.
            row |= (scores.places[0, place] or Place({}, proven=False))._asdict()
        rows.append(row)
    return rows


class Plan(Result):
    """A design and the case for it, as `plan` returns them. Parts that need more searching are computed when read.

    A plan can be pickled, and then still be asked for any of its parts.

    Attributes:
        status: `optimal` if every other design was evaluated or ruled out, else `best-found`; `infeasible` if no design
            passes, or `unsolved` if the search gave up on a study too large to evaluate.
        feasible: whether a design was found that meets everything.
        design: the design, as `evaluate` takes it. When infeasible it is the nearest affordable one, or None.
        cost: its expected cost, under the costliest truth.
        methods: the methods that it was planned for.
        solved: with `solve`, the detectable value by its variable's name, or None if no value has the power.
        threshold: with `calibrate` or a posterior rule, the posterior probability that a success must exceed.
        alternatives: when several rival methods were named, the plan for each, best first.
        record: the `inputs`, `versions`, `device` and `seed` that made it.
        notes: remarks on the whole result.

    Examples:
        >>> import planner
        >>> plan = planner.plan("binomial", {"p": 0.15}, require={"width": {"max": 0.1, "probability": 0.9}})
        >>> plan.status, plan.design, plan.cost
        ('optimal', {'n': 227}, 227.0)
        >>> plan.textbook["design"], round(plan.textbook["assurance"], 2)
        ({'n': 196}, 0.52)
    """

    def __init__(self, workings: Diagnosis, notes: Sequence[str | Remark]) -> None:
        diagnosis = workings
        super().__init__(diagnosis.record, notes)
        self._diagnosis = Held(diagnosis)
        problem = diagnosis.problem
        self.status = _status(diagnosis)
        self.feasible = diagnosis.feasible
        self.design: dict[str, Any] | None = None
        self.cost: float | None = None
        if diagnosis.scores:
            self.design = problem.space.describe(diagnosis.scores.design)
            self.cost = float(diagnosis.scores.cost[0])
        self._requirements = _requirements(diagnosis)
        self.methods = list(dict.fromkeys(check.procedure.label for check in problem.checks if not check.is_cap))
        self.solved = None if diagnosis.solved is None else dict(diagnosis.solved)
        self.threshold = diagnosis.decision.threshold if diagnosis.decision else None
        self.alternatives: list[Plan] = []

    @property
    def requirements(self) -> list[dict[str, Any]]:
        """The objective, each requirement and each guard, with the value that it reaches under the worst truth.

        Each has its `kind`, the `requirement` in words, its `measure` and `method`, the `value` and its `error`, and
        whether it is `met`. Over a range it also has the values `at` which it is worst, and whether it is `proven`
        that no truth there is worse by more than the error.
        """
        return self._requirements

    @property
    def diagnosis(self) -> Diagnosis:
        """What the planner's own text and figures are made from. Its contents may change between releases."""
        diagnosis: Diagnosis = self._diagnosis.get()
        return diagnosis

    @property
    def workings(self) -> Diagnosis:
        """Another name for `diagnosis`."""
        return self.diagnosis

    @property
    def problem(self) -> Problem:
        """The question as the search saw it. Its contents may change between releases."""
        return self.diagnosis.problem

    @cached_property
    def stable_design(self) -> dict[str, Any] | None:
        """With one whole-number variable, the first size from which every size up to its double passes, cost aside."""
        stable = self.diagnosis.stable
        return self.problem.space.describe(np.array([stable.first])) if stable else None

    @cached_property
    def cost_quantiles(self) -> dict[str, float] | None:
        """The `median` and the `95th percentile` of a cost that depends on the outcome, or None."""
        found = None if self.design is None else self.diagnosis.cost_quantiles
        return dict(zip(("median", "95th percentile"), found, strict=True)) if found else None

    @cached_property
    def recruit(self) -> dict[str, int] | None:
        """The numbers to approach so that the design's take part on average, or None without non-response."""
        return None if self.design is None else self.diagnosis.recruit

    @cached_property
    def assured_recruit(self) -> dict[str, int] | None:
        """The fewest to approach so that the requirements hold, although the number who take part is random.

        Groups keep the design's proportions. It is None without non-response or a requirement, where the design does
        not state numbers of subjects, as with inverse sampling and clusters, and where no number is enough.
        """
        assurance = self.diagnosis.assurance
        return assurance.approach if assurance else None

    @cached_property
    def type_one_error(self) -> float | None:
        """For power or a limit, the probability of the same claim when the measure is at its threshold, or None.

        The other parameters are as assumed. Of several thresholds, claims or truths it is the largest.
        """
        errors = self.diagnosis.errors
        return errors[0].value if errors else None

    @cached_property
    def worst_type_one_error(self) -> dict[str, Any] | None:
        """The largest type I error that a search over the other parameters finds: its `value`, and their values `at`.

        That is empty if the assumed values are the worst. It is None if no single number is left to vary.
        """
        worst = self.diagnosis.worst_error if self.feasible else None
        return {"value": worst.value, "at": worst.at or {}} if worst else None

    @cached_property
    def critical_values(self) -> dict[str, Any] | None:
        """Where a claim turns on one `count`: the `min` and `max` of it that make the claim, each None if open."""
        return self.diagnosis.critical_values if self.feasible else None

    @cached_property
    def findings(self) -> dict[str, Any]:
        """The figures that are particular to its model, by the names on the model's page. Most models have none."""
        return {name: value for each in self.diagnosis.findings for name, value in each.values.items()}

    @cached_property
    def rule(self) -> pd.DataFrame | None:
        """For a study that stops or adapts, the table that says when to stop, or what its second stage is to be."""
        rule = self.diagnosis.rule
        return None if rule is None else rule.table.rename(columns=lambda text: text.format_map(self.diagnosis.labels))

    @cached_property
    def lower_bound(self) -> float | None:
        """Where boundaries were sought, an expected cost that no rule with those looks can beat, or else None.

        With a few `stages` and a cap of up to 1,000, it holds for every rule within the cap.
        """
        certificate = self.diagnosis.decision and self.diagnosis.decision.certificate
        return float(certificate.least_cost) if certificate else None

    @cached_property
    def paragraph(self) -> str | None:
        """Text for a protocol that justifies the design, with any references after it. It is None when infeasible."""
        return "\n\n".join(presentation().plan_paragraphs(self)) if self.feasible else None

    @cached_property
    def textbook(self) -> dict[str, Any] | None:
        """For a requirement on width, the plug-in formula's `design`, and the `assurance` that it really has."""
        return self.diagnosis.textbook if self.feasible else None

    @cached_property
    def sensitivity(self) -> list[dict[str, Any]]:
        """What happens when each guess is off by a fifth: whether the design `still_passes`, and the plan instead."""
        return self.diagnosis.sensitivity if self.feasible else []

    @cached_property
    def without_guards(self) -> dict[str, Any] | None:
        """If guards decided the answer: the `design` and `cost` without them, and the `guards` that it fails.

        It also has the value `reached` of the objective, or else of the first requirement.
        """
        return self.diagnosis.without_guards if self.feasible else None

    @cached_property
    def without_complications(self) -> dict[str, dict[str, Any]]:
        """By add-on, the `design` and `cost` of the plan with a perfect test, no correlation or no clumping."""
        found = self.diagnosis.without_complications
        return {each.add_on.name: design_and_cost(self.problem, each.best) for each in found}

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to think twice before running this design, each in a sentence or two."""
        return [*self.diagnosis.doubts, *(presentation().plan_warnings(self) if self.feasible else ())]

    @cached_property
    def cause(self) -> str | None:
        """When infeasible or unsolved, what stands in the way and what would do."""
        return None if self.feasible else str(presentation().plan_cause(self))

    @cached_property
    def sufficient(self) -> dict[str, Any] | None:
        """When more money would do: the `design` and its `cost`, and the `cap` on a random cost that it would meet."""
        remedy = self.diagnosis.remedy
        if remedy is None or remedy.kind != "money":
            return None
        caps = [cap for _, cap in remedy.caps if cap is not None]
        return {"design": remedy.design, "cost": remedy.cost} | ({"cap": max(caps)} if caps else {})

    @cached_property
    def frontier(self) -> list[dict[str, Any]]:
        """For each budget in `frontier`: the best `design`, its `cost`, and the `value` of precision reached."""
        return self.diagnosis.frontier if self.diagnosis.budgets else []

    def to_dataframe(self) -> pd.DataFrame:
        """The usual metrics at the design.

        Returns:
            The rows that `evaluate` gives for the design under each truth, or none if there is no design.

        Examples:
            >>> import planner
            >>> plan = planner.plan("binomial", {"p": 0.15}, require={"width": {"max": 0.1, "probability": 0.9}})
            >>> plan.to_dataframe().query("metric == 'coverage'")["value"].round(2).tolist()
            [0.95]
        """
        if self.design is None:
            return pd.DataFrame(columns=["measure", "method", "metric", "value", "error"])
        return self.diagnosis.metrics.to_dataframe()
