"""What every model must satisfy. Each check yields a sentence for each fault that it finds."""

import itertools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.formats import show
from planner.base.values import Array, Values
from planner.compute.batching import over_rows
from planner.compute.columns import Columns, row_count, take
from planner.contract import Measure, Method, Model
from planner.distributions.whole import Layout
from planner.engines.cells import true_values
from planner.engines.moments import has_many_counts
from planner.engines.padding import ignores_padding
from planner.engines.windows import OMITTED
from planner.inputs.data import read_study
from planner.inputs.priors import default_priors
from planner.likelihood.outcome import distribution, outcome_names, shapes_of, structure
from planner.likelihood.procedures import by_test, formula_at, frequentist, tabulate
from planner.likelihood.solved import Solver, solved_for
from planner.likelihood.variables import truth_variables
from planner.ranges.region import in_order
from planner.verbs.evaluate import evaluate
from planner.verbs.plan_checks import errors_have_no_valley, totals_have_their_means
from planner.verbs.specimens import TOO_SLOW_TO_TABULATE, TYPICAL, Specimens, applies_if

Faults = Iterator[str]

# A sound model is further than this from what is expected in about 1 of 150,000 comparisons.
_STANDARD_ERRORS = 4.5
_REPLICATES = 32_000
_REPLICATES_OF_SCORES = 8_000
_SCORES_IN_A_BATCH = 64
_CLASSES = 10
# A simulation reports next to no error for an event that it seldom or never met, which may be as likely as the second.
_NEXT_TO_NO_ERROR = 3e-4
_UNSEEN = 1e-3
# Sums and roots are good to about this.
_ROUNDING = 1e-9


def _methods(model: Model) -> list[tuple[Measure, Method, str]]:
    return [
        (measure, method, f"the method {method.name} of {measure.name}")
        for measure in model.measures
        for method in measure.methods
    ]


def _outcome_in_words(model: Model, rows: Columns, wrong: Array) -> str:
    """The first outcome at which something is wrong."""
    return show({name: rows[name][np.argmax(wrong)].tolist() for name in outcome_names(model)})


def data_give_the_counts(specimens: Specimens) -> Faults:
    """The example's data give every count."""
    model = specimens.model
    study = read_study(model, model.example.data)[0]
    for count in model.counts:
        if count.name not in study:
            yield f"The count {count.name} is not among the data variables, and reduce does not give it."


def probabilities_add_up(specimens: Specimens) -> Faults:
    """The outcomes' probabilities add up to 1, and give the first count its declared mean and variance."""
    applies_if(specimens.listable, "its outcomes cannot be listed")
    if not specimens.source.has_lattice:
        total = sum(weight.sum() for _, _, weight in specimens.source.weighted_outcomes(specimens.cell))
        if not abs(total - 1) <= OMITTED:
            yield f"The probabilities of the rule's endings add up to {total:.13g}."
        return
    first = specimens.model.counts[0]
    moments = np.zeros(3)
    declared = distribution(first, Values(take(specimens.cell, 0)))
    for _, counts, weight in specimens.source.weighted_outcomes(specimens.cell):
        moments += [weight @ (counts[first.name] - float(declared.mean)) ** power for power in range(3)]
    total, shift, variance = moments
    if not abs(total - 1) <= OMITTED:
        yield f"The outcomes' probabilities add up to {total:.13g}. See to log_prob, ends and tail_exponent."
    elif not np.allclose([shift, variance], [0, declared.variance], atol=_ROUNDING * (1 + variance), rtol=0):
        found = f"{show(float(declared.mean) + shift)} and {show(variance - shift**2)}"
        yield f"The mean and variance of {first.name} are not as declared: its probabilities give {found}."


def _first_entries_likelihood(model: Model, outcome: Columns, cell: Columns) -> jax.Array:
    v = Values({**cell, **outcome})
    return jnp.exp(sum(distribution(count, v).log_prob(v[count.name]).ravel()[0] for count in model.counts))


def _likelihood_ratios(model: Model, outcome: Columns, cell: Columns, moved: Columns) -> jax.Array:
    true = Values({**cell, **outcome})
    near = Values({**cell, **moved, **outcome})
    gaps = [
        distribution(count, near).log_prob(true[count.name]) - distribution(count, true).log_prob(true[count.name])
        for count in model.counts
    ]
    return jnp.exp(jnp.stack([gap.sum() for gap in gaps]))


def _draws_fit_by_ratios(model: Model, cell: Columns, counts: Columns) -> bool:
    """For outcomes too many to tally: under nearby parameters, the likelihood ratio of true draws has a mean of 1."""
    moved = {}
    for variable in model.parameters:
        # Each entry moves by up to 6%, and neighbours in opposite ways.
        value = cell[variable.name] * (1 + 0.06 * np.cos(2.0 * np.arange(np.size(cell[variable.name])))).squeeze()
        moved[variable.name] = value / value.sum() if variable.shares else np.minimum(value, variable.range.high)
    ratios = over_rows(_likelihood_ratios, (model,), dict(counts), cell, moved, batch=_REPLICATES)
    error = ratios.std(axis=0) / np.sqrt(len(ratios))
    return bool(np.all(np.abs(ratios.mean(axis=0) - 1) <= _STANDARD_ERRORS * error + _ROUNDING))


def _score(solver: Solver, outcome: Columns, cell: Columns) -> jax.Array:
    v = Values({**cell, **outcome})
    truth = jnp.stack([v[name] for name in solver.ranges])
    return jnp.asarray(jax.jacfwd(lambda at: solver.log_likelihood(solver.at(v, at)))(truth))


def _draws_fit_by_score(solver: Solver, cell: Columns, counts: Columns) -> bool:
    """For parameters on any scale, where none is known to be nearby: the score of true draws has a mean of 0."""
    scores = over_rows(_score, (solver,), dict(counts), cell, batch=_SCORES_IN_A_BATCH)
    error = scores.std(axis=0) / np.sqrt(len(scores))
    return bool(np.all(np.abs(scores.mean(axis=0)) <= _STANDARD_ERRORS * error + _ROUNDING))


def _draws_fit_by_tally(model: Model, cell: Columns, counts: Columns) -> bool:
    """Whether the first entry of each count is drawn as often as its probability says."""
    first = np.stack([column.reshape(len(column), -1)[:, 0] for column in counts.values()])
    _, one, seen = np.unique(first, axis=1, return_index=True, return_counts=True)
    expected = _REPLICATES * over_rows(_first_entries_likelihood, (model,), take(counts, one), cell, batch=_REPLICATES)
    # Outcomes are pooled by their probability into classes, and those never drawn join the rarest.
    order = np.argsort(-expected)
    classes = ((np.cumsum(expected[order]) - expected[order]) * _CLASSES // _REPLICATES).astype(int)
    seen, expected = (np.bincount(classes, each[order]) for each in (seen, expected))
    if len(seen) > 1:
        # A lone class would then agree with any probability.
        expected[-1] += _REPLICATES - expected.sum()
    return bool(np.all((seen - expected) ** 2 <= _STANDARD_ERRORS**2 * expected))


def likelihood_matches_draws(specimens: Specimens) -> Faults:
    """Simulated studies occur as often as the likelihood says."""
    model = specimens.model
    cell = specimens.cell
    applies_if(specimens.source.has_lattice, "the planner itself weighs the endings of its rule")
    # With many counts, most outcomes are drawn once or never, and a tally of those that were drawn is biased.
    are_many = structure(model, shapes_of(cell)).multinomial or has_many_counts(model)
    solved = solved_for(model.measures[0])
    if solved and (are_many or isinstance(model.entries, Layout)):
        does_fit = _draws_fit_by_score(solved.solver, take(cell, 0), specimens.draws(_REPLICATES_OF_SCORES))
    else:
        fits = _draws_fit_by_ratios if are_many else _draws_fit_by_tally
        does_fit = fits(model, take(cell, 0), specimens.draws(_REPLICATES))
    if not does_fit:
        yield "Simulated studies do not occur as often as log_prob says. It must agree with mass and masses."


def engines_agree(specimens: Specimens) -> Faults:
    """The exact and the simulating engine agree within the reported error."""
    applies_if(specimens.listable, "its outcomes cannot be listed")
    exact = specimens.evaluated("exact")
    simulated = specimens.evaluated("simulate")
    unseen = np.where(simulated["error"] < _NEXT_TO_NO_ERROR, _UNSEEN * np.maximum(1, exact["value"].abs()), 0)
    # Many metrics are compared, and means of skewed results have longer tails than the normal.
    apart = (exact["value"] - simulated["value"]).abs() > 5 * simulated["error"] + unseen
    for key in exact.index[apart]:
        measure, method, metric = key
        yield (
            f"The {metric} of the method {method} of {measure} is {show(exact.loc[key, 'value'])} exactly, but "
            f"{show(simulated.loc[key, 'value'])} in simulation. Rare outcomes with huge results can do that."
        )


def edges_are_sound(specimens: Specimens) -> Faults:
    """At the edges, limits are in order and every undefined result has a note that says why."""
    model = specimens.model
    rows = specimens.edge_outcomes
    for measure, method, name in _methods(model):
        explained = np.zeros(row_count(rows), bool)
        for note in method.notes:
            if note.when:
                explained |= formula_at(note.when, model, measure, rows, row_count(rows)) != 0
        for alpha in (0.05, 1e-9):
            (table,) = tabulate([frequentist(model, measure, method, alpha, default_priors(model))], rows)
            undefined = np.asarray(np.isnan(list(table.values())).any(axis=0))
            if (undefined & ~explained).any():
                where = _outcome_in_words(model, rows, undefined & ~explained)
                yield f"At {where}, {name} is undefined. Give it a value there, or a Note whose `when` holds."
            elif undefined[:TYPICAL].all():
                yield f"On typical outcomes of the example, {name} is undefined."
            if method.limits or method.construction:
                lower, upper = (in_order(measure, table[end]) for end in ("lower", "upper"))
                if (lower > upper).any():
                    yield f"At {_outcome_in_words(model, rows, lower > upper)}, {name} has its limits reversed."


def padding_is_ignored(specimens: Specimens) -> Faults:
    """The entries that pad a list count for nothing."""
    model = specimens.model
    cell = specimens.stated_cell
    applies_if(model.entries, "it has no lists to pad")
    applies_if(not solved_for(model.measures[0]), "that was tried when the model was made")
    assert model.entries
    length = int(np.max(model.entries(Values(cell))))
    for measure, method, name in _methods(model):
        if not ignores_padding(model, frequentist(model, measure, method, 0.05), cell, length, 2 * length + 1):
            yield (
                f"The entries that pad a list change {name}, so it is compiled again for every length. Let those with "
                "v.entry at or past the length count for nothing."
            )


def moments_are_right(specimens: Specimens) -> Faults:
    """A method's declared bias and variance are those that the engine finds."""
    applies_if(any(method.moments for _, method, _ in _methods(specimens.model)), "no method declares moments")
    for measure, method, name in _methods(specimens.model):
        if method.moments is None:
            continue
        rows = specimens.evaluated("exact" if specimens.listable else "simulate")
        if rows.loc[(measure.name, method.name, "undefined"), "value"] > 0 and not method.undefined:
            yield f"Moments are declared for {name}, but it is sometimes undefined."
        v = Values(take(specimens.cell, 0))
        declared = dict(zip(("bias", "variance"), method.moments(v), strict=True))
        declared |= {"undefined": method.undefined(v)} if method.undefined else {}
        for metric, stated in declared.items():
            value, error = rows.loc[(measure.name, method.name, metric), ["value", "error"]]
            if not np.isclose(stated, value, rtol=_ROUNDING, atol=_ROUNDING / 10 + 4 * error):
                yield f"The {metric} of {name} is declared as {show(float(stated), 8)}, but is {show(value, 8)}."


def solutions_are_right(specimens: Specimens) -> Faults:
    """Solving a measure for a parameter gives that parameter back."""
    solved = [measure for measure in specimens.model.measures if measure.solve]
    applies_if(solved, "no measure is solved for a parameter")
    for measure in solved:
        rows = {**specimens.cell, **take(specimens.draws(1), slice(1))}
        value = true_values(measure, rows)[0]
        v = Values(take(rows, 0))
        for name, solve in measure.solve.items():
            found = float(solve(value, v.replace(**{name: np.nan})))
            if not np.isclose(found, v[name], rtol=1e-12, atol=0):
                yield f"Solving {measure.name} for {name} gives {show(found, 8)}, not {show(float(v[name]), 8)}."


def _disagreements(model: Model, measure: Measure, method: Method, rows: Columns) -> Array:
    """The outcomes at which a declared test and the limits put some value on different sides."""
    procedure = frequentist(model, measure, method, 0.1)
    (real,) = tabulate([procedure], rows)
    seen = np.concatenate([real["lower"], real["upper"]])
    # These lie among the limits, and the odd factor keeps them off any one.
    among = np.quantile(seen[np.isfinite(seen)], [0.1, 0.3, 0.5, 0.7, 0.9]) * 0.987
    wrong = np.zeros(row_count(rows), bool)
    for value in (1.0 if measure.ratio else 0.0, *among):
        (tested,) = tabulate([by_test(procedure, value)], rows)
        wrong |= (tested["lower"] > value) != (real["lower"] > value)
        wrong |= (tested["upper"] < value) != (real["upper"] < value)
        wrong |= np.isnan(tested["lower"]) != np.isnan(real["lower"])
    return wrong


def tests_match_limits(specimens: Specimens) -> Faults:
    """The test that an interval is declared to invert agrees with its limits."""
    model = specimens.model
    declaring = [each for each in _methods(model) if each[1].inverts and not each[0].reciprocal]
    applies_if(declaring, "no interval declares a test")
    can_list = specimens.listable and not has_many_counts(model)
    small = [specimens.small_study(size)[0] for size in (1, 4, 11) if can_list]
    for measure, method, name in declaring:
        for rows in (*small, specimens.edge_outcomes):
            wrong = _disagreements(model, measure, method, rows)
            if wrong.any():
                yield f"At {_outcome_in_words(model, rows, wrong)}, `inverts` disagrees with the limits of {name}."
                break


def _moves_both_ways(limit: Array, row: Array) -> bool:
    # The arc tangent makes infinite limits finite, and keeps their order.
    steps = np.diff(np.arctan(limit))
    within = np.diff(row) == 0
    rises, falls = (set(row[1:][within & (sign * steps > _ROUNDING)]) for sign in (1, -1))
    return bool(rises & falls)


def order_is_kept(specimens: Specimens) -> Faults:
    """Limits that are declared ordered are always defined, and move one way along the last count."""
    model = specimens.model
    declaring = [each for each in _methods(model) if each[1].ordered and not each[0].reciprocal]
    applies_if(declaring, "no interval is declared ordered")
    applies_if(specimens.listable, "its outcomes cannot be listed")
    small = [specimens.small_study(size) for size in (1, 2, 5, 14)]
    for measure, method, name in declaring:
        for (rows, row), alpha in itertools.product(small, (0.001, 0.05, 0.4)):
            (table,) = tabulate([frequentist(model, measure, method, alpha)], rows)
            if any(np.isnan(table[end]).any() or _moves_both_ways(table[end], row) for end in ("lower", "upper")):
                yield f"The limits of {name} are declared ordered, but in a small study they are not."
                break


def _fine_grid(model: Model, measure: Measure, method: Method) -> dict[str, object]:
    """The example's truth, with the variable that moves a measure from a quarter of its value to six times it."""
    truth = dict(model.example.truth)
    base = measure.derived.base if measure.derived else measure
    preferred = [base.truth, *base.solve, base.name.replace("-", "_"), *truth]
    name = next((each for each in preferred if isinstance(each, str) and np.isscalar(truth.get(each))), None)
    if name is None:
        return truth
    points = 400 if len(model.counts) < 3 else 40
    if method.work >= TOO_SLOW_TO_TABULATE:
        points = 12
    allowed = next(variable.range for variable in truth_variables(model) if name in (variable.name, variable.symbol))
    values = np.linspace(truth[name] / 4, min(6 * truth[name], allowed.high), points)
    values = np.unique(np.round(values) if allowed.whole else values)
    return truth | {name: values[np.asarray(allowed.holds(values))]}


def _design_for(model: Model, method: Method) -> dict[str, object]:
    """The example's design. For limits that are built by a search, each number of subjects is cut to a third."""
    design = dict(model.example.design)
    if method.construction and method.work >= TOO_SLOW_TO_TABULATE:
        for variable in model.design:
            if variable.range.whole and not variable.given and np.isscalar(design.get(variable.name)):
                design[variable.name] = max(-(-design[variable.name] // 3), variable.range.low)
    return design


def guarantees_hold(specimens: Specimens) -> Faults:
    """An interval that is declared guaranteed covers at its level on a fine grid."""
    model = specimens.model
    declaring = [each for each in _methods(model) if each[1].guaranteed]
    applies_if(declaring, "no interval is declared guaranteed")
    for (measure, method, name), level in itertools.product(declaring, (0.8, 0.95)):
        truth = _fine_grid(model, measure, method)
        rows = evaluate(
            model,
            _design_for(model, method),
            truth,
            measure=measure.name,
            methods=[method.name],
            metrics=["coverage"],
            level=level,
            replicates=500,
        ).to_dataframe()
        if (rows["value"] + 3 * rows["error"]).min() < level - 10 * OMITTED:
            yield f"At a level of {level}, {name} covers only {show(rows['value'].min())}, so it is not guaranteed."


# The later checks mean nothing unless these pass.
FOUNDATIONS: tuple[Callable[[Specimens], Faults], ...] = (data_give_the_counts, probabilities_add_up)
CHECKS = (
    *FOUNDATIONS,
    likelihood_matches_draws,
    padding_is_ignored,
    edges_are_sound,
    solutions_are_right,
    engines_agree,
    moments_are_right,
    tests_match_limits,
    order_is_kept,
    guarantees_hold,
    totals_have_their_means,
    errors_have_no_valley,
)
