"""What a study costs: on average, and as a random amount."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from planner.base import checks
from planner.base.errors import InputError
from planner.base.values import Array, Number, Values
from planner.compute.batching import over_rows
from planner.compute.columns import Columns, row_count, take
from planner.contract import NON_NEGATIVE, Measure, Model, Range, Variable
from planner.engines.driver import Nodes, needed
from planner.engines.exact import weighted_outcomes
from planner.engines.totals import amount
from planner.likelihood.boundary import is_walked
from planner.likelihood.outcome import at_expected_counts, shapes_of, structure, trace
from planner.likelihood.procedures import Procedure, known_names, tabulate
from planner.likelihood.variables import by_name

FIXED, RECRUITED = "fixed", "recruited"
_ROWS_AT_ONCE = 4096
# A running sum of probabilities that reaches a quantile on paper may fall this far short of it.
_SUM_ROUNDING = 1e-11
# A cost is held against a straight line at these increases of a count, to within this share.
_COUNTS_PROBED, _NOT_STRAIGHT = np.append(0, 2.0 ** np.arange(15)), 1e-9


def study_cost(model: Model, v: Values, prices: Mapping[str, Number]) -> Number:
    """The cost of one study."""
    cost: Number = jnp.zeros(())
    for name, price in prices.items():
        cost = cost + price * (1 if name == FIXED else amount(model, name, v))
    return cost


def on_average(model: Model, v: Values) -> Values:
    """Values at which any total, being linear in the counts, takes its expected value."""
    return v if model.entries else at_expected_counts(model, v)


def _expected_cost(model: Model, row: Columns, prices: Mapping[str, Number]) -> Number:
    v, means = Values(row), {total.name: total.mean for total in model.totals if total.mean}
    linear = {name: price for name, price in prices.items() if name not in means}
    declared = sum(price * means[name](v) for name, price in prices.items() if name in means)
    return study_cost(model, on_average(model, v), linear) + declared


def _cost_of_outcome(model: Model, row: Columns, settings: Mapping[str, Number]) -> dict[str, Number]:
    return {"cost": study_cost(model, Values(row), settings)}


def subjects(model: Model) -> list[str]:
    """The amounts that count subjects: those, other than areas and times, that cost something by default."""
    continuous = {variable.name for variable in model.design if not variable.range.whole}
    continuous |= set(model.second_stage.funding.values() if model.second_stage else ())
    return [name for name, price in model.prices.items() if price and name not in continuous and name != FIXED]


def priceable(model: Model) -> dict[str, str]:
    """All that can have a price, with its meaning."""
    # The constants of a rule are not amounts of anything.
    amounts = () if is_walked(model) or model.second_stage else model.design
    meanings = {variable.name: variable.meaning for variable in amounts if not variable.given}
    meanings |= {total.name: total.meaning for total in model.totals}
    meanings[FIXED] = "paid once"
    if subjects(model):
        meanings[RECRUITED] = "everyone approached"
    return meanings


@dataclass(frozen=True)
class Costs:
    """Prices for a model, and the share of those recruited who take part."""

    model: Model
    prices: Mapping[str, float]
    response: float = 1.0
    remarks: tuple[str, ...] = ()

    def expected(self, rows: Columns) -> Array:
        """The expected cost in each row of design and truth."""
        if is_walked(self.model):
            return self._over_endings(rows)
        return np.asarray(over_rows(_expected_cost, (self.model,), dict(rows), dict(self.prices), batch=_ROWS_AT_ONCE))

    def _over_endings(self, rows: Columns) -> Array:
        procedure, known = self.procedure(self.model.measures[0]), known_names(self.model, rows)
        found = np.zeros(row_count(rows))
        for row, outcome, weight in weighted_outcomes(self.model, rows):
            (table,) = tabulate([procedure], {**{name: rows[name][row] for name in known}, **outcome})
            found += np.bincount(row, weight * table["cost"], len(found))
        return found

    def require_linear(self, row: Columns) -> None:
        """Refuse prices whose expected cost is not the cost at the expected counts, at one design and truth."""
        model = self.model
        without_mean = {each.name for each in model.totals if not each.mean} & self.prices.keys()
        prices = {name: self.prices[name] for name in sorted(without_mean)}
        if not prices or is_walked(model) or model.second_stage or not self.is_random(row):
            return
        shapes = dict(structure(model, shapes_of(row)).shapes)
        # Each count grows alone, and then all together.
        directions = np.concatenate([np.eye(len(model.counts)), np.ones((1, len(model.counts)))])
        values = 1 + (directions[:, None] * _COUNTS_PROBED[:, None]).reshape(-1, len(model.counts))
        rows = dict(take(row, np.zeros(len(values), int)))
        for count, column in zip(model.counts, values.T, strict=True):
            rows[count.name] = np.multiply.outer(column, np.ones(shapes[count.name]))
        costs = over_rows(_cost_of_outcome, (model,), rows, prices, batch=len(values))["cost"].reshape(
            len(directions), -1
        )
        straight = costs[:, :1] + (costs[:, 1:2] - costs[:, :1]) * _COUNTS_PROBED
        if not np.allclose(costs, straight, rtol=_NOT_STRAIGHT, atol=0):
            raise InputError(
                f"cost: {' or '.join(prices)} is not linear in the counts, so its expected value is not its value at "
                "the expected counts. Give that Total a mean."
            )

    def is_random(self, rows: Columns) -> bool:
        """Whether the cost depends on the outcome."""
        if self.model.entries:
            return False
        found = structure(self.model, shapes_of(rows))
        priced = [total for total in self.model.totals if self.prices.get(total.name)]
        return any(trace(total.value, found.shapes)[0] & found.reads.keys() for total in priced)

    def procedure(self, measure: Measure) -> Procedure:
        """The cost as an output of each outcome, so that the engines can sum over it."""
        return Procedure("cost", measure, _cost_of_outcome, (self.model,), dict(self.prices), ("cost",), 1)

    def deciding(self, rows: Columns) -> Model:
        """The model without the counts at its end that the cost does not read."""
        return needed(self.model, rows, [self.procedure(self.model.measures[0])])

    def quantiles(self, nodes: Nodes, cell: int, probabilities: list[float]) -> list[float]:
        """Exact quantiles of the cost in one cell."""
        inside = nodes.cell == cell
        columns, procedure = take(nodes.columns, inside), self.procedure(self.model.measures[0])
        known = {name: columns[name] for name in known_names(self.model, columns)}
        costs: Array = np.zeros(0)
        masses: Array = np.zeros(0)
        for node, counts, weight in weighted_outcomes(self.deciding(columns), columns):
            (table,) = tabulate([procedure], {**take(known, node), **counts})
            costs, which = np.unique(np.concatenate([costs, table["cost"]]), return_inverse=True)
            masses = np.bincount(which, np.concatenate([masses, weight * nodes.weight[inside][node]]))
        cumulative, total = np.cumsum(masses), masses.sum()
        return [float(costs[np.searchsorted(cumulative, p * total - _SUM_ROUNDING)]) for p in probabilities]


def doubts_about_prices(costs: Costs) -> list[str]:
    """A warning for each price on an amount that every cluster, site or pool has, since that is charged only once."""
    meanings = priceable(costs.model)
    return [
        f"The price of {each.name} ({each.meaning}) is multiplied by that number alone, so the cost is most likely too "
        f"low. To pay it for each of the {meanings[each.counted_in]}, put it on {each.counted_in} instead."
        for each in costs.model.design
        if each.counted_in and costs.prices.get(each.name)
    ]


def read_costs(model: Model, cost: object, nonresponse: object) -> Costs:
    """The user's prices, or the model's default ones."""
    response = 1 - checks.number("nonresponse", nonresponse, Range(0, 1, open_high=True))
    if response < 1 and not subjects(model):
        raise InputError(f"nonresponse: {model.name} recruits no subjects, so it must be 0.")
    design = {variable.name: variable for variable in model.design}
    priced = [design.get(name, Variable(name, "", NON_NEGATIVE)) for name in priceable(model)]
    named = by_name("cost", model.prices if cost is None else cost, priced)
    prices = {name: checks.number(f"cost.{name}", price, NON_NEGATIVE) for name, price in named.items()}
    remarks: tuple[str, ...] = ()
    if response < 1 and RECRUITED not in prices:
        remarks = (
            f"Only those who take part are priced. Give a price for '{RECRUITED}' to count everyone approached.",
        )
    approach = prices.pop(RECRUITED, 0)
    if approach:
        # For each subject who takes part, 1/response are approached.
        prices |= {name: prices.get(name, 0) + approach / response for name in subjects(model)}
    return Costs(model, prices, response, remarks)
