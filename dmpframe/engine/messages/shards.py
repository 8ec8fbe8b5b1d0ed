"""The share of the blocks that one worker holds, and what it can be asked to compute."""

import threading
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from dmpframe.engine.dynamics.matrices import Dynamics, Pattern
from dmpframe.engine.dynamics.timeline import Timeline
from dmpframe.engine.messages.blocks import Blocks, Workspace, exchange, run_backward, run_forward
from dmpframe.engine.messages.cones import Cone, Ports
from dmpframe.engine.messages.counts import Counts, Kinds, log_likelihood
from dmpframe.engine.messages.equations import Tape
from dmpframe.engine.runtime import lanes
from dmpframe.engine.runtime.workers import stop_if_abandoned

#: Ports times steps after which a kernel returns, because only Python hears Ctrl-C.
_WORK_PER_CALL = 2_000_000


@attrs.define(eq=False)
class Layout:
    """What all shards have in common, and the memory in which their threads work."""

    ports: Ports
    timeline: Timeline
    pattern: Pattern
    horizon: int
    #: The number of lanes in a block.
    width: int
    #: The most nodes in any cone.
    most_nodes: int
    #: The most ports in any cone.
    most_ports: int
    _per_thread: threading.local = attrs.field(init=False, factory=threading.local)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without the threads' memory."""
        names = [field.name for field in attrs.fields(Layout) if field.init]
        return Layout, tuple(getattr(self, name) for name in names)

    def workspace(self, wide: bool = False) -> tuple[Workspace, Tape]:
        """The calling thread's own memory, which so stays in its core's cache.

        A ``wide`` tape holds numbers that cannot underflow, and is slower.
        """
        own = vars(self._per_thread)
        key = "wide" if wide else "plain"
        if key not in own:
            own[key] = self._allocate(wide)
        return own[key]

    def _allocate(self, wide: bool) -> tuple[Workspace, Tape]:
        """Early steps touch only the front of their rows, and the rest never becomes resident."""
        steps = self.horizon
        states = len(self.pattern.states)
        nodes = self.most_nodes
        ports = self.most_ports + 1  # The extra one holds the zero of the ports not yet live.
        degree = int(np.diff(self.ports.first).max(initial=1))
        shapes = {
            "marginals": (steps + 1, nodes),
            "susceptible": (steps, ports),
            "phi": (steps, ports * states),
            "messages": (2, ports),
            "d_marginals": (steps + 1, nodes),
            "d_phi": (1, ports * states),
            "d_incoming": (1, ports),
            "scratch": (1, max(degree, states)),
        }
        tape = Tape(**{name: lanes.empty(shapes[name], self.width, wide) for name in shapes})
        workspace = Workspace(
            cone=Cone.empty(self.ports, steps),
            slots=self.timeline.window(steps),
            slots_start=np.zeros(1, np.int64),
            unlisted=lanes.empty((nodes,), self.width),
        )
        return workspace, tape


@attrs.frozen(eq=False)
class Shard:
    """Some blocks, with their counts where the likelihood is wanted."""

    layout: Layout
    #: Which of all the blocks these are.
    span: slice
    blocks: Blocks
    counts: Counts | None = None
    kinds: Kinds | None = None

    def log_likelihood(
        self, dynamics: Dynamics, chosen: np.ndarray | None = None
    ) -> tuple[float, Dynamics]:
        """The value and gradient over the ``chosen`` blocks, a mask over all shards' blocks."""
        assert self.counts is not None
        return self._evaluate(dynamics, chosen, impossible=self.counts.occurrences[:0])

    def impossible(self, dynamics: Dynamics) -> np.ndarray:
        """For each entry of the counts and each lane, whether its probability is exactly zero."""
        assert self.counts is not None
        impossible = np.empty_like(self.counts.occurrences)
        self._evaluate(dynamics, None, impossible)
        return lanes.numbers(impossible) > 0

    def marginals(self, dynamics: Dynamics) -> np.ndarray:
        """The marginals, as [lane of any block, step, node]."""
        layout = self.layout
        blocks = len(self.blocks.start)
        rows = layout.horizon + 1
        nodes = len(layout.ports.first) - 1
        table = np.zeros((blocks, layout.width, rows, nodes))
        table[:, :, -1] = 1  # Outside its cone, a block activates nothing.
        for block in range(blocks):
            workspace, tape = self._forward(dynamics, block)
            exchange(workspace.cone, lanes.numbers(tape.marginals), table[block], inwards=False)
        return table.reshape(-1, rows, nodes)

    def pull_back(self, dynamics: Dynamics, d_marginals: np.ndarray) -> Dynamics:
        """The gradient, from the derivative in all shards' marginals: [block, lane, step, node]."""
        gradient = _zeros_like(dynamics)
        for block, table in enumerate(d_marginals[self.span]):
            workspace, tape = self._forward(dynamics, block)
            exchange(workspace.cone, lanes.numbers(tape.d_marginals), table, inwards=True)
            run_backward(workspace, tape, self.layout.pattern, dynamics, gradient)
        return gradient

    def _forward(self, dynamics: Dynamics, block: int) -> tuple[Workspace, Tape]:
        """Run the forward sweep of one block, and return the memory that holds its result."""
        stop_if_abandoned()
        layout = self.layout
        workspace, tape = layout.workspace()
        schedule = layout.timeline.schedule
        run_forward(
            workspace, tape, layout.ports, schedule, layout.pattern, dynamics, self.blocks, block
        )
        return workspace, tape

    def _evaluate(
        self, dynamics: Dynamics, chosen: np.ndarray | None, impossible: np.ndarray
    ) -> tuple[float, Dynamics]:
        """Run the blocks in plain doubles, and then again in wide ones those that underflowed."""
        layout = self.layout
        blocks = len(self.blocks.start)
        pending = np.ones(blocks, bool) if chosen is None else chosen[self.span].copy()
        blocks_per_call = 1 + _WORK_PER_CALL // (layout.horizon * layout.most_ports + 1)
        value = 0.0
        gradient = _zeros_like(dynamics)
        for wide in (False, True):
            if not np.count_nonzero(pending):
                break
            workspace, tape = layout.workspace(wide)
            for first in range(0, blocks, blocks_per_call):
                stop_if_abandoned()
                value += log_likelihood(
                    workspace,
                    tape,
                    layout.ports,
                    layout.timeline.schedule,
                    layout.pattern,
                    dynamics,
                    self.blocks,
                    self.counts,
                    self.kinds,
                    (first, min(first + blocks_per_call, blocks)),
                    pending,
                    impossible,
                    gradient,
                )
        return value, gradient


def _zeros_like(dynamics: Dynamics) -> Dynamics:
    return Dynamics(np.zeros(dynamics.matrices.shape), np.zeros(dynamics.background.shape))


def cut(table: Any, span: slice) -> Any:
    """The part of :class:`Blocks` or :class:`Counts` that belongs to some blocks.

    In both, the fields before ``first`` have a row per block, and those after it a row per entry.
    """
    split = table._fields.index("first")
    first = table.first[span.start : span.stop + 1]
    by_block = [column[span] for column in table[:split]]
    by_entry = [column[first[0] : first[-1]] for column in table[split + 1 :]]
    return type(table)(*by_block, first - first[0], *by_entry)


def summed(gradients: Sequence[Dynamics]) -> Dynamics:
    """Add the shards' gradients, always in the same order."""
    if len(gradients) == 1:
        return gradients[0]
    matrices = np.array(gradients[0].matrices)
    background = np.array(gradients[0].background)
    for gradient in gradients[1:]:
        matrices += gradient.matrices
        background += gradient.background
    return Dynamics(matrices, background)
