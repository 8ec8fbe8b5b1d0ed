"""The edge lists of public network repositories."""

import re

import attrs
import numpy as np
import pandas as pd

from dmpframe import InputFile, Reader

#: SocioPatterns sensors report at this interval, in seconds.
_SENSOR_PERIOD = 20


@attrs.frozen
class KONECT(Reader):
    """KONECT's ``out.*`` files, whose first line says ``sym``, ``asym`` or ``bip``."""

    name = "konect"
    reads = ("network",)

    def detect(self, file: InputFile) -> bool:
        return bool(re.fullmatch(r"%\s*(a?sym|bip)(\s+\w+)?", file.head[0]))

    def read(self, file: InputFile) -> pd.DataFrame:
        edges = file.table(" ", names=("source", "target", "weight", "time"))
        if re.match(r"%\s*bip", file.head[0]):
            file.notes.append('The two sides are numbered apart: called them "a1", … and "b1", ….')
            sides = {"source": "a", "target": "b"}
            edges = edges.assign(**{end: s + edges[end].astype(str) for end, s in sides.items()})
        return (
            edges.assign(type="undirected") if re.match(r"%\s*(sym|bip)", file.head[0]) else edges
        )


@attrs.frozen
class SNAP(Reader):
    """SNAP's edge lists, whose first comment says whether the graph is directed."""

    name = "snap"
    reads = ("network",)

    def detect(self, file: InputFile) -> bool:
        return bool(re.match(r"#\s*(un)?directed graph\s*[:(]", file.head[0], re.IGNORECASE))

    def read(self, file: InputFile) -> pd.DataFrame:
        edges = file.table()
        return edges.assign(type="undirected") if "undirected" in file.head[0].lower() else edges


@attrs.frozen
class SocioPatterns(Reader):
    """Undirected contacts as ``second i j``, without a header, at intervals of 20 seconds."""

    name = "sociopatterns"
    reads = ("network",)

    def detect(self, file: InputFile) -> bool:
        rows = [re.split(r"[\s,;]+", line) for line in file.head if line and line[0] not in "#%"]
        shaped = all(len(row) in (3, 5) and "".join(row[:3]).isdecimal() for row in rows)
        if file.options.columns or not shaped or max((len(r[0]) for r in rows), default=99) > 18:
            return False
        seconds = np.unique([int(row[0]) for row in rows])
        people = {int(person) for row in rows for person in row[1:3]}
        regular = len(seconds) > 2 and not (np.diff(seconds) % _SENSOR_PERIOD).any()
        # Nodes that are numbered 100, 200, … are spaced like that too, but appear as targets.
        numbered_so = not any((int(row[1]) - seconds[0]) % _SENSOR_PERIOD for row in rows)
        return regular and not numbered_so and len(people & set(seconds)) < len(seconds) / 2

    def read(self, file: InputFile) -> pd.DataFrame:
        file.notes.append(f"Read {file.name} as undirected contacts: second, person, person.")
        contacts = file.table(names=("time", "source", "target"))
        if contacts.shape[1] > 3:
            file.notes.append("Did not use the columns after the third.")
        return contacts.iloc[:, :3].assign(type="undirected")
