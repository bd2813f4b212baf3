"""What a design reaches on each thing that the user asked for, as clauses of a sentence."""

import math

import numpy as np

from planner.engines.claims import POWER, Claim
from planner.inputs.level import alpha_of
from planner.likelihood.variables import truth_variables
from planner.planning.posing.decisions import THRESHOLD, is_a_verdict
from planner.planning.problem.checks import Check
from planner.planning.problem.events import COST, ERRORS, LIMITS
from planner.planning.problem.requirements import PLUG_IN
from planner.present.captions import caption_of
from planner.present.protocol.assumptions import of_variable
from planner.present.protocol.vocabulary import Vocabulary, chance, listed, number, percent, points, title_of
from planner.results.plan import Plan

# What happens with a probability that a plan can bound. `interval` and `measure` stand for their phrases.
HAPPENINGS = {
    "coverage": "{interval} will hold the true value",
    "miss_below": "{interval} will lie wholly below the true value",
    "miss_above": "{interval} will lie wholly above the true value",
    "unbounded": "{interval} will have an infinite limit",
    "log_unbounded": "{interval} will have a limit that is 0 or infinite",
    "undefined": "the study will give no result for {measure}",
    "rejection": "the test will reject",
}
_KINDS = {"estimate": "estimator", "lower": "interval", "p_value": "test"}


class Aims:
    """The clauses for one plan. Those that say what it reaches need a feasible one.

    Attributes:
        stated: the truth variables whose values a clause has given, so that they need not be stated again.
    """

    def __init__(self, plan: Plan, words: Vocabulary) -> None:
        self._plan = plan
        self._problem = plan.problem
        self._words = words
        self._alpha = alpha_of(plan.record["inputs"]["level"])
        self._sides = plan.record["inputs"].get("sides")
        self.stated: set[str] = set()

    def clauses(self) -> list[str]:
        """One for the objective and one for each requirement, but for a bound on the type I error."""
        problem = self._problem
        scores = self._plan.diagnosis.plain_scores
        reached = zip(problem.checks, scores.values[0].tolist(), scores.errors[0].tolist(), strict=True)
        return [
            f"{self._clause(check, value)} ({self._how(check, error)})"
            # What holds of several together is said after them.
            for check, value, error in sorted(reached, key=lambda each: bool(each[0].requirement.parts))
            if not (check.guard or check.move)
        ]

    def wish(self, check: Check) -> str:
        """What a requirement asks for, or what an objective makes least, as a noun phrase."""
        requirement = check.requirement
        caption = caption_of(check)
        if check.quantity.target is None:
            return f"the least {caption.name}"
        target = caption.target(check.quantity.target)
        if requirement.name == POWER:
            assert requirement.claim
            return f"at least {target} power to {self._shown(check, requirement.claim)}{self._over(check)}"
        if requirement.probability is not None:
            return f"a chance of at least {target} that {self._event(check)}{self._over(check)}"
        if requirement.name == COST:
            return f"an expected cost of at most {self._words.money(check.quantity.target)}"
        return f"a {caption.name} of at {'least' if check.quantity.at_least else 'most'} {target}{self._over(check)}"

    def _clause(self, check: Check, value: float) -> str:
        requirement = check.requirement
        if requirement.name == POWER:
            assert requirement.claim
            aim = self._aim_of_power(check, requirement.claim)
            how = self.significance(check, requirement.claim)
            return f"the study has {chance(value)} power to {aim}{self._over(check)}, {how}"
        return f"{self._reached(check, value)}{self._over(check)}"

    def _reached(self, check: Check, value: float) -> str:
        requirement = check.requirement
        if requirement.probability is not None:
            return f"{self._event(check)} with a probability of {chance(value)}"
        if requirement.name in HAPPENINGS:
            measure = self._words.measure(check.procedure.measure)
            happening = HAPPENINGS[requirement.name].format(interval=self._interval(check), measure=measure)
            return f"{happening} with a probability of {chance(value)}"
        return self._of_estimate(check, value) if requirement.reads == ("estimate",) else self._of_width(check, value)

    def _over(self, check: Check) -> str:
        """The truths of a requirement that has its own."""
        over = check.requirement.over
        if over is None or not over.own:
            return ""
        own = [variable for variable in truth_variables(self._problem.model) if variable.name in over.own]
        at_worst = ", at worst," if self._problem.seen_by(check).cells.truths > 1 else ""
        return f"{at_worst} if {listed(of_variable(self._words, over.truth, variable) for variable in own)}"

    def _interval(self, check: Check) -> str:
        kind = "credible" if check.procedure.bayes else "confidence"
        return f"the {percent(1 - self._alpha, 12)} {kind} interval for {self._words.measure(check.procedure.measure)}"

    def _effect(self) -> str:
        """The two parameters that are compared, with their values; or nothing unless each has just one."""
        problem = self._problem
        words = self._words
        template = problem.model.words.effect
        columns = self._plan.diagnosis.nodes.columns
        named = [variable for variable in truth_variables(problem.model) if f"{{{variable.name}}}" in template]
        if not named or any(np.ptp(columns[variable.name]) > 0 for variable in named):
            return ""
        self.stated |= {variable.name for variable in named}
        effect = words.fill(template, **{each.name: words.value(each, columns[each.name][0]) for each in named})
        is_labelled = {"group1", "group2"} & set(self._plan.record["inputs"].get("labels", ()))
        return (
            effect + words.fill(" in {group1} and {group2} respectively")
            if is_labelled and words.has_groups
            else effect
        )

    def _aim_of_power(self, check: Check, claim: Claim) -> str:
        is_of_null = claim.thresholds == [check.procedure.measure.null]
        effect = self._effect() if is_of_null and not check.requirement.over else ""
        return f"detect a difference between {effect}" if effect else self._shown(check, claim)

    def _shown(self, check: Check, claim: Claim) -> str:
        words = self._words
        measure = check.procedure.measure
        name = words.measure(measure)
        values = [words.level(measure, each) for each in claim.thresholds]
        if words.has_groups and measure.null is not None:
            name += words.fill(" ({group1} against {group2})")
        if claim.follows_truth:
            return f"show that {name} differs from {values[0]} in the true direction"
        if claim.is_between:
            between = f"that {name} lies between {values[0]} and {values[1]}"
            is_equivalence = measure.null is not None and claim.lead(np.array(measure.null)) > 0
            return f"show equivalence, that is, {between}" if is_equivalence else f"show {between}"
        shown = f"that {name} is {'below' if claim.above is None else 'above'} {values[0]}"
        allows_no_effect = measure.null is not None and claim.lead(np.array(measure.null)) > 0
        return f"show non-inferiority, that is, {shown}" if allows_no_effect else f"show {shown}"

    def significance(self, check: Check, claim: Claim) -> str:
        """How a claim is judged, to follow it after a comma."""
        one_sided = percent(self._alpha / 2, 12)
        level = percent(1 - self._alpha, 12)
        if THRESHOLD in check.procedure.settings:
            return f"by a posterior probability over {percent(check.procedure.settings[THRESHOLD], 15)}"
        if check.procedure.bayes:
            return f"as judged by the {level} credible interval"
        if claim.is_between:
            return f"by two one-sided tests at a significance level of {one_sided}, or a {level} confidence interval"
        is_of_null = claim.thresholds == [check.procedure.measure.null]
        is_one_sided = not is_of_null if self._sides is None else float(self._sides) == 1
        if is_a_verdict(check.procedure):
            is_one_sided = True
        if is_one_sided:
            return f"at a one-sided significance level of {one_sided}"
        return f"at a two-sided significance level of {percent(self._alpha, 12)}"

    def _plus_or_minus(self, check: Check, width: float) -> str:
        """Half a width. An interval need not be symmetric, so it is only about that."""
        if check.requirement.name == "relative_width":
            return f"about ±{percent(width / 2, 3)}"
        return f"about ±{self._words.distance(check.procedure.measure, width / 2)}"

    def _width(self, check: Check, width: float) -> str:
        if check.requirement.name == "relative_width":
            return f"{percent(width, 3)} of the true value"
        return self._words.distance(check.procedure.measure, width)

    def _event(self, check: Check) -> str:
        requirement = check.requirement
        words = self._words
        measure = check.procedure.measure
        name = requirement.name
        if requirement.parts:
            phrases = listed(words.measure(each) for each in self._problem.measures if each.name in check.measures)
            every = "both" if len(requirement.parts) == 2 else "all"
            return f"the aims for {phrases} will {every} be met in the same study"
        bound = requirement.threshold
        at_most = "under" if requirement.strict else "at most"
        if name == COST:
            what = "the cost" if self._plan.problem.costs.are_given else "the total effort"
            return f"{what} will be {at_most} {words.money(bound)}"
        if name in ERRORS:
            near = words.distance(measure, bound) if name == "error" else percent(bound)
            return f"the estimate of {words.measure(measure)} will be within ±{near} of the true value"
        if name in LIMITS:
            sides = ("above", "below") if requirement.strict else ("at least", "at most")
            side = sides[LIMITS.index(name)]
            return f"the {name} limit of {self._interval(check)} will be {side} {words.level(measure, bound)}"
        if name == "log_width":
            times = number(math.exp(bound), 3)
            return f"the upper limit of {self._interval(check)} will be {at_most} {times} times the lower"
        width = f"{self._width(check, bound)} ({self._plus_or_minus(check, bound)})"
        return f"{self._interval(check)} will have a width of {at_most} {width}"

    def _of_width(self, check: Check, value: float) -> str:
        requirement = check.requirement
        measure = check.procedure.measure
        if requirement.width:
            span = f"{self._width(check, requirement.width)} ({self._plus_or_minus(check, requirement.width)})"
            return (
                f"an interval for {self._words.measure(measure)} with a width of {span} will on average hold "
                f"{chance(value)} of the posterior probability"
            )
        if requirement.name == "log_width":
            times = number(math.exp(value), 3)
            return f"the upper limit of {self._interval(check)} will typically be {times} times the lower"
        width = f"{self._width(check, value)}, or {self._plus_or_minus(check, value)}"
        if requirement.name == PLUG_IN:
            return f"{self._interval(check)} will have a width of {width}, if the counts are as expected"
        return f"{self._interval(check)} will have a mean width of {width}"

    def _of_estimate(self, check: Check, value: float) -> str:
        words = self._words
        measure = check.procedure.measure
        name = check.requirement.name
        estimate = f"the estimate of {words.measure(measure)}"
        if name == "bias":
            return f"{estimate} will have a bias of {words.distance(measure, value)}"
        error = f"{estimate} will have a standard error of {words.distance(measure, math.sqrt(value))}"
        return f"{error}, counting any bias as error" if name == "mse" else error

    def _how(self, check: Check, error: float) -> str:
        """The method, and how the figure was computed."""
        problem = self._problem
        procedure = check.procedure
        requirement = check.requirement
        is_power = requirement.name == POWER
        parts = []
        if requirement.name != COST and not (requirement.parts or is_a_verdict(procedure)):
            read = [output for output in requirement.reads if output in procedure.outputs]
            kind = _KINDS[read[0]] if read else "interval"
            is_test = is_power and not procedure.bayes
            parts.append(f"{title_of(procedure)} {'test' if is_test else kind}")
            if is_test and procedure.measure is not problem.model.measures[0]:
                parts[0] += f" of {self._words.measure(procedure.measure)}"
        how = "computed by numerical integration" if problem.truth.nodes else "computed exactly"
        replicates = self._plan.diagnosis.replicates
        if replicates and check.is_summed:
            how = f"estimated from {replicates:,} simulated studies"
            # Where all the studies agree, a standard error of 0 would claim a certainty that they cannot give.
            if check.quantity.metric.probability and error > 0:
                how += f", with a standard error of {points(error, 1)}"
        if requirement.name != PLUG_IN:
            parts.append(f"power {how}" if is_power else how)
        return "; ".join(parts)
