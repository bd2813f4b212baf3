"""What is estimated, and the rules that estimate it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp

from planner.base.ranges import Range
from planner.base.values import Number, Numbers, Values
from planner.contract.variables import (
    Formula,
    Rule,
)


@dataclass(frozen=True)
class Note:
    """A remark that `analyze` shows.

    Attributes:
        text: the remark, as a whole sentence.
        when: a condition on the design and the outcome under which it is shown. Without one it always is.
        if_undefined: whether that condition is slow, and can hold only where the method gives no result. It is then
            not worked out elsewhere.

    Examples:
        >>> empty = Note("With no cases the log of the estimate is undefined.", lambda v: v.cases == 0)
    """

    text: str
    when: Formula | None = None
    if_undefined: bool = False


@dataclass(frozen=True, eq=False)
class Construction:
    """An interval that is built on the host, as one must be that ranks all the outcomes of a design or reads a prior.

    Its functions get the design and the outcome of many studies, as NumPy arrays with an entry for each.

    Attributes:
        limits: `(v, alpha, priors) -> (lower, upper)`.
        reads_prior: whether it needs `priors`, which has one for each parameter. It is then run under each named set.
        two_sided_only: whether its tails are so unequal that one limit alone must not be used for a claim.
        reach: a condition on the design, outside which it would take too long and is not built.
        clears: `(v, value, alpha, direction) ->` whether the interval lies strictly above the value, or with a
            direction of −1 below it. Where this is far cheaper than the limits, power is computed from it.
        work_to_clear: the time that `clears` takes for an outcome, in the unit of `Method.work`.
        deviate: `(v, value) ->` the test that it inverts, as a standard normal deviate, for the p-value.

    Examples:
        >>> import planner
        >>> from scipy.stats import beta
        >>> def limits(v, alpha, priors):
        ...     return beta.interval(1 - alpha, v.cases + 1, v.n - v.cases + 1)
        >>> mine = Method("mine", construction=Construction(limits), work=1000)
        >>> planner.analyze("binomial", {"n": 18, "cases": 0}, methods=[mine]).to_dataframe()["upper"].round(3).item()
        0.176
    """

    limits: Callable[[Values, float, Mapping[str, Any]], tuple[Numbers, Numbers]]
    reads_prior: bool = False
    two_sided_only: bool = False
    reach: Rule | None = None
    clears: Callable[[Values, float, float, int], Numbers] | None = None
    work_to_clear: int = 1000
    deviate: Callable[[Values, float], Numbers] | None = None


@dataclass(frozen=True, eq=False)
class Method:
    """A rule that gives an estimate, limits, both, or a test, from the design and the outcome.

    Attributes:
        name: what users call it in `methods`.
        summary: a few words on it, for the list of a model's methods.
        estimate: gives the estimate.
        variance: gives the estimate's estimated variance, from which `analyze` shows a standard error.
        limits: `(v, alpha) -> (lower, upper)`, at a level of 1 − alpha. They are then cut to the measure's range.
        side: `(v, value, alpha) ->` 0 if the interval covers the value, 1 if it lies wholly above, −1 if wholly
            below, NaN if undefined. Where this is far cheaper than the limits, coverage is computed from it.
        test: `v -> (statistic, p_value)`.
        moments: the exact `(bias, variance)` of an estimate, from design and truth. It must always be defined, unless
            there is `undefined`.
        notes: remarks on its results. One should explain each outcome at which it is undefined.
        guaranteed: whether the interval claims to cover at its level for every truth.
        work: the rough time for one outcome, where a closed form takes 1. It sets the size of batches.
        inverts: `(v, value) -> z`, the test that the interval inverts, as a standard normal deviate. The interval lies
            wholly above a value where z exceeds the upper α/2 point, and wholly below where −z does. It is NaN where
            the limits are. A plan uses it in place of the limits while it searches.
        ordered: whether the limits are always defined, and each of them only rises or only falls as the last count
            grows. A plan can then find the probability that a limit clears a threshold from a few outcomes.
        title: what a protocol calls it, before the word "interval", "test" or "estimator", such as "Wilson score".
            By default that is its name.
        references: the publications that define it, each in full. A plan's paragraph cites them.
        construction: in place of `limits` and of any estimate or test, an interval that is built on the host.
        edition: which edition of its model brought it. A checkpoint that was begun with all the methods of an earlier
            edition, or with its usual ones, goes on without it.
        undefined: beside `moments`, the probability that there is no estimate. They are then those of the rest.
        newly_defined: the outcomes at which it has a result, but had none in its model's first edition. A checkpoint
            that was begun then goes on without those results.

    Examples:
        >>> import planner
        >>> laplace = Method("laplace", estimate=lambda v: (v.cases + 1) / (v.n + 2))
        >>> planner.analyze("binomial", {"n": 18, "cases": 0}, methods=[laplace]).to_dataframe()["estimate"].item()
        0.05
    """

    name: str
    summary: str = ""
    estimate: Formula | None = None
    variance: Formula | None = None
    limits: Callable[[Values, Number], tuple[Number, Number]] | None = None
    side: Callable[[Values, Number, Number], Number] | None = None
    test: Callable[[Values], tuple[Number, Number]] | None = None
    moments: Callable[[Values], tuple[Number, Number]] | None = None
    notes: tuple[Note, ...] = ()
    guaranteed: bool = False
    work: int = 1
    inverts: Callable[[Values, Number], Number] | None = None
    ordered: bool = False
    title: str = ""
    references: tuple[str, ...] = ()
    construction: Construction | None = None
    edition: int = 1
    undefined: Formula | None = None
    newly_defined: Formula | None = None

    def __post_init__(self) -> None:
        if self.construction and (self.estimate or self.limits or self.side or self.test or self.inverts):
            raise ValueError(f"{self.name}: a construction takes the place of estimate, limits, side, test and inverts")


class Summary(NamedTuple):
    """What a posterior answers. `planner.intervals.summarise` makes one from a continuous distribution.

    Attributes:
        quantile: gives the value with a probability below it.
        shortest: gives the limits of the shortest interval that leaves out a probability alpha.
        mean: gives the mean.
        best_mass: gives the most probability that an interval of a width holds.
        below: gives the probability of a value or less. Without it, that is searched for among the quantiles.

    Examples:
        >>> uniform = Summary(lambda p: p, lambda alpha: (0.0, 1 - alpha), lambda: 0.5, lambda width: width)
        >>> uniform.quantile(0.25)
        0.25
    """

    quantile: Callable[[Number], Number]
    shortest: Callable[[Number], tuple[Number, Number]]
    mean: Callable[[], Number]
    best_mass: Callable[[Number], Number]
    below: Callable[[Number], Number] | None = None


@dataclass(frozen=True, eq=False)
class Derived:
    """How a measure follows from another by a decreasing function. `planner.intervals.derive` makes the measure.

    Attributes:
        base: the other measure.
        transform: the function.
        reciprocal: whether the measure is infinite where its base is 0. An interval that holds that point is two
            rays, which are given as a lower limit above the upper one.
        inverse: takes the measure back to its base. With it, the tests that the base's intervals invert carry over.

    Examples:
        >>> from planner.contract import PROBABILITY
        >>> mle = Method("mle", estimate=lambda v: v.cases / v.n)
        >>> risk = Measure("risk", "the risk", PROBABILITY, "p", (mle,), "mle", None)
        >>> Derived(risk, lambda value: 1 - value).limits(0.25, 0.5)
        (0.5, 0.75)
    """

    base: "Measure"
    transform: Callable[[Number], Number]
    reciprocal: bool = False
    inverse: Callable[[Number], Number] | None = None

    def limits(self, lower: Number, upper: Number) -> tuple[Number, Number]:
        """Transform an interval.

        Args:
            lower: the base's lower limit.
            upper: the base's upper limit.

        Returns:
            The measure's lower and upper limit, as in the example of the class.
        """
        if self.reciprocal:
            # A limit of 0 is approached from inside the interval, which decides the sign of its infinity.
            lower, upper = jnp.where(lower == 0, 0.0, lower), jnp.where((upper == 0) & (lower < 0), -0.0, upper)
        return self.transform(upper), self.transform(lower)


@dataclass(frozen=True, eq=False)
class Measure:
    """Something to estimate, with its methods. The Bayesian ones are added for it.

    Attributes:
        name: what users call it in `measure`. Those whose names are the same up to a full stop, such as `odds-ratio.1`
            and `odds-ratio.2`, are chosen together by that part.
        meaning: a few words on it, for reports.
        range: the values that it can take.
        truth: the name of a truth variable, or a formula of design, truth and (rarely) the outcome.
        methods: its frequentist methods.
        estimator: the name of the recommended method for an estimate.
        interval: the name of the recommended method for limits, or None if it has none.
        also_shown: further methods that `analyze` and `evaluate` show by default.
        solve: where `truth` is a formula, monotone in each of the one or two parameters that it reads: for each of
            them, `(value, v) ->` that parameter when the measure has the value. One is enough if it alone can take
            the measure over its whole range. Without it, such a measure has no score or likelihood-ratio methods,
            and its posterior comes from NUTS instead of quadrature.
        ratio: whether widths are also reported on the log scale.
        notes: remarks on all its results, such as what it assumes.
        posterior: `(v, priors) -> Summary`, in place of quadrature, as for a whole-number unknown.
        derived: where it is a function of another measure, whose Bayesian methods it then shares.
        large_sample: from design and truth, the estimator's rough variance. A plan reads it only to choose a design
            `by_entry`. It then has a term for each entry, which is smooth and reads no other entry of the design.
        null: its value when there is no effect, such as 0 for a difference and 1 for a ratio. Power and p-values refer
            to it unless the user names a threshold. A measure of one group has none.
        for_claims: the name of the interval that a plan for power or for a limit takes by default, if not `interval`.
        by_default: whether it is chosen beside the model's first measure when the user names none.
        small_sample: the name of an interval that keeps its level in small studies, where `interval` may not. A plan
            that is to show something by `interval` also says how often this one would show it.

    Examples:
        >>> from planner.contract import NON_NEGATIVE
        >>> mle = Method("mle", estimate=lambda v: v.cases / (v.n - v.cases))
        >>> odds = Measure("odds", "the odds", NON_NEGATIVE, lambda v: v.p / (1 - v.p), (mle,), "mle", None)
        >>> odds.true_value(Values({"p": 0.2}))
        0.25
    """

    name: str
    meaning: str
    range: Range
    truth: str | Formula
    methods: tuple[Method, ...]
    estimator: str
    interval: str | None
    also_shown: tuple[str, ...] = ()
    solve: Mapping[str, Callable[[Number, Values], Number]] = field(default_factory=dict)
    ratio: bool = False
    notes: tuple[Note, ...] = ()
    posterior: Callable[[Values, Mapping[str, Any]], Summary] | None = None
    derived: Derived | None = None
    large_sample: Formula | None = None
    null: float | None = None
    for_claims: str | None = None
    by_default: bool = False
    small_sample: str | None = None

    @property
    def reciprocal(self) -> bool:
        """Whether it is one over another measure."""
        return bool(self.derived and self.derived.reciprocal)

    @property
    def assumptions(self) -> list[str]:
        """The notes that go with every result."""
        return [note.text for note in self.notes if note.when is None]

    def true_value(self, v: Values) -> Number:
        """Find the measure under a truth.

        Args:
            v: the design and the truth, and the outcome if the measure reads it.

        Returns:
            Its value, as in the example of the class.
        """
        return v[self.truth] if isinstance(self.truth, str) else self.truth(v)


@dataclass(frozen=True)
class Conjugate:
    """What a study adds to a parameter's prior, where the posterior is of the same family.

    Attributes:
        family: that of the prior.
        update: gives what is added to a beta's two shapes, or to a gamma's shape and rate. For a Dirichlet the first
            of the two is added to its shapes.

    Examples:
        >>> binomial = Conjugate("beta", lambda v: (v.cases, v.n - v.cases))
    """

    family: Literal["beta", "gamma", "dirichlet"]
    update: Callable[[Values], tuple[Number, Number]]


@dataclass(frozen=True, eq=False)
class SharedPosterior:
    """A posterior in which the parameters are tied together, as when strata share an effect.

    It serves the Bayesian methods unless the user sets a prior. The model's `priors`, which are independent, then do.

    Attributes:
        description: the model and its priors, in whole sentences, for the notes of a result.
        draws: `(v, key, size) ->` for each measure that is not derived, by name, so many draws from its posterior.
        work: the time for one study, in the unit of `Method.work`.

    Examples:
        >>> import jax
        >>> def draws(v, key, size):
        ...     return {"proportion": jax.random.beta(key, v.cases.sum() + 1, (v.n - v.cases).sum() + 1, (size,))}
        >>> pooled = SharedPosterior("All sites share one risk, whose prior is flat.", draws)
    """

    description: str
    draws: Callable[[Values, Any, int], Mapping[str, Numbers]]
    work: int = 500_000
