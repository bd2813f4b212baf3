"""The way in to the search: choose a strategy, run it, and make sure of its answer.

docs/search.md says what each step assumes, and so what `optimal` means.
"""

import math
from dataclasses import replace

import numpy as np

from planner.base import progress
from planner.base.errors import InputError
from planner.base.values import Array
from planner.engines.sources import source_of
from planner.planning.evaluation import averaging
from planner.planning.evaluation.evaluator import Evaluator
from planner.planning.problem.space import FIXED_DESIGN
from planner.planning.search import finishing, line_search
from planner.planning.search.incumbent import FalseShortcutError
from planner.planning.search.strategies.allocation import Allocation
from planner.planning.search.strategies.budget import BestWithinBudget
from planner.planning.search.strategies.cheapest import Cheapest, CheapestBySimulation
from planner.planning.search.strategies.fractions import Fractions
from planner.planning.search.strategies.lattice import RefinedLattice
from planner.planning.search.strategies.listing import FixedDesign, Listing, cost_falls
from planner.planning.search.strategies.rising_cost import RisingCost
from planner.planning.search.strategies.rules import CheapestRule
from planner.planning.search.strategy import USUAL_LIMITS, Answer, Strategy, WorkLimits

# A simulated answer that fails on fresh numbers is sought again, and must then clear its bounds by each of these many
# standard errors in turn.
_CAUTIONS = (1.5, 3.0)


def strategy_for(evaluator: Evaluator) -> Strategy:
    """The strategy that fits a problem."""
    problem = evaluator.problem
    source = source_of(problem.model)
    if not problem.space.axes:
        return FixedDesign()
    if problem.space.is_by_entry:
        return Allocation()
    if problem.space.fractions.any():
        return Fractions(strategy_for)
    if not source.has_sizes:
        if problem.objective or source.has_lattice or problem.space.strictness is None:
            return RefinedLattice()
        return CheapestRule()
    if cost_falls(problem):
        return Listing()
    if problem.objective:
        return RisingCost(BestWithinBudget())
    if evaluator.can_prove:
        return RisingCost(Cheapest())
    return RisingCost(CheapestBySimulation())


def solve(evaluator: Evaluator, limits: WorkLimits = USUAL_LIMITS) -> Answer:
    """The best design of an evaluator's problem."""
    strategy = strategy_for(evaluator)
    if not evaluator.can_prove:
        return _confirmed(strategy, evaluator, limits)
    answer = _finished(strategy, evaluator, limits)
    if averaging.averaged_constraints(evaluator):
        return _with_a_clear_verdict(strategy, evaluator, limits, answer)
    return answer


def _confirmed(strategy: Strategy, evaluator: Evaluator, limits: WorkLimits) -> Answer:
    """A simulated answer with its scores on fresh random numbers, or a more cautious one if it fails on those."""
    with progress.stage("", 0, 0.6):
        answer = strategy.solve(evaluator.problem, evaluator, limits)
    with progress.stage("", 0.6, 1):
        for caution in (*_CAUTIONS, None):
            if answer.best is None:
                break
            fresh = line_search.on_fresh_numbers(evaluator, answer.best)
            if fresh.passes[0]:
                return replace(answer, best=fresh, proven=False)
            if caution:
                with progress.listening(None):
                    answer = strategy.solve(evaluator.problem, evaluator.cautious(caution), limits)
    return replace(answer, best=None, proven=False)


def _finished(strategy: Strategy, evaluator: Evaluator, limits: WorkLimits) -> Answer:
    """An answer that needs no simulation. If a method's declarations prove wrong, it is sought again without them."""
    try:
        answer = strategy.solve(evaluator.problem, evaluator, limits)
    except FalseShortcutError as error:
        evaluator = evaluator.without_shortcuts()
        answer = replace(strategy.solve(evaluator.problem, evaluator, limits), distrusted=str(error))
    source = source_of(evaluator.problem.model)
    if answer.best is None or not source.has_sizes:
        return answer
    if source.is_adaptive and len(answer.best.design) > 1:
        return replace(answer, best=finishing.with_two_ways_to_stop(evaluator, answer.best, limits))
    return replace(answer, best=finishing.without_slivers(evaluator, answer.best))


def _with_a_clear_verdict(strategy: Strategy, evaluator: Evaluator, limits: WorkLimits, answer: Answer) -> Answer:
    """An answer that holds with more nodes for the truth, or else that of a new search with those nodes."""
    with progress.listening(None):
        while True:
            scores = answer.best if evaluator.problem.space.axes else evaluator.score(FIXED_DESIGN)
            if scores is None:
                return answer
            finer, scores = averaging.refined(evaluator, scores)
            if finer is evaluator:
                return answer
            if scores.passes[0]:
                return replace(answer, best=scores)
            evaluator = finer
            answer = _finished(strategy, evaluator, limits)


def for_least_regret(evaluator: Evaluator) -> Evaluator:
    """The evaluator of the minimax-regret problem, which takes a search under each truth alone to set up."""
    problem = replace(evaluator.problem, least_by_truth=None)

    def least_under(index: int) -> float:
        alone = problem.under(index)
        if not alone.cells.is_possible(problem.space.highest[None])[0]:
            return math.nan
        best = solve(evaluator.of(alone)).best
        return float(best.objective[0]) if best else math.nan

    least: Array = np.array(progress.each_in_turn(least_under, range(problem.cells.truths)))
    if np.any(least == 0):
        raise InputError("criterion: regret is undefined, as the objective can be 0 under one of the truths.")
    return evaluator.of(replace(problem, least_by_truth=least))
