"""A stopping rule that is a table: the looks, and at each the counts that end the study.

At a look the study stops if its count is at most `stop_low` or at least `stop_high`. The last look ends it. One of the
two boundaries is that of success, and the other that of futility.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Number, Values
from planner.likelihood.boundary import FOUND, SCREENED, as_array

LOOKS = "looks"
STOP_LOW = "stop_low"
STOP_HIGH = "stop_high"
SUCCESS_HIGH = "success_high"
# These ask a plan for the looks.
STAGES = "stages"
BATCH = "batch"
CAP = "cap"
COUNTED = "counted"


def _boundary_now(v: Values, name: str) -> Number:
    """A boundary at the number screened. It is NaN between looks, and where the look has none."""
    if name not in v:
        return jnp.nan
    place = jnp.minimum(jnp.sum(v[LOOKS] < v[SCREENED]), len(v[LOOKS]) - 1)
    return jnp.where(v[LOOKS][place] == v[SCREENED], v[name][place], jnp.nan)


def ended_low(v: Values) -> jax.Array:
    """Whether the lower boundary is met."""
    return v[FOUND] <= _boundary_now(v, STOP_LOW)


def ended_high(v: Values) -> jax.Array:
    """Whether the upper boundary is met."""
    return v[FOUND] >= _boundary_now(v, STOP_HIGH)


def stops(v: Values) -> jax.Array:
    """Whether a boundary is met, or the last look is reached."""
    return ended_low(v) | ended_high(v) | (v[SCREENED] >= v[LOOKS][-1])


def succeeded(v: Values) -> jax.Array:
    """Whether an ending is a success. At a last look that has only a boundary for futility, to escape it is one."""
    low = _boundary_now(v, STOP_LOW)
    high = _boundary_now(v, STOP_HIGH)
    if_high = jnp.where(jnp.isnan(high), v[FOUND] > low, v[FOUND] >= high)
    if_low = jnp.where(jnp.isnan(low), v[FOUND] < high, v[FOUND] <= low)
    return jnp.where(v[SUCCESS_HIGH] > 0, if_high, if_low)


class Table(NamedTuple):
    """One rule on the host, with NaN for no boundary. If its last look has one boundary, it has the other beside it."""

    looks: Array
    low: Array
    high: Array
    success_is_high: bool

    @staticmethod
    def of(design: Mapping[str, Any]) -> "Table":
        """The rule of a design."""
        looks = as_array(design[LOOKS])
        low, high = (as_array(design.get(name, np.full(len(looks), np.nan))) for name in (STOP_LOW, STOP_HIGH))
        if np.isnan(low[-1]):
            low[-1] = high[-1] - 1
        if np.isnan(high[-1]):
            high[-1] = low[-1] + 1
        return Table(looks, low, high, bool(design.get(SUCCESS_HIGH, 1)))

    @property
    def decides(self) -> bool:
        """Whether its last look tells success from futility."""
        return not np.isnan(self.low[-1])

    @property
    def reasons(self) -> tuple[str, str]:
        """Why a study stops at the lower boundary, and why at the upper."""
        return ("futility", "success") if self.success_is_high else ("success", "futility")

    def side(self, screened: Array, found: Array) -> Array:
        """For some endings, −1 at the lower boundary, 1 at the upper, and 0 at neither."""
        place = np.searchsorted(self.looks, screened)
        return np.asarray(1 * (found >= self.high[place]) - (found <= self.low[place]))

    def is_success(self, screened: Array, found: Array) -> Array:
        """Which of some endings are successes."""
        return np.asarray(self.side(screened, found) == (1 if self.success_is_high else -1))

    def rank(self, screened: Array, found: Array) -> Array:
        """The stagewise order of some endings: to stop sooner at a boundary is more extreme than any later ending."""
        most = self.looks[-1]
        return np.asarray(self.side(screened, found) * (most - screened) * (most + 1) + found)
