"""The add-on `strata`: the same study in each of several strata, for a weighted mean or sum over them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner import intervals
from planner.contract import POSITIVE, Example, Formula, Measure, Method, Model, Note, Number, Range, Values, Variable
from planner.contract.add_on import AddOn
from planner.distributions import CountDistribution, as_count_distribution

from .. import proportions, references
from ..limits import Limits, as_pair
from . import independent
from .parts import clash, part_of, sketches

WEIGHT = Variable("weight", "size of each stratum, in any unit", POSITIVE, shape="vector", given=True)
_SIDES = np.array([-1.0, 1.0])
_EXAMPLE_WEIGHTS = [500, 300, 200]
_CAUTION = (
    "Each stratum has the prior for itself, so with many small strata the priors add up and can decide the result."
)


def _why_not(model: Model) -> str:
    reason = independent.why_not_a_part(model) or clash(model, WEIGHT.name)
    if reason:
        return reason
    has_lists = any(each.shape in ("vector", "table") for each in (*model.design, *model.truth, *model.data))
    return "it has lists of its own" if has_lists or not all(each.is_one_number for each in sketches(model)) else ""


def _in_each(function: Any) -> Any:
    """A function of one stratum's values and any further arguments, as one that gives a list. None stays None."""
    return function and (
        lambda v, *rest: jax.vmap(lambda entry: function(part_of(v, entry=entry), *rest))(jnp.arange(len(v.weight)))
    )


def _in_any(condition: Formula | None, v: Values) -> jax.Array:
    return jnp.any(_in_each(condition)(v))


def _side_by_side(distribution: Callable[[Values], Any], v: Values) -> CountDistribution:
    found: CountDistribution = _in_each(lambda own: as_count_distribution(distribution(own)))(v)
    # `vmap` makes lists of a distribution's parameters, but leaves the shape that it has noted for them.
    found._batch_shape = v.weight.shape
    return found


def _shares(v: Values) -> jax.Array:
    return v.weight / jnp.sum(v.weight)


def _smooth_variance(model: Model, v: Values) -> Number:
    """One stratum's variance as declared, or else by the delta method at the expected counts."""
    ready, declared = next(
        each for each in independent.estimators(model) if each[0].name == independent.least_biased(model)
    )
    if model.measures[0].large_sample:
        return model.measures[0].large_sample(v)
    if declared.moments:
        return declared.moments(v)[1]
    # An unbiased estimator is often undefined in the smallest studies, through which a descent may pass.
    estimate = independent.own_methods(model).get("mle", ready).estimate
    assert estimate

    def after(surprises: jax.Array) -> tuple[Number, jax.Array]:
        """The estimate where each count is so far above what the earlier ones lead one to expect."""
        moved = v
        variances = []
        for count, surprise in zip(model.counts, surprises, strict=True):
            own = as_count_distribution(count.distribution(moved))
            moved = moved.replace(**{count.name: own.mean + surprise})
            variances.append(own.variance)
        return estimate(moved), jnp.array(variances)

    slopes, variances = jax.jacfwd(after, has_aux=True)(jnp.zeros(len(model.counts)))
    return jnp.asarray(slopes**2 @ variances)


def _estimators(model: Model) -> Iterator[Method]:
    def combined(moments: Callable[[Values], jax.Array], v: Values) -> tuple[Number, Number, Number]:
        bias, variance, undefined = _in_each(moments)(v).T
        return _shares(v) @ bias, _shares(v) ** 2 @ variance, undefined

    for ready, declared in independent.estimators(model):
        method = Method(
            ready.name,
            f"the weighted mean of each stratum's {ready.name}",
            estimate=partial(_weighted, ready.estimate, 1),
            variance=ready.variance and partial(_weighted, ready.variance, 2),
            work=ready.work,
            title=f"weighted {ready.title or ready.name}",
        )
        moments = independent.moments_of(model, ready, declared)
        yield independent.with_moments(method, moments and partial(combined, moments))


def _weighted(formula: Formula | None, power: int, v: Values) -> Number:
    return jnp.asarray(_shares(v) ** power @ _in_each(formula)(v))


def _reaches(model: Model, v: Values, alpha: Number) -> tuple[jax.Array, jax.Array]:
    """Σwθ̂; and by side and stratum, w(θ̂ − l) and w(u − θ̂)."""
    lower, estimate, upper = _shares(v) * _in_each(partial(independent.limits_of, model))(v, alpha).T
    return estimate.sum(), jnp.stack([estimate - lower, upper - estimate])


def _mover_limits(model: Model, v: Values, alpha: Number) -> Limits:
    """Σwθ̂ − √Σw²(θ̂ − l)², and likewise above."""
    centre, reaches = _reaches(model, v, alpha)
    return as_pair(centre + _SIDES * jnp.linalg.norm(reaches, axis=1))


def _less_biased(model: Model, variance: Formula, v: Values) -> Number:
    """One stratum's estimated variance, over n − 1 in place of n where its one count is out of n."""
    totals = [each.at_most for each in model.data if each.at_most and [each.name] == [x.name for x in model.counts]]
    return variance(v) * (v[totals[0]] / jnp.maximum(v[totals[0]] - 1, 1) if totals else 1)


def _effective_limits(model: Model, estimate: Formula, variance: Formula, v: Values, alpha: Number) -> Limits:
    """The score limits of the one sample, or the one Poisson count, that has this estimate and this variance.

    They reach at least as far as the weighted limits of any one stratum.
    """
    allowed = model.measures[0].range
    centre = jnp.clip(estimate(v), allowed.low, allowed.high)
    spread = _weighted(partial(_less_biased, model, variance), 2, v)
    z = intervals.normal_point(alpha)
    if allowed.high == 1:
        size = centre * (1 - centre) / spread
        limits = proportions.wilson(centre * size, size, alpha)
    else:
        size = centre / spread
        larger = centre + z**2 / (2 * size) + z * jnp.sqrt(spread + (z / (2 * size)) ** 2)
        limits = centre**2 / larger, larger
    # The variance misses a rare count that was 0 in every stratum, but no stratum's own limits do.
    middle, reaches = _reaches(model, v, alpha)
    least = middle + _SIDES * reaches.max(axis=1)
    widened = _SIDES * jnp.maximum(_SIDES * jnp.stack(limits), _SIDES * least)
    # Counts that are all at an end show no such size.
    has_size = (size > 0) & jnp.isfinite(size)
    return as_pair(jnp.where(has_size, widened, middle + _SIDES * jnp.linalg.norm(reaches, axis=1)))


def _mean(model: Model) -> Measure:
    measure = model.measures[0]
    methods = list(_estimators(model))
    estimator = independent.least_biased(model)
    work = independent.work_of(model)
    summary = "combines each stratum's own limits"
    cited = (references.ZOU_DONNER_2008,)
    methods.append(
        Method("mover", summary, limits=partial(_mover_limits, model), work=work, title="MOVER", references=cited)
    )
    estimate = partial(_weighted, independent.own_methods(model)[estimator].estimate, 1)
    variance = independent.variance_of(model)
    has_effective = variance and measure.range.low == 0
    if variance:
        methods.append(intervals.wald(estimate, partial(_weighted, variance, 2)))
    if variance and has_effective:
        limits = partial(_effective_limits, model, estimate, variance)
        summary = "the score limits of one sample with the same estimate and variance"
        methods.append(Method("effective", summary, limits=limits, work=work, title="effective-size score"))
    return Measure(
        measure.name,
        f"{measure.meaning}, as a weighted mean over the strata",
        measure.range,
        lambda v: _weighted(measure.true_value, 1, v),
        tuple(independent.explained(each, "stratum") for each in methods),
        estimator,
        "effective" if has_effective else "mover",
        also_shown=("mover",) if has_effective else (),
        notes=tuple(
            Note(f"In some stratum: {x.text}", partial(_in_any, x.when)) if x.when else x for x in measure.notes
        ),
        large_sample=lambda v: _shares(v) ** 2 * _in_each(partial(_smooth_variance, model))(v),
    )


def _times_all(function: Any, *powers: int) -> Any:
    """A function whose results are multiplied by these powers of the whole weight. None stays None."""

    def scaled(v: Values, *rest: Any) -> Any:
        found = function(v, *rest)
        factors = [jnp.sum(v.weight) ** power for power in powers]
        return tuple(x * factor for x, factor in zip(found, factors, strict=True)) if powers[1:] else found * factors[0]

    return function and scaled


def _total(mean: Measure) -> Measure:
    def within_range(method: Method) -> Any:
        limits: Any = method.limits
        return limits and (lambda v, alpha: jnp.clip(jnp.stack(limits(v, alpha)), mean.range.low, mean.range.high))

    methods = (
        replace(
            each,
            estimate=_times_all(each.estimate, 1),
            variance=_times_all(each.variance, 2),
            limits=_times_all(within_range(each), 1, 1),
            moments=_times_all(each.moments, 1, 2),
        )
        for each in mean.methods
    )
    return replace(
        mean,
        name="total",
        meaning="the sum over the strata, of each one's value times its weight",
        range=Range(0 if mean.range.low >= 0 else -np.inf),
        truth=_times_all(mean.truth, 1),
        methods=tuple(methods),
    )


def _on_the_host(function: Any, names: list[str]) -> Any:
    """A function of rows of values, for rows of lists. Each entry is given to it as a row. None stays None."""

    def by_entry(v: Values) -> Any:
        shape = v.weight.shape
        own = {
            name: np.broadcast_to(np.reshape(v[name], (len(v.weight), -1)), shape).ravel()
            for name in names
            if name in v
        }
        return jax.tree.map(lambda found: np.broadcast_to(found, v.weight.size).reshape(shape), function(Values(own)))

    return function and by_entry


def _reduced(model: Model, v: Values) -> dict[str, Number]:
    """What each stratum's data are reduced to, as lists."""
    assert model.reduce
    found = []
    for entry in range(len(v.weight)):
        own = {x: np.broadcast_to(v[x.name], v.weight.shape)[entry] for x in model.data if x.name in v}
        found.append(model.reduce(Values({x.name: y if x.shape == "scalar" else y[None] for x, y in own.items()})))
    return {name: np.ravel([each[name] for each in found]) for name in found[0]}


def _apply(model: Model) -> Model:
    model = independent.with_caps_given(model)
    # A large-sample variance does not see why more of such a variable is worse, as when every pool is positive.
    # Nor can a sampling fraction be scaled with the sizes.
    design = tuple(
        replace(each, given=each.given or each.is_fraction or not each.more_is_better) for each in model.design
    )
    alternatives = [each.variable for each in model.alternatives]
    names = [each.name for each in (*model.design, *model.truth, *model.data, *alternatives)]
    on_the_host = partial(_on_the_host, names=names)
    mean = _mean(model)
    example = model.example
    of_one = independent.phrase_of(model)
    own_names = {
        **{x.name: f"{model.words.names.get(x.name, f'the {x.meaning}')} in each stratum" for x in model.truth},
        "weight": "the weight of each stratum",
        f"measure {mean.name}": f"{of_one} over all strata",
        "total": f"the total of {of_one} times the weight",
    }
    return replace(
        model,
        summary=f"{model.summary}, in each of several strata",
        design=(WEIGHT, *(replace(each, shape="either", by_entry=True) for each in design)),
        truth=tuple(replace(each, shape="either") for each in model.truth),
        data=(WEIGHT, *(replace(each, shape="either") for each in model.data)),
        counts=tuple(replace(each, distribution=partial(_side_by_side, each.distribution)) for each in model.counts),
        measures=(mean, _total(mean)),
        alternatives=tuple(
            replace(
                each, variable=replace(each.variable, shape="either"), value=on_the_host(each.value), conversely=None
            )
            for each in model.alternatives
        ),
        rules=tuple(replace(each, holds=on_the_host(each.holds)) for each in independent.rules_of(model)),
        totals=tuple(replace(each, value=_in_each(each.value), mean=_in_each(each.mean)) for each in model.totals),
        conjugate={name: replace(each, update=_in_each(each.update)) for name, each in model.conjugate.items()},
        prices={name: price for name, price in model.prices.items() if name not in {x.name for x in design if x.given}},
        reduce=model.reduce and partial(_reduced, model),
        settle=on_the_host(model.settle),
        feasible=_in_each(model.feasible),
        unidentified=tuple(Note(x.text, partial(_in_any, x.when)) for x in model.ways_to_be_unidentified),
        pools=False,
        stopping=None,
        findings=None,
        remarks=None,
        tally=None,
        answers=(),
        readings=(),
        labels=(),
        gapped=(),
        shared_posterior=None,
        caution=f"{model.caution} {_CAUTION}".strip(),
        words=replace(
            model.words,
            design=model.words.design and f"{model.words.design}, by stratum",
            names={**model.words.names, **own_names},
            design_effect=None,
            if_least={},
            on_a_cap="",
            assumes=f"{model.words.assumes} The strata are sampled apart, and their weights are known.".strip(),
        ),
        example=Example(
            {WEIGHT.name: _EXAMPLE_WEIGHTS, **{name: [x] * len(_EXAMPLE_WEIGHTS) for name, x in example.data.items()}},
            {WEIGHT.name: {"each": _EXAMPLE_WEIGHTS}, **example.design},
            example.truth,
        ),
    )


ADD_ON = AddOn("strata", "There are several strata", _why_not, _apply)
