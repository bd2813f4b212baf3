"""The best design for a budget, or the cheapest that meets some requirements."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from planner.base import progress
from planner.base.errors import InputError
from planner.base.formats import show
from planner.base.remarks import Remark
from planner.base.values import Array
from planner.compute import batching, effort, runtime
from planner.contract import Method, Model
from planner.engines import driver
from planner.engines.metrics import usual_metrics
from planner.engines.moments import has_many_counts
from planner.engines.simulation.drawing import Simulation
from planner.engines.sources import source_of
from planner.grids.sizing import TOO_MANY_TO_SUM
from planner.inputs.grid import Grid
from planner.inputs.level import USUAL_LEVEL, settle_level
from planner.likelihood.procedures import Procedure
from planner.planning.diagnostics import other_plans, remedies
from planner.planning.evaluation.evaluator import FRESH_FACTOR, Evaluator, work_of_scoring
from planner.planning.evaluation.exact import Exact
from planner.planning.evaluation.ranges import is_searched
from planner.planning.evaluation.scores import Scores
from planner.planning.evaluation.simulated import Simulated
from planner.planning.posing import decisions, power, unknown
from planner.planning.posing.bounds import bound_free_variables
from planner.planning.posing.decisions import Wanted
from planner.planning.posing.guards import guards, interval_guards
from planner.planning.posing.methods import checks_for, drop_vacuous_constraints, method_sets, recommended_intervals
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.problem.requirements import TYPE_ONE_ERROR, Requirement
from planner.planning.problem.space import FIXED_DESIGN
from planner.planning.search import detectable, solving
from planner.planning.search.decisions import boundaries, calibration
from planner.planning.search.line_search import on_fresh_numbers
from planner.planning.search.strategy import Answer, TooLargeError
from planner.results.calling import public_call
from planner.results.diagnosis import Diagnosis
from planner.results.evaluation import Evaluation
from planner.results.field_table import FieldTable
from planner.results.plan import Plan
from planner.verbs.evaluate import evaluate_grid
from planner.verbs.forecast import warn_if_long
from planner.verbs.plan_request import Question, Request, read_question
from planner.verbs.plan_rows import rows_of
from planner.verbs.recording import recorded_inputs

# The metrics at the chosen design are simulated if summing them would be more work than this, in about seconds.
_MOST_WORK_FOR_METRICS = 2.0
# Constructed intervals are so slow that they get fewer replicates. This work is in the unit of `Method.work`.
_MOST_WORK_OF_CONSTRUCTIONS = 100_000_000
_FEWEST_REPLICATES = 200
# The search confirms its answer with the next few seeds after the user's, so the metrics take one beyond those.
_SEED_OFFSET_FOR_METRICS = 10
# A search and the confirmation of its answer simulate about this many times the replicates.
_SCORINGS_IN_A_SEARCH = 9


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
    criterion: str | None = None,
    nonresponse: float = 0.0,
    frontier: Any = None,
    rule: str | None = None,
    calibrate: bool = False,
    for_each: str | Sequence[str] | None = None,
    engine: str = "auto",
    replicates: int = 4_000,
    seed: int = 0,
    device: str = "auto",
) -> Plan | Any:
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
            A table gives each measure its own bound or threshold, and all must then be met in the same study, as in
            {"power": {"min": 0.9, "above": {"sensitivity": 0.75, "specificity": 0.8}}}.
        design: for any design variable, a value, a table of `min`, `max` and `step`, or a `ratio` `to` another.
            A list of values asks for a table, with a plan for each.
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
            Other keys are `measure`, `test` and the name of any variable.
        prior: the priors of the Bayesian methods, and of a pilot's posterior.
        criterion: "worst" or "regret", which say how an objective is weighed over several truths. By default it is
            "worst", but for a study of two stages "regret".
        nonresponse: the share of those approached who will not take part.
        frontier: further budgets, for each of which the result shows what it buys.
        rule: for a model with looks, how its boundaries are found. By default it is "optimal", for the least expected
            cost. The others are "posterior", "obrien-fleming" and "pocock".
        calibrate: whether a Bayesian claim is judged by the least posterior threshold that holds the type I error.
        for_each: the truth variables whose lists ask for a plan for each value, and not for the worst case.
        engine: "exact", "simulate", or "auto", which is exact unless the outcomes cannot be listed, have four or
            more counts, or are too many to sum.
        replicates: how many studies a simulation draws for each design.
        seed: the seed of a simulation.
        device: "cpu", "gpu", or "auto", which takes a GPU for large jobs if there is one.

    Returns:
        The plan: its `design`, `cost` and `status`, and the case for it when printed. If no design will do, the
        status is `infeasible`, and if the search gives up it is `unsolved`; `cause` says why. Of rival methods the best
        is returned, with all in `alternatives`. With `for_each`, or a list in `design`, the result is a `FieldTable`.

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
        rule=rule,
        calibrate=None if calibrate is False else calibrate,
        for_each=for_each,
    )
    with public_call(device) as machine, batching.sparing_the_compiler():
        rows = rows_of(request)
        return _table(request, rows, machine) if rows else _planned(request, read_question(request), machine)


def _table(request: Request, rows: Sequence[tuple[dict[str, Any], Request]], machine: Mapping[str, Any]) -> FieldTable:
    """A plan for each row. All are checked before any is searched."""
    questions = []
    for values, each in rows:
        try:
            questions.append((each, read_question(each)))
        except InputError as error:
            raise InputError(f"{error} That is in the row for {show(values)}.") from None
    plans = progress.each_in_turn(lambda pair: _planned(*pair, machine), questions)
    record = {**plans[-1].record, "inputs": recorded_inputs(request, plans[0].problem.model)}
    return FieldTable([values for values, _ in rows], plans, record)


def _planned(request: Request, question: Question, machine: Mapping[str, Any]) -> Plan:
    """The best of the plans for each set of methods."""
    record = {
        "inputs": recorded_inputs(replace(request, criterion=question.criterion), question.problem.model),
        **machine,
        "seed": question.simulation.seed,
    }
    asked = [*question.requirements, *filter(None, [question.objective])]
    sets = method_sets(question.problem.model, question.methods, asked, question.alpha, question.priors)
    plans = []
    for place, procedures in enumerate(sets):
        with progress.stage("planning", place / len(sets), (place + 1) / len(sets)):
            plans.append(_plan_for(question, procedures, record))
    plans.sort(key=_rank)
    plans[0].alternatives = plans if len(plans) > 1 else []
    return plans[0]


def _rank(plan: Plan) -> tuple[bool, float]:
    """Feasible plans come first, and then those with the least objective or the smallest detectable effect."""
    scores = plan.diagnosis.scores
    sought = plan.diagnosis.unknown
    if sought and plan.solved:
        value = plan.solved[sought.variable.name]
        return not plan.feasible, value if sought.side == "above" else -value
    return not plan.feasible, math.inf if scores is None else float(scores.objective[0])


def _posed(question: Question, procedures: Sequence[Procedure]) -> tuple[Problem, list[str], Wanted | None]:
    """The problem for one set of methods, with its guards; any remarks on how it was posed; and any rule to find."""
    problem = question.problem
    default_priors = next(iter(question.priors.values()))

    def checks_of(*requirements: Requirement) -> list[Check]:
        return [check for each in requirements for check in checks_for(each, procedures, problem, default_priors)]

    objective = checks_of(*filter(None, [question.objective]))
    on_errors = [each for each in question.requirements if each.name == TYPE_ONE_ERROR]
    required = checks_of(*(each for each in question.requirements if each not in on_errors))
    if question.unknown:
        required = [unknown.aimed(problem, question.unknown, check) for check in required]
    required = [power.aimed(problem, check) for check in drop_vacuous_constraints(required, objective)]
    wanted = decisions.applies_to(question.wanted, required)
    if wanted:
        required = [decisions.judged_by_its_verdict(wanted, problem, check) for check in required]
    if question.wanted and question.wanted.is_chosen and not on_errors:
        on_errors = [Requirement(TYPE_ONE_ERROR, "max", float(f"{question.alpha / 2:.14g}"))]
    errors, unchecked = power.type_one_checks(problem, required, on_errors, question.alpha)
    asked = [*objective, *required]
    constraints = [*required, *errors, *guards(asked, question.alpha)]
    # Nested outcomes are too many to go over for an interval that nothing asks about.
    if not (source_of(problem.model).has_nested_sums or wanted):
        constraints += interval_guards(asked, recommended_intervals(problem.model, problem.measures, question.alpha))
    posed, remarks = bound_free_variables(replace(problem, objective=tuple(objective), constraints=tuple(constraints)))
    if question.budgets:
        # The frontier is computed only when it is read, but one that makes no sense is refused now.
        other_plans.leading_check(posed)
    return posed, remarks + unchecked, wanted


def _is_slow_to_sum(problem: Problem) -> bool:
    """Whether the checks read so many counts that a search could not sum them for every design that it tries."""
    if source_of(problem.model).has_nested_sums or not has_many_counts(problem.model):
        return False
    procedures = [check.procedure for check in problem.summed]
    return driver.is_slow_to_list(problem.model, problem.cells.probe().nodes.columns, procedures)


def _forecast(evaluator: Simulated) -> None:
    """Warn of a long search. The answer is not known yet, so it is taken to be as large as the model's example."""
    problem = evaluator.problem
    passes = {(check.move, check.procedure): check.procedure for check in problem.summed}
    studies = _SCORINGS_IN_A_SEARCH * evaluator.simulation.replicates * problem.cells.truths
    entries = max(np.size(each) for each in problem.model.example.data.values())
    times = len(passes) / max(len(set(passes.values())), 1)
    remedy = "That is if the answer is about as large as the model's example. Fewer replicates would be quicker."
    warn_if_long(problem.model, passes.values(), times * studies * entries, remedy)


def _plan_for(question: Question, procedures: Sequence[Procedure], record: Mapping[str, Any]) -> Plan:
    """The plan for one set of methods. The evaluator is chosen here, and nowhere else."""
    problem, remarks, wanted = _posed(question, procedures)
    question = replace(question, wanted=wanted)
    notes = [*question.notes, *remarks]
    answered = partial(_answered, question, procedures, record)
    simulated = Simulated(problem, simulation=question.simulation)
    uses_priors = any(each.priors for each in procedures) or question.wanted or problem.truth.pilot
    if question.prior and not uses_priors:
        notes.append("The prior plays no part, as this plan has no Bayesian method. Name one, such as bayes.")
    if question.must_simulate:
        _forecast(simulated)
    if not question.may_simulate:
        return answered(simulated if question.must_simulate else Exact(problem), notes)
    if not _is_slow_to_sum(problem):
        if question.must_simulate:
            return answered(simulated, notes)
        with suppress(TooLargeError):
            found = answered(Exact(problem), notes)
            rough = found.diagnosis.answer.too_large
            if rough is None or np.any(rough > problem.space.highest):
                return found
    return answered(simulated, [*notes, TOO_MANY_TO_SUM])


def _with_the_nearest(evaluator: Evaluator, answer: Answer) -> tuple[Answer, Scores | None]:
    """An answer with its scores, or if no design passed, with those of the design that comes nearest."""
    if answer.best or answer.wrong_side or answer.too_large is not None:
        return answer, answer.best
    scores = remedies.nearest_affordable(evaluator)
    # That search goes another way, and can come upon a design that passes after all.
    if scores and scores.passes[0] and not evaluator.can_prove:
        scores = on_fresh_numbers(evaluator, scores)
    if scores and scores.passes[0]:
        answer = replace(answer, best=scores, proven=False)
    return answer, scores


def _as_reported(evaluator: Evaluator, scores: Scores) -> Scores:
    """The scores of a design with its worst values in any ranges pinned down."""
    problem = evaluator.problem
    if not (evaluator.can_prove and any(is_searched(problem, check, closely=True) for check in problem.checks)):
        return scores
    close = evaluator.score(scores.designs, closely=True)
    # A close bound can run out of work where one that had only to clear the target did not.
    return close if close.passes[0] == scores.passes[0] else scores


def _decided(
    evaluator: Evaluator, wanted: Wanted | None
) -> tuple[Evaluator, Answer | None, boundaries.Decision | None]:
    """The evaluator once any boundaries or threshold are settled, the answer if that settles it, and how they were."""
    if wanted is None:
        return evaluator, None, None
    if wanted.rule == decisions.CALIBRATED:
        return calibration.solve_for(evaluator, wanted)
    return boundaries.solve_for(evaluator, wanted)


def _search(question: Question, evaluator: Evaluator) -> tuple[Evaluator, Answer, Mapping[str, float] | None]:
    """The answer, with the evaluator of the problem that it answers, and any value that was solved for."""
    if question.criterion == "regret":
        # This takes a search for each truth, and the plan itself takes one more.
        truths = evaluator.problem.cells.truths
        with progress.stage("", 0, truths / (truths + 1)):
            evaluator = solving.for_least_regret(evaluator)
    if question.unknown:
        return detectable.solve_for(evaluator, question.unknown)
    return evaluator, solving.solve(evaluator), None


def _answered(
    question: Question,
    procedures: Sequence[Procedure],
    record: Mapping[str, Any],
    evaluator: Exact | Simulated,
    notes: Sequence[str | Remark],
) -> Plan:
    """Search, and make the result."""
    simulation = evaluator.simulation if isinstance(evaluator, Simulated) else None
    with effort.charged_to(effort.Account()) as account:
        searched, settled, decision = _decided(evaluator, question.wanted)
        searched, answer, solved = (searched, settled, None) if settled else _search(question, searched)
    if answer.distrusted:
        notes = [
            *notes,
            f"The method {answer.distrusted} declares a test or an order that its limits do not bear out, so the "
            "search used its limits alone.",
        ]
    metrics_at = partial(_usual_metrics, searched.problem, procedures, question.simulation, bool(simulation), record)
    record = {**record, "device": runtime.device_used()}
    if decision and not answer.best:
        scores = searched.score(FIXED_DESIGN) if decision.has_a_design else None
    else:
        answer, scores = _with_the_nearest(searched, answer)
    if scores:
        scores = _as_reported(searched, scores)
    if answer.best:
        answer = replace(answer, best=scores)
    diagnosis = Diagnosis(
        evaluator=searched,
        answer=answer,
        scores=scores,
        replicates=FRESH_FACTOR * simulation.replicates if simulation else None,
        evaluate=metrics_at,
        budgets=question.budgets,
        record=record,
        labels=question.labels,
        doubts=question.doubts,
        unknown=question.unknown,
        solved=solved,
        truth={**question.truth, **(solved or {})},
        prior=question.prior,
        work=account.spent,
        decision=decision,
    )
    return Plan(diagnosis, notes)


def _usual_metrics(
    problem: Problem,
    procedures: Sequence[Procedure],
    simulation: Simulation,
    was_simulated: bool,
    record: Mapping[str, Any],
    design: Array,
) -> Evaluation:
    """The usual metrics at a design: exactly, unless the plan was not, or that is far more work than the plan was."""
    grid = Grid(problem.model, problem.space.columns(design[None]), problem.truth, problem.measures)
    # Without its method a procedure has no formula for its moments, so its work is that of a full sum.
    # Without its construction it gets no allowance for being slow.
    every = (Check(Requirement("undefined"), replace(each, method=None, built=None)) for each in procedures)
    is_exact = not was_simulated and work_of_scoring(Exact(problem.only(*every)), design) < _MOST_WORK_FOR_METRICS
    built = sum(procedure.work for procedure in procedures if procedure.built) * problem.cells.truths
    affordable = max(_MOST_WORK_OF_CONSTRUCTIONS // max(built, 1), _FEWEST_REPLICATES)
    fresh = Simulation(min(simulation.replicates, affordable), simulation.seed + _SEED_OFFSET_FOR_METRICS)
    record = {**record, "inputs": {**record["inputs"], "metrics": None}}
    wanted = {procedure: usual_metrics(procedure) for procedure in procedures}
    return evaluate_grid(grid, wanted, "exact" if is_exact else "simulate", fresh, record)
