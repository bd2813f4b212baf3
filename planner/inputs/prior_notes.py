"""The priors that a result rests on, in sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from planner.base.formats import show
from planner.base.remarks import Remark, background
from planner.bayes.mixtures import posterior_weights
from planner.bayes.priors import Prior, is_stated
from planner.compute.columns import Columns
from planner.contract import Model
from planner.likelihood.procedures import Procedure


def _with_the_same_moments(mixture: Prior) -> Prior:
    """The single distribution that has a mixture's mean and variance, to three digits."""
    family = mixture.parts[0].family
    log_weights, first, second = mixture.as_mixture(family)
    means = first / (first + second) if family == "beta" else first / second
    variances = means * (1 - means) / (first + second + 1) if family == "beta" else means / second
    mean = np.exp(log_weights) @ means
    variance = np.exp(log_weights) @ (variances + (means - mean) ** 2)
    if family == "beta":
        subjects = float(f"{mean * (1 - mean) / variance - 1:.3g}")
        return Prior(family, mean * subjects, (1 - mean) * subjects)
    return Prior(family, float(f"{mean**2 / variance:.3g}"), float(f"{mean / variance:.3g}"))


def worth(prior: Prior) -> str:
    """The data that would say as much as a beta or gamma prior, or a mixture of such. It is empty for any other."""
    if prior.parts:
        parts = " and ".join(map(worth, prior.parts))
        return f"{parts} in its parts, and about {worth(_with_the_same_moments(prior))} as a whole"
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


def mixture_weights(
    model: Model, priors: Mapping[str, Mapping[str, Prior]], procedures: Sequence[Procedure], study: Columns
) -> list[dict[str, Any]]:
    """The weights before and after a study, of each mixture prior that is in use."""
    return [
        {
            "prior": name,
            "parameter": parameter,
            "before": np.asarray(prior.first).tolist(),
            "after": posterior_weights(model, parameter, prior, study),
        }
        for name, own in priors.items()
        for parameter, prior in own.items()
        if prior.parts and any(procedure.bayes and procedure.priors is own for procedure in procedures)
    ]


def of_weights(weights: Mapping[str, Any]) -> Remark:
    """One of those as a sentence."""
    whose = " ".join(filter(None, ["prior", weights["prior"], "for", weights["parameter"]]))
    if weights["after"] is None:
        return Remark(f"The posterior weights of the {whose} are not given, as they turn on other parameters too.")
    moved = f"from {show(weights['before'], 3)} to {show(weights['after'], 3)}"
    return Remark(f"The data move the weights of the parts of the {whose} {moved}.")
