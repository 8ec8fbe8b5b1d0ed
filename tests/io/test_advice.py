"""Whatever option a refusal or a note names does the job, when it is typed as it stands."""

import gzip
import json
import re
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import dmpframe
from dmpframe.cli import main
from dmpframe.fitting.pipeline import pipeline_of
from dmpframe.io.costs import read_costs
from dmpframe.io.measurements import read_measurements
from dmpframe.limits import LIMITS
from dmpframe.registry import registry
from tests.commands import folder, refusal, run, write  # noqa: F401
from tests.inputs import notes

LONG = "cascade,node,time\n"
ADVICE = r"--[a-z-]+ (?:'[^']*'|[\w=,.-]*\w)"
HOMES = "node,home\nA,1\nB,1\nC,2\nD,2\nE,3\nF,3\n"
PAJEK = '*Vertices 3\n1 "A"\n2 "B"\n3 "C"\n*Arcs :1 "like"\n1 2\n*Arcs :2 "hate"\n2 3\n'
TWO_GRAPHS = "".join(
    f"graph [ directed 1 node [ id 1 ] node [ id 2 ] node [ id 3 ] {edges} ]\n"
    for edges in (
        "edge [ source 1 target 2 ]",
        "edge [ source 1 target 2 ] edge [ source 2 target 3 ]",
    )
)
LINKS = '{"nodes": [{"id": "A"}, {"id": "B"}], "links": [{"source": "A", "target": "B"}]}'
SURVEY = "id,friend1,friend2\nA,B,C\nB,C,A\nC,A,B\n"
CONTACTS = "source,target,time\nA,B,0\nB,C,1\n"


def summary(line):
    return json.loads(run(f"{line} --json").stdout)


@pytest.mark.parametrize(
    ("text", "flags", "arcs"),
    [
        ("mentor name,student\nAnn,Bob\nBob,Cy\n", "", 2),
        ("3 2\n1 2\n2 3\n", "", 3),
        ("a b c d\nb c\nc d a\nd a\n", "", 7),
        ("1,1300000100,1,2\n0,1300000950,2,3\n1,1300002400,3,1\n", "", 3),
        ("a,likes,b\nb,likes,c\nc,hates,a\n", "", 3),
        ("kind,giver,taker\nx,a,b\ny,b,c\nx,c,a\n", "", 3),
        ("from,src,to\na,b,c\nb,c,a\n", "", 2),
        ("day,week,from,to\n1,1,a,b\n9,2,b,c\n", "--temporal", 2),
        ("21 20 1000020 7\n22 20 1000080 7\n23 21 1000090 8\n", "--temporal", 3),
    ],
)
def test_advice_on_a_network(text, flags, arcs):
    write(network=text)
    line = f"inspect network.csv cascades.csv {flags}"
    advice = re.search(ADVICE, refusal(line))[0]
    assert summary(f"{line} {advice}")["arcs"] == arcs


@pytest.mark.parametrize(
    ("text", "named", "typed", "horizon"),
    [
        ("policy,node,time\nx,A,0\nx,B,1\ny,A,4\n", "--columns cascade=policy", None, 2),
        ("cascade,node,day,week\nx,A,0,0\nx,B,8,1\n", "--columns time=day", None, 9),
        (",x,y\nA,0,1\nB,2,0\n", "--columns node=1", None, 3),
        (LONG + "x,A,0\nx,B,-1\ny,A,0\ny,B,-1\n", "--never -1", None, 1),
        (LONG + "x,A,0\nx,B,-1\ny,A,0\ny,B,-1\n", "--never none", None, 2),
        (LONG + "x,A,0\nx,B,999\ny,A,1\ny,B,999\n", "--never 999", None, 1),
        (LONG + "x,A,0\nx,A,2\n", "--keep-first", None, 1),
        (LONG + "x,A,0\nx,B,4.1\n", "--step 0.2", None, 21),
        (LONG + "x,A,1700000000\nx,B,1700200000\n", "--step 10000", None, 21),
        (LONG + "x,A,0\nx,B,\n", "--empty to never", "--empty never", 1),
        (LONG + "x,A,01/02/2024\nx,B,02/02/2024\n", "--dates to day-first", "--dates day-first", 2),
        (LONG + 'x,A,0\nx,B,"2,000"\n', "--decimal to comma", "--decimal comma", 3),
        (LONG + "x,A,unknown\n", "--origin", "--origin 0", 1),
        ("cascade,who,time\nx,A,0\n", "--columns node=NAME", "--columns node=who", 1),
        (
            "cascade,node,time,flu\nx,A,0,1\nx,B,0,0\nx,B,1,1\n",
            "--columns state=NAME",
            "--columns state=flu",
            2,
        ),
    ],
)
def test_advice_on_cascades(text, named, typed, horizon):
    write(cascades=text)
    line = "inspect network.csv cascades.csv"
    assert named in refusal(line)
    assert summary(f"{line} {typed or named}")["horizon"] == horizon


def test_advice_on_a_part_leaves_the_other_file_alone():
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet in ("First wave", "Second wave"):
            pd.read_csv("network.csv").to_excel(book, sheet_name=sheet, index=False)
    line = "inspect book.xlsx cascades.csv"
    advice = re.search(r"--part (.*)\.$", refusal(line))[1]
    assert summary(f"{line} --part {advice}")["arcs"] == 2
    assert "--part network=NAME" in refusal(f"{line} --part 'First wave'")


def test_advice_on_a_format_that_only_one_file_can_have():
    Path("list.gz").write_bytes(gzip.compress(b"A B C\nB C\n"))
    line = "inspect list.gz cascades.csv"
    advice = re.search(ADVICE, refusal(f"{line} --format adjacency"))[0]
    assert summary(f"{line} {advice}")["arcs"] == 3


def test_advice_on_an_encoding():
    Path("network.csv").write_bytes("source,target\nИван,Олег\n".encode("cp1251"))
    assert "cp1251" in refusal("inspect network.csv")
    assert summary("inspect network.csv --encoding cp1251")["nodes"] == 2


def test_a_case_without_contacts_is_listed_or_left_to_the_background():
    write(cascades=LONG + "1,A,0\n1,B,1\n1,zz9,2\n")
    fit = "fit network.csv cascades.csv --method dmprec --share alpha=all --no-checks --threads 1"
    assert "a row with a source alone" in refusal(f"{fit} --out refused")
    run(f"{fit} --background --out added")
    assert "zz9" in pd.read_csv("added/nodes.csv")["node"].tolist()
    write(network="source,target\nA,B\nzz9,\n")
    assert summary("inspect network.csv cascades.csv")["unknown_nodes"] == []
    write(cascades=LONG + "1,A,0\n1,b,1\n")
    assert 'Did you mean "B"' in refusal(f"{fit} --background --out refused")


def test_a_quoted_source_is_taken_whole():
    write(network="source,target,alpha\nx,b,0.5\nx=1,c,0.5\n")
    assert "x=1,0,1" in run("""predict network.csv --horizon 1 --runs 0 --sources '"x=1"'""").stdout


def test_redirected_output_is_utf8_under_any_code_page():
    write(network="source,target\nŁódź,北京\n")
    line = "simulate network.csv --value alpha=1 --sources Łódź --horizon 2 --cascades 1"
    done = CliRunner(charset="cp1252").invoke(main, line.split())
    assert "0,北京,1" in done.stdout_bytes.decode("utf-8")


@pytest.mark.parametrize(
    ("text", "flags", "named", "typed", "expected"),
    [
        (PAJEK, "", "Set --node-ids", "--node-ids", {"unknown_nodes": ["A", "B", "C"]}),
        (PAJEK, "", "--part network=A,B", "--part network=like", {"arcs": 1}),
        (PAJEK, "", "--part network=A,B", "--part network=like,hate", {"arcs": 2}),
        (TWO_GRAPHS, "", "--part network=2", "--part network=2", {"arcs": 2}),
        (CONTACTS, "", "set --temporal", "--temporal", {"arc_attributes": []}),
        (CONTACTS, "--temporal", "set --undirected", "--undirected", {"arcs": 4}),
        (
            ",A,B,C\nA,0,1,1\nB,0,0,1\nC,0,0,0\n",
            "",
            "set --undirected",
            "--undirected",
            {"arcs": 6},
        ),
        ("A pp B\nB pp C\n", "", "set --undirected", "--undirected", {"arcs": 4}),
        ("A B C\n", "--format network=adjacency", "set --undirected", "--undirected", {"arcs": 4}),
        (LINKS, "", "set --undirected", "--undirected", {"arcs": 2}),
        (
            "A B\nB C\n",
            "--format network=ncol",
            "--format network=table",
            "--format network=table",
            {"arcs": 2},
        ),
        (
            SURVEY,
            "",
            "--columns source=NAME,target=NAME",
            "--columns source=id,target=friend1",
            {"arcs": 3},
        ),
    ],
)
def test_a_note_on_a_network(text, flags, named, typed, expected):
    write(network=text)
    line = f"inspect network.csv cascades.csv {flags}"
    before, after = summary(line), summary(f"{line} {typed}")
    assert named in " ".join(before["notes"])
    assert expected.items() <= after.items()


@pytest.mark.parametrize(
    ("text", "flags", "named", "typed", "horizon"),
    [
        (LONG + "x,A,2024-01-01\nx,B,2024-01-09\n", "", "Set --step", "--step 1w", 2),
        (LONG + "x,A,0\nx,B,1\n", "", "Set --horizon", "--horizon 5", 5),
        (LONG + "x,A,0\nx,B,1\n", "", "or --end", "--end 6", 7),
        (LONG + "x,A,0\nx,B,999\nx,C,1\n", "", "set --never 999", "--never 999", 2),
        (LONG + "x,A,202352\nx,B,202401\n", "", "set --step 1.", "--step 1", 50),
        (LONG + "x,A,202352\nx,B,202401\n", "--step 1", "set --step 1w", "--step 1w", 2),
        (
            "cascade;node;time\nx;A;0\nx;B;2.000\n",
            "",
            "--decimal to comma",
            "--decimal comma",
            2001,
        ),
    ],
)
def test_a_note_on_cascades(text, flags, named, typed, horizon):
    write(cascades=text)
    line = f"inspect network.csv cascades.csv {flags}"
    assert named in " ".join(summary(line)["notes"])
    assert summary(f"{line} {typed}")["horizon"] == horizon


def test_a_longer_step_brings_late_rows_within_the_horizon():
    write(cascades=LONG + "x,A,0\nx,B,3600\nx,C,7200\n")
    line = "inspect network.csv cascades.csv --horizon 30"
    advice = re.search(ADVICE, " ".join(summary(line)["notes"]))[0]
    assert summary(f"{line} {advice}")["activations"] == 2


@pytest.mark.parametrize(
    ("tables", "flags", "named", "instead", "expected"),
    [
        ({}, "--step 1h", "--step 3600", "--step 3600", {"step": 3600}),
        ({}, "--origin 1", "an earlier --origin", "--origin -1", {"horizon": 5}),
        ({}, "--end -1", "a later end", "--end 3", {"horizon": 4}),
        ({}, "--horizon 9000", "shorter --horizon", "--horizon 90 --step 100", {"horizon": 90}),
        (
            {"cascades": LONG + "x,A,0\nx,B,9000\n"},
            "",
            "Or set --horizon",
            "--horizon 9",
            {"rows": 2},
        ),
        (
            {"cascades": LONG + "x,A,2024-01-01 10:00\nx,B,2024-01-01 15:00\n"},
            "",
            "--step 15min",
            "--step 15min",
            {"horizon": 21},
        ),
        (
            {"cascades": ",x,y\nA,0,1\nB,2,0\n"},
            "",
            "or cascade=1",
            "--columns cascade=1",
            {"rows": 4},
        ),
        (
            {"network": "Ann,Bob\nA,B\nB,C\n"},
            "",
            "or --columns source=1,target=2",
            "--columns source=1,target=2",
            {"arcs": 3},
        ),
        (
            {"network": "a b c d\nb c\nc d a\nd a\n"},
            "",
            "set --columns source=1,target=2",
            "--columns source=1,target=2",
            {"arcs": 4},
        ),
        (
            {"network": "0.5,0.2,0\n0.1,0.3,0.4\n0,0.7,0.6\n"},
            "",
            "--format network=matrix",
            "--format network=matrix",
            {"arcs": 4},
        ),
        (
            {"network": "source,target,when\nA,B,0\nB,C,1\n"},
            "--temporal",
            "--columns contact_time=NAME",
            "--temporal --columns contact_time=when",
            {"arcs": 2},
        ),
        (
            {"network": CONTACTS},
            "--columns contact_time=time",
            "without --temporal",
            "--columns contact_time=time --temporal",
            {"arcs": 2},
        ),
        (
            {
                "network": "source,target,time\nA,B,01/02/2024\n",
                "cascades": LONG + "x,A,2024-02-01\n",
            },
            "--temporal",
            "--dates to day-first",
            "--temporal --dates day-first",
            {"arcs": 1},
        ),
        (
            {"network": "source,target\nA,Zoë\n"},
            "--encoding ascii",
            "another --encoding",
            "--encoding utf-8",
            {"silent_nodes": ["Zoë"]},
        ),
        (
            {"homes": "node,home\nA,1\nB,1\nC,1\n", "cascades": "node,time\nA,0\n"},
            "--population home",
            "Give it in --node-table",
            "--population home --node-table homes.csv",
            {"populations": True},
        ),
    ],
)
def test_advice_that_takes_the_place_of_options(tables, flags, named, instead, expected):
    write(**tables)
    line = "inspect network.csv cascades.csv"
    assert named in refusal(f"{line} {flags}")
    assert expected.items() <= summary(f"{line} {instead}").items()


@pytest.mark.parametrize(("pairs", "named"), [("all", "such as the"), ("town", "smaller groups")])
def test_advice_on_too_many_pairs(monkeypatch, pairs, named):
    monkeypatch.setitem(LIMITS, "pairs", 5)
    write(people="node,town,home\nA,t,1\nB,t,1\nC,t,2\nD,t,2\n")
    assert re.search(
        f"Give --pairs a column.* {named}", refusal(f"inspect people.csv --pairs {pairs}")
    )
    assert summary("inspect people.csv --pairs home")["arcs"] == 4


def test_advice_on_populations():
    write(homes=HOMES, cascades=LONG + "1,A,0\n1,C,1\n")
    line = "inspect homes.csv cascades.csv --pairs home --population home"
    assert "give the table without a cascade column" in refusal(line)
    write(cascades="node,time\nA,0\nB,1\nC,0\n")
    assert "without --origin" in " ".join(summary(line)["notes"])
    assert summary(f"{line} --origin 0")["cascades"] == 3

    def cascades_of_fit(**options):
        options |= {"pairs": "home", "population": "home", "origin": 0}
        files = "homes.csv", "cascades.csv"
        return pipeline_of(*files, options).problem(*files).cascades

    assert "only with a background" in notes(cascades_of_fit())
    assert len(cascades_of_fit(background=True)) == 3


def test_advice_on_a_format_that_two_readers_detect(monkeypatch):
    for name in ("adjacency", "ncol"):
        monkeypatch.setattr(registry().classes["readers"][name], "detect", lambda *_: True)
    write(network="A B\nB C\n")
    line = "inspect network.csv cascades.csv"
    assert summary(f"{line} {re.search(ADVICE, refusal(line))[0]}")["nodes"] == 3


def test_a_note_on_an_encoding():
    Path("network.csv").write_bytes("source,target\nA,Čech\n".encode("cp1250"))
    line = "inspect network.csv cascades.csv"
    assert "set --encoding" in " ".join(summary(line)["notes"])
    assert "Čech" in summary(f"{line} --encoding cp1250")["silent_nodes"]


def test_advice_on_a_decimal_mark_in_a_node_table():
    write(people='node,income\nA,"1,250"\nB,900\nC,0\n')
    line = "inspect network.csv --node-table people.csv"
    assert "Set --decimal to comma or point" in " ".join(summary(line)["notes"])
    for mark in ("comma", "point"):
        assert "as text" not in " ".join(summary(f"{line} --decimal {mark}")["notes"])


@pytest.mark.parametrize(
    ("flag", "key", "text"),
    [
        ("--node-table", "node", "person,user\nA,x\nB,y\n"),
        ("--cascade-table", "cascade", "outbreak,run\n1,x\n2,y\n"),
    ],
)
def test_a_table_that_columns_does_not_reach_is_told_to_rename_one(flag, key, text):
    write(table=text)
    line = f"inspect network.csv cascades.csv {flag} table.csv"
    message = refusal(line)
    assert f'Call the one that is meant "{key}"' in message
    assert "--columns" not in message
    write(table=key + text[text.index(",") :])
    assert len(summary(line)[f"{key}_attributes"]) == 1


@pytest.mark.parametrize(
    ("read", "refused", "mended"),
    [
        (read_measurements, b"node,time\nA,01/02/2024\n", "node,time\nA,2024-02-01\n"),
        (read_measurements, "node,time\nИван,1\n".encode("cp1251"), "node,time\nИван,1\n"),
        (read_costs, "node,cost\nИван,1\n".encode("cp1251"), "node,cost\nИван,1\n"),
    ],
)
def test_a_table_without_options_says_how_to_write_it(read, refused, mended):
    Path("table.csv").write_bytes(refused)
    with pytest.raises(dmpframe.InputError, match=r"No option applies .* UTF-8.* 2024-01-31"):
        read("table.csv")
    write(table=mended)
    assert len(read("table.csv")) == 1


def test_an_origin_gives_a_start_to_a_cascade_that_only_tests_show():
    write(cascades=LONG + "1,A,0\n", tests="cascade,node,time,result\n1,B,2,1\nlater,B,1,1\n")
    files = "network.csv", "cascades.csv"
    options = {"tests": "tests.csv", "horizon": 4, "share": {"alpha": "all"}}
    with pytest.raises(dmpframe.InputError, match="or set the origin"):
        pipeline_of(*files, options).problem(*files)
    problem = pipeline_of(*files, options | {"origin": 0}).problem(*files)
    assert problem.cascades.names == ("1", "later")
