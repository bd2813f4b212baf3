"""Over all forms: nothing is offered and then refused, messages are the page's own, and commands repeat the answer."""

import importlib
import re
import shlex
from itertools import chain
from pathlib import Path

import pytest
from typer.testing import CliRunner

import planner
from planner.app import opening, questions, scenarios
from planner.app.fields import FieldError
from planner.app.forms import form_of
from planner.app.repeating import repeat_of
from planner.app.speech import Speech, has_notation
from planner.app.tasks import Run
from planner.cli import output
from planner.cli.main import app
from planner.inputs.registry import all_models, find_model
from planner.present.blocks import Table
from planner.scenario.reading import parse_scenario
from planner.scenario.running import run_scenario

ASKED = [each for each in questions.QUESTIONS.values() if each.verb]
SLIPS = {"number": ["0", "60"], "notation": ["3", "beta(0,1)"], "text": [], "one": [], "several": [], "check": []}
# Any other kind of field takes these.
SLIPS_IN_A_LIST = ["0", "99.6", "10 to 20", "1, 2"]


class AcceptedError(Exception):
    pass


@pytest.fixture
def _without_computing(monkeypatch):
    """Each verb stops once it has checked its inputs."""

    def accept(*_, **__):
        raise AcceptedError

    first_work = {"plan": "_plan_for", "evaluate": "evaluate_grid", "compare": "evaluate_grid", "analyze": "_row"}
    # A module that was first imported during another's patch would keep the stand-in for good.
    modules = {verb: importlib.import_module(f"planner.verbs.{verb}") for verb in first_work}
    for verb, name in first_work.items():
        monkeypatch.setattr(modules[verb], name, accept)


def scenario_of(question, model, values):
    form = form_of(question, model, values)
    return parse_scenario(scenarios.source_of(form, scenarios.filled(form, values).section), Path("scenario"))


def refusal(question, model, values):
    """What the page says of the entries, if they pass their fields and the verb refuses them."""
    try:
        run_scenario(scenario_of(question, model, values), "cpu")
    except (AcceptedError, FieldError):
        return ""
    except planner.InputError as error:
        return scenarios.blame(form_of(question, model, values), str(error))[1]
    return ""


def forms_of(name):
    model = find_model(name)
    return [(each, model, opening.example_for(each, model)) for each in ASKED if model in each.models]


@pytest.mark.slow
@pytest.mark.usefixtures("_without_computing")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", all_models())
def test_no_choice_is_refused_and_a_slip_gets_a_message_in_the_forms_own_words(name):
    tried = set()
    for question, model, example in forms_of(name):
        fields = form_of(question, model, example).fields
        labels = {each.label for each in fields} | {"More options"}
        for field in (each for each in fields if (question.verb, each.name, *each.choices) not in tried):
            tried.add((question.verb, field.name, *field.choices))
            entries = [[each] for each in field.choices] if field.kind == "several" else list(field.choices)
            if field.kind == "several" and question is questions.COMPARE:
                entries = [list(field.choices)]
            for entry in (each for each in entries if each != "file"):
                values = example | {field.name: entry}
                if entry == "typed" and question.verb == "plan":
                    data = opening.example_for(questions.ANALYZE, model)
                    values |= {key.replace("data.", "truth.pilot."): data[key] for key in data if "data." in key}
                if field.name == "for_each":
                    values |= {key: f"{x}, {x}" for key, x in example.items() if key.partition(".")[2] in entry}
                said = refusal(question, model, values)
                # Power may need a threshold, and the chance of a rejection a test.
                assert not said or entry in (["power"], ["rejection"]), (question.name, field.name, entry, said)
            for slip in SLIPS.get(field.kind, SLIPS_IN_A_LIST):
                said = refusal(question, model, example | {field.name: slip})
                assert not has_notation(said) and "is unknown" not in said, (question.name, field.name, slip, said)
                assert set(re.findall("“([^”]*)”", said)) <= labels, said


@pytest.mark.parametrize(
    ("message", "said"),
    [
        ("truth: no cell is possible: p2 = 0.996 is too high.", "“Risk in group 2” = 99.6% is too high."),
        ("It gave up. Try quicker methods. Or use the engine 'simulate'.", "It gave up. Try quicker methods."),
        ("It is 5%. To keep that, give alpha = 0.05.", "It is 5%. See “Significance level, two-sided”."),
        ("It is poor. Consider a min for coverage, or another interval.", "See “True coverage, at least”."),
        ("It has 'p2 = 3. See --out'.", "It has 'p2 = 3. See --out'."),
    ],
)
def test_a_message_gets_the_forms_labels_and_units_and_names_only_its_controls(message, said):
    form = form_of(questions.POWER, find_model("two-binomial"), {})
    assert scenarios.blame(form, message)[1].endswith(said)


@pytest.mark.parametrize("question", ASKED, ids=lambda each: each.name)
def test_the_command_and_the_call_that_are_shown_ask_what_the_form_does(question, monkeypatch):
    asked = []
    monkeypatch.setattr(output, "present", lambda scenario, *_, **__: asked.append(scenario.calls[0].keywords))
    more = {"truth.p": "10 to 20", "prior.p": "beta(2, 8)", "labels.subject": "young calves", "nonresponse": "5"}
    for model in question.models:
        for extra in ({}, more):
            scenario = scenario_of(question, model, opening.example_for(question, model) | extra)
            (call,) = scenario.calls
            repeat = repeat_of(scenario, is_from_a_form=True)
            assert repeat.command.startswith(f"planner {call.verb} {model.name} ")
            CliRunner().invoke(app, shlex.split(repeat.command)[1:], catch_exceptions=False)
            assert in_one_way(model, asked.pop()) == in_one_way(model, call.keywords), repeat.command
            first = {"analyze": ["data"], "plan": ["truth"]}.get(call.verb, ["design", "truth"])

            def verb(*arguments, first=first, **keywords):
                asked.append(dict(zip(["model", *first], arguments, strict=True)) | keywords)

            monkeypatch.setattr(planner, call.verb, verb)
            exec(repeat.python, {"print": str})
            assert in_one_way(model, asked.pop()) == in_one_way(model, call.keywords)


def in_one_way(model, keywords):
    found = {key: value for key, value in keywords.items() if value not in (False, {})}
    if isinstance(found.get("measure"), list):
        (found["measure"],) = found["measure"]
    return opening._in_one_way(model, found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("question", "name", "more"),
    [
        (questions.PRECISION, "binomial", {"truth.p": "10 to 20", "nonresponse": "10"}),
        (questions.POWER, "two-binomial", {}),
        (questions.DETECT, "two-binomial", {}),
        (questions.STOP, "capped-inverse", {"design.cap": "50"}),
        (questions.SPLIT, "visibility-training", {}),
        (questions.COMPARE, "poisson", {"truth.rate": "1 to 5"}),
        (questions.EVALUATE, "binomial", {"design.n": "10 to 90 by 1", "truth.p": "10 to 50 by 5"}),
        (questions.ANALYZE, "two-poisson", {}),
    ],
    ids=lambda each: getattr(each, "name", None),
)
def test_an_answer_and_its_appendix_have_none_of_the_commands_notation(question, name, more):
    model = find_model(name)
    values = opening.example_for(question, model) | more
    *_, last = Run(scenario_of(question, model, values).source, Speech.of(form_of(question, model, values).fields))(
        "cpu"
    )
    (first,) = last.document.openings
    texts = []
    for block in (*first.answer, *first.warnings, *first.details, *last.document.appendix[0].blocks):
        cells = [block.title, *block.headers, *chain(*block.rows)] if isinstance(block, Table) else [block]
        texts += [each for each in cells if isinstance(each, str)]
    names = [each.name for each in (*model.design, *model.truth) if len(each.name) < 3 or each.name[-1].isdigit()]
    bare = re.compile(rf"(?<![\w-])({'|'.join(names) or 'n'}) = ")
    assert [each for each in texts if has_notation(each) or (bare.search(each) and "with p =" not in each)] == []


@pytest.mark.slow
def test_the_smallest_detectable_effect_is_stated_as_an_effect():
    model = find_model("two-binomial")
    values = {"truth.p2": "20", "design.n1": "200", "design.n2": "200"}
    answer = next(Run(scenario_of(questions.DETECT, model, values).source)("cpu")).document.openings[0].answer[0]
    plan = planner.plan(
        model, {"p2": 0.2}, design={"n1": 200, "n2": 200}, require={"power": 0.8}, solve={"p1": "above"}
    )
    assert f"the risk difference is {100 * (plan.solved['p1'] - 0.2):.4g} percentage points" in answer


@pytest.mark.slow
@pytest.mark.usefixtures("tiered")
@pytest.mark.parametrize(
    ("question", "model"),
    [
        (questions.STOP, "capped-inverse"),
        (questions.STOP, "capped-successive"),
        (questions.PRECISION, "fatality-rate"),
        (questions.POWER, "fatality-rate"),
        (questions.DETECT, "double-sampling"),
        (questions.DETECT, "group-testing"),
    ],
    ids=lambda each: getattr(each, "name", None),
)
def test_an_example_that_fixes_a_small_part_of_its_design_has_an_answer(question, model):
    found = find_model(model)
    (section,) = run_scenario(scenario_of(question, found, opening.example_for(question, found)), "cpu").sections
    assert section.result.feasible
