"""What a figure or a table measures, in the reader's words."""

import math
import textwrap
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from planner.bayes.methods import SUMMARIES
from planner.contract import Measure, Variable
from planner.contract.wording import LONGEST_SYMBOL
from planner.engines.claims import POWER
from planner.engines.metrics import METRICS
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
# A list of values is cut short at this many characters.
_LONGEST_VALUE = 30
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
    return _of_a_mean(name, check.procedure.measure)


def _of_a_mean(name: str, measure: Measure | None) -> Caption:
    if name == "relative_width":
        return Caption(metric_name(name), PERCENT)
    is_in_points = name in ("width", PLUG_IN, "bias") and measure is not None and measure.range.high <= 1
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


@dataclass(frozen=True)
class GridWords:
    """The words for the parts of a grid. Without its model's `vocabulary` and `measure`, names stand for themselves."""

    vocabulary: Vocabulary | None
    measure: Measure | None = None
    recommended: Collection[str] = ()

    def _truth(self, name: str) -> Variable | None:
        variables = truth_variables(self.vocabulary.model) if self.vocabulary else ()
        return next((each for each in variables if each.name == name), None)

    def phrase(self, name: str) -> str:
        """A variable within a sentence."""
        if self.vocabulary is None:
            return name
        truth = self._truth(name)
        return (self.vocabulary.phrase(truth) if truth else self.vocabulary.noun(name)).rstrip(",")

    def label(self, name: str) -> str:
        """A variable beside an axis, with the name that it has in the tables."""
        phrase = bare(self.phrase(name))
        if phrase == name:
            return name if len(name) <= LONGEST_SYMBOL else capitalised(name)
        return f"{capitalised(phrase)} ({name})"

    def method(self, label: str) -> str:
        """A method's title, with the name of any prior."""
        name, _, prior = label.partition(" ")
        titles = {each.name: each.title for each in self.measure.methods} if self.measure else {}
        is_clear = titles.get(name) and list(titles.values()).count(titles[name]) == 1
        title = titles[name] if is_clear else SUMMARIES.get(name, name).removesuffix(" interval")
        return f"{title} {prior}".strip()

    def tick(self, name: str, value: Any) -> str:
        """One value of a variable, or one method."""
        if name == "method":
            return capitalised(self.method(value)) + (" (recommended)" if value in self.recommended else "")
        if isinstance(value, str):
            return textwrap.shorten(value, _LONGEST_VALUE, placeholder=" ...")
        truth = self._truth(name)
        is_a_share = self.vocabulary and truth and self.vocabulary.value(truth, value).endswith(PERCENT)
        return percent(value) if is_a_share else number(value)

    def stated(self, name: str, value: Any) -> str:
        """The same with its variable."""
        return self.tick(name, value) if name == "method" else f"{bare(self.phrase(name))}: {self.tick(name, value)}"

    def caption(self, metric: str) -> Caption:
        """What a metric measures."""
        if metric == POWER or (metric in METRICS and METRICS[metric].probability):
            return Caption(metric_name(metric), PERCENT, is_probability=True)
        return _of_a_mean(metric, self.measure)
