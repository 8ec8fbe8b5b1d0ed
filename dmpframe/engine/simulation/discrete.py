"""Drawing cascades from an edge model. ``twin.py`` does the same in plain Python."""

from typing import NamedTuple

import attrs
import numpy as np

from dmpframe.engine.dynamics.chains import Adjacency, Chances, Moves
from dmpframe.engine.dynamics.conditions import Conditions
from dmpframe.engine.dynamics.timeline import Schedule, Timeline, move_window, node_row
from dmpframe.engine.dynamics.transitions import Transitions, Values
from dmpframe.engine.runtime.jit import branching_kernel, piece
from dmpframe.engine.runtime.lanes import prefetch
from dmpframe.engine.runtime.random import streams, uniform
from dmpframe.engine.runtime.workers import Threads, divide

#: How many senders ahead the kernel asks the memory for their arcs.
_SENDERS_AHEAD = 4
#: It asks for so many cache lines of their chances, which it takes to hold so many arcs each.
_LINES_AHEAD = 3
_ARCS_PER_LINE = 4
#: One call of the kernel has room for so many events, and for so many whole cascades besides.
_EVENTS_PER_CALL = 2**16
_CASCADES_PER_CALL = 4
#: Fewer cascades than this are not worth a shard.
_LEAST_PER_SHARD = 256
#: Cascades differ in size, so several shards to a thread even out the work.
_SHARDS_PER_THREAD = 4


class Events(NamedTuple):
    """One entry per activation, in the order of the cascades."""

    cascade: np.ndarray
    node: np.ndarray
    step: np.ndarray
    recovery: np.ndarray  # the horizon if it has not come


class _Starts(NamedTuple):
    """How each cascade begins."""

    phase: np.ndarray  # by cascade
    stream: np.ndarray  # by cascade: the state of its own random numbers
    first: np.ndarray  # the sources of cascade c are first[c] to first[c + 1]
    node: np.ndarray
    state: np.ndarray
    probability: np.ndarray
    first_member: np.ndarray  # likewise for its population; empty if everyone takes part
    member: np.ndarray
    onset: int  # the state whose entry is the step of an event


class _Scratch(NamedTuple):
    """The memory in which one shard works."""

    reached_in: np.ndarray  # by node: the last cascade that activated it
    state: np.ndarray  # by node
    senders: np.ndarray  # the events of the nodes that may still transmit
    slots: np.ndarray  # [step, arc], as from Timeline.window


@piece
def _activate(
    events: Events, scratch: _Scratch, size: int, cascade: int, node: int, step: int, horizon: int
) -> int:
    """Append an activation to the ``size`` events so far, and return their new number."""
    events.cascade[size] = cascade
    events.node[size] = node
    events.step[size] = step
    events.recovery[size] = horizon
    scratch.reached_in[node] = cascade
    scratch.state[node] = 0
    return size + 1


@piece
def _draw_move(moves: Moves, chain: np.ndarray, state: int, stream: np.ndarray) -> int:
    """Draw one of the moves from ``state``. Where there is only one, no random number is used."""
    move = moves.first[state]
    last = moves.first[state + 1] - 1
    remainder = uniform(stream) if move < last else 0.0
    while move < last and remainder >= chain[move]:
        remainder -= chain[move]
        move += 1
    return move


@piece
def _draw_sources(
    events: Events,
    scratch: _Scratch,
    moves: Moves,
    starts: _Starts,
    c: int,
    horizon: int,
    size: int,
) -> int:
    """Activate each source of cascade ``c`` with its probability. Return the number of events."""
    stream = starts.stream[c : c + 1]
    for k in range(starts.first[c], starts.first[c + 1]):
        if uniform(stream) < starts.probability[k]:
            size = _activate(events, scratch, size, c, starts.node[k], 0, horizon)
            scratch.state[starts.node[k]] = starts.state[k]
            if moves.spent[starts.state[k]]:
                events.recovery[size - 1] = 0
    return size


@piece
def _prefetch_arcs(out: Adjacency, chances: Chances, node: int) -> None:
    """Fetch a sender's arcs into the cache, and their chances if ``simulate`` renumbered them."""
    first = out.first[node]
    prefetch(out.other, (first,))
    for line in range(_LINES_AHEAD):
        prefetch(chances.escape, (first + _ARCS_PER_LINE * line, 0))
    prefetch(out.arc, (first,))


@piece
def _draw_background(
    events: Events,
    scratch: _Scratch,
    calm: np.ndarray,
    starts: _Starts,
    c: int,
    t: int,
    horizon: int,
    size: int,
) -> int:
    """Activate nodes from outside at step ``t``. Return the number of events."""
    everyone = not len(starts.first_member)
    first = 0 if everyone else starts.first_member[c]
    for k in range(first, len(calm) if everyone else starts.first_member[c + 1]):
        node = k if everyone else starts.member[k]
        if scratch.reached_in[node] != c and uniform(starts.stream[c : c + 1]) >= calm[node]:
            size = _activate(events, scratch, size, c, node, t, horizon)
    return size


@piece
def _cascade(
    events: Events,
    scratch: _Scratch,
    out: Adjacency,
    moves: Moves,
    chances: Chances,
    schedule: Schedule,
    starts: _Starts,
    c: int,
    horizon: int,
    size: int,
) -> int:
    """Append cascade ``c`` to the ``size`` events so far, and return their new number."""
    stream = starts.stream[c : c + 1]
    first_new = size  # The events from here on are not yet among the senders.
    senders = 0
    size = _draw_sources(events, scratch, moves, starts, c, horizon, size)
    never_recovers = len(moves.spent) == 1
    nodes = len(out.first) - 1
    # One draw serves all attempts up to the next success: that at which the chance of having
    # escaped them all falls below it.
    escaped = 1.0
    threshold = uniform(stream)
    for t in range(1, horizon):
        if senders == 0 and first_new == size and not len(chances.calm):
            break
        for event in range(first_new, size):
            scratch.senders[senders] = event
            senders += events.recovery[event] == horizon
        first_new = size
        remaining = 0
        slot = scratch.slots[min(t, len(scratch.slots)) - 1]
        first_slot = node_row(schedule, starts.phase[c], t - 1) * nodes
        for k in range(senders):
            soon = scratch.senders[min(k + _SENDERS_AHEAD, senders - 1)]
            _prefetch_arcs(out, chances, events.node[soon])
            event = scratch.senders[k]
            node = events.node[event]
            move = _draw_move(moves, chances.chain[first_slot + node], scratch.state[node], stream)
            if starts.onset and moves.after[move] == starts.onset != scratch.state[node]:
                events.step[event] = -t  # The sign tells an onset from an activation.
            scratch.state[node] = moves.after[move]
            # A sender that never recovers can be dropped once nobody is left for it to reach.
            still_matters = not never_recovers
            if moves.sends[move]:
                for j in range(out.first[node], out.first[node + 1]):
                    other = out.other[np.uint64(j)]
                    if never_recovers and scratch.reached_in[other] == c:
                        continue
                    still_matters = True
                    escaped *= chances.escape[slot[out.arc[np.uint64(j)]], np.uint64(move)]
                    if escaped <= threshold:
                        escaped = 1.0
                        threshold = uniform(stream)
                        if scratch.reached_in[other] != c:
                            size = _activate(events, scratch, size, c, other, t, horizon)
            if moves.spent[moves.after[move]]:
                events.recovery[event] = t
            elif still_matters:
                scratch.senders[remaining] = event
                remaining += 1
        senders = remaining
        if len(chances.calm):
            calm = chances.calm[first_slot : first_slot + nodes]
            size = _draw_background(events, scratch, calm, starts, c, t, horizon, size)
    return size


@branching_kernel
def _run(
    events: Events,
    scratch: _Scratch,
    out: Adjacency,
    moves: Moves,
    chances: Chances,
    schedule: Schedule,
    starts: _Starts,
    begin: int,
    end: int,
    horizon: int,
) -> tuple[int, int]:
    """Draw cascades while ``events`` has room. Return the next cascade, and the events' number."""
    size = 0
    for c in range(begin, end):
        if size + len(scratch.state) > len(events.node):
            return c, size
        if c == begin or starts.phase[c] != starts.phase[c - 1]:
            move_window(scratch.slots, schedule, starts.phase[c])
        size = _cascade(events, scratch, out, moves, chances, schedule, starts, c, horizon, size)
    return end, size


@attrs.frozen(eq=False)
class _Shard:
    """The cascades in ``span``, which one thread draws."""

    timeline: Timeline
    out: Adjacency
    moves: Moves
    starts: _Starts
    span: slice

    def draw(self, chances: Chances, horizon: int) -> list[Events]:
        """The events, in as many parts as it took calls of the kernel."""
        nodes = len(self.out.first) - 1
        reached_in, state, senders = np.full((3, nodes + 1), -1, np.int32)
        scratch = _Scratch(reached_in, state, senders, self.timeline.window(horizon))
        capacity = _EVENTS_PER_CALL + _CASCADES_PER_CALL * nodes
        parts = []
        cascade = self.span.start
        while cascade < self.span.stop:
            columns = np.empty((len(Events._fields), capacity), np.int32)
            cascade, size = _run(
                Events(*columns),
                scratch,
                self.out,
                self.moves,
                chances,
                self.timeline.schedule,
                self.starts,
                cascade,
                self.span.stop,
                horizon,
            )
            parts.append(Events(*columns[:, :size].copy()))
        return parts


def joined(parts: list[Events]) -> Events:
    """The events of all parts, one part after another."""
    columns = zip(*parts, strict=True)
    return Events(*(np.concatenate(column) for column in columns))


def simulate(
    transitions: Transitions,
    values: Values,
    conditions: Conditions,
    horizon: int,
    rng: np.random.Generator,
    threads: Threads,
    onset: int = 0,
) -> Events:
    """As :meth:`Process.simulate`. A source that would be in state 0 is in the state ``onset``."""
    network = transitions.network
    count = len(conditions.start)
    order = np.argsort(conditions.condition, kind="stable")
    population = conditions.population
    nobody = np.empty(0, np.int64)
    starts = _Starts(
        phase=transitions.timeline.phases(conditions.start),
        stream=streams(rng, count),
        first=np.searchsorted(conditions.condition[order], np.arange(count + 1)),
        node=conditions.node[order].astype(np.int32),
        state=np.where(conditions.state, conditions.state, onset)[order].astype(np.int32),
        probability=conditions.probability[order].astype(float),
        first_member=nobody if population is None else population.indptr.astype(np.int64),
        member=nobody if population is None else population.indices.astype(np.int64),
        onset=onset,
    )
    out = Adjacency.of(network.tails, network.heads, len(network.nodes))
    moves = Moves.of(transitions)
    chances = Chances.of(transitions, values)
    if transitions.timeline.static:  # Renumbered by sender, a node's arcs share cache lines.
        chances = chances._replace(escape=chances.escape.take(out.arc, axis=0))
        out = out._replace(arc=np.arange(len(out.arc), dtype=out.arc.dtype))
    spans = divide(np.ones(count), least=_LEAST_PER_SHARD, most=_SHARDS_PER_THREAD * threads.count)
    shards = [_Shard(transitions.timeline, out, moves, starts, span) for span in spans]
    drawn = threads.hold(shards)("draw", chances, horizon)
    events = joined([part for parts in drawn for part in parts])
    if not onset:
        return events
    shown = events.step <= 0
    return Events(*(column[shown] for column in events._replace(step=-events.step)))
