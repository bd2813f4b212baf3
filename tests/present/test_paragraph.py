"""The paragraph for a protocol."""

import re

import pytest
from scipy import stats

import planner
from planner.planning.diagnostics.response import Assurance
from planner.present import claims

NARROW = {"width": {"max": 0.1, "probability": 0.9}}


def test_a_trial_reads_as_a_protocol_would():
    plan = planner.plan("two-binomial", {"p1": 0.3, "p2": 0.2}, require={"power": 0.8}, nonresponse=0.1)
    assert plan.paragraph.startswith(
        "With 293 participants in each group (586 in all), the study has 80.1% power to detect a difference between "
        "risks of 30% and 20%, at a two-sided significance level of 5% (Miettinen-Nurminen score test; power computed "
        "exactly)."
    )
    assert "Allowing for 10% loss, we will enrol 326 in each group." in plan.paragraph
    assert "Statistics in Medicine 4:213" in plan.paragraph
    assert not re.search(r"\b(n1|p1|cost|Lui)\b", plan.paragraph)


def test_labels_and_prices_are_in_the_users_words():
    labels = {"subject": "{calves}", "currency": "€"}
    plan = planner.plan("binomial", {"p": 0.15}, require=NARROW, cost={"n": 12.5}, labels=labels)
    assert plan.paragraph.startswith("With 227 {calves}, the 95% confidence interval for the proportion")
    assert "about ±5 percentage points" in plan.paragraph and "The cost is €2,837.50." in plan.paragraph
    assert plan.plot("size").axes[0].get_xlabel() == "{calves}"


def test_it_comes_before_the_diagnostics():
    plan = planner.plan("binomial", {"p": 0.15}, require=NARROW)
    headline, paragraph, *_ = (" ".join(block.split()) for block in str(plan).split("\n\n"))
    assert "n = 227" in headline and plan.paragraph.startswith(paragraph)


def test_a_mean_squared_error_is_given_as_a_standard_error():
    plan = planner.plan("binomial", {"p": 0.2}, minimize="mse", budget=100)
    assert "a standard error of 4 percentage points" in plan.paragraph


def test_a_pilots_counts_are_stated():
    plan = planner.plan("binomial", {"pilot": {"n": 40, "cases": 6}}, require=NARROW)
    assert "(participants: 40; cases: 6)" in plan.paragraph


def test_inverse_sampling_says_how_many_will_be_screened():
    plan = planner.plan("inverse-binomial", {"p": 0.01}, design={"cases": 30}, require={"mse": {"max": 1}})
    most = 30 + stats.nbinom.ppf(0.95, 30, 0.01)
    assert f"about 3,000 on average; with a probability of 95% it will be at most {most:,.0f}." in plan.paragraph


@pytest.mark.slow
def test_clusters_state_their_design_effect():
    plan = planner.plan(
        "cluster-binomial", {"p": 0.3, "icc": 0.05}, design={"size": 21}, require={"mse": {"max": 0.001}}
    )
    assert plan.paragraph.startswith("With 20 clusters of 21 participants (420 in all)")
    assert "The design effect is 2." in plan.paragraph


def test_a_count_of_one_is_singular():
    plan = planner.plan("inverse-binomial", {"p": 0.01}, design={"cases": 1}, require={"width": {"max": 1}})
    assert plan.paragraph.startswith("With screening until 1 case is found, ")


@pytest.mark.parametrize(("reached", "shown"), [(0.89996, "0.89996"), (0.8996, "0.8996"), (0.5812, "0.581")])
def test_an_allowance_that_just_misses_does_not_read_as_its_target(reached, shown):
    plan = planner.plan("binomial", {"p": 0.5}, require={"width": {"max": 0.3, "probability": 0.9}})
    assurance = Assurance({"n": 51}, 0.91, usual_will_do=False, reached_if_usual=reached)
    assert claims.recruiting(plan.problem, {"n": 50}, assurance).endswith(f"P(width ≤ 0.3) is {shown}.")


@pytest.mark.slow
def test_labels_name_the_measure_the_test_and_any_variable():
    truth = {"p": 0.2, "sensitivity": 0.9, "specificity": 0.95}
    labels = {"measure": "error rate", "test": "the judge", "n": "graded answers"}
    said = planner.plan("binomial+test", truth, require={"width": {"max": 0.2}}, labels=labels).paragraph
    assert "graded answers, the 95% confidence interval for the error rate" in said
    assert "that the error rate is 20%, that the sensitivity of the judge is 90%" in said and "the judge's" in said


@pytest.mark.parametrize(("labels", "cause"), [({"test": "judge"}, "no diagnostic test"), ({"q": "x"}, "unknown")])
def test_a_label_that_would_go_unused_is_refused(labels, cause):
    with pytest.raises(planner.InputError, match=cause):
        planner.plan("binomial", {"p": 0.2}, require={"width": {"max": 0.2}}, labels=labels)
