"""One pass over many cascades: lay each out, redraw it, and score it or keep a copy of it."""

from typing import NamedTuple

import numpy as np

from dmpframe.engine.dynamics.timeline import Schedule
from dmpframe.engine.likelihood.gibbs.cascade import Chains, Saved, copy_paths, redraw
from dmpframe.engine.likelihood.gibbs.histories import Histories, Reports
from dmpframe.engine.likelihood.gibbs.node import Trellis
from dmpframe.engine.likelihood.gibbs.scores import Tally, close_group, score_cascade
from dmpframe.engine.likelihood.gibbs.table import Law, Table, clear, follow_clock, lay_out
from dmpframe.engine.runtime.jit import branching_kernel


class Copies(NamedTuple):
    """The histories after each of several sweeps."""

    step: np.ndarray  # [sweep, member]
    move: np.ndarray  # [sweep, member, t]

    @classmethod
    def empty(cls, histories: Histories, count: int) -> "Copies":
        step = np.empty((count, *histories.step.shape), histories.step.dtype)
        return cls(step, np.empty((count, *histories.move.shape), histories.move.dtype))


@branching_kernel
def sweep(
    tally: Tally,
    groups: np.ndarray,
    copies: Copies,
    trellis: Trellis,
    saved: Saved,
    table: Table,
    law: Law,
    schedule: Schedule,
    histories: Histories,
    reports: Reports,
    chains: Chains,
    unsourced: np.ndarray | None,
    repeats: int,
) -> None:
    """Redraw each cascade ``repeats`` times. Fill ``copies`` if it has room, or else ``tally``.

    Each row of ``groups`` gains the score of an equal share of the cascades. A sweep that adds up
    the Fisher information scores the histories just as they were drawn.
    """
    count = len(reports.start)
    averaged = tally.group[:0] if len(tally.fisher) or len(copies.step) else tally.group[:]
    for group in range(len(groups)):
        for c in range(group * count // len(groups), (group + 1) * count // len(groups)):
            follow_clock(law, schedule, reports, c)
            first = histories.first[c]
            for repeat in range(repeats):
                lay_out(table, law, histories, c, reports.steps[c])
                if chains.fault[c] > 0:
                    redraw(
                        averaged,
                        trellis,
                        saved,
                        table,
                        law,
                        histories,
                        reports,
                        chains,
                        c,
                        unsourced,
                    )
                if len(copies.step):
                    copy_paths(
                        histories.step[first:],
                        histories.move[first:],
                        copies.step[repeat, first:],
                        copies.move[repeat, first:],
                        histories.first[c + 1] - first,
                    )
                else:
                    score_cascade(tally, table, law, histories, c, reports.steps[c])
                clear(table, histories, c)
        close_group(tally, groups[group], repeats)
