"""Each question from an empty page to a downloaded report, in a browser, with the command line's numbers."""

import html
import json
import re
import shlex
from pathlib import Path

import docx
import pandas as pd
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.keys import Keys
from served import served
from typer.testing import CliRunner
from visitor import AXE, DESK, PHONE, Visitor, chromium

import planner
from planner.cli.main import app
from planner.inputs.registry import find_model

pytestmark = pytest.mark.slow
MOST_ACTIONS = 10
TUTORIAL = " ".join((Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8").split())

# For each question: its link, what is typed or chosen under each label, and the command that asks the same.
QUESTIONS = {
    "precision": (
        "Estimate something",
        {"Proportion": "15", "Margin of error": "5"},
        "plan binomial p=0.15 --require 'width<=0.1@0.9'",
    ),
    "difference": (
        "Show a difference",
        {"Risk in group 1": "30", "Risk in group 2": "20"},
        "plan two-binomial p1=30% p2=20% --power 0.8",
    ),
    "non-inferiority": (
        "Show a difference",
        {"What is to be shown": "higher is better", "Risk in group 1": "90", "Risk in group 2": "90", "Margin": "10"},
        "plan two-binomial p1=90% p2=90% --power 0.8 --above -0.1 --alpha 0.025 --sides 1",
    ),
    "stop": (
        "Decide when to stop",
        {"Proportion": "8", "Margin of error": "40"},
        "plan inverse-binomial p=0.08 --require 'relative_width<=0.8@0.9'",
    ),
    "split": (
        "Split a budget",
        {"Density": "20", "cursory search sees": "34", "under both": "75", "search alone": "8", "Budget": "750"},
        "plan visibility-training rate=20 p=0.34 --cost a=75 --cost A=8 --budget 750 --minimize mse",
    ),
    "compare": (
        "Compare intervals",
        {"Participants": "40", "Proportion": "2 to 30"},
        "compare binomial n=40 p=0.02:0.3",
    ),
}


@pytest.fixture(scope="module")
def browser_and_site():
    with chromium() as browser, served() as site:
        yield browser, site


@pytest.fixture
def visit(browser_and_site, tmp_path):
    return lambda size=DESK: Visitor(*browser_and_site, tmp_path, size)


def printed(command):
    return json.loads(CliRunner().invoke(app, [*shlex.split(command), "--json"], catch_exceptions=False).stdout)


def text_of(path):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", path.read_text(encoding="utf-8"))).split())


def enter(visitor, entries):
    for label, text in entries.items():
        (visitor.chooses if visitor.field(label).tag_name == "select" else visitor.types)(label, text)


def asks_for_precision(visitor):
    link, entries, _ = QUESTIONS["precision"]
    visitor.clicks(link)
    enter(visitor, entries)
    visitor.clicks("Calculate")
    visitor.sees("button:enabled", "Word file")
    return visitor


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_question_takes_few_actions_and_gives_the_commands_answer(visit, name):
    link, entries, command = QUESTIONS[name]
    visitor = visit()
    visitor.clicks(link)
    enter(visitor, entries)
    visitor.clicks("Calculate")
    found = printed(command)
    said = found["compare"][0]["verdict"] if name == "compare" else found["plan"]["paragraph"].split("\n\n")[0]
    # The page gives a place in the range in words, and in percent.
    assert said.partition(", at p =")[0] in text_of(visitor.downloads("Report", "report.html"))
    assert visitor.actions <= MOST_ACTIONS
    parts = ("#answer .answer",) if name == "compare" else ("#answer .answer", "#answer img", "#answer .paragraph")
    assert all(visitor.is_in_view(visitor.sees(part)) for part in parts)
    assert visitor.faults() == []
    visitor.resize(PHONE)
    assert visitor.is_in_view(visitor.sees("#calculate")) and visitor.faults() == []


def test_a_spreadsheet_is_analysed_through_drop_downs(visit, tmp_path):
    rows = [
        f"{i},{'<b>vax</b>' if i < 34 else 'saline'},{'poorly' if i in (1, *range(40, 47)) else 'fine'}"
        for i in range(68)
    ]
    path = tmp_path / "trial.csv"
    path.write_text("\n".join(["Calf,Given,Pneumonia", *rows]), encoding="utf-16")
    visitor = visit(PHONE)
    visitor.clicks("Analyse my data")
    enter(visitor, {"What do you study": "Two groups", "Where are the data": "file"})
    visitor.uploads("Data file", path)
    visitor.sees("#reading td", "<b>vax</b>")
    assert visitor.faults() == []
    enter(visitor, {"Column for the group": "Given", "Column for whether": "Pneumonia"})
    visitor.ticks("mean yes", "poorly")
    visitor.sees(".was-read", "group 2 is 'saline'")
    visitor.clicks("Calculate")
    report = text_of(visitor.downloads("Report", "report.html"))
    assert (
        visitor.actions <= MOST_ACTIONS
        and visitor.is_in_view(visitor.sees("#answer .answer"))
        and visitor.faults() == []
    )
    row = printed(f"analyze two-binomial --data {path} --columns group=Given,cases=Pneumonia,yes=poorly")["analyze"][1]
    assert f"is {100 * row['lower']:.4g} to {100 * row['upper']:.4g} percentage points".replace("-", "−") in report
    assert "The table was read as follows" in report
    # The scenario holds the counts themselves, and so needs no file beside it.
    again = planner.run(visitor.downloads("Scenario", "scenario.toml"))
    assert again.analyze.to_dataframe()["lower"][1] == row["lower"]


def test_an_answer_follows_its_fields_survives_a_reload_and_goes_with_its_model(visit):
    visitor = asks_for_precision(visit())
    visitor.types("Proportion", "")
    visitor.sees("#stale")
    visitor.sees(".invalid", "Fill this in")
    assert not visitor.shown("#result button:enabled")
    visitor.types("Proportion", "20")
    size = planner.plan("binomial", {"p": 0.2}, require={"width": {"max": 0.1, "probability": 0.9}}).design["n"]
    visitor.sees("#answer .answer", f"Plan on {size} participants")
    visitor.browser.refresh()
    visitor.sees("button:enabled", "Word file")
    assert visitor.field("Proportion").get_attribute("value") == "20" and not visitor.shown("#stale")
    visitor.chooses("What will you count", "over a fixed exposure")
    assert not visitor.shown("#answer *") and not visitor.shown("#result button:enabled")


def test_the_paragraph_is_copied_and_a_saved_scenario_opens_again(visit):
    visitor = asks_for_precision(visit())
    visitor.browser.execute_cdp_cmd(
        "Browser.grantPermissions", {"permissions": ["clipboardReadWrite", "clipboardSanitizedWrite"]}
    )
    visitor.clicks("Copy the paragraph")
    visitor.sees("#status", "copied")
    saved = visitor.downloads("Scenario", "scenario.toml")
    paragraph = planner.run(saved).plan.paragraph
    assert visitor.browser.execute_async_script("navigator.clipboard.readText().then(arguments[0])") == paragraph
    assert paragraph.split("\n\n")[0] in [
        each.text for each in docx.Document(visitor.downloads("Word", "report.docx")).paragraphs
    ]
    visitor = visit()
    assert visitor.faults() == []
    visitor.uploads("Open a saved scenario", saved)
    assert [visitor.field(label).get_attribute("value") for label in ("Proportion", "Margin of error")] == ["15", "5"]


def test_an_example_is_marked_until_its_numbers_are_the_visitors_own(visit):
    visitor = visit()
    visitor.clicks("Analyse my data")
    assert visitor.field("Participants").get_attribute("value") == ""
    visitor.clicks("Load an example")
    visitor.sees("#example")
    visitor.types("Cases", "12")
    visitor.clicks("Calculate")
    assert "Example" in text_of(visitor.downloads("Report", "report.html")) and visitor.faults() == []
    visitor.types("Participants", "90")
    visitor.sees("#answer .answer", "13.33%")
    assert "Example" not in text_of(visitor.downloads("Report", "report.html")) and not visitor.shown("#example")


def test_a_run_can_be_cancelled(visit):
    visitor = visit()
    visitor.clicks("See how methods behave")
    enter(visitor, {"What do you study": "Two groups", "Participants in group 1": "2000 to 9000 by 10"})
    enter(visitor, {"Participants in group 2": "5000", "Risk in group 1": "10 to 90 by 1", "Risk in group 2": "50"})
    visitor.clicks("Calculate")
    visitor.sees("#status", "Summing over the outcomes")
    visitor.clicks("Cancel")
    visitor.sees("#status", "Cancelled")
    assert not visitor.shown("#progress, #answer *")


def opens_a_file(visitor, path, text, **entries):
    path.write_text(text, encoding="utf-8")
    visitor.clicks("Analyse my data")
    enter(visitor, entries | {"Where are the data": "file"})
    visitor.uploads("Data file", path)
    visitor.sees("#reading td")
    return visitor


def test_each_column_of_a_file_has_its_own_labels_for_yes(visit, tmp_path):
    rows = ["1,2"] * 30 + ["1,1"] * 20 + ["2,2"] * 10 + ["2,1"] * 40
    model = {"What do you study": "Attributable", "What will you count": find_model("case-control").summary[1:]}
    visitor = opens_a_file(visit(), tmp_path / "a.csv", "\n".join(["Status,Smoker", *rows]), **model)
    enter(visitor, {"Column for exposed": "Smoker", "Column for whether": "Status"})
    visitor.ticks("yes in “Status”", "1")
    visitor.ticks("yes in “Smoker”", "2")
    visitor.clicks("Calculate")
    # The attributable risk is 1 − (20/50)/(40/50).
    visitor.sees("#answer .answer", "is estimated at 50%")
    assert visitor.faults() == []


def test_a_frequency_is_switched_off_and_a_corrected_file_of_the_same_name_is_read(visit, tmp_path):
    text = "id,outcome,Frequency\n11,yes,6\n12,no,2\n13,no,3\n14,no,5\n"
    visitor = opens_a_file(visit(), tmp_path / "a.csv", text)
    visitor.sees("#reading .problem", "See “Column for how often the row occurs”")
    visitor.chooses("how often the row occurs", "each row occurs once")
    visitor.clicks("Calculate")
    visitor.sees("#answer .answer", "estimated at 25%")
    assert pd.read_csv(visitor.downloads("Analysis as CSV", "analyze.csv"))["estimate"][0] == 0.25
    (tmp_path / "a.csv").write_text(text.replace("12,no", "12,yes"), encoding="utf-8")
    visitor.uploads("Data file", tmp_path / "a.csv")
    visitor.sees("#answer:not(.is-stale) .answer", "estimated at 50%")


def test_a_coded_covariate_is_fitted_as_categories_and_the_answer_names_what_was_fitted(visit, tmp_path):
    text = "\n".join(["case,Smoker,Region", *(f"{int(i % 5 < 2)},{i % 3 % 2},{1 + i % 7 % 4}" for i in range(80))])
    model = {"What do you study": "egression"}
    visitor = opens_a_file(visit(), tmp_path / "a.csv", text, **model)
    visitor.chooses("Column for exposure", "Smoker")
    visitor.ticks("Columns to adjust for", "Region")
    visitor.ticks("only labels", "Region")
    visitor.clicks("More options")
    visitor.clicks("(log, recommended)")
    visitor.clicks("Calculate")
    columns = {"exposure": "Smoker", "covariates": "Region", "categories": "Region"}
    (estimate,) = planner.analyze("logistic", tmp_path / "a.csv", columns=columns, methods=["log"]).to_dataframe()[
        "estimate"
    ]
    fitted = "32 cases and 48 controls. The exposure is 'Smoker'. The result is adjusted for 'Region'."
    assert f"estimated at {estimate:.4g}." in visitor.sees("#answer .answer", fitted).text
    assert fitted in " ".join(str(planner.run(visitor.downloads("Scenario", "scenario.toml"))).split())


def test_the_status_never_announces_other_numbers_answer_and_an_error_goes_with_its_value(visit):
    visitor = visit()
    visitor.clicks("Estimate something")
    enter(visitor, {"Proportion": "15", "Margin of error": "5"})
    # The field is edited before the server can have answered.
    visitor.browser.execute_script(
        """window.said = [];
        const status = document.querySelector("#status");
        new MutationObserver(() => said.push(status.textContent)).observe(status, { childList: true });
        document.querySelector("#calculate").click();
        arguments[0].value = "50";
        arguments[0].dispatchEvent(new Event("input", { bubbles: true }));""",
        visitor.field("Proportion"),
    )
    announced = visitor.sees("#status", "Plan on").text
    assert "227" not in " ".join(visitor.browser.execute_script("return said")) and not visitor.shown("#stale")
    visitor.types("Proportion", "500")
    visitor.sees(".invalid", "from 0 to 100")
    visitor.types("Proportion", "50")
    visitor.sees("#status", announced)
    assert not visitor.shown(".invalid, #stale") and visitor.sees("button:enabled", "Word file")


def test_replaced_entries_can_be_put_back_and_another_model_keeps_those_that_apply(visit):
    visitor = visit()
    visitor.clicks("Decide when to stop")
    enter(visitor, {"Proportion": "8", "Margin of error": "33"})
    for replacing in ("Load an example", "Clear"):
        field = visitor.field("Proportion")
        visitor.clicks(replacing)
        visitor.waits_for_another(field)
    field = visitor.field("Proportion")
    visitor.clicks("Put them back")
    visitor.waits_for_another(field)
    visitor.chooses("Is there a cap", "Yes")
    assert [visitor.field(each).get_attribute("value") for each in ("Proportion", "Margin of", "at most")] == [
        "8",
        "33",
        "",
    ]


def test_an_answer_that_is_shown_can_be_downloaded_after_cancelling_the_rest(visit):
    visitor = visit()
    link, entries, command = QUESTIONS["difference"]
    visitor.clicks(link)
    enter(visitor, entries)
    visitor.browser.execute_script(
        """const cancel = () => document.querySelector("#cancel").click();
        new MutationObserver(cancel).observe(document.querySelector("#answer"), { childList: true });"""
    )
    visitor.clicks("Calculate")
    visitor.sees("#answer .answer")
    paragraph = printed(command)["plan"]["paragraph"].split("\n\n")[0]
    assert paragraph in text_of(visitor.downloads("Report", "report.html"))
    visitor.clicks("Repeat this")
    assert printed(visitor.sees("#command").text.removeprefix("planner "))["plan"]["design"] == {"n1": 293, "n2": 293}


def test_the_keyboard_alone_reaches_a_report(visit, tmp_path):
    visitor = visit()

    def tabs_to(name):
        for _ in range(20):
            ActionChains(visitor.browser).send_keys(Keys.TAB).perform()
            focused = visitor.browser.switch_to.active_element
            if focused.accessible_name.startswith(name):
                assert visitor.is_in_view(focused)
                return focused
        raise AssertionError(f"{name} was not reached")

    tabs_to("Estimate something").send_keys(Keys.ENTER)
    visitor.field("Proportion")
    tabs_to("Proportion").send_keys("15")
    tabs_to("Margin of error").send_keys("5", Keys.ENTER)
    visitor.sees("button:enabled", "Word file")
    tabs_to("Report").send_keys(Keys.ENTER)
    visitor.until((tmp_path / "report.html").exists)
    assert "Plan on 227 participants" in text_of(tmp_path / "report.html")


def test_the_tutorial_quotes_what_the_page_says(visit, tmp_path):
    visitor = asks_for_precision(visit())
    reports = [visitor.downloads("Report", "report.html").read_text(encoding="utf-8")]
    (tmp_path / "pilot.csv").write_text("Farm,Tested,Sick\nNorth,15,2\nMill,12,1\nBrook,13,3\n", encoding="utf-8")
    visitor.clicks("More options")
    enter(visitor, {"Share who will decline": "10", "What is the plan based on": "in a file"})
    visitor.uploads("Data file", tmp_path / "pilot.csv")
    enter(visitor, {"Column for subjects": "Tested", "Column for cases": "Sick"})
    visitor.clicks("Calculate")
    visitor.sees("#answer .basis", "pilot")
    reports.append(visitor.downloads("Report", "report.html").read_text(encoding="utf-8"))
    for part, report in zip(re.split("## 3. Use a pilot", TUTORIAL), reports, strict=True):
        quoted = re.findall("“([^”]*)”", part)
        assert len(quoted) >= 2 and [text for text in quoted if text not in report] == []


def test_axe_core_is_installed_and_finds_a_fault_that_is_put_there(visit):
    if not AXE.exists():
        pytest.skip("accessibility is not checked, as axe-core is not installed: make axe")
    visitor = visit()
    visitor.browser.execute_script("document.querySelector('label').remove()")
    assert [fault[0] for fault in visitor.faults()] == ["label"]


def test_a_complication_is_a_tick_box_that_keeps_what_was_typed(visit):
    visitor = visit()
    visitor.clicks("Estimate something")
    visitor.types("Proportion", "15")
    visitor.types("Margin of error", "5")
    visitor.ticks("What complicates your study?", "The test can be wrong")
    visitor.sees("#finding", "binomial+test")
    visitor.types("Sensitivity of the test", "90")
    visitor.types("Specificity of the test", "98")
    visitor.clicks("Calculate")
    truth = {"p": 0.15, "sensitivity": 0.9, "specificity": 0.98}
    plan = planner.plan("binomial+test", truth, require={"width": {"max": 0.1, "probability": 0.9}})
    visitor.sees("#answer .answer", f"{plan.design['n']} participants")
    assert "ignored errors in the test" in text_of(visitor.downloads("Report", "report.html"))
    assert visitor.faults() == []


def test_a_table_for_the_field_is_a_tick_box(visit):
    visitor = visit()
    visitor.clicks("Estimate something")
    visitor.types("Margin of error", "5")
    visitor.clicks("More options")
    visitor.ticks("Make a table, with a plan for each value of", "Proportion")
    visitor.types("Proportion", "5, 15")
    visitor.clicks("Calculate")
    assert re.findall(r"(\d+)% (\d+) ", visitor.sees("#answer table").text) == [("5", "116"), ("15", "227")]
    visitor.sees("button:enabled", "Word file")
    assert visitor.faults() == []
