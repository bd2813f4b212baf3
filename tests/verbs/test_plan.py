"""Plans against brute force, closed forms and published sizes."""

import json

import numpy as np
import pytest
from helpers import metrics
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import planner
from planner.present.saving import plan_as_json

MODEL = "binomial"
ASSURED = {"width": {"max": 0.1, "probability": 0.9}}


def wilson(n, p):
    """Each outcome's probability and limits."""
    cases = np.arange(n + 1)
    return stats.binom.pmf(cases, n, p), *proportion_confint(cases, n, method="wilson")


def passes(n, truths, require):
    for p in truths:
        weight, lower, upper = wilson(n, p)
        ok = weight @ ((lower <= p) & (p <= upper)) >= require.get("coverage", {"min": 0.9})["min"]
        if "width" in require:
            width = require["width"]
            narrow = weight @ (upper - lower <= width["max"]) >= width.get("probability", 0)
            ok &= narrow if "probability" in width else weight @ (upper - lower) <= width["max"]
        if "lower" in require:
            bound = require["lower"]
            ok &= weight @ (lower >= bound["min"]) >= bound["probability"]
        if not ok:
            return False
    return True


@pytest.mark.parametrize("seed", range(12))
def test_the_first_and_the_stable_size_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    truths, width = rng.uniform(0.25, 0.95, rng.integers(1, 3)).tolist(), rng.uniform(0.15, 0.4)
    require = [
        {"width": {"max": width}},
        {"width": {"max": width, "probability": rng.uniform(0.6, 0.95)}},
        {"lower": {"min": min(truths) - width / 1.5 * min(1, 3 * min(truths)), "probability": 0.8}},
        {"width": {"max": width}, "coverage": {"min": 0.945}},
    ][seed % 4]
    plan = planner.plan(MODEL, {"p": truths}, require=require)
    ok = [False, *(passes(n, truths, require) for n in range(1, 2 * plan.stable_design["n"] + 1))]
    assert (plan.status, plan.design["n"]) == ("optimal", ok.index(True))
    assert plan.stable_design["n"] == next(n for n in range(len(ok)) if all(ok[n : 2 * n + 1]))


@pytest.mark.parametrize(
    ("p", "method", "width", "n"),
    # PASS 15, and the R packages presize and epiR.
    [
        (0.1, "clopper-pearson", 0.04, 914),
        (0.9, "wald", 0.05, 554),
        (0.15, "wilson", 0.05, 784),
        (0.15, "wald", 0.06, 545),
    ],
)
def test_plug_in_sizes_equal_those_of_calculators(p, method, width, n):
    assert planner.plan(MODEL, {"p": p}, methods=[method], require={"plug_in_width": {"max": width}}).design == {"n": n}


def test_a_degenerate_interval_does_not_win():
    # One subject gives a Wald interval of no width.
    assert planner.plan(MODEL, {"p": 0.1}, methods=["wald"], require={"width": {"max": 0.15}}).design == {"n": 58}


def test_a_plan_explains_itself():
    plan = planner.plan(
        MODEL, {"p": 0.15}, require=ASSURED, nonresponse=0.2, cost={"n": 10, "recruited": 2, "fixed": 5}
    )
    assert (plan.design, plan.recruit, plan.cost) == ({"n": 227}, {"n": 284}, pytest.approx(227 * 12.5 + 5))
    weight, lower, upper = wilson(plan.textbook["design"]["n"], 0.15)
    assert plan.textbook["assurance"] == pytest.approx(weight @ (upper - lower <= 0.1))
    for moved in plan.sensitivity:
        assert moved["design"] == planner.plan(MODEL, {"p": moved["value"]}, require=ASSURED).design
        assert moved["still_passes"] == passes(227, [moved["value"]], ASSURED)
    assert "n = 227" in str(plan) and "<table>" in plan._repr_html_()
    assert json.loads(json.dumps(plan_as_json(plan), allow_nan=False))["stable_design"] == {"n": 227}


def test_an_infeasible_plan_says_what_binds_and_what_would_do():
    require = {"width": {"max": 0.2}}
    plan = planner.plan(MODEL, {"p": 0.3}, cost={"n": 10}, budget=500, require=require)
    needed = next(n for n in range(1, 200) if passes(n, [0.3], require))
    assert (plan.status, plan.design, plan.cost) == ("infeasible", {"n": 50}, 500)
    assert plan.sufficient == {"design": {"n": needed}, "cost": 10 * needed}
    assert "misses width ≤ 0.2" in str(plan)
    nothing = planner.plan(MODEL, {"p": 0.3}, cost={"n": 10}, budget=5, require=require)
    assert (nothing.status, nothing.design, nothing.cost) == ("infeasible", None, None)


def test_rival_intervals_are_ranked_by_cost():
    methods = ["clopper-pearson", "wilson", "wald"]
    plan = planner.plan(MODEL, {"p": 0.15}, methods=methods, require=ASSURED)
    alone = sorted(planner.plan(MODEL, {"p": 0.15}, methods=[m], require=ASSURED).cost for m in methods)
    assert [each.cost for each in plan.alternatives] == alone and plan.cost == alone[0] < alone[-1]


def test_the_frontier_of_cost_and_precision():
    plan = planner.plan(MODEL, {"p": 0.2}, cost={"n": 3}, budget=300, minimize="mse", frontier=[100, 200, 1000])
    assert [row["value"] for row in plan.frontier] == pytest.approx([0.16 / n for n in (33, 66, 333)])


def test_steps_and_bounds():
    design = {"n": {"min": 20, "max": 400, "step": 25}}
    assert planner.plan(MODEL, {"p": 0.15}, require=ASSURED, design=design).design == {"n": 245}
    assert planner.plan(MODEL, {"p": 0.15}, minimize="mse", design=design).design == {"n": 395}


def test_a_pilot_stands_for_its_posterior():
    plan = planner.plan(MODEL, {"pilot": {"n": 40, "cases": 6}}, require=ASSURED)

    def assurance(n):
        _, lower, upper = wilson(n, 0.5)
        return stats.betabinom.pmf(np.arange(n + 1), n, 7, 35) @ (upper - lower <= 0.1)

    assert plan.design["n"] == next(n for n in range(200, 400) if assurance(n) >= 0.9)


@pytest.mark.slow
def test_bayesian_sizes():
    flat = {"p": {"beta": [1, 1]}}
    # Joseph, Wolfson and du Berger's average length and average coverage criteria.
    assert (
        planner.plan(MODEL, flat, prior=flat, methods=["bayes-hpd"], require={"width": {"max": 0.1}}).design["n"] == 234
    )

    def mass(n):
        posterior = stats.beta(np.arange(n + 1) + 1, np.arange(n, -1, -1) + 1)
        start = np.linspace(0, 0.7, 2001)[:, None]
        return (posterior.cdf(start + 0.3) - posterior.cdf(start)).max(axis=0).mean()

    n = planner.plan(MODEL, flat, prior=flat, require={"posterior_mass": {"min": 0.95, "width": 0.3}}).design["n"]
    assert mass(n - 1) < 0.95 <= mass(n)


def test_the_worst_outcome_criterion():
    flat = {"p": {"beta": [1, 1]}}
    plan = planner.plan(MODEL, flat, methods=["bayes"], require={"width": {"max": 0.3, "probability": 1}})
    widest = [np.diff(stats.beta.interval(0.95, n // 2 + 1, n - n // 2 + 1))[0] for n in range(100)]
    assert plan.design["n"] == np.argmax(np.array(widest) <= 0.3)


def best_split(p, training, survey, budget):
    k = max(1, np.sqrt(p * (training - survey) / ((1 - p) * survey)))
    return np.array([1, k - 1]) * budget / (training + survey * (k - 1))


def variance(areas, p):
    return (1 - p) / areas[0] + p / (areas[0] + areas[1])


@pytest.mark.parametrize("seed", range(10))
def test_the_split_of_areas_equals_the_closed_form(seed):
    rng = np.random.default_rng(seed)
    p, survey, budget = rng.uniform(0.02, 0.97), 10 ** rng.uniform(-1, 2), 10 ** rng.uniform(2, 5)
    cost = {"a": survey * rng.uniform(1.1, 20), "A": survey}
    plan = planner.plan("visibility-training", {"rate": 20, "p": p}, cost=cost, budget=budget, minimize="mse")
    expected = best_split(p, *cost.values(), budget)
    assert list(plan.design.values()) == pytest.approx(expected, rel=1e-3, abs=1e-4 * expected[0])
    assert (plan.design["survey_area"] == 0) == (expected[1] == 0)
    assert plan.status == "optimal" and np.dot(list(plan.design.values()), list(cost.values())) <= budget * (1 + 1e-15)


def test_the_least_regret_over_a_range_of_detection():
    p = np.array([0.2, 0.5, 0.9])
    least = np.array([variance(best_split(each, 75, 8, 750), each) for each in p])
    a = np.linspace(3, 10, 70_001)[:, None]
    best = a[np.argmin((variance([a, (750 - 75 * a) / 8], p) / least).max(axis=1)), 0]
    keywords = {"cost": {"a": 75, "A": 8}, "budget": 750, "minimize": "mse", "criterion": "regret"}
    plan = planner.plan("visibility-training", {"rate": 20, "p": p}, **keywords)
    assert plan.design["training_area"] == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_clusters_and_their_size_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    icc, each, subject, budget = rng.uniform(0.01, 0.4), rng.uniform(20, 300), rng.uniform(2, 20), rng.uniform(1e3, 1e4)
    cost = {"clusters": each, "subjects": subject}
    plan = planner.plan("cluster-binomial", {"p": 0.3, "icc": icc}, cost=cost, budget=budget, minimize="mse")
    k, m = np.meshgrid(np.arange(1, 500), np.arange(1, 5000))
    mse = np.where(k * (each + subject * m) <= budget, (1 + (m - 1) * icc) / (k * m), np.inf)
    assert (plan.status, plan.design) == ("optimal", {"clusters": k.flat[mse.argmin()], "size": m.flat[mse.argmin()]})
    assert plan.cost <= budget


def test_a_simulated_plan_holds_on_fresh_numbers():
    truth, cost = {"p": 0.3, "icc": 0.1}, {"clusters": 50, "subjects": 5}
    plan = planner.plan("cluster-binomial", truth, cost=cost, require={"width": {"max": 0.2}}, design={"size": 6})
    assert plan.status == "best-found" and plan.requirements[0]["error"] > 0
    design = plan.design
    fewer = design | {"clusters": design["clusters"] - 2}
    widths = [metrics("cluster-binomial", each, truth, "wilson", seed=99)["width"] for each in (design, fewer)]
    assert widths[0] < 0.2005 and widths[1] > 0.2


@pytest.mark.parametrize("seed", range(4))
def test_a_cap_on_a_random_cost_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    p, price, cap, probability = (
        rng.uniform(0.02, 0.3),
        rng.uniform(1, 5),
        rng.uniform(1e3, 3e3),
        rng.uniform(0.6, 0.99),
    )
    require = {"cost": {"max": cap, "probability": probability}}
    plan = planner.plan("inverse-binomial", {"p": p}, cost={"screened": price}, minimize="mse", require=require)
    x = np.arange(2, 2000)
    cases = x[stats.nbinom.cdf(np.floor(cap / price) - x, x, p) >= probability].max()
    assert (plan.status, plan.design, plan.cost) == ("optimal", {"cases": cases}, pytest.approx(price * cases / p))
    quantiles = price * (cases + stats.nbinom.ppf([0.5, 0.95], cases, p))
    assert list(plan.cost_quantiles.values()) == pytest.approx(quantiles)


def test_the_stopping_count_for_the_calves():
    truth, cost = {"p1": 0.6, "rr": 0.54}, {"screened": 4, "n1": 30}
    plan = planner.plan("successive-inverse", truth, cost=cost, require={"width": {"max": 0.3}})
    # Brute force with SciPy.
    assert (plan.design, plan.cost) == ({"n1": 127}, pytest.approx(4656.6667))
    for name, bound in (("log_width", 0.9), ("relative_width", 0.9), ("mse", 0.02)):
        n1 = planner.plan("successive-inverse", truth, require={name: {"max": bound}}).design["n1"]
        rows = planner.evaluate(
            "successive-inverse", {"n1": [n1 - 1, n1]}, truth, methods=["umvue", "log"], metrics=[name]
        )
        assert (rows.to_dataframe()["value"] <= bound).tolist() == [False, True]


def test_a_whole_and_a_continuous_variable_equal_a_scan():
    truth, cost = {"rate": 20, "p": 0.7}, {"known": 4, "survey_area": 8}
    plan = planner.plan("visibility-calibration", truth, cost=cost, budget=200, minimize="mse")

    def mse(t):
        x, mean = np.arange(1, t + 1), (200 - 4 * t) / 8 * 14
        scale = t / (x * (200 - 4 * t) / 8)
        return np.average(scale**2 * mean + (scale * mean - 20) ** 2, weights=stats.binom.pmf(x, t, 0.7))

    known = min(range(4, 50), key=mse)
    assert plan.design == {"known": known, "survey_area": pytest.approx((200 - 4 * known) / 8)}
