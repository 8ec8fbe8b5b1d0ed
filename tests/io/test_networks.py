import hashlib

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from dmpframe import InputError, read_network
from dmpframe.io.nodes import read_nodes
from tests.inputs import network_from, notes, write


def test_loops_and_repeats_are_noted_and_lines_kept(tmp_path):
    text = "source,target,km\nb,a,1\nc,c,2\n\nb,a,1\na,b,3\na,b,4\nd,,\n"
    network = network_from(tmp_path, text)
    assert (network.nodes, network.edges) == (("b", "a", "c", "d"), [("b", "a"), ("a", "b")])
    np.testing.assert_array_equal(network.arc_attributes["km"], [1, np.nan])
    for note in ("1 self-loop", "2 repeated edges", '"km" empty for 1 arc', "a source alone"):
        assert note in notes(network)
    assert network.where(1) == network._sorted()[0].where(0) == "input.csv, line 6"
    assert network.provenance.sha256 == hashlib.sha256(text.encode()).hexdigest()


def test_undirected_edges_give_both_arcs(tmp_path):
    network = network_from(tmp_path, "source,target,km\na,b,1\nb,c,2\n", undirected=True)
    assert network.edges == [("a", "b"), ("b", "a"), ("b", "c"), ("c", "b")]
    assert network.arc_attributes["km"].tolist() == [1, 1, 2, 2]
    assert network.provenance.options == {"undirected": True}
    gephi = network_from(tmp_path, "Source,Target,Type\na,b,Directed\nb,c,Undirected\n")
    assert gephi.edges == [("a", "b"), ("b", "c"), ("c", "b")]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("state2\tstate1\nb\ta\nc\tb\n", {}),
        ("destination,passengers,origin\nb,5,a\nc,6,b\n", {}),
        ("mentor,student,years\na,b,5\nb,c,6\n", {}),
        (",source,target\n0,a,b\n1,b,c\n", {}),
        ("Student,Mentor\nb,a\nc,b\n", {"source": "mentor", "target": "Student"}),
        ("b a\nc b\n", {"source": "2", "target": "1"}),
        ("3 2\na b\nb c\n", {}),
        ("n=3 m=2 OPT=[1]\na b\nb c\n", {}),
        ("a b\nb c 0.5\n", {}),
    ],
)
def test_the_ends_are_found(tmp_path, text, columns):
    assert network_from(tmp_path, text, columns=columns).edges == [("a", "b"), ("b", "c")]


@pytest.mark.parametrize(
    "text",
    ["a b c d\nb c\nc d a\nd a\n", "17 25 1.5 31 2\n25 31 1\n31 17 1 25 2 48 3.5\n17 48 1\n"],
    ids=["adjacency list", "cascades"],
)
def test_rows_of_many_lengths_are_not_taken_for_edges(tmp_path, text):
    with pytest.raises(InputError, match="rows of many lengths"):
        network_from(tmp_path, text)


def test_rows_of_many_lengths_are_edges_if_the_user_says_so(tmp_path):
    network = network_from(
        tmp_path, "a b\nb c 1\nc a 1 2\n", columns={"source": "1", "target": "2"}
    )
    assert network.edges == [("a", "b"), ("b", "c"), ("c", "a")]


def test_labels_that_look_alike_stay_apart_with_a_note(tmp_path):
    network = network_from(tmp_path, "source,target\nAnn,Bob\nBOB,Cy\n")
    assert len(network.nodes) == 4
    assert '"Bob" and "BOB"' in notes(network)


def test_objects_in_memory_keep_their_labels():
    graph = nx.Graph([((0, 0), 1, {"km": 2.5})])
    graph.add_node("alone", age=3)
    network = read_network(graph)
    assert network.nodes == ((0, 0), 1, "alone")
    assert network.edges == [((0, 0), 1), (1, (0, 0))]
    assert network.arc_attributes["km"].tolist() == [2.5, 2.5]
    assert network.node_attributes["age"][2] == 3
    assert read_network(pd.DataFrame({"source": [1, 2], "target": ["2", "3"]})).nodes == (
        1,
        "2",
        "3",
    )
    matrix = read_network(sparse.csr_array([[0, 0.5, 0], [0, 0, 0], [0, 0, 0]]))
    assert (matrix.nodes, matrix.edges) == ((0, 1, 2), [(0, 1)])
    assert matrix.arc_attributes["weight"].tolist() == [0.5]
    assert read_network(nx.to_pandas_adjacency(nx.DiGraph([("a", "b")]))).edges == [("a", "b")]
    assert read_network(network) is network


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (nx.path_graph(2), {"encoding": "cp1252"}, '"encoding" would do nothing'),
        (nx.path_graph(2), {"undirectd": True}, 'Did you mean "undirected"'),
        (nx.path_graph(2), {"columns": {"time": "t"}}, "without --temporal"),
        (nx.path_graph(2), {"temporal": True}, 'no column "time"'),
        (nx.Graph([(1, "1")]), {}, 'two nodes are called "1"'),
        (pd.DataFrame({"source": [1], "tagret": [2]}), {}, 'Did you mean "tagret"'),
        (sparse.coo_array((2, 3)), {}, "must be square"),
        (sparse.coo_array((10**9, 10**9)), {}, "nodes are over the limit"),
        ([(1, 2)], {}, "not list"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(InputError, match=message):
        read_network(source, **options)


def test_a_network_that_is_read_takes_no_options():
    with pytest.raises(InputError, match='"undirected" would do nothing'):
        read_network(read_network(nx.path_graph(2)), undirected=True)


def contacts_of(network):
    found = network.contacts
    records = zip(found.arc, found.time, found.count, strict=True)
    return sorted((*network.edges[arc], time, count) for arc, time, count in records)


def test_contacts(tmp_path):
    text = "contacts,time,source,target\n2,5,a,b\n1,0.5,a,b\n1,3,b,b\n"
    expected = [("a", "b", 0.5, 1), ("a", "b", 5, 2)]
    assert contacts_of(network_from(tmp_path, text, temporal=True)) == expected
    assert "--temporal" in notes(network_from(tmp_path, text))
    with pytest.raises(InputError, match=r'line 2: .* not "-2"'):
        network_from(tmp_path, text.replace("2,5", "-2,5"), temporal=True)


@pytest.mark.parametrize("text", ["71 1 2\n72 2 1\n", "1 2 71\n2 1 72\n"])
def test_the_times_of_contacts_are_found_without_a_header(tmp_path, text):
    expected = [("1", "2", 71, 1), ("2", "1", 72, 1)]
    assert contacts_of(network_from(tmp_path, text, temporal=True)) == expected


@pytest.mark.parametrize("rows", ["31/1/2024,a,b\n", "31/1/2024,a,b\n31/1/2024,b,a\n"])
def test_an_undirected_contact_counts_once_each_way(tmp_path, rows):
    network = network_from(tmp_path, "date,from,to\n" + rows, temporal=True, undirected=True)
    day = np.datetime64("2024-01-31")
    assert contacts_of(network) == [("a", "b", day, 1), ("b", "a", day, 1)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("007\r\n\r\nLee, Ann \r\nNA", ("007", "Lee, Ann", "NA")),
        ('node\n"a,b"\n# gone\nc\nc\n', ("a,b", "c")),
        ("node,reason\na,left\n", ("a",)),
        ("Hidden\nNode;Cascade\na;1\nb;1\na;2\n", {"1": ("a", "b"), "2": ("a",)}),
    ],
)
def test_lists_of_nodes(tmp_path, text, expected):
    assert read_nodes(write(tmp_path, text.encode("utf-16"))) == expected
