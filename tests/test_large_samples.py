"""In a large study, every interval of every two-group model covers at about its level."""

import pytest

import planner
from planner.registry import find_model

RISKS, STRATA = {"p1": 0.45, "p2": 0.3}, {"each": [0.2, 0.3, 0.45]}
STUDIES = {
    "two-binomial": ({"n1": 600, "n2": 800}, RISKS),
    "paired-binomial": ({"n": 900}, RISKS | {"phi": 0.2}),
    "two-inverse": ({"cases1": 200, "cases2": 250}, RISKS),
    "paired-inverse": ({"second_only": 200}, {"odds_ratio": 2}),
    "two-poisson": ({"exposure1": 100, "exposure2": 150}, {"rate1": 3, "rate2": 2}),
    "two-cluster": ({"clusters1": 120, "size1": 6, "clusters2": 100, "size2": 8}, RISKS | {"icc": 0.1}),
    "stratified-binomial": ({"n1": 200, "n2": 300}, {"p2": STRATA, "rr": 1}),
    "stratified-poisson": ({"exposure1": 400, "exposure2": 600}, {"rate2": STRATA, "rr": 1}),
}
# Bennett's interval is for rare cases.
LEFT_OUT = {"bennett"}


@pytest.mark.slow
@pytest.mark.parametrize("model", STUDIES)
def test_coverage(model):
    methods = {m.name for measure in find_model(model).measures for m in measure.methods if m.limits} - LEFT_OUT
    keywords = {"metrics": ["coverage"], "engine": "simulate", "replicates": 8000}
    rows = planner.evaluate(model, *STUDIES[model], measure="all", methods=sorted(methods), **keywords).to_dataframe()
    most = rows["method"].map(lambda name: 0.968 if name == "exact" else 0.96)
    assert rows[~rows["value"].between(0.94, most)].to_dict("records") == []
