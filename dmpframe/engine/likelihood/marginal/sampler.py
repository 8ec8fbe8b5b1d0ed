"""The true likelihood of a marginal model: exact where all was seen, and sampled where not."""

from functools import cached_property

import attrs
import numpy as np
from scipy import sparse

from dmpframe.data.network import Network
from dmpframe.engine.likelihood.arrowhead import Layout
from dmpframe.engine.likelihood.clusters import clusters
from dmpframe.engine.likelihood.ensemble import canonical_order
from dmpframe.engine.likelihood.information import Information
from dmpframe.engine.likelihood.louis import Louis
from dmpframe.engine.likelihood.marginal import integration
from dmpframe.engine.likelihood.marginal.derivatives import Derivatives
from dmpframe.engine.likelihood.marginal.factors import Factors
from dmpframe.engine.likelihood.marginal.histories import Histories
from dmpframe.engine.likelihood.marginal.moves import Moves
from dmpframe.engine.likelihood.sampler import Drawn, LogLikelihood, Sampler
from dmpframe.engine.observation.evidence import Evidence
from dmpframe.engine.parameters.vector import Parameters
from dmpframe.errors import InputError
from dmpframe.interfaces.model import MarginalModel
from dmpframe.limits import require_memory

#: The most cascades × the sum of the nodes' squared numbers of senders, which bounds the time.
#: Sampling takes hundreds of passes, where an exact likelihood takes a dozen.
_MOST_WORK = 1e9
_MOST_WORK_IF_SAMPLED = 5e7
#: For each pair of a cascade and an arc, or of a cascade, a node and a step.
_BYTES_PER_ENTRY = 64
#: To be worth its cost in Python, a sweep has so many places. Few cascades get several histories.
_PLACES_PER_SWEEP = 4000
_MOST_COPIES = 64
#: The most parameters whose errors are found together.
_CLUSTER = 400
#: Scores are kept for groups of cascades: so many numbers, but no fewer than so many groups.
_MOST_SCORES = 1e6
_FEWEST_GROUPS = 32
#: The sweeps of a batch for Louis's identity.
_DRAWS = 4
#: Past a parameter's total the values no longer change, so this times the squared excess is taken
#: off the log-likelihood to lead the search back. A node on its total loses less than 0.1 by it.
_PENALTY = 1000.0
#: The share of the bound on the curvature that is renewed in a sweep.
_RENEWAL = 0.2


class MarginalSampler(Sampler):
    def __init__(
        self,
        model: MarginalModel,
        network: Network,
        evidence: Evidence,
        parameters: Parameters,
        rng: np.random.Generator,
    ) -> None:
        _require_likelihood(model, evidence)
        _require_affordable(model, network, evidence, _MOST_WORK)
        self._parameters = parameters
        self._shape = count, nodes = len(evidence.ends), len(network.nodes)
        entries = count * (len(network.tails) + nodes * evidence.horizon)
        require_memory(_BYTES_PER_ENTRY * entries, "The true likelihood", "Use fewer cascades.")

        self._order = canonical_order(evidence, np.zeros(count, int))
        values = parameters.values(parameters.mild)
        factors = Factors.of(model, network, values, evidence._steps[self._order])
        self._state = Histories(factors, evidence, self._order)
        self.exact = not len(self._state.open.node)
        self._copies = 1
        if not self.exact:
            _require_affordable(model, network, evidence, _MOST_WORK_IF_SAMPLED)
            self._copies = int(np.clip(_PLACES_PER_SWEEP / (count * nodes), 1, _MOST_COPIES))
            factors = attrs.evolve(factors, ends=np.tile(factors.ends, self._copies))
            self._state = Histories(factors, evidence, np.tile(self._order, self._copies))

        self._network = network
        self._moves = Moves(self._state, rng)
        self._derivatives = Derivatives(factors, parameters)
        self._annealed = self.exact
        self._bound: np.ndarray | None = None
        self._louis: Louis | None = None

    def sweep(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scores = self._drawn_scores(x)
        # By Cauchy and Schwarz, s sᵀ is at most the diagonal |s| (|s| · u) / u for any u > 0.
        parameters = self._parameters
        room = np.minimum(x - parameters.lower, parameters.upper - x).clip(np.finfo(float).eps, 1)
        sizes = abs(scores)
        # An escape counts at least half, so that a parameter without events has a curvature too.
        bound = (sizes @ room).clip(0.5) @ sizes / room / self._copies
        # A bound from the same draw as the gradient would bias their quotient.
        earlier = bound * room if self._bound is None else self._bound
        self._bound = earlier + _RENEWAL * (bound * room - earlier)
        of_penalty = _PENALTY * abs(parameters._penalty_curvature(x)) @ room
        gradient = scores.sum(axis=0) / self._copies - _PENALTY * parameters._penalty(x)[1]
        return gradient, (earlier + of_penalty) / room

    def curvature(self, x: np.ndarray) -> Information:
        draws = [self._drawn_scores(x) for _ in range(1 if self.exact else _DRAWS)]
        squares = sum(scores.T @ scores for scores in draws) / len(draws)
        bend = self._derivatives.bend(x, self._state.steps, self._state.places)
        of_penalty = _PENALTY * self._parameters._penalty_curvature(x)
        curvature = sparse.csr_array((squares - bend) / self._copies + of_penalty)
        if self.exact:
            found = Information(self._layout.kept(curvature), draws[0].sum(0), np.zeros(len(x)))
        else:
            self._louis = self._louis or Louis(self._layout)
            self._louis.add(curvature, np.concatenate([self._by_group(own) for own in draws]))
            found = self._louis.information()
        slope = _PENALTY * self._parameters._penalty(x)[1]
        return attrs.evolve(found, gradient=found.gradient - slope)

    def scores(self, x: np.ndarray) -> np.ndarray:
        if self.exact:
            return self._by_group(self._drawn_scores(x))
        if self._louis is None:
            raise RuntimeError("The scores are those that curvature(x) drew. Call that first.")
        return self._louis.scores()

    def forget(self) -> None:
        self._louis = None

    def log_likelihood(self, x: np.ndarray) -> LogLikelihood:
        found = integration.log_likelihood(self._state, self._moves, self._factors(x), self._copies)
        return found._replace(value=found.value - _PENALTY * self._parameters._penalty(x)[0])

    def sources(self) -> sparse.coo_array:
        return sparse.coo_array(self._shape)

    def locate(self, x: np.ndarray) -> tuple[sparse.coo_array, float]:
        return self.sources(), 0.0

    def information(self, x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        self.curvature(x)
        scores = self.scores(x)
        return self._layout.product(scores[0], scores[-1]).listed()

    def _histories(self) -> Drawn:
        steps = self._state.steps[np.argsort(self._order)]
        cascade, node = np.nonzero(steps < len(self._state.weights) - 1)
        return Drawn(cascade, node, steps[cascade, node], np.empty((len(node), 0), int))

    def _factors(self, x: np.ndarray) -> Factors:
        """Those at ``x``. The first histories are drawn at the first point that is asked about."""
        factors = self._derivatives.factors(x)
        if not self._annealed:
            integration.anneal(self._state, self._moves, factors)
            self._annealed = True
        return factors

    def _drawn_scores(self, x: np.ndarray) -> sparse.csr_array:
        """Redraw the histories, and return the scores as ``[place, parameter]``."""
        if not self.exact:
            self._moves.sweep(self._factors(x))
        return self._derivatives.scores(x, self._state.steps, self._state.places)

    def _by_group(self, scores: sparse.csr_array) -> np.ndarray:
        """Add up the places' scores, as ``[copy, group, parameter]``."""
        count = len(self._order)
        groups = int(min(max(_MOST_SCORES / scores.shape[1], _FEWEST_GROUPS), count))
        copy, cascade = np.divmod(self._state.places.history, count)
        entries = np.ones(len(copy)), (copy * groups + cascade % groups, np.arange(len(copy)))
        summing = sparse.csr_array(entries, (self._copies * groups, len(copy)))
        return (summing @ scores).toarray().reshape(self._copies, groups, -1)

    @cached_property
    def _layout(self) -> Layout:
        uncertainty = np.bincount(self._state.open.node, minlength=len(self._network.nodes))
        return Layout.of(
            clusters(self._network, self._derivatives.receivers, uncertainty, _CLUSTER)
        )


def _require_likelihood(model: MarginalModel, evidence: Evidence) -> None:
    if not model._has_likelihood:
        raise InputError(f'The true likelihood of model "{model.name}" is not known.')
    if evidence.unsourced.any():
        raise InputError(
            f'The true likelihood of model "{model.name}" needs the source of every cascade, and '
            f"{evidence.unsourced.sum():,} have none. Name their sources, or leave them out."
        )


def _require_affordable(
    model: MarginalModel, network: Network, evidence: Evidence, most: float
) -> None:
    each = int((np.bincount(network.heads) ** 2).sum())
    if each * len(evidence.ends) > most:
        raise InputError(
            f'On this network, the true likelihood of model "{model.name}" takes at most '
            f"{int(most / each):,} cascades that are seen as these are, not {len(evidence.ends):,}."
        )
