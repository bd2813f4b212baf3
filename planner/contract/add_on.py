"""A complication of real studies, written once for all the models that it fits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from planner.base.errors import InputError
from planner.contract.model import Model

JOINER = "+"


@dataclass(frozen=True, eq=False)
class AddOn:
    """A function from one declaration to another.

    Attributes:
        name: what follows the plus sign in a model's name.
        summary: the complication as its owner would state it, in a sentence without its full stop.
        why_not: what keeps it from a model, as a clause, or nothing if it fits.
        apply: gives the new declaration, with the old name.
        neutral: the values of its known variables at which it changes nothing.
        absence, subject: "With ..." and "An interval that ignored ...", for one that has `neutral` values.
    """

    name: str
    summary: str
    why_not: Callable[[Model], str]
    apply: Callable[[Model], Model]
    neutral: Mapping[str, float] = field(default_factory=dict)
    absence: str = ""
    subject: str = ""

    def neutral_in(self, model: Model) -> dict[str, float]:
        """The `neutral` values, under the names that a model has for them."""
        names = {each.name: each.shared_name or each.name for each in model.truth}
        return {name: self.neutral[own] for name, own in names.items() if own in self.neutral}


class MisfitError(InputError):
    """An add-on does not fit a model."""

    def __init__(self, add_on: AddOn, model: Model) -> None:
        super().__init__(f"model: the add-on {add_on.name} does not fit {model.name}, as {add_on.why_not(model)}.")
        self.add_on = add_on
