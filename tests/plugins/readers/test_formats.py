import attrs
import networkx as nx
import pandas as pd
import pytest

import dmpframe
from dmpframe import InputError
from tests.inputs import cascades_from, intervals, network_from, notes

ARCS = {("1", "2"), ("2", "3")}
BOTH = ARCS | {("2", "1"), ("3", "2")}
PAJEK = '*Vertices 3\n1 "a b"\n2 "c"\n3 "d"\n*Arcs :1 "like"\n1 2 4\n*Edges :2 "hate"\n2 3\n'


@pytest.mark.parametrize(
    ("text", "arcs"),
    [
        (",1,2,3\n1,0,1,0\n2,0,0,1\n3,0,0,0\n", ARCS),
        ("Title\nid;b;a;c\nc;0;;0\na;0,5;0;0\nb;0;0;2\n", {("a", "b"), ("b", "c")}),
        ("a b c\na 0 1 0\nb 0 0 0\nc 0 0 0\n", {("a", "b")}),
        ("a,b,c\n0,1,0\n0,0,0\n0,0,0\n", {("a", "b")}),
        ("0 1 0\n0 0 1\n0 0 0\n", {("0", "1"), ("1", "2")}),
        ("1 2 5\n2 3 5\n3 1 5\n", ARCS | {("3", "1")}),
        ("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 .5\n2 3 1\n", ARCS),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 2\n", BOTH),
        ("% asym positive\n% 2 3 3\n1 2 1\n2 3 1\n", ARCS),
        ("% sym unweighted\n1 2\n2 3\n", BOTH),
        ("% bip unweighted\n1 1\n", {("a1", "b1"), ("b1", "a1")}),
        ("# Directed graph: a.txt\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n", ARCS),
        ("# Directed graph: a.txt\n# ToNodeId,FromNodeId\n2,1\n3,2\n", ARCS),
        ("# Undirected graph: a.txt\n# Nodes: 3 Edges: 2\n1\t2\n2\t3\n", BOTH),
        ("28820 1 2\n28860 2 3\n29300 1 2\n", BOTH),
        ("1,a.com\n2,b.com\n3,c.com\n\n1,2\n2,3\n", ARCS),
        ("1,1\n2,2\n3,3\n\n1,2,0,0.1,1,0.2,\n2,3,0,0.1,1,0.2,\n", ARCS),
        ("Sites\n\n1;a;\n2;b;\n\n3;c;\n;;\n1;2;0,5\n2;3;0,1\n", ARCS),
        ('"1"\t"a"\n"2"\t"b"\n"3"\t"c"\n\n"1"\t"2"\n"2"\t"3"\n', ARCS),
        ("1,a.com\n2,b.com\n\n1,2\n2,3\n", ARCS),
        ("1,Paris, Texas\n2,b\n3,c\n\n1,2\n2,3\n", ARCS),
        ("1,1,\n1,2,0.5\n2,3,0.5\n\n2,1,0.5\n", ARCS | {("2", "1")}),
        ("1,2\n\n2,3\n", ARCS),
        ("from,to\n1,a\n\n2,b\n", {("1", "a"), ("2", "b")}),
        ("*Vertices 3\n*Arcslist\n1 2\n*Matrix\n0 0 0\n0 0 1\n0 0 0\n", ARCS),
        (PAJEK, {("a b", "c"), ("c", "d"), ("d", "c")}),
        (
            "graph [ directed 1 node [ id 1 ] node [ id 2 ]\n"
            "edge [ source 1 target 2 ] edge [ source 1 target 2 ] ]",
            {("1", "2")},
        ),
        (
            '<graphml><graph edgedefault="directed"><edge source="1" target="2"/>'
            '<edge source="2" target="3" directed="false"/></graph></graphml>',
            ARCS | {("3", "2")},
        ),
    ],
)
def test_networks_are_detected(tmp_path, text, arcs):
    assert set(network_from(tmp_path, text).edges) == arcs


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("form", ["graphml", "gexf", "gml", "pajek", "edgelist"])
def test_what_networkx_writes(tmp_path, form, kind):
    graph = kind([("Zoë", "007", {"weight": 0.5}), ("007", "NA", {"weight": 2.0})])
    getattr(nx, f"write_{form}")(graph, tmp_path / "graph")
    unmarked = form == "edgelist" and kind is nx.Graph
    network = dmpframe.read_network(tmp_path / "graph", undirected=unmarked)
    weights = dict(zip(network.edges, network.arc_attributes["weight"], strict=True))
    assert weights == nx.get_edge_attributes(graph.to_directed(), "weight")


def test_netinf_says_when_a_node_is_not_listed(tmp_path):
    assert "not in the list" in notes(network_from(tmp_path, "1,a\n2,b\n\n1,2\n2,3\n"))
    assert not notes(network_from(tmp_path, "1,a\n2,b\n3,c\n\n1,2\n2,3\n"))


@pytest.mark.parametrize("form", ["{:.1f}", "{:.2E}", "{:.18e}"])
@pytest.mark.parametrize("nodes", ["{0},a\n{1},b\n{2},c\n", "{0},{0}\n{1},{1}\n{2},{2}\n"])
def test_netinf_ids_that_are_spelt_as_floats(tmp_path, nodes, form):
    ids = [form.format(number) for number in (0, 1, 12)]
    for edges in ("{0},{1}\n{1},{2}\n", "{0},1\n{1},12\n", "0,{1}\n1,{2}\n"):
        network = network_from(tmp_path, f"{nodes}\n{edges}".format(*ids))
        assert (network.nodes, network.edges) == (("0", "1", "12"), [("0", "1"), ("1", "12")])
    cascades = cascades_from(tmp_path, f"{nodes}\n{{0}},0,{{2}},3\n".format(*ids))
    assert (cascades.nodes, cascades.latest.tolist()) == (("0", "12"), [0, 3])


def test_netinf_ids_that_were_rounded_into_one_are_refused(tmp_path):
    with pytest.raises(InputError, match='two nodes are called "10"'):
        network_from(tmp_path, "9E+00,a\n1E+01,b\n1E+01,c\n1E+01,d\n\n9E+00,1E+01\n")


def test_relations_and_ids(tmp_path):
    network = network_from(tmp_path, PAJEK, part="like", node_ids=True)
    assert (network.nodes, network.edges) == (("1", "2", "3"), [("1", "2")])
    assert "Joined the relations like, hate" in notes(network_from(tmp_path, PAJEK))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml><graph id="&a;"/></graphml>', "XML entities"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><gexf><graph id="&a;"/></gexf>', "XML entities"),
        ("<graphml><graph>", "not valid GraphML: .*line 1"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "not valid GML"),
        ("*Vertices 2\n*Arcs\n1 3\n", "line 3: expected vertices from 1 to 2"),
        ("*Vertices 9000000000\n", "over the limit"),
        ("1,a\nx2,b\n3,c\n\n1,3\n2,3\n", 'line 2: expected the number of a node, not "x2"'),
        ("1,a\n2,b\n2,c\n\n1,2\n", 'two nodes are called "2"'),
        ("%%MatrixMarket matrix coordinate real general\n2 2 9000000000\n", "too short"),
        (",a,b,c\na,0,1,0\nb,0,0,1\nd,0,0,0\n", '"c" needs one row and one column'),
        (",a,b,c\na,0,1,0\nb,0,0,x\nc,0,0,0\n", 'line 3: the entry "x"'),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        network_from(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0,1,5\n0,2,7\n0,3,8\n1,2,0\n1,1,1\n", {}),
        ("node,0,1\n1,5,1\n2,7,0\n3,8,never\n", {}),
        ("1,2,3,Cascade\n5,7,8,0\n1,0,,1\n", {"empty": "never"}),
        ("town,0,1\n1,5,1\n2,7,0\n3,8,inf\n", {"columns": {"node": "town"}}),
        ("1,a\n2,b\n3,c\n\n3,8.5,2,7.5,1,5.5\n2,0,1,1\n", {"step": 1}),
        ("1,1\n2,2\n3,3\n\n1;2,0,1,1\n0;1,5,2,7,3,8\n", {}),
        ("1,1\n2,2\n3,3\n\n1,5;2,7;3,8\n2,0;1,1\n", {}),
        ("1;a;;\n2;b;;\n3;c;;\n;;;\n3;8,5;2;7,5;1;5,5\n2;0;1;1\n", {"step": 1}),
        ("1 2 2.0 3 3.0 \n2 1 1.0 \n", {}),
        ("1,5 2,7 3,8\n2,0 1,1\n", {}),
    ],
)
def test_cascades_are_detected(tmp_path, text, options):
    steps = {("0", "1"): 0, ("0", "2"): 2, ("0", "3"): 3, ("1", "2"): 0, ("1", "1"): 1}
    expected = {key: (step, step) for key, step in steps.items()}
    assert intervals(cascades_from(tmp_path, text, **options)) == expected


def test_a_wide_table_must_say_what_its_rows_are(tmp_path):
    with pytest.raises(InputError, match="node=1 or cascade=1"):
        cascades_from(tmp_path, ",x,y\na,0,1\nb,1,0\n")
    table = pd.DataFrame({"x": [0, 2]}, index=pd.Index(["a", "b"], name="node"))
    assert intervals(dmpframe.read_cascades(table, format="wide"))["x", "b"] == (2, 2)


@pytest.mark.parametrize(("certainty", "chosen"), [(True, "outside"), (0.9, "outside"), (0.5, "a")])
def test_the_surest_reader_is_chosen(tmp_path, certainty, chosen):
    @attrs.frozen
    class Outside(dmpframe.Reader):
        name = "outside"
        reads = ("network",)

        def detect(self, file):
            return certainty

        def read(self, file):
            return pd.DataFrame({"source": ["outside"], "target": ["b"]})

    dmpframe.register(Outside)
    try:
        network = network_from(tmp_path, '{"links": [{"source": "a", "target": "b"}]}')
    finally:
        dmpframe.unregister(Outside)
    assert network.edges == [(chosen, "b")]


def test_a_reader_from_outside_is_detected_and_checked(tmp_path):
    @attrs.frozen
    class Pairs(dmpframe.Reader):
        name = "pairs"
        reads = ("network",)

        def detect(self, file):
            return file.data.startswith(b"\0\0\0")

        def read(self, file):
            return pd.DataFrame({"source": [*file.data[3::2]], "target": [*file.data[4::2]]})

    dmpframe.register(Pairs)
    try:
        network = network_from(tmp_path, bytes([0, 0, 0, 1, 2, 3, 3]))
    finally:
        dmpframe.unregister(Pairs)
    assert (network.nodes, network.edges) == (("1", "2", "3"), [("1", "2")])
