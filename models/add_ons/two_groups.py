"""The add-on `two-groups`: the same study twice, for the difference or the ratio of what it estimates."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner import intervals
from planner.contract import (
    NON_NEGATIVE,
    POSITIVE,
    Alternative,
    Count,
    Example,
    Formula,
    Measure,
    Method,
    Model,
    Note,
    Number,
    Range,
    Rule,
    Total,
    Values,
    Variable,
    Words,
)
from planner.contract.add_on import AddOn

from .. import references
from ..limits import Limits, profile_of_many_counts
from ..solutions import EFFICACY
from . import independent
from .parts import clash, part_of, through

_ENDINGS = ("1", "2")
_DIFFERENCE = "difference"
_RATIO = "ratio"
# An example's first group has this share of the second's value.
_EXAMPLE_RATIO = 0.6


def _why_not(model: Model) -> str:
    return independent.why_not_a_part(model) or clash(model, _DIFFERENCE, _RATIO)


def _in_group(ending: str, function: Any) -> Any:
    return through(partial(part_of, ending=ending), function)


def _of_both(function: Any, v: Values, *rest: Any) -> tuple[Any, Any]:
    first, second = (_in_group(ending, function)(v, *rest) for ending in _ENDINGS)
    return first, second


def _in_either(condition: Formula | None, v: Values) -> jax.Array:
    return jnp.logical_or(*_of_both(condition, v))


def _variable(variable: Variable, ending: str) -> Variable:
    def named(name: str | None) -> str | None:
        return name and name + ending

    return replace(
        variable,
        name=variable.name + ending,
        meaning=f"{variable.meaning}, in group {ending}",
        symbol=None,
        shared_name=variable.name,
        at_most=named(variable.at_most),
        like=named(variable.like),
        counted_in=named(variable.counted_in),
    )


def _twice(variables: tuple[Variable, ...], *, apart: bool = False) -> tuple[Variable, ...]:
    """Each variable for each group. If `apart`, the lists of one group need not be as long as the other's."""
    both = ((_variable(each, ending), ending) for ending in _ENDINGS for each in variables)
    return tuple(replace(each, along=each.along + ending) if apart else each for each, ending in both)


def _by_name(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name + ending: value for ending in _ENDINGS for name, value in values.items()}


def _merged(function: Any) -> Any:
    """A function that gives values by name, as one that gives those of both groups. None stays None."""
    return function and (
        lambda v: {name + end: x for end in _ENDINGS for name, x in _in_group(end, function)(v).items()}
    )


def _difference(formula: Formula | None, v: Values) -> Number:
    first, second = _of_both(formula, v)
    return jnp.subtract(first, second)


def _ratio(formula: Formula | None, v: Values) -> Number:
    first, second = _of_both(formula, v)
    return jnp.divide(first, second)


def _sum(formula: Formula | None, v: Values) -> Number:
    return jnp.add(*(jnp.asarray(each, float) for each in _of_both(formula, v)))


def _variance_of_ratio(estimate: Formula | None, variance: Formula | None, v: Values) -> Number:
    """By the delta method."""
    first, second = _of_both(variance, v)
    return jnp.divide(first + _ratio(estimate, v) ** 2 * second, _of_both(estimate, v)[1] ** 2)


def _mover_of_difference(model: Model, v: Values, alpha: Number) -> Limits:
    (lower1, first, upper1), (lower2, second, upper2) = _of_both(partial(independent.limits_of, model), v, alpha)
    gap = first - second
    return gap - jnp.hypot(first - lower1, upper2 - second), gap + jnp.hypot(upper1 - first, second - lower2)


def _lower_ratio(lower: Number, above: Number, below: Number, upper: Number) -> jax.Array:
    """Donner and Zou's lower limit, from the numerator's lower limit and the denominator's upper one."""
    product = above * below
    own = lower * (2 * above - lower)
    found = own / (product + jnp.sqrt(jnp.maximum(product**2 - own * upper * (2 * below - upper), 0)))
    return jnp.where(jnp.isnan(product), jnp.nan, jnp.where((own > 0) & jnp.isfinite(upper), found, 0.0))


def _mover_of_ratio(model: Model, v: Values, alpha: Number) -> Limits:
    (lower1, first, upper1), (lower2, second, upper2) = _of_both(partial(independent.limits_of, model), v, alpha)
    return _lower_ratio(lower1, first, second, upper2), 1 / _lower_ratio(lower2, second, first, upper1)


def _by_likelihood(
    model: Model, combine: Callable[[Formula | None, Values], Number], *, is_solved: bool
) -> list[Method]:
    """The profile limits, where each parameter is one number."""
    if any(each.shape != "scalar" for each in model.parameters):
        return []
    mle = independent.own_methods(model).get("mle")
    if mle and len(model.priors) == len(model.counts) == 1 and is_solved:
        return [intervals.likelihood_ratio(partial(combine, mle.estimate))]
    return [profile_of_many_counts()]


def _estimators(model: Model, name: str) -> Iterator[Method]:
    def combined(moments: Callable[[Values], jax.Array], v: Values) -> tuple[Number, Number, Number]:
        first, second = _of_both(moments, v)
        return first[0] - second[0], first[1] + second[1], jnp.stack([first[2], second[2]])

    for ready, declared in independent.estimators(model):
        summary = f"the {name} of each group's {ready.name}"
        method = Method(ready.name, summary, work=2 * ready.work, title=ready.title)
        if name == _RATIO:
            variance = ready.variance and partial(_variance_of_ratio, ready.estimate, ready.variance)
            yield replace(method, estimate=partial(_ratio, ready.estimate), variance=variance)
        else:
            variance = ready.variance and partial(_sum, ready.variance)
            method = replace(method, estimate=partial(_difference, ready.estimate), variance=variance)
            moments = independent.moments_of(model, ready, declared)
            yield independent.with_moments(method, moments and partial(combined, moments))


def _measure(model: Model, name: str) -> Measure:
    measure = model.measures[0]
    is_ratio = name == _RATIO
    combine = _ratio if is_ratio else _difference
    mover = Method(
        "mover",
        "combines each group's own limits",
        limits=partial(_mover_of_ratio if is_ratio else _mover_of_difference, model),
        work=2 * independent.work_of(model),
        title="MOVER",
        references=(independent.DONNER_ZOU_2012 if is_ratio else references.ZOU_DONNER_2008,),
    )
    methods = [*_estimators(model, name), mover]
    estimate = independent.own_methods(model)[measure.estimator].estimate
    variance = independent.variance_of(model)
    if variance and is_ratio:
        methods.append(intervals.log(partial(_ratio, estimate), partial(_variance_of_ratio, estimate, variance)))
    elif variance:
        methods.append(intervals.wald(partial(_difference, estimate), partial(_sum, variance)))

    def large_sample(v: Values) -> Number:
        scales = _of_both(measure.true_value, v) if is_ratio else (1, 1)
        return sum(terms / scale**2 for terms, scale in zip(_of_both(measure.large_sample, v), scales, strict=True))

    first, second = (f"{measure.truth}{ending}" for ending in _ENDINGS)
    solve: dict[str, Callable[[Number, Values], Number]] = {
        first: lambda value, v: value * v[second] if is_ratio else value + v[second],
        second: lambda value, v: v[first] / value if is_ratio else v[first] - value,
    }
    span = measure.range.high - measure.range.low
    # The likelihood's charts need a measure that has a least value.
    is_solved = measure.truth in model.priors and (is_ratio or bool(np.isfinite(span)))
    return Measure(
        name,
        f"the {name} of group 1 against group 2, in {measure.meaning}",
        NON_NEGATIVE if is_ratio else Range(-span, span),
        partial(combine, measure.true_value),
        (
            *(independent.explained(each, "group") for each in methods),
            *_by_likelihood(model, combine, is_solved=is_solved),
        ),
        measure.estimator,
        mover.name,
        solve=solve if is_solved else {},
        ratio=is_ratio,
        notes=tuple(Note(x.text, x.when and partial(_in_either, x.when)) for x in measure.notes),
        large_sample=measure.large_sample and large_sample,
        null=float(is_ratio),
    )


def _effects(model: Model, parameter: str) -> Iterator[Alternative]:
    """The difference and the ratio as ways to state group 1's parameter. In strata they are the same in each."""
    first, second = (parameter + ending for ending in _ENDINGS)
    span = model.range_of(parameter).high

    def joined(operation: Any, effect: str, name: str, v: Values) -> Number:
        return np.asarray(operation(np.transpose(v[name]), v[effect]).T)

    for name, allowed, forth, back in (
        (_DIFFERENCE, Range(-span, span), np.add, np.subtract),
        (_RATIO, POSITIVE, np.multiply, np.divide),
        (EFFICACY.name, EFFICACY.range, lambda x, efficacy: x * (1 - efficacy), lambda x, efficacy: x / (1 - efficacy)),
    ):
        variable = Variable(name, f"the {name} of group 1 against group 2", allowed)
        yield Alternative(
            variable,
            first,
            partial(joined, forth, name, second),
            conversely=(second, partial(joined, back, name, first)),
        )


def _estimated_parameter(model: Model) -> str:
    """The parameter that the first measure is, or is the weighted mean of, if there is one."""
    measure = model.measures[0]
    if isinstance(measure.truth, str):
        return measure.truth if measure.truth in model.priors else ""
    if not any(each.by_entry for each in model.design):
        return ""
    read: set[str] = set()
    blanks = {each.name: jax.ShapeDtypeStruct((1,), float) for each in (*model.design, *model.truth)}
    jax.eval_shape(lambda values: measure.true_value(Values(values, read)), blanks)
    parameters = read & model.priors.keys()
    return parameters.pop() if len(parameters) == 1 else ""


def _words(model: Model) -> Words:
    words = model.words
    blank = re.compile(rf"\{{({'|'.join(each.name for each in model.design)})\}}")
    first, second = (blank.sub(rf"{{\g<1>{ending}}}", words.design) for ending in _ENDINGS)
    comma = "," if "," in first else ""
    of_one = independent.phrase_of(model)
    names = {name + end: f"{text} in {{group{end}}}" for name, text in words.names.items() for end in _ENDINGS}
    names |= {total.name: words.names[total.name] for total in model.totals if total.name in words.names}
    names |= {_DIFFERENCE: f"the difference in {of_one}", _RATIO: f"the ratio of {of_one}"}
    return Words(
        first and f"{first}{comma} in {{group1}}, and {second}{comma} in {{group2}}",
        equal=first and f"{first}{comma} in each group",
        names=names,
        question=words.question,
        adds_up=words.adds_up,
        priced=tuple(_by_name(dict.fromkeys(words.priced))),
        assumes=f"{words.assumes} The two groups are independent of each other.".strip(),
    )


def _totals(model: Model) -> Iterator[Total]:
    for total in model.totals:
        for ending in _ENDINGS:
            meaning = f"{total.meaning}, in group {ending}"
            yield Total(total.name + ending, meaning, _in_group(ending, total.value), _in_group(ending, total.mean))
        value, mean = (each and partial(_sum, each) for each in (total.value, total.mean))
        assert value
        yield Total(total.name, f"{total.meaning}, in both groups", value, mean)


def _apply(model: Model) -> Model:
    model = independent.with_caps_given(model)
    parameter = _estimated_parameter(model)
    example = model.example
    truth = _by_name(example.truth)
    if parameter in example.truth:
        truth[parameter + _ENDINGS[0]] = float(f"{_EXAMPLE_RATIO * example.truth[parameter]:.3g}")
    # The first pair is the one that an allocation is the ratio of.
    paired = [each.name for each in sorted(model.design, key=lambda each: each.given)]
    paired += [each.name for each in model.totals]
    measures = (_DIFFERENCE, _RATIO) if model.measures[0].range.low >= 0 else (_DIFFERENCE,)
    return Model(
        name=model.name,
        summary=f"{model.summary}, in each of two groups",
        family=model.family,
        design=_twice(model.design),
        truth=_twice(model.truth),
        data=_twice(model.data, apart=not any(each.by_entry for each in model.design)),
        counts=tuple(Count(x.name + end, _in_group(end, x.distribution)) for end in _ENDINGS for x in model.counts),
        measures=tuple(_measure(model, name) for name in measures),
        priors=_by_name(model.priors),
        prices=_by_name(model.prices),
        example=Example(_by_name(example.data), _by_name(example.design), truth),
        alternatives=(
            *(_effects(model, parameter) if parameter else ()),
            *(
                Alternative(_variable(each.variable, end), each.replaces + end, _in_group(end, each.value), each.needs)
                for end in _ENDINGS
                for each in model.alternatives
            ),
        ),
        rules=tuple(
            Rule(tuple(name + end for name in each.variables), _in_group(end, each.holds), each.text)
            for end in _ENDINGS
            for each in independent.rules_of(model)
        ),
        totals=tuple(_totals(model)),
        conjugate={
            name + end: replace(each, update=_in_group(end, each.update))
            for end in _ENDINGS
            for name, each in model.conjugate.items()
        },
        reduce=_merged(model.reduce),
        pools=False,
        settle=_merged(model.settle),
        feasible=_merged(model.feasible),
        unidentified=tuple(Note(x.text, partial(_in_either, x.when)) for x in model.ways_to_be_unidentified),
        caution=model.caution,
        groups=tuple((name + _ENDINGS[0], name + _ENDINGS[1]) for name in paired),
        words=_words(model),
    )


ADD_ON = AddOn("two-groups", "Two groups are to be compared", _why_not, _apply)
