"""What follows from a model's counts: their dependencies, their expected values and the likelihood."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp

from planner.base.values import Number, Values
from planner.contract import Count, Model, Stopping
from planner.distributions import BetaBinomial, Binomial, CountDistribution, as_count_distribution
from planner.likelihood.blocks import CAPPED
from planner.likelihood.boundary import FOUND, OUTCOME, SCREENED

Shapes = tuple[tuple[str, tuple[int, ...]], ...]

_TRIALS_UNKNOWN: dict[tuple[Model, Count], bool] = {}


def distribution(count: Count, v: Values) -> CountDistribution:
    """The distribution of one count, given design, truth and earlier counts."""
    return as_count_distribution(count.distribution(v))


@cache
def observed_counts(model: Model) -> tuple[Count, ...]:
    """The counts that make up the likelihood.

    A stopping rule leaves it that of a study of the size at which it ended.
    """
    rule = model.stopping
    return (Count(FOUND, partial(as_if_fixed, rule)),) if rule and not model.counts else model.counts


def chance_under(rule: Stopping, v: Values) -> Number:
    """Each subject's probability of being found."""
    return rule.chance(v) if rule.chance else v[rule.probability]


def as_if_fixed(rule: Stopping, v: Values) -> CountDistribution:
    """The distribution of the number found, had the number screened been fixed."""
    if rule.blocks is None:
        return Binomial(v[SCREENED], chance_under(rule, v))
    # The total of several blocks is taken to be beta-binomial, with the mean and the variance that it really has.
    correlation = v[rule.blocks.correlation] * (v[rule.blocks.size] - 1) / jnp.maximum(v[SCREENED] - 1, 1)
    return BetaBinomial(v[SCREENED], chance_under(rule, v), correlation)


def outcome_names(model: Model) -> list[str]:
    """The values that make up one outcome."""
    if model.stopping and model.stopping.blocks:
        return [SCREENED, FOUND, CAPPED]
    return [count.name for count in model.counts] or list(OUTCOME)


def at_expected_counts(model: Model, v: Values) -> Values:
    """Design and truth, with each count at its expected value."""
    for count in model.counts:
        own = distribution(count, v)
        v = v.replace(**{count.name: jnp.broadcast_to(own.mean, own.shape())})
    return v


def log_likelihood(model: Model, v: Values) -> jax.Array:
    """The log probability of the outcome, up to terms that no parameter enters."""
    total: Number = 0.0
    for count in observed_counts(model):
        own = distribution(count, v)
        # The short form is far cheaper to compile, but it is only right while the number of trials is known.
        if (model, count) not in _TRIALS_UNKNOWN:
            _TRIALS_UNKNOWN[model, count] = _trials_unknown(model, count, v)
        term = own.log_prob if _TRIALS_UNKNOWN[model, count] else own.log_kernel
        total += jnp.sum(term(v[count.name]))
    return jnp.asarray(total)


def _trials_unknown(model: Model, count: Count, v: Values) -> bool:
    """Whether a count's number of trials, or of successes to wait for, depends on an unknown parameter."""

    def trials(parameters: Mapping[str, Number]) -> Number:
        own = distribution(count, v.replace(**parameters))
        return jnp.asarray(getattr(own, "total_count", getattr(own, "successes", 0.0)), float)

    moved: list[bool] = []

    @jax.custom_jvp
    def watch(value: Number) -> Number:
        return value

    @watch.defjvp
    def _(primals: Any, tangents: Any) -> Any:
        # JAX calls a derivative rule only for a value that depends on what is being varied.
        moved.append(True)
        return primals[0], tangents[0]

    point = {name: jnp.zeros(jnp.shape(v[name])) for name in model.priors}
    jax.eval_shape(lambda: jax.jvp(lambda parameters: watch(trials(parameters)), (point,), (point,)))
    return bool(moved)


@dataclass(frozen=True)
class Structure:
    """Which values each count reads, the shape of every value, and which counts are of several categories."""

    reads: Mapping[str, frozenset[str]]
    shapes: Shapes
    multinomial: frozenset[str]

    @property
    def scalar(self) -> bool:
        """Whether every count is one number, so that the outcomes can be listed."""
        return all(shape == () for name, shape in self.shapes if name in self.reads)

    @property
    def independent(self) -> bool:
        """Whether no count is conditional on another."""
        return not any(names & self.reads.keys() for names in self.reads.values())


def shapes_of(columns: Mapping[str, Any]) -> Shapes:
    """The shape of one row of each column."""
    return tuple((name, column.shape[1:]) for name, column in sorted(columns.items()))


@cache
def trace(function: Callable[[Values], Any], shapes: Shapes) -> tuple[frozenset[str], Any]:
    """The names that a function of a declaration reads, and the shape of what it returns."""
    seen: set[str] = set()
    blanks = {name: jax.ShapeDtypeStruct(shape, float) for name, shape in shapes}
    result = jax.eval_shape(lambda values: function(Values(values, seen)), blanks)
    return frozenset(seen), result


@cache
def structure(model: Model, shapes: Shapes) -> Structure:
    """The structure of a model's outcome, found by tracing its declaration."""
    if not model.counts:
        names = outcome_names(model)
        return Structure(dict.fromkeys(names, frozenset()), (*shapes, *((name, ()) for name in names)), frozenset())
    reads = {}
    multinomial = set()
    for count in model.counts:

        def blank(v: Values, count: Count = count) -> tuple[jax.Array, jax.Array]:
            own = distribution(count, v)
            return jnp.zeros(own.shape()), jnp.zeros(own.event_shape)

        reads[count.name], (whole, event) = trace(blank, shapes)
        shapes = (*shapes, (count.name, whole.shape))
        if event.shape:
            multinomial.add(count.name)
    return Structure(reads, shapes, frozenset(multinomial))
