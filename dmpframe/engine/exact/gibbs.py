"""Redrawing one node's whole history at a time, given all the others.

Such moves alone cannot shift a chain of hidden nodes that each transmit for one step, nor hand
the role of source to another node. So the sampler may pass through histories with faults, at a
small weight each: an activation without a cause, or a number of sources other than one. It is
only looked at when it has none, and there its distribution is exactly the posterior.
"""

from typing import NamedTuple

import numpy as np

from dmpframe.engine.chains import Adjacency, Chances, Moves
from dmpframe.engine.exact.histories import Histories, Reports
from dmpframe.engine.jit import kernel, piece
from dmpframe.engine.random import uniform

#: A chance of activation below this is rounding error: nothing can have caused it.
UNCAUSED = 1e-13
#: After so many sweeps that end in faults, a cascade returns to the history it had.
_PATIENCE = 8


class Law(NamedTuple):
    """The process whose histories are drawn."""

    out: Adjacency
    moves: Moves
    chances: Chances
    slots: np.ndarray
    #: One zero per move. The compiler knows its length, and unrolls the loops over moves.
    arity: tuple[int, ...]


class Table(NamedTuple):
    """One cascade laid out by node."""

    step: np.ndarray  # of activation; the horizon for a node that is no member
    span: np.ndarray  # [node, 2]: the steps for which its safety is kept
    safety: np.ndarray  # [node, t]: the chance that nothing activates it between t and t + 1
    effect: np.ndarray  # [t, move or idle]: the chance of what the receivers then did
    future: np.ndarray  # [t, state or susceptible]: the chance of all that follows
    path: np.ndarray
    saved_step: np.ndarray  # by member of this cascade
    saved_move: np.ndarray


@piece
def slot_of(law: Law, t: int, arc: int) -> int:
    return law.slots[min(t, len(law.slots) - 1), arc]


@piece
def escape(law: Law, t: int, arc: int, move: int) -> float:
    return law.chances.escape[slot_of(law, t, arc), move] if move >= 0 else 1.0


@piece
def calm(law: Law, node: int) -> float:
    return law.chances.calm[node] if len(law.chances.calm) else 1.0


@kernel
def lay_out(table: Table, law: Law, histories: Histories, c: int, steps: int) -> None:
    """Enter a cascade's members in the table, with their safety where it can matter."""
    members, out = range(histories.first[c], histories.first[c + 1]), law.out
    for member in members:
        node, step = histories.node[member], np.int64(histories.step[member])
        begin, end = (max(step - 1, 0), step) if step < steps else (0, 0)
        if histories.uncertain[member]:
            begin, end = 0, steps - 1
        table.step[node], table.span[node, 0], table.span[node, 1] = step, begin, end
        for t in range(begin, end):
            table.safety[node, t] = calm(law, node)
    for member in members:
        node, step, path = histories.node[member], histories.step[member], histories.move[member]
        for j in range(out.first[node], out.first[node + 1] if step < steps else 0):
            other = out.other[j]
            for t in range(max(step, table.span[other, 0]), table.span[other, 1]):
                table.safety[other, t] *= escape(law, t, out.arc[j], path[t])


@piece
def clear(table: Table, histories: Histories, c: int) -> None:
    for member in range(histories.first[c], histories.first[c + 1]):
        node = histories.node[member]
        table.step[node], table.span[node, 0], table.span[node, 1] = len(table.future), 0, 0


@piece
def _activation(safety: float, fault: float) -> float:
    return 1 - safety if 1 - safety > UNCAUSED else fault


@piece
def _rescale(effect: np.ndarray, steps: int) -> None:
    """Keep a hub's long products in range. Only ratios within a step matter."""
    for t in range(steps - 1):
        most = 0.0
        for k in range(effect.shape[1]):
            most = max(most, effect[t, k])
        for k in range(effect.shape[1]):
            effect[t, k] = max(effect[t, k] / most, 1e-100)


@piece
def _weigh_receivers(
    table: Table, law: Law, node: int, path: np.ndarray, steps: int, fault: float
) -> None:
    """Fill ``table.effect``: how well each move at each step explains the node's receivers."""
    out, effect, idle = law.out, table.effect, len(law.arity)
    for t in range(steps - 1):
        for k in range(idle + 1):
            effect[t, k] = 1.0
    for j in range(out.first[node], out.first[node + 1]):
        other, arc = out.other[j], out.arc[j]
        hit = min(table.step[other], steps) - 1
        for t in range(hit):
            for k in range(idle):
                effect[t, k] *= law.chances.escape[slot_of(law, t, arc), k]
        if 0 <= hit < steps - 1:
            without = table.safety[other, hit] / escape(law, hit, arc, path[hit])
            effect[hit, idle] *= _activation(without, fault)
            for k in range(idle):
                safety = without * law.chances.escape[slot_of(law, hit, arc), k]
                effect[hit, k] *= _activation(safety, fault)
        if (j - out.first[node]) % 16 == 15:
            _rescale(effect, steps)


@piece
def _onset(
    table: Table, node: int, weights: np.ndarray, t: int, fault: float
) -> tuple[float, float]:
    """The weights of activating between ``t`` and ``t + 1``, and of staying susceptible."""
    # Outside its span the node has no choice, and its safety is a common factor.
    safety = table.safety[node, t] if table.span[node, 0] <= t < table.span[node, 1] else 0.5
    later = table.future[t + 1]
    return _activation(safety, fault) * weights[t + 1] * later[0], safety * later[-1]


@piece
def _filter(
    table: Table,
    law: Law,
    node: int,
    weights: np.ndarray,
    recovery: int,
    end: int,
    steps: int,
    fault: float,
) -> None:
    """Fill ``table.future`` backwards in time."""
    moves, future, idle = law.moves, table.future, len(law.arity)
    states = 1 if idle == 1 else len(moves.spent)
    for t in range(steps - 1, -1, -1):
        last = t == steps - 1
        for state in range(states):
            future[t, state] = 1.0 if last else 0.0
        future[t, states] = weights[-1]
        if not last:
            now, later = _onset(table, node, weights, t, fault)
            future[t, states] = table.effect[t, idle] * (now + later)
            for k in range(idle):
                onward = table.effect[t, k] * future[t + 1, moves.after[k]]
                future[t, moves.before[k]] += law.chances.chain[node, k] * onward
        total = future[t, states]
        for state in range(states):
            if recovery >= 0 and t < end and moves.spent[state] != (t >= recovery):
                future[t, state] = 0.0
            total += future[t, state]
        if total < 1e-30:
            for state in range(states + 1):
                future[t, state] /= max(total, 1e-300)


@piece
def _draw_move(table: Table, law: Law, node: int, t: int, state: int, stream: np.ndarray) -> int:
    """One pass over the moves from ``state``, each taking over with its share so far."""
    moves, chosen, total = law.moves, law.moves.first[state], 0.0
    if moves.first[state + 1] > chosen + 1:
        for k in range(moves.first[state], moves.first[state + 1]):
            weight = law.chances.chain[node, k] * table.effect[t, k]
            weight *= table.future[t + 1, moves.after[k]]
            total += weight
            if weight == total or uniform(stream) * total < weight:
                chosen = k
    return chosen


@piece
def _draw(
    table: Table,
    law: Law,
    node: int,
    weights: np.ndarray,
    odds: float,
    steps: int,
    fault: float,
    stream: np.ndarray,
) -> int:
    """Draw the step of activation and ``table.path``. ``odds`` are those of being a source."""
    step, now, later = 0, odds * weights[0] * table.future[0, 0], table.future[0, -1]
    left = uniform(stream)  # One draw serves all steps: what is left of it stays uniform.
    while step < steps and (later > 0 or now == 0):
        left *= now + later
        if left < now:
            break
        left = (left - now) / later if later > 0 else 0.0
        if step < steps - 1:
            now, later = _onset(table, node, weights, step, fault)
        step += 1
    state = np.int64(0)
    for t in range(steps - 1):
        table.path[t] = -1 if t < step else 0
        if t >= step and len(law.arity) > 1:
            table.path[t] = _draw_move(table, law, node, t, state, stream)
            state = law.moves.after[table.path[t]]
    return step if step < steps else len(table.future)


@piece
def _adopt(table: Table, law: Law, node: int, path: np.ndarray, steps: int) -> None:
    """Replace ``path`` by ``table.path``, and bring the receivers' safety up to date."""
    out = law.out
    for t in range(steps - 1):
        old, new = path[t], table.path[t]
        for j in range(out.first[node], out.first[node + 1] if old != new else 0):
            arc = out.arc[j]  # Outside a receiver's span this is never read.
            table.safety[out.other[j], t] *= escape(law, t, arc, new) / escape(law, t, arc, old)
        path[t] = new


@piece
def _faults(table: Table, histories: Histories, c: int, steps: int) -> tuple[int, int]:
    """The numbers of activations without a cause, and of sources."""
    uncaused, sources = 0, 0
    for member in range(histories.first[c], histories.first[c + 1]):
        node, step = histories.node[member], histories.step[member]
        sources += step == 0
        uncaused += 0 < step < steps and 1 - table.safety[node, step - 1] <= UNCAUSED
    return uncaused, sources


@piece
def _copy(table: Table, histories: Histories, c: int, save: bool) -> None:
    for k, member in enumerate(range(histories.first[c], histories.first[c + 1])):
        if save:
            table.saved_step[k] = histories.step[member]
        histories.step[member] = table.saved_step[k]
        for t in range(histories.move.shape[1]):
            if save:
                table.saved_move[k, t] = histories.move[member, t]
            histories.move[member, t] = table.saved_move[k, t]


@kernel
def redraw(
    table: Table,
    law: Law,
    histories: Histories,
    reports: Reports,
    c: int,
    stream: np.ndarray,
    fault: float,
    fresh: bool,
) -> None:
    """Sweep over a cascade that is laid out, until it has no more faults than before.

    The histories of a ``fresh`` one have steps but no moves yet.
    """
    first, size, steps = (
        histories.first[c],
        histories.first[c + 1] - histories.first[c],
        reports.steps[c],
    )
    anyone, random_chain = reports.unsourced[c], len(law.arity) > len(law.moves.spent)
    uncaused, sources = _faults(table, histories, c, steps)
    allowed, slip = uncaused + anyone * abs(sources - 1), 0.0
    if anyone:
        for member in range(first, first + size):
            slip += reports.weights[histories.kind[member], 0] > 0
        slip = 0.3 / slip
    wary = anyone or fault > UNCAUSED
    if wary:
        _copy(table, histories, c, np.bool_(True))
    for _ in range(_PATIENCE):
        # A random direction makes the sweep reversible, so that giving up does not bias it.
        forwards = fresh or uniform(stream) < 0.5
        for k in range(size):
            member = first + (k if forwards else size - 1 - k)
            node, path = histories.node[member], histories.move[member]
            if histories.uncertain[member] or (
                (fresh or random_chain) and table.step[node] < steps
            ):
                weights, was_source = reports.weights[histories.kind[member]], table.step[node] == 0
                odds = 1.0 * (histories.kind[member] == 0)
                if anyone:
                    odds = slip if sources > was_source else 1 / slip
                _weigh_receivers(table, law, node, path, steps, fault)
                _filter(
                    table,
                    law,
                    node,
                    weights,
                    histories.recovery[member],
                    reports.end[c],
                    steps,
                    fault,
                )
                step = _draw(table, law, node, weights, odds, steps, fault, stream)
                _adopt(table, law, node, path, steps)
                histories.step[member] = table.step[node] = step
                sources += (step == 0) - was_source
        if fresh or not wary:
            return
        if _faults(table, histories, c, steps)[0] + anyone * abs(sources - 1) <= allowed:
            return
    _copy(table, histories, c, np.bool_(False))
    lay_out(table, law, histories, c, steps)
