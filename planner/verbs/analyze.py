"""Estimates and intervals from one observed study."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from planner.base import progress
from planner.base.errors import InputError, quote
from planner.base.formats import read_needed, show
from planner.base.remarks import Remark, background
from planner.base.values import Values
from planner.bayes.methods import PROBABILITY_ABOVE, has_probabilities
from planner.compute import batching, runtime
from planner.compute.columns import Columns, take
from planner.contract import Measure, Method, Model, Note
from planner.inputs import selection
from planner.inputs.admission import admitted
from planner.inputs.claims import read_threshold
from planner.inputs.data import as_mapping, read_study
from planner.inputs.level import USUAL_LEVEL, alpha_of, doubts_about_level, has_one_side, settle_level
from planner.inputs.prior_notes import mixture_weights, of_weights, prior_notes
from planner.inputs.priors import read_priors, require_proper
from planner.inputs.registry import choose_model
from planner.likelihood.p_values import test_of
from planner.likelihood.procedures import Procedure, formula_at, frequentist, tabulate
from planner.results.analysis import NUMBERS, Analysis, Estimates
from planner.results.calling import public_call
from planner.tables.data import Data
from planner.verbs.interim import interim_analysis
from planner.verbs.recording import recorded

# A method that the user did not name is left out past this work, times the entries of the study's longest list. For a
# posterior that is 5,000 strata that share an effect, 250 by independent draws, or 50 entries by NUTS: some seconds.
_UNASKED_WORK = 5e8


def analyze(
    model: str | Model,
    data: Any,
    *,
    measure: str | Sequence[str] | None = None,
    methods: Sequence[str | Method] | None = None,
    level: float = USUAL_LEVEL,
    alpha: float | None = None,
    sides: int | None = None,
    null: float | None = None,
    prior: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    beneficial: bool = False,
    interim: bool = False,
    device: str = "auto",
) -> Analysis:
    """Give the estimates, intervals and tests from one study, frequentist and Bayesian side by side.

    Each model's page gives the formula and the source of its methods, and the page on data files gives the layouts
    that are read.

    Args:
        model: a name from `planner models`, or your own declaration.
        data: the model's data variables by name, or a DataFrame, or the path of a CSV, Excel, OpenDocument, Stata or
            SPSS file.
        measure: what is estimated: a name, a list, or "all". By default it is the model's first measure.
        methods: the estimators, intervals and tests to use, or ["all"]. By default the usual ones are shown, but for
            any that would be slow on a large study, which a note names.
        level: the level of the intervals.
        alpha: the significance level, in place of `level`.
        sides: whether `alpha` is that of a test with 1 side or, by default, 2. With 1 the level is 1 − 2·alpha.
        null: the value of the measure to test. By default it is the one that means no effect, if there is one. Each
            frequentist interval gets the two-sided p-value at which it would just exclude that value, and each Bayesian
            one the posterior probability that the measure is above it.
        prior: a distribution for any parameter, such as {"p": {"beta": [1, 1]}}, or several named sets of them.
            The other parameters keep the model's defaults.
        columns: for a file or DataFrame, the header of each variable whose column has another name, and any
            of `count`, `sheet`, `yes`, `missing`, `incomplete`, `order`, `categories` and `totals`, which say how to
            read it.
        beneficial: whether being a case is good, as a cure is. If not, a positive number needed to treat reads as harm.
        interim: whether the data are those so far of a study that stops or adapts. The result then has no estimates,
            but says whether to go on and how much more to expect, or what the second stage is to be.
        device: "cpu", "gpu", or "auto". One study is a small job, which "auto" leaves on the CPU.

    Returns:
        A row for each measure and method, with the estimate, limits, standard error and p-value that it gives. Print
        it, or use `to_dataframe` or `plot`. A method that is undefined for these data gives NaN and a note.

    Raises:
        InputError: if the data cannot be read or are impossible, if another argument is not valid, or if a prior is
            improper where the data cannot identify the parameters.

    Examples:
        Of 200 people, 35 are cases.

        >>> import planner
        >>> rows = planner.analyze("binomial", {"n": 200, "cases": 35}, methods=["wilson"]).to_dataframe()
        >>> rows[["estimate", "lower", "upper"]].round(3).values.tolist()
        [[0.175, 0.129, 0.234]]
    """
    for name, value in {"beneficial": beneficial, "interim": interim}.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name}: got {quote(value)}; expected true or false.")
    if interim:
        unused = {"measure": measure, "methods": methods, "alpha": alpha, "sides": sides, "null": null}
        unused |= {"level": None if level is USUAL_LEVEL else level, "beneficial": beneficial or None}
        return interim_analysis(model, data, columns, prior, unused, device)
    with public_call(device) as machine:
        given = as_mapping(model, data, columns)
        found = choose_model(model, given)
        study, read, on_reading = read_study(found, given)
        notes: list[str | Remark] = [*on_reading]
        level = settle_level(level, alpha, sides)
        left_out = alpha_of(level)
        priors = read_priors(found, prior)
        chosen = selection.choose_methods(found, selection.choose_measures(found, measure), methods)
        procedures = selection.make_procedures(found, chosen, left_out, priors)
        named = not (methods is None or selection.asks_for_all(methods))
        procedures, refused = admitted(procedures, study, one_sided=has_one_side(sides), named=named)
        notes += refused
        if methods is None:
            procedures, slow = _without_slow(procedures, study)
            notes += slow
        tested = None if null is None else _read_null(null, procedures)
        unidentified = _why_unidentified(found, study)
        if unidentified:
            for each in priors.values():
                require_proper(each, prior, unidentified)
        # The methods overlap in time, so the whole ends soonest if the slowest start first.
        slowest_first = sorted(procedures, key=lambda procedure: -procedure.work)

        def row_of(procedure: Procedure) -> dict[str, Any]:
            with batching.stepwise() if found.stepwise and not procedure.bayes else nullcontext():
                return _row(found, procedure, study, unidentified, tested)

        made = runtime.overlapped(row_of, slowest_first)
        by_procedure = dict(zip(slowest_first, made, strict=True))
        with batching.stepwise() if found.stepwise else nullcontext():
            remarks = _remarks(found, study, given)
        weights = mixture_weights(found, priors, procedures, study)
    rows = [by_procedure[procedure] for procedure in procedures]
    for row, procedure in zip(rows, procedures, strict=True):
        row["notes"] += remarks
        if procedure.measure.reciprocal and not math.isnan(row["lower"]):
            row["reading"] = read_needed(row["lower"], row["upper"], beneficial)
    notes += [*prior_notes(priors, procedures), *map(of_weights, weights)]
    notes += [*doubts_about_level(level), *map(background, _what_was_tested(rows, procedures, tested))]
    optional = {"alpha": alpha, "sides": sides, "null": null}
    inputs = {
        "model": found.name,
        "data": read,
        "measure": measure,
        "methods": methods,
        "level": 1 - left_out,
        "prior": prior,
        "beneficial": beneficial,
        **{name: value for name, value in optional.items() if value is not None},
    }
    record = {"inputs": recorded(inputs, found), **machine, "seed": None}
    named_data = replace(given, by_name={}, remarks=()) if isinstance(given, Data) else Data({})
    return Analysis(Estimates(rows, procedures, study, record, found, named=named_data, weights=weights), notes)


def _remarks(model: Model, study: Columns, data: Mapping[str, Any]) -> list[str]:
    """What a model has to say of one study, each sentence once."""
    if model.remarks is None:
        return []
    regressors = data.regressors if isinstance(data, Data) else {}
    return list(dict.fromkeys(model.remarks(Values(jax.device_put(take(study, 0))), regressors)))


def _without_slow(procedures: Sequence[Procedure], study: Columns) -> tuple[list[Procedure], list[str]]:
    """The default methods but for those that would be slow on this study, and a note on any such."""
    entries = max(column[0].size for column in study.values())
    slow = [each for each in procedures if each.work * entries > _UNASKED_WORK]
    slow = [each for each in slow if each.label not in selection.recommended(each.measure)]
    if not slow or len(slow) == len(procedures):
        return list(procedures), []
    names = ", ".join(dict.fromkeys(procedure.label for procedure in slow))
    note = f"Left out as slow on a study this large, unless named in methods: {names}."
    return [each for each in procedures if each not in slow], [note]


def _is_testable(procedure: Procedure) -> bool:
    return procedure.method is not None and "lower" in procedure.outputs


def _read_null(null: object, procedures: Sequence[Procedure]) -> float:
    measures = list(dict.fromkeys(procedure.measure for procedure in procedures))
    value = read_threshold("null", null, measures)
    if not any(_is_testable(each) or has_probabilities(each) for each in procedures):
        raise InputError("null: it is tested by a frequentist interval or a credible one, and methods names none.")
    if measures[0].reciprocal and abs(value) < 1:
        raise InputError(f"null: got {quote(null)}; the {measures[0].name} cannot be between −1 and 1.")
    return value


def _as_tested(model: Model, procedure: Procedure, null: float | None) -> tuple[Procedure, float] | None:
    """The interval whose test gives a procedure's p-value, and the value that it tests."""
    measure = procedure.measure
    if not _is_testable(procedure) or (null is None and "p_value" in procedure.outputs):
        return None
    if measure.derived and measure.reciprocal:
        # A reciprocal's interval can be two rays, so the test is that of the measure that it comes from.
        base = measure.derived.base
        method = next((each for each in base.methods if each.name == procedure.label), None)
        value = base.null if null is None else 1 / null
        if method is None or value is None:
            return None
        return frequentist(model, base, method, procedure.settings["alpha"]), value
    value = measure.null if null is None else null
    return None if value is None else (procedure, value)


def _what_was_tested(
    rows: Sequence[Mapping[str, Any]], procedures: Sequence[Procedure], null: float | None
) -> list[str]:
    both = list(zip(rows, procedures, strict=True))
    name = procedures[0].measure.name
    value = "no effect" if null is None else f"{'an' if name[0] in 'aeiou' else 'a'} {name} of {show(null, 8)}"
    said = []
    if any(_is_testable(procedure) and not math.isnan(row["p_value"]) for row, procedure in both):
        said.append(
            f"The p-value beside an interval is two-sided and tests {value}. Its statistic is a normal deviate."
        )
    if any(not math.isnan(row[PROBABILITY_ABOVE]) for row in rows):
        past = "its value under no effect" if null is None else show(null, 8)
        said.append(
            f"The probability beside a credible interval is the posterior one that the measure is above {past}."
        )
    return said


def _texts(notes: Sequence[Note], model: Model, measure: Measure, study: Columns) -> list[str]:
    """The text of each note that applies to the study."""
    return [note.text for note in notes if note.when is None or formula_at(note.when, model, measure, study, 1)[0]]


def _worth_asking(notes: Sequence[Note], results: Iterable[float]) -> list[Note]:
    """The notes that may apply, given some results."""
    is_defined = not any(map(math.isnan, results))
    return [note for note in notes if not (is_defined and note.if_undefined)]


def _why_unidentified(model: Model, study: Columns) -> str:
    """Why the data cannot identify the parameters, or an empty text if they can."""
    return " ".join(_texts(model.ways_to_be_unidentified, model, model.measures[0], study))


def _estimator_beside(model: Model, procedure: Procedure) -> Procedure | None:
    """The estimator that is shown with an interval that has no estimate of its own."""
    if "estimate" in procedure.outputs or "lower" not in procedure.outputs:
        return None
    if procedure.bayes:
        return procedure.bayes.procedure("bayes-median")
    return frequentist(model, procedure.measure, _recommended_estimator(procedure.measure), procedure.settings["alpha"])


def _probability_beside(procedure: Procedure, null: float | None) -> Procedure | None:
    """The posterior probability that is shown with a credible interval."""
    if procedure.bayes is None or null is None or not has_probabilities(procedure):
        return None
    return procedure.bayes.procedure(PROBABILITY_ABOVE, value=float(null))


def _recommended_estimator(measure: Measure) -> Method:
    return next(method for method in measure.methods if method.name == measure.estimator)


def _method_notes(
    model: Model, procedure: Procedure, study: Columns, outputs: Mapping[str, float], estimate: float
) -> list[str]:
    """A method's own notes, and the reason for any result that is undefined or infinite."""
    method = procedure.method
    bayes = procedure.bayes
    notes = _texts(_worth_asking(method.notes, outputs.values()), model, procedure.measure, study) if method else []
    if any(map(math.isnan, outputs.values())) and not notes:
        notes.append(f"Undefined: {bayes.failure}." if bayes else "This method is undefined for these data.")
    elif bayes and bayes.remark:
        notes.append(bayes.remark)
    if procedure.measure.reciprocal and math.isinf(estimate):
        notes.append("The estimated difference is 0, so its reciprocal is infinite.")
    elif bayes and math.isinf(outputs.get("estimate", 0)):
        notes.append("The posterior mean diverges: the posterior's tail is too heavy. Use bayes-median.")
    return notes


def _row(model: Model, procedure: Procedure, study: Columns, unidentified: str, null: float | None) -> dict[str, Any]:
    """One method's results and notes."""
    measure = procedure.measure
    method = procedure.method
    row: dict[str, Any] = {"measure": measure.name, "method": procedure.label, **dict.fromkeys(NUMBERS, math.nan)}
    if unidentified and not procedure.bayes:
        return row | {"notes": [f"Undefined. {unidentified}"]}
    progress.report(f"{procedure.label} for {measure.name}")
    estimator = _estimator_beside(model, procedure)
    probability = _probability_beside(procedure, measure.null if null is None else null)
    tables = tabulate([procedure, *filter(None, [estimator, probability])], study)
    outputs = {role: float(column[0]) for role, column in tables[0].items()}
    row |= outputs
    if estimator:
        row["estimate"] = float(tables[1]["estimate"][0])
    if probability:
        row[PROBABILITY_ABOVE] = float(tables[-1][PROBABILITY_ABOVE][0])
    if method and method.variance:
        variance = float(formula_at(method.variance, model, measure, study, 1)[0])
        row["se"] = math.sqrt(variance) if variance >= 0 else math.nan

    notes = _method_notes(model, procedure, study, outputs, row["estimate"])
    tested = _as_tested(model, procedure, null)
    if tested and not math.isnan(row["lower"]):
        row["statistic"], row["p_value"], is_bound, remark = test_of(model, tested[0], study, tested[1])
        if remark:
            notes.append(remark)
        if is_bound:
            notes.append("The p-value is smaller still than the one shown, which is the least that is sought.")
    if estimator and not procedure.bayes:
        of_the_estimate = _worth_asking(_recommended_estimator(measure).notes, [row["estimate"]])
        notes += _texts([note for note in of_the_estimate if note.when], model, measure, study)
    if unidentified:
        notes.append(f"The prior decides this result, and more data of this kind would not change that. {unidentified}")
    notes += _texts(measure.notes, model, measure, study)
    return row | {"notes": list(dict.fromkeys(notes))}
