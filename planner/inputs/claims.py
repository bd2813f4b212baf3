"""Thresholds and other numbers on a measure's own scale, as users write them."""

from collections.abc import Sequence

from planner.base import checks
from planner.base.errors import InputError, quote
from planner.contract import Measure, Range
from planner.engines.claims import Claim


def on_scale_of(measures: Sequence[Measure], field: str, value: object, allowed: Range) -> float:
    """A number in the units of some measures. It may be a percentage only if all are shares or their differences."""
    others = [measure.name for measure in measures if measure.range.high > 1]
    if others and isinstance(value, str) and value.strip().endswith("%"):
        raise InputError(
            f"{field}: got {quote(value)}, but the {others[0]} is not a proportion. Give a number on its own scale. "
            "For a precision that is a share of the true value, use relative_width, relative_half_width or "
            "relative_error."
        )
    return checks.number(field, value, allowed, percent=True)


def read_threshold(field: str, value: object, measures: Sequence[Measure]) -> float:
    """A value of the one measure, against which it is tested."""
    if len(measures) > 1 or checks.is_table(value):
        raise InputError(
            f"{field}: a threshold is on the scale of one measure, so name a single measure. For the power to show "
            "several things in the same study, make a plan with a threshold for each measure."
        )
    return on_scale_of(measures, field, value, Range(measures[0].range.low, measures[0].range.high))


def read_claim(prefix: str, above: object, below: object, measures: Sequence[Measure]) -> Claim | None:
    """What power is to be the power of, or None if that is to exclude each measure's null."""
    for measure in measures:
        if measure.derived and measure.reciprocal:
            raise InputError(
                f"power: the {measure.name} runs through infinity where there is no effect, so its interval has no "
                f"one side. Ask about the {measure.derived.base.name}, whose test is the same."
            )
        if above is None and below is None and measure.null is None:
            raise InputError(
                f"power: the {measure.name} has no value that means no effect. Say what the study is to show that it "
                "is above or below, such as above = 0.2, or --above 0.2 on the command line."
            )
    if above is None and below is None:
        return None
    low = None if above is None else read_threshold(f"{prefix}above", above, measures)
    high = None if below is None else read_threshold(f"{prefix}below", below, measures)
    if low is not None and high is not None and low >= high:
        raise InputError(
            f"{prefix}above: {quote(low)} is not under below, {quote(high)}. For equivalence the interval must lie "
            "above the lower margin and below the upper one."
        )
    return Claim(low, high)


def against_null(measure: Measure) -> Claim:
    """The claim that a measure is on the truth's side of its null."""
    assert measure.null is not None
    return Claim(float(measure.null), float(measure.null))
