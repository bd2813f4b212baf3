"""Shared parts from which models build their intervals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from planner.base.values import Number, Values
from planner.contract import Formula, Method, Note
from planner.likelihood import fitting, profile
from planner.likelihood.derived import complement_of, derive
from planner.likelihood.inversion import Statistic, deviate, invert, ratio_statistic, score_statistic
from planner.likelihood.ordering import after_stopping
from planner.likelihood.search import Goal
from planner.likelihood.solved import Solution, Solved, Solver, Status
from planner.likelihood.summaries import summarise
from planner.numerics.special import normal_point

__all__ = [
    "after_stopping",
    "complement_of",
    "derive",
    "from_likelihood",
    "likelihood_ratio",
    "log",
    "log_limits",
    "no_width",
    "normal_point",
    "score",
    "summarise",
    "tail_deviate",
    "wald",
    "wald_limits",
]

# The work of two searches for a limit, each step of which fits the nuisance parameter, in the unit of `Method.work`.
_INVERSION_WORK = 500
# The same for a fit of all the parameters, and for the limits that take many such fits.
_FIT_WORK = 1000
_PROFILE_WORK = 3000
# A likelihood that goes over its entries many times takes about this share of the work each time.
_SHARE_OF_A_NODE = 0.25
_FAILED = "Undefined: no maximum of the likelihood was found."


def wald_limits(estimate: Number, variance: Number, alpha: Number) -> tuple[jax.Array, jax.Array]:
    """Wald's limits.

    They are estimate ± z·√variance, where z is `normal_point(alpha)`.

    Args:
        estimate: the estimate.
        variance: its estimated variance, on the estimate's own scale.
        alpha: α, which is 1 minus the confidence level.

    Returns:
        The lower and the upper limit. They are not clipped to any range.

    Examples:
        >>> with jax.enable_x64():
        ...     limits = wald_limits(0.2, 0.0016, 0.05)
        >>> [round(float(limit), 4) for limit in limits]
        [0.1216, 0.2784]
    """
    half = normal_point(alpha) * jnp.sqrt(variance)
    return jnp.subtract(estimate, half), jnp.add(estimate, half)


def log_limits(estimate: Number, variance: Number, alpha: Number) -> tuple[jax.Array, jax.Array]:
    """Wald's limits on the log scale, for a positive measure.

    They are estimate·exp(±z·√variance/estimate), where z is `normal_point(alpha)`.

    Args:
        estimate: the estimate.
        variance: its estimated variance, on the estimate's own scale.
        alpha: α, which is 1 minus the confidence level.

    Returns:
        The lower and the upper limit. They are undefined at an estimate of 0.

    Examples:
        >>> with jax.enable_x64():
        ...     limits = log_limits(0.2, 0.0016, 0.05)
        >>> [round(float(limit), 4) for limit in limits]
        [0.1351, 0.296]
    """
    factor = jnp.exp(normal_point(alpha) * jnp.sqrt(variance) / estimate)
    return jnp.divide(estimate, factor), jnp.multiply(estimate, factor)


def no_width(when: Formula) -> Note:
    """The note that an interval is a single point, because its estimated variance is 0.

    Args:
        when: whether that is so, given the design and the outcome.

    Returns:
        The note, for a method's `notes`.

    Examples:
        >>> from planner.contract import Values
        >>> no_width(lambda v: v.cases == 0).when(Values({"cases": 0}))
        True
    """
    return Note("The estimated variance is 0, so this interval has no width.", when)


def wald(estimate: Formula, variance: Formula, *, name: str = "wald", notes: tuple[Note, ...] = ()) -> Method:
    """The method whose limits are estimate ± z·√variance, as from `wald_limits`.

    Args:
        estimate: the estimate, given the design and the outcome.
        variance: its estimated variance on its own scale, given the same.
        name: the method's name.
        notes: what to tell the reader of an analysis about some outcomes.

    Returns:
        The method, for a measure's `methods`. It has the note of `no_width` as well.

    Examples:
        >>> from planner.contract import Values
        >>> method = wald(lambda v: v.cases / v.n, lambda v: v.cases * (v.n - v.cases) / v.n**3)
        >>> with jax.enable_x64():
        ...     limits = method.limits(Values({"cases": 20, "n": 100}), 0.05)
        >>> [round(float(limit), 4) for limit in limits]
        [0.1216, 0.2784]
    """
    return Method(
        name,
        "estimate ± z·se",
        limits=lambda v, alpha: wald_limits(estimate(v), variance(v), alpha),
        notes=(*notes, no_width(lambda v: variance(v) == 0)),
        title="Wald",
    )


def log(estimate: Formula, variance: Formula, *, name: str = "log", notes: tuple[Note, ...] = ()) -> Method:
    """The method whose limits are estimate·exp(±z·√variance/estimate), as from `log_limits`.

    Args:
        estimate: the estimate, given the design and the outcome.
        variance: its estimated variance on its own scale, given the same.
        name: the method's name.
        notes: what to tell the reader of an analysis about some outcomes.

    Returns:
        The method, for a measure's `methods`.

    Examples:
        >>> from planner.contract import Values
        >>> method = log(lambda v: v.cases / v.n, lambda v: v.cases * (v.n - v.cases) / v.n**3)
        >>> with jax.enable_x64():
        ...     limits = method.limits(Values({"cases": 20, "n": 100}), 0.05)
        >>> [round(float(limit), 4) for limit in limits]
        [0.1351, 0.296]
    """
    return Method(
        name,
        "Wald limits on the log scale",
        limits=lambda v, alpha: log_limits(estimate(v), variance(v), alpha),
        notes=notes,
        title="log-transformed Wald",
    )


def _inverting(name: str, title: str, summary: str, statistic: Statistic, mle: Formula) -> Method:
    uninformative = Note("These data reject no value, so the interval is the whole range.", lambda v: jnp.isnan(mle(v)))
    return Method(
        name,
        summary,
        limits=lambda v, alpha: invert(statistic, mle(v), v, alpha),
        inverts=lambda v, value: deviate(statistic, mle(v), v, value),
        notes=(uninformative,),
        work=_INVERSION_WORK,
        title=title,
    )


def score(mle: Formula) -> Method:
    """The method whose interval is the values that the score test accepts.

    Those have U′I⁻¹U ≤ z², where U is the score and I the information at the likeliest parameters that give the
    measure that value. The model must have one or two parameters, and as many counts. For a binomial proportion this
    is Wilson's interval.

    Args:
        mle: the measure's maximum-likelihood estimate, given the design and the outcome. It may be at an end of the
            range, or NaN where the data say nothing of the measure, which makes the interval the whole range.

    Returns:
        The method, for a measure's `methods`. It finds its limits from the likelihood of the model that it is in.

    Examples:
        >>> score(lambda v: v.cases / v.n).name
        'score'
    """
    return _inverting("score", "Rao score", "inverts the score test", score_statistic, mle)


def likelihood_ratio(mle: Formula) -> Method:
    """The method whose interval is the values that the likelihood-ratio test accepts.

    Those have a profile log likelihood within z²/2 of the maximum. The model must have one or two parameters, and as
    many counts. `from_likelihood` has a slower one for any model.

    Args:
        mle: the measure's maximum-likelihood estimate, given the design and the outcome. It may be at an end of the
            range, or NaN where the data say nothing of the measure, which makes the interval the whole range.

    Returns:
        The method, for a measure's `methods`. It finds its limits from the likelihood of the model that it is in.

    Examples:
        >>> likelihood_ratio(lambda v: v.cases / v.n).name
        'likelihood-ratio'
    """
    return _inverting(
        "likelihood-ratio", "profile likelihood", "inverts the likelihood-ratio test", ratio_statistic, mle
    )


def from_likelihood() -> tuple[Method, Method, Method]:
    """The methods that need nothing but the model's counts, of which there may be any number.

    Each parameter must be one number. An estimate may be at an end of its range. It is undefined, with a note, where
    the data leave the measure unsettled or the fit fails. The profile limits still hold for an unsettled measure.

    Returns:
        `mle`, `wald` and `likelihood-ratio`, for a measure's `methods`. The variance is from the observed information.

    Examples:
        >>> [method.name for method in from_likelihood()]
        ['mle', 'wald', 'likelihood-ratio']
    """
    failed = Note(_FAILED, lambda v: jnp.isnan(fitting.fit(v).best), if_undefined=True)
    mle = fitting.Fitted(
        "mle",
        "maximum likelihood",
        estimate=lambda v: fitting.fit(v).estimate,
        variance=lambda v: fitting.fit(v).variance,
        notes=(_UNSETTLED, failed),
        work=_FIT_WORK,
        title="maximum likelihood",
    )
    by_wald = fitting.Fitted(
        "wald",
        "estimate ± z·se",
        limits=_fitted_wald_limits,
        notes=(_UNSETTLED, failed, _INFINITE, no_width(lambda v: fitting.fit(v).variance == 0)),
        work=_FIT_WORK,
        title="Wald",
    )
    by_profile = fitting.Fitted(
        "likelihood-ratio",
        "inverts the likelihood-ratio test",
        limits=profile.limits,
        inverts=profile.deviate,
        notes=(failed,),
        work=_PROFILE_WORK,
        title="profile likelihood",
    )
    return mle, by_wald, by_profile


def _fitted_wald_limits(v: Values, alpha: Number) -> tuple[jax.Array, jax.Array]:
    found = fitting.fit(v)
    return wald_limits(found.estimate, found.variance, alpha)


def _is_unsettled(v: Values) -> jax.Array:
    found = fitting.fit(v)
    return ~found.is_settled & ~jnp.isnan(found.best)


_UNSETTLED = Note(
    "These data do not identify the measure: different values of it are equally likely.",
    _is_unsettled,
    if_undefined=True,
)
_INFINITE = Note(
    "Undefined: an infinite estimate has no standard error.",
    lambda v: jnp.isinf(fitting.fit(v).estimate),
    if_undefined=True,
)


def from_solver(solver: Solver, which: int) -> tuple[Method, ...]:
    """The methods of `from_likelihood`, for one of a solver's measures."""

    def of_fit(read: Callable[..., Any]) -> Solved:
        return Solved(solver, which, Goal.MAXIMUM, read)

    def lacks_a_limit(found: Solution) -> jax.Array:
        return jnp.asarray(found.status != Status.FAILED)

    failed = Note(_FAILED, of_fit(lambda found: found.status == Status.FAILED), if_undefined=True)
    unsettled = replace(_UNSETTLED, when=of_fit(lambda found: found.status == Status.UNSETTLED))
    infinite = replace(_INFINITE, when=of_fit(lambda found: jnp.isinf(found.estimate)))
    unfound = Note("Undefined: the profile could not be followed to a limit.", of_fit(lacks_a_limit), if_undefined=True)
    mle, by_wald, by_profile = from_likelihood()
    methods = (
        replace(
            mle,
            estimate=of_fit(lambda found: found.estimate),
            variance=of_fit(lambda found: found.variance),
            notes=(unsettled, failed),
        ),
        replace(
            by_wald,
            limits=of_fit(lambda found, alpha: wald_limits(found.estimate, found.variance, alpha)),
            notes=(unsettled, failed, infinite, no_width(of_fit(lambda found: found.variance == 0))),
        ),
        replace(
            by_profile,
            limits=Solved(solver, which, Goal.LOWER, lambda found, alpha: (found.lower, found.upper)),
            # Where a likelihood has several peaks, a test of a far value could land on another than the limits do.
            inverts=None,
            notes=(failed, unfound),
        ),
    )
    return tuple(replace(each, work=int(each.work * max(1, _SHARE_OF_A_NODE * solver.nodes))) for each in methods)


def tail_deviate(at_least: Number, at_most: Number) -> jax.Array:
    """The normal deviate of two one-sided tests, as a method's `inverts` returns it.

    Its size is −Φ⁻¹(t), where t is the smaller of the two probabilities, or ½ if that is less.

    Args:
        at_least: the probability of a count as large as the one seen, at the value under test.
        at_most: the probability of a count as small.

    Returns:
        The deviate, which is positive where the count is too large for the value, and negative where it is too small.

    Examples:
        >>> with jax.enable_x64():
        ...     deviate = tail_deviate(0.025, 0.99)
        >>> round(float(deviate), 4)
        1.96
    """
    return jnp.where(at_least < at_most, -1, 1) * ndtri(jnp.minimum(jnp.minimum(at_least, at_most), 0.5))
