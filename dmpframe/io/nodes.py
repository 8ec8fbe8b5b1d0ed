"""Lists of nodes, such as the hidden ones."""

import os
from pathlib import Path


def read_nodes(
    path: str | os.PathLike[str], *, encoding: str | None = None
) -> tuple[str, ...] | dict[str, tuple[str, ...]]:
    """Read one label a line, or a table ``cascade,node`` into the nodes of each cascade."""
    lines = [line.strip() for line in Path(path).read_text(encoding or "utf-8-sig").splitlines()]
    if lines[:1] != ["cascade,node"]:
        return tuple(filter(None, lines))
    found: dict[str, tuple[str, ...]] = {}
    for cascade, node in (line.split(",") for line in lines[1:] if line):
        found[cascade] = (*found.get(cascade, ()), node)
    return found
