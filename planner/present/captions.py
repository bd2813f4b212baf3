"""What a figure or a table measures, in the reader's words."""

import math
from dataclasses import dataclass

from planner.contract import Model
from planner.inputs.labels import USUAL_LABELS
from planner.likelihood.variables import truth_variables
from planner.planning.problem.checks import Check
from planner.planning.problem.events import COST, ERRORS
from planner.planning.problem.problem import Problem
from planner.planning.problem.requirements import PLUG_IN, TYPE_ONE_ERROR
from planner.planning.problem.space import Axis
from planner.present.protocol.vocabulary import Vocabulary, capitalised, chance, number, percent

METRIC_NAMES = {
    "bias": "bias",
    "variance": "variance",
    "mse": "mean squared error",
    "coverage": "coverage",
    "miss_below": "chance of an interval below the truth",
    "miss_above": "chance of an interval above the truth",
    "width": "mean width of the interval",
    "relative_width": "mean width as a share of the true value",
    "log_width": "mean width on the log scale",
    "unbounded": "chance of an infinite limit",
    "log_unbounded": "chance of a limit that is 0 or infinite",
    "rejection": "chance that the test rejects",
    "undefined": "chance of no result",
    "power": "power",
    "posterior_mass": "mean posterior probability within the width",
    PLUG_IN: "width at the expected counts",
    TYPE_ONE_ERROR: "type I error",
}
PERCENT = "%"
POINTS = "percentage points"


def metric_name(name: str) -> str:
    """A metric as a noun. Any other name is that of a total, whose mean it is."""
    return METRIC_NAMES.get(name, f"mean {name.replace('_', ' ')}")


def bare(phrase: str) -> str:
    """A noun phrase as a label: without its article, and without the comma that closes an aside."""
    return phrase.removeprefix("the ").rstrip(",")


def unit_in(text: str) -> str:
    """The unit in which a vocabulary gave a value: `PERCENT`, `POINTS` or nothing."""
    return next((unit for unit in (PERCENT, POINTS) if text.endswith(unit)), "")


@dataclass(frozen=True)
class Caption:
    """What one check of a plan measures.

    Attributes:
        name: a noun phrase without an article.
        unit: `PERCENT`, `POINTS` or nothing. With either, a value is a hundredth of what is shown.
    """

    name: str
    unit: str = ""
    is_probability: bool = False

    @property
    def label(self) -> str:
        """Its name at the head of a column or beside an axis."""
        return capitalised(self.name)

    def text(self, value: float) -> str:
        """One of its values."""
        if not math.isfinite(value):
            return "undefined" if math.isnan(value) else "infinite"
        if self.is_probability:
            return chance(value)
        if self.unit == PERCENT:
            return percent(value, 3)
        return f"{number(100 * value, 3)} {POINTS}" if self.unit else number(value, 3)

    def target(self, value: float) -> str:
        """A value that the user asked for, which is not rounded."""
        return percent(value, 8) if self.unit == PERCENT else self.text(value)


def caption_of(check: Check) -> Caption:
    """What a check measures, without its target."""
    requirement = check.requirement
    name = check.requirement.name
    if requirement.claim:
        return Caption(metric_name(TYPE_ONE_ERROR if check.move else "power"), PERCENT, is_probability=True)
    if requirement.parts:
        return Caption("chance of meeting all the aims together", PERCENT, is_probability=True)
    if requirement.is_event:
        event = "the estimate is near enough" if name in ERRORS else "the interval is narrow enough"
        return Caption(f"chance that {'the cost is low enough' if name == COST else event}", PERCENT, True)
    if name == "posterior_mass" or check.quantity.metric.probability:
        return Caption(metric_name(name), PERCENT, is_probability=True)
    if name == "relative_width":
        return Caption(metric_name(name), PERCENT)
    is_in_points = name in ("width", PLUG_IN, "bias") and check.procedure.measure.range.high <= 1
    return Caption(metric_name(name), POINTS if is_in_points else "")


def leading_caption(problem: Problem) -> Caption:
    """What a plan's first value is. Under the least regret, that is a ratio."""
    found = caption_of(problem.checks[0])
    return found if problem.least_by_truth is None else Caption(f"{found.name}, as a multiple of the least possible")


def size_noun(words: Vocabulary, problem: Problem, axis: Axis) -> str:
    """The plural noun for a design variable that is chosen. Where two groups are held equal, it is of each."""
    name = axis.variable.name
    noun = words.noun(name)
    if any(other == name and ratio == 1 for _, ratio, other in problem.space.tied):
        for group in ("{group1}", "{group2}"):
            noun = noun.replace(words.fill(group), "each group")
    return noun


def variable_label(model: Model | None, name: str) -> str:
    """A design or truth variable beside an axis, with the name that it has in the tables."""
    if model is None:
        return name
    words = Vocabulary(model, USUAL_LABELS)
    truth = next((each for each in truth_variables(model) if each.name == name), None)
    phrase = bare(words.phrase(truth) if truth else words.noun(name))
    return capitalised(phrase) if phrase == name else f"{capitalised(phrase)} ({name})"
