"""Tables, as spreadsheets hold them."""

import re

import attrs
import numpy as np
import pandas as pd

from dmpframe import InputError, InputFile, Reader

_NO_ARC = re.compile(r"[-+]?0*[.,]?0*(e[-+]?\d+)?|na|nan|false", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[\d.,]*(e[-+]?\d+)?|na|nan|true|false", re.IGNORECASE)
_LONG_HEADER = re.compile(r"(cascade|node|time|date|step|earliest|latest)[ _]?(id)?|t")


@attrs.frozen
class Table(Reader):
    """One edge, contact or activation a row, in any dialect. Gephi's edge tables too."""

    name = "table"
    reads = ("network", "cascades")

    def read(self, file: InputFile) -> pd.DataFrame:
        return file.table()


def _below_titles(file: InputFile) -> pd.DataFrame:
    """The cells from the first row that has several."""
    cells = file.cells()
    several = (cells.iloc[:30].to_numpy(dtype=object) != "").sum(axis=1) > 1
    return cells.iloc[several.argmax() :]


@attrs.frozen
class Matrix(Reader):
    """An adjacency matrix, with or without labels. Rows send and columns receive."""

    name = "matrix"
    reads = ("network",)

    def detect(self, file: InputFile) -> bool:
        if file.options.columns or file.head[0].startswith(("<", "%", "*")):
            return False
        labels, entries, labelled = self._split(file)
        texts = pd.unique(entries.to_numpy(dtype=object).ravel())
        if not all(map(_NUMBER.fullmatch, texts)) or labelled:
            return labelled
        # A few edges with a few attributes make a square too.
        hollow = all(map(_NO_ARC.fullmatch, entries.to_numpy(dtype=object).diagonal()))
        listed = {label.lower() for label in labels} & {"source", "from", "weight"}
        return not listed and (len(labels) > 8 or hollow or set(texts) <= {"0", "1"})

    def read(self, file: InputFile) -> tuple[pd.DataFrame, pd.DataFrame]:
        labels, entries, _ = self._split(file)
        texts = entries.to_numpy(dtype=object)
        codes, distinct = pd.factorize(texts.ravel())
        codes = codes.reshape(texts.shape)
        numeric = np.array([bool(_NUMBER.fullmatch(text)) for text in distinct])
        for row, column in np.argwhere(~numeric[codes])[:1]:
            where = f"{file.name}, line {entries.index[row]}"
            raise InputError(f'{where}: the entry "{texts[row, column]}" is not a number.')
        tails, heads = np.array([not _NO_ARC.fullmatch(text) for text in distinct])[codes].nonzero()
        file.notes.append(f"Read {file.name} as a matrix, with arcs from its rows to its columns.")
        one_sided = (tails <= heads).all() or (tails >= heads).all()
        if one_sided and not getattr(file.options, "undirected", False):
            file.notes.append("The matrix is triangular. If edges go both ways, set --undirected.")
        weights = pd.Series(texts[tails, heads]).replace(r"(?i)^true$", "1", regex=True).to_numpy()
        edges = {"source": labels[tails], "target": labels[heads], "weight": weights}
        return pd.DataFrame(edges, index=entries.index[tails]), pd.DataFrame(index=labels)

    def _split(self, file: InputFile) -> tuple[np.ndarray, pd.DataFrame, bool]:
        """The labels, the entries in their order, and whether rows and columns both bear them."""
        cells = _below_titles(file)
        height, width = cells.shape
        if height - width in (0, 1):
            header, side = cells.iloc[0].to_numpy(object), cells.iloc[1:, 0].to_numpy(object)
            if height > width:
                return header, cells.iloc[1:], False
            # R writes no corner cell, so its header is one short.
            names = header[:-1] if header[0] and not header[-1] else header[1:]
            zero_one = set(header) <= {"0", "1"}
            if sorted(names) == sorted(set(side)) and width > 2 and not zero_one:
                order = pd.Index(names).get_indexer(side)
                return side, cells.iloc[1:, order + 1], True
            if all(map(_NUMBER.fullmatch, header)) and header[0]:
                return np.arange(width).astype(str).astype(object), cells, False
        raise InputError(
            f"{file.name} is not a square matrix with the same labels on its rows and columns: "
            f"it has {height} rows of {width} cells."
        )


@attrs.frozen
class Wide(Reader):
    """Times in a grid: a row per node and a column per cascade, or the other way round."""

    name = "wide"
    reads = ("cascades",)

    def detect(self, file: InputFile) -> bool:
        cells = _below_titles(file)
        corner, *others = (cell.lower() for cell in cells.iloc[0])
        if len(file.options.columns) > 1 or any(map(_LONG_HEADER.fullmatch, others)):
            return False
        timed = cells.iloc[1:30, 1:].to_numpy(dtype=object).ravel()
        words = r"[-+]?\.?\d.*|never|unknown|unobserved|not observed|inf|n/?a|nan|[-?.]?"
        if not all(re.fullmatch(words, cell, re.IGNORECASE) for cell in timed):
            return False
        named = self._role(file, corner) is not None or not corner or len(others) > 4
        return named and all(others) and len(cells) > 1 and cells.iloc[1:, 0].is_unique

    def read(self, file: InputFile) -> pd.DataFrame:
        cells = _below_titles(file)
        corner, *header = cells.iloc[0]
        body = cells.iloc[1:]
        role = self._role(file, corner.lower())
        if role is None:
            raise InputError(
                f"{file.name} is a wide table, whose rows may be nodes or cascades. Set --columns "
                'node=1 or cascade=1, or write "node" or "cascade" in its first cell.'
            )
        other = "cascade" if role == "node" else "node"
        file.notes.append(f"Read {file.name} as a row per {role} and a column per {other}.")
        rows = {
            file.options.columns.get(role, role): body.iloc[:, 0]
            .to_numpy(object)
            .repeat(len(header)),
            other: np.tile(np.array(header, dtype=object), len(body)),
            "time": body.iloc[:, 1:].to_numpy(dtype=object).ravel(),
        }
        return pd.DataFrame(rows, index=body.index.repeat(len(header)), dtype=object)

    def _role(self, file: InputFile, corner: str) -> str | None:
        """What the labels in the first column are."""
        for role in ("node", "cascade"):
            if file.options.columns.get(role, "\n").lower() in ("1", corner):
                return role
        found = re.fullmatch(r"(node|cascade)s?[ _]?(id)?", corner)
        return found[1] if found and not file.options.columns else None
