"""Kernels as XLA's own GPU compiler builds them for an H100, and the launches and waits in such a build.

It needs no card, only JAX's CUDA plug-in and `ptxas`, which `make card-compiler` installs, and `JAX_PLATFORMS=cpu`.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import jax
from jax.experimental import topologies

_H100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
  shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472 threads_per_core_limit: 2048
  core_count: 132 fpus_per_core: 128 block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 3352320000000 l2_cache_size: 52428800 clock_rate_ghz: 1.98 device_memory_size: 84978434048
  registers_per_core_limit: 65536 registers_per_block_limit: 65536 cuda_compute_capability { major: 9 }
}
platform_name: "CUDA" dnn_version_info { major: 9 minor: 12 } device_description_str: "NVIDIA H100 80GB HBM3"
"""
# These instructions only name memory, or end a step that another began. Any other but a loop or a branch is a launch.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "async-done", "copy-done"}
_OPCODE = re.compile(r" ([a-z][a-z-]*)\(")
# The name that `card.counting_turns` gives a loop, as it stands in the metadata of that loop's own instruction.
_LOOP_NAME = re.compile(r'op_name="[^"]*\b(loop\d+)\)*/while"')
_ARRAY = re.compile(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]")
# In float64 each of these is about so many additions, and a sort makes about as many passes.
_SLOW = re.compile("exponential.*|log.*|power|divide|r?sqrt|cbrt|erf|tanh|sine|cosine|atan2|sort|reduce-window")
_SLOW_STEPS = 30


@cache
def _card():
    (card,) = topologies.get_topology_desc("h100", "cuda", target_config=_H100, topology="1x1x1").devices
    return card


class Steps(NamedTuple):
    """What one run of a kernel asks of a card. `bytes_touched` are those of every launch's operands and results."""

    launches: float = 0
    waits: float = 0
    bytes_touched: float = 0
    operations: float = 0


def _parsed(line):
    """An instruction's name, its opcode, the elements and the bytes of its result, and the names of its operands."""
    name, _, rest = line.partition(" = ")
    opcode = _OPCODE.search(rest)
    arrays = [
        (math.prod(map(int, filter(None, shape.split(",")))), int(bits or 8) / 8)
        for bits, shape in _ARRAY.findall(rest[: opcode.start()])
    ]
    operands = re.findall(r"%[\w.-]+", rest[opcode.end() :].partition(")")[0])
    return name.split()[-1], opcode[1], sum(n for n, _ in arrays), sum(n * size for n, size in arrays), operands


def _operations(lines):
    """One for each element that an instruction gives, and more for a slow function."""
    parsed = (_parsed(line) for line in lines)
    return sum(n * (_SLOW_STEPS if _SLOW.fullmatch(code) else 1) for _, code, n, *_ in parsed if code not in _FREE)


def _computations(text):
    """The instructions of each computation of a compiled module, and the name of the one that it starts with."""
    found, entry = {}, None
    for is_entry, name, body in re.findall(r"^(ENTRY )?%(\S+) \([^\n]*\{\n(.*?)^\}", text, re.MULTILINE | re.DOTALL):
        found[name] = body.splitlines()
        entry = name if is_entry else entry
    return found, entry


def _called(line, attribute):
    return re.search(rf"\b{attribute}=%([\w.-]+)", line)[1]


def _branches(line):
    listed = re.search(r"branch_computations=\{([^}]*)\}", line)
    if listed:
        return re.findall(r"%([\w.-]+)", listed[1])
    return [_called(line, "true_computation"), _called(line, "false_computation")]


def steps_in(text, turns):
    """The `Steps` of a compiled module, given how many turns each named loop made in all.

    A loop whose count the compiler does not know waits for the host before every turn, and once more to end. A branch
    waits once, and is taken to go its longer way.
    """
    computations, entry = _computations(text)
    # A function that is called from several places has a copy of its loop in each. They share its turns.
    copies = Counter(_LOOP_NAME.findall("\n".join(line for line in text.splitlines() if " while(" in line)))

    def of(name, runs):
        parts, sizes = [Steps()], {}
        for line in computations[name]:
            own, opcode, _, size, operands = _parsed(line)
            sizes[own] = size
            if opcode == "while":
                known = re.search(r'known_trip_count":\{"n":"(\d+)"', line)
                named = _LOOP_NAME.search(line)
                if not (known or named):
                    raise AssertionError(f"the turns of this loop were not counted: {line[-400:]}")
                made = runs * int(known[1]) if known else turns[named[1]] / copies[named[1]]
                parts += [of(_called(line, "body"), made)]
                if not known:
                    parts += [of(_called(line, "condition"), made + runs), Steps(0, made + runs)]
            elif opcode == "conditional":
                ways = [of(branch, runs) for branch in _branches(line)]
                parts += [max(ways, key=lambda way: way.launches), Steps(0, runs)]
            elif opcode == "call":
                parts += [of(_called(line, "to_apply"), runs)]
            elif opcode not in _FREE:
                inside = computations[_called(line, "calls")] if opcode == "fusion" else [line]
                touched = size + sum(sizes[operand] for operand in operands)
                parts += [Steps(runs, 0, runs * touched, runs * _operations(inside))]
        return Steps(*map(sum, zip(*parts, strict=True)))

    return of(entry, 1)


@dataclass(frozen=True)
class Build:
    """A kernel's compiled module, and the bytes of card memory that its arguments, results and working arrays take."""

    text: str
    memory: int


def build(jitted, arguments):
    """Compile a jitted function for an H100."""
    on_the_card = jax.sharding.SingleDeviceSharding(_card())

    def placed(leaf):
        kind = jax.typeof(leaf)
        return jax.ShapeDtypeStruct(kind.shape, kind.dtype, sharding=on_the_card, weak_type=kind.weak_type)

    compiled = jitted.lower(*jax.tree.map(placed, arguments)).compile()
    sizes = compiled.memory_analysis()
    memory = sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
    return Build(compiled.as_text(), memory)
