"""Formats that put a whole cascade on one line, and the networks that come with them."""

import re
from collections.abc import Iterator
from itertools import islice

import attrs
import pandas as pd

from dmpframe import InputError, InputFile, Reader

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_NODE = re.compile(r"(?P<id>\d+) *(?P<separator>[,;\t]) *(?P<name>.*)")


def _activations(file: InputFile, cascades: list[tuple[int, str, list[str]]]) -> pd.DataFrame:
    """A long table from the line, name and ``node, time, node, time, …`` of each cascade."""
    rows = []
    for line, name, words in cascades:
        if len(words) % 2 or not words:
            raise InputError(f"{file.name}, line {line}: expected pairs of a node and a time.")
        rows += [(line, name, *pair) for pair in zip(words[::2], words[1::2], strict=True)]
    return pd.DataFrame(rows, columns=["line", "cascade", "node", "time"]).set_index("line")


def _first_node(file: InputFile) -> re.Match[str] | None:
    """The first ``id,name`` line, if it is near the top and is not the row of a table."""
    nodes = filter(None, (_NODE.fullmatch(_trimmed(text)) for text in file.head[:6]))
    return next((node for node in nodes if node["separator"] not in node["name"]), None)


def _trimmed(text: str) -> str:
    """Without the quotes and the empty cells that a spreadsheet adds."""
    return text.replace('"', "").strip().rstrip(",; \t")


def _is_name(name: str, id_: str) -> bool:
    """In an edge list, the second cell is another node."""
    return name == id_ or not name.isdecimal()


class _Blocks:
    """A NetInf file's titles and nodes, and its body: from the first gap that no node follows."""

    def __init__(self, file: InputFile) -> None:
        first = _first_node(file)
        self.separator = first["separator"] if first else ","
        self.titles: list[str] = []
        self.nodes: dict[int, tuple[str, str]] = {}
        self.body: dict[int, str] = {}
        ids, after_gap = set(), False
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

    def detect(self, file: InputFile) -> bool:
        first = _first_node(file)
        if not first or not _is_name(first["name"], first["id"]):
            return False
        blocks = _Blocks(file)
        nodes = blocks.nodes.values()
        ids = {id_ for id_, _ in nodes}
        # Most is enough: as an edge list, a file with one slip would turn every name into a node.
        named = {id_ for id_, name in nodes if _is_name(name, id_) and blocks.separator not in name}
        if 2 * len(named) <= len(nodes) or not blocks.body:
            return False
        if file.holds == "cascades":
            return len(ids) == len(nodes)
        ends = [end for text in islice(blocks.body.values(), 20) for end in blocks.cells(text)[:2]]
        return 2 * sum(end in ids for end in ends) > len(ends)

    def read(self, file: InputFile) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
        blocks = _Blocks(file)
        if not blocks.body:
            raise InputError(f"{file.name}: expected nodes, an empty line, and then {file.holds}.")
        if blocks.titles:
            file.notes.append(f'Skipped the text above the nodes: "{blocks.titles[0][:60]}".')
        if file.holds == "cascades":
            return _activations(file, list(self._cascades(blocks)))
        rows = [blocks.cells(text) for text in blocks.body.values()]
        lines = pd.Index(list(blocks.body), name="line")
        edges = pd.DataFrame([[*row, ""][:2] for row in rows], lines, ["source", "target"])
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
        return edges, nodes.set_index("id")

    def _cascades(self, blocks: _Blocks) -> Iterator[tuple[int, str, list[str]]]:
        for position, (line, text) in enumerate(blocks.body.items()):
            name, mark, rest = text.partition(";")
            if not mark or blocks.separator == ";" or blocks.separator in name:
                name, rest = str(position), text  # Only InfoPath names its cascades.
            yield line, name, blocks.cells(rest.replace(";", blocks.separator))


@attrs.frozen
class CascadeLines(Reader):
    """One cascade a line: ``source node time node time …``, or ``node,time node,time …``."""

    name = "lines"
    reads = ("cascades",)

    def detect(self, file: InputFile) -> bool:
        texts = [text for text in file.head if text and not text.startswith("# ")]
        rows = [text.replace(",", " ").split() for text in texts]
        widths = {len(row) for row in rows}
        spaced = all(" " in text or "\t" in text or text.count(",") < 2 for text in texts)
        timed = all(_NUMBER.fullmatch(time) for row in rows for time in row[:0:-2])
        # A table has the same few cells in each row.
        ragged = len(widths) > 1 or max(widths, default=0) > 8
        return spaced and timed and ragged and len({width % 2 for width in widths}) == 1

    def read(self, file: InputFile) -> pd.DataFrame:
        lines = enumerate(file.text.split("\n"), 1)
        rows = [(k, t.replace(",", " ").split()) for k, t in lines if t.strip() and t[:2] != "# "]
        if rows and len(rows[0][1]) % 2:
            file.notes.append("The first node of each line has no time: took it as a source at 0.")
            rows = [(line, [words[0], "0", *words[1:]]) for line, words in rows]
        return _activations(file, [(line, str(k), words) for k, (line, words) in enumerate(rows)])
