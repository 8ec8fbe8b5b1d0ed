import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dmpframe
from dmpframe import FitWarning, read_cascades, read_network
from dmpframe.fitting.inspection import inspect

CLUB = nx.karate_club_graph()
LAYOUTS = ("--population", "--final", "--min-size")
QUICK = {"method": "dmprec", "checks": False, "share": {"alpha": "all"}}


def noticed(network, table, node_table=None, **options):
    summary = inspect(read_network(network, node_table=node_table), read_cascades(table, **options))
    return [s["option"] for s in summary["suggestions"] if s["option"].startswith(LAYOUTS)]


def villages(count=6, size=20):
    graph = nx.disjoint_union_all([nx.cycle_graph(size)] * count)
    people = pd.DataFrame({"node": list(graph), "village": np.array(graph) // size})
    table = people.rename(columns={"village": "cascade"}).assign(time=people["node"] % size)
    return graph, people, table[table["time"] < size // 2]


def test_a_cascade_for_each_village():
    graph, people, table = villages()
    assert noticed(graph, table) == ["--population COLUMN"]
    graph.add_edges_from((k, k + 20) for k in range(0, 100, 20))
    assert noticed(graph, table, people) == ["--population village"]
    with pytest.warns(FitWarning, match="Try --population village"):
        dmpframe.fit(graph, table, node_table=people, background=True, **QUICK)


def test_final_states_without_an_origin():
    table = pd.DataFrame({"cascade": [1, 1, 1, 2, 2], "node": [0, 1, 2, 0, 3], "time": 7})
    assert noticed(CLUB, table) == ["--final --origin TIME"]
    assert noticed(CLUB, table, origin=0) == []
    with pytest.warns(FitWarning, match="Try --final --origin TIME"):
        dmpframe.fit(CLUB, table, final=True, horizon=8, **QUICK)


@pytest.mark.parametrize("least", [2, 3, 5])
def test_no_small_cascades(least):
    table = dmpframe.simulate(CLUB, model="ic", values={"alpha": 0.15}, cascades=600, horizon=8)
    large = table[table.groupby("cascade")["node"].transform("size") >= least]
    assert noticed(CLUB, large) == [f"--min-size {least}"]


def test_cascades_that_reach_all_but_the_hidden_nodes_raise_no_alarm():
    graph = nx.complete_graph(8)
    table = dmpframe.simulate(graph, values={"alpha": 0.7}, cascades=200, horizon=8, hidden=[0, 1])
    assert set(table.groupby("cascade").size()) == {6, 7}
    assert noticed(graph, table) == []


@pytest.mark.parametrize("alpha", [0.02, 0.2, 0.9])
@pytest.mark.parametrize("count", [5, 1000])
def test_plain_studies_raise_no_alarm(alpha, count):
    homes = nx.disjoint_union_all([nx.complete_graph(size) for size in (2, 3, 4)])
    for graph in (CLUB, nx.cycle_graph(300), homes):
        table = dmpframe.simulate(graph, values={"alpha": alpha}, cascades=count, horizon=8)
        assert noticed(graph, table) == []
