"""What an analysis found, in words and in a table for each measure."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from planner.base import checks
from planner.bayes.methods import PROBABILITY_ABOVE
from planner.contract import Measure
from planner.present.analysis import measure_names, titled_rows, vocabulary_of
from planner.present.blocks import Block, Table
from planner.present.captions import POINTS
from planner.present.protocol.assumptions import counts_in_words
from planner.present.protocol.vocabulary import capitalised, chance, number, percent
from planner.present.report.parts import RECOMMENDED
from planner.results.analysis import Analysis

_LEAST_P_VALUE = 1e-4


def _p_value(value: float) -> str:
    """A p-value with its sign, as in "= 0.03"."""
    return f"< {number(_LEAST_P_VALUE)}" if value < _LEAST_P_VALUE else f"= {number(value, 2)}"


def answer(analysis: Analysis) -> list[str]:
    """What an analysis says of its first measure, by the recommended interval if that has limits."""
    measure = analysis.estimates.measures[0]
    words = vocabulary_of(analysis)
    rows = [row for row in titled_rows(analysis) if row["measure"] == measure.name]
    bounded = [row for row in rows if not math.isnan(row["lower"])]
    row = ([row for row in bounded if row["method"] == measure.interval] or bounded or rows)[0]
    name = words.measure(measure)
    title = row["title"].removesuffix(f" {RECOMMENDED}")
    if words.has_groups and (measure.null is not None or measure.reciprocal):
        name += words.fill(" ({group1} against {group2})")
    has_p_value = not math.isnan(row["p_value"])
    if has_p_value and not bounded:
        return [f"For {name}, the test ({title}) gives p {_p_value(row['p_value'])}."]
    said = (
        "has no estimate" if math.isnan(row["estimate"]) else f"is estimated at {words.level(measure, row['estimate'])}"
    )
    if not bounded:
        return [f"{capitalised(name)} {said}."]
    lower, upper = (words.level(measure, row[limit]) for limit in ("lower", "upper"))
    limits = " ".join(row.get("reading") or [lower.removesuffix(f" {POINTS}"), "to", upper])
    level = percent(analysis.record["inputs"]["level"], 12)
    tested = f", with p {_p_value(row['p_value'])}" if has_p_value else ""
    return [
        f"{capitalised(name)} {said}.",
        f"Its {level} interval ({title}) is {limits}{tested}.",
        *_posterior_probability(analysis, rows),
    ]


def _posterior_probability(analysis: Analysis, rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """That of the measure's being above a value that the user named, under a lone prior."""
    null = analysis.record["inputs"].get("null")
    found = [row[PROBABILITY_ABOVE] for row in rows if row["method"] == "bayes"]
    if null is None or not found or math.isnan(found[0]):
        return []
    value = vocabulary_of(analysis).level(analysis.estimates.measures[0], checks.number("null", null, percent=True))
    return [f"The posterior probability that it is above {value} is {chance(found[0])}."]


def data(analysis: Analysis) -> list[str]:
    """Each variable of the data with its value."""
    return [capitalised(each) for each in counts_in_words(vocabulary_of(analysis), analysis.record["inputs"]["data"])]


def _cell(row: Mapping[str, Any], column: str, factor: float) -> str:
    if column in ("lower", "upper") and "reading" in row:
        return str(row["reading"][column == "upper"])
    if math.isnan(row[column]):
        return ""
    if column == PROBABILITY_ABOVE:
        return chance(row[column])
    return _p_value(row[column]).removeprefix("= ") if column == "p_value" else number(factor * row[column])


def _table(analysis: Analysis, measure: Measure) -> Table:
    rows = [row for row in titled_rows(analysis) if row["measure"] == measure.name]
    caption = measure_names(analysis)[measure]
    unit = caption.unit
    headers = {"estimate": "Estimate", "lower": "Lower limit", "upper": "Upper limit", "p_value": "p-value"}
    headers[PROBABILITY_ABOVE] = "Probability above"
    filled = [name for name in headers if name == "estimate" or not all(math.isnan(row[name]) for row in rows)]
    lines = [[row["title"], *(_cell(row, name, 100 if unit else 1) for name in filled)] for row in rows]
    title = caption.label + (f" ({unit})" if unit else "")
    return Table(title, ["Method", *(headers[name] for name in filled)], lines)


def tables(analysis: Analysis) -> list[Block]:
    """For each measure, what each method gives."""
    return [_table(analysis, measure) for measure in analysis.estimates.measures]


def warnings(analysis: Analysis) -> list[str]:
    """Each note on a row once, after the methods that it is about unless it is about a whole measure."""
    of_measures = {note.text for measure in analysis.estimates.measures for note in measure.notes}
    about: dict[str, list[str]] = {}
    for row in titled_rows(analysis):
        for note in row["notes"]:
            about.setdefault(note, []).append(row["title"].removesuffix(f" {RECOMMENDED}"))
    return [
        note if note in of_measures else f"{', '.join(dict.fromkeys(names))}: {note}" for note, names in about.items()
    ]
