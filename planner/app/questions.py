"""The questions that the page opens on, and the models that can answer each."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from planner.contract import Model, Variable
from planner.engines.sources import source_of
from planner.inputs.registry import all_models, without_add_ons


def solvable(model: Model) -> list[Variable]:
    """The truth variables whose detectable value can be asked for: the one that an effect replaces, or a measure."""
    effects = [each.replaces for each in model.alternatives[:1]]
    named = [each.truth for each in model.measures if isinstance(each.truth, str)]
    return [each for each in model.truth if each.shape == "scalar" and each.name in (*effects, *named)]


def with_and_without_a_cap(model: Model) -> tuple[Model, Model] | None:
    """A model that stops at a count and its twin that also stops at a cap, if this is one of such a pair."""

    def names(variables: Sequence[Variable]) -> list[str]:
        return [each.name for each in variables]

    for free, capped in itertools.permutations(STOP.models, 2):
        is_a_pair = names(capped.design)[:-1] == names(free.design) and names(capped.truth) == names(free.truth)
        if is_a_pair and source_of(capped).is_adaptive and model in (free, capped):
            return free, capped
    return None


@dataclass(frozen=True)
class Question:
    """What a visitor comes to ask.

    Attributes:
        verb: the section of a scenario that it fills. A scenario that is edited as text has none.
        is_special: whether only the models that name it in their `Words` answer it.
        is_main: whether it is among those that the page opens on, and not in the list under them.
    """

    name: str
    title: str
    example: str
    verb: str
    is_special: bool = False
    is_main: bool = True

    @property
    def models(self) -> list[Model]:
        """Those that can answer it."""
        every = all_models().values() if self.verb else ()
        able = [model for model in every if not self.is_special or model.words.question == self.name]
        # A study of two stages is planned for its budget, and a rule that sets its own precision for that.
        if self in (PRECISION, POWER, DETECT):
            able = [model for model in able if not source_of(model).funding]
        if self in (POWER, DETECT, BUDGET):
            able = [model for model in able if not source_of(model).level_kept_over]
        return [model for model in able if self is not DETECT or solvable(model)]

    def can_use(self, model: Model) -> bool:
        """Whether a model, with any add-ons, can answer it."""
        # Boundaries are sought for power alone.
        if source_of(model).has_looks and self.verb == "plan" and self is not POWER:
            return False
        return without_add_ons(model) in self.models and (self is not DETECT or bool(solvable(model)))

    @property
    def usual_model(self) -> Model:
        """The one that the form starts with. Power is most often asked about two groups."""
        return next((model for model in self.models if model.groups and self in (POWER, DETECT)), self.models[0])


PRECISION = Question(
    "precision",
    "Estimate something to a given precision",
    "How many do I need to estimate a prevalence to within 5 points?",
    "plan",
)
POWER = Question(
    "power",
    "Show a difference, non-inferiority or equivalence",
    "How large must each group be for 80% power?",
    "plan",
)
DETECT = Question(
    "detect",
    "Find the smallest effect that a study can detect",
    "I can afford 200 in each group. What difference could I show?",
    "plan",
)
STOP = Question(
    "stop",
    "Decide when to stop screening",
    "The condition is rare. After how many cases can I stop?",
    "plan",
    is_special=True,
)
SPLIT = Question(
    "split",
    "Split a budget between a thorough and a cheap search",
    "The quick survey misses some. How much should I search thoroughly?",
    "plan",
    is_special=True,
)
COMPARE = Question("compare", "Compare intervals", "Which confidence interval should I report?", "compare")
ANALYZE = Question("analyze", "Analyse my data", "What do my counts, or my spreadsheet, say?", "analyze")
BUDGET = Question("budget", "Find the best design for a budget", "", "plan", is_main=False)
EVALUATE = Question("evaluate", "See how methods behave over many sizes and truths", "", "evaluate", is_main=False)
SCENARIO = Question("scenario", "Write or edit a scenario as text", "", "", is_main=False)

QUESTIONS = {
    each.name: each for each in (PRECISION, POWER, DETECT, STOP, SPLIT, COMPARE, ANALYZE, BUDGET, EVALUATE, SCENARIO)
}
