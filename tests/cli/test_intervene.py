import pytest

from tests.commands import folder, refusal, table_of, write  # noqa: F401

INTERVENE = "intervene network.csv --horizon 4 --count 1"


def test_the_candidates_and_the_present_come_from_files():
    write(nodes="C\n", arcs="source,target\nB,C\n", now="node,state\nA,I\n")
    protect = f"{INTERVENE} --action protect --present now.csv"
    assert table_of(protect)["node"].tolist() == ["B"]
    assert table_of(f"{protect} --candidates nodes.csv")["node"].tolist() == ["C"]
    cut = table_of(f"{INTERVENE} --action cut --sources A --candidates arcs.csv")
    assert cut[["source", "target"]].to_numpy().tolist() == [["B", "C"]]


def test_too_many_choices_are_refused():
    assert "cannot choose 5 of 2 arcs" in refusal(f"{INTERVENE} --action cut --count 5")


@pytest.mark.parametrize("flags", ["--present nodes.csv", "--sources A --candidates nodes.csv"])
def test_a_list_that_takes_no_options_is_refused_with_advice_that_works(folder, flags):  # noqa: F811
    command = f"{INTERVENE} --action protect {flags}"
    (folder / "nodes.csv").write_bytes(b"B\n\x81\xff\n")
    assert "No option applies to this table" in refusal(command)
    write(nodes="B\n")
    assert len(table_of(command)) == 1
