"""The guaranteed intervals of least total length for a binomial proportion (Schilling and Doi 2014).

Sterne's acceptance sets are the smallest at every p, and so give the least total length. But a count can leave them
and come back just before another takes its place, which would leave a gap in its interval:

    Sterne's        x  ━━━━━━━━━━━     ━━━━┓           here     x  ━━━━━━━━━━━
                    y                      ┗━━━━━               y                  ━━━━━━━━━

The other count then takes its place early. The sets stay as small, and they still hold 1 − α.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from planner.contract import Construction, Method, Values

from .. import references
from . import tuned
from .ranking import Floats, Ranking, crossing, limit_in, outermost_piece


class _Gaps(NamedTuple):
    """The studies whose count leaves the sets and comes back, and the logits of p at which it does each."""

    rows: Floats
    leaves: Floats
    returns: Floats


def _gaps(ranking: Ranking, piece: Floats, direction: int, alpha: float) -> _Gaps:
    """The gaps in one piece of each count, where that is the last in which it is accepted."""
    from scipy.special import gammaln

    n = ranking.design
    count = ranking.count
    start = ranking.start_of(piece, direction)
    end = ranking.start_of(piece + 1, direction)
    # A run of counts is likeliest where its last count, and the one before its first, are equally likely in n − 1.
    before = count if direction > 0 else count - piece - 1
    with np.errstate(all="ignore"):
        ways = [gammaln(each + 1) + gammaln(n - each) for each in (before, before + piece)]
        deepest = np.clip((ways[1] - ways[0]) / piece, np.minimum(start, end), np.maximum(start, end))
    has_gap = (piece > 0) & (piece < ranking.last_piece(direction))
    has_gap &= (ranking.left_over(piece, end, direction) > alpha) & (
        ranking.left_over(piece, deepest, direction) < alpha
    )
    # The exchange is safe only if the set with the other count holds enough without this one.
    has_gap &= ranking.left_over(piece + 1, end, direction) <= alpha
    rows = np.flatnonzero(has_gap)
    if not len(rows):
        return _Gaps(rows, start[rows], end[rows])
    some = ranking.only(rows)

    def is_accepted(logit: Floats) -> Floats:
        return some.left_over(piece[rows], logit, direction) > alpha

    return _Gaps(
        rows, crossing(is_accepted, start[rows], deepest[rows]), crossing(is_accepted, end[rows], deepest[rows])
    )


def _limit(ranking: Ranking, direction: int, alpha: float) -> Floats:
    """The logit of one limit."""
    piece = outermost_piece(ranking, direction, alpha)
    limit = limit_in(ranking, piece, direction, alpha)
    own = _gaps(ranking, piece, direction, alpha)
    limit[own.rows] = own.leaves
    # The count that this one ties with at the end of its piece may have a gap, whose far side this one takes over.
    tied = np.flatnonzero(piece < ranking.last_piece(direction))
    partners = replace(ranking.only(tied), count=(ranking.count + direction * (piece + 1))[tied])
    others = _gaps(partners, piece[tied], -direction, alpha)
    limit[tied[others.rows]] = others.returns
    return limit


def _limits(v: Values, alpha: float, priors: Mapping[str, Any]) -> tuple[Floats, Floats]:
    # Under a flat prior every count is equally likely, so Pratt's ranking is Sterne's.
    ranking = tuned.binomial_ranking(np.asarray(v.cases), np.asarray(v.n), tuned.FLAT)
    return tuned.from_logit(_limit(ranking, -1, alpha)), tuned.from_logit(_limit(ranking, 1, alpha))


METHOD = Method(
    "shortest",
    "the least total length of all intervals that keep their level",
    construction=Construction(_limits),
    guaranteed=True,
    work=tuned.WORK,
    title="Schilling-Doi shortest exact",
    references=(references.SCHILLING_DOI_2014,),
    edition=2,
)
