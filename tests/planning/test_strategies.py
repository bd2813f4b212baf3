"""Each strategy against a trial of every design, on formulas with the shapes that real figures have."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from by_formula import ByFormula, check, problem
from scipy.special import ndtr

from planner.numerics.bracketing import Brackets, bisect, narrow, narrow_one
from planner.planning.diagnostics.stable import stable_sizes
from planner.planning.problem.spending import spending_on
from planner.planning.search import branch_and_bound
from planner.planning.search.incumbent import Incumbent
from planner.planning.search.solving import solve
from planner.planning.search.strategy import USUAL_LIMITS

pytestmark = pytest.mark.usefixtures("float64")


def saw_tooth(effect, height=0.03):
    """A power that rises with each size, and dips as that of a count does."""

    def power(*sizes):
        information = 1 / sum(1 / size for size in sizes)
        return ndtr(effect * np.sqrt(information) - 1.96) * (1 - height * (sum(sizes) * 0.137 % 1))

    return power


def assured(formula):
    return check(formula, "width", "max", 1.0, 0.8)


def variance(first, second):
    return 0.3 / first + 0.1 / second


def every_pair(most):
    return np.array(list(itertools.product(range(1, most), repeat=2)), float)


@pytest.mark.parametrize("effect", [0.5, 0.2, 0.07, 0.03])
def test_one_size_is_the_first_that_passes_and_few_are_scored_in_full(effect):
    power, sizes = saw_tooth(effect), np.arange(1.0, 30_000)
    evaluator = ByFormula(problem([1], assured(power)), work_of_one=1e-3)
    answer = solve(evaluator)
    assert answer.proven and answer.best.design == sizes[power(sizes) >= 0.8][0]
    assert len(evaluator.scored) <= 3
    stable = stable_sizes(evaluator, answer.best.design[0])
    assert stable.first == sizes[power(sizes) < 0.8][-1] + 1


@pytest.mark.parametrize("seed", range(6))
def test_two_sizes_are_the_cheapest_pair(seed):
    random = np.random.default_rng(seed)
    power, prices, pairs = saw_tooth(random.uniform(0.45, 0.9)), random.uniform(1, 5, 2), every_pair(300)
    answer = solve(ByFormula(problem(prices, assured(power))))
    assert answer.proven and answer.best.cost[0] == pytest.approx((pairs @ prices)[power(*pairs.T) >= 0.8].min())


def test_an_answer_that_the_limits_leave_no_work_to_prove_is_not_called_proven():
    power, pairs = saw_tooth(0.3), every_pair(500)
    limits = replace(USUAL_LIMITS, proof=1e-9, quick_enumeration=1e-9)
    answer = solve(ByFormula(problem([1, 2], assured(power))), limits)
    least = (pairs @ [1, 2])[power(*pairs.T) >= 0.8].min()
    assert not answer.proven and power(*answer.best.design) >= 0.8 and answer.best.cost[0] <= 1.01 * least


@pytest.mark.parametrize("budget", [40, 700, 3000])
def test_the_best_within_a_budget_is_that_of_every_affordable_pair(budget):
    answer = solve(ByFormula(problem([3, 1], objective=check(variance, "mse"), budget=budget)))
    first = np.arange(1, budget // 3)
    assert answer.proven and answer.best.objective[0] == pytest.approx(variance(first, budget - 3 * first).min())


def test_a_continuous_split_is_neymans():
    answer = solve(ByFormula(problem([3, 1], objective=check(variance, "mse"), budget=1000, step=0.0)))
    assert answer.proven and answer.best.design == pytest.approx([250, 250], rel=1e-3)


def test_branch_and_bound_alone_finds_the_cheapest_and_gives_up_at_a_valley():
    def after_branch_and_bound(formula):
        incumbent = Incumbent(ByFormula(problem([3, 1], check(formula, "mse", "max", 0.004), most=900)), USUAL_LIMITS)
        return branch_and_bound.rule_out(incumbent, allowance=100), incumbent.best

    proven, best = after_branch_and_bound(variance)
    assert proven and best.cost[0] == 400
    assert not after_branch_and_bound(lambda a, b: variance(a, b) * np.where(a == 96, 0.3, 1))[0]


def test_a_guard_moves_the_answer_and_is_said_to():
    guard = check(lambda n: 0.9**n, "undefined", "max", 0.01, guard=True)
    answer = solve(ByFormula(problem([1], check(lambda n: 1 / n, "mse", "max", 0.1), guard)))
    assert answer.guarded and answer.best.design == np.ceil(np.log(0.01) / np.log(0.9))


def test_a_requirement_that_levels_off_has_no_answer_and_one_beyond_all_sizes_has_a_rough_one():
    levelling = solve(ByFormula(problem([1], check(lambda n: 0.2 + 1 / n, "mse", "max", 0.1))))
    assert levelling.best is None and levelling.too_large is None
    huge = solve(ByFormula(problem([1], check(lambda n: 1 / n, "mse", "max", 1e-11))))
    assert huge.best is None and huge.too_large == pytest.approx([1e11], rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_a_noisy_answer_is_near_the_true_one_and_passes_on_fresh_numbers(seed):
    evaluator = ByFormula(problem([1], assured(saw_tooth(0.1, height=0))), noise=0.006, seed=10 * seed)
    answer = solve(evaluator)
    assert not answer.proven and answer.best.design[0] == pytest.approx(785, rel=0.06)
    assert answer.best.passes[0] and answer.best.errors[0, 0] == 0.003


def test_what_money_buys_is_found_for_a_cost_that_is_not_linear(monkeypatch):
    posed = problem([1], assured(saw_tooth(0.1)))
    monkeypatch.setattr(type(posed), "cost", lambda _, designs: designs[:, 0] ** 1.5)
    budgets = np.array([0.5, 8, 999, 1e6])
    assert spending_on(posed, np.ones((4, 1)), 0, budgets)[:, 0].tolist() == [1, 4, 99, 10_000]


def test_a_bracket_closes_on_the_first_change_from_either_side():
    roots = np.array([0.2, 0.7])
    assert bisect(lambda x: x >= roots, Brackets(np.zeros(2), np.ones(2)), 60).passing.tolist() == [0.2, 0.7]
    assert bisect(lambda x: x <= roots, Brackets(np.ones(2), np.zeros(2)), 60).passing.tolist() == [0.2, 0.7]
    assert narrow_one(lambda n: n >= 37, 0, 64, lambda a, b: (a + b) / 2 if b - a > 1 else None) == (36, 37)
    once = [np.arange(1.0, 10)]
    found = narrow(
        lambda n: n % 4 == 0, Brackets(np.array(0.0), np.array(10.0)), lambda _: once.pop() if once else None
    )
    assert found == (3, 4)
