"""The adjusted odds ratio of one exposure, and the notes on a fit that gives it no estimate."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from planner import intervals
from planner.contract import NON_NEGATIVE, Formula, Measure, Method, Note, Number, Numbers, Values

from .. import references
from . import newton, profiles
from .regression import FIT_WORK, Regression

# Profile limits take many fits, and a penalised fit takes more steps, of more work.
_PROFILE_WORK = 15 * FIT_WORK
_FIRTH_WORK = 60 * FIT_WORK


def why_undefined(regression: Regression, places: Numbers) -> tuple[Note, Note]:
    """The notes for a result that needs the coefficients of some columns: on collinearity, and on separation."""

    def is_collinear(v: Values) -> jax.Array:
        return ~jnp.all(newton.columns_of(regression.rows(v)).identified[places])

    def is_separated(v: Values) -> jax.Array:
        return ~newton.fit(regression.rows(v)).estimable[places].all() & ~is_collinear(v)

    collinear = "Undefined: the exposure does not vary among those compared, or follows from the others."
    separated = (
        "Undefined: under separation, where some rule on the exposure picks out only cases or only controls, the "
        "likelihood has no maximum. The method firth has a finite odds ratio."
    )
    return Note(collinear, is_collinear, if_undefined=True), Note(separated, is_separated, if_undefined=True)


def lacks_a_maximum(regression: Regression) -> Formula:
    """Whether any coefficient has no estimate, be it only a covariate's."""
    return lambda v: ~newton.fit(regression.rows(v)).estimable.all()


def _by_profile(method: Method, fit: Callable[[Values], newton.Fit], place: int, *, is_penalised: bool) -> Method:
    """A method with the limits and the test of a profile likelihood."""
    return replace(
        method,
        limits=lambda v, alpha: profiles.limits(fit(v), place, alpha, is_penalised=is_penalised),
        inverts=lambda v, value: profiles.deviate(fit(v), place, value, is_penalised=is_penalised),
    )


def _by_maximum_likelihood(regression: Regression, place: int, notes: tuple[Note, ...]) -> list[Method]:
    def fit(v: Values) -> newton.Fit:
        return newton.fit(regression.rows(v))

    def estimate(v: Values) -> Number:
        return jnp.asarray(profiles.estimate_and_variance(fit(v), place)[0])

    def variance(v: Values) -> Number:
        return jnp.asarray(profiles.estimate_and_variance(fit(v), place)[1])

    mle = Method("mle", "maximum likelihood", estimate, variance, work=FIT_WORK, title="maximum likelihood")
    log = replace(
        intervals.log(estimate, variance),
        # These are the usual limits, from one fit in place of two.
        limits=lambda v, alpha: profiles.log_limits(fit(v), place, alpha),
        inverts=lambda v, value: profiles.wald_deviate(fit(v), place, value),
        work=FIT_WORK,
    )
    ratio = Method(
        "likelihood-ratio", "inverts the likelihood-ratio test", work=_PROFILE_WORK, title="profile likelihood"
    )
    methods = (mle, log, _by_profile(ratio, fit, place, is_penalised=False))
    return [replace(method, notes=notes, newly_defined=lacks_a_maximum(regression)) for method in methods]


def _firth(regression: Regression, place: int, collinear: Note) -> Method:
    def fit(v: Values) -> newton.Fit:
        return newton.Fit(*newton.penalised_fit(regression.rows(v)))

    method = Method(
        "firth",
        "the likelihood times Jeffreys' prior, with profile limits; finite under separation",
        estimate=lambda v: profiles.estimate_and_variance(fit(v), place)[0],
        notes=(collinear,),
        work=_FIRTH_WORK,
        title="Firth penalised profile likelihood",
        references=(
            references.FIRTH_1993,
            references.HEINZE_PUHR_2010 if regression.is_conditional else references.HEINZE_SCHEMPER_2002,
        ),
        edition=2,
    )
    return _by_profile(method, fit, place, is_penalised=True)


def odds_ratio(regression: Regression, place: int = 0) -> Measure:
    """The odds ratio of the exposure in one column, declared as for a model that has no other."""
    notes = why_undefined(regression, np.array([place]))
    usual = _by_maximum_likelihood(regression, place, notes)
    kind = "conditional logistic regression" if regression.is_conditional else "logistic regression"
    methods = (
        *(references.citing(method, *regression.sources) for method in usual),
        _firth(regression, place, notes[0]),
    )
    return Measure(
        "odds-ratio",
        "the odds ratio for a unit of exposure, at fixed covariates",
        NON_NEGATIVE,
        truth="odds_ratio",
        methods=tuple(replace(method, title=f"{kind} {method.title}") for method in methods),
        estimator="mle",
        interval="log",
        also_shown=("likelihood-ratio", "firth"),
        ratio=True,
        null=1,
    )
