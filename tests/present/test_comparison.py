"""Whatever a comparison of intervals says, against sums made here."""

import json
import re

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import planner
from planner.cli.main import app

RANGE = {"p": {"between": [0.02, 0.3]}}
P = np.linspace(0.02, 0.3, 2001)
PRIORS = {"right": {"p": {"beta": [4, 36]}}, "wrong": {"p": {"beta": [30, 30]}}}


def width_and_coverage(n, lower_shapes, upper_shapes):
    """At each of `P`, for limits that are quantiles of beta distributions with the data added to these shapes."""
    x = np.arange(n + 1)
    lower = np.nan_to_num(stats.beta.ppf(0.025, x + lower_shapes[0], n - x + lower_shapes[1]), nan=0)
    upper = np.nan_to_num(stats.beta.ppf(0.975, x + upper_shapes[0], n - x + upper_shapes[1]), nan=1)
    mass = stats.binom.pmf(x, n, P[:, None])
    return mass @ (upper - lower), (mass * ((lower <= P[:, None]) & (P[:, None] <= upper))).sum(axis=1)


def clopper_pearson(n):
    return width_and_coverage(n, (0, 1), (1, 0))


@pytest.fixture(scope="module")
def compared():
    methods = ["wald", "clopper-pearson", "shortest", "bayes"]
    return planner.compare("binomial", {"n": 40}, RANGE, methods=methods, prior=PRIORS)


def test_the_summary_has_each_intervals_coverage_and_width(compared):
    rows = compared.summary().set_index("method")
    assert set(rows.index) == {"wald", "clopper-pearson", "shortest", "bayes (right)", "bayes (wrong)"}
    assert rows.index[rows["keeps_level"]].tolist() == ["shortest", "clopper-pearson"]
    for method, (width, coverage) in {
        "clopper-pearson": clopper_pearson(40),
        "bayes (right)": width_and_coverage(40, (4, 36), (4, 36)),
    }.items():
        assert rows.loc[method, "mean_width"] == pytest.approx(width.mean(), rel=1e-3)
        assert rows.loc[method, "mean_coverage"] == pytest.approx(coverage.mean(), abs=2e-3)
        assert coverage.min() - 2e-3 < rows.loc[method, "least_coverage"] <= coverage.min() + 1e-6


def test_the_cost_in_sample_size_is_about_what_it_takes_to_be_as_short(compared):
    rows = compared.summary().set_index("method")
    enough = next(n for n in range(40, 80) if clopper_pearson(n)[0].mean() <= rows.loc["shortest", "mean_width"])
    assert enough - 1.5 < 40 * rows.loc["clopper-pearson", "relative_size"] < enough + 0.5


def test_the_verdict_names_the_shortest_that_keeps_its_level_and_not_the_shortest_of_all(compared):
    rows = compared.summary().set_index("method")
    assert rows["mean_width"].idxmin() == "bayes (right)"
    assert compared.verdict.startswith(
        "For the proportion, report shortest: it is the shortest interval here that keeps"
    )
    longer = rows.loc["clopper-pearson", "mean_width"] / rows.loc["shortest", "mean_width"] - 1
    assert f"clopper-pearson is {longer:.0%} longer" in compared.verdict


def test_a_prior_is_said_to_hurt_where_it_does(compared):
    (said,) = (each for each in compared.verdict.split("\n\n") if "prior of bayes (wrong)" in each)
    assert "hurts everywhere" in said and "helps" not in said
    assert width_and_coverage(40, (30, 30), (30, 30))[1].max() < 0.925
    (said,) = (each for each in compared.verdict.split("\n\n") if "prior of bayes (right)" in each)
    poor = P[width_and_coverage(40, (4, 36), (4, 36))[1] < 0.925]
    starts_again = float(re.search(r"hurts .* and from ([\d.]+) to 0.3,", said)[1])
    assert "helps" in said and starts_again == pytest.approx(poor[poor > 0.1].min(), abs=2e-3)


def test_a_difference_that_does_not_matter_is_not_magnified():
    result = planner.compare("binomial", {"n": 2000}, {"p": [0.3, 0.5]}, methods=["clopper-pearson", "shortest"])
    assert "Nothing that matters separates it from clopper-pearson" in result.verdict
    assert "in every cell that was tried" in result.verdict and "as proven" not in result.verdict
    assert result.plot().axes[1].get_xlim()[0] == 0


def test_where_no_interval_keeps_its_level_the_verdict_says_so():
    result = planner.compare("binomial", {"n": 40}, RANGE, methods=["wald", "wilson"])
    assert "no interval here keeps its 95% level everywhere. The nearest is wilson" in result.verdict


def test_there_must_be_intervals_to_compare():
    with pytest.raises(planner.InputError, match="a comparison needs two"):
        planner.compare("binomial", {"n": 40}, RANGE, methods=["wald", "mle"])
    with pytest.raises(planner.InputError, match="summary: it compares intervals"):
        planner.evaluate("binomial", {"n": 40}, {"p": 0.1}, methods=["mle"]).summary()


def test_the_command_prints_saves_and_reports_its_verdict(tmp_path):
    words = ["compare", "binomial", "n=40", "p=0.02:0.3", "--methods", "wald,clopper-pearson", "--out", str(tmp_path)]
    printed = CliRunner().invoke(app, words, catch_exceptions=False).stdout
    (saved,) = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))["compare"]
    assert saved["verdict"].startswith("For the proportion, report clopper-pearson: it is the only interval")
    assert saved["verdict"] in " ".join(printed.split())
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    # The report gives the place of the least coverage in words, and in percent.
    said, place = saved["verdict"].removesuffix(".").split(", at p = ")
    assert all(part in page for part in said.split(". ", 1)) and f"at proportion = {100 * float(place):.4g}%" in page
    assert (tmp_path / "evaluate-comparison.png").exists() and (tmp_path / "evaluate.nc").exists()
    assert (tmp_path / "evaluate.csv").read_text(encoding="utf-8").splitlines()[0].endswith("value,error,at_p,proven")


def test_an_interval_of_no_width_is_compared_without_dividing_by_it():
    result = planner.compare("binomial", {"n": 40}, {"p": 0}, methods=["wald", "wilson"])
    assert "give the truth as a range" in result.verdict and "longer" not in result.verdict
    assert result.plot().as_png()


@pytest.mark.parametrize(("prior", "whose"), [(None, "the default prior"), ({"p": {"beta": [2, 18]}}, "your prior")])
def test_a_verdict_says_what_tuned_is_and_that_the_prior_chose_it(prior, whose):
    methods = ["clopper-pearson", "tuned"]
    verdict = planner.compare("binomial", {"n": 40}, {"p": [0.05, 0.1]}, methods=methods, prior=prior).verdict
    assert "report tuned" in verdict and "The method tuned is the Pratt" in verdict and f"come from {whose}" in verdict
