"""Compiling side by side, since numba compiles on one core only.

The sampler's sweep takes longest. Meanwhile a second process goes through a made-up study, and so
leaves in the cache the kernels that come after it. Nothing waits for that process or depends on it.
"""

from __future__ import annotations

import contextlib
import itertools
import logging
import subprocess
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from dmpframe.cli.terminal import on_compiling

if TYPE_CHECKING:
    from dmpframe import Problem

#: The made-up cascades fill a network of so many nodes, so that the sampler takes its fast path.
_NODES = 10


class _Starter(logging.Handler):
    """Starts the second process on hearing that the sweep is being compiled."""

    process: subprocess.Popen[bytes] | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if self.process is None and record.args == ("sweep",):
            command = [sys.executable, "-P", "-m", __name__]  # -P: nothing from the user's folder
            mute = subprocess.DEVNULL
            with contextlib.suppress(OSError):
                self.process = subprocess.Popen(command, stdin=mute, stdout=mute, stderr=mute)


@contextlib.contextmanager
def side_by_side(threads: int | None) -> Iterator[None]:
    """Rehearse if a fit inside the block has to compile, and may use a second core."""
    from dmpframe.engine.runtime.workers import cores

    starter = _Starter()
    try:
        with on_compiling(starter, wanted=min(threads or cores(), cores()) > 1):
            yield
    finally:
        if starter.process is not None:
            starter.process.kill()
            starter.process.wait()


def rehearse_the_sweep() -> None:
    """For a command that would come to the sweep late, so that the second process starts early."""
    problem = _made_up(cascades=1, hidden=[_NODES - 1])
    problem.sampler().sweep(problem.start)


def _rehearse_the_rest() -> None:
    """Count histories, simulate, and sweep by the fast path: the order in which fits need them."""
    from dmpframe import simulate
    from dmpframe.engine.likelihood.ensemble import WORTH_A_FAST_PATH

    problem = _made_up(cascades=1, hidden=[])
    problem.sampler().curvature(problem.start)
    simulate(problem.network, values={"alpha": 0.5}, horizon=2, cascades=1)
    many = 1 + int(WORTH_A_FAST_PATH) // _NODES
    problem = _made_up(many, hidden=list(range(1, _NODES)))
    problem.sampler().sweep(problem.start)


def _made_up(cascades: int, hidden: list[int]) -> Problem:
    """All nodes are joined. Each cascade begins at node 0, and is not seen to go further."""
    import pandas as pd

    from dmpframe.fitting.pipeline import pipeline_of

    network = pd.DataFrame(itertools.permutations(range(_NODES), 2), columns=["source", "target"])
    seen = pd.DataFrame({"cascade": range(cascades), "node": 0, "time": 0})
    options = {"horizon": 3, "threads": 1} | ({"hidden": hidden} if hidden else {})
    return pipeline_of(network, seen, options).problem(network, seen)


if __name__ == "__main__":
    _rehearse_the_rest()
