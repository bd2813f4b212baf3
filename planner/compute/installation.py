"""What is installed, and what it runs on."""

import hashlib
import platform
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import numpy as np

# The lines of /proc/cpuinfo that give a processor's model and instructions, on x86 and then on Arm.
_PROCESSOR_LINES = ("model name", "cpu family", "model", "flags", "CPU implementer", "CPU part", "Features")


@cache
def versions() -> dict[str, str]:
    """The versions of the planner and of the libraries that compute."""
    return {name: version(name) for name in ("study-planner", "jax", "numpyro", "optax", "numpy")}


@cache
def all_versions() -> dict[str, str]:
    """Those, with the versions of all else that could change a number."""
    return versions() | {name: version(name) for name in ("jaxlib", "scipy")} | {"Python": platform.python_version()}


@cache
def code_digest() -> str:
    """A digest of the planner's source, which changes where its version number may not."""
    roots = [Path(import_module(name).__path__[0]) for name in ("planner", "planner.models")]
    # A checkout on Windows may end its lines differently, and an installed copy holds the models inside the package.
    files = [{path for path in root.rglob("*.py") if "examples" not in path.relative_to(root).parts} for root in roots]
    digests = {hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest() for path in set.union(*files)}
    return hashlib.sha256(b"".join(sorted(digests))).hexdigest()


@cache
def processor() -> dict[str, str]:
    """What tells this processor from any that could not run its compiled code, as when a home folder is shared."""
    found = {"system": platform.system(), "machine": platform.machine()}
    with suppress(OSError):
        first_core = Path("/proc/cpuinfo").read_text(encoding="utf-8").partition("\n\n")[0]
        lines = [line.partition(":") for line in first_core.splitlines()]
        found |= {name.strip(): value.strip() for name, _, value in lines if name.strip() in _PROCESSOR_LINES}
    if "flags" in found or "Features" in found:
        return found
    # Where the system does not list every instruction, code is trusted only on the machine that compiled it.
    extensions = np.show_config(mode="dicts").get("SIMD Extensions")
    return found | {"model name": platform.processor(), "host": platform.node(), "flags": str(extensions)}
