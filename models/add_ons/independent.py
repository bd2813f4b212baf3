"""What strata and groups share: each is a whole study of its own, and only its estimate and limits are combined."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from planner.contract import Formula, Method, Model, Note, Number, Rule, Values
from planner.distributions import as_count_distribution

from .parts import method_of, seeing, sketches, within

DONNER_ZOU_2012 = (
    "Donner A, Zou GY (2012). Closed-form confidence intervals for functions of the normal mean and standard "
    "deviation. Statistical Methods in Medical Research 21:347–359"
)
# A sum over one count leaves out this much on each side, and takes so many values at a time.
_TAIL = 1e-14
_RUN = 64


def why_not_a_part(model: Model) -> str:
    """What keeps a model from being one of several independent studies, if anything does."""
    measure = model.measures[0]
    if model.groups or measure.null is not None:
        return "it already compares two things"
    if model.entries or model.second_stage or not model.counts:
        return "its outcome is not a few counts, and several such studies would be too much to follow"
    if model.variant:
        return "its form depends on what is given"
    if measure.interval is None or method_of(measure, measure.interval).limits is None:
        return "it has no quick interval to combine"
    return ""


def phrase_of(model: Model) -> str:
    """The noun phrase for a part's first measure."""
    measure = model.measures[0]
    keys = (f"measure {measure.name}", measure.name, str(measure.truth))
    return next(filter(None, map(model.words.names.get, keys)), f"the {measure.name}")


def own_methods(model: Model) -> dict[str, Method]:
    """Those of a part's first measure by name, each with that part's own likelihood."""
    measure = model.measures[0]
    return {each.name: seeing(each, partial(within, model, measure)) for each in measure.methods}


def estimators(model: Model) -> Iterator[tuple[Method, Method]]:
    """Each estimator of a part, ready to run and as it was declared. A naive one is left out."""
    methods = own_methods(model)
    declared = model.measures[0].methods
    return ((methods[x.name], x) for x in declared if x.estimate and not x.name.startswith("naive-"))


def least_biased(model: Model) -> str:
    """The estimator to add up over many parts, since their biases add up too and their errors do not."""
    measure = model.measures[0]
    return next((each.name for each in measure.methods if each.name == "unbiased"), measure.estimator)


def variance_of(model: Model) -> Formula | None:
    """The estimated variance of a part's estimate, from whichever estimator has one."""
    methods = own_methods(model)
    return next((x.variance for x in (methods[least_biased(model)], *methods.values()) if x.variance), None)


def limits_of(model: Model, v: Values, alpha: Number) -> jax.Array:
    """A part's lower limit, its estimate and its upper limit, by its recommended methods. They are in that order."""
    measure = model.measures[0]
    methods = own_methods(model)
    limits = methods[measure.interval or ""].limits
    estimate = methods[measure.estimator].estimate
    assert limits and estimate
    lower, upper = (jnp.clip(each, measure.range.low, measure.range.high) for each in limits(v, alpha))
    return jnp.stack([lower, jnp.clip(estimate(v), lower, upper), upper])


def work_of(model: Model) -> int:
    """That of `limits_of`."""
    measure = model.measures[0]
    return method_of(measure, measure.interval).work + method_of(measure, measure.estimator).work


def explained(method: Method, part: str) -> Method:
    """A combined method with the note on where it is undefined."""

    def is_undefined(v: Values) -> Number:
        assert method.estimate or method.limits
        found = method.limits(v, 0.05) if method.limits else (method.estimate(v),)  # type: ignore[misc]
        return jnp.isnan(jnp.array(found)).any()

    text = f"Undefined: the counts of a {part} are too few for an estimate or its variance."
    return replace(method, notes=(*method.notes, Note(text, is_undefined, if_undefined=True)))


def _summed_moments(model: Model, estimate: Formula, v: Values) -> jax.Array:
    """The bias, the variance and the probability of no estimate, by a sum over the model's one count."""
    (count,) = model.counts
    own = as_count_distribution(count.distribution(v))
    first, last = own.window(_TAIL)
    truth = model.measures[0].true_value(v)

    def add_a_run(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        start, sums = state
        counts = start + jnp.arange(_RUN)
        errors = jax.vmap(lambda x: estimate(v.replace(**{count.name: x})))(jnp.minimum(counts, last)) - truth
        masses = jnp.where(counts <= last, own.mass(jnp.minimum(counts, last)), 0)
        is_defined = ~jnp.isnan(errors)
        errors = jnp.where(is_defined & (masses > 0), errors, 0)
        return start + _RUN, sums + jnp.stack([is_defined, errors, errors**2, ~is_defined]) @ masses

    _, sums = jax.lax.while_loop(lambda state: state[0] <= last, add_a_run, (jnp.asarray(first, float), jnp.zeros(4)))
    bias = sums[1] / sums[0]
    return jnp.stack([bias, sums[2] / sums[0] - bias**2, sums[3]])


def moments_of(model: Model, ready: Method, declared: Method) -> Callable[[Values], jax.Array] | None:
    """A part's bias, variance and probability of no estimate: as declared, or else summed if it has one count."""

    def as_declared(v: Values) -> jax.Array:
        assert declared.moments
        return jnp.array([*declared.moments(v), declared.undefined(v) if declared.undefined else 0.0], float)

    if declared.moments:
        return as_declared
    counts = sketches(model)
    is_one_count = len(counts) == 1 and counts[0].is_one_number and all(x.shape == "scalar" for x in model.truth)
    return partial(_summed_moments, model, ready.estimate) if is_one_count and ready.estimate else None


def with_moments(method: Method, combined: Callable[[Values], tuple[Number, Number, Any]] | None) -> Method:
    """A method whose moments come from a bias, a variance, and each part's probability of no estimate."""
    if combined is None:
        return method
    return replace(method, moments=lambda v: combined(v)[:2], undefined=lambda v: 1 - jnp.prod(1 - combined(v)[2]))


def rules_of(model: Model) -> tuple[Rule, ...]:
    """A part's rules. Several studies have no one stopping rule, so for each it is a rule of the data that it ended."""
    if model.stopping is None:
        return model.rules
    names = (*(each.name for each in model.design), "found", "screened")
    return (*model.rules, Rule(names, model.stopping.stops, "the rule must have ended each study"))


def with_caps_given(model: Model) -> Model:
    """A part whose further ways to stop are the user's to set, as its cost levels off along each."""
    if model.stopping is None:
        return model
    return replace(model, design=(model.design[0], *(replace(each, given=True) for each in model.design[1:])))
