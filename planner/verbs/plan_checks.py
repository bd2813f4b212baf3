"""What a model must satisfy for its plans to be optimal. Each check yields a sentence for each fault that it finds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from planner.base.formats import show
from planner.base.values import Array
from planner.compute.columns import take
from planner.contract import Variable
from planner.engines import driver
from planner.engines.metrics import METRICS, job_for
from planner.inputs.grid import Grid, read_design
from planner.inputs.truth import read_truth
from planner.likelihood.procedures import frequentist
from planner.planning.problem.costs import Costs
from planner.verbs.evaluate import evaluate
from planner.verbs.specimens import TOO_SLOW_TO_TABULATE, Specimens, applies_if

# Sums are good to about this share.
_ROUNDING = 1e-8
_STANDARD_ERRORS = 5
# A search relies on there being no valley within a factor of two, and these span two such.
_MULTIPLES = 2 ** np.linspace(-1, 1, 7)


def totals_have_their_means(specimens: Specimens) -> Iterator[str]:
    """The expected value that a plan takes for each total is its mean over repeated studies."""
    model = specimens.model
    cell = specimens.stated_cell
    # A rule's totals are summed over its endings, and the two stages of a study always spend its whole funds.
    applies_if(specimens.source.has_sizes, "its cost is not taken at the expected counts")
    random = [total.name for total in model.totals if Costs(model, {total.name: 1.0}).is_random(cell)]
    applies_if(random, "no total depends on the outcome")
    rows = evaluate(model, model.example.design, model.example.truth, metrics=random).to_dataframe()
    for row in rows.drop_duplicates("metric").to_dict("records"):
        taken = float(Costs(model, {row["metric"]: 1.0}).expected(cell)[0])
        if not np.isclose(taken, row["value"], rtol=_ROUNDING, atol=_ROUNDING + _STANDARD_ERRORS * row["error"]):
            yield (
                f"A plan takes {row['metric']} to be {show(taken, 8)} on average, but it is {show(row['value'], 8)}. "
                "A Total that is not linear in the counts needs its right mean."
            )


def _errors_along(specimens: Specimens, variable: Variable) -> Array:
    """The MSE of the recommended estimator, as one variable goes from half of the example's value to twice that."""
    model = specimens.model
    measure = specimens.model.measures[0]
    method = next(each for each in measure.methods if each.name == measure.estimator)
    design = read_design(model, model.example.design)
    truth = read_truth(model, model.example.truth)
    values = design[variable.name][0] * _MULTIPLES
    values = np.unique(np.round(values) if variable.range.whole else values)
    values = values[np.asarray(variable.range.holds(values))]
    design = {**take(design, slice(1)), variable.name: values}
    grid = Grid(model, design, replace(truth, axes=take(truth.axes, slice(1))), [measure])
    job = job_for(frequentist(model, measure, method, 0.05), [METRICS["mse"]], simulated=False)
    (tally,) = driver.tally(model, grid.chunk(0, len(values))[1].nodes, [job], None)
    return tally.read(METRICS["mse"])[0]


def errors_have_no_valley(specimens: Specimens) -> Iterator[str]:
    """As a design variable grows, of which more is declared better, the error does not fall and then rise again."""
    model = specimens.model
    measure = specimens.model.measures[0]
    is_quick = any(each.name == measure.estimator and each.work < TOO_SLOW_TO_TABULATE for each in measure.methods)
    applies_if(not specimens.source.is_adaptive, "no search rules one of its designs out by its neighbours")
    applies_if(specimens.listable and is_quick, "its error cannot be summed quickly")
    for variable in model.design:
        is_chosen = not variable.given and np.ndim(model.example.design.get(variable.name, [])) == 0
        if not (is_chosen and variable.more_is_better):
            continue
        errors = _errors_along(specimens, variable)
        steps = np.diff(errors) / errors[1:]
        if np.any(np.logical_or.accumulate(steps < -_ROUNDING) & (steps > _ROUNDING)):
            yield (
                f"As {variable.name} grows, the error of {measure.estimator} falls and then rises, so a plan could "
                "pass over the best design. Declare that variable with more_is_better=False."
            )
