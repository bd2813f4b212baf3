"""Forms follow from the declarations, read what is typed as it was meant, and hold a scenario whole or not at all."""

import tomllib
from collections import Counter
from dataclasses import replace
from html.parser import HTMLParser

import pytest

import planner
from planner.app import opening, questions, scenarios, views
from planner.app.fields import FieldError
from planner.app.forms import form_of, still_applying
from planner.app.questions import QUESTIONS
from planner.contract import Words
from planner.inputs.registry import all_models, find_model

FORMS = [(question, model) for question in QUESTIONS.values() for model in question.models]
PRECISE = {"truth.p": "15", "half_width.proportion": "5"}
TRIAL = {"truth.p1": "90", "truth.p2": "90"}


def filled(question, model, values):
    return scenarios.filled(form_of(QUESTIONS[question], find_model(model), values), values)


class Labels(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.ids, self.labelled, self.inputs = Counter(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.ids.update([found["id"]] if "id" in found else [])
        if tag == "label" and "for" in found:
            self.labelled.append(found["for"])
        if tag in ("input", "select") and found.get("type") != "checkbox":
            self.inputs.append(found["id"])


def test_every_field_of_every_form_has_a_label_of_its_own_and_starts_without_an_example():
    for question, model in FORMS:
        form = form_of(question, model, {})
        labels = [field.label for field in form.fields]
        assert len(set(labels)) == len(labels), (question.name, model.name, Counter(labels).most_common(1))
        assert not [label for label in labels if "{" in label or "_" in label], model.name
        found = Labels(views.fields_of(form, {}))
        assert found.inputs == found.labelled and max(found.ids.values()) == 1
        assert not [
            field for field in form.fields if field.default and field.path[:1] in (("truth",), ("data",), ("budget",))
        ]


def test_each_question_starts_with_a_handful_of_fields():
    for question in (each for each in QUESTIONS.values() if each.is_main):
        assert 3 <= sum(not field.is_more for field in form_of(question, question.usual_model, {}).fields) <= 7


@pytest.mark.parametrize("question", [each for each in QUESTIONS.values() if each.verb], ids=lambda each: each.name)
def test_a_downloaded_scenario_opens_again_in_a_form_that_says_the_same(question):
    for model in question.models:
        values = opening.example_for(question, model)
        form = form_of(question, model, values)
        source = scenarios.source_of(form, scenarios.filled(form, values).section, is_example=True)
        assert tomllib.loads(source)["title"].startswith("Example")
        again = opening.opened(source)
        assert again.model == model.name, source
        form = form_of(QUESTIONS[again.question], model, again.values)
        assert tomllib.loads(scenarios.source_of(form, scenarios.filled(form, again.values).section)) == tomllib.loads(
            source
        )


def test_a_new_model_needs_no_page_code(monkeypatch):
    mine = replace(find_model("poisson"), name="mine", family="birds", words=Words(question="stop"))
    monkeypatch.setitem(all_models(), "mine", mine)
    assert mine in questions.STOP.models and mine not in questions.SPLIT.models
    assert "Birds" in views.fields_of(form_of(questions.PRECISION, find_model("binomial"), {}), {})
    assert filled("stop", "mine", {"truth.rate": "2", "relative_half_width.rate": "10"}).section["truth"] == {"rate": 2}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("15", 0.15),
        (" 15 % ", 0.15),
        ("0.07%", 0.0007),
        ("10 to 20", {"between": [0.1, 0.2]}),
        ("10%–20%", {"between": [0.1, 0.2]}),
        ("10 - 20 %", {"between": [0.1, 0.2]}),
        ("0.5 - 2 %", {"between": [0.005, 0.02]}),
        ("10-20", {"between": [0.1, 0.2]}),
        ("10, 12.5", [0.1, 0.125]),
        ("10 to 30 by 10", {"from": 0.1, "to": 0.3, "step": 0.1}),
    ],
)
def test_a_guess_is_read_in_its_unit(text, value):
    found = filled("precision", "binomial", PRECISE | {"truth.p": text})
    assert found.section["truth"] == {"p": value} and not found.remarks


@pytest.mark.parametrize(
    ("name", "text", "remark"),
    [
        ("truth.p", "0.15", "For 15%, enter 15"),
        ("budget", "1,500", "read as 1500"),
        ("truth.p", "Beta(2, 8)", "fractions"),
    ],
)
def test_what_could_be_meant_otherwise_gets_a_remark(name, text, remark):
    assert remark in filled("precision", "binomial", PRECISE | {name: text}).remarks[name]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("truth.p", "", "Fill this in"),
        ("truth.p", "150", "from 0 to 100"),
        ("truth.p", "12,5", "point for decimals"),
        ("truth.p", "1 5", "not a number"),
        ("truth.p", "20 to 10", "lesser end first"),
        ("design.n", "20, 30", "one number, or bounds"),
        ("truth.p", "nan", "not a number"),
        ("truth.p", "/etc/passwd", "not a number"),
        ("level", "0.95", "For 95%, enter 95"),
        ("budget", "10%", "not a number"),
        ("budget", "1e999", "Enter a number"),
        ("cost.n", "-1", "at least 0"),
    ],
)
def test_a_slip_is_refused_beside_its_field(name, text, message):
    with pytest.raises(FieldError) as refusal:
        filled("precision", "binomial", PRECISE | {name: text})
    assert list(refusal.value.messages) == [name] and message in refusal.value.messages[name]


@pytest.mark.parametrize(
    ("values", "claim", "alpha", "sides"),
    [
        ({}, {}, 0.05, 2),
        ({"claim": "not-lower", "margin.risk-difference": "10"}, {"above": -0.1}, 0.025, 1),
        ({"claim": "not-higher", "margin.risk-difference": "10"}, {"below": 0.1}, 0.025, 1),
        ({"claim": "equivalence", "margin.risk-difference": "15"}, {"above": -0.15, "below": 0.15}, 0.05, 1),
        (
            {"claim": "not-higher", "measure": "risk-ratio", "below.not-higher.risk-ratio": "1.25"},
            {"below": 1.25},
            0.025,
            1,
        ),
    ],
)
def test_a_margin_goes_on_the_side_of_its_claim(values, claim, alpha, sides):
    section = filled("power", "two-binomial", TRIAL | values).section
    assert section["require"] == {"power": {"min": 0.8, **claim}}
    assert (section["alpha"], section["sides"], section["allocation"]) == (alpha, sides, "1:1")


def test_a_margin_on_the_wrong_side_of_no_effect_is_refused():
    with pytest.raises(FieldError, match="below 1"):
        filled(
            "power",
            "two-binomial",
            TRIAL | {"claim": "not-lower", "measure": "risk-ratio", "above.not-lower.risk-ratio": "1.25"},
        )


def test_a_pilot_takes_the_guesses_off_the_form():
    values = PRECISE | {"truth.p": "10 to 20", "source": "typed", "truth.pilot.n": "40", "truth.pilot.cases": "6"}
    assert "truth.p" not in [
        field.name for field in form_of(questions.PRECISION, find_model("binomial"), values).fields
    ]
    assert filled("precision", "binomial", values).section["truth"] == {"pilot": {"n": 40, "cases": 6}}


@pytest.mark.parametrize(
    ("question", "values", "name", "message"),
    [
        ("analyze", {"data.n": "20", "data.cases": "35"}, "data.cases", "“Cases” cannot exceed “Participants”"),
        ("precision", PRECISE | {"prior.p": "3"}, "prior.p", "such as beta(2, 8)"),
        ("precision", PRECISE | {"prior.p": "beta(0,1)"}, "prior.p", "above 0"),
        (
            "precision",
            PRECISE | {"source": "typed", "truth.pilot.n": "4", "truth.pilot.cases": "6"},
            "truth.pilot.cases",
            "exceed",
        ),
    ],
)
def test_an_error_of_a_verb_is_laid_beside_its_field(question, values, name, message, tmp_path):
    form = form_of(QUESTIONS[question], find_model("binomial"), values)
    (tmp_path / "s.toml").write_text(
        scenarios.source_of(form, scenarios.filled(form, values).section), encoding="utf-8"
    )
    with pytest.raises(planner.InputError) as refusal:
        planner.run(tmp_path / "s.toml")
    blamed, said = scenarios.blame(form, str(refusal.value))
    assert blamed == name and message in said


def test_another_model_keeps_the_entries_that_mean_the_same_in_it():
    values = PRECISE | {"level": "90", "nonresponse": "10", "design.n": "20 to 900"}
    form = form_of(questions.PRECISION, find_model("binomial"), values)
    assert still_applying(form, values, find_model("hypergeometric")) == values
    # There p is a chance of detection, and the margin is that of a density.
    assert still_applying(form, values, find_model("visibility-training")) == {"level": "90"}


def test_the_form_for_stopping_offers_a_cap_and_that_for_a_budget_the_least_regret():
    for name in ("inverse-binomial", "capped-inverse"):
        shown = views.fields_of(form_of(questions.STOP, find_model(name), {}), {})
        assert 'value="capped-inverse"' in shown.partition("Is there a cap")[2]
    values = opening.example_for(questions.SPLIT, find_model("visibility-training")) | {"criterion": "regret"}
    assert filled("split", "visibility-training", values).section["criterion"] == "regret"


PLAN = 'model = "binomial"\n[plan]\ntruth = { p = "15%" }\nrequire = { width = { max = 0.1 } }\n'


def test_a_scenario_that_was_written_by_hand_opens_in_its_form_without_the_forms_defaults():
    found = opening.opened(PLAN)
    assert (found.question, found.values["half_width.proportion"], found.values["assurance"]) == ("precision", "5", "")
    trial = opening.opened(opening.worked_examples()["A non-inferiority trial of a shorter treatment"]).values
    assert (trial["claim"], trial["margin.risk-difference"], trial["alpha.not-lower"]) == ("not-lower", "10", "2.5")


@pytest.mark.parametrize(
    "more", ["seed = 3", "frontier = [100]", 'methods = ["wilsen"]', "[analyze]\ndata = 'a.csv'", "design = 3", "= ="]
)
def test_what_no_form_holds_whole_opens_as_text(more):
    assert opening.opened(PLAN + more) == opening.Opened("scenario", "", {"text": PLAN + more})


def test_every_worked_example_says_that_it_is_one():
    for source in opening.worked_examples().values():
        values = opening.opened(source).values
        assert (values.get("title") or tomllib.loads(values["text"])["title"]).startswith("Example: ")
