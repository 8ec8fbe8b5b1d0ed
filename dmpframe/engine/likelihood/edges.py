"""The true likelihood of an edge model: counted where all was seen, and sampled where not."""

from functools import cached_property

import attrs
import numpy as np
from scipy import sparse

from dmpframe.engine.dynamics.transitions import Transitions
from dmpframe.engine.likelihood import sources
from dmpframe.engine.likelihood.arrowhead import Layout
from dmpframe.engine.likelihood.clusters import clusters, is_wide
from dmpframe.engine.likelihood.ensemble import Ensemble, canonical_order
from dmpframe.engine.likelihood.factors import LEAST_FACTOR, Factors, hazards_of
from dmpframe.engine.likelihood.filtering import FLOOR
from dmpframe.engine.likelihood.gibbs.scores import Tally
from dmpframe.engine.likelihood.gibbs.shards import Shard
from dmpframe.engine.likelihood.gibbs.table import Terms
from dmpframe.engine.likelihood.independent import weight_of_reports
from dmpframe.engine.likelihood.information import Information
from dmpframe.engine.likelihood.integration import extrapolated, integrated
from dmpframe.engine.likelihood.louis import Louis
from dmpframe.engine.likelihood.sampler import Drawn, LogLikelihood, Sampler
from dmpframe.engine.likelihood.scatter import Scatter
from dmpframe.engine.observation.evidence import Evidence
from dmpframe.engine.parameters.vector import Parameters
from dmpframe.engine.runtime.workers import Workers

#: The most parameters whose errors are found together. Louis's identity pays for them at each draw.
_CLUSTER = 400
_CLUSTER_FOR_LOUIS = 200
#: The scatter needs so many cascades in all, and so many groups for each parameter of a cluster.
_CASCADES_FOR_SCATTER = 400
_GROUPS_PER_PARAMETER = 8
#: To be worth its cost in Python, a call redraws so many members, in at most so many sweeps.
_MEMBERS_PER_SWEEP = 6e3
_MOST_REPEATS = 30
#: Likewise for a batch of draws for Louis's identity. Its products are limited too.
_MEMBERS_PER_BATCH = 3e4
_PRODUCTS_PER_BATCH = 1e8
_DRAWS = (3, 200)
#: Louis's diagonal corrects the scatter's once it is this many standard errors above zero.
_CLEAR_OF_NOISE = 4
#: His whole matrix replaces the scatter once its noise is this share of what counts.
_SMOOTH = 0.1
#: The log-likelihood of very many cascades comes from a sample of them. It has at least this cost
#: and so many cascades, and is taken if the whole is so many times as large.
_COST_OF_A_SAMPLE = 15_000
_SAMPLED = 400
_LEAST_SAVING = 10


class EdgeSampler(Sampler):
    def __init__(
        self,
        transitions: Transitions,
        evidence: Evidence,
        parameters: Parameters,
        workers: Workers,
        rng: np.random.Generator,
    ) -> None:
        self._evidence = evidence
        self._workers = workers
        self._rng = rng
        self._factors = Factors(transitions, parameters)
        phases = transitions.timeline.phases(evidence.phases)
        self._order = canonical_order(evidence, phases)
        self._ensemble = Ensemble(
            self._factors, evidence, self._order, workers, rng, extended=self._extended
        )
        self.exact = self._ensemble.exact

        of_factors = self._factors.receivers()
        slopes = self._factors.slopes(parameters.mild)[1]
        on_every_node = np.zeros((len(parameters), 1))
        on_every_node[parameters._of_channels] = 1
        on_every_node[parameters._kinds.span] = 1
        everywhere = sparse.kron(on_every_node, np.ones((1, of_factors.shape[1])), "csr")
        self._receivers = sparse.csr_array(abs(slopes).T @ of_factors + everywhere)
        self._wide = is_wide(self._receivers)
        many = len(self._order) >= _CASCADES_FOR_SCATTER
        self._by_scatter = many and not self.exact
        repeats = np.clip(_MEMBERS_PER_SWEEP / self._ensemble.cost, 1, _MOST_REPEATS)
        self._repeats = 1 if self._by_scatter or self.exact else int(repeats)

        network = transitions.network
        senders = np.bincount(network.heads, minlength=len(network.nodes))
        rivals = of_factors.sign().multiply(senders + self._factors.background).max(axis=1)
        rivals = rivals.toarray().ravel()
        rivals[self._factors.of_reports] = 1
        self._scatter = Scatter(self._ensemble, rivals)
        self._louis: Louis | None = None

    def sweep(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chances, slopes = self._factors.slopes(x)
        tally = self._tally(chances, fisher=False, repeats=self._repeats)
        self._scatter.count_sweep(tally.squares)
        # Where a factor rests on k parameters, k times the diagonal bounds its curvature.
        weights = self._variances(tally.trials / self._repeats, chances) * np.diff(slopes.indptr)
        return -tally.score @ slopes, (weights * self._scatter.damping) @ slopes.power(2)

    def curvature(self, x: np.ndarray) -> Information:
        if self.exact:
            return self._counted_curvature(x)
        if self._by_scatter:
            return self._curvature_by_scatter(x)
        return self._curvature_by_louis(x, np.arange(len(x)), self._layout)

    def scores(self, x: np.ndarray) -> np.ndarray:
        chances, slopes = self._factors.slopes(x)
        if self.exact:
            parts = self._ensemble.call("known", "scores", hazards_of(chances), slopes)
            return sparse.vstack(parts).toarray()[None]
        if self._by_scatter:
            return self._scatter.scores(slopes)
        if self._louis is None:
            raise RuntimeError("The scores are those that curvature(x) drew. Call that first.")
        return self._louis.scores()

    def forget(self) -> None:
        self._ensemble.call("forget")
        self._scatter.forget()
        self._louis = None

    def log_likelihood(self, x: np.ndarray) -> LogLikelihood:
        found = self._value(x)
        if not self._evidence.lead:
            return found
        # The source of each cascade has no cause, but the prior chance of being the one.
        cascades = len(self._order)
        evidence = self._evidence
        nodes = (
            np.bincount(evidence.cascade)
            if evidence.closed
            else np.full(cascades, len(evidence.view))
        )
        value = found.value - np.log(FLOOR * nodes).sum()
        return LogLikelihood(float(value), found.error, found.unexplained - cascades)

    def sources(self) -> sparse.coo_array:
        return self._source_shares(self._ensemble.source_counts())

    def locate(self, x: np.ndarray) -> tuple[sparse.coo_array, float]:
        counts = self._ensemble.source_counts()
        chosen = np.flatnonzero(self._evidence.unsourced[self._order])
        if self.exact or not len(chosen):
            return self._source_shares(counts), 0.0
        chosen = chosen[:: -(-len(chosen) // sources.MOST_CASCADES)]
        chains = self._order[chosen].repeat(sources.CHAINS)
        given = self._factors, self._evidence, chains, self._workers, self._rng
        more, distance = sources.counted_sources(
            Ensemble(*given, least_shard=1, extended=self._extended), self._factors.chances(x)
        )
        placing = sparse.eye_array(len(self._order), format="csc")[:, chosen]
        return self._source_shares(counts + placing @ more), distance

    def information(self, x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        scores, scale = self._measure_scatter(x)
        return self._layout_for_scatter.product(scores[0], scores[-1]).scaled(scale).listed()

    def _histories(self) -> Drawn:
        drawn = self._ensemble.drawn()
        drawn = drawn._replace(cascade=self._order[drawn.cascade])
        order = np.argsort(drawn.cascade, kind="stable")
        return Drawn._make(column[order] for column in drawn)

    def impossible(self) -> np.ndarray:
        """Rows of (cascade, node) that the present histories cannot explain."""
        evidence = self._evidence
        chain, node, step = self._ensemble.unexplained(self._factors.example)
        if evidence.lead:  # The earliest of each cascade is its source.
            order = np.lexsort((step, chain))
            later = order[np.flatnonzero(np.diff(chain[order]) == 0) + 1]
            chain = chain[later]
            node = node[later]
        ruled_out = self._ensemble.ruled_out
        cascades = np.concatenate([self._order[chain], evidence.cascade[ruled_out]])
        nodes = np.concatenate([node, evidence.node[ruled_out]])
        return np.unique(np.column_stack([cascades, nodes]), axis=0)

    def _extended(self, shard: Shard) -> Shard:
        """What a subclass makes of each shard."""
        return shard

    def _value(self, x: np.ndarray) -> LogLikelihood:
        if self._ensemble.exact:
            return self._counted_value(x)
        chances = self._factors.chances(x)
        stride = min(self._ensemble.cost // _COST_OF_A_SAMPLE, len(self._order) // _SAMPLED)
        if stride < _LEAST_SAVING:
            return integrated(self._ensemble, chances)
        given = self._factors, self._evidence, self._order[::stride], self._workers, self._rng
        sample = Ensemble(*given, least_shard=1)
        return extrapolated(sample, self._ensemble, chances)

    def _counted_value(self, x: np.ndarray) -> LogLikelihood:
        hazards = hazards_of(self._factors.chances(x))
        values, unexplained = np.sum(self._ensemble.call("known_value", hazards), axis=0)
        value = values + unexplained * np.log(FLOOR) + self._weight_of_reports
        return LogLikelihood(float(value), 0.0, int(unexplained))

    def _counted_curvature(self, x: np.ndarray) -> Information:
        chances, slopes = self._factors.slopes(x)
        hazards = hazards_of(chances)
        gradient = np.sum(self._ensemble.call("known", "gradient", hazards), axis=0)
        curvature = sum(self._ensemble.call("known", "curvature", hazards, slopes))
        matrix = self._layout.kept(curvature - self._factors.bend(x, slopes, gradient))
        return Information(matrix, gradient @ slopes, np.zeros(len(x)))

    def _curvature_by_louis(
        self, x: np.ndarray, entries: np.ndarray, layout: Layout
    ) -> Information:
        """The information about these ``entries`` of ``x``, after one more batch of draws."""
        ensemble = self._ensemble
        chances, slopes = self._factors.slopes(x)
        affordable = min(
            _MEMBERS_PER_BATCH / ensemble.cost,
            _PRODUCTS_PER_BATCH / (ensemble.groups * layout.entries),
        )
        draws = int(np.clip(affordable, *_DRAWS))
        parts = ensemble.call("draw", chances, hazards_of(chances), slopes[:, entries], draws)
        gradients, curvatures, scores = zip(*parts, strict=True)
        bend = self._factors.bend(x, slopes, np.sum(gradients, axis=0))[entries][:, entries]
        self._louis = self._louis or Louis(layout)
        self._louis.add(sum(curvatures) - bend, np.concatenate(scores, axis=1))
        return self._louis.information()

    def _curvature_by_scatter(self, x: np.ndarray) -> Information:
        """If cascades differ, the scatter most overstates what is known of a wide parameter.

        Louis's identity is right there. It sets their diagonal, or all if its noise allows.
        """
        scores, scale = self._measure_scatter(x)
        matrix = self._layout_for_scatter.product(scores[0], scores[-1])
        wide = np.flatnonzero(self._wide)
        if len(wide):
            layout = self._layout if self._wide.all() else Layout.of(np.arange(len(wide)))
            louis = self._curvature_by_louis(x, wide, layout)
            parameters = self._factors.parameters
            uniform = 12 / (parameters.upper - parameters.lower) ** 2  # The precision of the box.
            if self._wide.all() and louis.roughness(uniform) < _SMOOTH:
                return attrs.evolve(louis, noise=np.zeros(len(x)))
            scatter = matrix.diagonal()[wide]
            clear = (louis.diagonal() > _CLEAR_OF_NOISE * louis.noise) & (scatter > 0)
            scale[wide[clear]] = np.sqrt(louis.diagonal()[clear] / scatter[clear])
        return Information(matrix.scaled(scale), np.zeros(len(x)), np.zeros(len(x)))

    def _measure_scatter(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """:meth:`Scatter.scores` and :meth:`Scatter.scale`, after one more sweep."""
        chances, slopes = self._factors.slopes(x)
        tally = self._tally(chances, fisher=True, repeats=1)
        chain = chances.chain.ravel()
        moves = self._factors.of_chains
        tally.fisher[moves] = tally.trials[moves] * chain * (1 - chain)
        reports = self._factors.of_reports  # Nothing is expected of them, so no scale is changed.
        tally.fisher[reports] = tally.squares[reports]
        self._scatter.count_measurement(tally.squares, tally.fisher)
        return self._scatter.scores(slopes), self._scatter.scale(slopes)

    def _tally(self, chances: Terms, fisher: bool, repeats: int) -> Tally:
        parts = self._ensemble.call("sweep", chances, self._scatter.half, fisher, repeats)
        return Tally._make(np.sum(column, axis=0) for column in zip(*parts, strict=True))

    def _variances(self, trials: np.ndarray, chances: Terms) -> np.ndarray:
        """By factor: a bound on the variance of its score, reached if all causes are seen."""
        chance = np.concatenate([part.ravel() for part in chances])
        variances = trials * chance / (1 - chance).clip(LEAST_FACTOR)
        moves = self._factors.of_chains
        variances[moves] = trials[moves] * chance[moves]
        reports = self._factors.of_reports
        variances[reports] = trials[reports]
        return variances

    def _source_shares(self, counts: sparse.csr_array) -> sparse.coo_array:
        """From counts by chain, to probabilities by cascade where the source is unknown."""
        counts = sparse.csr_array(counts)[np.argsort(self._order)]
        unknown = sparse.diags_array(self._evidence.unsourced.astype(float))
        shares = sources.as_shares(unknown @ counts)
        shares.eliminate_zeros()
        shares.sort_indices()
        return shares.tocoo()

    def _clustered(self, most: int) -> Layout:
        network = self._factors.transitions.network
        return Layout.of(clusters(network, self._receivers, self._ensemble.uncertainty(), most))

    @cached_property
    def _layout(self) -> Layout:
        return self._clustered(_CLUSTER if self.exact else _CLUSTER_FOR_LOUIS)

    @cached_property
    def _layout_for_scatter(self) -> Layout:
        most = np.clip(self._ensemble.groups // _GROUPS_PER_PARAMETER, 1, _CLUSTER)
        return self._clustered(int(most))

    @cached_property
    def _weight_of_reports(self) -> float:
        return sum(weight_of_reports(shard) for shard in self._ensemble.shards)
