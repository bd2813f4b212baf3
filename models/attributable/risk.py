"""What all designs for the attributable risk share.

Methods are written for θ = 1 − AR, the share of cases that would remain without the exposure. It is positive, so it
has a log scale, and the attributable risk is derived from it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from planner import intervals
from planner.contract import (
    COUNT,
    NON_NEGATIVE,
    PROBABILITY,
    Formula,
    Measure,
    Method,
    Note,
    Number,
    Range,
    Values,
    Variable,
)
from planner.intervals import complement_of, derive

from ..limits import Limits
from ..solutions import Solutions

FAMILY = "attributable risk"
RANGE = Range(high=1)
AR = Variable("ar", "attributable risk", Range(high=1, open_high=True))
RARE = Note(
    "This assumes a rare disease, so that the odds ratio stands for the risk ratio, and cases who represent all cases."
)
# The variance takes a gradient for each outcome.
_DELTA_WORK = 15
# A variance below this share of the squared estimate is rounding error.
_NO_VARIANCE = 1e-28
# An estimate of θ must pass 1 by more than this rounding error for the exposure to appear to protect.
_ROUNDING = 1e-12
# A prior for shares that is worth two subjects in all, however many shares there are.
SPREAD_EVENLY = {"dirichlet": {"total": 2}}


@dataclass(frozen=True)
class Statistic:
    """An estimate of θ from independent samples. Each is an array of counts, multinomial up to its total."""

    function: Callable[..., jax.Array]
    samples: tuple[jax.Array, ...]

    @property
    def value(self) -> jax.Array:
        """The estimate."""
        return self.function(*self.samples)

    @property
    def variance(self) -> jax.Array:
        """The delta method's: over the samples, Σ count·(slope − mean slope)²."""
        samples = [jnp.asarray(sample, float) for sample in self.samples]
        total: Number = 0.0
        slopes = jax.grad(lambda each: self.function(*each))(samples)
        for sample, slope in zip(samples, slopes, strict=True):
            # An empty cell adds nothing, but its slope may be infinite.
            slope = jnp.where(sample > 0, slope, 0)
            total += jnp.sum(sample * (slope - jnp.sum(sample * slope) / jnp.sum(sample)) ** 2)
        total = jnp.where(total <= _NO_VARIANCE * self.value**2, 0.0, total)
        return jnp.where(jnp.isfinite(self.value), total, jnp.nan)


Estimate = Callable[[Values], Statistic]


def log_limits(statistic: Statistic, alpha: Number) -> Limits:
    """Wald limits for log θ. Fleiss (1979)."""
    return intervals.log_limits(statistic.value, statistic.variance, alpha)


def logit_limits(statistic: Statistic, alpha: Number) -> Limits:
    """Wald limits for logit θ, which exists only between 0 and 1. Leung and Kupper (1981)."""
    value = jnp.where((statistic.value > 0) & (statistic.value < 1), statistic.value, jnp.nan)
    lower, upper = intervals.wald_limits(
        jnp.log(value / (1 - value)), statistic.variance / (value * (1 - value)) ** 2, alpha
    )
    return jax.nn.sigmoid(lower), jax.nn.sigmoid(upper)


def lacking(statistic: Estimate, reason: str) -> Note:
    """The note that there is no finite estimate."""
    return Note(f"There is no finite estimate: {reason}.", lambda v: ~jnp.isfinite(statistic(v).value))


def delta_methods(
    statistic: Estimate,
    *notes: Note,
    name: str = "mle",
    summary: str = "maximum likelihood",
    title: str = "maximum likelihood",
) -> list[Method]:
    """An estimator, and its `wald`, `log` and `logit` limits. The notes must say when it is not finite."""

    def estimate(v: Values) -> jax.Array:
        return statistic(v).value

    def variance(v: Values) -> jax.Array:
        return statistic(v).variance

    # The notes speak of the attributable risk, which is 1 where θ is 0.
    at_one = Note("These limits are undefined at an estimate of 1.", lambda v: estimate(v) == 0)
    not_positive = Note("These limits are undefined at an estimate of 0 or less.", lambda v: estimate(v) >= 1)
    flat = intervals.no_width(lambda v: (variance(v) == 0) & (estimate(v) > 0))
    return [
        Method(name, summary, estimate=estimate, variance=variance, notes=notes, title=title),
        replace(intervals.wald(estimate, variance, notes=notes), work=_DELTA_WORK),
        Method(
            "log",
            "Wald limits for log(1 − AR)",
            limits=lambda v, alpha: log_limits(statistic(v), alpha),
            notes=(*notes, at_one, flat),
            work=_DELTA_WORK,
            title="log-transformed Wald",
        ),
        Method(
            "logit",
            "Wald limits for logit AR",
            limits=lambda v, alpha: logit_limits(statistic(v), alpha),
            notes=(*notes, at_one, not_positive),
            work=_DELTA_WORK,
            title="logit-transformed Wald",
        ),
    ]


def adjusted(statistic: Estimate) -> Method:
    """`log`, after adding 0.5 to each cell. Strata, along a last axis, share that out."""

    def with_halves(sample: jax.Array) -> jax.Array:
        strata = sample.shape[-1] if sample.ndim > 1 else 1
        return sample + 0.5 / strata

    def limits(v: Values, alpha: Number) -> Limits:
        samples = tuple(with_halves(sample) for sample in statistic(v).samples)
        return log_limits(replace(statistic(v), samples=samples), alpha)

    added = "0.5 is added to each cell, shared among any strata"
    notes = (Note(f"For these limits, {added}."),)
    return Method(
        "log-adjusted",
        f"log, but {added}",
        limits=limits,
        notes=notes,
        work=_DELTA_WORK,
        title="adjusted log-transformed Wald",
    )


def attributable(
    truth: Formula, methods: Sequence[Method], interval: str, *notes: Note, solve: Solutions | None = None
) -> Measure:
    """The attributable risk.

    Args:
        truth: the true θ.
        methods: the methods for θ, of which the first is the estimator.
        interval: the name of the recommended interval.
        *notes: further notes on the measure.
        solve: each parameter at a value of θ, as for a `Measure`.
    """
    estimate = methods[0].estimate
    assert estimate
    protective = Note(
        "The estimate is negative: the exposure appears to protect. It prevents a share −AR/(1 − AR) of the cases.",
        lambda v: (estimate(v) > 1 + _ROUNDING) & jnp.isfinite(estimate(v)),
    )
    remaining = Measure(
        "1 − AR",
        "",
        NON_NEGATIVE,
        truth,
        methods=tuple(methods),
        estimator=methods[0].name,
        interval=interval,
        also_shown=("wald",) if interval == "log" else ("log",),
        solve=solve or {},
        null=1,
        notes=(protective, *notes),
    )
    meaning = "the share of cases that would not occur without the exposure"
    return derive("attributable-risk", meaning, RANGE, complement_of(remaining))


def shares(name: str, meaning: str, *, optional: bool = False) -> Variable:
    """A truth variable with a share for each stratum, level or pattern."""
    return Variable(name, meaning, PROBABILITY, shape="vector", shares=True, optional=optional)


def cells(others: str) -> tuple[Variable, ...]:
    """The data of a 2×2 table, whose subjects are cases or `others`."""
    return tuple(
        Variable(
            f"{exposure}_{kind}",
            f"{kind} who were {exposure}",
            COUNT,
            symbol=f"{exposure}_noncases" if kind == "controls" else None,
        )
        for exposure in ("exposed", "unexposed")
        for kind in ("cases", others)
    )


def tally(others: str) -> Callable[[Mapping[str, Number]], dict[str, Number]]:
    """The way to those data, from whether each subject is exposed and a case, and any stratum (on the host)."""
    names = [cell.name for cell in cells(others)]

    def count(rows: Mapping[str, Number]) -> dict[str, Number]:
        exposed = np.asarray(rows["exposed"])
        case = np.asarray(rows["cases"])
        kinds = (exposed & case, exposed & ~case, ~exposed & case, ~exposed & ~case)
        members = {name: is_kind * np.asarray(rows["count"]) for name, is_kind in zip(names, kinds, strict=True)}
        if "stratum" not in rows:
            return {name: counts.sum() for name, counts in members.items()}
        _, first_row, stratum = np.unique(rows["stratum"], return_index=True, return_inverse=True)
        # The strata keep the order in which the file first names them.
        order = np.argsort(first_row)
        return {name: np.bincount(stratum, counts)[order] for name, counts in members.items()}

    return count
