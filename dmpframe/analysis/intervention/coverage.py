"""Choosing sources by greedy coverage of reverse-reachable sets, which give all gains at once."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dmpframe.analysis.intervention.trials import Trials
from dmpframe.engine.dynamics.chains import Adjacency
from dmpframe.engine.runtime.random import streams
from dmpframe.engine.runtime.workers import divide
from dmpframe.engine.simulation.reverse import Roots, Sets, Shard

#: A choice must cover so many sets, which gives its gain a standard error of 2% at most.
_ENOUGH = 2500
#: The visits of nodes and arcs that all sets take at least, which settles close calls in a small
#: network, and at most.
_WORK = (1e7, 1e9)
#: Drawing a root and its world costs as much as so many visits.
_WORK_PER_ROOT = 4
#: The most members that the sets may hold. Each takes 10 bytes.
_MEMBERS = 5e7
#: The bounds on the number of sets that are drawn at once.
_BATCH = (64, 2**19)
#: A count of 0 is no surprise while its expectation is below this.
_UNSEEN = 3


def is_reversible(trials: Trials) -> bool:
    """Whether sources are wanted, and each node passes the cascade on alike whenever it is reached.

    The nodes of step 0 must also be independent, and in the state in which any other begins.
    """
    timeline = trials.shard.timeline
    starts = trials.starts
    steady = timeline.static and timeline.node_rows == 1
    alike = not trials.outlook.onset and not starts.state.any()
    independent = len(starts) == 1 and starts.members is None
    return trials.action == "spread" and steady and alike and independent


class _Batch(NamedTuple):
    """The sets that were drawn together, as [set, node] in two layouts."""

    by_set: sparse.csr_array
    by_node: sparse.csc_array
    covered: np.ndarray  # by set: it holds a chosen node


class Coverage:
    """The sets serve all choices. More are drawn as the gains become smaller."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self._scenario = trials.outlook.scenario
        network = self._scenario.network
        self._into = Adjacency.of(network.heads, network.tails, len(network.nodes))
        #: By node, its probability to be a source, which is 1 once it is chosen.
        self._initial = trials.starts.shares(self._scenario)[0]
        #: By node, how many of the sets that are not yet covered hold it.
        self._counts = np.zeros(len(network.nodes), np.int64)
        self._batches: list[_Batch] = []
        self._drawn = 0
        self._work = 0
        self._members = 0
        #: How many more sets the budget allows, if they are like the last batch.
        self._affordable = np.inf

    def choose(self, candidates: np.ndarray) -> int | None:
        """Add the best source. Return ``None`` if the gains are too small to measure this way."""
        while True:
            best = int(candidates[self._counts[candidates].argmax()])
            count = self._counts[best]
            if count >= _ENOUGH and self._work >= _WORK[0]:
                break
            if self._drawn * (_ENOUGH / (count + _UNSEEN) - 1) > self._affordable:
                return None
            if self._affordable < _BATCH[0]:
                break
            self._draw(int(min(np.clip(self._drawn, *_BATCH), self._affordable)))
        self._cover(best)
        return best

    def gains(self) -> np.ndarray:
        """By node, what it would add to the expected size."""
        return self._counts * len(self._counts) / self._drawn

    def _cover(self, node: int) -> None:
        self._initial[node] = 1
        for by_set, by_node, covered in self._batches:
            holding = by_node.indices[by_node.indptr[node] : by_node.indptr[node + 1]]
            newly = holding[~covered[holding]]
            if newly.size:
                covered[newly] = True
                np.subtract.at(self._counts, by_set[newly].indices, 1)

    def _draw(self, count: int) -> None:
        sets = self._sets(count)
        first = np.append(0, sets.sizes[sets.sizes > 0].cumsum()).astype(np.int32)
        shape = len(first) - 1, len(self._counts)
        by_set = sparse.csr_array((np.ones(len(sets.members), bool), sets.members, first), shape)
        by_node = by_set.tocsc()
        self._batches.append(_Batch(by_set, by_node, np.zeros(shape[0], bool)))
        self._counts += np.diff(by_node.indptr)

        work = sets.work.item() + _WORK_PER_ROOT * count
        self._drawn += count
        self._work += work
        self._members += len(sets.members)
        by_work = (_WORK[1] - self._work) / work
        by_memory = (_MEMBERS - self._members) / max(len(sets.members), 1)
        self._affordable = count * min(by_work, by_memory)

    def _sets(self, count: int) -> Sets:
        rng = self._scenario.rng
        threads = self._scenario.threads
        forward = self._trials.shard
        nodes = len(self._counts)
        # Evenly spaced roots vary less than independent ones, and neighbours share the cache.
        node = (np.arange(count) * nodes + rng.integers(nodes)) // count
        roots = Roots(node, streams(rng, count), rng.choice(forward.worlds.law, count))
        shards = [
            Shard(
                into=self._into,
                moves=forward.moves,
                laws=forward.laws,
                horizon=forward.horizon,
                roots=Roots._make(column[part] for column in roots),
            )
            for part in divide(np.ones(count), least=_BATCH[0], most=4 * threads.count - 3)
        ]
        sizes, members, work = zip(*threads.hold(shards)("sets", self._initial), strict=True)
        return Sets(np.concatenate(sizes), np.concatenate(members), np.sum(work, axis=0))
