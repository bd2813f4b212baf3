"""Rothe's test of a fatality rate θ, summed exactly, and its inversion over a range of numbers infected.

With m infected, P* ~ Binomial(n, q(m)) and D* ~ Binomial(m, θ). The tail on side +1 is P(D*·P ≤ D·P*), which falls
as θ rises and so sets the upper limit; the tail on side −1 is P(D*·P ≥ D·P*). Positives count in excess of the false
ones expected. Both P* and D* grow with m, so taking one at each end of a block of m bounds a tail over the block.

How long each loop runs depends on the outcome, so outcomes are taken one after another rather than in step.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap

from planner.contract import Number
from planner.numerics import binomial_mass, find_root

from ..limits import Limits, as_pair

# A sum leaves out no more than a few times this share of the level that it is compared with.
_OMITTED = 1e-11
# The two sides of the test's inequality are often equal. This factor keeps rounding from deciding such a tie.
_TIE = 1 + 1e-12
# A limit whose logit reaches this is 0 or 1.
_FARTHEST_LOGIT = 70.0
# Limits are found to this tolerance in the logit, so a smaller gain is no gain.
_TOLERANCE = 1e-10
# A window opens on no probability much below exp(−400), well clear of underflow near exp(−745).
_DEEPEST_EXPONENT = 400
# Floors that keep a division and a logarithm finite.
_LEAST_DIVISOR = 1e-30
_LEAST_TAIL = 1e-200
# An expected number of false positives that is this close to a whole number is that number.
_ROUNDING = 1e-9
# A block of m grows by the first factor after it is ruled out, and shrinks by the second after it is not.
_BLOCK_GROWTH = 1.5
_BLOCK_SHRINKAGE = 3
# The normal point of a tail is about this share of the bound √(−2·log(2·tail)), at the usual levels.
_SHARE_OF_BOUND = 0.8

Function = TypeVar("Function")
Tree = TypeVar("Tree")


def _in_turn(function: Function) -> Function:
    """Under `vmap`, take the outcomes one after another."""
    return cast(Function, sequential_vmap(function))


def _choose(condition: jax.Array, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` for each field of two tuples."""
    chosen: Tree = jax.tree.map(lambda one, other: jnp.where(condition, one, other), if_true, if_false)
    return chosen


class Problem(NamedTuple):
    """One outcome, and the test to invert.

    q(m) is `false_share` + m·`share_each`. A value of θ is accepted if each of its tails reaches `level` at some
    whole m from `fewest` to `most`.
    """

    sampled: jax.Array
    positives: jax.Array
    deaths: jax.Array
    false_share: jax.Array
    share_each: jax.Array
    fewest: jax.Array
    most: jax.Array
    level: jax.Array


class _Term(NamedTuple):
    """weight·max(X − offset, 0) for X ~ Binomial(trials, p), with q = 1 − p."""

    trials: jax.Array
    p: jax.Array
    q: jax.Array
    offset: Number
    weight: jax.Array

    def at(self, count: jax.Array) -> jax.Array:
        return self.weight * jnp.maximum(count - self.offset, 0)

    def window(self, exponent: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Counts that leave at most exp(−exponent) on each side, by Bernstein's inequality."""
        mean = self.trials * self.p
        reach = exponent / 3 + jnp.sqrt(exponent**2 / 9 + 2 * exponent * mean * self.q)
        # Where failures are very rare, the window must not open on a probability that underflows.
        failures = _DEEPEST_EXPONENT / jnp.maximum(-jnp.log(self.trials * self.q), _LEAST_DIVISOR)
        first = jnp.maximum(jnp.floor(mean - reach), self.trials - jnp.floor(failures))
        return jnp.maximum(first, 0), jnp.minimum(jnp.ceil(mean + reach), self.trials)


class _Walk(NamedTuple):
    """A walk up two distributions at once.

    Attributes:
        left_count, right_count: the next count of each.
        left_mass, right_mass: their probabilities.
        left_below: the probability of the left counts that have been passed.
        total: the probability of left ≤ right at the right counts that have been passed.
    """

    left_count: jax.Array
    right_count: jax.Array
    left_mass: jax.Array
    right_mass: jax.Array
    left_below: jax.Array
    total: jax.Array


def _at_most(left: _Term, right: _Term, exponent: jax.Array) -> jax.Array:
    """P(left ≤ right) for independent terms, by one merged walk up both distributions."""
    left_first, left_last = left.window(exponent)
    right_first, right_last = right.window(exponent)
    left_odds = left.p / left.q
    right_odds = right.p / right.q

    def step(walk: _Walk) -> _Walk:
        i = walk.left_count
        j = walk.right_count
        holds = (i <= left_last) & (left.at(i) <= right.at(j) * _TIE)
        past_left = walk._replace(
            left_count=i + 1,
            left_mass=walk.left_mass * (left_odds * (left.trials - i) / (i + 1)),
            left_below=walk.left_below + walk.left_mass,
        )
        past_right = walk._replace(
            right_count=j + 1,
            right_mass=walk.right_mass * (right_odds * (right.trials - j) / (j + 1)),
            total=walk.total + walk.left_below * walk.right_mass,
        )
        return _choose(holds, past_left, past_right)

    # One call gives the first probability of both terms, so that it is compiled once.
    first = jnp.stack([left_first, right_first])
    both = _Term(*map(jnp.stack, zip(left, right, strict=True)))
    left_mass, right_mass = as_pair(binomial_mass(first, both.trials - first, both.p, both.q))
    start = _Walk(left_first, right_first, left_mass, right_mass, left_below=jnp.asarray(0.0), total=jnp.asarray(0.0))
    return jax.lax.while_loop(lambda walk: walk.right_count <= right_last, step, start).total


def _tail(problem: Problem, sign: jax.Array, logit: jax.Array, first: jax.Array, last: jax.Array) -> jax.Array:
    """A bound on one tail over all m from `first` to `last`, which is the tail itself if they are equal."""
    upper = sign > 0
    share = jnp.clip(problem.false_share + problem.share_each * jnp.where(upper, last, first), 0, 1)
    false_positives = problem.sampled * problem.false_share
    nearest = jnp.round(false_positives)
    false_positives = jnp.where(jnp.abs(false_positives - nearest) < _ROUNDING, nearest, false_positives)
    deaths = _Term(
        trials=jnp.where(upper, first, last),
        p=jax.nn.sigmoid(logit),
        q=jax.nn.sigmoid(-logit),
        offset=0.0,
        weight=jnp.maximum(problem.positives - false_positives, 0),
    )
    positives = _Term(trials=problem.sampled, p=share, q=1 - share, offset=false_positives, weight=problem.deaths)
    left = _choose(upper, deaths, positives)
    right = _choose(upper, positives, deaths)
    return _at_most(left, right, -jnp.log(_OMITTED * problem.level))


class _Scan(NamedTuple):
    """A scan of m: the first one not ruled out, the length of the next block to try, and whether that m accepts."""

    m: jax.Array
    length: jax.Array
    accepts: jax.Array


def _first_to_accept(problem: Problem, sign: jax.Array, logit: jax.Array, start: jax.Array) -> jax.Array:
    """The first m from `start` whose tail reaches the level, or one past `most`. Whole blocks are ruled out at once."""

    def step(scan: _Scan) -> _Scan:
        length = jnp.minimum(scan.length, problem.most - scan.m + 1)
        ruled_out = _tail(problem, sign, logit, scan.m, scan.m + length - 1) < problem.level
        # Once the very first m is ruled out, all the rest are tried as one block.
        longer = jnp.where((scan.m == start) & (length == 1), problem.most, jnp.ceil(_BLOCK_GROWTH * length))
        return _Scan(
            m=jnp.where(ruled_out, scan.m + length, scan.m),
            length=jnp.where(ruled_out, longer, jnp.ceil(length / _BLOCK_SHRINKAGE)),
            accepts=~ruled_out & (length == 1),
        )

    def unfinished(scan: _Scan) -> jax.Array:
        return (scan.m <= problem.most) & ~scan.accepts

    return jax.lax.while_loop(unfinished, step, _Scan(start, length=jnp.asarray(1.0), accepts=jnp.asarray(False))).m


def _extent(problem: Problem, sign: jax.Array, m: jax.Array) -> jax.Array:
    """sign·logit θ at the limit that one m gives on one side."""
    # A normal approximation for the logit gives the search its start and its scale.
    se = jnp.sqrt(1 / (problem.deaths + 1) + 1 / (problem.positives + 1))
    infected = (problem.positives / problem.sampled - problem.false_share) / problem.share_each
    survivors = jnp.maximum(infected - problem.deaths, 0)
    z_bound = jnp.sqrt(-2 * jnp.log(2 * problem.level))
    guess = sign * jnp.log((problem.deaths + 0.5) / (survivors + 0.5)) + _SHARE_OF_BOUND * z_bound * se

    def gap(extent: Number) -> Number:
        tail = _tail(problem, sign, sign * extent, m, m)
        return se / z_bound * jnp.log(problem.level / jnp.maximum(tail, _LEAST_TAIL))

    return jnp.asarray(find_root(gap, -_FARTHEST_LOGIT, _FARTHEST_LOGIT, guess, tolerance=_TOLERANCE, try_ends=True))


class _Search(NamedTuple):
    """The state of `_farthest_extent`.

    Attributes:
        extent: the largest so far.
        best: the m that gave it.
        jump: from there to the next m of a climb, or 0 during a scan.
        unscanned: the first m that the scan has not passed.
    """

    extent: jax.Array
    best: jax.Array
    jump: jax.Array
    unscanned: jax.Array


def _farthest_extent(problem: Problem, sign: jax.Array) -> jax.Array:
    """The largest `_extent` over all m.

    A scan looks for an m that accepts the limit so far. From there a climb by doubling jumps finds a local best,
    and the scan goes on, until it has ruled out every m. The climb only saves time.
    """

    def step(search: _Search) -> _Search:
        extent, best, jump, unscanned = search
        scanning = jump == 0
        # During a climb the scan starts past the end, and so costs nothing.
        found = _first_to_accept(problem, sign, sign * extent, jnp.where(scanning, unscanned, problem.most + 1))
        m = jnp.where(scanning, found, jnp.clip(best + jump, problem.fewest, problem.most))
        tried = jax.lax.cond(m <= problem.most, lambda: _extent(problem, sign, m), lambda: extent)
        better = tried > extent + _TOLERANCE
        # A gain starts a climb or doubles its jump. Otherwise the climb turns back by half, until the jump is 0.
        onward = jnp.where(scanning, 1, 2 * jump)
        return _Search(
            extent=jnp.maximum(tried, extent),
            best=jnp.where(better, m, best),
            jump=jnp.where(better, onward, jnp.trunc(-jump / 2)),
            unscanned=jnp.where(scanning, found + 1, unscanned),
        )

    def unfinished(search: _Search) -> jax.Array:
        return (search.unscanned <= problem.most) & (search.extent < _FARTHEST_LOGIT)

    start = _Search(jnp.asarray(-_FARTHEST_LOGIT), best=problem.fewest, jump=jnp.asarray(0.0), unscanned=problem.fewest)
    return jax.lax.while_loop(unfinished, step, start).extent


def _limits_from(extent: Callable[[jax.Array], jax.Array]) -> Limits:
    """The limits for θ, given the extent on the side with each sign."""
    signs = jnp.array([-1.0, 1.0])
    extents = jax.lax.map(extent, signs)
    lower, upper = jnp.where(extents < _FARTHEST_LOGIT, jax.nn.sigmoid(extents * signs), jnp.array([0.0, 1.0]))
    empty = extents[0] <= -_FARTHEST_LOGIT
    return jnp.where(empty, jnp.nan, lower), jnp.where(empty, jnp.nan, upper)


@_in_turn
def limits_at_one(problem: Problem) -> Limits:
    """`limits` where `fewest` is the only m, which is quicker to compile."""
    return _limits_from(lambda sign: _extent(problem, sign, problem.fewest))


@_in_turn
def limits(problem: Problem) -> Limits:
    """The least and the greatest accepted θ, or NaN if even θ = 1 gives too few deaths."""
    return _limits_from(lambda sign: _farthest_extent(problem, sign))


@_in_turn
def side(problem: Problem, value: Number) -> jax.Array:
    """0 if the limits hold the value, 1 if they are above it, −1 if below, and NaN if nothing is accepted."""

    def rejects(test: tuple[jax.Array, jax.Array]) -> jax.Array:
        sign, logit = test
        return _first_to_accept(problem, sign, logit, problem.fewest) > problem.most

    logit = jnp.clip(jnp.log(value) - jnp.log1p(jnp.negative(value)), -_FARTHEST_LOGIT, _FARTHEST_LOGIT)
    # The three tests are whether θ = 1 is too low, whether the value is too low, and whether it is too high.
    signs = jnp.array([-1.0, -1.0, 1.0])
    logits = jnp.array([_FARTHEST_LOGIT, logit, logit])
    empty, above, below = jax.lax.map(rejects, (signs, logits))
    return jnp.where(empty, jnp.nan, above.astype(float) - below)
