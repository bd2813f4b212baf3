"""An analysis as a table with numbered notes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from planner.base.formats import show
from planner.bayes.methods import PROBABILITY_ABOVE
from planner.contract import Measure, Model, Values
from planner.inputs.labels import USUAL_LABELS
from planner.inputs.selection import recommended
from planner.present import field_rule
from planner.present.blocks import Block, Table
from planner.present.captions import Caption, bare, unit_in
from planner.present.protocol.vocabulary import Vocabulary, capitalised, listed, number, title_of
from planner.results.analysis import NUMBERS, Analysis
from planner.tables.choices import GROUPS
from planner.tables.roles import COVARIATES, EXPOSURE, EXPOSURES

# A posterior probability is not given more closely than this to 0 or 1.
_NEGLIGIBLE = 0.0001


def vocabulary_of(analysis: Analysis) -> Vocabulary:
    """The words for an analysis."""
    names = analysis.estimates.named.names
    return Vocabulary(analysis.estimates.model, USUAL_LABELS | {key: names[key] for key in GROUPS if key in names})


def what_was_fitted(analysis: Analysis) -> list[str]:
    """For a regression, its numbers of cases and controls, its exposures and what it is adjusted for."""
    estimates = analysis.estimates
    model = estimates.model
    if COVARIATES not in model.readings:
        return []
    study = Values({name: column[0] for name, column in estimates.study.items()})
    totals = {total.name: total.value for total in model.totals}
    data = analysis.record["inputs"]["data"]
    # A single number beside lists stands for each of their entries.
    patterns = np.ones(max(np.size(data.get(name, 0)) for name in ("cases", "controls", "exposure")))
    cases, controls = (
        float(totals[name](study) if name in totals else np.sum(patterns * data[name]))
        for name in ("cases", "controls")
    )
    headers = {role: [each.header for each in columns] for role, columns in estimates.named.regressors.items()}
    single = [estimates.named.names[EXPOSURE]] if EXPOSURE in estimates.named.names else []
    exposures = [f"'{each}'" for each in dict.fromkeys(headers.get(EXPOSURES, single))]
    covariates = [f"'{each}'" for each in dict.fromkeys(headers.get(COVARIATES, ()))]
    said = [f"The data have {number(cases)} cases and {number(controls)} controls."]
    if exposures:
        said.append(f"The {'exposures are' if len(exposures) > 1 else 'exposure is'} {listed(exposures)}.")
    if not any(name.endswith(COVARIATES) for name in data):
        return [*said, "There are no covariates."]
    return [*said, f"The result is adjusted for {listed(covariates) or 'the covariates that were given'}."]


def measure_names(analysis: Analysis) -> dict[Measure, Caption]:
    """Each measure in words, with its unit."""
    words = vocabulary_of(analysis)
    measures = analysis.estimates.measures
    return {each: Caption(bare(words.measure(each)), unit_in(words.level(each, 1.0))) for each in measures}


def titled_rows(analysis: Analysis) -> list[dict[str, Any]]:
    """The rows, each with its method in words as `title`. That says if it is recommended, and under which prior."""
    found = []
    for row, procedure in zip(analysis.estimates.rows, analysis.estimates.procedures, strict=True):
        title = " ".join(filter(None, [capitalised(title_of(procedure)), procedure.label.partition(" ")[2]]))
        if procedure.method and not procedure.method.title:
            title = procedure.label
        is_recommended = procedure.label in recommended(procedure.measure)
        found.append({**row, "title": f"{title} (recommended)" if is_recommended else title})
    return found


def _in_words(row: Mapping[str, Any]) -> Mapping[str, Any]:
    """A row with any reading of its interval in the place of the limits, and no probability that reads as certain."""
    if row[PROBABILITY_ABOVE] > 1 - _NEGLIGIBLE:
        row = {**row, PROBABILITY_ABOVE: f"> {1 - _NEGLIGIBLE}"}
    elif row[PROBABILITY_ABOVE] < _NEGLIGIBLE:
        row = {**row, PROBABILITY_ABOVE: f"< {_NEGLIGIBLE}"}
    return {**row, "lower": row["reading"][0], "upper": row["reading"][1]} if "reading" in row else row


def in_brief(analysis: Analysis) -> str:
    """The advice, or else the first interval, or else the first estimate or p-value."""
    if analysis.advice is not None:
        return show(analysis.advice)
    rows = analysis.to_dataframe().to_dict("records")
    row = next((row for row in rows if not math.isnan(row["lower"])), rows[0])
    numbers = {name: row[name] for name in ("estimate", "lower", "upper", "p_value") if not math.isnan(row[name])}
    others = f", among {len(rows):,} rows" if len(rows) > 1 else ""
    return f"the {row['measure']} by {row['method']} has {show(numbers) if numbers else 'no result'}{others}"


def blocks(analysis: Analysis) -> list[Block]:
    """The table, without the columns that no method fills, and then the notes."""
    inputs = analysis.record["inputs"]
    rows = analysis.estimates.rows
    advice = analysis.estimates.advice
    rule = analysis.estimates.rule
    words = vocabulary_of(analysis)
    if advice and rule:
        return [words.fill(advice.text), *field_rule.blocks(rule, words, for_a_terminal=True), *analysis.notes]
    filled = [name for name in NUMBERS if name == "estimate" or not all(math.isnan(row[name]) for row in rows)]
    notes = list(dict.fromkeys(note for row in rows for note in row["notes"]))
    headers = ["measure", "method", *filled]
    lines = [[_in_words(row)[name] for name in headers] for row in rows]
    if notes:
        headers.append("note")
        for line, row in zip(lines, rows, strict=True):
            line.append("".join(f"[{notes.index(note) + 1}]" for note in row["notes"]))
    title = f"Analysis of {inputs['model']}, {100 * inputs['level']:.12g}% intervals: {show(inputs['data'], 8)}"
    numbered = [f"[{number}] {note}" for number, note in enumerate(notes, 1)]
    fitted = " ".join(what_was_fitted(analysis))
    return [Table(title, headers, lines), *filter(None, [fitted]), *numbered, *analysis.notes]


def data_blocks(model: Model, data: Mapping[str, Any]) -> list[Block]:
    """A study's data, with what each variable means."""
    rows = [[each.name, each.meaning, show(data[each.name], 8)] for each in model.data if each.name in data]
    return [Table(f"The data for {model.name}", ["variable", "meaning", "value"], rows)]
