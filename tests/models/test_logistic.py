import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import delta_se, limits, metrics, row
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit

import planner

RANDOM = np.random.default_rng(5)
YEAR, SITE = RANDOM.normal(2000, 8, 240), RANDOM.choice(["north", "south", "west"], 240)
CASE = np.arange(240) % 2
DOSE = RANDOM.poisson(0.6 + 0.5 * CASE + 0.3 * (SITE == "west"))
FRAME = pd.DataFrame(
    {"pair": np.arange(240) // 2, "case": CASE, "exposure": DOSE, "year": YEAR + 2 * CASE, "site": SITE}
)
DESIGN = np.column_stack([DOSE, FRAME["year"] - 2000, SITE == "south", SITE == "west"])
COLUMNS = {"covariates": ["year", "site"]}
GROUPED = {"cases": [22, 19, 9, 21, 30, 18], "controls": [92, 29, 4, 41, 28, 10], "exposure": [0, 1, 2] * 2}
GROUPED["covariates"] = [0, 0, 0, 1, 1, 1]


def test_the_fit_agrees_with_statsmodels_logit():
    fit = sm.Logit(CASE, sm.add_constant(DESIGN, prepend=False)).fit(disp=0, tol=1e-12)
    found = row("logistic", FRAME, "log", columns=COLUMNS)
    expected = np.exp([fit.params[0], *fit.conf_int()[0]])
    assert [found["estimate"], found["lower"], found["upper"]] == pytest.approx(expected, rel=1e-9)
    for limit in limits("logistic", FRAME, "likelihood-ratio", columns=COLUMNS):
        rest = sm.Logit(CASE, sm.add_constant(DESIGN[:, 1:]), offset=np.log(limit) * DOSE).fit(disp=0)
        assert 2 * (fit.llf - rest.llf) == pytest.approx(stats.chi2.isf(0.05, 1))


def test_the_matched_fit_agrees_with_statsmodels_conditional_logit():
    fit = ConditionalLogit(CASE, DESIGN, groups=FRAME["pair"]).fit(method="newton", disp=0)
    found = row("matched-logistic", FRAME.sample(frac=1, random_state=1), "log", columns=COLUMNS)
    expected = np.exp([fit.params[0], *fit.conf_int()[0]])
    assert [found["estimate"], found["lower"], found["upper"]] == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_both_attributable_risks_follow_from_the_fit():
    dose = np.array(GROUPED["exposure"])
    design = np.column_stack([dose, GROUPED["covariates"], np.ones(6)])

    def risk(cases, controls, fitted):
        fit = sm.GLM(np.column_stack([cases, controls]), design, sm.families.Binomial()).fit(tol=1e-13)
        return 1 - np.average(np.exp(-fit.params[0] * dose), weights=fit.mu * (cases + controls) if fitted else cases)

    counts = np.array(GROUPED["cases"]), np.array(GROUPED["controls"])
    for fitted, method in enumerate(["bruzzi", "greenland-drescher"]):
        found = row("logistic", GROUPED, method, measure="attributable-risk")
        expected = risk(*counts, fitted), delta_se(lambda *each, fitted=fitted: risk(*each, fitted), *counts)
        assert (found["estimate"], found["se"]) == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_without_covariates_the_models_are_the_plain_ones():
    table = {"exposed_cases": 63, "exposed_controls": 137, "unexposed_cases": 41, "unexposed_controls": 259}
    data = {"cases": [41, 63], "controls": [259, 137], "exposure": [0, 1]}
    expected = limits("case-control", table, "log")
    assert limits("logistic", data, "log", measure="attributable-risk") == pytest.approx(expected)
    pairs = {"case_exposure": [1, 1, 0, 0], "control_exposure": [1, 0, 1, 0], "pairs": [27, 29, 8, 36]}
    expected = limits("matched-case-control", {"both": 27, "case_only": 29, "control_only": 8, "neither": 36}, "log")
    assert limits("matched-logistic", pairs, "log", measure="attributable-risk") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"controls": [92, 0, 0, 41, 0, 0]}, "separation"),
        ({"cases": [0, 0, 9e9, 0, 5, 7], "controls": [9e9, 3, 0, 4, 0, 0]}, "separation"),
        ({"covariates": [0, 0.1, 0.2] * 2}, "the exposure follows from covariate 1"),
        ({"exposure": [0.1] * 6, "covariates": [0, 1, 2, 3, 4, 5]}, "the exposure does not vary,"),
    ],
)
def test_a_fit_without_a_maximum_is_undefined_with_its_reason(changes, reason):
    found = row("logistic", GROUPED | changes, "log")
    assert np.isnan([found["estimate"], found["lower"]]).all() and reason in found["note"]


def test_a_stratum_without_a_case_leaves_the_odds_ratio_of_the_other():
    # R's glm gives 5.663, from 4.005 to 8.006.
    data = {
        "exposure": [0, 1, 0, 1],
        "covariates": [0, 0, 1, 1],
        "cases": [104, 96, 0, 0],
        "controls": [638, 104, 28, 5],
    }
    found = row("logistic", data, "log")
    assert [found["estimate"], found["lower"], found["upper"]] == pytest.approx([5.663, 4.005, 8.006], abs=1e-3)
    assert "There is no case where covariate 1 is 1." in found["note"]


@pytest.mark.parametrize("empty", ["north", "west"])
def test_a_level_without_a_case_is_named_even_if_it_is_the_reference(empty):
    frame = FRAME.assign(case=CASE * (empty != SITE))
    rest = frame[empty != SITE]
    design = np.column_stack([rest["exposure"], rest["year"] - 2000, rest["site"] == "south", np.ones(len(rest))])
    fit = sm.GLM(rest["case"].to_numpy(), design, sm.families.Binomial()).fit(tol=1e-13)
    found = row("logistic", frame, "log", columns=COLUMNS)
    assert [found["lower"], found["upper"]] == pytest.approx(np.exp(fit.conf_int()[0]), rel=1e-7)
    assert f"There is no case where 'site' is '{empty}'." in found["note"]


def test_collinear_covariates_are_named_and_change_nothing():
    frame = FRAME.assign(age=2030 - FRAME["year"], country=1)
    found = row("logistic", frame, "log", columns={"covariates": ["year", "age", "country", "site"]})
    assert (found["lower"], found["upper"]) == pytest.approx(limits("logistic", FRAME, "log", columns=COLUMNS))
    assert "'year' follows from 'age'" in found["note"] and "'country' does not vary" in found["note"]


def test_firth_gives_what_logistf_does_where_the_exposure_is_separated():
    data = {"exposure": [1, 0], "cases": [6, 4], "controls": [0, 10]}
    found = row("logistic", data, "firth")
    assert [found["estimate"], found["lower"], found["upper"]] == pytest.approx([30.3333, 2.64934, 4287.35], rel=1e-4)
    assert "There is no control where the exposure is 1." in found["note"]


@pytest.mark.slow
def test_a_checkpoint_of_the_first_edition_goes_on_without_the_fits_that_it_did_not_have(tmp_path):
    folder = shutil.copytree(
        Path(__file__).parents[1] / "stored" / "release-1" / "checkpoint-separated", tmp_path / "c"
    )
    inputs = json.loads((folder / "checkpoint.json").read_text())["record"]["inputs"]
    resumed, fresh = planner.evaluate(**inputs, checkpoint=folder), planner.evaluate(**inputs)
    assert "earlier version" in resumed.notes[-1]
    then, now = (each.to_xarray()["undefined"].sel({"method": "log"}).values.ravel() for each in (resumed, fresh))
    assert np.all(then > now + 0.05)


@pytest.mark.slow
def test_the_probability_of_separation_is_counted():
    truth = {"exposure": {"each": [0, 1]}, "mix": {"each": [0.8, 0.2]}, "odds_ratio": 4}
    full = (1 - 2 * 0.5**8) * (1 - 0.8**10 - 0.2**10)
    found = metrics("logistic", {"cases": 8, "controls": 10}, truth, "log", replicates=40_000)
    assert found["undefined"] == pytest.approx(1 - full, abs=0.006) and found["coverage"] <= 1 - found["undefined"]
    # Of pairs drawn with weight 4 for an exposed case, a share 0.7·0.16·(4 or 1)/1.6 is discordant each way.
    one, other = 0.28, 0.07
    lacking = (1 - one) ** 20 + (1 - other) ** 20 - (1 - one - other) ** 20
    found = metrics("matched-logistic", {"n": 20}, truth | {"matching": 0.3}, "mle", replicates=40_000)
    assert found["undefined"] == pytest.approx(lacking, abs=0.008)


@pytest.mark.parametrize(
    ("model", "frame", "message"),
    [
        ("matched-logistic", FRAME.iloc[1:], "no control in the set '0'"),
        ("logistic", FRAME.assign(year=["NA", *YEAR[1:]]), "row 1, 'year': the value is missing"),
        ("logistic", FRAME.assign(site=["NA", *SITE[1:]]), "row 1, 'site': the value is missing"),
        ("logistic", FRAME.assign(n=3), "n=n or count=n"),
    ],
)
def test_a_fault_in_the_rows_is_named(model, frame, message):
    with pytest.raises(planner.InputError, match=message):
        planner.analyze(model, frame, columns=COLUMNS)


@pytest.mark.parametrize(
    ("n", "said", "totals"), [(1, {}, (120, 120)), (3, {"count": "n"}, (360, 360)), (3, {"n": "n"}, (120, 600))]
)
def test_a_column_n_beside_single_cases_is_read_as_the_user_says(n, said, totals):
    found = planner.analyze("logistic", FRAME.assign(n=n), columns=COLUMNS | said, methods=["mle"])
    data = found.record["inputs"]["data"]
    assert (sum(data["cases"]), sum(data["controls"])) == totals


def test_effects_must_fit_the_covariates():
    truth = {"exposure": {"each": [0, 1]}, "covariates": {"each": [0, 1]}, "mix": {"each": [0.5, 0.5]}, "odds_ratio": 2}
    with pytest.raises(planner.InputError, match="one for each of the 1 covariates"):
        planner.evaluate("logistic", {"cases": 5, "controls": 5}, truth | {"effects": {"each": [1, 2]}})
