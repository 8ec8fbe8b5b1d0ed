"""One complete history per cascade: the state of the sampler, and how it begins."""

from typing import NamedTuple

import numpy as np

from dmpframe.engine.dynamics.chains import Adjacency, Onset
from dmpframe.engine.observation.evidence import Evidence
from dmpframe.engine.runtime.jit import branching_kernel, piece, routine
from dmpframe.engine.runtime.random import uniform

#: For `_spread`, in place of one source: every node that may be a source is one.
_ALL_CANDIDATES = -1


class SourcePrior(NamedTuple):
    """The prior odds that a node is a source are its own, times those for the number of others."""

    by_node: np.ndarray
    by_count: np.ndarray  # from 0 others up to all nodes; empty if there is exactly one source

    @classmethod
    def uniform(cls, nodes: int) -> "SourcePrior":
        """One source, which is any node."""
        return cls(np.ones(nodes), np.empty(0))


class Reports(NamedTuple):
    """The :class:`Evidence` on some cascades, as kernels take it."""

    start: np.ndarray  # by cascade: its phase
    steps: np.ndarray  # by cascade: no later step bears on what was seen
    end: np.ndarray  # by cascade: recoveries were watched for this many steps
    window: np.ndarray
    unsourced: np.ndarray  # by cascade: whether its source is one of several candidates
    first: np.ndarray  # the rows of cascade c are first[c] to first[c + 1]
    node: np.ndarray
    kind: np.ndarray
    recovery: np.ndarray
    weights: np.ndarray
    defaults: np.ndarray
    views: np.ndarray
    possible: np.ndarray  # [kind, step]: positive if a node may have activated then
    prior: SourcePrior
    closed: bool
    exhaustive: bool  # whether nodes that cannot have been active are members too

    @classmethod
    def of(
        cls, evidence: Evidence, phases: np.ndarray, recovery: np.ndarray, onset: Onset
    ) -> "Reports":
        """Those on all cascades. ``recovery`` is by row."""
        possible = _possible_activations(evidence.weights, onset)
        # A report that only step 0 can explain, such as one with a long delay, names the source.
        only_at_start = possible[:, 1:].sum(axis=1) == 0
        named = np.bincount(evidence.cascade, only_at_start[evidence.kind], len(phases)) > 0
        return cls(
            start=phases.astype(np.int64),
            steps=evidence._steps,
            end=evidence.ends.astype(np.int64),
            window=evidence.window,
            unsourced=evidence.unsourced & ~named,
            first=np.searchsorted(evidence.cascade, np.arange(len(phases) + 1, dtype=np.int32)),
            node=evidence.node,
            kind=evidence.kind,
            recovery=recovery.astype(np.int16),
            weights=evidence.weights,
            defaults=evidence.defaults,
            views=evidence.view,
            possible=possible,
            prior=SourcePrior.uniform(len(evidence.view)),
            closed=evidence.closed,
            exhaustive=evidence._learnt is not None and evidence._learnt.bear_on_inactive,
        )

    def on(self, cascades: np.ndarray) -> "Reports":
        """Those on these cascades, in this order."""
        sizes = np.diff(self.first)[cascades]
        first = np.concatenate([[0], sizes.cumsum()])
        rows = np.repeat(self.first[cascades] - first[:-1], sizes) + np.arange(first[-1])
        return self._replace(
            start=self.start[cascades],
            steps=self.steps[cascades],
            end=self.end[cascades],
            window=self.window[cascades],
            unsourced=self.unsourced[cascades],
            first=first,
            node=self.node[rows],
            kind=self.kind[rows],
            recovery=self.recovery[rows],
        )


def _possible_activations(weights: np.ndarray, onset: Onset) -> np.ndarray:
    """An activation is possible if an onset that its report allows can follow it."""
    if not onset.state:
        return weights
    horizon = weights.shape[1] - 1
    then_or_later = np.maximum.accumulate(weights[:, ::-1], axis=1)[:, ::-1]
    possible = then_or_later[:, np.minimum(np.arange(horizon + 1) + onset.delay, horizon)]
    possible[:, 0] = weights[:, 0]
    return np.ascontiguousarray(possible)


class Histories(NamedTuple):
    """The members of a cascade are the nodes that can have been active in it."""

    first: np.ndarray  # the members of cascade c are first[c] to first[c + 1]
    node: np.ndarray
    kind: np.ndarray
    recovery: np.ndarray
    uncertain: np.ndarray  # whether the step of activation is
    step: np.ndarray  # of activation; the horizon for "not yet"
    move: np.ndarray  # [member, t]: its chain's move from t to t + 1; no columns with only one

    @classmethod
    def empty(cls, cascades: int, members: int, columns: int) -> "Histories":
        return cls(
            first=np.zeros(cascades + 1, np.int64),
            node=np.empty(members, np.uint32),
            kind=np.empty(members, np.uint32),
            recovery=np.empty(members, np.int16),
            uncertain=np.empty(members, bool),
            step=np.empty(members, np.int16),
            move=np.zeros((members, columns), np.uint16),
        )

    @property
    def cascade(self) -> np.ndarray:
        """That of each member."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))


class Search(NamedTuple):
    """Room for a breadth-first search, by node."""

    row: np.ndarray  # of the node's report; -1 without one
    met: np.ndarray  # the last search in which the node joined, or a sender of it did
    waiting: np.ndarray  # the nodes that may still join
    joined: np.ndarray
    step: np.ndarray

    @classmethod
    def empty(cls, nodes: int) -> "Search":
        return cls(*np.full((len(cls._fields), nodes), -1, np.int64))


@piece
def _kind(reports: Reports, search: Search, c: int, node: int) -> int:
    if search.row[node] >= 0:
        return reports.kind[search.row[node]]
    return reports.defaults[reports.window[c], reports.views[node]]


@piece
def _options(weights: np.ndarray, begin: int, end: int) -> int:
    """How many of the steps from ``begin`` to ``end``, and "not yet", the weights allow."""
    count = int(weights[-1] > 0)
    for t in range(begin, end):
        count += weights[t] > 0
    return count


@piece
def _mark_rows(reports: Reports, search: Search, c: int, present: bool) -> None:
    for row in range(reports.first[c], reports.first[c + 1]):
        search.row[reports.node[row]] = row if present else -1


@piece
def _line_up(reports: Reports, search: Search, c: int, source: int, everyone: bool) -> int:
    """List the nodes that can join without a sender, and return how many there are."""
    if everyone and not reports.closed:
        for node in range(len(search.row)):
            search.waiting[node] = node
        return len(search.row)
    count = reports.first[c + 1] - reports.first[c]
    for k in range(count):
        search.waiting[k] = reports.node[reports.first[c] + k]
    if source != _ALL_CANDIDATES and search.row[source] < 0:
        search.waiting[count] = source
        count += 1
    return count


@routine
def _spread(
    reports: Reports,
    search: Search,
    out: Adjacency,
    c: int,
    source: int,
    background: bool,
    stamp: int,
) -> tuple[int, int]:
    """Activate each node as early as it can be. Return how many joined, and how many unreached.

    A node that was seen active joins at its last chance even if nothing can have reached it.
    ``stamp`` differs from search to search, which saves clearing ``search.met``.
    """
    anyone = reports.unsourced[c] and source == _ALL_CANDIDATES
    everyone = background or anyone or reports.exhaustive
    waiting = _line_up(reports, search, c, source, everyone)
    size = unreached = 0
    for t in range(reports.steps[c]):
        joined_before = size
        kept = 0
        for k in range(waiting):
            node = search.waiting[k]
            kind = _kind(reports, search, c, node)
            weights = reports.possible[kind]
            if t == 0:
                reached = anyone or kind == 0 or node == source
            else:
                reached = background or search.met[node] == stamp
            if weights[t] > 0 and (reached or not _options(weights, t + 1, reports.steps[c])):
                search.joined[size] = node
                search.step[node] = t
                search.met[node] = stamp
                size += 1
                unreached += not reached
            else:
                search.waiting[kept] = node
                kept += 1
        waiting = kept
        for k in range(joined_before, size):
            for j in range(out.first[search.joined[k]], out.first[search.joined[k] + 1]):
                node = out.other[j]
                if search.met[node] != stamp and search.row[node] < 0 and not everyone:
                    search.waiting[waiting] = node
                    waiting += 1
                search.met[node] = stamp
    if background or reports.exhaustive:  # The others were exposed to it, so they count too.
        for k in range(waiting):
            search.joined[size] = search.waiting[k]
            search.step[search.waiting[k]] = reports.weights.shape[1] - 1
            size += 1
    return size, unreached


@branching_kernel
def enlist(
    histories: Histories, reports: Reports, search: Search, out: Adjacency, background: bool
) -> int:
    """Count the members, and fill ``histories`` in if it has room for them."""
    total = 0
    for c in range(len(reports.start)):
        _mark_rows(reports, search, c, True)
        size = _spread(reports, search, out, c, _ALL_CANDIDATES, background, c)[0]
        if len(histories.node):
            for k in range(size):
                node = search.joined[k]
                kind = _kind(reports, search, c, node)
                row = search.row[node]
                choices = _options(reports.possible[kind], search.step[node], reports.steps[c])
                histories.node[total + k] = node
                histories.kind[total + k] = kind
                histories.step[total + k] = search.step[node]
                histories.recovery[total + k] = reports.recovery[row] if row >= 0 else -1
                histories.uncertain[total + k] = choices > 1
        _mark_rows(reports, search, c, False)
        total += size
        histories.first[c + 1] = total
    return total


@branching_kernel
def choose_sources(
    histories: Histories,
    reports: Reports,
    search: Search,
    out: Adjacency,
    background: bool,
    streams: np.ndarray,
) -> None:
    """Begin each cascade without a known source from one that can reach all that was seen.

    The candidates are tried from a random place on, so that chains begin far apart. If none
    reaches everything, the one that leaves least is taken.
    """
    stamp = 0
    for c in range(len(reports.start)):
        if not reports.unsourced[c]:
            continue
        _mark_rows(reports, search, c, True)
        first = histories.first[c]
        candidates = 0  # They joined first.
        for member in range(first, histories.first[c + 1]):
            candidates += histories.step[member] == 0
        if candidates == 0:
            _mark_rows(reports, search, c, False)
            continue
        offset = int(uniform(streams[c : c + 1]) * candidates)
        best = np.int64(histories.node[first])
        fewest = len(search.row)
        for k in range(candidates):
            source = np.int64(histories.node[first + (k + offset) % candidates])
            if reports.prior.by_node[source] == 0:
                continue
            stamp += 1
            unreached = _spread(reports, search, out, c, source, background, stamp)[1]
            if unreached < fewest:
                best = source
                fewest = unreached
            if fewest == 0:
                break
        for member in range(first, histories.first[c + 1]):
            search.step[histories.node[member]] = reports.weights.shape[1] - 1
        stamp += 1
        _spread(reports, search, out, c, best, background, stamp)
        for member in range(first, histories.first[c + 1]):
            histories.step[member] = search.step[histories.node[member]]
        _mark_rows(reports, search, c, False)
