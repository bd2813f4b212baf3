"""The parts of a diagnosis that take further searches, as far as a few times the plan's own work pays for them."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from planner.base import progress
from planner.compute import batching, effort
from planner.planning.diagnostics.complications import Without
from planner.planning.diagnostics.sensitivity import WrongGuess
from planner.planning.diagnostics.stable import Stable
from planner.results.calling import as_recorded
from planner.results.diagnosis import Diagnosis

# A plan's work counts as at least the first of these, so that an everyday plan is explained in full, and at most the
# second, so that the explanation of a large one ends within some seconds.
LEAST_WORK = 500.0
MOST_WORK = 1500.0
# How many times the plan's work each part may take. Two guesses make four plans, of about that work each.
ALLOWANCES = {"stable": 3.0, "textbook": 0.5, "without guards": 2.0, "complications": 4.0, "wrong guesses": 5.0}


@dataclass(frozen=True)
class Explanation:
    """What is printed of a plan beyond its answer. A part that has been computed already is never left out."""

    diagnosis: Diagnosis

    def _affords(self, name: str, compute: Callable[[], object]) -> bool:
        """Compute a part, and say whether its allowance sufficed. It gets that once, however often it is asked for."""
        diagnosis = self.diagnosis
        allowance = ALLOWANCES[name] * min(max(diagnosis.work, LEAST_WORK), MOST_WORK)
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
    def _affords_without_guards(self) -> bool:
        return self._affords("without guards", lambda: self.diagnosis.feasible and self.diagnosis.without_guards)

    @property
    def without_guards(self) -> dict[str, Any] | None:
        """As `Plan.without_guards`, or None if it is left out."""
        return self.diagnosis.without_guards if self.diagnosis.feasible and self._affords_without_guards else None

    @property
    def _affords_complications(self) -> bool:
        return self._affords("complications", lambda: self.diagnosis.without_complications)

    @property
    def without_complications(self) -> list[Without]:
        """As `Diagnosis.without_complications`, or none if they are left out."""
        return self.diagnosis.without_complications if self._affords_complications else []

    @property
    def sensitivity(self) -> list[dict[str, Any]]:
        """As `Plan.sensitivity`, but a row may lack its `design` and `cost`, or be missing."""
        guesses = self.diagnosis.wrong_guesses

        def row(guess: WrongGuess) -> None:
            account = self.diagnosis.accounts["wrong guesses"]
            # A search is not begun with less left than half of what the plan's own took.
            if account.most - account.spent >= self.diagnosis.work / 2:
                attrgetter("row")(guess)

        def compute() -> None:
            # How the design fares matters more than the plan instead, and is far less work.
            for guess in guesses:
                attrgetter("fares")(guess)
            progress.each_in_turn(row, guesses)

        self._affords("wrong guesses", compute)
        return [guess.so_far for guess in guesses if guess.so_far]

    @property
    def left_out(self) -> list[str]:
        """The attributes of the plan that are not all here."""
        planned = sum("design" in row for row in self.sensitivity)
        is_whole = {
            "stable_design": self.has_stable or not self.diagnosis.can_be_stable,
            "textbook": self._affords_textbook,
            "without_guards": self._affords_without_guards,
            "without_complications": self._affords_complications,
            "sensitivity": planned == len(self.diagnosis.wrong_guesses),
        }
        return [name for name in is_whole if not is_whole[name]]
