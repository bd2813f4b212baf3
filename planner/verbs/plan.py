"""The best design for a budget, or the cheapest that meets some requirements."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.compute import runtime
from planner.contract import Method, Model
from planner.engines import driver
from planner.engines.metrics import usual_metrics
from planner.engines.moments import MANY_COUNTS
from planner.engines.simulation.drawing import Simulation
from planner.grids.sizing import TOO_MANY_TO_SUM
from planner.inputs.grid import Grid
from planner.inputs.level import USUAL_LEVEL, settle_level
from planner.likelihood.procedures import Procedure
from planner.planning import detectable, explain, obstacles, power, setup
from planner.planning.effort import Effort
from planner.planning.guards import guards, interval_guards
from planner.planning.problem import Problem
from planner.planning.requirements import TYPE_ONE_ERROR, Check, Requirement
from planner.planning.scores import closely
from planner.planning.search import TooLargeError
from planner.planning.search import solve as search
from planner.planning.walk import on_fresh_numbers
from planner.results.evaluation import Evaluation
from planner.results.plan import Plan, PlanWorkings
from planner.verbs.adaptive import USUAL_CRITERION
from planner.verbs.evaluate import evaluate_grid
from planner.verbs.plan_request import Question, Request, read_question
from planner.verbs.recording import recorded_inputs

# The metrics at the chosen design are simulated if summing them would be more work than this, in about seconds.
_MOST_WORK_FOR_METRICS = 3.0
# Constructed intervals are so slow that they get fewer replicates. This work is in the unit of `Method.work`.
_MOST_WORK_OF_CONSTRUCTIONS, _FEWEST_REPLICATES = 100_000_000, 200
# The search confirms its answer with the next few seeds after the user's, so the metrics take one beyond those.
_SEED_OFFSET_FOR_METRICS = 10


def plan(
    model: str | Model,
    truth: Mapping[str, Any],
    *,
    cost: Mapping[str, float] | None = None,
    budget: float | None = None,
    minimize: str | None = None,
    require: Mapping[str, Any] | None = None,
    design: Mapping[str, Any] | None = None,
    measure: str | Sequence[str] | None = None,
    methods: Sequence[str | Method] | None = None,
    level: float = USUAL_LEVEL,
    alpha: float | None = None,
    sides: int | None = None,
    allocation: str | None = None,
    solve: Mapping[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
    prior: Mapping[str, Any] | None = None,
    criterion: str = USUAL_CRITERION,
    nonresponse: float = 0.0,
    frontier: Any = None,
    engine: str = "auto",
    replicates: int = 4_000,
    seed: int = 0,
    device: str = "auto",
) -> Plan:
    """Find the cheapest design that meets `require`, or with `minimize`, the best design within `budget`.

    Each design is judged by what it will do over repeated studies. For example, to be 90% sure of an interval no
    wider than 0.1, the plan is the design d of least expected cost for which

        Σ P(outcome | d, truth)·[upper(outcome) − lower(outcome) ≤ 0.1] ≥ 0.9,

    where the sum is over the outcomes, and the bracket is 1 if true and else 0. Guards also reject a design whose
    interval is often undefined or unbounded, or covers poorly, so that no plan wins through a degenerate method.

    The page on planning a study has an example of each kind of question. The page on how a plan is found says what
    the status `optimal` rests on.

    Args:
        model: a name from `planner models`, or your own declaration.
        truth: the guess at each parameter. A list, or a range such as {"between": [0.1, 0.3]}, means the worst case,
            and a distribution or a `pilot` the average.
        cost: the price of each design variable or total, and of `fixed` and `recruited`. By default a subject costs 1.
        budget: the most that the expected cost may be.
        minimize: the metric to make least, such as "mse". By default it is the cost.
        require: bounds on metrics, such as {"width": {"max": 0.1, "probability": 0.9}} or {"power": 0.8}. Power is
            that of excluding the measure's null, unless it has a threshold to be `above`, `below`, or both. A bound
            may have its own truths, as in {"coverage": {"min": 0.95, "over": {"p": {"between": [0, 1]}}}}.
        design: for any design variable, a value, a table of `min`, `max` and `step`, or a `ratio` `to` another.
        measure: what is to be estimated. By default it is the model's first measure.
        methods: the estimators and intervals to plan for. Several of one kind are rivals, with a plan for each.
        level: the level of the intervals.
        alpha: the significance level, in place of `level`.
        sides: whether `alpha` is that of a test with 1 side or, by default, 2. With 1 the level is 1 − 2·alpha.
        allocation: group 1 to group 2, such as "2:1", or "optimal". That is the default, but for power at equal
            prices, where it is "1:1".
        solve: for a fixed design, the truth variable whose detectable value is sought, and its side of the null, such
            as {"p1": "above"}.
        labels: your own words for the paragraph and figures, such as {"subject": "calves", "group1": "vaccine"}.
        prior: the priors of the Bayesian methods, and of a pilot's posterior.
        criterion: "worst" or "regret", which say how an objective is weighed over several truths. A study of two
            stages takes "regret" unless this is given.
        nonresponse: the share of those approached who will not take part.
        frontier: further budgets, for each of which the result shows what it buys.
        engine: "exact", "simulate", or "auto", which is exact unless the outcomes cannot be listed, have four or
            more counts, or are too many to sum.
        replicates: how many studies a simulation draws for each design.
        seed: the seed of a simulation.
        device: "cpu", "gpu", or "auto", which takes a GPU for large jobs if there is one.

    Returns:
        The plan: its `design`, `cost` and `status`, and the case for it when printed. If no design will do, the
        status is `infeasible`, and if the search gives up it is `unsolved`; `cause` says why. Of rival methods the best
        is returned, with all in `alternatives`.

    Raises:
        InputError: if an argument is not valid, if nothing is asked for, if nothing bounds a study that is to be as
            precise as possible, or if the budget buys a study too large to evaluate.

    Examples:
        A prevalence of about 15% is to be estimated with an interval that is no wider than 0.1 nine times in ten.

        >>> import planner
        >>> plan = planner.plan("binomial", {"p": 0.15}, require={"width": {"max": 0.1, "probability": 0.9}})
        >>> plan.design, plan.status
        ({'n': 227}, 'optimal')

        A trial is to have 80% power to tell a risk of 30% from one of 20%.

        >>> trial = planner.plan("two-binomial", {"p1": 0.3, "p2": 0.2}, require={"power": 0.8})
        >>> trial.design, round(trial.type_one_error, 4)
        ({'n1': 293, 'n2': 293}, 0.0251)
    """
    request = Request(
        model=model,
        truth=truth,
        cost=cost,
        budget=budget,
        minimize=minimize,
        require=require,
        design=design,
        measure=measure,
        methods=methods,
        level=settle_level(level, alpha, sides),
        prior=prior,
        criterion=criterion,
        nonresponse=nonresponse,
        frontier=frontier,
        engine=engine,
        replicates=replicates,
        seed=seed,
        device=device,
        alpha=alpha,
        sides=sides,
        allocation=allocation,
        solve=solve,
        labels=labels,
    )
    with runtime.computing(device) as machine:
        question = read_question(request)
        record = {
            "inputs": recorded_inputs(replace(request, criterion=question.criterion), question.problem.model),
            **machine,
            "seed": question.simulation.seed,
        }
        method_sets, plans = _method_sets(question), []
        for place, procedures in enumerate(method_sets):
            problem, remarks = _problem_for(question, procedures)
            with progress.stage("planning", place / len(method_sets), (place + 1) / len(method_sets)):
                plans.append(_by_either_engine(question, problem, procedures, record, [*question.notes, *remarks]))
    plans.sort(key=_rank)
    plans[0].alternatives = plans if len(plans) > 1 else []
    return plans[0]


def _method_sets(question: Question) -> list[list[Procedure]]:
    """The sets of methods that get a plan each."""
    asked = list(question.requirements)
    if question.objective:
        asked.append(question.objective)
    return setup.method_sets(question.problem.model, question.methods, asked, question.alpha, question.priors)


def _problem_for(question: Question, procedures: Sequence[Procedure]) -> tuple[Problem, list[str]]:
    """The problem for one set of methods, with its guards, and any remarks on how it was posed."""
    problem, default_priors = question.problem, next(iter(question.priors.values()))

    def checks_for(requirement: Requirement) -> tuple[Check, ...]:
        return tuple(setup.checks_for(requirement, procedures, problem.costs, default_priors))

    objective = checks_for(question.objective) if question.objective else ()
    on_errors = [each for each in question.requirements if each.name == TYPE_ONE_ERROR]
    required = [check for each in question.requirements if each not in on_errors for check in checks_for(each)]
    if question.unknown:
        required = [detectable.aimed(problem, question.unknown, check) for check in required]
    required = [power.aimed(problem, check) for check in setup.without_mere_permissions(required, objective)]
    errors, unchecked = power.type_one_checks(problem, required, on_errors, question.alpha)
    asked = [*objective, *required]
    # The outcomes of two stages are too many to go over for an interval that nothing asks about.
    measures = () if problem.model.second_stage else problem.measures
    recommended = setup.recommended_intervals(problem.model, measures, question.alpha)
    constraints = (*required, *errors, *guards(asked, question.alpha), *interval_guards(asked, recommended))
    posed, remarks = setup.bound_free_variables(replace(problem, objective=objective, constraints=constraints))
    if question.budgets:
        # The frontier is computed only when it is read, but one that makes no sense is refused now.
        explain.leading_check(posed)
    if question.may_simulate and _is_slow_to_sum(posed):
        return replace(posed, simulation=question.simulation), [*remarks, *unchecked, TOO_MANY_TO_SUM]
    return posed, remarks + unchecked


def _is_slow_to_sum(problem: Problem) -> bool:
    """Whether the checks read so many counts that a search could not sum them for every design that it tries."""
    procedures = [check.procedure for check in problem.summed]
    if problem.model.second_stage or len(problem.model.counts) < MANY_COUNTS:
        return False
    return driver.is_slow_to_list(problem.model, problem.probe().nodes.columns, procedures)


def _rank(plan: Plan) -> tuple[bool, float]:
    """Feasible plans come first, and then those with the least objective or the smallest detectable effect."""
    scores, unknown = plan.workings.scores, plan.workings.unknown
    if unknown and plan.solved:
        value = plan.solved[unknown.variable.name]
        return not plan.workings.feasible, value if unknown.side == "above" else -value
    return not plan.workings.feasible, math.inf if scores is None else float(scores.objective[0])


def _by_either_engine(
    question: Question, problem: Problem, procedures: Sequence[Procedure], record: Mapping[str, Any], notes: list[str]
) -> Plan:
    """The plan, which is simulated if its sums prove too large and the user left the engine open."""
    if not question.may_simulate or problem.simulation:
        return _answer(question, problem, procedures, record, notes)
    with suppress(TooLargeError):
        found = _answer(question, problem, procedures, record, notes)
        rough = found.workings.answer.too_large
        if rough is None or np.any(rough > problem.space.highest):
            return found
    simulated = replace(problem, simulation=question.simulation)
    return _answer(question, simulated, procedures, record, [*notes, TOO_MANY_TO_SUM])


def _answer(
    question: Question, problem: Problem, procedures: Sequence[Procedure], record: Mapping[str, Any], notes: list[str]
) -> Plan:
    """Search, and if no design passes, find the one that comes nearest."""
    if question.criterion == "regret":
        # This takes a search for each truth, and the plan itself takes one more.
        with progress.stage("", 0, problem.truths / (problem.truths + 1)):
            problem = replace(problem, scale=explain.best_by_truth(problem))
    solved = None
    if question.unknown:
        problem, answer, solved = detectable.solve_for(problem, question.unknown)
    else:
        answer = search(problem)
    if answer.distrusted:
        notes = [
            *notes,
            f"The method {answer.distrusted} declares a test or an order that its limits do not bear out, so the "
            "search used its limits alone.",
        ]
    evaluator, scores = _evaluator(problem, procedures, question.simulation, record), answer.best
    record = {**record, "device": runtime.device_used()}
    if not (answer.best or answer.wrong_side or answer.too_large is not None):
        # The search for the nearest design goes another way, and can come upon one that passes after all.
        scores = obstacles.nearest_affordable(problem)
        if scores and scores.ok[0] and problem.simulated:
            scores = on_fresh_numbers(problem, scores)
        if scores and scores.ok[0]:
            answer = replace(answer, best=scores, proven=False)
    if scores:
        scores = closely(problem, scores)
        answer = replace(answer, best=scores) if answer.best else answer
    workings = PlanWorkings(
        problem=problem,
        answer=answer,
        scores=scores,
        evaluate=evaluator,
        budgets=question.budgets,
        record=record,
        labels=question.labels,
        doubts=question.doubts,
        unknown=question.unknown,
        solved=solved,
        truth={**question.truth, **(solved or {})},
        prior=question.prior,
    )
    return Plan(workings, notes)


def _evaluator(
    problem: Problem, procedures: Sequence[Procedure], simulation: Simulation, record: Mapping[str, Any]
) -> Callable[[Array], Evaluation]:
    """A way to get the usual metrics at a design: exactly, unless that is far more work than the plan was."""

    def at(point: Array) -> Evaluation:
        grid = Grid(problem.model, problem.space.columns(point[None]), problem.truth, problem.measures)
        # Without its method a procedure has no formula for its moments, so its work is that of a full sum.
        # Without its construction it gets no allowance for being slow.
        every = tuple(Check(Requirement("undefined"), replace(p, method=None, built=None)) for p in procedures)
        work = Effort(replace(problem, objective=(), constraints=every), point[None]).in_full()[0]
        exact = problem.simulation is None and work < _MOST_WORK_FOR_METRICS
        built = sum(procedure.work for procedure in procedures if procedure.built) * problem.truths
        affordable = max(_MOST_WORK_OF_CONSTRUCTIONS // max(built, 1), _FEWEST_REPLICATES)
        fresh = Simulation(min(simulation.replicates, affordable), simulation.seed + _SEED_OFFSET_FOR_METRICS)
        inputs = {**record["inputs"], "metrics": None}
        wanted = {procedure: usual_metrics(procedure) for procedure in procedures}
        return evaluate_grid(grid, wanted, "exact" if exact else "simulate", fresh, {**record, "inputs": inputs})

    return at
