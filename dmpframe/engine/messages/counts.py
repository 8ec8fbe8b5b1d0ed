"""The kernel that scores counted reports against a block's marginals.

This is the inner loop of ``free_energy/counted.py``. It computes Σ count × log P(report), where
P(report) = Σ_t weights[kind, t] × marginals[t, node], while the marginals are still in the cache.
"""

from typing import Any, NamedTuple

import numpy as np

from dmpframe.engine.dynamics.matrices import Dynamics, Pattern
from dmpframe.engine.dynamics.timeline import Schedule
from dmpframe.engine.messages.blocks import Blocks, Workspace, prepare
from dmpframe.engine.messages.cones import AHEAD, CACHED, Cone, Ports
from dmpframe.engine.messages.equations import Tape, backward, forward
from dmpframe.engine.runtime.jit import kernel, piece, routine
from dmpframe.engine.runtime.lanes import (
    add,
    load,
    over,
    prefetch,
    scored,
    spread,
    store,
    total,
    unexplained,
)


class Counts(NamedTuple):
    """How often each kind of report was made of each node. Only pairs with rows are listed."""

    cascades: np.ndarray  # by block, a vector: the number of cascades in each lane
    window: np.ndarray  # by block, as in Evidence
    first: np.ndarray  # the entries of block b are first[b] to first[b + 1]
    node: np.ndarray  # by entry
    kind: np.ndarray  # by entry
    occurrences: np.ndarray  # by entry, a vector


class Kinds(NamedTuple):
    """The tables of :class:`Evidence`, scaled so that "not yet" weighs 1 wherever it can."""

    weights: np.ndarray
    span: np.ndarray  # [kind, 2]: the steps with weight; none for a kind that says nothing
    defaults: np.ndarray
    views: np.ndarray


@piece
def _depth(cone: Cone, place: int) -> int:
    """The first step at which the node can be active."""
    depth = 0
    for t in range(1, cone.steps[0] + 1):
        depth += place >= cone.reached[t]
    return depth


@piece
def _observe(
    tape: Tape, kinds: Kinds, kind: int, place: int, depth: int, rows: int, count: Any
) -> Any:
    """The probability p of a report. The derivative of ``count`` × log p is added to the tape."""
    begin = max(kinds.span[kind, 0], depth)
    end = min(kinds.span[kind, 1], rows)
    p = spread(tape.phi, 1.0 if end == 0 else 0.0)
    for t in range(begin, end):
        p = p + spread(tape.phi, kinds.weights[kind, t]) * load(tape.marginals, (t, place))
    d_p = over(count, p)
    for t in range(begin, end):
        add(tape.d_marginals, (t, place), spread(tape.phi, kinds.weights[kind, t]) * d_p)
    return p


@routine
def _score(
    workspace: Workspace,
    tape: Tape,
    counts: Counts,
    kinds: Kinds,
    block: int,
    impossible: np.ndarray,
) -> float:
    """The log-likelihood of one block's counts, or NaN if it underflows."""
    cone = workspace.cone
    unlisted = workspace.unlisted
    horizon = cone.steps[0]
    for place in range(cone.reached[horizon]):
        store(unlisted, (place,), load(counts.cascades, (block,)))

    # First come the reports that have rows. They are sorted by node.
    value = spread(unlisted, 0.0)
    node = -1
    depth = 0
    end = counts.first[block + 1]
    exceeds_cache = cone.reached[horizon] > CACHED
    for k in range(counts.first[block], end):
        if exceeds_cache and k + AHEAD < end:
            soon = kinds.span[counts.kind[k + AHEAD], 0], cone.place[counts.node[k + AHEAD]]
            prefetch(tape.marginals, soon)
            prefetch(tape.d_marginals, soon)
        place = cone.place[counts.node[k]]
        kind = counts.kind[k]
        count = load(counts.occurrences, (k,))
        if place < 0:  # Outside the cone, the node is sure to be "not yet".
            p = spread(tape.phi, kinds.weights[kind, -1])
        else:
            if counts.node[k] != node:
                node = counts.node[k]
                depth = _depth(cone, place)
            store(unlisted, (place,), load(unlisted, (place,)) - count)
            p = _observe(tape, kinds, kind, place, depth, horizon + 1, count)
        if len(impossible):
            store(impossible, (k,), unexplained(count, p))
        value = value + scored(count, p)

    # In its remaining cascades, each node makes its default report.
    for depth in range(horizon):
        for place in range(cone.reached[depth], cone.reached[depth + 1]):
            kind = kinds.defaults[counts.window[block], kinds.views[cone.nodes[place]]]
            count = load(unlisted, (place,))
            p = _observe(tape, kinds, kind, place, depth, horizon + 1, count)
            value = value + scored(count, p)
    return total(value)


@kernel
def log_likelihood(
    workspace: Workspace,
    tape: Tape,
    ports: Ports,
    schedule: Schedule,
    pattern: Pattern,
    dynamics: Dynamics,
    blocks: Blocks,
    counts: Counts,
    kinds: Kinds,
    span: tuple[int, int],
    pending: np.ndarray,
    impossible: np.ndarray,
    gradient: Dynamics,
) -> float:
    """Sum over the ``pending`` blocks in ``span``. Any that underflow are left out, and pending.

    Unless it is empty, ``impossible`` gets the counts whose probability is exactly zero, and
    ``gradient`` gets nothing.
    """
    has_background = len(dynamics.background) > 0
    value = 0.0
    for block in range(span[0], span[1]):
        if not pending[block]:
            continue
        prepare(workspace, tape, ports, schedule, pattern, blocks, block, has_background)
        forward(tape, workspace.cone, pattern, dynamics, workspace.slots)
        score = _score(workspace, tape, counts, kinds, block, impossible)
        if np.isnan(score):
            continue
        if not len(impossible):
            backward(tape, workspace.cone, pattern, dynamics, workspace.slots, gradient)
        value += score
        pending[block] = False
    return value
