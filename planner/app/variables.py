"""The fields that follow from a model's declaration: its guesses, design, data, prices, methods and priors."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from planner.app.fields import Field, Kind, Path, typed
from planner.base.formats import plain
from planner.bayes.methods import SUMMARIES, is_an_interval
from planner.contract import NON_NEGATIVE, Measure, Model, Variable
from planner.engines.sources import source_of
from planner.inputs.labels import USUAL_LABELS
from planner.inputs.selection import method_names, recommended
from planner.likelihood.looks import BATCH, CAP, LOOKS, STAGES
from planner.planning.problem.costs import FIXED, RECRUITED, priceable
from planner.present.captions import bare, unit_in
from planner.present.protocol.vocabulary import Vocabulary, capitalised
from planner.verbs.interim import so_far

GUESSES = "What you expect"
DESIGN = "The design"
PRICES = "Prices"
ANALYSIS = "The analysis"
_ON_SHAPES = {
    "vector": "Give a list, with commas.",
    "either": "Give one number, or a list with commas.",
    "table": "Give a list with commas, or rows of them with semicolons between the rows.",
}
_OF_A_SCHEDULE = (LOOKS, STAGES, BATCH, CAP)
_OWN_WORDS = {
    "subject": "Your word for those studied",
    "case": "Your word for the cases",
    "event": "Your word for what is counted",
    "cluster": "Your word for the clusters",
    "group1": "Name of group 1",
    "group2": "Name of group 2",
    "area": "Unit of area",
    "time": "Unit of time",
    "currency": "Currency",
}


def intervals_of(measure: Measure, *, for_claims: bool = False) -> list[str]:
    """The methods that give limits. A claim rests on one limit, which some cannot give alone."""
    built = [
        each for each in measure.methods if each.construction and not (for_claims and each.construction.two_sided_only)
    ]
    own = [each.name for each in measure.methods if each.limits or each in built]
    return [*own, *filter(is_an_interval, SUMMARIES)]


@dataclass(frozen=True)
class Declared:
    """A model, and what has been entered in its form so far."""

    model: Model
    values: Mapping[str, Any]

    @cached_property
    def words(self) -> Vocabulary:
        """The model's words, with any of the visitor's own."""
        own = {key: self.values.get(f"labels.{key}") for key in USUAL_LABELS}
        usable = {key: text.strip() for key, text in own.items() if isinstance(text, str) and text.strip()}
        return Vocabulary(self.model, USUAL_LABELS | usable)

    def _of(self, variable: Variable, path: Path, kind: Kind, label: str, group: str) -> Field:
        label = capitalised(bare(label))
        is_said = variable.meaning.replace("subjects", "participants").lower() in label.lower()
        sentences = ["" if is_said else f"{capitalised(variable.meaning)}.", _ON_SHAPES.get(variable.shape, "")]
        return Field(
            ".".join(path),
            label,
            kind,
            path,
            group=group,
            help=" ".join(filter(None, sentences)),
            unit="" if variable.range.whole else unit_in(self.words.value(variable, 1.0)),
            allowed=variable.range,
            shape=variable.shape,
            are_shares=variable.shares,
            has_blanks=variable.has_blanks,
            is_needed=not variable.optional,
            is_more=variable.optional and not variable.has_blanks,
        )

    def guesses(self, *, without: str = "", only_known: bool = False) -> Iterator[Field]:
        """A field for each truth variable. Where another can stand for one, a choice says which is given."""
        model = self.model
        words = self.words
        for variable in model.truth:
            others = [each.variable for each in model.alternatives if each.replaces == variable.name]
            if (only_known and variable.name in model.priors) or variable.name == without:
                continue
            ways = {each.name: each for each in (variable, *others)}
            choice = Field(
                f"as.{variable.name}",
                f"State {words.phrase(variable).partition(',')[0]} as",
                "one",
                group=GUESSES,
                default=next((name for name in ways if name in model.example.truth), variable.name),
                choices={name: capitalised(bare(words.phrase(each))) for name, each in ways.items()},
                is_more=True,
                reshapes=True,
            )
            given = replace(ways[choice.entry(self.values)], optional=variable.optional)
            yield self._of(given, ("truth", given.name), "guess", words.phrase(given), GUESSES)
            if others:
                yield choice

    def _stated(self, variable: Variable, *, stops: bool) -> tuple[Variable, list[Field]]:
        """A design variable or the one that is chosen in its place, and the field for that choice if there is one."""
        ways = {each.name: each for each in self.model.design if variable.name in (each.name, each.in_place_of)}
        choice = Field(
            f"as.{variable.name}",
            "What sets the size of the study?",
            "one",
            group=DESIGN,
            default=list(ways)[-1 if stops else 0],
            choices={name: f"The number of {self.words.noun(name)}" for name in ways},
            reshapes=True,
        )
        if len(ways) == 1:
            return variable, []
        return replace(ways[choice.entry(self.values)], optional=False), [choice]

    def _schedule(self, variable: Variable, *, is_fixed: bool) -> Iterator[Field]:
        """The field for one of the variables that say when to look. Only a plan can place the looks."""
        found = self._of(variable, ("design", variable.name), "size", self.words.noun(variable.name), DESIGN)
        if variable.name == LOOKS:
            advice = "" if is_fixed else " Or leave it empty, and say how many looks to place, or how far apart."
            yield replace(found, help=found.help + advice, is_needed=is_fixed, is_more=False)
        elif not is_fixed:
            yield replace(found, kind="number", is_more=False)

    def design(self, kind: Kind, *, is_fixed: bool, stops: bool = False) -> Iterator[Field]:
        """A field for each design variable. Unless the design `is_fixed`, a plan chooses those that are left empty.

        If the question is when a study `stops`, a variable that can stand in for another does so unasked.
        """
        source = source_of(self.model)
        for usual in self.model.design:
            if usual.in_place_of or (not is_fixed and usual.name in source.funding):
                continue
            if source.has_looks and usual.name in _OF_A_SCHEDULE:
                yield from self._schedule(usual, is_fixed=is_fixed)
                continue
            variable, choice = self._stated(usual, stops=stops)
            yield from choice
            found = self._of(variable, ("design", variable.name), kind, self.words.noun(variable.name), DESIGN)
            if variable.in_place_of and not is_fixed:
                # Only by being named does it call for its variant.
                found = replace(found, if_empty={"min": variable.range.low})
            if is_fixed or variable.given or variable.optional:
                is_single = kind == "size" and variable.shape == "scalar" and (is_fixed or variable.given)
                yield replace(found, kind="number") if is_single else found
                continue
            # The size of a cluster is rarely the researcher's to choose, and has no best value without prices.
            is_usually_set = variable.shape != "scalar" and not (
                variable.name in self.model.prices or variable.by_entry
            )
            advice = "Leave it empty to have it chosen, or give a number or bounds such as 20 to 200."
            # A cap most often comes from the money or the time that there is.
            is_usually_set |= source.is_adaptive and source.has_sizes and variable is not self.model.design[0]
            yield replace(found, help=advice, is_needed=False, is_more=not is_usually_set)

    def data(self, path: Path, group: str, *, is_interim: bool = False) -> Iterator[Field]:
        """A field for each variable of a study's data, or of those that it has before its end."""
        for variable in (so_far(self.model) if is_interim else self.model).data:
            # Several numbers for a count are samples to be pooled.
            is_single = variable.shape == "scalar" and (variable.given or not self.model.pools)
            yield self._of(
                variable,
                (*path, variable.name),
                "number" if is_single else "data",
                self.words.noun(variable.name),
                group,
            )

    def prices(self, *, are_needed: bool) -> Iterator[Field]:
        """A field for each thing that a person pays for, and for any other price that the form came with.

        Those that the model prices by default may be `needed`.
        """
        model = self.model
        special = {FIXED: "Fixed cost, paid once", RECRUITED: "Price for each one approached"}
        within_units = {variable.name for variable in model.design if variable.counted_in}
        amounts = [name for name in priceable(model) if name not in special]
        offered = [name for name in amounts if name in (model.words.priced or amounts) and name not in within_units]
        brought = [name for name in amounts if name not in offered and self.values.get(f"cost.{name}")]
        is_by_entry = any(variable.by_entry for variable in model.design)
        usual = [name for name in offered if name in model.prices] or offered
        for name in (*offered, *brought, *(name for name in special if name in priceable(model))):
            is_needed = are_needed and name in usual and not brought
            label = special.get(name, f"Price for each of the {self.words.noun(name)}")
            path = ("cost", name)
            yield Field(
                f"cost.{name}",
                label,
                "size" if is_by_entry and name != FIXED else "number",
                path=path,
                group=PRICES,
                shape="either" if is_by_entry and name != FIXED else "scalar",
                allowed=NON_NEGATIVE,
                is_needed=is_needed,
                is_more=not (is_needed or name in brought or (are_needed and name in model.words.priced)),
            )

    def methods(self, measure: Measure, if_none: str, among: Collection[str] | None = None) -> Iterator[Field]:
        """A box for each method of a measure, or for those `among` some; and a field for each prior."""
        titles = SUMMARIES | {method.name: method.title or method.name for method in measure.methods}
        choices = {}
        for name in (name for name in method_names(self.model, measure) if among is None or name in among):
            marks = [] if titles[name].lower() == name else [name]
            if name in recommended(measure):
                marks.append("recommended")
            choices[name] = capitalised(titles[name]) + (f" ({', '.join(marks)})" if marks else "")
        advice = f"If none is ticked, {if_none}."
        name = f"methods.{measure.name}"
        yield Field(
            name, "Methods", "several", ("methods",), group=ANALYSIS, help=advice, choices=choices, is_more=True
        )
        yield from self.priors()

    def priors(self) -> Iterator[Field]:
        """A field for the prior of each parameter."""
        for variable in self.model.parameters:
            usual = typed(Field("", "", "notation"), plain(self.model.priors[variable.name]))
            yield Field(
                f"prior.{variable.name}",
                f"Prior for {self.words.phrase(variable).rstrip(',')}",
                "notation",
                ("prior", variable.name),
                group=ANALYSIS,
                help=f"For Bayesian methods, written as in beta(2, 8) or gamma(1, 0.5). If empty, {usual}.",
                is_more=True,
            )

    def own_words(self) -> Iterator[Field]:
        """A field for each label that the model's words use."""
        words = self.model.words
        templates = " ".join([words.design, *words.names.values(), "{currency}"])
        for key, label in _OWN_WORDS.items():
            if f"{{{key}}}" in templates:
                advice = f"If empty, “{USUAL_LABELS[key]}”." if USUAL_LABELS[key] else "Such as € or USD."
                path = ("labels", key)
                yield Field(f"labels.{key}", label, "text", path, group="Your own words", help=advice, is_more=True)
