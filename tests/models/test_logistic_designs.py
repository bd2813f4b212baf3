"""Matched sets, several exposures, and cohort and cross-sectional sampling."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import delta_se, limits, metrics, row
from scipy import special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit

import planner
from planner.inputs.data import as_mapping

pytestmark = pytest.mark.usefixtures("tiered")

RANDOM = np.random.default_rng(11)
SET = np.repeat(np.arange(70), RANDOM.integers(2, 7, 70))
CASE = 1 * (np.diff(SET, prepend=-1) > 0)
LEVELS = ["none", "1-2 drinks", "3+ drinks"]
DRINKS = np.minimum(RANDOM.poisson(0.6 + 0.6 * CASE), 2)
FRAME = pd.DataFrame(
    {
        "set": [f"s{each}" for each in SET],
        "case": CASE,
        "drinks": np.array(LEVELS)[DRINKS],
        "smoker": 1 * (RANDOM.random(len(SET)) < 0.3 + 0.2 * CASE),
        "weight_kg": RANDOM.normal(70 + 3 * CASE, 9),
    }
)
DESIGN = np.column_stack([DRINKS == 1, DRINKS == 2, FRAME["smoker"], FRAME["weight_kg"] - 70])
ONE, SEVERAL = (
    {"exposure": "smoker", "covariates": "drinks+weight_kg"},
    {"exposures": "drinks+smoker", "covariates": "weight_kg"},
)
NAMES = ["drinks=1-2_drinks", "drinks=3+_drinks", "smoker"]
BINARY = {"exposure": {"each": [0, 1]}, "mix": {"each": [0.7, 0.3]}, "odds_ratio": 3}


def table(model, data, measure, **keywords):
    found = planner.analyze(model, data, measure=measure, methods=["log"], **keywords).to_dataframe()
    return found.set_index("measure")[["estimate", "lower", "upper"]]


def test_sets_of_mixed_sizes_agree_with_statsmodels_conditional_logit():
    fit = ConditionalLogit(CASE, DESIGN, groups=SET).fit(method="newton", disp=0)
    shuffled = FRAME.sample(frac=1, random_state=2)
    found = table("matched-logistic", shuffled, None, columns=SEVERAL)
    assert list(found.index) == [f"odds-ratio.{name}" for name in NAMES]
    np.testing.assert_allclose(found, np.exp(np.column_stack([fit.params, fit.conf_int()])[:3]), rtol=1e-6)
    assert limits("matched-logistic", shuffled, "log", columns=ONE) == pytest.approx(
        np.exp(fit.conf_int()[2]), rel=1e-6
    )


def test_the_sets_that_say_nothing_are_named_whether_they_are_refused_or_left_out():
    frame = FRAME[~((SET == 3) & (CASE == 1)) & ~((SET == 9) & (CASE == 0))]
    with pytest.raises(planner.InputError, match="no case in the set 's3'; and no control in the set 's9'"):
        as_mapping("matched-logistic", frame, ONE)
    data = as_mapping("matched-logistic", frame, ONE | {"incomplete": "drop"})
    assert len(data["case_exposure"]) == 68 and "in the sets 's3', 's9'" in " ".join(data.remarks)
    with pytest.raises(planner.InputError, match="more than one case in the set 's0'"):
        as_mapping("matched-logistic", FRAME.assign(case=np.maximum(CASE, SET == 0)), ONE)


def test_a_missing_value_takes_a_control_from_its_set_and_a_case_takes_the_set():
    gaps = FRAME.assign(weight_kg=FRAME["weight_kg"].mask(np.isin(np.arange(len(SET)), [0, len(SET) - 1])))
    data = as_mapping("matched-logistic", gaps, ONE | {"incomplete": "drop"})
    assert np.sum(SET == 69) > 2 and sum(data["controls_per_case"]) == np.sum((CASE == 0) & (SET > 0)) - 1


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        ("matched-logistic", {"case_exposure": [1, 0], "control_exposure": [0, 1, 1]}, "without controls_per_case"),
        (
            "matched-logistic",
            {"case_exposure": [1, 0], "control_exposure": [0, 1, 1], "controls_per_case": 2},
            "up to 4",
        ),
        (
            "logistic",
            {"cases": [1, 2], "controls": [3, 4], "exposure": [0, 1], "exposures": [0, 1]},
            "for one exposure",
        ),
    ],
)
def test_lists_that_do_not_fit_together_are_refused(model, data, message):
    with pytest.raises(planner.InputError, match=message):
        planner.analyze(model, data)


@pytest.mark.parametrize(
    ("labels", "said", "reference"),
    [
        (["120+", "40-79", "0-39"], {}, "0-39"),
        (["current", "former", "Never smoked"], {}, "Never smoked"),
        (["high", "low", "middle"], {"order": "low"}, "low"),
        ([3, 2, 10], {"categories": "drinks"}, "2"),
    ],
)
def test_the_reference_level_is_the_one_without_exposure(labels, said, reference):
    data = as_mapping("logistic", FRAME.assign(drinks=np.array(labels)[DRINKS]), {"exposures": "drinks"} | said)
    assert [each.reference for each in data.regressors["exposures"]] == [reference] * 2


@pytest.mark.parametrize(
    ("said", "message"), [({}, "as order=LABEL"), ({"order": "low", "categories": "set"}, "categories")]
)
def test_levels_are_never_guessed_and_categories_never_ignored(said, message):
    with pytest.raises(planner.InputError, match=message):
        as_mapping(
            "logistic", FRAME.assign(drinks=np.array(["high", "low", "middle"])[DRINKS]), {"exposures": "drinks"} | said
        )


@pytest.mark.slow
def test_joint_and_separate_attributable_risks_follow_from_statsmodels_glm():
    patterns = np.array(
        [(*levels, smoker, old) for levels in ((0, 0), (1, 0), (0, 1)) for smoker in (0, 1) for old in (0, 1)]
    )
    counts = np.random.default_rng(3).poisson([8 + 6 * patterns.sum(axis=1), 40 - 8 * patterns.sum(axis=1)]) * 1.0
    data = {"cases": counts[0], "controls": counts[1], "exposures": patterns[:, :3], "covariates": patterns[:, 3]}
    design = sm.add_constant(patterns, prepend=False)

    def fitted(cases, controls):
        return sm.GLM(np.column_stack([cases, controls]), design, sm.families.Binomial()).fit(tol=1e-13).params

    def if_rare(removed, cases, controls):
        return np.average(np.exp(-patterns[:, :3] @ (fitted(cases, controls)[:3] * removed)), weights=cases)

    def in_one_sample(removed, both):
        cases, others = np.split(both, 2)
        return (cases + others) @ special.expit(design @ (fitted(cases, others) * [*(1 - removed), 1, 1])) / cases.sum()

    for model, remaining, samples in (
        ("logistic", if_rare, counts),
        ("cross-sectional-logistic", in_one_sample, [counts.ravel()]),
    ):
        found = table(model, data, "attributable-risk")
        for name, removed in zip(["joint", "1", "2", "3"], [np.ones(3), *np.eye(3)], strict=True):
            theta = remaining(removed, *samples)
            spread = stats.norm.isf(0.025) * delta_se(lambda *x, f=remaining, r=removed: f(r, *x), *samples) / theta
            expected = 1 - theta * np.exp([0, spread, -spread])
            assert found.loc[f"attributable-risk.{name}"].tolist() == pytest.approx(expected, rel=1e-5)
        # No one is at two levels, so the risks of the levels add up to that of their variable.
        both = found.loc[["attributable-risk.1", "attributable-risk.2"], "estimate"].sum()
        assert both == pytest.approx(1 - remaining(np.array([1, 1, 0]), *samples))


def coverage_and_undefined(cells, weights, truth):
    """Those of Woolf's interval over some 2×2 tables, which have their four cells in a row."""
    with np.errstate(all="ignore"):
        error = np.log(cells[0] * cells[3] / (cells[1] * cells[2]) / truth) / np.sqrt((1 / cells).sum(axis=0))
    is_full = cells.all(axis=0)
    return weights @ (is_full & (np.abs(error) < stats.norm.isf(0.025))), weights @ ~is_full


@pytest.mark.slow
def test_a_cohort_and_a_cross_section_behave_as_their_tables_do():
    risks = np.array([0.2 * 3 / (0.8 + 0.2 * 3), 0.2])
    first, second = (each.ravel() for each in np.mgrid[:9, :13])
    weights = stats.binom.pmf(first, 8, risks[0]) * stats.binom.pmf(second, 12, risks[1])
    expected = coverage_and_undefined(np.array([first, 8 - first, second, 12 - second]), weights, 3)
    found = metrics(
        "cohort-logistic", {"exposed": 8, "unexposed": 12}, BINARY | {"baseline_risk": 0.2}, "log", replicates=40_000
    )
    assert (found["coverage"], found["undefined"]) == pytest.approx(expected, abs=0.006)

    cells = np.array([(*each, 25 - sum(each)) for each in itertools.product(range(26), repeat=3) if sum(each) <= 25])
    shares = np.column_stack([risks, 1 - risks]).ravel() * [0.3, 0.3, 0.7, 0.7]
    expected = coverage_and_undefined(cells.T, stats.multinomial.pmf(cells, 25, shares), 3)
    truth = BINARY | {"overall_risk": risks @ [0.3, 0.7]}
    found = metrics("cross-sectional-logistic", {"n": 25}, truth, "log", replicates=40_000)
    assert (found["coverage"], found["undefined"]) == pytest.approx(expected, abs=0.006)


def test_a_cohort_needs_both_groups():
    with pytest.raises(planner.InputError, match="with and without exposure"):
        planner.evaluate(
            "cohort-logistic",
            {"exposed": 8, "unexposed": 8},
            BINARY | {"exposure": {"each": [1, 2]}, "baseline_risk": 0.1},
        )


def information_of_a_set(controls, matching):
    """For the log odds ratio, where the exposure of each set's own population is beta-distributed."""
    weight, exposed = 1 / matching - 1, np.arange(controls + 2)
    odds = 3 * exposed + controls + 1 - exposed
    shares = stats.betabinom.pmf(exposed, controls + 1, 0.3 * weight, 0.7 * weight) * odds
    chance = 3 * exposed / odds
    return shares / shares.sum(), chance


@pytest.mark.slow
@pytest.mark.parametrize("controls", [1, 3])
def test_simulated_sets_are_separated_as_often_as_their_population_implies(controls):
    shares, chance = information_of_a_set(controls, 0.3)
    # There is an estimate if some case is exposed beside an unexposed control, and some case is the reverse.
    one, other = shares[1:-1] @ chance[1:-1], shares[1:-1] @ (1 - chance[1:-1])
    lacking = (1 - one) ** 13 + (1 - other) ** 13 - (1 - one - other) ** 13
    design = {"n": 13, "controls_per_case": controls}
    found = metrics("matched-logistic", design, BINARY | {"matching": 0.3}, "mle", replicates=40_000)
    assert found["undefined"] == pytest.approx(lacking, abs=0.008)


@pytest.mark.slow
@pytest.mark.parametrize(("price", "chosen"), [(200, [1]), (10, [3, 4, 5])])
def test_a_plan_buys_more_controls_only_where_they_are_cheap(price, chosen):
    def cost_of_information(controls):
        shares, chance = information_of_a_set(controls, 0.3)
        return (100 + price * controls) / (shares @ (chance * (1 - chance)))

    plan = planner.plan(
        "matched-logistic",
        BINARY | {"matching": 0.3},
        cost={"cases": 100, "controls": price},
        require={"log_width": {"max": 1.2}},
        design={"n": {"min": 65}},
        replicates=1000,
    )
    controls = plan.design["controls_per_case"]
    assert controls in chosen and plan.cost == plan.design["n"] * (100 + price * controls)
    assert cost_of_information(controls) < 1.03 * min(map(cost_of_information, range(1, 20)))
    assert any("does not pay" in warning for warning in plan.warnings) == (controls == 1)


@pytest.mark.slow
def test_the_type_one_error_of_one_exposure_leaves_the_others_as_they_are():
    truth = {
        "exposures": {"each": [[0, 0], [1, 0], [0, 1]]},
        "mix": {"each": [0.6, 0.3, 0.1]},
        "odds_ratios": {"each": [4, 3]},
    }
    design = {"cases": 200, "controls": 200}
    plan = planner.plan("logistic", truth, measure="odds-ratio.2", require={"power": 0.5}, design=design)
    assert plan.type_one_error == pytest.approx(0.025, abs=0.006)


@pytest.mark.slow
def test_a_posterior_of_sets_is_near_their_conditional_likelihood():
    found = row("matched-logistic", FRAME.iloc[:60], "bayes", columns={"exposure": "smoker"})
    grid, sets = np.linspace(-8, 8, 4001), FRAME.iloc[:60].groupby("set")["smoker"]
    density = stats.norm.pdf(grid, 0, 2.5)
    for _, smokers in sets:
        density *= np.exp(grid * smokers.iloc[0]) / np.exp(np.outer(smokers, grid)).sum(axis=0)
    expected = np.interp([0.025, 0.975], np.cumsum(density) / density.sum(), grid)
    assert np.log([found["lower"], found["upper"]]) == pytest.approx(expected, abs=0.12)


@pytest.mark.slow
def test_the_type_one_error_of_an_attributable_risk_moves_the_odds_ratio_and_not_the_baseline():
    asked = {"measure": "attributable-risk", "require": {"power": 0.5}, "design": {"n": 600}}
    plan = planner.plan("cross-sectional-logistic", BINARY | {"overall_risk": 0.2}, **asked)
    assert plan.type_one_error == pytest.approx(0.02, abs=0.012)


@pytest.mark.parametrize("model", ["logistic", "cohort-logistic", "cross-sectional-logistic"])
def test_an_analysis_says_how_many_cases_and_controls_it_has(model):
    data = {"cases": [22, 19, 21, 48], "controls": [92, 29, 41, 38], "exposure": [0, 1, 0, 1]}
    assert "110 cases and 200 controls" in " ".join(str(planner.analyze(model, data, methods=["mle"])).split())
