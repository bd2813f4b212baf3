"""The truth: values to be taken one at a time, ranges to be taken whole, and distributions to be averaged over."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import roots_legendre

from planner.base import checks
from planner.base.errors import InputError, quote
from planner.base.formats import show
from planner.base.remarks import Remark
from planner.base.values import Array, Values, as_meant
from planner.bayes.pilot import posterior_nodes
from planner.bayes.priors import Prior
from planner.compute.columns import Columns
from planner.contract import Model, Variable
from planner.inputs import priors
from planner.inputs.axes import read_axis
from planner.inputs.data import as_mapping, read_study
from planner.inputs.notation import as_a_table
from planner.inputs.registry import choose_model
from planner.likelihood.variables import by_name, find_variable, require_all, truth_variables

PILOT = "pilot"
_GAUSS_NODES = 128
_SOBOL_POINTS = 512
BETWEEN = "between"
# A range is first tried at so many values, by whether one, two or more parameters have one. An exact evaluation takes
# more, as it also draws them and averages over them.
_POINTS_IN_A_RANGE = (41, 21, 7)
_FINER_POINTS = (201, 41, 9)
# Every fourth Gauss node is a rule of its own, and so is each eighth of the Sobol points.
_GAUSS_PARTS = 4
_SOBOL_PARTS = 8

# The value of each parameter at each node, and the nodes' weights and parts.
Rule = tuple[Columns, Array, Array]


@dataclass(frozen=True)
class Truth:
    """Values to be taken in turn, and weighted nodes that stand for the distributions.

    Attributes:
        axes: the values of each parameter that was stated as numbers.
        nodes: the value at each node of each parameter that has a distribution.
        labels: the name of each such distribution, or "pilot".
        weight: each node's weight in an average.
        part: the part that each node belongs to. Each part alone is a rougher rule for the same average.
        ranges: the ends of each parameter that may be anywhere between two values. Its axis is a grid over them.
        pilot: the pilot's data, as they were read.
        remarks: how they were read.
        refine: gives the rule that has a multiple of the usual nodes, where there is such a rule.
        multiple: that which was asked of these nodes.
    """

    axes: Mapping[str, Array]
    nodes: Mapping[str, Array] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    weight: Array = field(default_factory=lambda: np.ones(1))
    part: Array = field(default_factory=lambda: np.zeros(1))
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    pilot: Mapping[str, Any] = field(default_factory=dict)
    remarks: tuple[Remark, ...] = ()
    refine: Callable[[int], Rule] | None = field(default=None, compare=False)
    multiple: int = 1

    def refined(self, multiple: int) -> "Truth":
        """The same with a multiple of the usual nodes for its distributions, if it has a rule for those."""
        if self.refine is None or multiple == self.multiple:
            return replace(self, multiple=multiple)
        nodes, weight, part = self.refine(multiple)
        kept = {name: nodes[name] for name in self.nodes}
        return replace(self, nodes=kept, weight=weight, part=part, multiple=multiple)

    def on_its_grid(self) -> "Truth":
        """The same with each range as no more than the values of its axis."""
        return replace(self, ranges={})


def read_truth(model: Model, truth: object, prior: object = None) -> Truth:
    """A truth. Under the key `pilot`, a study's data give the posterior of each parameter that is not stated."""
    given = dict(checks.table("truth", truth))
    pilot = given.pop(PILOT, None)
    variables = truth_variables(model)
    for key in (key for key in given if find_variable(key, model.design) and not find_variable(key, variables)):
        raise InputError(f"truth: {quote(key)} is unknown here. It is part of the design, so give it there.")
    named = {name: as_a_table(value) for name, value in by_name("truth", given, variables).items()}
    stated = _stated(model, named)
    from_pilot = [name for name in model.priors if name not in stated] if pilot is not None else []
    _require_all(model, {*stated, *from_pilot})
    axes = {}
    distributions = {}
    ends = {v.name: _ends(v, named[v.name]) for v in variables if _is_range(named.get(v.name))}
    ranges = {name: (low, high) for name, (low, high) in ends.items() if low < high}
    for variable in variables:
        if variable.name not in named:
            continue
        value = named[variable.name]
        if priors.is_distribution(value):
            distributions[variable.name] = _distribution(variable, value)
        elif variable.name in ends:
            axes[variable.name] = _across(variable, ends[variable.name], _POINTS_IN_A_RANGE, len(ranges))
        else:
            axes[variable.name] = read_axis(f"truth.{variable.name}", variable, value)
    if pilot is not None:
        if distributions or not from_pilot:
            raise InputError(
                "truth.pilot: leave out the parameters that the pilot should give, and state the rest as numbers."
            )
        return replace(_from_pilot(model, axes, from_pilot, pilot, prior), ranges=ranges)
    return replace(_from_distributions(axes, distributions) if distributions else Truth(axes), ranges=ranges)


def _is_range(value: Any) -> bool:
    return checks.is_table(value) and bool({BETWEEN, "min", "max"} & set(value))


def _ends(variable: Variable, given: Mapping[str, Any]) -> tuple[float, float]:
    """The ends of a range, which is written with `between`, or with `min` and `max`."""
    field = f"truth.{variable.name}"
    checks.table(field, given, (BETWEEN,) if BETWEEN in given else ("min", "max"))
    both = given.get(BETWEEN, [given[end] for end in ("min", "max") if end in given])
    if not checks.is_list(both) or len(both) != 2:
        raise InputError(
            f'{field}: got {quote(given)}; a range of guesses needs both its ends, as in {{"between": [0.3, 0.7]}} or '
            "0.3:0.7."
        )
    if variable.shape in ("vector", "table"):
        raise InputError(f"{field}: it is a {variable.shape}, and only a single number can have a range.")
    low, high = (
        checks.number(f"{field}, the {name} end of its range", end, variable.range)
        for name, end in zip(("lower", "upper"), as_meant(both), strict=True)
    )
    if low > high:
        raise InputError(f"{field}: the range runs from {quote(low)} down to {quote(high)}. Put the lesser end first.")
    return low, high


def _across(variable: Variable, ends: tuple[float, float], points: tuple[int, ...], ranges: int) -> Array:
    """Evenly spaced values from one end of a range to the other. Their number depends on how many ranges there are."""
    count = points[min(ranges, len(points)) - 1]
    return read_axis(f"truth.{variable.name}", variable, {"from": ends[0], "to": ends[1], "points": count})


def on_finer_grid(model: Model, truth: Truth) -> Truth:
    """The same truth, with more values across each range."""
    ranging = [variable for variable in truth_variables(model) if variable.name in truth.ranges]
    finer = {v.name: _across(v, truth.ranges[v.name], _FINER_POINTS, len(ranging)) for v in ranging}
    return replace(truth, axes={**truth.axes, **finer})


def range_label(ends: tuple[float, float]) -> str:
    """A range as it is shown, and as the command line takes it."""
    return f"{BETWEEN}({show(ends[0], 8)}, {show(ends[1], 8)})"


def _quantile_rule(distributions: Mapping[str, Prior], multiple: int) -> Rule:
    """The rule whose nodes are quantiles of independent distributions."""
    shares, weight, part = _unit_nodes(len(distributions), multiple)
    try:
        nodes = {name: each.quantiles(shares[:, place]) for place, (name, each) in enumerate(distributions.items())}
    except (NotImplementedError, ImportError):
        raise InputError(
            "truth: NumPyro gives no quantiles of this distribution. Use beta, gamma, log-normal or uniform."
        ) from None
    return nodes, weight, part


def _from_distributions(axes: Mapping[str, Array], distributions: Mapping[str, Prior]) -> Truth:
    rule = partial(_quantile_rule, distributions)
    nodes, weight, part = rule(1)
    return Truth(axes, nodes, {name: str(each) for name, each in distributions.items()}, weight, part, refine=rule)


def _stated(model: Model, named: Mapping[str, Any]) -> set[str]:
    """The parameters that were given, themselves or through an alternative."""
    stated = {name: name for name in named}
    for alternative in model.alternatives:
        name = alternative.variable.name
        replaced = alternative.replaces
        if name not in named:
            continue
        other = alternative.conversely[0] if alternative.conversely and replaced in named else None
        if other and other not in stated:
            stated[other] = name
        elif replaced in stated:
            any_two = f" Any two of {replaced}, {other} and one effect give the rest." if other else ""
            raise InputError(f"truth: give {stated[replaced]} or {name}, not both.{any_two}")
        else:
            stated[replaced] = name
    return set(stated)


def _require_all(model: Model, stated: set[str]) -> None:
    """Refuse a truth that lacks a parameter, and say what could stand for it."""
    try:
        require_all("truth", stated, model.truth)
    except InputError as error:
        missing = [variable.name for variable in model.truth if not (variable.optional or variable.name in stated)]
        unused = [each for each in model.alternatives if each.variable.name not in stated]
        standing: dict[str, list[str]] = {}
        for each in (each for each in unused if each.replaces in missing):
            standing.setdefault(each.variable.name, []).append(each.replaces)
        others = [f" {name} can stand for {' and '.join(replaced)}." for name, replaced in standing.items()]
        others += [
            f" {each.variable.name} can stand for {each.conversely[0]}."
            for each in unused
            if each.conversely and each.conversely[0] in missing and each.replaces not in missing
        ]
        raise InputError(str(error) + "".join(others)) from None


def _distribution(variable: Variable, value: object) -> Prior:
    found = priors.read_distribution(f"truth.{variable.name}", value, variable)
    if not found.proper or variable.shape in ("vector", "table") or variable.range.whole:
        raise InputError(
            f"truth.{variable.name}: {found} cannot be averaged over; it must be proper, for one real number."
        )
    return found


def _unit_nodes(dimensions: int, multiple: int) -> tuple[Array, Array, Array]:
    """A rule for the unit cube: Gauss-Legendre in one dimension, and a scrambled Sobol net in more."""
    if dimensions == 1:
        # SciPy's nodes are far quicker to find when they are many, and NumPy's are those of stored results.
        points, weights = (leggauss if multiple == 1 else roots_legendre)(multiple * _GAUSS_NODES)
        return (points[:, None] + 1) / 2, weights / 2, np.arange(len(points)) % _GAUSS_PARTS
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, seed=0).random(multiple * _SOBOL_POINTS)
    return points, np.full(len(points), 1 / len(points)), np.arange(len(points)) * _SOBOL_PARTS // len(points)


def pilot_data(model: Model, pilot: object) -> Mapping[str, Any]:
    """A pilot's data: typed, in a file, or in a `file` with its `columns`."""
    is_own = any(variable.name in ("file", "columns") for variable in model.data)
    if is_own or not isinstance(pilot, Mapping) or not {"file", "columns"} & pilot.keys():
        return as_mapping(model, pilot)
    if "file" not in checks.table("pilot", pilot, ("file", "columns")):
        raise InputError("columns: these name the headers of a file, so give the file too.")
    return as_mapping(model, pilot["file"], pilot.get("columns"))


def _posterior_rule(model: Model, row: Columns, chosen: Mapping[str, Prior], multiple: int) -> Rule:
    return posterior_nodes(model, row, chosen, _unit_nodes(len(model.priors), multiple), multiple)


def _from_pilot(model: Model, axes: Mapping[str, Array], names: list[str], pilot: object, prior: object) -> Truth:
    try:
        data = pilot_data(model, pilot)
        # Data that are written another way can call for another variant, which will do if it has these parameters.
        reader = choose_model(model, data)
        if reader.priors != model.priors:
            reader = model
        row, read, remarks = read_study(reader, data)
        chosen = priors.read_one_prior(model, prior, "a pilot")
        for note in (each for each in reader.ways_to_be_unidentified if each.when and each.when(Values(row))):
            priors.require_proper(chosen, prior, note.text)
    except InputError as error:
        raise InputError(f"truth.pilot: {error}") from None
    rule = partial(_posterior_rule, reader, row, chosen)
    nodes, weight, part = rule(1)
    truth = Truth(axes, {name: nodes[name] for name in names}, dict.fromkeys(names, PILOT), weight, part, refine=rule)
    return replace(truth, pilot=read, remarks=tuple(Remark(f"Pilot: {text}", kind) for text, kind in remarks))
