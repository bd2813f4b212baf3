"""Power, the type I error, detectable effects and non-response, against direct sums with SciPy."""

import numpy as np
import pytest
from brute_force import one_group, outcomes, score_power, two_groups
from helpers import over_grid
from scipy import optimize, stats

import planner
from planner.compute import runtime
from planner.engines.cells import true_values
from planner.inputs.grid import make_chunk, product, read_design
from planner.inputs.registry import all_models
from planner.inputs.thresholds import find_move
from planner.inputs.truth import read_truth

RISKS = {"p1": 0.3, "p2": 0.2}


def shown(table, above=-np.inf, below=np.inf):
    weight, lower, upper, _ = table
    return weight[(lower > above + 1e-12) & (upper < below - 1e-12)].sum()


def first(passes, most=2000):
    return next(n for n in range(1, most) if passes(n))


@pytest.mark.parametrize(
    ("method", "p", "claim"),
    [
        ("wilson", 0.1, {"above": 0.01}),
        ("wilson", 0.02, {"above": 0}),
        ("wilson", 0.9, {"below": 0.99}),
        ("wilson", 0.45, {"above": 0.3, "below": 0.65}),
        ("wilson", 0.12, {"above": 0.02, "below": 0.3}),
        ("clopper-pearson", 0.4, {"above": 0.2}),
    ],
)
def test_one_group_gets_the_least_size_with_its_power_and_an_honest_error(method, p, claim):
    def error(n):
        return max(shown(one_group(method, n, threshold), **claim) for threshold in claim.values())

    n = first(lambda n: shown(one_group(method, n, p), **claim) >= 0.8 and error(n) <= 0.0375)
    plan = planner.plan("binomial", {"p": p}, require={"power": {"min": 0.8, **claim}}, methods=[method])
    assert (plan.design, plan.status) == ({"n": n}, "optimal")
    assert plan.type_one_error == pytest.approx(error(n), abs=1e-9)
    _, lower, upper, _ = one_group(method, n, p)
    cases = outcomes(n, p)[0][(lower > claim.get("above", -1) + 1e-12) & (upper < claim.get("below", 2))]
    ends = {"min": cases[0] if "above" in claim else None, "max": cases[-1] if "below" in claim else None}
    assert plan.critical_values == {"count": "cases", **ends}


def test_a_bound_of_ones_own_replaces_the_guard_on_the_error():
    require = {"power": {"min": 0.8, "above": 0.01}}
    guarded = planner.plan("binomial", {"p": 0.1}, require=require)
    assert guarded.without_guards["design"] == {"n": 16}
    assert "would be enough on paper, but its true type I error would be 14.9%" in guarded.paragraph
    loose = planner.plan("binomial", {"p": 0.1}, require=require | {"type_one_error": 0.2})
    assert loose.design == {"n": 16} and loose.type_one_error == pytest.approx(1 - 0.99**16)
    tight = planner.plan("binomial", {"p": 0.1}, require=require | {"type_one_error": {"max": 0.02}})
    assert tight.type_one_error <= 0.02 < guarded.type_one_error


def test_a_limit_is_not_guarded_but_reports_its_error():
    plan = planner.plan("binomial", {"p": 0.1}, require={"lower": {"min": 0.01, "probability": 0.8}})
    assert plan.design == {"n": 16} and plan.type_one_error == pytest.approx(1 - 0.99**16)
    assert any("type I error" in warning for warning in plan.warnings)


def test_a_strict_limit_must_pass_its_threshold():
    plan = planner.plan("binomial", {"p": 0.02}, require={"lower": {"above": 0, "probability": 0.95}})
    assert plan.design == {"n": first(lambda n: 1 - 0.98**n >= 0.95)}


def test_two_limits_say_how_often_both_hold():
    require = {"lower": {"min": 0.3, "probability": 0.8}, "upper": {"max": 0.7, "probability": 0.8}}
    plan = planner.plan("binomial", {"p": 0.5}, require=require)
    both = shown(one_group("wilson", plan.design["n"], 0.5), 0.3, 0.7)
    assert both < 0.7 and any(f"same study with probability {both:.3g}" in warning for warning in plan.warnings)


def test_a_trial_has_equal_arms_and_its_error_at_the_worst():
    plan = planner.plan("two-binomial", RISKS, require={"power": 0.8})
    n = first(lambda n: score_power(n, n, 0.3, 0.2) >= 0.8)
    assert plan.design == {"n1": n, "n2": n}
    assert plan.type_one_error == pytest.approx(score_power(n, n, 0.2, 0.2), abs=1e-9)
    worst = plan.worst_type_one_error
    assert worst["value"] == pytest.approx(score_power(n, n, worst["at"]["p2"], worst["at"]["p2"]), abs=1e-9)
    assert worst["value"] == pytest.approx(max(score_power(n, n, p, p) for p in np.arange(1, 500) / 500), abs=1e-4)
    effects, power = plan.plot("power").axes[0].lines[0].get_data()
    possible = effects > -0.2
    assert power[possible] == pytest.approx([score_power(n, n, 0.2 + d, 0.2) for d in effects[possible]], abs=1e-8)


@pytest.mark.parametrize(("allocation", "ratio"), [("2:1", (2, 1)), ("2:3", (1, 1.5))])
def test_an_allocation_rounds_the_larger_group_up(allocation, ratio):
    def sizes(n):
        return [int(np.ceil(n * each)) for each in ratio]

    plan = planner.plan("two-binomial", RISKS, require={"power": 0.8}, allocation=allocation)
    assert list(plan.design.values()) == sizes(first(lambda n: score_power(*sizes(n), 0.3, 0.2) >= 0.8))


def test_bounds_on_either_group_hold_under_an_allocation():
    asked = {"require": {"power": 0.8}, "allocation": "2:1"}
    assert planner.plan("two-binomial", RISKS, design={"n1": {"min": 601}}, **asked).design == {"n1": 602, "n2": 301}
    capped = planner.plan("two-binomial", RISKS, design={"n1": {"max": 101}}, **asked)
    assert capped.status == "infeasible" and capped.design["n1"] <= 101
    assert planner.plan("two-binomial", RISKS, design={"n1": 600}, **asked).design == {"n1": 600, "n2": 300}


@pytest.mark.parametrize("truth", [{"p1": 0.3, "rd": 0.1}, {"p1": "30%", "rr": 1.5}, {"p1": 0.3, "odds_ratio": 12 / 7}])
def test_any_two_of_the_risks_and_an_effect_give_the_third(truth):
    plan = planner.plan("two-binomial", truth, require={"power": 0.8}, design={"n1": 293, "n2": 293})
    assert plan.requirements[0]["value"] == pytest.approx(score_power(293, 293, 0.3, 0.2), abs=1e-9)
    assert plan.type_one_error == pytest.approx(score_power(293, 293, 0.2, 0.2), abs=1e-9)


@pytest.mark.parametrize(
    ("solve", "power_at", "bracket"),
    [
        ({"p1": "above"}, lambda p: score_power(200, 150, p, 0.2), (0.2, 0.9)),
        ({"p1": "below"}, lambda p: score_power(150, 200, 0.2, p), (0.001, 0.2)),
        ({"rr": "above"}, lambda ratio: score_power(200, 150, 0.2 * ratio, 0.2), (1, 4)),
    ],
)
def test_the_detectable_effect_has_just_the_power(solve, power_at, bracket):
    plan = planner.plan("two-binomial", {"p2": 0.2}, design={"n1": 200, "n2": 150}, require={"power": 0.8}, solve=solve)
    assert plan.status == "optimal"
    assert plan.solved == pytest.approx(dict.fromkeys(solve, optimize.brentq(lambda x: power_at(x) - 0.8, *bracket)))


def test_a_narrow_zone_of_equivalence_is_solved_from_both_sides():
    claim, n = {"above": 0.49, "below": 0.51}, 40_000
    asked = {"design": {"n": n}, "require": {"power": {"min": 0.8, **claim}}}
    low, high = (planner.plan("binomial", {}, solve={"p": side}, **asked).solved["p"] for side in ("above", "below"))
    assert 0.49 < low < 0.5 < high < 0.51
    assert [shown(one_group("wilson", n, p), **claim) for p in (low, high)] == pytest.approx([0.8, 0.8], abs=1e-6)


def test_a_design_too_small_for_any_effect_says_so():
    require = {"power": {"min": 0.8, "above": 0.5}}
    plan = planner.plan("binomial", {}, design={"n": 3}, require=require, solve={"p": "above"})
    assert (plan.status, plan.solved, plan.paragraph) == ("infeasible", None, None)
    assert plan.cause.startswith("No value of p above")


def test_power_without_an_effect_is_infeasible():
    plan = planner.plan("two-binomial", {"p1": 0.2, "p2": 0.2}, require={"power": 0.8})
    assert plan.status == "infeasible" and "Assume an effect" in plan.cause


def test_power_over_a_grid_follows_the_truths_side():
    design, risks = {"n1": 40, "n2": 30}, [0.1, 0.3, 0.6]
    tables = [two_groups("wald", 40, 30, p, 0.3) for p in risks]
    sides = [
        shown(tables[0], below=0),
        shown(tables[1], below=0) + shown(tables[1], above=0),
        shown(tables[2], above=0),
    ]
    truth = {"p1": risks, "p2": 0.3}
    assert over_grid("two-binomial", design, truth, "wald", "power") == pytest.approx(sides, abs=1e-9)
    within = over_grid("two-binomial", design, truth, "wald", "power", above=-0.3, below=0.35)
    assert within == pytest.approx([shown(table, -0.3, 0.35) for table in tables], abs=1e-9)


def test_a_checkpoint_of_power_knows_its_threshold(tmp_path):
    asked = {"methods": ["wilson"], "metrics": ["power"], "checkpoint": tmp_path}
    planner.evaluate("binomial", {"n": 30}, {"p": 0.01}, above=0.9, **asked)
    with pytest.raises(planner.InputError, match="other inputs"):
        planner.evaluate("binomial", {"n": 30}, {"p": 0.01}, above=0.95, **asked)


def test_power_is_averaged_over_a_prior():
    def power(n):
        _, lower, _, _ = one_group("wilson", n, 0.5)
        return stats.betabinom.pmf(outcomes(n, 0.5)[0], n, 20, 20)[lower > 0.25].sum()

    plan = planner.plan("binomial", {"p": {"beta": [20, 20]}}, require={"power": {"min": 0.8, "above": 0.25}})
    n = first(lambda n: power(n) >= 0.8 and shown(one_group("wilson", n, 0.25), above=0.25) <= 0.0375)
    assert plan.design == {"n": n} and plan.requirements[0]["value"] == pytest.approx(power(n), abs=1e-4)


@pytest.mark.parametrize(("name", "bound", "near"), [("error", "10%", 0.1), ("relative_error", 0.25, 0.1)])
def test_an_error_on_its_bound_is_within_it(name, bound, near):
    def within(n):
        cases, weight = outcomes(n, 0.4)
        return weight[np.abs(cases / n - 0.4) <= near + 1e-12].sum()

    plan = planner.plan("binomial", {"p": 0.4}, require={name: {"max": bound, "probability": 0.9}})
    assert plan.design == {"n": first(lambda n: within(n) >= 0.9)}


@pytest.mark.parametrize(("width", "probability"), [(0.2, 0.9), (0.25, None)])
def test_the_assured_number_is_the_fewest_that_will_do(width, probability):
    def reached(n):
        weight, lower, upper, _ = one_group("wilson", n, 0.5)
        return weight[upper - lower <= width].sum() if probability else weight @ (upper - lower)

    by_size = np.array([0, *map(reached, range(1, 200))])

    def will_do(approached):
        weight = stats.binom.pmf(np.arange(200), approached, 0.7)
        return weight @ by_size >= probability if probability else approached > 20 and weight @ by_size <= width

    bounds = {"max": width} | ({"probability": probability} if probability else {})
    plan = planner.plan("binomial", {"p": 0.5}, require={"width": bounds}, nonresponse="30%")
    assert plan.assured_recruit == {"n": first(will_do, 200)}


def test_two_groups_lose_subjects_apart():
    plan = planner.plan("two-binomial", {"p1": 0.7, "p2": 0.2}, require={"power": 0.8}, nonresponse=0.3)
    table = np.array([[score_power(a, b, 0.7, 0.2) if a and b else 0 for b in range(36)] for a in range(36)])

    def power(approached):
        weight = stats.binom.pmf(np.arange(36), approached, 0.7)
        return weight @ table @ weight

    assert plan.assured_recruit == dict.fromkeys(("n1", "n2"), first(lambda n: power(n) >= 0.8, 36))


@pytest.mark.slow
def test_a_finite_population_is_tested_where_the_claim_is_false():
    design, require = {"population": 90}, {"power": {"min": 0.8, "above": 0.21}}
    plan = planner.plan("hypergeometric", {"p": 0.5}, design=design, require=require)
    # 21% of 90 is 18.9, and at 19 cases the claim would be true.
    error = stats.hypergeom.sf(plan.critical_values["min"] - 1, 90, 18, plan.design["n"])
    assert plan.type_one_error == pytest.approx(error, abs=1e-9)


@pytest.mark.slow
def test_simulated_power_agrees_with_the_exact():
    asked = {"require": {"power": 0.8}, "methods": ["wald"], "engine": "simulate"}
    plan = planner.plan("two-binomial", {"p1": 0.5, "p2": 0.2}, **asked)
    n = plan.design["n1"]
    assert 0.79 < shown(two_groups("wald", n, n, 0.5, 0.2), above=0) < 0.85
    assert plan.type_one_error == pytest.approx(shown(two_groups("wald", n, n, 0.2, 0.2), above=0), abs=0.005)
    solved = planner.plan("two-binomial", {"p2": 0.2}, design=plan.design, solve={"p1": "above"}, **asked).solved
    assert 0.79 < shown(two_groups("wald", n, n, solved["p1"], 0.2), above=0) < 0.84


@pytest.mark.slow
@pytest.mark.parametrize("model", list(all_models().values()), ids=lambda model: model.name)
def test_every_measure_can_be_moved_to_a_threshold(model):
    """The type I error rests on this. The threshold is near the example's own value, and is also the null if any."""
    with runtime.computing():
        truth = read_truth(model, model.example.truth)
        cells = product({**read_design(model, model.example.design), **truth.axes}, np.zeros(1, int))

        def value_of(measure, move=None):
            columns = make_chunk(model, cells, 1, truth, [measure], move).nodes.columns
            return float(true_values(measure, {"entry": np.zeros((1, 1)), **columns})[0])

        for measure in model.measures:
            if measure.reciprocal or measure.name == "infected-ifr":
                continue
            for threshold in {0.9 * value_of(measure), measure.null} - {None}:
                moved = value_of(measure, find_move(model, measure, threshold, 1, cells))
                assert moved == pytest.approx(threshold, rel=1e-7, abs=1e-9), (measure.name, threshold)


@pytest.mark.parametrize(
    ("model", "truth", "asked", "message"),
    [
        ("binomial", {"p": 0.3}, {"require": {"power": 0.8}}, "no value that means no effect"),
        ("two-binomial", RISKS, {"require": {"power": 80}}, "For 80%, write 0.8"),
        ("two-binomial", RISKS, {"require": {"power": 0.8}, "measure": "nnt"}, "Ask about the risk-difference"),
        ("two-binomial", RISKS, {"require": {"power": {"min": 0.8, "above": 0.1, "below": -0.1}}}, "is not under"),
        ("two-binomial", RISKS, {"require": {"power": {"min": 0.8, "above": -10}}}, "from -1 to 1"),
        ("two-binomial", RISKS, {"require": {"power": {"min": 0.8, "margin": 0.1}}}, "two things"),
        ("binomial", {"p": 0.3}, {"require": {"margin": {"max": 0.05}}}, "half_width"),
        ("binomial", {"p": 0.3}, {"require": {"type_one_error": 0.05}}, "needs power"),
        ("poisson", {"rate": 3}, {"require": {"width": {"max": "10%"}}}, "relative_width"),
        ("binomial", {"p": 0.3}, {"require": {"half_width": 0.1}, "allocation": "1:1"}, "two groups"),
        ("two-binomial", RISKS, {"require": {"power": 0.8}, "allocation": "2:0"}, "allocation: got"),
        ("two-binomial", RISKS, {"require": {"power": 0.8}, "level": 0.95, "alpha": 0.1}, "one or the other"),
        ("two-binomial", RISKS, {"require": {"power": 0.8}, "level": 0.95, "sides": 1}, "give alpha"),
        ("two-binomial", RISKS, {"require": {"power": 0.8}, "solve": {"p1": "above"}}, "also in the truth"),
        ("two-binomial", {"p2": 0.2}, {"require": {"power": 0.8}, "solve": {"p1": "above"}}, "fixed design"),
        ("two-binomial", RISKS, {"require": {"power": 0.8}, "labels": {"subjects": "cows"}}, "mean 'subject'"),
        ("two-binomial", RISKS | {"rr": 2}, {"require": {"power": 0.8}}, "Any two"),
        ("binomial", {"p": {"min": 0.3}}, {"require": {"half_width": 0.1}}, "both its ends"),
    ],
)
def test_a_question_that_cannot_be_read_says_why(model, truth, asked, message):
    with pytest.raises(planner.InputError, match=message):
        planner.plan(model, truth, **asked)


def test_ways_to_write_one_width_agree():
    ways = [{"width": {"max": 0.2}}, {"width": {"max": "20%"}}, {"width": {"max": "±10%"}}, {"half_width": "+/-0.1"}]
    assert len({planner.plan("binomial", {"p": 0.3}, require=way).design["n"] for way in ways}) == 1
    span = planner.plan("binomial", {"p": {"min": 0.3, "max": 0.7}}, require=ways[0])
    assert span.design == planner.plan("binomial", {"p": 0.5}, require=ways[0]).design


def test_an_input_that_was_likely_meant_otherwise_keeps_its_answer_and_is_doubted():
    wide = planner.plan("binomial", {"p": 0.3}, require={"width": {"max": 10}})
    assert wide.status == "optimal" and "10% is 0.1" in wide.warnings[0]
    low = planner.plan("binomial", {"p": 0.3}, require={"width": {"max": 0.1}}, level=0.05)
    assert low.status == "optimal" and "give alpha = 0.05" in low.warnings[0]
    ratio = planner.plan("two-binomial", RISKS, require={"power": 0.8}, design={"n1": {"min": 1, "max": 1}})
    assert ratio.status == "infeasible" and "allocation 1:1" in ratio.warnings[0]


@pytest.mark.slow
def test_no_reassurance_is_given_about_a_parameter_that_could_not_be_varied():
    # At a specificity of 0.95 the error of this design is over 5%, but such values have too many outcomes to try.
    truth = {"prevalence": 0.04, "sensitivity": 0.85, "specificity": 1}
    design = {"n": 224, "known_positive": 2, "known_negative": 217}
    plan = planner.plan("imperfect-test", truth, design=design, require={"power": {"min": 0.9, "above": 0}})
    assert "type I error is 0%" in plan.paragraph
    assert plan.worst_type_one_error is None and "no larger one" not in plan.paragraph
