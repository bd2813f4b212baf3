"""The priors that a result rests on, in sentences."""

from collections.abc import Mapping, Sequence

from planner.base.formats import show
from planner.base.remarks import Remark, background
from planner.bayes.priors import Prior, is_stated
from planner.likelihood.procedures import Procedure


def worth(prior: Prior) -> str:
    """The data that would say as much as a beta or gamma prior. It is empty for any other."""
    if prior.family == "beta":
        subjects = float(prior.first + prior.second)
        return f"{show(subjects, 4)} {'subject' if subjects == 1 else 'subjects'}"
    if prior.family == "gamma":
        cases = float(prior.first)
        return f"{show(cases, 4)} {'case' if cases == 1 else 'cases'} in an exposure of {show(float(prior.second), 4)}"
    return ""


def _of_one(parameter: str, prior: Prior) -> str:
    return f"{parameter} ~ {prior}" + (f", worth {worth(prior)}" if worth(prior) else "")


def prior_notes(
    priors: Mapping[str, Mapping[str, Prior]], procedures: Sequence[Procedure], *, only_stated: bool = False
) -> list[Remark]:
    """A sentence for each named set of priors that some procedure uses. A lone set has no name."""
    notes = []
    for name, own in priors.items():
        using = [procedure for procedure in procedures if procedure.priors is own]
        shared = next((each.bayes.shared for each in using if each.bayes and each.bayes.shared), None)
        heading = f"Prior {name}" if name else "Prior"
        if shared:
            notes.append(f"{heading}: {shared.description[0].lower()}{shared.description[1:]}")
        elif using and not (only_stated and not is_stated(own)):
            notes.append(f"{heading}: {'; '.join(_of_one(*each) for each in own.items())}.")
    return list(map(background, notes))
