"""The same content in a workbook, a Parquet file, a DataFrame and plain text reads the same."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse

from dmpframe import InputError, read_cascades, read_network
from dmpframe.io import reader
from dmpframe.io.attributes import read_attributes
from dmpframe.io.costs import read_costs
from dmpframe.io.states import read_states
from dmpframe.limits import LIMITS
from tests.inputs import cascades_from, intervals, network_from, notes, write


def workbook(folder, rows, merged=(), formats=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for area in merged:
        book.active.merge_cells(area)
    for cell, number_format in dict(formats).items():
        book.active[cell].number_format = number_format
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def saved(frame, container, folder):
    if container == "memory":
        return frame
    path = folder / f"table.{container}"
    if container == "parquet":
        frame.to_parquet(path)
    else:
        (frame.to_csv if container == "csv" else frame.to_excel)(path)
    return path


def test_a_workbook_is_read_as_it_shows(tmp_path):
    rows = [["Edges"], ["source", "target"], [7, "hub"], ["A\nB"], ["c", "#REF!"]]
    network = read_network(workbook(tmp_path, rows, ["A1:B1", "B3:B4"], {"A3": "000"}))
    assert network.edges == [("007", "hub"), ("A\nB", "hub")]
    assert "#REF!" in notes(network)
    with pytest.raises(InputError, match="formula in cell B2 has no saved value"):
        read_network(workbook(tmp_path, [["source", "target"], ["a", "=A1"]]))


@pytest.mark.parametrize("container", ["memory", "csv", "xlsx", "parquet"])
def test_networks_in_every_container(tmp_path, container):
    def edges(frame):
        return [(str(a), str(b)) for a, b in read_network(saved(frame, container, tmp_path)).edges]

    matrix = pd.DataFrame([[0, 0, 1], [0, 1, 0], [0, 0, 0]], list("bac"), list("abc"))
    assert sorted(edges(matrix)) == [("a", "b"), ("b", "c")]
    rows = pd.DataFrame({"source": [None, 11, 12], "target": [11, 12, 13], "calls": 5})
    assert edges(rows) == [("11", "12"), ("12", "13")]
    assert edges(rows.groupby(["source", "target"]).sum()) == [("11", "12"), ("12", "13")]
    survey = pd.DataFrame({"id": [1, 2, 3], "net1": [2, 3, None], "net2": [3, None, None]})
    assert edges(survey) == [("1", "2"), ("1", "3"), ("2", "3")]


def test_a_triangular_matrix_is_noted_in_memory_too():
    upper = np.triu(np.ones((3, 3)), 1)
    for matrix in (upper, sparse.csr_array(upper), pd.DataFrame(upper)):
        assert "triangular" in notes(read_network(matrix))
        assert "triangular" not in notes(read_network(matrix, undirected=True))


def test_an_arc_keeps_its_own_value_when_edges_go_both_ways(tmp_path):
    network = network_from(tmp_path, "source,target,km\na,b,1\nb,a,2\nb,c,3\n", undirected=True)
    assert network.arc_attributes["km"].tolist() == [1, 2, 3, 3]


@pytest.mark.parametrize("container", ["memory", "csv", "parquet"])
@pytest.mark.parametrize(
    ("times", "step"),
    [
        (pd.date_range("2024-03-30", periods=3, tz="Europe/London"), "1d"),
        (pd.period_range("2023-12", periods=3, freq="M"), None),
        (pd.period_range("2023-12-25", periods=3, freq="W"), None),
        (pd.period_range("2022", periods=3, freq="Y"), "1y"),
        (pd.to_timedelta([0, 1, 2], "D"), None),
        (pd.to_timedelta([0, 1, 2], "h"), "1h"),
        (np.array([0.7, 0.8, 0.9], "float32"), 0.1),
        ([20240228, 20240229, 20240301], None),
        ([202352, 202401, 202402], None),
    ],
)
def test_times_in_every_container(tmp_path, container, times, step):
    rows = pd.DataFrame({"cascade": "x", "node": list("abc"), "time": times})
    cascades = read_cascades(saved(rows, container, tmp_path), step=step)
    assert cascades.latest.tolist() == [0, 1, 2]


def test_arrow_dates_with_a_null():
    days = [datetime.date(2024, 1, 1), datetime.date(2024, 1, 3), None]
    rows = pd.DataFrame({"node": list("abc"), "time": pd.Series(days, dtype="date32[pyarrow]")})
    assert read_cascades(rows, empty="never").latest.tolist() == [0, 2]


def test_a_wide_frame_needs_no_format():
    wide = pd.DataFrame({"node": ["a", "b"], "x": [0, 2], "y": [1, 0]})
    assert intervals(read_cascades(wide))["x", "b"] == (2, 2)


def test_contacts_and_regimes_follow_the_days_of_the_cascades(tmp_path):
    text = "node,time\na,2024-03-01T00:30+09:00\nb,2024-03-02T00:30+09:00\n"
    cascades = cascades_from(tmp_path, text, step="1d")
    network = network_from(tmp_path, "time,source,target\n2024-02-29T16:00Z,a,b\n", temporal=True)
    assert network.contacts.steps(cascades.clock) == cascades.starts
    assert cascades.clock.steps(["2024-03-01T00:00+09:00"]) == cascades.starts
    assert cascades.clock.steps(["2024-03-01"]) == cascades.starts


def test_a_panel_gives_intervals_and_recoveries(tmp_path):
    states = {"a": "IRRR", "b": "SSII", "c": "SSSS", "d": "SS"}
    rows = [f"{node},{2 * k},{state}\n" for node in states for k, state in enumerate(states[node])]
    cascades = cascades_from(tmp_path, "node,week,state\n" + "".join(rows))
    assert intervals(cascades) == {("0", "a"): (0, 0), ("0", "b"): (3, 4), ("0", "d"): (3, 7)}
    assert cascades.recovery[:2].tolist() == [2, 7]


def test_a_multiplicity_of_konect_counts_contacts(tmp_path):
    network = network_from(tmp_path, "% asym positive\n1 2 5 100\n2 3 1 200\n", temporal=True)
    assert network.contacts.count.tolist() == [5, 1]
    dynamic = network_from(tmp_path, "% asym dynamic\n1 2 +1 100\n1 2 -1 200\n", temporal=True)
    assert dynamic.contacts.time.tolist() == [100]


@pytest.mark.parametrize("container", ["memory", "csv", "xlsx", "parquet"])
@pytest.mark.parametrize("key", ["node", "cascade"])
def test_attribute_tables(tmp_path, container, key):
    frame = pd.DataFrame({key: [12.0, 7.0], "age": [30.5, None], "sex": [None, "f"]})
    for given in (frame, frame.set_index(key)):
        table, _ = read_attributes(saved(given, container, tmp_path), key, [])
        assert (table.index.tolist(), list(table)) == (["12", "7"], ["age", "sex"])
        assert table.isna().to_numpy().tolist() == [[False, True], [True, False]]
        assert (table["age"]["12"], table["sex"]["7"]) == (30.5, "f")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node,age\na,1\na,2\n", 'line 3: the node "a" already has a row'),
        ("node,age\na,1\n,2\n", "line 3: the node is empty"),
        ("age,sex\n1,f\n", 'no column "node"'),
    ],
)
def test_attribute_tables_that_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_attributes(write(tmp_path, text), "node", [])


@pytest.mark.parametrize(
    ("rows", "is_plain"),
    [
        ("1,007,0\n1,7,2\n01,NA,1", True),
        ("x,12.0,2024-01-01\nx,13,2024-01-03\nx,a,never\n", True),
        ("x,a,0\nx,b,1\nx,b,1\n", True),
        ("1,007,0\n1,7,2\n1,+7,1\n1,-0,1\n1,0,3\n", True),
        ("1,10,0\n1,9,2\n2,-1,1\n2,9,3", True),
        ("1,10,20240228\n1,9,20240301\n2,0,20240101\n", True),
        ("1,10,202352\n1,9,202401\n", True),
        ("1,10,45000\n1,9,45003\n10,9,45001\n", True),
        ("1,999,0\n1,1000,100\n1,9223372036854775807,99\n", True),
        ("1,1e3,0\n1,1000,2\n1,2.50,1\n", True),
        ("1,TRUE,0\n1,true,2\n1,False,1\n", True),
        ("1,99999999999999999999,0\n1,18446744073709551615,2\n", True),
        ("x,a,0\n\nx,b,1\n", False),
        ("x,a,0\ncascade,node,time\nx,b,1\n", False),
        ("x,a,0\n,,\nx,b,1\n", False),
        ("-,-,-\nx,a,0\nx,b,1\n", False),
        ("x,a,0\nx,b,1\nTotal,2,1\n", False),
        ("x, a,0\nx,b,1\n", False),
        ("x,a,0,\nx,b,1\n", False),
    ],
)
def test_the_quick_way_agrees_with_the_careful_one(tmp_path, monkeypatch, rows, is_plain):
    text = "cascade,node,time\n" + rows
    assert (reader.plain_table(text.encode(), "input.csv") is not None) == is_plain
    quick = cascades_from(tmp_path, text)
    monkeypatch.setattr(reader, "plain_table", lambda text, name: None)
    careful = cascades_from(tmp_path, text)
    assert (intervals(quick), quick.provenance) == (intervals(careful), careful.provenance)
    assert quick.lines.tolist() == careful.lines.tolist()


@pytest.mark.parametrize("first", ["-7", "70"])
@pytest.mark.parametrize("last", ["7", "007", "x", "TRUE", "7.5", "9223372036854775809"])
def test_the_quick_way_keeps_a_label_that_is_unlike_those_of_earlier_chunks(first, last):
    chunk = 2**18  # pandas infers a type for each such number of rows of three columns.
    text = "cascade,node,time\n" + f"1,{first},0\n" * chunk + f"1,{last},0\n"
    rows = reader.plain_table(text.encode(), "input.csv")
    assert dict(rows["node"].astype(str).value_counts()) == {first: chunk, last: 1}


def test_the_quick_way_keeps_to_the_limit_on_rows(monkeypatch):
    monkeypatch.setitem(LIMITS, "rows", 2)
    with pytest.raises(InputError, match="3 rows are over the limit"):
        reader.plain_table(b"cascade,node,time\nx,a,0\nx,b,1\n", "input.csv")


def test_tables_of_states_and_costs_have_the_same_labels(tmp_path):
    assert read_states(write(tmp_path, "Today\nnode,state\n12.0,I\n")) == {"12": "I"}
    assert read_costs(write(tmp_path, "Prices\nnode,cost\n12.0,1.5\n")) == {"12": 1.5}
