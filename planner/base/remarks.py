"""A note on a result, with what it is for. A report places each note by its kind."""

from enum import Enum
from typing import NamedTuple


class Kind(Enum):
    """What a note is for."""

    CAUTION = "a reason to look twice"
    BACKGROUND = "what was computed, and under which priors"
    READING = "how a table of data was read"


class Remark(NamedTuple):
    """A note and its kind. Where a note is a plain text, it is a caution."""

    text: str
    kind: Kind = Kind.CAUTION


def background(text: str) -> Remark:
    """A note that explains, and does not warn."""
    return Remark(text, Kind.BACKGROUND)
