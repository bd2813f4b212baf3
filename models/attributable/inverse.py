"""Cases and controls, each sampled until a set number of exposed ones is found.

This is `two-inverse`, with exposure as the outcome, and the attributable risk is its relative difference.
"""

from dataclasses import replace

from planner.contract import SIZE, Count, Example, Range, Total, Values
from planner.distributions import NegativeBinomial

from .. import words
from ..two_groups import conditional, independent
from ..two_groups.contrasts import RATIO, Group, failures
from . import case_control, risk

KINDS = ("cases", "controls")


def groups(v: Values) -> tuple[Group, Group]:
    """The cases and the controls."""
    first, second = (Group(v[f"exposed_{kind}"], v[f"unexposed_{kind}"], stop="cases") for kind in KINDS)
    return first, second


def _total(kind: str) -> Total:
    return Total(kind, f"{kind} sampled, which is random", lambda v: v[f"exposed_{kind}"] + v[f"unexposed_{kind}"])


METHODS = (
    *case_control.usual_methods(groups),
    independent.under_inverse_sampling(independent.score(RATIO, failures(groups))),
    conditional.two_group_method("exact", conditional.inverse_step, failures(groups)),
)
EXPOSED_CELLS = case_control.CELLS[:2]
UNEXPOSED_CELLS = case_control.CELLS[2:]
STOPS = tuple(
    replace(cell, meaning=f"exposed {kind} at which their sampling stops", range=SIZE)
    for cell, kind in zip(EXPOSED_CELLS, KINDS, strict=True)
)

MODEL = replace(
    case_control.MODEL,
    name="inverse-case-control",
    summary="cases and controls, each sampled until a set number are exposed",
    words=words.INVERSE_CASE_CONTROL,
    groups=(("exposed_cases", "exposed_controls"), ("cases", "controls")),
    design=STOPS,
    truth=tuple(replace(each, range=Range(0, 1, open_low=True)) for each in case_control.EXPOSED),
    data=(*STOPS, *UNEXPOSED_CELLS),
    rules=(),
    reduce=None,
    counts=(
        Count("unexposed_cases", lambda v: NegativeBinomial(v.exposed_cases, v.p1)),
        Count("unexposed_controls", lambda v: NegativeBinomial(v.exposed_controls, v.p2)),
    ),
    measures=(risk.attributable(case_control.truth, METHODS, "score", risk.RARE, solve=case_control.SOLVE),),
    totals=tuple(map(_total, KINDS)),
    example=Example(
        data={"exposed_cases": 20, "exposed_controls": 15, "unexposed_cases": 22, "unexposed_controls": 61},
        design={"exposed_cases": 20, "exposed_controls": 15},
        truth={"p1": 0.55, "p2": 0.3},
    ),
)
