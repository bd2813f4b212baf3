"""A study whose first stage decides the rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from planner.base.values import Values
from planner.contract import Finding, SecondStage
from planner.engines.sources.counts import Counts
from planner.engines.sources.field_rule import FieldRule


@dataclass(frozen=True)
class TwoStages(Counts):
    """The counts of the second stage are conditional on those of the first."""

    second: SecondStage

    is_adaptive = True
    has_sizes = False
    has_nested_sums = True
    # A first stage is there to suit every truth.
    usual_criterion = "regret"

    @property
    def funding(self) -> Mapping[str, str]:
        return self.second.funding

    @property
    def pending(self) -> tuple[str, ...]:
        return self.second.pending

    def field_rule(self, design: Mapping[str, Any]) -> FieldRule:
        columns = self.second.table(Values({name: np.array(float(value)) for name, value in design.items()}))
        table = pd.DataFrame({header: np.asarray(column) for header, column in columns.items()})
        return FieldRule(design, self.second.instruction, table)

    def advice(self, study: Mapping[str, Any], priors: Mapping[str, Any]) -> Finding:
        return self.second.advice(Values(study))
