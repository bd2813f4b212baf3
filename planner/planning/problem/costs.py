"""What a study costs: on average, and as a random amount."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from planner.base.errors import InputError
from planner.base.values import Array, Number, Values
from planner.compute.batching import over_rows
from planner.compute.columns import Columns, row_count, take
from planner.contract import Measure, Model
from planner.engines.driver import Nodes, needed
from planner.engines.moments import rows_at_once
from planner.engines.sources import source_of
from planner.engines.totals import amount
from planner.likelihood.outcome import at_expected_counts, shapes_of, structure, trace
from planner.likelihood.procedures import Procedure, known_names, tabulate
from planner.planning.problem.cells import Cells

FIXED = "fixed"
RECRUITED = "recruited"
# A running sum of probabilities that reaches a quantile on paper may fall this far short of it.
_SUM_ROUNDING = 1e-11
# A cost is held against a straight line at these increases of a count, to within this share.
_COUNTS_PROBED = np.append(0, 2.0 ** np.arange(15))
_NOT_STRAIGHT = 1e-9


# A list of prices has one for each entry of a design that is chosen by entry.
Price = float | tuple[float, ...]


def study_cost(model: Model, v: Values, prices: Mapping[str, Number]) -> Number:
    """The cost of one study."""
    cost: Number = jnp.zeros(())
    for name, price in prices.items():
        cost = cost + (price if name == FIXED else amount(model, name, v, price))
    return cost


def cost_by_entry(model: Model, v: Values, prices: Mapping[str, Number]) -> Number:
    """The expected cost of each entry of a design that is chosen by entry, without any fixed cost."""
    v = on_average(model, v)
    amounts = {total.name: total.mean or total.value for total in model.totals}
    priced = {name: amounts[name](v) if name in amounts else v[name] for name in prices if name != FIXED}
    return sum(prices[name] * each for name, each in priced.items())


def on_average(model: Model, v: Values) -> Values:
    """Values at which any total, being linear in the counts, takes its expected value."""
    return v if model.entries else at_expected_counts(model, v)


def _expected_cost(model: Model, row: Columns, prices: Mapping[str, Number]) -> Number:
    v = Values(row)
    means = {total.name: total.mean for total in model.totals if total.mean}
    linear = {name: price for name, price in prices.items() if name not in means}
    declared = sum(jnp.sum(price * means[name](v)) for name, price in prices.items() if name in means)
    return study_cost(model, on_average(model, v), linear) + declared


def _cost_of_outcome(model: Model, row: Columns, settings: Mapping[str, Number]) -> dict[str, Number]:
    return {"cost": study_cost(model, Values(row), settings)}


def subjects(model: Model) -> list[str]:
    """The amounts that count subjects: those, other than areas, times and events, that cost something by default."""
    others = {variable.name for variable in model.design if not variable.range.whole}
    others |= {FIXED, *source_of(model).funding.values()}
    others |= {name for name, noun in model.words.names.items() if noun == "{event}"}
    return [name for name, price in model.prices.items() if price and name not in others]


def open_to_loss(model: Model) -> list[str]:
    """The amounts that non-response reduces: the subjects, or else any person-time."""
    return subjects(model) or [each.name for each in model.design if "{time}" in model.words.names.get(each.name, "")]


def priceable(model: Model) -> dict[str, str]:
    """All that can have a price, with its meaning."""
    # The constants of a rule are not amounts of anything.
    amounts = model.design if source_of(model).has_sizes else ()
    meanings = {variable.name: variable.meaning for variable in amounts if not variable.given}
    meanings |= {total.name: total.meaning for total in model.totals}
    meanings[FIXED] = "paid once"
    if subjects(model):
        meanings[RECRUITED] = "everyone approached"
    return meanings


@dataclass(frozen=True)
class Costs:
    """Prices for a model.

    Attributes:
        response: the share of those recruited who take part.
        are_given: whether the prices are the user's, and not the model's defaults.
    """

    model: Model
    prices: Mapping[str, Price]
    response: float = 1.0
    remarks: tuple[str, ...] = ()
    are_given: bool = False

    @property
    def for_kernels(self) -> dict[str, Any]:
        """The prices, with each list as one array."""
        return {name: np.array(price) if isinstance(price, tuple) else price for name, price in self.prices.items()}

    @property
    def reads_totals(self) -> bool:
        """Whether the cost needs more than the design variables themselves."""
        is_by_entry = any(variable.shape == "either" for variable in self.model.design) and not self.model.entries
        return is_by_entry or any(self.prices.get(total.name) for total in self.model.totals)

    @property
    def is_linear(self) -> bool:
        """Whether it is linear in the counts, as a total with a mean of its own is not."""
        return not any(total.mean and self.prices.get(total.name) for total in self.model.totals)

    def of_designs(self, cells: Cells, designs: Array) -> Array:
        """The expected cost of each design, under the truth that makes it largest."""
        if not len(designs):
            return np.zeros(0)
        if self.reads_totals:
            return np.concatenate([self._with_totals(cells, part) for part in cells.parts(designs)])
        # It is the same under every truth, and needs no kernel.
        columns = cells.space.columns(designs)
        cost = np.zeros(len(designs))
        for name, price in self.for_kernels.items():
            if name in columns:
                cost += price * columns[name].reshape(len(designs), -1).sum(axis=1)
            elif name == FIXED:
                cost += price
        return cost

    def _with_totals(self, cells: Cells, designs: Array) -> Array:
        """The cost where it needs the truth. It is infinite for a design that cannot occur."""
        chunk = cells.chunk(designs)
        if not len(chunk.possible):
            return np.full(len(designs), np.inf)
        expected = self.expected(chunk.nodes.columns)
        if chunk.nodes.unsettled(expected).any():
            raise InputError(
                "truth: the expected cost rests on a few extreme truths, and may be infinite. Give a "
                "distribution with less weight near 0."
            )
        cost = cells.by_truth(chunk, chunk.nodes.average(expected), len(designs), fill=-np.inf).max(axis=1)
        return np.where(cost == -np.inf, np.inf, cost)

    def expected(self, rows: Columns) -> Array:
        """The expected cost in each row of design and truth."""
        if not source_of(self.model).has_lattice:
            return self._over_endings(rows)
        batch = rows_at_once(self.model)
        return np.asarray(over_rows(_expected_cost, (self.model,), dict(rows), self.for_kernels, batch=batch))

    def _over_endings(self, rows: Columns) -> Array:
        procedure = self.procedure(self.model.measures[0])
        known = known_names(self.model, rows)
        found = np.zeros(row_count(rows))
        for row, outcome, weight in source_of(self.model).mean_outcomes(rows):
            (table,) = tabulate([procedure], {**{name: rows[name][row] for name in known}, **outcome})
            found += np.bincount(row, weight * table["cost"], len(found))
        return found

    def require_linear(self, row: Columns) -> None:
        """Refuse prices whose expected cost is not the cost at the expected counts, at one design and truth."""
        model = self.model
        without_mean = {each.name for each in model.totals if not each.mean} & self.prices.keys()
        prices = {name: self.for_kernels[name] for name in sorted(without_mean)}
        if not prices or not (source_of(model).has_sizes and model.counts and self.is_random(row)):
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
        return Procedure("cost", measure, _cost_of_outcome, (self.model,), self.for_kernels, ("cost",), 1)

    def deciding(self, rows: Columns) -> Model:
        """The model without the counts that the cost does not read."""
        return needed(self.model, rows, [self.procedure(self.model.measures[0])])

    def quantiles(self, nodes: Nodes, cell: int, probabilities: list[float]) -> list[float]:
        """Exact quantiles of the cost in one cell."""
        inside = nodes.cell == cell
        columns = take(nodes.columns, inside)
        procedure = self.procedure(self.model.measures[0])
        known = {name: columns[name] for name in known_names(self.model, columns)}
        costs: Array = np.zeros(0)
        masses: Array = np.zeros(0)
        for node, counts, weight in source_of(self.deciding(columns)).weighted_outcomes(columns):
            (table,) = tabulate([procedure], {**take(known, node), **counts})
            costs, which = np.unique(np.concatenate([costs, table["cost"]]), return_inverse=True)
            masses = np.bincount(which, np.concatenate([masses, weight * nodes.weight[inside][node]]))
        cumulative = np.cumsum(masses)
        total = masses.sum()
        return [float(costs[np.searchsorted(cumulative, p * total - _SUM_ROUNDING)]) for p in probabilities]
