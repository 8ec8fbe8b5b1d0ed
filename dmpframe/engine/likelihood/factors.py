"""The factors of a complete history's likelihood, as functions of the free parameters.

A factor is the chance that an arc does not transmit during a move of its sender, that a node makes
a move, that it escapes the background or, if an observation model is learnt, that it is reported as
it was. Its *hazard* is minus its logarithm. Arcs or nodes that have the same values whatever the
parameters form a *class*, and share their factors. So a large network with a few parameters has
only a few.
"""

from collections.abc import Iterable

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from dmpframe.engine.dynamics.chains import Chances
from dmpframe.engine.dynamics.transitions import STEP, Transitions, Values
from dmpframe.engine.likelihood.gibbs.table import Terms
from dmpframe.engine.parameters.vector import Parameters
from dmpframe.interfaces.model import EdgeParameter, NodeParameter, Parameter
from dmpframe.io.labels import first_places

#: No factor is smaller, so that one can always be divided out again.
LEAST_FACTOR = 1e-12
#: A derivative that is this small a share of its terms is their rounding error.
_ROUNDING = 1e-12
#: The step of a finite difference, as a share of the way to the nearer bound.
_DIFFERENCE = 1e-6


class Factors:
    """They are numbered as the entries of :class:`Terms` are, flattened one after the other."""

    def __init__(self, transitions: Transitions, parameters: Parameters) -> None:
        self.transitions = transitions
        self.parameters = parameters
        self._last: tuple[np.ndarray, tuple[Terms, sparse.csr_array]] | None = None
        #: The class of each slot of the timeline, and that of each node slot.
        self.slot_class, self.node_class = _classes(transitions, parameters)
        self._nodes = first_places(self.node_class)
        by_class = transitions.timeline.only(first_places(self.slot_class))
        self._by_class = attrs.evolve(transitions, timeline=by_class)
        names = parameters.values(parameters.mild).keys() - _edge_names(transitions)
        #: For each node parameter, the place of each class's value.
        self._places = {name: transitions.node_origin(name)[self._nodes] for name in names}
        #: The chances at the start, which give the shapes.
        self.example = self.chances(parameters.mild)

    def __len__(self) -> int:
        return sum(part.size for part in self.example)

    @property
    def background(self) -> bool:
        return len(self.example.calm) > 0

    @property
    def of_chains(self) -> slice:
        """The factors that are moves of a node's own chain."""
        return slice(self.example.escape.size, self.example.escape.size + self.example.chain.size)

    @property
    def of_reports(self) -> slice:
        """The factors that are chances of reports."""
        return slice(len(self) - self.example.report.size, len(self))

    def chances(self, x: np.ndarray) -> Terms:
        """The factors at ``x``."""
        return self._chances(self.parameters.values(x), x)

    def slopes(self, x: np.ndarray) -> tuple[Terms, sparse.csr_array]:
        """The factors at ``x``, and the derivative of their hazards as ``[factor, parameter]``."""
        # Several sweeps often follow each other at one point. Nobody changes what is returned.
        if self._last is None or not np.array_equal(self._last[0], x):
            self._last = x.copy(), self._slopes(x)
        return self._last[1]

    def _slopes(self, x: np.ndarray) -> tuple[Terms, sparse.csr_array]:
        values = self.parameters.values(x)
        chances = self._chances(values, x)
        in_matrices = self._by_class.slopes(values)
        moves = chances.chain.shape[1]
        slopes = sparse.csr_array((len(self), len(x)))
        for q in self._by_class.model.parameters:
            slope = self._slope_in(q, values, chances, in_matrices[q.name])
            place = np.concatenate(
                [self._by_class.origin(q), self._places.get(q.name, self._nodes)]
            )
            slopes += self._chained(0, slope, place.repeat(moves), q.name, x)
        if self.background:
            place = self._places["background"]
            first = self.of_chains.stop
            slopes += self._chained(first, 1 / chances.calm, place, "background", x)
        if chances.report.size:
            slopes += self._slopes_of_reports(x)
        return chances, slopes

    def bend(
        self, x: np.ndarray, slopes: sparse.csr_array, weights: np.ndarray
    ) -> sparse.csr_array:
        """The sum of the hazards' second derivatives in ``x``, with these ``weights``.

        They are differences of the ``slopes``. No factor rests on two entries of one family, so a
        whole family can take its step at once.
        """
        parameters = self.parameters
        steps = _DIFFERENCE * np.minimum(x - parameters.lower, parameters.upper - x)
        alone = np.ones(len(x), bool)
        together = []
        for span in parameters.families.values():
            together.append(np.arange(len(x))[span])
            alone[span] = False
        bend = sparse.csr_array((len(x), len(x)))
        for entries in [*together, *np.flatnonzero(alone)[:, None]]:
            moved = x.copy()
            moved[entries] += steps[entries]
            change = self._slopes(moved)[1] - slopes
            # Which of the entries each factor rests on.
            factor, entry = (abs(slopes[:, entries]) + abs(change[:, entries])).nonzero()
            share = weights[factor] / np.bincount(factor)[factor] / steps[entries[entry]]
            bend += change.T @ sparse.csr_array((share, (factor, entries[entry])), slopes.shape)
        return (bend + bend.T) / 2

    def receivers(self) -> sparse.csr_array:
        """As ``[factor, node]``: positive where the factor bears on the node's own history.

        A report bears on any node, and its row is left empty to save the memory.
        """
        network = self.transitions.network
        timeline = self.transitions.timeline
        heads = network.heads[timeline.origin % timeline.arcs]
        of_arcs = sparse.csc_array(  # By columns, since one class may have all arcs to sort.
            (np.ones(len(heads)), (self.slot_class, heads)),
            shape=(len(self.example.escape), len(network.nodes)),
        )
        nodes = np.arange(len(self.node_class)) % len(network.nodes)
        of_nodes = sparse.csr_array((np.ones(len(nodes)), (self.node_class, nodes)))
        each_move = np.ones((self.example.chain.shape[1], 1))
        parts = [sparse.kron(of_arcs, each_move), sparse.kron(of_nodes, each_move)]
        if self.background:
            parts.append(of_nodes)
        parts.append(sparse.csr_array((self.example.report.size, len(network.nodes))))
        return sparse.csr_array(sparse.vstack(parts))

    def _chances(self, values: Values, x: np.ndarray) -> Terms:
        escape, chain, calm = Chances.of(self._by_class, values)
        calm = calm[self._nodes] if len(calm) else calm
        escape = escape.clip(LEAST_FACTOR)
        learnt = self.parameters._learnt
        report = np.empty((0, 0)) if learnt is None else learnt(x[self.parameters._of_channels])
        return Terms(escape, chain[self._nodes], calm.clip(LEAST_FACTOR), report)

    def _slopes_of_reports(self, x: np.ndarray) -> sparse.csr_array:
        learnt = self.parameters._learnt
        assert learnt is not None
        span = self.parameters._of_channels
        slopes = -learnt.log_slopes(x[span]).reshape(len(x[span]), -1)
        unknown, report = slopes.nonzero()
        places = self.of_reports.start + report, span.start + unknown
        return sparse.csr_array((slopes[unknown, report], places), shape=(len(self), len(x)))

    def _slope_in(
        self, q: Parameter, values: Values, chances: Terms, in_matrices: np.ndarray
    ) -> np.ndarray:
        """The derivative of the hazard of each escape and move, in its own value of ``q``."""
        transitions = self._by_class
        pattern = transitions.pattern
        inverse = np.zeros_like(chances.chain)
        np.divide(1, chances.chain, out=inverse, where=chances.chain > 0)
        d_log_chain = np.zeros_like(inverse)
        if isinstance(q, NodeParameter):
            stepped = transitions.chain({**values, q.name: values[q.name] + STEP * 1j})
            d_log_chain = stepped[self._nodes].imag / STEP * inverse
        # What a move keeps is the chance of the move times that of escape.
        senders = self.node_class[transitions.sender_slots]
        d_log_kept = in_matrices[:, len(pattern.sends) :] * inverse[senders] / chances.escape
        d_log_escape = np.isin(pattern.before, pattern.sends) * (d_log_kept - d_log_chain[senders])
        d_log_escape[np.abs(d_log_escape) < _ROUNDING * np.abs(d_log_kept)] = 0
        return -np.concatenate([d_log_escape.ravel(), d_log_chain.ravel()])

    def _chained(
        self, first: int, slope: np.ndarray, place: np.ndarray, name: str, x: np.ndarray
    ) -> sparse.csr_array:
        """The chain rule: row ``first + k`` is ``slope[k]`` times the Jacobian's ``place[k]``."""
        used = np.zeros(len(self), bool)
        used[first : first + len(slope)] = slope != 0
        jacobian = self.parameters._jacobian(name, x, place[slope != 0])
        rows = np.arange(jacobian.shape[0])
        entries = slope[slope != 0], rows, np.concatenate([[0], used.cumsum()])
        return sparse.csr_array(entries, shape=(len(self), jacobian.shape[0])) @ jacobian


def hazards_of(chances: Terms) -> np.ndarray:
    """The hazard of each factor."""
    return -np.log(np.concatenate([part.ravel() for part in chances]).clip(LEAST_FACTOR))


def _classes(transitions: Transitions, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Values that agree at points picked at random agree everywhere."""
    room = np.minimum(parameters.mild - parameters.lower, parameters.upper - parameters.mild)
    shift = np.random.default_rng(0).uniform(0.05, 0.1, len(parameters)) * room.clip(max=1)
    # Where a link rounds to 1 at one of two opposite points, it keeps its digits at the other.
    points = [parameters.values(parameters.mild + sign * shift) for sign in (-1, 1)]
    of_nodes = points[0].keys() - _edge_names(transitions)
    by_node = [transitions.by_node_slot(at, name) for at in points for name in of_nodes]
    timeline = transitions.timeline
    node_class = _numbered(by_node, timeline.node_rows * len(transitions.network.nodes))

    of_model = transitions.model.parameters
    by_slot = [at[q.name].ravel()[transitions.origin(q)] for at in points for q in of_model]
    if timeline.contacts is not None:
        by_slot.append(timeline.contacts)
    if any(isinstance(q, EdgeParameter) and q.total is not None for q in of_model):
        by_slot.append(np.arange(len(timeline.origin)))  # Near its total, each arc is on its own.
    return _numbered(by_slot, len(timeline.origin)), node_class


def _edge_names(transitions: Transitions) -> set[str]:
    return {q.name for q in transitions.model.parameters if isinstance(q, EdgeParameter)}


def _numbered(columns: Iterable[np.ndarray], size: int) -> np.ndarray:
    """Number the distinct rows of a table, in the order in which they first appear."""
    number = np.zeros(size, np.int64)
    for column in columns:
        number = pd.factorize(number * size + pd.factorize(column)[0])[0]
    return number.astype(np.uint32)
