"""A count of the work that the kernels do, and limits on it. It is never a time, so it is the same on every run.

Batches are sized to take about equally long, so the count is of those and of launches.
Its unit is about a millisecond on two cores.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

# Any launch takes the first of these, and a whole batch of rows takes the second besides.
LAUNCH = 0.2
BATCH = 1.0
# That of a unit of `Method.work`, for what the host computes itself.
UNIT_OF_METHOD = 1.2e-5
# That of an outcome in a proof over a range, which the host sums too.
OUTCOME_IN_A_PROOF = 2e-5


class OutOfWorkError(Exception):
    """A computation was given up, as it had done all the work that it was allowed."""


@dataclass
class Account:
    """The work that has been `spent`, and the `most` that may be."""

    most: float = math.inf
    spent: float = 0.0


_accounts: ContextVar[tuple[Account, ...]] = ContextVar("accounts", default=())


@contextmanager
def charged_to(account: Account) -> Iterator[Account]:
    """Add the block's work to an account, as well as to any that are being charged already."""
    token = _accounts.set((*_accounts.get(), account))
    try:
        yield account
    finally:
        _accounts.reset(token)


def spend(work: float) -> None:
    """Count some work that is about to be done.

    Raises:
        OutOfWorkError: if it is more than an account has left.
    """
    accounts = _accounts.get()
    if any(account.spent + work > account.most for account in accounts):
        raise OutOfWorkError
    for account in accounts:
        account.spent += work
