"""Studies that stop or adapt, against a subject-by-subject simulation, listed paths, and their limiting cases."""

import itertools
import json
import shlex
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from typer.testing import CliRunner

import planner
from planner.cli.main import app
from planner.contract import Method, Stopping
from planner.distributions import CappedNegativeBinomial
from planner.inputs.registry import find_model
from planner.likelihood.boundary import boundary_of
from planner.models.stopping import sequential
from planner.planning.posing.designs import read_space

FREY = {"half_width": 0.1, "shrink": 4, "critical": 2.1}
PILOT = {"pilot_area": 1, "funds": 750, "training_price": 75, "survey_price": 8}
EVERYWHERE = {"p": {"between": [0, 1]}}
STUDIES = 40_000


def metrics(model, design, truth, methods, names, **more):
    rows = planner.evaluate(model, design, truth, methods=methods, metrics=names, **more).to_dataframe()
    return {(row["method"], row["metric"]): row["value"] for row in rows.to_dict("records")}


def frey(n, x, half_width=0.1, shrink=4, critical=2.1, batch=1, cap=np.inf):
    q = (x + shrink) / (n + 2 * shrink)
    return ((q * (1 - q) / n <= (half_width / critical) ** 2) & (n % batch == 0)) | (n >= cap)


def screen(stops, p, seed=0):
    """The numbers screened and found in many studies, which go one subject at a time."""
    generator, n, x = np.random.default_rng(seed), np.zeros(STUDIES), np.zeros(STUDIES)
    going = np.ones(STUDIES, bool)
    while going.any():
        n, x = n + going, x + (going & (generator.random(STUDIES) < p))
        going &= ~stops(n, x)
    return n, x


def assert_mean(exact, simulated):
    assert exact == pytest.approx(np.mean(simulated), abs=4 * np.std(simulated) / np.sqrt(len(simulated)) + 1e-12)


@pytest.mark.parametrize("more", [{}, {"batch": 7, "cap": 90}])
def test_the_sequential_sums_agree_with_subjects_drawn_one_by_one(more):
    n, x = screen(lambda n, x: frey(n, x, **more), 0.2)
    found = metrics(
        "sequential-binomial",
        FREY | more,
        {"p": 0.2},
        ["mle", "umvue", "fixed-width"],
        ["screened", "bias", "coverage"],
    )
    assert_mean(found["study", "screened"], n)
    assert_mean(found["mle", "bias"], x / n - 0.2)
    assert_mean(found["fixed-width", "coverage"], np.abs(x / n - 0.2) <= 0.1 + 1e-12)
    assert abs(found["umvue", "bias"]) < 1e-13


def test_the_capped_sums_agree_with_subjects_drawn_one_by_one():
    n, x = screen(lambda n, x: (x >= 8) | (n >= 60), 0.15)
    found = metrics("capped-inverse", {"cases": 8, "cap": 60}, {"p": 0.15}, ["umvue"], ["screened", "capped", "mse"])
    assert_mean(found["study", "screened"], n)
    assert_mean(found["study", "capped"], x < 8)
    assert_mean(found["umvue", "mse"], (np.where(x == 8, 7 / (n - 1), x / n) - 0.15) ** 2)
    second = np.random.default_rng(1).binomial(x.astype(int), 0.4)[x > 0]
    found = metrics("capped-successive", {"n1": 8, "cap": 60}, {"p_first": 0.15, "p_second": 0.4}, ["umvue"], ["bias"])
    assert_mean(found["umvue", "bias"], second * n[x > 0] / x[x > 0] ** 2 - 0.4 / 0.15)


def two_stages(rate, p, pilot, studies):
    """Estimates of the rate from events that are drawn, and then seen or missed."""
    generator = np.random.default_rng(2)
    present = generator.poisson(pilot * rate, studies)
    seen = generator.binomial(present, p)
    guess = (seen + 1) / (present + 2)
    both = np.maximum(750 / (75 + 8 * (np.maximum(np.sqrt(guess * 67 / ((1 - guess) * 8)), 1) - 1)), pilot)
    alone = np.maximum(750 - 75 * both, 0) / 8
    later = generator.poisson((both - pilot) * rate)
    later_seen, survey = generator.binomial(later, p), generator.binomial(generator.poisson(alone * rate), p)
    return (present - seen + later - later_seen) / both + (seen + later_seen + survey) / (both + alone)


@pytest.mark.parametrize(("p", "pilot"), [(0.1, 0.3), (0.85, 1), (0.85, 8)])
def test_the_two_stage_sums_agree_with_events_drawn_one_by_one(p, pilot):
    errors = two_stages(20, p, pilot, 400_000) - 20
    found = metrics(
        "visibility-two-stage", PILOT | {"pilot_area": pilot}, {"rate": 20, "p": p}, ["mle"], ["bias", "mse"]
    )
    assert_mean(found["mle", "bias"], errors)
    assert_mean(found["mle", "mse"], errors**2)


@pytest.mark.slow
def test_the_double_sum_of_two_stages_is_the_sum_over_all_four_counts():
    model = find_model("visibility-two-stage")
    summed = replace(model.measures[0].methods[0], name="summed", moments=None)
    found = metrics(model, model.example.design, model.example.truth, ["mle", summed], ["bias", "mse"])
    assert [found["mle", x] for x in ("bias", "mse")] == pytest.approx(
        [found["summed", x] for x in ("bias", "mse")], abs=1e-10
    )


@pytest.mark.usefixtures("float64")
def test_a_rule_with_holes_has_the_endings_of_every_path_listed():
    def stops(n, x):
        return ((n == 5) & (x == 2)) | ((n >= 7) & (x % 3 == 0)) | (n >= 11)

    ended = {}
    for path in itertools.product((0, 1), repeat=11):
        n = next(n for n in range(1, 12) if stops(n, sum(path[:n])))
        ended.setdefault((n, sum(path[:n])), set()).add(path[:n])
    found = boundary_of(Stopping(lambda v: stops(v.screened, v.found)), {})
    points = list(zip(found.screened, found.found, strict=True))
    assert sorted(points) == sorted(ended)
    np.testing.assert_allclose(np.exp(found.log_paths), [len(ended[each]) for each in points])
    np.testing.assert_allclose(
        found.unbiased, [np.mean([path[0] for path in ended[each]]) for each in points], atol=1e-15
    )


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    ("r", "cap", "p"), [(5, 30, 0.2), (1, 1, 0.4), (9, 4, 0.7), (3, 20, 0), (3, 20, 1), (2, 10**8, 1e-9)]
)
def test_the_capped_distribution_has_its_moments(r, cap, p):
    own = CappedNegativeBinomial(float(r), float(cap), float(p))
    # In the last case the many outcomes that reach the count are too light to list, and only the mean is compared.
    y = np.arange(max(cap - 100, 0), cap + 1)
    mass = np.where(y <= cap - r, np.nan_to_num(stats.nbinom.pmf(y, r, p)), stats.binom.pmf(cap - y, cap, p))
    np.testing.assert_allclose(own.mass(y * 1.0), mass, rtol=1e-7, atol=1e-16)
    assert float(own.chance_of_cap) == pytest.approx(stats.binom.cdf(r - 1, cap, p))
    if cap < 100:
        assert (float(own.mean), float(own.variance)) == pytest.approx(
            (mass @ y, mass @ y**2 - (mass @ y) ** 2), abs=1e-10
        )
        assert float(own.mean_trials) == pytest.approx(mass @ np.minimum(y + r, cap))


def test_a_cap_or_a_count_that_is_never_reached_gives_the_plain_model():
    names, truth = ["mse", "coverage", "width"], {"p": 0.2}
    capped = metrics("capped-inverse", {"cases": 10, "cap": 10**9}, truth, ["umvue", "exact"], names)
    assert capped == pytest.approx(metrics("inverse-binomial", {"cases": 10}, truth, ["umvue", "exact"], names))
    fixed = metrics("capped-inverse", {"cases": 51, "cap": 50}, truth, ["umvue", "exact"], names)
    assert list(fixed.values()) == pytest.approx(
        list(metrics("binomial", {"n": 50}, truth, ["mle", "clopper-pearson"], names).values())
    )


@pytest.mark.slow
def test_so_do_those_of_successive_infections():
    truth, keywords = {"p_first": 0.5, "rr": 0.6}, {"names": ["mse", "coverage", "width"], "measure": "all"}
    for design, model, plain, methods in (
        ({"n1": 12, "cap": 10**6}, "successive-inverse", {"n1": 12}, ["umvue", "wald", "log"]),
        ({"n1": 31, "cap": 30}, "successive-multinomial", {"n": 30}, ["mle", "wald", "log"]),
    ):
        assert metrics("capped-successive", design, truth, methods, **keywords) == pytest.approx(
            metrics(model, plain, truth, methods, **keywords)
        )


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="The peak of memory is read from /proc.")
def test_a_declared_rule_with_a_cap_of_a_million_gives_the_closed_form_within_2_gb():
    program = """
import dataclasses, pathlib, planner
from planner.inputs.registry import find_model
capped, by_rule = find_model("capped-inverse"), find_model("sequential-binomial")
mine = dataclasses.replace(by_rule, design=capped.design, data=capped.data, stopping=capped.stopping)
for model in (mine, capped):
    design, truth = {"cases": 20, "cap": 10**6}, {"p": 2e-5}
    rows = planner.evaluate(model, design, truth, methods=["umvue"], metrics=["mse", "screened"])
    print(*rows.to_dataframe()["value"])
# The peak that getrusage gives would be that of the process which started this one, if that was larger.
print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""
    *lines, kilobytes = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    scanned, closed = ([float(word) for word in line.split()] for line in lines)
    assert scanned == pytest.approx(closed, rel=1e-9) and int(kilobytes) < 2e6


def test_exact_limits_after_a_sequential_rule_are_the_roots_of_its_tails():
    def tail(p, way):
        live, held = {0: 1.0}, 0.0
        for n in itertools.count(1):
            step = {x: live.get(x, 0) * (1 - p) + live.get(x - 1, 0) * p for x in range(min(live), max(live) + 2)}
            held += sum(mass for x, mass in step.items() if frey(n, x) and way * (x * 65 - 9 * n) >= 0)
            live = {x: mass for x, mass in step.items() if not frey(n, x)}
            if not live:
                return held - 0.025

    (row,) = (
        planner.analyze("sequential-binomial", FREY | {"found": 9, "screened": 65}, methods=["exact"])
        .to_dataframe()
        .itertuples()
    )
    assert (row.lower, row.upper) == pytest.approx(
        [optimize.brentq(tail, 0.01, 0.5, (way,)) for way in (1, -1)], abs=1e-9
    )


@pytest.mark.parametrize(
    ("model", "design"),
    [
        ("capped-inverse", {"cases": [1, 6, 70], "cap": 60}),
        ("sequential-binomial", FREY | {"shrink": [0.5, 4], "batch": [1, 10]}),
    ],
)
def test_exact_keeps_its_level_for_every_p(model, design):
    rows = planner.evaluate(model, design, EVERYWHERE, methods=["exact"], metrics=["coverage"]).to_dataframe()
    assert rows["proven"].all() and rows["value"].min() >= 0.95 - 1e-8 and rows["error"].max() < 2e-6


@pytest.mark.parametrize(
    ("model", "design"), [("capped-inverse", {"cases": 6, "cap": 60}), ("sequential-binomial", FREY)]
)
def test_no_point_is_under_a_proven_bound(model, design):
    keywords = {"methods": ["wilson"], "metrics": ["coverage"]}
    (worst,) = planner.evaluate(model, design, {"p": {"between": [0.03, 0.9]}}, **keywords).to_dataframe().itertuples()
    grid = planner.evaluate(model, design, {"p": np.linspace(0.03, 0.9, 6000)}, **keywords).to_dataframe()["value"]
    assert worst.proven and worst.value - worst.error <= grid.min() < worst.value + 2e-3


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        ("capped-inverse", {"cases": 20, "cap": 1200, "found": 7, "screened": 500}, "says to go on"),
        ("capped-inverse", {"cases": 20, "cap": 1200, "found": 21, "screened": 500}, "found cannot exceed cases"),
        ("sequential-binomial", FREY | {"found": 9, "screened": 40}, "says to go on"),
        ("sequential-binomial", FREY | {"found": 0, "screened": 90}, "would have stopped earlier"),
        ("sequential-binomial", FREY | {"found": 0, "screened": 0}, "says to go on"),
        (
            "visibility-two-stage",
            PILOT | {"pilot_present": 30, "pilot_seen": 1, "present": 150, "seen": 9, "survey_seen": 4},
            "no survey area",
        ),
    ],
)
def test_data_that_the_rule_could_not_have_ended_on_are_refused(model, data, message):
    with pytest.raises(planner.InputError, match=message):
        planner.analyze(model, data)


def test_an_interim_analysis_says_how_much_more_to_expect():
    data = {"cases": 20, "cap": 1200, "found": 7, "screened": 500}
    generator = np.random.default_rng(3)
    more = np.minimum(13 + generator.negative_binomial(13, generator.beta(2 + 7, 50 + 493, STUDIES)), 700)
    advice = planner.analyze("capped-inverse", data, interim=True, prior={"p": {"beta": [2, 50]}}).advice
    assert advice["go_on"] and advice["most_more"] == np.quantile(more, 0.95)
    assert_mean(advice["expected_more"], more)
    assert planner.analyze("capped-inverse", data | {"found": 20}, interim=True).advice == {"go_on": False}
    for model, keywords, message in (
        ("binomial", {}, "fixed in advance"),
        ("capped-inverse", {"level": 0.9}, "no use for it"),
    ):
        with pytest.raises(planner.InputError, match=message):
            planner.analyze(model, data, interim=True, **keywords)


def test_the_command_gives_the_second_stage_and_a_report_of_it(tmp_path):
    line = "analyze visibility-two-stage a0=1 C=750 training_price=75 survey_price=8 pilot_present=48 pilot_seen=16"
    result = CliRunner().invoke(
        app, [*shlex.split(line), "--interim", "--json", "--out", str(tmp_path)], catch_exceptions=False
    )
    (advice,) = json.loads(result.stdout)["advice"]
    # The pilot suggests 17/50, which is the paper's own example.
    assert (advice["training_area"] + 1, advice["survey_area"]) == pytest.approx((8.97, 9.66), abs=0.005)
    assert "The rule for the field" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("more", [{}, {"batch": 7, "cap": 90}])
def test_a_team_that_follows_the_table_stops_where_the_rule_does(more):
    rule = planner.analyze(
        "sequential-binomial", FREY | more | {"found": 0, "screened": 0}, interim=True
    ).estimates.rule

    def by_the_table(n, x):
        fewer, looks = np.minimum(x, n - x)[:, None], (n % more.get("batch", 1) == 0) | (n == more.get("cap"))
        low, high, first, last = rule.table.to_numpy().T
        return looks & ((low <= fewer) & (fewer <= high) & (first <= n[:, None]) & (n[:, None] <= last)).any(axis=1)

    assert rule.is_mirrored
    np.testing.assert_array_equal(screen(by_the_table, 0.7), screen(lambda n, x: frey(n, x, **more), 0.7))


def capped_mse(r, cap, p):
    y, x = np.arange(max(cap - r + 1, 0)), np.arange(min(r, cap + 1))
    reached, short = stats.nbinom.pmf(y, r, p), stats.binom.pmf(x, cap, p)
    mse = reached @ ((r - 1) / (r + y - 1) - p) ** 2 + short @ (x / cap - p) ** 2
    return mse, reached @ (r + y) + short.sum() * cap


@pytest.mark.slow
def test_a_plan_for_the_count_and_the_cap_is_the_cheapest_and_says_what_the_cap_does():
    tried = {(r, cap): capped_mse(r, cap, 0.2) for r in range(2, 40) for cap in range(30, 130)}
    plan = planner.plan("capped-inverse", {"p": 0.2}, require={"mse": {"max": 0.003}})
    assert plan.cost == pytest.approx(min(cost for mse, cost in tried.values() if mse <= 0.003), rel=1e-6)
    plan = planner.plan("capped-inverse", {"p": 0.2}, design={"cap": 70}, require={"mse": {"max": 0.003}})
    r = plan.design["cases"]
    assert (
        r == min(r for (r, cap), (mse, _) in tried.items() if cap == 70 and mse <= 0.003) and plan.status == "optimal"
    )
    short = stats.binom.pmf(np.arange(r), 70, 0.2)
    widths = [np.diff(stats.binomtest(x, 70).proportion_ci())[0] for x in range(r)]
    expected = {
        "capped": short.sum(),
        "width_if_capped": short @ widths / short.sum(),
        "found_if_capped": short @ np.arange(r) / short.sum(),
    }
    assert {name: plan.findings[name] for name in expected} == pytest.approx(expected)
    assert f"The cap will end {100 * short.sum():.3g}% of studies" in plan.paragraph
    fixed = planner.plan("capped-inverse", {"p": 0.02}, budget=1000, minimize="mse")
    assert fixed.design["cases"] < 100 and "in effect a study of fixed size" in fixed.paragraph


def test_a_large_whole_size_stays_whole():
    (axis,) = read_space(find_model("binomial"), {}, {}).axes
    sizes = np.arange(41_666_000, 41_667_000.0)
    np.testing.assert_array_equal(axis.snap(sizes), sizes)


def test_a_cap_on_the_cost_of_plain_inverse_sampling_points_to_the_capped_model():
    require = {"mse": {"max": 0.003}, "cost": {"max": 200, "probability": 0.9}}
    assert any("capped-inverse" in note for note in planner.plan("inverse-binomial", {"p": 0.2}, require=require).notes)


@pytest.mark.slow
def test_a_tuned_rule_is_proven_as_it_is_printed_and_beats_the_published_one():
    plan = planner.plan("sequential-binomial", {"p": 0.0512}, design={"half_width": 0.05})
    assert f"holds {plan.design['critical']:g} standard errors" in plan.paragraph and plan.cost < 118
    (row,) = (
        planner.evaluate("sequential-binomial", plan.design, EVERYWHERE, methods=["fixed-width"], metrics=["coverage"])
        .to_dataframe()
        .itertuples()
    )
    assert row.proven and row.value - row.error >= 0.95
    assert_mean(plan.cost, screen(lambda n, x: frey(n, x, **plan.design), 0.0512)[0])
    assert plan.findings["saving"] == pytest.approx(1 - plan.cost / 390)


def test_the_fixed_size_that_a_rule_is_compared_with_is_the_least_that_is_as_safe():
    margin = Method("margin", limits=lambda v, _: (v.cases / v.n - 0.1, v.cases / v.n + 0.1))
    n = sequential.fixed_size(0.1, 0.95)
    rows = planner.evaluate("binomial", {"n": range(n - 12, n + 1)}, EVERYWHERE, methods=[margin], metrics=["coverage"])
    assert (rows.to_dataframe()["value"] >= 0.95).tolist() == [False] * 12 + [True]


@pytest.mark.slow
def test_a_pilot_is_compared_with_the_best_fixed_split_and_with_knowing_p():
    keywords = {"cost": {"training_area": 75, "survey_area": 8, "fixed": 50}, "budget": 800, "minimize": "mse"}
    truth = {"rate": 20, "p": np.linspace(0.2, 0.9, 8)}
    held = planner.plan("visibility-two-stage", truth, design={"pilot_area": 1}, **keywords)
    assert held.design == PILOT and held.cost == 800
    assert (held.findings["excess"], held.findings["fixed_excess"]) == pytest.approx((0.023, 0.148), abs=5e-4)
    assert planner.plan("visibility-two-stage", truth, **keywords).findings["excess"] < 0.01
    uncertain = {"rate": 20, "p": {"beta": [2, 2]}}
    chosen = planner.plan("visibility-two-stage", uncertain, **keywords)
    rivals = planner.evaluate(
        "visibility-two-stage",
        PILOT | {"pilot_area": np.linspace(0.25, 10, 40)},
        uncertain,
        methods=["mle"],
        metrics=["mse"],
    )
    assert chosen.requirements[0]["value"] <= rivals.to_dataframe()["value"].min() * (1 + 1e-6)
    with pytest.raises(planner.InputError, match="survey_area: visibility-two-stage needs it"):
        planner.plan("visibility-two-stage", truth, **keywords | {"cost": {"training_area": 75}})
