"""The programs of the gallery and other textbook ones, each against a likelihood that is written anew in SciPy."""

import itertools
import shutil
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import statsmodels.api as sm
from gallery import SCRIPTS, model_of
from scipy import optimize, special, stats
from tiers import Tiered

import planner
from planner.bayes import importance
from planner.grids.task import Task

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("tiered")]

CBPP = Path(__file__).parents[3] / "shared" / "data" / "cbpp.csv"
CHI_SQUARED = stats.chi2.ppf(0.95, 1)
RANDOM = np.random.default_rng(3)
# The trapezoid rule on these is exact to rounding for a smooth integrand.
STANDARD = np.linspace(-8, 8, 321)[:, None]

DOSES = np.array([1.6907, 1.7242, 1.7552, 1.7842, 1.8113, 1.8369, 1.8610, 1.8839])
DEAD = np.array([6, 13, 18, 28, 52, 53, 58, 60])
SEEN = RANDOM.binomial(RANDOM.poisson(3, (40, 1)), 0.5, (40, 4))
WORMS = RANDOM.poisson(2.5, 60) * (RANDOM.random(60) > 0.3)
TABLE = np.array([[39, 25, 11, 425], [212, 68, 27, 193]]) * 2
ARMS = np.arange(30) % 2
CASES = RANDOM.binomial(40, special.expit(-1 - 0.7 * ARMS + RANDOM.normal(0, 0.5, 30)))
PLOTS = RANDOM.negative_binomial(1.5, 1.5 / (1.5 + np.tile([6, 3], 25)))
POSITIVE = RANDOM.binomial(20, RANDOM.beta(1.8, 7.2, 40))


def of_counts(abundance, p):
    birds = np.arange(150)[:, None]
    terms = stats.poisson.logpmf(birds, abundance) + stats.binom.logpmf(SEEN, birds[..., None], p).sum(axis=-1)
    return special.logsumexp(terms, axis=0).sum()


def of_two_tests(se_0, se_1, sp_0, sp_1, *prevalences):
    def cells(first, second):
        return np.array([first * second, first * (1 - second), (1 - first) * second, (1 - first) * (1 - second)])

    shares = [each * cells(se_0, se_1) + (1 - each) * cells(1 - sp_0, 1 - sp_1) for each in prevalences]
    return special.xlogy(TABLE, shares).sum()


def with_random_intercepts(cases, sizes, logits, cluster, sd):
    terms = stats.binom.logpmf(cases, sizes, special.expit(logits + sd * STANDARD))
    by_cluster = terms @ (cluster[:, None] == np.unique(cluster))
    return special.logsumexp(by_cluster + stats.norm.logpdf(STANDARD), axis=0).sum()


# Each has its data, its first measure's log likelihood in that and the other parameters, and where a search starts.
STUDIES = {
    "recapture": ({"n1": 90, "n2": 250, "m": 25}, "N", lambda n: stats.binom.logpmf(25, 250, 90 / n), [700]),
    "counts": ({"y": SEEN}, "abundance", of_counts, [3, 0.5]),
    "worms": (
        {"y": WORMS},
        "unexposed",
        lambda zero, mean: np.log(zero * (WORMS == 0) + (1 - zero) * stats.poisson.pmf(WORMS, mean)).sum(),
        [0.3, 2],
    ),
    "beetles": (
        {"dose": DOSES, "n": 60, "dead": DEAD},
        "ld50",
        lambda ld50, b: stats.binom.logpmf(DEAD, 60, special.expit(b * (DOSES - ld50))).sum(),
        [1.8, 30],
    ),
    "two_tests": ({"n": 1000, "table": TABLE}, "se_0", of_two_tests, [0.9, 0.8, 0.95, 0.97, 0.1, 0.6]),
    "trial": (
        {"children": 40, "cases": CASES},
        "effect",
        lambda effect, baseline, sd: with_random_intercepts(CASES, 40, baseline + effect * ARMS, np.arange(30), sd),
        [-0.5, -1, 0.5],
    ),
    "habitats": (
        {"y": PLOTS},
        "ratio",
        lambda ratio, mean, k: stats.nbinom.logpmf(PLOTS, k, k / (k + np.tile([ratio * mean, mean], 25))).sum(),
        [2, 3, 1.5],
    ),
    "herd_survey": (
        {"animals": 20, "positive": POSITIVE},
        "prevalence",
        lambda p, size: stats.betabinom.logpmf(POSITIVE, 20, p * size, (1 - p) * size).sum(),
        [0.2, 9],
    ),
}


def maximum(log_likelihood, start):
    if not len(start):
        return start, log_likelihood()
    options = {"xatol": 1e-8, "fatol": 1e-11, "maxfev": 20_000}
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda x: -np.nan_to_num(log_likelihood(*x), nan=-np.inf), start, method="Nelder-Mead", options=options
        )
    return found.x, -found.fun


def analysed(model, data, method="likelihood-ratio", **keywords):
    rows = planner.analyze(model, data, methods=[method], **keywords).to_dataframe()
    return rows.set_index("measure")[["estimate", "lower", "upper"]]


def assert_is_the_profile_interval(found, log_likelihood, start):
    best, height = maximum(log_likelihood, start)
    assert found["estimate"] == pytest.approx(best[0], rel=1e-5)
    assert found["lower"] < best[0] < found["upper"]
    for limit in found[["lower", "upper"]]:
        held = maximum(lambda *others, limit=limit: log_likelihood(limit, *others), best[1:])[1]
        assert 2 * (height - held) == pytest.approx(CHI_SQUARED, abs=1e-4)


def each_program(*names):
    # The hook in conftest keeps the tests of one `model` in one process.
    return pytest.mark.parametrize("model", names or list(SCRIPTS))


@each_program()
def test_a_program_of_the_gallery_has_scipys_estimate_and_profile_limits(model):
    data, measure, log_likelihood, start = STUDIES[model]
    assert_is_the_profile_interval(analysed(model_of(model), data, measure=measure).iloc[0], log_likelihood, start)


@each_program()
def test_a_program_of_the_gallery_passes_its_checks(model):
    assert planner.check_model(model_of(model))[2] == "Simulated studies occur as often as the likelihood says."


@each_program("recapture")
def test_a_maximum_at_the_edge_of_what_is_possible_or_at_infinity(model):
    every, none = (analysed(model_of(model), {"n1": 90, "n2": 20, "m": m}).iloc[0].tolist() for m in (20, 0))
    share = np.exp(-CHI_SQUARED / 2 / 20)
    assert every == pytest.approx([90, 90, 90 / share], rel=1e-5)
    assert none == pytest.approx([np.inf, 90 / (1 - share), np.inf], rel=1e-5)


@each_program("two_tests")
def test_a_multinomial_is_simulated_at_its_designs_size_and_not_the_examples(model):
    made = model_of(model)
    rows = planner.evaluate(made, {"n": [500, 8000]}, made.example.truth, methods=["wald"], replicates=256)
    small, large = rows.to_dataframe().query("metric == 'width'")["value"]
    assert small / large == pytest.approx(4, rel=0.1)


@each_program("trial", "counts")
def test_importance_sampling_gives_the_posterior_of_nuts(model, monkeypatch):
    # Each chain is one long launch, which would never be optimised.
    monkeypatch.setattr(Tiered, "is_on", False)
    data = {name: value[:16] if np.ndim(value) else value for name, value in STUDIES[model][0].items()}
    draws = planner.posterior(model_of(model), data).posterior
    for points in (importance.POINTS_OF_ONE_STUDY, importance.POINTS):
        monkeypatch.setattr(importance, "POINTS_OF_ONE_STUDY", points)
        for name, found in analysed(model_of(model), data, "bayes", measure="all").iterrows():
            expected = np.quantile(draws[name], [0.5, 0.025, 0.975])
            assert found.tolist() == pytest.approx(expected, abs=0.06 * (expected[2] - expected[1])), (name, points)


@each_program("trial")
def test_long_work_is_announced_before_it_starts_and_short_work_is_not(model, monkeypatch):
    truth = {"effect": -0.7, "baseline": -1, "sd": 0.5}
    design = {"villages": 30, "children": 40}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "This will take")
        planner.evaluate(model_of(model), design, truth, methods=["wald"], replicates=64)
        monkeypatch.setattr(Task, "compute", None)
        with pytest.raises(UserWarning, match="roughly 28 minutes"):
            planner.evaluate(model_of(model), design, truth, methods=["wald"], replicates=10**7)
        with pytest.raises(UserWarning, match="if the answer is about as large"):
            require = {"power": {"min": 0.8, "below": 0}}
            planner.plan(model_of(model), truth, design={"children": 40}, require=require, replicates=10**5)


def trend(year, y=None):
    a = numpyro.sample("a", dist.Normal(0, 100))
    b = numpyro.sample("b", dist.Normal(0, 1))
    with numpyro.plate("survey", len(y)):
        numpyro.sample("y", dist.Poisson(jnp.exp(a + b * year)), obs=y)


def test_a_trend_does_not_depend_on_the_scale_or_the_centre_of_its_years():
    years = np.arange(2001.0, 2013)
    counts = [31, 28, 35, 24, 22, 25, 19, 21, 14, 17, 12, 13]
    model = planner.from_numpyro(trend, ["y"], {"year": years})
    fit = sm.GLM(counts, sm.add_constant(years), sm.families.Poisson()).fit()
    usual = analysed(model, {"year": years, "y": counts}, measure="b").to_numpy()
    assert usual[0, 0] == pytest.approx(fit.params[1], rel=1e-7)
    for scale, centre in [(1, 2006), (1e-4, 0), (3e7, 1970)]:
        found = analysed(model, {"year": scale * (years - centre), "y": counts}, measure="b").to_numpy()
        assert scale * found == pytest.approx(usual, rel=1e-5)


def herds(herd, period, size, incidence=None):
    b = numpyro.sample("b", dist.Normal(0, 5).expand([4]))
    sd = numpyro.sample("sd", dist.HalfNormal(2))
    with numpyro.plate("herds", 15):
        z = numpyro.sample("z", dist.Normal(0, 1))
    logits = b[0] + jnp.where(period > 0, b[period], 0) + sd * z[herd]
    numpyro.sample("incidence", dist.Binomial(size, logits=logits), obs=incidence)


def cbpp_or_its_like():
    if CBPP.exists():
        frame = pd.read_csv(CBPP)
        return {name: frame[name].to_numpy() - (name in ("herd", "period")) for name in frame}
    random = np.random.default_rng(1)
    herd, period = np.divmod(random.permutation(60)[:56], 4)
    size = random.integers(3, 30, 56)
    incidence = random.binomial(size, special.expit(-1.4 - 0.5 * period + random.normal(0, 0.7, 15)[herd]))
    return {"herd": herd, "period": period, "size": size, "incidence": incidence}


def test_a_random_intercept_behind_lists_of_indices():
    data = cbpp_or_its_like()

    def log_likelihood(sd, first, *later):
        logits = first + np.array([0, *later])[data["period"]]
        return with_random_intercepts(data["incidence"], data["size"], logits, data["herd"], sd)

    found = analysed(planner.from_numpyro(herds, ["incidence"], data), data, measure="all")
    assert_is_the_profile_interval(found.loc["sd"], log_likelihood, [0.6, -1.4, -1, -1, -1.5])
    if CBPP.exists():
        # These are from lme4's glmer with nAGQ = 25.
        assert found["estimate"].tolist() == pytest.approx([-1.3992, -0.9914, -1.1278, -1.5795, 0.6475], abs=2e-4)


def nests(n, hatched=None, fledged=None):
    numpyro.sample("hatched", dist.Binomial(n, numpyro.sample("p", dist.Beta(1, 1))), obs=hatched)
    numpyro.sample("fledged", dist.Binomial(hatched, numpyro.sample("q", dist.Beta(1, 1))), obs=fledged)


def groups(n, y=None):
    numpyro.sample("y", dist.Multinomial(n, numpyro.sample("p", dist.Dirichlet(jnp.ones(3)))), obs=y)


def litters(n, y=None):
    rate = numpyro.sample("rate", dist.Gamma(1, 0.1))
    with numpyro.plate("litter", n):
        numpyro.sample("y", dist.Poisson(rate), obs=y)
    numpyro.factor("seen", -n * jnp.log1p(-jnp.exp(-rate)))


@pytest.mark.parametrize(
    ("function", "example", "data", "measure", "log_likelihood"),
    [
        (nests, {"n": 30}, {"hatched": 22, "fledged": 9}, "q", lambda q: stats.binom.logpmf(9, 22, q)),
        (groups, {"n": 30}, {"y": [6, 15, 9]}, "p_1", lambda p: stats.binom.logpmf(15, 30, p)),
        (
            litters,
            {"n": 6},
            {"y": [1, 1, 2, 1, 4, 1]},
            "rate",
            lambda rate: 10 * np.log(rate) - 6 * np.log(np.expm1(rate)),
        ),
    ],
)
def test_counts_of_counts_shares_and_truncation(function, example, data, measure, log_likelihood):
    model = planner.from_numpyro(function, list(data), example)
    assert_is_the_profile_interval(analysed(model, example | data, measure=measure).iloc[0], log_likelihood, [0.5])
    assert planner.check_model(model)


def test_the_cache_serves_a_function_that_is_made_again_but_not_one_whose_constant_has_changed(monkeypatch):
    def estimate(detection):
        def survey(hours, calls=None):
            numpyro.sample(
                "calls", dist.Poisson(detection * hours * numpyro.sample("rate", dist.Gamma(1, 1))), obs=calls
            )

        model = planner.from_numpyro(survey, ["calls"], {"hours": 2.0})
        return analysed(model, {"hours": 2, "calls": 12}, "mle")["estimate"].item()

    assert [estimate(0.5), estimate(0.25)] == pytest.approx([12, 24])
    compiled = []
    compile_it = Tiered._compile
    monkeypatch.setattr(Tiered, "_compile", lambda *given: compiled.append(given) or compile_it(*given))
    assert estimate(0.5) == pytest.approx(12) and not compiled


def odds(n, y=None):
    numpyro.sample("y", dist.Binomial(n, logits=numpyro.sample("b", dist.Normal(0, 2))), obs=y)


def test_a_parameter_on_the_whole_line_can_still_be_given_by_its_exponential(tmp_path):
    model = planner.from_numpyro(odds, ["y"], {"n": 40})
    asked = {"methods": ["likelihood-ratio", "bayes"], "metrics": ["width"], "engine": "simulate", "replicates": 500}
    by_itself, by_exponential = (
        planner.evaluate(model, {"n": 40}, truth, **asked).to_dataframe()["value"]
        for truth in ({"b": -0.5}, {"exp_b": np.exp(-0.5)})
    )
    assert by_itself.tolist() == by_exponential.tolist()
    normal, log_normal = (
        analysed(model, {"n": 40, "y": 9}, "bayes", prior=prior).to_numpy()
        for prior in ({"b": {"normal": [1, 0.5]}}, {"exp_b": {"log-normal": [1, 0.5]}})
    )
    grid = np.linspace(-4, 4, 80_001)
    below = np.cumsum(stats.norm.pdf(grid, 1, 0.5) * stats.binom.pmf(9, 40, special.expit(grid)))
    assert normal == pytest.approx(log_normal)
    assert normal[0] == pytest.approx(np.interp([0.5, 0.025, 0.975], below / below[-1], grid), abs=0.005)

    stored = shutil.copytree(Path(__file__).parents[1] / "stored/release-2/checkpoint-numpyro", tmp_path / "stored")
    resumed = planner.evaluate(model, {"n": 40}, {"b": [-0.5, 0.3]}, checkpoint=stored, **asked)
    assert any("earlier version" in note for note in resumed.notes)
    assert resumed.to_dataframe()["value"][:2].tolist() == pytest.approx(by_itself.tolist(), rel=0.005)


def test_a_paragraph_takes_words_from_labels_and_never_counts_a_symbol():
    def plain(n1, n2, m=None):
        numpyro.sample("m", dist.Binomial(n2, n1 / numpyro.sample("N", dist.Uniform(100, 5000))), obs=m)

    model = planner.from_numpyro(plain, ["m"], {"n1": 90, "n2": 250})
    asked = {"design": {"n1": 90, "n2": 250}, "require": {"width": {"max": 2000}}}
    assert planner.plan(model, {"N": 900}, **asked).paragraph.startswith(
        "With n1 = 90 and n2 = 250, the 95% confidence"
    )
    labelled = planner.plan(
        model, {"N": 900}, labels={"n1": "marked voles", "measure": "population"}, **asked
    ).paragraph
    assert labelled.startswith("With 90 marked voles and n2 = 250, the 95% confidence interval for the population")
    assert "We assume that the population is 900." in labelled


def two_risks(n1, n2, cases1=None, cases2=None):
    p1, p2 = (numpyro.sample(name, dist.Beta(1, 1)) for name in ("p1", "p2"))
    numpyro.deterministic("per_100000", 1e5 * (p1 - p2))
    numpyro.deterministic("ratio", p1 / p2)
    numpyro.deterministic("log_odds_ratio", jnp.log(p1 / (1 - p1)) - jnp.log(p2 / (1 - p2)))
    numpyro.sample("cases1", dist.Binomial(n1, p1), obs=cases1)
    numpyro.sample("cases2", dist.Binomial(n2, p2), obs=cases2)


def test_a_formula_of_risks_at_their_ends_is_its_limit_or_undefined():
    model = planner.from_numpyro(two_risks, ["cases1", "cases2"], {"n1": 30, "n2": 30})
    for cases1, cases2 in itertools.product((0, 1, 20), (0, 49, 50)):
        data = {"n1": 20, "n2": 50, "cases1": cases1, "cases2": cases2}
        found = planner.analyze(model, data, measure=["per_100000", "ratio", "log_odds_ratio"], methods=["mle"])
        p1, p2 = np.array([cases1 / 20, cases2 / 50])
        with np.errstate(all="ignore"):
            expected = [1e5 * (p1 - p2), p1 / p2, special.logit(p1) - special.logit(p2)]
        np.testing.assert_allclose(found.to_dataframe()["estimate"], expected, rtol=1e-6, atol=1e-7, err_msg=str(data))
