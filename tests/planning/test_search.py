"""`optimal` against brute force, where it is likeliest to be false; and the bounds that it rests on."""

from dataclasses import replace
from functools import partial

import brute_force
import numpy as np
import pytest
from brute_force import one_group, pairs_by_cost, passes, score_power, two_groups
from helpers import over_grid
from scipy import stats

import planner
from planner import intervals
from planner.contract import COUNT, PROBABILITY, SIZE, Count, Example, Measure, Method, Model, Total, Variable
from planner.distributions import Binomial
from planner.inputs.registry import all_models
from planner.planning.evaluation.accuracy import RIGOROUS
from planner.planning.evaluation.exact import Exact
from planner.planning.search import branch_and_bound, descent, doubling, enumeration, refinement, solving
from planner.planning.search.incumbent import Incumbent
from planner.planning.search.strategy import USUAL_LIMITS

POWER = {"lower": {"min": 0, "probability": 0.8}}
EQUAL = {"n1": {"ratio": 1, "to": "n2"}}


SOLVE = solving.solve


def limit(monkeypatch, **limits):
    monkeypatch.setattr(solving, "solve", partial(SOLVE, limits=replace(USUAL_LIMITS, **limits)))


@pytest.mark.parametrize("seed", range(12))
def test_one_size_in_the_thousands(seed):
    rng = np.random.default_rng(seed)
    method, p = ("wilson", "wald", "agresti-coull")[seed % 3], float(10 ** rng.uniform(-1.8, -0.25))
    error, probability = np.sqrt(p * (1 - p) / rng.uniform(1000, 3500)), rng.uniform(0.6, 0.95)
    name, side, bound = [
        ("lower", "min", p - 2.9 * error),
        ("upper", "max", p + 2.9 * error),
        ("width", "max", 4 * error),
    ][seed // 4]
    require = {name: {side: bound, "probability": probability}}
    plan = planner.plan("binomial", {"p": p}, methods=[method], require=require)
    first = next(n for n in range(1, 10_000) if passes(one_group(method, n, p), require))
    assert (plan.status, plan.design["n"]) == ("optimal", first) and first > 500


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_tied_arms_up_to_the_thousands(seed):
    rng = np.random.default_rng(seed)
    p2, ratio, probability = rng.uniform(0.03, 0.8), (1, 2, 0.5, 1.5)[seed % 4], rng.uniform(0.7, 0.92)
    p1 = p2 + 4 * np.sqrt(p2 * (1 - p2) / (150, 1300)[seed // 4])
    design, require = {"n1": {"ratio": ratio, "to": "n2"}}, {"lower": {"min": 0, "probability": probability}}
    plan = planner.plan("two-binomial", {"p1": p1, "p2": p2}, design=design, require=require)
    first = next(n for n in range(1, 5000) if score_power(int(np.ceil(ratio * n)), n, p1, p2) >= probability)
    assert (plan.status, plan.design["n2"]) == ("optimal", first)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_two_free_sizes_at_unequal_prices(seed):
    rng = np.random.default_rng(seed)
    method, prices = ("wald", "newcombe", "agresti-caffo")[seed % 3], np.round(10 ** rng.uniform(0, 0.9, 2), 1)
    p2 = float(rng.choice([0.02, 0.1, 0.3, 0.5]))
    p1, probability = p2 + rng.uniform(0.3, 0.45), rng.uniform(0.6, 0.9)
    require = [
        {"lower": {"min": 1e-9, "probability": probability}},
        {"lower": {"min": -0.1, "probability": probability}},
        {"width": {"max": 0.42, "probability": probability}},
        {"width": {"max": 0.4}},
    ][seed // 3]
    cost = dict(zip(("n1", "n2"), prices, strict=True))
    plan = planner.plan("two-binomial", {"p1": p1, "p2": p2}, methods=[method], cost=cost, require=require)
    cheaper = pairs_by_cost(prices, plan.cost)
    least = next(cost for n1, n2, cost in cheaper if passes(two_groups(method, n1, n2, p1, p2), require))
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(least))
    assert passes(two_groups(method, *plan.design.values(), p1, p2), require)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_two_free_sizes_for_the_score_test_under_several_truths(seed):
    rng = np.random.default_rng(seed)
    truths, p2, prices = rng.uniform(0.5, 0.7, 3), rng.uniform(0.15, 0.25), np.array([1, rng.integers(1, 5)])
    cost = dict(zip(("n1", "n2"), prices, strict=True))
    plan = planner.plan("two-binomial", {"p1": truths, "p2": p2}, cost=cost, require=POWER)
    cheaper = pairs_by_cost(prices, plan.cost)
    least = next(cost for n1, n2, cost in cheaper if all(score_power(n1, n2, p1, p2) >= 0.8 for p1 in truths))
    assert (plan.status, plan.cost) == ("optimal", least)


def test_the_lucky_designs_that_a_smooth_search_misses():
    assert planner.plan("two-binomial", {"p1": 0.55, "p2": 0.4}, design=EQUAL, require=POWER).design["n2"] == 168
    plan = planner.plan("two-binomial", {"p1": 0.3, "p2": 0.2}, require=POWER)
    assert (plan.status, plan.design) == ("optimal", {"n1": 269, "n2": 298})
    assert plan.requirements[0]["value"] == pytest.approx(score_power(269, 298, 0.3, 0.2), abs=1e-9)


@pytest.mark.slow
def test_two_free_sizes_in_the_thousands_are_not_called_optimal_and_have_no_better_neighbour():
    plan = planner.plan("two-binomial", {"p1": 0.24, "p2": 0.2}, require=POWER)
    assert plan.status == "best-found" and score_power(*plan.design.values(), 0.24, 0.2) >= 0.8
    cheaper = [(n1, total - n1) for total in range(int(plan.cost) - 6, int(plan.cost)) for n1 in range(1450, 1850)]
    assert max(score_power(n1, n2, 0.24, 0.2) for n1, n2 in cheaper) < 0.8


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_the_most_power_that_a_budget_buys(seed):
    rng = np.random.default_rng(seed)
    p1, prices = rng.uniform(0.5, 0.7), np.array([rng.integers(1, 4), 1])
    cost = dict(zip(("n1", "n2"), prices, strict=True))
    (row,) = planner.plan("two-binomial", {"p1": p1, "p2": 0.3}, cost=cost, require=POWER, frontier=[110]).frontier
    assert row["value"] == pytest.approx(max(score_power(a, b, p1, 0.3) for a, b, _ in pairs_by_cost(prices, 110)))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_the_first_peak_of_a_continuous_variable(seed):
    rng = np.random.default_rng(seed)
    rate, share, probability = 10 ** rng.uniform(-3, 1), rng.uniform(0.4, 0.85), rng.uniform(0.7, 0.9)
    plan = planner.plan("poisson", {"rate": rate}, require={"lower": {"min": share * rate, "probability": probability}})
    # At each critical count: the exposure that gives the power, and the last at which that count still rejects.
    count, z = np.arange(1, 2000), brute_force.Z
    needed, last = stats.gamma.ppf(probability, count), (count + z**2 / 2 - z * np.sqrt(count + z**2 / 4)) / share
    assert plan.status == "best-found"
    assert plan.design["exposure"] * rate == pytest.approx(needed[needed <= last][0], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("allowance", [USUAL_LIMITS.refinement, 1e-9])
def test_two_exposures_for_power_are_found_however_little_work_is_allowed(allowance, monkeypatch):
    limit(monkeypatch, refinement=allowance)
    require = {"lower": {"min": 0.2, "probability": 0.8}}
    plan = planner.plan("two-poisson", {"rate1": 0.0006, "rate2": 0.0012}, require=require)
    first, second = plan.design.values()
    x1, x2 = np.arange(120)[:, None], np.arange(120)
    share = 0.2 * first / (0.2 * first + second)
    rejects = x1 - (x1 + x2) * share > brute_force.Z * np.sqrt((x1 + x2) * share * (1 - share))
    power = np.sum(stats.poisson.pmf(x1, 0.0006 * first) * stats.poisson.pmf(x2, 0.0012 * second) * rejects)
    assert plan.status == "best-found" and power >= 0.8 and plan.cost < (46_000 if allowance > 1 else 55_000)


@pytest.mark.slow
def test_a_guard_that_worsens_with_size_does_not_lead_the_descent_astray():
    # With one known positive the interval is undefined more often as the other samples grow. A scan gives 115.
    truth, require = all_models()["imperfect-test"].example.truth, {"lower": {"min": 0.12, "probability": 0.8}}
    assert planner.plan("imperfect-test", truth, require=require).cost == 115


@pytest.mark.slow
def test_two_areas_for_an_assured_width():
    truth, require = {"rate": 20, "p": [0.3, 0.4, 0.5, 0.6, 0.7]}, {"width": {"max": 5, "probability": 0.9}}
    # a = 11.622 and A = 9.135 pass, at a cost of 944.74.
    assert 935 < planner.plan("visibility-training", truth, cost={"a": 75, "A": 8}, require=require).cost < 944.74


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    ("model", "truth", "keywords"),
    [
        ("two-binomial", {"p1": [0.1, 0.5], "p2": 0.04}, {"require": {"lower": {"min": -0.05, "probability": 0.8}}}),
        ("two-binomial", {"p1": 0.4, "p2": 0.1}, {"require": {"width": {"max": 0.3, "probability": 0.8}}}),
        ("two-binomial", {"p1": 0.4, "p2": 0.1}, {"require": {"mse": {"max": 1}}, "measure": "risk-ratio"}),
        (
            "inverse-binomial",
            {"p": 0.02},
            {"require": {"width": {"max": 0.02}, "cost": {"max": 2e3, "probability": 0.9}}},
        ),
        ("inverse-binomial", {"p": 0.02}, {"require": {"variance": {"max": 1e-4}}, "methods": ["mle"]}),
        ("two-inverse", {"p1": 0.1, "p2": 0.3}, {"require": {"mse": {"max": 1}}, "measure": "risk-ratio"}),
        ("two-poisson", {"rate1": 3, "rate2": 1}, {"require": {"log_width": {"max": 1}}}),
        ("paired-binomial", {"p1": 0.5, "p2": 0.3, "phi": 0.2}, {"require": POWER}),
        ("binomial", {"p": {"beta": [3, 9]}}, {"require": {"relative_width": {"max": 1, "probability": 0.8}}}),
    ],
)
@pytest.mark.slow
def test_the_bounds_at_every_accuracy_hold_the_full_sum(model, truth, keywords):
    problem = planner.plan(model, truth, **keywords).problem
    sizes = np.exp(np.random.default_rng(0).uniform(0, 5.5, (60, len(problem.space.axes))))
    points = problem.space.snap(sizes)
    scores = Exact(problem).score(points)
    for check, gap in zip(problem.checks, scores.shortfalls.T, strict=True):
        for accuracy in (accuracy for accuracy in RIGOROUS if accuracy.truncation(check) and not check.approximate):
            found, known = Exact(problem).bounds(check, points, accuracy).worst(), np.isfinite(gap)
            assert np.all((found.lower <= gap + 1e-9)[known] & (gap - 1e-9 <= found.upper)[known]), (check, accuracy)
        if not check.approximate:
            assert np.median((gap - found.lower)[known]) < 1e-4


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_ruling_out_by_corners_equals_a_scan_of_every_design(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    truth = {"p1": rng.uniform(0.03, 0.6, 2), "p2": rng.uniform(0.03, 0.5)}
    question = [{"require": {"width": {"max": 0.25}}}, {"minimize": "width", "budget": 300}][seed % 2]
    keywords = {"methods": [("wald", "newcombe")[seed // 2]], "cost": {"n1": 1, "n2": rng.uniform(1, 4)}, **question}
    limit(monkeypatch, quick_enumeration=1e3)
    scanned = planner.plan("two-binomial", truth, **keywords)
    # The boxes must find the answer themselves, so neither a scan nor a search nearby is left.
    monkeypatch.setattr(enumeration, "between_costs", lambda *_: False)
    monkeypatch.setattr(refinement, "refine", lambda *_: None)
    boxed = planner.plan("two-binomial", truth, **keywords, **({} if seed % 2 else {"budget": 2 * scanned.cost}))
    assert (boxed.status, boxed.design) == (scanned.status, scanned.design) == ("optimal", scanned.design)


WITH_SEVERAL_SIZES = [
    "two-binomial",
    "two-inverse",
    "two-poisson",
    "case-control",
    "inverse-case-control",
    "imperfect-test",
    "visibility-training",
    "visibility-calibration",
]


@pytest.mark.slow
@pytest.mark.parametrize("model", WITH_SEVERAL_SIZES)
def test_means_have_no_valley_within_a_factor_of_two(model):
    declared = all_models()[model]
    example, measure = declared.example, declared.measures[0]
    spans = [(low, high) for low in range(57) for high in range(low + 2, min(2 * low + 3, 59))]
    for variable in declared.design:
        sizes = np.arange(2, 61) * (1 if variable.range.whole else example.design[variable.name] / 30)
        for method, metric in ((measure.estimator, "mse"), (measure.interval, "width")):
            values = over_grid(model, example.design | {variable.name: sizes}, example.truth, method, metric)
            for low, high in spans:
                assert values[low:high].min() >= min(values[low], values[high]) * (1 - 1e-9), (variable.name, metric)


def pooled_testing(**size):
    def estimate(v):
        return 1 - (1 - v.positive / v.pools) ** (1 / v.size)

    def limits(v, alpha):
        ends = intervals.wald_limits(v.positive / v.pools, v.positive * (v.pools - v.positive) / v.pools**3, alpha)
        return tuple(1 - (1 - end.clip(0, 1)) ** (1 / v.size) for end in ends)

    design = (Variable("pools", "pools tested", SIZE), Variable("size", "specimens in a pool", SIZE, **size))
    methods = (Method("mle", estimate=estimate), Method("wald", limits=limits))
    return Model(
        name="pooled",
        summary="specimens tested in pools",
        design=design,
        truth=(Variable("p", "share infected", PROBABILITY),),
        data=(*design, Variable("positive", "positive pools", COUNT, at_most="pools")),
        counts=(Count("positive", lambda v: Binomial(v.pools, 1 - (1 - v.p) ** v.size)),),
        measures=(Measure("prevalence", "share infected", PROBABILITY, "p", methods, "mle", "wald"),),
        priors={"p": {"beta": [1, 1]}},
        totals=(Total("specimens", "specimens collected", lambda v: v.pools * v.size),),
        prices={"pools": 1},
        example=Example({"pools": 40, "size": 10, "positive": 7}, {"pools": 40, "size": 10}, {"p": 0.02}),
    )


POOLED = pooled_testing(more_is_better=False)


@pytest.mark.parametrize("question", [{"minimize": "mse", "budget": 40}, {"require": {"mse": {"max": 3e-5}}}])
@pytest.mark.slow
def test_a_variable_of_which_more_is_not_always_better(question):
    def mse(pools, size):
        positive = np.arange(pools + 1)
        return stats.binom.pmf(positive, pools, 1 - 0.98**size) @ (0.98 - (1 - positive / pools) ** (1 / size)) ** 2

    plan = planner.plan(POOLED, {"p": 0.02}, design={"size": {"max": 300}}, **question)
    best = {pools: min(range(1, 301), key=lambda size: mse(pools, size)) for pools in (*range(15, 30), 40)}
    pools = 40 if "budget" in question else next(pools for pools, size in best.items() if mse(pools, size) <= 3e-5)
    assert (plan.status, plan.design) == ("optimal", {"pools": pools, "size": best[pools]})


@pytest.mark.usefixtures("float64")
@pytest.mark.slow
def test_a_valley_that_was_not_declared_withdraws_the_bound():
    def after_boxes(model):
        cost, design = {"pools": 1, "specimens": 1e-4}, {"pools": 40, "size": {"max": 300}}
        problem = planner.plan(model, {"p": 0.02}, cost=cost, design=design, minimize="mse").problem
        return branch_and_bound.rule_out(Incumbent(Exact(problem), USUAL_LIMITS), allowance=100)

    assert after_boxes(POOLED) and not after_boxes(pooled_testing())


def test_a_test_that_is_declared_wrongly_is_found_out():
    def limits(v, alpha):
        return intervals.wald_limits(v.cases / v.n, v.cases * (v.n - v.cases) / v.n**3, alpha)

    def too_timid(v, value):
        return 0.8 * (v.cases / v.n - value) / (v.cases * (v.n - v.cases) / v.n**3 + 1e-30) ** 0.5

    require, honest = {"lower": {"min": 0.25, "probability": 0.8}}, Method("mine", limits=limits)
    plan = planner.plan("binomial", {"p": 0.3}, methods=[replace(honest, inverts=too_timid)], require=require)
    assert plan.design["n"] == next(n for n in range(1, 999) if passes(one_group("wald", n, 0.3), require))
    assert "declares a test or an order that its limits do not bear out" in " ".join(plan.notes)


@pytest.mark.usefixtures("float64")
@pytest.mark.slow
def test_the_descent_follows_the_requirement_and_not_the_variance():
    # The score test pools the risks, so its power is best at a split other than Neyman's, which is 2.3 to 1 here.
    problem = planner.plan("two-binomial", {"p1": 0.05, "p2": 0.009}, require=POWER, budget=10).problem
    problem = replace(problem, budget=np.inf)
    n1, n2 = descent.descend(Exact(problem), np.array([2000.0, 100.0]), USUAL_LIMITS)
    assert score_power(int(n1), int(n2), 0.05, 0.009) == pytest.approx(0.8, abs=0.02)
    neyman = round((n1 + n2) * 2.3 / 3.3), round((n1 + n2) / 3.3)
    assert n1 < 1.2 * n2 and score_power(*neyman, 0.05, 0.009) < 0.75


@pytest.mark.usefixtures("float64")
@pytest.mark.slow
def test_the_descent_finds_the_size_of_clusters_in_a_simulated_plan():
    truth, cost = {"p": 0.3, "icc": 0.1}, {"clusters": 50, "subjects": 5}
    plan = planner.plan("cluster-binomial", truth, cost=cost, require={"width": {"max": 0.15}})
    # The variance for the money is least at a size of √(50/5 · 0.9/0.1) = 9.5.
    assert 7 <= plan.design["size"] <= 13
    assert plan.cost < 0.6 * plan.problem.cost(doubling.find_start(plan.diagnosis.evaluator).design[None])[0]


@pytest.mark.slow
def test_dear_clusters_that_a_guard_stops_are_not_made_up_for_with_huge_ones():
    question = {"cost": {"clusters": 500, "subjects": 1}, "require": {"width": {"max": 0.3}}}
    plan = planner.plan("cluster-binomial", {"p": 0.3, "icc": 0.05}, **question)
    three = planner.plan("cluster-binomial", {"p": 0.3, "icc": 0.05}, design={"clusters": 3}, **question)
    assert plan.cost <= three.cost < 1600


@pytest.mark.slow
def test_a_stopping_count_too_costly_to_scan_is_found_by_descent(monkeypatch):
    limit(monkeypatch, proof=1e-9)
    require = {"lower": {"min": 0.0007, "probability": 0.8}}
    plan = planner.plan("inverse-binomial", {"p": 0.001}, require=require)

    def power(cases):
        others = np.arange(300_000)
        return stats.nbinom.cdf(others[stats.nbinom.cdf(others, cases, 0.0007) <= 0.025].max(), cases, 0.001)

    assert power(plan.design["cases"] - 1) < 0.8 <= power(plan.design["cases"])
