"""An edge model as the process itself: each node's own chain, and its chance to transmit."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from dmpframe.engine.dynamics.transitions import Transitions, Values
from dmpframe.engine.runtime.jit import piece
from dmpframe.errors import InputError


class Adjacency(NamedTuple):
    """The arcs out of each node, or into it. Unsigned indices spare kernels a test for -1."""

    first: np.ndarray  # the entries of node i are first[i] to first[i + 1]
    other: np.ndarray  # the node at the far end
    arc: np.ndarray

    @classmethod
    def of(cls, near: np.ndarray, far: np.ndarray, nodes: int) -> "Adjacency":
        """Group the arcs by their ``near`` end: tails for the arcs out, heads for those in."""
        # A sparse matrix sorts its entries into rows by counting, which takes linear time.
        arcs = np.arange(len(near))
        rows = sparse.csr_array((arcs, (near, arcs)), shape=(nodes, len(near)))
        order = rows.indices
        return cls(
            rows.indptr.astype(np.int64), far[order].astype(np.uint32), order.astype(np.uint32)
        )


@piece
def entries_of(adjacency: Adjacency, node: int) -> range:
    """Those of one node, likewise unsigned."""
    return range(np.uint32(adjacency.first[node]), np.uint32(adjacency.first[node + 1]))


class Moves(NamedTuple):
    """The steps that an active node's chain can take."""

    first: np.ndarray  # the moves from state s are first[s] to first[s + 1]
    before: np.ndarray  # by move: the state that it leaves
    after: np.ndarray  # by move: the state that it enters
    sends: np.ndarray  # by move: whether the node can transmit during it
    spent: np.ndarray  # by state: whether the node has recovered

    @classmethod
    def of(cls, transitions: Transitions) -> "Moves":
        """The moves of a model, which do not depend on its parameters' values."""
        pattern = transitions.pattern
        before = np.array(pattern.before)
        after = np.array(pattern.after)
        first = np.searchsorted(before, np.arange(len(pattern.states) + 1))
        return cls(first, before, after, np.isin(before, pattern.sends), transitions.spent)


class Onset(NamedTuple):
    """The state whose entry is what reports are about. Sources begin in it."""

    state: int  # 0 if reports are about the activation
    pending: np.ndarray  # by state: whether it may still lead to the onset
    delay: int  # the fewest steps from the activation

    @classmethod
    def of(cls, transitions: Transitions, state: int) -> "Onset":
        """Refuse a state that a node can enter twice, or never."""
        moves = Moves.of(transitions)
        size = len(moves.spent)
        changes = moves.before != moves.after
        graph = np.zeros((size, size))
        graph[moves.before[changes], moves.after[changes]] = 1
        distance = csgraph.shortest_path(graph, unweighted=True)
        pending = np.isfinite(distance[:, state]) & (np.arange(size) != state) & (state > 0)
        if state and (not pending[0] or np.isfinite(distance[state, pending]).any()):
            raise InputError(
                f'onset: in model "{transitions.model.name}" a node does not enter the state '
                f'"{transitions.model.states[state]}" just once, so it cannot date a report.'
            )
        return cls(state, pending, int(distance[0, state]))


class Chances(NamedTuple):
    """The probabilities whose product is that of a whole cascade."""

    escape: np.ndarray  # [slot, move]: the arc does not transmit
    chain: np.ndarray  # [node slot, move]: the node makes this move
    calm: np.ndarray  # by node slot: nothing arrives from outside; empty without a background

    @classmethod
    def of(cls, transitions: Transitions, values: Values) -> "Chances":
        """The probabilities at these values of the parameters."""
        calm = np.empty(0)
        if "background" in values:
            calm = 1.0 - transitions.by_node_slot(values, "background")
        return cls(transitions.escape(values), transitions.chain(values).clip(0.0, 1.0), calm)
