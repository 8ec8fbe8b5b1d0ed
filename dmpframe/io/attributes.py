"""Tables that say more about each node or each cascade."""

import os
from collections.abc import Hashable, Iterable
from typing import Any, Literal

import attrs
import pandas as pd

from dmpframe.errors import InputError
from dmpframe.io.files import InputFile, open_input, refuse_foreign_format, refuse_unused_part
from dmpframe.io.labels import note_lookalikes, required_labels
from dmpframe.io.options import FileOptions
from dmpframe.io.text.columns import find_roles, fold, note_roles, with_index_as_columns
from dmpframe.io.text.values import (
    Place,
    decimal_marks,
    holds_text,
    to_attribute,
    unsettled_number,
)


def read_attributes(
    source: Any,
    key: Literal["node", "cascade"],
    notes: list[str],
    options: FileOptions | None = None,
    heading: str | None = None,
) -> tuple[pd.DataFrame, InputFile | None]:
    """Read a file or a DataFrame with a column ``key``, and a row for each label in it.

    Return the table and its file. The table is indexed by the labels, in the order of the rows.
    They are text, unless a DataFrame holds whole numbers. Each other column holds numbers or
    text, and an empty cell is missing. What was assumed is added to ``notes``.

    Of the ``options``, ``columns``, ``encoding``, ``part`` and ``decimal`` apply. ``heading`` is
    what another table calls the labels, and names their column here too if there is such a one.
    """
    options = options or FileOptions()
    rows, place, file = _rows(source, key, options, notes)
    names = list(rows)
    if heading and not options.columns and fold(heading) in map(fold, names):
        options = attrs.evolve(options, columns={key: heading})
    roles = find_roles(names, (key,), options.columns, place.name, has_flag=False)
    if key not in roles:
        raise InputError(f'{place.name} has no column "{key}". Give the labels that heading.')
    if rows.empty:
        raise InputError(f"{place.name} has no rows.")
    notes.append(note_roles(roles, names, options.columns))
    codes, labels = required_labels(rows.iloc[:, roles[key]], key, place, notes)
    others = [column for k, (_, column) in enumerate(rows.items()) if k != roles[key]]
    table = attribute_table(others, place, options.decimal, notes)
    for _, column in table.items():
        if holds_text(column):
            notes.append(note_lookalikes(column.dropna().unique().tolist(), "value"))
    repeated = pd.Index(codes).duplicated()
    differs = repeated & ~table.assign(**{key: codes}).duplicated().to_numpy()
    label = labels[codes[differs.argmax()]]
    place.refuse(differs, f'the {key} "{label}" already has a row with other values. Keep one.')
    notes[:] = filter(None, notes)
    cells = rows.iloc[~repeated, roles[key]]
    typed = cells.tolist() if pd.api.types.is_integer_dtype(cells) else labels
    return table[~repeated].set_axis(pd.Index(typed, dtype=object, name=key)), file


def _rows(
    source: Any, key: str, options: FileOptions, notes: list[str]
) -> tuple[pd.DataFrame, Place, InputFile | None]:
    if isinstance(source, pd.DataFrame):
        rows = with_index_as_columns(source, (key,), options.columns)
        return rows, Place(f"the {key} table", rows.index), None
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A {key} table is a path or a DataFrame, not {type(source).__name__}.")
    headed = attrs.evolve(options, columns=options.columns or {key: key})
    file = open_input(source, f"{key} table", headed)
    refuse_foreign_format(file)
    rows = file.table()
    refuse_unused_part(file)
    notes += file.notes
    return rows, Place(file.name, rows.index), file


def attribute_table(
    columns: Iterable[pd.Series],
    place: Place,
    decimal: str | None,
    notes: list[str],
    *,
    parse: bool = True,
) -> pd.DataFrame:
    """The columns that have a name. With ``parse``, text that is all numbers becomes numbers."""
    table: dict[Hashable, Any] = {}
    columns = list(columns)
    for column in columns:
        name = column.name
        count = 1
        if name == "":
            continue
        while name in table:
            count += 1
            name = f"{column.name}_{count}"
        if count > 1:
            notes.append(f'Several columns are called "{column.name}": called one "{name}".')
        if parse and holds_text(column):
            mark = decimal or _mark_of_others(column, columns, notes)
            table[name] = to_attribute(column, place, mark, notes)
        else:
            table[name] = column.array
    return pd.DataFrame(table, index=range(len(place.index)))


def _mark_of_others(column: pd.Series, columns: list[pd.Series], notes: list[str]) -> str | None:
    """The decimal mark of the table, for a column that leaves it open, if the others agree."""
    example = unsettled_number(column)
    if example is None:
        return None
    marks = set.intersection(*(decimal_marks(other) for other in columns if holds_text(other)))
    if len(marks) != 1:
        return None
    (mark,) = marks
    if mark == "comma" or "," in example:
        notes.append(
            f'Read {example} in the column "{column.name}" with a decimal {mark}, as the other '
            "columns have."
        )
    return mark
