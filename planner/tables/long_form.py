"""Tables with a row for each member of a pair, or for each visit to a site.

Each is read by the roles of a stand-in for the model. Its tally sets the rows of a pair or a site side by side, and
hands them to the model's own.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from planner.base.errors import InputError
from planner.base.values import Array, Number
from planner.contract import Model
from planner.tables.account import quoted
from planner.tables.roles import CASES, FREQUENCY, GROUP, PAIR, SITE, Roles

DETECTED = "detected"
_CATEGORY = "category"
_FIRST_AND_SECOND = ["first", "second"]
_OF_A_PAIR = dict.fromkeys(("id", "subject", "patient", "subjectid", "patientid"), PAIR)
_OF_A_MEMBER = dict.fromkeys(("member", "time", "period", "occasion", "visit"), GROUP)
_OF_A_SITE = dict.fromkeys(("siteid", "plot", "station", "point"), SITE)
_OF_A_RESULT = dict.fromkeys(("detection", "det", "seen", "present", "presence", "result", "outcome", "y"), DETECTED)


def _by_pair(model: Model, outcome: str, side: str, rows: Mapping[str, Number]) -> Mapping[str, Number]:
    """The tally of pairs. A member is the first of its pair if it is a case, or is in group 1."""
    assert model.tally
    labels, pair = np.unique(rows[PAIR], return_inverse=True)
    is_first = np.asarray(rows[side]) == 1
    members = ("cases", "controls") if side == CASES else ("rows in group 1", "rows in group 2")
    columns = {FREQUENCY: np.ones(len(labels))}
    for name, called, is_own in zip(Roles(model).of_tally, members, (is_first, ~is_first), strict=True):
        counts = np.bincount(pair[is_own], minlength=len(labels))
        for wrong in np.flatnonzero(counts != 1):
            advice = "" if counts[wrong] else " Fill it in, or leave out such pairs with incomplete=drop in columns."
            raise InputError(f"the pair {quoted([labels[wrong]])} has {counts[wrong]} {called}, and needs one.{advice}")
        columns[name] = np.asarray(rows[outcome])[is_own][np.argsort(pair[is_own])]
    return model.tally(columns)


def _by_site(model: Model, rows: Mapping[str, Number]) -> Mapping[str, Number]:
    """The tally of a history whose sites are in the order in which the table first names them."""
    assert model.tally
    by_site: dict[str, list[float]] = {}
    results: Array = np.asarray(rows[DETECTED])
    if results.shape[1] > 1:
        raise InputError("with a row for each visit, one column says whether there was a detection, and not several.")
    for site, result in zip(np.asarray(rows[SITE]).tolist(), results[:, 0].tolist(), strict=True):
        by_site.setdefault(site, []).append(result)
    most = max(map(len, by_site.values()))
    if most == 1:
        raise InputError("no site has more than one row, but a history needs several visits.")
    history = np.array([own + [np.nan] * (most - len(own)) for own in by_site.values()])
    return model.tally({model.gapped[0]: history, FREQUENCY: np.ones(len(history))})


def long_roles(roles: Roles) -> Roles | None:
    """The roles in a table with a row for each member or visit, if the model is one of pairs or of histories."""
    model = roles.model
    names = roles.of_tally
    if roles.history:
        stand_in = replace(model, gapped=(DETECTED,), labels=(SITE,), tally=partial(_by_site, model))
        results = {each.name: DETECTED for each in model.data if each.at_most}
        return Roles(stand_in, _OF_A_SITE | _OF_A_RESULT | results)
    if names == _FIRST_AND_SECOND:
        outcome = CASES if model.answers else _CATEGORY
        tally = partial(_by_pair, model, outcome, GROUP)
        answers, readings = ((outcome,), ()) if model.answers else ((), (outcome,))
        stand_in = replace(model, answers=answers, readings=readings, labels=(PAIR, GROUP), tally=tally)
        return Roles(stand_in, _OF_A_PAIR | _OF_A_MEMBER)
    outcome = names[0].removeprefix("case_") if names else ""
    if names == [f"case_{outcome}", f"control_{outcome}"]:
        tally = partial(_by_pair, model, outcome, CASES)
        return Roles(replace(model, answers=(CASES, outcome), labels=(PAIR,), tally=tally), {})
    return None
