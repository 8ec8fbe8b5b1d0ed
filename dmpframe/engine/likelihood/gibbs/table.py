"""One cascade laid out by node, and the chances that its history gives each arc and node.

A node's *safety* at step t is the chance that nothing activates it between t and t + 1. It is the
product of the *escapes* of the arcs from its active senders, and of its escape from the background.
"""

from typing import NamedTuple

import numpy as np

from dmpframe.engine.dynamics.chains import Adjacency, Moves, Onset, entries_of
from dmpframe.engine.dynamics.timeline import Schedule, move_window, node_row
from dmpframe.engine.dynamics.transitions import Transitions
from dmpframe.engine.likelihood.complete import UNCAUSED
from dmpframe.engine.likelihood.gibbs.histories import Histories, Reports
from dmpframe.engine.observation.evidence import Evidence
from dmpframe.engine.runtime.jit import piece
from dmpframe.engine.runtime.lanes import prefetch

#: Up to so many nodes, the network stays in the processor's cache.
_CACHED = 20_000


class Terms(NamedTuple):
    """The factors of a history's likelihood: :class:`Chances` by class, and the reports'."""

    escape: np.ndarray
    chain: np.ndarray
    calm: np.ndarray
    report: np.ndarray  # as `Evidence.weights`; no rows unless a channel is being learnt


class Law(NamedTuple):
    """The process whose histories are drawn. ``factors.py`` explains the classes."""

    out: Adjacency
    into: Adjacency
    moves: Moves
    onset: Onset
    chances: Terms
    slots: np.ndarray  # [t, arc]: the class, in the cascade at hand; one row if it never changes
    slot_class: np.ndarray  # by slot of the timeline; empty if `slots` never changes
    node_class: np.ndarray  # by node slot
    first_slot: np.ndarray  # by t: that of node 0, in the cascade at hand; likewise one entry

    @classmethod
    def of(
        cls,
        transitions: Transitions,
        evidence: Evidence,
        chances: Terms,
        slot_class: np.ndarray,
        node_class: np.ndarray,
    ) -> "Law":
        """With these ``chances`` for the classes of the slots and of the node slots."""
        network = transitions.network
        timeline = transitions.timeline
        nodes = len(network.nodes)
        return cls(
            out=Adjacency.of(network.tails, network.heads, nodes),
            into=Adjacency.of(network.heads, network.tails, nodes),
            moves=Moves.of(transitions),
            onset=Onset.of(transitions, evidence.onset),
            chances=chances,
            slots=slot_class[timeline.window(evidence.horizon)],
            slot_class=slot_class[:0] if timeline.static else slot_class,
            node_class=node_class,
            first_slot=np.zeros(timeline.schedule.node_rows.shape[1], np.int64),
        )

    def own_copy(self) -> "Law":
        """Shards share the law, so each needs a copy of the slots that change."""
        slots = self.slots.copy() if len(self.slot_class) else self.slots
        return self._replace(slots=slots, first_slot=self.first_slot.copy())


class Table(NamedTuple):
    """The history of the cascade at hand."""

    step: np.ndarray  # by node: of activation; the horizon for one that is no member
    last_safety: np.ndarray  # by node: that at which it activated; 0 for sources and the inactive
    member: np.ndarray  # by node: its row of `move`
    unscored: np.ndarray  # by node: 0 once the arcs into it are scored, else 1
    move: np.ndarray  # as in `Histories`
    safety: np.ndarray  # by step, for one node

    @classmethod
    def empty(cls, histories: Histories, nodes: int, horizon: int) -> "Table":
        return cls(
            step=np.full(nodes, horizon, np.uint32),
            last_safety=np.zeros(nodes),
            member=np.zeros(nodes, np.uint64),
            unscored=np.ones(nodes),
            move=histories.move,
            safety=np.empty(horizon + 1),
        )


@piece
def one_move(law: Law) -> bool:
    """Whether an active node has only one state, so that its history is its step of activation."""
    return len(law.moves.before) == 1


@piece
def count_moves(law: Law) -> int:
    return len(law.moves.before)


@piece
def steady(law: Law) -> bool:
    """Whether an arc has one chance at all steps after its sender's activation.

    A node then costs its degree plus the steps, and not their product.
    """
    return one_move(law) and len(law.slots) == 1


@piece
def follow_clock(law: Law, schedule: Schedule, reports: Reports, c: int) -> None:
    """Bring ``law.slots`` and ``law.first_slot`` from the cascade before to cascade ``c``."""
    if c > 0 and reports.start[c] == reports.start[c - 1]:
        return
    for t in range(len(law.first_slot)):
        law.first_slot[t] = node_row(schedule, reports.start[c], t) * len(reports.views)
    if len(law.slot_class):
        move_window(law.slots, schedule, reports.start[c])
        for t in range(law.slots.shape[0]):
            for arc in range(law.slots.shape[1]):
                law.slots[t, arc] = law.slot_class[law.slots[t, arc]]


@piece
def slot_of(law: Law, t: int, arc: int) -> int:
    return law.slots[0, arc] if len(law.slots) == 1 else law.slots[t, arc]


@piece
def move_of(table: Table, law: Law, node: int, t: int) -> int:
    return 0 if one_move(law) else table.move[table.member[node], t]


@piece
def factor_of(table: Table, law: Law, sender: int, arc: int, t: int) -> int:
    """The place of the arc's escape among the entries of :class:`Terms`, all flattened."""
    return slot_of(law, t, arc) * count_moves(law) + move_of(table, law, sender, t)


@piece
def class_of(law: Law, node: int, t: int) -> np.int64:
    """The node's class in the move from step ``t``."""
    first = law.first_slot[min(max(t, 0), len(law.first_slot) - 1)]
    return np.int64(law.node_class[first + np.int64(node)])


@piece
def background_factor(law: Law, node: int, t: int) -> np.int64:
    """The place of the node's escape from the background, likewise."""
    return law.chances.escape.size + law.chances.chain.size + class_of(law, node, t)


@piece
def chain_factor(law: Law, node: int, t: int, move: int) -> np.int64:
    """The place of a move of the node's own chain, likewise."""
    return law.chances.escape.size + class_of(law, node, t) * len(law.moves.before) + move


@piece
def report_factor(law: Law, kind: int, step: int, moves: np.ndarray, steps: int) -> np.int64:
    """The place of the report of a node with this step of activation and these moves, likewise."""
    chances = law.chances
    shown = np.int64(step)
    if law.onset.state and step > 0:
        shown = np.int64(chances.report.shape[1] - 1)
        for t in range(steps - 2, step - 1, -1):
            if law.moves.after[moves[t]] == law.onset.state:
                shown = np.int64(t + 1)
    first = chances.escape.size + chances.chain.size + chances.calm.size
    return first + np.int64(kind) * chances.report.shape[1] + shown


@piece
def chance_of_move(law: Law, node: int, t: int, move: int) -> float:
    return law.chances.chain[class_of(law, node, t), move]


@piece
def odds_against(safety: float) -> float:
    """Those against an activation, which are minus the derivative of its log-chance in log(safety).

    An activation without a cause has none.
    """
    return safety / (1 - safety) if 1 - safety > UNCAUSED else 0.0


@piece
def calm(law: Law, node: int, t: int) -> float:
    """The node's chance to escape the background in the move from step ``t``."""
    return law.chances.calm[class_of(law, node, t)] if len(law.chances.calm) else 1.0


@piece
def last_escape(table: Table, law: Law, node: int, j: int, steps: int) -> float:
    """The factor that the node's arc ``j`` has in its receiver's ``last_safety``."""
    hit = min(table.step[law.out.other[j]], steps - 1) - 1
    t = max(hit, 0)
    chance = law.chances.escape[slot_of(law, t, law.out.arc[j]), move_of(table, law, node, t)]
    idle = hit < table.step[node]
    return chance * (1 - idle) + idle  # A branch here would be mispredicted half the time.


@piece
def fill_safety(table: Table, law: Law, node: int, steps: int) -> None:
    """Fill ``table.safety`` from the node's senders."""
    into = law.into
    safety = table.safety
    escape = law.chances.escape
    for t in range(steps):
        safety[t] = 1.0
    for j in entries_of(into, node):
        sender = into.other[j]
        arc = into.arc[j]
        if steady(law):  # Entered once, and carried on to the later steps below.
            safety[min(table.step[sender], steps - 1)] *= escape[slot_of(law, 0, arc), 0]
        else:
            for t in range(table.step[sender], steps - 1):
                safety[t] *= escape[slot_of(law, t, arc), move_of(table, law, sender, t)]
    if steady(law):
        for t in range(1, steps - 1):
            safety[t] *= safety[t - 1]
    if len(law.chances.calm):
        for t in range(steps - 1):
            safety[t] *= calm(law, node, t)


@piece
def _prefetch_arcs(table: Table, law: Law, node: int) -> None:
    """Ask the memory for all that a sweep will need of the node, so that the waits overlap."""
    prefetch(law.out.other, (law.out.first[node],))
    prefetch(law.out.arc, (law.out.first[node],))
    prefetch(law.into.other, (law.into.first[node],))
    prefetch(law.into.arc, (law.into.first[node],))
    prefetch(law.slots, (0, law.out.first[node]))  # A fit sorts the arcs by their tails.
    prefetch(table.unscored, (node,))


@piece
def lay_out(table: Table, law: Law, histories: Histories, c: int, steps: int) -> None:
    """Enter a cascade's members in the table."""
    members = range(histories.first[c], histories.first[c + 1])
    for member in members:
        node = histories.node[member]
        step = histories.step[member]
        table.step[node] = step
        table.member[node] = member
        table.last_safety[node] = calm(law, node, step - 1) * ((step > 0) & (step < steps))
    if len(table.step) > _CACHED:
        for member in members:
            _prefetch_arcs(table, law, histories.node[member])
    for member in members:
        node = histories.node[member]
        if table.step[node] < steps - 1:
            for j in entries_of(law.out, node):
                table.last_safety[law.out.other[j]] *= last_escape(table, law, node, j, steps)


@piece
def clear(table: Table, histories: Histories, c: int) -> None:
    """Take a cascade's members out of the table again."""
    for member in range(histories.first[c], histories.first[c + 1]):
        node = histories.node[member]
        table.step[node] = len(table.safety) - 1
        table.last_safety[node] = 0.0
        table.unscored[node] = 1.0
