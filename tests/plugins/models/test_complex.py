import attrs
import numpy as np
import pandas as pd
import pytest

import dmpframe
from dmpframe_plugins.models.complex import Complex
from tests import marginal
from tests.marginal import INITIAL, TREE
from tests.spreading import network_of

NEEDS = [1, 2, 2, 1, 1, 3]


def with_needs(arcs, needs):
    return attrs.evolve(network_of(arcs), node_attributes=pd.DataFrame({"needs": needs}))


@pytest.mark.parametrize("needed", [1, 2, 3, "needs"])
def test_exact_on_a_tree(needed):
    network = with_needs(TREE, NEEDS)
    alpha = np.random.default_rng(1).uniform(0.2, 0.9, len(TREE))

    def active(state):  # the sources' flags, then whether each arc has delivered
        count = np.bincount(network.heads, state[6:], 6)
        return np.logical_or(state[:6], count >= (NEEDS if needed == "needs" else needed))

    def successors(state):
        chances = np.where(state[6:], 1, alpha * active(state)[network.tails])
        return [{1: p, 0: 1 - p} for p in (*state[:6], *chances.tolist())]

    found = Complex(needed=needed).marginals(network, {"alpha": alpha}, INITIAL, 4)[0]
    for m, initial in zip(found, INITIAL, strict=True):
        steps = marginal.joint(initial, 4, lambda sources: sources + (0,) * 8, successors)
        by_now = [sum(p * active(state) for state, p in step.items()) for step in steps]
        np.testing.assert_allclose(m, marginal.marginals_of(by_now), atol=1e-13)


@pytest.mark.parametrize("needed", [1, 2, 3, "needs"])
def test_gradient_with_loops(needed):
    network = with_needs([*TREE, (0, 2), (2, 0), (4, 0)], NEEDS)
    values = {"alpha": np.random.default_rng(1).uniform(0.2, 0.9, 11)}
    marginal.assert_gradient(Complex(needed=needed), network, values, INITIAL, 6)


@pytest.mark.parametrize("alpha", [1e-3, 0.999])
def test_tiny_probabilities_keep_their_digits(alpha):
    network = network_of([(k, k + 1) for k in range(7)])
    m = Complex(needed=1).marginals(network, {"alpha": np.full(7, alpha)}, np.eye(1, 8), 10)[0][0]
    expected = [alpha**7, alpha * (1 - alpha) ** 8]
    np.testing.assert_allclose([m[7, 7], m[9, 1]], expected, rtol=1e-9)


def test_recovers_alpha_with_hidden_nodes():
    # A leaf has one sender, so it could never collect two.
    arcs = [(k, (k + d) % 10) for k in range(10) for d in (1, 3, 4)]
    rng, network, errors = np.random.default_rng(0), network_of(arcs), []
    values = {"alpha": rng.uniform(0.2, 0.7, 30)}
    for count in (500, 32_000):
        cascades = marginal.cascades_of(Complex(), network, values, count, 5, rng, sources=3)
        options = {"hidden": [1, 6], "horizon": 5, "method": "dmprec"}
        result = dmpframe.fit(network, cascades, model="complex", **options)
        errors.append(np.abs(result.edges.alpha - values["alpha"]).mean())
    assert errors[1] < min(errors[0] / 3, 0.03)


@pytest.mark.parametrize(
    ("needed", "message"),
    [
        (0, "at least 1, not 0"),
        (4, "The most that any node has is 3"),
        ("need", "They have: needs"),
        ("needs", 'node "2": needs must be a whole number from 1 up, not 1.5'),
    ],
)
def test_refusals(needed, message):
    network = with_needs(TREE, [1, 1, 1.5, 1, 1, 1])
    with pytest.raises(dmpframe.InputError, match=message):
        Complex(needed=needed).marginals(network, {"alpha": np.full(8, 0.5)}, INITIAL, 4)
