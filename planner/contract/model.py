"""The declaration of a whole model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from planner.base.ranges import Range
from planner.base.values import Number, Values
from planner.contract.adapting import SecondStage, Stopping
from planner.contract.methods import Conjugate, Measure, Note, SharedPosterior
from planner.contract.variables import (
    Alternative,
    Count,
    Formula,
    Regressor,
    Rule,
    Total,
    Variable,
)
from planner.contract.wording import Finding, Planned, Words


@dataclass(frozen=True)
class Example:
    """One small, ordinary study, written as a user would. It fills `planner new`, and `check_model` runs at it.

    Attributes:
        data: as for `analyze`.
        design: as for `evaluate`, with one value for each variable.
        truth: likewise.

    Examples:
        >>> example = Example({"n": 200, "cases": 35}, {"n": 200}, {"p": 0.15})
    """

    data: Mapping[str, Any]
    design: Mapping[str, Any]
    truth: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Model:
    """A sampling scheme. Engines, likelihood, input checks, forms and reports all follow from its declaration.

    Attributes:
        name: what users call it.
        summary: the scheme in a few words.
        design: what the researcher chooses.
        truth: the parameters.
        data: what the owner of one study writes down, its design included.
        counts: the outcome, in the order in which it is drawn. With `stopping` there may be none.
        measures: what can be estimated. The first is the default.
        priors: the default prior of each unknown parameter, written as in a scenario file. A truth variable that
            has none is known to the researcher, and methods may read it.
        prices: the default price of design variables and totals.
        example: one small study.
        family: the heading under which it is listed.
        source: the reference that a plan gives where its methods have none of their own.
        alternatives: other ways to state the truth.
        rules: conditions that join variables.
        totals: amounts that can be priced, beside the design variables.
        conjugate: by parameter, the update of a conjugate prior.
        reduce: data `->` the design and outcome values that the data do not hold as they are (on the host).
        pools: whether several rows of data are one study, whose values are their sums.
        settle: truth `->` the nearest values that can occur, such as a whole number infected (on the host).
        entries: design `->` the length of the outcome's lists, where the design chooses it (on the host). `v.entry`
            then numbers the entries from 0. If those at or past the length count for nothing, lists are padded to a
            few lengths. If not, results are as right, but every length is compiled anew.
        feasible: design and outcome `->` `(low, high)` for parameters that the outcome itself bounds.
        unidentified: when data cannot identify the measures, and why, or a note for each way in which they cannot.
            Only a user's proper prior can then be used.
        answers: the columns of yes and no that `tally` gets.
        tally: for a file with a row for each subject, its columns `->` data (on the host). A model whose data are
            `cases` out of a total needs none. It may read `count`, which says how many times each row occurs. If it
            does not, it gets each row that many times.
        caution: a warning that goes with every Bayesian result.
        variant: the user's inputs by name `->` the declaration to use, where optional inputs change the scheme.
            It must return the same object for the same scheme, or its kernels are compiled again. Among the inputs are
            the prices of any totals, and for a file `regressors`, which is as for `remarks`.
        readings: the columns of numbers that `tally` gets. `covariates`, which a file may lack, comes as a table, and
            so does `exposures`, which takes the place of `exposure`.
        labels: the columns of text that `tally` gets. `group` comes as 1 or 2.
        groups: for two groups that are sized apart, the names of their design variables and totals, in pairs. A plan's
            `allocation` is the ratio of the first pair.
        words: how a plan's paragraph speaks of it.
        shared_posterior: the posterior to use where the user sets no prior, if not that of `priors`.
        stopping: the rule that ends a study, if its size is not fixed in advance.
        second_stage: how its first stage decides the rest, if it does.
        gapped: columns of yes and no that `tally` gets, and that are blank where nothing was asked. Each comes as a
            table of 1, 0 and NaN, with a column for each header. Headers may be numbered, as `visit1` and `visit2`.
        findings: what else a plan should say of its design (on the host). It may call the planner's own functions.
        remarks: `(v, regressors) ->` what else an analysis should say beside each result, in sentences (on
            the host). If a file gave `exposures` or `covariates`, `regressors` has a `Regressor` for each of their
            columns.
        stepwise: whether `analyze` runs its frequentist methods as they stand, and does not compile each. That is
            sooner done where they all call the same few functions that are slow to compile, and each of those is
            marked `planner.numerics.compiled`.

    Examples:
        >>> from planner.contract import COUNT, NON_NEGATIVE, POSITIVE, Method
        >>> from planner.distributions import Poisson
        >>> hours, rate = Variable("hours", "hours watched", POSITIVE), Variable("rate", "calls an hour", POSITIVE)
        >>> mle = Method("mle", estimate=lambda v: v.calls / v.hours)
        >>> calls = Model(
        ...     name="calls",
        ...     summary="calls heard in a set time",
        ...     design=(hours,),
        ...     truth=(rate,),
        ...     data=(hours, Variable("calls", "calls heard", COUNT)),
        ...     counts=(Count("calls", lambda v: Poisson(v.rate * v.hours)),),
        ...     measures=(Measure("rate", "calls an hour", NON_NEGATIVE, "rate", (mle,), "mle", None),),
        ...     priors={"rate": {"gamma": [1, 1]}},
        ...     prices={"hours": 1},
        ...     example=Example({"hours": 4, "calls": 9}, {"hours": 4}, {"rate": 2}),
        ... )
        >>> print(calls.range_of("rate"))
        a number, above 0
    """

    name: str
    summary: str
    design: tuple[Variable, ...]
    truth: tuple[Variable, ...]
    data: tuple[Variable, ...]
    counts: tuple[Count, ...]
    measures: tuple[Measure, ...]
    priors: Mapping[str, Any]
    prices: Mapping[str, float]
    example: Example
    family: str = "other"
    source: str = ""
    alternatives: tuple[Alternative, ...] = ()
    rules: tuple[Rule, ...] = ()
    totals: tuple[Total, ...] = ()
    conjugate: Mapping[str, Conjugate] = field(default_factory=dict)
    reduce: Callable[[Values], Mapping[str, Number]] | None = None
    pools: bool = False
    settle: Callable[[Values], Mapping[str, Number]] | None = None
    entries: Formula | None = None
    feasible: Callable[[Values], Mapping[str, tuple[Number, Number]]] | None = None
    unidentified: Note | tuple[Note, ...] | None = None
    answers: tuple[str, ...] = ()
    tally: Callable[[Mapping[str, Number]], Mapping[str, Number]] | None = None
    caution: str = ""
    variant: Callable[[Mapping[str, Any]], "Model"] | None = None
    readings: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    groups: tuple[tuple[str, str], ...] = ()
    words: Words = field(default_factory=Words)
    shared_posterior: SharedPosterior | None = None
    stopping: Stopping | None = None
    second_stage: SecondStage | None = None
    findings: Callable[[Planned], Iterable[Finding]] | None = None
    gapped: tuple[str, ...] = ()
    remarks: Callable[[Values, Mapping[str, Sequence[Regressor]]], Iterable[str]] | None = None
    stepwise: bool = False

    def __repr__(self) -> str:
        parts = ("design", "truth", "data", "measures")
        listed = "; ".join(f"{part}: {', '.join(each.name for each in getattr(self, part))}" for part in parts)
        return f"<Model {self.name} ({listed})>"

    def __post_init__(self) -> None:
        has_the_counts = {"screened", "found"} <= {variable.name for variable in self.data}
        if self.stopping and not (has_the_counts or self.stopping.tally):
            raise ValueError(f"{self.name}: with a stopping rule, screened and found must be among the data")
        if self.stopping and self.stopping.probability not in self.priors:
            raise ValueError(f"{self.name}: its stopping rule's probability must be a truth variable with a prior")
        if not (self.counts or self.stopping):
            raise ValueError(f"{self.name}: it needs counts, or a stopping rule")
        for measure in self.measures:
            names = [method.name for method in measure.methods]
            if len(set(names)) < len(names):
                raise ValueError(f"{self.name}, {measure.name}: two methods share a name in {names}")
            for name in (
                measure.estimator,
                measure.interval,
                measure.for_claims,
                measure.small_sample,
                *measure.also_shown,
            ):
                if name is not None and name not in names:
                    raise ValueError(f"{self.name}, {measure.name}: {name!r} is not among its methods {names}")
        for variable in self.design:
            if variable.counted_in not in (None, *(total.name for total in self.totals)):
                raise ValueError(f"{self.name}: {variable.name} is counted in a total that the model lacks")
        for name in self.priors:
            if name not in [variable.name for variable in self.truth]:
                raise ValueError(f"{self.name}: there is a prior for {name!r}, which is not a truth variable")

    @property
    def parameters(self) -> tuple[Variable, ...]:
        """The truth variables that are unknown."""
        return tuple(variable for variable in self.truth if variable.name in self.priors)

    @property
    def ways_to_be_unidentified(self) -> tuple[Note, ...]:
        """The notes of `unidentified`."""
        return (self.unidentified,) if isinstance(self.unidentified, Note) else self.unidentified or ()

    def range_of(self, parameter: str) -> Range:
        """Find the range of a truth variable.

        Args:
            parameter: its name.

        Returns:
            Its range, as in the example of the class.
        """
        return next(variable.range for variable in self.truth if variable.name == parameter)
