"""What a plan says of a cap, for a model with add-ons."""

from collections.abc import Callable, Iterator

from planner.contract import Finding, Model, Planned

from ..findings import Metrics, percent

CAPPED = "capped"


def of_the_cap(model: Model) -> Callable[[Planned], Iterator[Finding]] | None:
    """How often the cap ends the study, if the model has one."""

    def findings(plan: Planned) -> Iterator[Finding]:
        rows = Metrics(model, plan, [model.measures[0].estimator], [CAPPED])
        share = rows.worst(CAPPED)
        yield Finding(f"The cap will end {percent(share)} of studies{rows.at_worst}.", {CAPPED: share})

    return findings if any(total.name == CAPPED for total in model.totals) else None
