"""The kernels of the particle filter. ``filtering.py`` explains the method.

A particle lists only its active nodes. A step visits those, their receivers and the nodes with a
report, so it costs nothing for the rest of the network, unless a background exposes every node.
"""

import math
from typing import NamedTuple

import numpy as np

from dmpframe.engine.dynamics.timeline import Schedule
from dmpframe.engine.likelihood.gibbs.histories import Reports
from dmpframe.engine.likelihood.gibbs.table import Law, calm, chance_of_move, follow_clock, slot_of
from dmpframe.engine.likelihood.guide import Guide, Nodes, kind_of, look_ahead, waiting_weight
from dmpframe.engine.likelihood.origins import find_origins, share_of_origin
from dmpframe.engine.runtime.jit import kernel, piece
from dmpframe.engine.runtime.random import uniform

#: The least probability that anything is given, so that one surprise leaves the score finite.
FLOOR = 1e-12
#: The upper ends of the bins in which predicted probabilities are compared with outcomes.
BINS = np.array([0.001, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 0.99, 1.0])
#: A pilot run has this many times fewer particles, and a second try after a surprise so many more.
RETRY = 8
#: A move with less than this share of another's weight is no real alternative to it.
_NEGLIGIBLE = 1e-9
#: A product is kept above this, by passing it on to a sum of logarithms.
_LEAST_PRODUCT = 1e-200
#: In place of a number of surprises: the particles have outgrown their room.
_NO_ROOM = -1


class Swarm(NamedTuple):
    """The particles. What has two sides holds those of step t on side ``t % 2``."""

    first: np.ndarray  # [side, particle]: its first entry; it ends where the next one begins
    node: np.ndarray  # [side, entry]
    state: np.ndarray  # [side, entry]; -s for a source that waits for step s
    debt: np.ndarray  # [side, particle]: the weight that makes up for the choice of its source
    weight: np.ndarray  # by particle, in the step at hand
    parent: np.ndarray  # by particle: the one of the step before that it continues
    stream: np.ndarray
    guessed: np.ndarray  # one flag: whether any draw had two possible outcomes
    tally: np.ndarray  # of the cascade at hand

    @classmethod
    def empty(cls, particles: int, entries: int) -> "Swarm":
        most = RETRY * particles
        return cls(
            first=np.zeros((2, most + 1), np.int64),
            node=np.empty((2, entries), np.int32),
            state=np.empty((2, entries), np.int16),
            debt=np.empty((2, most)),
            weight=np.empty(most),
            parent=np.empty(most, np.int64),
            stream=np.empty(1, np.uint64),
            guessed=np.empty(1, bool),
            tally=np.empty((len(BINS), 3)),
        )


class Filtered(NamedTuple):
    """By cascade, but for the tally."""

    log_likelihood: np.ndarray
    surprises: np.ndarray  # how many reports got the floor
    sampled: np.ndarray
    tally: np.ndarray  # [bin, (predictions, their sum, activations)]


@piece
def _append(swarm: Swarm, side: int, k: int, node: int, state: int) -> None:
    """Add a node to particle ``k``, which is the last so far."""
    entry = swarm.first[side, k + 1]
    swarm.node[side, entry] = node
    swarm.state[side, entry] = state
    swarm.first[side, k + 1] = entry + 1


@piece
def _begin_at_sources(
    swarm: Swarm, nodes: Nodes, law: Law, reports: Reports, guide: Guide, c: int
) -> tuple[float, int]:
    """Make particle 0 of the reports that no later step can explain. Return the rows' weight."""
    total = 0.0
    surprises = 0
    swarm.first[0, 1] = 0
    swarm.debt[0, 0] = 1.0
    for row in range(reports.first[c], reports.first[c + 1]):
        weight = nodes.waiting[row - reports.first[c], 0]
        if weight == 0:
            weight = guide.activation[reports.kind[row], 0]
            _append(swarm, 0, 0, reports.node[row], law.onset.state if weight > 0 else 0)
        surprises += weight == 0
        total += math.log(weight if weight > 0 else FLOOR)
    return total, surprises


@piece
def _begin_at_origins(
    swarm: Swarm, nodes: Nodes, law: Law, reports: Reports, guide: Guide, c: int, count: int
) -> float:
    """Deal the possible origins out evenly by their shares. Return the log of their total."""
    steps = range(min(guide.lead, 1), guide.lead + 1)
    total = 0.0
    options = 0
    for j in range(nodes.origin_count[0]):
        for t in steps:
            share = share_of_origin(nodes, reports, guide, c, j, t)
            total += share
            options += share > 0
    swarm.guessed[0] = options > 1
    offset = uniform(swarm.stream)
    reached = 0.0
    k = 0
    for j in range(nodes.origin_count[0]):
        for t in steps:
            reached += share_of_origin(nodes, reports, guide, c, j, t)
            while k < count and (k + offset) / count * total < reached:
                swarm.first[0, k + 1] = k
                _append(swarm, 0, k, nodes.origins[j], -t if t else law.onset.state)
                swarm.debt[0, k] = 1 / nodes.nearness[j]
                swarm.parent[k] = k
                k += 1
    return math.log(total / guide.candidates[c]) if k == count else 0.0


@piece
def _enqueue(nodes: Nodes, node: int, queued: int) -> int:
    if nodes.is_queued[node]:
        return queued
    nodes.is_queued[node] = True
    nodes.queue[queued] = node
    return queued + 1


@piece
def _draw_move(
    swarm: Swarm,
    nodes: Nodes,
    law: Law,
    reports: Reports,
    guide: Guide,
    c: int,
    t: int,
    node: int,
    state: int,
) -> tuple[int, float, float]:
    """The node's move into step ``t``, the chance of its recovery as seen, and that of its onset.

    Each move replaces the choice so far in proportion to its share.
    """
    moves = law.moves
    chosen = moves.first[state]
    row = nodes.row[node]
    recovery = reports.recovery[reports.first[c] + row] if row >= 0 and t < reports.end[c] else -1
    kind = kind_of(nodes, reports, c, node)
    of_recovery = total = 0.0
    for move in range(moves.first[state], moves.first[state + 1]):
        fits = recovery < 0 or moves.spent[moves.after[move]] == (t >= recovery)
        share = chance_of_move(law, node, t - 1, move) * (1.0 if fits else FLOOR)
        of_recovery += share
        if law.onset.state:
            share *= guide.move[kind, t - 1, move]
        if share * _NEGLIGIBLE > total:
            chosen = move
        elif share > total * _NEGLIGIBLE:
            swarm.guessed[0] = True
            if uniform(swarm.stream) * (total + share) < share:
                chosen = move
        total += share
    return chosen, of_recovery, total / of_recovery


@piece
def _send(
    swarm: Swarm, nodes: Nodes, law: Law, reports: Reports, guide: Guide, c: int, t: int, k: int
) -> tuple[float, float, int]:
    """Move the active nodes on, and expose their receivers.

    Return the chance of the recoveries, the log-weight of the onsets, and the length of the queue.
    """
    side = t % 2
    queued = nodes.listed[0]
    of_recoveries = 1.0
    of_onsets = 0.0
    swarm.first[side, k + 1] = swarm.first[side, k]
    parent = swarm.parent[k]
    for entry in range(swarm.first[1 - side, parent], swarm.first[1 - side, parent + 1]):
        node = np.int64(swarm.node[1 - side, entry])
        state = np.int64(swarm.state[1 - side, entry])
        if state == -t:  # A source has no escape from its own beginning.
            nodes.escape[node] = 0.0
            queued = _enqueue(nodes, node, queued)
            continue
        nodes.is_active[node] = state >= 0
        if state < 0 or law.moves.spent[state]:
            _append(swarm, side, k, node, state)
            continue
        move, recovery, onset = _draw_move(swarm, nodes, law, reports, guide, c, t, node, state)
        _append(swarm, side, k, node, law.moves.after[move])
        of_recoveries = max(of_recoveries * recovery, _LEAST_PRODUCT)
        if onset != 1:
            of_onsets += math.log(max(onset, FLOOR))
        if law.moves.sends[move]:
            for j in range(law.out.first[node], law.out.first[node + 1]):
                receiver = np.int64(law.out.other[j])
                slot = slot_of(law, t - 1, law.out.arc[j])
                nodes.escape[receiver] *= law.chances.escape[slot, move]
                queued = _enqueue(nodes, receiver, queued)
    return of_recoveries, of_onsets, queued


@piece
def _receive(
    swarm: Swarm,
    nodes: Nodes,
    law: Law,
    reports: Reports,
    guide: Guide,
    c: int,
    t: int,
    k: int,
    queued: int,
    belief: float,
) -> tuple[float, int]:
    """Activate nodes as their reports allow. Return the reports' log-weight, and the surprises."""
    product = 1.0
    total = 0.0
    surprises = 0
    for j in range(queued):
        node = nodes.queue[j]
        escape = nodes.escape[node] * calm(law, node, t - 1)
        nodes.escape[node] = 1.0
        nodes.is_queued[node] = j < nodes.listed[0]
        if nodes.is_active[node]:
            continue
        _forecast(nodes, node, 1 - escape, belief)
        kind = kind_of(nodes, reports, c, node)
        if_now = guide.activation[kind, t]
        if_later = waiting_weight(nodes, guide, node, kind, t)
        now = (1 - escape) * if_now
        later = escape * if_later
        least = FLOOR * max(if_now, if_later)
        activates = now > 0 or if_later == 0
        if now > 0 and later > 0:
            swarm.guessed[0] = True
            activates = uniform(swarm.stream) * (now + later) < now
        if activates:
            _append(swarm, t % 2, k, node, 0)
        surprises += now + later < least and (now == 0 or later == 0)
        weight = now + later if now > 0 and later > 0 else max(now + later, least)
        product *= weight / waiting_weight(nodes, guide, node, kind, t - 1)
        if not _LEAST_PRODUCT < product < 1 / _LEAST_PRODUCT:
            total += math.log(product)
            product = 1.0
    for entry in range(swarm.first[t % 2, k], swarm.first[t % 2, k + 1]):
        nodes.is_active[swarm.node[t % 2, entry]] = False
    return total + math.log(product), surprises


@piece
def _forecast(nodes: Nodes, node: int, chance: float, belief: float) -> None:
    """Add one particle's chance that the node activates."""
    if nodes.belief[node] == 0:
        nodes.exposed[nodes.exposed_count[0]] = node
        nodes.exposed_count[0] += 1
    nodes.belief[node] += belief
    nodes.forecast[node] += belief * chance


@piece
def _judge_forecasts(
    swarm: Swarm, nodes: Nodes, reports: Reports, guide: Guide, c: int, t: int, belief: float
) -> None:
    """Tally the step's forecasts, and keep those of the rows for :func:`look_ahead`."""
    tally = swarm.tally
    tally[0, 0] += guide.watched[c]  # Those that nothing exposed had a chance of 0.
    for j in range(nodes.exposed_count[0]):
        node = nodes.exposed[j]
        kind = kind_of(nodes, reports, c, node)
        if nodes.row[node] >= 0:
            nodes.chance[nodes.row[node], t] = nodes.forecast[node] / nodes.belief[node]
        if not guide.silent[kind]:
            chance = nodes.forecast[node] / belief
            place = 0
            while place < len(BINS) - 1 and chance > BINS[place]:
                place += 1
            tally[0, 0] -= nodes.row[node] < 0
            tally[place, 0] += 1
            tally[place, 1] += chance
            tally[place, 2] += guide.activation[kind, t] > 0
        nodes.forecast[node] = nodes.belief[node] = 0.0
    nodes.exposed_count[0] = 0


@piece
def _resample(swarm: Swarm, count: int) -> float:
    """Choose the parents evenly by their log-weights. Return the log of the mean weight."""
    largest = -np.inf
    for k in range(count):
        largest = max(largest, swarm.weight[k])
    total = 0.0
    for k in range(count):
        swarm.weight[k] = math.exp(swarm.weight[k] - largest)
        total += swarm.weight[k]
    offset = uniform(swarm.stream)
    parent = 0
    reached = swarm.weight[0]
    for k in range(count):
        while reached < (k + offset) / count * total and parent < count - 1:
            parent += 1
            reached += swarm.weight[parent]
        swarm.parent[k] = parent
    return largest + math.log(total / count)


@piece
def _step(
    swarm: Swarm, nodes: Nodes, law: Law, reports: Reports, guide: Guide, c: int, t: int, count: int
) -> tuple[float, int]:
    """The log-weight of step ``t`` given its recoveries, and the fewest surprises of a particle."""
    side = t % 2
    debts = beliefs = 0.0
    fewest = len(nodes.row)
    for k in range(count):
        if swarm.first[side, k] + len(nodes.row) > swarm.node.shape[1]:
            return 0.0, _NO_ROOM
        debt = swarm.debt[1 - side, swarm.parent[k]]
        recoveries, onsets, queued = _send(swarm, nodes, law, reports, guide, c, t, k)
        belief = debt * recoveries
        weight, surprises = _receive(swarm, nodes, law, reports, guide, c, t, k, queued, belief)
        # To repay a debt before the first report has told the origins apart would undo its use.
        due = t >= min(nodes.deadline[0], reports.steps[c] - 1)
        swarm.weight[k] = weight + onsets + math.log(belief if due else recoveries)
        swarm.debt[side, k] = 1.0 if due else debt
        debts += debt
        beliefs += belief
        fewest = min(fewest, surprises)
    _judge_forecasts(swarm, nodes, reports, guide, c, t, beliefs)
    return _resample(swarm, count) - math.log(beliefs / debts), fewest


@kernel
def _filter(
    swarm: Swarm, nodes: Nodes, law: Law, reports: Reports, guide: Guide, c: int, count: int
) -> tuple[float, int]:
    """The log-likelihood of cascade ``c`` by ``count`` particles, and its surprises."""
    swarm.tally[:] = 0.0
    swarm.guessed[0] = False
    swarm.parent[:count] = 0
    total, surprises = _begin_at_sources(swarm, nodes, law, reports, guide, c)
    if reports.unsourced[c]:
        total += _begin_at_origins(swarm, nodes, law, reports, guide, c, count)
    for t in range(1, reports.steps[c]):
        weight, unexplained = _step(swarm, nodes, law, reports, guide, c, t, count)
        if unexplained == _NO_ROOM:
            return 0.0, _NO_ROOM
        total += weight
        surprises += unexplained
    return total, surprises


@piece
def _list_nodes(nodes: Nodes, law: Law, reports: Reports, c: int, present: bool) -> None:
    """Queue for good the nodes that each step visits, with a sender or without; or release them."""
    rows = reports.first[c + 1] - reports.first[c]
    for row in range(rows):
        node = reports.node[reports.first[c] + row]
        nodes.row[node] = row if present else -1
        nodes.queue[row] = node
    nodes.listed[0] = rows
    if len(law.chances.calm) and not reports.closed:
        nodes.listed[0] = len(nodes.row)
        for node in range(len(nodes.row)):
            nodes.queue[node] = node
    for j in range(nodes.listed[0]):
        nodes.is_queued[nodes.queue[j]] = present


@kernel
def filter_cascades(
    found: Filtered,
    swarm: Swarm,
    nodes: Nodes,
    law: Law,
    schedule: Schedule,
    reports: Reports,
    guide: Guide,
    streams: np.ndarray,
    begin: int,
) -> int:
    """Fill in ``found`` from cascade ``begin`` on. Return where the swarm ran out of room.

    One particle shows whether there is anything to guess.
    """
    particles = len(swarm.weight) // RETRY
    for c in range(begin, len(streams)):
        follow_clock(law, schedule, reports, c)
        swarm.stream[0] = streams[c]
        _list_nodes(nodes, law, reports, c, True)
        find_origins(nodes, law, reports, guide, c)
        for run, count in enumerate((1, particles // RETRY + 1, particles, RETRY * particles)):
            if run == 1 and not guide.piloted[c]:
                continue
            look_ahead(nodes, reports, guide, c, run > 0 and guide.piloted[c])
            value, surprises = _filter(swarm, nodes, law, reports, guide, c, count)
            if surprises == _NO_ROOM:
                return c
            found.log_likelihood[c] = value
            found.surprises[c] = surprises
            found.sampled[c] = run > 0
            if (run == 0 and not swarm.guessed[0]) or (run > 1 and surprises == 0):
                break
        _list_nodes(nodes, law, reports, c, False)
        for place in range(len(BINS)):
            for column in range(3):
                found.tally[place, column] += swarm.tally[place, column]
    return len(streams)
