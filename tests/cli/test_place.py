import pytest

from tests.commands import folder, refusal, table_of, write  # noqa: F401

PLACE = "place network.csv --horizon 4"


@pytest.mark.parametrize("costs", ["node,cost\nB,inf\nC,2.5\n", "Node;Cost\nB;inf\nC;2,5\n"])
def test_monitored_nodes_and_costs_come_from_files(costs):
    write(seen="A\n", costs=costs)
    table = table_of(f"{PLACE} --monitored seen.csv --costs costs.csv --budget 9")
    assert table[["node", "cost"]].to_numpy().tolist() == [["C", 2.5]]


def test_more_observers_than_nodes_are_refused_with_the_limit():
    assert "The limit is 3" in refusal(f"{PLACE} --count 4")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node,price\nA,1\n", "header node,cost"),
        ("node,cost\nA,1\nB,-2\n", "line 3: the cost must be a positive number"),
        ("node,cost\nA,n/a\nB,2\n", "line 2: the cost must be a positive number"),
        ("node;cost\nA;1\nB;2,500\n", "line 3: write every cost with a decimal point"),
        ("node,cost\nA,1\nTotal,1\n", "Total"),
        ("node,cost\nA,1\nA,2\n", "line 3: the node already has a cost"),
    ],
)
def test_bad_costs_are_refused(text, message):
    write(costs=text)
    assert message in refusal(f"{PLACE} --count 1 --costs costs.csv")
