"""From a table of cascades to its reports: labels numbered, times parsed, one row a node."""

import re
from collections.abc import Callable, Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from dmpframe.data.clock import time_text
from dmpframe.errors import InputError, counted
from dmpframe.io.binning import Reports
from dmpframe.io.labels import required_labels
from dmpframe.io.never import mark_never, refuse_codes
from dmpframe.io.options import CASCADE_ROLES, CascadeOptions
from dmpframe.io.panels import from_panel, state_column
from dmpframe.io.populations import Populations
from dmpframe.io.text.columns import (
    column_choice,
    find_roles,
    fold,
    may_play,
    note_roles,
    require_roles,
)
from dmpframe.io.text.times import Seen, TimeColumns, Times, read_times
from dmpframe.io.text.values import Place, texts_of

#: The name of the cascade in a table that has no column for it.
_ONLY_CASCADE = "0"
_TIMED = ("time", "earliest", "latest", "recovery", "end")
#: How messages tell the option from the column of the same name.
_END_OPTION = "the option end"
_DATE_PARTS = [("year", "month"), ("year", "month", "day")]
_DATE_PARTS += [("year", week) for week in ("week", "epiweek", "isoweek", "mmwrweek")]


def to_reports(
    rows: pd.DataFrame,
    place: Place,
    options: CascadeOptions,
    notes: list[str],
    populations: Populations | None,
    used: Collection[Hashable],
) -> Reports:
    """The rows in order of cascade and node, one at most for each pair."""
    rows = _with_joined_dates(rows, options, notes)
    roles = _roles(rows, place, options)
    node, nodes = _sorted_labels(rows.iloc[:, roles["node"]], place, "node", notes)
    if "cascade" in roles:
        cascade, names = _sorted_labels(rows.iloc[:, roles["cascade"]], place, "cascade", notes)
    elif populations is not None:
        present, of_node = np.unique(populations.of_nodes(nodes, place.name), return_inverse=True)
        cascade, names = of_node[node], tuple(populations.groups.names[k] for k in present)
    else:
        cascade = np.zeros(len(rows), dtype=np.int64)
        names = (_ONLY_CASCADE,)
        notes.append(f"{place.name} has no column for the cascade, so all rows are one cascade.")
    if (state := state_column(rows, roles, cascade * len(nodes) + node)) is not None:
        roles["state"] = state
    _note_columns(list(rows), roles, used, options, notes)
    columns = {role: rows.iloc[:, roles[role]] for role in _TIMED if role in roles}
    parsed = _parsed_times(columns, place, options, notes)
    times = parsed.times
    if "time" in times and options.never is None:
        refuse_codes(times["time"], cascade, place, notes)
    bounds = _bounds(times, place, options) if state is None else _exactly(times["time"])
    reports = Reports(names, nodes, cascade, node, np.arange(len(rows)), place, **bounds)
    _add_other_times(reports, parsed, options)
    if state is not None:
        return from_panel(reports, rows.iloc[:, state], notes)
    return _without_repeats(reports, options, lambda: _advice_on_repeats(rows, roles, node), notes)


def _parsed_times(
    columns: dict[str, pd.Series], place: Place, options: CascadeOptions, notes: list[str]
) -> TimeColumns:
    settings = {"origin": options.origin, _END_OPTION: options.end}
    given = {key: time for key, time in settings.items() if time is not None}
    return read_times(mark_never(columns, options), place, options, notes, given)


def _add_other_times(reports: Reports, parsed: TimeColumns, options: CascadeOptions) -> None:
    times = parsed.times
    reports.zone = parsed.zone
    reports.step = parsed.step
    if "origin" in times:
        reports.origin = times["origin"].values[0]
    if _END_OPTION in times:
        reports.end = times[_END_OPTION].values[0]
    if "end" in times:
        reports.ends = _end_of_each(times["end"], reports)
    if "recovery" in times:
        active = np.isin(reports.seen, (Seen.TIME, Seen.UNKNOWN))
        reports.recovery = _settle_empty(
            times["recovery"], active, "recovery", reports.place, options
        )


def _exactly(time: Times) -> dict[str, Any]:
    return {"earliest": time.values, "latest": time.values, "seen": time.seen}


def _with_joined_dates(
    rows: pd.DataFrame, options: CascadeOptions, notes: list[str]
) -> pd.DataFrame:
    """Make one column of a year and a week, or of a year, a month and perhaps a day."""
    timed = {fold(name): k for k, name in enumerate(rows) if may_play(name, "time")}
    parts = next((parts for parts in _DATE_PARTS if set(parts) == timed.keys()), None)
    if parts is None or "time" in options.columns:
        return rows
    texts = []
    for part in parts:
        codes, distinct = texts_of(rows.iloc[:, timed[part]])
        texts.append(distinct.str.removesuffix(".0").to_numpy(dtype=object)[codes])
    if not re.fullmatch(r"\d{4}", max(texts[0])):
        return rows
    joined = pd.Series(texts[0]).str.cat(texts[1:], sep="-W" if "week" in parts[1] else "-")
    notes.append(f"Joined the columns {' and '.join(parts)} into one time.")
    others = rows.iloc[:, [k for k in range(rows.shape[1]) if k not in timed.values()]]
    name = parts[1] if "week" in parts[1] else "time"  # The name of a week tells its calendar.
    return others.assign(**{name: np.where(texts[0] == "", "", joined)})


def _roles(rows: pd.DataFrame, place: Place, options: CascadeOptions) -> dict[str, int]:
    names = list(rows)
    by_name = [role for role in CASCADE_ROLES if role != "state"]
    roles = find_roles(names, by_name, options.columns, place.name)
    bounds = ("earliest", "latest") if roles.keys() & {"earliest", "latest"} else ("time",)
    require_roles(roles, ("node", *bounds), names, place.name)
    if "state" in roles and bounds != ("time",):
        raise InputError(f"{place.name}: states need a column of times, not of intervals.")
    if rows.empty:
        raise InputError(f"{place.name} has no rows.")
    return roles


def _note_columns(
    names: list[Any],
    roles: dict[str, int],
    used: Collection[Hashable],
    options: CascadeOptions,
    notes: list[str],
) -> None:
    notes.append(note_roles(roles, names, options.columns))
    free = [name for k, name in enumerate(names) if k not in roles.values() and name]
    if unused := [f'"{name}"' for name in free if name not in used]:
        notes.append(f"Did not use {counted(len(unused), 'column')}: {', '.join(unused[:10])}.")


def _sorted_labels(
    column: pd.Series, place: Place, role: str, notes: list[str]
) -> tuple[np.ndarray, tuple[str, ...]]:
    codes, labels = required_labels(column, role, place, notes)
    order = np.array(sorted(range(len(labels)), key=labels.__getitem__))
    return order.argsort().take(codes), tuple(np.array(labels, dtype=object)[order].tolist())


def _advice_on_repeats(rows: pd.DataFrame, roles: dict[str, int], node: np.ndarray) -> str:
    """What to do if a node has two times, given the columns that play no role."""
    unused = [k for k, name in enumerate(rows) if k not in roles.values() and name != ""]
    if "cascade" not in roles and unused:
        # The column that tells the rows of a node apart, with the fewest values.
        codes = {k: pd.factorize(rows.iloc[:, k])[0] for k in unused}
        apart = [k for k in unused if pd.Index(codes[k] * len(node) + node).is_unique]
        choice = column_choice(list(rows), min(apart or unused, key=lambda k: codes[k].max()))
        return (
            f"If there are several cascades, name their column, as in --columns cascade={choice}."
        )
    advice = "A node activates once: remove a row, or set --keep-first."
    states = " But if the rows give states over time, set --columns state=NAME."
    return advice + states if unused else advice


def _settle_empty(
    times: Times, matters: Any, role: str, place: Place, options: CascadeOptions
) -> Times:
    empty = (times.seen == Seen.EMPTY) & matters
    if options.empty is None:
        event = "recovered" if role == "recovery" else "activated"
        place.refuse(
            empty,
            f"the {role} is empty or missing. Set --empty to never if such nodes never {event}, "
            "to unknown if they did at an unknown time, or to unobserved if nobody knows.",
        )
        return times
    return Times(times.values, np.where(empty, np.int8(Seen[options.empty.upper()]), times.seen))


def _bounds(times: dict[str, Times], place: Place, options: CascadeOptions) -> dict[str, Any]:
    """Each row as an interval, whose open sides are NaN or NaT."""
    if "time" in times:
        bounded = [times[key].seen != Seen.EMPTY for key in ("earliest", "latest") if key in times]
        matters = ~np.logical_or.reduce(bounded) if bounded else True
        times = times | {"time": _settle_empty(times["time"], matters, "time", place, options)}
    if "latest" not in times:
        return _exactly(times["time"])
    earliest, latest = times["earliest"], times["latest"]
    blank = (earliest.seen == Seen.EMPTY) & (latest.seen == Seen.EMPTY)
    time = times.get("time") or _settle_empty(latest, blank, "interval", place, options)
    wrong = earliest.values > latest.values
    if wrong.any():
        first, last = (time_text(side.values[wrong.argmax()]) for side in (earliest, latest))
        place.refuse(wrong, f"the interval from {first} to {last} is empty.")
    exact = time.known if "time" in times else np.zeros(len(blank), dtype=bool)
    outside = (time.values < earliest.values) | (time.values > latest.values)
    place.refuse(
        outside | (exact & (earliest.seen == Seen.NEVER)), "the time is outside its interval."
    )
    never = (earliest.seen == Seen.NEVER) | ((time.seen == Seen.NEVER) & ("time" in times))
    place.refuse(never & latest.known, "the node never activated, yet has a latest time.")
    # Without a latest time the node may not have activated at all, unless a word says it did.
    certain = (latest.seen == Seen.UNKNOWN) | (time.seen == Seen.UNKNOWN)
    never |= (latest.seen == Seen.NEVER) & ~earliest.known
    seen = np.select(
        [exact | latest.known, never | (blank & (time.seen == Seen.NEVER)), certain],
        [Seen.TIME, Seen.NEVER, Seen.UNKNOWN],
        Seen.UNOBSERVED,
    )
    return {
        "earliest": np.where(exact, time.values, earliest.values),
        "latest": np.where(exact, time.values, latest.values),
        "seen": seen.astype(np.int8),
    }


def _end_of_each(end: Times, reports: Reports) -> np.ndarray:
    """For each cascade the time in the column "end", or NaN or NaT."""
    ends = pd.Series(end.values).groupby(reports.cascade).first().to_numpy()
    differs = end.known & (end.values != ends[reports.cascade])
    if differs.any():
        row = int(differs.argmax())
        cascade = reports.cascade[row]
        raise InputError(
            f'{reports.place(row)}: cascade "{reports.names[cascade]}" ends at '
            f"{time_text(end.values[row])}, but an earlier row says {time_text(ends[cascade])}."
        )
    return ends


def _without_repeats(
    reports: Reports, options: CascadeOptions, advice: Callable[[], str], notes: list[str]
) -> Reports:
    key = reports.cascade * len(reports.nodes) + reports.node
    order = np.argsort(key, kind="stable")
    ordered = key.take(order)
    again = np.append(False, ordered[1:] == ordered[:-1])
    if not again.any():
        return reports.take(order)
    fields = [reports.seen, reports.latest, reports.earliest]
    fields += [reports.recovery.seen, reports.recovery.values] if reports.recovery else []
    order = np.lexsort((*fields[::-1], key))
    later, earlier = order[again], order[np.flatnonzero(again) - 1]
    differ = np.zeros(len(later), dtype=bool)
    for field in fields:
        either_known = np.isfinite(field[later]) | np.isfinite(field[earlier])
        differ |= either_known & (field[later] != field[earlier])
    if differ.any() and not options.keep_first:
        first, second = sorted((earlier[differ.argmax()], later[differ.argmax()]))
        raise InputError(
            f'{reports.place(second)}: node "{reports.nodes[reports.node[first]]}" is in cascade '
            f'"{reports.names[reports.cascade[first]]}" twice at different times, here and on '
            f"{reports.place.row(first)}. {advice()}"
        )
    notes.append(
        f"Dropped {counted(len(later), 'repeated row')} of a node in a cascade, and kept the "
        f"earliest ({reports.place(later.min())})."
    )
    return reports.take(order[~again])
