"""Rules with looks: against a walk over the subjects, a simulation of them, and every rule of a small lattice."""

import itertools
import json
import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import row
from scipy import optimize, stats

import planner
from planner.app import opening, questions, scenarios
from planner.app.forms import form_of
from planner.present.saving import plan_as_json

MODEL = "binomial+looks"
SIMON = {"looks": [17, 37], "stop_low": [3, 10]}
BNT162B2 = {"looks": [32, 62, 92, 120, 164], "stop_low": [6, 15, 25, 35, 53], "stop_high": [15, 26, 35, None, None]}


def as_design(lists):
    return {name: {"each": each} for name, each in lists.items()}


def endings(design, p):
    """Each ending's size, count, side and probability, by a walk over the subjects."""
    looks = design["looks"]["each"]
    lows, highs = (design.get(name, {}).get("each", [None] * len(looks)) for name in ("stop_low", "stop_high"))
    masses = np.ones(1)
    found = []
    for look, low, high in zip(looks, lows, highs, strict=True):
        masses = np.convolve(masses, stats.binom.pmf(range(look - len(masses) + 2), look - len(masses) + 1, p))
        for count in np.flatnonzero(masses):
            side = -1 if low is not None and count <= low else int(high is not None and count >= high)
            if side or look == looks[-1]:
                found.append((look, count, side, masses[count]))
                masses[count] = 0
    return np.array(found).T


def figures(design, p, side=1):
    """The chance of ending on a side, and the mean size."""
    sizes, _, sides, masses = endings(design, p)
    return masses @ (sides == side), masses @ sizes


def plan_for(null, alternative, alpha, power, truth=None, **asked):
    claim = {"min": power, "above" if alternative > null else "below": null, "over": {"p": alternative}}
    return planner.plan(MODEL, truth or {"p": null}, alpha=alpha, sides=1, require={"power": claim}, **asked)


@pytest.mark.slow
def test_the_scenario_reproduces_the_published_chances_of_success():
    study = planner.run(Path(__file__).parents[2] / "scenarios/vaccine-trial.toml")
    assert study.evaluate.to_dataframe().query("metric == 'success'")["value"].round(3).tolist() == [
        0.021,
        0.439,
        0.866,
    ]
    assert figures(study.plan.design, 0.7 / 1.7, -1)[0] == pytest.approx(study.plan.type_one_error)
    assert study.plan.cost < figures(as_design(BNT162B2), 0.4 / 1.4)[1]


@pytest.mark.slow
def test_error_rates_agree_with_a_simulation_of_subjects_and_their_tests():
    truth = {"p": 0.02, "sensitivity": 0.85, "specificity": 0.98}
    require = {"power": {"min": 0.8, "below": 0.1}}
    plan = planner.plan("binomial+test+looks", truth, design={"batch": 20, "cap": 160}, require=require)
    looks, low, high = (np.array(plan.design[name]["each"], float) for name in ("looks", "stop_low", "stop_high"))
    random = np.random.default_rng(0)
    for p, exact in ((0.1, plan.type_one_error), (0.02, plan.requirements[0]["value"])):
        is_case = random.random((50_000, 160)) < p
        counts = np.cumsum(random.random(is_case.shape) < np.where(is_case, 0.85, 0.02), axis=1)[
            :, looks.astype(int) - 1
        ]
        last = np.argmax((counts <= low) | (counts >= high), axis=1)
        passed = counts[np.arange(len(last)), last] <= low[last]
        assert passed.mean() == pytest.approx(exact, abs=4 * math.sqrt(exact * (1 - exact) / len(last)))
    assert looks[last].mean() == pytest.approx(plan.cost, rel=0.01)
    assert plan.type_one_error <= 0.025 and plan.design["success_high"] == 0


def test_a_given_rule_is_summed_exactly():
    metrics = ["ended_low", "ended_high", "success", "counted", "bias"]
    rows = planner.evaluate(MODEL, as_design(SIMON), {"p": 0.2}, metrics=metrics, methods=["umvue"]).to_dataframe()
    futile, size = figures(as_design(SIMON), 0.2, -1)
    expected = {"bias": 0, "ended_low": futile, "ended_high": 0, "success": 1 - futile, "counted": size}
    assert dict(zip(rows["metric"], rows["value"], strict=True)) == pytest.approx(expected, abs=1e-12)
    assert round(size, 2) == 26.02


@pytest.mark.parametrize(("n", "cases"), [(17, 2), (37, 9), (37, 12)])
def test_limits_invert_the_stagewise_tails(n, cases):
    def tail(p, way):
        sizes, counts, _, masses = endings(as_design(SIMON), p)
        return masses @ (way * (100 * (sizes - n) + counts - cases) >= 0) - 0.025

    found = row(MODEL, {**SIMON, "n": n, "cases": cases}, "exact")
    expected = [optimize.brentq(tail, 1e-6, 0.99, (way,)) for way in (1, -1)]
    assert [found["lower"], found["upper"]] == pytest.approx(expected)


@pytest.mark.slow
def test_the_exact_interval_covers_everywhere_and_agrees_with_each_success():
    design = as_design(BNT162B2)
    asked = {"methods": ["exact"], "metrics": ["coverage", "power", "success"], "above": 0.3}
    rows = planner.evaluate("event-driven+looks", design, {"efficacy": np.linspace(-0.5, 0.95, 300)}, **asked)
    by_metric = {name: each["value"].to_numpy() for name, each in rows.to_dataframe().groupby("metric")}
    assert by_metric["coverage"].min() >= 0.95 and np.all(by_metric["power"] >= by_metric["success"] - 1e-12)


def test_an_analysis_says_how_the_study_ended_and_what_ignoring_the_rule_would_give():
    naive = row(MODEL, {**SIMON, "n": 37, "cases": 12}, "naive-wilson")
    assert naive["estimate"] == pytest.approx(12 / 37) and "ended in success" in naive["note"]
    assert (
        "ended in futility, where a low"
        in row(MODEL, {**SIMON, "n": 37, "cases": 12, "success_high": 0}, "mle")["note"]
    )


def test_a_given_rule_is_warned_of_its_error_and_of_a_prior_that_it_does_not_use():
    plan = plan_for(0.2, 0.4, 0.08, 0.9, design=as_design(SIMON), prior={"p": {"beta": [2, 2]}})
    assert "type I error of 0.0948, which is over the nominal 0.08" in plan.warnings[1]
    assert "plays no part" in plan.warnings[0] and "futility are binding" in plan.paragraph
    assert not plan_for(0.2, 0.4, 0.1, 0.9, design=as_design(SIMON)).warnings


def test_interim_advice():
    def advice(n, cases):
        return planner.analyze(MODEL, {**SIMON, "n": n, "cases": cases}, interim=True, prior={"p": {"beta": [2, 3]}})

    going_on = advice(17, 5)
    assert going_on.advice["predictive_success"] == pytest.approx(stats.betabinom(20, 7, 15).sf(5))
    assert f"{100 * going_on.advice['predictive_success']:.3g}%" in str(going_on)
    assert advice(17, 3).advice == {"go_on": False, "success": False} and "Stop for futility" in str(advice(17, 3))
    assert advice(37, 11).advice == {"go_on": False, "success": True}
    assert advice(10, 0).advice["next_look"] == 17


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"n": 37, "cases": 2}, "would have stopped at an earlier look"),
        ({"n": 40, "cases": 12}, "past the last look"),
        ({"n": 17, "cases": 5}, "says to go on"),
        ({"looks": [17, 15]}, "after the one before it, but entry 2 has looks = 15"),
        ({"stop_high": [3, None]}, "must not cross.* looks = 17 and stop_low = 3 and stop_high = 3"),
        ({"stop_high": [18, None]}, "cannot exceed the number counted"),
        ({"stop_low": [3]}, "one length"),
    ],
)
def test_bad_rules_and_counts_are_named(data, message):
    with pytest.raises(planner.InputError, match=message):
        planner.analyze(MODEL, {**SIMON, "n": 37, "cases": 12} | data)


def all_rules(cap, chances):
    """For every way to stop, succeed or go on at every point: its chance of success and mean size at some chances."""
    points = [(n, x) for n in range(1, cap + 1) for x in range(n + 1)]
    actions = np.array(list(itertools.product(*(range(3 if n < cap else 2) for n, _ in points))))
    reach = {(0, 0): np.ones((len(actions), len(chances)))}
    success = size = 0
    for (n, x), action in zip(points, actions.T[..., None], strict=True):
        mass = reach.get((n - 1, x), 0) * (1 - chances) + reach.get((n - 1, x - 1), 0) * chances
        success = success + mass * (action == 1)
        size = size + mass
        reach[n, x] = mass * (action == 2)
    distinct = np.unique(np.hstack([success, size]).round(12), axis=0)
    return np.hsplit(distinct, 2)


@pytest.mark.slow
@pytest.mark.parametrize(("null", "alternative", "alpha", "power"), [(0.2, 0.8, 0.2, 0.8), (0.7, 0.15, 0.15, 0.85)])
def test_no_rule_of_a_small_lattice_beats_the_bound(null, alternative, alpha, power):
    success, size = all_rules(4, np.array([null, alternative]))
    least = size[(success[:, 0] <= alpha) & (success[:, 1] >= power), 0].min()
    plan = plan_for(null, alternative, alpha, power, design={"batch": 1, "cap": 4})
    mixed = optimize.linprog(size[:, 0], [success[:, 0], -success[:, 1]], [alpha, -power], [0 * size[:, 0] + 1], [1])
    assert plan.lower_bound == pytest.approx(mixed.fun, rel=1e-6)
    assert plan.lower_bound <= least == pytest.approx(plan.cost)


@pytest.mark.parametrize(("null", "alternative", "alpha", "power"), [(0.1, 0.5, 0.05, 0.8), (0.6, 0.25, 0.15, 0.8)])
def test_two_stages_are_the_best_by_brute_force(null, alternative, alpha, power):
    cap = 12
    chances = np.array([null, alternative] if alternative > null else [1 - null, 1 - alternative])
    sizes = []
    for first, last in itertools.combinations(range(1, cap + 1), 2):
        counts = np.arange(first + 1)
        masses = stats.binom.pmf(counts, first, chances[:, None])
        tails = stats.binom.sf(np.arange(last + 2)[:, None] - counts - 1, last - first, chances[:, None, None])
        for low, high in itertools.combinations(range(-1, first + 2), 2):
            goes_on = (counts > low) & (counts < high)
            success = (masses @ (counts >= high))[:, None] + np.einsum("hcx,hx->hc", tails, masses * goes_on)
            if np.any((success[0] <= alpha) & (success[1] >= power)):
                sizes.append(first + (last - first) * masses[0] @ goes_on)
    plan = plan_for(null, alternative, alpha, power, design={"stages": 2, "cap": cap})
    assert plan.status == "optimal" and plan.cost == pytest.approx(min(sizes))


def test_the_best_rule_comes_with_its_certificate():
    plan = pickle.loads(
        pickle.dumps(plan_for(0.2, 0.4, 0.1, 0.9, design={"batch": 1, "cap": 37}, cost={"counted": 10}))
    )
    error, size = figures(plan.design, 0.2)
    assert error <= 0.1 and figures(plan.design, 0.4)[0] >= 0.9
    assert plan.cost == pytest.approx(10 * size) and plan.lower_bound == pytest.approx(208.01973)
    assert f"under 20.80 participants; this one averages {size:.2f}, and a fixed size needs 36." in plan.paragraph
    assert size < 20.92
    assert json.loads(json.dumps(plan_as_json(plan)))["lower_bound"] == plan.lower_bound
    for each in plan.diagnosis.behaviour:
        assert (each.success, each.mean_size) == pytest.approx(figures(plan.design, each.value))
    # The rule can be rebuilt from its paragraph alone.
    for name, reason in (("stop_high", "success"), ("stop_low", "futility")):
        sentence = re.search(rf"ends for {reason} [^.]*", plan.paragraph)[0]
        said = [None] * 37
        for count, first, last in re.findall(r"(\d+)(?: or \w+)? (?:at|from) (\d+)(?: to (\d+))?", sentence):
            said[int(first) - 1 : int(last or first)] = [int(count)] * (int(last or first) - int(first) + 1)
        assert said == plan.design[name]["each"]


def test_a_rule_far_from_its_bound_says_so():
    plan = plan_for(0.2, 0.4, 0.1, 0.9, design={"stages": 2, "cap": 37})
    assert "averages 25.80, which is 24% more" in plan.paragraph
    assert plan.rule.to_dict("list") == {"counted": [17, 37], "futility_at_most": [3, 10], "success_at_least": [8, 11]}
    assert [line.get_gid() for line in plan.plot("rule").axes[0].get_lines()] == [
        "stop for success",
        "stop for futility",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "design", "within"),
    [
        ({"p": 0.3}, {"batch": 1, "cap": 200}, 0.02),
        ({"p": {"between": [0.2, 0.3]}}, {"batch": 10}, 0.02),
        ({"p": 0.2}, {"stages": 3}, 0.35),
    ],
)
def test_a_larger_rule_holds_its_errors_and_is_near_its_bound(truth, design, within):
    plan = plan_for(0.2, 0.3, 0.05, 0.9, truth, design=design)
    assert figures(plan.design, 0.2)[0] <= 0.05 and figures(plan.design, 0.3)[0] >= 0.9
    assert plan.lower_bound <= plan.cost <= (1 + within) * plan.lower_bound
    if "stages" in design:
        alone = plan_for(0.2, 0.3, 0.05, 0.9, truth, design={"looks": plan.design["looks"]}).lower_bound
        assert f"alone, none averages under {math.floor(100 * alone) / 100:.2f}" in plan.paragraph
        assert plan.cost < 1.02 * alone
    assert ("No cap was given" in str(plan)) == ("cap" not in design)


@pytest.mark.slow
def test_a_truth_on_both_sides_of_the_threshold_still_gets_a_good_rule():
    require = {"power": {"min": 0.8, "above": 0.2}}
    plan = planner.plan(MODEL, {"p": {"beta": [30, 70]}}, design={"batch": 25, "cap": 250}, require=require, level=0.9)
    assert plan.lower_bound <= plan.cost <= 1.05 * plan.lower_bound


@pytest.mark.parametrize(
    ("rule", "spent"),
    [
        ("obrien-fleming", lambda share: 2 * stats.norm.sf(stats.norm.isf(0.05) / np.sqrt(share))),
        ("pocock", lambda share: 0.1 * np.log(1 + (np.e - 1) * share)),
    ],
)
def test_each_boundary_is_the_widest_that_the_spending_allows(rule, spent):
    plan = plan_for(0.2, 0.4, 0.1, 0.8, design={"looks": {"each": [17, 37]}}, rule=rule)
    looks, highs = (plan.design[name]["each"] for name in ("looks", "stop_high"))
    for last in (1, 2):
        own, wider = (
            figures(as_design({"looks": looks[:last], "stop_high": [*highs[: last - 1], highs[last - 1] - less]}), 0.2)[
                0
            ]
            for less in (0, 1)
        )
        assert own <= spent(looks[last - 1] / 37) < wider


@pytest.mark.parametrize("prior", [(0.7, 1), (8, 12)])
def test_a_posterior_rule_is_as_scipy_would_make_it(prior):
    looks = [17, 37]

    def rule_at(threshold):
        posteriors = [stats.beta(prior[0] + np.arange(n + 1), prior[1] + n - np.arange(n + 1)) for n in looks]
        high = [int(np.argmax(each.sf(0.2) > threshold)) for each in posteriors]
        counts = np.arange(18)
        predictive = stats.betabinom(20, prior[0] + counts, prior[1] + 17 - counts).sf(high[1] - counts - 1)
        return as_design(
            {"looks": looks, "stop_low": [int(np.sum(predictive < 0.05)) - 1, high[1] - 1], "stop_high": high}
        )

    plan = plan_for(
        0.2, 0.4, 0.1, 0.7, design=as_design({"looks": looks}), rule="posterior", prior={"p": {"beta": prior}}
    )
    assert plan.design == rule_at(plan.threshold) | {"success_high": 1}
    assert figures(plan.design, 0.2)[0] <= 0.1 < figures(rule_at(plan.threshold - 2e-6), 0.2)[0]


def test_an_infeasible_rule_has_its_cause():
    plan = plan_for(0.2, 0.4, 0.1, 0.9, design={"batch": 1, "cap": 30})
    assert plan.status == "infeasible" and "No rule within a cap of 30" in plan.cause and "needs 36" in plan.cause
    # By Neyman and Pearson's lemma, even the next wider test of all 30 has too little power for its error.
    tails = stats.binom.sf(np.arange(30, -2, -1), 30, np.array([[0.2], [0.4]]))
    assert np.interp(0.1, *tails) < 0.9
    dear = plan_for(0.2, 0.4, 0.1, 0.9, design={"stages": 2, "cap": 37}, budget=20)
    assert dear.status == "infeasible" and dear.cause == "It costs 25.80, and the budget is 20."


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"design": {"cap": 37}}, "say when to look"),
        ({"design": {"stages": 2, "batch": 1}}, "just one of"),
        ({"design": {"looks": {"each": [20, 10]}}}, "entry 2 has looks = 10"),
        ({"design": {"looks": {"each": [20, 50]}, "cap": 40}}, "past the cap"),
        ({"design": {"looks": {"each": np.array([20, 50])}, "cap": 40}}, "past the cap"),
        ({"design": as_design(SIMON), "rule": "pocock"}, "none are sought"),
        ({"design": as_design({"looks": [9, 20], "stop_low": [1, None]})}, "last look has no boundary"),
        ({"design": {"stages": 2, "success_high": 0}}, "other side"),
        (
            {
                "design": as_design(SIMON),
                "require": {"power": {"min": 0.5, "above": 0.1}, "upper": {"max": 0.9, "probability": 0.5}},
            },
            "one claim",
        ),
        ({"rule": "pocok"}, "Did you mean 'pocock'"),
        ({"rule": "pocock", "calibrate": True}, "does not have"),
        ({"cost": {"counted": 1, "success": 5}}, "a price on counted"),
        ({"frontier": [10]}, "frontier: .* cannot use this"),
        ({"require": {"power": {"min": 0.9, "above": 0.2}}}, "at the threshold"),
        ({"require": {"power": {"min": 0.9, "above": 0.1}, "mse": {"max": 1}}}, "require.mse"),
    ],
)
def test_a_request_that_cannot_be_met_as_written_is_refused(asked, message):
    usual = {"design": {"stages": 2}, "require": {"power": {"min": 0.9, "above": 0.1}}}
    with pytest.raises(planner.InputError, match=message):
        planner.plan(MODEL, {"p": 0.2}, **usual | asked)


@pytest.mark.slow
@pytest.mark.parametrize("model", [MODEL, "event-driven+looks"])
def test_each_example_on_the_page_has_an_answer(model, tmp_path):
    found = planner.extend(model)
    for question in (each for each in questions.QUESTIONS.values() if each.can_use(found)):
        values = opening.example_for(question, found)
        form = form_of(question, found, values)
        (tmp_path / "study.toml").write_text(scenarios.source_of(form, scenarios.filled(form, values).section))
        study = planner.run(tmp_path / "study.toml")
        assert len(study.to_dataframe()) and (study.plan is None or study.plan.feasible)


def test_a_rule_with_blanks_goes_through_a_form():
    data = "{cases1 = 6, cases2 = 26, looks = [32, 62], stop_high = [15, 'none']}"
    opened = opening.opened(f"model = 'event-driven+looks'\n[analyze]\ndata = {data}")
    assert opened.question == "analyze" and opened.values["data.stop_high"] == "15, none"
