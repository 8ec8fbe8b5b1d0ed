"""Kernels that run whole blocks of initial conditions: start, sweep, score, and sweep back."""

from typing import NamedTuple

import numpy as np

from dmpframe.engine.cones import Cone, Ports, grow
from dmpframe.engine.jit import kernel, piece
from dmpframe.engine.lanes import NEGLIGIBLE
from dmpframe.engine.messages import Dynamics, Pattern, Tape, backward, forward
from dmpframe.engine.timeline import Schedule, move_window

#: Below this a probability may have lost digits to flushing, and its block is redone in logs.
DOUBTFUL = NEGLIGIBLE * 1e30
#: What an observation of probability exactly zero scores, so that the objective stays finite.
FLOOR = float(np.log(NEGLIGIBLE))


class Blocks(NamedTuple):
    """Initial conditions, a few to a block and one to a lane."""

    start: np.ndarray  # by block: the step of the clock
    first: np.ndarray  # the sources of block b are first[b] to first[b + 1]
    node: np.ndarray
    lane: np.ndarray
    state: np.ndarray
    probability: np.ndarray


class Counts(NamedTuple):
    """How often each thing was seen. Only the pairs that have rows are listed."""

    cascades: np.ndarray  # [block, lane]
    window: np.ndarray  # [block, lane]
    first: np.ndarray  # the entries of block b are first[b] to first[b + 1]
    node: np.ndarray
    lane: np.ndarray
    kind: np.ndarray  # -1 for what is impossible whatever the parameters
    count: np.ndarray


class Kinds(NamedTuple):
    """The tables of :class:`Evidence`, scaled so that "not yet" weighs 1 wherever it can."""

    weights: np.ndarray
    span: np.ndarray  # [kind, 2]: the steps with weight; none for a kind that says nothing
    defaults: np.ndarray
    views: np.ndarray


class Bench(NamedTuple):
    """The memory in which one thread works. Plain numbers here are views of the tape."""

    cone: Cone
    slots: np.ndarray
    slots_start: np.ndarray  # the one start for which `slots` is filled
    phi: np.ndarray
    alone: np.ndarray
    marginals: np.ndarray
    d_marginals: np.ndarray
    unlisted: np.ndarray  # [place, lane]: cascades in which the node has no row
    logarithmic: bool


@piece
def _encoded(bench: Bench, probability: float) -> float:
    return np.log(probability) if bench.logarithmic else probability


@piece
def _depth(cone: Cone, place: int) -> int:
    """The first step at which the node can be active."""
    t = len(cone.reached) - 2
    while place < cone.reached[t]:
        t -= 1
    return t


@piece
def _fill(array: np.ndarray, count: int, value: float) -> None:
    flat = array.reshape(-1)
    for k in range(count * (array.size // len(array))):
        flat[k] = value


@kernel
def prepare(
    bench: Bench, ports: Ports, schedule: Schedule, blocks: Blocks, block: int, everywhere: bool
) -> None:
    """Lay out one block's cone and initial conditions, and clear its derivatives."""
    cone, begin, end = bench.cone, blocks.first[block], blocks.first[block + 1]
    grow(cone, ports, blocks.node[begin:end], everywhere)
    if bench.slots_start[0] != blocks.start[block]:
        bench.slots_start[0] = blocks.start[block]
        move_window(bench.slots, schedule, blocks.start[block])
    zero, horizon = _encoded(bench, 0.0), len(cone.reached) - 1
    _fill(bench.alone[0], cone.reached[horizon], _encoded(bench, 1.0))
    _fill(bench.marginals[0], cone.reached[1], zero)
    _fill(bench.phi[0], cone.first[cone.reached[1]], zero)
    for t in range(horizon + 1):
        _fill(bench.d_marginals[t], cone.reached[min(t + 1, horizon)], zero)
    for k in range(begin, end):
        place, lane, chance = cone.place[blocks.node[k]], blocks.lane[k], blocks.probability[k]
        bench.alone[0, place, lane] = _encoded(bench, 1 - chance)
        bench.marginals[0, place, lane] = _encoded(bench, chance)
        for port in range(cone.first[place], cone.first[place + 1]):
            bench.phi[0, port, blocks.state[k], lane] = _encoded(bench, chance)


@piece
def _observe(
    bench: Bench, kinds: Kinds, kind: int, place: int, depth: int, lane: int, count: float
) -> float:
    """The log-probability of one report. ``count`` times its derivative joins ``d_marginals``.

    It is minus infinity if the report is impossible, and NaN if only logarithms can tell.
    """
    weights, marginals, d = kinds.weights[kind], bench.marginals, bench.d_marginals
    begin, end = max(kinds.span[kind, 0], depth), kinds.span[kind, 1]
    if begin >= end:
        return 0.0 if end == 0 else -np.inf
    if bench.logarithmic:
        log_p = -np.inf
        for t in range(begin, end):
            log_p = np.logaddexp(log_p, np.log(weights[t]) + marginals[t, place, lane])
        for t in range(begin, end if log_p > -np.inf else 0):
            d[t, place, lane] = np.logaddexp(d[t, place, lane], np.log(count * weights[t]) - log_p)
        return log_p
    p = 0.0
    for t in range(begin, end):
        p += weights[t] * marginals[t, place, lane]
    if p < DOUBTFUL:
        return np.nan
    share = count / p
    for t in range(begin, end):
        d[t, place, lane] += share * weights[t]
    return 0.0 if p == 1.0 else np.log(p)


@kernel
def _score(bench: Bench, counts: Counts, kinds: Kinds, block: int, impossible: np.ndarray) -> float:
    """The log-likelihood of one block's counts, or NaN if it underflows."""
    cone, value, width = bench.cone, 0.0, bench.unlisted.shape[1]
    horizon = len(cone.reached) - 1
    for place in range(cone.reached[horizon]):
        for lane in range(width):
            bench.unlisted[place, lane] = counts.cascades[block, lane]
    for k in range(counts.first[block], counts.first[block + 1]):
        place, lane, kind = cone.place[counts.node[k]], counts.lane[k], counts.kind[k]
        if place >= 0:
            bench.unlisted[place, lane] -= counts.count[k]
        if kind < 0:
            continue
        if place < 0:
            log_p = np.log(kinds.weights[kind, horizon])
        else:
            log_p = _observe(bench, kinds, kind, place, _depth(cone, place), lane, counts.count[k])
        impossible[k] = log_p == -np.inf
        value += counts.count[k] * (FLOOR if log_p == -np.inf else log_p)
    for depth in range(horizon):
        for place in range(cone.reached[depth], cone.reached[depth + 1]):
            view = kinds.views[cone.nodes[place]]
            for lane in range(width):
                count = bench.unlisted[place, lane]
                if count > 0:
                    kind = kinds.defaults[counts.window[block, lane], view]
                    log_p = _observe(bench, kinds, kind, place, depth, lane, count)
                    value += count * (FLOOR if log_p == -np.inf else log_p)
    return value


@kernel
def log_likelihood(
    bench: Bench,
    tape: Tape,
    ports: Ports,
    schedule: Schedule,
    pattern: Pattern,
    dynamics: Dynamics,
    blocks: Blocks,
    counts: Counts,
    kinds: Kinds,
    pending: np.ndarray,
    impossible: np.ndarray,
    gradient: Dynamics,
) -> float:
    """Sum over the ``pending`` blocks. Those that underflow are left out, and left pending."""
    value = 0.0
    for block in range(len(pending)):
        if pending[block]:
            prepare(bench, ports, schedule, blocks, block, len(dynamics.background) > 0)
            forward(tape, bench.cone, pattern, dynamics, bench.slots)
            score = _score(bench, counts, kinds, block, impossible)
            if not np.isnan(score):
                backward(tape, bench.cone, pattern, dynamics, bench.slots, gradient)
                value += score
                pending[block] = False
    return value


@kernel
def exchange(bench: Bench, table: np.ndarray, inwards: bool) -> None:
    """Copy the marginals out to ``table[lane, t, node]``, or their derivatives in from it."""
    cone, horizon = bench.cone, len(bench.cone.reached) - 1
    for lane in range(len(table)):
        for t in range(horizon + 1):
            for place in range(cone.reached[min(t + 1, horizon)]):
                if inwards:
                    bench.d_marginals[t, place, lane] = table[lane, t, cone.nodes[place]]
                else:
                    table[lane, t, cone.nodes[place]] = bench.marginals[t, place, lane]
