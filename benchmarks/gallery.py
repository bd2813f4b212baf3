"""The programs of docs/gallery.md, for the tests and the benchmarks."""

import re
from functools import cache
from pathlib import Path

PAGE = (Path(__file__).parents[1] / "docs" / "gallery.md").read_text(encoding="utf-8")
IMPORTS, *_BLOCKS = re.findall(r"^```python\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
SCRIPTS = {re.match(r"def (\w+)", block)[1]: IMPORTS + block for block in _BLOCKS}


@cache
def model_of(name):
    """A program's model, without its plan."""
    names = {}
    exec(SCRIPTS[name].partition("\nplan =")[0], names)
    return names["model"]
