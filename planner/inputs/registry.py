"""Finding models through the `planner.models` entry points."""

import sys
import warnings
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points

from planner.base.errors import InputError, quote, unknown
from planner.compute import kernels
from planner.compute.cache import users_folder
from planner.contract import Model
from planner.engines.padding import is_vouched_for, vouch_for
from planner.likelihood.variables import find_variable, truth_variables
from planner.tables.data import Data


@cache
def all_models() -> dict[str, Model]:
    """Every installed model by name. An entry point names one model or a sequence of them."""
    found: dict[str, Model] = {}
    # Our own come first, so that no plug-in can take over one of their names.
    for entry in sorted(entry_points(group="planner.models"), key=lambda entry: entry.module != "planner.models"):
        try:
            loaded = entry.load()
            for model in [loaded] if isinstance(loaded, Model) else loaded:
                if found.setdefault(model.name.lower(), model) is not model:
                    warnings.warn(f"{entry.value}: the model name {model.name!r} is taken", stacklevel=2)
                if entry.module == "planner.models":
                    vouch_for(model)
        except Exception as error:
            if entry.module == "planner.models":
                raise
            warnings.warn(f"the models in {entry.value} could not be loaded: {error}", stacklevel=2)
    return found


def by_family() -> dict[str, list[Model]]:
    """The same, under the title of each family."""
    found: dict[str, list[Model]] = {}
    for model in all_models().values():
        found.setdefault(model.family.capitalize(), []).append(model)
    return found


def find_model(model: object) -> Model:
    """A model from its name, or the user's own declaration."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise InputError(f"model: got {quote(model)}; expected a model's name or a planner.contract.Model.")
    found = all_models().get(model.strip().lower())
    if found:
        return found
    if ".py:" in model:
        raise InputError(f"model: {quote(model)} is in a file of code, which is run only if --model-file names it.")
    raise unknown("model", model, all_models())


def choose_model(model: object, *inputs: object, cost: object = None) -> Model:
    """The declaration for a name or model, in the variant that the user's inputs and prices call for."""
    found = find_model(model)
    if found.variant is None:
        return found
    variables = (*found.data, *found.design, *truth_variables(found))
    prices = {str(name).strip().lower(): price for name, price in cost.items()} if isinstance(cost, Mapping) else {}
    given = {total.name: prices[total.name] for total in found.totals if total.name in prices}
    for values in inputs:
        if not isinstance(values, Mapping):
            continue
        if isinstance(values, Data) and values.regressors:
            given["regressors"] = values.regressors
        for key, value in values.items():
            variable = find_variable(key, variables)
            if variable:
                given[variable.name] = value
    variant = found.variant(given)
    if is_vouched_for(found):
        vouch_for(variant)
    return variant


def built_in_parts() -> Iterator[tuple[object, str]]:
    """The built-in models and their parts, each with a name that is the same in every run."""
    import_module("planner.models")
    for module in sorted(name for name in sys.modules if name.startswith("planner.models.")):
        for name, model in vars(sys.modules[module]).items():
            if isinstance(model, Model):
                for place, part in enumerate(_parts_of(model)):
                    yield part, f"{module}.{name}[{place}]"


def _parts_of(model: Model) -> list[object]:
    derived = [measure.derived for measure in model.measures if measure.derived]
    measures = [*model.measures, *(each.base for each in derived)]
    methods = [method for measure in measures for method in measure.methods]
    return [model, *model.counts, *filter(None, [model.stopping]), *derived, *measures, *methods]


def keep_kernels() -> None:
    """Keep this process's compiled kernels in the user's cache, if there can be one."""
    kernels.keep_in(users_folder(), built_in_parts)
