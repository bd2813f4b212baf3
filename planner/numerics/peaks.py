"""The peak of a log density in one to three dimensions, and its integral."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from planner.base.values import Number, Numbers

# A point is a list of coordinates rather than an array: under vmap, a short last axis defeats vectorisation.
Point = list[jax.Array]
Matrix = list[list[jax.Array]]
LogDensity = Callable[[Point], jax.Array]
Reach = Sequence[tuple[jax.Array, jax.Array]]

# The standard deviation that a direction is given where the function is flat.
_WIDEST_SCALE = 3.0

# The search for a peak. Its radius is the longest step that it may take along any axis.
_MOST_STEPS = 100
_FIRST_RADIUS = 2
# Differences are taken over a share of the standard deviation, or of the next step if that is more.
_FIRST_SPACING = 1e-3
_WIDEST_SPACING = 0.2
_SHARE_OF_A_DEVIATION = 0.2
_SHARE_OF_A_STEP = 0.01
# It ends when the squared distance left, in standard deviations, is below this.
_CLOSE = 0.05
# It also ends after a step of so few spacings: the first if the step went uphill, and the second if it did not.
_STALLED_UPHILL = 0.05
_STALLED_DOWNHILL = 0.3
# A step that went downhill is tried again, so many times shorter.
_BACKING_OFF = 3

# The integral. Each pass adds a shifted grid with this many nodes along each axis.
_NODES = 8
# There are passes enough to halve the spacing this often, counting each axis apart.
_MOST_HALVINGS = 6
_MOST_PASSES = 2**_MOST_HALVINGS
_TOLERANCE = 3e-3
# The grid reaches to where the log density would have fallen by `_FALL`, on the line through the peak and a probe that
# is `_PROBE` standard deviations out. That is kept between these multiples of the probe's distance.
_PROBE = 5
_FALL = 20
_SHORTEST_EXTENT = 1.2
_LONGEST_EXTENT = 1e5
# A fall to the probe counts as at least this, so that it can be divided by.
_LEAST_DROP = 1e-9
# A straight tail takes its slope from this length before the end of the reach, within these bounds.
_TAIL_BASE = 2
_GENTLEST_TAIL = 1e-4
_STEEPEST_TAIL = 1e3


class Peak(NamedTuple):
    """A maximum. Near it the density is about standard normal in z, at `point` + `axes`·z, with `axes` triangular."""

    point: Point
    height: jax.Array
    axes: Matrix

    def at(self, z: Sequence[Numbers]) -> Point:
        """The point with these standard coordinates."""
        return [
            x + sum(a * b for a, b in zip(row, z, strict=True)) for x, row in zip(self.point, self.axes, strict=True)
        ]


class _Climb(NamedTuple):
    """The search for a peak: the best point so far, the next move, and the spacing of the next differences."""

    best: Peak
    move: Point
    spacing: list[jax.Array]
    radius: jax.Array
    done: jax.Array | bool
    steps: jax.Array | int


class _Integral(NamedTuple):
    """An integral in the making.

    Attributes:
        total: the log of the sum over all nodes so far.
        estimate, change: the log of the integral from the last even grid, and how much that grid changed it.
        passes, due: how many passes were made, and after how many the grid is next even.
    """

    total: jax.Array
    estimate: jax.Array
    change: jax.Array
    passes: jax.Array | int
    due: jax.Array | int


def _axes(curvature: Matrix) -> Matrix:
    """A with A·A′ the inverse of the curvature, by Cholesky's method, with flat or convex directions given a floor."""
    size = len(curvature)
    zero = jnp.zeros_like(curvature[0][0])
    factor = [[zero] * size for _ in range(size)]
    axes = [[zero] * size for _ in range(size)]
    for i in range(size):
        for j in range(i + 1):
            rest = curvature[i][j] - sum(factor[i][k] * factor[j][k] for k in range(j))
            factor[i][j] = rest / factor[j][j] if j < i else jnp.sqrt(jnp.fmax(jnp.abs(rest), _WIDEST_SCALE**-2))
    for j in range(size):
        for i in reversed(range(j + 1)):
            axes[i][j] = ((i == j) - sum(factor[k][i] * axes[k][j] for k in range(i + 1, j + 1))) / factor[i][i]
    return axes


def _clip(point: Point, reach: Reach) -> Point:
    return [jnp.clip(x, low, high) for x, (low, high) in zip(point, reach, strict=True)]


def find_peak(function: LogDensity, start: Sequence[Number], reach: Reach) -> Peak:
    """Damped Newton steps to within a fraction of a standard deviation of the maximum.

    Derivatives are differences over a fraction of that deviation. They see the shape at the scale that matters for
    the integral, even across a kink, and the function is compiled only once.
    """
    size = len(start)
    unit = np.eye(size)
    pairs = list(itertools.combinations(range(size), 2))
    diagonals = [sign * (unit[i] + unit[j]) for i, j in pairs for sign in (1, -1)]
    # The centre, a step up each axis, a step down each, and a step either way along the diagonal of each pair.
    stencil = np.array([np.zeros(size), *unit, *-unit, *diagonals])
    at_many = jax.jit(jax.vmap(function))

    def step(state: _Climb) -> _Climb:
        best, move, spacing, radius, _, steps = state
        trial = _clip([x + dx for x, dx in zip(best.point, move, strict=True)], reach)
        f = at_many([trial[i] + spacing[i] * stencil[:, i] for i in range(size)])
        slope = [(f[1 + i] - f[1 + size + i]) / (2 * spacing[i]) for i in range(size)]
        bend = [2 * f[0] - f[1 + i] - f[1 + size + i] for i in range(size)]
        curvature = [[bend[i] / spacing[i] ** 2] * size for i in range(size)]
        for n, (i, j) in enumerate(pairs):
            both = 2 * f[0] - f[1 + 2 * size + 2 * n] - f[2 + 2 * size + 2 * n]
            curvature[j][i] = (both - bend[i] - bend[j]) / (2 * spacing[i] * spacing[j])
        axes = _axes(curvature)
        z = [sum(axes[i][j] * slope[i] for i in range(size)) for j in range(size)]
        newton = [sum(axes[i][j] * z[j] for j in range(size)) for i in range(size)]
        longest = jnp.max(jnp.abs(jnp.stack(newton)))
        onward = [dx * jnp.minimum(1, radius / longest) for dx in newton]
        # Far down a steep slope the function is huge, and differences over a mere deviation would be all rounding.
        finer = [
            jnp.minimum(
                jnp.fmax(_SHARE_OF_A_DEVIATION * axes[i][i], _SHARE_OF_A_STEP * jnp.abs(onward[i])), _WIDEST_SPACING
            )
            for i in range(size)
        ]
        moved = sum(jnp.abs(x - y) / h for x, y, h in zip(trial, best.point, spacing, strict=True))
        close = (sum(value**2 for value in z) < _CLOSE) | ((moved < _STALLED_UPHILL) & (steps > 0))
        accepted = (Peak(trial, f[0], axes), onward, finer, jnp.where(longest > radius, 2 * radius, radius), close)
        rejected = (
            best,
            [dx / _BACKING_OFF for dx in move],
            spacing,
            jnp.ones_like(radius),
            jnp.invert(moved > _STALLED_DOWNHILL),
        )
        better = (f[0] >= best.height) & jnp.isfinite(longest)
        best, move, spacing, radius, done = jax.tree.map(lambda a, b: jnp.where(better, a, b), accepted, rejected)
        return _Climb(best, move, spacing, radius, done, steps + 1)

    first = _clip([jnp.asarray(x, float) for x in start], reach)
    zero = jnp.zeros_like(first[0])
    blank = Peak(first, zero - jnp.inf, [[zero + unit[i, j] for j in range(size)] for i in range(size)])
    state = _Climb(blank, [zero] * size, [zero + _FIRST_SPACING] * size, zero + _FIRST_RADIUS, False, 0)
    return jax.lax.while_loop(lambda s: jnp.invert(s.done) & (s.steps < _MOST_STEPS), step, state).best


def _offsets(size: int) -> jax.Array:
    """Shifts of a grid in an order such that the first 2^size·k of them, for k = 1, 2^size, ..., halve its spacing."""
    offsets = np.zeros((_MOST_PASSES, size))
    levels = _MOST_HALVINGS // size
    for level, axis in itertools.product(range(levels), range(size)):
        offsets[:, axis] += ((np.arange(_MOST_PASSES) >> (level * size + axis)) & 1) / 2 ** (level + 1)
    return jnp.asarray(offsets)


def _with_straight_tails(function: LogDensity, peak: Peak, reach: Reach) -> LogDensity:
    """The function, continued past its reach as a straight line, which a log density on these scales becomes."""
    size = len(reach)
    # Each axis has four probes, two at either end, with the other coordinates at the peak.
    probes = [[x] * (4 * size) for x in peak.point]
    for i, (low, high) in enumerate(reach):
        probes[i][4 * i : 4 * i + 4] = low, low + _TAIL_BASE, high, high - _TAIL_BASE
    f = jax.vmap(function)([jnp.stack(row) for row in probes])
    falls = jnp.clip(
        jnp.nan_to_num((f[1::2] - f[::2]) / _TAIL_BASE, nan=_STEEPEST_TAIL), _GENTLEST_TAIL, _STEEPEST_TAIL
    )

    def extended(point: Point) -> jax.Array:
        inside = _clip(point, reach)
        value = function(inside)
        for i, (x, y) in enumerate(zip(point, inside, strict=True)):
            value -= jnp.where(x < y, falls[2 * i], falls[2 * i + 1]) * jnp.abs(x - y)
        return jnp.where(jnp.isnan(value), -jnp.inf, value)

    return extended


def log_integral(function: LogDensity, peak: Peak, reach: Reach, negligible: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The log of the integral of exp(function), and how much the last halving of the grid changed it.

    This is the trapezoid rule after a sinh map about the peak, whose error falls geometrically with the number of
    nodes. The spacing is halved until the answer stands, measured against exp(`negligible`) if that is larger.
    """
    size = len(reach)
    at_many = jax.jit(jax.vmap(_with_straight_tails(function, peak, reach)))
    probes = _PROBE * np.concatenate([-np.eye(size), np.eye(size)])
    drop = peak.height - at_many(peak.at(list(probes.T)))
    # A node at t is 2·sinh(t) standard deviations from the peak.
    extent = jnp.arcsinh(
        _PROBE / 2 * size * jnp.clip(_FALL / jnp.maximum(drop, _LEAST_DROP), _SHORTEST_EXTENT, _LONGEST_EXTENT)
    )
    spacing = [(extent[i] + extent[size + i]) / _NODES for i in range(size)]
    grid = np.indices((_NODES,) * size).reshape(size, -1)
    offsets = _offsets(size)
    log_volume = sum(jnp.log(spacing[i] * peak.axes[i][i]) for i in range(size))

    def add_pass(state: _Integral) -> _Integral:
        total, last, change, passes, due = state
        growth = [jnp.exp((grid[i] + offsets[passes, i]) * spacing[i] - extent[i]) for i in range(size)]
        values = at_many(peak.at([g - 1 / g for g in growth]))
        stretch = jnp.prod(jnp.stack([g + 1 / g for g in growth]), axis=0)
        total = jnp.logaddexp(total, logsumexp(values, b=stretch))
        passes += 1
        estimate = total + log_volume - jnp.log(1.0 * passes)
        moved = jnp.abs(jnp.expm1(last - estimate)) * jnp.exp(jnp.minimum(estimate - negligible, 0))
        moved = jnp.where(passes == 1, jnp.inf, jnp.nan_to_num(moved))
        whole = passes == due
        last = jnp.where(whole, estimate, last)
        change = jnp.where(whole, moved, change)
        # Halving the spacing of an even grid takes 2^size times as many passes.
        return _Integral(total, last, change, passes, due << (whole * size))

    zero = jnp.zeros_like(peak.height)
    start = _Integral(zero - jnp.inf, zero - jnp.inf, zero + jnp.inf, 0, 1)
    found = jax.lax.while_loop(lambda s: (s.change > _TOLERANCE) & (s.passes < _MOST_PASSES), add_pass, start)
    return found.estimate, found.change
