"""The questions that the page opens on, and the models that can answer each."""

from dataclasses import dataclass

from planner.contract import Model
from planner.engines.sources import source_of
from planner.inputs.registry import all_models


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
        if self in (PRECISION, POWER):
            able = [model for model in able if not source_of(model).funding]
        if self in (POWER, BUDGET):
            able = [model for model in able if not source_of(model).level_kept_over]
        return able

    @property
    def usual_model(self) -> Model:
        """The one that the form starts with. Power is most often asked about two groups."""
        return next((model for model in self.models if model.groups and self is POWER), self.models[0])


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

QUESTIONS = {each.name: each for each in (PRECISION, POWER, STOP, SPLIT, COMPARE, ANALYZE, BUDGET, EVALUATE, SCENARIO)}
