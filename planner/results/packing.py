"""The part of a result that holds code, packed so that the result can be pickled.

A model's formulas are closures, which `pickle` refuses. Those of a built-in model travel as names, so that the process
which unpacks them goes on with its own compiled kernels. Any others travel by value.
"""

import io
import pickle
from dataclasses import dataclass
from typing import Any

import cloudpickle

from planner.base.errors import InputError
from planner.compute import installation
from planner.inputs.registry import built_in_part, built_in_parts


def _edition() -> tuple[str, str]:
    """What must be the same for packed code to mean the same."""
    return installation.code_digest(), installation.all_versions()["Python"].rpartition(".")[0]


@dataclass(frozen=True)
class Packed:
    """An object as bytes, and the planner's source and the Python that packed it."""

    content: bytes
    edition: tuple[str, str]

    @staticmethod
    def of(value: object) -> "Packed":
        """Pack an object."""
        names = {id(part): name for part, name in built_in_parts()}

        class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, value: object) -> str | None:
                return names.get(id(value))

        stream = io.BytesIO()
        Pickler(stream).dump(value)
        return Packed(stream.getvalue(), _edition())

    def unpack(self) -> Any:
        """The object again."""
        if self.edition != _edition():
            raise InputError(
                "result: it was pickled by another version of the planner or of Python, so only the parts that had "
                "been read by then are there. For the rest, ask again with the arguments in its record['inputs']."
            )
        parts = {name: part for part, name in built_in_parts()}

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, name: str) -> object:
                return parts[name] if name in parts else built_in_part(name)

        return Unpickler(io.BytesIO(self.content)).load()


class Held:
    """An object that is packed when it is pickled, and unpacked only when it is next needed."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def get(self) -> Any:
        """The object."""
        if isinstance(self._value, Packed):
            self._value = self._value.unpack()
        return self._value

    def __reduce__(self) -> tuple[type["Held"], tuple[Packed]]:
        if isinstance(self._value, Packed):
            return Held, (self._value,)
        return Held, (Packed.of(self._value),)
