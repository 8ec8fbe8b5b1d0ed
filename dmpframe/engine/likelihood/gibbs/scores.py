"""The score of a history that is laid out: its log-likelihood's derivative in each log-factor.

The factors are the entries of :class:`Terms`, flattened one after the other. This is the fast
path of ``CompleteLikelihood.gradient``, which a sweep takes while the history is at hand.
"""

from typing import NamedTuple

import numpy as np

from dmpframe.engine.dynamics.chains import entries_of
from dmpframe.engine.likelihood.gibbs.histories import Histories
from dmpframe.engine.likelihood.gibbs.node import Trellis
from dmpframe.engine.likelihood.gibbs.table import (
    Law,
    Table,
    background_factor,
    chain_factor,
    chance_of_move,
    count_moves,
    factor_of,
    fill_safety,
    move_of,
    odds_against,
    report_factor,
    slot_of,
    steady,
)
from dmpframe.engine.runtime.jit import piece


class Tally(NamedTuple):
    """Sums over one sweep, by factor."""

    score: np.ndarray
    trials: np.ndarray  # how often the factor was at stake
    squares: np.ndarray  # of the scores of groups of cascades
    fisher: np.ndarray  # the variance of the score given the past; empty when not wanted
    group: np.ndarray  # the score of the group at hand
    met: np.ndarray  # by node: the last cascade that added its exposure to `fisher`

    @classmethod
    def empty(cls, factors: int, nodes: int, fisher: bool) -> "Tally":
        return cls(
            score=np.zeros(factors),
            trials=np.zeros(factors),
            squares=np.zeros(factors),
            fisher=np.zeros(factors if fisher else 0),
            group=np.zeros(factors),
            met=np.full(nodes if fisher else 0, -1),
        )


@piece
def close_group(tally: Tally, sums: np.ndarray, repeats: int) -> None:
    """Add the mean score of the group at hand to its running ``sums``, and to the tally's."""
    share = 1 / repeats
    for factor in range(len(tally.group)):
        score = tally.group[factor] * share
        tally.group[factor] = 0.0
        sums[factor] += score
        tally.score[factor] += score
        tally.squares[factor] += score * score


@piece
def _credit_gains(
    sums: np.ndarray, gain: np.ndarray, table: Table, law: Law, node: int, steps: int
) -> None:
    """Add ``gain[t]`` to each factor that bears on the node at t. The last gain must be 0."""
    if len(law.chances.calm):
        for t in range(steps - 1):
            sums[background_factor(law, node, t)] += gain[t]
    if steady(law):  # An arc then gains all from its sender's step on.
        for t in range(steps - 2, -1, -1):
            gain[t] += gain[t + 1]
    for j in entries_of(law.into, node):
        sender = law.into.other[j]
        arc = law.into.arc[j]
        if steady(law):
            sums[slot_of(law, 0, arc)] += gain[min(table.step[sender], steps - 1)]
        else:
            for t in range(table.step[sender], steps - 1):
                sums[factor_of(table, law, sender, arc, t)] += gain[t]


@piece
def score_arrivals(
    score: np.ndarray, trellis: Trellis, table: Table, law: Law, node: int, steps: int
) -> None:
    """Score the arcs into a node that was just drawn, by the mean over all its possible steps.

    This is Rao-Blackwellisation: it has far less noise than the score of the one step drawn.
    """
    gain = trellis.gain
    remaining = trellis.remain[0]
    for t in range(steps - 1):
        stay = trellis.remain[t + 1]
        gain[t] = remaining * (stay - (1 - stay) * odds_against(table.safety[t]))
        remaining *= stay
    gain[steps - 1] = 0.0
    table.unscored[node] = 0.0
    _credit_gains(score, gain, table, law, node, steps)


@piece
def _score_arcs(tally: Tally, table: Table, law: Law, node: int, steps: int) -> None:
    """The arcs out of the node. Here ``table.last_safety`` holds the odds against activations."""
    step = table.step[node]
    for j in entries_of(law.out, node):
        arc = law.out.arc[j]
        receiver = law.out.other[j]
        hit = min(table.step[receiver], steps) - 1
        odds = table.last_safety[receiver]
        unscored = table.unscored[receiver]
        if steady(law):
            factor = slot_of(law, 0, arc)
            tally.group[factor] += unscored * (max(hit - step, 0) - odds * (step <= hit))
            tally.trials[factor] += max(min(hit + 1, steps - 1) - step, 0)
        else:
            for t in range(step, min(hit + 1, steps - 1)):
                place = factor_of(table, law, node, arc, t)
                tally.group[place] += unscored * (1.0 if t < hit else -odds)
                tally.trials[place] += 1


@piece
def _score_chain(tally: Tally, table: Table, law: Law, node: int, steps: int) -> None:
    """The node's own moves. Each is centred on its chance, so that its score has mean zero."""
    moves = law.moves
    for t in range(table.step[node], steps - 1):
        first = chain_factor(law, node, t, 0)
        move = move_of(table, law, node, t)
        tally.group[first + move] += 1
        for k in range(moves.first[moves.before[move]], moves.first[moves.before[move] + 1]):
            tally.group[first + k] -= chance_of_move(law, node, t, k)
            tally.trials[first + k] += 1


@piece
def _score_background(tally: Tally, table: Table, law: Law, node: int, steps: int) -> None:
    escaped = min(table.step[node], steps) - 1
    unscored = table.unscored[node]
    for t in range(escaped if len(law.first_slot) > 1 else 1):
        times = 1 if len(law.first_slot) > 1 else escaped
        tally.group[background_factor(law, node, t)] += unscored * times
        tally.trials[background_factor(law, node, t)] += times
    if table.step[node] < steps:
        tally.group[background_factor(law, node, escaped)] -= unscored * table.last_safety[node]
        tally.trials[background_factor(law, node, escaped)] += 1


@piece
def _add_fisher(tally: Tally, table: Table, law: Law, node: int, c: int, steps: int) -> None:
    """Add what the node's exposure could have told, once per cascade."""
    if tally.met[node] == c:
        return
    tally.met[node] = c
    end = min(table.step[node], steps - 1)
    fill_safety(table, law, node, steps)
    odds = table.safety
    for t in range(steps):
        odds[t] = odds_against(table.safety[t]) * (t < end)
    _credit_gains(tally.fisher, odds, table, law, node, steps)


@piece
def score_cascade(
    tally: Tally, table: Table, law: Law, histories: Histories, c: int, steps: int
) -> None:
    """Add to ``tally.group`` what is not yet scored. It leaves the table fit only to be cleared."""
    members = range(histories.first[c], histories.first[c + 1])
    for member in members:
        node = histories.node[member]
        table.last_safety[node] = odds_against(table.last_safety[node])
    for member in members:
        node = histories.node[member]
        if table.step[node] < steps - 1:
            _score_arcs(tally, table, law, node, steps)
        if count_moves(law) > len(law.moves.spent):
            _score_chain(tally, table, law, node, steps)
        if len(law.chances.calm) and table.step[node] > 0:
            _score_background(tally, table, law, node, steps)
        if len(law.chances.report):
            kind = histories.kind[member]
            factor = report_factor(law, kind, table.step[node], table.move[member], steps)
            tally.group[factor] += 1
            tally.trials[factor] += 1
        if len(tally.fisher) and len(law.chances.calm):
            _add_fisher(tally, table, law, node, c, steps)
        if len(tally.fisher) and table.step[node] < steps - 1:
            for j in entries_of(law.out, node):
                _add_fisher(tally, table, law, law.out.other[j], c, steps)
