"""Two systems under one automatic judge, against a simulation of single items."""

import numpy as np
import pandas as pd
import pytest
from helpers import limits, metrics, over_grid, row

import planner

MODEL = "two-phase-paired"
SHARES = ("both_share", "first_share", "second_share", "neither_share")
# The systems are independent, and the judge favours the first.
TRUTH = {"p1": 0.8, "p2": 0.6, "concordance": 0.5}
TRUTH |= {"sensitivity1": 0.95, "specificity1": 0.6, "sensitivity2": 0.85, "specificity2": 0.9}
DATA = {"judged": [1090, 370, 230, 310], "verified": [110, 75, 46, 40]}
DATA |= {"first_better": [6, 44, 0, 3], "second_better": [3, 1, 22, 2]}

pytestmark = pytest.mark.usefixtures("tiered")


def simulated(design, truth, studies):
    """Each study's estimate, and its number of verified items."""
    generator = np.random.default_rng(3)
    shape = studies, design["screened"]
    right = [generator.random(shape) < truth[name] for name in ("p1", "p2")]
    passes = [
        generator.random(shape) < np.where(right[i], truth[f"sensitivity{i + 1}"], 1 - truth[f"specificity{i + 1}"])
        for i in range(2)
    ]
    difference, classes = right[0] * 1 - right[1], 2 * ~passes[0] + ~passes[1]
    estimates = verified = 0
    for place, name in enumerate(SHARES):
        is_in = classes == place
        is_verified = is_in & (is_in.cumsum(axis=1) <= np.ceil(design[name] * is_in.sum(axis=1, keepdims=True)))
        estimates += (
            is_in.mean(axis=1) * (difference * is_verified).sum(axis=1) / np.maximum(is_verified.sum(axis=1), 1)
        )
        verified += is_verified.sum(axis=1)
    return estimates, verified


def test_the_error_and_the_cost_agree_with_a_simulation_of_items():
    design = {"screened": 60, **dict(zip(SHARES, (0.125, 0.5, 0.75, 0.25), strict=True))}
    estimates, verified = simulated(design, TRUTH, 60_000)
    plan = planner.plan(MODEL, TRUTH, design=design, cost={"verified": 1}, require={"mse": {"max": 1}})
    assert "computed exactly" in plan.paragraph
    errors = (estimates - 0.2) ** 2
    assert plan.requirements[0]["value"] == pytest.approx(errors.mean(), abs=4 * errors.std() / 60_000**0.5)
    assert plan.cost == pytest.approx(verified.mean(), abs=4 * verified.std() / 60_000**0.5)
    assert metrics(MODEL, design, TRUTH, "mle", engine="simulate")["mse"] == pytest.approx(errors.mean(), rel=0.06)


def test_an_analysis_weights_each_class_and_says_what_the_judge_alone_would():
    shares, verified, first, second = (np.array(each) / 1.0 for each in DATA.values())
    shares /= 2000
    means = (first - second) / verified
    variance = shares**2 @ (((first + second) / verified - means**2) / verified)
    variance += shares @ (means - shares @ means) ** 2 / 2000
    found = row(MODEL, DATA, "mle")
    assert (found["estimate"], found["se"] ** 2) == pytest.approx((shares @ means, variance))
    assert "the difference would be 7 percentage points" in found["note"]
    large = {name: [10**4 * x for x in counts] for name, counts in DATA.items()}
    lower, upper = limits(MODEL, large, "wald")
    for method in ("mover", "bayes"):
        assert limits(MODEL, large, method) == pytest.approx((lower, upper), abs=(upper - lower) / 50)


def test_the_recommended_interval_covers_with_few_verified():
    design = {"screened": 1000, **dict(zip(SHARES, ([0.025, 0.3], 0.2, 0.2, 0.1), strict=True))}
    truth = TRUTH | {"p1": [0.6, 0.99], "p2": [0.6, 0.97], "concordance": [0.5, 0.97], "sensitivity1": [0.8, 0.99]}
    assert over_grid(MODEL, design, truth, "mover", "coverage").min() > 0.93


def test_a_plan_has_its_power():
    plan = planner.plan(MODEL, TRUTH, cost={"screened": 0.05, "verified": 2}, require={"power": 0.8})
    found = metrics(MODEL, plan.design, TRUTH, "mover", metrics=["power"], seed=99)
    assert found["power"] == pytest.approx(0.81, abs=0.025) and plan.type_one_error < 0.03


def test_files_and_faulty_data():
    rows = [(1, 1, 1, 0), (1, 1, None, None), (1, 0, 1, 1), (0, 1, 0, 1), (0, 1, 0, 1), (0, 0, 0, 0)]
    table = pd.DataFrame(rows, columns=["test1", "test2", "reference1", "reference2"])
    expected = {"judged": [2, 1, 2, 1], "verified": [1, 1, 2, 1], "first_better": [1, 0, 0, 0]}
    read = planner.analyze(MODEL, table, methods=["mle"]).record["inputs"]["data"]
    assert read == expected | {"second_better": [0, 0, 2, 0]}
    faulty = {
        "on one system only": table.assign(reference1=[1, 1, 1, 0, 0, 0]),
        "passed the second only.*not identified": DATA | {"verified": [110, 75, 0, 40], "second_better": [3, 1, 0, 2]},
        "four classes": {name: counts[:3] for name, counts in DATA.items()},
        "add up to at most verified": DATA | {"second_better": [3, 32, 22, 2]},
    }
    for cause, data in faulty.items():
        with pytest.raises(planner.InputError, match=cause):
            planner.analyze(MODEL, data)
