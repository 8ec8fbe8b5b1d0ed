"""A block of initial conditions, which one sweep runs together: its start, and its marginals."""

from typing import NamedTuple

import numpy as np

from dmpframe.engine.dynamics.matrices import Dynamics, Pattern
from dmpframe.engine.dynamics.timeline import Schedule, move_window
from dmpframe.engine.messages.cones import Cone, Ports, grow
from dmpframe.engine.messages.equations import Tape, backward, forward
from dmpframe.engine.runtime.jit import kernel, piece, routine
from dmpframe.engine.runtime.lanes import fill, in_lane, load, spread, store


class Blocks(NamedTuple):
    """Initial conditions, a few to a block and one to a lane."""

    start: np.ndarray  # by block: the step of the clock
    steps: np.ndarray  # by block: how many to run. The row after them stands for "not yet"
    first: np.ndarray  # the sources of block b are first[b] to first[b + 1]
    node: np.ndarray  # by source, as are the rest
    lane: np.ndarray
    state: np.ndarray
    probability: np.ndarray


class Workspace(NamedTuple):
    """The memory in which one thread works, beside its tape."""

    cone: Cone
    slots: np.ndarray  # [step, arc], as from Timeline.window
    slots_start: np.ndarray  # the one start for which `slots` is filled
    unlisted: np.ndarray  # by place, a vector: the cascades in which the node has no row


@piece
def _set_lane(vectors: np.ndarray, index: tuple[int, int], lane: int, value: float) -> None:
    """``vectors[index][lane] = value``."""
    store(vectors, index, in_lane(lane, spread(vectors, value), load(vectors, index)))


@routine
def prepare(
    workspace: Workspace,
    tape: Tape,
    ports: Ports,
    schedule: Schedule,
    pattern: Pattern,
    blocks: Blocks,
    block: int,
    everywhere: bool,
) -> None:
    """Lay out one block's cone and initial conditions, and clear its derivatives."""
    cone = workspace.cone
    begin = blocks.first[block]
    end = blocks.first[block + 1]
    horizon = blocks.steps[block]
    states = len(pattern.states)
    grow(cone, ports, blocks.node[begin:end], horizon, everywhere)
    if workspace.slots_start[0] != blocks.start[block]:
        workspace.slots_start[0] = blocks.start[block]
        move_window(workspace.slots, schedule, blocks.start[block])

    # Every node is susceptible in every lane, until the sources are entered below.
    source_ports = np.int64(cone.first[cone.reached[1]])
    fill(tape.marginals, 0, 0, cone.reached[1], 0.0)
    fill(tape.marginals, horizon, 0, cone.reached[horizon], 1.0)
    fill(tape.phi, 0, 0, source_ports * states, 0.0)
    fill(tape.susceptible, 0, 0, source_ports, 1.0)
    for t in range(horizon + 1):
        fill(tape.d_marginals, t, 0, cone.reached[min(t + 1, horizon)], 0.0)

    for k in range(begin, end):
        place = np.int64(cone.place[blocks.node[k]])
        lane = blocks.lane[k]
        chance = blocks.probability[k]
        _set_lane(tape.marginals, (0, place), lane, chance)
        _set_lane(tape.marginals, (horizon, place), lane, 1 - chance)
        for port in range(np.int64(cone.first[place]), np.int64(cone.first[place + 1])):
            _set_lane(tape.phi, (0, port * states + blocks.state[k]), lane, chance)
            _set_lane(tape.susceptible, (0, port), lane, 1 - chance)


@kernel
def run_forward(
    workspace: Workspace,
    tape: Tape,
    ports: Ports,
    schedule: Schedule,
    pattern: Pattern,
    dynamics: Dynamics,
    blocks: Blocks,
    block: int,
) -> None:
    """Fill the tape with one block's marginals."""
    everywhere = len(dynamics.background) > 0
    prepare(workspace, tape, ports, schedule, pattern, blocks, block, everywhere)
    forward(tape, workspace.cone, pattern, dynamics, workspace.slots)


@kernel
def run_backward(
    workspace: Workspace, tape: Tape, pattern: Pattern, dynamics: Dynamics, gradient: Dynamics
) -> None:
    """After :func:`run_forward`, add to ``gradient`` what ``tape.d_marginals`` implies."""
    backward(tape, workspace.cone, pattern, dynamics, workspace.slots, gradient)


@kernel
def exchange(cone: Cone, vectors: np.ndarray, table: np.ndarray, inwards: bool) -> None:
    """Copy ``vectors[t, place, lane]`` out to ``table[lane, t, node]``, or in from it."""
    for lane in range(len(table)):
        for t in range(cone.steps[0] + 1):
            for place in range(cone.reached[min(t + 1, cone.steps[0])]):
                if inwards:
                    vectors[t, place, lane] = table[lane, t, cone.nodes[place]]
                else:
                    table[lane, t, cone.nodes[place]] = vectors[t, place, lane]
