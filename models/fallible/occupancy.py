"""Sites that are searched several times for a species that can be missed.

D. I. MacKenzie and others (2002). Below, S sites get K visits each. D of them have a detection, there are d detections
in all, and p* = 1 − (1 − p)^K.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner import InputError, intervals
from planner.contract import (
    COUNT,
    PROBABILITY,
    SIZE,
    Count,
    Example,
    Finding,
    Measure,
    Method,
    Model,
    Note,
    Number,
    Planned,
    Range,
    Total,
    Values,
    Variable,
)
from planner.distributions import Binomial, Mixture

from .. import references, words
from ..findings import Metrics, percent
from ..proportions import at_least_once
from ..visibility import search
from .detections import Detections, matching

MOST_VISITS = 1000
# A study has about 50·S·√K outcomes. Past this much of S·√K, how often the estimate is 1 is simulated.
_MOST_TO_SUM = 20_000
_REPLICATES = 1000


def says_nothing(v: Values) -> jax.Array:
    """Whether there was no detection, or only one visit."""
    return (v.detected == 0) | (v.visits < 2)


def estimates(v: Values) -> tuple[jax.Array, jax.Array]:
    """p̂ solves Kp/p* = d/D, and ψ̂ = D/(Sp*). If that exceeds 1, ψ̂ = 1 and p̂ = d/(SK)."""
    p = jnp.where(v.total == v.detected * v.visits, 1.0, matching(v.total / jnp.maximum(v.detected, 1), v.visits))
    psi = v.detected / (v.sites * at_least_once(p, v.visits))
    psi, p = jnp.minimum(psi, 1), jnp.where(psi >= 1, v.total / (v.sites * v.visits), p)
    return jnp.where(says_nothing(v), jnp.nan, psi), jnp.where(says_nothing(v), jnp.nan, p)


def _repeated(p: Number, visits: Number) -> Number:
    """The probability of two or more detections at an occupied site."""
    return at_least_once(p, visits) - visits * p * (1 - p) ** (visits - 1)


def occupancy(v: Values) -> jax.Array:
    """ψ̂."""
    return estimates(v)[0]


def detection(v: Values) -> jax.Array:
    """p̂."""
    return estimates(v)[1]


def occupancy_variance(v: Values) -> jax.Array:
    """(ψ/S)(1 − ψ + (1 − p*)/(p* − Kp(1 − p)^(K − 1))) at the estimates."""
    psi, p = estimates(v)
    return psi / v.sites * (1 - psi + (1 - at_least_once(p, v.visits)) / _repeated(p, v.visits))


def detection_variance(v: Values) -> jax.Array:
    """p(1 − p)p*/(ψSK(p* − Kp(1 − p)^(K − 1))) at the estimates."""
    psi, p = estimates(v)
    return p * (1 - p) * at_least_once(p, v.visits) / (psi * v.sites * v.visits * _repeated(p, v.visits))


NOTHING = (
    Note("With no detection, or with one visit, the data cannot tell an empty site from a missed one.", says_nothing),
)
AT_ONE = Note(
    "The occupancy is estimated as 1. That is common when few sites have repeated detections, so go by the interval.",
    lambda v: occupancy(v) == 1,
)
CLOSED = Note("Each site is taken to stay occupied or empty, and all occupied sites to be equally easy to search.")


def _in_closed_form(estimate: Any, variance: Any) -> tuple[Method, ...]:
    mle = Method("mle", "maximum likelihood", estimate, variance, notes=NOTHING, work=30, title="maximum likelihood")
    return (
        mle,
        replace(intervals.wald(estimate, variance, notes=NOTHING), work=30),
        intervals.likelihood_ratio(estimate),
    )


def _measures(of_occupancy: tuple[Method, ...], of_detection: tuple[Method, ...], *notes: Note) -> tuple[Measure, ...]:
    return tuple(
        Measure(
            name,
            meaning,
            PROBABILITY,
            truth,
            tuple(references.citing(method, references.MACKENZIE_2002) for method in methods),
            estimator="mle",
            interval="likelihood-ratio",
            notes=(CLOSED, *notes),
        )
        for name, meaning, truth, methods in (
            ("occupancy", "the share of sites that are occupied", "psi", of_occupancy),
            ("detection", "the probability of a detection on a visit to an occupied site", "p", of_detection),
        )
    )


def _tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    """The data from a detection history, with a row for each site and a column for each visit (on the host)."""
    history = np.asarray(rows["visit"])
    visits = np.isfinite(history).sum(axis=1)
    if history.shape[1] == 1:
        raise InputError(
            "data: a detection history needs a column for each visit, such as visit1 and visit2. Name them in columns, "
            "as visit=May+June+July."
        )
    return {"visits": visits[0] if np.ptp(visits) == 0 else visits, "detections": np.nansum(history, axis=1)}


# This is undefined just where the occupancy is estimated as 1, so the engines find how often that is.
_UNLESS_AT_ONE = Method("unless-at-one", estimate=lambda v: jnp.where(occupancy(v) == 1, jnp.nan, 0.0), work=30)


def _findings(plan: Planned) -> Iterator[Finding]:
    is_large = plan.design["sites"] * np.sqrt(plan.design["visits"]) > _MOST_TO_SUM
    how = {"engine": "simulate", "replicates": _REPLICATES} if is_large else {}
    metrics = Metrics(MODEL, plan, [_UNLESS_AT_ONE], ["undefined"], **how)
    share = metrics.worst("undefined", _UNLESS_AT_ONE.name)
    text = f"The occupancy will be estimated as 1 in {percent(share)} of studies"
    if is_large:
        text = (
            f"The occupancy was estimated as 1 in {round(share * _REPLICATES):,} of {_REPLICATES:,} simulated studies"
        )
    yield Finding(f"{text}{metrics.at_worst}.", {"at_one": share})


def _variant(given: Mapping[str, Any]) -> Model:
    """The model of unequal visits, for data that have them. They have not been checked yet, and may be anything."""
    try:
        return UNEQUAL if "detections" in given and np.ptp(np.asarray(given["visits"], float)) > 0 else MODEL
    except (KeyError, TypeError, ValueError):
        return MODEL


VISITS = Variable("visits", "visits to each site", Range(1, MOST_VISITS, whole=True), "K", counted_in="surveys")
SITES = Variable("sites", "sites searched", SIZE, "S")
MODEL: Model = Model(
    name="occupancy",
    summary="sites that are searched several times for a species that can be missed",
    words=words.OCCUPANCY,
    family=search.FAMILY,
    design=(SITES, VISITS),
    truth=(
        Variable("psi", "probability that a site is occupied", PROBABILITY, "ψ"),
        Variable("p", "probability of a detection on a visit to an occupied site", PROBABILITY),
    ),
    data=(
        replace(VISITS, shape="either", given=True),
        Variable("detections", "for each site, the visits with a detection", COUNT, shape="vector", at_most="visits"),
    ),
    reduce=lambda v: {
        "sites": len(v.detections),
        "visits": v.visits[0],
        "detected": np.count_nonzero(v.detections),
        "total": np.sum(v.detections),
    },
    counts=(
        Count("detected", lambda v: Binomial(v.sites, v.psi * at_least_once(v.p, v.visits))),
        Count("total", lambda v: Detections(v.detected, v.visits, v.p)),
    ),
    measures=_measures(
        _in_closed_form(occupancy, occupancy_variance), _in_closed_form(detection, detection_variance), AT_ONE
    ),
    priors={"psi": {"beta": [1, 1]}, "p": {"beta": [1, 1]}},
    totals=(Total("surveys", "visits to all sites", lambda v: v.sites * v.visits),),
    prices={"surveys": 1},
    unidentified=Note("With one visit, the data identify only the product of psi and p.", lambda v: v.visits < 2),
    gapped=("visit",),
    tally=_tally,
    findings=_findings,
    variant=_variant,
    example=Example(
        data={"visits": 5, "detections": [0] * 21 + [1] * 12 + [2, 3, 3, 3, 3, 4]},
        design={"sites": 40, "visits": 4},
        truth={"psi": 0.5, "p": 0.4},
    ),
)
# No two totals are sufficient when the visits differ, so each site is a count.
UNEQUAL: Model = replace(
    MODEL,
    design=(SITES, replace(VISITS, shape="either")),
    reduce=lambda v: {"sites": len(v.detections)},
    counts=(
        Count(
            "detections",
            lambda v: Mixture((1 - v.psi, v.psi), (Binomial(v.visits, 0.0), Binomial(v.visits, v.p)), alike=True),
        ),
    ),
    measures=_measures(intervals.from_likelihood(), intervals.from_likelihood()),
    totals=(Total("surveys", "visits to all sites", lambda v: jnp.sum(v.visits)),),
    unidentified=None,
    findings=None,
)
