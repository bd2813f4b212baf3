"""The sums of each add-on, against SciPy and against simulations of single subjects and plots."""

import numpy as np
import pytest
from helpers import limits, metrics, row
from scipy import optimize, stats

import planner

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("tiered")]
TEST = {"sensitivity": 0.9, "specificity": 0.97}
STUDIES = 40_000


def assert_is_the_mean(value, draws):
    assert abs(value - np.mean(draws)) < 4.5 * np.std(draws) / np.sqrt(len(draws))


def results_of(is_case, random):
    return random.random(is_case.shape) < np.where(is_case, TEST["sensitivity"], 1 - TEST["specificity"])


def corrected(share):
    return (share - 0.03) / 0.87


def test_a_test_errs_on_each_subject():
    random = np.random.default_rng(1)
    shares = results_of(random.random((STUDIES, 60)) < 0.04, random).mean(axis=1)
    asked = "binomial+test", {"n": 60}, {"p": 0.04, **TEST}
    assert_is_the_mean(metrics(*asked, "mle")["mse"], (np.clip(corrected(shares), 0, 1) - 0.04) ** 2)
    assert_is_the_mean(metrics(*asked, "unbiased")["mse"], (corrected(shares) - 0.04) ** 2)


def test_a_test_errs_on_the_pool():
    random = np.random.default_rng(2)
    shares = results_of((random.random((STUDIES, 25, 8)) < 0.05).any(axis=2), random).mean(axis=1)
    estimates = 1 - (1 - np.clip(corrected(shares), 0, 1)) ** (1 / 8)
    found = metrics("group-testing+test", {"pools": 25, "size": 8}, {"p": 0.05, **TEST}, "mle")
    assert_is_the_mean(found["bias"], estimates - 0.05)


def positives_in_a_herd(population, infected, n):
    masses = np.zeros(n + 1)
    for cases, weight in enumerate(stats.hypergeom.pmf(np.arange(n + 1), population, infected, n)):
        true = stats.binom.pmf(np.arange(cases + 1), cases, TEST["sensitivity"])
        false = stats.binom.pmf(np.arange(n - cases + 1), n - cases, 1 - TEST["specificity"])
        masses += weight * np.convolve(true, false)
    return masses


@pytest.mark.parametrize(("population", "n", "seen"), [(40, 40, 9), (300, 25, 0), (300, 25, 25), (3000, 700, 290)])
def test_exact_limits_in_a_herd_are_the_last_whole_numbers_that_both_tails_accept(population, n, seen):
    data = {"population": population, "n": n, "cases": seen, **TEST}
    least, most = (round(population * each) for each in limits("hypergeometric+test", data, "clopper-pearson"))
    for infected, beyond, tail in ((least, least - 1, slice(seen, None)), (most, most + 1, slice(seen + 1))):
        assert positives_in_a_herd(population, infected, n)[tail].sum() >= 0.025
        assert beyond in (-1, population + 1) or positives_in_a_herd(population, beyond, n)[tail].sum() < 0.025


def test_the_error_in_a_herd_has_the_finite_correction_for_sampling_alone():
    errors = np.clip(corrected(np.arange(151) / 150), 0, 1) - 0.05
    found = metrics("hypergeometric+test", {"population": 200, "n": 150}, {"p": 0.05, **TEST}, "mle")
    assert found["mse"] == pytest.approx(positives_in_a_herd(200, 10, 150) @ errors**2, rel=1e-9)


def endings(cases, most_clusters, size, chance, icc):
    """The probability of each number of clusters and of cases, by following every total."""
    one = stats.betabinom.pmf(np.arange(size + 1), size, chance * (1 / icc - 1), (1 - chance) * (1 / icc - 1))
    live = np.ones(1)
    found = {}
    for clusters in range(1, most_clusters + 1):
        totals = np.convolve(live, one)
        found |= {(clusters, x): mass for x, mass in enumerate(totals) if x >= cases or clusters == most_clusters}
        live = totals[:cases]
    return found


@pytest.mark.parametrize(("found", "clusters"), [(9, 4), (5, 12), (0, 12), (20, 1), (8, 12)])
def test_exact_limits_after_clusters_invert_the_tails_of_the_endings(found, clusters):
    def tail(chance, sign):
        every = endings(8, 12, 25, chance, 0.05)
        return sum(mass for (k, x), mass in every.items() if sign * (x * clusters - found * k) >= 0) - 0.025

    data = {"cases": 8, "cap": 310, "size": 25, "icc": 0.05, "found": found, "screened": 25 * clusters}
    expected = [optimize.brentq(tail, 1e-9, 1 - 1e-9, (sign,)) if found or sign < 0 else 0 for sign in (1, -1)]
    assert limits("capped-inverse+clusters", data, "exact") == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    ("model", "cap"), [("capped-inverse+clusters", {"cap": 300}), ("inverse-binomial+clusters", {})]
)
def test_a_study_stops_at_the_end_of_a_cluster(model, cap):
    random = np.random.default_rng(3)
    most = cap.get("cap", 2500) // 25
    risks = random.beta(0.06 * 19, 0.94 * 19, (STUDIES // 10, most, 1))
    totals = (random.random((STUDIES // 10, most, 25)) < risks).sum(axis=2).cumsum(axis=1)
    clusters = np.minimum((totals < 12).sum(axis=1) + 1, most)
    shares = totals[np.arange(len(totals)), clusters - 1] / (25 * clusters)
    asked = model, {"cases": 12, "size": 25, **cap}, {"p": 0.06, "icc": 0.05}, "pooled"
    found = metrics(*asked, metrics=["clusters", "bias"])
    assert_is_the_mean(found["clusters"], clusters)
    assert_is_the_mean(found["bias"], shares - 0.06)


def test_each_site_has_a_prevalence_of_its_own():
    random = np.random.default_rng(4)
    prevalences = random.beta(0.03 * 9, 0.97 * 9, (STUDIES, 6, 1, 1))
    positive = (random.random((STUDIES, 6, 5, 10)) < prevalences).any(axis=3).sum(axis=(1, 2))
    errors = 1 - (1 - positive / 30) ** 0.1 - 0.03
    asked = "group-testing+clusters", {"pools": 30, "size": 10, "pools_per_site": 5}, {"p": 0.03, "icc": 0.1}
    found = metrics(*asked, "naive-mle", replicates=10 * STUDIES)
    assert_is_the_mean(found["bias"], errors)
    assert_is_the_mean(found["mse"], errors**2)


def test_both_searches_meet_the_same_plots():
    random = np.random.default_rng(5)
    present = random.poisson(0.5 * random.gamma(1 / 0.8, 0.8 * 3, (STUDIES, 20)))
    seen = random.binomial(present, 0.6)
    estimates = (present - seen)[:, :6].sum(axis=1) / 3 + seen.sum(axis=1) / 10
    design = {"training_area": 3, "survey_area": 7, "plot": 0.5}
    asked = "visibility-training+clumping", design, {"rate": 3, "p": 0.6, "dispersion": 0.8}
    summed = metrics(*asked, "naive-mle")["mse"]
    assert_is_the_mean(summed, (estimates - 3) ** 2)
    assert metrics(*asked, "area-weighted")["mse"] == pytest.approx(summed, rel=1e-9)


@pytest.mark.parametrize(("present", "seen", "survey_seen"), [(11, 7, 21), (4, 4, 60), (3, 0, 0), (0, 0, 9)])
def test_the_profile_of_a_clumped_search_is_that_of_its_likelihood(present, seen, survey_seen):
    def profile(rate):
        def loss(p):
            areas = np.array([2, 9])
            shapes = areas / 0.4
            counts = stats.nbinom.logpmf([present, survey_seen], shapes, shapes / (shapes + areas * rate * [1, p]))
            return -counts.sum() - stats.binom.logpmf(seen, present, p)

        return -optimize.minimize_scalar(loss, bounds=(0, 1), method="bounded", options={"xatol": 1e-10}).fun

    data = {"training_area": 2, "survey_area": 9, "present": present, "seen": seen, "survey_seen": survey_seen}
    best = optimize.minimize_scalar(lambda rate: -profile(rate), bounds=(1e-3, 50), method="bounded")
    asked = "visibility-training+clumping", data | {"dispersion": 0.4}, "likelihood-ratio"
    found = row(*asked)
    assert found["estimate"] == pytest.approx(best.x, rel=1e-3)
    falls = [-2 * (profile(found[end]) + best.fun) for end in ("lower", "upper")]
    assert falls == pytest.approx([stats.chi2.isf(0.05, 1)] * 2, rel=1e-4)


def test_the_error_over_strata_is_exact_where_each_has_only_a_sum():
    weights, stops, risks = np.array([0.5, 0.3, 0.2]), [5, 9, 14], [0.02, 0.3, 0.1]
    noncases = np.arange(20_000)
    moments = [
        [stats.nbinom.pmf(noncases, r, p) @ (r / (r + noncases) - p) ** power for power in (1, 2)]
        for r, p in zip(stops, risks, strict=True)
    ]
    bias, square = np.transpose(moments)
    design = {"weight": {"each": [5, 3, 2]}, "cases": {"each": stops}}
    result = planner.evaluate("inverse-binomial+strata", design, {"p": {"each": risks}}, methods=["mle"], measure="all")
    expected = (weights @ bias) ** 2 + weights**2 @ (square - bias**2)
    assert result.record["engine"] == "exact"
    assert list(result.to_dataframe().query("metric == 'mse'")["value"]) == pytest.approx([expected, 100 * expected])


@pytest.mark.parametrize(
    ("model", "neutral", "pairs"),
    [
        ("binomial+test", {"sensitivity": 1, "specificity": 1}, {"mle": "mle", "wilson": "wilson"}),
        ("hypergeometric+test", {"sensitivity": 1, "specificity": 1}, {"wilson": "wilson"}),
        ("hypergeometric+test", {"sensitivity": 1, "specificity": 1}, {"clopper-pearson": "clopper-pearson"}),
        ("sequential-binomial+test", {"sensitivity": 1, "specificity": 1}, {"exact": "exact"}),
        ("group-testing+test", {"sensitivity": 1, "specificity": 1}, {"score": "score"}),
        ("capped-inverse+clusters", {"icc": 0, "size": 1}, {"pooled": "mle", "exact": "exact"}),
        ("poisson+clumping", {"dispersion": 0}, {"mle": "mle", "exact": "exact", "score": "score"}),
        ("visibility-training+clumping", {"dispersion": 0}, {"mle": "mle", "likelihood-ratio": "likelihood-ratio"}),
    ],
)
def test_at_its_neutral_values_an_add_on_gives_its_base_model(model, neutral, pairs):
    base = planner.extend(model.partition("+")[0])
    design = {name: value for name, value in neutral.items() if name == "size"}
    truth = {name: value for name, value in neutral.items() if name != "size"}
    for own, of_base in pairs.items():
        found = metrics(model, {**base.example.design, **design}, {**base.example.truth, **truth}, own, engine="exact")
        assert found == pytest.approx(
            metrics(base, base.example.design, base.example.truth, of_base), rel=1e-5, abs=1e-9
        )


def test_one_stratum_gives_the_base_model():
    for own in ("mover", "effective"):
        found = limits("poisson+strata", {"weight": [7], "exposure": [400], "cases": [15]}, own)
        assert found == pytest.approx(limits("poisson", {"exposure": 400, "cases": 15}, "score"))
    asked = {"require": {"mse": {"max": 0.0011}}}
    found = planner.plan("binomial+strata", {"p": 0.3}, design={"weight": {"each": [7]}}, **asked)
    assert found.design["n"] == {"each": [planner.plan("binomial", {"p": 0.3}, **asked).design["n"]]}


def test_two_groups_of_binomials_agree_with_their_own_model():
    asked = {"n1": 30, "n2": 45}, {"p1": 0.3, "p2": 0.15}
    for own, theirs in (("mle", "mle"), ("mover", "newcombe")):
        assert metrics("binomial+two-groups", *asked, own) == pytest.approx(metrics("two-binomial", *asked, theirs))
    found = planner.plan("binomial+two-groups", {"p2": 0.2, "ratio": 2}, require={"power": 0.8})
    expected = planner.plan("two-binomial", {"p1": 0.4, "p2": 0.2}, require={"power": 0.8}, methods=["newcombe"])
    assert (found.design, found.type_one_error) == (expected.design, pytest.approx(expected.type_one_error))


@pytest.mark.parametrize(("cases1", "cases2"), [(12, 5), (0, 5), (12, 0)])
def test_the_limits_of_a_ratio_are_where_those_of_a_difference_from_its_multiple_are_zero(cases1, cases2):
    first, second = (
        np.array([*stats.binomtest(x, 40).proportion_ci(method="wilson"), x / 40]) for x in (cases1, cases2)
    )

    def limit_of_difference(ratio, side):
        reach = np.hypot(first[side] - first[2], ratio * (second[1 - side] - second[2]))
        return first[2] - ratio * second[2] + (2 * side - 1) * reach

    lower = optimize.brentq(limit_of_difference, 0, 1e3, (0,)) if cases1 else 0
    upper = optimize.brentq(limit_of_difference, 1e-9, 1e3, (1,)) if cases2 else np.inf
    data = {"n": 40, "cases1": cases1, "cases2": cases2}
    assert limits("binomial+two-groups", data, "mover", measure="ratio") == pytest.approx((lower, upper))


def test_the_prior_is_on_the_true_proportion():
    grid = np.linspace(0, 1, 200_001)
    posterior = np.cumsum(stats.beta.pdf(grid, 2, 8) * stats.binom.pmf(9, 120, 0.03 + 0.87 * grid))
    expected = grid[np.searchsorted(posterior / posterior[-1], [0.025, 0.975])]
    found = limits("binomial+test", {"n": 120, "cases": 9, **TEST}, "bayes", prior={"p": {"beta": [2, 8]}})
    assert found == pytest.approx(expected, abs=1e-4)


def test_the_profile_of_a_difference_of_rates_is_that_of_its_likelihood():
    def height(gap):
        def loss(rate):
            return -stats.poisson.logpmf([7, 18], [10 * (rate + gap), 12 * rate]).sum()

        return -optimize.minimize_scalar(loss, bounds=(max(-gap, 0), 9), method="bounded").fun

    data = {"exposure1": 10, "cases1": 7, "exposure2": 12, "cases2": 18}
    falls = [2 * (height(-0.8) - height(each)) for each in limits("poisson+two-groups", data, "likelihood-ratio")]
    assert falls == pytest.approx([stats.chi2.isf(0.05, 1)] * 2, rel=1e-3)
    first, second = np.random.default_rng(6).gamma([7.5, 18.5], [1 / 10, 1 / 12], (200_000, 2)).T
    assert limits("poisson+two-groups", data, "bayes") == pytest.approx(
        np.quantile(first - second, [0.025, 0.975]), abs=0.03
    )
