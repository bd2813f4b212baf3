"""The user's `cost` and `nonresponse`, read and checked."""

from collections.abc import Mapping

import numpy as np

from planner.base import checks
from planner.base.errors import InputError
from planner.contract import NON_NEGATIVE, Model, Range, Variable
from planner.likelihood.variables import by_name
from planner.planning.problem.costs import FIXED, RECRUITED, Costs, Price, open_to_loss, priceable, subjects


def doubts_about_prices(costs: Costs) -> list[str]:
    """A warning for each price on an amount that every cluster, site or pool has, since that is charged only once."""
    meanings = priceable(costs.model)
    return [
        f"The price of {each.name} ({each.meaning}) is multiplied by that number alone, so the cost is most likely too "
        f"low. To pay it for each of the {meanings[each.counted_in]}, put it on {each.counted_in} instead."
        for each in costs.model.design
        if each.counted_in and costs.prices.get(each.name)
    ]


def _read_price(model: Model, name: str, price: object) -> Price:
    field = f"cost.{name}"
    if not (isinstance(price, Mapping) and name != FIXED and any(each.by_entry for each in model.design)):
        return checks.number(field, price, NON_NEGATIVE)
    each = checks.number_list(f"{field}.each", checks.table(field, price, ["each"]).get("each"), NON_NEGATIVE)
    return tuple(each.tolist())


def require_a_price_for_each(costs: Costs, entries: int) -> None:
    """Refuse a list of prices that is not as long as the design's lists."""
    for name, price in costs.prices.items():
        if isinstance(price, tuple) and len(price) != entries:
            raise InputError(f"cost.{name}: got {len(price)} prices; expected {entries}, like the design's lists.")


def read_costs(model: Model, cost: object, nonresponse: object) -> Costs:
    """The user's prices, or the model's default ones."""
    response = 1 - checks.number("nonresponse", nonresponse, Range(0, 1, open_high=True))
    if response < 1 and not open_to_loss(model):
        raise InputError(f"nonresponse: {model.name} recruits no subjects, so it must be 0.")
    design = {variable.name: variable for variable in model.design}
    priced = [design.get(name, Variable(name, "", NON_NEGATIVE)) for name in priceable(model)]
    named = by_name("cost", model.prices if cost is None else cost, priced)
    prices = {name: _read_price(model, name, price) for name, price in named.items()}
    remarks: tuple[str, ...] = ()
    if response < 1 and subjects(model) and RECRUITED not in prices:
        remarks = (
            f"The cost counts only those who take part. To count everyone approached, give a price for '{RECRUITED}'.",
        )
    approach = prices.pop(RECRUITED, 0)
    if approach:
        # For each subject who takes part, 1/response are approached.
        for name in subjects(model):
            both = np.add(prices.get(name, 0), np.divide(approach, response)).tolist()
            prices[name] = tuple(both) if isinstance(both, list) else both
    return Costs(model, prices, response, remarks, are_given=cost is not None)
