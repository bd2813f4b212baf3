"""The form for a question and a model. It holds only the fields that count, so none is ever read and then dropped."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from planner.app import aims, questions
from planner.app.fields import Field, Path
from planner.app.questions import Question
from planner.app.variables import ANALYSIS, GUESSES, Declared, intervals_of
from planner.bayes.pilot import can_use_a_pilot
from planner.contract import Measure, Model, Range
from planner.engines.metrics import METRICS, ON_LOG_SCALE
from planner.engines.sources import source_of
from planner.inputs.priors import default_priors
from planner.likelihood.derived import offered_measures
from planner.planning.problem.costs import open_to_loss
from planner.present.captions import bare, metric_name, unit_in
from planner.present.protocol.vocabulary import capitalised
from planner.tables.choices import GROUPS
from planner.tables.data import NAMES

SOURCE = "source"
MEASURE = "measure"
TITLE = "title"
FOR_EACH = "for_each"
TYPED = "typed"
FILE = "file"
GUESSED = "guessed"
PILOT_PATH = ("truth", "pilot")
DATA_PATH = ("data",)
_ON_RANGES = {
    "plan": "If you are unsure, give a range such as 10 to 20. The plan then holds throughout it.",
    "compare": "Give a range such as 10 to 20, to have the coverage proven throughout it.",
    "evaluate": "Give a number, a list with commas, or steps such as 10 to 50 by 5.",
}


@dataclass(frozen=True)
class Form:
    """The fields of a question and a model, given what has been entered so far.

    Attributes:
        advice: by group, a sentence that serves all its fields.
        file_path: where the data of an uploaded file go in the section, if the form takes one.
    """

    question: Question
    model: Model | None
    fields: Sequence[Field]
    advice: Mapping[str, str]
    file_path: Path = ()


def _measures(declared: Declared, question: Question) -> Field:
    # A number needed to treat runs through infinity, so only its estimate and interval can be asked about.
    measures = [each for each in offered_measures(declared.model) if question.verb != "plan" or not each.reciprocal]
    choices = {each.name: capitalised(bare(declared.words.measure(each))) for each in measures}
    is_more = question not in (questions.PRECISION, questions.ANALYZE, questions.COMPARE) or len(measures) == 1
    return Field(
        MEASURE,
        "What is estimated",
        "one",
        (MEASURE,),
        default=measures[0].name,
        choices=choices,
        is_more=is_more,
        reshapes=True,
    )


@cache
def _takes_a_pilot(model: Model) -> bool:
    return can_use_a_pilot(model, default_priors(model))


def _source(question: Question, model: Model) -> Field:
    if question.verb == "analyze":
        choices = {TYPED: "I will type the counts", FILE: "They are in a file"}
        return Field(SOURCE, "Where are the data?", "one", default=TYPED, choices=choices, reshapes=True)
    choices = {GUESSED: "My own guesses", TYPED: "A pilot study, whose counts I type", FILE: "A pilot study in a file"}
    # What is to be detected cannot also come from a pilot.
    is_left_nothing = question is questions.DETECT and len(model.parameters) < 2
    if is_left_nothing or not _takes_a_pilot(model):
        choices = {GUESSED: choices[GUESSED]}
    return Field(SOURCE, "What is the plan based on?", "one", default=GUESSED, choices=choices, reshapes=True)


def _plan(declared: Declared, question: Question, measure: Measure, source: str) -> Iterator[Field]:
    values = declared.values
    model = declared.model
    for_budget = question in (questions.SPLIT, questions.BUDGET)
    has_looks = source_of(model).has_looks
    claim = aims.claim_of(measure, is_one_sided=has_looks)
    is_of_power = question in (questions.POWER, questions.DETECT)
    solved = ""
    if is_of_power:
        yield claim
    if question is questions.DETECT:
        solving = aims.solving(declared, measure)
        solved = solving.entry(values).partition(" ")[0]
        yield solving
    if source == TYPED:
        yield from declared.data(PILOT_PATH, "The pilot")
    guesses = list(declared.guesses(without=solved, only_known=source != GUESSED))
    yield from guesses
    if for_budget:
        yield aims.criterion(model)
    yield from declared.design("size", is_fixed=bool(solved), stops=question is questions.STOP)
    beside = aims.beside(declared, measure)
    other = next((each for each in model.measures if each.name == beside.entry(values)), None)
    # Two claims are made against values that the user states.
    has_thresholds = not is_of_power or claim.entry(values) in aims.AGAINST_A_VALUE
    has_one_aim = for_budget or solved or has_looks or source_of(model).level_kept_over
    if len(beside.choices) > 1 and has_thresholds and not has_one_aim:
        yield beside
    else:
        other = None
    if is_of_power:
        yield from aims.power(declared, measure, claim.entry(values), other)
    elif not for_budget and source_of(model).level_kept_over:
        yield aims.LEVEL
    elif not for_budget:
        yield from aims.precision(declared, measure, other, is_usually_relative=question is questions.STOP)
    if has_looks:
        yield from [aims.RULE, *([aims.power_at(guesses)] if source == GUESSED else [])]
    elif question is questions.POWER and not other and claim.entry(values) not in aims.TWO_THRESHOLDS:
        yield aims.CALIBRATE
    if model.groups and not solved:
        found = aims.allocation()
        yield replace(found, default="optimal", is_more=True) if for_budget else found
    if open_to_loss(model):
        yield aims.LOSS
    if not (has_looks or source_of(model).level_kept_over):
        yield aims.COVERAGE
    yield from declared.prices(are_needed=for_budget)
    yield from aims.budget(is_the_aim=for_budget)
    among = intervals_of(measure, for_claims=True) if is_of_power else None
    yield from declared.methods(measure, "the recommended ones are used", among)
    yield from declared.own_words()


def _with_rows(fields: Sequence[Field], values: Mapping[str, Any]) -> Iterator[Field]:
    """A plan's fields, and the choice of those that take a list of values and get a plan for each."""
    able = {
        each.path[1]: each
        for each in fields
        if len(each.path) == 2 and each.path[0] in ("truth", "design") and each.shape in ("scalar", "either")
    }
    rows = Field(
        FOR_EACH,
        "Make a table, with a plan for each value of",
        "several",
        (FOR_EACH,),
        group="A table for the field",
        help="Give whatever you tick a list, such as 100, 200, 500, or steps such as 10 to 50 by 5.",
        choices={name: each.label for name, each in able.items()},
        is_more=True,
        reshapes=True,
    )
    ticked = [able[name] for name in rows.entry(values)]
    for each in fields:
        as_rows = replace(each, kind="steps", shape="scalar", if_empty=None, is_needed=True, is_more=False, help="")
        yield as_rows if each in ticked else each
    if able:
        yield rows


def _analysis(declared: Declared, measure: Measure, source: str) -> Iterator[Field]:
    interim = Field("interim", "The study is under way: say what to do next", "check", ("interim",), reshapes=True)
    can_be_interim = source_of(declared.model).is_adaptive and source == TYPED
    is_interim = can_be_interim and interim.entry(declared.values)
    if can_be_interim:
        yield interim
    if source == TYPED:
        yield from declared.data(DATA_PATH, "The data", is_interim=is_interim)
    if is_interim:
        yield from declared.priors() if source_of(declared.model).probability else ()
        return
    if source == TYPED and declared.words.has_groups:
        for number, key in enumerate(GROUPS, 1):
            path = (*DATA_PATH, NAMES, key)
            yield Field(f"labels.{key}", f"Name of group {number}", "text", path, group="Your own words", is_more=True)
    if measure.reciprocal:
        yield Field("beneficial", "Being a case is good", "check", ("beneficial",), group=ANALYSIS)
    yield replace(aims.LEVEL, group=ANALYSIS)
    yield Field(
        f"null.{measure.name}",
        "Value to test",
        path=("null",),
        group=ANALYSIS,
        help="For p-values and posterior probabilities. If empty, that of no effect, where there is one.",
        unit=unit_in(declared.words.level(measure, 1.0)),
        allowed=Range(measure.range.low, measure.range.high),
        is_more=True,
    )
    yield from declared.methods(measure, "the usual ones are shown")


def _grid(declared: Declared, question: Question, measure: Measure) -> Iterator[Field]:
    yield from declared.design("steps", is_fixed=True)
    yield from declared.guesses()
    yield replace(aims.LEVEL, group=ANALYSIS)
    if question is questions.COMPARE:
        if not source_of(declared.model).has_looks:
            yield from aims.thresholds_for_a_grid(declared, measure)
        yield from declared.methods(measure, "all are compared", intervals_of(measure))
        return
    is_offered = dict.fromkeys(ON_LOG_SCALE, measure.range.low >= 0)
    is_offered["rejection"] = any(method.test for method in measure.methods)
    choices = {name: capitalised(metric_name(name)) for name in (*METRICS, "power") if is_offered.get(name, True)}
    advice = "If none is ticked, the usual ones are shown."
    yield Field(
        "metrics", "Metrics", "several", ("metrics",), group=ANALYSIS, help=advice, choices=choices, is_more=True
    )
    yield from aims.thresholds_for_a_grid(declared, measure)
    yield from declared.methods(measure, "the usual ones are shown")


def form_of(question: Question, model: Model | None, values: Mapping[str, Any]) -> Form:
    """The form, as its choices have shaped it. Only a scenario that is edited as text has no model."""
    if model is None:
        advice = "It can ask all that the command line can, but it cannot name a file."
        return Form(question, None, [Field("text", "The scenario", "source", help=advice, is_needed=True)], {})
    declared = Declared(model, values)
    measures = _measures(declared, question)
    source = _source(question, model)
    measure = next(each for each in offered_measures(model) if each.name == measures.entry(values))
    fields = [measures] if len(measures.choices) > 1 else []
    if question.verb == "analyze":
        own = [source, *_analysis(declared, measure, source.entry(values))]
        # An interim analysis estimates nothing.
        fields = own if any(each.name == "interim" and each.entry(values) for each in own) else fields + own
    elif question.verb == "plan":
        is_guessed = source.entry(values) == GUESSED
        if len(source.choices) > 1:
            fields.append(replace(source, is_more=is_guessed, group=GUESSES if is_guessed else ""))
        fields += _with_rows(list(_plan(declared, question, measure, source.entry(values))), values)
    else:
        fields += _grid(declared, question, measure)
    if any(each.name == aims.BESIDE and each.entry(values) for each in fields):
        # The bounds then name both measures.
        fields[0] = replace(measures, path=())
    takes_file = question.verb in ("analyze", "plan") and source.entry(values) == FILE
    file_path: Path = (DATA_PATH if question.verb == "analyze" else PILOT_PATH) if takes_file else ()
    fields.append(Field(TITLE, "Title of the report", "text", (TITLE,), group="Your own words", is_more=True))
    advice_by_group = {GUESSES: _ON_RANGES.get(question.verb, "")}
    return Form(question, model, fields, advice_by_group, file_path)


def still_applying(before: Form, values: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """The entries of a form that mean the same in another model's: those with the same name, label and unit there."""
    old = {each.name: each for each in before.fields if each.name in values}
    found = {}
    for new in form_of(before.question, model, values).fields:
        own = old.get(new.name)
        is_alike = own and (own.label, own.unit, own.shape) == (new.label, new.unit, new.shape)
        if own and is_alike and new.entry(values) == own.entry(values):
            found[new.name] = new.entry(values)
    return found
