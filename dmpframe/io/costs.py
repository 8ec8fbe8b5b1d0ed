"""What it costs to monitor each node."""

import os

import pandas as pd

from dmpframe.errors import InputError
from dmpframe.io.files import open_input, without_options
from dmpframe.io.labels import required_labels
from dmpframe.io.options import FileOptions
from dmpframe.io.text.values import Place, UnclearNumber, to_numbers


def read_costs(path: str | os.PathLike[str]) -> dict[str, float]:
    """Read a table ``node,cost``."""
    file = open_input(path, "nodes", FileOptions(columns={"node": "node", "cost": "cost"}))
    with without_options():
        table = file.table()
    if not {"node", "cost"} <= set(table):
        raise InputError(f"{file.name} needs the header node,cost.")
    place = Place(file.name, table.index)
    try:
        costs = to_numbers(table["cost"], None)
    except UnclearNumber as unclear:
        reason = "write every cost with a decimal point, and no mark for thousands."
        raise InputError(f"{place(unclear.position)}: {reason}") from None
    place.refuse(~(costs > 0), "the cost must be a positive number such as 1.5, or inf.")
    codes, nodes = required_labels(table["node"], "node", place, file.notes)
    place.refuse(pd.Index(codes).duplicated(), "the node already has a cost.")
    return dict(zip(nodes, costs.tolist(), strict=True))
