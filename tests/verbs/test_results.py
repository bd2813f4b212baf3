"""Results are plain data: they pickle, and their `repr` computes nothing."""

import multiprocessing
import os
import pickle
from dataclasses import replace

import pytest

import planner
from planner.compute import installation, kernels
from planner.contract import Method
from planner.inputs.registry import all_models
from planner.present.saving import plan_as_json

MODEL = "binomial"
ASSURED = {"require": {"width": {"max": 0.1, "probability": 0.9}}}
DATA = {"n": 200, "cases": 35}


def again(result):
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize(
    "asked",
    [
        ASSURED | {"methods": ["wilson", "wald"], "frontier": [100]},
        ASSURED | {"budget": 100},
        {"require": {"power": {"min": 0.8, "above": 0.05}}, "nonresponse": 0.1},
        {"truth": {"pilot": DATA}, "require": {"mse": {"max": 1e-3}}},
    ],
    ids=["alternatives", "infeasible", "power", "a pilot"],
)
def test_a_plan_that_was_pickled_can_still_be_asked_for_everything(asked):
    plan = planner.plan(MODEL, **{"truth": {"p": 0.15}} | asked)
    copy = again(again(plan))
    assert copy.problem.model is all_models()[MODEL]
    assert (str(copy), plan_as_json(copy)) == (str(plan), plan_as_json(plan))
    assert str(again(plan)) == str(plan)


def test_a_users_own_model_and_method_travel_with_their_result():
    shift = 2
    mine = Method("mine", estimate=lambda v: (v.cases + shift) / (v.n + 2 * shift))
    plan = planner.plan(replace(all_models()[MODEL], name="own"), {"p": 0.2}, methods=[mine], minimize="mse", budget=50)
    assert again(plan).sensitivity == plan.sensitivity


@pytest.mark.slow
@pytest.mark.parametrize("model", all_models())
def test_the_plan_of_every_model_pickles(model):
    example = all_models()[model].example
    # A sequential rule is held to its level everywhere unless coverage is asked for, and the example's is not tuned.
    require = {"mse": {"max": 1e9}} | ({"coverage": {"min": 0.5}} if model == "sequential-binomial" else {})
    plan = planner.plan(model, example.truth, design=example.design, require=require, replicates=500)
    copy = again(plan)
    assert copy.problem.space.describe(copy.diagnosis.scores.design) == copy.design == plan.design


def test_other_results_pickle_too(tmp_path):
    (tmp_path / "a.toml").write_text("model = 'binomial'\nanalyze = {data = {n = 9, cases = 2}, methods = ['wald']}")
    analysis = planner.analyze(MODEL, DATA, methods=["wilson", "bayes"])
    evaluation = planner.evaluate(MODEL, {"n": 30}, {"p": [0.1, 0.2]}, methods=["wald"])
    for result in (analysis, evaluation, planner.run(tmp_path / "a.toml")):
        assert (repr(again(result)), str(again(result))) == (repr(result), str(result))
    assert again(analysis).plot("posterior").axes


@pytest.mark.slow
def test_a_plan_comes_back_from_another_process():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        plan = pool.apply(planner.plan, (MODEL, {"p": 0.15}), ASSURED)
    assert plan.design == {"n": 227} and plan.textbook["design"] == {"n": 196}


def test_a_forked_worker_is_told_how_to_start_instead_of_hanging(monkeypatch):
    planner.analyze(MODEL, DATA, methods=["wilson"])
    monkeypatch.setattr(os, "getpid", os.getppid)
    with pytest.raises(RuntimeError, match=r"get_context\('spawn'\)"):
        planner.analyze(MODEL, DATA, methods=["wilson"])


def test_a_plan_from_another_version_keeps_what_was_read_and_says_how_to_get_the_rest(monkeypatch):
    plan = planner.plan(MODEL, {"p": 0.15}, **ASSURED)
    paragraph, stored = plan.paragraph, pickle.dumps(plan)
    monkeypatch.setattr(installation, "code_digest", lambda: "another")
    old = pickle.loads(stored)
    assert (repr(old), old.paragraph, old.requirements) == (repr(plan), paragraph, plan.requirements)
    with pytest.raises(planner.InputError, match="another version"):
        old.sensitivity  # noqa: B018
    assert planner.plan(**old.record["inputs"]).design == old.design


def test_repr_gives_the_answer_without_computing(monkeypatch):
    results = [
        planner.plan(MODEL, {"p": 0.15}, **ASSURED),
        planner.plan(MODEL, {"p": 0.15}, budget=100, **ASSURED),
        planner.analyze(MODEL, DATA, methods=["wilson"]),
        planner.evaluate(MODEL, {"n": 30}, {"p": 0.1}, methods=["wald"]),
    ]
    monkeypatch.setattr(kernels, "launch", lambda *_, **__: pytest.fail("computed"))
    said = [
        "(optimal): n = 227, at a cost of 227",
        "(infeasible)",
        "estimate = 0.175, lower = 0.1286",
        "0.809 with wald",
    ]
    for result, words in zip(results, said, strict=True):
        assert words in repr(result) and "\n" not in repr(result)
