"""The built-in models use only what the planner publishes, so a user's own model can do all that they do."""

import ast
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

MODELS = Path(__file__).parents[2] / "models"
# An add-on is no model: it takes declarations apart. A user's model gets one through `planner.extend`.
SOURCES = sorted(path for path in MODELS.rglob("*.py") if path.parent.name != "add_ons")
PUBLIC_MODULES = ("planner", "planner.contract", "planner.distributions", "planner.intervals", "planner.numerics")


def is_allowed(name: str) -> bool:
    """Whether a model may use a dotted name."""
    parts = name.split(".")
    if parts[0] != "planner" or parts[:2] == ["planner", "models"] or name in PUBLIC_MODULES:
        return True
    depth = 2 if ".".join(parts[:2]) in PUBLIC_MODULES else 1
    return parts[depth] in import_module(".".join(parts[:depth])).__all__


def private_names(source: str, package: str) -> set[str]:
    """The planner's private names that a module of this package imports, or reads as attributes of an import."""
    nodes = list(ast.walk(ast.parse(source)))
    used = set()
    imported = {}  # The dotted name that each local name stands for.
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                used.add(alias.name)
                if alias.asname:
                    imported[alias.asname] = alias.name
                else:
                    top = alias.name.partition(".")[0]
                    imported[top] = top
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                used.add(f"{module}.{alias.name}")
                imported[alias.asname or alias.name] = f"{module}.{alias.name}"
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            if first in imported:
                used.add(f"{imported[first]}.{rest}")
    return {name for name in used if not is_allowed(name)}


def test_the_sources_are_found():
    assert MODELS / "single" / "binomial.py" in SOURCES


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.relative_to(MODELS).as_posix())
def test_a_model_uses_only_public_names(path):
    package = ".".join(("planner", "models", *path.relative_to(MODELS).parent.parts))
    assert private_names(path.read_text(encoding="utf-8"), package) == set()


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("from planner import InputError, intervals\nintervals.wald", set()),
        ("from .. import proportions\nfrom planner.models.single import binomial", set()),
        ("from planner.base.errors import InputError", {"planner.base.errors.InputError"}),
        ("from planner import base", {"planner.base"}),
        ("import planner.base.errors", {"planner.base.errors"}),
        ("from ...base import errors", {"planner.base.errors"}),
        ("from planner.numerics import special", {"planner.numerics.special"}),
        ("from planner.intervals import *", {"planner.intervals.*"}),
        ("from planner import intervals as parts\nparts.invert", {"planner.intervals.invert"}),
        ("import planner.intervals\nplanner.intervals.invert", {"planner.intervals.invert"}),
    ],
)
def test_private_names_are_told_from_public_ones(source, expected):
    assert private_names(source, "planner.models.single") == expected
