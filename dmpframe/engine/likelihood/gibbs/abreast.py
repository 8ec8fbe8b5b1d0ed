"""A fast path of the sweep: eight cascades side by side, one in each lane of a vector.

It serves many cascades that each cover much of a small network, if a history is only the steps of
activation and an arc has one chance at all steps. The moves are those of ``node.py`` and the scores
those of ``scores.py``, but every node is visited at every step, so that no lane has to branch.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from dmpframe.engine.dynamics.chains import Adjacency, entries_of
from dmpframe.engine.likelihood.complete import UNCAUSED
from dmpframe.engine.likelihood.gibbs.histories import Histories, Reports
from dmpframe.engine.likelihood.gibbs.node import CHUNK, LEAST_EFFECT
from dmpframe.engine.likelihood.gibbs.scores import Tally, close_group
from dmpframe.engine.likelihood.gibbs.table import Law
from dmpframe.engine.runtime import lanes
from dmpframe.engine.runtime.jit import kernel, piece
from dmpframe.engine.runtime.lanes import add, if_below, load, spread, store
from dmpframe.engine.runtime.random import uniform

_WIDTH = 8
#: The lanes pay if this share of all nodes are members, and the steps are at most so many.
_DENSE = 1 / 3
_MOST_STEPS = 24
#: The odds of the filter stay below this, so that one more effect cannot make them overflow.
_MOST_ODDS = 1e200


class Block(NamedTuple):
    """The cascades at hand, as vectors. Row t is about the passage from t - 1 to t."""

    time: np.ndarray  # [t]: t itself
    step: np.ndarray  # by node: of activation; the number of steps for "not yet"
    last_safety: np.ndarray  # by node, as in `Table`
    score: np.ndarray  # by factor
    trials: np.ndarray  # by factor, over all blocks
    fisher: np.ndarray  # likewise, as in `Tally`
    # The rest is room for one node.
    weights: np.ndarray  # [t]: those of its report; the last row is for "not yet"
    drawn: np.ndarray  # [0]: a uniform number
    without: np.ndarray  # by arc of the node, as in `Trellis`
    effect: np.ndarray  # [t]: the chance of what the receivers did if it is idle, over that if not
    safety: np.ndarray  # [t]
    remain: np.ndarray  # [t], as in `Trellis`
    gain: np.ndarray  # [t]: what each arc with an active sender is credited with

    @classmethod
    def empty(cls, law: Law, steps: int) -> "Block":
        nodes = len(law.out.first) - 1
        factors = len(law.chances.escape)
        sizes = dict.fromkeys(cls._fields, steps + 1)
        sizes |= {"step": nodes, "last_safety": nodes, "without": nodes}
        sizes |= {"score": factors, "trials": factors, "fisher": factors}
        vectors = lanes.empty((sum(sizes.values()),), _WIDTH)
        lanes.numbers(vectors)[:] = 0
        ends = itertools.pairwise([0, *itertools.accumulate(sizes.values())])
        block = cls._make(vectors[begin:end] for begin, end in ends)
        lanes.numbers(block.time)[:] = np.arange(steps + 1)[:, None]
        return block


class _ByLane(NamedTuple):
    """Some of the same memory as numbers, with the lane as the last axis."""

    step: np.ndarray
    score: np.ndarray
    weights: np.ndarray
    drawn: np.ndarray
    free: np.ndarray  # [node, lane]: the member whose step is to be drawn, or -1


class _Arcs(NamedTuple):
    """The part of a :class:`Law` that is needed here."""

    out: Adjacency
    into: Adjacency
    factor: np.ndarray  # by arc
    escape: np.ndarray  # by factor


def suits(law: Law, reports: Reports, histories: Histories) -> bool:
    """Whether the fast path can take these cascades, and is likely to be faster."""
    steady = len(law.moves.before) == 1 and len(law.slots) == 1 and not len(law.slot_class)
    plain = not (len(law.chances.calm) or len(law.chances.report) or reports.unsourced.any())
    alike = np.ptp(reports.steps) == 0 and reports.steps[0] <= _MOST_STEPS
    dense = len(histories.node) >= _DENSE * len(reports.start) * len(reports.views)
    return bool(steady and plain and alike and dense)


def sweep_abreast(
    tally: Tally,
    groups: np.ndarray,
    law: Law,
    histories: Histories,
    reports: Reports,
    streams: np.ndarray,
) -> None:
    """Redraw each cascade once, and add its score to ``tally`` and its row of ``groups``."""
    steps = int(reports.steps[0])
    block = Block.empty(law, steps)
    by_lane = _ByLane(
        step=lanes.numbers(block.step),
        score=lanes.numbers(block.score),
        weights=lanes.numbers(block.weights),
        drawn=lanes.numbers(block.drawn),
        free=np.empty((len(block.step), _WIDTH), np.int64),
    )
    arcs = _Arcs(law.out, law.into, law.slots[0], law.chances.escape.ravel())
    _sweep(tally, groups, block, by_lane, arcs, histories, reports.weights, streams, steps)
    tally.trials[: len(block.trials)] += lanes.numbers(block.trials).sum(axis=1)
    if len(tally.fisher):
        tally.fisher[: len(block.fisher)] += lanes.numbers(block.fisher).sum(axis=1)


@piece
def _number(block: Block, value: float) -> Any:
    return spread(block.step, value)


@piece
def _activation(block: Block, safety: Any) -> Any:
    """The weight of an activation at this safety. One without a cause is all but ruled out."""
    chance = _number(block, 1.0) - safety
    least = _number(block, UNCAUSED)
    return if_below(chance, least, least, chance)


@piece
def _odds_against(block: Block, safety: Any) -> Any:
    chance = _number(block, 1.0) - safety
    return if_below(_number(block, UNCAUSED), chance, safety / chance, _number(block, 0.0))


@piece
def _fill_safety(block: Block, arcs: _Arcs, node: int, steps: int) -> None:
    one = _number(block, 1.0)
    for t in range(steps):
        store(block.safety, (t,), one)
    for j in entries_of(arcs.into, node):
        sender = load(block.step, (arcs.into.other[j],))
        escape = _number(block, arcs.escape[arcs.factor[arcs.into.arc[j]]])
        for t in range(1, steps):
            factor = if_below(sender, load(block.time, (t,)), escape, one)
            store(block.safety, (t,), load(block.safety, (t,)) * factor)


@piece
def _lay_out(block: Block, arcs: _Arcs) -> None:
    """Fill ``last_safety``. It is never read for a source, nor for a node that stays inactive."""
    one = _number(block, 1.0)
    for node in range(len(block.step)):
        step = load(block.step, (node,))
        safety = one
        for j in entries_of(arcs.into, node):
            escape = _number(block, arcs.escape[arcs.factor[arcs.into.arc[j]]])
            safety = safety * if_below(load(block.step, (arcs.into.other[j],)), step, escape, one)
        store(block.last_safety, (node,), safety)


@piece
def _weigh_receivers(block: Block, arcs: _Arcs, node: int, steps: int) -> None:
    """Fill ``effect`` and ``without``."""
    one = _number(block, 1.0)
    least = _number(block, LEAST_EFFECT)
    most = _number(block, 1 / LEAST_EFFECT)
    own = load(block.step, (node,))
    for t in range(steps):
        store(block.effect, (t,), one)
    first = arcs.out.first[node]
    degree = arcs.out.first[node + 1] - first
    for rank in range(degree):
        receiver = arcs.out.other[first + rank]
        step = load(block.step, (receiver,))
        chance = arcs.escape[arcs.factor[arcs.out.arc[first + rank]]]
        escape = _number(block, chance)
        if_it_survives = _number(block, 1 / chance)
        without = load(block.last_safety, (receiver,)) * if_below(own, step, if_it_survives, one)
        if_it_activates = _activation(block, without) / _activation(block, without * escape)
        store(block.without, (rank,), without)
        for t in range(1, steps):
            now = load(block.time, (t,))
            factor = if_below(now, step, if_it_survives, if_below(step, now, one, if_it_activates))
            store(block.effect, (t,), load(block.effect, (t,)) * factor)
        if rank % CHUNK == CHUNK - 1 or rank == degree - 1:
            for t in range(1, steps):
                effect = load(block.effect, (t,))
                effect = if_below(effect, least, least, if_below(most, effect, most, effect))
                store(block.effect, (t,), effect)


@piece
def _filter_back(block: Block, steps: int) -> None:
    """Fill ``remain``. ``odds`` is the chance of all that follows if susceptible, over if not."""
    zero = _number(block, 0.0)
    one = _number(block, 1.0)
    most = _number(block, _MOST_ODDS)
    odds = load(block.weights, (steps,))
    for t in range(steps - 1, -1, -1):
        safety = load(block.safety, (t,))
        now = load(block.weights, (t,)) * _activation(block, safety)
        later = odds * safety
        store(block.remain, (t,), if_below(zero, now, later / (now + later), one))
        odds = (now + later) * load(block.effect, (t,))
        odds = if_below(odds, most, odds, most)


@piece
def _draw(block: Block, arcs: _Arcs, node: int, steps: int) -> None:
    """Draw the node's step, and tell its receivers."""
    zero = _number(block, 0.0)
    one = _number(block, 1.0)
    drawn = load(block.drawn, (0,))
    remaining = one
    step = zero
    last_safety = one
    for t in range(steps):
        last_safety = if_below(drawn, remaining, load(block.safety, (t,)), last_safety)
        remaining = remaining * load(block.remain, (t,))
        step = step + if_below(drawn, remaining, one, zero)
    store(block.step, (node,), step)
    store(block.last_safety, (node,), last_safety)
    first = arcs.out.first[node]
    for rank in range(arcs.out.first[node + 1] - first):
        receiver = arcs.out.other[first + rank]
        escape = _number(block, arcs.escape[arcs.factor[arcs.out.arc[first + rank]]])
        factor = if_below(step, load(block.step, (receiver,)), escape, one)
        store(block.last_safety, (receiver,), load(block.without, (rank,)) * factor)


@piece
def _credit_gains(sums: np.ndarray, block: Block, arcs: _Arcs, node: int, steps: int) -> None:
    """Add to the ``sums`` of each arc into the node the gains after its sender's activation."""
    zero = _number(block, 0.0)
    for j in entries_of(arcs.into, node):
        sender = load(block.step, (arcs.into.other[j],))
        total = zero
        for t in range(1, steps):
            total = total + if_below(sender, load(block.time, (t,)), load(block.gain, (t,)), zero)
        add(sums, (arcs.factor[arcs.into.arc[j]],), total)


@piece
def _score_on_average(block: Block, arcs: _Arcs, node: int, steps: int) -> None:
    """Score the arcs into the node, by the mean over the steps that ``remain`` allows."""
    one = _number(block, 1.0)
    remaining = load(block.remain, (0,))
    for t in range(1, steps):
        stay = load(block.remain, (t,))
        against = _odds_against(block, load(block.safety, (t,)))
        store(block.gain, (t,), remaining * (stay - (one - stay) * against))
        remaining = remaining * stay
    _credit_gains(block.score, block, arcs, node, steps)


@piece
def _score_as_drawn(block: Block, arcs: _Arcs, node: int, steps: int) -> None:
    """Score the arcs into the node, by the step that it has."""
    zero = _number(block, 0.0)
    step = load(block.step, (node,))
    against = _odds_against(block, load(block.last_safety, (node,)))
    against = if_below(step, load(block.time, (steps,)), against, zero)
    if_from_the_start = step - _number(block, 1.0) - against
    for j in entries_of(arcs.into, node):
        sender = load(block.step, (arcs.into.other[j],))
        score = if_below(sender, step, if_from_the_start - sender, zero)
        add(block.score, (arcs.factor[arcs.into.arc[j]],), score)


@piece
def _count_trials(block: Block, arcs: _Arcs, node: int, steps: int) -> None:
    step = load(block.step, (node,))
    last = load(block.time, (steps - 1,))
    end = if_below(step, last, step, last)
    for j in entries_of(arcs.into, node):
        sender = load(block.step, (arcs.into.other[j],))
        trials = if_below(sender, end, end - sender, _number(block, 0.0))
        add(block.trials, (arcs.factor[arcs.into.arc[j]],), trials)


@piece
def _add_fisher(block: Block, arcs: _Arcs, node: int, steps: int) -> None:
    """Add what the node's exposure could have told."""
    zero = _number(block, 0.0)
    step = load(block.step, (node,))
    _fill_safety(block, arcs, node, steps)
    for t in range(1, steps):
        against = _odds_against(block, load(block.safety, (t,)))
        store(block.gain, (t,), if_below(step, load(block.time, (t,)), zero, against))
    _credit_gains(block.fisher, block, arcs, node, steps)


@piece
def _enter(by_lane: _ByLane, histories: Histories, first: int, steps: int) -> None:
    """Take in the cascades from ``first`` on. In a spare lane all are sources, which score 0."""
    for lane in range(_WIDTH):
        c = first + lane
        spare = c >= len(histories.first) - 1
        for node in range(len(by_lane.step)):
            by_lane.step[node, lane] = 0 if spare else steps
            by_lane.free[node, lane] = -1
        if not spare:
            for member in range(histories.first[c], histories.first[c + 1]):
                step = histories.step[member]
                free = histories.uncertain[member] & (step > 0)
                by_lane.step[histories.node[member], lane] = min(step, steps)
                by_lane.free[histories.node[member], lane] = member if free else -1


@piece
def _prepare_draw(
    by_lane: _ByLane,
    histories: Histories,
    weights: np.ndarray,
    streams: np.ndarray,
    node: int,
    steps: int,
) -> None:
    """Fill ``weights`` and ``drawn``. Where the node is not free, they allow only its own step."""
    for lane in range(_WIDTH):
        member = by_lane.free[node, lane]
        if member < 0:
            for t in range(steps + 1):
                by_lane.weights[t, lane] = t == by_lane.step[node, lane]
        else:
            kind = histories.kind[member]
            by_lane.weights[0, lane] = 0.0
            for t in range(1, steps):
                by_lane.weights[t, lane] = weights[kind, t]
            by_lane.weights[steps, lane] = weights[kind, -1]
            by_lane.drawn[0, lane] = uniform(streams[lane : lane + 1])


@piece
def _is_free_in_a_lane(by_lane: _ByLane, node: int) -> bool:
    free = False
    for lane in range(_WIDTH):
        free |= by_lane.free[node, lane] >= 0
    return free


@piece
def _record_draw(
    by_lane: _ByLane, histories: Histories, node: int, steps: int, horizon: int
) -> None:
    for lane in range(_WIDTH):
        member = by_lane.free[node, lane]
        if member >= 0:
            step = int(by_lane.step[node, lane])
            histories.step[member] = step if step < steps else horizon


@kernel
def _sweep(
    tally: Tally,
    groups: np.ndarray,
    block: Block,
    by_lane: _ByLane,
    arcs: _Arcs,
    histories: Histories,
    weights: np.ndarray,
    streams: np.ndarray,
    steps: int,
) -> None:
    averaged = not len(tally.fisher)
    group = 0
    for first in range(0, len(streams), _WIDTH):
        _enter(by_lane, histories, first, steps)
        _lay_out(block, arcs)
        for node in range(len(block.step)):
            free = _is_free_in_a_lane(by_lane, node)
            if free:
                _prepare_draw(by_lane, histories, weights, streams[first:], node, steps)
                _fill_safety(block, arcs, node, steps)
                _weigh_receivers(block, arcs, node, steps)
                _filter_back(block, steps)
                _draw(block, arcs, node, steps)
                _record_draw(by_lane, histories, node, steps, weights.shape[1] - 1)
            if averaged and free:
                _score_on_average(block, arcs, node, steps)
            elif averaged:
                _score_as_drawn(block, arcs, node, steps)
        for node in range(len(block.step)):
            _count_trials(block, arcs, node, steps)
            if not averaged:
                _score_as_drawn(block, arcs, node, steps)
                _add_fisher(block, arcs, node, steps)
        for c in range(first, min(first + _WIDTH, len(streams))):
            for factor in range(len(block.score)):
                tally.group[factor] += by_lane.score[factor, c - first]
            if c + 1 == (group + 1) * len(streams) // len(groups):
                close_group(tally, groups[group], 1)
                group += 1
        for factor in range(len(block.score)):
            store(block.score, (factor,), _number(block, 0.0))
