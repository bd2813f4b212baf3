"""How much of each sum is taken for a bound. Less is quicker, and leaves the bounds further apart."""

from dataclasses import dataclass

from planner.engines.windows import Truncation
from planner.planning.problem.checks import Check


@dataclass(frozen=True)
class Accuracy:
    """One level of truncation.

    Attributes:
        probabilities, means: the truncation for each kind of check, or None to pass over that kind.
        heuristic: whether to take every method's limits as ordered, so that the bounds are only likely to hold.
    """

    probabilities: Truncation | None
    means: Truncation | None
    heuristic: bool = False

    def truncation(self, check: Check) -> Truncation | None:
        """The truncation for a check."""
        if check.quantity.metric.probability:
            return self.probabilities
        # A reciprocal has a pole among its likely outcomes, so a bound can skip none of them.
        if self.means and check.procedure.measure.reciprocal and self != SURROGATE:
            return Truncation(self.means.standard_deviations)
        return self.means


# These take about 75%, 93%, 99.6% and all but 1e-7 of the probability of a normal count. Most designs miss by so much
# that the first settles them.
RIGOROUS = (
    Accuracy(Truncation(1.1), Truncation(3.5, stride=1.0)),
    Accuracy(Truncation(1.8), None),
    Accuracy(Truncation(2.9), None),
    Accuracy(Truncation(5.2), Truncation(6.5, stride=0.5)),
)
FINEST = RIGOROUS[-1]
# This thins the outcomes of a probability too, which settles it only where it is 0.
EVENLY_SPACED = Accuracy(FINEST.means, FINEST.means)
# Near an answer few designs miss by much, and estimates need not see the far tails.
HEURISTIC = (
    Accuracy(Truncation(1.8), Truncation(3.5, stride=1.0), heuristic=True),
    Accuracy(Truncation(4.3), Truncation(6.5, stride=0.5), heuristic=True),
)
# This is smooth in the design, and takes about a dozen values of each count at any size.
SURROGATE = Accuracy(Truncation(4.0, stride=0.7), Truncation(4.0, stride=1.0), heuristic=True)
# This omits 0.05% of each count, which is enough to tell whether a guard at 1% is in the way.
ROUGH = Accuracy(Truncation(3.5, stride=1.0), Truncation(3.5, stride=1.0))
# This omits no more than the full sum does, and skips only what leaves a smooth summand's sum as it is to 13 digits.
AS_THE_FULL_SUM = Accuracy(Truncation(7.5), Truncation(7.5, stride=0.4))
# This stands for the full sum of an approximate guard.
FOR_APPROXIMATE_GUARDS = Accuracy(Truncation(5.0, stride=0.5), None)
