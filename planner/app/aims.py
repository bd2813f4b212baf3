"""The fields that say what a plan is for: a precision, something to be shown, or the best for a budget."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from planner.app.fields import Field
from planner.app.questions import solvable
from planner.app.variables import ANALYSIS, GUESSES, Declared
from planner.contract import POSITIVE, Measure, Model, Range
from planner.engines.sources import source_of
from planner.planning.posing.decisions import OBRIEN_FLEMING, POCOCK, POSTERIOR
from planner.planning.posing.unknown import SIDES
from planner.present.captions import PERCENT, bare, unit_in
from planner.present.protocol.vocabulary import capitalised

AIM = "What you need"
CLAIM = "claim"
SOLVE = "solve"
BESIDE = "beside"
RELATIVE = "relative"
DIFFERENCE = "difference"
EQUIVALENCE = "equivalence"
TWO_THRESHOLDS = (EQUIVALENCE, "between")
_A_CHANCE = Range(0, 1, open_low=True, open_high=True)
_ABOVE = ("require", "power", "above")
_BELOW = ("require", "power", "below")
_AGAINST_NO_EFFECT = {
    DIFFERENCE: "A difference",
    "not-lower": "Non-inferiority, where higher is better",
    "not-higher": "Non-inferiority, where lower is better",
    EQUIVALENCE: "Equivalence",
}
_HOW = {"above": "high", "below": "low"}
_CRITERIA = {"worst": "The best in the worst case", "regret": "The least regret"}
AGAINST_A_VALUE = {
    "above": "That it is above a value",
    "below": "That it is below a value",
    "between": "That it is between two values",
}


def _percentage(name: str, label: str, path: tuple[str, ...], default: str, advice: str = "") -> Field:
    """A probability that is near to 1."""
    return Field(
        name, label, path=path, group=AIM, help=advice, unit=PERCENT, allowed=_A_CHANCE, default=default, is_high=True
    )


LEVEL = replace(_percentage("level", "Confidence level", ("level",), "95"), is_needed=True)


def beside(declared: Declared, measure: Measure) -> Field:
    """The choice of a second measure, whose aim the same study is to meet."""
    others = [each for each in declared.model.measures if each is not measure and not each.reciprocal]
    choices = {"": "Nothing else"} | {x.name: capitalised(bare(declared.words.measure(x))) for x in others}
    advice = "The chance that you ask for is then that of meeting both aims."
    label = "A second measure, in the same study"
    return Field(BESIDE, label, "one", group=AIM, help=advice, choices=choices, is_more=True, reshapes=True)


def _for_one(field: Field, measure: Measure) -> Field:
    """A field whose value goes in a table by measure."""
    return replace(
        field, path=field.path and (*field.path, measure.name), negated=field.negated and (*field.negated, measure.name)
    )


def _assurance(key: str) -> Field:
    advice = "A textbook formula gives about 50%. If empty, the margin is met on average."
    return _percentage("assurance", "Chance of being that precise", ("require", key, "probability"), "90", advice)


def _margins(declared: Declared, measures: Sequence[Measure]) -> Iterator[Field]:
    for measure in measures:
        yield Field(
            f"half_width.{measure.name}",
            f"Margin of error for {declared.words.measure(measure).rstrip(',')}",
            path=("require", "half_width", "max", measure.name),
            group=AIM,
            unit=unit_in(declared.words.distance(measure, 1.0)),
            allowed=POSITIVE,
            is_needed=True,
        )


def precision(
    declared: Declared, measure: Measure, other: Measure | None, *, is_usually_relative: bool
) -> Iterator[Field]:
    """A margin of error, or one for each of two measures, and how sure the study must be to reach it."""
    if other:
        yield from (*_margins(declared, (measure, other)), _assurance("half_width"), LEVEL)
        return
    is_share = measure.range.high <= 1
    unit = unit_in(declared.words.distance(measure, 1.0))
    scale = Field(
        f"{RELATIVE}.{measure.name}",
        "State the margin of error",
        "one",
        group=AIM,
        default="yes" if is_usually_relative or (not is_share and measure.range.low >= 0) else "no",
        choices={"no": f"In {unit or 'the units of the estimate'}", "yes": "As a percentage of the true value"},
        is_more=True,
        reshapes=True,
    )
    is_relative = scale.entry(declared.values) == "yes"
    key = "relative_half_width" if is_relative else "half_width"
    how_far = "this share of the true value" if is_relative else "this far"
    yield Field(
        f"{key}.{measure.name}",
        f"Margin of error{', relative' if is_relative else ''}",
        path=("require", key, "max"),
        group=AIM,
        help=f"The interval is to reach about {how_far} to each side.",
        unit=PERCENT if is_relative else unit,
        allowed=POSITIVE,
        is_needed=True,
    )
    yield _assurance(key)
    yield LEVEL
    yield scale


def _thresholds(declared: Declared, measure: Measure, claim: str) -> Iterator[Field]:
    """What an interval is to clear. A margin around a difference of 0 is typed without its sign."""
    words = declared.words
    null = measure.null
    name = bare(words.measure(measure))
    allowed = Range(measure.range.low, measure.range.high)
    value = Field("", "", group=AIM, unit=unit_in(words.level(measure, 1.0)), allowed=allowed, is_needed=True)
    has_above = claim not in ("not-higher", "below")
    has_below = claim not in ("not-lower", "above")
    if claim in _AGAINST_NO_EFFECT and null == 0:
        sides = [*(["below"] if has_above else []), *(["above"] if has_below else [])]
        yield replace(
            value,
            name=f"margin.{measure.name}",
            label="Margin",
            path=_BELOW if has_below else (),
            negated=_ABOVE if has_above else (),
            help=f"The study is to rule out a {name} this far {' or '.join(sides)} 0.",
            allowed=replace(POSITIVE, high=measure.range.high),
        )
        return
    is_margin = claim in _AGAINST_NO_EFFECT and null is not None
    if has_above:
        found = replace(value, name=f"above.{claim}.{measure.name}", label=f"Show the {name} to be above", path=_ABOVE)
        yield replace(found, allowed=replace(allowed, high=null or 0, open_high=True)) if is_margin else found
    if has_below:
        found = replace(value, name=f"below.{claim}.{measure.name}", label=f"Show the {name} to be below", path=_BELOW)
        yield replace(found, allowed=replace(allowed, low=null or 0, open_low=True)) if is_margin else found


def claim_of(measure: Measure, *, is_one_sided: bool = False) -> Field:
    """The choice of what is to be shown."""
    choices = AGAINST_A_VALUE if measure.null is None else _AGAINST_NO_EFFECT | AGAINST_A_VALUE
    choices = {name: label for name, label in choices.items() if not (is_one_sided and name in TWO_THRESHOLDS)}
    return Field(CLAIM, "What is to be shown?", "one", default=next(iter(choices)), choices=choices, reshapes=True)


def power(declared: Declared, measure: Measure, claim: str, other: Measure | None) -> Iterator[Field]:
    """The thresholds of a claim, or of that claim on each of two measures; its power and its significance level."""
    if other:
        yield from (_for_one(field, each) for each in (measure, other) for field in _thresholds(declared, each, claim))
    elif claim != DIFFERENCE:
        yield from _thresholds(declared, measure, claim)
    advice = "The chance that the study shows it, if your guesses are right."
    yield replace(_percentage("power", "Power", ("require", "power", "min"), "80", advice), is_needed=True)
    sides = Field(
        f"sides.{claim}",
        "Sides of the test",
        "one",
        ("sides",),
        group=AIM,
        default="2" if claim == DIFFERENCE else "1",
        choices={"2": "Two-sided", "1": "One-sided"},
        is_more=True,
        reshapes=True,
    )
    # These are the levels that guidelines most often ask for.
    usual = "5" if claim in (DIFFERENCE, *TWO_THRESHOLDS) else "2.5"
    label = f"Significance level, {sides.choices[sides.entry(declared.values)].lower()}"
    yield replace(_percentage(f"alpha.{claim}", label, ("alpha",), usual), is_high=False, is_needed=True)
    yield sides


def power_at(guesses: Sequence[Field]) -> Field:
    """The truth at which a rule needs its power, where its mean size is to be least at another."""
    guess = next(each for each in guesses if each.path)
    return replace(
        guess,
        name=f"over.{guess.name}",
        label=f"{guess.label} at which the power is needed",
        path=("require", "power", "over", guess.path[-1]),
        group=AIM,
        help="If empty, the one that you expect. The mean size is made least at the one that you expect.",
        is_needed=False,
    )


def solving(declared: Declared, measure: Measure) -> Field:
    """The choice of what is to be found for a given size."""
    choices: dict[str, str] = {}
    for variable in sorted(solvable(declared.model), key=lambda each: each.name != measure.truth):
        phrase = bare(declared.words.phrase(variable))
        choices |= {f"{variable.name} {side}": f"How {_HOW[side]} the {phrase} must be" for side in SIDES}
    return Field(SOLVE, "What is to be found?", "one", default=next(iter(choices)), choices=choices, reshapes=True)


def criterion(model: Model) -> Field:
    """How a design for a budget is judged over several truths. The model's usual way needs no word in a scenario."""
    usual = source_of(model).usual_criterion
    choices = {"" if name == usual else name: label for name, label in _CRITERIA.items()}
    advice = "Regret is a design's error as a multiple of the least that could be had if the truth were known."
    return Field(
        "criterion",
        "Over a range of guesses, choose",
        "one",
        ("criterion",),
        group=GUESSES,
        help=advice,
        choices=choices,
    )


def thresholds_for_a_grid(declared: Declared, measure: Measure) -> Iterator[Field]:
    """What an interval is to clear, if a grid is to show its power."""
    unit = unit_in(declared.words.level(measure, 1.0))
    allowed = Range(measure.range.low, measure.range.high)
    for side in SIDES:
        advice = "Fill in one or both to see the power." if side == SIDES[0] else ""
        label = f"Power to show that it is {side}"
        yield Field(
            f"{side}.{measure.name}",
            label,
            path=(side,),
            group=ANALYSIS,
            help=advice,
            unit=unit,
            allowed=allowed,
            is_more=True,
        )


def allocation() -> Field:
    """The ratio of two groups."""
    ratios = {ratio: ratio.replace(":", " to ") for ratio in ("2:1", "3:1", "4:1", "1:2", "1:3", "1:4")}
    choices = {"1:1": "Equal", **ratios, "optimal": "Whatever costs least", "": "Not set"}
    return Field(
        "allocation", "Sizes of the two groups", "one", ("allocation",), group=AIM, default="1:1", choices=choices
    )


def budget(*, is_the_aim: bool) -> Iterator[Field]:
    """The most that may be spent, and if the aim is the best for that, what is to be made least."""
    advice = "In the currency of the prices." if is_the_aim else "If the study costs more, the plan says so."
    found = Field("budget", "Budget", path=("budget",), group="Prices", help=advice, allowed=POSITIVE)
    yield replace(found, is_needed=is_the_aim, is_more=not is_the_aim)
    if is_the_aim:
        choices = {"mse": "The error of the estimate", "width": "The mean width of the interval"}
        yield Field(
            "minimize", "Make least", "one", ("minimize",), group=ANALYSIS, default="mse", choices=choices, is_more=True
        )
        yield replace(LEVEL, group=ANALYSIS, is_more=True)


LOSS = Field(
    "nonresponse",
    "Share who will decline or be lost",
    path=("nonresponse",),
    group=AIM,
    unit=PERCENT,
    allowed=Range(0, 1, open_high=True),
    is_more=True,
)
COVERAGE = replace(
    _percentage("coverage", "True coverage, at least", ("require", "coverage", "min"), ""),
    help="How often the interval must really hold the true value.",
    is_more=True,
)
RULE = Field(
    "rule",
    "If no boundaries are given, find them",
    "one",
    ("rule",),
    group=AIM,
    choices={
        "": "For the least mean size",
        POSTERIOR: "By a posterior probability",
        OBRIEN_FLEMING: "By O'Brien-Fleming spending",
        POCOCK: "By Pocock spending",
    },
)
CALIBRATE = Field(
    "calibrate",
    "Judge by a posterior probability, with a threshold that holds the type I error",
    "check",
    ("calibrate",),
    group=ANALYSIS,
    is_more=True,
)
