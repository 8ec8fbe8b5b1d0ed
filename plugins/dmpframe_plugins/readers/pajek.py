"""Pajek's format. The parser of networkx misreads files that hold several relations."""

import re
from collections.abc import Iterator

import attrs
import pandas as pd

from dmpframe import InputError, InputFile, Reader

_SECTIONS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")


@attrs.frozen
class Pajek(Reader):
    """Pajek's ``.net`` files: arcs, edges, their lists and matrices, in one or more relations."""

    name = "pajek"
    reads = ("network",)

    def detect(self, file: InputFile) -> bool:
        return any(re.match(r"\*vertices\s+\d", line, re.IGNORECASE) for line in file.head[:30])

    def read(self, file: InputFile) -> tuple[pd.DataFrame, pd.DataFrame]:
        size, labels, rows = 0, {}, []
        for section, relation, position, line, words in _records(file):
            try:
                if section == "*vertices":
                    size = int(words[0])
                elif section == "vertices":
                    labels[_vertex(words[0], size)] = words[1] if words[1:] else words[0]
                elif section in _SECTIONS:
                    kind = "undirected" if section.startswith("edges") else "directed"
                    for tail, head, weight in _edges(section, position, words):
                        ends = _vertex(tail, size), _vertex(head, size)
                        rows.append((line, *ends, weight, kind, relation))
            except (ValueError, IndexError):
                raise InputError(
                    f'{file.name}, line {line}: expected vertices from 1 to {size} in "'
                    f'{" ".join(words)[:60]}".'
                ) from None
        names = ["line", "source", "target", "weight", "type", "relation"]
        edges = pd.DataFrame(rows, columns=names).set_index("line")
        relations = edges["relation"].unique()
        if len(relations) > 1 and file.options.part is None:
            listed = ", ".join(relations)
            file.notes.append(f'Joined the relations {listed}. Set "part" to those that transmit.')
        if (edges["weight"] != "").any():
            edges["weight"] = edges["weight"].replace("", "1")
        nodes = pd.DataFrame(index=range(1, size + 1))
        if len(labels) == size:
            nodes["label"] = pd.Series(labels)
        elif labels:
            file.notes.append("Called the nodes by their numbers: some have no label.")
        blank = [name for name in ("weight", "relation") if (edges[name] == "").all()]
        return edges.drop(columns=blank), nodes


def _records(file: InputFile) -> Iterator[tuple[str, str, int, int, list[str]]]:
    """For each line: its section, relation, position in the section from 1, number and words."""
    section, relation, position = "", "", 0
    for line, text in enumerate(file.text.split("\n"), 1):
        words = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', text)]
        if not words or words[0].startswith("%"):
            continue
        if words[0].startswith("*"):
            section, position = words[0][1:].lower(), 0
            relation = words[-1].lstrip(":") if words[1:] and section in _SECTIONS else ""
            if section == "vertices":
                yield "*vertices", "", 0, line, words[1:]
            elif section not in (*_SECTIONS, "network"):
                file.notes.append(f"Did not use {file.name} from line {line} on: {words[0]}.")
                return
        else:
            position += 1
            yield section, relation, position, line, words


def _edges(section: str, position: int, words: list[str]) -> list[tuple[str, str, str]]:
    if section == "matrix":
        return [(str(position), str(k), word) for k, word in enumerate(words, 1) if float(word)]
    if section.endswith("list"):
        return [(words[0], head, "") for head in words[1:]]
    weighted = words[2:] and re.match(r"[-+.\d]", words[2])
    return [(words[0], words[1], words[2] if weighted else "")]


def _vertex(word: str, size: int) -> int:
    if not 1 <= int(word) <= size:
        raise ValueError(word)
    return int(word)
