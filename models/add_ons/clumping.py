"""The add-on `clumping`: each plot has a density of its own, with the mean λ and the variance dispersion·λ².

The events in an area are then negative binomial, with the mean that they had and the shape area/(plot·dispersion).
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import jax.numpy as jnp

from planner import intervals
from planner.contract import (
    NON_NEGATIVE,
    POSITIVE,
    Count,
    Example,
    Measure,
    Method,
    Model,
    Note,
    Number,
    Values,
    Variable,
)
from planner.contract.add_on import AddOn
from planner.distributions import Poisson, as_count_distribution
from planner.numerics import HUGE_SHAPE, beta_logit_quantile

from .. import words
from ..limits import IS_UPPER, Limits, as_pair
from ..single import poisson
from ..two_groups import poisson as two_poisson
from ..visibility import training
from . import clumped_search
from .gamma_poisson import Clumped, shape_in
from .parts import assuming, clash, method_of, naive, seeing, sketches, slope, with_known, within

_PLOT = Variable(
    "plot", "area or time over which the density is the same", POSITIVE, optional=True, default=1, given=True
)
_DISPERSION = Variable("dispersion", "variance of the density between plots, over its squared mean", NON_NEGATIVE, "φ")
_USUAL_PLOT = Note(
    "The dispersion is taken to be that between plots of size 1. If yours have another size, give it as plot.",
    lambda v: v.plot == _PLOT.default,
)
# Added to each count, this takes an estimate that is 0/0 or infinite to the end where the likelihood is greatest.
_TRACE = 1e-100


def _areas(model: Model) -> dict[str, list[str]]:
    """For each Poisson count, the continuous design variables that it reads."""
    continuous = [each.name for each in model.design if not (each.range.whole or each.given)]
    counts = zip(model.counts, sketches(model), strict=False) if continuous else ()
    return {count.name: [x for x in continuous if x in own.reads] for count, own in counts if own.kind is Poisson}


def _why_not(model: Model) -> str:
    is_plain = all(each.shape == "scalar" for each in (*model.design, *model.truth)) and not model.entries
    areas = _areas(model) if is_plain and not (model.variant or model.second_stage) else {}
    if not areas:
        return "it has no Poisson count over a set area or time"
    every = [name for own in areas.values() for name in own]
    is_apart = all(len(own) == 1 for own in areas.values()) and len(set(every)) == len(every)
    if not (model.counts == training.MODEL.counts or (is_apart and all(x.is_one_number for x in sketches(model)))):
        return "its Poisson counts do not each have an area or a time to themselves"
    return clash(model, _PLOT.name, _DISPERSION.name)


def _clumped(count: Count, area: str, v: Values) -> Clumped:
    return Clumped(as_count_distribution(count.distribution(v)).mean, shape_in(v[area], v))


def _exact_limits(v: Values, alpha: Number) -> Limits:
    """The rates at which each tail holds α/2. With the shape k, mean/(mean + k) is a quantile of Beta(x, k)."""
    shape = jnp.minimum(shape_in(v.exposure, v), HUGE_SHAPE)
    odds = jnp.exp(beta_logit_quantile(v.cases + IS_UPPER, shape, alpha / 2, upper=IS_UPPER))
    lower, upper = as_pair(shape * odds / v.exposure)
    return jnp.where(v.cases > 0, lower, 0.0), upper


def _estimator(model: Model, measure: Measure, areas: Mapping[str, str]) -> Method:
    """The model's own, with what each clumped count adds to its variance by the delta method."""
    method = method_of(measure, measure.estimator)
    own = seeing(method, partial(within, model, measure))

    def added(v: Values, squares: Mapping[str, Number]) -> Number:
        assert own.estimate
        return sum(slope(own.estimate, v, name) ** 2 * square for name, square in squares.items())

    def variance(v: Values) -> Number:
        assert own.variance
        # With the mean μ and the shape k, x(x − 1)/(k + 1) is unbiased for μ²/k.
        squares = {name: v[name] * (v[name] - 1) / (shape_in(v[area], v) + 1) for name, area in areas.items()}
        return own.variance(v) + added(v, squares)

    def moments(v: Values) -> tuple[Number, Number]:
        assert method.moments
        means = {count.name: count.distribution(v).mean for count in model.counts}
        bias, spread = method.moments(v)
        squares = {name: means[name] ** 2 / shape_in(v[area], v) for name, area in areas.items()}
        return bias, spread + added(v.replace(**means), squares)

    # The delta method is exact only for these models' estimators, which are linear where they declare moments.
    is_linear = method.moments and model.counts in (poisson.MODEL.counts, two_poisson.COUNTS)
    return replace(own, variance=own.variance and variance, moments=moments if is_linear else None)


def _measure(model: Model, measure: Measure, areas: Mapping[str, str]) -> Measure:
    estimator = _estimator(model, measure, areas)
    estimate = estimator.estimate
    assert estimate

    def likeliest(v: Values) -> Number:
        traced = v.replace(**{count.name: v[count.name] + _TRACE for count in model.counts})
        return jnp.where(jnp.isnan(estimate(v)), estimate(traced), estimate(v))

    methods = list(intervals.from_likelihood())
    # With a count for each parameter, clumping leaves the likeliest parameters as they were.
    is_saturated = len(model.priors) == len(model.counts) <= 2 and estimator.name == "mle"
    if is_saturated and (isinstance(measure.truth, str) or measure.solve):
        wald = [intervals.wald(estimate, estimator.variance, notes=estimator.notes)] if estimator.variance else []
        methods = [estimator, *wald, intervals.score(likeliest), intervals.likelihood_ratio(likeliest)]
    if model.counts == poisson.MODEL.counts:
        summary = "inverts the two exact one-sided tests"
        methods.append(
            Method(
                "exact",
                summary,
                limits=_exact_limits,
                guaranteed=True,
                ordered=True,
                work=200,
                title="exact negative binomial",
            )
        )
    return replace(
        measure,
        methods=(*methods, *naive(model, measure)),
        estimator="mle",
        interval="likelihood-ratio",
        also_shown=(f"naive-{measure.interval}",) if measure.interval else (),
        for_claims=None,
        small_sample=None,
        posterior=None,
        large_sample=None,
    )


def _apply(model: Model) -> Model:
    known = with_known(model, [_DISPERSION], {"dispersion": 0.2})
    counted = "{event}" if "{event}" in model.words.assumes else "{case}"
    clause = f"the {counted} to be clumped, with a gamma-distributed density from plot to plot"
    names = {"plot": "the size of a plot", "dispersion": "the dispersion between plots"}
    example = known.example
    described = replace(
        known,
        summary=f"{model.summary}, where events are clumped",
        design=(*model.design, _PLOT),
        data=(*known.data, _PLOT),
        example=Example({**example.data, _PLOT.name: 1}, {**example.design, _PLOT.name: 1}, example.truth),
        conjugate={},
        shared_posterior=None,
        words=replace(
            model.words,
            design=model.words.design and f"{model.words.design}, in plots of {{plot}}",
            equal=model.words.equal and f"{model.words.equal}, in plots of {{plot}}",
            names={**model.words.names, **names},
            assumes=assuming(model, clause, words.WITHOUT_CLUMPS),
        ),
    )
    if model.counts == training.MODEL.counts:
        clumped = clumped_search.clumped(described)
    else:
        areas = {name: area for name, (area,) in _areas(model).items()}
        counts = (Count(x.name, partial(_clumped, x, areas[x.name])) if x.name in areas else x for x in model.counts)
        measures = (_measure(model, each, areas) for each in model.measures if not each.derived)
        clumped = replace(described, counts=tuple(counts), measures=tuple(measures))
    return replace(clumped, measures=tuple(replace(x, notes=(*x.notes, _USUAL_PLOT)) for x in clumped.measures))


ADD_ON = AddOn(
    "clumping",
    "Events are clumped",
    _why_not,
    _apply,
    {"dispersion": 0.0},
    absence="no clumping",
    subject="clumping",
)
