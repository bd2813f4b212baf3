"""The words for a model's variables, values, designs and methods."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from planner.base import checks
from planner.base.formats import amount, size_text
from planner.bayes.methods import SUMMARIES
from planner.contract import Measure, Model, Range, Variable
from planner.contract.wording import ARTICLE, LONGEST_SYMBOL
from planner.inputs.labels import TEST, THE_TEST, USUAL_LABELS, own_name
from planner.likelihood.procedures import Procedure
from planner.likelihood.variables import is_a_setting

_POINTS = "percentage points"
# The number 1, a plural noun after any participle such as "known", and any verb that must agree with it.
_ONE_OF_MANY = re.compile(r"(?<![\d.,])(?<!group )(?P<stem>1 (?:[a-z]+(?:wn|ed) )?[a-z]+)s\b(?P<verb> are\b)?")
# A probability is given to a tenth of a percent, and one nearer than this to 1, or to 0, is said to be beyond it.
_NEAR_ONE = 0.999
_NEAR_ZERO = 1e-4
# Sums leave out this much probability, so a smaller one is 0.
_DUST = 1e-11
MOST_ENTRIES_LISTED = 12
_THE_TEST = re.compile(rf"{THE_TEST}\b")
_IRREGULAR_PLURALS = ("people", "children", "women", "men", "cattle", "sheep", "fish", "mice", "deer")


def listed(items: Iterable[str]) -> str:
    """Some phrases as a list in a sentence."""
    *others, last = list(items) or [""]
    return f"{', '.join(others)} and {last}" if others else last


def number(value: float, digits: int = 4) -> str:
    """A number as it is printed in prose: with a true minus sign, a mark for thousands, and no exponent."""
    if np.isinf(value):
        return "∞" if value > 0 else "−∞"
    if abs(value) >= 10**3:
        return f"{value:,.0f}".replace("-", "−")
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-").replace("-", "−")


def percent(share: float, digits: int = 4) -> str:
    """A share as a percentage."""
    return f"{number(100 * share, digits)}%"


def points(difference: float, digits: int) -> str:
    """A difference of two shares."""
    size = number(100 * difference, digits)
    return f"{size} {_POINTS.removesuffix('s') if size.lstrip('−') == '1' else _POINTS}"


def chance(probability: float) -> str:
    """A probability that was computed, as a percentage that never rounds to certainty."""
    if probability > _NEAR_ONE:
        return f"over {percent(_NEAR_ONE)}"
    if probability < _NEAR_ZERO:
        return "0%" if probability < _DUST else f"under {percent(_NEAR_ZERO)}"
    return percent(probability, 3)


def capitalised(text: str) -> str:
    """A phrase at the start of a sentence."""
    return text[:1].upper() + text[1:]


def _as_group(label: str) -> str:
    """A group's label as it stands after "in", so that "vaccine" becomes "the vaccine group"."""
    words = label.lower().split()
    if words[0] in ("the", "group", "arm"):
        return label
    return f"the {label}" if words[-1] in ("group", "arm", "cohort") else f"the {label} group"


def _with_an_article(label: str) -> str:
    return label if ARTICLE.match(label) else f"the {label}"


class _Blanks(dict[str, str]):
    """What fills a template. A name that is not known stays as it was written."""

    def __missing__(self, key: str) -> str:
        return f"{{{key}}}"


def _entries(values: Sequence[Any], text: Callable[[Any], str]) -> str:
    """A list's entries, or their range if they are many."""
    if len(values) <= MOST_ENTRIES_LISTED:
        return listed(map(text, values))
    return f"{text(min(values))} to {text(max(values))}" if min(values) < max(values) else text(values[0])


def _size(value: Any) -> str:
    """A design variable's value."""
    if isinstance(value, Mapping | list):
        entries = value["each"] if isinstance(value, Mapping) else value
        return _entries([each for each in entries if not checks.is_blank(each)], _size)
    return size_text(float(value))


def _in_range(allowed: Range, value: float, digits: int) -> str:
    if allowed.high > 1:
        return number(value, digits)
    if allowed.low == -1:
        return f"{number(100 * value, digits)} {_POINTS}"
    return percent(value, digits)


@dataclass(frozen=True)
class Vocabulary:
    """A model's words, with the user's labels in them."""

    model: Model
    labels: Mapping[str, str]

    def fill(self, template: str, **values: str) -> str:
        """A text from the model's `Words`, with the labels and some values put in."""
        groups = {key: _as_group(self.labels[key]) for key in ("group1", "group2")}
        if TEST in self.labels:
            template = _THE_TEST.sub("{(the test)}", template)
            values |= {"(the test)": _with_an_article(self.labels[TEST])}
        return template.format_map(_Blanks({**self.labels, **groups, **values}))

    @property
    def has_groups(self) -> bool:
        """Whether the model speaks of a first and a second group."""
        return "{group1}" in self.model.words.design

    def noun(self, name: str) -> str:
        """The plural noun for a design variable, a total or a count."""
        model = self.model
        meanings = {each.name: each.meaning for each in (*model.data, *model.design)}
        meanings |= {total.name: total.meaning for total in model.totals}
        if own_name(name) in self.labels:
            return self.labels[own_name(name)]
        return self.fill(model.words.names[name]) if name in model.words.names else meanings.get(name, name)

    def phrase(self, variable: Variable) -> str:
        """The noun phrase for a truth variable."""
        if own_name(variable.name) in self.labels:
            return _with_an_article(self.labels[own_name(variable.name)])
        names = self.model.words.names
        return self.fill(names[variable.name]) if variable.name in names else f"the {variable.meaning}"

    def measure(self, measure: Measure) -> str:
        """The noun phrase for a measure."""
        names = self.model.words.names
        keys = [key for key in (f"measure {measure.name}", measure.name, measure.truth) if isinstance(key, str)]
        for key in (key for key in (keys[0], *keys[2:]) if own_name(key) in self.labels):
            return _with_an_article(self.labels[own_name(key)])
        for key in (key for key in keys if key in names):
            return self.fill(names[key])
        return f"the {measure.name.replace('-', ' ')}"

    def value(self, variable: Variable, value: Any, digits: int = 4) -> str:
        """A truth variable's value, or its values in a list."""
        value = value["each"] if isinstance(value, Mapping) else value
        if np.ndim(value) > 1:
            return listed(f"({', '.join(map(number, row))})" if len(row) > 1 else number(row[0]) for row in value)
        if np.ndim(value) == 1:
            return _entries(value, lambda each: self.value(variable, each, digits))
        if "correlation" in self.phrase(variable):
            return number(value, digits)
        return _in_range(variable.range, value, digits)

    def level(self, measure: Measure, value: float) -> str:
        """A value of a measure."""
        if value == 0 or "correlation" in self.measure(measure):
            return number(value)
        return _in_range(measure.range, value, 4)

    def distance(self, measure: Measure, value: float) -> str:
        """A width or an error of a measure."""
        if measure.range.high > 1 or "correlation" in self.measure(measure):
            return number(value, 3)
        return points(value, 3)

    def money(self, value: float) -> str:
        """A cost. A sign goes before it, and a word or a code after it."""
        currency = self.labels["currency"]
        text = amount(float(value))
        if not currency:
            return text
        return f"{text} {currency}" if currency[-1].isalpha() or currency[-1] == "." else f"{currency}{text}"

    @property
    def design_template(self) -> str:
        """The model's own words for a design, unless the user has named one of the variables in them."""
        template = self.model.words.design
        is_renamed = any(own_name(x.name) in self.labels and f"{{{x.name}}}" in template for x in self.model.design)
        return "" if is_renamed else template

    def _counted(self, variable: Variable, size: str) -> str:
        """An amount with its noun, or as an equation if it has only a symbol, as "90 n1" would mean nothing."""
        name = variable.name
        noun = self.noun(name)
        if noun != name and is_a_setting(self.model, variable):
            return f"{noun} set at {size}"
        if noun != name:
            return f"{size} {noun}"
        is_a_plural = len(name) > LONGEST_SYMBOL and any(word.endswith("s") for word in name.split("_"))
        return f"{size} {name.replace('_', ' ')}" if is_a_plural or name in _IRREGULAR_PLURALS else f"{name} = {size}"

    def design(self, design: Mapping[str, Any]) -> str:
        """A design, to follow the word "with"."""
        model = self.model
        words = self.model.words
        sizes = {name: _size(value) for name, value in design.items()}
        if not self.design_template:
            chosen = [each for each in model.design if each.name in design and not each.given]
            return listed(self._counted(each, sizes[each.name]) for each in chosen)
        is_equal = all(design[first] == design[second] for first, second in model.groups if first in design)
        return self.with_sizes(words.equal if words.equal and is_equal else words.design, design)

    def with_sizes(self, template: str, design: Mapping[str, Any]) -> str:
        """A text with a design's values in its blanks. A value that can only be a small share is a percentage."""
        shares = {each.name for each in self.model.design if each.range.high <= 1}
        sizes = {name: percent(value, 8) if name in shares else _size(value) for name, value in design.items()}
        return _ONE_OF_MANY.sub(self._singular, self.fill(template, **sizes))

    def _singular(self, match: re.Match[str]) -> str:
        """A count of 1 with its noun in the singular. A user's own label is left as it was written."""
        own = {word for key, label in self.labels.items() if label != USUAL_LABELS.get(key) for word in label.split()}
        if own & set(match[0].split()):
            return match[0]
        return match["stem"] + (" is" if match["verb"] else "")


def title_of(procedure: Procedure) -> str:
    """A method's name, before the word "interval", "test" or "estimator"."""
    if procedure.method:
        return procedure.method.title or procedure.label
    name = procedure.label.partition(" ")[0]
    return SUMMARIES.get(name, SUMMARIES["bayes-hpd"]).removesuffix(" interval")
