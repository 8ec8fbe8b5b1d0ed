"""Up to 64 variants of one cascade at once, all with the same random numbers.

A variant has sources added, or nodes and arcs closed. It is one bit, or *lane*, of a mask. A
*world* fixes every random number beforehand: that of each node's move and of each arc's attempt, by
the sender's age, and that of the background, by the step. So variants differ only as far as their
interventions make them, and an activation is simulated once for all lanes in which it happens.
"""

from typing import NamedTuple

import attrs
import numpy as np

from dmpframe.engine.dynamics.chains import Adjacency, Chances, Moves
from dmpframe.engine.dynamics.timeline import Schedule, Timeline, move_window, node_row
from dmpframe.engine.runtime.jit import kernel, piece
from dmpframe.engine.runtime.random import uniform

LANES = 64
#: SplitMix64 adds this to its state for each number, so any number of a stream is one step away.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST_LANE = np.uint64(1)
#: In place of an event or an arc, as for an activation without an infector in the first lane.
_NONE = -1


class Worlds(NamedTuple):
    """Each array is by world."""

    stream: np.ndarray
    law: np.ndarray  # which set of chances holds
    phase: np.ndarray
    start: np.ndarray  # which row of the beginnings


class Beginnings(NamedTuple):
    """The nodes that may be active at step 0 in every lane, as [row, entry]."""

    node: np.ndarray
    probability: np.ndarray
    state: np.ndarray
    under_way: bool  # they are active even where they are closed


class Variants(NamedTuple):
    """The masks of what holds in each lane."""

    used: np.uint64
    open_nodes: np.ndarray  # by node: it can be activated
    open_arcs: np.ndarray  # by arc: it can transmit
    source: np.ndarray  # the nodes that are added as sources
    source_lanes: np.ndarray
    source_state: int


class Outcome(NamedTuple):
    sizes: np.ndarray  # [world, lane]
    #: In the first lane, the activations that passed through each node, its own included.
    through_nodes: np.ndarray
    #: Likewise by arc. Both are empty if they are not wanted.
    through_arcs: np.ndarray
    work: np.ndarray  # one number: the visits of nodes and arcs


class _Events(NamedTuple):
    """One entry for each node and step at which it activates in some lanes."""

    lanes: np.ndarray
    node: np.ndarray
    step: np.ndarray
    state: np.ndarray
    infector: np.ndarray  # an earlier event
    arc: np.ndarray
    descendants: np.ndarray


class _Scratch(NamedTuple):
    waiting: np.ndarray  # by node: the lanes in which it can still be activated
    latest: np.ndarray  # by node: its last event in this world, if any
    senders: np.ndarray  # the events that may still transmit
    slots: np.ndarray  # [step, arc], as from Timeline.window
    stream: np.ndarray  # the world's stream, and room to draw from it


@piece
def number_at(stream: np.ndarray, place: int) -> float:
    """The world's random number at this place. ``stream`` has the world's, and room for another."""
    stream[1] = stream[0] + np.uint64(place) * _INCREMENT
    return uniform(stream[1:])


@piece
def _activate(
    events: _Events, scratch: _Scratch, size: int, node: int, lanes: np.uint64, step: int
) -> int:
    """Add the lanes to the node's event at this step. Return the new number of events."""
    scratch.waiting[node] &= ~lanes
    event = scratch.latest[node]
    if event != _NONE and events.step[event] == step:
        events.lanes[event] |= lanes
        return size
    scratch.latest[node] = size
    events.lanes[size] = lanes
    events.node[size] = node
    events.step[size] = step
    events.state[size] = 0
    events.infector[size] = _NONE
    events.descendants[size] = 1
    return size + 1


@piece
def _begin(
    events: _Events, scratch: _Scratch, beginnings: Beginnings, row: int, variants: Variants
) -> int:
    """Activate the nodes of step 0, and return the number of events."""
    size = 0
    for k in range(beginnings.node.shape[1]):
        node = beginnings.node[row, k]
        lanes = variants.used if beginnings.under_way else scratch.waiting[node]
        if lanes and number_at(scratch.stream, node) < beginnings.probability[row, k]:
            size = _activate(events, scratch, size, node, lanes, 0)
            events.state[size - 1] = beginnings.state[row, k]
    for k in range(len(variants.source)):
        node = variants.source[k]
        lanes = variants.source_lanes[k] & scratch.waiting[node]
        if lanes:
            size = _activate(events, scratch, size, node, lanes, 0)
            events.state[size - 1] = variants.source_state
    return size


@piece
def move_at(stream: np.ndarray, moves: Moves, chain: np.ndarray, state: int, place: int) -> int:
    """The move from this state that the world's number at this place picks."""
    move = moves.first[state]
    last = moves.first[state + 1] - 1
    remainder = number_at(stream, place) if move < last else 0.0
    while move < last and remainder >= chain[move]:
        remainder -= chain[move]
        move += 1
    return move


@piece
def _attempt(
    events: _Events,
    scratch: _Scratch,
    out: Adjacency,
    variants: Variants,
    escape: np.ndarray,
    event: int,
    first_place: int,
    t: int,
    size: int,
) -> tuple[int, bool]:
    """Try the sender's arcs. Return the number of events, and whether any receiver was waiting."""
    node = events.node[event]
    slot = scratch.slots[min(t, len(scratch.slots)) - 1]
    anyone = False
    for j in range(out.first[node], out.first[node + 1]):
        other = np.int64(out.other[j])
        arc = np.int64(out.arc[j])
        lanes = events.lanes[event] & scratch.waiting[other] & variants.open_arcs[arc]
        if not lanes:
            continue
        anyone = True
        if number_at(scratch.stream, first_place + arc) >= escape[slot[arc]]:
            size = _activate(events, scratch, size, other, lanes, t)
            if lanes & _FIRST_LANE:
                events.infector[scratch.latest[other]] = event
                events.arc[scratch.latest[other]] = arc
    return size, anyone


@piece
def _spread(
    events: _Events,
    scratch: _Scratch,
    out: Adjacency,
    moves: Moves,
    chances: Chances,
    schedule: Schedule,
    variants: Variants,
    phase: int,
    horizon: int,
    size: int,
) -> tuple[int, int]:
    """Run from the ``size`` events of step 0. Return the number of events, and the work."""
    nodes = len(scratch.waiting)
    # For each step or age, the places are those of the background, the moves and the arcs.
    places = 2 * nodes + len(out.arc)
    first_new = senders = work = 0
    for t in range(1, horizon):
        for event in range(first_new, size):
            node = events.node[event]
            has_arcs = out.first[node + 1] > out.first[node]
            scratch.senders[senders] = event
            senders += has_arcs & (not moves.spent[events.state[event]])
            work += not has_arcs
        first_new = size
        first_slot = node_row(schedule, phase, t - 1) * nodes
        remaining = 0
        for event in scratch.senders[:senders]:
            node = events.node[event]
            place = (t - events.step[event]) * places + nodes
            chain = chances.chain[first_slot + node]
            move = move_at(scratch.stream, moves, chain, events.state[event], place + node)
            events.state[event] = moves.after[move]
            matters = True
            work += 1
            if moves.sends[move]:
                escape = chances.escape[:, move]
                size, matters = _attempt(
                    events, scratch, out, variants, escape, event, place + nodes, t, size
                )
                work += out.first[node + 1] - out.first[node]
            scratch.senders[remaining] = event
            remaining += matters and not moves.spent[moves.after[move]]
        senders = remaining
        for node in range(nodes if len(chances.calm) else 0):
            lanes = scratch.waiting[node]
            if (
                lanes
                and number_at(scratch.stream, t * places + node) >= chances.calm[first_slot + node]
            ):
                size = _activate(events, scratch, size, node, lanes, t)
            work += 1
    return size, work


@piece
def _count(sizes: np.ndarray, events: _Events, used: np.uint64, size: int) -> None:
    """Add each lane's activations. Most are common to all lanes, and those are added at once."""
    common = 0
    for lanes in events.lanes[:size]:
        if lanes == used:
            common += 1
        else:
            _add(sizes, lanes, 1)
    _add(sizes, used, common)


@piece
def _add(sizes: np.ndarray, lanes: np.uint64, count: int) -> None:
    for lane in range(LANES):
        sizes[lane] += count * np.int64((lanes >> np.uint64(lane)) & _FIRST_LANE)


@piece
def _trace(outcome: Outcome, events: _Events, size: int) -> None:
    """Add up the first lane's tree of transmission, from its leaves."""
    for event in range(size - 1, -1, -1):
        if events.lanes[event] & _FIRST_LANE:
            outcome.through_nodes[events.node[event]] += events.descendants[event]
            if events.infector[event] != _NONE:
                outcome.through_arcs[events.arc[event]] += events.descendants[event]
                events.descendants[events.infector[event]] += events.descendants[event]


@kernel
def _run(
    outcome: Outcome,
    events: _Events,
    scratch: _Scratch,
    out: Adjacency,
    moves: Moves,
    laws: Chances,
    schedule: Schedule,
    beginnings: Beginnings,
    variants: Variants,
    worlds: Worlds,
    order: np.ndarray,
    horizon: int,
) -> None:
    for k, world in enumerate(order):
        phase = worlds.phase[world]
        if k == 0 or phase != worlds.phase[order[k - 1]]:
            move_window(scratch.slots, schedule, phase)
        scratch.stream[0] = worlds.stream[world]
        law = worlds.law[world]
        chances = Chances(laws.escape[law], laws.chain[law], laws.calm[law])
        size = _begin(events, scratch, beginnings, worlds.start[world], variants)
        size, work = _spread(
            events, scratch, out, moves, chances, schedule, variants, phase, horizon, size
        )
        _count(outcome.sizes[world], events, variants.used, size)
        for event in range(size):
            scratch.waiting[events.node[event]] = variants.open_nodes[events.node[event]]
            scratch.latest[events.node[event]] = _NONE
        if len(outcome.through_nodes):
            _trace(outcome, events, size)
        outcome.work[0] += work + size + horizon


@attrs.frozen(eq=False, kw_only=True)
class Shard:
    """Some worlds, which one thread runs."""

    timeline: Timeline
    out: Adjacency
    moves: Moves
    #: Each array has a first axis more, for the law.
    laws: Chances
    beginnings: Beginnings
    horizon: int
    worlds: Worlds

    def run(self, variants: Variants, traced: bool) -> Outcome:
        nodes = len(variants.open_nodes)
        outcome = Outcome(
            sizes=np.zeros((len(self.worlds.law), LANES), np.int64),
            through_nodes=np.zeros(nodes * traced, np.int64),
            through_arcs=np.zeros(len(variants.open_arcs) * traced, np.int64),
            work=np.zeros(1, np.int64),
        )
        # A node has one event at most in each lane, and in each step. Most pages stay untouched.
        capacity = nodes * min(LANES, self.horizon) + 1
        *columns, senders = np.empty((len(_Events._fields), capacity), np.int32)
        events = _Events(np.empty(capacity, np.uint64), *columns)
        scratch = _Scratch(
            waiting=variants.open_nodes.copy(),
            latest=np.full(nodes, _NONE, np.int32),
            senders=senders,
            slots=self.timeline.window(self.horizon),
            stream=np.zeros(2, np.uint64),
        )
        order = np.lexsort((self.worlds.law, self.worlds.phase))  # Alike worlds share the cache.
        process = self.out, self.moves, self.laws, self.timeline.schedule, self.beginnings
        _run(outcome, events, scratch, *process, variants, self.worlds, order, self.horizon)
        return outcome
