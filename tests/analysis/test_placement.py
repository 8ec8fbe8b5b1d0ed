import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dmpframe
from tests.spreading import LOOPS, network_of

FORK = nx.DiGraph([("A", "B"), ("A", "C"), ("A", "D")])
#: With one step, each leaf sees 100 trials of its own arc.
ONE_STEP = {"horizon": 2, "sources": "A", "cascades": 100, "values": {"alpha": [0.5, 0.1, 0.3]}}


def gain(information):
    return math.log1p(information / 12) / 2


def test_gains_and_errors_are_those_of_binomial_trials():
    table = dmpframe.place(FORK, 4, **ONE_STEP)
    information = np.array([100 / (a * (1 - a)) for a in (0.1, 0.3, 0.5)])
    assert table["node"].tolist() == ["C", "D", "B", "A"]
    assert table["gain"].tolist() == pytest.approx([*map(gain, information), 0], abs=1e-5)
    errors = [np.mean((12 + information * (np.arange(3) < k)) ** -0.5) for k in (1, 2, 3, 3)]
    assert table["error"].tolist() == pytest.approx(errors, rel=1e-5)


def test_a_longer_horizon_adds_the_information_of_a_censored_geometric_wait():
    table = dmpframe.place(nx.DiGraph(["AB"]), 1, horizon=5, cascades=60, values={"alpha": 0.3})
    trials = 30 * (1 - 0.7**4) / 0.3  # Half of the cascades start at A.
    assert table["gain"].item() == pytest.approx(gain(trials / (0.3 * 0.7)), rel=1e-5)


def test_a_shared_parameter_gains_less_from_each_further_node():
    options = ONE_STEP | {"values": {"alpha": 0.5}, "share": {"alpha": "all"}}
    total = dmpframe.place(FORK, 3, **options)["gain"].cumsum()
    assert total.tolist() == pytest.approx([gain(400 * k) for k in (1, 2, 3)], rel=1e-5)


@pytest.mark.parametrize("model", ["si", "threshold"])
def test_each_choice_is_the_best_addition_to_those_before(model):
    network, options = network_of(LOOPS), {"horizon": 5, "model": model}
    table = dmpframe.place(network, 3, **options)
    for k, row in enumerate(table.itertuples()):
        before = table["node"][:k].tolist()
        gains = [
            dmpframe.place(
                network, 1, monitored=before, costs=dict.fromkeys(others, math.inf), **options
            )
            for others in (set(range(5)) - {node} for node in range(5) if node not in before)
        ]
        assert row.gain == pytest.approx(pd.concat(gains)["gain"].max(), rel=1e-4)


def test_hidden_nodes_are_the_complement_of_monitored_ones():
    one = dmpframe.place(FORK, 2, monitored=["A", "C"], **ONE_STEP)
    assert one["node"].tolist() == ["D", "B"]
    pd.testing.assert_frame_equal(one, dmpframe.place(FORK, 2, hidden=["B", "D"], **ONE_STEP))


def test_costs_rank_nodes_by_gain_for_the_money():
    table = dmpframe.place(FORK, 2, costs={"C": 10, "B": 0.5}, **ONE_STEP)
    assert table[["node", "cost"]].to_numpy().tolist() == [["B", 0.5], ["D", 1]]
    assert table["gain"][0] == pytest.approx(gain(400), rel=1e-5)


def test_a_cheap_node_does_not_use_up_the_budget_for_a_better_one():
    table = dmpframe.place(FORK, budget=10, costs={"B": 1, "C": 10, "D": 11}, **ONE_STEP)
    assert table["node"].tolist() == ["C"]


def test_a_fit_supplies_values_ties_horizon_and_cascades():
    drawn = dmpframe.simulate(FORK, cascades=50, horizon=3, sources="A", values={"alpha": 0.3})
    share = {"alpha": "all"}
    fit = dmpframe.fit(FORK, drawn, horizon=3, method="dmprec", share=share)
    values = {"alpha": fit.edges["alpha"]}
    expected = dmpframe.place(FORK, 2, horizon=3, cascades=50, share=share, values=values)
    pd.testing.assert_frame_equal(dmpframe.place(fit, 2), expected)


def test_a_bare_network_says_what_was_assumed():
    assert "Assumed alpha = 0.5 everywhere." in dmpframe.place(FORK, 1, horizon=3).attrs["notes"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 5}, "The limit is 4"),
        ({"count": 4, "monitored": "A"}, "The limit is 3"),
        ({"count": 0}, "count"),
        ({}, "how many"),
        ({"budget": 0.5}, "below the least cost, 1"),
        ({"count": 1, "monitored": ["Z"]}, 'node "Z" is not in the network'),
        ({"count": 1, "monitored": "A", "hidden": "B"}, "not both"),
        ({"count": 1, "costs": {"A": 0}}, "not positive"),
        ({"count": 1, "costs": {"A": "dear"}}, 'node "A"'),
        ({"count": 1, "costs": [1, 2]}, "a cost for each node"),
        ({"count": 1, "horizon": 1}, "at least 2"),
        ({"count": 1, "rng": 1}, "would do nothing"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(dmpframe.InputError, match=message):
        dmpframe.place(FORK, **{"horizon": 3} | options)


def test_too_many_parameters_are_refused_with_the_limit():
    with pytest.raises(
        dmpframe.InputError, match="2,000 free parameters are over the limit of 707"
    ):
        dmpframe.place(nx.cycle_graph(1000), 1, horizon=3)
