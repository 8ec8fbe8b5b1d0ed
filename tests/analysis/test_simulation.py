import attrs
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dmpframe
from dmpframe import InputError, simulate
from dmpframe.analysis import scenario
from tests.enumeration import Enumeration
from tests.spreading import LOOPS, TREE, network_of

#: Every cascade from A is the same: one node a step.
CHAIN = pd.DataFrame({"source": list("ABC"), "target": list("BCD"), "alpha": 1.0})


def chain(**options):
    return simulate(CHAIN, **{"sources": "A", "horizon": 5, "cascades": 1} | options)


def steps(table):
    return dict(zip(table["node"], table["time"], strict=True))


def shares(table, node, count):
    return (table.loc[table["node"] == node, "time"].value_counts() / count).to_dict()


@pytest.mark.parametrize("batch", [10**6, 500])
def test_times_and_recoveries_follow_the_enumeration_on_loops(batch, monkeypatch):
    monkeypatch.setattr(scenario, "_BATCH", batch)
    values, count = {"alpha": np.linspace(0.2, 0.7, len(LOOPS)), "mu": 0.4}, 20_000
    options = {"model": "sir", "values": values, "horizon": 4, "recoveries": True}
    table = simulate(network_of(LOOPS), sources={0: 1, 3: 0.5}, cascades=count, **options)
    assert table["cascade"].unique().tolist() == list(range(count))
    exact = Enumeration("sir", LOOPS, values, [1, 0, 0, 0.5, 0], 4)
    drawn = pd.crosstab(table["time"], table["node"]) / count
    np.testing.assert_allclose(drawn, exact.marginals()[:-1], atol=0.012)
    recovered = (table["recovery"] <= 3).groupby(table["node"]).sum() / count
    np.testing.assert_allclose(recovered, exact.occupancy("R")[-1], atol=0.012)


@pytest.mark.parametrize("clock", [{}, {"origin": "2024-01-01", "step": "6h"}])
def test_fit_reads_what_simulate_writes(clock):
    network, alpha = network_of(TREE), np.linspace(0.2, 0.8, len(TREE))
    options = {"model": "sir", "horizon": 6, "hidden": [1], **clock}
    values = {"alpha": alpha, "mu": 0.3}
    table = simulate(network, values=values, cascades=20_000, recoveries=True, **options)
    fit = dmpframe.fit(network, table, method="dmprec", share={"mu": "all"}, **options)
    np.testing.assert_allclose(fit.edges["alpha"], alpha, atol=0.04)
    np.testing.assert_allclose(fit.nodes["mu"], 0.3, atol=0.01)


def test_random_sources_are_distinct_and_uniform():
    table = simulate(CHAIN, random_sources=2, horizon=1, cascades=6000)
    pairs = table.groupby("cascade")["node"].agg(frozenset).value_counts(normalize=True)
    assert [len(pair) for pair in pairs.index] == [2] * 6
    np.testing.assert_allclose(pairs, 1 / 6, atol=0.02)


def test_only_rng_changes_the_draws():
    graph = nx.karate_club_graph()
    one, same, other = (
        simulate(graph, values={"alpha": 0.1}, horizon=4, cascades=2000, **options)
        for options in ({"threads": 1}, {"threads": 3}, {"rng": 1})
    )
    assert one.equals(same)
    assert not one.equals(other)


def test_observation_models_hide_and_move_rows():
    assert steps(chain()) == {"A": 0, "B": 1, "C": 2, "D": 3}
    assert steps(chain(hidden=["A", "C"])) == {"A": 0, "B": 1, "D": 3}
    assert steps(chain(hidden=["A", "C"], hide_sources=True)) == {"B": 1, "D": 3}
    assert steps(chain(snapshots=[0, 2])) == {"A": 0, "B": 2, "C": 2}
    assert steps(chain(snapshots=[2, 4], delay=[0, 1])) == {"A": 0, "B": 2, "C": 4, "D": 4}
    apart = chain(cascades=2, hidden={0: ["B"], 1: ["C", "D"]})
    assert apart.groupby("cascade")["node"].sum().tolist() == ["ACD", "AB"]


def test_noisy_channels_have_their_probabilities():
    table = chain(cascades=10_000, delay=[0.5, 0.2, 0.3], underreporting=0.1)
    assert shares(table, "B", 10_000) == pytest.approx({1: 0.45, 2: 0.18, 3: 0.27}, abs=0.02)
    assert shares(table, "D", 10_000) == pytest.approx({3: 0.45, 4: 0.18}, abs=0.02)
    assert table.groupby("cascade")["time"].is_monotonic_increasing.all()


def test_a_channel_can_report_a_node_that_never_activated():
    @attrs.frozen
    class FalseAlarms(dmpframe.ObservationModel):
        name = "false-alarms"

        def channel(self, horizon):
            channel = np.eye(horizon + 1)
            channel[horizon, [2, horizon]] = 0.25, 0.75
            return channel

    table = chain(cascades=4000, sources="C", observations=[FalseAlarms()])
    assert shares(table, "A", 4000) == pytest.approx({2: 0.25}, abs=0.03)
    assert shares(table, "D", 4000) == {1: 1}


def test_cascades_without_a_row_are_counted():
    table = chain(cascades=3, sources="D", hidden=["D"], hide_sources=True)
    assert table.empty
    assert table.attrs["notes"] == ("Nothing was reported of 3 cascades.",)


def test_a_model_with_its_own_simulator():
    table = chain(model="threshold", values={"weight": 0.5}, cascades=4000)
    assert shares(table, "C", 4000) == pytest.approx({2: 0.25}, abs=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cascades": 0}, "'cascades' must be >= 1"),
        ({"cascades": 10**12}, "over the limit"),
        ({"random_sources": 2}, "the sources are given"),
        ({"random_sources": 5, "sources": None}, "expected 1 to 4 nodes, not 5"),
        ({"hide_sources": True}, "would do nothing"),
        ({"recoveries": True}, 'model "si" gives no times of recovery'),
        ({"recoveries": True, "model": "ic", "snapshots": [0, 2]}, "moves the times"),
        ({"snapshots": [0, 9]}, "past the horizon"),
        ({"hidden": ["Z"]}, 'hidden: node "Z" is not in the network'),
        ({"hidden": {7: ["A"]}}, 'there is no cascade "7"'),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        chain(**options)
