"""The designs for fallible measurement, against likelihoods that are written out and maximised with SciPy."""

import itertools
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import planner
from planner.compute import runtime
from planner.inputs.registry import find_model
from planner.inputs.truth import read_truth
from planner.models.fallible.detections import Detections
from planner.planning.search import refinement

pytestmark = pytest.mark.usefixtures("tiered")

HALF_CHI_SQUARE = stats.chi2.ppf(0.95, 1) / 2
CELLS = ("true_positives", "false_negatives", "false_positives", "true_negatives", "unvalidated", "positives")
SALAMANDERS = [0] * 21 + [1] * 12 + [2, 3, 3, 3, 3, 4]


def rows(model, data, methods, **keywords):
    return planner.analyze(model, data, methods=methods, **keywords).to_dataframe().set_index("method")


def value(model, design, truth, method, metric, **keywords):
    found = planner.evaluate(model, design, truth, methods=[method], metrics=[metric], **keywords)
    return found.to_dataframe()["value"].item()


def profile(log_likelihood, bounds):
    """The most that a log likelihood can be, as a function of its first argument."""

    def at(first):
        starts = itertools.product(*([low + share * (high - low) for share in (0.1, 0.8)] for low, high in bounds))
        inside = [(low + 1e-12, high - 1e-12) for low, high in bounds]
        options = {"xatol": 1e-9, "fatol": 1e-11}
        return -min(
            optimize.minimize(
                lambda rest: -log_likelihood(first, *rest), start, method="Nelder-Mead", bounds=inside, options=options
            ).fun
            for start in starts
        )

    return at


def assert_are_profile_limits(row, at, ends, best=None):
    top = at(np.clip(row["estimate"] if best is None else best, ends[0] + 1e-12, ends[1] - 1e-12))
    for limit, end in zip((row["lower"], row["upper"]), ends, strict=True):
        fall = top - at(np.clip(limit, ends[0] + 1e-12, ends[1] - 1e-12))
        assert -1e-6 < fall < HALF_CHI_SQUARE if limit == end else fall == pytest.approx(HALF_CHI_SQUARE, abs=1e-5)


@pytest.mark.parametrize(
    "counts", [(8, 2, 3, 37, 400, 60), (9, 0, 0, 41, 200, 30), (0, 0, 4, 26, 50, 9), (5, 3, 1, 11, 0, 0)]
)
def test_double_sampling_has_the_profile_limits_of_its_likelihood(counts):
    def log_likelihood(p, se, sp):
        cells = np.array([p * se, p * (1 - se), (1 - p) * (1 - sp), (1 - p) * sp])
        return special.xlogy(counts[:4], cells).sum() + stats.binom.logpmf(counts[5], counts[4], cells[0] + cells[2])

    row = rows("double-sampling", dict(zip(CELLS, counts, strict=True)), ["likelihood-ratio"]).iloc[0]
    assert_are_profile_limits(row, profile(log_likelihood, [(0, 1), (0, 1)]), (0, 1))


def test_double_sampling_has_tenenbeins_variance():
    found = rows("double-sampling", dict(zip(CELLS, (8, 2, 3, 37, 400, 60), strict=True)), ["mle"]).iloc[0]
    q = 71 / 450
    p = q * 8 / 11 + (1 - q) * 2 / 39
    squared_correlation = (q * 8 / 11 - p * q) ** 2 / (p * (1 - p) * q * (1 - q))
    variance = p * (1 - p) * ((1 - squared_correlation) / 50 + squared_correlation / 450)
    assert (found["estimate"], found["se"]) == pytest.approx((p, variance**0.5), rel=1e-12)


def test_a_result_that_was_never_validated_leaves_no_estimate_but_has_limits():
    data = dict(zip(CELLS, (0, 1, 0, 19, 100, 10), strict=True))
    found = planner.analyze("double-sampling", data, methods=["mle", "likelihood-ratio"])
    table = found.to_dataframe()
    assert table["estimate"].isna().all() and 0 < table["lower"][1] < table["upper"][1] < 0.5
    assert "no validated subject had" in str(found).replace("\n", " ")


def test_the_error_of_double_sampling_is_that_of_subjects_who_are_drawn_one_by_one():
    random = np.random.default_rng(1)
    true = random.random((40_000, 50)) < 0.3
    cheap = random.random(true.shape) < np.where(true, 0.9, 0.2)
    checked, flagged = true[:, :20], cheap[:, :20]
    with np.errstate(invalid="ignore"):
        a, b = ((checked & side).sum(axis=1) / side.sum(axis=1) for side in (flagged, ~flagged))
    errors = (cheap.mean(axis=1) * a + (1 - cheap.mean(axis=1)) * b - 0.3) ** 2
    truth = {"prevalence": 0.3, "sensitivity": 0.9, "specificity": 0.8}
    exact = value("double-sampling", {"validated": 20, "unvalidated": 30}, truth, "mle", "mse", engine="exact")
    assert exact == pytest.approx(np.nanmean(errors), abs=4 * np.nanstd(errors) / 200)


@pytest.mark.parametrize(("present", "seen", "false", "survey"), [(11, 7, 2, 29), (6, 6, 0, 40), (0, 0, 3, 12)])
def test_a_search_with_false_reports_has_the_profile_limits_of_its_likelihood(present, seen, false, survey):
    def log_likelihood(rate, p, false_rate):
        means = [0.5 * rate * (1 - p), 0.5 * rate * p, 0.5 * false_rate, 4.3 * (rate * p + false_rate)]
        return stats.poisson.logpmf([present - seen, seen, false, survey], means).sum()

    data = {"a": 0.5, "A": 4.3, "present": present, "seen": seen, "false_seen": false, "survey_seen": survey}
    row = rows("visibility-misclassified", data, ["likelihood-ratio"]).iloc[0]
    assert_are_profile_limits(row, profile(log_likelihood, [(0, 1), (0, 20)]), (0, np.inf))


def test_the_variance_with_false_reports_is_that_of_large_studies():
    data = {"a": 50, "A": 200, "present": 400, "seen": 280, "false_seen": 100, "survey_seen": 1520}
    design, truth = {"a": 50, "A": 200}, {"rate": 8, "p": 0.7, "false_rate": 2}
    variance = value("visibility-misclassified", design, truth, "mle", "variance", engine="simulate", replicates=40_000)
    assert rows("visibility-misclassified", data, ["mle"])["se"].item() ** 2 == pytest.approx(variance, rel=0.03)


@pytest.mark.parametrize("positive", [[1, 0, 1, 2], [0, 0, 0, 1], [4, 5, 5, 5]])
def test_pools_of_several_sizes_solve_the_published_equations(positive):
    m, x = np.array([1, 5, 10, 50]), np.array(positive)
    found = rows(
        "group-testing", {"pools": 5, "size": list(m), "positive": positive}, ["mle", "firth", "score", "exact"]
    )

    def score(p):
        return np.sum(m * x / (1 - (1 - p) ** m) - 5 * m) / (1 - p)

    def information(p):
        return 5 * m**2 * (1 - p) ** (m - 2) / (1 - (1 - p) ** m)

    mle, firth = found["estimate"][["mle", "firth"]]
    assert score(mle) == pytest.approx(0, abs=1e-7)
    assert found["se"]["mle"] == pytest.approx(information(mle).sum() ** -0.5)
    assert (1 - firth) * score(firth) == pytest.approx((np.average(m, weights=information(firth)) - 1) / 2)
    deviates = [score(p) / np.sqrt(information(p).sum()) for p in found.loc["score", ["lower", "upper"]]]
    assert deviates == pytest.approx([1.959964, -1.959964])
    assert np.isnan(found["lower"]["exact"])


@pytest.mark.parametrize("positive", [0, 3, 24])
def test_one_size_in_two_entries_gives_the_closed_forms(positive):
    methods = ["mle", "firth", "score", "exact", "likelihood-ratio"]
    split = {"pools": [12, 12], "size": 7, "positive": [positive // 2, positive - positive // 2]}
    one, two = (
        rows("group-testing", data, methods)[["estimate", "lower", "upper"]].to_numpy()
        for data in ({"pools": 24, "size": 7, "positive": positive}, split)
    )
    assert one == pytest.approx(two, abs=1e-9, nan_ok=True)


@pytest.mark.parametrize(("p", "pools"), [(0.05, 25), (0.01, 10), (0.2, 60), (0.002, 40), (0.7, 30)])
def test_the_pool_size_is_found_although_precision_is_not_monotone_in_it(p, pools):
    size, x = np.arange(1, 2001)[:, None], np.arange(pools + 1)
    errors = np.sum(
        stats.binom.pmf(x, pools, 1 - (1 - p) ** size) * (1 - (1 - x / pools) ** (1 / size) - p) ** 2, axis=1
    )
    plan = planner.plan("group-testing", {"p": p}, design={"pools": pools, "size": {"max": 2000}}, minimize="mse")
    assert plan.design["size"] == 1 + errors.argmin() < 2000
    assert ("pooling does not pay" in " ".join(plan.warnings)) == (errors.argmin() == 0)


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    ("sites", "visits", "p"),
    [
        (0, 4, 0.3),
        (1, 5, 0.3),
        (18, 5, 0.26),
        (300, 2, 0.1),
        (40, 30, 0.6),
        (25, 3, 1e-7),
        (9, 1, 0.4),
        (3, 200, 0.01),
        (7, 4, 1.0),
        (500, 6, 0.99),
    ],
)
def test_the_total_of_detections_is_a_convolution(sites, visits, p):
    one, expected = stats.binom.pmf(np.arange(visits + 1), visits, p), np.ones(1)
    one[0] = 0
    for _ in range(sites):
        expected = np.convolve(expected, one / one.sum())
    total, counts = Detections(float(sites), float(visits), p), np.arange(len(expected), dtype=float)
    assert np.asarray(total.mass(jnp.asarray(counts))) == pytest.approx(expected, abs=1e-13)
    mean = expected @ counts
    assert (total.mean, total.variance) == pytest.approx((mean, expected @ (counts - mean) ** 2), abs=1e-7)
    first, last = map(int, total.window(1e-12))
    assert expected[first : last + 1].sum() > 1 - 3e-12


@pytest.mark.parametrize(
    ("visits", "detections"),
    [
        (5, SALAMANDERS),
        (3, [0] * 10 + [1] * 4),
        (2, [0, 0, 0, 2, 2]),
        ([5, 4, 2] * 13, np.minimum(SALAMANDERS, [5, 4, 2] * 13).tolist()),
    ],
)
def test_occupancy_has_the_profile_limits_of_its_likelihood(visits, detections):
    def log_likelihood(psi, p):
        return np.log(psi * stats.binom.pmf(detections, visits, p) + (1 - psi) * np.equal(detections, 0)).sum()

    row = rows("occupancy", {"visits": visits, "detections": detections}, ["likelihood-ratio"]).iloc[0]
    assert_are_profile_limits(row, profile(log_likelihood, [(0, 1)]), (0, 1))


def test_occupancy_that_cannot_be_told_from_detection_has_no_estimate():
    assert rows("occupancy", {"visits": 3, "detections": [0] * 9}, ["mle"])["estimate"].isna().all()
    with pytest.raises(planner.InputError, match="only the product of psi and p"):
        planner.analyze("occupancy", {"visits": 1, "detections": [0, 1, 1]})


def test_a_plan_says_how_often_the_occupancy_is_estimated_as_one():
    detections = stats.binom.rvs(3, 0.3 * (np.random.default_rng(2).random((20_000, 30)) < 0.6), random_state=3)
    # The maximum is at the end if the likelihood still rises there.
    p, empty = detections.mean(axis=1) / 3, (detections == 0).mean(axis=1)
    share = np.mean(empty <= (1 - p) ** 3)
    plan = planner.plan(
        "occupancy", {"psi": 0.6, "p": 0.3}, design={"sites": 30, "visits": 3}, require={"mse": {"max": 1}}
    )
    assert plan.findings["at_one"] == pytest.approx(share, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("accuracy", "price", "pays"), [(0.95, 10, True), (0.6, 2, False)])
def test_a_plan_says_when_the_cheap_test_does_not_pay(accuracy, price, pays):
    truth = {"prevalence": 0.3, "sensitivity": accuracy, "specificity": accuracy}
    plan = planner.plan(
        "double-sampling", truth, cost={"validated": price, "unvalidated": 1}, budget=600, minimize="mse"
    )
    assert (plan.design["unvalidated"] > 0) == pays != ("does not pay" in " ".join(plan.warnings))


@pytest.mark.parametrize(
    ("model", "text", "columns", "data"),
    [
        (
            "double-sampling",
            "id,judge,Reference\n1,yes,yes\n2,yes,\n3,no,NA\n4,no,no\n5,yes,no\n6,no,yes\n7,no,no\n8,yes,\n",
            {"test": "judge"},
            dict(zip(CELLS, (1, 1, 1, 2, 3, 2), strict=True)),
        ),
        (
            "double-sampling",
            "test,reference,count\n1,1,8\n0,1,2\n1,0,3\n0,0,37\n1,,60\n0,,340\n",
            {},
            dict(zip(CELLS, (8, 2, 3, 37, 400, 60), strict=True)),
        ),
        (
            "occupancy",
            "site,visit 1,visit 2,visit 3\na,0,1,1\nb,0,0,0\nc,1,0,0\n",
            {},
            {"visits": 3, "detections": [2, 0, 1]},
        ),
        (
            "occupancy",
            "site,y.1,y.2,y.3\na,0,1,1\nb,0,-,0\nc,1,0,\n",
            {},
            {"visits": [3, 2, 2], "detections": [2, 0, 1]},
        ),
        (
            "occupancy",
            "May,June,count\n1,1,2\n0,0,3\n",
            {"visit": "May+June"},
            {"visits": 2, "detections": [2, 2, 0, 0, 0]},
        ),
        ("occupancy", "visits,detections,count\n4,0,2\n4,3,1\n", {}, {"visits": 4, "detections": [0, 0, 3]}),
        (
            "group-testing",
            "pool,size,positive\n1,50,no\n2,20,yes\n3,50,yes\n4,50,no\n",
            {},
            {"pools": [1, 3], "size": [20, 50], "positive": [1, 1]},
        ),
        ("group-testing", "size,positive,count\n10,1,3\n10,0,20\n", {}, {"pools": 23, "size": 10, "positive": 3}),
        (
            "group-testing",
            "pools,size,positive\n5,10,1\n7,50,2\n",
            {},
            {"pools": [5, 7], "size": [10, 50], "positive": [1, 2]},
        ),
    ],
)
def test_the_usual_files_are_read(model, text, columns, data, tmp_path):
    (tmp_path / "data.csv").write_text(text)
    read, typed = rows(model, tmp_path / "data.csv", ["mle"], columns=columns), rows(model, data, ["mle"])
    assert read[["estimate", "se"]].to_numpy() == pytest.approx(typed[["estimate", "se"]].to_numpy())


@pytest.mark.parametrize(
    ("model", "text", "cause"),
    [
        ("double-sampling", "test,reference\n1,1\n,0\n", "the value is missing"),
        ("double-sampling", "test,reference\n1,1\n0,unsure\n0,0\n", "expected yes or no"),
        ("double-sampling", "test,reference\n1,\n0,\n", "some subject must get the reference test"),
        ("occupancy", "site,visit1,visit2\na,0,1\nb,,\n", "no result for any visit"),
        ("occupancy", "site,visit1,visit2\na,0,1\nb,3,0\nc,1,1\n", "expected yes or no"),
        ("occupancy", "site,visit,seen\na,1,1\nb,1,0\n", "a history needs several visits"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(model, text, cause, tmp_path):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(planner.InputError, match=cause):
        planner.analyze(model, tmp_path / "data.csv")


VALIDATED = {"known_positive": 60, "true_positives": 52, "known_negative": 200, "true_negatives": 196}
TOWN = {"population": 12597, "sampled": 919, "positives": 138, "deaths": 7}


@pytest.mark.slow
def test_a_fatality_rate_allows_for_an_estimated_accuracy():
    def log_likelihood(ifr, prevalence, se, sp):
        infected, share = 12597 * prevalence, prevalence * se + (1 - prevalence) * (1 - sp)
        deaths = special.gammaln(infected + 1) - special.gammaln(infected - 6) + 7 * np.log(ifr)
        tests = stats.binom.logpmf([138, 52, 196], [919, 60, 200], [share, se, sp]).sum()
        return tests + deaths + (infected - 7) * np.log1p(-ifr)

    row = rows("fatality-rate", TOWN | VALIDATED, ["likelihood-ratio"]).iloc[0]
    assert row["estimate"] == pytest.approx(7 / 12597 / ((138 / 919 - 0.02) / (52 / 60 - 0.02)))
    at = profile(log_likelihood, [(0.1, 0.3), (0.6, 1), (0.9, 1)])
    assert [at(row["estimate"]) - at(row[end]) for end in ("lower", "upper")] == pytest.approx(
        [HALF_CHI_SQUARE] * 2, abs=1e-4
    )


def test_an_accuracy_cannot_be_both_known_and_estimated():
    with pytest.raises(planner.InputError, match="not both"):
        planner.analyze("fatality-rate", TOWN | VALIDATED | {"sensitivity": 0.9})
    with pytest.raises(planner.InputError, match="known_negative"):
        planner.analyze("fatality-rate", TOWN | {"true_negatives": 9})


FALSE_REPORTS = {"rate": 15, "p": 0.7, "false_rate": 3}


@pytest.mark.slow
def test_a_plan_of_four_counts_is_simulated_and_not_called_too_large():
    cost = {"training_area": 75, "survey_area": 8}
    plan = planner.plan("visibility-misclassified", FALSE_REPORTS, cost=cost, require={"width": {"max": 5}})
    assert plan.status == "best-found" and any("simulated" in note for note in plan.notes)
    found = planner.evaluate(
        "visibility-misclassified", plan.design, FALSE_REPORTS, methods=["effective"], metrics=["width"], seed=9
    )
    assert found.record["engine"] == "simulate" and found.to_dataframe()["value"].item() == pytest.approx(5, abs=0.03)


def test_declared_moments_of_four_counts_are_those_of_the_sum():
    model = find_model("double-sampling")
    mle = model.measures[0].methods[0]
    design, truth = {"validated": 4, "unvalidated": 5}, {"prevalence": 0.3, "sensitivity": 0.9, "specificity": 0.8}
    rows = planner.evaluate(
        model, design, truth, methods=[mle, replace(mle, name="summed", moments=None)]
    ).to_dataframe()
    declared, summed = (rows[rows["method"] == name]["value"].to_numpy() for name in ("mle", "summed"))
    assert declared[-1] > 0.1 and declared == pytest.approx(summed, abs=1e-11)


@pytest.mark.slow
def test_a_search_ends_once_a_whole_grid_confirms_its_best_design(monkeypatch):
    grids, grid = [], refinement._Refinement.grid
    monkeypatch.setattr(refinement._Refinement, "grid", lambda *arguments: grids.append(1) or grid(*arguments))
    plan = planner.plan("occupancy", {"psi": 0.4, "p": 0.3}, budget=1000, minimize="mse")
    assert (plan.design["visits"], plan.status) == (6, "optimal") and 1 <= len(grids) <= 4


def test_a_pilot_with_unequal_visits_has_the_posterior_of_those_visits():
    visits = np.array([2, 4, 4, 3, 4, 4, 2, 4])
    detections = np.array([1, 2, 0, 1, 0, 3, 0, 1])
    psi, p = (each[..., None] for each in np.meshgrid(*[np.arange(0.5, 400) / 400] * 2))
    posterior = (psi * stats.binom.pmf(detections, visits, p) + (1 - psi) * (detections == 0)).prod(axis=-1)
    with runtime.computing():
        truth = read_truth(find_model("occupancy"), {"pilot": {"visits": visits, "detections": detections}})
    assert truth.weight @ truth.nodes["p"] == pytest.approx(np.average(p[..., 0], weights=posterior), abs=2e-3)
