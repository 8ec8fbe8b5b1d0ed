"""The evidence that two columns hold the ends of edges, where no name says so."""

import itertools
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from dmpframe.errors import InputError
from dmpframe.io.text.columns import column_choice, first_pair, fold, listed
from dmpframe.io.text.values import looks_measured

_NOT_NODES = {"", "id", "index", "edge", "edgeid", "weight", "type", "label", "unnamed0"}
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
# Dates, and the seconds or milliseconds since 1970 of the years 2001 to 2033.
_TIME = re.compile(r"1\d{9}(\d{3})?|\d{4}-\d\d-\d\d.*|\d\d?/\d\d?/\d{2,4}.*")
#: What a column looks like is judged from this many rows.
_ROWS = 100
#: The ends are looked for among this many columns.
_COLUMNS = 8
#: Two columns with this overlap hold the same kind of thing.
_ALIKE = 0.3


def guess_ends(
    rows: pd.DataFrame, found: Mapping[str, int], where: str, notes: list[str]
) -> dict[str, int]:
    """The source and target of a table whose header calls neither by a usual name."""
    names = [fold(name) for name in rows.columns]
    free = [k for k, name in enumerate(names) if k not in found.values() and name not in _NOT_NODES]
    if pair := first_pair([names[k] for k in free]):
        return {"source": free[pair[0]], "target": free[pair[1]]}
    if len(free) < 2:
        return {}
    first, second = (rows.iloc[:, k] for k in free[:2])
    disjoint = not overlap(first, second)
    doubt = _doubt(rows.iloc[:, free])
    if "cascade" in names:
        doubt = "it looks like a table of cascades"
    elif len(free) > 2 and names[free[0]] == "node" and first.is_unique:
        doubt = "it looks like a table of nodes"
    elif disjoint and (len(free) > 2 or "id" in names):
        doubt = doubt or "its first columns share no label"
    if doubt:
        source, target = (
            column_choice(list(rows), free[k]) for k in _likeliest(rows.iloc[:, free])
        )
        raise InputError(
            f"{where}: it is not clear which columns hold the ends of edges: {doubt}. "
            f"{listed(list(rows))} Name them, as in --columns source={source},target={target}."
        )
    notes.append(_note_disjoint(first, where) if disjoint else "")
    return {"source": free[0], "target": free[1]}


def has_many_lengths(rows: pd.DataFrame) -> bool:
    """Whether the rows differ in length by more than an optional last cell would explain."""
    return len(np.setdiff1d(rows.to_numpy().astype(bool).sum(axis=1), 1)) > 2


def require_nodes_first(rows: pd.DataFrame, where: str, notes: list[str]) -> None:
    """Refuse rows without a header, unless their first two cells look like the ends of edges."""
    if rows.shape[1] < 2:
        return
    if has_many_lengths(rows):
        raise InputError(
            f"{where} has no header, and rows of many lengths, as adjacency lists and cascades "
            "have. For a node and its neighbours on each row, set --format network=adjacency. "
            "For an edge in the first two cells, set --columns source=1,target=2."
        )
    if doubt := _doubt(rows):
        source, target = _likeliest(rows)
        is_square = rows.shape[0] == rows.shape[1]
        raise InputError(
            f"{where} has no header, and its first columns do not look like nodes: {doubt}. Give "
            f"their positions, as in --columns source={source + 1},target={target + 1}"
            + (", or set --format network=matrix." if is_square else ".")
        )
    if not overlap(rows.iloc[:, 0], rows.iloc[:, 1]):
        notes.append(_note_disjoint(rows.iloc[:, 0], where))


def contact_columns(rows: pd.DataFrame, where: str) -> list[str]:
    """The roles of the first three columns of contacts without a header."""
    first, middle, last = (rows.iloc[:, k] for k in range(3))
    measured = [all(map(looks_measured, _top(column))) for _, column in rows.items()]
    if_first, if_last = overlap(middle, last), overlap(first, middle)
    if measured[0] and (not measured[2] or if_first > 2 * if_last):
        return ["time", "source", "target"]
    if measured[2] and not any(measured[3:]) and (not measured[0] or if_last > 2 * if_first):
        return ["source", "target", "time"]
    source, target = _likeliest(rows)
    others = [k for k in range(rows.shape[1]) if k not in (source, target)]
    time = max(others, key=lambda k: (measured[k], rows.iloc[:, k].nunique()))
    raise InputError(
        f"{where} has no header, and it is not clear which column holds the times. Give their "
        f"positions, as in --columns contact_time={time + 1},source={source + 1},"
        f"target={target + 1}."
    )


def overlap(first: pd.Series, second: pd.Series) -> float:
    """The share of the values of two columns that both hold."""
    ours, theirs = (
        {str(value).removesuffix(".0") for value in column.dropna().unique()} - {""}
        for column in (first, second)
    )
    return len(ours & theirs) / max(len(ours | theirs), 1)


def _doubt(rows: pd.DataFrame) -> str:
    """Why the first two columns are not taken for nodes, if there is a reason."""
    ends = rows.iloc[:, 0], rows.iloc[:, 1]
    shared = overlap(*ends)
    for column in ends:
        fraction = next(filter(_FRACTION.fullmatch, _top(column)), None)
        if fraction and (rows.shape[1] > 2 or not shared):
            return f'"{fraction}" looks like a measurement'
    timed = [column for column in ends if _looks_timed(column)]
    if len(timed) == 1 and not shared:
        return f'"{_top(timed[0])[0]}" looks like a time'
    if shared >= _ALIKE or rows.shape[1] == 2:
        return ""
    source, target = _likeliest(rows)
    others = rows.iloc[:, source], rows.iloc[:, target]
    # Whole weights fall among numbered nodes by chance.
    could_be_weight = source == 0 and all(map(looks_measured, _top(others[1])))
    if not could_be_weight and overlap(*others) > max(_ALIKE, 3 * shared):
        return "other columns have more labels in common"
    return ""


def _likeliest(rows: pd.DataFrame) -> tuple[int, int]:
    """The two columns that look most like the ends of edges."""
    columns = [column for _, column in rows.iloc[:, :_COLUMNS].items()]
    labels = [k for k, column in enumerate(columns) if _could_be_labels(column)]
    pairs = itertools.combinations(labels if len(labels) > 1 else range(len(columns)), 2)
    return max(pairs, key=lambda pair: overlap(columns[pair[0]], columns[pair[1]]))


def _could_be_labels(column: pd.Series) -> bool:
    return not _looks_timed(column) and not any(map(_FRACTION.fullmatch, _top(column)))


def _looks_timed(column: pd.Series) -> bool:
    return bool(_top(column)) and all(map(_TIME.fullmatch, _top(column)))


def _top(column: pd.Series) -> list[str]:
    return [text for text in map(str, column.iloc[:_ROWS].dropna()) if text]


def _note_disjoint(sources: pd.Series, where: str) -> str:
    if len(sources) < 3:
        return ""
    return (
        f"Read the first two columns of {where} as source and target, though no label is in both. "
        "Check that it lists edges, and not a property of each node."
    )
