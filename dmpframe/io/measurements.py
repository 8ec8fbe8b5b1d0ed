"""Tables of tests and other measurements, and the cascades that they belong to."""

import datetime
import os
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dmpframe.data.cascades import Cascades
from dmpframe.data.zones import wall_times
from dmpframe.errors import InputError, counted, suggestion
from dmpframe.interfaces.observation import ObservationModel
from dmpframe.io.files import open_input, without_options
from dmpframe.io.labels import required_labels
from dmpframe.io.options import UNKNOWN, CascadeOptions
from dmpframe.io.text.columns import find_roles, fold, listed
from dmpframe.io.text.times import read_times
from dmpframe.io.text.values import Place

#: The name of the cascade in a table that has no column for it.
_ONLY_CASCADE = "0"
#: The offset from UTC at the end of an ISO time, after the time of day.
_OFFSET = r"([T ][\d:.]+)(?:Z|[-+][\d:]+)$"


def read_measurements(source: Any) -> pd.DataFrame:
    """Read a file or DataFrame as :meth:`ObservationModel.measurements` returns it.

    The columns ``node``, ``time`` and, if there is one, ``cascade`` are found and read as those of
    cascades are. Labels become text, and times numbers or ISO dates. Other columns are kept as
    they are, under their names in lower case. The index of a file's table holds its lines.
    """
    options = CascadeOptions()
    if isinstance(source, str | os.PathLike):
        with without_options():
            file = open_input(source, "cascades", options)
            rows = file.table()
        place = Place(file.name, rows.index)
    elif isinstance(source, pd.DataFrame):
        rows = source
        place = Place("the table", rows.index)
    else:
        raise InputError(f"expected a path or a DataFrame, not {type(source).__name__}.")
    roles = find_roles(list(rows), ("cascade", "node", "time"), {}, place.name, has_flag=False)
    if rows.empty or not roles.keys() >= {"node", "time"}:
        raise InputError(
            f"{place.name} needs a column node, a column time and at least one row. It has "
            f"{counted(len(rows), 'row')} of {listed(list(rows))}."
        )
    table = pd.DataFrame(index=rows.index)
    for role in ("cascade", "node"):
        if role in roles:
            codes, labels = required_labels(rows.iloc[:, roles[role]], role, place, [])
            table[role] = np.array(labels, object)[codes]
    table["time"] = _plain_times(rows.iloc[:, roles["time"]], place, options)
    for position, name in enumerate(rows):
        if position not in roles.values():
            table[fold(name)] = rows.iloc[:, position].to_numpy()
    return table


def _plain_times(column: pd.Series, place: Place, options: CascadeOptions) -> np.ndarray:
    with without_options():
        parsed = read_times({"time": column}, place, options, [])
    times = parsed.times["time"]
    place.refuse(~times.known, "a time is needed. Fill it in, or remove the row.")
    if times.values.dtype.kind != "M":
        return times.values
    if not parsed.zone:
        return np.datetime_as_string(times.values, "auto")
    written = wall_times(times.values, parsed.zone)
    offsets = pd.to_timedelta(written - times.values)
    return np.array(
        [
            pd.Timestamp(time).tz_localize(datetime.timezone(offset)).isoformat()
            for time, offset in zip(written, offsets, strict=True)
        ]
    )


def placed(table: pd.DataFrame, cascades: Cascades, name: str) -> tuple[np.ndarray, np.ndarray]:
    """For each measurement, its cascade and its step in that."""
    cascade = np.zeros(len(table), np.int64)
    if "cascade" in table:
        names = table["cascade"].astype(str)
        cascade += pd.Index(cascades.names, dtype=object).get_indexer(names)
        if (cascade < 0).any():
            unknown = names.iloc[cascade.argmin()]
            advice = suggestion(unknown, cascades.names) or " Give its source, or set the origin."
            raise InputError(f'{name}: there is no cascade "{unknown}".{advice}')
    elif len(cascades) > 1:
        raise InputError(
            f"{name}: the table needs a column cascade, since there are {len(cascades):,} cascades."
        )
    clock = cascades.clock
    times = table["time"]
    if clock.in_days and clock.zone is None:  # A day is then one of the time's own zone.
        times = times.astype(str).str.replace(_OFFSET, r"\1", regex=True)
    try:
        steps = clock.steps(times.tolist())
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return cascade, steps - cascades.starts[cascade]


def measuring(observations: Sequence[ObservationModel]) -> list[tuple[str, pd.DataFrame]]:
    """The name and the measurements of each observation model that has any."""
    tables = [(observation.name, observation.measurements()) for observation in observations]
    return [(name, table) for name, table in tables if table is not None]


def without_reports(
    observations: Sequence[ObservationModel], options: CascadeOptions
) -> pd.DataFrame | None:
    """A table of the measured cascades in which nothing is reported, if any were measured."""
    tables = measuring(observations)
    if not tables:
        return None
    name, table = tables[0]
    if options.origin in (None, UNKNOWN):
        raise InputError(
            f"{name}: without a table of cascades, nothing says when they began. Give that time "
            "as the origin."
        )
    names = table["cascade"].unique() if "cascade" in table else [_ONLY_CASCADE]
    return pd.DataFrame({"cascade": names, "node": table["node"].iloc[0], "time": "never"})


def with_measured(cascades: Cascades, observations: Sequence[ObservationModel]) -> Cascades:
    """Add the cascades that have measurements but no row, if all begin at one origin."""
    named = {str(name) for _, table in measuring(observations) for name in table.get("cascade", ())}
    new = sorted(named.difference(cascades.names))
    common_origin = cascades.provenance.options.get("origin", UNKNOWN) != UNKNOWN
    if not new or not common_origin or cascades.closed or cascades.attributes is not None:
        return cascades
    names = np.array([*cascades.names, *new], object)
    order = np.argsort(names)
    note = f'Added {counted(len(new), "cascade")} with measurements but no row, such as "{new[0]}".'
    return attrs.evolve(
        cascades,
        names=tuple(names[order]),
        cascade=np.argsort(order)[cascades.cascade],
        starts=np.pad(cascades.starts, (0, len(new)))[order],
        ends=np.pad(cascades.ends, (0, len(new)), "maximum")[order],
        provenance=attrs.evolve(cascades.provenance, notes=(*cascades.provenance.notes, note)),
    )


def horizon_for(cascades: Cascades, observations: Sequence[ObservationModel]) -> int:
    """The least horizon that holds both the reports and the measurements."""
    steps = [placed(table, cascades, name)[1] for name, table in measuring(observations)]
    return int(np.concatenate([[cascades.horizon - 1], *steps]).max()) + 1
