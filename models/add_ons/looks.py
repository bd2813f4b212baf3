"""The add-on `looks`: a study of one binomial count is judged on the way, and may stop early.

Every result is one for the chance q that a subject or an event is counted. The model's own estimator, at a count of q
out of 1, takes that to the measure.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from planner import intervals
from planner.contract import (
    COUNT,
    SIZE,
    Construction,
    Example,
    Finding,
    Measure,
    Method,
    Model,
    Note,
    Number,
    Planned,
    Range,
    Rule,
    Stopping,
    Total,
    Values,
    Variable,
)
from planner.contract.add_on import AddOn
from planner.distributions import Binomial
from planner.likelihood import looks
from planner.likelihood.boundary import FOUND, SCREENED
from planner.likelihood.looks import BATCH, CAP, COUNTED, LOOKS, STAGES, STOP_HIGH, STOP_LOW, SUCCESS_HIGH, Table
from planner.likelihood.ordering import exact_limits

from .. import references
from .parts import NAIVE, clash, method_of, naive, notes_through, seeing, sketches, through, within

_WORK_OF_LIMITS = 2000
_TABLE = (
    Variable(LOOKS, "numbers counted at which the study is judged", SIZE, shape="vector", along=LOOKS),
    *(
        Variable(name, meaning, COUNT, shape="vector", along=LOOKS, optional=True, has_blanks=True)
        for name, meaning in (
            (STOP_LOW, "at each look, the count at or under which the study stops, or none"),
            (STOP_HIGH, "at each look, the count at or over which the study stops, or none"),
        )
    ),
)
_SCHEDULE = (
    Variable(STAGES, "how many looks a plan is to place", SIZE, optional=True),
    Variable(BATCH, "how many are counted between two looks", SIZE, optional=True),
    Variable(CAP, "the most that are counted", SIZE, optional=True),
)
_RULES = (
    Rule((LOOKS,), lambda v: np.diff(v[LOOKS], prepend=0) > 0, "each look must come after the one before it"),
    Rule(
        (LOOKS, STOP_LOW, STOP_HIGH),
        lambda v: ~(v[STOP_LOW] >= v[STOP_HIGH]),
        f"the boundaries must not cross, so {STOP_LOW} must be under {STOP_HIGH}",
    ),
    *(
        Rule((LOOKS, name), lambda v, name=name: ~(v[name] > v[LOOKS]), f"{name} cannot exceed the number counted")  # type: ignore[misc]
        for name in (STOP_LOW, STOP_HIGH)
    ),
)
_TOTALS = (
    Total(COUNTED, "those counted by the end, which is random", lambda v: v[SCREENED]),
    Total("ended_low", "1 if the lower boundary was met", lambda v: 1.0 * looks.ended_low(v)),
    Total("ended_high", "1 if the upper boundary was met", lambda v: 1.0 * looks.ended_high(v)),
    Total("success", "1 if the study ended in success", lambda v: 1.0 * looks.succeeded(v)),
)


def _why_not(model: Model) -> str:
    sizes = [each for each in model.design if not each.given]
    counts = sketches(model)
    is_one_count = len(counts) == 1 and counts[0].kind is Binomial and counts[0].is_one_number
    if not (is_one_count and len(sizes) == len(model.priors) == 1) or model.variant or model.stopping:
        return "it is not one binomial count of a size that is fixed in advance"
    if not all(any(method.name == "mle" for method in each.methods) for each in model.measures):
        return "it has no maximum likelihood estimate"
    return clash(model, *(each.name for each in (*_TABLE, *_SCHEDULE)), SCREENED, FOUND)


class _Fixed(NamedTuple):
    """The model of a fixed size, and the names of its size and its count."""

    model: Model
    size: str
    found: str

    def at(self, v: Values, screened: Any, found: Any) -> Values:
        """The values of a fixed study with these counts."""
        return v.replace(**{self.size: screened, self.found: found})

    def at_the_end(self, v: Values) -> Values:
        """Those of the fixed study that has the same counts as an ending."""
        return self.at(v, v[SCREENED], v[FOUND])

    def chance(self, v: Values) -> Number:
        """q, from the truth."""
        probs: Number = self.model.counts[0].distribution(v.replace(**{self.size: 1.0})).probs
        return probs

    def tally(self, v: Values) -> tuple[Any, Any]:
        """The numbers counted and found, from the data."""
        v = v.replace(**self.model.reduce(v)) if self.model.reduce else v
        return v[self.size], v[self.found]


def _stagewise(design: Mapping[str, Any], screened: Any, found: Any) -> Any:
    return Table.of(design).rank(screened, found)


def _exact(rule: Stopping, design: tuple[str, ...], on_the_scale: Callable[[Values, Any], Number]) -> Method:
    def limits(v: Values, alpha: float, priors: Mapping[str, Any]) -> tuple[Any, Any]:
        chances = exact_limits(rule, design, _stagewise, v, alpha, priors)
        with np.errstate(divide="ignore"):
            lower, upper = np.sort([on_the_scale(v, each) for each in chances], axis=0)
        return lower, upper

    return Method(
        "exact",
        "inverts the two exact tests, with the endings in their stagewise order",
        construction=Construction(limits),
        guaranteed=True,
        work=_WORK_OF_LIMITS,
        title="exact stagewise",
        references=(references.JENNISON_TURNBULL_1983,),
    )


def _measure(fixed: _Fixed, measure: Measure, rule: Stopping, design: tuple[str, ...]) -> Measure:
    def as_fixed(v: Values) -> Values:
        return within(fixed.model, measure, fixed.at_the_end(v))

    mle = method_of(measure, "mle")

    def on_the_scale(v: Values, chance: Any) -> Number:
        assert mle.estimate
        return mle.estimate(within(fixed.model, measure, fixed.at(v, 1.0, chance)))

    is_the_chance = rule.chance is None and measure.truth == rule.probability
    adjusted = Method(
        "umvue" if is_the_chance else "adjusted",
        "from the share of the paths to this ending that begin with a case",
        estimate=lambda v: on_the_scale(v, v.unbiased),
        title="unbiased" if is_the_chance else "bias-adjusted",
    )
    biased = Note("This takes the size to have been fixed in advance, so stopping early biases it.")
    plain = replace(seeing(mle, as_fixed), variance=None, notes=(biased,))
    ignoring = [
        replace(each, estimate=each.limits and plain.estimate, notes=(Note("This ignores the rule."),))
        for each in naive(fixed.model, measure, fixed.at_the_end)
        if each.name == f"{NAIVE}{measure.interval}"
    ]
    return replace(
        measure,
        methods=(adjusted, plain, _exact(rule, design, on_the_scale), *ignoring),
        estimator=adjusted.name,
        interval="exact",
        also_shown=("mle", *(each.name for each in ignoring)),
        notes=notes_through(as_fixed, measure.notes),
        for_claims=None,
        small_sample=None,
        large_sample=None,
    )


def _measures(fixed: _Fixed, rule: Stopping, design: tuple[str, ...]) -> Iterator[Measure]:
    own = {each: _measure(fixed, each, rule, design) for each in fixed.model.measures if not each.derived}
    for each in fixed.model.measures:
        if each.derived is None:
            yield own[each]
        elif each.derived.base in own:
            derived = replace(each.derived, base=own[each.derived.base])
            yield intervals.derive(each.name, each.meaning, each.range, derived)


def _remarks(v: Values, regressors: Mapping[str, Any]) -> list[str]:
    """How a study ended."""
    table = Table.of({name: v[name] for name in (LOOKS, STOP_LOW, STOP_HIGH, SUCCESS_HIGH) if name in v})
    ending = np.asarray(v[SCREENED]), np.asarray(v[FOUND])
    if table.side(*ending) == 0:
        return ["The study met neither boundary."]
    result = "success" if table.is_success(*ending) else "futility"
    return [f"The study ended in {result}, where a {'high' if table.success_is_high else 'low'} count is a success."]


def _example(fixed: _Fixed) -> Example:
    """The model's own, with an early look that stops only for a count of 0."""

    def table(size: Any) -> dict[str, Any]:
        return {LOOKS: [int(size) // 2, int(size)], STOP_LOW: [0, int(size) // 4]}

    old = fixed.model.example
    design = {name: {"each": each} for name, each in table(old.design[fixed.size]).items()}
    design |= {name: value for name, value in old.design.items() if name != fixed.size}
    return Example({**old.data, **table(fixed.tally(Values(old.data))[0])}, design, old.truth)


def _apply(model: Model) -> Model:
    (size,) = (each for each in model.design if not each.given)
    (parameter,) = model.priors
    fixed = _Fixed(model, size.name, model.counts[0].name)
    # An efficacy falls as its count rises.
    usual_side = 0 if model.measures[0].derived else 1
    meaning = "1 if a high count is a success, and 0 if a low one is"
    side = Variable(SUCCESS_HIGH, meaning, Range(0, 1, whole=True), optional=True, default=usual_side)
    given = tuple(each for each in model.design if each.given)
    design = (replace(_TABLE[0], optional=True), *_TABLE[1:], side, *_SCHEDULE, *given)
    chance = None if sketches(model)[0].probs == parameter else fixed.chance
    rule = Stopping(looks.stops, probability=parameter, chance=chance, tally=fixed.tally)

    def findings(plan: Planned) -> Iterator[Finding]:
        """The model's own, for a study that goes on to its last look."""
        last = {size.name: plan.design[LOOKS]["each"][-1]}
        yield from model.findings(plan._replace(design={**plan.design, **last})) if model.findings else ()

    names = dict(model.words.names)
    names |= {COUNTED: names.get(size.name, size.meaning), FOUND: names.get(fixed.found, fixed.found)}
    names |= {
        SCREENED: names[COUNTED],
        LOOKS: f"{names[COUNTED]} at each look",
        STOP_LOW: "lower boundary",
        STOP_HIGH: "upper boundary",
        SUCCESS_HIGH: "whether a high count is a success",
        STAGES: "looks to be placed",
        BATCH: f"{names[COUNTED]} between two looks",
        CAP: f"most {names[COUNTED]}",
    }
    return replace(
        model,
        summary=f"{model.summary}, with looks at which it may stop",
        design=design,
        data=(*model.data, *_TABLE, side),
        counts=(),
        stopping=rule,
        measures=tuple(_measures(fixed, rule, tuple(each.name for each in design))),
        rules=(*model.rules, *_RULES),
        totals=_TOTALS,
        prices={COUNTED: 1},
        conjugate={name: replace(x, update=through(fixed.at_the_end, x.update)) for name, x in model.conjugate.items()},
        reduce=None,
        pools=False,
        findings=findings,
        remarks=_remarks,
        example=_example(fixed),
        words=replace(model.words, design=f"looks after {{{LOOKS}}} {names[COUNTED]}", names=names, priced=(COUNTED,)),
    )


ADD_ON = AddOn("looks", "The study may stop early", _why_not, _apply)
