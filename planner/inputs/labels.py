"""The user's own words for what a study counts."""

from collections.abc import Sequence

from planner.base import checks
from planner.base.errors import InputError, quote
from planner.contract import Measure, Model
from planner.likelihood.derived import offered_measures
from planner.likelihood.variables import truth_variables

# The nouns are plural. The currency has no default, as a cost is then a bare number.
USUAL_LABELS = {
    "subject": "participants",
    "case": "cases",
    "event": "events",
    "cluster": "clusters",
    "group1": "group 1",
    "group2": "group 2",
    "area": "units of area",
    "time": "time units",
    "currency": "",
}
MEASURE = "measure"
TEST = "test"
# The usual words for a diagnostic test, wherever a model's own have them.
THE_TEST = "the test"


def own_name(name: str) -> str:
    """The key under which the labels hold the user's words for a variable, or for "measure NAME"."""
    return f"(name) {name}"


def read_labels(labels: object, model: Model, measures: Sequence[Measure]) -> dict[str, str]:
    """Every label: the user's where given, and else the usual one. The measures are those of the plan."""
    variables = (*model.design, *truth_variables(model))
    names = [each.name for each in variables] + [each.name for each in model.totals]
    of_measures = {each.name: each for each in offered_measures(model)}
    given = checks.table(
        "labels", {} if labels is None else labels, [*USUAL_LABELS, MEASURE, TEST, *names, *of_measures]
    )
    found = dict(USUAL_LABELS)
    # A variable's own label comes later, and so stands.
    for key, text in sorted(given.items(), key=lambda pair: pair[0] != MEASURE):
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"labels.{key}: got {quote(text)}; expected a word or a few, as text.")
        if key == MEASURE and len(measures) > 1:
            raise InputError(f"labels.{key}: the plan has several measures, so label each by its own name.")
        measure = measures[0] if key == MEASURE else of_measures.get(key)
        keys = [key] if key in USUAL_LABELS or key == TEST else []
        keys += [own_name(key)] if key in names and not (keys and model.words.design) else []
        if measure:
            keys.append(own_name(f"{MEASURE} {measure.name}"))
            keys += [own_name(measure.truth)] if isinstance(measure.truth, str) else []
        found |= dict.fromkeys(keys, text.strip())
    texts = [model.words.design, model.words.assumes, *model.words.names.values()]
    if TEST in found and TEST not in names and not any(THE_TEST in text for text in texts):
        raise InputError(f"labels.{TEST}: the words for {model.name} speak of no diagnostic test.")
    return found
