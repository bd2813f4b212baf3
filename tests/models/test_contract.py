"""Every registered model passes the checks of `planner.check_model`, each as a test of its own."""

from functools import cache
from pathlib import Path

import pytest

from planner.inputs.registry import all_models
from planner.inputs.selection import method_names
from planner.verbs import model_checks
from planner.verbs.specimens import DoesNotApplyError, Specimens

MODELS = list(all_models().values())

pytestmark = pytest.mark.usefixtures("float64", "tiered")
specimens_of = cache(Specimens)


def case(model, *more):
    marks = [] if model.name == "binomial" else [pytest.mark.slow]
    return pytest.param(model, *more, id="-".join([model.name, *(check.__name__ for check in more)]), marks=marks)


@pytest.mark.parametrize(
    ("model", "check"),
    [case(model, check) for model in MODELS for check in model_checks.CHECKS],
)
def test_it_passes(model, check):
    try:
        assert list(check(specimens_of(model))) == []
    except DoesNotApplyError as reason:
        pytest.skip(str(reason))


@pytest.mark.parametrize("model", [case(model) for model in MODELS])
def test_its_example_has_results_to_check(model):
    specimens = specimens_of(model)
    rows = specimens.evaluated("exact" if specimens.listable else "simulate")
    assert rows["value"].notna().mean() > 0.9
    assert all(rows.loc[(measure.name, measure.estimator, "mse"), "value"] > 0 for measure in model.measures)
    assert not specimens.listable or rows["error"].max() <= 1e-12


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_its_page_names_every_variable_and_method(model):
    page = (Path(__file__).parents[2] / "docs" / "models" / f"{model.name}.md").read_text(encoding="utf-8")
    names = [item.name for item in (*model.design, *model.truth, *model.data, *model.measures, *model.totals)]
    names += [name for measure in model.measures for name in method_names(model, measure) if "bayes" not in name]
    assert [name for name in names if f"`{name}`" not in page] == []
