"""From the graphs and matrices of other libraries to tables of edges and nodes."""

import sys
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from dmpframe.errors import InputError, counted


def to_tables(source: Any, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    """The edges, the nodes that are listed apart from them, and whether edges go both ways."""
    if isinstance(source, tuple) and [type(part) for part in source] == [pd.DataFrame] * 2:
        return source[0], source[1], False
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    # Whoever holds such an object has imported its library.
    if "networkx" in sys.modules and isinstance(source, sys.modules["networkx"].Graph):
        return _from_graph(source)
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(source):
        return _from_sparse(source, notes)
    raise InputError(
        "A network is a path, a DataFrame, a networkx graph or a SciPy sparse matrix, not "
        f"{type(source).__name__}."
    )


def _objects(values: Iterable[Hashable]) -> pd.Index:
    """An index that leaves its values as they are, tuples too."""
    return pd.Index(np.fromiter(values, dtype=object), dtype=object, tupleize_cols=False)


def _from_frame(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    numeric = all(dtype.kind in "biuf" for dtype in frame.dtypes)
    square = frame.shape[0] == frame.shape[1] > 0 and set(frame.index) == set(frame.columns)
    if not (numeric and square):
        return frame, pd.DataFrame(), False
    values = frame[frame.index].to_numpy(float, na_value=0)
    tails, heads = values.nonzero()
    labels = _objects(frame.index)
    edges = {"source": labels[tails], "target": labels[heads], "weight": values[tails, heads]}
    return pd.DataFrame(edges), pd.DataFrame(index=labels), False


def _from_graph(graph: Any) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    nodes = pd.DataFrame([data for _, data in graph.nodes(data=True)], index=_objects(graph))
    listed = list(graph.edges(data=True))
    edges = pd.DataFrame([data for *_, data in listed], index=range(len(listed)))
    edges = edges.rename(columns={"source": "edge source", "target": "edge target"})
    for position, role in enumerate(("source", "target")):
        edges.insert(position, role, _objects(edge[position] for edge in listed))
    return edges, nodes, not graph.is_directed()


def _from_sparse(matrix: Any, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"An adjacency matrix must be square, not of shape {matrix.shape}.")
    entries = matrix.tocoo(copy=True)
    entries.sum_duplicates()
    if zeros := int((entries.data == 0).sum()):
        notes.append(f"Took {counted(zeros, 'stored zero')} of the matrix for no arc.")
        entries.eliminate_zeros()
    edges = pd.DataFrame({"source": entries.row, "target": entries.col, "weight": entries.data})
    return edges, pd.DataFrame(index=range(matrix.shape[0])), False
