"""What a model declares. The engines, the likelihood, the input checks and the catalogue all derive from it.

Every function in a declaration takes the `Values` of one study, is pure, and is written with `jax.numpy`; the
engines vectorise it. Those marked "on the host" get NumPy arrays instead and run before any tracing.
An undefined result is NaN and an unbounded one is infinite. The page on your own model has a worked example.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp

from planner.base.ranges import Range
from planner.base.values import Number, Numbers, Values

__all__ = [
    "COUNT",
    "NON_NEGATIVE",
    "POSITIVE",
    "PROBABILITY",
    "SIZE",
    "Alternative",
    "Conjugate",
    "Construction",
    "Count",
    "Derived",
    "Example",
    "Finding",
    "Formula",
    "Measure",
    "Method",
    "Model",
    "Note",
    "Number",
    "Numbers",
    "Planned",
    "Range",
    "Regressor",
    "Rule",
    "SecondStage",
    "SharedPosterior",
    "Stopping",
    "Summary",
    "Total",
    "Values",
    "Variable",
    "Words",
]

Formula = Callable[[Values], Number]
"""A function of one study's values that gives a number."""


COUNT = Range(0, whole=True)
"""The whole numbers from 0."""
SIZE = Range(1, whole=True)
"""The whole numbers from 1."""
PROBABILITY = Range(0, 1)
"""The numbers from 0 to 1."""
POSITIVE = Range(0, open_low=True)
"""The numbers above 0."""
NON_NEGATIVE = Range(0)
"""The numbers from 0."""


@dataclass(frozen=True)
class Variable:
    """A design, truth or data variable.

    Attributes:
        name: what users and the model's functions call it.
        meaning: a few words on it, for messages and reports.
        range: the values that it can take.
        symbol: the literature's name for it, which is accepted in any input when matched exactly.
        shape: `scalar` is one number. A `vector` has an entry for each cluster, stratum or category, and `either` may
            be one or the other. A `table` has a row of numbers for each entry.
        at_most: the name of a variable that this one cannot exceed, entry by entry.
        optional: whether it may be left out.
        default: its value when it is left out. Without one it is then absent from `Values`.
        given: for a design variable, that `plan` never chooses it, as with the size of a population.
        like: for an unknown vector, the value whose last axis is as long. By default that is the first count.
        along: a label. Lists that have the same one must be of one length.
        shares: whether it is a vector that adds up to 1, whose prior is Dirichlet.
        more_is_better: for a design variable, that precision does not get worse again as it grows. Where it can, as
            with the size of a pool, `plan` rules out no value of it on the strength of another.

    Examples:
        >>> cases = Variable("cases", "subjects who are cases", COUNT, symbol="x", at_most="n")
    """

    name: str
    meaning: str
    range: Range
    symbol: str | None = None
    shape: Literal["scalar", "vector", "either", "table"] = "scalar"
    at_most: str | None = None
    optional: bool = False
    default: float | None = None
    given: bool = False
    like: str | None = None
    along: str = ""
    shares: bool = False
    more_is_better: bool = True


@dataclass(frozen=True)
class Alternative:
    """A truth variable that a user may give in place of another.

    Attributes:
        variable: the one that the user gives.
        replaces: the name of the one that it stands in for.
        value: gives that one from the stated values (on the host).
        needs: what must hold for the value to be in range, where the range alone would not tell a user.
        conversely: for an effect that joins two parameters, the name of the other and its formula (on the host). A
            user may then give the effect beside the one that it `replaces`, and leave the other out.

    Examples:
        >>> ratio = Alternative(Variable("rr", "the risk ratio", POSITIVE), "p1", lambda v: v.rr * v.p2)
    """

    variable: Variable
    replaces: str
    value: Formula
    needs: str = ""
    conversely: tuple[str, Formula] | None = None


@dataclass(frozen=True)
class Rule:
    """A condition that joins variables. It is checked wherever all of them are present.

    Attributes:
        variables: their names.
        holds: whether the condition is met (on the host).
        text: the condition in words, for the message when it is not.

    Examples:
        >>> rule = Rule(("n", "population"), lambda v: v.n <= v.population, "n must be at most population")
    """

    variables: tuple[str, ...]
    holds: Formula
    text: str


@dataclass(frozen=True)
class Count:
    """One part of a study's outcome.

    Attributes:
        name: what methods call it. For `analyze` it must be a data variable, or come from the model's `reduce`.
        distribution: gives its distribution from the design, the truth and any earlier counts: one from
            `planner.distributions`, or NumPyro's counterpart. One with a batch shape makes the count a list of
            independent ones, such as one for each cluster or stratum.

    Examples:
        >>> from planner.distributions import Binomial
        >>> cases = Count("cases", lambda v: Binomial(v.n, v.p))
    """

    name: str
    distribution: Callable[[Values], Any]


@dataclass(frozen=True)
class Total:
    """An amount that can be priced, such as the number screened.

    Attributes:
        name: what it is called in a plan's `cost`.
        meaning: a few words on it.
        value: gives it from the design and the outcome. Without a `mean`, it must be linear in any counts.
        mean: gives its expected value from the design and the truth.

    Examples:
        >>> screened = Total("screened", "subjects screened", lambda v: v.cases + v.noncases)
    """

    name: str
    meaning: str
    value: Formula
    mean: Formula | None = None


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


class Regressor(NamedTuple):
    """Where a column of `exposures` or `covariates` came from in a user's file.

    Attributes:
        header: that of its column there.
        level: if that column has categories, the one that this is an indicator of.
        reference: the category that the others are compared with.

    Examples:
        >>> Regressor("region", "south", "north").level
        'south'
    """

    header: str
    level: str = ""
    reference: str = ""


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

    Examples:
        >>> uniform = Summary(lambda p: p, lambda alpha: (0.0, 1 - alpha), lambda: 0.5, lambda width: width)
        >>> uniform.quantile(0.25)
        0.25
    """

    quantile: Callable[[Number], Number]
    shortest: Callable[[Number], tuple[Number, Number]]
    mean: Callable[[], Number]
    best_mass: Callable[[Number], Number]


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
        large_sample: the estimator's rough variance. Nothing reads it, as a plan descends on its own requirements.
            It is accepted so that the models that declare it keep working.
        null: its value when there is no effect, such as 0 for a difference and 1 for a ratio. Power and p-values refer
            to it unless the user names a threshold. A measure of one group has none.

    Examples:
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


@dataclass(frozen=True, eq=False)
class Stopping:
    """A rule that ends a study on the subjects `screened` and the cases `found` so far. The data have those two names.

    If the model has no `counts`, its outcome is where the rule ends, and the engines sum over those endings. Its
    methods then read `screened`, `found` and `unbiased`, which is the unbiased estimate of the probability.

    Attributes:
        stops: whether the study stops, from the design, `screened` and `found`. It is asked after each subject, and for
            many values of `found` at once. Every study must come to an end.
        instruction: the rule in a sentence or two, with blanks as in `Words.design`.
        probability: the truth variable that is each subject's probability of being a case.
        search: for a model without counts, the least and the most that a plan tries of each design variable, unless
            the user bounds it. Of those that are `more_is_better`, the last is taken to make every study longer.
        keeps_level: whether the rule itself sets the precision, so that a plan needs no requirement: it is to find the
            cheapest rule whose interval keeps its level for every probability.

    Examples:
        >>> three_or_fifty = Stopping(lambda v: (v.found >= 3) | (v.screened >= 50))
    """

    stops: Formula
    instruction: str = ""
    probability: str = "p"
    search: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    keeps_level: bool = False


class Finding(NamedTuple):
    """Something that a model has to say of a design or of a study so far.

    Attributes:
        text: whole sentences, with blanks for the user's labels as in `Words`.
        values: the numbers in them, by name.

    Examples:
        >>> Finding("The cap ends 12% of studies.", {"capped": 0.12}).values
        {'capped': 0.12}
    """

    text: str
    values: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class SecondStage:
    """How the first stage of a study decides the rest. Its functions get one study, on the host.

    Attributes:
        pending: the data variables that only the second stage gives.
        advice: from the design and the other data, what to do next.
        table: from the design, the rule as columns by their headers. The first is what the first stage found.
        instruction: how to use that table, with blanks as in `Words.design`.
        funding: the design variables that a plan takes from its arguments: for each, `budget` or the name of a price.
            The study is then taken to spend its whole budget.

    Examples:
        >>> def advice(v):
        ...     return Finding(f"Test {10 * v.found:g} more.", {"more": 10 * v.found})
        >>> again = SecondStage(("later",), advice, lambda v: {"Found": [0, 1], "More": [0, 10]}, "Look it up.")
    """

    pending: tuple[str, ...]
    advice: Callable[[Values], Finding]
    table: Callable[[Values], Mapping[str, Any]]
    instruction: str
    funding: Mapping[str, str] = field(default_factory=dict)


class Planned(NamedTuple):
    """A plan, as a model's `findings` get it.

    Attributes:
        design, truth, measure, level, prior: as `evaluate` takes them.
        cells: the design and the whole truth, as arrays with an entry for each truth that the plan was made for.
        weights: if those stand for one distribution, their weights in an average. Otherwise it is None.

    Examples:
        >>> Planned({"n": 50}, {"p": 0.1}, "proportion", 0.95, None, {"n": [50], "p": [0.1]}, None).level
        0.95
    """

    design: Mapping[str, Any]
    truth: Mapping[str, Any]
    measure: str
    level: float
    prior: Any
    cells: Mapping[str, Any]
    weights: Any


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
class Words:
    """How a protocol speaks of a model. Whatever is left out is worded from the variables' meanings.

    In any of these texts, `{subject}`, `{case}`, `{event}`, `{cluster}`, `{area}` and `{time}` stand for plural nouns
    and `{group1}` and `{group2}` for the groups, all of which a user may set in `labels`.

    Attributes:
        design: the design, to follow the word "With". A design variable's name in braces stands for its value.
        equal: the same where the two groups are of one size.
        names: by name, a noun phrase for each truth variable, measure and given design variable, such as "the risk";
            and a plural noun for each design variable, total and count.
        effect: the two parameters that are compared, to follow "a difference between". Their names in braces stand for
            their values.
        design_effect: gives each group's design effect from the design and the truth of one study (on the host).
        question: one that the web page is to offer it under, beside those that every model answers: `stop` if a plan
            decides when to stop sampling, and `split` if it divides a budget between a thorough and a cheap effort.
        on_a_cap: a note for a plan that caps a random cost, such as which model stops the study at that cap.
        if_least: by design variable, a note for a plan that chooses the least of it, such as that it does not pay.

    Examples:
        >>> words = Words("{hours} hours of listening", names={"rate": "the number of calls in an hour"})
    """

    design: str = ""
    equal: str = ""
    names: Mapping[str, str] = field(default_factory=dict)
    effect: str = ""
    design_effect: Callable[[Values], Sequence[float]] | None = None
    question: Literal["stop", "split"] | None = None
    on_a_cap: str = ""
    if_least: Mapping[str, str] = field(default_factory=dict)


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
        unidentified: when data cannot identify the measures, and why. Only a user's proper prior can then be used.
        answers: the columns of yes and no that `tally` gets.
        tally: for a file with a row for each subject, its columns `->` data (on the host). A model whose data are
            `cases` out of a total needs none. It may read `count`, which says how many times each row occurs. If it
            does not, it gets each row that many times.
        caution: a warning that goes with every Bayesian result.
        variant: the user's inputs by name `->` the declaration to use, where optional inputs change the scheme.
            It must return the same object for the same scheme, or its kernels are compiled again. Among the inputs are
            the prices of any totals, and for a file `regressors`, which is as for `remarks`.
        readings: the columns of numbers that `tally` gets. `covariates`, which a file may lack, comes as a table, and
            so
            does `exposures`, which takes the place of `exposure`.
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
            sooner
            done where they all call the same few functions that are slow to compile, and each of those is jitted.

    Examples:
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
    unidentified: Note | None = None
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

    def __post_init__(self) -> None:
        if self.stopping and not {"screened", "found"} <= {variable.name for variable in self.data}:
            raise ValueError(f"{self.name}: with a stopping rule, screened and found must be among the data")
        if self.stopping and self.stopping.probability not in self.priors:
            raise ValueError(f"{self.name}: its stopping rule's probability must be a truth variable with a prior")
        if not (self.counts or self.stopping):
            raise ValueError(f"{self.name}: it needs counts, or a stopping rule")
        for measure in self.measures:
            names = [method.name for method in measure.methods]
            if len(set(names)) < len(names):
                raise ValueError(f"{self.name}, {measure.name}: two methods share a name in {names}")
            for name in (measure.estimator, measure.interval, *measure.also_shown):
                if name is not None and name not in names:
                    raise ValueError(f"{self.name}, {measure.name}: {name!r} is not among its methods {names}")
        for name in self.priors:
            if name not in [variable.name for variable in self.truth]:
                raise ValueError(f"{self.name}: there is a prior for {name!r}, which is not a truth variable")

    @property
    def parameters(self) -> tuple[Variable, ...]:
        """The truth variables that are unknown."""
        return tuple(variable for variable in self.truth if variable.name in self.priors)

    def range_of(self, parameter: str) -> Range:
        """Find the range of a truth variable.

        Args:
            parameter: its name.

        Returns:
            Its range, as in the example of the class.
        """
        return next(variable.range for variable in self.truth if variable.name == parameter)
