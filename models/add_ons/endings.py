"""What a plan says of how a study with add-ons will end."""

from collections.abc import Callable, Iterator

from planner.contract import Finding, Model, Planned

from ..findings import Metrics, percent

CAPPED = "capped"
CLUSTERS = "clusters"


def of_the_ending(model: Model) -> Callable[[Planned], Iterator[Finding]] | None:
    """How many clusters the study takes, and how often its cap ends it, where the model stops and has those."""
    names = [total.name for total in model.totals if total.name in (CLUSTERS, CAPPED) and model.stopping]

    def findings(plan: Planned) -> Iterator[Finding]:
        rows = Metrics(model, plan, [model.measures[0].estimator], names)
        for name in names:
            value = rows.worst(name)
            said = f"It will take {value:,.1f} {{cluster}} on average"
            if name == CAPPED:
                said = f"The cap will end {percent(value)} of studies"
            yield Finding(f"{said}{rows.at_worst}.", {name: value})

    return findings if names else None
