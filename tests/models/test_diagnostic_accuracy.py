"""Studies of a test's accuracy, and aims for several measures in the same study, against SciPy."""

import json

import numpy as np
import pandas as pd
import pytest
from prose import faults_in
from scipy import stats
from typer.testing import CliRunner

import planner
from planner.app import questions, scenarios
from planner.app.forms import form_of
from planner.app.opening import opened
from planner.cli.main import app
from planner.inputs.registry import find_model

MODEL = "diagnostic-accuracy"
TRUTH = {"prevalence": 0.3, "sensitivity": 0.9, "specificity": 0.85}
DATA = {"true_positives": 45, "false_negatives": 5, "false_positives": 30, "true_negatives": 170}
ABOVE = {"sensitivity": 0.7, "specificity": 0.72}
POWER = {"power": {"min": 0.8, "above": ABOVE}}
Z = stats.norm.isf(0.025)

pytestmark = pytest.mark.usefixtures("tiered")


def wilson(x, n):
    return (x + Z**2 / 2 + np.array([[-Z], [Z]]) * np.sqrt(x * (n - x) / n + Z**2 / 4)) / (n + Z**2)


def clopper_pearson(x, n):
    return np.nan_to_num([stats.beta.ppf(0.025, x, n - x + 1), stats.beta.isf(0.025, x + 1, n - x)])


def chances(measure, is_met, interval=wilson, most=600):
    """For each size of a group, the probability that its interval meets a condition. An empty one meets none."""
    sizes = [(np.arange(n + 1), n) for n in range(1, most)]
    return np.array([0, *(stats.binom.pmf(x, n, TRUTH[measure]) @ is_met(*interval(x, n)) for x, n in sizes)])


def shown_above(interval=wilson):
    return [chances(name, lambda lower, _, least=least: lower > least, interval) for name, least in ABOVE.items()]


def both(n, first, second):
    affected = np.arange(n + 1)
    return stats.binom.pmf(affected, n, TRUTH["prevalence"]) @ (first[affected] * second[n - affected])


def test_each_measure_has_the_methods_of_a_binomial_proportion():
    methods = ["wilson", "clopper-pearson", "likelihood-ratio", "shortest"]
    rows = planner.analyze(MODEL, DATA, methods=methods).to_dataframe().set_index("measure")
    for measure, (cases, n) in {
        "sensitivity": (45, 50),
        "specificity": (170, 200),
        "ppv": (45, 75),
        "npv": (170, 175),
    }.items():
        expected = planner.analyze("binomial", {"n": n, "cases": cases}, methods=methods).to_dataframe()
        np.testing.assert_allclose(
            rows.loc[measure, ["estimate", "lower", "upper"]], expected[["estimate", "lower", "upper"]]
        )


def test_an_empty_group_makes_no_claim():
    data = DATA | {"true_positives": 0, "false_negatives": 0}
    rows = planner.analyze(MODEL, data, measure="sensitivity", methods=["wilson", "shortest", "tuned"]).to_dataframe()
    assert rows["lower"].isna().all() and rows["note"].str.contains("nobody had the condition").all()


@pytest.mark.parametrize(("method", "interval"), [("wilson", wilson), ("clopper-pearson", clopper_pearson)])
def test_the_power_for_both_claims_is_that_of_brute_force(method, interval):
    first, second = shown_above(interval)
    plan = planner.plan(MODEL, TRUTH, require=POWER, methods=[method])
    n = next(n for n in range(1, 600) if both(n, first, second) >= 0.8)
    assert (plan.design, plan.status) == ({"n": n}, "optimal")
    values = [each["value"] for each in plan.requirements if each["kind"] == "requirement"]
    certain = np.ones(600)
    assert values == pytest.approx([both(n, first, second), both(n, first, certain), both(n, certain, second)])
    assert "will both be met in the same study" in plan.paragraph and faults_in(plan.paragraph) == {}
    assert plan.findings["fewest_affected"] == stats.binom.ppf(0.05, n, 0.3)


def test_so_is_the_assurance_of_two_widths():
    widths = {"sensitivity": 0.2, "specificity": 0.15}
    first, second = (chances(name, lambda low, high, most=most: high - low <= most) for name, most in widths.items())
    plan = planner.plan(MODEL, TRUTH, require={"width": {"max": widths, "probability": 0.9}})
    assert plan.design == {"n": next(n for n in range(1, 600) if both(n, first, second) >= 0.9)}


def test_so_is_the_count_at_which_to_stop():
    first, second = shown_above()
    powers = [first[cases] * stats.nbinom.pmf(np.arange(600), cases, 0.3) @ second for cases in range(1, 80)]
    plan = planner.plan(MODEL, TRUTH, design={"cases": {"min": 1}}, require=POWER)
    cases = 1 + np.argmax(np.array(powers) >= 0.8)
    assert plan.design == {"cases": cases} and plan.cost == pytest.approx(cases / 0.3)


def test_bayesian_intervals_can_make_both_claims():
    def credible(x, n):
        return stats.beta.interval(0.95, x + 1, n - x + 1)

    plan = planner.plan(MODEL, TRUTH, design={"n": 60}, require=POWER, methods=["bayes"])
    assert plan.requirements[0]["value"] == pytest.approx(both(60, *shown_above(credible)))


def test_any_model_can_join_its_measures_which_need_not_be_independent():
    # The same table decides both claims.
    x1, x2 = np.meshgrid(np.arange(41), np.arange(41))
    with np.errstate(all="ignore"):
        ratio = x1 / x2 * np.exp(-Z * np.sqrt(1 / x1 + 1 / x2 - 2 / 40))
        odds = x1 * (40 - x2) / (x2 * (40 - x1)) * np.exp(-Z * np.sqrt(sum(1 / x + 1 / (40 - x) for x in (x1, x2))))
    masses = stats.binom.pmf(x1, 40, 0.8) * stats.binom.pmf(x2, 40, 0.45)
    require = {"power": {"min": 0.3, "above": {"risk-ratio": 1.21, "odds-ratio": 1.7}}}
    design = {"n1": 40, "n2": 40}
    plan = planner.plan("two-binomial", {"p1": 0.8, "p2": 0.45}, design=design, require=require, methods=["log"])
    together, *alone = (each["value"] for each in plan.requirements[:3])
    assert together == pytest.approx(masses[(ratio > 1.21) & (odds > 1.7)].sum()) and together < min(alone)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"require": POWER, "measure": "sensitivity"}, "'specificity' is unknown"),
        ({"require": POWER, "measure": "all"}, "nothing is asked of ppv"),
        ({"require": {"power": {"min": 0.8, "above": {"sensitivty": 0.7}}}}, "sensitivity"),
        ({"require": {"relative_width": {"max": ABOVE, "probability": 0.9}}}, "each measure by itself"),
        ({"require": POWER, "design": {"n": 100, "cases": 30}}, "not both"),
    ],
)
def test_a_faulty_aim_says_why(asked, cause):
    with pytest.raises(planner.InputError, match=cause):
        planner.plan(MODEL, TRUTH, **asked)


def test_a_file_with_unverified_subjects_is_sent_to_the_model_for_those():
    table = pd.DataFrame({"test": [1, 1, 0, 0], "reference": [1, 0, 0, None]})
    with pytest.raises(planner.InputError, match="two-phase"):
        planner.analyze(MODEL, table)
    assert planner.analyze(MODEL, table[:3], methods=["mle"]).to_dataframe()["estimate"].tolist() == [1, 0.5, 0.5, 1]


def test_the_command_and_the_page_ask_for_both():
    guesses = [f"{name}={value}" for name, value in TRUTH.items()]
    line = ["plan", MODEL, *guesses, "n=60", "--power", "0.1", "--above", "sensitivity=70%,specificity=72%", "--json"]
    plan = json.loads(CliRunner().invoke(app, line).stdout)["plan"]
    assert plan["requirements"][0]["value"] == pytest.approx(both(60, *shown_above()))

    values = {f"truth.{name}": str(100 * value) for name, value in TRUTH.items()} | {"beside": "specificity"}
    values |= {"half_width.sensitivity": "10", "half_width.specificity": "5"}
    form = form_of(questions.STOP, find_model(MODEL), values)
    section = scenarios.filled(form, values).section
    assert section["design"] == {"cases": {"min": 1}}
    assert section["require"] == {"half_width": {"max": {"sensitivity": 0.1, "specificity": 0.05}, "probability": 0.9}}
    assert opened(scenarios.source_of(form, section)).values["beside"] == "specificity"
