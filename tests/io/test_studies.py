"""Tables of nodes and of cascades, pairs and populations."""

import itertools
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dmpframe
from dmpframe import InputError, read_cascades, read_network
from dmpframe.analysis.rewiring import rewired
from dmpframe.fitting.pipeline import pipeline_of
from tests.commands import folder, refusal, run, write  # noqa: F401

PEOPLE = pd.DataFrame({"node": list("abcdef"), "home": [1, 2, 1, 2, 1, 3], "age": range(6)})
CASES = pd.DataFrame({"node": list("cabd"), "time": [3, 4, 10, 12]})
FIT = "fit network.csv cascades.csv --horizon 5 --method dmprec --no-checks"


def study(people=PEOPLE, cases=CASES, **options):
    options = {"pairs": "home", "population": "home", **options}
    return pipeline_of(people, cases, options)._read(people, cases)


def rows(cascades):
    columns = cascades.cascade, cascades.node, cascades.earliest, cascades.latest
    return [
        (cascades.names[c], cascades.nodes[i], first, last)
        for c, i, first, last in zip(*columns, strict=True)
    ]


def test_a_node_table_adds_nodes_and_attributes():
    table = pd.DataFrame({"node": ["2", "9", "0"], "age": [20, 90, 5]})
    network = read_network(nx.path_graph(3), node_table=table)
    assert network.nodes == (0, 1, 2, "9")
    np.testing.assert_equal(network.node_attributes["age"].to_numpy(), [5, np.nan, 20, 90])
    notes = " ".join(network.provenance.notes)
    assert 'without any arc, such as "9"' in notes
    assert 'no row for 1 node of the network, such as "1"' in notes
    with pytest.raises(InputError, match="Label them alike"):
        read_network(nx.path_graph(3), node_table=PEOPLE)


@pytest.mark.parametrize(
    ("income", "weight", "expected"),
    [
        ("1.250", "61,5", 1250),
        ("1,250", "61,5", 1.25),
        ("1,250", "61.5", 1250),
        ("1.250", "6", 1.25),
    ],
)
def test_one_column_settles_the_decimal_mark_of_another(income, weight, expected):
    write(people=f"node;income;weight\nA;{income};70\nB;900;{weight}\nC;0;80\n")
    network = read_network("network.csv", node_table="people.csv")
    assert network.node_attributes["income"].tolist() == [expected, 900, 0]
    assert income in " ".join(network.provenance.notes)


def test_a_cascade_table_follows_the_names():
    table = pd.DataFrame({"cascade": [2, 7, 1], "topic": ["two", "seven", "one"]})
    cascades = read_cascades("cascades.csv", cascade_table=table)
    assert cascades.attributes["topic"].tolist() == ["one", "two"]
    assert cascades.select(np.array([False, True])).attributes["topic"].tolist() == ["two"]
    assert 'that of "7"' in cascades.provenance.notes[-1]
    with pytest.raises(InputError, match='no row for cascade "1"'):
        read_cascades("cascades.csv", cascade_table=table[:2])


@pytest.mark.parametrize("pairs", ["all", "home"])
def test_pairs_match_a_plain_loop(pairs):
    home = np.random.default_rng(0).choice([1, 2, 3, 4, np.nan], 20)
    network = read_network(pd.DataFrame({"node": range(20), "home": home}), pairs=pairs)
    every = itertools.permutations(range(20), 2)
    assert network.edges == [(i, j) for i, j in every if pairs == "all" or home[i] == home[j]]
    assert ("Gave no arcs" in " ".join(network.provenance.notes)) == (pairs == "home")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": "all"}, "35,994,000 pairs are over the limit .* Give --pairs a column"),
        ({"pairs": "hom"}, 'no attribute "hom".* mean "home"'),
        ({"pairs": "home"}, "there would be no arc"),
        ({"pairs": "all", "undirected": True}, '"undirected" would do nothing'),
    ],
)
def test_pairs_that_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_network(pd.DataFrame({"node": range(6000), "home": range(6000)}), **options)


def test_each_population_starts_at_its_own_first_case():
    _, cascades = study(horizon=4)
    assert (cascades.closed, cascades.starts.tolist()) == (True, [3, 10])
    assert rows(cascades) == [
        *[("1", "a", 1, 1), ("1", "c", 0, 0), ("1", "e", 4, 4)],
        *[("2", "b", 0, 0), ("2", "d", 2, 2)],
    ]
    assert "Left out 1 of the 3 populations" in cascades.provenance.notes[-1]
    line_list = PEOPLE.merge(CASES, how="left")
    assert rows(study(line_list, line_list, horizon=4, empty="never")[1]) == rows(cascades)


def test_a_population_without_a_row_is_a_quiet_cascade():
    homes = pd.DataFrame({"cascade": [3, 2, 1], "rooms": [30, 20, 10]})
    _, cascades = study(origin=0, end=12, horizon=20, background=True, cascade_table=homes)
    assert rows(cascades)[-1] == ("3", "f", 13, 20)
    assert cascades.attributes["rooms"].tolist() == [10, 20, 30]
    assert study(origin=0, background=True, min_size=1)[1].names == ("1", "2")


def test_arcs_between_populations_are_counted_and_left_out():
    contacts = pd.DataFrame({"source": list("aabb"), "target": list("bcda"), "time": range(4)})
    network, _ = study(contacts, pairs=None, node_table=PEOPLE, temporal=True)
    assert network.edges == [("a", "c"), ("b", "d")]
    assert (network.contacts.arc.tolist(), network.contacts.time.tolist()) == ([0, 1], [1, 2])
    assert network.provenance.notes[-1].startswith("Left out 2 arcs of 4")


@pytest.mark.parametrize(
    ("people", "cases", "message"),
    [
        (PEOPLE, CASES.assign(cascade=1), 'node "b" has the home "2", but a row in cascade "1"'),
        (PEOPLE.replace({"home": {3: np.nan}}), CASES, 'node "f" has no "home"'),
        (PEOPLE, CASES.replace("d", "z"), 'node "z" is not in the network'),
    ],
)
def test_populations_that_are_refused(people, cases, message):
    with pytest.raises(InputError, match=message):
        study(people, cases)


def test_populations_with_leading_zeros_and_other_headings():
    write(people="Child,Home,Day\na,007,0\nb,007,1\nc,010,5\nd,010,never\n")
    columns = {"node": "Child", "cascade": "Home"}
    network, cascades = study("people.csv", "people.csv", pairs="Home", columns=columns)
    assert (len(network.edges), cascades.starts.tolist()) == (4, [5, 0])


def test_rewiring_keeps_to_the_populations():
    network = read_network(nx.disjoint_union(nx.cycle_graph(20), nx.cycle_graph(20)))
    group = np.array(network.nodes) // 20
    shuffled = rewired(network, np.random.default_rng(0), group)
    assert (group[shuffled.tails] == group[shuffled.heads]).all()
    assert len(set(shuffled.edges) & set(network.edges)) < 40


def test_households_are_fitted_and_scored_as_a_closed_form_says():
    # In 30 of 40 homes the second person falls ill at the one step at which it can.
    people = pd.DataFrame({"node": range(100), "home": np.arange(100) // 2})
    cases = pd.DataFrame({"node": [*range(0, 80, 2), *range(1, 60, 2)]})
    cases["time"] = cases["node"] % 2
    options = {"pairs": "home", "population": "home", "share": {"alpha": "all"}}
    result = dmpframe.fit(
        people, cases, method={"name": "auto", "prior": False}, checks=False, **options
    )
    assert result.edges["alpha"][0] == pytest.approx(0.75, abs=1e-3)
    exact = 30 * np.log(0.75) + 10 * np.log(0.25)
    assert dmpframe.score(result, cases).loss == pytest.approx(-exact / 80, rel=1e-3)
    _, again = study(people, dmpframe.simulate(result), horizon=2)
    assert np.bincount(again.cascade[again.latest == 0]).tolist() == [1] * 50
    assert 28 <= (again.latest == 1).sum() <= 46  # Binomial, with a mean of 37.5 ± 3.1.


def test_a_line_list_is_named_once():
    write(children="node,class,time\na,1,0\nb,1,1\nc,1,never\nd,2,never\n")
    options = "--pairs class --share alpha=all --method dmprec --no-checks --horizon 2"
    assert "Did not use" not in run(f"fit children.csv {options} --out fit").stderr
    assert dmpframe.load("fit").edges["alpha"].tolist() == pytest.approx([0.5] * 6, abs=1e-3)
    assert "1 cascade" in run("inspect children.csv --pairs class --horizon 2").stdout


def test_tables_are_inputs_like_the_others():
    write(people="node,age\nA,1\nB,2\nC,3\n", topics="cascade,topic\n1,x\n2,y\n")
    Path("old").mkdir()
    for file in list(Path().glob("*.csv")):
        shutil.move(file, "old")
    tables = "--node-table old/people.csv --cascade-table old/topics.csv"
    run(
        f"{FIT} {tables} --out old/fit".replace(" network", " old/network").replace(
            " casc", " old/casc"
        )
    )
    Path("old").rename("new")
    moved = dmpframe.load("new/fit")
    assert moved.config["network"]["node_table"] == {"path": str(Path("new/people.csv").resolve())}
    assert list(moved.inputs) == ["network", "cascades", "node_table", "cascade_table"]
    assert "is an input" in refusal("predict new/fit --sources A --overwrite --out new/topics.csv")
    run("run new/fit/pipeline.toml --out again")
    assert dmpframe.load("again").network.node_attributes["age"].tolist() == [1, 2, 3]


def test_a_checkpoint_knows_the_tables():
    def fit(topics):
        table = pd.DataFrame({"cascade": [1, 2], "topic": topics})
        options = {"method": "dmprec", "checks": False, "horizon": 5, "checkpoint": "progress"}
        return dmpframe.fit("network.csv", "cascades.csv", cascade_table=table, **options)

    fit(["x", "y"])
    with pytest.raises(InputError, match="the cascades are not the same"):
        fit(["y", "x"])


def test_a_sheet_as_the_node_table():
    with pd.ExcelWriter("study.xlsx") as book:
        pd.read_csv("network.csv").to_excel(book, sheet_name="arcs", index=False)
        pd.DataFrame({"node": ["A", "Z"], "age": 1}).to_excel(book, sheet_name="who", index=False)
    parts = "--part network=arcs --part node_table=who"
    assert "4 nodes" in run(f"inspect study.xlsx --node-table study.xlsx {parts}").stdout
    table = 'node_table = { path = "study.xlsx", part = "who" }'
    Path("study.toml").write_text(f'[network]\npath = "network.csv"\n{table}\n')
    network, _ = dmpframe.Pipeline.from_toml("study.toml")._read(None, "cascades.csv")
    assert network.nodes == ("A", "B", "C", "Z")
