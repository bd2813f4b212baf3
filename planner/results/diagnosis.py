"""All that can be said of a plan's answer. Each part is computed when it is first read, and then kept."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from operator import attrgetter
from typing import Any, TypeVar

from planner.base import progress
from planner.base.values import Array
from planner.bayes.priors import Prior
from planner.compute import batching, effort
from planner.contract import Finding, Measure, Planned
from planner.engines.nodes import Nodes
from planner.engines.sources import source_of
from planner.engines.sources.field_rule import FieldRule
from planner.inputs.level import alpha_of
from planner.likelihood.looks import COUNTED
from planner.planning.diagnostics import (
    amounts,
    cautions,
    complications,
    curves,
    decisions,
    error_rates,
    operating,
    other_plans,
    remedies,
    response,
    sensitivity,
    stable,
)
from planner.planning.evaluation import averaging
from planner.planning.evaluation.evaluator import Evaluator
from planner.planning.evaluation.scores import Scores
from planner.planning.posing.unknown import Unknown
from planner.planning.problem.checks import Check
from planner.planning.problem.costs import Costs
from planner.planning.problem.problem import Problem
from planner.planning.search.decisions.boundaries import Decision
from planner.planning.search.strategy import Answer
from planner.results.calling import as_recorded
from planner.results.evaluation import Evaluation

T = TypeVar("T")

# Where the user names no budgets, a frontier is drawn at these multiples of the plan's cost.
_USUAL_BUDGETS = (0.5, 0.7, 0.85, 1, 1.25, 1.6, 2)


def part(compute: Callable[["Diagnosis"], T]) -> "cached_property[T]":
    """A part that is computed once, with the settings that the plan was made with."""

    @wraps(compute)
    def computed(diagnosis: "Diagnosis") -> T:
        with as_recorded(diagnosis.record), batching.sparing_the_compiler():
            return compute(diagnosis)

    return cached_property(computed)


@dataclass(frozen=True)
class Diagnosis:
    """A search's answer, and what is said of it. A part that is about the design is there only if `scores` is.

    Attributes:
        evaluator, answer: how the problem's designs are scored, and what the search found.
        scores: those of the design, or when infeasible of the nearest affordable one if there is any.
        replicates: how many studies are behind each figure that is simulated, if any can be.
        evaluate: gives the usual metrics at a design.
        budgets: those for which the user asked what each would buy.
        record: as in the result.
        labels: the words for the paragraph and the figures.
        doubts: warnings about inputs that were most likely meant otherwise.
        unknown, solved: the truth variable that was to be solved for, and its value by name if one was found.
        truth, prior: as `evaluate` takes them.
        work: what the search took, as `compute.effort` counts it.
        decision: how any boundaries or threshold came about.
        accounts: what each part of the `Explanation` has taken.
    """

    evaluator: Evaluator
    answer: Answer
    scores: Scores | None
    replicates: int | None
    evaluate: Callable[[Array], Evaluation]
    budgets: Sequence[float] | None
    record: Mapping[str, Any]
    labels: Mapping[str, str]
    doubts: Sequence[str]
    unknown: Unknown | None
    solved: Mapping[str, float] | None
    truth: Mapping[str, Any]
    prior: Mapping[str, Any] | None
    work: float
    decision: Decision | None = None
    accounts: dict[str, effort.Account] = field(default_factory=dict)

    @property
    def problem(self) -> Problem:
        """What was asked."""
        return self.evaluator.problem

    @property
    def feasible(self) -> bool:
        """Whether a design was found that meets everything."""
        return self.answer.best is not None

    @property
    def can_replan(self) -> bool:
        """Whether the ordinary search gives the plan for another truth. It would not choose a rule afresh."""
        return self.decision is None

    @property
    def is_simulated(self) -> bool:
        """Whether what the user asked about carries Monte Carlo error."""
        return not self.evaluator.can_prove

    @property
    def _scores(self) -> Scores:
        assert self.scores is not None
        return self.scores

    @property
    def _design(self) -> Array:
        return self._scores.design

    @property
    def leading_check(self) -> Check | None:
        """The objective, or else the first requirement that money can improve."""
        return other_plans.improving_check(self.problem)

    @property
    def _leading_check(self) -> Check:
        return other_plans.leading_check(self.problem)

    # The design itself.

    @part
    def nodes(self) -> Nodes:
        """The design under each truth."""
        return self.problem.cells.nodes(self._design)

    @part
    def plain_scores(self) -> Scores:
        """The scores with the objective as it is, where a plan for the least regret holds its ratio to the best."""
        if self.problem.least_by_truth is None:
            return self._scores
        return self.evaluator.of(replace(self.problem, least_by_truth=None)).score(self._scores.designs)

    @part
    def metrics(self) -> Evaluation:
        """The usual metrics."""
        return self.evaluate(self._design)

    @part
    def rule(self) -> FieldRule | None:
        """A feasible design's rule, if its model stops or adapts."""
        if not self.feasible:
            return None
        return source_of(self.problem.model).field_rule(self.problem.space.describe(self._design))

    @part
    def findings(self) -> list[Finding]:
        """What the model itself has to say of a feasible design."""
        problem = self.problem
        if problem.model.findings is None or not self.feasible:
            return []
        nodes = self.nodes
        level = 1 - alpha_of(self.record["inputs"]["level"])
        weights = nodes.weight / nodes.cells if nodes.averaged else None
        design = problem.space.describe(self._design)
        planned = Planned(design, self.truth, problem.measures[0].name, level, self.prior, nodes.columns, weights)
        planned = planned._replace(
            cost=float(self._scores.cost[0]),
            prices=problem.costs.prices,
            reads_an_interval=any("lower" in x.requirement.reads for x in (*problem.objective, *problem.requirements)),
        )
        return list(problem.model.findings(planned))

    # What it takes.

    @part
    def cost_quantiles(self) -> list[float] | None:
        """The median and the 95th percentile of a random cost."""
        return amounts.cost_quantiles(self.problem, self._design, [0.5, 0.95])

    @part
    def cost_is_random(self) -> bool:
        """Whether the cost depends on the outcome."""
        return self.problem.costs.is_random(self.nodes.columns)

    @part
    def head_count(self) -> tuple[float, float | None, bool]:
        """As `amounts.head_count`."""
        return amounts.head_count(self.problem, self._design)

    @part
    def mean_counted(self) -> float:
        """The mean size of a study with looks, under the truth that makes it largest."""
        counted = replace(self.problem, costs=Costs(self.problem.model, {COUNTED: 1.0}))
        return float(counted.cost(self._scores.designs)[0])

    @part
    def design_effects(self) -> list[float]:
        """That of each group, where the model has a formula for it."""
        return amounts.design_effects(self.problem, self.nodes)

    @part
    def recruit(self) -> dict[str, int] | None:
        """The usual allowance for non-response."""
        return amounts.to_recruit(self.problem, self._design)

    @part
    def recruit_in_each(self) -> dict[str, Any]:
        """The same for each cluster, or each stratum."""
        return amounts.to_recruit_in_each(self.problem, self._design)

    @part
    def assurance(self) -> response.Assurance | None:
        """What random non-response does to a feasible design."""
        return response.assurance(self.evaluator, self._design) if self.feasible else None

    # Its claims.

    @part
    def errors(self) -> list[error_rates.FalseClaim]:
        """The type I error of each claim at each of its thresholds, largest first."""
        return [] if self.scores is None else error_rates.type_one_errors(self.evaluator, self.scores)

    @part
    def worst_error(self) -> error_rates.FalseClaim | None:
        """The largest that is found when the other parameters vary."""
        return error_rates.worst_type_one_error(self.evaluator, self.errors, self._design)

    @part
    def both_limits(self) -> float | None:
        """With a requirement on each limit, how often one study meets the two."""
        return decisions.both_limits(self.evaluator, self._design)

    @part
    def by_small_sample_interval(self) -> tuple[Check, float] | None:
        """The first claim as an interval for small studies would make it, and its probability."""
        return decisions.by_small_sample_interval(self.evaluator, self._design)

    @part
    def critical_values(self) -> dict[str, Any] | None:
        """As `Plan.critical_values`."""
        return decisions.critical_values(self.problem, self.errors, self._design)

    @part
    def behaviour(self) -> list[operating.Behaviour]:
        """The operating characteristics of a feasible design that ends in a decision."""
        has_some = self.decision and self.feasible and self.errors
        return operating.behaviour(self.evaluator, self.errors[0].check, self._design) if has_some else []

    @part
    def informative_priors(self) -> dict[str, Prior]:
        """The priors of the user's own on which the first claim rests."""
        wanted = self.decision and self.decision.wanted
        priors = self.problem.claims[0].procedure.priors if self.problem.claims else {}
        if wanted and wanted.prior:
            priors = dict.fromkeys(self.problem.model.priors, wanted.prior)
        return operating.informative(self.problem, dict(priors))

    @part
    def drift(self) -> operating.Drift:
        """What happens as the truth drifts from those priors."""
        error = self.errors[0].check
        return operating.drift(self.evaluator, error, self.informative_priors, self._design, self.power_curve)

    # Reasons for caution.

    @part
    def oddities(self) -> cautions.Oddities:
        """What is odd about the design."""
        return cautions.oddities(self.problem, self._design)

    @part
    def largest_true_values(self) -> dict[Measure, float]:
        """The size of each measure under the truth where that is largest."""
        return cautions.largest_true_values(self.problem, self._design)

    @property
    def is_unclear(self) -> bool:
        """Whether even the finest average over the truth leaves it open whether the design passes."""
        return bool(averaging.unclear(self.evaluator, self._scores))

    @property
    def can_be_stable(self) -> bool:
        """Whether the answer is the least of one whole number, so that larger ones can be asked about."""
        problem = self.problem
        has_one_size = len(problem.space.axes) == 1 and problem.space.is_stepped and source_of(problem.model).has_sizes
        return (
            self.feasible and self.can_replan and has_one_size and not (problem.objective or problem.space.is_by_entry)
        )

    @part
    def stable(self) -> stable.Stable | None:
        """The sizes from which the requirements hold steadily."""
        return stable.stable_sizes(self.evaluator, float(self._design[0])) if self.can_be_stable else None

    # Other truths, and other plans.

    @part
    def wrong_guesses(self) -> list[sensitivity.WrongGuess]:
        """The rows of `sensitivity`, each to be computed when it is read."""
        return sensitivity.wrong_guesses(self.evaluator, self._design) if self.feasible and self.can_replan else []

    @part
    def sensitivity(self) -> list[dict[str, Any]]:
        """As `Plan.sensitivity`."""
        return progress.each_in_turn(attrgetter("row"), self.wrong_guesses)

    @part
    def at_the_ends(self) -> list[dict[str, Any]]:
        """How the design fares at each end of a range of guesses."""
        return sensitivity.at_the_ends(self.evaluator, self._design)

    @part
    def textbook(self) -> dict[str, Any] | None:
        """As `Plan.textbook`."""
        return other_plans.textbook(self.evaluator) if self.can_replan else None

    @part
    def without_guards(self) -> dict[str, Any] | None:
        """As `Plan.without_guards`."""
        return other_plans.without_guards(self.evaluator) if self.answer.guarded else None

    @part
    def without_complications(self) -> list[complications.Without]:
        """For each add-on that has neutral values, the plan at those."""
        is_comparable = self.feasible and self.can_replan and self.problem.least_by_truth is None
        return complications.without_each(self.evaluator) if is_comparable else []

    @part
    def frontier(self) -> list[dict[str, Any]]:
        """What each of the user's budgets buys, or else each of some around the plan's cost."""
        budgets = self.budgets or [float(self._scores.cost[0]) * share for share in _USUAL_BUDGETS]
        return other_plans.frontier(self.evaluator, budgets)

    # Curves.

    @part
    def along(self) -> Scores:
        """With one variable, the leading check at the sizes around the answer."""
        return curves.along(self.evaluator, self._leading_check, self._design)

    @part
    def around(self) -> tuple[list[Array], Scores]:
        """With two variables, the leading check on a grid around the answer."""
        return curves.around(self.evaluator, self._leading_check, self._design)

    @part
    def power_curve(self) -> tuple[Array, Array, Array]:
        """As `curves.power_curve`, for the first claim."""
        move = self.errors[0].check.move
        assert move
        return curves.power_curve(self.evaluator, self.problem.claims[0], move, self._design)

    # Where there is no answer.

    @part
    def remedy(self) -> remedies.Remedy | None:
        """When infeasible, a change that would do."""
        has_no_value = self.unknown and self.solved is None
        return (
            None
            if self.feasible or has_no_value or not self.can_replan
            else remedies.remedy(self.evaluator, self.answer)
        )

    @part
    def still_missed(self) -> tuple[Array, list[tuple[Check, float]]] | None:
        """If no size seemed to pass, the largest that was tried, and the requirements that it misses."""
        start = self.answer.start
        if start is None or start.design is not None:
            return None
        return remedies.still_missed(self.evaluator, start.tried)
