"""What a model declares. The engines, the likelihood, the input checks and the catalogue all derive from it.

Every function in a declaration takes the `Values` of one study, is pure, and is written with `jax.numpy`; the
engines vectorise it. Those marked "on the host" get NumPy arrays instead and run before any tracing.
An undefined result is NaN and an unbounded one is infinite. The page on your own model has a worked example.
"""

from planner.base.ranges import Range
from planner.base.values import Number, Numbers, Values
from planner.contract.adapting import SecondStage, Stopping
from planner.contract.methods import Conjugate, Construction, Derived, Measure, Method, Note, SharedPosterior, Summary
from planner.contract.model import Example, Model
from planner.contract.variables import (
    COUNT,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    SIZE,
    Alternative,
    Count,
    Formula,
    Regressor,
    Rule,
    Total,
    Variable,
)
from planner.contract.wording import Finding, Planned, Words

__all__ = [
    "COUNT",
    "NON_NEGATIVE",
    "POSITIVE",
    "PROBABILITY",
    "SIZE",
    "Alternative",
    "Conjugate",
    "Construction",
    "Count",
    "Derived",
    "Example",
    "Finding",
    "Formula",
    "Measure",
    "Method",
    "Model",
    "Note",
    "Number",
    "Numbers",
    "Planned",
    "Range",
    "Regressor",
    "Rule",
    "SecondStage",
    "SharedPosterior",
    "Stopping",
    "Summary",
    "Total",
    "Values",
    "Variable",
    "Words",
]
