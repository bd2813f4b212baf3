"""The Bayesian methods that every measure gets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Number, Values
from planner.bayes import importance, sampled
from planner.bayes.conjugate import beta_posterior, gamma_posterior
from planner.bayes.priors import Prior, is_stated
from planner.bayes.program import all_scalar
from planner.bayes.quadrature import MOST_PARAMETERS, Marginal, marginals
from planner.compute.batching import Batches
from planner.compute.columns import Columns
from planner.contract import Derived, Measure, Model, SharedPosterior, Summary
from planner.likelihood.coordinates import has_chart
from planner.likelihood.procedures import Procedure
from planner.likelihood.solved import solved_for
from planner.likelihood.summaries import probability_up_to

SUMMARIES = {
    "bayes": "equal-tailed credible interval",
    "bayes-hpd": "shortest credible interval",
    "bayes-mean": "posterior mean",
    "bayes-median": "posterior median",
}
MASS = "posterior mass"
PROBABILITY_ABOVE = "probability_above"
_OUTPUTS = {
    "bayes": ("lower", "upper"),
    "bayes-hpd": ("lower", "upper"),
    MASS: ("mass",),
    PROBABILITY_ABOVE: (PROBABILITY_ABOVE,),
}
# Work is in the unit of `Method.work`. That of quadrature is by the number of parameters.
_CLOSED_FORM_WORK = {
    "bayes": 300,
    "bayes-hpd": 4000,
    "bayes-mean": 1,
    "bayes-median": 150,
    MASS: 4000,
    PROBABILITY_ABOVE: 20,
}
_QUADRATURE_WORK = {1: 4000, 2: 10_000, 3: 200_000}
# Quadrature does its work side by side. This is ten times the turns that the benchmark's posteriors take.
_QUADRATURE_TURNS = 500
_DRAWING_WORK = 2_000_000
_NUTS_WORK = 10_000_000
_WEIGHING_WORK = 10_000


def has_posterior(model: Model, measure: Measure) -> bool:
    """Whether the Bayesian methods exist for a measure."""
    return bool(measure.posterior or model.priors)


def is_an_interval(name: str) -> bool:
    """Whether one of the `SUMMARIES` gives limits."""
    return "lower" in _OUTPUTS.get(name, ())


def summaries(model: Model, measure: Measure) -> list[str]:
    """The Bayesian methods of a measure. A reciprocal has no mean."""
    names = SUMMARIES if has_posterior(model, measure) else ()
    return [name for name in names if not (measure.reciprocal and name == "bayes-mean")]


def has_probabilities(procedure: Procedure) -> bool:
    """Whether it is a credible interval of a measure whose posterior probability past a value can be given."""
    derived = procedure.measure.derived
    return bool(procedure.bayes) and "lower" in procedure.outputs and not (derived and not derived.inverse)


def is_sampled(model: Model, measure: Measure) -> bool:
    """Whether a measure's posterior is beyond both closed forms and quadrature, and so comes from draws."""
    measure = measure.derived.base if measure.derived else measure
    solved = solved_for(measure)
    few = all_scalar(model) and len(model.priors) <= MOST_PARAMETERS
    few &= solved.solver.suits_quadrature if solved else all(np.isfinite(x.range.low) for x in model.parameters)
    return not (measure.posterior or (few and has_chart(model, measure)))


def _answer(name: str, summary: Summary, settings: Mapping[str, Any]) -> dict[str, Number]:
    alpha = settings["alpha"]
    if name == MASS:
        return {"mass": summary.best_mass(settings["width"])}
    if name == PROBABILITY_ABOVE:
        return {name: 1 - jnp.clip(probability_up_to(summary, settings["value"]), 0, 1)}
    if name == "bayes-mean":
        return {"estimate": summary.mean()}
    if name == "bayes-hpd":
        return dict(zip(("lower", "upper"), summary.shortest(alpha), strict=True))
    # The median is a quantile like the limits, so that one compiled kernel serves both.
    first, second = jnp.asarray(jax.vmap(summary.quantile)(settings["points"]))
    return {"lower": first, "upper": second, "estimate": first}


def _from_declared(
    model: Model, measure: Measure, name: str, row: Columns, settings: Mapping[str, Any]
) -> dict[str, Number]:
    v = Values(row)
    priors = settings["priors"]
    if measure.posterior:
        return _answer(name, measure.posterior(v, priors), settings)
    assert isinstance(measure.truth, str)
    return _answer(name, _conjugate(model, measure.truth, v, priors), settings)


def _conjugate(model: Model, parameter: str, v: Values, priors: Mapping[str, Prior]) -> Summary:
    prior = priors[parameter]
    first, second = model.conjugate[parameter].update(v)
    family = beta_posterior if prior.family == "beta" else gamma_posterior
    return family(prior.first + first, prior.second + second)


def _from_its_parameter(model: Model, measure: Measure, row: Columns, settings: Mapping[str, Any]) -> dict[str, Number]:
    """The probability above a value, for a measure that only rises or only falls with the model's one parameter."""
    v = Values(row)
    ((parameter, solve),) = measure.solve.items()
    below = probability_up_to(_conjugate(model, parameter, v, settings["priors"]), solve(settings["value"], v))
    low, high = (measure.true_value(v.replace(**{parameter: each})) for each in (0.25, 0.75))
    return {PROBABILITY_ABOVE: jnp.where(low < high, 1 - below, below)}


def _from_marginal(name: str, marginal: Marginal | sampled.Draws, settings: Mapping[str, Any]) -> dict[str, Number]:
    return _answer(name, marginal.summary(), settings)


def _from_base(
    derived: Derived, function: Callable[..., Any], fixed: tuple[Any, ...], row: Any, settings: Mapping[str, Any]
) -> dict[str, Number]:
    if "value" in settings:
        assert derived.inverse
        of_base = function(*fixed, row, {**settings, "value": derived.inverse(settings["value"])})
        return {PROBABILITY_ABOVE: 1 - of_base[PROBABILITY_ABOVE]}
    found = dict(function(*fixed, row, settings))
    if "estimate" in found:
        found["estimate"] = derived.transform(found["estimate"])
    if "lower" in found:
        found["lower"], found["upper"] = derived.limits(found["lower"], found["upper"])
    return found


@dataclass(frozen=True, eq=False)
class Bayes:
    """A measure's posterior under one prior, from which its Bayesian procedures are made."""

    model: Model
    measure: Measure
    priors: Mapping[str, Prior]
    alpha: float

    @property
    def shared(self) -> SharedPosterior | None:
        """The posterior that serves in place of the priors, if any does."""
        return None if is_stated(self.priors) else self.model.shared_posterior

    @property
    def remark(self) -> str:
        """What a reader must know of this posterior."""
        return self._drawing if self.shared else f"{self.model.caution} {self._drawing}".strip()

    @property
    def _is_drawn(self) -> bool:
        return bool(self.shared) or is_sampled(self.model, self.measure)

    @property
    def _drawing(self) -> str:
        if not self._is_drawn:
            return ""
        if self.shared or sampled.is_conjugate(self.model, self.priors):
            return f"From {sampled.INDEPENDENT_DRAWS:,} posterior draws, so limits err by about 0.5% of the width."
        if solved_for(self.measure.derived.base if self.measure.derived else self.measure):
            return (
                f"By importance sampling from Laplace's approximation, with {importance.POINTS_OF_ONE_STUDY:,} "
                f"points for a real study and {importance.POINTS:,} for a simulated one. The limits of a simulated "
                "one err by about 2% of the width."
            )
        return (
            f"From {sampled.CHAINS * sampled.DRAWS:,} NUTS draws, so limits err by about 1.5% of the width. A result "
            "counts as undefined if its draws fail the diagnostics."
        )

    @property
    def failure(self) -> str:
        """Why a result can be undefined."""
        if self._is_drawn:
            return (
                "the draws failed the diagnostics, are too few for this level, or have too heavy a tail for a mean; "
                f"or NUTS would need over {sampled.MOST_FOR_NUTS:,} parameters"
            )
        return "the posterior is improper, or too irregular to integrate. Use a firmer prior"

    def __call__(self, rows: Columns) -> Batches:
        if self._is_drawn:
            return sampled.draws(self.model, self.measure, rows, None if self.shared else dict(self.priors))
        return marginals(self.model, self.measure, rows, dict(self.priors), self.alpha)

    @cached_property
    def _of_base(self) -> "Bayes":
        assert self.measure.derived
        return replace(self, measure=self.measure.derived.base)

    def procedure(self, name: str, label: str = "", **more: float) -> Procedure:
        """The procedure for a Bayesian method, for `MASS` in a `width`, or for `PROBABILITY_ABOVE` a `value`."""
        derived = self.measure.derived
        if derived:
            base = self._of_base.procedure(name, label, **more)
            fixed = (derived, base.function, base.fixed)
            return replace(base, measure=self.measure, function=_from_base, fixed=fixed, bayes=self)
        model = self.model
        measure = self.measure
        parameter = self.measure.truth
        points = np.array([0.5, 0.5] if name == "bayes-median" else [self.alpha / 2, 1 - self.alpha / 2])
        settings = {"alpha": self.alpha, "priors": dict(self.priors), "points": points, **more}
        kind = name.replace("-median", "")
        outputs = _OUTPUTS.get(name, ("estimate",))
        if self.shared:
            work = self.shared.work
            return Procedure(label, measure, _from_marginal, (kind,), settings, outputs, work, stage=self, bayes=self)
        has_one_parameter = len(self.priors) == len(measure.solve) == 1 and not measure.posterior and all_scalar(model)
        if name == PROBABILITY_ABOVE and has_one_parameter and sampled.is_conjugate(model, self.priors):
            work = _CLOSED_FORM_WORK[name]
            return Procedure(label, measure, _from_its_parameter, (model, measure), settings, outputs, work, bayes=self)
        conjugate = (
            isinstance(parameter, str)
            and not is_sampled(model, measure)
            and parameter in self.priors
            and sampled.is_conjugate(model, {parameter: self.priors[parameter]})
        )
        work = _CLOSED_FORM_WORK[name] if conjugate else _QUADRATURE_WORK[min(len(model.priors), MOST_PARAMETERS)]
        if is_sampled(model, measure):
            work = _DRAWING_WORK if sampled.is_conjugate(model, self.priors) else _NUTS_WORK
            solved = solved_for(measure)
            work = _WEIGHING_WORK * solved.solver.nodes if solved else work
        if conjugate or measure.posterior:
            return Procedure(
                label, measure, _from_declared, (model, measure, kind), settings, outputs, work, bayes=self
            )
        turns = None if is_sampled(model, measure) else _QUADRATURE_TURNS
        return Procedure(
            label, measure, _from_marginal, (kind,), settings, outputs, work, stage=self, bayes=self, turns=turns
        )
