"""From a planning problem with looks to its rule, and what can be said for that rule."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from planner.base import size_limits
from planner.base.errors import InputError
from planner.base.formats import show
from planner.base.values import Array
from planner.compute.columns import groups, take
from planner.engines.nodes import Nodes
from planner.engines.sources import source_of
from planner.engines.sources.looks import in_batches
from planner.inputs.completion import true_values_in
from planner.likelihood.looks import COUNTED, LOOKS, STOP_HIGH, STOP_LOW, SUCCESS_HIGH
from planner.likelihood.procedures import known_names
from planner.planning.evaluation.evaluator import Evaluator
from planner.planning.posing.decisions import GIVEN, OBRIEN_FLEMING, OPTIMAL, POCOCK, POSTERIOR, Wanted
from planner.planning.problem.checks import Check
from planner.planning.problem.costs import FIXED
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import FIXED_DESIGN
from planner.planning.search.decisions import spending, stages
from planner.planning.search.decisions.lattice import Found, Lattice, Mixture, Rules, Testing
from planner.planning.search.decisions.optimal import best_rule, maximise_the_bound
from planner.planning.search.decisions.posterior import Belief, by_posterior
from planner.planning.search.strategy import Answer

# Without a cap, the last look may be this multiple of the fixed size.
USUAL_CAP = 1.5
# The search minimises the mean size under the worst of at most so many of the truths. All count in the plan's cost.
_MOST_COST_TRUTHS = 12
# Up to this cap, a few looks are held against the bound for a look after every subject.
_LARGEST_CAP_BOUNDED = 1000
# A rule whose boundaries follow from its looks has its last look tried from this share of the fixed size, in steps of
# the second.
_EARLIEST_LAST_LOOK = 0.9
_STEP = 0.01
_ROUNDING = 1e-9
_SPENDING = {OBRIEN_FLEMING: spending.obrien_fleming, POCOCK: spending.pocock}


@dataclass(frozen=True)
class Certificate:
    """What a rule is held against.

    Attributes:
        looks: those of all the rules that the bound covers.
        fixed_size: the least at which the exact test holds the same errors, if there is one.
        cap: the most that the last look could be.
        fixed_cost, price: what is paid once, and for each that is counted.
        known: the bound, if the search has found it already.
    """

    testing: Testing
    looks: Array
    fixed_size: int | None
    cap: int
    fixed_cost: float
    price: float
    known: float | None = None

    @cached_property
    def least_mean_size(self) -> float:
        """No rule at the looks that holds both errors averages less. It is infinite if none holds them."""
        bound = maximise_the_bound(Lattice(self.testing, self.looks)).bound if self.known is None else self.known
        return bound if bound <= self.looks[-1] * (1 + _ROUNDING) else math.inf

    @property
    def least_cost(self) -> float:
        """The same as an expected cost."""
        return self.fixed_cost + self.price * self.least_mean_size

    @property
    def covers_all_looks(self) -> bool:
        """Whether the bound is for every rule within the cap."""
        return len(self.looks) == self.cap


@dataclass(frozen=True)
class Decision:
    """How a plan's rule came about.

    Attributes:
        wanted: what was asked for.
        threshold: the posterior probability that a success must exceed, if it rests on one.
        certificate: for boundaries that were sought.
        at_its_looks: the same for the rule's own looks, where that one covers more.
        frequentist: beside a calibrated design, the check and the design of the frequentist plan at the same error.
        has_a_design: whether a whole design was settled on, even one that misses the requirements.
    """

    wanted: Wanted
    threshold: float | None = None
    certificate: Certificate | None = None
    at_its_looks: Certificate | None = None
    frequentist: tuple[Check, Array] | None = None
    has_a_design: bool = True


def _nodes_of(problem: Problem, check: Check) -> Nodes:
    return problem.seen_by(check).cells.chunk(FIXED_DESIGN, check.move).nodes


def _chances(problem: Problem, rows: Mapping[str, Array], success_is_high: bool) -> Array:
    """The chance of the outcome that makes for success."""
    chances = source_of(problem.model).binomial_chances(rows)
    assert chances is not None
    return chances if success_is_high else 1 - chances


def _mixtures(problem: Problem, nodes: Nodes, success_is_high: bool) -> list[Mixture]:
    """One for each truth, from the least chance up."""
    chances = _chances(problem, nodes.columns, success_is_high)
    found = []
    for rows in groups(nodes.cell):
        distinct, which = np.unique(chances[rows], return_inverse=True)
        found.append(Mixture(distinct, np.bincount(which, nodes.weight[rows])))
    return sorted(found, key=lambda each: each.chances @ each.weights)


def _success_is_high(problem: Problem, claim: Check) -> bool:
    """Whether the claim is that the chance of being counted is high."""
    (parameter,) = problem.model.priors
    rows = {**take(_nodes_of(problem, claim).columns, np.zeros(2, int)), parameter: np.array([0.25, 0.75])}
    values = true_values_in(problem.model, claim.procedure.measure, rows)
    assert claim.requirement.claim and values is not None
    rises = np.diff(values)[0] * np.diff(_chances(problem, rows, True))[0] > 0
    return bool(rises) == (claim.requirement.claim.below is None)


def _testing(problem: Problem, claim: Check, error: Check, success_is_high: bool) -> Testing:
    """The hardest null and alternative. A rule's chance of success rises with the chance of being counted."""
    null = _mixtures(problem, _nodes_of(problem, error), success_is_high)[-1]
    alternative = _mixtures(problem, _nodes_of(problem, claim), success_is_high)[0]
    if alternative.chances @ alternative.weights <= null.chances @ null.weights * (1 + _ROUNDING):
        raise InputError(
            "require.power: the truth is at the threshold or on its wrong side, so no rule has power there. To take "
            'the cost at this truth and the power at another, give the power its own, as in "over": {"p": 0.4}.'
        )
    costs = _mixtures(problem, problem.cells.chunk(FIXED_DESIGN).nodes, success_is_high)
    some = np.unique(np.linspace(0, len(costs) - 1, _MOST_COST_TRUTHS).round().astype(int))
    assert error.quantity.target is not None and claim.quantity.target is not None
    return Testing(null, alternative, tuple(costs[i] for i in some), error.quantity.target, 1 - claim.quantity.target)


def _belief(problem: Problem, error: Check, wanted: Wanted, success_is_high: bool) -> Belief:
    (parameter,) = problem.model.priors
    columns = _nodes_of(problem, error).columns
    known = [
        each.name
        for each in problem.model.truth
        if not each.optional and each.name in known_names(problem.model, columns)
    ]
    for name in (name for name in known if np.ptp(columns[name]) > 0):
        raise InputError(f"truth.{name}: a posterior rule is worked out for one value of it, so give one.")

    def chance(values: Array) -> Array:
        return _chances(problem, {**take(columns, np.zeros(len(values), int)), parameter: values}, success_is_high)

    assert wanted.prior
    return Belief(wanted.prior, float(columns[parameter][0]), chance)


def _as_design(found: Found, success_is_high: bool) -> dict[str, Array]:
    """A rule in the counts as they are, without any boundary or look that no study reaches."""
    rows = []
    least = most = 0.0
    gaps = np.diff(found.looks, prepend=0)
    for size, gap, low, high in zip(found.looks, gaps, found.rule.low[:, 0], found.rule.high[:, 0], strict=True):
        most += gap
        is_last = size == found.looks[-1] or max(least, low + 1) > min(most, high - 1)
        low = high - 1 if is_last else low
        rows.append([size, low if low >= least else np.nan, high if high <= most else np.nan])
        if is_last:
            # Its boundaries are given even if every study meets the same one.
            rows[-1][1:] = [each if 0 <= each <= size else np.nan for each in (min(low, size), max(high, 0))]
            break
        least = max(least, low + 1)
        most = min(most, high - 1)
    looks, lows, highs = np.array(rows, float).T
    if success_is_high:
        return {LOOKS: looks, STOP_LOW: lows, STOP_HIGH: highs}
    return {LOOKS: looks, STOP_LOW: looks - highs, STOP_HIGH: looks - lows}


def _looks_ending_at(wanted: Wanted, last: int) -> Array:
    if wanted.stages:
        return stages.evenly_spaced(wanted.stages, last)
    return in_batches(wanted.batch or last, last)


def _prescribed(
    certificate: Certificate, wanted: Wanted, rule_at: Callable[[Lattice], tuple[Rules, float | None]]
) -> tuple[Found, float | None]:
    """The rule with the earliest last look that has the power, or else with the latest that is allowed."""
    schedules = [wanted.looks] if wanted.looks is not None else []
    if not schedules:
        size = min(certificate.fixed_size or certificate.cap, certificate.cap)
        first = max(math.floor(_EARLIEST_LAST_LOOK * size), wanted.stages or 1)
        lasts = [*range(first, certificate.cap, max(round(_STEP * size), 1)), certificate.cap]
        schedules = [_looks_ending_at(wanted, last) for last in lasts]
    for looks in schedules:
        lattice = Lattice(certificate.testing, looks)
        rule, threshold = rule_at(lattice)
        if lattice.cheapest(rule):
            break
    return Found(lattice.looks, rule, math.nan), threshold


def _certificate(problem: Problem, wanted: Wanted, testing: Testing) -> Certificate:
    fixed_size = testing.fixed_size()
    if wanted.looks is None and wanted.cap is None and fixed_size is None:
        raise InputError(
            f"design: a fixed size of {size_limits.LAST_LOOK:,} lacks the power, and no larger rule is sought."
        )
    if wanted.looks is not None:
        looks = wanted.looks
    else:
        usual = min(math.ceil(USUAL_CAP * (fixed_size or 0)), size_limits.LAST_LOOK)
        cap = wanted.cap or max(usual, wanted.stages or 1)
        is_bounded_throughout = wanted.stages and wanted.rule == OPTIMAL and cap <= _LARGEST_CAP_BOUNDED
        looks = in_batches(1, cap) if is_bounded_throughout else _looks_ending_at(wanted, cap)
    prices = problem.costs.for_kernels
    return Certificate(testing, looks, fixed_size, int(looks[-1]), prices.get(FIXED, 0.0), prices.get(COUNTED, 0.0))


def _optimal(certificate: Certificate, wanted: Wanted) -> tuple[Found | None, Certificate, bool]:
    """The cheapest rule that is found, its certificate, and whether no rule of its kind is cheaper."""
    testing = certificate.testing
    if testing.alternative.chances.min() < testing.null.chances.max():
        testing = replace(testing, only_high=True)
    if not wanted.stages:
        lattice = Lattice(testing, certificate.looks)
        dual = maximise_the_bound(lattice)
        if not testing.only_high:
            certificate = replace(certificate, known=dual.bound)
        found = best_rule(lattice, dual) if math.isfinite(certificate.least_mean_size) else None
        is_at_the_bound = found and math.isclose(found.mean_size, certificate.least_mean_size, rel_tol=_ROUNDING)
        return found, certificate, bool(is_at_the_bound)
    size = certificate.fixed_size or certificate.cap
    is_enumerated = stages.can_enumerate(testing, wanted.stages, certificate.cap)
    if is_enumerated:
        found = stages.two_stages(testing, certificate.cap, size)
    else:
        found = stages.several_stages(testing, wanted.stages, certificate.cap, size)
    if found and not certificate.covers_all_looks:
        certificate = replace(certificate, looks=found.looks)
    # The costliest truth may be among those that were left out.
    return found, certificate, is_enumerated and len(testing.costs) < _MOST_COST_TRUTHS


def _with_design(evaluator: Evaluator, design: Mapping[str, Array]) -> Evaluator:
    problem = evaluator.problem
    return evaluator.of(replace(problem, space=replace(problem.space, fixed={**problem.space.fixed, **design})))


def solve_for(evaluator: Evaluator, wanted: Wanted) -> tuple[Evaluator, Answer | None, Decision]:
    """The evaluator of the problem with its rule fixed, the answer if no rule was found, and how it came about.

    The engines then score that rule afresh, and only their figures are reported.
    """
    problem = evaluator.problem
    claim, *others = problem.claims
    if others:
        raise InputError("require: a rule decides one claim, so ask for its power, and not for a limit as well.")
    success_is_high = _success_is_high(problem, claim)
    if wanted.success_high not in (None, success_is_high):
        raise InputError(
            f"design.{SUCCESS_HIGH}: it is {show(wanted.success_high)}, but the claim is of the other side."
        )
    evaluator = _with_design(evaluator, {SUCCESS_HIGH: np.array(float(success_is_high))})
    if wanted.rule == GIVEN:
        return evaluator, None, Decision(wanted)
    errors = [check for check in problem.constraints if check.move]
    certificate = _certificate(problem, wanted, _testing(problem, claim, errors[0], success_is_high))
    threshold = None
    is_proven = False
    found: Found | None
    if wanted.rule == OPTIMAL:
        found, certificate, is_proven = _optimal(certificate, wanted)
    else:
        rule_at: Callable[[Lattice], tuple[Rules, float | None]]
        if wanted.rule == POSTERIOR:
            rule_at = partial(by_posterior, belief=_belief(problem, errors[0], wanted, success_is_high))
        else:
            rule_at = partial(spending.by_spending, spending=_SPENDING[wanted.rule])
        found, threshold = _prescribed(certificate, wanted, rule_at)
        certificate = replace(certificate, looks=found.looks)
    decision = Decision(wanted, threshold, certificate)
    if found is None:
        return evaluator, Answer(None), replace(decision, has_a_design=False)
    if len(found.looks) < len(certificate.looks):
        decision = replace(decision, at_its_looks=replace(certificate, looks=found.looks))
    evaluator = _with_design(evaluator, _as_design(found, success_is_high))
    return evaluator, Answer(evaluator.score(FIXED_DESIGN).if_passing(), proven=is_proven), decision
