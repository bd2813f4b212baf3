"""The usual ways to write yes and no."""

import re
from collections.abc import Collection

from planner.tables.sheets.cells import spelling

_YES = (
    *("1", "yes", "y", "true", "t", "+", "(+)", "positive", "pos", "+ve", "present", "case", "cases", "exposed"),
    *("ill", "sick", "diseased", "infected", "affected", "event", "events", "detected"),
    *("ja", "oui", "si", "sí", "sim", "wahr", "vrai"),
)
_NO = (
    *("0", "no", "n", "false", "f", "-", "–", "(-)", "negative", "neg", "-ve", "absent", "control", "controls"),
    *("healthy", "nein", "nee", "non", "não", "falsch", "faux"),
)
_USUAL = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
# Beside a word for illness this means no. Beside "unwell" it could mean either.
_WELL = "well"
_SIGNED = re.compile(r"(.+?)[ _]?(?:\+|[ _-]pos(?:itive)?)")
_SIGNED_NO = re.compile(r"(.+?)[ _]?(?:-|[ _-]neg(?:ative)?)")


def _denied(word: str) -> list[str]:
    """What a word could be the denial of: "smoker" for "non-smoker"."""
    stems = [word[len(prefix) :].lstrip(" _-") for prefix in ("not", "non", "no", "un") if word.startswith(prefix)]
    return stems + ([f"with{word.removeprefix('without')}"] if word.startswith("without") else [])


def _are_opposites(yes: str, no: str) -> bool:
    signed = _SIGNED.fullmatch(yes)
    signed_no = _SIGNED_NO.fullmatch(no)
    return yes in _denied(no) or bool(signed and signed_no and signed[1] == signed_no[1])


def _alone(word: str) -> bool | None:
    if word in _USUAL:
        return _USUAL[word]
    return False if any(_USUAL.get(stem) and len(stem) > 2 for stem in _denied(word)) else None


def yes_or_no(labels: Collection[str]) -> dict[str, bool | None]:
    """Whether each of a column's labels means yes. It is None for one that is not understood."""
    words = {label: spelling(label) for label in labels}
    distinct = set(words.values())
    meanings = {word: _alone(word) for word in distinct}
    if _WELL in distinct and any(meanings.values()):
        meanings[_WELL] = False
    unknown = [word for word in distinct if meanings[word] is None]
    if len(distinct) == 2 and unknown and _WELL not in unknown:
        first, second = distinct
        for yes, no in ((first, second), (second, first)):
            if _are_opposites(yes, no):
                meanings = {yes: True, no: False}
    return {label: meanings[word] for label, word in words.items()}


def are_answers(labels: Collection[str]) -> bool:
    """Whether there are some labels, and each is yes or no."""
    return bool(labels) and None not in yes_or_no(labels).values()
