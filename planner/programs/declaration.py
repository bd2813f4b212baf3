"""A model's declaration from a NumPyro function."""

import json
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner import intervals
from planner.base import checks
from planner.base.errors import InputError, quote, unknown
from planner.base.values import Array, Number, Values
from planner.contract import (
    COUNT,
    POSITIVE,
    PROBABILITY,
    SIZE,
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
from planner.engines.padding import vouch_for
from planner.inputs.priors import default_priors
from planner.inputs.registry import EARLIER_DECLARATIONS, computing_with_the_cache
from planner.likelihood.solved import Solver
from planner.programs import data, parameters, trial, validity, wording
from planner.programs.calling import read_call, read_example
from planner.programs.data import Form
from planner.programs.entrywise import Entrywise
from planner.programs.released import as_released
from planner.programs.running import Trace, inputs_read, outline, own_distribution, refusal
from planner.programs.sites import Program, read_program
from planner.programs.sitewise import Sitewise, sitewise
from planner.programs.wrapping import counterpart

# Over lists of outcomes, quadrature is too slow for more parameters than this.
_MOST_FOR_QUADRATURE = 2
# A deterministic list gives a measure for each entry, unless it has more than this.
_MOST_ENTRIES_MEASURED = 12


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
    each `deterministic` site that reads nothing random, is a measure. Random effects are integrated out, and discrete
    sites that are not observed are summed out.

    Args:
        function: the NumPyro model. Its arguments are the design, apart from those that take data. A line of its
            docstring such as "n1: animals marked" gives a variable its words.
        observed: the names of the sites that are the data.
        example: a value for each argument of the design. One that is an integer is a whole number in every
            design, and a list is never chosen by a plan. Usual values of the truth may be added, and so may data.
        name: what reports call the model. By default that is the function's name.
        prices: the price of each design variable or total. By default each design variable costs 1, unless it is a
            share, such as a sensitivity.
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
    label = name or getattr(function, "__name__", "model")
    return _made(
        _Given(function, names, example, label, prices, dict(ranges or {}), dict(totals or {}), words or Words())
    )


class _Given(NamedTuple):
    """The arguments of `from_numpyro`."""

    function: Callable[..., Any]
    observed: Sequence[str]
    example: Mapping[str, Any]
    name: str
    prices: Mapping[str, float] | None
    ranges: Mapping[str, Any]
    totals: Mapping[str, Formula]
    words: Words


def _made(given: _Given) -> Model:
    with computing_with_the_cache("cpu"):
        call, seen = read_call(given.function, given.observed, given.example)
        program, blocks, entries = trial.as_it_can_be_simulated(read_program(call, given.example))
        form: Form = sitewise(program, blocks, entries) or Entrywise(trial.with_rigid_sizes(program), blocks)
        typed = data.as_typed(program, entries)
        typed |= {site: np.asarray(seen[taker]).tolist() for site, taker in call.takers.items() if taker in seen}
        model = _priced(_declared(given, form, typed), program, given.prices, given.totals)
        model = wording.worded(model, program, given.words)
        default_priors(model)
        _require_a_possible_example(model)
    for size in (each.name for each in model.design if each.name in form.program.rigid and not each.given):
        warnings.warn(
            f"The first entries of {given.name} change as {size} grows, so each value of {size} is compiled anew, "
            "and a plan that chooses it takes minutes. To assign arms, jnp.arange(n) % 2 avoids that.",
            stacklevel=3,
        )
    if call.constants:
        model = _with_variants(model, given, call.constants)
    if isinstance(form, Sitewise):
        EARLIER_DECLARATIONS[model.measures[0]] = as_released
    # The trials have shown that padding counts for nothing.
    vouch_for(model)
    return model


def _require_a_possible_example(model: Model) -> None:
    stated = {**model.example.data, **model.example.truth}
    rows = {name: np.asarray(value, float)[None] for name, value in stated.items()}
    for rule in (each for each in model.rules if not np.all(each.holds(Values(rows)))):
        raise InputError(f"example: {rule.text}.")


def _with_variants(model: Model, given: _Given, constants: Sequence[str]) -> Model:
    """A model that is made anew for other values of the lists that decide its shapes."""
    lists = [each.name for each in model.design if each.shape != "scalar"]
    usual = {name: read_example(name, given.example[name]) for name in lists}

    @cache
    def made_for(written: str) -> Model:
        example = {name: value for name, value in given.example.items() if name not in given.observed}
        return replace(_made(given._replace(example=example | json.loads(written))), variant=None)

    def variant(inputs: Mapping[str, Any]) -> Model:
        values = {name: inputs.get(name, usual[name]) for name in lists}
        for name, value in values.items():
            if checks.is_list(value) and len(value) and checks.is_table(value[0]):
                raise InputError(f"design.{name}: the function takes its shapes from a list, so give only one.")
            values[name] = read_example(name, value.get("each") if checks.is_table(value) else value)
        values |= {x: values[x].astype(usual[x].dtype) for x in constants if np.all(values[x] % 1 == 0)}
        if all(np.array_equal(values[name], usual[name]) for name in constants):
            return model
        return made_for(json.dumps({name: np.asarray(value).tolist() for name, value in values.items()}))

    return replace(model, variant=variant)


def _range(name: str, ranges: Mapping[str, Any], default: Range) -> Range:
    given = ranges.get(name, default)
    if isinstance(given, Range):
        return given
    if not (checks.is_list(given) and len(given) == 2 and given[0] < given[1]):
        raise InputError(f"ranges.{name}: got {quote(given)}; expected the least and the greatest value.")
    return Range(float(given[0]), float(given[1]), whole=default.whole)


def _shaping(program: Program, trace: Trace) -> list[Any]:
    """What shapes the outcomes, apart from their numbers of trials and the means of Poisson counts."""
    found = []
    for site in program.variates:
        own = own_distribution(trace[site.name])
        ours = counterpart(own)
        if not isinstance(ours, Poisson):
            shapes = [getattr(ours, key) for key in ours.arg_constraints if key != "total_count"] if ours else own
            found += jax.tree.leaves(shapes)
    return found


def _design_variables(program: Program, ranges: Mapping[str, Any]) -> Iterator[Variable]:
    # More of anything else, such as the size of a pool, may be worse, so a plan must not rule values out.
    shaping = program.reads(partial(_shaping, program))
    for name, value in program.design.items():
        is_an_index = name in program.call.indices
        if np.ndim(value):
            allowed = _range(name, ranges, COUNT if is_an_index else checks.ANY)
            yield Variable(name, name, allowed, shape="table" if value.ndim > 1 else "vector", given=True, along=name)
            continue
        allowed = _range(name, ranges, COUNT if is_an_index else SIZE if isinstance(value, int) else POSITIVE)
        checks.number(f"example.{name}", value, allowed)
        is_given = is_an_index or (name in program.sizes and name not in program.counted)
        yield Variable(name, name, allowed, more_is_better=name not in shaping, given=is_given)


def _truth_variable(name: str, prior: Any, ranges: Mapping[str, Any]) -> Variable:
    allowed = parameters.range_of(prior)
    if name in ranges and math.isinf(allowed.low):
        raise InputError(f"ranges.{name}: its prior is on the whole line. Give it a prior with that range.")
    return Variable(name, name, _range(name, ranges, allowed))


def _formulas(program: Program, ranges: Mapping[str, Any]) -> Iterator[tuple[str, Range, Formula]]:
    """The measures that the deterministic sites give. One that varies by study is a step of the function, and none."""
    random = {each.name for each in program.variates}

    def entry(name: str, place: tuple[int, ...], reads: frozenset[str], v: Values) -> Number:
        return jnp.asarray(program.run({each: v[each] for each in reads}, {})[name]["value"], float)[place]

    for name, site in outline(lambda: program.run({}, {})).items():
        if site["type"] != "deterministic":
            continue
        shape = np.shape(site["value"])
        reads = program.reads(lambda trace, name=name: trace[name]["value"])  # type: ignore[misc]
        has_lists = any(np.ndim(program.design.get(each, 0)) for each in reads)
        if reads & random or (shape and (has_lists or math.prod(shape) > _MOST_ENTRIES_MEASURED)):
            continue
        truth = {key: value[0] for key, value in trial.nearby_truths(program).items()}
        usual = program.run(truth, {})[name]["value"]
        grown = [
            program.run(truth, {x: 2 * n})[name]["value"] for x, n in program.sizes.items() if x in program.counted
        ]
        if not all(np.array_equal(each, usual, equal_nan=True) for each in grown):
            if shape:
                continue
            raise refusal(name, "depends on the size of a plate. Give that number to it as an argument of its own.")
        for place in np.ndindex(shape):
            yield (
                "_".join([name, *map(str, place)]),
                _range(name, ranges, checks.ANY),
                partial(entry, name, place, reads),
            )


def _measured(
    program: Program, truth: Sequence[Variable], ranges: Mapping[str, Any]
) -> Iterator[tuple[str, Range, str | Formula]]:
    """Each measure's name, range and true value."""
    allowed = {each.name: each.range for each in truth}
    for each in program.parameters:
        for place, name in enumerate(each.entries):
            if each.is_shares:
                yield name, PROBABILITY, lambda v, each=each, place=place: each.value(v)[place]  # type: ignore[misc]
            else:
                yield name, allowed[name], name
    yield from _formulas(program, ranges)


def _solver(form: Form, truth: Sequence[Variable], measured: Sequence[str | Formula]) -> Solver:
    program = form.program
    priors = [prior for each in program.parameters for prior in each.priors.values()]
    central = np.array([value for each in program.parameters for value in each.usual.values()])
    is_free = np.array([math.isinf(each.range.low) for each in truth])
    is_scalar = not any(program.shapes(program.usual, {})[each.name] for each in program.outcomes)
    is_few = len(truth) <= _MOST_FOR_QUADRATURE or is_scalar
    has_walls = validity.has_walls(program)
    # With every coefficient at 0, no covariate can make the likelihood overflow.
    guesses = [tuple(program.truth.values()), tuple(central), tuple(np.where(is_free, 0, central))]
    return Solver(
        log_likelihood=form.log_likelihood,
        ranges={each.name: each.range for each in truth},
        measures=measured,
        guesses=np.array(list(dict.fromkeys(guesses))),
        spreads=np.array([parameters.spread_of(each) for each in priors]),
        nodes=form.nodes if isinstance(form, Entrywise) else 1,
        has_walls=has_walls,
        suits_quadrature=isinstance(form, Sitewise) and is_few and not (is_free.any() or has_walls),
    )


def _declared(given: _Given, form: Form, typed: Mapping[str, Array]) -> Model:
    program = form.program
    ranges = given.ranges
    priors = {name: prior for each in program.parameters for name, prior in each.priors.items()}
    design = tuple(_design_variables(program, ranges))
    truth = tuple(_truth_variable(name, prior, ranges) for name, prior in priors.items())
    measured = list(_measured(program, truth, ranges))
    formulas = [name for name, site in outline(lambda: program.run({}, {})).items() if site["type"] == "deterministic"]
    of_example = [*program.design, *priors, *(x.site for x in program.parameters), *program.call.takers.values()]
    for field, keys, allowed in (
        ("example", given.example, of_example),
        ("ranges", ranges, [*program.design, *priors, *formulas]),
    ):
        for key in (key for key in keys if key not in allowed):
            raise unknown(field, key, allowed)
    solver = _solver(form, truth, [formula for _, _, formula in measured])
    notes = tuple(wording.assumptions(program))
    stated = {name: np.asarray(value).tolist() for name, value in program.design.items()}
    if isinstance(form, Sitewise):
        counts = tuple(Count(each.name, each.distribution) for each in form.outcomes)
        entries = form.longest if form.is_listed else None
    else:
        counts = (Count(form.name, form.distribution),)
        entries = form
    return Model(
        name=given.name,
        summary=wording.summary_of(given.function),
        design=design,
        truth=truth,
        data=data.data_variables(design, form),
        counts=counts,
        measures=tuple(
            Measure(
                name,
                name,
                allowed,
                formula,
                intervals.from_solver(solver, which),
                "mle",
                "likelihood-ratio",
                notes=notes,
            )
            for which, (name, allowed, formula) in enumerate(measured)
        ),
        priors={name: parameters.as_declared(prior) for name, prior in priors.items()},
        prices={},
        example=Example(
            stated | dict(typed), {x: {"each": y} if np.ndim(y) else y for x, y in stated.items()}, program.truth
        ),
        alternatives=tuple(restated for each in program.parameters for restated in each.restated()),
        rules=tuple(validity.rules_of(program, tuple(x.name for x in design if x.given and x.name in program.sizes))),
        reduce=partial(data.reduced, form),
        entries=entries,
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
    if prices is None:
        # A plan would save on a known accuracy by choosing none, and so it must ask for one that has no price.
        prices = {x.name: 1.0 for x in model.design if not x.given and not validity.is_a_share(program, x.name)}
    given = checks.table("prices", prices, priced)
    return replace(
        model,
        prices={name: checks.number(f"prices.{name}", price, Range(0)) for name, price in given.items()},
        totals=tuple(Total(name, name, formula) for name, formula in totals.items()),
    )
