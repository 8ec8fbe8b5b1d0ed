"""What it costs to monitor each node."""

import os

import pandas as pd

from dmpframe.errors import InputError
from dmpframe.io.files import open_input
from dmpframe.io.options import FileOptions
from dmpframe.io.values import Place


def read_costs(path: str | os.PathLike[str]) -> dict[str, float]:
    """Read a table ``node,cost``."""
    file = open_input(path, "nodes", FileOptions())
    table = file.table()
    if not {"node", "cost"} <= set(table):
        raise InputError(f"{file.name} needs the header node,cost.")
    costs, place = pd.to_numeric(table["cost"], errors="coerce"), Place(file.name, table.index)
    place.refuse(~(costs > 0).to_numpy(), "the cost must be a positive number such as 1.5, or inf.")
    place.refuse(table["node"].duplicated().to_numpy(), "the node already has a cost.")
    return dict(zip(table["node"], costs.astype(float), strict=True))
