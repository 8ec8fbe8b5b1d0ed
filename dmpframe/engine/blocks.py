"""Kernels that run whole blocks of initial conditions: start, sweep, score, and sweep back."""

from typing import Any, NamedTuple

import numpy as np

from dmpframe.engine.cones import Cone, Ports, grow
from dmpframe.engine.jit import kernel, piece
from dmpframe.engine.lanes import load, spread, store, total
from dmpframe.engine.logarithms import over, scored
from dmpframe.engine.messages import Dynamics, Pattern, Tape, backward, forward
from dmpframe.engine.timeline import Schedule, move_window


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

    cascades: np.ndarray  # by block: a vector
    window: np.ndarray  # by block
    first: np.ndarray  # the entries of block b are first[b] to first[b + 1]
    node: np.ndarray
    kind: np.ndarray
    times: np.ndarray  # a vector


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
    unlisted: np.ndarray  # by place, a vector: the cascades in which the node has no row
    logarithmic: bool


@piece
def _encoded(bench: Bench, probability: float) -> float:
    return np.log(probability) if bench.logarithmic else probability


@piece
def _depth(cone: Cone, place: int) -> int:
    """The first step at which the node can be active."""
    depth = 0
    for t in range(1, len(cone.reached)):
        depth += place >= cone.reached[t]
    return depth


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
def _observe(tape: Tape, kinds: Kinds, kind: int, place: int, depth: int, times: Any) -> Any:
    """The log-probability of a report made so many ``times``. Its derivative joins the tape."""
    begin, end = max(kinds.span[kind, 0], depth), kinds.span[kind, 1]
    p = spread(tape.phi, 1.0 if end == 0 else 0.0)
    for t in range(begin, end):
        p = p + spread(tape.phi, kinds.weights[kind, t]) * load(tape.marginals, (t, place))
    share = over(times, p)
    for t in range(begin, end):
        more = spread(tape.phi, kinds.weights[kind, t]) * share
        store(tape.d_marginals, (t, place), load(tape.d_marginals, (t, place)) + more)
    return scored(times, p)


@kernel
def _score(
    bench: Bench, tape: Tape, counts: Counts, kinds: Kinds, block: int, scores: np.ndarray
) -> float:
    """The log-likelihood of one block's counts, or NaN if it underflows."""
    cone, unlisted, horizon = bench.cone, bench.unlisted, len(bench.cone.reached) - 1
    value, depth, node = spread(unlisted, 0.0), 0, -1
    for place in range(cone.reached[horizon]):
        store(unlisted, (place,), load(counts.cascades, (block,)))
    for k in range(counts.first[block], counts.first[block + 1]):
        place, kind, times = cone.place[counts.node[k]], counts.kind[k], load(counts.times, (k,))
        if place < 0:
            score = scored(times, spread(tape.phi, kinds.weights[kind, horizon]))
        else:
            if counts.node[k] != node:
                node, depth = counts.node[k], _depth(cone, place)
            store(unlisted, (place,), load(unlisted, (place,)) + times * spread(unlisted, -1.0))
            score = _observe(tape, kinds, kind, place, depth, times)
        if len(scores):
            store(scores, (k,), score)
        value = value + score
    for depth in range(horizon):
        for place in range(cone.reached[depth], cone.reached[depth + 1]):
            kind = kinds.defaults[counts.window[block], kinds.views[cone.nodes[place]]]
            value = value + _observe(tape, kinds, kind, place, depth, load(unlisted, (place,)))
    return total(value)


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
    scores: np.ndarray,
    gradient: Dynamics,
) -> float:
    """Sum over the ``pending`` blocks. Those that underflow are left out, and left pending.

    Unless it is empty, ``scores`` gets the log-likelihood of each entry of the counts.
    """
    value = 0.0
    for block in range(len(pending)):
        if pending[block]:
            prepare(bench, ports, schedule, blocks, block, len(dynamics.background) > 0)
            forward(tape, bench.cone, pattern, dynamics, bench.slots)
            score = _score(bench, tape, counts, kinds, block, scores)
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
