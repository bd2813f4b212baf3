"""Plans of every model and kind keep their answers, and take no more work.

`stored/plans.jsonl` has each question with its status, design and cost, and how many designs were scored in full and
how many were bounded. A `best-found` design may get better, and never worse.
"""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import planner
from planner.inputs.registry import all_models
from planner.planning.evaluation.scoring import ByEngine

FROZEN = [json.loads(line) for line in (Path(__file__).parents[1] / "stored/plans.jsonl").read_text().splitlines()]
# Rounding differs between processors, and can send a search over a continuous variable another way.
MORE_WORK, WORSE = 1.25, 1e-4


def counted(monkeypatch):
    counts = Counter()
    score, bounds = ByEngine._score, ByEngine._bounds

    def scoring(self, designs, closely):
        counts["scored"] += len(designs)
        return score(self, designs, closely)

    def bounding(self, check, designs, accuracy):
        counts["bounded"] += len(designs)
        return bounds(self, check, designs, accuracy)

    monkeypatch.setattr(ByEngine, "_score", scoring)
    monkeypatch.setattr(ByEngine, "_bounds", bounding)
    return counts


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "frozen"),
    [pytest.param(row["question"]["model"], row, id=f"{n}-{row['question']['model']}") for n, row in enumerate(FROZEN)],
)
def test_a_plan_is_as_it_was_frozen(model, frozen, monkeypatch, float64):
    counts = counted(monkeypatch)
    plan = planner.plan(**frozen["question"])
    for kind in ("scored", "bounded"):
        assert counts[kind] <= MORE_WORK * frozen[kind] + 10
    assert plan.status == frozen["status"] and plan.solved == pytest.approx(frozen["solved"])
    if plan.design == frozen["design"]:
        assert plan.cost == pytest.approx(frozen["cost"])
        return
    assert plan.status != "optimal" or not plan.problem.space.is_stepped
    design = np.array([[frozen["design"][axis.variable.name] for axis in plan.problem.space.axes]], float)
    evaluator = plan.diagnosis.evaluator
    now, then = (evaluator.score(each).objective[0] for each in (plan.diagnosis.scores.designs, design))
    assert now <= then + WORSE * abs(then)


# A rule that fixes the width, or a study that spends a set budget, has no size to choose for a width.
@pytest.mark.parametrize("name", sorted(set(all_models()) - {"sequential-binomial", "visibility-two-stage"}))
def test_every_model_has_a_plan_for_about_the_precision_of_its_example(name):
    own = [row for row in FROZEN if row["question"]["model"] == name]
    as_in_example, plan = (row for row in own if row["question"].get("require", {}).get("coverage") == {"min": 0.5})
    assert plan["status"] != "infeasible" and plan["cost"] < 2.5 * as_in_example["cost"]
