"""The graph formats that networkx and SciPy parse."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import attrs
import pandas as pd

from dmpframe import InputError, InputFile, Reader


@contextmanager
def _explaining(file: InputFile, form: str) -> Iterator[None]:
    """Reword whatever a parser raises. They let errors of many types through on a bad file."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{file.name} is not valid {form}: {cause}.") from None
    file.notes += [f"{file.name}: {w.message}" for w in caught if w.category is UserWarning]


def _has_root(file: InputFile, tag: str) -> bool:
    return file.head[0].startswith("<") and bool(re.search(rf"<{tag}\b", "\n".join(file.head)))


def _xml_root(file: InputFile) -> Any:
    """The parsed document. Entities are refused, and nothing outside the file is opened."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        return ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", file.text))
    except DefusedXmlException:
        raise InputError(
            f"{file.name} declares XML entities, which are not expanded. Remove its DOCTYPE and "
            "write their text in place."
        ) from None


def _as_directed(root: Any, default: str, mark: str, undirected: dict[str, bool]) -> io.BytesIO:
    """Write a document with arcs only, because networkx refuses a mix of arcs and edges."""
    from xml.etree import ElementTree

    for graph in root.findall(".//{*}graph"):
        usual = graph.get(default, "undirected") != "directed"
        edges = [
            (parent, edge, undirected.get(edge.attrib.pop(mark, ""), usual))
            for parent in [graph, *graph.findall("{*}edges")]
            for edge in parent.findall("{*}edge")
        ]
        graph.set(default, "directed")
        for parent, edge, both_ways in edges:
            edge.attrib.pop("id", None)  # Edges that share one would overwrite each other.
            ends = {"source": edge.attrib["target"], "target": edge.attrib["source"]}
            if both_ways and ends["source"] != ends["target"]:
                ElementTree.SubElement(parent, edge.tag, edge.attrib | ends).extend(edge)
    return io.BytesIO(ElementTree.tostring(root))


def _flat(graph: Any) -> Any:
    """Keep only the attributes that fit in a cell, and not drawing instructions."""
    for *_, data in [*graph.nodes(data=True), *graph.edges(data=True)]:
        for key in [key for key, value in data.items() if isinstance(value, dict | list)]:
            del data[key]
    return graph


@attrs.frozen
class GraphML(Reader):
    """GraphML, as networkx, igraph, Gephi and yEd write it."""

    name = "graphml"
    reads = ("network",)

    def detect(self, file: InputFile) -> bool:
        return _has_root(file, "graphml")

    def read(self, file: InputFile) -> Any:
        import networkx as nx

        with _explaining(file, "GraphML"):
            root = _xml_root(file)
            if not root.tag.startswith("{"):
                root.set("xmlns", "http://graphml.graphdrawing.org/xmlns")
            marks = {"true": False, "false": True}
            graph = nx.read_graphml(_as_directed(root, "edgedefault", "directed", marks))
        for *_, data in graph.edges(data=True):
            data.update(graph.graph.get("edge_default", {}) | data)
        for node, data in graph.nodes(data=True):
            data.update(graph.graph.get("node_default", {}) | data)
            if "name" in data and re.fullmatch(r"n\d+", node):  # igraph makes up such ids.
                data.setdefault("label", data.pop("name"))
        return _flat(graph)


@attrs.frozen
class GEXF(Reader):
    """Gephi's XML format."""

    name = "gexf"
    reads = ("network",)

    def detect(self, file: InputFile) -> bool:
        return _has_root(file, "gexf")

    def read(self, file: InputFile) -> Any:
        import networkx as nx

        with _explaining(file, "GEXF"):
            root = _xml_root(file)
            if root.find("{*}graph[@mode='dynamic']") is not None:
                file.notes.append(f"Did not use the periods in which edges of {file.name} exist.")
            marks = {"directed": False, "undirected": True, "mutual": True}
            graph = nx.read_gexf(_as_directed(root, "defaultedgetype", "type", marks))
        for *_, data in graph.edges(data=True):
            data.update(graph.graph.get("edge_default", {}) | data)
        # Gephi leaves out each weight of 1.
        if nx.get_edge_attributes(graph, "weight"):
            for *_, data in graph.edges(data=True):
                data.setdefault("weight", 1.0)
        return _flat(graph)


@attrs.frozen
class GML(Reader):
    """The Graph Modelling Language, with or without labels."""

    name = "gml"
    reads = ("network",)

    def detect(self, file: InputFile) -> bool:
        return bool(re.search(r"^graph\s*\[", "\n".join(file.head), re.MULTILINE))

    def read(self, file: InputFile) -> Any:
        import networkx as nx

        # networkx refuses a repeated edge unless the graph declares that it may have them.
        text = re.sub(r"^[ \t]*multigraph\s+[01]\b", "", file.text, flags=re.MULTILINE)
        text = re.sub(
            r"^([ \t]*graph\s*\[)", r"\1 multigraph 1 ", text, count=1, flags=re.MULTILINE
        )
        with _explaining(file, "GML"):
            graph = nx.parse_gml([line.rstrip() for line in text.split("\n")], label="id")
        for _, data in graph.nodes(data=True):
            if "name" in data and "label" not in data:
                data["label"] = data.pop("name")
        return _flat(graph)


@attrs.frozen
class NetworkxEdges(Reader):
    """The default of ``networkx.write_edgelist``: two labels and a dictionary a line."""

    name = "networkx"
    reads = ("network",)

    def detect(self, file: InputFile) -> bool:
        lines = [line for line in file.head if line and not line.startswith("#")]
        return bool(lines) and all(re.fullmatch(r"\S+ \S+ \{.*\}", line) for line in lines)

    def read(self, file: InputFile) -> Any:
        import networkx as nx

        # NumPy 2 spells its scalars as calls, which the parser refuses.
        text = re.sub(r"np\.(?:float|int)\d+\(([^()]*)\)", r"\1", file.text)
        lines = [line for line in text.split("\n") if not line.startswith("#")]
        with _explaining(file, "as an edge list of networkx"):
            return _flat(nx.parse_edgelist(lines, comments=None, create_using=nx.MultiDiGraph))


@attrs.frozen
class MatrixMarket(Reader):
    """Matrix Market, whose rows and columns are numbered from 1."""

    name = "mtx"
    reads = ("network",)

    def detect(self, file: InputFile) -> bool:
        return bool(re.match(r"%%?MatrixMarket\s", file.head[0], re.IGNORECASE))

    def read(self, file: InputFile) -> tuple[pd.DataFrame, pd.DataFrame]:
        import scipy.io
        import scipy.sparse

        text = re.sub(r"(?i)^%%?MatrixMarket", "%%MatrixMarket", file.text.strip()).encode() + b"\n"
        with _explaining(file, "Matrix Market"):
            height, width, entries, _, field, _ = scipy.io.mminfo(io.BytesIO(text))
            if entries > len(text):  # SciPy would allocate them all before it looks.
                raise ValueError(f"it is too short for the {entries:,} entries that it declares")
            matrix = scipy.sparse.coo_array(scipy.io.mmread(io.BytesIO(text)))
        if height != width:
            raise InputError(f"{file.name}: the matrix must be square, not {height} by {width}.")
        matrix.eliminate_zeros()
        edges = pd.DataFrame({"source": matrix.row + 1, "target": matrix.col + 1})
        if field != "pattern":
            edges["weight"] = matrix.data
        return edges, pd.DataFrame(index=range(1, height + 1))
