import numpy as np
import pandas as pd
import pytest

import dmpframe
from dmpframe_plugins.models import cavity
from dmpframe_plugins.models.rumour import Rumour
from tests import marginal
from tests.marginal import INITIAL, TREE
from tests.spreading import network_of


def drawn(arcs):
    rng = np.random.default_rng(1)
    return {name: rng.uniform(0.1, 0.9, arcs) for name in ("alpha", "stifling")}


@pytest.mark.parametrize("values", [drawn(8), {"alpha": np.ones(8), "stifling": np.ones(8)}])
def test_exact_on_a_tree(values):
    network = network_of(TREE)

    def successors(states):  # 0 is ignorant, 1 a spreader and 2 a stifler
        telling, parts = np.equal(states, 1)[network.tails], []
        for node, state in enumerate(states):
            chances = values["stifling" if state else "alpha"][telling & (network.heads == node)]
            stays = 1 if state == 2 else np.prod(1 - chances)
            parts.append({state: stays, state + 1: 1 - stays})
        return parts

    found = Rumour().marginals(network, values, INITIAL, 7)[0]
    occupancy = Rumour().occupancy(network, values, INITIAL, 7)
    for c, initial in enumerate(INITIAL):
        shares = np.array(
            [
                sum(p * np.equal.outer([1, 2], states) for states, p in step.items())
                for step in marginal.joint(initial, 7, tuple, successors)
            ]
        )
        np.testing.assert_allclose(occupancy[c], shares, atol=1e-13)
        np.testing.assert_allclose(found[c], marginal.marginals_of(shares.sum(axis=1)), atol=1e-13)


@pytest.mark.parametrize("tape", [2**24, 1], ids=["one block", "a block per condition"])
def test_gradient_with_loops(tape, monkeypatch):
    monkeypatch.setattr(cavity, "_TAPE", tape)
    network = network_of([*TREE, (0, 2), (2, 0), (4, 0)])
    marginal.assert_gradient(Rumour(), network, drawn(11), INITIAL, 6)


def test_recovers_both_parameters_with_hidden_nodes():
    (few, many), result = marginal.errors_with_hidden_nodes(
        Rumour(), "alpha", lambda network, rng: rng.uniform(0.2, 0.7, 18), stifling=0.4
    )
    assert many < min(few / 3, 0.015)
    np.testing.assert_allclose(result.edges.stifling, 0.4, atol=0.02)


def test_too_large_a_problem_is_refused_with_the_limit():
    network = network_of([(k, k + 1) for k in range(999)])
    cascades = pd.DataFrame({"cascade": range(200), "node": range(200), "time": 0})
    with pytest.raises(dmpframe.InputError, match=r"limit of 10,000,000\. .* at most 100,"):
        dmpframe.fit(network, cascades[:1], model="rumour", horizon=101)
    with pytest.raises(dmpframe.InputError, match=r"limit of 1,000,000,000\. .* at most 70,"):
        dmpframe.fit(network, cascades, model="rumour", horizon=71)
