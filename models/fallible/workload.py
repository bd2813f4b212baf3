"""How many a design of two phases verifies. All of this runs on the host."""

from collections.abc import Iterator, Sequence

import numpy as np

from planner.contract import Finding, Numbers, Planned

from .phases import Class

# The number verified is drawn this often, which places its percentiles to a fiftieth of a standard deviation.
_DRAWS = 20_000
_ENDS = (0.05, 0.95)


def mean_numbers(plan: Planned, classes: Sequence[Class]) -> list[float]:
    """About how many of each class are verified, on average over the truths."""
    members = [plan.design["screened"] * np.average(each.share, weights=plan.weights) for each in classes]
    shares = [np.ravel(each.verified_share)[0] for each in classes]
    return [min(size, max(share * size + 0.5, 1)) for size, share in zip(members, shares, strict=True)]


def of_the_verified(plan: Planned, classes: Sequence[Class], noun: str) -> Iterator[Finding]:
    """How much the number verified varies. Under rival truths its ends are from those with the fewest and the most."""
    shares = np.stack([np.asarray(each.share) for each in classes], axis=1)
    verified_shares = np.array([np.ravel(each.verified_share)[0] for each in classes])
    if np.all(verified_shares == 1):
        return
    generator = np.random.default_rng(0)

    def drawn(truths: Numbers) -> Numbers:
        members = generator.multinomial(plan.design["screened"], (shares / shares.sum(axis=1)[:, None])[truths])
        return np.asarray(np.ceil(np.round(verified_shares * members, 9)).sum(axis=1))

    if plan.weights is None:
        order = np.argsort(shares @ verified_shares)
        ends = [np.quantile(drawn(np.full(_DRAWS, order[place])), _ENDS[place]) for place in (0, -1)]
    else:
        ends = list(np.quantile(drawn(generator.choice(len(shares), _DRAWS, p=plan.weights)), _ENDS))
    fewest, most = (round(float(each)) for each in ends)
    yield Finding(
        f"In nine studies out of ten, from about {fewest:,} to {most:,} {noun} will be verified.",
        {"fewest_verified": fewest, "most_verified": most},
    )
