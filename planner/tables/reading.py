"""The one reading of a file or a DataFrame as a model's data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from planner.base import checks
from planner.base.errors import InputError
from planner.base.formats import plain as as_lists
from planner.contract import COUNT, Model
from planner.tables import finding, histories
from planner.tables.account import quoted
from planner.tables.choices import Choices, read_choices
from planner.tables.crosstabs import as_crosstab
from planner.tables.data import Data
from planner.tables.finding import Heading
from planner.tables.layouts import from_counts
from planner.tables.long_form import long_roles
from planner.tables.meanings import settled
from planner.tables.roles import CASES, COVARIATES, EXPOSURE, TOTAL, Layout, Roles
from planner.tables.sheets.cells import plain
from planner.tables.sheets.numbers import is_like_a_number
from planner.tables.sheets.sources import Sheet, sheets_of
from planner.tables.subjects import tallied
from planner.tables.table import Column, Table

_CONTROLS = "controls"
_WHY_UNUSED = {
    "yes": "no column of outcomes or exposures has such a label. For the first of two groups, use group1",
    "order": "no column of ordered categories was read",
    "categories": "not all of these are among the exposures or the covariates",
}


def _with_controls(table: Table) -> Table:
    """A table of cases out of a total, with a further column of those who are not cases."""
    table = table.complete_in([CASES, TOTAL])
    controls = table.numbers(TOTAL, COUNT) - table.numbers(CASES, COUNT)
    if np.any(controls < 0):
        raise InputError(f"{table.name}, {table.row(np.argmax(controls < 0))}: cases cannot exceed {TOTAL}.")
    column = Column.of(f"{count:.0f}" for count in controls)
    table = replace(table, headers=[*table.headers, _CONTROLS], columns=[*table.columns, column])
    return table.placing(**{_CONTROLS: [len(table.columns) - 1]})


def _data_in(table: Table, roles: Roles, source: str, *, has_summaries: bool = True) -> Data:
    """The data in a table whose columns have their roles, once all that the user said has been used."""
    has_controls = any(variable.name == _CONTROLS for variable in roles.model.data)
    if has_controls and TOTAL in table.places and _CONTROLS not in table.places:
        table = _with_controls(table)
    layout = roles.layout(table.places)
    if roles.history:
        histories.check_counts(table, roles)
        table = histories.of_visited_sites(table, roles)
    account = table.account
    choices = table.choices
    if layout is Layout.TALLIED:
        data = tallied(table, roles, has_summaries=has_summaries)
    else:
        data = from_counts(table, roles, layout, has_summaries=has_summaries)
    given = [*choices.headers, *choices.groups, *(key for key in _WHY_UNUSED if getattr(choices, key))]
    for key in (key for key in choices.yes_by_column if f"yes.{key}" not in account.heeded):
        raise InputError(
            f"columns.yes.{key}: it cannot be used for {table.name}, as no column of yes and no with that name and "
            "such a label was read."
        )
    for key in (key for key in given if key not in account.heeded):
        used = ", ".join(dict.fromkeys(account.used.values()))
        why = _WHY_UNUSED.get(key, f"the table was read from its columns for {used}, which leave it no part")
        raise InputError(f"columns.{key}: it cannot be used for {table.name}, as {why}.")
    if COVARIATES in roles.model.readings and account.unused:
        account.cautions.append(
            f"The result is not adjusted for {quoted(account.unused)}. Name any covariates in columns."
        )
    if COVARIATES in roles.model.readings and EXPOSURE in account.heeded:
        account.names[EXPOSURE] = " + ".join(table.headers[place] for place in table.places[EXPOSURE])
    return Data(data, account.remarks(source), account.regressors, account.names)


def _from_crosstab(name: str, every: Sequence[Heading], roles: Roles, choices: Choices) -> Data | None:
    """The data, if the first row with several headers over numbers is that of a cross-tabulation."""
    wide = [heading for heading in every if sum(map(bool, heading.cells[1:])) > 1]
    for heading in (heading for heading in wide if _is_over_counts(heading)):
        table = as_crosstab(name, heading, roles, choices)
        if table is None:
            return None
        rows = sum(map(any, heading.sheet.rows[heading.top + 1 :]))
        return _data_in(table, roles, finding.where_from(heading, rows), has_summaries=False)
    return None


def _is_over_counts(heading: Heading) -> bool:
    return sum(cell[:1].isdigit() for cell in next(heading.below(), ())) > 1


def _best_heading(every: Sequence[Heading], roles: Roles, choices: Choices) -> Heading | None:
    enough = [heading for heading in every if finding.is_enough(heading, roles, choices)]
    return max(enough, key=lambda heading: heading.merit, default=None)


def _from_sheet(name: str, every: Sequence[Heading], roles: Roles, choices: Choices) -> Data:
    """The data under the best of a sheet's rows of headers, or else in a cross-tabulation."""
    heading = _best_heading(every, roles, choices)
    try:
        if heading is None:
            raise finding.not_enough(name, every, roles, choices)
        table = finding.table_under(name, heading, choices)
        return _data_in(settled(table, roles, heading.sureness), roles, finding.where_from(heading, len(table)))
    except InputError as error:
        refusal = error
    data = _from_crosstab(name, every, roles, choices)
    if data is None:
        raise refusal
    return data


def _stacked(name: str, sheets: Sequence[Sheet], roles: Roles, choices: Choices) -> Data:
    """The data in several sheets, one under another. The first one's headers decide the columns."""
    tables = []
    headings = []
    sources = []
    for sheet in sheets:
        where = f"{name}, sheet '{sheet.name}'"
        every = finding.headings(sheet, roles, choices)
        heading = _best_heading(every, roles, choices)
        if heading is None:
            raise finding.not_enough(where, every, roles, choices)
        headings.append(heading)
        tables.append(finding.table_under(where, heading, choices))
        sources.append(finding.where_from(heading, len(tables[-1])))
    first = tables[0]
    columns = []
    for table in (table for table in tables if table.places.keys() != first.places.keys()):
        raise InputError(f"{table.name}: it cannot be stacked under '{sheets[0].name}', as their columns differ.")
    for place, header in enumerate(first.headers):
        cells: list[str] = []
        for table in tables:
            same = [p for p, other in enumerate(table.headers) if header and plain(other) == plain(header)]
            for role, places in first.places.items():
                if place in places and len(table.places[role]) == len(places):
                    same = [table.places[role][list(places).index(place)]]
            cells += table.columns[same[0]].mapped(lambda cell: cell, object).tolist() if same else [""] * len(table)
        columns.append(Column.of(cells))
    first.account.cautions[:] = [
        f"In the sheet '{sheet.name}', {caution}"
        for sheet, table in zip(sheets, tables, strict=True)
        for caution in table.account.cautions
    ]
    names = np.repeat(np.array([sheet.name for sheet in sheets], object), [len(table) for table in tables])
    lines = np.concatenate([table.lines for table in tables])
    whole = replace(first, name=name, columns=columns, lines=lines, sheets=names)
    return _data_in(settled(whole, roles, headings[0].sureness), roles, " ".join(sources))


def _chosen_sheets(name: str, sheets: Sequence[Sheet], choices: Choices) -> list[Sheet]:
    by_name = {plain(sheet.name): sheet for sheet in sheets if sheet.name}
    if not by_name:
        raise InputError(f"columns.sheet: {name} is not a workbook, so it has no sheets.")
    exact = {sheet.name: sheet for sheet in sheets}
    for names in choices.sheets:
        if all(plain(each) in by_name for each in names):
            return [exact.get(each, by_name[plain(each)]) for each in dict.fromkeys(names)]
    raise InputError(f"columns.sheet: {name} has no sheet {quoted(choices.sheets[0])}; its sheets are {quoted(exact)}.")


def _from_any_sheet(name: str, sheets: Sequence[Sheet], roles: Roles, choices: Choices) -> Data:
    """The data in the one sheet of a workbook that has them."""
    found: dict[str, Data] = {}
    refused: list[tuple[int, InputError]] = []
    merits = {}
    for sheet in sheets:
        every = finding.headings(sheet, roles, choices)
        best = _best_heading(every, roles, choices)
        merits[sheet.name] = best.merit[0] if best else 0
        try:
            found[sheet.name] = _from_sheet(f"{name}, sheet '{sheet.name}'", every, roles, choices)
        except InputError as error:
            refused += [(merits[sheet.name], error)] if best else []
    merit, refusal = max(refused, key=lambda each: each[0], default=(0, None))
    # A sheet with a fault is not passed over for one that fits no better, unless it has a single header in common.
    is_a_rival = merit > 1 and merit >= max([merits[each] for each in found], default=0)
    if refusal and (not found or (is_a_rival and len(found) == 1)):
        raise refusal
    if not found:
        every = [heading for sheet in sheets for heading in finding.headings(sheet, roles, choices)]
        raise finding.not_enough(name, every, roles, choices)
    (chosen, data), *others = found.items()
    if any(as_lists(other) != as_lists(data) for _, other in others):
        raise InputError(
            f"{name}: the sheets {quoted(found)} all have these columns. Name one in columns, as sheet={chosen}, or a "
            "list of them to stack."
        )
    return _beside_unread(data, [sheet.name for sheet in sheets if sheet.name != chosen])


def _beside_unread(data: Data, unread: Sequence[str]) -> Data:
    if not unread:
        return data
    account, *cautions = data.remarks
    return replace(data, remarks=[f"{account} These sheets were not read: {quoted(unread)}.", *cautions])


def read_table(source: Any, model: Model, columns: Mapping[str, Any]) -> Data:
    """A model's data from a path or a DataFrame. `columns` names headers, and says how cells are to be read."""
    readers = []
    refusals = []
    for roles in filter(None, [Roles(model), long_roles(Roles(model))]):
        try:
            readers.append((roles, read_choices(columns, roles)))
        except InputError as error:
            refusals.append((sum(bool(roles.role_of(str(key))) for key in columns), error))
    if not readers:
        raise max(refusals, key=lambda each: each[0])[1]
    name, sheets = sheets_of(source)
    # The model's own layouts come first. Another takes their place only if the headers are all that it needs.
    (roles, choices), *others = readers
    try:
        return read_sheets(name, sheets, roles, choices)
    except InputError:
        for roles, choices in others:
            every = (each for sheet in sheets for each in finding.headings(sheet, roles, choices))
            heading = _best_heading(list(every), roles, choices)
            if heading and set(roles.of_tally) <= heading.places.keys():
                return read_sheets(name, sheets, roles, choices)
        raise


def in_view(sheets: Sequence[Sheet]) -> Sequence[Sheet]:
    """The sheets that are read unasked. Hidden ones are only if no other has a second row."""
    visible = [sheet for sheet in sheets if not sheet.is_hidden]
    return visible if any(sum(map(any, sheet.rows)) > 1 for sheet in visible) else sheets


def prepared(sheets: Sequence[Sheet], roles: Roles, choices: Choices) -> tuple[Sequence[Sheet], Choices]:
    """The sheets with any history in its usual form, and the choices that are still to be followed."""
    if not roles.history or roles.other_names:
        return sheets, choices
    named = choices.headers.get(roles.history, [[]])[0]
    sheets = [histories.in_the_usual_form(sheet, roles.history, named) for sheet in sheets]
    if len(named) == 1 and plain(named[0]) in (plain(sheet.spelt_out) for sheet in sheets):
        choices = replace(choices, headers={key: at for key, at in choices.headers.items() if key != roles.history})
    return sheets, choices


def _from_chosen(name: str, chosen: Sequence[Sheet], roles: Roles, choices: Choices) -> Data:
    if choices.sheets and len(chosen) > 1:
        return _stacked(name, chosen, roles, choices)
    if len(chosen) > 1 and chosen[0].name:
        return _from_any_sheet(name, chosen, roles, choices)
    # The sheets of a text file are its splits at each separator.
    every = [heading for sheet in chosen for heading in finding.headings(sheet, roles, choices)]
    return _from_sheet(name, every, roles, choices)


def read_sheets(name: str, sheets: Sequence[Sheet], roles: Roles, choices: Choices) -> Data:
    """A model's data from the sheets of a file. For a setting, a number that is no header is its value."""
    settings = {each.name: each for each in (*roles.one_group, *roles.model.data) if each.given}
    named = {role: ways[0][0] for role, ways in choices.headers.items() if role in settings and len(ways[0]) == 1}
    stated = {role: text for role, text in named.items() if is_like_a_number(text.removesuffix("%"))}
    try:
        return _from_sheets(name, sheets, roles, choices)
    except InputError:
        if not stated:
            raise
    rest = tuple(each for each in roles.model.data if not {each.name, each.shared_name} & stated.keys())
    headers = {role: ways for role, ways in choices.headers.items() if role not in stated}
    others = replace(roles, model=replace(roles.model, data=rest))
    data = _from_sheets(name, sheets, others, replace(choices, headers=headers))
    values = {role: checks.number(f"columns.{role}", text, settings[role].range) for role, text in stated.items()}
    return replace(data, by_name={**data.by_name, **values})


def _from_sheets(name: str, sheets: Sequence[Sheet], roles: Roles, choices: Choices) -> Data:
    sheets, choices = prepared(sheets, roles, choices)
    chosen = _chosen_sheets(name, sheets, choices) if choices.sheets else in_view(sheets)
    names = [sheet.name for sheet in chosen]
    unread = [sheet.name for sheet in sheets if sheet.name not in names]
    try:
        data = _from_chosen(name, chosen, roles, choices)
    except InputError as error:
        if choices.sheets or not unread:
            raise
        raise InputError(f"{error} These hidden sheets were left out: {quoted(unread)}.") from None
    return _beside_unread(data, unread)
