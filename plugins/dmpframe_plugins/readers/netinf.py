"""The networks and cascades of NetInf, NetRate and InfoPath."""

import re
from decimal import Decimal
from itertools import islice

import attrs
import pandas as pd

from dmpframe import InputError, InputFile, Reader

from .certainty import STRUCTURE
from .lines import activations

#: The ends of this many edges are compared with the nodes above them.
_SAMPLE = 20
_NODE = re.compile(r"(?P<id>\d+) *(?P<separator>[,;\t]) *(?P<name>.*)")
#: As spreadsheets, R and NumPy write a number that they hold as a float: 12.0, 1.2E+01, 1e+05.
_FLOAT = r"\d+\.0+|\d(?:\.\d+)?[eE]\+\d\d"
_AS_FLOAT = re.compile(_FLOAT)
_FLOAT_FIRST = re.compile(rf"^(?:{_FLOAT})(?= *[,;\t])")


def _first_node(file: InputFile) -> re.Match[str] | None:
    """The first ``id,name`` line, if it is near the top and is not the row of a table."""
    nodes = filter(None, (_NODE.fullmatch(_trimmed(text)) for text in file.head[:6]))
    return next((node for node in nodes if node["separator"] not in node["name"]), None)


def _trimmed(text: str) -> str:
    """Without the quotes, the empty cells and the 1.0 for 1 that a spreadsheet adds."""
    bare = text.replace('"', "").strip().rstrip(",; \t")
    return _FLOAT_FIRST.sub(lambda first: _as_id(first[0]), bare)


def _as_id(cell: str) -> str:
    """An id is a whole number, however it is spelt."""
    if not _AS_FLOAT.fullmatch(cell):
        return cell
    number = Decimal(cell)
    return f"{number.to_integral_value():f}" if number == number.to_integral_value() else cell


def _is_name(name: str, id_: str) -> bool:
    """In an edge list, the second cell is another node."""
    number = _as_id(name)
    return number == id_ or not number.isdecimal()


class _Blocks:
    """A NetInf file's titles and nodes, and its body: from the first gap that no node follows."""

    def __init__(self, file: InputFile) -> None:
        first = _first_node(file)
        self.separator = first["separator"] if first else ","
        self.titles: list[str] = []
        self.nodes: dict[int, tuple[str, str]] = {}
        self.body: dict[int, str] = {}
        ids = set()
        after_gap = False
        for line, padded in enumerate(file.text.split("\n"), 1):
            text = _trimmed(padded)
            if not text or text.startswith(("# ", "```")):
                after_gap |= bool(self.nodes) and not text
                continue
            id_, _, name = (cell.strip() for cell in text.partition(self.separator))
            new = id_.isdecimal() and id_ not in ids and self.separator not in name
            if self.body or (after_gap and not (new and _is_name(name, id_))):
                self.body[line] = text
            elif self.nodes or id_.isdecimal():
                self.nodes[line] = id_, name
                ids.add(id_)
                after_gap = False
            else:
                self.titles.append(text)

    def cells(self, text: str) -> list[str]:
        return [cell.strip() for cell in text.split(self.separator)]


@attrs.frozen
class NetInf(Reader):
    """NetInf, NetRate and InfoPath: ``id,name`` lines, an empty line, then edges or cascades."""

    name = "netinf"
    reads = ("network", "cascades")

    def detect(self, file: InputFile) -> float:
        first = _first_node(file)
        if not first or file.options.columns or not re.search(r"\n[ \t,;]*\n\s*\S", file.text):
            return 0
        blocks = _Blocks(file)
        nodes = blocks.nodes.values()
        ids = {id_ for id_, _ in nodes}
        edges = [blocks.cells(text) for text in islice(blocks.body.values(), _SAMPLE)]
        listed = [_as_id(end) in ids for edge in edges for end in edge[:2]]
        # Most is enough: as an edge list, a file with one slip would turn every name into a node.
        named = sum(_is_name(name, id_) and blocks.separator not in name for id_, name in nodes)
        has_names = 2 * named > len(nodes)
        # Names that are numbers show in that no node has one for its id, and all ends are ids.
        apart = len(ids) == len(nodes) > 1 and ids.isdisjoint(_as_id(n) for _, n in nodes)
        if file.holds == "cascades":
            fits = len(ids) == len(nodes) and (has_names or (apart and all(listed[::2])))
        else:
            fits = (has_names and 2 * sum(listed) > len(listed)) or (apart and all(listed))
        return STRUCTURE if fits and edges else 0

    def read(self, file: InputFile) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
        blocks = _Blocks(file)
        if not blocks.body:
            raise InputError(f"{file.name}: expected nodes, an empty line, and then {file.holds}.")
        if blocks.titles:
            file.notes.append(f'Skipped the text above the nodes: "{blocks.titles[0][:60]}".')
        if file.holds == "cascades":
            return activations(file, self._cascades(blocks))
        rows = [blocks.cells(text) for text in blocks.body.values()]
        lines = pd.Index(list(blocks.body), name="line")
        ends = [[_as_id(end) for end in [*row, ""][:2]] for row in rows]
        edges = pd.DataFrame(ends, lines, ["source", "target"])
        if all(len(row) == 3 for row in rows):
            edges["rate"] = [row[2] for row in rows]
        elif any(len(row) > 2 for row in rows):
            file.notes.append(f"Did not use the rates over time in {file.name}.")
        for line, (id_, _) in blocks.nodes.items():
            if not id_.isdecimal():
                raise InputError(
                    f'{file.name}, line {line}: expected the number of a node, not "{id_}".'
                )
        nodes = pd.DataFrame(blocks.nodes.values(), columns=["id", "name"])
        if unlisted := len({*edges["source"], *edges["target"]} - {*nodes["id"]}):
            file.notes.append(f"{unlisted:,} of the nodes on edges are not in the list above them.")
        return edges.assign(undirected=False), nodes.set_index("id")

    def _cascades(self, blocks: _Blocks) -> list[tuple[int, str, list[str]]]:
        cascades = []
        for position, (line, text) in enumerate(blocks.body.items()):
            name, mark, rest = text.partition(";")
            if not mark or blocks.separator == ";" or blocks.separator in name:
                # Only InfoPath names its cascades.
                name = str(position)
                rest = text
            cascades.append((line, name, blocks.cells(rest.replace(";", blocks.separator))))
        return cascades
