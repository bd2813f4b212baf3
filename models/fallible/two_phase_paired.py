"""Two systems that one automatic judge scores on the same items, with a reference verdict on a share of them.

The judge's two verdicts put an item in one of four classes. On a verified item the reference finds the first system
better, the second better, or neither, which is a difference of 1, −1 or 0.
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
    Rule,
    SharedPosterior,
    Total,
    Values,
    Variable,
)
from planner.distributions import Multinomial

from .. import references, words
from ..findings import points
from ..limits import Limits
from ..surveys import assay
from ..two_groups import measures, paired, pairs
from . import phases, savings, validation, workload
from .phases import Class, Reach, ratio

# The judge's verdicts on the first system and the second, in the order of the classes.
_VERDICTS = {"both": (1, 1), "first": (1, 0), "second": (0, 1), "neither": (0, 0)}
_PASSED = {"both": "both systems", "first": "the first only", "second": "the second only", "neither": "neither"}
_SHARES = [f"{name}_share" for name in _VERDICTS]
# Jeffreys's prior, for the classes and for the differences within each.
_PRIOR_COUNT = 0.5


def _table(v: Values) -> list[tuple[jax.Array, jax.Array, jax.Array]]:
    """For each class, the probabilities of being in it with a difference of 1, −1 and 0."""

    def verdict(system: int, is_right: int, passes: int) -> Number:
        agrees = v[f"sensitivity{system}"] if is_right else v[f"specificity{system}"]
        return agrees if passes == is_right else 1 - agrees

    rows = []
    cells = pairs.cells(v)
    for first, second in _VERDICTS.values():
        both, first_only, second_only, neither = (
            cell * verdict(1, right[0], first) * verdict(2, right[1], second)
            for cell, right in zip(cells, _VERDICTS.values(), strict=True)
        )
        rows.append((first_only, second_only, both + neither))
    return rows


def _classes(shares: Any, differences: Any, verified_shares: Any) -> list[Class]:
    """From each class's share, and the weights of the three differences in it."""
    classes = []
    for share, (first, second, tied), verified in zip(shares, differences, verified_shares, strict=True):
        mean = ratio(first - second, first + second + tied)
        classes.append(Class(share, mean, ratio(first + second, first + second + tied) - mean**2, verified))
    return classes


def _true_classes(v: Values) -> list[Class]:
    table = _table(v)
    whole = sum(map(sum, table))
    return _classes([sum(row) / whole for row in table], table, [v[name] for name in _SHARES])


def _verified(v: Values) -> jax.Array:
    return phases.verified_of(v.judged, jnp.stack([v[name] for name in _SHARES]))


def _seen_classes(v: Values) -> list[Class]:
    return _classes(v.judged / v.screened, v.differences, phases.share_verified(v.judged, _verified(v)))


def _differences(v: Values) -> Multinomial:
    table = jnp.array(_table(v))
    # A class that cannot occur still needs probabilities that add up to 1.
    table += table.sum(axis=1, keepdims=True) == 0
    return Multinomial(_verified(v), table / table.sum(axis=1, keepdims=True))


def _estimate(v: Values) -> Number:
    return phases.mean_of(_seen_classes(v))


def _variance(v: Values) -> Number:
    return phases.large_sample_variance(_seen_classes(v), v.screened)


def _reach_of_a_difference(counts: jax.Array, z: Number) -> Reach:
    """That of the difference of two shares of one sample, which are negatively correlated."""
    first, second = (phases.reach_of_a_share(count, counts.sum(), z) for count in counts[:2])
    odds = [ratio(each.estimate, 1 - each.estimate) for each in (first, second)]
    opposed = jnp.sqrt(odds[0] * odds[1])

    def combined(one: Number, other: Number) -> jax.Array:
        return jnp.sqrt(one**2 + other**2 + 2 * opposed * one * other)

    return Reach(first.estimate - second.estimate, combined(first.down, second.up), combined(first.up, second.down))


def _mover_limits(v: Values, alpha: Number) -> Limits:
    z = intervals.normal_point(alpha)
    shares = [phases.reach_of_a_share(members, v.screened, z) for members in v.judged]
    return phases.mover_limits(shares, [_reach_of_a_difference(counts, z) for counts in v.differences])


DIFFERENCE = Measure(
    "difference",
    "the first system's share of items right by the reference, less the second's",
    Range(-1, 1),
    lambda v: v.p1 - v.p2,
    (
        Method(
            "mle",
            "the verified of each class, weighted by its share of the items",
            estimate=_estimate,
            variance=_variance,
            moments=lambda v: (0.0, phases.exact_variance(_true_classes(v), v.screened)),
            title="two-phase maximum likelihood",
            references=(references.NEYMAN_1938,),
        ),
        references.citing(intervals.wald(_estimate, _variance), references.NEYMAN_1938),
        Method(
            "mover",
            "combines score limits for each class's share and for its differences",
            limits=_mover_limits,
            work=10,
            title="MOVER score",
            references=(references.NEYMAN_1938, references.ZOU_DONNER_2008),
        ),
    ),
    estimator="mle",
    interval="mover",
    also_shown=("wald",),
    solve={"p1": lambda value, v: v.p2 + value, "p2": lambda value, v: v.p1 - value},
    null=0.0,
    notes=(Note("The verified items are taken to be a random part of each class, and the reference to be right."),),
)


def _draws(v: Values, key: jax.Array, size: int) -> dict[str, jax.Array]:
    of_classes, of_differences = jax.random.split(key)
    shares = jax.random.dirichlet(of_classes, v.judged + _PRIOR_COUNT, (size,))
    within = jax.random.dirichlet(of_differences, v.differences + _PRIOR_COUNT, (size, len(_VERDICTS)))
    return {DIFFERENCE.name: jnp.sum(shares * (within[..., 0] - within[..., 1]), axis=1)}


def _reduce(v: Values) -> dict[str, Number]:
    tied = v.verified - v.first_better - v.second_better
    shares = dict(zip(_SHARES, np.asarray(phases.share_verified(v.judged, v.verified)), strict=True))
    return {"screened": v.judged.sum(), "differences": np.stack([v.first_better, v.second_better, tied], 1), **shares}


def _tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    """The data from a row for each item (on the host)."""
    first, second = (validation.one_column(rows, name) for name in ("reference1", "reference2"))
    if np.any(np.isnan(first) != np.isnan(second)):
        raise InputError("data: some item has a reference verdict on one system only. Give it both, or neither.")
    is_in = np.array([(rows["test1"] == one) & (rows["test2"] == other) for one, other in _VERDICTS.values()])
    kinds = {"judged": 1, "verified": ~np.isnan(first), "first_better": first > second, "second_better": first < second}
    return {name: is_in @ (is_kind * np.asarray(rows["count"])) for name, is_kind in kinds.items()}


def _by_the_judge(v: Values, _: Mapping[str, Any]) -> Iterator[str]:
    _, first, second, _ = np.asarray(v.judged)
    yield f"By the judge alone, the difference would be {points((first - second) / float(v.screened))}."


def _findings(plan: Planned) -> Iterator[Finding]:
    classes = _true_classes(Values({name: np.asarray(column) for name, column in plan.cells.items()}))
    classes = [Class(*map(np.asarray, each)) for each in classes]
    yield from workload.of_the_verified(plan, classes, "items")
    yield from savings.of_the_cost(MODEL, plan, classes, ("reference verdicts alone", "items"), savings.normal_width)


def _unverified(name: str) -> Note:
    return Note(
        f"No item was verified on which the judge passed {_PASSED[name]}, so the difference on those items is not "
        "identified, and neither is that on all.",
        lambda v: v[f"{name}_share"] == 0,
    )


def _accuracies(system: int) -> Iterator[Variable]:
    meanings = {"sensitivity": "passes a right", "specificity": "fails a wrong"}
    for name, does in meanings.items():
        meaning = f"probability that the judge {does} answer of system {system}"
        yield Variable(f"{name}{system}", meaning, PROBABILITY, shared_name=name)


_TRUTH = (
    Variable("p1", "share of items that the first system gets right", PROBABILITY),
    Variable("p2", "share of items that the second system gets right", PROBABILITY),
    paired.CONCORDANCE,
    *_accuracies(1),
    *_accuracies(2),
)
_BY_CLASS = {
    "judged": "items on which the judge passed both systems, the first only, the second only, and neither",
    "verified": "of each of those, how many got reference verdicts",
    "first_better": "of each of those, how many only the first system had right",
    "second_better": "and how many only the second had right",
}
MODEL = Model(
    name="two-phase-paired",
    summary="two systems scored by one automatic judge, with some verdicts verified",
    words=words.TWO_PHASE_PAIRED,
    family=assay.FAMILY,
    design=(
        replace(phases.SCREENED, meaning="items that the judge scores for both systems"),
        *(
            phases.fraction(f"{name}_share", f"share verified of the items on which it passes {passed}")
            for name, passed in _PASSED.items()
        ),
    ),
    truth=_TRUTH,
    alternatives=(measures.BY_DIFFERENCE, paired.PAIRED_ALTERNATIVES[1]),
    data=tuple(Variable(name, meaning, COUNT, shape="vector") for name, meaning in _BY_CLASS.items()),
    rules=(
        Rule(
            ("judged",),
            lambda v: (v.judged.shape[-1] == len(_VERDICTS)) & (v.judged.sum(axis=-1) > 0),
            "there must be some items, in four classes: both passed, the first only, the second only, and neither",
        ),
        Rule(("judged", "verified"), lambda v: v.verified <= v.judged, "verified must be at most judged"),
        Rule(
            ("verified", "first_better", "second_better"),
            lambda v: v.first_better + v.second_better <= v.verified,
            "first_better and second_better must add up to at most verified",
        ),
    ),
    reduce=_reduce,
    counts=(
        Count(
            "judged", lambda v: Multinomial(v.screened, jnp.array([x.share for x in _true_classes(v)])), is_wide=True
        ),
        Count("differences", _differences, is_wide=True),
    ),
    measures=(DIFFERENCE,),
    priors={each.name: {"beta": [1, 1]} for each in _TRUTH},
    shared_posterior=SharedPosterior(
        "The shares of the four classes, and of the three differences within each, have Jeffreys's Dirichlet prior. "
        "Nothing is assumed of how the judge errs.",
        _draws,
    ),
    caution="With a prior for each parameter, the judge is taken to err independently on the two answers to an item.",
    totals=(
        Total(
            "verified",
            "items with reference verdicts on both systems",
            lambda v: _verified(v).sum(),
            mean=lambda v: phases.mean_verified(_true_classes(v), v.screened),
        ),
    ),
    prices={"screened": 1},
    unidentified=tuple(map(_unverified, _VERDICTS)),
    answers=("test1", "test2"),
    gapped=("reference1", "reference2"),
    tally=_tally,
    findings=_findings,
    remarks=_by_the_judge,
    example=Example(
        data={
            "judged": [1090, 370, 230, 310],
            "verified": [110, 75, 46, 40],
            "first_better": [6, 44, 0, 3],
            "second_better": [3, 1, 22, 2],
        },
        design={"screened": 200, "both_share": 0.25, "first_share": 0.5, "second_share": 0.5, "neither_share": 0.25},
        truth={"p1": 0.8, "p2": 0.65, "phi": 0.4, "sensitivity": 0.9, "specificity": 0.9},
    ),
)
