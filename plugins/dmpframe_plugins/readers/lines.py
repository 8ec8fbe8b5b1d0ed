"""Formats that put a whole cascade on one line, and the networks that come with them."""

import re

import attrs
import pandas as pd

from dmpframe import InputError, InputFile, Reader

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
Lines = list[tuple[int, str]]


def _activations(file: InputFile, cascades: list[tuple[int, str, list[str]]]) -> pd.DataFrame:
    """A long table from the line, name and ``node, time, node, time, …`` of each cascade."""
    rows = []
    for line, name, words in cascades:
        if len(words) % 2 or not words:
            raise InputError(f"{file.name}, line {line}: expected pairs of a node and a time.")
        rows += [(line, name, *pair) for pair in zip(words[::2], words[1::2], strict=True)]
    return pd.DataFrame(rows, columns=["line", "cascade", "node", "time"]).set_index("line")


@attrs.frozen
class NetInf(Reader):
    """NetInf, NetRate and InfoPath: ``id,name`` lines, an empty line, then edges or cascades."""

    name = "netinf"
    reads = ("network", "cascades")

    def detect(self, file: InputFile) -> bool:
        if not re.fullmatch(r"\d+,[^,]*", file.head[0]):
            return False
        listed, body = self._blocks(file)
        pairs = [text.split(",", 1) for _, text in listed]
        ids = {pair[0] for pair in pairs}
        if len(ids) < len(pairs) or not all(
            len(pair) == 2 and pair[0].isdecimal() for pair in pairs
        ):
            return False
        # In an edge list with an empty row, the second cells are other nodes.
        names = all(name == id_ or not name.isdecimal() for id_, name in pairs)
        if file.holds == "cascades":
            return names and bool(body)
        return names and bool(body) and all({*text.split(",")[:2]} <= ids for _, text in body[:5])

    def read(self, file: InputFile) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
        listed, body = self._blocks(file)
        if not body:
            raise InputError(f"{file.name}: expected nodes, an empty line, and then {file.holds}.")
        if file.holds == "cascades":
            return _activations(file, [self._cascade(k, *row) for k, row in enumerate(body)])
        nodes = pd.DataFrame(
            [text.partition(",")[::2] for _, text in listed], columns=["id", "name"]
        )
        rows = [text.rstrip(",").split(",") for _, text in body]
        lines = pd.Index([line for line, _ in body], name="line")
        edges = pd.DataFrame([[*row, ""][:2] for row in rows], lines, ["source", "target"])
        if all(len(row) == 3 for row in rows):
            edges["rate"] = [row[2] for row in rows]
        elif any(len(row) > 2 for row in rows):
            file.notes.append(f"Did not use the rates over time in {file.name}.")
        return edges, nodes.set_index("id")

    def _blocks(self, file: InputFile) -> tuple[Lines, Lines]:
        blocks: tuple[Lines, Lines] = ([], [])
        past_nodes = False
        for line, text in enumerate(file.text.split("\n"), 1):
            if text := text.strip():
                blocks[past_nodes].append((line, text))
            elif blocks[0]:
                past_nodes = True
        return blocks

    def _cascade(self, position: int, line: int, text: str) -> tuple[int, str, list[str]]:
        name, mark, rest = text.partition(";")
        if not mark or "," in name:  # Only InfoPath names its cascades.
            name, rest = str(position), text
        return line, name, [word.strip() for word in re.split("[,;]", rest.rstrip(",;"))]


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
