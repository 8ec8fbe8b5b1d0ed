"""The SI kernel on one core, as a fraction of that core's measured limits."""

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from dmpframe.engine.dynamics.matrices import Dynamics
from dmpframe.engine.messages.blocks import prepare
from dmpframe.engine.messages.equations import backward, forward
from dmpframe.engine.runtime.jit import kernel
from tests.benchmarks import cases
from tests.benchmarks.cases import Case
from tests.benchmarks.measuring import duration, figure, memory, side_by_side, table
from tests.spreading import process_of


def demands(shards):
    """The operations and bytes of the two sweeps, as they are written in messages/equations.py.

    Bytes are those of the tape, the indices and the matrices. The scans of one node stay in the
    first cache, and are not counted.
    """
    pattern, width = shards[0].layout.pattern, shards[0].layout.width
    states, sends, moves = len(pattern.states), len(pattern.sends), len(pattern.before)
    nodes, ports = cases.cone_sizes(shards)
    # Every step but the first listens on each port, and every step but the last sends from it.
    exposed, listening, sending = nodes[1:].sum(), ports[1:].sum(), ports[:-1].sum()
    either, expose, split = 3, 5, 1 + 2 * (sends + moves)
    send, unsend = expose + split + 2 * moves + 2, split + 4 * (sends + moves) + states + 8
    operations = exposed * 2 * expose + listening * either
    operations += sending * (2 * either + send + unsend + 3)
    # Each vector counts once for a read and once for a write. Those that are not messages or phi
    # are `susceptible` (3) and `d_incoming` (3).
    vectors = exposed * 9 + listening * 2 + sending * (4 + 5 * states + 6)
    scalars = listening * 4 + sending * (5 * 4 + 4 * 8 * (sends + moves))
    return width * operations, 8 * width * vectors + scalars


def arithmetic_limit():
    """Operations per second in a product of matrices, which BLAS runs close to the peak."""
    a, product = np.random.default_rng(0).random((2, 1000, 1000))
    with threadpool_limits(1, "blas"):
        return 2 * len(a) ** 3 / side_by_side(lambda: np.matmul(a, a, out=product))[0]


def memory_limit(size):
    """Bytes per second when adding arrays that together have ``size`` bytes."""
    a, b, c = np.ones((3, int(size) // 24))
    return 3 * a.nbytes / side_by_side(lambda: np.add(a, b, out=c))[0]


@kernel
def prepare_and_sweep(workspace, tape, ports, schedule, pattern, blocks, dynamics, gradient, sweep):
    prepare(workspace, tape, ports, schedule, pattern, blocks, 0, False)
    if sweep:
        forward(tape, workspace.cone, pattern, dynamics, workspace.slots)
        backward(tape, workspace.cone, pattern, dynamics, workspace.slots, gradient)


def sweeps_alone(case, shard):
    """A shard of one block, and the seconds of its two sweeps without cone or likelihood."""
    blocks = shard.blocks
    shard = attrs.evolve(
        shard, blocks=blocks._replace(start=blocks.start[:1], first=blocks.first[:2])
    )
    shard = attrs.evolve(shard, blocks=shard.blocks._replace(node=blocks.node[: blocks.first[1]]))
    dynamics = process_of("si", case.network).transitions.dynamics({"alpha": case.alpha})
    gradient = Dynamics(*map(np.zeros_like, dynamics))
    layout = shard.layout
    given = *layout.workspace(), layout.ports, layout.timeline.schedule, layout.pattern
    given += shard.blocks, dynamics, gradient
    before, after = side_by_side(
        lambda: prepare_and_sweep(*given, False), lambda: prepare_and_sweep(*given, True)
    )
    return shard, after - before


def fractions(case, peak):
    shards = case.shards()
    block, sweeping = sweeps_alone(case, shards[0])
    nodes, ports = cases.cone_sizes([block])
    tape = 8 * block.layout.width * (2 * ports[:-1].sum() + 5 * ports[-1] + 2 * nodes.sum())
    bandwidth, whole = memory_limit(tape), side_by_side(case.gradient(threads=1))[0]
    for part, counted, seconds in (("sweeps", [block], sweeping), ("gradient", shards, whole)):
        operations, size = demands(counted)
        yield {
            "Case": case.name,
            "Part": part,
            "Per port and step": duration(seconds / cases.cone_sizes(counted)[1].sum()),
            "GFLOP/s": figure(operations / seconds / 1e9),
            "Of arithmetic": f"{operations / seconds / peak:.0%}",
            "Tape": memory(tape),
            "GB/s": figure(size / seconds / 1e9),
            "Limit at that size": figure(bandwidth / 1e9),
            "Of memory": f"{size / seconds / bandwidth:.0%}",
        }


def main(small=False):
    peak = arithmetic_limit()
    sizes = (200,) if small else (200, 2000, 100_000)
    chosen = [Case(f"regular-{nodes}", cases.regular(nodes), 64) for nodes in sizes]
    table(
        "The kernel against the limits of one core",
        (row for case in chosen for row in fractions(case, peak)),
        f"The arithmetic limit is {figure(peak / 1e9)} GFLOP/s, from a product of matrices. The "
        "memory limit is that of adding arrays as large as one block's tape. A gradient also grows "
        "the cones, scores the counts and derives the model, none of which is counted as work.",
    )
