"""`fatality-rate` where the test's sensitivity, specificity or both are estimated from validation samples."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp

from planner import InputError
from planner.contract import COUNT, Method, Model, Note, Number, Values, Variable

from .. import references
from ..limits import Limits, profile_of_many_counts
from . import imperfect
from .imperfect import SENSITIVITY, SPECIFICITY, Validation
from .sample import CONTRADICTED, effective_size

# A plan chooses the size of a validation sample only within bounds that the user gives it.
SIZES = (
    Variable(
        "known_positive", "infected subjects tested to estimate the sensitivity", COUNT, optional=True, given=True
    ),
    Variable(
        "known_negative", "uninfected subjects tested to estimate the specificity", COUNT, optional=True, given=True
    ),
)
DATA = (
    *(replace(each, given=False) for each in SIZES),
    Variable("true_positives", "known positives who tested positive", COUNT, at_most="known_positive", optional=True),
    Variable("true_negatives", "known negatives who tested negative", COUNT, at_most="known_negative", optional=True),
)


def estimated_in(given: Mapping[str, Any]) -> tuple[Validation, ...]:
    """The accuracies that have a validation sample among some inputs."""
    found = tuple(each for each in (SENSITIVITY, SPECIFICITY) if each.size in given or each.correct in given)
    for each in (each for each in found if "deaths" in given and each.accuracy in given):
        raise InputError(f"data: give {each.accuracy}, or {each.size} with {each.correct}, not both.")
    if found and "beta" in given:
        raise InputError("beta: it is for berger-boos, which needs a test whose accuracy is known.")
    return found


def _as_a_survey(v: Values) -> Values:
    """The values under the names of `imperfect-test`."""
    return v.replace(n=effective_size(v))


def _infections(v: Values) -> jax.Array:
    return v.population * jnp.clip(imperfect.fit(_as_a_survey(v)).prevalence, 0, 1)


def _ratio(v: Values) -> jax.Array:
    return jnp.where(_infections(v) > 0, jnp.minimum(v.deaths / _infections(v), 1), jnp.nan)


def _scaled_limits(v: Values, alpha: Number) -> Limits:
    infected = v.population * jnp.clip(jnp.stack(imperfect.lang_reiczigel_limits(_as_a_survey(v), alpha)), 0, 1)
    upper, lower = jnp.where((v.deaths > 0) | jnp.isnan(infected), v.deaths / infected, 0)
    return lower, upper


NO_INFECTIONS = Note(
    "Once the test's errors are allowed for, the survey shows no infections, so there is no estimate.",
    lambda v: ~(_infections(v) > 0),
)
RATIO = Method(
    "ratio",
    "deaths over the infections that Rogan and Gladen's correction gives",
    estimate=_ratio,
    notes=(NO_INFECTIONS,),
    title="deaths-to-infections ratio",
)
SCALED = Method(
    "scaled",
    "deaths over Lang and Reiczigel's limits for infections",
    limits=_scaled_limits,
    notes=(
        Note(
            "Undefined: the validation does not show that the test does better than chance.",
            lambda v: jnp.isnan(_scaled_limits(v, 0.05)[0]),
        ),
    ),
    title="scaled Lang-Reiczigel",
    references=(references.LANG_REICZIGEL_2014,),
)


@cache
def declare(known: Model, estimated: tuple[Validation, ...]) -> Model:
    """The model in which some accuracies are unknown, from the one in which both are known."""
    accuracies = [each.accuracy for each in estimated]
    needed = {name for each in estimated for name in (each.size, each.correct)}

    def adapted(variable: Variable) -> Variable:
        if variable.name in (each.size for each in estimated):
            return replace(variable, range=replace(COUNT, low=1), optional=False, given=False)
        return replace(variable, optional=False, default=None) if variable.name in (*needed, *accuracies) else variable

    ifr, infected = known.measures
    # The note that the data contradict the test reads accuracies that are known.
    ifr, infected = (replace(m, notes=tuple(n for n in m.notes if n is not CONTRADICTED)) for m in (ifr, infected))
    samples = " and ".join(f"{{{each.size}}} {each.size.replace('_', ' ')}s" for each in estimated)
    return replace(
        known,
        design=tuple(map(adapted, known.design)),
        truth=tuple(map(adapted, known.truth)),
        data=tuple(adapted(each) for each in known.data if each.name not in accuracies),
        counts=(*(each.as_count() for each in estimated), *known.counts),
        measures=(
            replace(ifr, methods=(RATIO, profile_of_many_counts()), interval="likelihood-ratio", also_shown=()),
            replace(infected, methods=(RATIO, SCALED), interval="scaled"),
        ),
        priors={**known.priors, **{name: {"beta": [1, 1]} for name in accuracies}},
        prices={**known.prices, **{each.size: 1 for each in estimated}},
        words=replace(
            known.words,
            design=f"{known.words.design}, and the test validated on {samples}",
            names={**known.words.names, "known_positive": "known positives", "known_negative": "known negatives"},
        ),
    )
