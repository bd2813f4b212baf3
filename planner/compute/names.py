"""Names for what a kernel is compiled for, which mean the same in every run of the same source.

A value has a name only if the planner's source and that name decide all that it does. A closure has none, since its
behaviour lies in what it has captured, and nor has any code of the user's. To give a function parameters and a name,
use `functools.partial`.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from types import FunctionType
from typing import Any

# Lists the objects that are built once on import, such as the built-in models, each with the place where it is found.
KnownParts = Callable[[], Iterable[tuple[object, str]]]

# Their versions are part of every key, so a class of theirs is known by its name.
_OUR_CODE = ("planner", "optax", "builtins")
_PLAIN = (type(None), bool, int, float, str)


class NoNameError(Exception):
    """A value has no name that would identify it in another run."""


def _of_class(kind: type) -> str:
    if kind.__module__.partition(".")[0] not in _OUR_CODE or "<locals>" in kind.__qualname__:
        raise NoNameError(kind)
    return f"{kind.__module__}.{kind.__qualname__}"


def _of_function(function: FunctionType) -> str:
    # A function's own `__module__` and `__name__` may have been copied from one that it wraps.
    module = function.__globals__.get("__name__", "")
    code = function.__code__
    if not module.startswith("planner.") or function.__closure__:
        raise NoNameError(function)
    if code.co_qualname.isidentifier():
        return f"{module}.{code.co_qualname}"
    # Of a lambda or an inner function, the defaults are captured values, and only its columns part it from a neighbour.
    places = list(code.co_positions())
    if function.__defaults__ or function.__kwdefaults__ or all(column is None for _, _, column, _ in places):
        raise NoNameError(function)
    return f"{module}.{code.co_qualname}{places}"


class Names:
    """The names of values, given the parts that are known by their place."""

    def __init__(self, parts: KnownParts) -> None:
        self._parts = parts

    @cached_property
    def _known(self) -> dict[int, tuple[object, str]]:
        # Each part is held, so that no other object can come to have its id.
        return {id(part): (part, place) for part, place in self._parts()}

    def look_again(self) -> bool:
        """Take in any parts that have been made since, and say whether there were any."""
        before = len(self._known)
        self._known.update({id(part): (part, place) for part, place in self._parts() if id(part) not in self._known})
        return len(self._known) > before

    def of(self, value: Any) -> str:
        """The name of a function or of a fixed argument.

        Raises:
            NoNameError: if it has none.
        """
        kind = type(value)
        if kind in _PLAIN:
            return repr(value)
        if isinstance(value, type):
            return _of_class(value)
        if id(value) in self._known:
            return self._known[id(value)][1]
        if kind is FunctionType:
            return _of_function(value)
        if kind is partial:
            return f"partial{self.of((value.func, value.args, value.keywords))}"
        return f"{_of_class(kind)}({', '.join(map(self.of, _contents(value)))})"

    def of_tree(self, tree: Any) -> str:
        """The name of the containers in a `PyTreeDef`."""
        return f"{self.of(tree.node_data())}[{', '.join(map(self.of_tree, tree.children()))}]"


def _contents(value: Any) -> Iterable[Any]:
    if isinstance(value, tuple | list):
        return value
    if isinstance(value, Mapping):
        return value.items()
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    raise NoNameError(value)
