"""The paper's figures, from made-up networks and very few cascades."""

import networkx as nx
import pandas as pd
import pytest
from matplotlib import image

import dmpframe
from dmpframe.paper.experiments import busiest_routes
from tests.benchmarks.cases import made_up_traffic
from tests.commands import folder, refusal, run  # noqa: F401


def test_it_draws_four_figures(monkeypatch):
    few_routes = pd.DataFrame(nx.cycle_graph(6).to_directed().edges, columns=["source", "target"])
    stand_ins = {
        "retweets": nx.balanced_tree(2, 2),
        "monastery": nx.cycle_graph(6),
        "airports": few_routes.assign(passengers=range(1, 13)),
    }
    for name, network in stand_ins.items():
        read = dmpframe.read_network(network)
        monkeypatch.setattr(dmpframe.datasets, name, lambda read=read, **where: read)
    run("paper --out figures --scale 0.03")
    # On a tree, only the noise of 30,000 simulations is left.
    assert pd.read_csv("figures/retweets.csv").error.between(0, 0.01).all()
    errors = pd.read_csv("figures/power-law.csv").query("hidden == 5")
    errors = errors.pivot(index="cascades", columns="method", values="error")
    assert list(errors) == ["auto", "dmprec", "hts"]
    assert (errors.iloc[-1] < errors.iloc[0]).all()
    for name in ("retweets", "power-law", "monastery", "airports"):
        assert image.imread(f"figures/{name}.png").std() > 0.05
    assert "not empty" in refusal("paper --out figures")


def test_the_airports_are_the_busiest_routes():
    whole = made_up_traffic()
    alpha, passengers = busiest_routes(whole).arc_attributes.alpha, whole.arc_attributes.passengers
    assert alpha.to_numpy() == pytest.approx(passengers.nlargest(210) / passengers.max() / 2)
