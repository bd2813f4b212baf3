"""What an analysis says of the columns that a logistic regression could not fit, by name. All of it is on the host."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import jax
import numpy as np

from planner.contract import Numbers, Regressor, Values

from . import newton, population
from .regression import Regression
from .rows import Likelihood

_MOST_NAMED = 8


def _name(regressor: Regressor, otherwise: str) -> str:
    return f"'{regressor.header}'" if regressor.header else otherwise


def exposure_name(regressor: Regressor, place: int) -> str:
    """One of several exposures in words, with its level if it is one."""
    name = _name(regressor, f"exposure {place + 1}")
    return f"{name} = '{regressor.level}'" if regressor.level else name


def listed(texts: Iterable[str]) -> str:
    """Some things, each once, as a sentence lists them. A long list is cut short."""
    every = list(dict.fromkeys(texts))
    *first, last = every if len(every) <= _MOST_NAMED else [*every[:_MOST_NAMED], f"{len(every) - _MOST_NAMED:,} more"]
    return f"{', '.join(first)} and {last}" if first else last


@dataclass(frozen=True)
class _Study:
    """The subjects of a study by pattern, and for each column of `values` its regressor and its variable."""

    values: np.ndarray
    cases: np.ndarray
    controls: np.ndarray
    regressors: Sequence[Regressor]
    names: Sequence[str]
    exposures: int

    def named(self, columns: Numbers) -> list[str]:
        """The variables of the columns that a mask picks. An intercept has no name."""
        return list(dict.fromkeys(name for name, is_picked in zip(self.names, columns, strict=False) if is_picked))

    def levels(self, name: str) -> Iterator[tuple[str, np.ndarray]]:
        """Each level of a variable that is a category or has two values, and which patterns are at it."""
        places = [place for place, each in enumerate(self.names) if each == name]
        first = self.regressors[places[0]]
        if first.reference:
            yield f"'{first.reference}'", self.values[:, places].sum(axis=1) == 0
            yield from ((f"'{self.regressors[place].level}'", self.values[:, place] == 1) for place in places)
            return
        column = self.values[:, places[0]]
        seen = np.unique(column[self.cases + self.controls > 0])
        yield from ((f"{value:g}", column == value) for value in seen if len(seen) == 2)


def _study(regression: Regression, v: Values, rows: Likelihood, known: Mapping[str, Sequence[Regressor]]) -> _Study:
    counts = {"exposures": population.doses(v).shape[-1], "covariates": v.others.shape[-1]}
    exposures, covariates = (known.get(role) or [Regressor("")] * count for role, count in counts.items())
    names = [
        _name(each, f"exposure {n}" if len(exposures) > 1 else "the exposure") for n, each in enumerate(exposures, 1)
    ]
    names += [_name(each, f"covariate {number}") for number, each in enumerate(covariates, 1)]
    cases, controls = (np.ravel(each) for each in regression.subjects(rows))
    values = np.reshape(population.regressors(v), (len(cases), len(names)))
    return _Study(values, cases, controls, [*exposures, *covariates], names, len(exposures))


def _on_collinearity(study: _Study, columns: newton.Columns, is_conditional: bool) -> Iterator[str]:
    within = " within the matched sets" if is_conditional else ""
    for place in np.flatnonzero(~columns.free[: len(study.names)]).tolist():
        name = study.names[place]
        others = study.named(columns.ties[:, place])
        fault = f"follows from {listed(others)}{within}" if others else f"does not vary{within}"
        if others == [name] or (not others and name in study.named(columns.free)):
            fault = f"has a level that cannot be compared with the others{within}"
        if place < study.exposures:
            yield f"In these data {name} {fault}, so they give it no odds ratio, and a posterior rests on its prior."
        else:
            yield f"In these data {name} {fault}. It adds nothing to the adjustment, and the fit does without it."


def _on_separation(study: _Study, lost: np.ndarray) -> str:
    """The sentences on some columns whose coefficients separation has made infinite or arbitrary."""
    empty = [
        f"no {kind} where {name} is {level}"
        for name in study.named(lost)
        for level, is_at in study.levels(name)
        for kind, own, other in (("case", study.cases, study.controls), ("control", study.controls, study.cases))
        if not own[is_at].any() and other[is_at].any()
    ]
    cause = (
        f"There is {listed(empty)}." if empty else f"Cases and controls are separated by {listed(study.named(lost))}."
    )
    if lost[: study.exposures].any():
        return f"{cause} Maximum likelihood therefore has no finite estimate for an exposure, but firth has."
    return (
        f"{cause} The effect of that covariate has no finite maximum-likelihood estimate, but the odds ratio of the "
        "exposure does: it comes from the subjects whose outcome the covariates do not settle."
    )


def on_the_fit(regression: Regression, v: Values, regressors: Mapping[str, Sequence[Regressor]]) -> Iterator[str]:
    """The remarks on one study, as a model's `remarks` gives them."""
    rows = regression.rows(v)
    whole, kept = jax.tree.map(np.asarray, (newton.columns_of(rows), newton.fit(rows).columns))
    study = _study(regression, v, rows, regressors)
    yield from _on_collinearity(study, whole, regression.is_conditional)
    lost = whole.free & ~kept.identified & (whole.identified | (kept.free != whole.free))
    if study.named(lost):
        yield _on_separation(study, lost)
