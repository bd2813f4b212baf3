"""Plain NumPyro functions, against their built-in twins and against SciPy."""

import json
from contextlib import nullcontext
from functools import cache

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import optimize, special, stats
from typer.testing import CliRunner

import planner
from planner.cli.main import app
from planner.compute import runtime
from planner.contract import Values
from planner.inputs.data import read_study

# Each function is compiled once, so its tests share a process.
pytestmark = [pytest.mark.xdist_group("programs"), pytest.mark.usefixtures("tiered")]

SALAMANDERS = [0] * 21 + [1] * 12 + [2, 3, 3, 3, 3, 4]
NUMBERS = ["estimate", "lower", "upper"]


def share(name):
    return numpyro.sample(name, dist.Beta(1, 1))


def binomial(n, cases=None):
    numpyro.sample("cases", dist.Binomial(n, share("p")), obs=cases)


def subjects(n, cases=None):
    p = share("p")
    with numpyro.plate("subject", n):
        numpyro.sample("cases", dist.Bernoulli(p), obs=cases)


def visibility(training_area, survey_area, present=None, seen=None, survey_seen=None):
    rate, p = numpyro.sample("rate", dist.Gamma(2, 0.1)), share("p")
    present = numpyro.sample("present", dist.Poisson(rate * training_area), obs=present)
    numpyro.sample("seen", dist.Binomial(present, p), obs=seen)
    numpyro.sample("survey_seen", dist.Poisson(rate * p * survey_area), obs=survey_seen)


def occupancy(sites, visits, detections=None):
    psi, p = share("psi"), share("p")
    with numpyro.plate("site", sites):
        present = numpyro.sample("present", dist.Bernoulli(psi))
        numpyro.sample("detections", dist.Binomial(visits, p * present), obs=detections)


def histories(sites, visits, detections=None):
    psi, p = share("psi"), share("p")
    with numpyro.plate("site", sites):
        present = numpyro.sample("present", dist.Bernoulli(psi))
        with numpyro.plate("visit", visits):
            numpyro.sample("detections", dist.Bernoulli(p * present), obs=detections)


def two_groups(n1, n2, cases1=None, cases2=None):
    p1, p2 = share("p1"), share("p2")
    numpyro.deterministic("ratio", p1 / p2)
    numpyro.deterministic("difference", p1 - p2)
    numpyro.sample("cases1", dist.Binomial(n1, p1), obs=cases1)
    numpyro.sample("cases2", dist.Binomial(n2, p2), obs=cases2)


def judged(validated, unvalidated, truth=None, test=None, positives=None):
    p, accuracy = share("prevalence"), jnp.stack([1 - share("specificity"), share("sensitivity")])
    with numpyro.plate("checked", validated):
        truth = numpyro.sample("truth", dist.Bernoulli(p), obs=truth)
        numpyro.sample("test", dist.Bernoulli(accuracy[truth]), obs=test)
    with numpyro.plate("unchecked", unvalidated):
        numpyro.sample("positives", dist.Bernoulli(accuracy[numpyro.sample("z", dist.Bernoulli(p))]), obs=positives)


def doses(dose, n, dead=None):
    a, slope = numpyro.sample("a", dist.Normal(0, 3)), numpyro.sample("slope", dist.Normal(0, 3))
    with numpyro.plate("group", len(dose)):
        numpyro.sample("dead", dist.Binomial(n, logits=a + slope * dose), obs=dead)


def clumped(hours, calls=None):
    numpyro.sample(
        "calls", dist.ZeroInflatedPoisson(0.3, numpyro.sample("rate", dist.HalfNormal(5)) * hours), obs=calls
    )


def pooled(pools, size, positive=None):
    numpyro.sample("positive", dist.Binomial(pools, 1 - (1 - share("p")) ** size), obs=positive)


EXAMPLES = {
    binomial: (["cases"], {"n": 50}),
    subjects: (["cases"], {"n": 50}),
    visibility: (["present", "seen", "survey_seen"], {"training_area": 1.0, "survey_area": 2.0}),
    occupancy: (["detections"], {"sites": 50, "visits": 3}),
    histories: (["detections"], {"sites": 50, "visits": 3}),
    two_groups: (["cases1", "cases2"], {"n1": 20, "n2": 20}),
    judged: (["truth", "test", "positives"], {"validated": 20, "unvalidated": 50}),
    doses: (["dead"], {"dose": [-1, 0, 1], "n": 10}),
    clumped: (["calls"], {"hours": 2.0}),
    pooled: (["positive"], {"pools": 25, "size": 5}),
}


@cache
def made(function):
    return planner.from_numpyro(function, *EXAMPLES[function])


def analysed(model, data, methods=("likelihood-ratio",), columns=NUMBERS, **keywords):
    return planner.analyze(model, data, methods=list(methods), **keywords).to_dataframe()[columns].to_numpy()


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


SEARCHES = [
    {"training_area": 0.5, "survey_area": 4.3, "present": present, "seen": seen, "survey_seen": survey}
    for present, seen, survey in [(11, 7, 21), (5, 5, 30), (4, 0, 0), (0, 0, 0), (0, 0, 6), (9000, 4000, 40_000)]
]
SURVEYS = [SALAMANDERS, [0] * 35 + [1] * 4, [0] * 30 + [5] * 9, [1] * 20 + [2] * 19, [0] * 39]


@pytest.mark.parametrize(
    ("function", "twin", "studies"),
    [
        (binomial, "binomial", [{"n": n, "cases": x} for n, x in [(200, 35), (18, 0), (18, 18), (1, 1), (10**8, 3)]]),
        slow(pooled, "group-testing", [{"pools": 25, "size": 40, "positive": x} for x in (0, 9, 25)]),
        slow(subjects, "binomial", [{"n": 200, "cases": 35}]),
        slow(visibility, "visibility-training", SEARCHES),
        slow(occupancy, "occupancy", [{"visits": 5, "detections": each} for each in SURVEYS]),
        slow(histories, "occupancy", [{"visits": 5, "detections": SALAMANDERS}]),
    ],
)
def test_it_gives_the_estimates_and_profile_limits_of_its_twin(function, twin, studies):
    for data in studies:
        ours, built_in = (analysed(model, data, measure="all") for model in (made(function), twin))
        assert ours == pytest.approx(built_in[: len(ours)], rel=1e-6, abs=1e-14, nan_ok=True), data


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "twin", "data", "prior"),
    [
        (binomial, "binomial", {"n": 200, "cases": 35}, {"p": {"beta": [1, 1]}}),
        (visibility, "visibility-training", SEARCHES[0], {"rate": {"gamma": [2, 0.1]}}),
        (occupancy, "occupancy", {"visits": 5, "detections": SALAMANDERS}, None),
    ],
)
def test_it_gives_the_posterior_and_standard_error_of_its_twin(function, twin, data, prior):
    assert analysed(made(function), data, ["bayes"]) == pytest.approx(
        analysed(twin, data, ["bayes"], prior=prior), rel=1e-4
    )
    ours, built_in = (analysed(model, data, ["mle"], ["se"]) for model in (made(function), twin))
    assert ours == pytest.approx(built_in, rel=2e-5)


@pytest.mark.parametrize(
    ("function", "twin", "design", "truth", "engine"),
    [
        (binomial, "binomial", {"n": [10, 40]}, {"p": [0.03, 0.5]}, "exact"),
        slow(
            visibility, "visibility-training", {"training_area": 0.5, "survey_area": 1}, {"rate": 6, "p": 0.6}, "exact"
        ),
        slow(occupancy, "occupancy", {"sites": 30, "visits": 4}, {"psi": 0.6, "p": 0.35}, "simulate"),
    ],
)
def test_it_gives_the_metrics_of_its_twin(function, twin, design, truth, engine):
    keywords = {"methods": ["mle", "likelihood-ratio"], "metrics": ["bias", "mse", "coverage", "width"]}
    result = planner.evaluate(made(function), design, truth, replicates=600, **keywords)
    ours, built_in = result.to_dataframe(), planner.evaluate(twin, design, truth, **keywords).to_dataframe()
    assert result.record["engine"] == engine
    assert np.all(np.abs(ours["value"] - built_in["value"]) <= 4 * ours["error"] + 1e-6 * (1 + abs(built_in["value"])))


@pytest.mark.slow
@pytest.mark.parametrize(("cases1", "cases2"), [(12, 5), (0, 5), (7, 0), (30, 40), (0, 0)])
def test_a_deterministic_site_has_the_profile_limits_of_a_measure_that_is_solved_for(cases1, cases2):
    data = {"n1": 30, "n2": 40, "cases1": cases1, "cases2": cases2}

    def fall(p1_of):
        def loss(p2):
            return -stats.binom.logpmf([cases1, cases2], [30, 40], [np.clip(p1_of(p2), 0, 1), p2]).sum()

        grid = np.linspace(0, 1, 2001)
        grid = grid[(p1_of(grid) >= 0) & (p1_of(grid) <= 1)]
        ends = [
            optimize.brentq(lambda p, end=end: p1_of(p) - end, 0, 1)
            for end in (0, 1)
            if (p1_of(0) - end) * (p1_of(1) - end) < 0
        ]
        points = np.sort([*grid, *ends])
        inner = optimize.minimize_scalar(loss, bounds=(points[0], points[-1]), options={"xatol": 1e-12}).fun
        best = stats.binom.logpmf([cases1, cases2], [30, 40], [cases1 / 30, cases2 / 40]).sum()
        return 2 * (best + min(inner, loss(points[0]), loss(points[-1])))

    ratio, difference = analysed(made(two_groups), data, measure=["ratio", "difference"])
    assert difference[0] == pytest.approx(cases1 / 30 - cases2 / 40, abs=1e-9)
    with np.errstate(all="ignore"):
        assert ratio[0] == pytest.approx(np.float64(cases1 / 30) / (cases2 / 40), nan_ok=True)
    assert (ratio[1] == 0, ratio[2] == np.inf) == (cases1 == 0, cases2 == 0)
    falls = [fall(lambda p, limit=limit: limit + p) for limit in difference[1:]]
    falls += [fall(lambda p, limit=limit: limit * p) for limit in ratio[1:] if 0 < limit < np.inf]
    assert falls == pytest.approx([3.841459] * len(falls), abs=1e-4)


@pytest.mark.slow
def test_two_plates_with_several_sites_give_double_sampling():
    data = {
        "truth": [1] * 10 + [0] * 40,
        "test": [1] * 8 + [0] * 2 + [1] * 3 + [0] * 37,
        "unvalidated": 400,
        "positives": 60,
    }
    cells = {"true_positives": 8, "false_negatives": 2, "false_positives": 3, "true_negatives": 37}
    twin = analysed("double-sampling", cells | {"unvalidated": 400, "positives": 60})
    assert analysed(made(judged), data) == pytest.approx(twin)


@pytest.mark.slow
def test_parameters_on_the_whole_line_give_logistic_regression():
    dose, dead = np.array([-1, 0, 1, 2]), np.array([1, 3, 6, 9])
    terms = np.stack([np.ones(4), dose], axis=1)
    best = optimize.fsolve(lambda b: terms.T @ (dead - 10 * special.expit(terms @ b)), [0, 0])
    p = special.expit(terms @ best)
    errors = np.sqrt(np.diag(np.linalg.inv(terms.T * 10 * p * (1 - p) @ terms)))
    found = analysed(
        made(doses), {"dose": list(dose), "n": 10, "dead": list(dead)}, ["mle"], ["estimate", "se"], measure="all"
    )
    assert found == pytest.approx(np.stack([best, errors], axis=1))
    result = planner.evaluate(
        made(doses), {"dose": {"each": [-1, 0, 1]}, "n": 200}, {"a": -0.5, "slope": 1}, replicates=500
    )
    assert result.to_dataframe().query("metric == 'coverage'")["value"].between(0.91, 0.99).all()


@pytest.mark.slow
def test_any_distribution_with_a_log_probability_is_summed_exactly():
    result = planner.evaluate(
        made(clumped), {"hours": 4}, {"rate": 20}, methods=["mle"], metrics=["mse"], engine="exact"
    )
    # No calls give an estimate of 0, and any others their number over the hours.
    assert result.to_dataframe()["value"].item() == pytest.approx(0.3 * 20**2 + 0.7 * 20 / 4)


@pytest.mark.slow
def test_a_plan_finds_the_best_of_an_argument_that_is_not_a_sample_size():
    design = {"pools": 25, "size": {"max": 200}}
    assert planner.plan(made(pooled), {"p": 0.05}, design=design, minimize="mse").design["size"] == 18


@pytest.mark.slow
def test_it_can_be_sampled():
    draws = planner.posterior(made(occupancy), {"visits": 5, "detections": SALAMANDERS}).posterior["psi"]
    expected = analysed("occupancy", {"visits": 5, "detections": SALAMANDERS}, ["bayes"])[0, 0]
    assert float(draws.median()) == pytest.approx(expected, abs=0.015)


@pytest.mark.slow
def test_one_visit_does_not_identify_the_occupancy():
    result = planner.analyze(
        made(occupancy), {"visits": 1, "detections": [0] * 30 + [1] * 9}, methods=["likelihood-ratio"]
    )
    (row,) = result.to_dataframe().itertuples()
    assert np.isnan(row.estimate) and row.upper == 1 and 0.1 < row.lower < 9 / 39
    assert "do not identify" in str(result)


@pytest.mark.parametrize(
    ("function", "data", "cause"),
    [
        (binomial, {"n": 5, "cases": 6}, "cases: the model cannot give this"),
        slow(occupancy, {"visits": 2, "detections": [0, 3]}, "detections: the model cannot give this"),
        slow(occupancy, {"sites": 3, "visits": 2, "detections": [0, 1]}, "it has 2 entries, but sites is 3"),
        slow(subjects, {"cases": [0, 2, 0]}, "cannot give this"),
        slow(subjects, {"cases": 2}, "n is missing"),
    ],
)
def test_data_that_the_function_cannot_give_are_refused(function, data, cause):
    with pytest.raises(planner.InputError, match=cause):
        planner.analyze(made(function), data)


def continuous(n):
    numpyro.sample("y", dist.Normal(share("p"), 1))


def random_effects(n):
    with numpyro.plate("herd", n):
        numpyro.sample("y", dist.Binomial(10, share("risk")))


def two_levels(n):
    sd = share("sd")
    with numpyro.plate("herds", n):
        herd = numpyro.sample("herd", dist.Normal(0, sd))
        with numpyro.plate("days", 3):
            numpyro.sample("y", dist.Bernoulli(logits=herd + numpyro.sample("day", dist.Normal(0, sd))))


def counted_plate(n):
    p = share("p")
    with numpyro.plate("egg", numpyro.sample("eggs", dist.Poisson(n))):
        numpyro.sample("y", dist.Bernoulli(p))


def hierarchy(n):
    numpyro.sample("y", dist.Binomial(n, numpyro.sample("p", dist.Beta(share("shape"), 1))))


def branching(n):
    p = share("p")
    numpyro.sample("y", dist.Binomial(n, p if p > 0.5 else 1 - p))


def penalised(n):
    numpyro.factor("penalty", -share("p"))
    numpyro.sample("y", dist.Binomial(n, 0.5))


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (continuous, "'y' is a continuous outcome"),
        (random_effects, "'risk' is a random effect"),
        (two_levels, "'day' is a random effect behind the same outcomes as 'herd'"),
        (counted_plate, "after the site 'eggs'.*cannot be the size of a plate"),
        (hierarchy, "'p' has a prior that depends on shape"),
        (branching, "makes a Python choice"),
        (penalised, "'penalty' is a factor"),
    ],
)
def test_what_cannot_be_supported_is_refused_at_once(function, cause):
    with pytest.raises(planner.InputError, match=cause):
        planner.from_numpyro(function, ["y"], {"n": 5})


def tempered(n, y=None):
    p = share("p")
    with nullcontext() if y is None else numpyro.handlers.scale(scale=0.5):
        numpyro.sample("y", dist.Binomial(n, p), obs=y)


def flipped(n, y=None):
    numpyro.sample("y", dist.Binomial(n, share("p")), obs=None if y is None else n - y)


def neighbours(n, y=None):
    psi, p = share("psi"), share("p")
    # Its hidden states have far too many combinations to list.
    with numpyro.plate("site", 30):
        present = numpyro.sample("present", dist.Bernoulli(psi))
        numpyro.sample("y", dist.Binomial(n, p * (present + jnp.roll(present, 1)) / 2), obs=y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (tempered, "'y' is scaled"),
        (flipped, "different probability when the data are given"),
        (neighbours, "depends on several of its entries"),
    ],
)
def test_a_function_whose_density_is_not_that_of_its_counts_is_refused(function, cause):
    with pytest.raises(planner.InputError, match=cause):
        planner.from_numpyro(function, ["y"], {"n": 5})


@pytest.mark.slow
def test_entries_that_differ_only_in_a_larger_study_than_the_example_are_not_added_up():
    def late_change(n, y=None):
        rate = numpyro.sample("rate", dist.Gamma(1, 0.1))
        with numpyro.plate("month", n):
            numpyro.sample("y", dist.Poisson(rate * jnp.where(jnp.arange(n) >= 12, 0.5, 1)), obs=y)

    model = planner.from_numpyro(late_change, ["y"], {"n": 5})
    assert analysed(model, {"y": [3] * 20}, ["mle"], ["estimate"]) == pytest.approx(60 / 16)


@pytest.mark.slow
def test_a_difference_that_only_the_users_data_show_is_refused_there():
    def drifting(n, y=None):
        p = share("p")
        with numpyro.plate("subject", n):
            numpyro.sample("y", dist.Bernoulli(jnp.where(jnp.arange(n) < 5000, p, p / 2)), obs=y)

    model = planner.from_numpyro(drifting, ["y"], {"n": 5})
    assert analysed(model, {"n": 5000, "y": 50}, ["mle"], ["estimate"]) == pytest.approx(0.01)
    with pytest.raises(planner.InputError, match="at these data"):
        planner.analyze(model, {"n": 6000, "y": 60})


@pytest.mark.slow
def test_sound_functions_of_other_shapes_pass_the_trial():
    def blood(n, groups=None):
        a = share("a")
        if groups is not None:
            assert np.asarray(groups).min() >= 0
        numpyro.sample("groups", dist.Multinomial(n, jnp.stack([a**2, 2 * a * (1 - a), (1 - a) ** 2])), obs=groups)

    def seasons(hours, calls=None):
        rate, season = numpyro.sample("rate", dist.Gamma(2, 1)), numpyro.sample("season", dist.DiscreteUniform(1, 3))
        numpyro.sample("calls", dist.Poisson(rate * season * hours), obs=calls)

    def topped_up(n, more, first=None, later=None):
        p = share("p")
        numpyro.sample("first", dist.Binomial(n, p), obs=first)
        with numpyro.plate("extra", more):
            numpyro.sample("later", dist.Bernoulli(p), obs=later)

    models = {
        planner.from_numpyro(blood, ["groups"], {"n": 20}): {"n": 10, "groups": [2, 5, 3]},
        planner.from_numpyro(seasons, ["calls"], {"hours": 2.0}): {"hours": 3, "calls": 7},
        planner.from_numpyro(topped_up, ["first", "later"], {"n": 9, "more": 4}, ranges={"more": (0, np.inf)}): {
            "n": 9,
            "more": 0,
            "first": 3,
            "later": 0,
        },
    }
    with runtime.computing():
        for model, data in models.items():
            study = read_study(model, data)[0]
            assert all(np.array_equal(study[name][0], value) for name, value in data.items())


def rows_of_sites(sites, visits, detections=None):
    psi, p = share("psi"), share("p")
    with numpyro.plate("site", sites, dim=-2):
        present = numpyro.sample("present", dist.Bernoulli(psi))
        with numpyro.plate("visit", visits, dim=-1):
            numpyro.sample("detections", dist.Bernoulli(p * present), obs=detections)


@pytest.mark.slow
def test_a_table_is_in_numpyros_order_unless_a_stated_size_shows_the_other():
    table = np.array([[0, 0, 0]] * 4 + [[1, 0, 1], [1, 1, 0], [0, 0, 1]])
    expected = analysed("occupancy", {"visits": 3, "detections": table.sum(axis=1)}, ["mle"], ["estimate"])
    by_rows = planner.from_numpyro(rows_of_sites, *EXAMPLES[histories])
    readings = [(by_rows, table, {}), (made(histories), table.T, {}), (made(histories), table, {"visits": 3})]
    for model, detections, sizes in readings:
        assert analysed(model, {"detections": detections, **sizes}, ["mle"], ["estimate"]) == pytest.approx(expected)


@pytest.mark.slow
def test_neither_numpyros_rounding_nor_a_large_covariate_is_taken_for_a_difference():
    def herds(n, y=None):
        p = share("p")
        with numpyro.plate("herd", n):
            numpyro.sample("y", dist.BetaBinomial(20 * p, 20 * (1 - p), 10), obs=y)

    assert planner.from_numpyro(herds, ["y"], {"n": 30}).name == "herds"
    data = {"dose": np.array([10.0, 100, 400]), "n": np.array(10.0), "dead": np.array([1.0, 6, 9])}
    assert made(doses).reduce(Values(data))["dead"].tolist() == [1, 6, 9]


@pytest.mark.parametrize(
    "keywords", [{"prices": {"m": 1}}, {"ranges": {"m": (0, 1)}}, {"totals": {"t": lambda v: v.m}}]
)
def test_no_keyword_is_ignored(keywords):
    with pytest.raises(planner.InputError, match="m"):
        planner.from_numpyro(binomial, ["cases"], {"n": 5}, **keywords)


MODEL_FILE = """
import numpyro, numpyro.distributions as dist, planner
def binomial(n, cases=None):
    numpyro.sample("cases", dist.Binomial(n, numpyro.sample("p", dist.Beta(1, 1))), obs=cases)
model = planner.from_numpyro(binomial, ["cases"], {"n": 50})
"""


def test_the_command_runs_a_file_of_code_only_when_it_is_told_to(tmp_path, monkeypatch):
    from planner.inputs.registry import all_models

    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MODEL_FILE)
    (tmp_path / "study.toml").write_text('model = "mine.py:model"\n[analyze]\ndata = { n = 20, cases = 5 }\n')
    assert "only if --model-file" in str(CliRunner().invoke(app, ["run", "study.toml"]).exception)
    assert "Its models are: model" in str(
        CliRunner().invoke(app, ["plan", "--model-file", "mine.py:binomial"]).exception
    )
    try:
        line = "analyze --model-file mine.py:model n=20 cases=5 --methods mle --json"
        printed = json.loads(CliRunner().invoke(app, line.split()).stdout)
    finally:
        all_models().pop("mine.py:model", None)
    assert printed["analyze"][0]["estimate"] == pytest.approx(0.25)


@pytest.mark.slow
def test_a_paragraph_does_not_add_up_unlike_arguments():
    def trapping(traps, nights, caught=None):
        numpyro.sample("caught", dist.Binomial(traps, 1 - (1 - share("p")) ** nights), obs=caught)

    model = planner.from_numpyro(trapping, observed=["caught"], example={"traps": 20, "nights": 5})
    asked = {"design": {"traps": 60, "nights": 5}, "require": {"width": {"max": 0.1}}, "methods": ["wald"]}
    paragraph = planner.plan(model, {"p": 0.1}, **asked).paragraph
    assert paragraph.startswith("With 60 traps and 5 nights, the 95% confidence interval for p will")
