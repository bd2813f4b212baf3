"""What a design of two phases saves. All of this runs on the host."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy.special import ndtri

from planner.contract import Finding, Model, Number, Numbers, Planned

from ..findings import Metrics, ranges_as_lists
from .phases import Class, between, large_sample_variance, mean_of

# A rival design is sought among these shares verified. They are so close that its cost is found to a part in 500.
_SHARES = np.geomspace(1e-5, 1, 80)
_FACTORS = np.geomspace(1e-5, 1e3, 128)
# A smaller saving is within the error of a large-sample formula.
_WORTH_SAYING = 0.03
# A mean width is taken at these quantiles of the count, for each prevalence that differs within so many decimals.
_QUANTILES = (np.arange(100) + 0.5) / 100
_DECIMALS = 9


def _over_truths(plan: Planned, values: Number) -> Numbers:
    """The average or the largest of some values, whose last axis is that of the truths."""
    values = np.asarray(values)
    return np.asarray(values.max(axis=-1) if plan.weights is None else values @ plan.weights)


def _least_cost(
    plan: Planned, classes: Sequence[Class], shares: Sequence[Number], prices: tuple[float, float]
) -> float:
    """In large samples, the least cost of a variance of 1 among some ways to verify, at the two tests' prices."""
    cheap, reference = prices
    rivals = [each._replace(verified_share=share) for each, share in zip(classes, shares, strict=True)]
    per_subject = cheap + reference * sum(each.share * each.verified_share for each in rivals)
    return float(np.min(_over_truths(plan, per_subject) * _over_truths(plan, large_sample_variance(rivals, 1.0))))


def _by_neyman(plan: Planned, classes: Sequence[Class]) -> list[Numbers]:
    """Ways to verify in which each class's share is proportional to its standard deviation, as the best are."""
    return [np.clip(_FACTORS * np.sqrt(_over_truths(plan, each.variance)), _SHARES[0], 1)[:, None] for each in classes]


def _percentage(share: float) -> str:
    return f"{100 * abs(share):.0f}%"


def _against(saving: float, rival: str) -> str:
    if abs(saving) < _WORTH_SAYING:
        return f"about as much as {rival}"
    return f"about {_percentage(saving)} {'less' if saving > 0 else 'more'} than {rival}"


def _variance_of(plan: Planned, classes: Sequence[Class], screened: float) -> float:
    """That of a plan's estimate, where rounding up adds half a subject to the number verified in each class."""
    rounded = []
    for each in classes:
        members = screened * each.share
        verified = np.maximum(each.verified_share * members + 0.5, 1)
        rounded.append(each._replace(verified_share=verified / np.maximum(members, verified)))
    return float(_over_truths(plan, large_sample_variance(rounded, screened)))


def _size_for_the_width(model: Model, plan: Planned, mean_width: Callable[[int], Number]) -> int:
    """The least size of a rival whose interval, with this mean width under each truth, is as narrow as a plan's."""
    interval = model.measures[0].interval or ""
    rows = Metrics(model, plan, [interval], ["width"], truth=ranges_as_lists(model, plan), engine="simulate")
    width = rows.worst("width", interval)
    # The rival verifies all that it takes, so it needs fewer than a plan screens, but for a looser interval.
    sizes = range(1, 2 * plan.design["screened"])
    return 1 + bisect_left(sizes, True, key=lambda size: bool(_over_truths(plan, mean_width(size)) <= width))


def normal_width(plan: Planned, classes: Sequence[Class], size: int) -> Number:
    """That of estimate ± z·se, where so many are verified and nobody is screened."""
    return np.asarray(2 * ndtri((1 + plan.level) / 2) * np.sqrt(_spread(classes) / size))


def wilson_width(plan: Planned, classes: Sequence[Class], size: int) -> Number:
    """The mean width of Wilson's interval likewise, which for a rare condition is well above that."""
    from scipy import stats

    z = ndtri((1 + plan.level) / 2)
    risks, which = np.unique(np.round(mean_of(classes), _DECIMALS), return_inverse=True)
    cases = np.maximum(stats.binom.ppf(_QUANTILES[:, None], size, risks), 0)
    widths = 2 * z * np.sqrt(cases * (size - cases) / size + z**2 / 4) / (size + z**2)
    return np.asarray(widths.mean(axis=0)[which])


def _spread(classes: Sequence[Class]) -> Number:
    """The variance of what is measured on one subject."""
    return between(classes) + sum(each.share * each.variance for each in classes)


def of_the_cost(
    model: Model, plan: Planned, classes: Sequence[Class], words: tuple[str, str], mean_width: Callable[..., Number]
) -> Iterator[Finding]:
    """A plan's cost against that of verifying at random, and of screening nobody.

    The `words` are for that last design and for its subjects, and its interval has the `mean_width`.
    """
    rival, noun = words
    cheap, reference, fixed = (plan.prices.get(name, 0.0) for name in ("screened", "verified", "fixed"))
    variance = _variance_of(plan, classes, plan.design["screened"])
    # A screen without a price is mostly one that was done already, and then there is no such choice.
    if not (cheap and reference and variance):
        return
    spread = float(_over_truths(plan, _spread(classes)))
    at_random = fixed + _least_cost(plan, classes, [_SHARES[:, None]] * len(classes), (cheap, reference)) / variance
    alone = fixed + reference * spread / variance
    values = {"saved_against_random": 1 - plan.cost / at_random, "saved_against_reference": 1 - plan.cost / alone}
    # A design that the user has fixed may cost more than the rival, although screening would pay.
    at_best = fixed + _least_cost(plan, classes, _by_neyman(plan, classes), (cheap, reference)) / variance
    if alone < min(plan.cost, at_best):
        yield Finding(
            f"At these prices screening does not pay: {rival}, for about {spread / variance:,.0f} {noun}, would give "
            f"the same standard error and cost {_percentage(1 - alone / plan.cost)} less.",
            values,
        )
        return
    of_random, of_reference = values.values()
    text = f"For the same standard error, this costs {_against(of_reference, rival)}, and "
    text += f"{_against(of_random, 'verifying at random')}."
    if plan.reads_an_interval:
        # With few cases among the verified, an interval that keeps its level is wider than its standard error implies.
        size = _size_for_the_width(model, plan, partial(mean_width, plan, classes))
        saving = 1 - plan.cost / (fixed + reference * size)
        values["saved_for_the_width"] = saving
        text += f" For an interval as narrow, it costs {_against(saving, rival)}."
    yield Finding(text, values)


def by_verifying_by_result(
    plan: Planned, classes: Sequence[Class], screened: float, prices: tuple[float, float]
) -> Iterator[Finding]:
    """For a plan that verifies two classes at random, what a share for each would save, if that is worth saying."""
    variance = float(_over_truths(plan, large_sample_variance(classes, screened)))
    if not (variance and min(prices) > 0):
        return
    least = _least_cost(plan, classes, _by_neyman(plan, classes), prices) / variance
    saving = 1 - (plan.prices.get("fixed", 0.0) + least) / plan.cost
    if saving >= _WORTH_SAYING:
        yield Finding(
            "If the reference test can be given by the cheap test's result, as in the model two-phase, the same "
            f"standard error would cost about {_percentage(saving)} less.",
            {"saved_by_two_phase": saving},
        )
