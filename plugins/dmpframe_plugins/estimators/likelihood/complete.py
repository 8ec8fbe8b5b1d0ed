"""The likelihood of cascades in which every time is known: equations 1 and 2 of the paper."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from dmpframe_plugins.estimators.likelihood.search import Evaluation, Search


class Activations(NamedTuple):
    """All activations before each cascade's end, sorted by cascade and then node."""

    cascade: np.ndarray
    node: np.ndarray
    step: np.ndarray
    ends: np.ndarray  # by cascade


class Complete:
    """The log-likelihood is linear in the hazards that were survived, plus a term per activation.

    Both are counted once, along the arcs out of active nodes, so large networks cost little.
    """

    def __init__(self, search: Search, activations: Activations) -> None:
        ages, network = search.ages, search.problem.network
        (cascade, node, step, ends), nodes = activations, len(network.nodes)
        sender, arc, receiver = _meetings(activations, network.tails, network.heads, nodes)
        window = ages.window[cascade[sender]]
        reached = np.where(receiver < 0, ends[cascade[sender]], step[receiver])
        # The age of the sender in the move that activates the receiver, or that is never seen.
        final = reached - 1 - step[sender]

        def place(chosen: np.ndarray, age: np.ndarray | int) -> np.ndarray:
            slot = ages.slots[window[chosen], step[sender[chosen]] + age, arc[chosen]]
            return slot + ages.state[node[sender[chosen]], age]

        spared = np.bincount(node, ends[cascade] - np.maximum(step, 1), nodes)
        self._survived = np.zeros(ages.size)
        self._survived[:nodes] = (ends - 1).sum() - spared
        failing = np.arange(len(final))
        for age in range(final.max(initial=0)):
            failing = failing[final[failing] > age]
            self._survived += np.bincount(place(failing, age), minlength=ages.size)

        suspect, caused = np.flatnonzero((receiver >= 0) & (final >= 0)), np.flatnonzero(step > 0)
        rows = np.concatenate([receiver[suspect], caused])
        columns = np.concatenate([place(suspect, final[suspect]), node[caused]])
        causes = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(step), ages.size))
        self._causes, self._counts = _distinct_rows(causes[caused])

    def __call__(self, hazards: np.ndarray) -> Evaluation:
        total = self._causes @ hazards
        possible = total > 0
        chance, counts = np.where(possible, -np.expm1(-total), 1.0), self._counts * possible
        return Evaluation(
            float(counts @ np.log(chance) - self._survived @ hazards),
            self._causes.T @ (counts * np.exp(-total) / chance) - self._survived,
            int(self._counts[~possible].sum()),
        )


def _meetings(
    activations: Activations, tails: np.ndarray, heads: np.ndarray, nodes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each activation with each arc out of its node, and the receiver's activation or -1."""
    leaving = sparse.csr_array((np.ones(len(tails), bool), (tails, np.arange(len(tails)))))
    leaving.resize(nodes, len(tails))
    sender, arc = leaving[activations.node].tocoo().coords
    offset = activations.cascade.astype(np.int64) * nodes
    return sender, arc, pd.Index(offset + activations.node).get_indexer(offset[sender] + heads[arc])


def _distinct_rows(matrix: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
    """The distinct rows of a matrix of zeros and ones, and how often each occurs."""
    # Two different rows have the same random 128-bit sum with negligible probability.
    codes = np.random.default_rng(0).integers(2**64, size=(matrix.shape[1], 2), dtype=np.uint64)
    which = pd.DataFrame(matrix.astype(np.uint64) @ codes).groupby([0, 1], sort=False).ngroup()
    _, example, counts = np.unique(which, return_index=True, return_counts=True)
    return matrix[example], counts
