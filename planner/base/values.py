"""The types of numbers, and the bag of named ones that every function of a model receives."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any, TypeAlias, cast

import jax
import numpy as np
from numpy.typing import NDArray

from planner.base.errors import InputError

# An array on the host.
Array: TypeAlias = NDArray[Any]
# An array, on the host or traced by JAX. It can be indexed, and has a shape.
Numbers: TypeAlias = jax.Array | Array
# What arithmetic and `jax.numpy` take: a plain number, or an array of them that is worked on entry by entry.
Number: TypeAlias = Numbers | np.number[Any] | float


class MissingValueError(InputError, KeyError, AttributeError):
    """A model or a method has read a value that is not there. It is also what either way of reading would raise."""

    def __str__(self) -> str:
        return str(self.args[0])


def as_meant(value: Any) -> Any:
    """NumPy's or pandas' numbers in single precision as the decimals that they print, so that 0.95 is 0.95.

    Anything else stays as it is.
    """
    dtype = getattr(value, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype in (np.float16, np.float32):
        return np.asarray(value).astype(str).astype(float)
    return value


class Values:
    """Design, truth and outcome values, read as attributes or by name: `v.n`, `v["cases"]`.

    Each is a JAX array, of no dimension for a single number. The functions that a declaration marks "on the host" get
    NumPy arrays in their place. An optional variable that the user left out is absent.

    Args:
        values: the values by name.
        seen: a set to which the name of every value that is read is added.

    Examples:
        >>> v = Values({"n": 200, "cases": 35})
        >>> v.cases / v.n, "beta" in v
        (0.175, False)
    """

    def __init__(self, values: Mapping[str, Any], seen: set[str] | None = None) -> None:
        self._values = values
        self._seen = seen

    def __getitem__(self, name: str) -> jax.Array:
        if self._seen is not None:
            self._seen.add(name)
        if name not in self._values:
            here = ", ".join(each for each in self._values if each.isidentifier())
            raise MissingValueError(
                f"model: there is no value named {name!r} here, only: {here}. A method reads the design and the "
                "counts, and to analyse a study each of those must be among the model's data or come from its reduce."
            )
        return cast(jax.Array, self._values[name])

    def __getattr__(self, name: str) -> jax.Array:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def get(self, name: str, default: Number) -> Number:
        """Read an optional value.

        Args:
            name: its name.
            default: what stands for it when it is absent.

        Returns:
            The value, or the default.

        Examples:
            >>> Values({"n": 200}).get("sensitivity", 1.0)
            1.0
        """
        return self[name] if name in self._values else default

    def watched(self, seen: set[str]) -> "Values":
        """Make a copy that records what is read from it.

        Args:
            seen: the set to which names are added.

        Returns:
            The copy.

        Examples:
            >>> seen = set()
            >>> Values({"n": 200, "cases": 35}).watched(seen).n, seen
            (200, {'n'})
        """
        return Values(self._values, seen)

    def replace(self, **changes: Number) -> "Values":
        """Make a copy with some values added or changed.

        Args:
            **changes: the new values by name.

        Returns:
            The copy.

        Examples:
            >>> v = Values({"n": 200, "cases": 35})
            >>> v.replace(cases=v.cases + 2).cases
            37
        """
        return Values(ChainMap(changes, cast(dict[str, Any], self._values)), self._seen)
