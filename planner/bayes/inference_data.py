"""All use of ArviZ, whose interface and defaults differ between 0.23 and 1."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from planner.base import files
from planner.compute.columns import Columns

MOST_R_HAT = 1.01
FEWEST_EFFECTIVE = 400


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def assemble(groups: Mapping[str, Columns]) -> Any:
    """An InferenceData on ArviZ 0.23 and a DataTree on ArviZ 1, from groups of arrays indexed by chain and draw."""
    arviz = _arviz()
    plain = {name: dict(group) for name, group in groups.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*chains.*draws")
        return arviz.from_dict(**plain) if arviz.__version__.startswith("0.") else arviz.from_dict(plain)


def diagnose(data: Any, names: list[str]) -> dict[str, float]:
    """The worst rank-normalised R-hat and effective sample sizes of some variables, and the divergences."""
    arviz = _arviz()

    def worst(pick: Any, found: Any) -> float:
        return float(pick(np.concatenate([np.ravel(found[name].values) for name in names])))

    with np.errstate(all="ignore"):
        return {
            "r_hat": worst(np.max, arviz.rhat(data, var_names=names, method="rank")),
            "ess_bulk": worst(np.min, arviz.ess(data, var_names=names, method="bulk")),
            "ess_tail": worst(np.min, arviz.ess(data, var_names=names, method="tail", prob=(0.05, 0.95))),
            "divergences": int(data.sample_stats["diverging"].sum()),
        }


def complaints(found: Mapping[str, float]) -> list[str]:
    """What is wrong with some draws, in plain words."""
    effective = min(found["ess_bulk"], found["ess_tail"])
    said = []
    if not found["r_hat"] <= MOST_R_HAT:
        said.append(f"The chains disagree (R-hat {found['r_hat']:.3f}, over {MOST_R_HAT}). Take more draws and warmup.")
    if not effective >= FEWEST_EFFECTIVE:
        said.append(f"The draws are worth only {effective:.0f} independent ones, too few for limits. Take more draws.")
    if found["divergences"]:
        said.append(
            f"{found['divergences']} steps diverged, so part of the posterior may have been missed. Use a firmer prior."
        )
    return said


def write(data: Any, path: Path) -> None:
    """Save as NetCDF, which `arviz.from_netcdf` opens."""
    groups = data.values() if _arviz().__version__.startswith("0.") else data.children.values()
    files.try_room(path, sum(group.nbytes for group in groups))
    data.to_netcdf(str(path), engine="h5netcdf")
