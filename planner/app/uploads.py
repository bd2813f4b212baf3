"""The reading of an uploaded file, under the choices that its owner has made so far."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from planner.app import file_choices
from planner.app.fields import Field
from planner.app.file_choices import COLUMN_FOR, columns_from
from planner.app.speech import Speech
from planner.base.errors import InputError
from planner.base.formats import plain
from planner.contract import Model
from planner.inputs.data import read_study
from planner.inputs.labels import USUAL_LABELS
from planner.inputs.registry import choose_model
from planner.present.protocol.assumptions import counts_in_words
from planner.present.protocol.vocabulary import Vocabulary, capitalised
from planner.present.report.in_words import InWords
from planner.tables import preview as previews
from planner.tables.choices import read_choices
from planner.tables.long_form import long_roles
from planner.tables.preview import OF_CELLS, OF_MEMBERS, Preview
from planner.tables.reading import read_sheets
from planner.tables.roles import Roles
from planner.tables.sheets.sources import Sheet, Upload, sheets_of

_ARGUMENT = re.compile(r"^(columns\.[^:]*|data(, row \d+)?): ")


@dataclass(frozen=True)
class Reading:
    """What came of reading a file: its `data` with the `remarks` on them, or else an `error`."""

    name: str
    preview: Preview | None = None
    fields: Sequence[Field] = ()
    data: Mapping[str, Any] | None = None
    counts: Sequence[str] = ()
    remarks: Sequence[str] = ()
    error: str = ""


def _controls(
    name: str, sheets: Sequence[Sheet], model: Model, values: Mapping[str, Any]
) -> tuple[Roles, Preview, list[Field]]:
    """The roles of the chosen layout, the table that is meant, and the controls that it calls for."""

    def look(roles: Roles, fields: Sequence[Field]) -> Preview:
        shown = previews.preview(sheets, roles, read_choices(columns_from(fields, values), roles))
        if shown is None:
            raise InputError(f"{name}: there are no data.")
        return shown

    # Each choice decides what the next ones can be: the sheet its headers, and a column its labels.
    roles = Roles(model)
    long = long_roles(roles)
    fields = file_choices.of_sheets(look(roles, ()), values)
    choice = file_choices.of_layout(roles, look(roles, fields), look(long, fields) if long else None)
    fields += [choice] if len(choice.choices) > 1 else []
    layout = choice.entry(values)
    needed = previews.layouts(roles)[layout]
    roles = long if long and layout == OF_MEMBERS else roles
    fields += file_choices.of_columns(roles, layout, needed, look(roles, fields), values)
    shown = look(roles, fields)
    if layout == OF_CELLS:
        fields += file_choices.of_cross_tabulation(roles, shown)
    else:
        fields += file_choices.of_labels(roles, layout, shown)
    return roles, shown, [*fields, *file_choices.OF_ROWS]


def read_upload(upload: Upload, model: Model, values: Mapping[str, Any]) -> Reading:
    """A file's preview, its controls with the choices that were made in them, and the data that they give."""
    found = Reading(upload.name)
    try:
        name, sheets = sheets_of(upload)
        roles, shown, fields = _controls(name, sheets, model, values)
        found = replace(found, preview=shown, fields=fields)
        lacking = [each.label.removeprefix(COLUMN_FOR) for each in fields if each.is_needed and not each.entry(values)]
        try:
            data = read_sheets(name, sheets, roles, read_choices(columns_from(fields, values), roles))
        except InputError:
            if lacking:
                raise InputError(f"Choose the column for {', and that for '.join(lacking)}.") from None
            raise
        variant = choose_model(model, data)
        _, checked, remarks = read_study(variant, data)
    except InputError as error:
        message = _ARGUMENT.sub("", str(error).replace(upload.name, "the file", 1))
        message = Speech.of(found.fields)(message, InWords(Vocabulary(model, USUAL_LABELS)))
        return replace(found, error=capitalised(message))
    words = Vocabulary(variant, USUAL_LABELS)
    counts = [capitalised(each) for each in counts_in_words(words, checked)]
    said = [Speech.of(fields)(remark.text, InWords(words)) for remark in remarks]
    return replace(found, data=plain(data.as_typed()), counts=counts, remarks=said)
