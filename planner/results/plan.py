"""The result of `plan`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from planner.base.values import Array
from planner.compute import runtime
from planner.contract import Finding, Planned
from planner.inputs.level import alpha_of
from planner.planning import decisions, explain, false_claims, obstacles, response, tuning
from planner.planning.detectable import Unknown
from planner.planning.events import COST
from planner.planning.problem import Problem
from planner.planning.ranging import Place
from planner.planning.requirements import Check
from planner.planning.scores import Scores
from planner.planning.search import Answer
from planner.planning.stable import Stable, stable_sizes
from planner.results.base import Result, presentation
from planner.results.evaluation import Evaluation
from planner.results.field_rule import FieldRule, field_rule

T = TypeVar("T")


@dataclass(frozen=True)
class PlanWorkings:
    """What a plan is presented from.

    Attributes:
        problem, answer: what was asked, and what the search found.
        scores: those of the design, or when infeasible of the nearest affordable one if there is any.
        evaluate: gives the usual metrics at a design.
        budgets: those for which the user asked what each would buy.
        record: as in the result.
        labels: the words for the paragraph and the figures.
        doubts: warnings about inputs that were most likely meant otherwise.
        unknown, solved: the truth variable that was to be solved for, and its value by name if one was found.
        truth, prior: as `evaluate` takes them.
    """

    problem: Problem
    answer: Answer
    scores: Scores | None
    evaluate: Callable[[Array], Evaluation]
    budgets: Sequence[float] | None
    record: Mapping[str, Any]
    labels: Mapping[str, str]
    doubts: Sequence[str]
    unknown: Unknown | None
    solved: Mapping[str, float] | None
    truth: Mapping[str, Any]
    prior: Mapping[str, Any] | None

    @property
    def feasible(self) -> bool:
        """Whether a design was found that meets everything."""
        return self.answer.best is not None

    @property
    def point(self) -> Array | None:
        """The design, as the values of its free variables."""
        return None if self.scores is None else self.scores.points[0]

    def computed(self, function: Callable[..., T], *arguments: Any) -> T:
        """A function of the problem, computed with the settings that the plan was made with."""
        with runtime.as_recorded(self.record):
            return function(self.problem, *arguments)

    @property
    def can_be_stable(self) -> bool:
        """Whether the answer is the least of one whole number, so that larger ones can be asked about."""
        space = self.problem.space
        return (
            self.feasible
            and not self.problem.objective
            and len(space.axes) == 1
            and space.is_stepped
            and not tuning.applies(self.problem)
        )

    @cached_property
    def stable(self) -> Stable | None:
        """The sizes from which the requirements hold steadily."""
        if not self.can_be_stable or self.point is None:
            return None
        return self.computed(stable_sizes, float(self.point[0]))

    @cached_property
    def remedy(self) -> obstacles.Remedy | None:
        """When infeasible, a change that would do."""
        has_no_value = self.unknown and self.solved is None
        return None if self.feasible or has_no_value else self.computed(obstacles.remedy, self.answer)

    @cached_property
    def errors(self) -> list[false_claims.FalseClaim]:
        """The type I error of each claim at each of its thresholds, largest first."""
        return [] if self.scores is None else self.computed(false_claims.type_one_errors, self.scores)

    @cached_property
    def worst_error(self) -> false_claims.FalseClaim | None:
        """The largest that is found when the other parameters vary."""
        return self.computed(false_claims.worst_type_one_error, self.errors, self.point) if self.feasible else None

    @cached_property
    def both_limits(self) -> float | None:
        """With a requirement on each limit, how often one study meets the two."""
        return self.computed(decisions.both_limits, self.point) if self.feasible else None

    @cached_property
    def by_small_sample_interval(self) -> tuple[Check, float] | None:
        """The first claim as an interval for small studies would make it, and its probability."""
        return self.computed(decisions.by_small_sample_interval, self.point) if self.feasible else None

    @cached_property
    def assurance(self) -> response.Assurance | None:
        """What random non-response does to the requirements."""
        return self.computed(response.assurance, self.point) if self.feasible else None

    @cached_property
    def findings(self) -> list[Finding]:
        """What the model itself has to say of the design."""
        problem, point = self.problem, self.point
        said = problem.model.findings
        if said is None or point is None or not self.feasible:
            return []

        def of(_: Problem) -> list[Finding]:
            nodes, level = problem.chunk(point[None]).nodes, 1 - alpha_of(self.record["inputs"]["level"])
            weights = nodes.weight / nodes.cells if nodes.averaged else None
            design, measure = problem.space.describe(point), problem.measures[0].name
            return list(said(Planned(design, self.truth, measure, level, self.prior, nodes.columns, weights)))

        return self.computed(of)

    @cached_property
    def rule(self) -> FieldRule | None:
        """The design's rule, if its model stops or adapts."""
        point = self.point
        if point is None or not self.feasible:
            return None
        return self.computed(lambda problem: field_rule(problem.model, problem.space.describe(point)))

    @cached_property
    def metrics(self) -> Evaluation | None:
        """The usual metrics at the design."""
        point = self.point
        return None if point is None else self.computed(lambda _: self.evaluate(point))


def _over_ranges(has_ranges: bool, place: Place | None) -> dict[str, Any]:
    """Where a check is worst, and whether that is proven. Without a place, no more than a grid was tried."""
    return (place or Place({}, proven=False))._asdict() if has_ranges else {}


class Plan(Result):
    """A design and the case for it, as `plan` returns them. Parts that need more searching are computed when read.

    Attributes:
        status: `optimal` if every other design was evaluated or ruled out, else `best-found`; `infeasible` if no design
            passes, or `unsolved` if the search gave up on a study too large to evaluate.
        design: the design, as `evaluate` takes it. When infeasible it is the nearest affordable one, or None.
        cost: its expected cost, under the costliest truth.
        methods: the methods that it was planned for.
        solved: with `solve`, the detectable value by its variable's name, or None if no value has the power.
        alternatives: when several rival methods were named, the plan for each, best first.
        record: the `inputs`, `versions`, `device` and `seed` that made it.
        notes: remarks on the whole result.
        workings: what the planner's own tables and figures are made from. Its contents may change between releases.

    Examples:
        >>> import planner
        >>> plan = planner.plan("binomial", {"p": 0.15}, require={"width": {"max": 0.1, "probability": 0.9}})
        >>> plan.status, plan.design, plan.cost
        ('optimal', {'n': 227}, 227.0)
        >>> plan.textbook["design"], round(plan.textbook["assurance"], 2)
        ({'n': 196}, 0.52)
    """

    def __init__(self, workings: PlanWorkings, notes: Sequence[str]) -> None:
        super().__init__(workings.record, notes)
        self.workings = workings
        problem, scores = workings.problem, workings.scores
        if not workings.feasible:
            self.status = "infeasible" if workings.answer.too_large is None else "unsolved"
        else:
            self.status = "optimal" if workings.answer.proven else "best-found"
        self.design = None if scores is None else problem.space.describe(scores.points[0])
        self.cost = None if scores is None else float(scores.cost[0])
        labels = [check.procedure.label for check in problem.checks if check.requirement.name != COST]
        self.methods = list(dict.fromkeys(labels))
        self.solved = None if workings.solved is None else dict(workings.solved)
        self.alternatives: list[Plan] = []

    @property
    def stable_design(self) -> dict[str, Any] | None:
        """With one whole-number variable, the first size from which every size up to its double passes, cost aside."""
        stable = self.workings.stable
        return self.workings.problem.space.describe(np.array([stable.first])) if stable else None

    @property
    def requirements(self) -> list[dict[str, Any]]:
        """The objective, each requirement and each guard, with the value that it reaches under the worst truth.

        Each has its `kind`, the `requirement` in words, its `measure` and `method`, the `value` and its `error`, and
        whether it is `met`. Over a range it also has the values `at` which it is worst, and whether it is `proven` that
        no truth there is worse by more than the error.
        """
        problem, scores, rows = self.workings.problem, self.workings.scores, []
        if scores is None:
            return []
        for place, check in enumerate(problem.checks):
            is_objective = place < len(problem.objective)
            kind, text = "guard" if check.guard else "requirement", str(check.requirement)
            if is_objective:
                kind, text = "objective", text if problem.scale is None else f"{text} over its least"
            rows.append(
                {
                    "kind": kind,
                    "requirement": text,
                    "measure": check.procedure.measure.name,
                    "method": check.procedure.label,
                    "value": float(scores.values[0, place]),
                    "error": float(scores.errors[0, place]),
                    "met": is_objective or bool(scores.met[0, place]),
                    **_over_ranges(problem.has_ranges(check), scores.places[0, place]),
                }
            )
        return rows

    @cached_property
    def cost_quantiles(self) -> dict[str, float] | None:
        """The `median` and the `95th percentile` of a cost that depends on the outcome, or None."""
        point = self.workings.point
        found = None if point is None else self.workings.computed(explain.cost_quantiles, point, [0.5, 0.95])
        return dict(zip(("median", "95th percentile"), found, strict=True)) if found else None

    @cached_property
    def recruit(self) -> dict[str, int] | None:
        """The numbers to approach so that the design's take part on average, or None without non-response."""
        point = self.workings.point
        return None if point is None else self.workings.computed(explain.to_recruit, point)

    @property
    def assured_recruit(self) -> dict[str, int] | None:
        """The fewest to approach so that the requirements hold, although the number who take part is random.

        Groups keep the design's proportions. It is None without non-response or a requirement, where the design does
        not state numbers of subjects, as with inverse sampling and clusters, and where no number is enough.
        """
        assurance = self.workings.assurance
        return assurance.approach if assurance else None

    @property
    def type_one_error(self) -> float | None:
        """For power or a limit, the probability of the same claim when the measure is at its threshold, or None.

        The other parameters are as assumed. Of several thresholds, claims or truths it is the largest.
        """
        errors = self.workings.errors
        return errors[0].value if errors else None

    @property
    def worst_type_one_error(self) -> dict[str, Any] | None:
        """The largest type I error that a search over the other parameters finds: its `value`, and their values `at`.

        That is empty if the assumed values are the worst. It is None if no single number is left to vary.
        """
        worst = self.workings.worst_error
        return {"value": worst.value, "at": worst.at or {}} if worst else None

    @cached_property
    def critical_values(self) -> dict[str, Any] | None:
        """Where a claim turns on one `count`: the `min` and `max` of it that make the claim, each None if open."""
        workings = self.workings
        return (
            workings.computed(decisions.critical_values, workings.errors, workings.point) if workings.feasible else None
        )

    @property
    def findings(self) -> dict[str, Any]:
        """The figures that are particular to its model, by the names on the model's page. Most models have none."""
        return {name: value for each in self.workings.findings for name, value in each.values.items()}

    @property
    def rule(self) -> pd.DataFrame | None:
        """For a study that stops or adapts, the table that says when to stop, or what its second stage is to be."""
        rule = self.workings.rule
        return None if rule is None else rule.table.rename(columns=lambda text: text.format_map(self.workings.labels))

    @cached_property
    def paragraph(self) -> str | None:
        """Text for a protocol that justifies the design, with any references after it. It is None when infeasible."""
        return "\n\n".join(presentation().plan_paragraphs(self)) if self.workings.feasible else None

    @cached_property
    def textbook(self) -> dict[str, Any] | None:
        """For a requirement on width, the plug-in formula's `design`, and the `assurance` that it really has."""
        return self.workings.computed(explain.textbook) if self.workings.feasible else None

    @cached_property
    def sensitivity(self) -> list[dict[str, Any]]:
        """What happens when each guess is off by a fifth: whether the design `still_passes`, and the plan instead."""
        return self.workings.computed(explain.sensitivity, self.workings.point) if self.workings.feasible else []

    @cached_property
    def without_guards(self) -> dict[str, Any] | None:
        """If guards decided the answer: the `design` and `cost` without them, and the `guards` that it fails.

        It also has the value `reached` of the objective, or else of the first requirement.
        """
        decided = self.workings.feasible and self.workings.answer.guarded
        return self.workings.computed(explain.without_guards) if decided else None

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to think twice before running this design, each in a sentence or two."""
        return [*self.workings.doubts, *(presentation().plan_warnings(self) if self.workings.feasible else ())]

    @cached_property
    def cause(self) -> str | None:
        """When infeasible or unsolved, what stands in the way and what would do."""
        return None if self.workings.feasible else str(presentation().plan_cause(self))

    @property
    def sufficient(self) -> dict[str, Any] | None:
        """When more money would do: the `design` and its `cost`, and the `cap` on a random cost that it would meet."""
        remedy = self.workings.remedy
        if remedy is None or remedy.kind != "money":
            return None
        caps = [cap for _, cap in remedy.caps if cap is not None]
        return {"design": remedy.design, "cost": remedy.cost} | ({"cap": max(caps)} if caps else {})

    @cached_property
    def frontier(self) -> list[dict[str, Any]]:
        """For each budget in `frontier`: the best `design`, its `cost`, and the `value` of precision reached."""
        budgets = self.workings.budgets
        return self.workings.computed(explain.frontier, budgets) if budgets else []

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
        metrics = self.workings.metrics
        if metrics is None:
            return pd.DataFrame(columns=["measure", "method", "metric", "value", "error"])
        return metrics.to_dataframe()
