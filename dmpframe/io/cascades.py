"""From files and tables to Cascades."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dmpframe.config import structure
from dmpframe.data.cascades import Cascades
from dmpframe.data.clock import Clock
from dmpframe.data.provenance import Provenance
from dmpframe.io.options import CascadeOptions


def read_cascades(source: Any = None, **options: Any) -> Cascades:
    """Read cascades from a path or a DataFrame."""
    chosen = structure(options, CascadeOptions)
    source = chosen.path if source is None else source
    if isinstance(source, Cascades):
        return source
    rows, path, digest = source, None, None
    if not isinstance(source, pd.DataFrame):
        path, digest = str(source), hashlib.sha256(Path(source).read_bytes()).hexdigest()
        separator = "\t" if path.endswith(".tsv") else ","
        rows = pd.read_csv(source, sep=separator, dtype=str, na_filter=False)
    rows = rows.rename(columns={name: role for role, name in chosen.columns.items()})
    cascade, names = pd.factorize(rows["cascade"].astype(str), sort=True)
    node, nodes = pd.factorize(rows["node"].astype(str), sort=True)
    clock = Clock.of(rows["time"], chosen.step, chosen.origin)
    steps = clock.steps(rows["time"])
    starts = pd.Series(steps).groupby(cascade).min().to_numpy() * (chosen.origin is None)
    steps = steps - starts[cascade]
    horizon = chosen.horizon or int(steps.max()) + 1
    ends = np.full(len(names), horizon)
    if chosen.end is not None:
        ends = np.minimum(ends, clock.steps(chosen.end) - starts + 1)
    late = steps >= ends[cascade]
    return Cascades(
        horizon=horizon,
        names=tuple(names),
        starts=starts,
        ends=ends,
        nodes=tuple(nodes),
        cascade=cascade,
        node=node,
        earliest=np.where(late, ends[cascade], steps),
        latest=np.where(late, horizon, steps),
        lines=np.arange(len(rows)) + 2 if path else None,
        clock=clock,
        provenance=Provenance(path=path, sha256=digest, options=chosen.chosen()),
    )
