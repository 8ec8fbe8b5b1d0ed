"""From files, tables, graphs and matrices to a Network."""

import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dmpframe.config import structure
from dmpframe.data.network import Contacts, Network
from dmpframe.data.provenance import Provenance
from dmpframe.io.options import NetworkOptions


def read_network(source: Any = None, **options: Any) -> Network:
    """Read a network from a path, a DataFrame, a networkx graph or a SciPy sparse matrix."""
    chosen = structure(options, NetworkOptions)
    source = chosen.path if source is None else source
    if isinstance(source, Network):
        return source
    labels, node_attributes, undirected = [], pd.DataFrame(), chosen.undirected
    path = digest = None
    if isinstance(source, str | os.PathLike):
        path, digest = str(source), hashlib.sha256(Path(source).read_bytes()).hexdigest()
        separator = "\t" if path.endswith(".tsv") else ","
        rows = pd.read_csv(source, sep=separator, dtype=str, na_filter=False)
    elif isinstance(source, pd.DataFrame):
        rows = source.reset_index(drop=True)
    elif hasattr(source, "tocoo"):
        matrix, labels = source.tocoo(), list(range(source.shape[0]))
        rows = pd.DataFrame({"source": matrix.row, "target": matrix.col, "weight": matrix.data})
    else:
        labels, undirected = list(source), undirected or not source.is_directed()
        node_attributes = pd.DataFrame([data for _, data in source.nodes(data=True)])
        rows = pd.DataFrame([{**d, "source": u, "target": v} for u, v, d in source.edges(data=True)])
    rows = rows.rename(columns={name: role for role, name in chosen.columns.items()})
    if "source" not in rows:
        rows = rows.rename(columns=dict(zip(rows.columns, ("source", "target"), strict=False)))
    pairs = rows[["source", "target"]].to_numpy(dtype=object)
    nodes = tuple(dict.fromkeys([*labels, *pairs.ravel()]))
    place = {node: i for i, node in enumerate(nodes)}
    ends = np.array([place[node] for node in pairs.ravel()], dtype=np.int32).reshape(-1, 2)
    row = np.flatnonzero(ends[:, 0] != ends[:, 1])
    notes = (f"Dropped {len(ends) - len(row)} self-loops.",) if len(row) < len(ends) else ()
    ends = ends[row]
    if undirected:
        ends, row = np.stack([ends, ends[:, ::-1]], axis=1).reshape(-1, 2), row.repeat(2)
    arc, _ = pd.factorize(ends[:, 0].astype(np.int64) * len(nodes) + ends[:, 1])
    first = np.unique(arc, return_index=True)[1]
    extra = rows.drop(columns=["source", "target"])
    for name in extra:
        numbers = pd.to_numeric(extra[name], errors="coerce")
        extra[name] = numbers if numbers.notna().all() else extra[name]
    contacts = None
    if chosen.temporal:
        count = extra.pop("contacts").to_numpy()[row] if "contacts" in extra else np.ones(len(row))
        contacts = Contacts(arc, extra.pop("time").to_numpy()[row], count)
    return Network(
        nodes,
        ends[first, 0],
        ends[first, 1],
        arc_attributes=extra.iloc[row[first]].reset_index(drop=True),
        node_attributes=node_attributes,
        contacts=contacts,
        lines=row[first] + 2 if path else None,
        provenance=Provenance(path=path, sha256=digest, options=chosen.chosen(), notes=notes),
    )
