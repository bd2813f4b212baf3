"""The user's `cost` and `nonresponse`, read and checked."""

from planner.base import checks
from planner.base.errors import InputError
from planner.contract import NON_NEGATIVE, Model, Range, Variable
from planner.likelihood.variables import by_name
from planner.planning.problem.costs import RECRUITED, Costs, priceable, subjects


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
            f"The cost counts only those who take part. To count everyone approached, give a price for '{RECRUITED}'.",
        )
    approach = prices.pop(RECRUITED, 0)
    if approach:
        # For each subject who takes part, 1/response are approached.
        prices |= {name: prices.get(name, 0) + approach / response for name in subjects(model)}
    return Costs(model, prices, response, remarks, are_given=cost is not None)
