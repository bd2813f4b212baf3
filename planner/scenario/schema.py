"""A JSON Schema of scenario files, for editors."""

from typing import Any

from planner.base.toml import FORMAT
from planner.inputs.labels import MEASURE, TEST, USUAL_LABELS
from planner.inputs.registry import all_models
from planner.planning.posing.decisions import RULES
from planner.planning.posing.requirements import BARE_NUMBERS, NAMES
from planner.planning.posing.unknown import SIDES
from planner.scenario.reading import SECTIONS, TopLevel
from planner.verbs.evaluate import ENGINES
from planner.verbs.evaluate_request import OFFERED
from planner.verbs.plan_request import CRITERIA

_NUMBER = {"type": ["number", "string"]}
_NAMES = {"type": ["string", "array"], "items": {"type": "string"}}
_TABLE = {"type": "object"}


def _keys() -> dict[str, tuple[str, dict[str, Any]]]:
    """For each key of a scenario, its description and the rule for its value."""
    or_a_table = {"type": [*_NUMBER["type"], "object"]}
    by_measure = or_a_table | {"additionalProperties": _NUMBER}
    parts: dict[str, Any] = dict.fromkeys(("min", "max", "above", "below"), by_measure)
    parts |= {"probability": _NUMBER, "width": _NUMBER, "over": _TABLE}
    totals = sorted({total.name for model in all_models().values() for total in model.totals})
    of_add_ons = {
        "type": "string",
        "pattern": f"^(clusters|counted|ended_low|ended_high|success|({'|'.join(totals)})[12])$",
    }
    bound = {"type": ["object", "array"], "properties": parts, "additionalProperties": False}
    bounds = dict.fromkeys(NAMES, bound)
    bounds |= dict.fromkeys(BARE_NUMBERS, bound | {"type": ["object", "array", "number", "string"]})
    text = {"type": "string"}
    labels = {"properties": dict.fromkeys([*USUAL_LABELS, MEASURE, TEST], text), "additionalProperties": text}
    return {
        "format": ("The version of this file's format.", {"const": FORMAT}),
        "title": ("A title for the report.", {"type": "string"}),
        "model": ("The sampling scheme.", {"anyOf": [{"enum": list(all_models())}, {"type": "string"}]}),
        "measure": ("What to estimate: a name, a list, or all.", _NAMES),
        "methods": ("The estimators, intervals and tests to use.", _NAMES),
        "level": ("The level of the intervals; 0.95 by default.", _NUMBER),
        "alpha": ("The significance level, in place of level.", _NUMBER),
        "sides": ("Whether alpha is that of a one-sided or a two-sided test; 2 by default.", _NUMBER),
        "null": ("The value that the p-values test; by default, that of no effect.", _NUMBER),
        "above": ("For power, a threshold that the interval is to lie above.", _NUMBER),
        "below": ("For power, a threshold that the interval is to lie below.", _NUMBER),
        "allocation": ("Group 1 to group 2, such as 2:1, or optimal.", _NUMBER),
        "solve": (
            "For a fixed design, the truth variable whose detectable value is sought, and its side of the null.",
            _TABLE | {"additionalProperties": {"enum": list(SIDES)}},
        ),
        "for_each": (
            "The guesses whose lists ask for a table, with a plan for each value.",
            {"type": ["array", "string"]},
        ),
        "labels": ("Your own words for a plan's paragraph and figures.", _TABLE | labels),
        "prior": ("A distribution for each parameter, or several such tables by name.", _TABLE),
        "data": ("The counts, or the path of a CSV or Excel file.", {"type": ["object", "string"]}),
        "columns": ("The file's headers, where they differ from the model's names.", _TABLE),
        "beneficial": ("Whether being a case is good, which decides how an nnt reads.", {"type": "boolean"}),
        "interim": ("Whether the data are those so far of a study that stops or adapts.", {"type": "boolean"}),
        "design": ("What the researcher chooses. In a plan: fixed values, or min, max, step or ratio.", _TABLE),
        "truth": ("The unknown parameters: numbers, lists, ranges or distributions; or a pilot.", _TABLE),
        "metrics": (
            "The metrics to compute.",
            _NAMES | {"items": {"anyOf": [{"enum": [*OFFERED, *totals]}, of_add_ons]}},
        ),
        "engine": ("auto is exact unless the outcomes are too many.", {"enum": list(ENGINES)}),
        "replicates": ("Simulated studies in each cell.", _NUMBER),
        "seed": ("The seed of a simulation.", _NUMBER),
        "cost": ("The price of each variable or total, and fixed.", _TABLE | {"additionalProperties": or_a_table}),
        "budget": ("The most that the expected cost may be.", _NUMBER),
        "minimize": ("The metric to make least within the budget.", {"type": "string"}),
        "require": (
            "Bounds that the design must meet.",
            _TABLE | {"properties": bounds, "additionalProperties": False},
        ),
        "criterion": ("How to weigh several truths.", {"enum": list(CRITERIA)}),
        "rule": ("For a model with looks, how a plan finds its boundaries.", {"enum": list(RULES)}),
        "calibrate": ("Whether to find the posterior threshold that holds the type I error.", {"type": "boolean"}),
        "nonresponse": ("The share who will not take part.", _NUMBER),
        "frontier": ("Budgets at which to show the best design too.", {"type": ["number", "array", "object"]}),
    }


def schema() -> dict[str, Any]:
    """The schema, with the keys that the reader accepts."""
    known = {key: {"description": text, **rule} for key, (text, rule) in _keys().items()}

    def table(layout: Any) -> dict[str, Any]:
        required = [key for key, field in layout.model_fields.items() if field.is_required()]
        properties = {key: known[key] for key in layout.model_fields}
        return _TABLE | {"properties": properties, "required": required, "additionalProperties": False}

    for verb in SECTIONS:
        one = {"$ref": f"#/definitions/{verb}"}
        known[verb] = {"anyOf": [one, {"type": "array", "items": one}]}
    about = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A study-planner scenario"}
    return about | table(TopLevel) | {"definitions": {verb: table(layout) for verb, layout in SECTIONS.items()}}
