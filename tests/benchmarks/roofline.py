"""The SI kernel on one core, as a fraction of that core's measured limits."""

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from dmpframe.engine.messages import Dynamics, backward, forward
from tests.benchmarks import cases
from tests.benchmarks.cases import Case
from tests.benchmarks.measuring import duration, figure, memory, side_by_side, table
from tests.spreading import process_of

#: Additions and multiplications per lane in `_combine` and `_pull_both` of engine/messages.py.
COMBINE, PULL_BOTH = 5, 12


def demands(shards):
    """The operations and bytes of the two sweeps, as they are written in engine/messages.py.

    Bytes are those of the tape, the indices and the matrices. The scans of one node stay in the
    first cache, and are not counted.
    """
    pattern, width = shards[0].stage.pattern, shards[0].stage.width
    states, sends, moves = len(pattern.states), len(pattern.sends), len(pattern.before)
    nodes, ports = cases.cone_sizes(shards)
    # Every step listens on each port. All but the last also send from it.
    listening, sending = ports.sum(), ports[:-1].sum()
    send, unsend = 2 + 2 * sends + 3 * moves, 3 + 4 * (sends + moves) + moves
    operations = listening * (3 * COMBINE + 3 * PULL_BOTH) + sending * (2 * COMBINE + send + unsend)
    # Listening reads a pair in each sweep and writes its derivative. Sending writes a pair and
    # reads its derivative, reads phi twice and writes it, and reads and writes its derivative.
    # Theta as a difference costs five more.
    vectors = listening * 6 + sending * (9 + 5 * states + 1) + nodes.sum() * 3
    scalars = listening * 2 * 4 + sending * (2 * 8 + 4 * 8 * (sends + moves))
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


def sweeps_alone(case, shard):
    """A shard of one block, and the seconds of its two sweeps without cone or likelihood."""
    blocks = shard.blocks
    shard = attrs.evolve(
        shard, blocks=blocks._replace(start=blocks.start[:1], first=blocks.first[:2])
    )
    shard = attrs.evolve(shard, blocks=shard.blocks._replace(node=blocks.node[: blocks.first[1]]))
    dynamics = process_of("si", case.network).transitions.dynamics({"alpha": case.alpha})
    gradient = Dynamics(*map(np.zeros_like, dynamics))
    for _, bench, tape in shard._forward(dynamics):
        model = tape, bench.cone, shard.stage.pattern, dynamics, bench.slots
        seconds = side_by_side(lambda m=model: (forward(*m), backward(*m, gradient)))[0]
    return shard, seconds


def fractions(case, peak):
    shards = case.shards()
    block, sweeping = sweeps_alone(case, shards[0])
    nodes, ports = cases.cone_sizes([block])
    tape = 8 * block.stage.width * (3 * ports.sum() + 6 * ports[-1] + 2 * nodes.sum())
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
