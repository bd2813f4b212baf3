"""Plan studies that count things.

The names in `__all__` are the public interface, together with the modules that a model's author needs:
`planner.contract`, `planner.distributions`, `planner.intervals` and `planner.numerics`. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from planner.base.errors import InputError

if TYPE_CHECKING:
    from planner.inputs.registry import extend
    from planner.programs.declaration import from_numpyro
    from planner.results.analysis import Analysis
    from planner.results.evaluation import Evaluation
    from planner.results.field_table import FieldTable
    from planner.results.plan import Plan
    from planner.results.study import Study
    from planner.scenario.running import run
    from planner.verbs.analyze import analyze
    from planner.verbs.check_model import check_model
    from planner.verbs.compare import compare
    from planner.verbs.evaluate import evaluate
    from planner.verbs.plan import plan
    from planner.verbs.posterior import numpyro_model, posterior

__all__ = [
    "Analysis",
    "Evaluation",
    "FieldTable",
    "InputError",
    "Plan",
    "Study",
    "analyze",
    "check_model",
    "compare",
    "evaluate",
    "extend",
    "from_numpyro",
    "numpyro_model",
    "plan",
    "posterior",
    "run",
]

# JAX takes over a second to import, so each verb is loaded on first use.
_HOMES = {
    "Analysis": "planner.results.analysis",
    "Evaluation": "planner.results.evaluation",
    "FieldTable": "planner.results.field_table",
    "Plan": "planner.results.plan",
    "Study": "planner.results.study",
    "analyze": "planner.verbs.analyze",
    "check_model": "planner.verbs.check_model",
    "compare": "planner.verbs.compare",
    "evaluate": "planner.verbs.evaluate",
    "extend": "planner.inputs.registry",
    "from_numpyro": "planner.programs.declaration",
    "plan": "planner.verbs.plan",
    "posterior": "planner.verbs.posterior",
    "numpyro_model": "planner.verbs.posterior",
    "run": "planner.scenario.running",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("study-planner")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'planner' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
