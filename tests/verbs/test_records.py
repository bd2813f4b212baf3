"""A result's recorded inputs repeat it through JSON, and NumPy's and pandas' values are taken as Python's are."""

import json
from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import planner
from planner.inputs.registry import find_model

PILOT = pd.DataFrame({"examined": [25, 15], "cases": [4, 2]})
GRID = {"model": "binomial", "design": {"n": 30}, "methods": ["wilson"], "metrics": ["coverage"]}
SURVEY = {"model": "binomial", "data": {"n": 40, "cases": 6}}
CASES = {"model": "poisson", "data": {"exposure": 10, "cases": 6}}
TWO_STAGES = {"model": "visibility-two-stage", "truth": {"rate": 5, "p": [0.3, 0.8]}, "minimize": "mse", "budget": 60}


@pytest.mark.parametrize(
    ("verb", "inputs"),
    [
        (planner.analyze, SURVEY | {"methods": ["bayes"], "prior": {"p": dist.Beta(2, 8)}}),
        (planner.analyze, CASES | {"methods": ["bayes"], "prior": {"rate": dist.HalfNormal(2.0)}}),
        (planner.evaluate, GRID | {"truth": {"p": dist.Beta(2, 8)}}),
        (planner.evaluate, GRID | {"truth": {"p": dist.TruncatedNormal(0.2, 0.1, low=0.05, high=0.5)}}),
        (planner.evaluate, GRID | {"truth": {"pilot": PILOT.rename(columns={"examined": "n"})}}),
        (planner.evaluate, GRID | {"truth": {"pilot": {"file": PILOT, "columns": {"n": "examined"}}}}),
        pytest.param(
            planner.plan, TWO_STAGES | {"cost": {"training_area": 9, "survey_area": 1}}, marks=pytest.mark.slow
        ),
    ],
    ids=[
        "a prior",
        "another prior",
        "a distribution",
        "a truncated one",
        "a pilot",
        "a pilot with columns",
        "a default criterion",
    ],
)
def test_the_recorded_inputs_repeat_the_result(verb, inputs):
    first = verb(**inputs)
    again = verb(**json.loads(json.dumps(first.record["inputs"], allow_nan=False)))
    pd.testing.assert_frame_equal(again.to_dataframe(), first.to_dataframe())
    assert again.record["inputs"] == first.record["inputs"]


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"numpyro": "HalfNorml", "scale": 2}, "expected the name of one of NumPyro's classes"),
        ({"numpyro": "HalfNormal", "scale": -2}, "NumPyro refuses. HalfNormal takes scale"),
        ({"numpyro": "HalfNormal", "sd": 2}, "sd"),
        ({"numpyro": "HalfNormal", "scale": "wide"}, "prior.rate.scale"),
        ({"numpyro": "Weibull", "scale": 2}, "Weibull takes scale and concentration"),
    ],
)
def test_a_spoiled_table_of_a_numpyro_distribution_is_refused(table, said):
    with pytest.raises(planner.InputError, match=said):
        planner.analyze(**CASES, methods=["bayes"], prior={"rate": table})


def as_numpys(value, listing):
    if isinstance(value, dict):
        return {name: as_numpys(item, listing) for name, item in value.items()}
    if isinstance(value, list):
        return listing(value, dtype=np.float32 if isinstance(value[0], float) else None)
    return {float: np.float32, int: np.int32, bool: np.bool_, str: np.str_}[type(value)](value)


@pytest.mark.parametrize("listing", [np.array, pd.Series])
@pytest.mark.parametrize(
    ("verb", "inputs"),
    [
        (
            planner.analyze,
            SURVEY | {"methods": ["wilson"], "measure": ["proportion"], "beneficial": False, "null": 0.1},
        ),
        (planner.evaluate, GRID | {"design": {"n": [20, 30]}, "truth": {"p": [0.1, 0.3]}, "level": 0.9, "seed": 3}),
        (
            planner.plan,
            {"model": "binomial", "truth": {"p": {"between": [0.1, 0.3]}}, "methods": ["wilson"], "level": 0.95}
            | {"require": {"width": {"max": 0.3}}, "cost": {"n": 1.1}, "frontier": [50.0], "nonresponse": 0.1},
        ),
    ],
    ids=["analyze", "evaluate", "plan"],
)
def test_numpys_and_pandas_values_give_the_result_of_pythons(verb, inputs, listing):
    plain, numpys = verb(**inputs), verb(**as_numpys(inputs, listing))
    pd.testing.assert_frame_equal(numpys.to_dataframe(), plain.to_dataframe())
    assert numpys.record["inputs"] == plain.record["inputs"]


def test_a_users_measures_with_one_stem_are_not_all_chosen_by_default():
    model = find_model("binomial")
    own = replace(model, measures=tuple(replace(model.measures[0], name=name) for name in ("a.1", "a.2")))
    chosen = [planner.analyze(own, SURVEY["data"], methods=["mle"], measure=each) for each in (None, "a")]
    assert [list(each.to_dataframe()["measure"]) for each in chosen] == [["a.1"], ["a.1", "a.2"]]
