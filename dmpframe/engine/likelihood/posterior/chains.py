"""Several chains of each cascade, which start far apart and run until they agree."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from dmpframe.engine.dynamics.transitions import Transitions, Values
from dmpframe.engine.likelihood.ensemble import Ensemble
from dmpframe.engine.likelihood.factors import Factors
from dmpframe.engine.likelihood.gibbs.histories import SourcePrior
from dmpframe.engine.likelihood.gibbs.shards import Shard
from dmpframe.engine.likelihood.posterior.pooling import Pool, Summary, places_within
from dmpframe.engine.likelihood.posterior.recording import Counts, Recorder, Trees
from dmpframe.engine.observation.evidence import Evidence
from dmpframe.engine.parameters.vector import Parameters
from dmpframe.engine.runtime.random import streams
from dmpframe.engine.runtime.workers import Threads
from dmpframe.limits import require_memory

#: The number of chains of each cascade, unless nothing is uncertain.
CHAINS = 8
#: The chains stop when every standard error is below the first. Above the second they disagree.
PRECISE = 0.005
DOUBTFUL = 0.05
#: Likewise for the distance between the sources of two halves of the chains.
NEAR = 0.05
FAR = 0.25
#: The work after which the chains stop anyway, counted in visits of an arc or a step. While they
#: disagree, they may take twice as much.
_BUDGET = 6e7
_OVERTIME = 2
_FEWEST_SWEEPS = 128
#: The chains are first compared after so many sweeps, and then whenever those have doubled.
_FIRST_LOOK = 1000
#: Where an arc's chance changes, each move at each step costs this share of a visit.
_COST_OF_A_MOVE = 0.1
#: The warm-up takes this share of the sweeps, within bounds.
_WARM_UP = 0.1
_WARM_UP_SWEEPS = (32, 2000)
#: It is repeated at most so often while the model rules out some chain's history.
_ATTEMPTS = 4
#: Before it, so many activations of a cascade come from outside, falling over so many stages.
_FROM_OUTSIDE = (0.3, 1e-4)
_STAGES = 8
#: Chains that disagree are bridged by a background, under which so many activations would come from
#: outside. It is the first of these at which this share of the histories can still be counted.
_BRIDGES = (2.0, 1.0, 0.5, 0.25, 0.125)
_COUNTED = 0.2
#: The bridge is given up if the share turns out below this.
_FEWEST_COUNTED = 0.02
#: A round has one set of values, and takes this share of the sweeps, within bounds.
_ROUND = 1 / 64
_ROUND_SWEEPS = (4, 128)
#: The most trees to draw of known histories, and about how many sweeps of a batch keep theirs.
_TREES = 1000
#: The most entries that the copies of the histories hold at once.
_COPIED = 2e7
#: The memory for each step or cause of a member, with what pooling needs.
_BYTES_PER_ENTRY = 32


class Drawn(NamedTuple):
    """One whole history of each cascade: an entry for each activation, sorted by cascade."""

    cascade: np.ndarray
    node: np.ndarray
    step: np.ndarray  # of activation, as the evidence counts them
    state: np.ndarray  # at the last step that was observed: a place among the model's states
    values: Values  # those under which the history was drawn


class _Given:
    """Stands in for :class:`Parameters`, of which :class:`Factors` needs only the values.

    Its one entry numbers the sets of values. Between whole numbers lies a random blend of all the
    sets, so that arcs agree there only if they agree in each.
    """

    lower = np.array([-1.0])
    mild = np.array([0.0])
    upper = np.array([1.0])
    #: No observation model is learnt.
    _learnt = None

    def __init__(self, sets: Sequence[Values]) -> None:
        self._sets = sets

    def __len__(self) -> int:
        return 1

    def values(self, x: np.ndarray) -> Values:
        if len(self._sets) == 1 or x[0] == int(x[0]):
            return self._sets[int(x[0])]
        weights = np.random.default_rng(0).dirichlet(np.ones(len(self._sets)))
        blend = {name: np.zeros(np.shape(own)) for name, own in self._sets[0].items()}
        for weight, values in zip(weights, self._sets, strict=True):
            for name in blend:
                blend[name] += weight * values[name]
        return blend


class Posterior:
    """The histories of all cascades, given the evidence.

    ``values`` has one set, or several that stand for the doubt about them and are used in turn.
    ``sweeps`` fixes the length of each chain. ``progress`` is told the sweeps so far.
    """

    def __init__(
        self,
        transitions: Transitions,
        values: Sequence[Values],
        evidence: Evidence,
        prior: SourcePrior | None,
        threads: Threads,
        rng: np.random.Generator,
        sweeps: int | None = None,
        progress: Callable[[int], object] = lambda sweeps: None,
    ) -> None:
        self._values = values
        self._factors = Factors(transitions, cast(Parameters, _Given(values)))
        self._evidence = evidence
        self._sweeps = sweeps
        self._progress = progress
        self._turns = itertools.cycle(range(len(values)))
        self._done = 0
        #: The sweeps of each chain behind the summary.
        self.length = 0
        #: Whether the chains need a bridge, and its chance for one node and step while it is used.
        self._apart = False
        self._outside = 0.0

        cascades = np.arange(len(evidence.ends))
        ensemble = Ensemble(self._factors, evidence, cascades, threads, rng, 1, prior)
        #: Whether the histories are known, so that only the trees are left to draw.
        self.exact = ensemble.exact
        #: The rows of the evidence whose recoveries the model rules out.
        self.impossible_recoveries = ensemble.ruled_out
        self.replicas = 1 if self.exact else CHAINS
        causes = sum(_count_causes(shard) for shard in ensemble.shards)
        entries = self.replicas * (ensemble.members * evidence.horizon + causes)
        advice = "Reconstruct fewer cascades at a time."
        require_memory(_BYTES_PER_ENTRY * entries, "Reconstructing these cascades", advice)
        if not self.exact:
            chains = cascades.repeat(CHAINS)
            ensemble = Ensemble(self._factors, evidence, chains, threads, rng, 1, prior)
        self._ensemble = ensemble
        self._recorders = list(self._recorders_of(ensemble.shards, rng))
        self._call = threads.hold(self._recorders, stateful=True)

        shards = ensemble.shards
        law = shards[0].law
        sizes = np.concatenate([np.diff(shard.histories.first) for shard in shards])
        node = np.concatenate([shard.histories.node for shard in shards])
        self._pool = Pool(sizes, node, law.into, self.replicas)
        moves = len(law.moves.before)
        work: float = entries
        if not self.exact and (moves > 1 or len(law.slots) > 1):
            work += self.replicas * causes * evidence.horizon * moves * _COST_OF_A_MOVE
        self._affordable = sweeps or max(int(_BUDGET / max(work, 1)), _FEWEST_SWEEPS)
        copied = sum(shard.histories.step.size + shard.histories.move.size for shard in shards)
        in_a_round = np.clip(_ROUND * self._affordable, *_ROUND_SWEEPS)
        self._round = int(np.clip(_COPIED / max(copied, 1), 1, in_a_round))

    def warm_up(self) -> np.ndarray:
        """Let the chains forget their start.

        Return rows of cascade, node and fault, for the cascades of which no chain has found a
        history that the model allows.
        """
        sweeps = self._warm_up_sweeps
        evidence = self._evidence
        can_stick = evidence.unsourced.any() and not (
            self.exact or evidence.lead or self._factors.background
        )
        if can_stick:
            self._anneal(sweeps)
        for _ in range(1 if self.exact else _ATTEMPTS):
            self._run(sweeps)
            # The trees add up all cascades of a sweep, so only a lone one can skip some sweeps.
            if can_stick and len(evidence.ends) == 1:
                self._apart = not _agreed(self._pool.summary(self._counts()))
            self._call("forget")
            self._run(1)
            if self._allowed().all():
                break
        faults = self._pool.least(self._counts().faults)
        self._call("forget")
        hopeless = self._allowed().sum(axis=1) == 0
        member, fault = np.nonzero(faults * hopeless[self._pool.cascade, None])
        return np.column_stack([self._pool.cascade[member], self._pool.node[member], fault])

    def summarise(self) -> tuple[Summary, Trees]:
        """After :meth:`warm_up`, count histories until the chains agree or the budget is spent."""
        if self.exact:
            sweeps = int(np.clip(self._affordable, _FEWEST_SWEEPS, _TREES))
            trees = self._run(self._sweeps or sweeps)
            return self._pool.summary(self._counts()), trees
        bridged = self._bridged() if self._apart else None
        return bridged or self._count()

    def _bridged(self) -> tuple[Summary, Trees] | None:
        """Count under a faint background, or return ``None`` if too few histories do without it.

        A branch can then begin from outside, grow, and take over from the source's. So the chains
        pass between explanations that no series of allowed histories joins, or only unlikely ones.
        """
        self._ensemble.call("keep")
        sweeps = self._warm_up_sweeps // 2
        for activations in _BRIDGES:
            self._outside = activations / (self._places + activations)
            self._run(sweeps)
            share = self._counts().draws.mean() / sweeps
            self._call("forget")
            if share >= _COUNTED:
                counted = self._count()
                if self._counts().draws.mean() >= _FEWEST_COUNTED * self.length:
                    return counted
                break
        self._outside = 0.0
        self._ensemble.call("restore")
        self._call("forget")
        return None

    def _count(self) -> tuple[Summary, Trees]:
        done = 0
        more = self._sweeps or min(self._affordable, _FIRST_LOOK)
        batches = []
        while True:
            batches.append(self._run(more, keep_every=max((done + more) // _TREES, 1)))
            done += more
            summary = self._pool.summary(self._counts())
            more = min(done, self._sweeps_wanted(summary) - done)
            if self._sweeps or more <= 0:
                self.length = done
                return summary, _joined(batches)

    def draw(self, count: int) -> Iterator[Drawn]:
        """After :meth:`warm_up`, yield ``count`` histories of each cascade, from all the chains."""
        rounds = -(-count // self.replicas)
        apart = int(np.clip(self._affordable / 4 / rounds, 1, _ROUND_SWEEPS[1]))
        for done in range(0, count, self.replicas):
            turn = next(self._turns)
            self._record(turn, 1 if self.exact else apart)
            allowed = self._allowed()
            present = self._present()
            for replica in range(min(self.replicas, count - done)):
                # A chain that the model does not allow gives way to the next one that it does.
                order = (replica + np.arange(self.replicas)) % self.replicas
                chosen = order[allowed[:, order].argmax(axis=1)]
                yield Drawn._make([*present(chosen), self._values[turn]])

    @property
    def _warm_up_sweeps(self) -> int:
        return 1 if self.exact else int(np.clip(_WARM_UP * self._affordable, *_WARM_UP_SWEEPS))

    @property
    def _places(self) -> int:
        """The members times the steps, in the largest cascade."""
        return int(np.bincount(self._pool.cascade).max(initial=1)) * self._evidence.horizon

    def _anneal(self, sweeps: int) -> None:
        """Sweep under a background that fades, which frees a source from a poor start.

        Far from the rest, a source may reach them only if no step is lost, and then no single move
        is possible. A chain that ends with a history that the model rules out returns to its start.
        """
        histories = [shard.histories for shard in self._ensemble.shards]
        starts = [(own.step.copy(), own.move.copy()) for own in histories]
        chances = self._factors.example
        for outside in np.geomspace(*_FROM_OUTSIDE, _STAGES):
            calm = np.full(len(chances.chain), 1 - outside / self._places)
            self._ensemble.call("wander", chances._replace(calm=calm), -(-sweeps // _STAGES))
        self._run(-(-sweeps // _STAGES))
        for recorder, own, (step, move) in zip(self._recorders, histories, starts, strict=True):
            back = ~recorder.allowed[own.cascade]
            own.step[back] = step[back]
            own.move[back] = move[back]

    def _sweeps_wanted(self, summary: Summary) -> int:
        error = summary.error.max()
        distance = summary.source_distance.max()
        if error <= PRECISE and distance <= NEAR:
            return 0
        return self._affordable * (1 if _agreed(summary) else _OVERTIME)

    def _run(self, sweeps: int, keep_every: int = 1) -> Trees:
        # Rounds are short enough for every set of values to have its turn, if the sweeps allow.
        length = min(self._round, max(sweeps // len(self._values), _ROUND_SWEEPS[0]))
        rounds = []
        for done in range(0, sweeps, length):
            trees = self._record(next(self._turns), min(length, sweeps - done))
            rounds.append(Trees._make(part[::keep_every].copy() for part in trees))
        return _joined(rounds)

    def _record(self, turn: int, sweeps: int) -> Trees:
        chances = self._factors.chances(np.array([turn]))
        parts = self._call("record", chances, sweeps, self._outside)
        self._done += sweeps
        self._progress(self._done)
        return Trees._make(np.sum(column, axis=0) for column in zip(*parts, strict=True))

    def _counts(self) -> Counts:
        columns = zip(*(recorder.counts for recorder in self._recorders), strict=True)
        return Counts._make(np.concatenate(column) for column in columns)

    def _allowed(self) -> np.ndarray:
        """As [cascade, replica]."""
        by_chain = np.concatenate([recorder.allowed for recorder in self._recorders])
        return by_chain.reshape(-1, self.replicas)

    def _present(self) -> Callable[[np.ndarray], tuple[np.ndarray, ...]]:
        """From a replica for each cascade, to the first four columns of :class:`Drawn`."""
        chain, node, step, move = self._ensemble.drawn()
        cascade, replica = np.divmod(chain, self.replicas)
        last = self._evidence.ends[cascade] - 1
        state = np.where(step == 0, self._evidence.onset, 0)
        if move.shape[1]:
            moved = np.flatnonzero(step < last)
            state[moved] = self._ensemble.shards[0].law.moves.after[move[moved, last[moved] - 1]]

        def columns(chosen: np.ndarray) -> tuple[np.ndarray, ...]:
            rows = (replica == chosen[cascade]) & (step <= last)
            return cascade[rows], node[rows], step[rows], state[rows]

        return columns

    def _recorders_of(self, shards: list[Shard], rng: np.random.Generator) -> Iterator[Recorder]:
        replica = places_within(np.full(len(self._evidence.ends), self.replicas))
        firsts = np.cumsum([len(shard.reports.start) for shard in shards])[:-1]
        for shard, own in zip(shards, np.split(replica, firsts), strict=True):
            stream = streams(rng, len(own))
            yield Recorder.of(shard, own, self.replicas, stream, self._evidence.lead > 0)


def _agreed(summary: Summary) -> bool:
    return bool(summary.error.max() <= DOUBTFUL and summary.source_distance.max() <= FAR)


def _count_causes(shard: Shard) -> int:
    return int((np.diff(shard.law.into.first)[shard.histories.node] + 1).sum())


def _joined(parts: list[Trees]) -> Trees:
    return Trees._make(np.concatenate(column) for column in zip(*parts, strict=True))
