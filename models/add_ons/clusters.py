"""The add-on `clusters`: whole clusters are screened, whose members are alike, and a study stops at the end of one."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from planner.contract import (
    COUNT,
    SIZE,
    Construction,
    Count,
    Example,
    Formula,
    Method,
    Model,
    Note,
    Number,
    Range,
    Rule,
    Stopping,
    Total,
    Values,
    Variable,
)
from planner.contract.adapting import Blocks
from planner.contract.add_on import AddOn
from planner.distributions import BetaBinomial, CappedNegativeBinomial, NegativeBinomial
from planner.likelihood.blocks import Screening, exact_limits

from .. import proportions, references, words
from ..clustered import binomial as clustered
from ..limits import Limits
from . import pools
from .endings import CAPPED, of_the_ending
from .misreading import POSITIVES
from .parts import assuming, clash, naive, outline, sketches, with_known

_BLOCKS = Blocks(cases="cases", cap="cap", size="size", correlation="icc")
_ICC = Variable("icc", "correlation between two results from one cluster", Range(0, 0.9), symbol="ρ")
_SIZE = Variable(
    "size",
    "subjects in a cluster",
    Range(1, 10_000, whole=True),
    symbol="m",
    more_is_better=False,
    counted_in="screened",
)
_EXACT_WORK = 2000
# The clusters contradict the known correlation if it lies outside their interval for it at this α.
_DOUBT = 0.05


def _why_not(model: Model) -> str:
    if pools.is_pooled(model):
        return clash(model, "icc")
    names = outline(model)
    stops = names in (["cases", "noncases"], ["cases", "cap", "noncases"]) and list(model.priors) == ["p"]
    if not (stops and sketches(model)[0].kind in (NegativeBinomial, CappedNegativeBinomial)):
        return "it neither screens until a count of cases nor tests pools. For a set size, use cluster-binomial"
    return clash(model, "icc", "size")


def _back(chance: Formula, v: Values, share: Any) -> Any:
    """The proportion at which a share is found. The chance is linear in it."""
    least, most = (chance(v.replace(p=end)) for end in (0.0, 1.0))
    return (share - least) / (most - least)


def _effective_size(v: Values) -> Number:
    """The number screened over the design effect. Where the sizes differ, that has the size of a subject's own."""
    size = jnp.sum(v.sizes**2) / v.screened if "sizes" in v else v["size"]
    return v.screened / (1 + (size - 1) * v.icc)


def _exact(chance: Formula, v: Values, alpha: float, _: Mapping[str, Any]) -> Any:
    names = [name for name in _BLOCKS if name in v]
    designs, which = np.unique(np.stack([v[name] for name in names], axis=1), axis=0, return_inverse=True)
    shares = np.asarray(v.found / v.screened)
    limits = np.zeros((2, len(shares)))
    for place, design in enumerate(designs):
        own = which.ravel() == place
        limits[:, own] = exact_limits(Screening.of(_BLOCKS, dict(zip(names, design, strict=True))), shares[own], alpha)
    if "sizes" in v:
        limits[:, np.any(v.sizes != v["size"][:, None], axis=1)] = np.nan
    return tuple(_back(chance, v, limits))


def _methods(chance: Formula) -> list[Method]:
    def pooled(v: Values) -> Number:
        return jnp.clip(_back(chance, v, v.found / v.screened), 0, 1)

    def variance(v: Values) -> Number:
        share = v.found / v.screened
        stretch: Number = _back(chance, v, 1.0) - _back(chance, v, 0.0)
        return share * (1 - share) / _effective_size(v) * stretch**2

    def wilson(v: Values, alpha: Number) -> Limits:
        size = jnp.asarray(_effective_size(v))
        lower, upper = proportions.wilson(v.found / v.screened * size, size, alpha)
        return _back(chance, v, lower), _back(chance, v, upper)

    unequal = Note(
        "Undefined: this needs clusters of one size.", lambda v: jnp.any(v.get("sizes", v["size"]) != v["size"])
    )
    return [
        Method("pooled", "found/screened; biased upwards", pooled, variance, title="pooled proportion"),
        Method(
            "exact",
            "inverts the two exact tests, with the endings ordered by their share of cases",
            construction=Construction(partial(_exact, chance)),
            notes=(unequal,),
            guaranteed=True,
            work=_EXACT_WORK,
            title="exact cluster-sequential",
        ),
        Method(
            "wilson",
            "Wilson's, at the effective size that the known icc gives",
            limits=wilson,
            title="design-effect-adjusted Wilson score",
            references=(references.WILSON_1927,),
        ),
    ]


def _as_single_subjects(v: Values) -> Values:
    """The design and outcome of a study without clusters that found as many among as many."""
    has_count = v.found >= v.cases
    cap = jnp.where(has_count, jnp.maximum(v.get("cap", 0.0), v.screened), v.screened)
    return v.replace(cases=jnp.maximum(v.cases, v.found), cap=cap, noncases=v.screened - v.found)


def _has_ended(v: Values) -> Number:
    return (v.found >= v.cases) | (v.screened + v["size"] > v.get("cap", np.inf))


def _ends_at_the_last(v: Values) -> Number:
    """For a row of data with lists, whether the rule stops after the last cluster and after no earlier one."""
    totals = v.replace(found=v.found.sum(axis=1), screened=v.screened.sum(axis=1))
    return _has_ended(totals) & (v.found[:, :-1].sum(axis=1) < v.cases)


def _by_cluster(model: Model, chance: Formula) -> Model:
    """The model for data with an entry for each cluster, which can show the correlation for themselves."""
    (measure,) = model.measures

    def as_fixed(v: Values) -> Values:
        return v.replace(cases=v.by_cluster, size=v.sizes, clusters=len(v.sizes) * 1.0, entry=jnp.arange(len(v.sizes)))

    def estimated(v: Values, alpha: Number) -> Limits:
        lower, upper = clustered.wilson_t_limits(as_fixed(v), alpha)
        return _back(chance, v, lower), _back(chance, v, upper)

    def contradicts(v: Values) -> Number:
        lower, upper = clustered.icc_limits(as_fixed(v), _DOUBT)
        return (v.icc < lower) | (v.icc > upper)

    def reduce(v: Values) -> dict[str, Any]:
        return {"by_cluster": v.found, "sizes": v.screened, "found": v.found.sum(), "screened": v.screened.sum()}

    own = Method(
        "estimated-icc",
        "Wilson's with Student's t, at the effective size that these clusters give",
        limits=estimated,
        notes=(Note(clustered.NO_VARIANCE, lambda v: len(v.sizes) == 1),),
        title="t-corrected Wilson score",
    )
    doubt = Note(f"The clusters contradict the icc that was given, at the {_DOUBT:.0%} level.", contradicts)
    shapes: dict[str, Any] = {"found": "vector", "screened": "either"}
    ended = "the rule must stop after the last cluster and no sooner"
    return replace(
        model,
        data=tuple(
            replace(v, shape=shapes[v.name], range=SIZE if v.name == "screened" else COUNT) if v.name in shapes else v
            for v in model.data
        ),
        rules=(*model.rules, Rule(("cases", "found", "screened"), _ends_at_the_last, ended)),
        reduce=reduce,
        counts=(Count("by_cluster", lambda v: BetaBinomial(v.sizes, chance(v), v.icc)),),
        stopping=None,
        measures=(
            replace(
                measure,
                methods=(*measure.methods, own),
                also_shown=("wilson", own.name),
                notes=(doubt,),
            ),
        ),
        caution="",
    )


def _until_a_count(model: Model) -> Model:
    """A model that stops at a count and already has its `icc`, with its subjects in clusters."""
    (count,) = model.counts
    measure = model.measures[0]
    design = (*model.design, _SIZE)
    has_cap = len(model.design) > 1

    def chance(v: Values) -> Any:
        return count.distribution(v).probs

    counted = "{case}" if sketches(model)[0].probs else POSITIVES
    until = f"{{cases}} {counted} are found" + (", or no further one fits within {cap}" if has_cap else "")
    totals = (
        Total("screened", "subjects screened, which is random", lambda v: v.screened),
        Total("found", "cases found, which is random", lambda v: v.found),
        Total("clusters", "clusters screened, which is random", lambda v: v.screened / v["size"]),
        *([Total(CAPPED, "1 if the cap ended the study short of its count", lambda v: v[CAPPED])] if has_cap else []),
    )
    names = {"size": "{subject} in each of the {cluster}", "clusters": "{cluster}", "found": f"{counted} found"}
    known = {each.name for each in model.truth}
    sizes = {"cases": 20, "size": 10, **({"cap": 150} if has_cap else {})}
    extended = replace(
        model,
        design=design,
        data=(
            *(replace(each, given=True) for each in design),
            Variable("found", "cases found, in all or in each cluster", COUNT, at_most="screened"),
            Variable("screened", "subjects screened, in all or in each cluster", COUNT, at_most="cap"),
            *(each for each in model.data if each.name in known),
        ),
        reduce=None,
        pools=False,
        counts=(),
        stopping=Stopping(
            _has_ended,
            f"Screen whole {{cluster}} of {{size}}, one after another, until {until}.",
            chance=chance,
            blocks=_BLOCKS,
        ),
        rules=(*model.rules, Rule(("cap", "size"), lambda v: v.cap >= v["size"], "the cap must allow one cluster")),
        measures=(
            replace(
                measure,
                methods=(*_methods(chance), *naive(model, measure, _as_single_subjects)),
                estimator="pooled",
                interval="exact",
                also_shown=("wilson", "naive-exact"),
                notes=(),
            ),
        ),
        conjugate={},
        totals=totals,
        caution="The likelihood of the totals is approximate. With an entry for each cluster it is exact.",
        words=replace(
            model.words,
            design=f"{model.words.design}, in whole {{cluster}} of {{size}}",
            names={**model.words.names, **names},
            priced=("screened", "found", "clusters"),
            on_a_cap="",
        ),
        example=Example(
            {
                **{name: x for name, x in model.example.data.items() if name in known},
                **sizes,
                "found": 21,
                "screened": 130,
            },
            sizes,
            model.example.truth,
        ),
    )
    with_lists = _by_cluster(extended, chance)

    def variant(given: Mapping[str, Any]) -> Model:
        found = given.get("found", 0)
        return with_lists if isinstance(found, Mapping) or np.size(found) > 1 else with_totals

    with_totals = replace(extended, findings=of_the_ending(extended), variant=variant)
    return with_totals


def _apply(model: Model) -> Model:
    clause = "the {cluster} to be independent of one another, with a known correlation within each"
    described = replace(
        with_known(model, [_ICC], {"icc": 0.05}),
        summary=f"{model.summary}, in clusters",
        words=replace(
            model.words,
            names={**model.words.names, "icc": "the intraclass correlation"},
            assumes=assuming(model, clause, words.WITHOUT_CLUSTERS),
        ),
    )
    return pools.in_sites(described) if pools.is_pooled(model) else _until_a_count(described)


ADD_ON = AddOn(
    "clusters",
    "People come in clusters",
    _why_not,
    _apply,
    {"icc": 0.0},
    absence="no correlation within clusters",
    subject="clustering",
)
