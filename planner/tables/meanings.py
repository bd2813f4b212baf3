"""What a column is, where its header alone does not say. Where two meanings are plausible, the user is asked."""

import re
from collections.abc import Mapping

import numpy as np

from planner.base.errors import InputError
from planner.base.values import Array
from planner.tables.account import listed
from planner.tables.roles import CASES, FREQUENCY, GROUP, LOOSE_NAME, NAMED, PAIR, SITE, SYMBOL, TOTAL, Layout, Roles
from planner.tables.sheets.cells import plain
from planner.tables.summaries import totals_in
from planner.tables.table import Table, combined

_WEIGHT = re.compile(r"((sampl(e|ing)|survey|freq(uency)?|design|final|[afip])_?)?(weights?|wg?ts?|wght)")
_LIKE_A_TOTAL = re.compile(r"(n_|no\.?_|number_)?(total|tested|examined|sampled|subjects|size|sample_size|denominator)")
_LIKE_A_GROUP = re.compile(r"group|arm|treatment")
_LIKE_A_CLUSTER = re.compile(r"(farm|village|school|clinic|hospital|site|cent(re|er)|pen|cage|plot|ward)(_?id)?")
_LIKE_A_VISIT = re.compile(r"date|visit|occasion|survey")
_LIKE_AN_ID = re.compile(
    r"(.+_)?id|id_.+|(subject|patient|participant|person|animal|record|respondent|site)(_?(id|no\.?|number))?"
)
# Fewer rows than the first of these count up from 1 by chance, and as many as the second never do.
_MAY_BE_NUMBERED = 3
_SURELY_NUMBERED = 5


def _counts_rows(table: Table, place: int) -> bool:
    """Whether a column is 1, 2, 3 and so on."""
    if not _MAY_BE_NUMBERED <= len(table) == len(table.columns[place].cells):
        return False
    return all(cell in (str(number), f"{number}.0") for number, cell in enumerate(table.columns[place].cells, 1))


def _names_rows(table: Table, place: int) -> bool:
    """Whether a column has a header, and another label in every row."""
    is_distinct = _MAY_BE_NUMBERED <= len(table) == len(table.columns[place].cells)
    return bool(table.headers[place]) and is_distinct and (_counts_rows(table, place) or table.has_words(place))


def _unplaced(table: Table, pattern: re.Pattern[str]) -> list[int]:
    """The columns with no role whose headers match a pattern."""
    taken = {place for at in table.places.values() for place in at}
    return [p for p, header in enumerate(table.headers) if p not in taken and pattern.fullmatch(plain(header))]


def _keys(table: Table, *left_out: int) -> Array:
    """A number for each row, which is the same for rows that agree in all but some columns and any of row numbers."""
    places = [
        p for p in range(len(table.columns)) if p not in left_out and (table.headers[p] or not _counts_rows(table, p))
    ]
    return combined((table.columns[place].kinds for place in places), len(table))


def _are_distinct(keys: Array) -> bool:
    return len(np.unique(keys)) == len(keys)


def _could_be_frequencies(table: Table, place: int, outcome: int) -> bool:
    """Whether a column could say how often each row occurs: no row is repeated, and some differ only in outcome."""
    return _are_distinct(_keys(table, place)) and not _are_distinct(_keys(table, place, outcome))


def _one_column_each(table: Table, roles: Roles, sureness: Mapping[str, int]) -> Table:
    """The table with no role in several columns, unless the user named them or they are numbered."""
    for role, places in table.places.items():
        named = table.choices.headers.get(role)
        are_distinct = len({table.headers[place] for place in places}) == len(places)
        if len(places) == 1 or (are_distinct and (named or role in roles.model.gapped)):
            continue
        kept = [place for place in places if not _names_rows(table, place)]
        if len(kept) != 1 and sureness[role] == LOOSE_NAME:
            kept = []
        elif len(kept) != 1:
            raise InputError(
                f"{table.name}: {len(places)} columns could be {role}: {listed(map(table.header, places))}. "
                f"Name one in columns, as {role}=HEADER, or rename the others."
            )
        table = table.placing(**{role: kept})
    return table


def _check_symbols(table: Table, sureness: Mapping[str, int]) -> None:
    """Refuse a column x that has a y beside it, unless the two add up to a total."""
    for role, (place, *_) in table.places.items():
        beside = _unplaced(table, re.compile("y"))
        if sureness[role] == SYMBOL and table.headers[place] == "x" and beside:
            both = table.rough_numbers(place) + table.rough_numbers(beside[0])
            if not any(np.array_equal(both, table.rough_numbers(at[0])) for at in table.places.values()):
                raise InputError(
                    f"{table.name}: 'x' could be {role}, or beside {table.header(beside[0])} a coordinate. Name the "
                    f"column in columns, as {role}=HEADER."
                )


def _is_size_of_unit(table: Table, place: int, unit: str) -> bool:
    """Whether a column repeats the number of rows that each cluster or stratum has."""
    if unit not in table.places:
        return False
    units = combined((table.columns[each].kinds for each in table.places[unit]), len(table))
    return not _are_distinct(units) and np.array_equal(table.rough_numbers(place), np.bincount(units)[units])


def _beside_answers(table: Table, total: str, unit: str, *, has_readings: bool = False) -> Table:
    """What a column that is headed like a total is, where the cases are all yes or no."""
    (place,) = table.places[total]
    outcome = table.places[CASES][0]
    header = table.header(place)
    has_words = table.has_words(outcome)
    is_of_one_subject = has_words or plain(table.headers[outcome]) in ("case", "outcome")
    if _counts_rows(table, place) and (is_of_one_subject or len(table) >= _SURELY_NUMBERED):
        table.account.said.append(f"{header} only numbers the rows.")
        return table.placing(**{total: []})
    if _is_size_of_unit(table, place, unit):
        table.account.said.append(f"{header} only repeats the number of rows in each {unit}.")
        return table.placing(**{total: []})
    is_frequency = FREQUENCY not in table.places and total == TOTAL and _could_be_frequencies(table, place, outcome)
    if is_frequency and is_of_one_subject and not table.choices.has_no_frequencies:
        return table.placing(**{total: [], FREQUENCY: [place]})
    # Readings such as an age make even single subjects differ, so rows that differ are then no sign of totals. A column
    # of ones gives the same data either way.
    is_unsure = has_readings and not np.all(table.rough_numbers(place) == 1)
    is_repeated = is_of_one_subject and (is_unsure or not _are_distinct(_keys(table, outcome)))
    if table.choices.has_no_frequencies and has_words:
        return table.placing(**{total: []})
    if not table.choices.has_no_frequencies and (
        has_words or is_frequency or is_repeated or _counts_rows(table, place)
    ):
        raise InputError(
            f"{table.name}: {table.header(outcome)} has only yes and no, so {header} could be the number in each row "
            f"that the cases are out of, or how many times the row occurs. Say which in columns: {total}="
            f"{table.headers[place]} or count={table.headers[place]}. If it is neither, rename it."
        )
    return table


def _of_totals(table: Table, roles: Roles, sureness: Mapping[str, int]) -> Table:
    """The table once it is known whether a column such as `n` is a total, a frequency or a row's number."""
    layout = roles.layout(table.places)
    if layout is Layout.TALLIED:
        is_spare = TOTAL in table.places and TOTAL not in roles.of_tally
        if not is_spare or (CASES in table.places and not table.has_answers(table.places[CASES][0])):
            return table
        if any(variable.name == "controls" for variable in roles.model.data):
            return table if sureness[TOTAL] == NAMED else _beside_answers(table, TOTAL, "", has_readings=True)
        if FREQUENCY in table.places or table.choices.has_no_frequencies or _counts_rows(table, table.places[TOTAL][0]):
            return table if sureness[TOTAL] == NAMED else table.placing(**{TOTAL: []})
        table.account.heeded.add(TOTAL)
        return table.placing(**{TOTAL: [], FREQUENCY: table.places[TOTAL]})
    cases = next((variable for variable in roles.counted_in(layout) if variable.name == CASES), None)
    if cases is None or not cases.at_most or not all(map(table.has_answers, table.places[CASES])) or len(table) == 1:
        return table
    if cases.at_most in table.places:
        return table if sureness[cases.at_most] == NAMED else _beside_answers(table, cases.at_most, roles.unit)
    outcome = table.places[CASES][0]
    totals = _unplaced(table, _LIKE_A_TOTAL)
    may_be_counts = (
        "noncases" not in table.places and plain(table.headers[outcome]) == CASES and not table.has_words(outcome)
    )
    if may_be_counts and totals and not table.has_words(totals[0]) and not table.has_answers(totals[0]):
        raise InputError(
            f"{table.name}: {table.header(outcome)} could be one subject's outcome, or a count out of "
            f"{table.header(totals[0])}. For counts, write {cases.at_most}={table.headers[totals[0]]} in columns. For "
            "subjects, head the column 'outcome'."
        )
    return table


def _of_frequencies(table: Table, roles: Roles, sureness: Mapping[str, int]) -> None:
    """Ask about a count that may be no frequency, and about weights that may be one."""
    is_named_as_n = sureness.get(TOTAL) == NAMED and TOTAL not in table.places
    if table.choices.has_no_frequencies or sureness.get(FREQUENCY) == NAMED or is_named_as_n:
        return
    taken = {place for at in table.places.values() for place in at}
    names = [place for place in range(len(table.columns)) if place not in taken and _names_rows(table, place)]
    ids = [place for place in _unplaced(table, _LIKE_AN_ID) if len(table.values_in(place)) == len(table) > 1]
    if FREQUENCY in table.places:
        (place,) = table.places[FREQUENCY]
        is_a_count = plain(table.headers[place]).startswith("count") and len(table.columns[place].cells) > 1
        naming = ids or (names if is_a_count and not roles.model.tally else [])
        is_of_one_unit = SITE in table.places or {PAIR, GROUP} <= table.places.keys()
        if (naming or is_of_one_unit) and not np.all(table.rough_numbers(place) == 1):
            why = f"{table.header(naming[0])} names each row" if naming else "each row is one visit or one member"
            raise InputError(
                f"{table.name}: {why}, so {table.header(place)} may be something "
                f"other than how many times the row occurs. In columns, write count={table.headers[place]} if it is "
                "that, and count=none if not."
            )
    for place in _unplaced(table, _WEIGHT):
        is_whole = bool(np.all(table.rough_numbers(place) % 1 == 0))
        has_kinds_of_row = len(table) > 1 and _are_distinct(_keys(table, place)) and not (names or ids)
        if FREQUENCY not in table.places and is_whole and has_kinds_of_row:
            raise InputError(
                f"{table.name}: {table.header(place)} may say how many times each row occurs. In columns, write "
                f"count={table.headers[place]} if it does, and count=none if not."
            )
        table.account.cautions.append(
            f"{table.header(place)} was not used, so the result is unweighted. If it holds frequencies, write "
            f"count={table.headers[place]} in columns. Survey weights cannot be used."
        )


def _of_clusters(table: Table, roles: Roles, sureness: Mapping[str, int]) -> None:
    """Ask about labels of clusters that may start again in each group, and point to a column that may hold them."""
    if roles.unit != "cluster" or sureness.get(roles.unit) == NAMED:
        return
    if roles.unit not in table.places:
        for place in _unplaced(table, _LIKE_A_CLUSTER):
            if not _are_distinct(table.columns[place].kinds):
                table.account.cautions.append(
                    f"Each row was taken as a cluster, though some share their {table.header(place)}. If those belong "
                    f"together, write cluster={table.headers[place]} in columns."
                )
        return
    (place,) = table.places[roles.unit]
    groups = _unplaced(table, _LIKE_A_GROUP)
    clusters = table.columns[place].kinds
    if groups and GROUP not in table.places:
        both = combined([clusters, table.columns[groups[0]].kinds], len(table))
        if len(np.unique(both)) > len(np.unique(clusters)):
            own = table.headers[place]
            group = table.headers[groups[0]]
            raise InputError(
                f"{table.name}: some labels of '{own}' come in more than one '{group}'. In columns, write "
                f"cluster={own} if those rows are one cluster, or cluster={group} + {own} if they are not."
            )


def _of_visits(table: Table) -> None:
    """Point out a visit to a site that seems to have been entered twice."""
    for place in _unplaced(table, _LIKE_A_VISIT)[:1] if SITE in table.places else ():
        if not _are_distinct(_keys(table)):
            table.account.cautions.append(
                f"Some rows are alike in every column, {table.header(place)} too. Each was counted as a further visit."
            )


def settled(table: Table, roles: Roles, sureness: Mapping[str, int]) -> Table:
    """The table with each role in the column that means it."""
    # A row of totals would hide what the other rows have in common.
    is_total = np.any([column.mapped(totals_in(column).__contains__, bool) for column in table.columns], axis=0)
    is_rare = 0 < 2 * is_total.sum() < len(table)
    sample = _one_column_each(table.only(~is_total) if is_rare else table, roles, sureness)
    lacking = roles.lacking(sample.places)
    if lacking:
        places = table.places[lacking[0]]
        raise InputError(
            f"{table.name}: {listed(map(table.header, places))} could each be {lacking[0]}. Name one in columns, as "
            f"{lacking[0]}=HEADER."
        )
    _check_symbols(sample, sureness)
    sample = _of_totals(sample, roles, sureness)
    _of_frequencies(sample, roles, sureness)
    _of_clusters(sample, roles, sureness)
    _of_visits(sample)
    return table.placing(**{**dict.fromkeys(table.places, ()), **sample.places})
