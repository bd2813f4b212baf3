"""Print the tables of docs/coverage.md: `python benchmarks/choosing.py [MODEL ...]`."""

import sys

import numpy as np

import planner
from planner.inputs.registry import find_model

LEVEL, POOR, SLOW = 0.95, 0.93, 20_000
# A bound within 2e-6 of a figure is given as that figure, as it can only come near a coverage that touches its level.
SLACK = 2e-3

# The other intervals of these models are slow, or are tabled for `binomial`.
CHOSEN = {"two-phase": ("wald", "wilson", "mover"), "diagnostic-accuracy": ("wald", "wilson", "clopper-pearson")}


def steps(first, last, step):
    return {"from": first, "to": last, "step": step}


RISKS = {"p_first": steps(0.1, 0.9, 0.05), "p_second": steps(0.05, 0.95, 0.05)}
SEARCH = {"rate": [5, 10, 20], "p": steps(0.2, 0.95, 0.05)}
TWO = {"p1": steps(0.05, 0.95, 0.025), "p2": steps(0.06, 0.94, 0.04)}


def each(*vectors):
    return [{"each": vector} for vector in vectors]


SCALE = {"p2": each([0.25] * 4, [0.6, 0.25, 0.1, 0.05], [0.1, 0.4, 0.4, 0.1]), "cumulative_odds_ratio": [0.3, 1, 2, 6]}
SIZES, ODDS = {"cases": [30, 100], "controls": [30, 200]}, [0.7, 1.5, 3, 6]
STRATA = {"mix": {"each": [0.4, 0.3, 0.2, 0.1]}, "p2": each([0.05, 0.1, 0.15, 0.2], [0.2, 0.3, 0.4, 0.5])}
PATTERNS = {
    "exposure": {"each": [0, 1, 0, 1]},
    "covariates": {"each": [0, 0, 1, 1]},
    "mix": each([0.45, 0.15, 0.2, 0.2], [0.65, 0.05, 0.2, 0.1]),
    "odds_ratio": ODDS,
    "effects": [1, 3],
}
GRIDS = {
    "binomial": ({"n": [10, 20, 50, 100, 200]}, {"p": steps(0.01, 0.99, 0.005)}),
    "inverse-binomial": ({"cases": [3, 5, 10, 20, 50]}, {"p": steps(0.02, 0.9, 0.005)}),
    "poisson": ({"exposure": 1}, {"rate": steps(0.5, 50, 0.05)}),
    "cluster-binomial": (
        {"clusters": [10, 30, 100], "size": [{"each": [5, 5, 5]}, {"each": [20, 20, 20]}, {"each": [2, 5, 20]}]},
        {"p": [0.05, 0.2, 0.5], "icc": [0.01, 0.1, 0.3]},
    ),
    "successive-inverse": ({"n1": [10, 20, 50]}, RISKS),
    "successive-multinomial": ({"n": [30, 60, 150]}, RISKS),
    "visibility-training": ({"training_area": [0.5, 1, 2], "survey_area": [2.5, 10]}, SEARCH),
    "visibility-calibration": ({"known": [10, 20, 40], "survey_area": [2.5, 10]}, SEARCH),
    "visibility-misclassified": (
        {"training_area": [0.5, 2], "survey_area": 10},
        {"rate": [5, 20], "p": [0.4, 0.7, 0.95], "false_rate": [0.3, 4]},
    ),
    "double-sampling": (
        {"validated": [40, 150], "unvalidated": 500},
        {"prevalence": [0.05, 0.2, 0.5], "sensitivity": [0.7, 0.95], "specificity": [0.8, 0.98]},
    ),
    # The smaller share of the negatives is about 20 of them.
    "two-phase": (
        {"screened": 1000, "positive_share": [0.3, 1], "negative_share": [0.022, 0.2]},
        {"prevalence": [0.01, 0.05, 0.2, 0.5], "sensitivity": [0.6, 0.9, 0.99], "specificity": [0.7, 0.9, 0.99]},
    ),
    "two-phase-paired": (
        {"screened": 1000, "both_share": [0.04, 0.3], "first_share": 0.2, "second_share": 0.2, "neither_share": 0.1},
        {"p1": [0.6, 0.9, 0.99], "p2": [0.6, 0.9], "concordance": [0.5, 0.95], "sensitivity1": [0.8, 0.99]}
        | {"sensitivity2": 0.95, "specificity1": [0.7, 0.95], "specificity2": 0.9},
    ),
    "diagnostic-accuracy": (
        {"n": [100, 300]},
        {"prevalence": [0.1, 0.4], "sensitivity": [0.7, 0.9, 0.97], "specificity": [0.7, 0.9, 0.97]},
    ),
    "group-testing": ({"pools": [10, 25, 100], "size": [5, 20]}, {"p": steps(0.002, 0.08, 0.001)}),
    "occupancy": ({"sites": [30, 100], "visits": [3, 6]}, {"psi": steps(0.2, 0.9, 0.1), "p": steps(0.2, 0.7, 0.1)}),
    "capped-inverse": ({"cases": [5, 20], "cap": [50, 200]}, {"p": steps(0.02, 0.6, 0.005)}),
    "capped-successive": ({"n1": [10, 30], "cap": [40, 100]}, RISKS),
    "sequential-binomial": (
        {"half_width": 0.1, "shrink": 4, "critical": [2, 2.1, 2.2]},
        {"p": steps(0.01, 0.99, 0.005)},
    ),
    "visibility-two-stage": (
        {"pilot_area": [0.5, 1], "funds": 20, "training_price": 8, "survey_price": 1},
        {"rate": 5, "p": [0.2, 0.5, 0.8]},
    ),
    "two-binomial": ({"n1": [15, 50], "n2": [20, 100]}, TWO),
    "paired-binomial": ({"n": [20, 60]}, {"p1": steps(0.1, 0.9, 0.1), "p2": steps(0.15, 0.85, 0.1), "phi": [0, 0.3]}),
    "two-inverse": (
        {"cases1": [5, 20], "cases2": [5, 15]},
        {"p1": steps(0.1, 0.7, 0.05), "p2": steps(0.12, 0.72, 0.05)},
    ),
    "two-poisson": ({"exposure1": 1, "exposure2": [1, 3]}, {"rate1": steps(1, 30, 1), "rate2": steps(1.3, 20.3, 1)}),
    "event-driven": ({"events": [10, 30, 100]}, {"share": steps(0.05, 0.65, 0.01)}),
    "two-cluster": (
        {"clusters1": [10, 30], "size1": 8, "clusters2": 15, "size2": 5},
        {"p1": [0.2, 0.5], "p2": [0.1, 0.3], "icc": [0.02, 0.2]},
    ),
    "stratified-binomial": (
        {"n1": [4, 30], "n2": [6, 30]},
        {"p2": {"each": [0.1, 0.15, 0.2, 0.25, 0.3, 0.4]}, "rr": [1, 2]},
    ),
    "two-ordinal": ({"n1": [10, 30], "n2": [15, 60]}, SCALE),
    "cluster-ordinal": (
        {"clusters1": [6, 20], "size1": 5, "clusters2": [8, 20], "size2": 4},
        SCALE | {"icc": [0.1, 0.4]},
    ),
    "paired-ordinal": ({"n": [20, 60]}, {"share": steps(0.1, 0.9, 0.02), "untied": [0.4, 0.6, 0.8]}),
    "inverse-ordinal": ({"stop": [5, 15], "n2": [15, 60]}, SCALE),
    "cross-sectional": ({"n": [60, 200]}, {"exposure": [0.2, 0.5, 0.8], "p2": [0.05, 0.15, 0.3], "odds_ratio": ODDS}),
    "stratified-cross-sectional": ({"n": [100, 400]}, STRATA | {"exposure": [0.2, 0.5, 0.7], "odds_ratio": ODDS}),
    "case-control": (SIZES, {"p2": steps(0.05, 0.7, 0.05), "odds_ratio": ODDS}),
    "stratified-case-control": (SIZES, STRATA | {"odds_ratio": ODDS}),
    "matched-case-control": ({"n": [30, 100]}, {"p2": steps(0.1, 0.6, 0.1), "odds_ratio": ODDS, "phi": [0, 0.25]}),
    "exposure-levels": (SIZES, {"p2": each([0.5, 0.3, 0.2], [0.8, 0.15, 0.05], [0.3, 0.3, 0.4]), "odds_ratio": ODDS}),
    "inverse-case-control": (
        {"exposed_cases": [5, 20], "exposed_controls": [5, 15]},
        {"p2": steps(0.2, 0.6, 0.05), "odds_ratio": ODDS},
    ),
    "logistic": (SIZES, PATTERNS),
    "matched-logistic": ({"n": [50, 150]}, PATTERNS | {"matching": 0.2}),
    "cohort-logistic": ({"exposed": [40, 150], "unexposed": 150}, PATTERNS | {"baseline_risk": 0.1}),
    "cross-sectional-logistic": ({"n": [150, 400]}, PATTERNS | {"baseline_risk": 0.1}),
}
# These have four counts, and too many outcomes for a profile likelihood at each.
SIMULATED = ("visibility-misclassified", "double-sampling")


def as_range(values):
    """The range that some values of a grid span, or None unless they are several numbers."""
    if isinstance(values, dict) and "from" in values:
        return {"between": [values["from"], values["to"]]}
    is_numbers = isinstance(values, list) and not isinstance(values[0], dict)
    return {"between": [min(values), max(values)]} if is_numbers else None


def proven_floors(model, measure, methods):
    """By method, a coverage that holds for every design of the grid and every truth between its ends, if proven."""
    design, truth = GRIDS[model.name]
    ranges = {name: as_range(values) for name, values in truth.items()}
    if len(ranges) > 2 or not all(ranges.values()):
        return {}
    try:
        result = planner.evaluate(model, design, ranges, measure=measure.name, methods=methods, metrics=["coverage"])
    except planner.InputError:
        return {}
    rows = result.summary().query("proven")
    return dict(
        zip(rows["method"], np.floor(1000 * (rows["least_coverage"] - rows["error"]) + SLACK) / 1000, strict=True)
    )


def is_tabled(method):
    """An interval that needs a prior is left out, and so is one that takes milliseconds for each outcome."""
    built = method.construction
    return bool(method.limits or (built and not built.reads_prior and method.work < SLOW))


def table(model, measure):
    """One row for each frequentist interval of a measure, summarising the model's grid."""
    methods = [method.name for method in measure.methods if is_tabled(method)]
    methods = [name for name in methods if name in CHOSEN.get(model.name, methods)]
    metrics = ["coverage", "width", "undefined", "unbounded"]
    engine = {"engine": "simulate", "replicates": 2000} if model.name in SIMULATED else {}
    engine = {"engine": "simulate"} if model.name.startswith("two-phase") else engine
    evaluation = planner.evaluate(
        model, *GRIDS[model.name], measure=measure.name, methods=methods, metrics=metrics, level=LEVEL, **engine
    )
    result = evaluation.to_xarray()
    # A simulation proves nothing, and would take long over the ranges.
    floors = proven_floors(model, measure, methods) if evaluation.record["engine"] == "exact" else {}
    headers = ["least on the grid", "mean coverage", f"cells under {POOR}", "width", "no finite limits"]
    headers = ["proven floor", *headers] if floors else headers
    lines = [f"| `{measure.name}` | {' | '.join(headers)} |", "|---|" + "--:|" * len(headers)]
    for name in methods:
        own = result.sel({"method": name})
        width = np.exp(np.log(own.width / result.width.sel({"method": measure.interval})).mean())
        label = f"**`{name}`**" if name == measure.interval else f"`{name}`"
        if floors:
            label += f" | {max(floors[name], 0):.3f}" if name in floors else " | -"
        lines.append(
            f"| {label} | {own.coverage.min():.3f} | {own.coverage.mean():.3f} | {(own.coverage < POOR).mean():.0%} "
            f"| {width:.2f} | {(own.undefined + own.unbounded).max():.1%} |"
        )
    return "\n".join(lines)


if __name__ == "__main__":
    for model in map(find_model, sys.argv[1:] or GRIDS):
        print(f"## `{model.name}`\n")
        for measure in model.measures:
            # The exact limits for strata take a millisecond a replicate, so their table is left out.
            quick = all(method.work < SLOW for method in measure.methods if not method.construction)
            quick |= model.name in (*SIMULATED, *CHOSEN)
            if measure.interval and (not measure.derived or "attributable" in measure.name) and quick:
                print(table(model, measure), end="\n\n", flush=True)
