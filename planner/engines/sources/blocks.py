"""A study that screens whole blocks of correlated subjects until a count is reached."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from planner.base.errors import InputError
from planner.base.formats import amount
from planner.base.values import Array, Values
from planner.compute import effort
from planner.compute.columns import Columns, row_count, take
from planner.engines.sources.endings import Weighted, chances_in
from planner.engines.sources.field_rule import FieldRule
from planner.engines.sources.source import WeightedOutcomes
from planner.engines.sources.stopping import UPPER_QUANTILE, RuleEndings, counts_in
from planner.likelihood.blocks import CAPPED, MOST_ENDINGS, Screening, walk
from planner.likelihood.boundary import FOUND, SCREENED

# A sum follows a study until about exp(−this) of it is left, and drops any ending that is rarer than the second.
_COMPLETE = 30.0
_RARE = 2e-17
_ENDINGS_AT_ONCE = 2**18
# With more endings than this, the mean number screened is taken from the large-sample formula.
_MOST_ENDINGS_FOR_A_MEAN = 2e6
_MOST_CORRELATIONS = 5
_MOST_TRUTHS = 130
# Advice looks no further ahead than this many subjects.
_FARTHEST_AHEAD = 2e6
# In the unit of `compute.effort`.
_EFFORT_OF_AN_ENDING = 1e-4


@lru_cache(maxsize=64)
def _endings(screening: Screening, chance: float) -> Array:
    """The number screened, the number found and the probability of each ending, from the least share of cases up."""
    parts = [np.stack([screened, found, masses[0]]) for screened, found, masses in walk(screening, np.array([chance]))]
    every = np.concatenate(parts, axis=1)
    kept = every[:, every[2] > _RARE]
    return kept[:, np.argsort(kept[1] / kept[0])]


def _number_of_endings(screening: Screening, chance: float) -> float:
    """About how many a walk goes over."""
    return screening.likely_blocks(chance, _COMPLETE) * (screening.size + screening.cases)


@lru_cache(maxsize=2**16)
def _means(screening: Screening, chance: float) -> tuple[float, float, float]:
    """The mean number screened, the mean number found, and the probability that the cap ends the study."""
    if _number_of_endings(screening, chance) > _MOST_ENDINGS_FOR_A_MEAN:
        # By renewal theory, a last block with X cases overshoots the count by E[X(X − 1)]/(2·E[X]) on average.
        overshoot = (screening.size * chance + (1 - chance) * screening.design_effect - 1) / 2
        uncapped = (screening.cases + overshoot) / chance if chance else math.inf
        screened = min(uncapped, screening.most_blocks * screening.size)
        return screened, screened * chance, float(screened < uncapped)
    every, found, masses = _endings(screening, chance)
    return float(masses @ every), float(masses @ found), float(masses @ (found < screening.cases))


@dataclass(frozen=True)
class BlockEndings(RuleEndings):
    """Its outcomes are the endings of a walk, which depend on the truth and so have no boundary of their own."""

    has_sizes = True

    def _screening(self, row: Mapping[str, Any]) -> Screening:
        assert self.rule.blocks
        return Screening.of(self.rule.blocks, row)

    def _each(self, cells: Columns) -> list[tuple[Screening, float]]:
        chances = chances_in(self.rule, cells).tolist()
        return [(self._screening(take(cells, cell)), chance) for cell, chance in enumerate(chances)]

    def boundary(self, design: Mapping[str, Any]) -> None:  # type: ignore[override]
        return None

    def binomial_chances(self, cells: Columns) -> None:
        return None

    @property
    def takes_whole_clusters(self) -> bool:
        return True

    def require_few_truths(self, cells: Columns) -> None:
        assert self.rule.blocks
        name = self.rule.blocks.correlation
        if len(np.unique(cells[name])) > _MOST_CORRELATIONS or row_count(cells) > _MOST_TRUTHS:
            raise InputError(
                f"truth: each guess takes a sum of its own here, so a plan can have {_MOST_CORRELATIONS} values of "
                f"{name}, and {_MOST_TRUTHS} guesses in all. In place of a range, list its least and its "
                "greatest value."
            )

    def weighted_endings(self, cells: Columns) -> Iterator[Weighted]:
        held: list[Array] = []
        for cell, (screening, chance) in enumerate(self._each(cells)):
            if _number_of_endings(screening, chance) > MOST_ENDINGS * _COMPLETE:
                raise InputError("design: this study can end in too many ways to follow. Give it a lower count or cap.")
            screened, found, masses = _endings(screening, chance)
            effort.spend(_EFFORT_OF_AN_ENDING * len(masses))
            places = np.arange(len(masses))
            held.append(
                np.stack([np.full(len(masses), cell), places, screened, found, found < screening.cases, masses])
            )
            if cell == row_count(cells) - 1 or sum(each.shape[1] for each in held) > _ENDINGS_AT_ONCE:
                own, _, *outcome, weight = np.concatenate(held, axis=1)
                held = []
                # An ending's place stands for it in every cell of its design.
                place = outcome[0] * (outcome[1].max() + 1) + outcome[1]
                named = dict(zip((SCREENED, FOUND, CAPPED), outcome, strict=True))
                yield Weighted(own.astype(int), place.astype(np.int64), named, weight)

    def mean_outcomes(self, cells: Columns) -> Iterator[WeightedOutcomes]:
        means = np.array([_means(*each) for each in self._each(cells)])
        named = dict(zip((SCREENED, FOUND, CAPPED), means.T, strict=True))
        yield np.arange(len(means)), named, np.ones(len(means))

    def rough_windows(self, cells: Columns) -> Array:
        last = [_number_of_endings(*each) for each in self._each(cells)]
        return np.array([[np.zeros(len(last)), last]])

    def field_rule(self, design: Mapping[str, Any]) -> FieldRule:
        return FieldRule(design, self.rule.instruction, pd.DataFrame())

    def has_ended(self, study: Mapping[str, Any]) -> bool:
        """Whether the rule stops at some counts."""
        return bool(self.rule.stops(Values(study)))

    def as_ended(self, study: Mapping[str, Any]) -> dict[str, Any]:
        screening = self._screening(study)
        if study[SCREENED] % screening.size or study[FOUND] >= screening.cases + screening.size:
            raise InputError(
                f"data: no study that screens {screening.size:,} at a time and follows this rule comes to "
                f"{counts_in(study)}. If the sizes differ, give {FOUND} and {SCREENED} as lists."
            )
        return super().as_ended(study)

    def _ending_at(self, study: Mapping[str, Any]) -> dict[str, Any]:
        is_capped = study[FOUND] < self._screening(study).cases
        return {SCREENED: study[SCREENED], FOUND: study[FOUND], CAPPED: float(is_capped)}

    def _to_come(self, study: Mapping[str, Any], prior: Any) -> tuple[str, dict[str, Any]]:
        whole = self._screening(study)
        done = math.ceil(float(study[SCREENED]) / whole.size)
        rest = whole._replace(cases=whole.cases - int(study[FOUND]), most_blocks=max(whole.most_blocks - done, 1))
        chances, weights = self._posterior(study, prior)
        quantiles = {"median_more": 0.5, "most_more": UPPER_QUANTILE}
        found: dict[str, int] = {}
        ended = 0.0
        for screened, _, masses in walk(rest, chances, _FARTHEST_AHEAD // rest.size):
            running = ended + np.cumsum(weights @ masses)
            ended = running[-1] if len(running) else ended
            reached = (name for name, share in quantiles.items() if name not in found and ended >= share)
            found |= {name: int(screened[np.argmax(running >= quantiles[name])]) for name in reached}
            if len(found) == len(quantiles):
                half, most = map(amount, found.values())
                return f"half of such studies end within {half} more, and {UPPER_QUANTILE:.0%} within {most}", found
        return "it is too early to say how many more it will take", {}
