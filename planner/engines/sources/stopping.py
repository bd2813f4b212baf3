"""A study that a rule ends, on the subjects screened and the cases found so far."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from planner.base.errors import InputError, quote
from planner.base.formats import amount
from planner.base.values import Array, Values
from planner.compute.columns import Columns
from planner.contract import Finding, Stopping
from planner.engines.sources import endings
from planner.engines.sources.counts import Counts, needs_table
from planner.engines.sources.field_rule import FieldRule, of_stopping
from planner.engines.sources.source import WeightedOutcomes
from planner.engines.terms import Job, Sums
from planner.engines.tiles import PartialSums, sum_tiles
from planner.engines.windows import Truncation
from planner.likelihood.boundary import FOUND, SCREENED, Boundary, boundary_of, design_in
from planner.likelihood.outcome import as_if_fixed, chance_under

# Advice gives this quantile of the number who are still to be screened.
UPPER_QUANTILE = 0.95
# A posterior is first seen at these logits, and then summed over so many of those that are not this unlikely.
_LOGITS = np.linspace(-25, 25, 10_001)
_MOST_NODES = 200
_UNLIKELY = 1e-8


def counts_in(study: Mapping[str, Any]) -> str:
    return f"{FOUND} = {quote(study[FOUND])} of {SCREENED} = {quote(study[SCREENED])}"


def _predictive(rest: Boundary, study: Mapping[str, Any], prior: Any) -> Array:
    """The posterior predictive probability of each way in which a study can still end.

    Under a Beta(a, b) posterior, an ending that k paths reach with x more cases among n more subjects has the
    probability k·B(a + x, b + n − x)/B(a, b). Any other prior is taken as a mixture of betas.
    """
    from scipy.special import betaln

    log_weights, first, second = prior.as_mixture("beta")
    cases = first + study[FOUND]
    others = second + (study[SCREENED] - study[FOUND])
    if min(np.min(cases), np.min(others)) <= 0:
        raise InputError("prior: with these counts its posterior is improper, so it says nothing of what is to come.")
    evidence = betaln(cases, others)
    log_weights = log_weights + evidence
    if len(first) > 1:
        log_weights -= betaln(first, second)
    chances = np.zeros(len(rest))
    for weight, a, b, own in zip(log_weights - log_weights.max(), cases, others, evidence, strict=True):
        chances += np.exp(weight + rest.log_paths + betaln(a + rest.found, b + rest.screened - rest.found) - own)
    return np.asarray(chances / chances.sum())


@dataclass(frozen=True)
class CappedCounts(Counts):
    """A rule whose endings the model declares as counts: it stops at whichever of its sizes comes first."""

    rule: Stopping

    is_adaptive = True

    @property
    def probability(self) -> str:
        return self.rule.probability

    @property
    def level_kept_over(self) -> str | None:
        return self.rule.probability if self.rule.keeps_level else None

    @property
    def usual_bounds(self) -> Mapping[str, tuple[float, float]]:
        return self.rule.search

    def field_rule(self, design: Mapping[str, Any]) -> FieldRule:
        return of_stopping(self.rule, design)

    def has_ended(self, study: Mapping[str, Any]) -> bool:
        """Whether the rule stops at some counts. The bounds of the model's data keep a study from going past that."""
        return bool(study[SCREENED] > 0 and self.rule.stops(Values(study)))

    def as_ended(self, study: Mapping[str, Any]) -> dict[str, Any]:
        if not self.has_ended(study):
            raise InputError(
                f"data: with {counts_in(study)} the rule says to go on, and an estimate that allows for the rule needs "
                "the study's end. For what to do next, ask for an interim analysis: interim = true, or --interim."
            )
        return {}

    def _posterior(self, study: Mapping[str, Any], prior: Any) -> tuple[Array, Array]:
        """The likely chances of being found, and their posterior weights, by the trapezoid rule on the logit."""
        values = 1 / (1 + np.exp(-_LOGITS))
        v = Values({**study, self.probability: values})
        logs = as_if_fixed(self.rule, v).log_kernel(study[FOUND]) + prior.log_density(values)
        weights = np.exp(np.asarray(logs - logs.max())) * values * (1 - values)
        likely = np.flatnonzero(weights > _UNLIKELY * weights.max())
        likely = likely[:: -(-len(likely) // _MOST_NODES)]
        return np.asarray(chance_under(self.rule, v))[likely], weights[likely] / weights[likely].sum()

    def _over_the_posterior(self, rest: Boundary, study: Mapping[str, Any], prior: Any) -> Array:
        """`_predictive`, where the posterior of the chance is no beta distribution."""
        others = rest.screened - rest.found
        each = zip(*self._posterior(study, prior), strict=True)
        found = sum(w * np.exp(rest.log_paths + rest.found * np.log(q) + others * np.log1p(-q)) for q, w in each)
        return np.asarray(found / np.sum(found))

    def advice(self, study: Mapping[str, Any], priors: Mapping[str, Any]) -> Finding:
        screened = float(study[SCREENED])
        found = float(study[FOUND])
        counts = f"With {amount(found)} found among {amount(screened)} {{subject}}"
        if self.has_ended(study):
            return Finding(f"Stop. {counts}, the rule has ended the study, and it can be analysed.", {"go_on": False})
        prior = priors[self.probability]
        said, values = self._to_come(study, prior)
        text = f"Go on. {counts}, {said}. That rests on these counts and on a {prior} prior."
        return Finding(text, {"go_on": True, **values})

    def _endings_to_come(self, study: Mapping[str, Any], prior: Any) -> tuple[Boundary, Array]:
        """The ways in which a study can still end, counted from now, and the predictive probability of each."""
        origin = float(study[SCREENED]), float(study[FOUND])
        rest = boundary_of(self.rule, design_in(self.model, study), origin=origin)
        predictive = self._over_the_posterior if self.rule.chance else _predictive
        return rest, predictive(rest, study, prior)

    def _to_come(self, study: Mapping[str, Any], prior: Any) -> tuple[str, dict[str, Any]]:
        """How many more are to be screened, as a clause and by name."""
        rest, chances = self._endings_to_come(study, prior)
        mean = float(chances @ rest.screened)
        order = np.argsort(rest.screened)
        most = rest.screened[order][np.searchsorted(np.cumsum(chances[order]), UPPER_QUANTILE)]
        said = (
            f"expect to screen about {round(mean):,} more, and with a probability of {UPPER_QUANTILE:.0%} at most "
            f"{most:,.0f}"
        )
        return said, {"expected_more": mean, "most_more": int(most)}


@dataclass(frozen=True)
class RuleEndings(CappedCounts):
    """Any other rule. Its outcomes are the points of its stopping boundary, which are found by counting paths."""

    has_sizes = False
    has_lattice = False

    def boundary(self, design: Mapping[str, Any]) -> Boundary:
        return boundary_of(self.rule, design_in(self.model, design))

    def weighted_endings(self, cells: Columns) -> Iterator[endings.Weighted]:
        return endings.weighted_endings(self.model, cells)

    def binomial_chances(self, cells: Columns) -> Array | None:
        return endings.chances_in(self.rule, cells)

    def exact_sums(self, cells: Columns, truths: Mapping[Job, Array | None], rough: Callable[[], Array]) -> list[Sums]:
        tiles = map(endings.as_tiles, self.weighted_endings(cells))
        return [each.sums for each in sum_tiles(self.model, cells, truths, tiles, needs_table)]

    def truncated_sums(self, cells: Columns, job: Job, truth: Array | None, truncation: Truncation) -> PartialSums:
        # The endings are few, and have no smooth order to be thinned along.
        (sums,) = self.exact_sums(cells, {job: truth}, lambda: self.rough_windows(cells))
        return PartialSums(sums, [])

    def weighted_outcomes(self, cells: Columns) -> Iterator[WeightedOutcomes]:
        for some in self.weighted_endings(cells):
            yield some.cell, some.outcome, some.weight

    def rough_windows(self, cells: Columns) -> Array:
        return endings.windows_of(self.model, cells)[None]

    def _ending_at(self, study: Mapping[str, Any]) -> dict[str, Any]:
        """The outcome at a study's counts, or nothing if no study ends there."""
        boundary = self.boundary(study)
        same = np.flatnonzero((boundary.screened == study[SCREENED]) & (boundary.found == study[FOUND]))
        if not len(same):
            return {}
        return {name: column[same[0]] for name, column in boundary.columns.items()}

    def has_ended(self, study: Mapping[str, Any]) -> bool:
        """Whether the rule stops at some counts. They are refused if it would have stopped before them."""
        screened = int(study[SCREENED])
        if screened == 0:
            return False
        if self._ending_at(study):
            return True
        live = self.boundary(study).live
        is_live = screened <= len(live) and live[screened - 1, 0] <= study[FOUND] <= live[screened - 1, 1]
        if not is_live or self.rule.stops(Values(study)):
            raise InputError(
                f"data: no study that follows this rule comes to {counts_in(study)}, as it would have stopped earlier. "
                "Give the counts at which the rule first said to stop, or check the design."
            )
        return False

    def as_ended(self, study: Mapping[str, Any]) -> dict[str, Any]:
        return super().as_ended(study) | self._ending_at(study)
