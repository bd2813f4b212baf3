"""What `planner models` shows."""

from planner.base.formats import show
from planner.bayes.methods import SUMMARIES
from planner.contract import Measure, Model
from planner.inputs.priors import default_priors
from planner.inputs.registry import add_ons_for, all_add_ons, by_family
from planner.inputs.selection import method_names, recommended
from planner.likelihood.derived import offered_measures
from planner.likelihood.variables import truth_variables
from planner.planning.problem.costs import priceable
from planner.present.blocks import Block, Heading, Table


def overview() -> list[Block]:
    """Every model, by family."""
    tables = []
    for family, models in by_family().items():
        measures = dict.fromkeys(measure.name for model in models for measure in offered_measures(model))
        rows = [[model.name, model.summary, ", ".join(each.name for each in add_ons_for(model))] for model in models]
        columns = 3 if any(row[-1] for row in rows) else 2
        headers = ["model", "study", "add-ons"][:columns]
        tables.append(Table(f"{family}, for {', '.join(measures)}", headers, [row[:columns] for row in rows]))
    rows = [[each.name, each.summary.lower()] for each in all_add_ons().values()]
    tables.append(
        Table("Add-ons, which follow a model's name, as in binomial+test+strata", ["add-on", "for when"], rows)
    )
    return [*tables, "`planner models NAME` describes one, and `planner new NAME` prints a scenario for it."]


def _variables(model: Model) -> Table:
    kinds = {"design": model.design, "truth": truth_variables(model), "data": model.data}
    rows = []
    for kind, variables in kinds.items():
        for variable in variables:
            meaning = f"{variable.meaning} (optional)" if variable.optional else variable.meaning
            rows.append([kind, variable.name, variable.symbol or "", meaning, str(variable.range)])
    return Table("Variables", ["kind", "name", "symbol", "meaning", "range"], rows)


def _methods(model: Model, measure: Measure) -> Table:
    summaries = SUMMARIES | {method.name: method.summary for method in measure.methods}
    guaranteed = [method.name for method in measure.methods if method.guaranteed]
    rows = []
    for name in method_names(model, measure):
        summary = summaries[name]
        if name in guaranteed:
            summary += "; coverage guaranteed"
        rows.append([name, "yes" if name in recommended(measure) else "", summary])
    return Table(f"Measure {measure.name}: {measure.meaning}", ["method", "recommended", "what it is"], rows)


def _references(model: Model) -> list[str]:
    """Each publication that a method cites, with those methods. A name that others share comes with its measures."""
    methods = [(measure.name, method) for measure in model.measures for method in measure.methods]
    lines = []
    for reference in sorted({each for _, method in methods for each in method.references}):
        labels = []
        for name in dict.fromkeys(method.name for _, method in methods if reference in method.references):
            cites = {measure: reference in method.references for measure, method in methods if method.name == name}
            citing_measures = ", ".join(measure for measure in cites if cites[measure])
            labels.append(name if all(cites.values()) else f"{name} ({citing_measures})")
        lines.append(f"{reference}. For {', '.join(labels)}.")
    return lines


def describe(model: Model) -> list[Block]:
    """One model's variables, measures, methods and references."""
    blocks: list[Block] = [Heading(f"{model.name}: {model.summary}", 1), _variables(model)]
    blocks += [f"{each.variable.name} may stand in for {each.replaces}." for each in model.alternatives]
    blocks += [_methods(model, measure) for measure in model.measures]
    priced = ", ".join(f"{name} ({meaning})" for name, meaning in priceable(model).items())
    blocks.append(f"Can be priced: {priced}. Default prices: {show(model.prices)}.")
    priors = ", ".join(f"{name} ~ {prior}" for name, prior in default_priors(model).items())
    blocks.append(f"Default priors: {priors}.")
    blocks += [f"{each.summary}? Use {model.name}+{each.name}." for each in add_ons_for(model)]
    if model.source:
        blocks.append(f"Source: {model.source}.")
    references = _references(model)
    if references:
        blocks += [Heading("References", 2), *references]
    return blocks
