"""The arguments of `plan`, read and checked before any search begins."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from planner.base import checks, size_limits
from planner.base.errors import InputError, unknown
from planner.base.formats import show
from planner.base.remarks import Remark
from planner.bayes.methods import has_probabilities
from planner.bayes.priors import Prior
from planner.compute.columns import take
from planner.contract import POSITIVE, Measure, Method, Model, Variable
from planner.engines import driver
from planner.engines.claims import POWER
from planner.engines.metrics import FROM_SIDE
from planner.engines.simulation.drawing import Simulation
from planner.engines.sources import source_of
from planner.inputs import selection
from planner.inputs.admission import admitted
from planner.inputs.axes import read_axis
from planner.inputs.grid import Chunk
from planner.inputs.labels import read_labels
from planner.inputs.level import alpha_of, doubts_about_level, has_one_side
from planner.inputs.over import near_the_ends, read_over
from planner.inputs.priors import read_priors
from planner.inputs.registry import choose_model
from planner.inputs.truth import read_truth
from planner.likelihood.procedures import Procedure
from planner.planning.posing import decisions
from planner.planning.posing.allocation import allocated, doubts_about_bounds
from planner.planning.posing.bounds import space_of_a_rule
from planner.planning.posing.designs import read_space
from planner.planning.posing.prices import doubts_about_prices, read_costs, require_a_price_for_each
from planner.planning.posing.requirements import measures_named, read_objective, read_requirements, too_wide
from planner.planning.posing.unknown import Unknown, at_a_possible_value, read_solve
from planner.planning.problem.costs import subjects
from planner.planning.problem.events import COST
from planner.planning.problem.problem import Problem
from planner.planning.problem.requirements import PLUG_IN, Requirement, makes_a_claim
from planner.verbs import adaptive
from planner.verbs.evaluate import check_engine, read_simulation

CRITERIA = ("worst", "regret")
# A smaller share of the truth's distribution is left out without a note.
_NEGLIGIBLE_SHARE = 1e-9
# A budget that may not be reached is less by this share.
_JUST_UNDER = 1e-11
# A constructed interval that is more work than this for an outcome is not among "all" the methods of a plan.
_MOST_WORK_UNNAMED = 100_000


@dataclass(frozen=True)
class Request:
    """The arguments of `plan` as they were given, but for the level, in the order in which its result records them."""

    model: str | Model
    truth: Mapping[str, Any]
    cost: Mapping[str, float] | None
    budget: float | None
    minimize: str | None
    require: Mapping[str, Any] | None
    design: Mapping[str, Any] | None
    measure: str | Sequence[str] | None
    methods: Sequence[str | Method] | None
    level: float
    prior: Mapping[str, Any] | None
    criterion: str | None
    nonresponse: float
    frontier: object
    engine: str
    replicates: int
    seed: int
    device: str
    alpha: float | None = None
    sides: int | None = None
    allocation: str | None = None
    solve: Mapping[str, str] | None = None
    labels: Mapping[str, str] | None = None
    rule: str | None = None
    calibrate: bool | None = None
    for_each: str | Sequence[str] | None = None


@dataclass(frozen=True)
class Question:
    """A request once it is read and checked.

    Attributes:
        problem: the designs, truths, prices and budget. It has no checks yet, as those depend on the methods.
        methods: the methods named for each measure, or else the recommended ones.
        must_simulate, may_simulate: whether the outcomes cannot or are not to be summed, and whether the choice of
            engine is left to the planner.
        budgets: those of the frontier, if the user asked for one.
        doubts: warnings about inputs that were most likely meant otherwise.
        unknown: the truth variable to solve for, if any. The problem has it at some value that can occur.
        truth, prior: as the user gave them.
        wanted: the rule, where the study has looks or a threshold is to be calibrated.
    """

    problem: Problem
    objective: Requirement | None
    requirements: Sequence[Requirement]
    methods: Mapping[Measure, Sequence[str | Method]]
    alpha: float
    priors: Mapping[str, Mapping[str, Prior]]
    simulation: Simulation
    must_simulate: bool
    may_simulate: bool
    budgets: Sequence[float] | None
    notes: Sequence[str | Remark]
    doubts: Sequence[str]
    labels: Mapping[str, str]
    unknown: Unknown | None
    criterion: str
    truth: Mapping[str, Any]
    prior: Mapping[str, Any] | None
    wanted: decisions.Wanted | None


def read_question(request: Request) -> Question:
    """Check every argument, before any search begins."""
    model = choose_model(request.model, request.design, request.truth, request.solve, cost=request.cost)
    request = adaptive.completed(model, request)
    wanted, design = decisions.read_wanted(model, request.design, request.rule, request.calibrate, request.prior)
    is_calibrated = wanted is not None and wanted.rule == decisions.CALIBRATED
    request = replace(request, design=design)
    if is_calibrated and request.methods is None:
        request = replace(request, methods=["bayes"])
    alpha = alpha_of(request.level)
    priors = read_priors(model, request.prior)
    costs = read_costs(model, request.cost, request.nonresponse)
    measures = selection.choose_measures(model, request.measure or measures_named(request.require) or request.measure)
    sought = read_solve(model, request.solve, request.truth)
    stated = {**request.truth, sought.variable.name: sought.stand_in} if sought else request.truth
    objective = read_objective(request.minimize)
    requirements = read_requirements(request.require, measures, partial(read_over, model, stated, request.prior))
    methods: Mapping[Measure, Sequence[str | Method]]
    if request.methods is None:
        for_claims = makes_a_claim(requirements)
        methods = {measure: list(selection.recommended(measure, for_claims=for_claims)) for measure in measures}
    else:
        methods = selection.choose_methods(model, measures, request.methods)
    asked = [*requirements, *([objective] if objective else [])]
    methods, left_out = _admitted(request, selection.make_procedures(model, methods, alpha, priors), methods, asked)
    _check_question(objective, requirements, len(methods), request.criterion)
    check_engine(request.engine)

    for_power = any(requirement.name == POWER for requirement in requirements)
    design = allocated(model, request.design, request.allocation, costs, for_power)
    space = read_space(model, design, dict.fromkeys(subjects(model), costs.response))
    problem = Problem(space, read_truth(model, stated, request.prior), tuple(methods), costs, constraints=())
    requirements = [
        replace(each, over=near_the_ends(model, problem.truth, each.over)) if each.name in FROM_SIDE else each
        for each in requirements
    ]
    size_limits.require_within(
        problem.cells.nodes_per_design, size_limits.TRUTHS_IN_A_PLAN, "truths in a plan", "Use fewer values."
    )
    if sought:
        _check_solvable(problem, for_power, objective)
        problem = at_a_possible_value(problem, sought)
    # All designs get the same random numbers, so that noise hides less of the differences between them.
    simulation = replace(read_simulation(request.replicates, request.seed), common=True)
    probed = _probe(problem)
    must_simulate = _must_simulate(model, probed, request.engine)
    problem, requirements = _with_budget(problem, requirements, request.budget, probed)
    if wanted and wanted.is_chosen:
        unused = {
            "minimize": objective,
            "solve": sought,
            "frontier": request.frontier is not None,
            "engine": must_simulate,
        }
        # A threshold is for one size, and not for a random number who take part.
        unused["nonresponse"] = is_calibrated and costs.response < 1
        if must_simulate and request.engine != "simulate":
            raise InputError(f"calibrate: it needs exact sums, and the outcomes of {model.name} cannot be listed.")
        decisions.require_one_claim(wanted, problem, requirements, unused)
    if is_calibrated and not any(map(has_probabilities, selection.make_procedures(model, methods, alpha, priors))):
        raise InputError("calibrate: it sets the threshold of a Bayesian interval, and methods names none.")
    notes = _notes(problem, probed)
    criterion, on_criterion = adaptive.criterion_for(model, request, problem.cells.truths)
    is_capped = any(each.name == COST for each in requirements)
    notes += on_criterion + ([model.words.on_a_cap] if is_capped and model.words.on_a_cap else [])
    return Question(
        problem=problem,
        objective=objective,
        requirements=requirements,
        methods=methods,
        alpha=alpha,
        priors=priors,
        simulation=simulation,
        must_simulate=must_simulate,
        may_simulate=request.engine == "auto" and not (wanted and wanted.is_chosen),
        budgets=_read_frontier(request.frontier),
        notes=[*notes, *left_out],
        doubts=[
            *doubts_about_level(request.level),
            *too_wide(requirements, problem.measures),
            *doubts_about_prices(costs),
            *_doubts_about_lists(problem),
            *doubts_about_bounds(model, request.design),
            *_doubts_about_the_prior(request, wanted),
            *adaptive.doubts(model, requirements, problem.truth),
        ],
        labels=read_labels(request.labels, model, problem.measures),
        unknown=sought,
        criterion=criterion,
        truth=request.truth,
        prior=request.prior,
        wanted=wanted,
    )


def _admitted(
    request: Request,
    procedures: Sequence[Procedure],
    methods: Mapping[Measure, Sequence[str | Method]],
    asked: Sequence[Requirement],
) -> tuple[dict[Measure, list[str | Method]], list[str]]:
    """The methods without the constructed ones that cannot serve this plan, and a note on each of those."""
    is_all = selection.asks_for_all(request.methods)
    one_sided = has_one_side(request.sides) or makes_a_claim(asked)
    kept, notes = admitted(procedures, None, one_sided=one_sided, named=not is_all)
    built = [each for each in kept if each.built]
    if built and any(each.name == PLUG_IN for each in asked):
        if not is_all:
            raise InputError(f"{PLUG_IN}: {built[0].label} has no formula into which to put the expected counts.")
        notes.append(f"Left out, as they have no plug-in width: {', '.join(each.label for each in built)}.")
        kept = [each for each in kept if not each.built]
    slow = [each for each in kept if is_all and each.built and each.work > _MOST_WORK_UNNAMED]
    if slow:
        notes.append(f"Left out as slow to plan for, unless named in methods: {', '.join(x.label for x in slow)}.")
    dropped = {
        (each.measure, each.method.name) for each in procedures if each.method and (each not in kept or each in slow)
    }
    return {m: [item for item in items if (m, item) not in dropped] for m, items in methods.items()}, notes


def _check_solvable(problem: Problem, for_power: bool, objective: Requirement | None) -> None:
    if not for_power or objective or len(problem.measures) > 1:
        raise InputError(
            "solve: it finds the effect that has a power, so it needs power, one measure, and no minimize."
        )
    free = [axis.variable.name for axis in problem.space.axes]
    if free:
        raise InputError(f"solve: it finds what a fixed design can detect, so give {' and '.join(free)} a value.")


def _doubts_about_the_prior(request: Request, wanted: decisions.Wanted | None) -> list[str]:
    """A warning if a user may think that a prior shapes some boundaries, and it does not."""
    if not (wanted and request.prior) or wanted.rule in (decisions.POSTERIOR, decisions.CALIBRATED):
        return []
    return ["The prior plays no part in this rule. For boundaries that rest on it, choose the posterior rule."]


def _doubts_about_lists(problem: Problem) -> list[str]:
    """A warning for each list of rival guesses that is as long as the lists of a design by entry."""
    lengths = {len(value) for value in problem.space.fixed.values() if np.ndim(value)}
    is_by_entry = any(each.by_entry for each in problem.model.design)
    return [
        f"The {len(axis)} values of {name} were read as rival guesses, each for all strata. For one value in each "
        f"stratum, write each(...)."
        for name, axis in problem.truth.axes.items()
        if is_by_entry and axis.ndim == 1 and len(axis) > 1 and len(axis) in lengths
    ]


def _read_frontier(frontier: object) -> list[float] | None:
    """The budgets of the frontier, in rising order."""
    if frontier is None:
        return None
    budgets = sorted(read_axis("frontier", Variable("budget", "", POSITIVE), frontier).tolist())
    size_limits.require_within(len(budgets), size_limits.FRONTIER, "frontier, budgets", "Use fewer.")
    return budgets


def _check_question(
    objective: Requirement | None, requirements: Sequence[Requirement], measures: int, criterion: str | None
) -> None:
    if not objective and all(requirement.name == COST for requirement in requirements):
        raise InputError(
            'plan: say what is wanted, with minimize (such as "mse") or require (such as power, or a bound on width).'
        )
    if objective and measures > 1:
        raise InputError("measure: minimize needs a single measure.")
    if criterion not in (None, *CRITERIA):
        raise unknown("criterion", criterion, CRITERIA)
    if criterion == "regret" and not objective:
        raise InputError("criterion: regret is the loss in the quantity to minimize, so it needs minimize.")


def _probe(problem: Problem) -> Chunk:
    """A few cells that show what the outcome is like. A problem without a possible one is refused."""
    if source_of(problem.model).has_sizes:
        chunk = problem.cells.probe()
    else:
        # A rule whose constants are far outside their bounds may never end.
        chunk = problem.cells.chunk(space_of_a_rule(problem).lowest[None])
    if not len(chunk.possible):
        raise InputError(f"design and truth: no cell is possible: {chunk.reason}.")
    nodes = chunk.nodes
    design_of_node = chunk.possible[nodes.cell] // problem.cells.truths
    source_of(problem.model).require_few_truths(take(nodes.columns, design_of_node == design_of_node[0]))
    for variable in (each for each in problem.model.design if each.by_entry):
        require_a_price_for_each(problem.costs, chunk.nodes.columns[variable.name].shape[1])
    problem.costs.require_linear(chunk.nodes.columns)
    return chunk


def _must_simulate(model: Model, probed: Chunk, engine: str) -> bool:
    can_list = driver.can_list_outcomes(model, probed.nodes.columns)
    if engine == "exact" and not can_list:
        raise InputError(f"engine: the outcomes of {model.name} cannot be listed. Use 'simulate' or 'auto'.")
    return engine == "simulate" or not can_list


def _with_budget(
    problem: Problem, requirements: Sequence[Requirement], given: object, probed: Chunk
) -> tuple[Problem, list[Requirement]]:
    """The problem with its budget, and the requirements that the budget does not take in."""
    # A bound on the expected cost, or on a cost that is not random, is only another budget.
    is_random = problem.costs.is_random(probed.nodes.columns)
    as_budgets = [each for each in requirements if each.name == COST and (each.probability is None or not is_random)]
    budget = math.inf if given is None else checks.number("budget", given, POSITIVE)
    budget = min([budget, *(each.threshold * (1 - _JUST_UNDER * each.strict) for each in as_budgets)])
    return replace(problem, budget=budget), [each for each in requirements if each not in as_budgets]


def _notes(problem: Problem, probed: Chunk) -> list[str | Remark]:
    """Remarks on the prices, on what the measures assume, and on truths that are impossible at every probe."""
    notes: list[str | Remark] = [*problem.truth.remarks, *problem.costs.remarks]
    notes += [note for measure in problem.measures for note in measure.assumptions]
    left_out = problem.cells.truths - len(np.unique(probed.possible % problem.cells.truths))
    if left_out:
        notes.append(f"{left_out:,} of {problem.cells.truths:,} truths are impossible and left out: {probed.reason}.")
    if probed.cut > _NEGLIGIBLE_SHARE:
        percent = show(100 * probed.cut, 2)
        notes.append(f"Up to {percent}% of the truth's distribution is impossible and left out: {probed.reason}.")
    return notes
