"""What the planner says, as a form's visitor can follow it.

Every error, warning and note passes through here on its way to the page. Names become labels, and values get their
units. Advice that is still in the command's notation after that is replaced by the names of the controls that it is
about, which are looked up in the form, so that none can be named that the form lacks.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from planner.app.fields import Field
from planner.present.protocol.vocabulary import listed
from planner.present.report.in_words import InWords

# An option, a NAME=VALUE, a table, a name with an underscore, a call, or an argument of a function.
NOTATION = re.compile(
    r"(?<![\w-])--\w|\w[<>]?=[\w'\"-]|[{}]|(?<!\w)[a-z]+_[a-z_]+|\bplan\.\w|\(\)"
    r"|\b[Ii]n (?:columns|require|methods|metrics)\b|\bthe (?:engine|criterion) '|\b(?:alpha|sides|level) = "
    r"|\ba (?:min|max)\b|\brequire (?:power|a max)|\bfewer replicates|\bin Python\b"
)
_QUOTED = re.compile(r"(?<!\w)'[^']*'(?!\w)|“[^”]*”")
# A distribution as a table, which a field takes in the form beta(2, 8).
_AS_A_TABLE = re.compile(r"""\{["']([a-z-]+)["']: \[([^][]*)\]\}""")
_END_OF_A_SENTENCE = re.compile(r"(?<=[.?]) (?=[A-Z])")
# These keys are parts of many paths, or are words that advice uses in their everyday sense.
_NO_CONTROL = ("require", "truth", "design", "data", "min", "max", "cost", "labels")


def has_notation(text: str) -> bool:
    """Whether a text speaks the command's language, outside the user's own words."""
    return bool(NOTATION.search(_QUOTED.sub("'x'", text)))


def sentences_of(text: str) -> list[str]:
    """A text's sentences. A full stop within the user's own words ends none."""
    masked = _QUOTED.sub(lambda quoted: "x" * len(quoted[0]), text)
    ends = [gap.start() for gap in _END_OF_A_SENTENCE.finditer(masked)]
    return [text[start + 1 : end] for start, end in zip([-1, *ends], [*ends, len(text)], strict=True)]


@dataclass(frozen=True)
class Speech:
    """The language of some fields.

    Attributes:
        controls: by each key that advice may name, the labels of the fields that set it.
    """

    controls: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, fields: Sequence[Field]) -> "Speech":
        """That of a form, or of the choices for a file."""
        controls: dict[str, list[str]] = {}
        for each in fields:
            for key in (key for key in each.path if key not in _NO_CONTROL):
                controls.setdefault(key, []).append(each.label)
        return cls(controls)

    def _pointer(self, advice: str) -> str:
        """A sentence that names the controls for some advice, or nothing if there are none."""
        # A plan's attribute `sensitivity` is not the guess of that name.
        advice = re.sub(r"\bplan\.\w+", "", _QUOTED.sub("", advice))
        keys = (key for key in self.controls if re.search(rf"(?<!\w){re.escape(key)}(?!\w)", advice))
        labels = dict.fromkeys(f"“{label}”" for key in keys for label in self.controls[key])
        return f"See {listed(labels)}." if labels else ""

    def __call__(self, text: str, in_words: InWords | None = None) -> str:
        """A text for the page. Its first sentence says what is the matter, and is never dropped."""
        found = []
        for place, sentence in enumerate(sentences_of(_AS_A_TABLE.sub(r"\1(\2)", text))):
            reworded = in_words.text(sentence) if in_words else sentence
            said, *asides = reworded.split("; ")
            if place and has_notation(said):
                found.append(self._pointer(sentence))
            elif any(map(has_notation, asides)):
                found += [f"{said}.", self._pointer(sentence.partition("; ")[2])]
            else:
                found.append(reworded)
        return " ".join(dict.fromkeys(filter(None, found)))
