"""A test that errs, which both survey models correct for."""

import jax

from planner.contract import Number, Rule

FAMILY = "surveys"

# In binary, two probabilities that add up to 1 can come to a little more.
_ROUNDING = 1e-12
# Data are said to contradict the test only if an interval that leaves out this much holds no possible prevalence.
DOUBT = 0.2


def positive_share(prevalence: Number, sensitivity: Number, specificity: Number) -> Number:
    """The probability that a subject tests positive."""
    return prevalence * sensitivity + (1 - prevalence) * (1 - specificity)


def corrected(share: Number, sensitivity: Number, specificity: Number) -> Number:
    """The prevalence at which this share tests positive. It may lie outside 0 to 1. Rogan and Gladen (1978)."""
    return (share - (1 - specificity)) / (sensitivity - (1 - specificity))


def informative(sensitivity: Number, specificity: Number) -> Number:
    """Whether the infected test positive more often than the others."""
    return sensitivity + specificity > 1 + _ROUNDING


def is_outside(share: jax.Array, sensitivity: Number, specificity: Number) -> jax.Array:
    """Whether no prevalence makes this share test positive on average."""
    return (share < 1 - specificity - _ROUNDING) | (share > sensitivity + _ROUNDING)


BETTER_THAN_CHANCE = Rule(
    ("sensitivity", "specificity"),
    lambda v: informative(v.sensitivity, v.specificity),
    "sensitivity and specificity must add up to more than 1, or the test is no better than chance",
)
