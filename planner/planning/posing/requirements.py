"""The user's `require` and `minimize`, read and checked."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from planner.base import checks
from planner.base.errors import InputError, quote, unknown
from planner.base.formats import show
from planner.contract import NON_NEGATIVE, POSITIVE, PROBABILITY, Measure, Range
from planner.engines.claims import POWER, Claim
from planner.engines.metrics import METRICS, POSTERIOR_MASS
from planner.inputs.claims import on_scale_of, read_claim
from planner.inputs.over import Over
from planner.inputs.selection import spelled
from planner.planning.problem.events import COST, ERRORS, EVENTS, JOINT, LIMITS, RELATIVE
from planner.planning.problem.requirements import PLUG_IN, TYPE_ONE_ERROR, Requirement

# Each of these is a way to write a requirement on a width, as plus or minus half of it.
HALVES = {"half_width": "width", "relative_half_width": "relative_width"}
NAMES = tuple(dict.fromkeys([*METRICS, *EVENTS, PLUG_IN, POSTERIOR_MASS.name, POWER, TYPE_ONE_ERROR, *HALVES]))
OVER = "over"
# The key for each side when the bound itself is to fail.
STRICT_KEYS = {"min": "above", "max": "below"}

# These can be bounded on one side only, so a number will do in place of a table.
BARE_NUMBERS = {POWER: "min", TYPE_ONE_ERROR: "max", **dict.fromkeys(HALVES, "max")}
_PLUS_OR_MINUS = re.compile(r"\s*(?:±|\+/?-)(.*)")
_WIDTHS_IN_FULL = ("width", "relative_width", PLUG_IN)
_ON_THE_MEASURES_SCALE = ("width", "half_width", "error", "bias", PLUG_IN, *LIMITS)
_A_PROBABILITY = Range(0, 1, open_low=True, open_high=True)


def read_requirements(
    require: object, measures: Sequence[Measure], read_over: Callable[[str, object], Over]
) -> list[Requirement]:
    """The requirements in the user's table, for some measures. One name may have a list of them."""
    found: list[Requirement] = []
    for key, value in checks.table("require", {} if require is None else require).items():
        name = re.sub("[ -]", "_", spelled("require", key))
        if name not in NAMES:
            raise unknown("require", key, NAMES)
        for given in _one_or_several(value):
            spec = {BARE_NUMBERS[name]: given} if name in BARE_NUMBERS and not checks.is_table(given) else given
            over = None
            if isinstance(spec, Mapping) and OVER in spec:
                if name == COST:
                    raise InputError(f"require.{COST}: the cost is taken at the plan's own truth, so it has no {OVER}.")
                over = read_over(f"require.{name}.{OVER}", spec[OVER])
                spec = {key: each for key, each in spec.items() if key != OVER}
            read = _read_by_measure(name, spec, measures) if _tables_in(spec) else _read(name, spec, measures)
            found += [replace(each, over=over) for each in read]
    unread = [x.name for x in measures if all(each.measure not in (None, x.name) or each.parts for each in found)]
    if unread and any(each.measure for each in found) and len(measures) > 1:
        raise InputError(f"require: nothing is asked of {unread[0]}. Give it a bound, or leave it out of measure.")
    names = {each.name for each in found}
    if TYPE_ONE_ERROR in names and not names & {POWER, *LIMITS}:
        raise InputError(f"require.{TYPE_ONE_ERROR}: it is the error of a claim, so it needs power, lower or upper.")
    return found


def _tables_in(spec: object) -> dict[str, Mapping[str, Any]]:
    """The bounds and thresholds of one requirement that are given by measure, by the measures' names."""
    given = spec.items() if isinstance(spec, Mapping) else ()
    tables = {
        key: each for key, each in given if key in (*STRICT_KEYS, *STRICT_KEYS.values()) and checks.is_table(each)
    }
    return {key: {spelled("require", name): value for name, value in each.items()} for key, each in tables.items()}


def measures_named(require: object) -> list[str]:
    """The measures that have bounds or thresholds of their own."""
    specs = (each for value in checks.table("require", require or {}).values() for each in _one_or_several(value))
    return list(dict.fromkeys(name for spec in specs for table in _tables_in(spec).values() for name in table))


def _one_or_several(value: object) -> Sequence[object]:
    return value if isinstance(value, list | tuple) and value else [value]


def _read(name: str, spec: object, measures: Sequence[Measure]) -> list[Requirement]:
    return [_read_power(spec, measures)] if name == POWER else list(_read_one(name, spec, measures))


def _read_by_measure(name: str, spec: Any, measures: Sequence[Measure]) -> list[Requirement]:
    """A requirement for each measure in some tables. Those with a probability must also hold in the same study."""
    field = f"require.{name}"
    tables = _tables_in(spec)
    by_name = {measure.name.lower(): measure for measure in measures}
    named = list(dict.fromkeys(each for table in tables.values() for each in table))
    if name in (COST, TYPE_ONE_ERROR) or not named or (name == POWER and "min" in tables):
        raise InputError(f"{field}.{next(iter(tables))}: got {quote(spec[next(iter(tables))])}; expected a number.")
    parts = []
    for each in named:
        if each not in by_name:
            raise unknown(f"{field}, among the measures that were chosen", each, list(by_name))
        own = {
            key: tables[key][each] if key in tables else x for key, x in spec.items() if each in tables.get(key, [each])
        }
        parts += [replace(part, measure=by_name[each].name) for part in _read(name, own, [by_name[each]])]
    if len(parts) == 1 or parts[0].probability is None:
        return parts
    if parts[0].name in (*RELATIVE, *ERRORS) or parts[0].probability == 1:
        raise InputError(
            f"{field}: only power, limits and widths on the measures' own scales can be asked of one study together, "
            "with a probability under 1. To ask this of each measure by itself, give a list with a table for each."
        )
    return [Requirement(JOINT, "min", probability=parts[0].probability, parts=tuple(parts)), *parts]


def _read_power(spec: object, measures: Sequence[Measure]) -> Requirement:
    field = f"require.{POWER}"
    given = checks.table(field, spec, ("min", "above", "below"))
    if "min" not in given:
        raise InputError(
            f'{field}: got {quote(spec)}; it needs the power itself, such as {{"min": 0.8}} or --power 0.8.'
        )
    power = checks.number(field, given["min"], _A_PROBABILITY)
    claim = read_claim(f"{field}.", given.get("above"), given.get("below"), measures)
    return Requirement(POWER, "min", probability=power, claim=claim)


def _sides_allowed(name: str, has_probability: bool) -> tuple[str, ...]:
    """Which of `min` and `max` a requirement may have."""
    if name in ("lower", POSTERIOR_MASS.name):
        return ("min",)
    if name not in METRICS or (has_probability and name in EVENTS):
        return ("max",)
    return ("min", "max")


def _check_keys(field: str, name: str, spec: Mapping[str, object], sides: tuple[str, ...]) -> None:
    """Refuse a requirement that has a key it cannot use, or lacks one that it needs."""
    bounds = [*sides, *(STRICT_KEYS[side] for side in sides)]
    others = []
    needed = None
    if name in (*EVENTS, *HALVES):
        others.append("probability")
    if name in (*LIMITS, *ERRORS):
        needed = "probability"
    if name == POSTERIOR_MASS.name:
        others.append("width")
        needed = "width"
    checks.table(field, spec, (*sides, *others, *bounds))
    if not any(key in spec for key in bounds) or (needed and needed not in spec):
        also = f", and {needed}" if needed else ""
        raise InputError(f"{field}: got {quote(spec)}; it needs {' or '.join(sides)}{also}.")
    for side in sides:
        if side in spec and STRICT_KEYS[side] in spec:
            raise InputError(f"{field}: give {side} or {STRICT_KEYS[side]}, not both.")


def _read_bound(field: str, name: str, value: object, measures: Sequence[Measure]) -> float:
    """A bound, with a half-width or a width after ± made into a whole width."""
    factor = 2 if name in HALVES else 1
    signed = _PLUS_OR_MINUS.fullmatch(value) if isinstance(value, str) else None
    if signed and name in (*_WIDTHS_IN_FULL, *HALVES, *ERRORS):
        value = signed[1]
        # An error is already a distance to one side.
        factor = 1 if name in ERRORS else 2
    if name in (POSTERIOR_MASS.name, TYPE_ONE_ERROR) or (name in METRICS and METRICS[name].probability):
        return checks.number(field, value, PROBABILITY)
    allowed = checks.ANY if name in ("bias", *LIMITS) else NON_NEGATIVE
    if name in _ON_THE_MEASURES_SCALE:
        return factor * on_scale_of(measures, field, value, allowed)
    return factor * checks.number(field, value, allowed, percent=HALVES.get(name, name) in RELATIVE)


def _read_one(name: str, spec: object, measures: Sequence[Measure]) -> Iterator[Requirement]:
    """A requirement for each side that one table bounds."""
    field = f"require.{name}"
    if not isinstance(spec, Mapping) or not spec:
        raise InputError(f'{field}: got {quote(spec)}; expected a bound, such as {{"max": 0.1}} or {{"min": 0.9}}.')
    sides = _sides_allowed(name, "probability" in spec)
    _check_keys(field, name, spec, sides)
    keys = {side: key for side in sides for key in (side, STRICT_KEYS[side]) if key in spec}
    bounds = {side: _read_bound(f"{field}.{key}", name, spec[key], measures) for side, key in keys.items()}
    if len(bounds) == 2 and bounds["min"] > bounds["max"]:
        raise InputError(f"{field}: min is {quote(bounds['min'])}, which is above max, {quote(bounds['max'])}.")
    probability = width = None
    if "probability" in spec:
        # Only a width may be asked for with certainty, which bounds that of the worst outcome.
        probabilities = Range(0, 1, open_low=True, open_high="width" not in name)
        probability = checks.number(f"{field}.probability", spec["probability"], probabilities)
    if "width" in spec:
        width = on_scale_of(measures, f"{field}.width", spec["width"], POSITIVE)
    for side, bound in bounds.items():
        # A `max` alone on the bias bounds its size.
        absolute = name == "bias" and list(bounds) == ["max"] and bound >= 0
        strict = keys[side] != side
        claim = None
        if name in LIMITS:
            claim = Claim(above=bound, strict=strict) if name == "lower" else Claim(below=bound, strict=strict)
        yield Requirement(HALVES.get(name, name), side, bound, probability, width, absolute, strict=strict, claim=claim)


def read_objective(minimize: object) -> Requirement | None:
    """The quantity to be made small, or None if that is the cost."""
    name = COST if minimize is None else spelled("minimize", minimize)
    choices = [*(name for name in METRICS if name != "coverage"), PLUG_IN, COST]
    if name not in choices:
        raise unknown("minimize", minimize, choices)
    return None if name == COST else Requirement(name, absolute=name == "bias")


def too_wide(requirements: Sequence[Requirement], measures: Sequence[Measure]) -> Iterator[str]:
    """A warning for each width or error that no study can exceed, which was most likely meant as a percentage."""
    for requirement in requirements:
        is_bounded = requirement.name in ("width", PLUG_IN, "error") and requirement.side == "max"
        size = requirement.bound if is_bounded else requirement.width
        for measure in (each for each in measures if requirement.measure in (None, each.name)):
            span = measure.range.high - measure.range.low
            if size is not None and size >= span:
                quantity = "an error" if requirement.name == "error" else "a width"
                yield (
                    f"Every study meets {quantity} of {show(size)}, as the {measure.name} can only run from "
                    f"{show(measure.range.low)} to {show(measure.range.high)}. If you meant percentage points, put % "
                    f"after the number: {show(size)}% is {show(size / 100)}."
                )
