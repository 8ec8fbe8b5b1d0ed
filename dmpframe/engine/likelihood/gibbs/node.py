"""Drawing one node's whole path given all others: backward filtering, then forward sampling.

``fault`` is the weight of an activation that nothing can have caused; see ``cascade.py``.
"""

from typing import NamedTuple

import numpy as np

from dmpframe.engine.dynamics.chains import entries_of
from dmpframe.engine.likelihood.complete import UNCAUSED
from dmpframe.engine.likelihood.gibbs.histories import Histories, Reports
from dmpframe.engine.likelihood.gibbs.table import (
    Law,
    Table,
    chance_of_move,
    count_moves,
    fill_safety,
    last_escape,
    one_move,
    slot_of,
    steady,
)
from dmpframe.engine.runtime.jit import piece
from dmpframe.engine.runtime.random import uniform

#: How many receivers are weighed before a hub's products are brought back into range.
CHUNK = 16
#: No move counts as less likely than this share of the best, so that none is lost to underflow.
LEAST_EFFECT = 1e-100
#: The filter's weights are brought back to 1 when they fall below this.
_RESCALE_BELOW = 1e-30
_TINY = 1e-300


class Trellis(NamedTuple):
    """Room for one node. Row t is about the passage from t - 1 to t."""

    without: np.ndarray  # by arc of the node: the receiver's last safety, were the node idle
    effect: np.ndarray  # [t, move or idle]: the chance of what the receivers then did
    survived: np.ndarray  # [t]: steady escapes that belong in all earlier rows of `effect`
    activation: np.ndarray  # [t]: the weight of activating
    future: np.ndarray  # [t, state]: the chance of all that follows
    remain: np.ndarray  # [t]: the chance of staying susceptible, given everything
    gain: np.ndarray  # [t]: the mean score of an attempt on the node between t and t + 1

    @classmethod
    def empty(cls, law: Law, horizon: int) -> "Trellis":
        rows = horizon + 1
        return cls(
            without=np.ones(np.diff(law.out.first).max()),
            effect=np.ones((rows, len(law.moves.before) + 1)),
            survived=np.ones(rows),
            activation=np.ones(rows),
            future=np.ones((rows, len(law.moves.spent))),
            remain=np.ones(rows),
            gain=np.ones(rows),
        )


@piece
def _activation(safety: float, fault: float) -> float:
    """The weight of an activation at this safety."""
    return 1 - safety + fault * (1 - safety <= UNCAUSED)


@piece
def _weight_of_move(law: Law, weights: np.ndarray, node: int, t: int, move: int) -> float:
    """The move's chance, times that of the node's report if the move settles its onset."""
    chance = chance_of_move(law, node, t, move)
    onset = law.onset
    if not onset.state:
        return chance
    after = law.moves.after[move]
    if not onset.pending[law.moves.before[move]] or onset.pending[after]:
        return chance
    return chance * (weights[t + 1] if after == onset.state else weights[-1])


@piece
def _first_state(law: Law, step: int) -> int:
    """A source has had its onset."""
    return law.onset.state if step == 0 else 0


@piece
def _fold_in_survived(trellis: Trellis, law: Law, steps: int) -> None:
    if steady(law):
        later = 1.0
        for t in range(steps - 1, 0, -1):
            later *= trellis.survived[t + 1]
            trellis.survived[t + 1] = 1.0
            trellis.effect[t, 0] *= later


@piece
def _rescale_effect(trellis: Trellis, law: Law, steps: int) -> None:
    """Only the ratios within a row matter."""
    effect = trellis.effect
    for t in range(1, steps):
        most = 0.0
        for k in range(count_moves(law) + 1):
            most = max(most, effect[t, k])
        for k in range(count_moves(law) + 1):
            effect[t, k] = max(effect[t, k] / most, LEAST_EFFECT)


@piece
def _weigh_receivers(
    trellis: Trellis, table: Table, law: Law, node: int, steps: int, fault: float
) -> None:
    """Fill ``effect``: how well each move at each step explains the node's receivers."""
    out = law.out
    effect = trellis.effect
    escape = law.chances.escape
    idle = count_moves(law)
    for t in range(steps + 1):
        trellis.survived[t] = 1.0
        for k in range(idle + 1):
            effect[t, k] = 1.0
    for j in entries_of(out, node):
        arc = out.arc[j]
        step = min(table.step[out.other[j]], steps)
        if steady(law):
            trellis.survived[step] *= escape[slot_of(law, 0, arc), 0]
        else:
            for t in range(1, step):
                for k in range(idle):
                    effect[t, k] *= escape[slot_of(law, t - 1, arc), k]
        # A receiver that nobody activated has a last safety of 0, and so gives factors of 1.
        without = table.last_safety[out.other[j]] / last_escape(table, law, node, j, steps)
        slot = slot_of(law, max(min(step, steps - 1) - 1, 0), arc)
        effect[step, idle] *= _activation(without, fault)
        for k in range(idle):
            effect[step, k] *= _activation(without * escape[slot, k], fault)
        rank = np.int64(j) - out.first[node]
        trellis.without[rank] = without
        if rank % CHUNK == CHUNK - 1:
            _fold_in_survived(trellis, law, steps)
            _rescale_effect(trellis, law, steps)
    _fold_in_survived(trellis, law, steps)


@piece
def _filter_back(
    trellis: Trellis,
    table: Table,
    law: Law,
    node: int,
    weights: np.ndarray,
    never: float,
    recovery: int,
    end: int,
    steps: int,
) -> float:
    """Fill ``future`` and ``remain``, and return the odds of activation at step 0.

    ``never`` is the weight of not activating at all.
    """
    moves = law.moves
    future = trellis.future
    idle = count_moves(law)
    states = len(moves.spent)
    susceptible = never
    now = later = 0.0
    for t in range(steps - 1, -1, -1):
        for state in range(states):
            future[t, state] = t == steps - 1
            if law.onset.state and law.onset.pending[state]:
                future[t, state] *= weights[-1]
        if t < steps - 1:
            for k in range(idle):
                chance = _weight_of_move(law, weights, node, t, k) * trellis.effect[t + 1, k]
                future[t, moves.before[k]] += chance * future[t + 1, moves.after[k]]
        total = susceptible
        for state in range(states):
            if recovery >= 0 and t < end and moves.spent[state] != (t >= recovery):
                future[t, state] = 0.0
            total += future[t, state]
        if total < _RESCALE_BELOW:
            susceptible /= max(total, _TINY)
            for state in range(states):
                future[t, state] /= max(total, _TINY)
        now = trellis.activation[t] * future[t, _first_state(law, t)]
        later = susceptible * (table.safety[t - 1] if t else 1.0)
        trellis.remain[t] = later / (now + later) if now + later > 0 else 1.0
        susceptible = trellis.effect[t, idle] * (now + later)
    return now / later


@piece
def condition(
    trellis: Trellis,
    table: Table,
    law: Law,
    histories: Histories,
    reports: Reports,
    c: int,
    member: int,
    free: bool,
    fault: float,
) -> float:
    """Find the distribution of the member's path, given all others. Return its odds as a source.

    Unless it is ``free``, its step of activation stays as it is.
    """
    node = histories.node[member]
    steps = reports.steps[c]
    weights = reports.weights[histories.kind[member]]
    _weigh_receivers(trellis, table, law, node, steps, fault)
    if free:
        fill_safety(table, law, node, steps)
        trellis.activation[0] = weights[0]
        for t in range(1, steps):
            reported = 1.0 if law.onset.state else weights[t]
            trellis.activation[t] = _activation(table.safety[t - 1], fault) * reported
    else:
        for t in range(steps):
            trellis.activation[t] = t == table.step[node]
            table.safety[t] = 1.0
    never = weights[-1] * free
    recovery = histories.recovery[member]
    return _filter_back(trellis, table, law, node, weights, never, recovery, reports.end[c], steps)


@piece
def _draw_step(trellis: Trellis, steps: int, stream: np.ndarray) -> int:
    """The step of activation, or ``steps`` for none."""
    drawn = uniform(stream)
    remaining = 1.0
    step = 0
    for t in range(steps):
        remaining *= trellis.remain[t]
        step += drawn < remaining
    return step


@piece
def _draw_moves(
    trellis: Trellis,
    table: Table,
    law: Law,
    node: int,
    weights: np.ndarray,
    steps: int,
    stream: np.ndarray,
) -> None:
    """Follow the node's chain from its activation. Each move takes over with its share so far."""
    moves = law.moves
    state = np.int64(_first_state(law, table.step[node]))
    for t in range(table.step[node], steps - 1):
        chosen = moves.first[state]
        if moves.first[state + 1] > chosen + 1:
            total = 0.0
            for k in range(moves.first[state], moves.first[state + 1]):
                weight = _weight_of_move(law, weights, node, t, k) * trellis.effect[t + 1, k]
                weight *= trellis.future[t + 1, moves.after[k]]
                total += weight
                if weight == total or uniform(stream) * total < weight:
                    chosen = k
        table.move[table.member[node], t] = chosen
        state = moves.after[chosen]


@piece
def draw(
    trellis: Trellis,
    table: Table,
    law: Law,
    histories: Histories,
    reports: Reports,
    c: int,
    member: int,
    free: bool,
    as_source: bool,
    stream: np.ndarray,
) -> None:
    """After :func:`condition`, draw the member's path, and tell its receivers."""
    node = histories.node[member]
    steps = reports.steps[c]
    before = table.step[node]
    if free:
        trellis.remain[0] = not as_source
        step = _draw_step(trellis, steps, stream)
        histories.step[member] = table.step[node] = step if step < steps else len(table.safety) - 1
        table.last_safety[node] = table.safety[step - 1] if 0 < step < steps else 0.0
    if not one_move(law):
        weights = reports.weights[histories.kind[member]]
        _draw_moves(trellis, table, law, node, weights, steps, stream)
    if not one_move(law) or table.step[node] != before:
        out = law.out
        for j in entries_of(out, node):
            without = trellis.without[np.int64(j) - out.first[node]]
            table.last_safety[out.other[j]] = without * last_escape(table, law, node, j, steps)
