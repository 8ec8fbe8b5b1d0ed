"""Telling the titles, counts and header at the top of a grid of cells from its rows."""

import re
import shlex
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dmpframe.errors import InputError, counted
from dmpframe.io.options import CascadeOptions, FileOptions, NetworkOptions
from dmpframe.io.text.columns import first_pair, fold, is_position, is_role_name, may_play
from dmpframe.io.text.ends import contact_columns, has_many_lengths, require_nodes_first
from dmpframe.io.text.values import MISSING, Place, looks_measured
from dmpframe.limits import require_at_most

#: A header is looked for in this many rows.
_TOP = 30
#: A first line can declare this many times more nodes than the largest label.
_MOST_DECLARED = 10


def too_many_cells(where: str) -> InputError:
    return InputError(
        f"{where}: there are more cells than in the other rows. If a label or a number holds the "
        "separator, put it in double quotes."
    )


class Layout:
    """Finds the table in the cells of one file."""

    def __init__(self, cells: pd.DataFrame, name: str, options: FileOptions, notes: list[str]):
        self.cells = cells
        self.options = options
        self.notes = notes
        #: The number of nodes, if a line above the rows gives it.
        self.declared: int | None = None
        self.place = Place(name, cells.index)
        self.of_network = isinstance(options, NetworkOptions)
        self.roles = _usual_roles(options)
        self.top: list[list[str]] = cells.iloc[: 2 * _TOP].to_numpy(dtype=object).tolist()
        reaches = [_reach(row) for row in self.top[len(self.top) // 3 :]]
        self.width = int(np.bincount(reaches).argmax())

    def table(self, names: Sequence[str] | None) -> pd.DataFrame:
        """The rows below the header. ``names`` are the columns of a format that has no header."""
        header = start = self._named_header()
        if start is None:
            start = 0
            while start < min(_TOP, len(self.top) - 1) and self._is_title(start):
                start += 1
            header = start if not names and self._is_header(start) else None
        if start:
            first = " ".join(filter(None, self.top[0]))[:60]
            self.notes.append(
                f'Skipped {counted(start, "line")} above the table in {self.place.name}: "{first}".'
            )
        body = self.cells.iloc[start + (header is not None) :]
        if body.empty:
            raise InputError(f"{self.place.name} has a header but no rows.")
        if header is not None and not names:
            return self._under_header(body, self.top[header])
        body = body.loc[:, body.to_numpy().astype(bool).any(axis=0)]
        names = list(names or self._usual_names(body))
        names += [f"column{k + 1}" for k in range(len(names), body.shape[1])]
        self._refuse_split_labels(body)
        rows = body.set_axis(names[: body.shape[1]], axis=1)
        return self._with_declared_nodes(rows) if self.declared and rows.shape[1] > 1 else rows

    def _with_declared_nodes(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Add a row with a source alone for each node that is declared, but has no edge."""
        labels = {*rows.iloc[:, 0].unique(), *rows.iloc[:, 1].unique()} - {""}
        if self.declared is None or self.declared <= len(labels):
            return rows
        if not all(map(str.isdecimal, labels)):
            return rows
        require_at_most("nodes", self.declared, f"Is the first line of {self.place.name} right?")
        numbers = set(map(int, labels))
        first = 0 if 0 in numbers else 1
        lone = [str(k) for k in range(first, first + self.declared) if k not in numbers]
        added = np.full((len(lone), rows.shape[1]), "", dtype=object)
        added[:, 0] = lone
        lines = pd.Index([self.cells.index[0]] * len(lone), name="line")
        self.notes.append(f"{self.place.name} declares {counted(self.declared, 'node')}.")
        return pd.concat([rows, pd.DataFrame(added, lines, rows.columns, dtype=object)])

    def _named_header(self) -> int | None:
        """The first row that names the columns as the user did, or as is usual."""
        given = {fold(name) for name in self.options.columns.values() if not is_position(name)}
        needed = min(2, len(self.roles))

        def score(row: list[str]) -> float:
            usual = {c for c in row if len(c) > 1 and any(may_play(c, r) for r in self.roles)}
            named = usual | {cell for cell in row if fold(cell) in given}
            if len(named) < needed or sum(map(bool, row)) < min(2, self.width):
                return 0
            # Of two rows that name as many, the narrower is the header, and the other a title.
            return len(named) + 1 / (1 + _reach(row))

        scores = [score(row) for row in self.top[:_TOP]]
        best = int(np.argmax(scores))
        above = (k for k in range(best) if _reach(self.top[k]) == self.width and not scores[k])
        return best if scores[best] and not any(self._recurs(k, best + 1) for k in above) else None

    def _recurs(self, k: int, start: int | None = None) -> bool:
        """Whether a label of row ``k`` is also in a later row."""
        first_two = self.top[k][:2]
        others = self.top[k][2:3]
        labels = first_two + [cell for cell in others if not looks_measured(cell)]
        later = self.cells.iloc[start or k + 1 :, :3]
        return all(first_two) and bool(later.isin([*filter(None, labels)]).any(axis=None))

    def _is_title(self, k: int) -> bool:
        filled = [cell for cell in self.top[k] if cell]
        if self._is_count(k):
            return True
        if first_pair(filled) and _reach(self.top[k]) >= max(map(_reach, self.top)):
            return False
        if len(filled) == 1:
            return self.width > 1
        if _reach(self.top[k]) != self.width:
            numeric = all(map(looks_measured, filled))
            first_two = looks_measured(self.top[k][0]) and looks_measured(self.top[k][1])
            return not (numeric or first_two or self._recurs(k) or self._spans_all(k))
        return self._is_unlike_rows(k) and self._is_unlike_rows(k + 1)

    def _spans_all(self, k: int) -> bool:
        """Whether row ``k`` could be a header over columns that are mostly empty."""
        below = self.top[k + 1 :]
        return _reach(self.top[k]) == max(map(_reach, below)) and self._is_unlike_rows(k)

    def _is_count(self, k: int) -> bool:
        """Whether row ``k`` gives the numbers of nodes and edges, as "62586 147892" does."""
        words = " ".join(self.top[k]).split()
        if not self.of_network or self.cells.shape[1] < 2 or not all(w.isdecimal() for w in words):
            return False
        counts = [int(word[:20]) for word in words]
        body = self.cells.iloc[k + 1 :]
        counts_edges = len(counts) in (2, 3) and counts[-1] == len(body)
        if not (counts_edges or len(counts) == 1) or len(set(counts[:-1])) > 1:
            return False
        labels = {*body[0].unique(), *body[1].unique()}
        largest = max((int(label[:20]) for label in labels if label.isdecimal()), default=-1)
        exact = counts[0] in (len(labels), largest, largest + 1)
        if not exact and not largest < counts[0] <= _MOST_DECLARED * largest:
            return False
        if len(counts) == 1 and not exact and counts[0] == len(body):  # It counts the edges.
            return False
        could_be_edge = set(words[:2]) <= labels if exact else len(body) < _TOP
        if _reach(self.top[k]) == self.width and could_be_edge:
            if not exact and words[1] in labels:
                return False
            if self.options.columns:
                return False
            raise InputError(
                f'{self.place(k)}: "{" ".join(words)}" may be an edge, or the counts of nodes and '
                "edges. Put # and a space before counts, or set --columns source=1,target=2."
            )
        self.declared = counts[0]
        return True

    def _is_unlike_rows(self, k: int) -> bool:
        """Whether row ``k`` has a word over a column of numbers or dates, and no known label."""
        below = self.top[k + 1 :]
        below = below[len(below) // 3 :]
        for column, cell in enumerate(self.top[k]):
            values = [row[column] for row in below if row[column].lower() not in MISSING]
            measured = bool(values) and all(map(looks_measured, values))
            if measured and not looks_measured(cell) and cell.lower() not in MISSING:
                return not self._recurs(k)
        return False

    def _is_header(self, k: int) -> bool:
        row = [cell for cell in self.top[k] if cell]
        if any(not is_position(name) for name in self.options.columns.values()):
            return True
        if self._is_unlike_rows(k) or len(row) < 2:
            return True
        if self._recurs(k) or any(map(looks_measured, row)):
            return False
        shapes = {_shape(cell) for below in self.top[k + 1 :] for cell in below}
        if any(_shape(cell) in shapes for cell in row[:2]):
            return False
        if fold(row[0]) in ("id", "name"):
            return True
        if first_pair(row) or any(len(cell) > 1 and is_role_name(cell) for cell in row):
            return True
        if not self.of_network or all(map(is_role_name, row[:2])):
            return True
        if self.options.columns or len(self.top) == k + 1:
            return False
        raise InputError(
            f'{self.place(k)}: "{row[0]}" and "{row[1]}" may be nodes, or the names of columns. '
            f"Set --columns {shlex.quote(f'source={row[0]},target={row[1]}')} for a header, or "
            "--columns source=1,target=2."
        )

    def _under_header(self, body: pd.DataFrame, header: list[str]) -> pd.DataFrame:
        # Lower case, so that "Alpha" and "alpha" are one attribute.
        names = [" ".join(cell.lower().split()) for cell in header]
        reach = _reach(header)
        extra = body.to_numpy()[:, reach:].astype(bool).any(axis=1)
        if extra.all() and body[0].is_unique and body[0].iloc[0] == "1":
            names = ["", *names[:-1]]  # R leaves its row names out of the header.
        elif extra.any():
            raise too_many_cells(Place(self.place.name, body.index)(int(extra.argmax())))
        # Files that were joined have their header again further down.
        again = body[0].to_numpy() == header[0]
        again[again] = (body[again].to_numpy() == np.array(header, dtype=object)).all(axis=1)
        if again.any():
            self.notes.append(f"Skipped the header again on line {body.index[again.argmax()]}.")
            body = body[~again]
        kept = max(k for k, name in enumerate(names) if name) + 1
        return body.iloc[:, :kept].set_axis(names[:kept], axis=1)

    def _refuse_split_labels(self, body: pd.DataFrame) -> None:
        """Without a header, a word beyond the usual width is most likely part of a label."""
        if self.of_network and self.options.columns and has_many_lengths(body):
            return  # There is no usual width, and the user has said where the ends are.
        for column in body.columns[max(self.width, 2) :]:
            words = [cell for cell in body[column].unique() if cell and not looks_measured(cell)]
            if words:
                row = int((body[column] == words[0]).to_numpy().argmax())
                raise too_many_cells(Place(self.place.name, body.index)(row))

    def _usual_names(self, body: pd.DataFrame) -> list[str]:
        if self.options.columns:
            given = {int(column): role for role, column in self.options.columns.items()}
            left = iter([role for role in self.roles if role not in self.options.columns])
            return [given.get(k) or next(left, f"column{k}") for k in range(1, body.shape[1] + 1)]
        if not self.of_network:
            names = list(self.roles[-body.shape[1] :]) if body.shape[1] in (2, 3) else []
        elif getattr(self.options, "temporal", False) and body.shape[1] > 2:
            names = contact_columns(body, self.place.name)
        else:
            require_nodes_first(body, self.place.name, self.notes)
            numeric = body.shape[1] == 3 and any(map(looks_measured, body.iloc[:_TOP, 2]))
            return ["source", "target", "weight"] if numeric else ["source", "target"]
        if names:
            self.notes.append(f"{self.place.name} has no header: read it as {', '.join(names)}.")
        return names


def _usual_roles(options: FileOptions) -> tuple[str, ...]:
    """The columns of such a table, in the order that they have without a header."""
    if isinstance(options, NetworkOptions):
        return "source", "target"
    if isinstance(options, CascadeOptions):
        return "cascade", "node", "time"
    return tuple(options.columns)


def _reach(row: list[str]) -> int:
    """The number of cells up to the last one that is filled."""
    return max((k + 1 for k, cell in enumerate(row) if cell), default=0)


def _shape(cell: str) -> str:
    """The same for labels of one series, such as "n1" and "n25", or "A" and "B"."""
    return "letter" if len(cell) == 1 and cell.isalpha() else re.sub(r"\d+", "0", cell)
