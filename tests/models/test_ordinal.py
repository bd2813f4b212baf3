import itertools

import numpy as np
import pytest
from helpers import delta_se, limits, metrics, row
from scipy import optimize, stats

import planner

pytestmark = pytest.mark.usefixtures("tiered")

DATA = {"counts1": [19, 29, 24], "counts2": [497, 560, 269]}
P1, P2 = np.array([0.2, 0.3, 0.5]), np.array([0.5, 0.3, 0.2])
TRUTH = {"p1": {"each": P1}, "p2": {"each": P2}}
Z = stats.norm.isf(0.025)


def ratio(first, second):
    pairs = np.outer(first, second)
    return np.tril(pairs, -1).sum() / np.triu(pairs, 1).sum()


def compositions(n, parts=3):
    return [c for c in itertools.product(range(n + 1), repeat=parts) if sum(c) == n]


def test_the_estimate_counts_every_pair_of_subjects_and_the_limits_are_the_delta_methods():
    one, other = (np.repeat(np.arange(3), counts) for counts in DATA.values())
    found = row("two-ordinal", DATA, "mle")
    assert found["estimate"] == pytest.approx(np.sum(one[:, None] > other) / np.sum(one[:, None] < other))
    assert found["se"] == pytest.approx(delta_se(ratio, *DATA.values()))
    assert limits("two-ordinal", DATA, "log") == pytest.approx((1.12742091, 2.53051969))


@pytest.mark.parametrize("method", ["log", "log-adjusted"])
@pytest.mark.slow
def test_two_categories_give_the_odds_ratio(method):
    expected = row("two-binomial", {"n1": 34, "cases1": 7, "n2": 30, "cases2": 2}, method, measure="odds-ratio")
    for model in ("two-ordinal", "inverse-ordinal"):
        found = row(model, {"counts1": [27, 7], "counts2": [28, 2]}, method)
        assert [found[k] for k in ("estimate", "lower", "upper")] == pytest.approx(
            [expected[k] for k in ("estimate", "lower", "upper")]
        )


@pytest.mark.slow
def test_two_categories_give_the_paired_odds_ratio_in_data_and_in_truth():
    table = {"both": 59, "first_only": 6, "second_only": 16, "neither": 80}
    expected = limits("paired-binomial", table, "exact", measure="odds-ratio")
    assert limits("paired-ordinal", {"counts": [[80, 16], [6, 59]]}, "exact") == pytest.approx(expected)
    truth = {"p1": {"each": [0.4, 0.6]}, "p2": {"each": [0.7, 0.3]}, "concordance": 0.8}
    binary = metrics("paired-binomial", {"n": 30}, truth | {"p1": 0.6, "p2": 0.3}, "mle", measure="odds-ratio")
    assert metrics("paired-ordinal", {"n": 30}, truth, "mle") == pytest.approx(binary)


def test_independent_members_have_the_ratio_of_independent_groups():
    cells = np.outer(P1, P2)
    direct = metrics("paired-ordinal", {"n": 30}, {"gor": ratio(P1, P2), "untied": 1 - np.trace(cells)}, "mle")
    assert metrics("paired-ordinal", {"n": 30}, TRUTH | {"concordance": 0.5}, "mle") == pytest.approx(direct)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("model", ["two-ordinal", "inverse-ordinal"])
def test_simulation_agrees_with_a_sum_over_all_tables(model):
    if model == "two-ordinal":
        design, firsts = {"n1": 6, "n2": 5}, {c: stats.multinomial.pmf(c, 6, P1) for c in compositions(6)}
    else:
        design = {"stop": 2, "stop_category": 3, "n2": 5}
        firsts = {
            (a, b, 2): stats.nbinom.pmf(a + b, 2, 0.5) * stats.binom.pmf(a, a + b, 0.4) for a, b in np.ndindex(22, 22)
        }
    seconds = {c: stats.multinomial.pmf(c, 5, P2) for c in compositions(5)}
    errors = np.array([[ratio(one, other) for other in seconds] for one in firsts]) - ratio(P1, P2)
    weights, finite = np.outer(list(firsts.values()), list(seconds.values())), np.isfinite(errors)
    expected = [np.average(errors[finite], weights=weights[finite]), weights[~finite].sum()]
    rows = planner.evaluate(model, design, TRUTH, methods=["mle"], metrics=["bias", "undefined"], replicates=100_000)
    found = rows.to_dataframe()
    assert np.all(np.abs(found["value"] - expected) < 4 * found["error"])


def test_clusters_of_one_are_independent_subjects():
    counts = {"counts1": [5, 9, 6], "counts2": [8, 7, 5]}
    single = {name: np.repeat(np.eye(3), each, axis=0) for name, each in counts.items()}
    found, expected = row("cluster-ordinal", single, "pooled"), row("two-ordinal", counts, "mle")
    assert (found["estimate"], found["se"]) == pytest.approx((expected["estimate"], expected["se"] * np.sqrt(20 / 19)))


def test_cluster_limits_use_the_spread_between_clusters_and_students_t():
    tables = np.array([[0, 1, 3], [1, 2, 1], [0, 2, 5], [2, 1, 0]]), np.array([[3, 1, 0], [1, 2, 1], [2, 2, 2]])
    totals, parts = [table.sum(axis=0) for table in tables], []
    for i, table in enumerate(tables):
        moved = [ratio(*(total + 1e-7 * cluster * (j == i) for j, total in enumerate(totals))) for cluster in table]
        parts.append(len(table) * np.var(np.log(moved) / 1e-7, ddof=1))
    t = stats.t.isf(0.025, sum(parts) ** 2 / (parts[0] ** 2 / 3 + parts[1] ** 2 / 2))
    expected = ratio(*totals) * np.exp(np.array([-t, t]) * np.sqrt(sum(parts)))
    data = {"counts1": tables[0], "counts2": tables[1]}
    assert limits("cluster-ordinal", data, "log-t") == pytest.approx(expected, rel=1e-5)


def test_a_shift_in_the_cumulative_odds_gives_the_first_group():
    above = 3 * np.array([0.5, 0.2]) / (1 + 2 * np.array([0.5, 0.2]))
    first = {"each": -np.diff([1, *above, 0])}
    ask = {"require": {"plug_in_width": {"max": 1}}, "design": {"n2": 400}}
    shifted = planner.plan("two-ordinal", {"p2": {"each": P2}, "cumulative_odds_ratio": 3}, **ask)
    assert shifted.design == planner.plan("two-ordinal", TRUTH | {"p1": first}, **ask).design


@pytest.mark.slow
def test_a_plan_splits_the_money_as_the_large_sample_variance_would():
    plan = planner.plan("two-ordinal", TRUTH, cost={"n1": 4, "n2": 1}, budget=3000, minimize="log_width")

    def se(n1):
        return delta_se(ratio, n1 * P1, (3000 - 4 * n1) * P2)

    best = optimize.minimize_scalar(se, bounds=(10, 740))
    assert plan.cost <= 3000 and se(plan.design["n1"]) < 1.003 * best.fun
    assert plan.requirements[0]["value"] == pytest.approx(2 * Z * best.fun / ratio(P1, P2), rel=0.01)


@pytest.mark.slow
def test_a_random_cost_has_exact_quantiles_and_a_pilot_can_be_the_truth():
    plan = planner.plan("inverse-ordinal", TRUTH, design={"n2": 50}, budget=150, minimize="log_width")
    assert plan.design["stop"] == 20
    assert plan.cost_quantiles["95th percentile"] == 70 + stats.nbinom.ppf(0.95, 20, 0.2)
    large = {"counts1": 100_000 * P1, "counts2": 100_000 * P2}
    piloted = metrics("two-ordinal", {"n1": 200, "n2": 200}, {"pilot": large}, "log")
    assert piloted["log_width"] == pytest.approx(2 * Z * delta_se(ratio, 200 * P1, 200 * P2) / ratio(P1, P2), rel=0.01)


def test_the_posterior_is_dirichlet():
    data, random = {"counts1": [1, 4, 3], "counts2": [5, 2, 0]}, np.random.default_rng(0)
    draws = random.dirichlet([4, 5, 4], 40_000), random.dirichlet(np.array([5, 2, 0]) + 2 / 3, 40_000)
    expected = np.quantile(list(map(ratio, *draws)), [0.1, 0.9])
    found = limits("two-ordinal", data, "bayes", level=0.8, prior={"p1": {"dirichlet": [3, 1, 1]}})
    assert found == pytest.approx(expected, rel=0.04)


def test_groups_that_do_not_overlap_have_a_note_and_adjusted_limits():
    apart = {"counts1": [0, 3, 9], "counts2": [7, 2, 0]}
    found = row("two-ordinal", apart, "log")
    assert found["estimate"] == np.inf and np.isnan(found["lower"]) and "overlap" in found["note"]
    assert 1 < limits("two-ordinal", apart, "log-adjusted")[0] < np.inf


@pytest.mark.parametrize(
    ("model", "data", "keywords", "message"),
    [
        ("two-ordinal", {"counts1": [1, 2], "counts2": [1, 2, 3]}, {}, "counts1 has 2, counts2 has 3"),
        ("two-ordinal", {"counts1": 5, "counts2": [1, 2, 3]}, {}, "expected a list of 3"),
        ("two-ordinal", {"counts1": [0, 0], "counts2": [1, 2]}, {}, "neither group may be empty"),
        ("two-ordinal", DATA, {"prior": {"p1": {"dirichlet": [1, 1]}}}, "2 weights, but there are 3"),
        ("two-ordinal", DATA, {"prior": {"p1": {"beta": [1, 1]}}}, "expected a Dirichlet"),
        ("inverse-ordinal", DATA | {"stop_category": 4}, {}, "stop_category must"),
        ("cluster-ordinal", {"counts1": [[1, 2], [3]], "counts2": [[1, 2]]}, {}, "row 1 has 2, row 2 has 1"),
        ("cluster-ordinal", {"counts1": [[1, 2, 3]], "counts2": [[1, 2]]}, {}, "the same categories"),
        ("paired-ordinal", {"counts": [[1, 2, 3], [4, 5, 6]]}, {}, "square"),
    ],
)
def test_bad_data_are_named(model, data, keywords, message):
    with pytest.raises(planner.InputError, match=message):
        planner.analyze(model, data, **keywords)


@pytest.mark.parametrize(
    ("first", "message"),
    [({"each": [0.2, 0.3, 0.4]}, "add up to 0.9"), ({"each": [0.5, 0.5]}, "one length"), ([0.2, 0.3, 0.5], "each")],
)
def test_bad_probabilities_are_named(first, message):
    with pytest.raises(planner.InputError, match=message):
        planner.evaluate("two-ordinal", {"n1": 5, "n2": 5}, TRUTH | {"p1": first})
