"""The parts of a diagnosis that take further searches, as far as a few times the plan's own work pays for them."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from planner.base import progress
from planner.compute import batching, effort
from planner.planning.diagnostics.stable import Stable
from planner.results.calling import as_recorded
from planner.results.diagnosis import Diagnosis

# A plan that took less counts as this much, about a second, so that an everyday plan is explained in full.
LEAST_WORK = 1000.0
# How many times the plan's work each part may take. Two guesses make four plans, of about that work each.
ALLOWANCES = {"stable": 1.0, "textbook": 1.0, "wrong guesses": 5.0}


@dataclass(frozen=True)
class Explanation:
    """What is printed of a plan beyond its answer. A part that has been computed already is never left out."""

    diagnosis: Diagnosis

    def _affords(self, name: str, compute: Callable[[], object]) -> bool:
        """Compute a part, and say whether its allowance sufficed. It gets that once, however often it is asked for."""
        diagnosis = self.diagnosis
        allowance = ALLOWANCES[name] * max(diagnosis.work, LEAST_WORK)
        account = diagnosis.accounts.setdefault(name, effort.Account(allowance))
        try:
            with as_recorded(diagnosis.record), batching.sparing_the_compiler(), effort.charged_to(account):
                compute()
        except effort.OutOfWorkError:
            account.most = 0
            return False
        return True

    @property
    def has_stable(self) -> bool:
        """Whether the sizes above the answer were tried."""
        return self.diagnosis.can_be_stable and self._affords("stable", lambda: self.diagnosis.stable)

    @property
    def stable(self) -> Stable | None:
        """As `Diagnosis.stable`, or None if it is left out."""
        return self.diagnosis.stable if self.has_stable else None

    @property
    def _affords_textbook(self) -> bool:
        return self._affords("textbook", lambda: self.diagnosis.feasible and self.diagnosis.textbook)

    @property
    def textbook(self) -> dict[str, Any] | None:
        """As `Plan.textbook`, or None if it is left out."""
        return self.diagnosis.textbook if self.diagnosis.feasible and self._affords_textbook else None

    @property
    def sensitivity(self) -> list[dict[str, Any]]:
        """As `Plan.sensitivity`, but a row may lack its `design` and `cost`, or be missing."""
        guesses = self.diagnosis.wrong_guesses

        def compute() -> None:
            # How the design fares matters more than the plan instead, and is far less work.
            for guess in guesses:
                attrgetter("fares")(guess)
            progress.each_in_turn(attrgetter("row"), guesses)

        self._affords("wrong guesses", compute)
        return [guess.so_far for guess in guesses if guess.so_far]

    @property
    def left_out(self) -> list[str]:
        """The attributes of the plan that are not all here."""
        planned = sum("design" in row for row in self.sensitivity)
        is_whole = {
            "stable_design": self.has_stable or not self.diagnosis.can_be_stable,
            "textbook": self._affords_textbook,
            "sensitivity": planned == len(self.diagnosis.wrong_guesses),
        }
        return [name for name in is_whole if not is_whole[name]]
