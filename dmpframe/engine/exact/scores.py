"""The derivative of a complete history's log-likelihood in the logarithm of each of its factors.

The factors are the entries of :class:`Chances`, flattened one after the other.
"""

from typing import NamedTuple

import numpy as np

from dmpframe.engine.exact.gibbs import (
    UNCAUSED,
    Law,
    Table,
    calm,
    clear,
    escape,
    lay_out,
    redraw,
    slot_of,
)
from dmpframe.engine.exact.histories import Histories, Reports
from dmpframe.engine.jit import kernel, piece
from dmpframe.engine.timeline import Schedule, move_window


class Tally(NamedTuple):
    """Sums over one sweep, by factor."""

    score: np.ndarray
    trials: np.ndarray  # how often the factor was at stake
    squares: np.ndarray  # of the groups' scores
    fisher: np.ndarray  # the variance of the score given the past; empty when not wanted


@piece
def _surprise(safety: float) -> float:
    """Minus the derivative of log(1 - safety) in log(safety)."""
    return safety / (1 - safety) if 1 - safety > UNCAUSED else 0.0


@piece
def _score_arcs(
    score: np.ndarray, tally: Tally, table: Table, law: Law, node: int, path: np.ndarray, steps: int
) -> None:
    out, moves, step = law.out, len(law.arity), table.step[node]
    for j in range(out.first[node], out.first[node + 1]):
        other, arc = out.other[j], out.arc[j]
        hit = min(table.step[other], steps) - 1
        if moves == 1 and len(law.slots) == 1:  # All steps have the same factor.
            survived = max(hit - step, 0)
            score[slot_of(law, hit * 0, arc)] += survived
            tally.trials[slot_of(law, hit * 0, arc)] += survived
        else:
            for t in range(step, hit):
                score[slot_of(law, t, arc) * moves + path[t]] += 1
                tally.trials[slot_of(law, t, arc) * moves + path[t]] += 1
        if step <= hit < steps - 1:
            factor = slot_of(law, hit, arc) * moves + path[hit]
            score[factor] -= _surprise(table.safety[other, hit])
            tally.trials[factor] += 1


@piece
def _score_node(
    score: np.ndarray, tally: Tally, table: Table, law: Law, node: int, path: np.ndarray, steps: int
) -> None:
    """The node's own chain, and its exposure to the background."""
    moves, chances, step = law.moves, law.chances, table.step[node]
    first = chances.escape.size + node * len(law.arity)
    for t in range(step, steps - 1 if len(law.arity) > len(moves.spent) else 0):
        score[first + path[t]] += 1
        state = moves.before[path[t]]
        for k in range(moves.first[state], moves.first[state + 1]):
            score[first + k] -= chances.chain[node, k]
            tally.trials[first + k] += 1
    if len(chances.calm) and step > 0:
        factor, hit = chances.escape.size + chances.chain.size + node, min(step, steps) - 1
        score[factor] += hit - (_surprise(table.safety[node, hit]) if step < steps else 0.0)
        tally.trials[factor] += hit + (step < steps)


@kernel
def _add_fisher(
    fisher: np.ndarray, table: Table, law: Law, histories: Histories, c: int, steps: int
) -> None:
    """This needs the safety of every exposed node at every step, which two passes first fill."""
    out, members = law.out, range(histories.first[c], histories.first[c + 1])
    for stage in range(3):
        for member in members:
            node, path = histories.node[member], histories.move[member]
            for t in range(min(table.step[node], steps - 1) if len(law.chances.calm) else 0):
                if stage == 0:
                    table.safety[node, t] = calm(law, node)
                elif stage == 2:
                    fisher[len(fisher) - len(table.step) + node] += _surprise(table.safety[node, t])
            for j in range(out.first[node], out.first[node + 1]):
                other, arc = out.other[j], out.arc[j]
                for t in range(table.step[node], min(table.step[other], steps - 1)):
                    if stage == 0:
                        table.safety[other, t] = calm(law, other)
                    elif stage == 1:
                        table.safety[other, t] *= escape(law, t, arc, path[t])
                    else:
                        factor = slot_of(law, t, arc) * len(law.arity) + path[t]
                        fisher[factor] += _surprise(table.safety[other, t])


@kernel
def sweep(
    tally: Tally,
    groups: np.ndarray,
    score: np.ndarray,
    table: Table,
    law: Law,
    schedule: Schedule,
    histories: Histories,
    reports: Reports,
    streams: np.ndarray,
    faults: np.ndarray,
    fresh: bool,
) -> None:
    """Redraw and score each cascade whose weight of a fault is positive, and score the others.

    Each row of ``groups`` gains the score of an equal share of the cascades.
    """
    count = len(reports.start)
    for group in range(len(groups)):
        for c in range(group * count // len(groups), (group + 1) * count // len(groups)):
            if c == 0 or reports.start[c] != reports.start[c - 1]:
                move_window(law.slots, schedule, reports.start[c])
            steps = reports.steps[c]
            lay_out(table, law, histories, c, steps)
            if fresh or faults[c] > 0:
                fault = UNCAUSED if fresh else faults[c]
                redraw(table, law, histories, reports, c, streams[c : c + 1], fault, fresh)
            for member in range(histories.first[c], histories.first[c + 1]):
                node, path = histories.node[member], histories.move[member]
                if table.step[node] < steps:
                    _score_arcs(score, tally, table, law, node, path, steps)
                _score_node(score, tally, table, law, node, path, steps)
            if len(tally.fisher):
                _add_fisher(tally.fisher, table, law, histories, c, steps)
            clear(table, histories, c)
        for factor in range(len(score)):
            groups[group, factor] += score[factor]
            tally.score[factor] += score[factor]
            tally.squares[factor] += score[factor] ** 2
            score[factor] = 0.0
