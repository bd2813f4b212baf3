"""A case and its matched controls, each with an exposure and covariates. This file has pairs, and `sets` the rest.

A kind of pair is the two patterns in it. Given its kind, which member is the case is logistic in the difference of
the patterns, with no intercept: the conditional likelihood (Breslow et al. 1978). Inside the model, `mix` is the share
of each kind, and `exposures` and `others` have an axis for the two members.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.contract import PROBABILITY, SIZE, Count, Example, Model, Number, Range, Rule, Total, Values, Variable
from planner.distributions import Binomial, Multinomial

from .. import references, words
from . import attributable, matched_data, population, sets, variants
from .regression import Regression
from .rows import Rows

# This is for a study that is simulated. One that is analysed may have any number.
MOST_CONTROLS = 100


def _chances(v: Values) -> jax.Array:
    """For each kind, the probability that each member is the case."""
    return jax.nn.softmax(population.log_odds(v), axis=1)


def _rows(v: Values, pairs: jax.Array) -> Rows:
    """A row for each kind, from the pairs in which its first member is the case and those in which its second is."""
    members = population.regressors(v)
    return Rows(members[:, 0] - members[:, 1], 0.0, pairs)


PAIRS = Regression(
    samples=lambda v: (jnp.column_stack([v.first_is_case, v.kinds - v.first_is_case]),),
    likelihood=_rows,
    subjects=lambda rows: (rows.counts, rows.counts[:, ::-1]),
    attributable=attributable.of_a_rare_disease,
    case_mix=lambda v: v.mix[:, None] * _chances(v),
    is_conditional=True,
    sources=(references.BRESLOW_DAY_1980,),
)


def _kinds(v: Values) -> Mapping[str, Number]:
    """The kinds of pair and their shares, with a row for each truth (on the host).

    Two people who match share a pattern with probability `matching`, and else have independent ones.
    """
    stated = sets.settled(v)
    kinds = np.column_stack(np.triu_indices(v.mix.shape[1]))
    first, second = kinds.T
    log_odds = np.add(*population.stated_parts(v))
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    matching = v.matching[:, None]
    together = v.mix[:, first] * ((1 - matching) * v.mix[:, second] + matching * (first == second))
    # Either member can be the case, but if they share a pattern those two ways are one.
    weight = together * (odds[:, first] + np.where(first == second, 0, odds[:, second]))
    members = {name: np.asarray(stated[name])[:, kinds] for name in ("exposures", "others")}
    return {**stated, "mix": weight / weight.sum(axis=1, keepdims=True), **members}


def _reduce(v: Values) -> Mapping[str, Number]:
    found = matched_data.kinds_of_set(v)
    del found["is_member"]
    return found | {"first_is_case": found["kinds"]}


def _variant(given: Mapping[str, Any]) -> Model:
    """Pairs, unless the inputs give the number of controls, or a price by which to choose it."""
    if not {"controls_per_case", "controls"} & given.keys():
        return variants.chosen(_OF_PAIRS, PAIRS, given)
    if any(name.startswith(("case_", "control_")) for name in given):
        return variants.chosen(_OBSERVED, sets.OBSERVED, given)
    return variants.chosen(_DRAWN, sets.DRAWN, given)


MATCHING = Variable(
    "matching", "how often matching alone gives two members of a set one pattern", PROBABILITY, optional=True, default=0
)
CONTROLS_PER_CASE = Variable(
    "controls_per_case",
    "controls in each set: 1, unless it is given or bounded, or controls have a price",
    Range(1, MOST_CONTROLS, whole=True),
    optional=True,
    given=True,
)
MODEL: Model = Model(
    name="matched-logistic",
    summary="matched sets of a case and its controls, with exposures and covariates",
    words=words.MATCHED_LOGISTIC,
    family=population.FAMILY,
    design=(Variable("n", "matched pairs or sets", SIZE), CONTROLS_PER_CASE),
    truth=(*population.TRUTH, MATCHING),
    settle=_kinds,
    data=matched_data.DATA,
    rules=(Rule(("pairs",), lambda v: v.pairs.any(axis=1), "there must be at least one pair"),),
    reduce=_reduce,
    counts=(
        Count("kinds", lambda v: Multinomial(v.n, v.mix)),
        Count("first_is_case", lambda v: Binomial(v.kinds, _chances(v)[:, 0])),
    ),
    measures=variants.usual_measures(PAIRS),
    priors=population.PRIORS,
    totals=(
        Total("cases", "cases, one in each set", lambda v: v.n),
        Total("controls", "controls in all sets", lambda v: v.n),
    ),
    prices={"n": 1},
    answers=("cases",),
    readings=population.READINGS,
    labels=("pair",),
    tally=matched_data.tally,
    variant=_variant,
    example=Example(
        data={
            "case_exposure": [1, 1, 1, 0, 0, 0, 0, 1],
            "control_exposure": [0, 0, 0, 1, 1, 0, 0, 1],
            "case_covariates": [0, 1, 0, 0, 1, 1, 0, 1],
            "control_covariates": [0, 0, 1, 0, 0, 0, 1, 1],
            "pairs": [18, 14, 4, 7, 5, 13, 6, 33],
        },
        design={"n": 90},
        truth=population.EXAMPLE,
    ),
)
_OF_PAIRS = replace(MODEL, design=MODEL.design[:1])
_OBSERVED = sets.observed(MODEL)
_DRAWN = sets.drawn(MODEL)
# The kernels of a declaration that has a name here are kept between runs.
_CRUDE, _ADJUSTED = (variants.declared(_OF_PAIRS, PAIRS, each, ()) for each in (False, True))
_CRUDE_SEEN, _ADJUSTED_SEEN = (variants.declared(_OBSERVED, sets.OBSERVED, each, ()) for each in (False, True))
_CRUDE_DRAWN, _ADJUSTED_DRAWN = (variants.declared(_DRAWN, sets.DRAWN, each, ()) for each in (False, True))
