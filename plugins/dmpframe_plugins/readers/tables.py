"""Tables, as spreadsheets hold them."""

import re

import attrs
import numpy as np
import pandas as pd

from dmpframe import InputError, InputFile, Reader

_NO_ARC = re.compile(r"[-+]?0*[.,]?0*(e[-+]?\d+)?|n/?a|nan|false", re.IGNORECASE)
_ENTRY = re.compile(r"[-+]?[\d.,]*(e[-+]?\d+)?|n/?a|nan|true|false", re.IGNORECASE)
_TIME = re.compile(r"[-+]?\.?\d.*|never|unknown|unobserved|not observed|inf|n/?a|nan|[-?.]?", re.I)
_LONG_COLUMN = re.compile(r"(cascade|node|time|date|step|earliest|latest)[ _]?(id)?|t")
#: A header is looked for in this many rows.
_TOP = 30


@attrs.frozen
class Table(Reader):
    """One edge, contact or activation a row, in any dialect. Gephi's edge tables too."""

    name = "table"
    reads = ("network", "cascades")

    def read(self, file: InputFile) -> pd.DataFrame:
        return file.table()


def _share(pattern: re.Pattern[str], cells: np.ndarray) -> float:
    """The share of the cells that match."""
    return sum(bool(pattern.fullmatch(cell)) for cell in cells.flat) / max(cells.size, 1)


def _first_full_row(cells: np.ndarray) -> int:
    """The first row that is not a title."""
    return int((cells[:_TOP].astype(bool).sum(axis=1) > 1).argmax())


@attrs.frozen
class Matrix(Reader):
    """An adjacency matrix, with or without labels. Rows send and columns receive."""

    name = "matrix"
    reads = ("network",)

    def detect(self, file: InputFile) -> bool:
        if file.options.columns or file.head[0].startswith(("<", "%", "*")):
            return False
        cells = file.cells().to_numpy()
        if len(cells) > cells.shape[1] + _TOP:
            return False
        if self._find_labels(cells):
            return True
        labels, entries, _ = self._split(file)
        # A few edges with a few attributes make a square too.
        listed = {label.lower() for label in labels} & {"source", "from", "weight"}
        hollow = _share(_NO_ARC, entries.diagonal()) == 1 or set(entries.flat) <= {"0", "1"}
        return not listed and (len(labels) > 8 or hollow) and _share(_ENTRY, entries[:_TOP]) > 0.9

    def read(self, file: InputFile) -> tuple[pd.DataFrame, pd.DataFrame]:
        labels, entries, lines = self._split(file)
        codes, texts = pd.factorize(entries.ravel())
        codes = codes.reshape(entries.shape)
        numeric = np.array([bool(_ENTRY.fullmatch(text)) for text in texts])
        for row, column in np.argwhere(~numeric[codes])[:1]:
            where = f"{file.name}, line {lines[row]}"
            raise InputError(f'{where}: the entry "{entries[row, column]}" is not a number.')
        tails, heads = np.array([not _NO_ARC.fullmatch(text) for text in texts])[codes].nonzero()
        file.notes.append(f"Read {file.name} as a matrix, with arcs from its rows to its columns.")
        one_sided = (tails <= heads).all() or (tails >= heads).all()
        if one_sided and not getattr(file.options, "undirected", False):
            file.notes.append("The matrix is triangular. If edges go both ways, set --undirected.")
        weights = ["1" if text.lower() == "true" else text for text in entries[tails, heads]]
        edges = {"source": labels[tails], "target": labels[heads], "weight": weights}
        return pd.DataFrame(edges, index=lines[tails]), pd.DataFrame(index=labels)

    def _find_labels(self, cells: np.ndarray) -> tuple[int, int] | None:
        """The row and the column that hold mostly the same labels, around numbers."""
        for row, header in enumerate(cells[: min(_TOP, len(cells) - 2)]):
            for column in (0, cells.shape[1] - 1):
                side = [label.casefold() for label in cells[row + 1 :, column]]
                shared = {label.casefold() for label in header if label} & set(side)
                entries = np.delete(cells[row + 1 : row + _TOP], column, axis=1)
                # Without an empty corner, numbers could be the first row of an edge list.
                marked = (header == "").sum() == 1 or _share(_ENTRY, np.array([*shared])) == 0
                alike = len(shared) > max(1, len(header) / 3) and len(set(side)) == len(side)
                if marked and alike and _share(_ENTRY, entries) > 0.7:
                    return row, column
        return None

    def _split(self, file: InputFile) -> tuple[np.ndarray, np.ndarray, pd.Index]:
        """The labels, the entries in their order, and the line of each row."""
        cells, lines = file.cells().to_numpy(), file.cells().index
        if found := self._find_labels(cells):
            row, column = found
            header, side = cells[row], cells[row + 1 :, column]
            # R writes no corner cell, so its header is one short.
            names = np.delete(header, -1 if header[column] and not header[-1] else column)
            order = self._match(file, names, side)
            return side, np.delete(cells[row + 1 :], column, axis=1)[:, order], lines[row + 1 :]
        top = _first_full_row(cells)
        height, width = cells[top:].shape
        if height == width + 1 and _share(_ENTRY, cells[top]) < 1:
            return cells[top], cells[top + 1 :], lines[top + 1 :]
        if height == width:
            return np.arange(width).astype(str).astype(object), cells[top:], lines[top:]
        raise InputError(f"{file.name} is not a square matrix: it has {height} rows of {width}.")

    def _match(self, file: InputFile, names: np.ndarray, side: np.ndarray) -> list[int]:
        """For each row, the column of the same node."""
        spell = str if set(names) == set(side) else str.casefold
        columns, rows = [spell(name) for name in names], [spell(label) for label in side]
        if sorted(columns) != sorted(rows):
            odd = min(set(columns) ^ set(rows) or {c for c in columns if columns.count(c) > 1})
            label = next(name for name in [*names, *side] if spell(name) == odd)
            raise InputError(f'{file.name}: "{label}" needs one row and one column of the matrix.')
        return pd.Index(columns).get_indexer(rows).tolist()


@attrs.frozen
class Wide(Reader):
    """Times in a grid: a row per node and a column per cascade, or the other way round."""

    name = "wide"
    reads = ("cascades",)

    def detect(self, file: InputFile) -> bool:
        if len(file.options.columns) > 1:
            return False
        cells = file.cells().to_numpy()
        row, column, role = self._find_corner(file, cells)
        header, body = np.delete(cells[row], column), cells[row + 1 :]
        if not len(body) or any(_LONG_COLUMN.fullmatch(name.lower()) for name in header):
            return False
        timed = sum(_share(_TIME, times) > 0.5 for times in np.delete(body[:_TOP], column, 1).T)
        marked = role is not None or not cells[row, column] or timed > 4
        return marked and timed > 1 and all(header) and len(set(body[:, column])) == len(body)

    def read(self, file: InputFile) -> pd.DataFrame:
        cells, lines = file.cells().to_numpy(), file.cells().index
        row, column, role = self._find_corner(file, cells)
        if role is None:
            raise InputError(
                f"{file.name} is a wide table, whose rows may be nodes or cascades. Set --columns "
                'node=1 or cascade=1, or write "node" or "cascade" in its first cell.'
            )
        other = "cascade" if role == "node" else "node"
        file.notes.append(f"Read {file.name} as a row per {role} and a column per {other}.")
        header, times = np.delete(cells[row], column), np.delete(cells[row + 1 :], column, axis=1)
        wordy = np.array(
            [any(c) and not any(map(_TIME.fullmatch, filter(None, c))) for c in times.T]
        )
        if wordy.any():
            file.notes.append(f"Did not use the columns without times: {', '.join(header[wordy])}.")
            header, times = header[~wordy], times[:, ~wordy]
        rows = {
            role: cells[row + 1 :, column].repeat(len(header)),
            other: np.tile(header, len(times)),
            "time": times.ravel(),
        }
        table = pd.DataFrame(rows, index=lines[row + 1 :].repeat(len(header)), dtype=object)
        return table.rename(columns=file.options.columns)

    def _find_corner(self, file: InputFile, cells: np.ndarray) -> tuple[int, int, str | None]:
        """The cell above the labels of the rows, and whether these are nodes or cascades."""
        top, given = _first_full_row(cells), file.options.columns
        for role in given.keys() & {"node", "cascade"}:
            if given[role].isdecimal() and 0 < int(given[role]) <= cells.shape[1]:
                return top, int(given[role]) - 1, role
        names = {name.lower(): role for role, name in given.items() if role in ("node", "cascade")}
        usual = {
            role + end: role for role in ("node", "cascade") for end in ("", "s", "_id", " id")
        }
        for row, header in enumerate(cells[top:_TOP], top):
            for column, cell in enumerate(header):
                if role := (names or usual).get(cell.lower(), ""):
                    return row, column, role
        return top, 0, None
