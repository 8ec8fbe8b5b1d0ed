"""Reducing histories to the counts that their likelihood needs.

These kernels do not depend on the model's number of states, so they are compiled only once.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dmpframe.engine.dynamics.timeline import Schedule
from dmpframe.engine.likelihood.complete import CompleteLikelihood
from dmpframe.engine.likelihood.gibbs.histories import Histories, Reports
from dmpframe.engine.likelihood.gibbs.sweep import Copies
from dmpframe.engine.likelihood.gibbs.table import (
    Law,
    background_factor,
    chain_factor,
    follow_clock,
    report_factor,
    slot_of,
)
from dmpframe.engine.runtime.jit import branching_kernel, piece


class _Rows(NamedTuple):
    """A sparse matrix that is written row by row. Without room, it only learns its size."""

    size: np.ndarray  # the rows and the entries so far
    first: np.ndarray
    column: np.ndarray
    times: np.ndarray

    @classmethod
    def empty(cls, rows: int = 0, entries: int = 0) -> "_Rows":
        first = np.zeros(rows + 1, np.int64)
        return cls(np.zeros(2, np.int64), first, np.empty(entries, np.int64), np.empty(entries))

    def matrix(self, columns: int) -> sparse.csr_array:
        shape = len(self.first) - 1, columns
        return sparse.csr_array((self.times, self.column, self.first), shape=shape)


class _History(NamedTuple):
    """The one at hand."""

    step: np.ndarray  # by node; past all steps for one that is no member
    member: np.ndarray  # by node
    move: np.ndarray  # [member, t]


@piece
def _add(rows: _Rows, column: int, count: int) -> None:
    if count > 0:
        if len(rows.column):
            rows.column[rows.size[1]] = column
            rows.times[rows.size[1]] = count
        rows.size[1] += 1


@piece
def _end_row(rows: _Rows) -> None:
    rows.size[0] += 1
    if len(rows.first) > 1:
        rows.first[rows.size[0]] = rows.size[1]


@piece
def _move(history: _History, node: int, t: int) -> np.int64:
    return np.int64(history.move[history.member[node], t] if history.move.shape[1] else 0)


@piece
def _add_escapes(survived: _Rows, history: _History, law: Law, node: int, steps: int) -> None:
    """The node's attempts that failed. A run of equal ones is one entry."""
    moves = len(law.moves.before)
    for j in range(law.out.first[node], law.out.first[node + 1]):
        factor = run = 0
        for t in range(history.step[node], min(history.step[law.out.other[j]], steps) - 1):
            move = _move(history, node, t)
            if law.moves.sends[move]:
                following = np.int64(slot_of(law, t, law.out.arc[j])) * moves + move
                if following != factor:
                    _add(survived, factor, run)
                    factor = following
                    run = 0
                run += 1
        _add(survived, factor, run)


@piece
def _add_moves(survived: _Rows, history: _History, law: Law, node: int, steps: int) -> None:
    """The moves of the node's own chain, where it had a choice."""
    moves = law.moves
    for t in range(history.step[node], steps - 1):
        move = _move(history, node, t)
        if moves.first[moves.before[move] + 1] - moves.first[moves.before[move]] > 1:
            _add(survived, chain_factor(law, node, t, move), 1)


@piece
def _add_background(survived: _Rows, law: Law, node: int, escaped: int) -> None:
    if len(law.first_slot) == 1:
        _add(survived, background_factor(law, node, 0), escaped)
    else:
        for t in range(escaped):
            _add(survived, background_factor(law, node, t), 1)


@piece
def _add_causes(causes: _Rows, history: _History, law: Law, node: int) -> None:
    t = history.step[node] - 1
    for j in range(law.into.first[node], law.into.first[node + 1]):
        sender = law.into.other[j]
        if history.step[sender] <= t:
            move = _move(history, sender, t)
            if law.moves.sends[move]:
                slot = np.int64(slot_of(law, t, law.into.arc[j]))
                _add(causes, slot * len(law.moves.before) + move, 1)
    if len(law.chances.calm):
        _add(causes, background_factor(law, node, t), 1)
    _end_row(causes)


@branching_kernel
def _count(
    survived: _Rows,
    causes: _Rows,
    first_activation: np.ndarray,
    by_node: np.ndarray,
    copies: Copies,
    law: Law,
    schedule: Schedule,
    histories: Histories,
    reports: Reports,
) -> None:
    for c in range(len(reports.start)):
        follow_clock(law, schedule, reports, c)
        members = range(histories.first[c], histories.first[c + 1])
        steps = reports.steps[c]
        for copy in range(len(copies.step)):
            history = _History(by_node[0], by_node[1], copies.move[copy])
            for member in members:
                history.step[histories.node[member]] = copies.step[copy, member]
                history.member[histories.node[member]] = member
            for member in members:
                node = np.int64(histories.node[member])
                step = history.step[node]
                if step < steps - 1:
                    _add_escapes(survived, history, law, node, steps)
                    _add_moves(survived, history, law, node, steps)
                if len(law.chances.calm):
                    _add_background(survived, law, node, min(step, steps) - 1)
                if len(law.chances.report):
                    kind = histories.kind[member]
                    _add(survived, report_factor(law, kind, step, history.move[member], steps), 1)
                if 0 < step < steps:
                    _add_causes(causes, history, law, node)
            _end_row(survived)
            first_activation[survived.size[0]] = causes.size[0]
        for member in members:
            by_node[0, histories.node[member]] = reports.weights.shape[1]


def counted(
    copies: Copies, law: Law, schedule: Schedule, histories: Histories, reports: Reports
) -> CompleteLikelihood:
    """The likelihood of all copies of each cascade in turn. Its hazards are minus log-factors."""
    first_activation = np.zeros(len(reports.start) * len(copies.step) + 1, np.int64)
    by_node = np.full((2, len(reports.views)), reports.weights.shape[1], np.int64)
    given = first_activation, by_node, copies, law, schedule
    survived = _Rows.empty()
    causes = _Rows.empty()
    _count(survived, causes, *given, histories, reports)
    survived = _Rows.empty(*survived.size)
    causes = _Rows.empty(*causes.size)
    _count(survived, causes, *given, histories, reports)

    factors = sum(part.size for part in law.chances)
    total = first_activation[-1]
    entries = np.ones(total), np.arange(total), first_activation
    activations = sparse.csr_array(entries, shape=(len(first_activation) - 1, total))
    return CompleteLikelihood(survived.matrix(factors), causes.matrix(factors), activations)
