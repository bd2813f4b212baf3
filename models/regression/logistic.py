"""Set numbers of cases and of controls, each with an exposure and covariates.

Each sample is multinomial over the patterns. Fitting them as if disease had been observed given the pattern gives the
same odds ratios and standard errors (Prentice and Pyke 1979).
"""

from collections.abc import Mapping

import jax.numpy as jnp

from planner.contract import COUNT, Count, Example, Model, Number, Values, Variable
from planner.distributions import Multinomial

from .. import references, words
from ..attributable import case_control
from . import attributable, population, unmatched, variants
from .regression import Regression

REGRESSION = Regression(
    samples=lambda v: (v.cases_in, v.controls_in),
    likelihood=lambda v, *both: unmatched.rows(v, jnp.column_stack(both), jnp.log(v.cases / v.controls)),
    subjects=unmatched.subjects,
    attributable=attributable.of_a_rare_disease,
    case_mix=population.case_mix,
    sources=(references.PRENTICE_PYKE_1979,),
)


def _reduce(v: Values) -> Mapping[str, Number]:
    patterns, cases, controls = unmatched.by_pattern(v)
    return {"cases": cases.sum(), "controls": controls.sum(), "cases_in": cases, "controls_in": controls, **patterns}


MODEL: Model = Model(
    name="logistic",
    summary="cases and controls, with exposures and covariates",
    words=words.LOGISTIC,
    groups=(("cases", "controls"),),
    family=population.FAMILY,
    design=case_control.SIZES,
    truth=population.TRUTH,
    settle=population.settled,
    data=(
        Variable("cases", "cases in each pattern", COUNT, shape="vector"),
        Variable("controls", "controls in each pattern", COUNT, shape="vector"),
        *population.REGRESSORS,
    ),
    rules=(case_control.some_of_each("cases", "controls"),),
    reduce=_reduce,
    counts=(
        Count("cases_in", lambda v: Multinomial(v.cases, population.case_mix(v))),
        Count("controls_in", lambda v: Multinomial(v.controls, v.mix)),
    ),
    measures=variants.usual_measures(REGRESSION),
    priors=population.PRIORS,
    prices=case_control.PRICES,
    answers=("cases",),
    readings=population.READINGS,
    tally=unmatched.tally,
    variant=lambda given: variants.chosen(MODEL, REGRESSION, given),
    example=Example(unmatched.EXAMPLE, {"cases": 60, "controls": 90}, population.EXAMPLE),
)
# The kernels of a declaration that has a name here are kept between runs.
_CRUDE, _ADJUSTED = (variants.declared(MODEL, REGRESSION, each, ()) for each in (False, True))
