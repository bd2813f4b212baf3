"""A model in a file of the user's code."""

import runpy
from dataclasses import replace
from pathlib import Path

from planner.base.errors import InputError, quote
from planner.contract import Model
from planner.engines.padding import is_vouched_for, vouch_for
from planner.inputs.registry import all_models


def register(reference: str) -> str:
    """Run the file in `FILE.py:NAME`, and make its model known by a name that no installed model has."""
    file, _, name = reference.rpartition(":")
    if not (file.endswith(".py") and name.isidentifier()):
        raise InputError(
            f"--model-file: got {quote(reference)}; expected a file and a name in it, such as mine.py:model."
        )
    if not Path(file).is_file():
        raise InputError(f"--model-file: there is no file {quote(file)}.")
    try:
        defined = runpy.run_path(file)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"--model-file: {file} could not be run. {type(error).__name__}: {error}") from error
    if not isinstance(defined.get(name), Model):
        models = ", ".join(key for key, value in defined.items() if isinstance(value, Model))
        advice = f"Its models are: {models}." if models else "Make one there with planner.from_numpyro."
        raise InputError(f"--model-file: {file} has no model named {name}. {advice}")
    # A report's scenario must not pass for one of a built-in model with the same name.
    known_as = f"{Path(file).name}:{name}"
    model = replace(defined[name], name=known_as)
    if is_vouched_for(defined[name]):
        vouch_for(model)
    all_models()[known_as.lower()] = model
    return known_as
