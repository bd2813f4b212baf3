"""A cheap test that is held against a reference test: its truth, and the table of their results."""

from collections.abc import Mapping

import numpy as np

from planner import InputError
from planner.contract import PROBABILITY, Number, Values, Variable

from .phases import Class, ratio

TRUTH = (
    Variable("prevalence", "share that the reference test would find positive", PROBABILITY),
    Variable("sensitivity", "probability that the cheap test finds a true positive", PROBABILITY, "Se"),
    Variable("specificity", "probability that the cheap test clears a true negative", PROBABILITY, "Sp"),
)
PRIORS = {each.name: {"beta": [1, 1]} for each in TRUTH}
# Each cell's result on the cheap test, and on the reference test.
CELLS = {"true_positives": (1, 1), "false_negatives": (0, 1), "false_positives": (1, 0), "true_negatives": (0, 0)}


def of_cases(share: Number, risk: Number, verified_share: Number) -> Class:
    """A class whose members are cases with some risk."""
    return Class(share, risk, risk * (1 - risk), verified_share)


def true_classes(v: Values, positive_share: Number = 1.0, negative_share: Number = 1.0) -> tuple[Class, Class]:
    """Those who test positive and those who test negative under the truth, with these shares verified."""
    found = v.prevalence * v.sensitivity
    missed = v.prevalence * (1 - v.sensitivity)
    # Each is added up from its parts, so that no rounding takes a risk past 1.
    positive = found + (1 - v.prevalence) * (1 - v.specificity)
    negative = missed + (1 - v.prevalence) * v.specificity
    whole = positive + negative
    return (
        of_cases(positive / whole, ratio(found, positive), positive_share),
        of_cases(negative / whole, ratio(missed, negative), negative_share),
    )


def one_column(rows: Mapping[str, Number], role: str) -> np.ndarray:
    """The results of a reference test, which are NaN where it was not done (on the host)."""
    results = np.asarray(rows[role])
    if results.shape[1] > 1:
        raise InputError(f"data: several columns are for the reference test. Name one in columns, as {role}=HEADER.")
    return results[:, 0]


def tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    """From a row for each subject: the `CELLS`, the `unvalidated`, and the `positives` among those (on the host)."""
    test, count = (np.asarray(rows[name]) for name in ("test", "count"))
    reference = one_column(rows, "reference")
    data = {name: count @ ((test == cheap) & (reference == true)) for name, (cheap, true) in CELLS.items()}
    unvalidated = count * np.isnan(reference)
    return data | {"unvalidated": unvalidated.sum(), "positives": unvalidated @ test}
