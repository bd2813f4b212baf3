"""From a scenario to a filled form, and the examples. What no form can hold whole is opened as text."""

import itertools
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from planner.app import aims, questions
from planner.app.fields import Field, typed
from planner.app.forms import FOR_EACH, GUESSED, MEASURE, SOURCE, TITLE, TYPED, form_of
from planner.app.questions import Question
from planner.app.scenarios import EXAMPLE, filled
from planner.app.variables import intervals_of
from planner.base import checks, files
from planner.base.errors import InputError
from planner.base.formats import plain
from planner.contract import COUNT, Measure, Model, Variable
from planner.engines.sources import source_of
from planner.inputs.level import USUAL_LEVEL, alpha_of, settle_level
from planner.inputs.registry import find_model
from planner.likelihood.variables import by_name, truth_variables
from planner.planning.posing.decisions import OPTIMAL
from planner.planning.posing.requirements import BARE_NUMBERS, HALVES, measures_named
from planner.scenario.reading import parse_scenario
from planner.scenario.template import example_scenario
from planner.tables.data import NAMES

_TEXTS = (TITLE, "rule", "labels", "allocation", MEASURE, "methods", "metrics", "solve", FOR_EACH, NAMES)
# An example asks for an interval that reaches this share of the true value to each side.
_EXAMPLE_MARGIN = "40"
_DIGITS = 12
# An example has this many times the subjects that its model's own has, where it fixes them.
_ROOM = 5
# In the unit of `Method.work`.
_SLOW_WORK = 50_000


@dataclass(frozen=True)
class Opened:
    """A question, a model's name, and the entries of their form."""

    question: str
    model: str
    values: dict[str, Any]


def _as_numbers(value: Any) -> Any:
    """A value with each number that is written as text, such as "15%", made a number."""
    if isinstance(value, Mapping):
        return {key: item if key in _TEXTS else _as_numbers(item) for key, item in value.items() if item != {}}
    if isinstance(value, list):
        return [_as_numbers(item) for item in value]
    with suppress(InputError):
        return checks.number("", value, percent=True)
    return value


def _in_one_way(model: Model, section: Mapping[str, Any]) -> dict[str, Any]:
    """A section with whatever can be written in several ways written in one, so that two can be compared."""
    found = _as_numbers(section)
    level = settle_level(found.pop("level", USUAL_LEVEL), found.pop("alpha", None), found.pop("sides", None))
    found["level"] = round(1 - alpha_of(level), _DIGITS)
    found.setdefault(MEASURE, next(iter(measures_named(found.get("require"))), model.measures[0].name))
    if found.get("criterion") == source_of(model).usual_criterion:
        del found["criterion"]
    if found.get("rule") == OPTIMAL:
        del found["rule"]
    for key, variables in (("design", model.design), ("data", (*model.data, Variable(NAMES, "", COUNT)))):
        if key in found:
            found[key] = by_name(key, found[key], variables)
    if "truth" in found:
        pilot = checks.table("truth", found["truth"]).get("pilot")
        stated = by_name("truth", {k: v for k, v in found["truth"].items() if k != "pilot"}, truth_variables(model))
        found["truth"] = stated | ({"pilot": by_name("pilot", pilot, model.data)} if pilot else {})
    for key in ("methods", "metrics", FOR_EACH):
        if isinstance(found.get(key), list):
            found[key] = sorted(map(str, found[key]))
    require = dict(checks.table("require", found.get("require", {})))
    for name in (name for name in BARE_NUMBERS if isinstance(require.get(name), float)):
        require[name] = {BARE_NUMBERS[name]: require[name]}
    for half, whole in HALVES.items():
        bound = require.get(whole)
        if half not in require and isinstance(bound, dict) and isinstance(bound.get("max"), float):
            require[half] = require.pop(whole) | {"max": bound["max"] / 2}
    return {key: value for key, value in (found | {"require": require}).items() if value not in ({}, "")}


def _at(section: Mapping[str, Any], field: Field) -> Any:
    """A field's value in a section, or None."""
    found: Any = section
    for key in field.path or field.negated:
        found = found.get(key) if isinstance(found, Mapping) else None
    return -found if isinstance(found, float) and not field.path else found


def _shapes(model: Model, section: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Each way to set the choices that shape a form, so that it might hold a section."""
    truth = section.get("truth", {})
    shape = {MEASURE: section[MEASURE], SOURCE: TYPED if "pilot" in truth or "data" in section else GUESSED}
    shape |= {f"cost.{name}": str(price) for name, price in checks.table("cost", section.get("cost", {})).items()}
    shape |= {f"as.{variable.name}": variable.name for variable in (*model.truth, *model.design)}
    shape[FOR_EACH] = section.get(FOR_EACH, [])
    shape[aims.BESIDE] = next((name for name in measures_named(section.get("require")) if name != section[MEASURE]), "")
    shape |= {f"as.{each.replaces}": each.variable.name for each in model.alternatives if each.variable.name in truth}
    shape |= {
        f"as.{x.in_place_of}": x.name for x in model.design if x.in_place_of and x.name in section.get("design", {})
    }
    shape[f"{aims.RELATIVE}.{section[MEASURE]}"] = (
        "yes" if "relative_half_width" in section.get("require", {}) else "no"
    )
    if isinstance(section.get(aims.SOLVE), Mapping):
        shape[aims.SOLVE] = " ".join(map(str, itertools.chain(*section[aims.SOLVE].items())))
    claims = dict.fromkeys(claim for measure in model.measures for claim in aims.claim_of(measure).choices)
    return (shape | {aims.CLAIM: claim} for claim in claims)


def _entries(question: Question, model: Model, section: Mapping[str, Any], shape: Mapping[str, Any]) -> dict[str, Any]:
    found = dict(shape)
    for field in form_of(question, model, shape).fields:
        if field.path or field.negated:
            value = _at(section, field)
            found[field.name] = "" if value is None else typed(field, value)
    return found


def _in_a_form(verb: str, keywords: Mapping[str, Any]) -> Opened | None:
    """The first form that states just what a section does."""
    model = find_model(keywords["model"])
    section = _in_one_way(model, {key: value for key, value in keywords.items() if key != "model"})
    able = [each for each in questions.QUESTIONS.values() if each.verb == verb and each.can_use(model)]
    for question in sorted(able, key=lambda each: not each.is_special):
        for shape in _shapes(model, section):
            usual_sides = 2 if shape[aims.CLAIM] == aims.DIFFERENCE else 1
            sides = int(checks.number("sides", keywords.get("sides", usual_sides)))
            test = {"sides": sides, "alpha": round((1 - section["level"]) * sides / 2, _DIGITS)}
            values = _entries(question, model, section | test, shape)
            with suppress(InputError):
                if _in_one_way(model, filled(form_of(question, model, values), values).section) == section:
                    return Opened(question.name, model.name, values)
    return None


def opened(source: str) -> Opened:
    """A scenario in the form that holds it whole, or else as text, where any fault in it can be mended."""
    with suppress(InputError), files.refusing_names():
        scenario = parse_scenario(source, Path("scenario"))
        call = scenario.calls[0]
        if len(scenario.calls) == 1 and not call.title:
            found = _in_a_form(call.verb, {**plain(call.keywords), TITLE: scenario.title})
            if found:
                return found
    return Opened(questions.SCENARIO.name, "", {"text": source})


@cache
def worked_examples() -> dict[str, str]:
    """The text of each scenario that comes with the planner, by its title. The text says that it is an example."""
    paths = sorted(resources.files("planner.examples").iterdir(), key=lambda path: path.name)
    texts = [path.read_text(encoding="utf-8") for path in paths if path.name.endswith(".toml")]
    marked = [re.sub('^title = "', f'title = "{EXAMPLE}: ', text, count=1, flags=re.MULTILINE) for text in texts]
    return {tomllib.loads(text)[TITLE]: each for text, each in zip(texts, marked, strict=True)}


def _worked_budget(model: Model) -> dict[str, Any]:
    """The guesses, prices and budget of a worked example for a model, if any. Their prices differ, as real ones do."""
    for source in worked_examples().values():
        for call in parse_scenario(source, Path("scenario")).calls:
            if call.keywords["model"] == model.name and "budget" in call.keywords:
                return {key: call.keywords[key] for key in ("truth", "cost", "budget")}
    return {}


def _with_room(model: Model, design: Mapping[str, Any], *, is_fixed: bool) -> dict[str, Any]:
    """The part of a model's example that is too small for a plan: its cap, or the fixed size of one group."""
    chosen = [each.name for each in model.design if not each.given]
    names = chosen[1:2] if source_of(model).is_adaptive and not is_fixed else []
    names += chosen[:1] if is_fixed and model.measures[0].null is None and not source_of(model).is_adaptive else []
    return {name: _ROOM * design[name] for name in names if isinstance(design.get(name), int)}


def _quick_measure(model: Model) -> Measure:
    """The first measure whose recommended interval would not keep a visitor waiting for minutes."""
    slow = [x for x in model.measures if any(m.name == x.interval and m.work >= _SLOW_WORK for m in x.methods)]
    return next((each for each in model.measures if each not in slow), model.measures[0])


def example_for(question: Question, model: Model) -> dict[str, Any]:
    """The entries of a form for the model's own example."""
    example = model.example
    measure = _quick_measure(model) if question in (questions.PRECISION, questions.POWER) else model.measures[0]
    section: dict[str, Any] = {MEASURE: measure.name, "truth": example.truth, "design": example.design}
    if question.verb == "analyze":
        section = {MEASURE: measure.name, "data": example.data}
    elif question in (questions.SPLIT, questions.BUDGET):
        section |= _worked_budget(model) or example_scenario(model)["plan"]
    slow = [each.name for each in measure.methods if each.construction or each.work >= _SLOW_WORK]
    if question is questions.COMPARE and slow:
        section["methods"] = [name for name in intervals_of(measure) if name not in slow]
    if question.verb == "plan":
        asked = {field.path for field in form_of(question, model, {}).fields if not field.is_more}
        section["design"] = {name: value for name, value in example.design.items() if ("design", name) in asked}
        section["design"] |= _with_room(model, section["design"], is_fixed=question is questions.DETECT)
        if source_of(model).has_looks:
            section["design"] = example_scenario(model)["plan"]["design"]
    if "truth" in section:
        section["truth"] = by_name("truth", section["truth"], truth_variables(model))
    section = _as_numbers(plain(section))
    shape = next(_shapes(model, section)) | {f"{aims.RELATIVE}.{measure.name}": "yes"}
    # The question itself decides these.
    shape = {name: x for name, x in shape.items() if name not in (aims.CLAIM, *(f"as.{v.name}" for v in model.design))}
    found = {name: entry for name, entry in _entries(question, model, section, shape).items() if entry}
    for field in form_of(question, model, found).fields:
        if field.is_needed and not field.entry(found):
            found[field.name] = _example_aim(field, section.get("truth", {}).get(model.measures[0].truth))
    return found


def _example_aim(field: Field, true_value: object) -> str:
    """What an example asks for: a margin, or to show that the measure is above half of its true value."""
    if field.path[-1] == "above":
        return str(typed(field, true_value / 2)) if isinstance(true_value, float) else ""
    return _EXAMPLE_MARGIN if field.path[0] == "require" else ""
