"""Counting what drawn histories show: who activated when, and through whom.

Given a history, an activation is laid to each of its causes in proportion to that one's hazard.
The causes of a node are the arcs into it, in the order of ``law.into``, and then the background.
The kernel does not depend on the model's number of states, so it is compiled only once.
"""

from typing import NamedTuple

import attrs
import numpy as np

from dmpframe.engine.dynamics.timeline import Schedule
from dmpframe.engine.likelihood.complete import UNCAUSED
from dmpframe.engine.likelihood.factors import LEAST_FACTOR
from dmpframe.engine.likelihood.gibbs.histories import Histories, Reports
from dmpframe.engine.likelihood.gibbs.shards import Shard
from dmpframe.engine.likelihood.gibbs.sweep import Copies
from dmpframe.engine.likelihood.gibbs.table import Law, Terms, class_of, follow_clock, slot_of
from dmpframe.engine.runtime.jit import kernel, piece
from dmpframe.engine.runtime.random import uniform

#: The hazard of a transmission that cannot fail.
_CERTAIN = -np.log(LEAST_FACTOR)
#: What the model may rule out of a member's history.
NO_CAUSE, NO_ESCAPE = range(2)


class Counts(NamedTuple):
    """Sums over the histories that the model allows."""

    draws: np.ndarray  # by chain: how many there were
    activations: np.ndarray  # [member, step]
    sources: np.ndarray  # by member
    unfinished: np.ndarray  # by member: it could still have activated someone after the end
    shares: np.ndarray  # for each member in turn, by cause
    offspring: np.ndarray  # [chain, step]: the shares of the members that activated then
    unfinished_cases: np.ndarray  # [chain, step]: as `unfinished`, for those members
    faults: np.ndarray  # [member, NO_CAUSE or NO_ESCAPE], over the other histories


class Trees(NamedTuple):
    """One tree of transmission from each history, with the cascades added up."""

    cases: np.ndarray  # [sweep, replica, step]: how many nodes activated then
    offspring: np.ndarray  # likewise: how many those activated


class _Plan(NamedTuple):
    replica: np.ndarray  # by chain: which of its cascade's chains it is
    stream: np.ndarray  # by chain
    first_cause: np.ndarray  # by member: its first entry of `Counts.shares`
    late: bool  # whether the source is an activation without a cause, and not one at step 0
    certain: bool  # whether some transmission cannot fail
    outside: float  # the chance of a background that the sampler had, and the model has not


class _History(NamedTuple):
    """The one at hand."""

    step: np.ndarray  # by node; past all steps for one that is no member
    member: np.ndarray  # by node
    move: np.ndarray  # [member, t]
    hazard: np.ndarray  # by cause, as in `Counts.shares`: that at the member's activation
    total: np.ndarray  # by member: the sum of those


@piece
def _move(history: _History, node: int, t: int) -> np.int64:
    return np.int64(history.move[history.member[node], t] if history.move.shape[1] else 0)


@piece
def _hazard(history: _History, law: Law, j: int, t: int) -> float:
    """That on entry ``j`` of ``law.into``, in the move from step ``t``."""
    sender = law.into.other[j]
    if history.step[sender] > t:
        return 0.0
    return law.chances.escape[slot_of(law, t, law.into.arc[j]), _move(history, sender, t)]


@piece
def _weigh_causes(history: _History, law: Law, node: int, cause: int) -> float:
    """Fill the node's hazards from place ``cause`` on, and return their sum."""
    t = history.step[node] - 1
    total = 0.0
    for j in range(law.into.first[node], law.into.first[node + 1]):
        history.hazard[cause] = _hazard(history, law, j, t)
        total += history.hazard[cause]
        cause += 1
    outside = law.chances.calm[class_of(law, node, t)] if len(law.chances.calm) else 0.0
    history.hazard[cause] = outside
    return total + outside


@piece
def _escaped_certainty(history: _History, law: Law, node: int, end: int) -> bool:
    for t in range(min(history.step[node], end) - 1):
        if len(law.chances.calm) and law.chances.calm[class_of(law, node, t)] >= _CERTAIN:
            return True
        for j in range(law.into.first[node], law.into.first[node + 1]):
            if _hazard(history, law, j, t) >= _CERTAIN:
                return True
    return False


@piece
def _is_allowed(
    counts: Counts, history: _History, plan: _Plan, law: Law, histories: Histories, c: int, end: int
) -> bool:
    """Weigh the causes of each activation, and count the faults."""
    members = range(histories.first[c], histories.first[c + 1])
    source = -1
    if plan.late:
        earliest = end
        for member in members:
            if history.step[histories.node[member]] < earliest:
                earliest = history.step[histories.node[member]]
                source = member
    allowed = True
    for member in members:
        node = np.int64(histories.node[member])
        history.total[member] = 0.0
        if 0 < history.step[node] < end and member != source:
            history.total[member] = _weigh_causes(history, law, node, plan.first_cause[member])
            if history.total[member] <= UNCAUSED:
                counts.faults[member, NO_CAUSE] += 1
                allowed = False
        if plan.certain and _escaped_certainty(history, law, node, end):
            counts.faults[member, NO_ESCAPE] += 1
            allowed = False
    return allowed


@piece
def _chance_to_keep(
    history: _History, histories: Histories, c: int, end: int, outside: float
) -> float:
    """Rejection sampling: the history's probability without that background over that with it.

    It is scaled by the chance that all members escape at all steps, and so is 1 at most.
    """
    chance = 1.0
    for member in range(histories.first[c], histories.first[c + 1]):
        step = history.step[histories.node[member]]
        if step < end:
            chance *= (1 - outside) ** (end - max(step, 1))
        if 0 < step < end:
            caused = -np.expm1(-history.total[member])
            chance *= caused / (caused + outside * (1 - caused))
    return chance


@piece
def _is_unfinished(history: _History, law: Law, node: int, end: int) -> bool:
    step = history.step[node]
    if step < end - 1 and law.moves.spent[law.moves.after[_move(history, node, end - 2)]]:
        return False
    for j in range(law.out.first[node], law.out.first[node + 1]):
        if history.step[law.out.other[j]] >= end:
            return True
    return False


@piece
def _share_out(
    counts: Counts, history: _History, plan: _Plan, law: Law, c: int, node: int
) -> np.int64:
    """Add each cause's share in the node's activation. Return a drawn sender, or -1."""
    member = history.member[node]
    first = plan.first_cause[member]
    senders = law.into.first[node + 1] - law.into.first[node]
    left = uniform(plan.stream[c : c + 1])
    drawn = np.int64(-1)
    for k in range(senders + 1):
        share = history.hazard[first + k] / history.total[member]
        counts.shares[first + k] += share
        if share > 0 and k < senders:
            sender = np.int64(law.into.other[law.into.first[node] + k])
            counts.offspring[c, history.step[sender]] += share
            if 0 <= left < share:
                drawn = sender
        left -= share
    return drawn


@kernel
def _record(
    counts: Counts,
    trees: Trees,
    allowed: np.ndarray,
    room: _History,
    plan: _Plan,
    copies: Copies,
    law: Law,
    schedule: Schedule,
    histories: Histories,
    reports: Reports,
) -> None:
    """The ``chances`` of the ``law`` are hazards here."""
    for c in range(len(reports.start)):
        follow_clock(law, schedule, reports, c)
        members = range(histories.first[c], histories.first[c + 1])
        end = reports.end[c]
        for sweep in range(len(copies.step)):
            history = _History(room.step, room.member, copies.move[sweep], room.hazard, room.total)
            for member in members:
                history.step[histories.node[member]] = copies.step[sweep, member]
                history.member[histories.node[member]] = member
            allowed[sweep, c] = _is_allowed(counts, history, plan, law, histories, c, end)
            if not allowed[sweep, c]:
                continue
            if plan.outside > 0:
                chance = _chance_to_keep(history, histories, c, end, plan.outside)
                if uniform(plan.stream[c : c + 1]) >= chance:
                    continue
            counts.draws[c] += 1
            for member in members:
                node = np.int64(histories.node[member])
                step = history.step[node]
                if step >= end:
                    continue
                counts.activations[member, step] += 1
                if _is_unfinished(history, law, node, end):
                    counts.unfinished[member] += 1
                    counts.unfinished_cases[c, step] += 1
                trees.cases[sweep, plan.replica[c], step] += 1
                if history.total[member] == 0:
                    counts.sources[member] += 1
                    continue
                sender = _share_out(counts, history, plan, law, c, node)
                if sender >= 0:
                    trees.offspring[sweep, plan.replica[c], history.step[sender]] += 1
        for member in members:
            room.step[histories.node[member]] = reports.weights.shape[1]


@attrs.define(eq=False)
class Recorder:
    """A shard of the sampler, with the counts of its histories."""

    shard: Shard
    counts: Counts
    #: The number of chains of each cascade.
    replicas: int
    #: By chain: whether the model allows its present history.
    allowed: np.ndarray
    _plan: _Plan
    _room: _History

    @classmethod
    def of(
        cls, shard: Shard, replica: np.ndarray, replicas: int, stream: np.ndarray, late: bool
    ) -> "Recorder":
        """``replica`` and ``stream`` have an entry for each of the shard's chains."""
        histories = shard.histories
        members = len(histories.node)
        nodes = len(shard.reports.views)
        horizon = shard.reports.weights.shape[1] - 1
        causes = np.diff(shard.law.into.first)[histories.node] + 1
        counts = Counts(
            draws=np.zeros(len(replica), np.int64),
            activations=np.zeros((members, horizon), np.int32),
            sources=np.zeros(members, np.int32),
            unfinished=np.zeros(members, np.int32),
            shares=np.zeros(causes.sum()),
            offspring=np.zeros((len(replica), horizon)),
            unfinished_cases=np.zeros((len(replica), horizon)),
            faults=np.zeros((members, 2), np.int32),
        )
        room = _History(
            step=np.full(nodes, horizon + 1, np.int64),
            member=np.zeros(nodes, np.int64),
            move=histories.move,
            hazard=np.zeros(causes.sum()),
            total=np.zeros(members),
        )
        plan = _Plan(replica, stream, causes.cumsum() - causes, late, certain=False, outside=0.0)
        return cls(shard, counts, replicas, np.zeros(len(replica), bool), plan, room)

    def record(self, chances: Terms, sweeps: int, outside: float) -> Trees:
        """Redraw the histories, and count them after each sweep.

        With a chance from ``outside``, they are redrawn under that background. Only some are then
        counted, which follow the posterior without it.
        """
        shard = self.shard
        hazards = Terms._make(-np.log(part.clip(LEAST_FACTOR)) for part in chances)
        certain = max(hazards.escape.max(), hazards.calm.max(initial=0)) >= _CERTAIN
        plan = self._plan._replace(certain=bool(certain), outside=outside)
        if outside:
            chances = chances._replace(calm=np.full(len(chances.chain), 1 - outside))
        copies, law = shard.copies(chances, sweeps)
        law = law._replace(chances=hazards)
        shape = sweeps, self.replicas, self.counts.activations.shape[1]
        trees = Trees(np.zeros(shape, np.int32), np.zeros(shape, np.int32))
        allowed = np.empty((sweeps, len(self.allowed)), bool)
        given = law, shard.schedule, shard.histories, shard.reports
        _record(self.counts, trees, allowed, self._room, plan, copies, *given)
        self.allowed = allowed[-1]
        return trees

    def forget(self) -> None:
        for sums in self.counts:
            sums[:] = 0
