"""Reverse-reachable sets against forward simulation and enumeration."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from dmpframe import intervene
from dmpframe.analysis.intervention import coverage
from dmpframe.analysis.intervention.coverage import Coverage, is_reversible
from dmpframe.analysis.intervention.trials import Trials
from dmpframe.analysis.prediction.outlook import Outlook, OutlookOptions
from dmpframe.engine.dynamics.chains import Adjacency
from dmpframe.engine.simulation import reverse
from tests.enumeration import Enumeration
from tests.spreading import network_of, process_of, random_values

DIAMOND = [(0, 1), (0, 2), (1, 3), (2, 3)]
CLUB = nx.Graph(nx.karate_club_graph().edges)


def trials_of(source, **options):
    outlook = Outlook.of(source, OutlookOptions.of(options))
    return Trials.of("spread", outlook, outlook.starts, None)


@pytest.mark.parametrize("model", ["si", "ic", "sir", "seir"])
def test_in_each_world_a_source_gains_the_roots_whose_sets_hold_it(model, monkeypatch):
    monkeypatch.setattr(reverse, "_MEMBERS_PER_CALL", 50)
    rates = {"sir": {"mu": 0.4}, "seir": {"mu": 0.4, "sigma": 0.6}}.get(model, {})
    values = {"alpha": 0.2, **rates}
    trials = trials_of(CLUB, model=model, values=values, sources={5: 0.5, 20: 1}, horizon=5)
    scenario = trials.outlook.scenario
    nodes, worlds = 34, 40
    sizes, _ = trials.compare([], [[node] for node in range(nodes)], slice(worlds))

    world, root = np.divmod(np.arange(worlds * nodes), nodes)
    forward = trials.shard
    sets = reverse.Shard(
        into=Adjacency.of(scenario.network.heads, scenario.network.tails, nodes),
        moves=forward.moves,
        laws=forward.laws,
        horizon=5,
        roots=reverse.Roots(root, forward.worlds.stream[world], forward.worlds.law[world]),
    ).sets(trials.starts.shares(scenario)[0])
    gains = np.zeros((worlds, nodes), int)
    np.add.at(gains, (world.repeat(sets.sizes), sets.members), 1)
    assert gains.any()
    assert (gains == sizes[:, 1:] - sizes[:, :1]).all()


@pytest.mark.parametrize("model", ["si", "seir"])
def test_with_a_background_the_gains_after_a_choice_equal_the_enumeration(model):
    network = network_of(DIAMOND)
    values = random_values(process_of(model, network, True), np.random.default_rng(1))

    def size(sources):
        initial = np.array([0.3, 0, 0, 0])
        initial[sources] = 1
        return Enumeration(model, DIAMOND, values, initial, 4).marginals()[:-1].sum()

    sets = Coverage(trials_of(network, model=model, values=values, sources={0: 0.3}, horizon=4))
    assert sets.choose(np.array([1])) == 1
    expected = [size([1, node]) - size([1]) for node in range(4)]
    assert sets.gains() == pytest.approx(expected, abs=0.01)


def test_races_take_over_when_the_gains_are_too_small_for_the_sets(monkeypatch):
    monkeypatch.setattr(coverage, "_WORK", (0, 1e5))
    stars = {"a": 300, "b": 3, "c": 2}
    graph = nx.DiGraph([(hub, f"{hub}{k}") for hub, leaves in stars.items() for k in range(leaves)])
    options = {"model": "ic", "values": {"alpha": 0.9}, "horizon": 2}
    sets = Coverage(trials_of(graph, sources={"c0": 0}, **options))
    assert [sets.choose(np.arange(len(graph))) is None for _ in range(2)] == [False, True]
    assert intervene(graph, action="spread", count=3, **options)["node"].tolist() == list("abc")


def test_a_source_is_judged_by_the_contacts_that_follow_it():
    contacts = pd.DataFrame({"time": [1, 0, 0, 0, 1], "source": list("ABBEF")})
    contacts["target"] = list("BCDFG")
    options = {"temporal": True, "values": {"alpha": 1.0}, "horizon": 3}
    assert not is_reversible(trials_of(contacts, sources="C", **options))
    plan = intervene(contacts, action="spread", count=1, candidates=["A", "E"], **options)
    assert (plan["node"][0], plan["size"][0]) == ("E", 3)


def test_a_node_that_has_recovered_passes_nothing_on():
    graph = nx.DiGraph([("a", "r"), ("r", "x"), ("r", "y"), ("b", "z")])
    options = {"model": "sir", "values": {"alpha": 1.0, "mu": 0.5}, "present": {"r": "R"}}
    plan = intervene(graph, action="spread", count=1, horizon=4, **options)
    assert (plan["node"][0], plan["gain"][0]) == ("b", 2)


def test_the_sources_do_not_depend_on_the_threads():
    ring = nx.cycle_graph(40)  # All nodes tie, so the draws alone decide.
    options = {"action": "spread", "count": 4, "values": {"alpha": 0.3}, "horizon": 4}
    one, three = (intervene(ring, threads=k, **options) for k in (1, 3))
    assert one.equals(three)
