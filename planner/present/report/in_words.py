"""A terminal's texts and tables as a report has them: with each variable and metric in words, and in its unit."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from planner.base.formats import show
from planner.engines.metrics import METRICS
from planner.likelihood.variables import truth_variables
from planner.present.blocks import Block, Table
from planner.present.captions import METRIC_NAMES, PERCENT, POINTS, bare, metric_name, unit_in
from planner.present.protocol.vocabulary import Vocabulary, capitalised, number

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
# What can follow a variable's name to give its value, as in "= 0.3", "from 0.1 to 0.3" and "= between(0.1, 0.3)".
_VALUE = rf"(?: =| from)? (?:between\({_NUMBER}, {_NUMBER}\)|{_NUMBER}(?: (?:to|and from|and) {_NUMBER})*)(?![,.]?\d|%)"
# A user's own headers and labels stand in single quotes, and stay as they are.
_QUOTED = r"(?<!\w)'[^']*'(?!\w)"
# A name that is a word, such as "cases", is taken for a variable only in a text that gives its value.
_GIVES_A_VALUE = r"(= |(has|from) -?\d)"
_NO_WORD = re.compile(r".{1,2}|.*[\d_].*|phi|psi|rho|icc|gor|ifr")
_OF_METRICS = ("value", "worst", "least", "median", "most", "error")
_HEADERS = {"se": "Standard error", "p_value": "p-value", "p-value": "p-value"}
_ON_THE_MEASURES_SCALE = ("width", "bias")


def in_unit(value: float, unit: str) -> str:
    """A value in percent, in percentage points, or as it is."""
    return f"{number(100 * value)}{unit if unit == PERCENT else f' {unit}'}" if unit else show(value, 8)


@dataclass(frozen=True)
class InWords:
    """The rewording for one model.

    Attributes:
        phrases: by their notation, the words for some longer things, such as a plan's requirements.
        own_labels: by name, the labels that a form gives some variables.
    """

    words: Vocabulary
    phrases: Mapping[str, str] = field(default_factory=dict)
    own_labels: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def _labels(self) -> dict[str, str]:
        words = self.words
        model = words.model
        names = [*(total.name for total in model.totals), *(each.name for each in (*model.data, *model.design))]
        found = {name: bare(words.noun(name)) for name in names}
        found |= {each.name: bare(words.phrase(each)) for each in truth_variables(model)}
        return found | dict(self.own_labels)

    @cached_property
    def _units(self) -> dict[str, str]:
        model = self.words.model
        variables = (*model.data, *model.design, *truth_variables(model))
        return {each.name: unit_in(self.words.value(each, 1.0)) for each in variables if not each.range.whole}

    @cached_property
    def _phrases(self) -> dict[str, str]:
        metrics = {name: phrase for name, phrase in METRIC_NAMES.items() if "_" in name or name == "mse"}
        measures = {each.name: bare(self.words.measure(each)) for each in self.words.model.measures if "-" in each.name}
        return metrics | measures | dict(self.phrases)

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        def any_of(texts: Iterable[str]) -> str:
            return "|".join(map(re.escape, sorted(texts, key=len, reverse=True)))

        named = rf"(?P<phrase>{any_of(self._phrases)})|(?P<name>{any_of(self._labels)})(?P<value>{_VALUE})?"
        return re.compile(rf"{_QUOTED}|(?<![\w'’/√+-])(?:{named})(?![\w'’(/-]|\.\w)")

    def _reworded(self, match: re.Match[str]) -> str:
        name = match["name"]
        if match["phrase"]:
            return self._phrases[match["phrase"]]
        if not name or not (_NO_WORD.fullmatch(name) or re.search(rf"\b{name} {_GIVES_A_VALUE}", match.string)):
            return match[0]
        value = re.sub(r" = between\((.*), (.*)\)", r" from \1 to \2", match["value"] or "")
        unit = self._units.get(name)
        if unit:
            value = re.sub(_NUMBER, lambda each: in_unit(float(each[0]), unit), value)
        return self._labels[name] + value

    def text(self, text: str) -> str:
        """A sentence, a title or a cell."""
        found = self._pattern.sub(self._reworded, text)
        return found if found[:1] == text[:1] else capitalised(found)

    def _unit_of(self, metric: str, measure: str) -> str:
        """That of a metric's values. Without its `measure`, a width has one only if every measure's is the same."""
        if metric in ("power", "relative_width") or (metric in METRICS and METRICS[metric].probability):
            return PERCENT
        measures = self.words.model.measures
        own = [each for each in measures if each.name == measure] or measures
        is_in_points = all(self.words.distance(each, 1.0).endswith(POINTS) for each in own)
        return POINTS if metric in _ON_THE_MEASURES_SCALE and is_in_points else ""

    def _cell(self, header: str, value: Any, metric: str, measure: str) -> Any:
        if isinstance(value, str):
            return metric_name(value) if header == "metric" else self.text(value)
        if not isinstance(value, float) or math.isnan(value):
            return value
        if header in _OF_METRICS:
            unit = self._unit_of(metric, measure)
        else:
            name = re.sub("^(at|least|mean) ", "", header)
            unit = self._units.get(name) or self._unit_of(name, measure)
        return in_unit(value, unit) if unit else value

    def _row(self, headers: Sequence[str], row: Sequence[Any], measure: str) -> list[Any]:
        cells = list(zip(headers, row, strict=True))
        named = {"metric": "", "measure": measure, **dict(cells)}
        return [self._cell(header, value, named["metric"], named["measure"]) for header, value in cells]

    def _header(self, header: str) -> str:
        return _HEADERS.get(header) or capitalised(
            self._labels.get(header) or METRIC_NAMES.get(header) or self.text(header)
        )

    def block(self, block: Block) -> Block:
        """A paragraph or a table. A heading is the user's own."""
        if not isinstance(block, Table):
            return self.text(block) if isinstance(block, str) else block
        # One name may be part of another, as "ratio" is of "odds-ratio".
        measure = max(
            (each.name for each in self.words.model.measures if each.name in block.title), key=len, default=""
        )
        rows = [self._row(block.headers, row, measure) for row in block.rows]
        return Table(self.text(block.title), list(map(self._header, block.headers)), rows)
