"""The rough size of a study that is beyond the designs which were tried, from how fast the shortfall was closing.

As a study of size n grows, the log of a width or an error falls linearly in log n, and the standardised shortfall of a
claim falls linearly in √n. A shortfall that closes ever more slowly is levelling off, and no size is in sight.
"""

from collections.abc import Sequence

import numpy as np

from planner.base.values import Array
from planner.planning.evaluation import surrogate
from planner.planning.evaluation.evaluator import Evaluator
from planner.planning.problem.checks import Check

# Three designs give a rate, and show whether it is slowing.
_DESIGNS = 3
# A shortfall that levels off like 1/n closes half as fast at each doubling, and one that does not keeps its pace.
_LEAST_PACE = 0.7
# It must also close by this much at a doubling. The log of a width falls by 0.35.
_LEAST_PROGRESS = 0.01


def _growth(evaluator: Evaluator, check: Check, designs: Array) -> float:
    """The factor by which the last of three designs, each twice the one before, must grow to meet a check."""
    if check.quantity.statistic:
        # Unlike its probability, this has a slope where the event hardly ever happens.
        first, second, last = evaluator.normal_approximation(check, designs)
    else:
        first, second, last = surrogate.distances(evaluator, [check], designs)[0]
    if last <= 0:
        return 1.0
    progress = second - last
    if not (np.isfinite(progress) and progress >= max(_LEAST_PROGRESS, _LEAST_PACE * (first - second))):
        return np.inf
    if check.requirement.claim:
        return float((1 + last / progress * (1 - 2**-0.5)) ** 2)
    return float(2 ** (last / progress))


def rough_design(evaluator: Evaluator, checks: Sequence[Check], tried: Array) -> Array | None:
    """About the design that would meet some checks, given designs that double in size; or None if none is in sight.

    It may be larger than any design that is ever tried.
    """
    space = evaluator.problem.space
    if not checks or len(tried) < _DESIGNS:
        return None
    last = tried[-1]
    # Where some variables do not grow with the rest, the designs of the last one's shape are not in a row.
    shares = np.where(space.growing, 0.5 ** np.arange(_DESIGNS - 1, -1, -1)[:, None], 1.0)
    designs = space.snap(space.lowest + (last - space.lowest) * shares)
    growth = max(_growth(evaluator, check, designs) for check in checks)
    if np.isinf(growth):
        return None
    rough = space.lowest + (last - space.lowest) * np.where(space.growing, growth, 1.0)
    bounds = np.array([axis.high for axis in space.axes])
    # The estimate is good to a factor of two or so, and a bound that is nearer than that may yet hold a design.
    if np.all((rough > 2 * bounds)[space.growing]):
        return None
    return np.asarray(np.where(np.isinf(bounds) & (rough > space.highest), rough, space.snap(rough[None])[0]))
