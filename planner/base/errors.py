"""The error that a user's mistake raises, and the wording that such errors share."""

from collections.abc import Iterable
from difflib import get_close_matches

_DISTRIBUTION = "study-planner"
_LONGEST_QUOTE = 80
# Python refuses to turn an integer of thousands of digits into text, so a long one is described instead.
_MOST_DIGITS = 60


class InputError(ValueError):
    """The error raised when something that you gave cannot be used.

    The message names the argument, says what was received and says what is allowed, so it can be shown to a user as
    it is. A plan that no design can meet is not an error: it is returned, with the status "infeasible". This is a kind
    of `ValueError`.

    Examples:
        >>> import planner
        >>> try:
        ...     planner.analyze("binomial", {"n": 20, "cases": 35})
        ... except planner.InputError as error:
        ...     print(error)
        data: cases cannot exceed n, but cases = 35 and n = 20.
    """


def quote(value: object) -> str:
    """A value as it appears in a message, cut short if it is long."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, int) and abs(value) >= 10**_MOST_DIGITS:
        return f"a number of over {_MOST_DIGITS} digits"
    try:
        text = f"{value:.12g}" if isinstance(value, float) else repr(value)
    except RecursionError:
        return "a list or table that is nested too deeply"
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - len("...")] + "..."


def ambiguous_margin(field: str) -> InputError:
    """The error for the word "margin", which the field uses in two senses."""
    return InputError(
        f"{field}: a margin can mean two things. For a margin of error, require a half_width, as in --require "
        '"half_width<=5%". For a non-inferiority or equivalence margin, require power above or below it, as in '
        '--power 0.8 --above -0.1, or {"power": {"min": 0.8, "above": -0.1}}.'
    )


def unknown(field: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, with the nearest one."""
    choices = list(dict.fromkeys(choices))
    if "margin" in str(name).lower() and not any("margin" in choice.lower() for choice in choices):
        return ambiguous_margin(field)
    nearest = get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"{field}: {quote(name)} is unknown.{hint} Choose from: {', '.join(choices)}.")


def install_advice(extra: str) -> str:
    """A command that installs what one of this package's extras needs, from any folder.

    It names the requirements themselves, because the package is on no index where pip could look the extra up.
    """
    # This import is slow, and every start of the command loads this module.
    from importlib import metadata

    try:
        declared = metadata.requires(_DISTRIBUTION) or []
    except metadata.PackageNotFoundError:
        declared = []
    needed = []
    for line in declared:
        # A line reads: dask[distributed]>=2024.8; extra == "dask"
        requirement, _, condition = line.partition(";")
        if f'extra == "{extra}"' in condition.replace("'", '"'):
            needed.append(requirement.strip())
    if not needed:
        # Without the metadata, the code is being run from a checkout, where this form works.
        needed = [f".[{extra}]"]
    # Double quotes keep > and [ from the shell, on Windows too.
    return "python -m pip install " + " ".join(f'"{requirement}"' for requirement in needed)
