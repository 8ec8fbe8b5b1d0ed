"""Redrawing a cascade, one node's whole path at a time.

Such moves alone cannot shift a chain of hidden nodes that each transmit for one step. So the
sampler may pass through histories with *faults*, which are activations without a cause, at a small
weight each. It is only looked at when it has none, and there its distribution is the posterior.
"""

from typing import NamedTuple

import numpy as np

from dmpframe.engine.likelihood.complete import UNCAUSED
from dmpframe.engine.likelihood.gibbs.handover import count_sources, hand_over
from dmpframe.engine.likelihood.gibbs.histories import Histories, Reports
from dmpframe.engine.likelihood.gibbs.node import Trellis, condition, draw
from dmpframe.engine.likelihood.gibbs.scores import score_arrivals
from dmpframe.engine.likelihood.gibbs.table import Law, Table, count_moves, lay_out
from dmpframe.engine.runtime.jit import piece
from dmpframe.engine.runtime.random import uniform

#: After so many sweeps that end in faults, a cascade returns to the history it had.
_PATIENCE = 8


class Saved(NamedTuple):
    """The history to return to, by member of one cascade."""

    step: np.ndarray
    move: np.ndarray

    @classmethod
    def empty(cls, histories: Histories) -> "Saved":
        most = np.diff(histories.first).max()
        return cls(histories.step[:most].copy(), histories.move[:most].copy())


class Chains(NamedTuple):
    """What the sampler keeps beside each cascade's history."""

    stream: np.ndarray  # of random numbers
    fault: np.ndarray  # the weight of one; `UNCAUSED` if none is needed; 0 with nothing to draw


@piece
def _count_faults(table: Table, histories: Histories, c: int) -> int:
    faults = 0
    for member in range(histories.first[c], histories.first[c + 1]):
        faults += 1 - table.last_safety[histories.node[member]] <= UNCAUSED
    return faults


@piece
def copy_paths(
    step: np.ndarray, move: np.ndarray, to_step: np.ndarray, to_move: np.ndarray, count: int
) -> None:
    """Copy the paths of the first ``count`` members."""
    for k in range(count):
        to_step[k] = step[k]
        for t in range(move.shape[1]):
            to_move[k, t] = move[k, t]


@piece
def _draw_as_source(
    odds: float, histories: Histories, reports: Reports, c: int, member: int, stream: np.ndarray
) -> bool:
    """Whether a member with these ``odds`` is one of several sources."""
    if odds == 0:
        return False
    others = count_sources(histories, c) - (histories.step[member] == 0)
    prior = reports.prior
    odds *= prior.by_node[histories.node[member]] * prior.by_count[others]
    return not uniform(stream) * (1 + odds) < 1  # It must be one if its odds are not a number.


@piece
def redraw(
    score: np.ndarray,
    trellis: Trellis,
    saved: Saved,
    table: Table,
    law: Law,
    histories: Histories,
    reports: Reports,
    chains: Chains,
    c: int,
    unsourced: np.ndarray | None,
) -> None:
    """Sweep over a cascade that is laid out, until it has no more faults than before.

    Where no fault can occur, the arcs into uncertain nodes are scored on the way, unless ``score``
    is empty. ``unsourced`` is ``None`` if all sources are known, which saves compiling their moves.
    """
    first = histories.first[c]
    members = histories.first[c + 1] - first
    steps = reports.steps[c]
    stream = chains.stream[c : c + 1]
    fault = chains.fault[c]
    wary = fault > UNCAUSED
    open_paths = count_moves(law) > len(law.moves.spent) or law.onset.state > 0
    several = unsourced is not None and unsourced[c] and len(reports.prior.by_count) > 0
    allowed = 0
    if wary:
        copy_paths(histories.step[first:], histories.move[first:], saved.step, saved.move, members)
        allowed = _count_faults(table, histories, c)
    for _ in range(_PATIENCE):
        # A random direction makes the sweep reversible, so that giving up does not bias it.
        forwards = not wary or uniform(stream) < 0.5
        if unsourced is not None and forwards and unsourced[c]:
            hand_over(trellis, table, law, histories, reports, c, stream, fault)
        for k in range(members):
            member = first + (k if forwards else members - 1 - k)
            free = histories.uncertain[member] and (several or histories.step[member] > 0)
            if free or (open_paths and histories.step[member] < steps):
                odds = condition(trellis, table, law, histories, reports, c, member, free, fault)
                as_source = several and _draw_as_source(odds, histories, reports, c, member, stream)
                draw(trellis, table, law, histories, reports, c, member, free, as_source, stream)
                if free and len(score) and not wary:
                    score_arrivals(score, trellis, table, law, histories.node[member], steps)
        if unsourced is not None and not forwards and unsourced[c]:
            hand_over(trellis, table, law, histories, reports, c, stream, fault)
        if not wary or _count_faults(table, histories, c) <= allowed:
            return
    copy_paths(saved.step, saved.move, histories.step[first:], histories.move[first:], members)
    lay_out(table, law, histories, c, steps)
