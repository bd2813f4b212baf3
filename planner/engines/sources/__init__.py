"""Where a study's outcomes come from: counts of a set size, a stopping rule, or two stages."""

from planner.contract import Model
from planner.engines.sources.blocks import BlockEndings
from planner.engines.sources.counts import Counts
from planner.engines.sources.looks import LookEndings
from planner.engines.sources.source import Source
from planner.engines.sources.stopping import CappedCounts, RuleEndings
from planner.engines.sources.two_stages import TwoStages

__all__ = ["Source", "source_of"]


def source_of(model: Model) -> Source:
    """The source of a model's outcomes."""
    if model.stopping and model.stopping.blocks:
        return BlockEndings(model, model.stopping)
    if model.stopping and model.stopping.tally:
        return LookEndings(model, model.stopping)
    if model.stopping and not model.counts:
        return RuleEndings(model, model.stopping)
    if model.second_stage:
        return TwoStages(model, model.second_stage)
    if model.stopping:
        return CappedCounts(model, model.stopping)
    return Counts(model)
