"""How a design that ends in a decision behaves under other truths: its operating characteristics."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.base.values import Array
from planner.bayes.priors import Prior
from planner.compute.columns import take
from planner.contract import Variable
from planner.inputs.completion import true_values_in
from planner.inputs.priors import default_priors
from planner.inputs.truth import Truth
from planner.likelihood.looks import COUNTED
from planner.planning.diagnostics.error_rates import centre_of, nuisances_of
from planner.planning.evaluation.evaluator import Evaluator
from planner.planning.problem.checks import Check
from planner.planning.problem.costs import Costs
from planner.planning.problem.problem import Problem

# The table has the threshold, the truth that has the power, and these shares of the way from one to the other.
_SHARES_OF_THE_EFFECT = np.array([-0.5, 0, 0.5, 1, 1.25])
# A prior is drawn by the values that hold this share of it.
CENTRAL = 0.95
# A parameter drifts over so many values, and past the prior's central ones by this share of their span.
_DRIFTS = 21
_BEYOND = 0.5


class Behaviour(NamedTuple):
    """A true value of the measure, with the least chance of success there and any largest mean size."""

    value: float
    success: float
    mean_size: float | None


def _assumed(problem: Problem, claim: Check, design: Array) -> float:
    """The measure's value at which the power is needed. Of several it is the nearest to the threshold."""
    nodes = problem.seen_by(claim).cells.nodes(design)
    values = true_values_in(problem.model, claim.procedure.measure, nodes.columns)
    assert values is not None and claim.requirement.claim
    means = nodes.average(values)
    return float(means[np.argmin(claim.requirement.claim.lead(means))])


def behaviour(evaluator: Evaluator, error: Check, design: Array) -> list[Behaviour]:
    """A design at a few true values. The check on its type I error says what moves."""
    problem, claim = evaluator.problem.adopting(evaluator.problem.claims[0])
    problem = replace(problem, truth=problem.truth.on_its_grid())
    assert error.move
    values = error.move.value + _SHARES_OF_THE_EFFECT * (_assumed(problem, claim, design) - error.move.value)
    found = []
    for move in (error.move.to(float(f"{value:.12g}")) for value in values):
        nodes = problem.cells.chunk(design[None], move).nodes
        if nodes.cells:
            success = evaluator.of(problem.only(replace(claim, move=move))).score(design[None]).values[0, 0]
            size = None
            if COUNTED in problem.costs.prices:
                size = float(nodes.average(Costs(problem.model, {COUNTED: 1.0}).expected(nodes.columns)).max())
            found.append(Behaviour(move.value, float(success), size))
    return found


def informative(problem: Problem, priors: dict[str, Prior]) -> dict[str, Prior]:
    """Those of some priors that are not the model's own, and that have quantiles to draw."""
    usual = default_priors(problem.model)
    single = [each.name for each in problem.model.parameters if each.shape == "scalar"]
    own = {name: prior for name, prior in priors.items() if name in single and str(prior) != str(usual[name])}
    return {name: prior for name, prior in own.items() if prior.proper and prior.other is None}


class Drift(NamedTuple):
    """Power and type I error as the truth drifts from a prior.

    Attributes:
        variable: the parameter that drifts while the effect stays, or None if the measure itself does.
        central: the values that hold most of the prior, on that scale, if the prior is for what drifts.
    """

    variable: Variable | None
    values: Array
    power: Array
    type_one_error: Array
    central: Array | None


def _central(prior: Prior) -> Array:
    return prior.quantiles(np.array([1 - CENTRAL, 1 + CENTRAL]) / 2)


def _around(central: Array, assumed: float, variable: Variable) -> Array:
    ends = np.append(central, assumed)
    reach = _BEYOND * np.ptp(ends)
    allowed = variable.range
    return np.linspace(max(ends.min() - reach, allowed.low), min(ends.max() + reach, allowed.high), _DRIFTS + 2)[1:-1]


def drift(
    evaluator: Evaluator, error: Check, priors: dict[str, Prior], design: Array, curve: tuple[Array, ...]
) -> Drift:
    """The drift of another parameter if there is one. If not it is that of the measure, which is the power `curve`."""
    problem, claim = evaluator.problem.adopting(evaluator.problem.claims[0])
    _, error = evaluator.problem.adopting(error)
    assert error.move and claim.requirement.claim
    centre = centre_of(problem, error, design)
    others = sorted(nuisances_of(problem, error, centre), key=lambda each: each.name not in priors)
    name, prior = next(iter(priors.items()))
    if not others:
        values, success, _ = curve
        rows = {**take(problem.cells.nodes(design).columns, np.zeros(2, int)), name: _central(prior)}
        central = true_values_in(problem.model, claim.procedure.measure, rows)
        lead = claim.requirement.claim.lead(values)
        power = np.where(lead >= 0, success, np.nan)
        return Drift(None, values, power, np.where(lead <= 0, success, np.nan), central)
    variable = others[0]
    central = _central(priors.get(variable.name, prior))
    values = _around(central, float(centre[variable.name][0]), variable)
    both = problem.only(replace(claim, move=error.move.to(_assumed(problem, claim, design))), error)

    def at(check: Check, value: float) -> float:
        moved = replace(both.only(check), truth=Truth({**centre, variable.name: np.array([value])}))
        is_possible = moved.cells.chunk(design[None], check.move).nodes.cells
        return float(evaluator.of(moved).score(design[None]).values[0, 0]) if is_possible else np.nan

    power, errors = (np.array([at(check, value) for value in values]) for check in both.checks)
    return Drift(variable, values, power, errors, central if variable.name in priors else None)
