"""A model's declaration from a NumPyro function."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from planner import intervals
from planner.base import checks
from planner.base.errors import InputError, quote, unknown
from planner.base.values import Number, Values
from planner.compute import runtime
from planner.contract import (
    POSITIVE,
    SIZE,
    Alternative,
    Count,
    Example,
    Formula,
    Measure,
    Model,
    Range,
    Total,
    Variable,
    Words,
)
from planner.distributions import Poisson
from planner.inputs.priors import default_priors
from planner.programs import data, trial
from planner.programs.outcomes import Outcome, outcomes_of
from planner.programs.running import JAX_CANNOT_TRACE, Trace, inputs_read, own_distribution, refusal
from planner.programs.sites import Parameter, Program, read_program
from planner.programs.wrapping import counterpart

# A name as short as p or psi is a symbol, and takes no article.
_LONGEST_SYMBOL = 3


def from_numpyro(
    function: Callable[..., Any],
    observed: Sequence[str],
    example: Mapping[str, Any],
    *,
    name: str | None = None,
    prices: Mapping[str, float] | None = None,
    ranges: Mapping[str, Range | tuple[float, float]] | None = None,
    totals: Mapping[str, Formula] | None = None,
    words: Words | None = None,
) -> Model:
    """Make a model from a NumPyro function, for use in every verb.

    The function's continuous sites are the truth, with their distributions as the default priors. Each of them, and
    each `deterministic` site that is one number, is a measure. Discrete sites that are not observed are summed out.

    Args:
        function: the NumPyro model. Its arguments are the design, apart from those that take data and are None by
            default.
        observed: the names of the sites that are the data.
        example: a value for each argument that has no default. One that is an integer is a whole number in every
            design, and a list is never chosen by a plan. Usual values of the truth may be added.
        name: what reports call the model. By default that is the function's name.
        prices: the price of each design variable or total. By default each design variable costs 1.
        ranges: for any argument or measure, `(low, high)` or a `planner.contract.Range`. By default an argument is
            positive, a parameter has the range of its prior, and a deterministic site has no bounds.
        totals: further amounts that can be priced, each as a function of the design.
        words: how a plan's paragraph speaks of the model.

    Returns:
        The model, whose methods are `mle`, `wald`, `likelihood-ratio` and the Bayesian ones.

    Raises:
        InputError: if a site cannot be supported. The message names it, and says why.

    Examples:
        >>> import numpyro, numpyro.distributions as dist, planner
        >>> def survey(n, cases=None):
        ...     p = numpyro.sample("p", dist.Beta(1, 1))
        ...     numpyro.sample("cases", dist.Binomial(n, p), obs=cases)
        >>> model = planner.from_numpyro(survey, observed=["cases"], example={"n": 50})
        >>> planner.analyze(model, {"n": 200, "cases": 35}, methods=["mle"]).to_dataframe()["estimate"].round(4).item()
        0.175
    """
    names = [observed] if isinstance(observed, str) else list(observed)
    example = checks.table("example", example)
    if not (callable(function) and names):
        raise InputError("model: from_numpyro needs a function, and the name of at least one observed site.")
    with runtime.computing("cpu"):
        try:
            program = read_program(function, _design_of(function, names, example), names)
            outcomes = outcomes_of(program)
            trial.require_the_same_likelihood(program, outcomes)
        except JAX_CANNOT_TRACE as error:
            raise InputError(
                "model: the function makes a Python choice, loop or shape from an argument or a site. Use jnp.where "
                f"for a choice, and a plate for a loop. JAX says: {str(error).splitlines()[0]}"
            ) from error
        label = name or getattr(function, "__name__", "model")
        model = _declared(label, program, outcomes, example, dict(ranges or {}))
        model = _priced(model, program, prices, dict(totals or {}))
        default_priors(model)
    return replace(model, words=_worded(model, words or Words()))


def _worded(model: Model, words: Words) -> Words:
    """The user's words, with what a function implies.

    Its arguments may count unlike things, such as traps and nights.
    """
    names = [variable.name for variable in model.truth] + [measure.name for measure in model.measures]
    symbols = {name: name for name in names if len(name) <= _LONGEST_SYMBOL}
    return replace(words, names={**symbols, **words.names}, adds_up=False)


def _design_of(function: Callable[..., Any], observed: Sequence[str], example: Mapping[str, Any]) -> dict[str, Any]:
    """The example's value of each argument that is part of the design."""
    design: dict[str, Any] = {}
    for name, argument in inspect.signature(function).parameters.items():
        if name in observed and argument.default is not None:
            raise InputError(f"model: the argument {name} takes data, so give it None as its default.")
        if name in observed or argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            continue
        if name not in example and argument.default is argument.empty:
            raise InputError(f"example: it needs a value for the argument {name}.")
        if name in example and checks.is_list(example[name]):
            design[name] = checks.number_list(f"example.{name}", example[name], checks.ANY)
        elif name in example:
            number = checks.number(f"example.{name}", example[name], checks.ANY)
            design[name] = int(number) if isinstance(example[name], int | np.integer) else float(number)
    return design


def _range(name: str, ranges: Mapping[str, Any], default: Range) -> Range:
    given = ranges.get(name, default)
    if isinstance(given, Range):
        return given
    if not (checks.is_list(given) and len(given) == 2 and given[0] < given[1]):
        raise InputError(f"ranges.{name}: got {quote(given)}; expected the least and the greatest value.")
    return Range(float(given[0]), float(given[1]), whole=default.whole)


def _shaping(outcomes: Sequence[Outcome], trace: Trace) -> list[Any]:
    """What shapes the outcomes, apart from their numbers of trials and the means of Poisson counts."""
    found = []
    for site in outcomes[0].program.discrete:
        own = own_distribution(trace[site.name])
        ours = counterpart(own)
        if not isinstance(ours, Poisson):
            shapes = [getattr(ours, key) for key in ours.arg_constraints if key != "total_count"] if ours else own
            found += jax.tree.leaves(shapes)
    return found


def _design_variables(program: Program, outcomes: Sequence[Outcome], ranges: Mapping[str, Any]) -> tuple[Variable, ...]:
    # More of anything else, such as the size of a pool, may be worse, so a plan must not rule values out.
    shaping = program.reads(partial(_shaping, outcomes))
    found = []
    for name, value in program.design.items():
        if np.ndim(value):
            found.append(Variable(name, name, _range(name, ranges, checks.ANY), shape="vector", given=True, along=name))
            continue
        allowed = _range(name, ranges, SIZE if isinstance(value, int) else POSITIVE)
        checks.number(f"example.{name}", value, allowed)
        found.append(Variable(name, name, allowed, more_is_better=name not in shaping))
    return tuple(found)


def _truth_variable(each: Parameter, ranges: Mapping[str, Any]) -> Variable:
    if each.is_on_the_line:
        if each.site in ranges:
            raise InputError(f"ranges.{each.site}: its prior is on the whole line. Give it a prior with that range.")
        return Variable(each.name, f"the exponential of {each.site}", POSITIVE)
    low = float(each.prior.support.lower_bound)
    high = float(getattr(each.prior.support, "upper_bound", math.inf))
    return Variable(each.name, each.name, _range(each.name, ranges, Range(low, high)))


def _prior(each: Parameter) -> Any:
    prior = each.prior
    if isinstance(prior, dist.Exponential):
        return {"gamma": [1, float(prior.rate)]}
    if not each.is_on_the_line:
        return prior
    if isinstance(prior, dist.Normal):
        return {"log-normal": [float(prior.loc), float(prior.scale)]}
    return dist.TransformedDistribution(prior, dist.transforms.ExpTransform())


def _measure(name: str, allowed: Range, truth: str | Formula, **others: Any) -> Measure:
    return Measure(name, name, allowed, truth, intervals.from_likelihood(), "mle", "likelihood-ratio", **others)


def _of_a_parameter(each: Parameter, variable: Variable) -> Measure:
    if not each.is_on_the_line:
        return _measure(each.name, variable.range, each.name)
    solve = {each.name: lambda value, _: jnp.exp(value)}
    return _measure(each.site, checks.ANY, lambda v: jnp.log(v[each.name]), solve=solve)


def _deterministic(program: Program, name: str, ranges: Mapping[str, Any]) -> Measure:
    reads = program.reads(lambda trace: trace[name]["value"])
    random = sorted(reads & {each.name for each in program.discrete})
    if random:
        raise refusal(name, f"depends on {', '.join(random)}, which differs from study to study, so it is no measure.")
    if any(
        program.run({}, {size: 2})[name]["value"] != program.run({}, {})[name]["value"]
        for size in program.sized.values()
    ):
        raise refusal(name, "depends on the size of a plate. Give that number to it as an argument of its own.")

    def truth(v: Values) -> Number:
        return jnp.asarray(program.run({each: v[each] for each in reads}, {})[name]["value"], float)

    return _measure(name, _range(name, ranges, checks.ANY), truth)


def _example(program: Program, outcomes: Sequence[Outcome], given: Mapping[str, Any]) -> Example:
    """The user's design, a truth, and data that are drawn from those."""
    truth = {
        each.site: checks.number(f"example.{each.site}", given.get(each.site, each.usual), checks.ANY)
        for each in program.parameters
    }
    values = {name: np.asarray(value, float) for name, value in program.design.items()}
    values |= {
        p.name: np.exp(truth[p.site]) if p.is_on_the_line else np.asarray(truth[p.site]) for p in program.parameters
    }
    if any(each.listed for each in outcomes):
        values["entry"] = np.arange(int(data.longest(outcomes, Values(values))))
    counts = trial.typical(outcomes, values)
    design = {name: np.asarray(value).tolist() for name, value in program.design.items()}
    seen = {
        each.name: np.asarray(counts[each.name], int)[slice(design[each.listed]) if each.listed else ...].tolist()
        for each in outcomes
    }
    return Example(
        design | seen, {name: {"each": x} if isinstance(x, list) else x for name, x in design.items()}, truth
    )


def _declared(
    name: str, program: Program, outcomes: Sequence[Outcome], example: Mapping[str, Any], ranges: Mapping[str, Any]
) -> Model:
    design = _design_variables(program, outcomes, ranges)
    truth = tuple(_truth_variable(each, ranges) for each in program.parameters)
    sites = program.run({}, dict.fromkeys(program.sized.values(), 2))
    formulas = [key for key, site in sites.items() if site["type"] == "deterministic" and np.shape(site["value"]) == ()]
    known = [*program.design, *(each.site for each in program.parameters)]
    for field, given, allowed in (("example", example, known), ("ranges", ranges, [*known, *formulas])):
        for key in (key for key in given if key not in allowed):
            raise unknown(field, key, allowed)
    return Model(
        name=name,
        summary=(inspect.getdoc(program.function) or "a NumPyro function").splitlines()[0].removesuffix("."),
        design=design,
        truth=truth,
        data=data.data_variables(design, outcomes),
        counts=tuple(Count(each.name, each.distribution) for each in outcomes),
        measures=(
            *map(_of_a_parameter, program.parameters, truth),
            *(_deterministic(program, key, ranges) for key in formulas),
        ),
        priors={each.name: _prior(each) for each in program.parameters},
        prices={},
        example=_example(program, outcomes, example),
        alternatives=tuple(
            Alternative(Variable(p.site, p.site, checks.ANY), p.name, lambda v, p=p: np.exp(v[p.site]))  # type: ignore[misc]
            for p in program.parameters
            if p.is_on_the_line
        ),
        reduce=partial(data.reduced, tuple(outcomes)),
        entries=partial(data.longest, outcomes) if any(each.listed for each in outcomes) else None,
    )


def _priced(model: Model, program: Program, prices: Mapping[str, float] | None, totals: Mapping[str, Formula]) -> Model:
    """The model with its totals and its prices."""
    design = {name: np.asarray(value, float) for name, value in program.design.items()}
    for name, formula in totals.items():
        if name in design or not callable(formula):
            raise InputError(
                f"totals.{name}: expected a new name, and a function such as lambda v: v.sites * v.visits."
            )
        # A total that reads anything but the design fails here, with a message that lists what there is.
        inputs_read(lambda values, formula=formula: formula(Values(values)), design)  # type: ignore[misc]
    priced = [*(each.name for each in model.design if not each.given), *totals]
    given = (
        dict.fromkeys(priced[: len(priced) - len(totals)], 1.0)
        if prices is None
        else checks.table("prices", prices, priced)
    )
    return replace(
        model,
        prices={name: checks.number(f"prices.{name}", price, Range(0)) for name, price in given.items()},
        totals=tuple(Total(name, name, formula) for name, formula in totals.items()),
    )
