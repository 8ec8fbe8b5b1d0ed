"""Lists of nodes, such as the hidden ones."""

import os
import re

from dmpframe.errors import InputError
from dmpframe.io.export import unescape_formula
from dmpframe.io.files import InputFile, open_input
from dmpframe.io.labels import required_labels
from dmpframe.io.options import FileOptions
from dmpframe.io.text.columns import find_roles, fold, plays
from dmpframe.io.text.values import Place

_HEADERS = ("node", "nodes", "nodeid", "hidden", "hiddennodes")


def read_nodes(
    path: str | os.PathLike[str], *, encoding: str | None = None
) -> tuple[str, ...] | dict[str, tuple[str, ...]]:
    """Read one label a line, or a table ``cascade,node`` into the nodes of each cascade."""
    file = open_input(path, "nodes", FileOptions(encoding=encoding))
    if any(map(_is_table_header, file.head[:30])):
        return _from_table(file)
    lines = [line.strip() for line in file.text.split("\n")]
    lines = [line for line in lines if line.strip(",;") and not re.match(r"[#%]+ |```", line)]
    if all(line.endswith((",", ";")) for line in lines):  # A spreadsheet's empty columns.
        lines = [line.rstrip(",; ") for line in lines]
    labels = [unescape_formula(_unquoted(line)) for line in lines]
    if labels and fold(labels[0]) in _HEADERS:
        del labels[0]
    if not (nodes := tuple(dict.fromkeys(filter(None, labels)))):
        raise InputError(f"{file.name} lists no nodes.")
    return nodes


def _unquoted(line: str) -> str:
    quoted = re.fullmatch(r'"((?:[^"]|"")*)"', line)
    return quoted[1].replace('""', '"').strip() if quoted else line


def _is_table_header(line: str) -> bool:
    cells = [cell for cell in re.split(r"[,;\t|]", line) if fold(cell)]
    if len(cells) < 2:
        return sorted(map(fold, line.split())) == ["cascade", "node"]
    named = any(plays(cell, "node") for cell in cells) and any(plays(c, "cascade") for c in cells)
    return named or "node" in map(fold, cells)


def _from_table(file: InputFile) -> tuple[str, ...] | dict[str, tuple[str, ...]]:
    cells = file.cells()
    top = cells.iloc[:30].to_numpy(dtype=object).tolist()
    header = next((k for k, row in enumerate(top) if _is_table_header(",".join(row))), None)
    if header is None or header + 1 == len(cells):
        raise InputError(f"{file.name} lists no nodes under a header cascade,node.")
    rows = cells.iloc[header + 1 :]
    roles = find_roles(top[header], ("cascade", "node"), {}, file.name, has_flag=False)
    place = Place(file.name, rows.index)
    columns = {}
    for role, position in roles.items():
        codes, labels = required_labels(rows[position], role, place, file.notes)
        columns[role] = [labels[code] for code in codes]
    nodes = columns["node"]
    if "cascade" not in roles:
        return tuple(dict.fromkeys(nodes))
    found: dict[str, dict[str, None]] = {}
    for cascade, node in zip(columns["cascade"], nodes, strict=True):
        found.setdefault(cascade, {})[node] = None
    return {cascade: tuple(hidden) for cascade, hidden in found.items()}
