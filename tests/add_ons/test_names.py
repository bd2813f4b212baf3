"""Add-ons in a model's name, in the catalogue, in files and in the page's forms."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import limits
from typer.testing import CliRunner

import planner
from planner.app import opening, questions, scenarios, views
from planner.app.forms import form_of
from planner.cli.main import app
from planner.inputs.data import as_mapping
from planner.inputs.registry import find_model


def test_the_order_and_the_way_of_writing_make_no_difference():
    found = find_model("Binomial + strata + test")
    assert found.name == "binomial+test+strata"
    assert found is planner.extend("binomial", "test", "strata") is planner.extend("binomial+strata", "test")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("poisson+test", "does not fit poisson, as .* It fits binomial, hypergeometric, "),
        ("binomial+clusters", "use cluster-binomial. It fits inverse-binomial, "),
        ("two-binomial+two-groups", "already compares two things"),
        ("capped-inverse+clusters+strata", r"does not fit capped-inverse\+clusters"),
        ("imperfect-test+test", "does not fit"),
        ("binomial+tests", "Did you mean 'test'"),
        ("binomial+test+test", "named twice"),
        ("binomal+test", "Did you mean 'binomial'"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused(name, message):
    with pytest.raises(planner.InputError, match=message):
        find_model(name)


def test_a_model_of_the_users_own_gets_them_too():
    mine = planner.extend(replace(find_model("binomial"), name="mine"), "test")
    lower, upper = limits(mine, {"n": 200, "cases": 35, "sensitivity": 0.9, "specificity": 0.98}, "wilson")
    assert (0.02 + 0.88 * lower, 0.02 + 0.88 * upper) == pytest.approx((0.1286, 0.2336), abs=1e-4)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"cost": {"n": {"each": [1, 2]}}}, "got 2 prices; expected 3"),
        ({"design": {"weight": {"each": [1, 2, 3]}, "n": {"max": {"each": [9]}}}}, "expected a list of 3"),
        ({"truth": {"p": {"each": [0.1, 0.2]}}}, "length"),
        ({"design": {}}, "missing weight"),
    ],
)
def test_lists_of_another_length_are_refused(asked, message):
    usual = {"truth": {"p": 0.1}, "design": {"weight": {"each": [1, 2, 3]}}, "minimize": "mse", "budget": 90}
    with pytest.raises(planner.InputError, match=message):
        planner.plan("binomial+strata", **usual | asked)


def test_a_name_for_both_groups_cannot_stand_beside_one_for_either():
    with pytest.raises(planner.InputError, match="n1 is given twice"):
        planner.analyze("binomial+two-groups", {"n": 9, "n1": 8, "cases1": 1, "cases2": 2})


def test_the_catalogue_lists_what_fits_each_model_and_no_combination():
    listed = CliRunner().invoke(app, ["models"], env={"COLUMNS": "200"}).stdout
    assert re.search(r"^poisson .* clumping, strata, two-groups", listed, re.MULTILINE)
    assert listed.count("+") == 2


@pytest.mark.parametrize(
    ("model", "rows", "columns", "expected"),
    [
        (
            "binomial+test",
            "id,outcome|a,yes|b,no|c,no",
            {"sensitivity": "90%", "specificity": 0.98},
            {"n": 3, "cases": 1, "sensitivity": 0.9, "specificity": 0.98},
        ),
        (
            "hypergeometric",
            "2020,n,cases|500,20,3",
            {"population": 2020},
            {"population": [500], "n": [20], "cases": [3]},
        ),
        (
            "binomial+strata",
            "stratum,weight,outcome|N,70,yes|S,30,no|N,70,no|S,30,no|S,30,yes",
            {},
            {"weight": [70, 30], "n": [2, 3], "cases": [1, 1]},
        ),
        (
            "poisson+strata",
            "weight,exposure,cases|7,2.5,4|3,1,0",
            {},
            {"weight": [7, 3], "exposure": [2.5, 1], "cases": [4, 0]},
        ),
        (
            "poisson+clumping+two-groups",
            "group,exposure,cases|a,2,4|b,3,9|a,1,2",
            {"dispersion": 0.5},
            {"exposure1": 3, "cases1": 6, "exposure2": 3, "cases2": 9, "dispersion": 0.5},
        ),
        (
            "inverse-binomial+clusters",
            "village,screened,found|A,30,1|B,30,4",
            {"cases": 5, "size": 30, "icc": 0.02},
            {"found": [1, 4], "screened": [30, 30], "cases": 5, "size": 30, "icc": 0.02},
        ),
        (
            "group-testing+clusters",
            "cluster,size,positive|A,10,1|A,10,0|B,10,0",
            {"icc": 0.1},
            {"pools": [2, 1], "positive": [1, 0], "size": 10, "icc": 0.1},
        ),
    ],
)
def test_a_file_is_read_with_the_known_values_that_it_lacks(model, rows, columns, expected, tmp_path):
    (tmp_path / "a.csv").write_text(rows.replace("|", "\n"))
    found = as_mapping(model, tmp_path / "a.csv", columns)
    assert {name: np.asarray(value).tolist() for name, value in found.items()} == expected


def test_a_stratum_with_two_weights_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("stratum,weight,outcome\nN,70,yes\nS,30,no\nN,60,no")
    with pytest.raises(planner.InputError, match="row 4: weight must be one number"):
        as_mapping("binomial+strata", tmp_path / "a.csv")


def test_each_tick_box_leads_to_the_model_with_or_without_its_add_on():
    shown = views.fields_of(form_of(questions.PRECISION, find_model("binomial+strata"), {}), {})
    assert re.findall(r'id="add-on-.*?" value="(.*?)"( checked)?', shown) == [
        ("binomial+test+strata", ""),
        ("binomial", " checked"),
        ("binomial+strata+two-groups", ""),
    ]


@pytest.mark.parametrize("name", ["capped-inverse+test+clusters", "visibility-training+clumping+strata+two-groups"])
def test_an_example_in_a_form_opens_in_that_form_again(name):
    model = find_model(name)
    for question in (questions.PRECISION, questions.ANALYZE, questions.EVALUATE):
        values = opening.example_for(question, model)
        form = form_of(question, model, values)
        source = scenarios.source_of(form, scenarios.filled(form, values).section)
        assert opening.opened(source).model == name
