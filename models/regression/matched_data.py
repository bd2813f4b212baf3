"""The data of matched sets, from a file's rows and to the distinct kinds of set. All of it is on the host."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from planner import InputError
from planner.contract import COUNT, SIZE, Number, Range, Values, Variable

from . import population
from .remarks import listed

MEMBERS = ("case", "control")
# Sets are padded to the size of the largest, and the table of all their values may hold this many.
_MOST_VALUES = 20_000_000


def _of_each_member(variable: Variable) -> list[Variable]:
    return [
        replace(variable, name=f"{member}_{variable.name}", meaning=variable.meaning.format(member), along=member)
        for member in MEMBERS
    ]


# The lists of the cases have an entry for each set, and those of the controls an entry for each control.
DATA = (
    *_of_each_member(Variable("exposure", "exposure of each {}", Range(), shape="vector")),
    *_of_each_member(Variable("covariates", "a row of covariates for each {}", Range(), shape="table", optional=True)),
    Variable(
        "pairs", "how many sets each case stands for", COUNT, "count", shape="vector", optional=True, along="case"
    ),
    Variable(
        "controls_per_case",
        "how many controls each case has, if not one; they are then listed set after set",
        SIZE,
        shape="either",
        optional=True,
        along="case",
    ),
    *_of_each_member(
        Variable("exposures", "a row of several exposures for each {}", Range(), shape="table", optional=True)
    ),
)


def _require_usable(labels: np.ndarray, cases: np.ndarray, controls: np.ndarray) -> None:
    """Refuse the sets that are not one case with some controls, by name."""
    faults = {"no case": cases == 0, "no control": controls == 0, "more than one case": cases > 1}
    found = [
        f"{fault} in the set{'s' if is_faulty.sum() > 1 else ''} "
        f"{listed(repr(str(each)) for each in labels[is_faulty])}"
        for fault, is_faulty in faults.items()
        if is_faulty.any()
    ]
    advice = "A set without a case or a control says nothing, and incomplete=drop in columns leaves it out."
    if np.any(cases > 1):
        advice = "If the sets are large, use logistic, with the set among the covariates."
    if found:
        raise InputError(
            f"data: each set needs one case and a control or more, but there is {'; and '.join(found)}. {advice}"
        )


def tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    """The data from a row for each subject."""
    labels, its_set = np.unique(rows["pair"], return_inverse=True)
    is_case = np.asarray(rows["cases"])
    repeats = np.asarray(rows["count"])
    controls = np.bincount(its_set, ~is_case)
    _require_usable(labels, np.bincount(its_set, is_case), controls)
    by_set = np.argsort(its_set, kind="stable")
    places = {"case": by_set[is_case[by_set]], "control": by_set[~is_case[by_set]]}
    data: dict[str, Number] = {
        f"{member}_{name}": np.asarray(rows[name])[own]
        for member, own in places.items()
        for name in population.READINGS
        if name in rows
    }
    of_sets = repeats[places["case"]]
    differs = repeats != of_sets[its_set]
    if differs.any():
        label = str(labels[its_set[np.argmax(differs)]])
        raise InputError(f"data: a set occurs as often as each of its members, but the counts of set {label!r} differ.")
    if np.any(controls != 1):
        data["controls_per_case"] = controls
    return data if np.all(repeats == 1) else data | {"pairs": of_sets}


def _members(v: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The regressors of the cases and of the controls, and how many controls each set has."""
    for name in ("exposures", "covariates"):
        widths = [v[f"{member}_{name}"].shape[1] if f"{member}_{name}" in v else 0 for member in MEMBERS]
        if widths[0] != widths[1]:
            raise InputError(
                f"data: case_{name} and control_{name} need the same columns, but have {widths[0]} and {widths[1]}."
            )
    cases, controls = (population.side_by_side(v, f"{member}_") for member in MEMBERS)
    sizes = np.broadcast_to(v.get("controls_per_case", 1), len(cases)).astype(int)
    if sizes.sum() != len(controls):
        reason = (
            "controls_per_case adds up to" if "controls_per_case" in v else "without controls_per_case, the cases need"
        )
        raise InputError(
            f"data: the lists of the controls have {len(controls):,} entries, but {reason} {sizes.sum():,}."
        )
    return cases, controls, sizes


def kinds_of_set(v: Values) -> dict[str, Number]:
    """The distinct kinds of set, each with its case as the first member, and how many there are of each.

    A set that is smaller than the largest is padded with copies of its case, which `is_member` marks with a 0.
    """
    cases, controls, sizes = _members(v)
    if len(cases) * (sizes.max() + 1) * cases.shape[1] > _MOST_VALUES:
        raise InputError(f"data: {len(cases):,} sets, with up to {sizes.max():,} controls each, are too many to hold.")
    is_member = np.arange(sizes.max() + 1) <= sizes[:, None]
    members = np.repeat(cases[:, None], is_member.shape[1], axis=1)
    members[:, 1:][is_member[:, 1:]] = controls
    marked = np.concatenate([members, is_member[..., None]], axis=2)
    kinds, repeats = population.distinct(marked, np.asarray(v.get("pairs", np.ones(len(cases)))))
    exposures, others = population.parted(kinds[..., :-1], v, "case_")
    return {"n": repeats.sum(), "kinds": repeats, "exposures": exposures, "others": others, "is_member": kinds[..., -1]}
