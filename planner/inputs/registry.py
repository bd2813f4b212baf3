"""Finding models through the `planner.models` entry points."""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any
from weakref import WeakKeyDictionary

from planner.base.errors import InputError, quote, unknown
from planner.compute import kernels, runtime
from planner.compute.cache import users_folder
from planner.contract import Measure, Model
from planner.contract.add_on import JOINER, AddOn, MisfitError
from planner.engines.padding import is_vouched_for, vouch_for
from planner.likelihood.derived import offered_measures
from planner.likelihood.variables import find_variable, truth_variables
from planner.tables.data import Data

_ADD_ONS = "planner.models.add_ons"
# For each model that was made with add-ons, the one that it was made from.
_bases: dict[Model, Model] = {}
# By its first measure, what gives a model as an earlier release declared it, for a checkpoint that was begun then.
EARLIER_DECLARATIONS: WeakKeyDictionary[Measure, Callable[[Model], Model]] = WeakKeyDictionary()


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
    base, *names = (part.strip() for part in model.split(JOINER))
    if names and base:
        return extend(base, *names)
    if ".py:" in model:
        raise InputError(f"model: {quote(model)} is in a file of code, which is run only if --model-file names it.")
    raise unknown("model", model, all_models())


def installed_model(name: str) -> Model | None:
    """The model with a name, if this process can find it."""
    base, *names = name.lower().split(JOINER)
    found = all_models().get(name.lower())
    if found or base not in all_models() or not set(names) <= all_add_ons().keys():
        return found
    try:
        return _with_add_ons(all_models()[base], tuple(each for each in all_add_ons().values() if each.name in names))
    except MisfitError:
        return None


@cache
def all_add_ons() -> dict[str, AddOn]:
    """Every add-on by name, in the order in which they apply."""
    return {each.name: each for each in import_module(_ADD_ONS).ADD_ONS}


def add_ons_of(model: Model) -> list[AddOn]:
    """Those that a model has."""
    _, *names = model.name.split(JOINER)
    return [all_add_ons()[name] for name in names if name in all_add_ons()]


def without_add_ons(model: Model) -> Model:
    """The declaration that a model was made from, or else the model itself."""
    return _bases.get(model, model)


@cache
def _with_add_ons(base: Model, add_ons: tuple[AddOn, ...]) -> Model:
    extended: Model = import_module(_ADD_ONS).compose(base, add_ons)
    _bases[extended] = base
    if is_vouched_for(base):
        vouch_for(extended)
    return extended


def extend(model: str | Model, *add_ons: str) -> Model:
    """Add the complications of a real study to a model.

    A name such as "binomial+test+strata" does the same, wherever a model's name goes.

    Args:
        model: a name from `planner models`, or your own declaration.
        *add_ons: any of "test", "clusters", "clumping", "strata", "two-groups" and "looks". They apply in that order,
            however they are written, and together with any that the model already has.

    Returns:
        The new declaration, which every verb takes.

    Raises:
        InputError: if an add-on is unknown, is named twice, or does not fit the model.

    Examples:
        >>> extend("binomial", "strata", "test").name
        'binomial+test+strata'
    """
    found = find_model(model)
    base = without_add_ons(found)
    names = [each.name for each in add_ons_of(found) if base is not found]
    names += [str(name).strip().lower() for name in add_ons]
    for name in names:
        if name not in all_add_ons():
            raise unknown("model, add-on", name, all_add_ons())
        if names.count(name) > 1:
            raise InputError(f"model: the add-on {name} is named twice.")
    if not names:
        return base
    try:
        return _with_add_ons(base, tuple(each for each in all_add_ons().values() if each.name in names))
    except MisfitError as error:
        fitting = ", ".join(name for name, each in all_models().items() if not error.add_on.why_not(each))
        raise InputError(f"{error} It fits {fitting}.") from None


def add_ons_for(model: Model) -> list[AddOn]:
    """Those that a model could have as well."""

    def fits(add_on: AddOn) -> bool:
        together = (*add_ons_of(model), add_on)
        try:
            _with_add_ons(without_add_ons(model), tuple(each for each in all_add_ons().values() if each in together))
        except MisfitError:
            return False
        return True

    if not add_ons_of(model):
        return [each for each in all_add_ons().values() if not each.why_not(model)]
    return [each for each in all_add_ons().values() if each not in add_ons_of(model) and fits(each)]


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
    seen = {id(part) for base in set(_bases.values()) for part in _parts_of(base)}
    for model, base in list(_bases.items()):
        if is_vouched_for(base):
            named = ((part, f"{model.name}[{place}]") for place, part in enumerate(_parts_of(model)))
            yield from (each for each in named if id(each[0]) not in seen)


def built_in_part(name: str) -> object:
    """The part with a name, of a model with add-ons that this process has not made yet."""
    model, _, place = name.removesuffix("]").rpartition("[")
    return _parts_of(find_model(model))[int(place)]


def _parts_of(model: Model) -> list[object]:
    derived = [measure.derived for measure in offered_measures(model) if measure.derived]
    measures = [*offered_measures(model), *(each.base for each in derived)]
    methods = [method for measure in measures for method in measure.methods]
    return [model, *model.counts, *filter(None, [model.stopping]), *derived, *measures, *methods]


def keep_kernels() -> None:
    """Keep this process's compiled kernels in the user's cache, if there can be one."""
    kernels.keep_in(users_folder(), built_in_parts)


def computing_with_the_cache(device: str) -> AbstractContextManager[dict[str, Any]]:
    """`runtime.computing`, with the user's cache unless it is settled where kernels are kept."""
    if not kernels.is_keeping_settled():
        keep_kernels()
    return runtime.computing(device)
