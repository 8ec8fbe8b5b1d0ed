"""One Markov chain of histories for each of some cascades, dealt out to the workers."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from dmpframe.engine.likelihood.factors import Factors, hazards_of
from dmpframe.engine.likelihood.gibbs.histories import Reports, SourcePrior
from dmpframe.engine.likelihood.gibbs.shards import Shard, count_members
from dmpframe.engine.likelihood.gibbs.table import Law, Terms
from dmpframe.engine.likelihood.sampler import Drawn
from dmpframe.engine.observation.evidence import Evidence
from dmpframe.engine.observation.recoveries import impossible_recoveries
from dmpframe.engine.runtime.random import streams
from dmpframe.engine.runtime.workers import Threads, Workers, divide
from dmpframe.limits import require_memory

#: Scores are kept for groups of cascades. Groups times factors is 8 per member, within bounds.
_SCORES_PER_MEMBER = 8
_LEAST_SCORES = 1e6
_MOST_SCORES = 1e7
#: Whatever that gives, the scatter between groups needs so many, and gains nothing from more.
_FEWEST_GROUPS = 32
_MOST_GROUPS = 50_000
#: A shard has at least this many rows, or its calls cost more than its work.
_LEAST_SHARD = 1e4
_MOST_SHARDS = 16
#: A member with several states takes about so many times as long as one with a single state.
_COST_OF_A_CHAIN = 3
#: With fewer members, all sweeps of a fit take about as long as compiling their fast path.
WORTH_A_FAST_PATH = 1e5


class Ensemble:
    """Chain k belongs to ``cascades[k]``. A cascade may be listed several times.

    ``least_shard`` is the fewest rows that are worth a thread of their own, which is less if each
    call makes many sweeps. ``prior`` is that on the sources that are unknown. ``extended`` turns
    a shard into one that draws more than histories.
    """

    def __init__(
        self,
        factors: Factors,
        evidence: Evidence,
        cascades: np.ndarray,
        workers: Workers,
        rng: np.random.Generator,
        least_shard: float | None = None,
        prior: SourcePrior | None = None,
        extended: Callable[[Shard], Shard] = lambda shard: shard,
    ) -> None:
        timeline = factors.transitions.timeline
        law = Law.of(
            factors.transitions, evidence, factors.example, factors.slot_class, factors.node_class
        )
        #: The rows of the evidence whose recoveries the model rules out. Those count as unknown.
        self.ruled_out = impossible_recoveries(
            factors.transitions, evidence, factors.parameters.values(factors.parameters.mild)
        )
        recovery = _usable_recoveries(evidence, self.ruled_out)
        everything = Reports.of(evidence, timeline.phases(evidence.phases), recovery, law.onset)
        everything = everything._replace(prior=prior or everything.prior)
        self._nodes = len(evidence.view)
        anyone = (factors.background | evidence.unsourced[cascades]) & (not evidence.closed)
        work = np.diff(everything.first)[cascades] + 1 + self._nodes * anyone
        spans = divide(work, least_shard or max(_LEAST_SHARD, len(factors)), _MOST_SHARDS)
        reports = [everything.on(cascades[span]) for span in spans]
        #: For the work that stays on this machine.
        self.here = workers if isinstance(workers, Threads) else Threads(1)
        members = self.here.run([partial(count_members, law, own) for own in reports])
        #: The number of nodes that can have been active, added up over the chains.
        self.members = sum(members)
        #: What a sweep costs, in members of the simplest model.
        self.cost = self.members * (_COST_OF_A_CHAIN if len(law.moves.before) > 1 else 1)

        scores = np.clip(_SCORES_PER_MEMBER * self.members, _LEAST_SCORES, _MOST_SCORES)
        groups = min(np.clip(scores / len(factors), _FEWEST_GROUPS, _MOST_GROUPS), len(cascades))
        size = self.members * (2 * evidence.horizon + 16) + 16 * groups * len(factors)
        require_memory(2 * size, "Sampling what was not seen", "Use fewer cascades.")
        late = evidence.lead > 0
        large = self.members >= WORTH_A_FAST_PATH
        plans = []
        for own, count in zip(reports, members, strict=True):
            chains = len(own.start)
            own_groups = min(int(np.ceil(groups / len(cascades) * chains)), chains)
            given = own, count, streams(rng, chains), own_groups, late, large
            plans.append(partial(Shard.of, law, timeline.schedule, *given))
        #: Only what never changes may be read from these, since the workers may hold copies.
        self.shards = [extended(shard) for shard in self.here.run(plans)]
        self._firsts = [span.start for span in spans]
        self._chains = len(cascades)
        self.groups = sum(shard.groups.shape[1] for shard in self.shards)
        #: Whether nothing is left to draw.
        self.exact = not any(shard.chains.fault.any() for shard in self.shards)
        self.call = workers.hold(self.shards, stateful=True)
        if len(law.moves.before) > len(law.moves.spent) or evidence.onset:
            self.call("settle", factors.example)

    def uncertainty(self) -> np.ndarray:
        """By node: in how many cascades its history is uncertain. A chain alone counts a tenth."""
        total = np.zeros(self._nodes)
        for shard in self.shards:
            histories = shard.histories
            random_chain = len(shard.law.moves.before) > len(shard.law.moves.spent)
            weight = histories.uncertain + 0.1 * (random_chain and not self.exact)
            total += np.bincount(histories.node, weight, self._nodes)
        return total

    def source_counts(self) -> sparse.csr_array:
        """As ``[chain, node]``: in how many of the counted sweeps the node was a source."""
        chain, node, count = self._joined("sources")
        return sparse.csr_array((count, (chain, node)), shape=(self._chains, self._nodes))

    def unexplained(self, chances: Terms) -> list[np.ndarray]:
        """Chain, node and step of the activations that have no cause in the present histories."""
        return self._joined("unexplained", hazards_of(chances))

    def drawn(self) -> Drawn:
        """The present histories, with chains in place of cascades."""
        return Drawn._make(self._joined("drawn"))

    def _joined(self, method: str, *arguments: object) -> list[np.ndarray]:
        """Join the columns that the shards return. The first of them numbers a shard's chains."""
        parts = [
            (first + chain, *rest)
            for first, (chain, *rest) in zip(
                self._firsts, self.call(method, *arguments), strict=True
            )
        ]
        return [np.concatenate(column) for column in zip(*parts, strict=True)]


def canonical_order(evidence: Evidence, phases: np.ndarray) -> np.ndarray:
    """The cascades by phase, and then shuffled by a hash of what was seen of them.

    Neither their draws nor their groups then depend on the order in which they were given.
    """
    hashed = pd.util.hash_array
    content = evidence._hashes()
    # Equal cascades must not end up side by side, or their group would stand out.
    repetition = pd.Series(content).groupby([content, phases]).cumcount().to_numpy(np.uint64)
    return np.lexsort((hashed(content + hashed(repetition)), phases))


def _usable_recoveries(evidence: Evidence, ruled_out: np.ndarray) -> np.ndarray:
    """Each row's recovery, or -1. That of a node that may never have been active says nothing."""
    if evidence.recovery is None:
        return np.full(len(evidence.node), -1, np.int16)
    recovery = np.where(evidence.weights[evidence.kind, -1] > 0, -1, evidence.recovery)
    recovery[ruled_out] = -1
    return recovery
