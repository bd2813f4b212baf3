"""The paragraph of every model, for each kind of question. Its figures are stand-ins, so that no sum is compiled."""

import numpy as np
import pytest
from prose import FAULTS, faults_in

import planner
from planner.inputs.completion import true_values_in
from planner.inputs.registry import all_models
from planner.planning.evaluation.exact import Exact
from planner.planning.evaluation.scoring import ByEngine, Measured
from planner.results.diagnosis import Diagnosis

MODELS = [pytest.param(model, id=name, marks=pytest.mark.slow) for name, model in all_models().items()]
PRECISION = {"width": {"max": 0.3, "probability": 0.9}}


@pytest.fixture(autouse=True)
def stand_ins(monkeypatch):
    def just_passing(_, checks, nodes):
        values = {c: 0.01 if c.quantity.target is None else c.quantity.value_at(-0.001) for c in checks}
        return {c: Measured(np.full(nodes.cells, value), np.full(nodes.cells, 1e-4)) for c, value in values.items()}

    monkeypatch.setattr(ByEngine, "_measure", just_passing)
    # These run their own sums, and have their own tests.
    monkeypatch.setattr(Exact, "_within_ranges", lambda *_: {})
    for part, stand_in in {"worst_error": None, "findings": [], "critical_values": None}.items():
        monkeypatch.setattr(Diagnosis, part, stand_in)


@pytest.mark.parametrize("model", MODELS)
def test_a_paragraph_has_no_fault_states_its_assumptions_and_gives_a_cost_only_for_prices(model, float64):
    def plan(**question):
        return planner.plan(model, model.example.truth, design=model.example.design, **question)

    precise = plan(require=PRECISION)
    problem = precise.problem
    columns = precise.diagnosis.nodes.columns
    threshold = round(float(true_values_in(problem.model, problem.measures[0], columns)[0]) - 0.01, 2)
    plans = {"precision": precise, "power": plan(require={"power": {"min": 0.8, "above": threshold}})}
    if not model.second_stage:
        plans["a budget alone"] = plan(minimize="mse", budget=1e5)
        plans["prices"] = plan(minimize="width", budget=1e6, cost=dict.fromkeys(problem.model.prices, 2.5))
    for kind, each in plans.items():
        paragraph = each.paragraph.split("\n")[0]
        assert faults_in(paragraph) == {}, paragraph
        assert "We take " in paragraph
        assert ("no interim looks" in paragraph) == (not (model.stopping or model.second_stage))
        assert ("cost" in paragraph) == (kind == "prices" or bool(model.second_stage)), paragraph


def test_each_fault_is_seen():
    garbled = "The number of of those pools, how many tested n1 is 94.9999988079%  . so 1 cases."
    assert faults_in(garbled + " It ends. then").keys() == FAULTS.keys()


@pytest.mark.slow
def test_a_rule_states_its_looks():
    example = all_models()["sequential-binomial"].example
    for batch, said in ((1, "each time 1 participant is screened"), (10, "each time 10 participants are screened")):
        design = {**example.design, "batch": batch}
        assert said in planner.plan("sequential-binomial", example.truth, design=design, require=PRECISION).paragraph
