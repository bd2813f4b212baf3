"""Each of two parameters from the other, at a value of their difference, ratio or efficacy."""

from collections.abc import Callable, Mapping

from planner.contract import Alternative, Number, Range, Values, Variable

Solutions = Mapping[str, Callable[[Number, Values], Number]]
EFFICACY = Variable("efficacy", "efficacy, 1 minus the ratio", Range(high=1))


def differing(one: str, other: str) -> Solutions:
    """For one − other."""
    return {one: lambda gap, v: v[other] + gap, other: lambda gap, v: v[one] - gap}


def in_ratio(one: str, other: str) -> Solutions:
    """For one/other."""
    return {one: lambda ratio, v: v[other] * ratio, other: lambda ratio, v: v[one] / ratio}


def by_efficacy(treated: str, control: str) -> Alternative:
    """The efficacy, as a way to state either of two risks or rates beside the other."""
    return Alternative(
        EFFICACY,
        treated,
        lambda v: v[control] * (1 - v.efficacy),
        conversely=(control, lambda v: v[treated] / (1 - v.efficacy)),
    )
