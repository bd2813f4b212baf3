"""Where a study ends that screens whole blocks, from a walk over the number of cases found so far.

A block of m subjects has a beta-binomial number of cases. While fewer than r have been found, the distribution of the
total after a further block is the convolution of the two. What then lies at r or above has ended, and the rest goes on.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from planner.base import progress
from planner.base.errors import InputError
from planner.base.values import Array
from planner.contract.adapting import Blocks

CAPPED = "capped"
# The walk ends once so little probability is still under way.
_NEGLIGIBLE = 1e-14
# Several steps are taken at once, while their transforms hold no more than this many numbers.
_NUMBERS_AT_ONCE = 2**16
_MOST_STEPS_AT_ONCE = 64
# A walk is refused past this many endings, which take some seconds.
MOST_ENDINGS = 2e7

# The tails of the endings are tabulated at logits of the chance that lie this many standard errors apart.
_SPACING = 0.7
_FIRST_MARGIN = 8
_FARTHEST_LOGIT = 40.0
# A tail is known to about this, so its normal deviate goes no further.
_SMALLEST_TAIL = 1e-14
_NODES_OF_A_CUBIC = 4


class Screening(NamedTuple):
    """One design, and the correlation within its blocks. Without a cap, `most_blocks` is infinite."""

    cases: int
    size: int
    most_blocks: float
    correlation: float

    @classmethod
    def of(cls, blocks: Blocks, row: Mapping[str, Any]) -> "Screening":
        """That of one row of values."""
        size = int(row[blocks.size])
        most = float(row[blocks.cap]) // size if blocks.cap in row else math.inf
        return cls(int(row[blocks.cases]), size, most, float(row[blocks.correlation]))

    @property
    def design_effect(self) -> float:
        """1 + (m − 1)ρ."""
        return 1 + (self.size - 1) * self.correlation

    def likely_blocks(self, chance: float, exponent: float) -> float:
        """A number of blocks that a study passes with a probability of about exp(−exponent)."""
        beyond = exponent * self.design_effect
        cases = self.cases + beyond + math.sqrt(2 * beyond * self.cases)
        return min(self.most_blocks, math.ceil(cases / max(self.size * chance, _NEGLIGIBLE)))


class Endings(NamedTuple):
    """Some endings, and their probabilities with a row for each chance."""

    screened: Array
    found: Array
    masses: Array


def _in_one_block(screening: Screening, chances: Array) -> Array:
    """The beta-binomial probabilities of 0 to m cases, with a row for each chance."""
    size = screening.size
    steps = np.arange(size) * screening.correlation / (1 - screening.correlation)

    def log_rising(base: Array) -> Array:
        with np.errstate(divide="ignore"):
            terms = np.log((base[:, None] + steps) / np.arange(1, size + 1))
        return np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))

    logs = log_rising(chances) + log_rising(1 - chances)[:, ::-1]
    masses = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(masses / masses.sum(axis=1, keepdims=True))


def _convolved(one: Array, other: Array, length: int) -> Array:
    """The first terms of a convolution along the last axis."""
    padded = 1 << (one.shape[-1] + other.shape[-1] - 2).bit_length()
    product = np.fft.rfft(one, max(padded, length)) * np.fft.rfft(other, max(padded, length))
    return np.asarray(np.fft.irfft(product, max(padded, length, 2))[..., :length])


def walk(screening: Screening, chances: Array, most_blocks: float = math.inf) -> Iterator[Endings]:
    """The endings within some number of blocks, from the shortest studies on."""
    count, size = screening.cases, screening.size
    last = min(screening.most_blocks, most_blocks)
    block = _in_one_block(screening, chances)
    live = np.eye(1, count)[np.zeros(len(chances), int)]
    # These are the distributions, below the count, of the totals of no block, one block, and so on.
    totals = live[None]
    stride = block[:, :count]
    while 2 * len(totals) <= min(_NUMBERS_AT_ONCE / (len(chances) * (count + size)), _MOST_STEPS_AT_ONCE, last):
        totals = np.concatenate([totals, _convolved(totals, stride, count)])
        stride = _convolved(stride, stride, count)
    done = 0
    while done < last and live.sum(axis=1).max() > _NEGLIGIBLE:
        if done * size > MOST_ENDINGS:
            raise InputError(f"design: this study can go on past {done * size:,} screened, which is too far to follow.")
        progress.report()
        steps = int(min(len(totals), last - done))
        before = _convolved(totals[:steps], live, count) if steps > 1 else live[None]
        after = _convolved(before, block, count + size)
        screened = np.repeat(size * (done + 1.0 + np.arange(steps)), size)
        found = np.tile(count + np.arange(float(size)), steps)
        masses = np.moveaxis(after[..., count:], 1, 0).reshape(len(chances), -1)
        is_possible = found <= screened
        yield Endings(screened[is_possible], found[is_possible], masses[:, is_possible])
        live = after[-1, :, :count]
        done += steps
    if done == screening.most_blocks:
        found = np.arange(min(count, done * size + 1.0))
        yield Endings(np.full(len(found), done * size * 1.0), found, live[:, : len(found)])


def _tails(screening: Screening, shares: Array, chances: Array) -> Array:
    """The probabilities that the share found is at least each of some rising ones, and at most: by chance and share."""
    least = shares[shares > 0].min(initial=1) if shares[0] else 0
    # A longer study cannot end with so large a share.
    most_blocks = (screening.cases - 1 + screening.size) / (least * screening.size) + 1 if least else math.inf
    # The odd bins hold the endings with just one of the shares, and the even ones those between two.
    bins = np.zeros((len(chances), 2 * len(shares) + 1))
    for screened, found, masses in walk(screening, chances, math.floor(min(most_blocks, MOST_ENDINGS))):
        place = sum(np.searchsorted(shares, found / screened, side) for side in ("left", "right"))
        for row, own in zip(bins, masses, strict=True):
            np.add.at(row, place, own)
    from_the_top = np.cumsum(bins[:, ::-1], axis=1)[:, ::-1]
    return np.stack([from_the_top[:, 1::2], 1 - from_the_top[:, 2::2]])


def _crossings(logits: Array, deviates: Array, target: float) -> Array:
    """The logit at which each column of rising deviates first reaches a target, by inverse cubic interpolation."""
    has_reached = deviates >= target
    above = np.argmax(has_reached, axis=0)
    nodes = np.clip(above - 2, 0, len(logits) - _NODES_OF_A_CUBIC) + np.arange(_NODES_OF_A_CUBIC)[:, None]
    at_nodes = np.take_along_axis(deviates, nodes, axis=0)
    found = np.zeros(len(above))
    with np.errstate(all="ignore"):
        for own in range(_NODES_OF_A_CUBIC):
            others = np.delete(at_nodes, own, axis=0)
            found += logits[nodes[own]] * np.prod((target - others) / (at_nodes[own] - others), axis=0)
    # Where the cubic leaves its bracket, the end that widens the interval stands.
    found = np.where((found >= logits[above - 1]) & (found <= logits[above]), found, logits[above - 1])
    return np.where(has_reached[0], -np.inf, np.where(has_reached.any(axis=0), found, np.inf))


def exact_limits(screening: Screening, shares: Array, alpha: float) -> Array:
    """The chances at which the endings with at least each share of cases hold α/2, and those with at most that."""
    from scipy.special import expit, logit, ndtri

    rising, which = np.unique(shares, return_inverse=True)
    # The nodes depend on the design alone, so a limit does not depend on which others are sought with it.
    spacing = _SPACING / math.sqrt(screening.cases + screening.size / screening.design_effect)
    nearest_to_an_end = 1 / (screening.size * screening.most_blocks + 2) if rising[0] == 0 else 0
    ends = logit(np.clip(rising[[0, -1]], nearest_to_an_end, 1 - 1 / (screening.size + screening.cases + 2))) / spacing
    target = ndtri(alpha / 2)
    margins = np.full(2, _FIRST_MARGIN * -target)
    while True:
        logits = spacing * np.arange(math.floor(ends[0] - margins[0]), math.ceil(ends[1] + margins[1]) + 1)
        at_least, at_most = ndtri(np.clip(_tails(screening, rising, expit(logits)), _SMALLEST_TAIL, 1 - _SMALLEST_TAIL))
        is_short = np.array(
            [np.any((at_least[1] >= target) & (rising > 0)), np.any((at_most[-2] >= target) & (rising < 1))]
        )
        is_short &= np.abs(logits[[0, -1]]) < _FARTHEST_LOGIT
        if not is_short.any():
            break
        margins *= 1 + is_short
    lower = _crossings(logits, at_least, target)
    upper = -_crossings(-logits[::-1], at_most[::-1], target)
    return np.asarray(expit([lower, upper])[:, which])
