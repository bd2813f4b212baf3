"""The survey of `fatality-rate`, as a simple random sample."""

import jax

from planner.contract import Note, Values

from .. import proportions
from . import assay

# A size that is whole but for this much rounding error must not round down to one fewer.
_SIZE_ROUNDING = 1e-7


def effective_size(v: Values) -> jax.Array:
    """The sample over its design effect, rounded down. It serves on the host too."""
    return (v.sampled / v.design_effect + _SIZE_ROUNDING) // 1


def _is_contradicted(v: Values) -> jax.Array:
    size = effective_size(v)
    lower, upper = proportions.wilson(v.positives, size, assay.DOUBT)
    is_outside = assay.is_outside(v.positives / size, v.sensitivity, v.specificity)
    return is_outside & ((upper < 1 - v.specificity) | (lower > v.sensitivity))


CONTRADICTED = Note(
    "The data contradict the test: its sensitivity and specificity give this share of positives at no prevalence.",
    _is_contradicted,
)
