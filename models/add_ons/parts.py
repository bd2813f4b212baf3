"""The means to use a declaration as a part of another."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from planner.contract import Example, Formula, Measure, Method, Model, Note, Values, Variable
from planner.distributions import as_count_distribution
from planner.likelihood.inversion import MEASURE, MODEL

# Takes the values of a whole study to those that a part of it knows.
View = Callable[[Values], Values]
NAIVE = "naive-"


class _Part(Mapping[str, Any]):
    """Some values under the names of a part. Each is fetched only when it is read, as the engines note what is read."""

    def __init__(self, whole: Values, ending: str, entry: Any) -> None:
        self._whole = whole
        self._ending = ending
        self._entry = entry

    def __getitem__(self, name: str) -> Any:
        value = self._whole[name + self._ending]
        return value if self._entry is None or not jnp.ndim(value) else jnp.asarray(value)[self._entry]

    def __contains__(self, name: object) -> bool:
        return f"{name}{self._ending}" in self._whole

    def __iter__(self) -> Iterator[str]:
        return iter(())

    def __len__(self) -> int:
        return 0


def part_of(v: Values, *, ending: str = "", entry: Any = None) -> Values:
    """The values whose names have an ending, without it; and of each list only one entry."""
    return Values(_Part(v, ending, entry))


def within(model: Model, measure: Measure, v: Values) -> Values:
    """Some values as a method of a part gets them, so that it finds that part's own likelihood."""
    declarations: dict[str, Any] = {MODEL: model, MEASURE: measure}
    return v.replace(**declarations)


def method_of(measure: Measure, name: str | None) -> Method:
    """The method with a name."""
    return next(method for method in measure.methods if method.name == name)


def through(view: View, function: Any) -> Any:
    """A function of values and any further arguments, for the values that a view gives. None stays None."""
    return function and (lambda v, *rest: function(view(v), *rest))


def notes_through(view: View, notes: Sequence[Note]) -> tuple[Note, ...]:
    """Some notes, with their conditions on what a view gives."""
    return tuple(replace(note, when=through(view, note.when)) for note in notes)


def seeing(method: Method, view: View) -> Method:
    """A method that is run on what a view gives. Whatever it claims of the truth or of its first edition is dropped."""
    built = method.construction
    if built:
        built = replace(
            built, **{name: through(view, getattr(built, name)) for name in ("limits", "clears", "deviate")}
        )
    functions = ("estimate", "variance", "limits", "side", "test", "inverts")
    return replace(
        method,
        **{name: through(view, getattr(method, name)) for name in functions},
        construction=built,
        notes=notes_through(view, method.notes),
        moments=None,
        undefined=None,
        newly_defined=None,
        edition=1,
    )


def reusable(measure: Measure) -> list[Method]:
    """The methods that serve as they are in another model. One that is tuned to a prior does not."""
    return [each for each in measure.methods if not (each.construction and each.construction.reads_prior)]


def naive(model: Model, measure: Measure, view: View = lambda v: v) -> list[Method]:
    """A measure's methods, as they are applied by whoever ignores a complication."""
    return [
        replace(
            seeing(method, lambda v: within(model, measure, view(v))),
            name=f"{NAIVE}{method.name}",
            summary=f"{method.name} as in {model.name}",
            title=f"naive {method.title or method.name}",
            guaranteed=False,
            ordered=False,
        )
        for method in reusable(measure)
    ]


def with_known(model: Model, variables: Sequence[Variable], example: Mapping[str, float]) -> Model:
    """A model with further variables that the researcher knows, in its truth and in its data."""
    old = model.example
    return replace(
        model,
        truth=(*model.truth, *variables),
        data=(*model.data, *(replace(each, given=True) for each in variables)),
        example=Example({**old.data, **example}, old.design, {**old.truth, **example}),
        findings=None,
    )


def assuming(model: Model, clause: str, in_place_of: Sequence[str]) -> str:
    """What a model assumes, with a new clause in place of whichever of some old ones it has."""
    said = model.words.assumes
    old = next((each for each in in_place_of if each in said), None)
    return said.replace(old, clause) if old else f"{said} We take {clause}.".strip()


def clash(model: Model, *names: str) -> str:
    """That a model has a variable of its own with one of some names, if it has."""
    taken = [each.name for each in (*model.design, *model.truth, *model.data) if each.name in names]
    return f"it has a variable {taken[0]} of its own" if taken else ""


def outline(model: Model) -> list[str]:
    """The names of a model's design variables and then of its counts, by which one of a known kind is told."""
    return [*(each.name for each in model.design), *(each.name for each in model.counts)]


class Sketch(NamedTuple):
    """What one count is like: its distribution's class, the values that it reads, and the one that is its `probs`."""

    kind: type
    reads: frozenset[str]
    probs: str
    is_one_number: bool


@cache
def sketches(model: Model) -> tuple[Sketch, ...]:
    """Those of a model's counts, if none of its design and truth must be a list."""
    found: list[Sketch] = []

    def trace(values: dict[str, jax.Array]) -> None:
        for count in model.counts:
            reads: set[str] = set()
            own = as_count_distribution(count.distribution(Values(values, reads)))
            probs = next((name for name, value in values.items() if value is getattr(own, "probs", None)), "")
            found.append(Sketch(type(own), frozenset(reads), probs, not own.shape()))
            values[count.name] = jnp.zeros(own.shape())

    variables = (*model.design, *model.truth)
    if all(each.shape in ("scalar", "either") for each in variables):
        blanks = {each.name: jax.ShapeDtypeStruct((), float) for each in variables}
        jax.eval_shape(trace, blanks | {"entry": jax.ShapeDtypeStruct((2,), float)})
    return tuple(found)


def slope(formula: Formula, v: Values, name: str) -> jax.Array:
    """The derivative of a formula in one of its values."""
    value = jnp.asarray(v[name], float)
    return jnp.asarray(jax.jvp(lambda x: formula(v.replace(**{name: x})) * 1.0, (value,), (jnp.ones_like(value),))[1])
