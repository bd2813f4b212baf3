"""Reading a user's file, within the size limit and in the encoding that it was saved in."""

import codecs
import warnings
from pathlib import Path

from planner.base import files, size_limits
from planner.base.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """A file's content."""
    files.require_allowed(path)
    try:
        with path.open("rb") as file:
            content = file.read(size_limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    if len(content) > size_limits.FILE_BYTES:
        raise InputError(f"{path}: the file is over the limit of {size_limits.FILE_BYTES:,} bytes.")
    return content


def decode(content: bytes, path: Path) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or a Windows code page, with plain line ends."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and content[:200].count(0) > len(content[:200]) / 4:
        encoding = "utf-16-be" if content[0:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        # A few accents are too little to tell code pages apart, so the commonest one wins if it fits at all.
        match = from_bytes(content, cp_isolation=["cp1252"]).best() or from_bytes(content).best()
        text = "\0" if match is None else str(match)
        if match is not None and match.encoding != "cp1252":
            warnings.warn(
                f"{path} is not UTF-8, and was read as {match.encoding}. Check its titles and labels.", stacklevel=2
            )
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file in an encoding that can be read. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
