"""How a protocol speaks of each model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from planner.contract import Number, Numbers, Values, Words

_EFFECTS = {
    "rd": "the risk difference",
    "rr": "the risk ratio",
    "odds_ratio": "the odds ratio",
    "nnt": "the number needed to treat",
    "efficacy": "the efficacy",
}
_ICC = {"icc": "the intraclass correlation"}
_AGREEMENT = {
    "phi": "the correlation within pairs",
    "concordance": "the concordance within pairs, on a scale where 50% is independence,",
}
_SCREENED = {"screened": "{subject} screened"}
_ON_A_CAP = (
    "This study goes on until its count is reached, whatever that costs. If it is to end when the money runs out, plan "
    "and analyse it as {}."
)


def _taking(*clauses: str) -> str:
    return f"We take {', and '.join(clauses)}."


_NO_ERROR = "every outcome to be recorded without error"
_INDEPENDENT = "the {subject} to be independent of one another, with no clustering"
_OF_SUBJECTS = _taking(_INDEPENDENT, f"{_NO_ERROR}, as by a perfect test")
_OF_PAIRS = _taking("the pairs to be independent of one another", _NO_ERROR)
_OF_CLUSTERS = _taking("the {cluster} to be independent of one another", _NO_ERROR)
_STEADY = "the {case} to arise independently at a steady rate, with no clustering"
_OF_RATES = _taking(_STEADY, "none to be missed")
_UNCLUMPED = "the {event} to be scattered at random, with no clumping"
_SEEN_ALIKE = "each to be as easy to see as any other"
_OF_EXPOSURES = _taking(_INDEPENDENT, "exposure and outcome to be recorded without error")
_OF_MATCHED = _taking("the matched sets to be independent of one another", "exposure to be recorded without error")
# The clauses that each add-on takes the place of, with the longer of two alike first.
WITHOUT_ERROR = (f"{_NO_ERROR}, as by a perfect test", _NO_ERROR)
WITHOUT_CLUSTERS = (_INDEPENDENT, "the specimens to be independent of one another, and to be pooled at random")
WITHOUT_CLUMPS = (_UNCLUMPED, _STEADY)


def _by_group(phrases: Mapping[str, str]) -> dict[str, str]:
    """Each phrase for both groups, under its name with 1 or 2 after it."""
    return {f"{name}{i}": f"{phrase} in {{group{i}}}" for name, phrase in phrases.items() for i in (1, 2)}


def _in_strata(words: Words, names: Mapping[str, str]) -> Words:
    """A model's words for its stratified form, whose parameters are lists and cannot be named as one effect."""
    return replace(words, names={**words.names, **names}, effect="")


def _design_effect(size: Numbers, icc: Number) -> float:
    """1 + (m − 1)ρ, where m is the mean size of a subject's own cluster."""
    return float(1 + (np.sum(size**2) / np.sum(size) - 1) * icc)


def _design_effects(v: Values) -> Sequence[float]:
    return [_design_effect(v[f"size{i}"], v[f"icc{i}" if f"icc{i}" in v else "icc"]) for i in (1, 2)]


BINOMIAL = Words(
    "{n} {subject}", names={"p": "the proportion", "n": "{subject}", "cases": "{case}"}, assumes=_OF_SUBJECTS
)
HYPERGEOMETRIC = replace(
    BINOMIAL,
    design="{n} {subject} from a population of {population}",
    assumes=_taking("the {subject} to be a simple random sample, drawn without replacement", _NO_ERROR),
)
INVERSE_BINOMIAL = Words(
    "screening until {cases} {case} are found",
    names={
        **_SCREENED,
        "p": "the proportion",
        "cases": "{case} found",
        "noncases": "{subject} who are not {case}",
        "noncases-per-case": "the odds against being one of the {case}",
    },
    question="stop",
    on_a_cap=_ON_A_CAP.format("capped-inverse"),
    assumes=_OF_SUBJECTS,
)
POISSON = Words(
    "{exposure} {time} of observation",
    names={"rate": "the rate", "exposure": "{time} of observation", "cases": "{case}"},
    assumes=_OF_RATES,
)
CLUSTER_BINOMIAL = Words(
    "{clusters} {cluster} of {size} {subject}",
    names={
        **_ICC,
        "p": "the proportion",
        "clusters": "{cluster}",
        "size": "{subject} in each of the {cluster}",
        "subjects": "{subject}",
    },
    design_effect=lambda v: [_design_effect(v["size"], v.icc)],
    assumes=_OF_CLUSTERS,
    priced=("clusters", "subjects"),
)

_INFECTIONS = {
    "p_first": "the risk of a first infection",
    "p_second": "the risk of a second infection after a first",
    "rr": "the ratio of the second risk to the first",
}
_SUCCESSIVE_EFFECT = "a risk of {p_first} for a first infection and one of {p_second} for a second"
SUCCESSIVE_INVERSE = Words(
    "screening until {n1} {subject} with a first infection are found",
    names={**_INFECTIONS, **_SCREENED, "n1": "{subject} with a first infection"},
    effect=_SUCCESSIVE_EFFECT,
    question="stop",
    on_a_cap=_ON_A_CAP.format("capped-successive"),
    assumes=_OF_SUBJECTS,
)
SUCCESSIVE_MULTINOMIAL = Words(
    "{n} {subject}",
    names={**_INFECTIONS, "n": "{subject}", "followed": "{subject} followed after a first infection"},
    effect=_SUCCESSIVE_EFFECT,
    assumes=_OF_SUBJECTS,
)

_SEARCH = {
    "rate": "the density of {event}",
    "p": "the share of {event} that the cursory search sees",
    "detection": "the share of {event} that the cursory search sees",
    "survey_area": "{area} under the cursory search alone",
}
VISIBILITY_TRAINING = Words(
    "{training_area} {area} under both the thorough and the cursory search and {survey_area} under the cursory one "
    "alone",
    names={**_SEARCH, "training_area": "{area} under both searches"},
    question="split",
    if_least={"survey_area": "At these prices the cursory search does not pay, so the plan has no area for it alone."},
    assumes=_taking(_UNCLUMPED, f"{_SEEN_ALIKE}, with the thorough search missing none"),
)
VISIBILITY_CALIBRATION = Words(
    "a cursory search of {survey_area} {area}, tested on {known} known {event}",
    names={**_SEARCH, "known": "known {event}"},
    question="split",
    assumes=_taking(_UNCLUMPED, f"{_SEEN_ALIKE}, the known ones included"),
)

_CAPPED = {**_SCREENED, "cap": "{subject} screened at most", "capped": "studies that the cap ends"}
CAPPED_INVERSE = Words(
    "screening until {cases} {case} are found or {cap} {subject} are screened",
    names={**_CAPPED, "p": "the proportion", "cases": "{case} at which screening stops", "found": "{case} found"},
    question="stop",
    assumes=_OF_SUBJECTS,
    priced=("screened", "found"),
)
CAPPED_SUCCESSIVE = Words(
    "screening until {n1} {subject} with a first infection are found or {cap} are screened",
    names={
        **_INFECTIONS,
        **_CAPPED,
        "n1": "first infections at which screening stops",
        "found": "first infections found",
    },
    effect=_SUCCESSIVE_EFFECT,
    question="stop",
    assumes=_OF_SUBJECTS,
    priced=("screened", "found"),
)
SEQUENTIAL_BINOMIAL = Words(
    "screening until a margin of ±{half_width} holds {critical} standard errors, counting {shrink} extra {case} and "
    "as many "
    "others",
    names={
        **_SCREENED,
        "p": "the proportion",
        "found": "{case} found",
        "half_width": "the margin of error",
        "shrink": "extra {case} that the rule counts",
        "critical": "standard errors in the margin",
        "batch": "the number screened between two looks",
        "cap": "the most that will be screened",
    },
    question="stop",
    assumes=_OF_SUBJECTS
    + " We will check the rule each time {batch} {subject} are screened, and allow for all those looks.",
)
VISIBILITY_TWO_STAGE = Words(
    "a pilot of {pilot_area} {area} under both searches, which decides how the rest of the funds are split",
    names={
        **_SEARCH,
        "pilot_area": "{area} in the pilot",
        "training_area": "{area} under both searches",
        "funds": "the sum for both stages",
        "training_price": "the price of a unit under both searches",
        "survey_price": "the price of a unit under the cursory search alone",
    },
    question="split",
    assumes=_taking(_UNCLUMPED, f"{_SEEN_ALIKE}, with the thorough search missing none"),
)

_ASSAY = {
    "prevalence": "the prevalence",
    "sensitivity": "the sensitivity of the test",
    "specificity": "the specificity of the test",
}
FATALITY_RATE = Words(
    "{sampled} {subject} tested from a population of {population}",
    names={
        **_ASSAY,
        "ifr": "the infection fatality rate",
        "infected-ifr": "the fatality rate among those who were infected",
        "sampled": "{subject} tested",
        "design_effect": "the design effect of the survey",
        "beta": "the error rate that is spent on the number infected",
    },
    assumes=_taking("those tested to be a random sample of the population", "every death to be counted"),
)


DOUBLE_SAMPLING = Words(
    "{validated} {subject} given both the reference test and the cheap one and {unvalidated} given the cheap one alone",
    names={
        "prevalence": "the prevalence",
        "sensitivity": "the sensitivity of the cheap test",
        "specificity": "the specificity of the cheap test",
        "validated": "{subject} given both tests",
        "unvalidated": "{subject} given the cheap test alone",
        "reference_tests": "reference tests",
        "cheap_tests": "cheap tests",
    },
    if_least={"unvalidated": "At these prices the cheap test does not pay, so every subject gets the reference test."},
    question="split",
    assumes=_taking(_INDEPENDENT),
    priced=("reference_tests", "cheap_tests"),
)
TWO_PHASE = Words(
    "{screened} {subject} given the cheap test, and the reference test for {positive_share} of those who are positive "
    "and {negative_share} of those who are negative",
    names={
        **{name: DOUBLE_SAMPLING.names[name] for name in ("prevalence", "sensitivity", "specificity")},
        "screened": "{subject} given the cheap test",
        "positive_share": "share of the positives that is verified",
        "negative_share": "share of the negatives that is verified",
        "verified": "reference tests",
        "positives": "{subject} who tested positive",
        "verified_positives": "positives who were verified",
        "true_positives": "{case} among the verified positives",
        "verified_negatives": "negatives who were verified",
        "false_negatives": "{case} among the verified negatives",
    },
    question="split",
    assumes=f"{_taking(_INDEPENDENT)} The number to verify in each class is rounded up.",
    priced=("screened", "verified"),
)
TWO_PHASE_PAIRED = Words(
    "{screened} items scored by the judge, and reference verdicts for {both_share} of those on which it passes both "
    "systems, {first_share} of those on which it passes only the first, {second_share} of those on which it passes "
    "only the second, and {neither_share} of the rest",
    names={
        "p1": "the accuracy of the first system",
        "p2": "the accuracy of the second system",
        "rd": "the difference in accuracy",
        "difference": "the difference in accuracy",
        "phi": "the correlation between the systems",
        "concordance": "the concordance of the systems, on a scale where 50% is independence,",
        "sensitivity1": "the judge's sensitivity for the first system",
        "specificity1": "the judge's specificity for the first system",
        "sensitivity2": "the judge's sensitivity for the second system",
        "specificity2": "the judge's specificity for the second system",
        "screened": "items scored by the judge",
        "both_share": "share verified where the judge passes both",
        "first_share": "share verified where it passes only the first",
        "second_share": "share verified where it passes only the second",
        "neither_share": "share verified where it passes neither",
        "judged": "items in each class",
        "verified": "items verified",
        "first_better": "verified items that only the first system had right",
        "second_better": "verified items that only the second system had right",
    },
    effect="accuracies of {p1} and {p2}",
    question="split",
    assumes=_taking(
        "the items to be independent of one another",
        "for planning only, the judge to err independently on the two answers to an item",
    ),
    priced=("screened", "verified"),
)
DIAGNOSTIC_ACCURACY = Words(
    "{n} {subject} given both the test and the reference test",
    names={
        "prevalence": "the prevalence",
        "sensitivity": "the sensitivity",
        "specificity": "the specificity",
        "ppv": "the positive predictive value",
        "npv": "the negative predictive value",
        "n": "{subject}",
        "enrolled": "{subject}",
        "cases": "{case} at which enrolment stops",
        **{name: name.replace("_", " ") for name in ("true_positives", "false_negatives")},
        **{name: name.replace("_", " ") for name in ("false_positives", "true_negatives")},
    },
    question="stop",
    assumes=_taking(_INDEPENDENT, "the reference test to be right"),
    priced=("enrolled",),
)
ACCURACY_BY_CASES = replace(
    DIAGNOSTIC_ACCURACY, design="both tests for all {subject} until the reference test has found {cases} {case}"
)
VISIBILITY_MISCLASSIFIED = replace(
    VISIBILITY_TRAINING, names={**VISIBILITY_TRAINING.names, "false_rate": "the density of false reports"}
)
GROUP_TESTING = Words(
    "{pools} pools of {size} specimens",
    names={
        "p": "the prevalence",
        "proportion": "the prevalence",
        "pools": "pools",
        "size": "specimens in each pool",
        "specimens": "specimens",
        "positive": "positive pools",
    },
    if_least={"size": "Here pooling does not pay, so each specimen is tested alone."},
    question="split",
    assumes=_taking(WITHOUT_CLUSTERS[1]),
    priced=("pools", "specimens"),
)
OCCUPANCY = Words(
    "{sites} sites and {visits} visits to each",
    names={
        "psi": "the share of sites that are occupied",
        "occupancy": "the share of sites that are occupied",
        "p": "the chance of a detection on one visit to an occupied site",
        "detection": "the chance of a detection on one visit to an occupied site",
        "sites": "sites",
        "visits": "visits to each site",
        "surveys": "site visits",
    },
    question="split",
    assumes=_taking("the sites and the visits to be independent of one another", "no detection to be false"),
    priced=("sites", "surveys"),
)


def imperfect_test(validation_sizes: Sequence[str]) -> Words:
    """The words for a survey whose test is validated on the samples with these names, if any."""
    samples = {"known_positive": "known positives", "known_negative": "known negatives"}
    validation = " and ".join(f"{{{name}}} {samples[name]}" for name in validation_sizes)
    design = (
        f"{{n}} {{subject}} tested, and the test validated on {validation}" if validation else "{n} {subject} tested"
    )
    names = {**_ASSAY, **samples, "n": "{subject} tested", "positives": "positive results"}
    assumes = _taking(_INDEPENDENT, "the test to be equally accurate in all of them")
    return Words(design, names=names, question="split", assumes=assumes)


_RISKS = {**_EFFECTS, **_by_group({"p": "the risk"})}
_RISKS_COMPARED = "risks of {p1} and {p2}"
TWO_BINOMIAL = Words(
    "{n1} {subject} in {group1} and {n2} in {group2}",
    equal="{n1} {subject} in each group",
    names={**_RISKS, **_by_group({"n": "{subject}"})},
    effect=_RISKS_COMPARED,
    assumes=_OF_SUBJECTS,
)
TWO_INVERSE = Words(
    "screening until {cases1} {case} are found in {group1} and {cases2} in {group2}",
    equal="screening until {cases1} {case} are found in each group",
    names={**_RISKS, **_by_group({"cases": "{case} found", "screened": "{subject} screened"})},
    effect=_RISKS_COMPARED,
    question="stop",
    assumes=_OF_SUBJECTS,
)
_MEMBERS = {
    **_EFFECTS,
    **_AGREEMENT,
    "p1": "the risk in the first members of the pairs",
    "p2": "the risk in the second members",
}
_DISCORDANT = {
    "p10": "the share of pairs with the outcome in the first member only",
    "p01": "the share of pairs with the outcome in the second member only",
    "share": "the share of discordant pairs with the outcome in the first member",
    "discordance": "the share of pairs that are discordant",
}
PAIRED_BINOMIAL = Words(
    "{n} pairs", names={**_MEMBERS, **_DISCORDANT, "n": "pairs"}, effect=_RISKS_COMPARED, assumes=_OF_PAIRS
)
PAIRED_BY_SHARES = replace(PAIRED_BINOMIAL, effect="")
PAIRED_INVERSE = Words(
    "sampling until {second_only} pairs have the outcome in the second member only",
    names={
        **_MEMBERS,
        **_DISCORDANT,
        "second_only": "pairs with the outcome in the second member only",
        "first_only": "pairs with the outcome in the first member only",
        "discordant": "discordant pairs",
        "pairs": "pairs",
    },
    question="stop",
    assumes=_OF_PAIRS,
    priced=("discordant", "pairs"),
)
TWO_POISSON = Words(
    "{exposure1} {time} of observation in {group1} and {exposure2} in {group2}",
    equal="{exposure1} {time} of observation in each group",
    names={
        **_by_group({"rate": "the rate", "exposure": "{time} of observation"}),
        "rr": "the rate ratio",
        "rd": "the rate difference",
        "efficacy": "the efficacy",
    },
    effect="rates of {rate1} and {rate2}",
    assumes=_OF_RATES,
)
EVENT_DRIVEN = Words(
    "follow-up until {events} {event} have occurred in {group1} and {group2} together",
    names={
        **_by_group({"cases": "{event}"}),
        "events": "{event}",
        "share": "the share of the {event} that are in {group1}",
        "efficacy": "the efficacy",
        "rate_ratio": "the rate ratio",
        "rate2": "the number of {event} for each person-year in {group2}",
        "exposure_ratio": "the ratio of the person-years in {group1} to those in {group2}",
        "follow_up": "the mean number of years for which each is followed",
    },
    assumes=_taking("the {event} to arise independently, at rates whose ratio stays the same", "none to be missed"),
)
_CLUSTERED = {
    **_ICC,
    **_by_group(
        {
            "icc": "the intraclass correlation",
            "clusters": "{cluster}",
            "size": "{subject} in each of the {cluster}",
            "subjects": "{subject}",
        }
    ),
    "clusters": "{cluster}",
    "subjects": "{subject}",
}
TWO_CLUSTER = Words(
    "{clusters1} {cluster} of {size1} {subject} in {group1} and {clusters2} of {size2} in {group2}",
    equal="{clusters1} {cluster} of {size1} {subject} in each group",
    names={**_RISKS, **_CLUSTERED},
    effect=_RISKS_COMPARED,
    design_effect=_design_effects,
    assumes=_OF_CLUSTERS,
    priced=("clusters1", "clusters2", "subjects1", "subjects2"),
)
STRATIFIED_BINOMIAL = replace(
    _in_strata(TWO_BINOMIAL, _by_group({"p": "the risk by stratum"})),
    design="{n1} {subject} per stratum in {group1} and {n2} in {group2}",
    equal="{n1} {subject} per stratum in each group",
)
STRATIFIED_POISSON = replace(
    _in_strata(TWO_POISSON, _by_group({"rate": "the rate by stratum"})),
    design="{exposure1} {time} of observation per stratum in {group1} and {exposure2} in {group2}",
    equal="{exposure1} {time} of observation per stratum in each group",
)

_CATEGORIES = {
    **_by_group({"p": "the distribution over the categories, lowest first,"}),
    "cumulative_odds_ratio": "the odds ratio of being above any cut between categories",
    "gor": "the generalized odds ratio",
}
TWO_ORDINAL = replace(TWO_BINOMIAL, names={**_CATEGORIES, **_by_group({"n": "{subject}"})}, effect="")
CLUSTER_ORDINAL = replace(TWO_CLUSTER, names={**_CATEGORIES, **_CLUSTERED}, effect="")
PAIRED_ORDINAL = Words(
    "{n} pairs",
    names={
        **_CATEGORIES,
        **_AGREEMENT,
        "n": "pairs",
        "share": "the share of untied pairs whose first member is the higher",
        "untied": "the share of pairs that are not tied",
    },
    assumes=_OF_PAIRS,
)
INVERSE_ORDINAL = Words(
    "sampling in {group1} until {stop} {subject} fall in category {stop_category}, and {n2} {subject} in {group2}",
    names={
        **_CATEGORIES,
        "stop": "{subject} in the category that stops the sampling",
        "screened1": "{subject} in {group1}",
        "n2": "{subject} in {group2}",
    },
    question="stop",
    assumes=_OF_SUBJECTS,
    priced=("screened1", "n2"),
)

_ATTRIBUTABLE = {**_EFFECTS, "ar": "the attributable risk"}
CROSS_SECTIONAL = Words(
    "{n} {subject}",
    names={
        **_ATTRIBUTABLE,
        "n": "{subject}",
        "exposure": "the share of the population that is exposed",
        "p1": "the risk among the exposed",
        "p2": "the risk among the unexposed",
    },
    effect="a risk of {p1} among the exposed and one of {p2} among the unexposed",
    assumes=_OF_EXPOSURES,
)
STRATIFIED_CROSS_SECTIONAL = _in_strata(
    CROSS_SECTIONAL,
    {
        "mix": "the distribution of the population over the strata",
        "exposure": "the share that is exposed, by stratum,",
        "p1": "the risk among the exposed, by stratum,",
        "p2": "the risk among the unexposed, by stratum,",
    },
)
_EXPOSED = {
    **_ATTRIBUTABLE,
    "cases": "{case}",
    "controls": "controls",
    "p1": "the share of {case} who are exposed",
    "p2": "the share of controls who are exposed",
}
CASE_CONTROL = Words(
    "{cases} {case} and {controls} controls",
    names=_EXPOSED,
    effect="exposure in {p1} of {case} and in {p2} of controls",
    assumes=_OF_EXPOSURES,
)
STRATIFIED_CASE_CONTROL = _in_strata(
    CASE_CONTROL,
    {
        "mix": "the distribution of {case} over the strata",
        "control_mix": "the distribution of controls over the strata",
        "p1": "the share of {case} who are exposed, by stratum,",
        "p2": "the share of controls who are exposed, by stratum,",
    },
)
MATCHED_CASE_CONTROL = replace(
    CASE_CONTROL,
    design="{n} matched case-control pairs",
    names={**_EXPOSED, **_AGREEMENT, "n": "pairs"},
    assumes=_OF_MATCHED,
)
EXPOSURE_LEVELS = Words(
    CASE_CONTROL.design,
    names={
        **_EXPOSED,
        "p1": "the distribution of {case} over the levels of exposure, unexposed first,",
        "p2": "the distribution of controls over the levels of exposure, unexposed first,",
        "odds_ratio": "the odds ratio of each level against no exposure",
        "removed": "the level that is removed",
        "level-attributable-risk": "the attributable risk of the level that is removed",
    },
    assumes=_OF_EXPOSURES,
)
INVERSE_CASE_CONTROL = replace(
    CASE_CONTROL,
    design="sampling until {exposed_cases} exposed {case} and {exposed_controls} exposed controls are found",
    names={**_EXPOSED, "exposed_cases": "exposed {case}", "exposed_controls": "exposed controls"},
    question="stop",
)
_PATTERNS = {
    "exposure": "the exposure in each pattern of exposure and covariates",
    "covariates": "the value of the covariates in each pattern",
    "mix": "the distribution of the population over the patterns",
    "odds_ratio": "the odds ratio for a unit of exposure",
    "effects": "the odds ratio for a unit of each covariate",
    "exposures": "the value of the exposures in each pattern",
    "odds_ratios": "the odds ratio for a unit of each exposure",
}
LOGISTIC = Words(
    CASE_CONTROL.design, names={**_PATTERNS, "cases": "{case}", "controls": "controls"}, assumes=_OF_EXPOSURES
)
MATCHED_LOGISTIC = Words(
    MATCHED_CASE_CONTROL.design,
    names={
        **_PATTERNS,
        "n": "pairs",
        "cases": "{case}",
        "controls": "controls",
        "controls_per_case": "controls for each case",
        "matching": "the share of pairs that matching alone gives one pattern",
    },
    assumes=_OF_MATCHED,
    priced=("cases", "controls"),
)
MATCHED_SETS = Words(
    "{n} {case}, each matched to controls at a ratio of 1:{controls_per_case}",
    names={
        **_PATTERNS,
        "n": "matched sets",
        "controls_per_case": "controls for each case",
        "cases": "{case}",
        "controls": "controls",
        "matching": "the chance that matching alone gives two members of a set one pattern",
    },
    if_least={"controls_per_case": "At these prices a second control for each case does not pay."},
    assumes=_OF_MATCHED,
    priced=("cases", "controls"),
)
_RISKS_OF_PATTERNS = {
    **_PATTERNS,
    "baseline_risk": "the risk without the exposure, at the mean of the covariates,",
    "overall_risk": "the risk in the whole population",
}
CROSS_SECTIONAL_LOGISTIC = Words(
    CROSS_SECTIONAL.design, names={**_RISKS_OF_PATTERNS, "n": "{subject}"}, assumes=_OF_EXPOSURES
)
COHORT_LOGISTIC = Words(
    "{exposed} exposed and {unexposed} unexposed {subject}",
    names={**_RISKS_OF_PATTERNS, "exposed": "exposed {subject}", "unexposed": "unexposed {subject}"},
    assumes=_OF_EXPOSURES,
)
