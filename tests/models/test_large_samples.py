"""In a large study, every interval of every model that compares groups covers at about its level."""

import pytest

import planner
from planner.inputs.registry import find_model

pytestmark = pytest.mark.usefixtures("tiered")

RISKS, STRATA = {"p1": 0.45, "p2": 0.3}, {"each": [0.2, 0.3, 0.45]}
MIX, SAMPLES = {"each": [0.5, 0.3, 0.2]}, {"cases": 1200, "controls": 1600}
SCALE = {"p2": {"each": [0.3, 0.45, 0.25]}, "cumulative_odds_ratio": 2}
PATTERNS = {
    "exposure": {"each": [0, 1, 2, 0, 1, 2]},
    "covariates": {"each": [[0, 30], [0, 50], [0, 45], [1, 60], [1, 35], [1, 55]]},
    "mix": {"each": [0.3, 0.15, 0.05, 0.2, 0.2, 0.1]},
    "odds_ratio": 1.8,
    "effects": {"each": [2, 1.03]},
}
STUDIES = {
    "two-binomial": ({"n1": 600, "n2": 800}, RISKS),
    "paired-binomial": ({"n": 900}, RISKS | {"phi": 0.2}),
    "two-inverse": ({"cases1": 200, "cases2": 250}, RISKS),
    "paired-inverse": ({"second_only": 200}, {"odds_ratio": 2}),
    "two-poisson": ({"exposure1": 100, "exposure2": 150}, {"rate1": 3, "rate2": 2}),
    "two-cluster": ({"clusters1": 120, "size1": 6, "clusters2": 100, "size2": 8}, RISKS | {"icc": 0.1}),
    "stratified-binomial": ({"n1": 200, "n2": 300}, {"p2": STRATA, "rr": 1}),
    "stratified-poisson": ({"exposure1": 400, "exposure2": 600}, {"rate2": STRATA, "rr": 1}),
    "two-ordinal": ({"n1": 400, "n2": 600}, SCALE),
    "cluster-ordinal": ({"clusters1": 120, "size1": 4, "clusters2": 100, "size2": 6}, SCALE | {"icc": 0.3}),
    "paired-ordinal": ({"n": 900}, SCALE | {"concordance": 0.8}),
    "inverse-ordinal": ({"stop": 120, "stop_category": 2, "n2": 600}, SCALE),
    "cross-sectional": ({"n": 4000}, RISKS | {"exposure": 0.4}),
    "stratified-cross-sectional": ({"n": 4000}, {"mix": MIX, "exposure": STRATA, "p2": STRATA, "rr": 2}),
    "case-control": (SAMPLES, RISKS),
    "stratified-case-control": (SAMPLES, {"mix": MIX, "control_mix": SCALE["p2"], "p2": STRATA, "odds_ratio": 3}),
    "matched-case-control": ({"n": 1500}, RISKS | {"phi": 0.2}),
    "exposure-levels": (SAMPLES, {"p2": MIX, "odds_ratio": {"each": [2, 4]}}),
    "inverse-case-control": ({"exposed_cases": 500, "exposed_controls": 400}, RISKS),
    "logistic": (SAMPLES, PATTERNS),
    "matched-logistic": ({"n": 1500}, PATTERNS | {"matching": 0.3}),
}
# Bennett's interval is for rare cases.
LEFT_OUT = {"bennett"}


@pytest.mark.slow
@pytest.mark.parametrize("model", STUDIES)
def test_coverage(model):
    methods = {m.name for measure in find_model(model).measures for m in measure.methods if m.limits} - LEFT_OUT
    keywords = {"metrics": ["coverage"], "engine": "simulate", "replicates": 12_000}
    rows = planner.evaluate(model, *STUDIES[model], measure="all", methods=sorted(methods), **keywords).to_dataframe()
    most = rows["method"].map(lambda name: 0.968 if name == "exact" else 0.96)
    assert rows[~rows["value"].between(0.94, most)].to_dict("records") == []
