"""What a column can be for a model, and which sets of columns are enough."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property

from planner.contract import COUNT, Model, Variable
from planner.likelihood.variables import find_variable
from planner.tables.sheets.cells import plain

CASES = "cases"
GROUP = "group"
FREQUENCY = "count"
COVARIATES = "covariates"
TOTAL = "n"
EXPOSURE = "exposure"
EXPOSURES = "exposures"
PAIR = "pair"
SITE = "site"
# Each of these is a table of any number of columns, and a file need not have it.
REGRESSORS = (EXPOSURES, COVARIATES)
# How surely a header names a role. Of several columns for one role, only the surest are considered.
NAMED, NAME, OTHER_NAME, SYMBOL, LOOSE_NAME = range(5)

_OTHER_NAMES = {"case": CASES, "outcome": CASES, "arm": GROUP, "strata": "stratum", "exposure": "exposed"}
# These name a role only with a number after them, as the columns of a detection history do.
_NUMBERED_NAMES = dict.fromkeys(("survey", "occasion", "v", "y"), "visit")
_SYMBOLS = {PAIR: "set"}
_LOOSE_NAMES = {
    **dict.fromkeys(("freq", "frequency", "counts"), FREQUENCY),
    **dict.fromkeys(("exposure", "exposed", "treatment"), GROUP),
    **dict.fromkeys(("herd", "flock", "litter", "household", "family"), "cluster"),
    **dict.fromkeys(("set", "matchedset", "setid", "pairid", "matchid", "stratum"), PAIR),
    "control": "controls",
    "ncases": CASES,
    "ncontrols": "controls",
}


class Layout(Enum):
    """The ways in which a table can hold a model's data."""

    COUNTS = "a column for each of the model's variables, or a row for each subject"
    GROUPED = "the same for one group, with a column that says which"
    TALLIED = "the columns that the model's own tally reads"


def with_replaced(found: Collection[str]) -> set[str]:
    """Some roles, and beside each table of exposures the one exposure that it takes the place of."""
    return {*found, *(name.removesuffix("s") for name in found if name.endswith(EXPOSURES))}


def lacks(variables: Sequence[Variable], found: Collection[str]) -> list[str]:
    """The variables that a table has no way to give. A total can come from its parts, or from counting subjects."""
    counted = {v.at_most for v in variables if v.name in found and (f"non{v.name}" in found or v.name == CASES)}
    counted |= {"noncases"} if CASES in found else set()
    return [v.name for v in variables if not v.optional and v.name not in found and v.name not in counted]


@dataclass(frozen=True)
class Roles:
    """The roles of one model's columns.

    Attributes:
        other_names: further headers for some roles, which they take from any other.
    """

    model: Model
    other_names: Mapping[str, str] = field(default_factory=dict)

    @property
    def history(self) -> str:
        """The role of a detection history's columns, if the model's tally reads one."""
        model = self.model
        return model.gapped[0] if model.gapped and not (model.answers or model.readings) else ""

    @cached_property
    def one_group(self) -> list[Variable]:
        """For a model whose data come once for each of two groups, one group's variables without their number."""
        names = {variable.name for variable in self.model.data}
        firsts = [v for v in self.model.data if v.name.endswith("1") and f"{v.name[:-1]}2" in names]
        if self.model.tally or 2 * len(firsts) < len(names):
            return []
        return [replace(v, name=v.name[:-1], shared_name="", at_most=v.at_most and v.at_most[:-1]) for v in firsts]

    @cached_property
    def unit(self) -> str:
        """`cluster` or `stratum`, if the model's lists have an entry for each."""
        if self.model.tally:
            return next((name for name in ("cluster", "stratum") if name in self.model.labels), "")
        if all(variable.shape == "scalar" for variable in self.model.data):
            return ""
        return "cluster" if self.model.entries else "stratum"

    @cached_property
    def of_tally(self) -> list[str]:
        """The columns that the model's tally must have."""
        model = self.model
        return [
            name for name in (*model.answers, *model.gapped, *model.readings, *model.labels) if name not in REGRESSORS
        ]

    @cached_property
    def of_subjects(self) -> list[str]:
        """The columns of a table with a row for each subject or pair, if the model can be read from one."""
        if self.model.tally:
            return self.of_tally
        if lacks(self.one_group or self.model.data, [CASES]):
            return []
        return [name for name in (CASES, GROUP if self.one_group else "", self.unit) if name]

    @cached_property
    def variables(self) -> list[Variable]:
        """Every role, as a variable."""
        model = self.model
        extra = [f"non{v.name}" for v in (*model.data, *self.one_group) if v.at_most]
        extra += [GROUP if self.one_group else "", self.unit, FREQUENCY, *model.answers, *model.readings, *model.labels]
        if model.tally:
            extra += [TOTAL, *model.gapped]
        # A frequency has one role in every model, whatever variable it fills.
        own = [replace(v, symbol=None) if v.symbol == FREQUENCY else v for v in model.data]
        every = (*(Variable(name, "", COUNT, _SYMBOLS.get(name)) for name in extra if name), *self.one_group, *own)
        return list({variable.name: variable for variable in every}.values())

    @cached_property
    def _by_spelling(self) -> dict[str, tuple[str, int]]:
        names = {variable.name for variable in self.variables}
        found: dict[str, tuple[str, int]] = {}
        for others, sureness in ((_LOOSE_NAMES, LOOSE_NAME), (_OTHER_NAMES, OTHER_NAME)):
            found |= {other: (name, sureness) for other, name in others.items() if name in names}
        found |= {name.lower().replace("_", ""): (name, NAME) for name in names}
        return found | {other: (name, LOOSE_NAME) for other, name in self.other_names.items()}

    def role_of(self, header: str) -> tuple[str, int] | None:
        """The role that a header names, and how surely."""
        variable = find_variable(header, self.variables)
        if variable and variable.symbol == header:
            return variable.name, SYMBOL
        spelt = plain(header).replace("_", "")
        stem = spelt.rstrip("0123456789").rstrip(".")
        for name in (stem, _NUMBERED_NAMES.get(stem) if stem != spelt else None):
            if name in self.model.gapped:
                return name, NAME
        return self._by_spelling.get(spelt)

    def _lacking_by_layout(self, found: Collection[str]) -> dict[Layout, list[str]]:
        own = self.model.data
        if self.model.tally:
            found = with_replaced(found)
            ways = {Layout.COUNTS: [v.name for v in own if not v.optional and v.name not in found]}
            if any(name in found for name in self.of_tally):
                ways[Layout.TALLIED] = [name for name in self.of_tally if name not in found]
            return ways
        ways = {Layout.COUNTS: lacks(own, found)}
        if self.one_group:
            ways[Layout.GROUPED] = lacks(self.one_group, found) + ([] if GROUP in found else [GROUP])
        return ways

    def lacking(self, found: Collection[str]) -> list[str]:
        """The fewest roles that some others need beside them."""
        return min(self._lacking_by_layout(found).values(), key=len)

    def layout(self, found: Collection[str]) -> Layout:
        """The first layout for which some roles are enough."""
        return next(layout for layout, lacking in self._lacking_by_layout(found).items() if not lacking)

    def counted_in(self, layout: Layout) -> Sequence[Variable]:
        """The variables that a layout of counts has columns for."""
        return self.one_group if layout is Layout.GROUPED else self.model.data
