"""Answers for the models that compute their own marginals, found without message passing."""

import itertools
import math
from collections import defaultdict

import numpy as np
import pandas as pd

import dmpframe
from tests import spreading

#: A tree on which one edge runs one way only, and one node hears nobody.
TREE = [(0, 1), (1, 0), (1, 2), (2, 1), (1, 3), (3, 1), (2, 4), (5, 2)]
#: The probability that each node is a source, in each of three initial conditions.
INITIAL = np.array([[1, 0, 0, 0, 0, 0], [1, 0, 0, 1, 0, 1], [0.3, 0.1, 0.2, 0.5, 0.1, 0.6]])


def joint(initial, horizon, begin, successors):
    """The distribution of a Markov chain's whole state at each step.

    ``begin(sources)`` is the state for a tuple of flags, and ``successors(state)`` lists, for each
    part of the next state, its values with their probabilities.
    """
    now = defaultdict(float)
    for sources, chance in _outcomes([{1: p, 0: 1 - p} for p in initial]):
        now[begin(sources)] += chance
    for _ in range(horizon):
        yield now
        before, now = now, defaultdict(float)
        for state, p in before.items():
            for following, chance in _outcomes(successors(state)):
                now[following] += p * chance


def _outcomes(parts):
    for choice in itertools.product(*([(v, p) for v, p in part.items() if p] for part in parts)):
        values, chances = zip(*choice, strict=True)
        yield values, math.prod(chances)


def marginals_of(active):
    """From the probability of being active by each step, as [step, node]."""
    return np.diff(active, axis=0, prepend=0, append=1)


def assert_gradient(model, network, values, initial, horizon):
    marginals, pull_back = model.marginals(network, values, initial, horizon)
    weights = np.random.default_rng(0).normal(size=marginals.shape)

    def weighted(values):
        return np.vdot(weights, model.marginals(network, values, initial, horizon)[0])

    spreading.assert_gradient(weighted, values, pull_back(weights))


def cascades_of(model, network, values, count, horizon, rng, sources=1):
    order = rng.permuted(np.tile(np.arange(len(network.nodes)), (count, 1)), axis=1)
    steps = model.simulate(network, values, order < sources, horizon, rng)
    cascade, node = np.nonzero(steps < horizon)
    return pd.DataFrame({"cascade": cascade, "node": node, "time": steps[cascade, node]})


def errors_with_hidden_nodes(model, name, draw, **fixed):
    """The mean error in a parameter from 500 and 32,000 cascades, with 2 of 10 nodes hidden."""
    rng, tree = np.random.default_rng(0), [(0, k) for k in (1, 2, 3)]
    tree += [(1, 4), (1, 5), (2, 6), (2, 7), (3, 8), (3, 9)]
    network = spreading.network_of(spreading.both_ways(tree))
    values = {key: np.full(18, value) for key, value in fixed.items()} | {name: draw(network, rng)}
    errors = []
    for count in (500, 32_000):
        cascades = cascades_of(model, network, values, count, 7, rng)
        options = {"hidden": [1, 2], "horizon": 7, "method": "dmprec"}
        result = dmpframe.fit(network, cascades, model=model, **options)
        assert result.stop.converged
        errors.append(np.abs(result.edges[name] - values[name]).mean())
    return errors, result
