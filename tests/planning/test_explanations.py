"""What a plan says of its guards, its causes and its errors, against fresh plans and direct sums."""

import re

import numpy as np
import pytest
from brute_force import one_group, passes, score_power
from scipy import integrate, stats

import planner
from planner.base import progress
from planner.base.progress_display import Estimate
from planner.planning.evaluation.exact import Exact

POWER = {"lower": {"min": 0, "probability": 0.8}}
EQUAL = {"n1": {"ratio": 1, "to": "n2"}}
RARE = {"model": "inverse-binomial", "truth": {"p": 0.005}, "cost": {"screened": 4}}
CLUSTERS = {"model": "cluster-binomial", "truth": {"p": 0.3, "icc": 0.01}, "minimize": "mse", "budget": 1200}


def text(plan):
    return " ".join(str(plan).split())


def capped(cap):
    return RARE | {"require": {"relative_width": {"max": 0.6}, "cost": {"max": cap, "probability": 0.9}}}


@pytest.mark.slow
def test_the_guard_on_infinite_limits_counts_only_the_limit_that_is_read():
    question = {"model": "two-binomial", "truth": {"p1": 0.2, "p2": 0.01}, "measure": "risk-ratio", "design": EQUAL}
    plan = planner.plan(**question, require={"lower": {"min": 1, "probability": 0.8}})
    assert plan.design["n2"] == next(n for n in range(1, 99) if score_power(n, n, 0.2, 0.01) >= 0.8) == 31
    assert plan.without_guards is None
    # A width reads the upper limit too, which is infinite when the second group has no case.
    both = planner.plan(**question, require={"log_width": {"max": 4, "probability": 0.5}})
    assert both.design["n2"] == np.ceil(np.log(0.01) / np.log(0.99))
    assert [row["requirement"] for row in both.without_guards["guards"]] == ["unbounded ≤ 0.01"]


def test_a_guard_that_decides_says_what_a_plan_without_it_gives():
    question = {"model": "binomial", "truth": {"p": 0.1}, "methods": ["wald"]}
    plan = planner.plan(**question, require={"width": {"max": 0.15}})
    fresh = planner.plan(**question, require={"width": {"max": 0.15}, "coverage": {"min": 0}})
    assert plan.without_guards["design"] == fresh.design == {"n": 1} and fresh.without_guards is None
    assert "Without the guards it would be n = 1, at a cost of 1, which misses coverage ≥ 0.9" in text(plan)
    weight, lower, upper, p = one_group("wald", plan.design["n"], 0.1)
    assert f"as few as {100 * weight[(lower <= p) & (p <= upper)].sum():.1f}% of studies" in plan.warnings[0]


def test_the_recommended_interval_must_be_defined_unless_the_user_allows_otherwise():
    question = CLUSTERS | {"cost": {"clusters": 500, "subjects": 2}}
    plan, allowed = planner.plan(**question), planner.plan(**question, require={"undefined": {"max": 1}})
    assert (plan.status, plan.design, allowed.design["clusters"]) == ("optimal", {"clusters": 2, "size": 50}, 1)
    assert plan.without_guards["design"] == allowed.design
    assert planner.plan(**question, methods=["pooled"]).design == plan.design
    assert "very few clusters" in plan.warnings[0]


def test_that_guard_does_not_stop_a_formula_from_planning_a_huge_study():
    assert planner.plan("binomial", {"p": 0.3}, minimize="mse", budget=1e9).design == {"n": 10**9}
    assert planner.plan(**CLUSTERS | {"budget": 3e6}).design == {"clusters": 3_000_000, "size": 1}


@pytest.mark.slow
def test_warnings_are_given_where_they_apply_and_only_there():
    def warnings(**question):
        return " ".join(planner.plan(**question).warnings)

    assert "a cluster costs nothing" in warnings(**CLUSTERS | {"budget": 100})
    priced = {"truth": {"p": 0.3, "icc": 0.9}, "budget": 100, "cost": {"clusters": 1, "subjects": 2}}
    assert planner.plan(**CLUSTERS | priced).design["size"] == 1 and warnings(**CLUSTERS | priced) == ""
    arms = {"model": "two-binomial", "truth": {"p1": 0.98, "p2": 0.98}, "cost": {"n1": 1, "n2": 4}}
    arms["require"] = {"lower": {"min": -0.15, "probability": 0.8}}
    assert "n2 = 1 (subjects in group 2) is only a handful" in warnings(**arms)
    assert "handful" not in warnings(**arms, design={"n2": {"min": 20}, "n1": {"min": 20}})


@pytest.mark.slow
def test_with_a_cap_the_explanation_agrees_with_fresh_plans():
    plan = planner.plan(**capped(45_000))
    too_dear = next(x for x in range(45, 91) if stats.nbinom.cdf(45_000 // 4 - x, x, 0.005) < 0.9)
    assert f"from cases = 45 to 90 is precise enough, but from {too_dear} on they cost too much" in text(plan)
    for row in plan.sensitivity:
        moved = capped(45_000) | {"truth": {"p": row["value"]}}
        fresh, kept = planner.plan(**moved), planner.plan(**moved, design=plan.design)
        assert row["design"] == (None if fresh.status == "infeasible" else fresh.design)
        assert row["still_passes"] == row["within_caps"] == (kept.status != "infeasible")
    assert [row["design"] for row in plan.sensitivity] == [None, {"cases": 45}]


@pytest.mark.parametrize(
    "question",
    [
        {"model": "two-binomial", "truth": {"p1": 0.6, "p2": 0.25}, "cost": {"n1": 3, "n2": 1}, "require": POWER},
        {"model": "poisson", "truth": {"rate": 2}, "require": {"lower": {"min": 1.2, "probability": 0.8}}},
        CLUSTERS | {"minimize": None, "design": {"size": 4}, "require": {"width": {"max": 0.3}}},
        {
            "model": "visibility-training",
            "truth": {"rate": 20, "p": [0.3, 0.8]},
            "cost": {"a": 75, "A": 8},
            **{"budget": 750, "minimize": "mse", "criterion": "regret"},
        },
    ],
    ids=lambda question: question["model"],
)
@pytest.mark.slow
def test_what_would_be_planned_instead_is_what_a_fresh_plan_gives(question):
    rows = planner.plan(**question).sensitivity
    for row in rows:
        fresh = planner.plan(**question | {"truth": question["truth"] | {row["variable"]: row["value"]}})
        assert (row["design"], row["cost"]) == (fresh.design, fresh.cost)
    assert len(rows) >= 2


@pytest.mark.parametrize("method", ["wilson", "wald", "clopper-pearson"])
@pytest.mark.slow
def test_every_size_that_is_said_to_pass_does(method):
    require = {"lower": {"min": 0.02, "probability": 0.85}}
    plan = planner.plan("binomial", {"p": 0.06}, methods=[method], require=require)
    first, last = map(int, re.search(r"Every size from n = (\d+) to (\d+) passes", text(plan)).groups())
    verdicts = [passes(one_group(method, n, 0.06), require) for n in range(first - 1, last + 1)]
    assert verdicts == [False] + [True] * (first + 1) and first > plan.design["n"]


def test_a_cap_that_is_too_low_is_named_with_the_least_that_would_do():
    plan = planner.plan(**capped(30_000))
    cap = plan.sufficient["cap"]
    assert plan.status == "infeasible" and cap == 4 * (45 + stats.nbinom.ppf(0.9, 45, 0.005))
    assert plan.cause.startswith(f"The cap of 30,000 on the cost is too low. A cap of {cap:,.0f} would do")
    assert planner.plan(**capped(cap)).design == plan.sufficient["design"]
    assert planner.plan(**capped(cap - 1)).status == "infeasible"


def test_the_budget_that_is_printed_suffices():
    question = {"model": "inverse-binomial", "truth": {"p": 0.3}, "require": {"width": {"max": 0.2}}}
    budget = float(re.search(r"A budget of ([\d.]+) would do", planner.plan(**question, budget=20).cause)[1])
    assert planner.plan(**question, budget=budget).status == "optimal"
    assert planner.plan(**question, budget=budget - 0.02).status == "infeasible"


@pytest.mark.parametrize(
    ("truth", "words"),
    [
        ({"p1": 0.2, "p2": 0.3}, "The true risk-difference is -0.1, which is not above 0"),
        ({"p1": [0.5, 0.25], "p2": 0.3}, "Under one of the truths, the true risk-difference is -0.05"),
        ({"p1": {"beta": [3, 7]}, "p2": 0.25}, "is above 0 with a probability of only about 0.6"),
    ],
)
def test_a_truth_on_the_wrong_side_is_named_without_a_search(truth, words, monkeypatch):
    monkeypatch.setattr(Exact, "bounds", lambda *_: pytest.fail("searched"))
    plan = planner.plan("two-binomial", truth, require=POWER, budget=1e4)
    assert (plan.status, plan.design) == ("infeasible", None) and words in plan.cause and words in text(plan)


def test_the_advice_for_the_wrong_side_works_and_no_effect_is_named():
    assert "require upper<=0" in planner.plan("two-binomial", {"p1": 0.2, "p2": 0.6}, require=POWER).cause
    other = {"upper": {"max": 0, "probability": 0.8}}
    assert planner.plan("two-binomial", {"p1": 0.2, "p2": 0.6}, require=other).status == "optimal"
    assert "Assume an effect" in planner.plan("two-binomial", {"p1": 0.3, "p2": 0.3}, require=POWER).cause


@pytest.mark.slow
def test_too_few_clusters_are_named_with_a_number_that_would_do():
    question = {"model": "cluster-binomial", "truth": {"p": 0.3, "icc": 0.1}, "require": {"width": {"max": 0.1}}}
    plan = planner.plan(**question, design={"clusters": 20})
    advised = int(re.search(r"With more, clusters = (\d+)", plan.cause)[1])
    fresh = planner.plan(**question, design={"clusters": advised})
    # The width can be met only from about 4·1.96²·0.21·0.1/0.1² = 32.3 clusters on.
    assert 30 <= advised <= 37
    assert plan.status == "infeasible" and plan.cause.startswith("The fixed value of clusters is too low.")
    assert f"clusters = {advised}, size = {fresh.design['size']} would do" in plan.cause
    # However large the clusters, the width stays near 2·1.96·√(0.21·0.1/20) = 0.127.
    assert float(re.search(r"in a simulation it reaches ([\d.]+)\)", plan.cause)[1]) == pytest.approx(0.127, abs=0.005)


@pytest.mark.slow
def test_a_fixed_area_that_is_too_small_is_named():
    question = {"truth": {"rate": 20, "p": 0.6}, "cost": {"a": 75, "A": 8}, "require": {"width": {"max": 5}}}
    plan = planner.plan("visibility-training", design={"a": 1}, **question)
    assert "The fixed value of training_area is too low" in plan.cause
    advised = float(re.search(r"With more, training_area = ([\d.]+)", plan.cause)[1])
    statuses = [planner.plan("visibility-training", design={"a": x * advised}, **question).status for x in (1, 0.98)]
    assert statuses[0] != "infeasible" and statuses[1] == "infeasible"


def test_a_guard_that_no_design_within_the_bounds_passes_is_named():
    question = {"truth": {"p": 0.02}, "methods": ["wald"], "design": {"n": 30}}
    plan = planner.plan("binomial", require={"width": {"max": 0.2}}, **question)
    assert plan.status == "infeasible" and "coverage ≥ 0.9" in text(plan) and "would do" in plan.cause


def test_a_bound_on_the_design_is_named():
    require = {"width": {"max": 0.1}}
    plan = planner.plan("binomial", {"p": 0.1}, design={"n": {"max": 50}}, require=require)
    needed = planner.plan("binomial", {"p": 0.1}, require=require).design["n"]
    assert "The max of n is too low" in plan.cause and f"n = {needed} would do" in plan.cause
    assert plan.sufficient is None


@pytest.mark.parametrize("seed", range(10))
def test_the_error_of_an_average_over_one_prior_holds(seed):
    rng = np.random.default_rng(seed)
    a, b = 10 ** rng.uniform(-0.2, 1.5, 2)
    n, prior = int(10 ** rng.uniform(1.3, 4.3)), stats.beta(a, b)
    cases = np.arange(n + 1)
    lower, upper = _wilson(cases, n)
    weight, threshold, width = stats.betabinom.pmf(cases, n, a, b), prior.ppf(0.1), np.median(upper - lower)
    require = {
        "lower": {"min": threshold, "probability": 0.5},
        "width": [{"max": width, "probability": 0.5}, {"max": 1}],
    }
    require |= {"mse": {"max": 1}}
    exact = [weight @ (lower >= threshold), weight @ (upper - lower <= width * (1 + 1e-12)), weight @ (upper - lower)]
    exact.append(integrate.quad(lambda u: prior.ppf(u) * (1 - prior.ppf(u)) / n, 0, 1, epsabs=1e-14, limit=500)[0])
    rows = planner.plan("binomial", {"p": {"beta": [a, b]}}, design={"n": n}, require=require).requirements
    for row, value in zip(rows, exact, strict=False):
        assert abs(row["value"] - value) <= row["error"] + 1e-12 < 0.03


def _wilson(cases, n):
    z = stats.norm.ppf(0.975)
    half = z * np.sqrt(cases * (n - cases) / n + z**2 / 4)
    return (cases + z**2 / 2 - half) / (n + z**2), (cases + z**2 / 2 + half) / (n + z**2)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_the_error_of_an_average_over_two_priors_holds(seed):
    rng = np.random.default_rng(seed)
    first, second, n = rng.uniform(2, 30, 2), rng.uniform(2, 30, 2), int(rng.uniform(20, 400))
    cases = np.arange(n + 1)
    risks = cases[:, None] / n, cases / n
    lower = risks[0] - risks[1] - stats.norm.ppf(0.975) * np.sqrt(sum(p * (1 - p) / n for p in risks))
    threshold = first[0] / first.sum() - second[0] / second.sum() - 0.25
    exact = stats.betabinom.pmf(cases, n, *first) @ (lower >= threshold) @ stats.betabinom.pmf(cases, n, *second)
    truth, design = {"p1": {"beta": first.tolist()}, "p2": {"beta": second.tolist()}}, {"n1": n, "n2": n}
    require = {"lower": {"min": threshold, "probability": 0.5}}
    row = planner.plan("two-binomial", truth, design=design, methods=["wald"], require=require).requirements[0]
    assert abs(row["value"] - exact) <= row["error"] < 0.02


@pytest.mark.slow
def test_an_answer_within_the_error_of_an_average_is_not_called_optimal():
    truth = {"p1": {"beta": [12, 8]}, "p2": {"beta": [4, 16]}}
    question = {"model": "two-binomial", "truth": truth, "methods": ["wald"]}
    row = planner.plan(**question, design={"n1": 40, "n2": 40}, require=POWER).requirements[0]
    require = {"lower": {"min": 0, "probability": row["value"] - row["error"] / 10}}
    plan = planner.plan(**question, design={"n1": {"min": 40}, "n2": 40}, require=require)
    assert (plan.status, plan.design["n1"]) == ("best-found", 40)


@pytest.mark.slow
def test_progress_moves_and_never_goes_back():
    reports = []
    with progress.listening(lambda task, share: reports.append((task, share))):
        str(planner.plan("two-binomial", {"p1": 0.4, "p2": 0.26}, require=POWER))
    for task in ("planning", "explaining the plan"):
        shares = [share for name, share in reports if name == task]
        assert shares == sorted(shares) and len(set(shares)) > 8 and shares[-1] > 0.7


def test_a_long_task_gives_an_estimate():
    estimate = Estimate()
    said = [estimate.text(*report) for report in (("a", 0, 0), ("a", 0.1, 1), ("a", 0.25, 10), ("a", 0.5, 600))]
    assert said == ["", "", "about 30 s left", "about 10 min left"]
    assert estimate.text("b", 0.1, 601) == ""


@pytest.mark.slow
def test_a_simulated_objective_with_too_small_a_budget_names_one_that_would_do():
    plan = planner.plan("cluster-binomial", {"p": 0.3, "icc": 0.1}, design={"size": 4}, minimize="width", budget=2)
    assert plan.status == "infeasible" and plan.cause.startswith("The budget is too low.")
