"""Sizes past which a request is refused before anything is allocated. docs/limits.md lists them for users."""

from planner.base.errors import InputError

CELLS = 10_000_000
RESULT_VALUES = 200_000_000
OUTCOMES_PER_CELL = 500_000_000
OUTCOMES_IN_ALL = 2_000_000_000_000
REPLICATES = 100_000_000
TABLE_LENGTH = 50_000_000
TRUTHS_IN_A_PLAN = 100_000
# These are by whether one variable ranges, or two.
OUTCOMES_IN_A_PROOF = (2_000_000, 600_000)
WORK_IN_A_PROOF = 20_000_000_000
STEPS_IN_A_RANGE = 20_000
CELLS_WITH_RANGES = 2_000
STEPS_OF_A_RULE = 5_000_000
POINTS_OF_A_RULE = 2_000_000_000
LOOKS = 5_000
LAST_LOOK = 50_000
WORKERS = 256
FRONTIER = 1_000
ROWS_OF_PLANS = 500
DRAWN_VALUES = 200_000_000
ENTRIES = 100_000
HIDDEN_TERMS = 20_000_000
COLUMNS = 200
SUBJECTS = 20_000_000
KEY_PARTS = 32
FILE_BYTES = 20_000_000
LARGEST_NUMBER = 1e15


def require_within(amount: float, limit: float, what: str, advice: str) -> None:
    """Refuse an amount over its limit."""
    # Written this way round, the test refuses NaN too.
    if not amount <= limit:
        shown = f"{amount:,.0f}" if amount < 1e18 else "over 1e18"
        raise InputError(f"{what}: {shown} is over the limit of {limit:,.0f}. {advice}")
