"""A rule that ends in a decision, in sentences: every look, how the rule was chosen, and what can be said for it."""

import math
from collections.abc import Iterator

import numpy as np

from planner.base.values import Array
from planner.inputs.prior_notes import worth
from planner.likelihood.boundary import FOUND
from planner.likelihood.looks import COUNTED, Table
from planner.planning.posing.decisions import CALIBRATED, OBRIEN_FLEMING, OPTIMAL, POCOCK, POSTERIOR
from planner.planning.problem.costs import subjects
from planner.planning.search.decisions.boundaries import USUAL_CAP, Certificate, Decision
from planner.planning.search.decisions.posterior import FUTILE
from planner.present.protocol.vocabulary import MOST_ENTRIES_LISTED, Vocabulary, number, percent, title_of
from planner.results.plan import Plan

# A rule of many looks is stated by the looks at which a boundary changes, unless those are more than this.
_MOST_CHANGES = 40
# A rule is said to miss its bound only by more than this share.
_NEAR_THE_BOUND = 0.02
_SPENDING = {OBRIEN_FLEMING: "O'Brien-Fleming", POCOCK: "Pocock"}
LAN_DEMETS = "Lan KKG, DeMets DL (1983). Discrete sequential boundaries for clinical trials. Biometrika 70:659–663"


def _whole(value: float) -> str:
    return number(value, 12)


def or_fewer(count: float) -> str:
    """A lower boundary."""
    return "0" if count == 0 else f"{_whole(count)} or fewer"


def or_more(count: float) -> str:
    """An upper boundary."""
    return f"{_whole(count)} or more"


def boundaries(table: Table) -> dict[str, list[str]]:
    """For success and for futility, the counts at each look that stop the study. A look that has none has no text."""
    low = [or_fewer(count) if count >= 0 else "" for count in table.low]
    high = [or_more(count) if count <= size else "" for count, size in zip(table.high, table.looks, strict=True)]
    return {"success": high, "futility": low} if table.success_is_high else {"success": low, "futility": high}


def _stretches(looks: Array, counts: list[str]) -> list[str]:
    """A boundary, with successive looks that have the same count as one."""
    starts = [place for place, count in enumerate(counts) if place == 0 or count != counts[place - 1]]
    found = []
    for first, after in zip(starts, [*starts[1:], len(counts)], strict=True):
        where = f"at {_whole(looks[first])}"
        if after > first + 1:
            where = f"from {_whole(looks[first])} to {_whole(looks[after - 1])}"
        found += [f"{counts[first]} {where}"] if counts[first] else []
    return found


def _every_look(table: Table, words: Vocabulary) -> Iterator[str]:
    found = words.noun(FOUND)
    counted = words.noun(COUNTED)
    by_reason = boundaries(table)
    if len(table.looks) > MOST_ENTRIES_LISTED:
        gaps = set(np.diff(table.looks[:-1], prepend=0).tolist())
        every = (
            f"after every {_whole(gaps.pop())} of the {counted}" if len(gaps) == 1 else f"{len(table.looks):,} times"
        )
        yield f"The data are judged {every.replace('every 1 of', 'each of')}, up to {_whole(table.looks[-1])}."
    for reason, counts in by_reason.items():
        stretches = _stretches(table.looks, counts)
        if len(table.looks) <= MOST_ENTRIES_LISTED:
            stretches = [f"{count} of {_whole(size)}" for size, count in zip(table.looks, counts, strict=True) if count]
        if len(stretches) > _MOST_CHANGES:
            yield f"The counts that end the study for {reason} are in the table of its rule."
        elif stretches:
            *others, last = stretches
            either = f"{', '.join(others)}, or {last}" if others else last
            yield f"The study ends for {reason} if the number of {found} is {either}."
    if any(by_reason["futility"][:-1]):
        yield "The stops for futility are binding, and the error rates assume so."


def _how_chosen(decision: Decision, words: Vocabulary) -> Iterator[str]:
    wanted = decision.wanted
    if wanted.rule in _SPENDING:
        yield f"The boundaries spend the type I error by the {_SPENDING[wanted.rule]} function of Lan and DeMets."
    if wanted.rule == POSTERIOR:
        assert decision.threshold is not None
        (parameter,) = words.model.parameters
        yield (
            f"Success means a posterior probability of the claim over {percent(decision.threshold, 15)}, the least "
            f"threshold that holds the type I error, under a {wanted.prior} prior for {words.phrase(parameter)}. "
            f"Futility means a predictive probability under {percent(FUTILE)} of such a result at the last look."
        )
    if wanted.rule == CALIBRATED:
        where = " at the values that are assumed" if len(words.model.priors) > 1 else ""
        yield f"That threshold is the least that holds the type I error{where}."


def _two_decimals(value: float, *, down: bool = False) -> str:
    return f"{(math.floor(round(100 * value, 6)) / 100 if down else value):,.2f}"


def _scope(certificate: Certificate) -> str:
    return f"within a cap of {certificate.cap:,}" if certificate.covers_all_looks else "with these looks"


def _fixed_size(certificate: Certificate) -> str:
    return f", and a fixed size needs {certificate.fixed_size:,}" if certificate.fixed_size else ""


def certified(plan: Plan, words: Vocabulary) -> list[str]:
    """The rule's mean size beside its bound and a fixed size."""
    decision = plan.diagnosis.decision
    if not (decision and decision.certificate and plan.feasible):
        return []
    certificate = decision.certificate
    mean = plan.diagnosis.mean_counted
    gap = mean / certificate.least_mean_size - 1
    over = f", which is {percent(gap, 2)} more" if gap > _NEAR_THE_BOUND else ""
    said = [
        f"No rule {_scope(certificate)} that holds both errors averages under "
        f"{_two_decimals(certificate.least_mean_size, down=True)} {words.noun(COUNTED)}; this one averages "
        f"{_two_decimals(mean)}{over}{_fixed_size(certificate)}."
    ]
    if decision.wanted.stages and decision.wanted.rule == OPTIMAL and plan.status == "optimal":
        said.append(f"No other rule with two looks and a cap of {certificate.cap:,} averages less than this one.")
    elif decision.at_its_looks:
        least = _two_decimals(decision.at_its_looks.least_mean_size, down=True)
        said.append(f"With these looks alone, none averages under {least}.")
    return said


def _beside_the_frequentist(plan: Plan, decision: Decision, words: Vocabulary) -> list[str]:
    if decision.frequentist is None:
        return []
    check, design = decision.frequentist
    needs = words.design(plan.problem.space.describe(design))
    return [f"At the same type I error and power, the {title_of(check.procedure)} test needs {needs}."]


def of_the_rule(plan: Plan, words: Vocabulary) -> list[str]:
    """What follows the first sentence of a paragraph: each look, and how the rule was chosen."""
    rule = plan.diagnosis.rule
    decision = plan.diagnosis.decision
    looks = _every_look(rule.looks, words) if rule and rule.looks else ()
    return [*looks, *(_how_chosen(decision, words) if decision else ())]


def for_the_rule(plan: Plan, words: Vocabulary) -> list[str]:
    """What comes later: the worth of any prior, what the rule saves, and how the study will be analysed."""
    diagnosis = plan.diagnosis
    model = plan.problem.model
    certificate = certified(plan, words)
    said = []
    if diagnosis.decision:
        own = {each: diagnosis.informative_priors.get(each.name) for each in model.parameters}
        noun = model.words.names.get(next(iter(model.prices)), "")
        for variable, prior in own.items():
            amount = worth(prior) if prior else ""
            amount = amount.replace("subjects", words.fill(noun if noun == "{event}" else "{subject}"))
            said += [f"The prior for {words.phrase(variable)} is worth {amount}."] if amount else []
        said += certificate + _beside_the_frequentist(plan, diagnosis.decision, words)
    if diagnosis.rule and diagnosis.rule.looks:
        if not (subjects(model) or certificate):
            said.append(f"The study takes {number(plan.diagnosis.mean_counted)} {words.noun(COUNTED)} on average.")
        said.append("The final estimate and its exact interval will allow for the rule.")
    return said


def references(plan: Plan) -> list[str]:
    """Those of the rule, and of the interval that allows for it."""
    decision = plan.diagnosis.decision
    if decision is None or decision.wanted.rule == CALIBRATED:
        return []
    measure = plan.problem.measures[0]
    interval = next(method for method in measure.methods if method.name == measure.interval)
    return [*([LAN_DEMETS] if decision.wanted.rule in _SPENDING else []), *interval.references]


def on_the_cap(plan: Plan) -> list[str]:
    """That the plan set the cap itself, if it did."""
    decision = plan.diagnosis.decision
    if not (decision and decision.certificate) or decision.wanted.cap:
        return []
    cap = decision.certificate.cap
    return [f"No cap was given, so the last look was held to {cap:,}, which is {USUAL_CAP} times the fixed size."]


def cause(plan: Plan, words: Vocabulary) -> str:
    """Why a plan that ends in a decision has no design that will do."""
    decision = plan.diagnosis.decision
    assert decision
    certificate = decision.certificate
    if plan.design is not None and all(row["met"] for row in plan.requirements):
        return f"It costs {words.money(plan.cost or 0)}, and the budget is {words.money(plan.problem.budget)}."
    if certificate is None:
        if decision.has_a_design:
            return "This design does not meet the requirements."
        beside = _beside_the_frequentist(plan, decision, words)
        return " ".join(["No design that is allowed was found to have the power at its own threshold.", *beside])
    fixed = f"A fixed size needs {certificate.fixed_size:,} {words.noun(COUNTED)}." if certificate.fixed_size else ""
    if math.isinf(certificate.least_mean_size):
        said = f"No rule {_scope(certificate)} has the power at this type I error."
    elif decision.has_a_design:
        said = f"This kind of rule lacks the power with its last look at {certificate.cap:,}."
    else:
        said = "No rule with such looks was found that has the power at this type I error."
    return " ".join(filter(None, [said, fixed]))
