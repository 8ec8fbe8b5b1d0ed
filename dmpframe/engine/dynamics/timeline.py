"""Which strength each arc has at each step: contacts, regimes and contexts."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from dmpframe.data.cascades import Cascades
from dmpframe.data.clock import Clock
from dmpframe.data.network import Network
from dmpframe.engine.dynamics.contexts import Contexts
from dmpframe.engine.runtime.jit import branching_kernel, piece
from dmpframe.errors import InputError
from dmpframe.limits import require_memory

#: The memory that a fit needs for each slot, with its matrices and their derivatives.
_BYTES_PER_SLOT = 300


class Schedule(NamedTuple):
    """A timeline as kernels take it.

    A slot is an arc in some circumstances, and has its own matrix. There is one slot per arc and
    regime or arc row, or with contacts one per idle arc and then one per arc and step with
    contacts. A node slot is a node in a node row. Without contexts, a phase is a step of the clock.
    """

    changes: np.ndarray  # the steps at which the slots of all arcs move on
    step: np.ndarray  # of each contact slot, ascending
    arc: np.ndarray  # of each contact slot
    # As in `Contexts`. Each is empty if it would say nothing.
    start: np.ndarray = np.empty(0, np.int64)
    arc_rows: np.ndarray = np.empty((0, 1), np.int64)
    node_rows: np.ndarray = np.empty((0, 1), np.int64)


@attrs.frozen(eq=False)
class Timeline:
    """The slots of a network's arcs, and which of them is in force at each step of the clock."""

    arcs: int
    regimes: int
    schedule: Schedule
    #: For each slot, its place in an edge parameter's values, flattened from [regime, arc].
    origin: np.ndarray
    #: For each slot, the number of contacts; ``None`` where arcs are always open.
    contacts: np.ndarray | None
    contexts: Contexts | None = None
    #: For each slot, its arc row; ``None`` if the model's parameters have no contexts.
    arc_row: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        network: Network,
        clock: Clock,
        changes: np.ndarray | None = None,
        contexts: Contexts | None = None,
    ) -> "Timeline":
        """``changes`` are the steps at which each regime but the first begins."""
        timeline = cls._on_the_clock(network, clock, changes)
        if contexts is None:
            return timeline
        schedule = timeline.schedule._replace(start=contexts.start)
        if contexts.node_rows.any():
            schedule = schedule._replace(node_rows=contexts.node_rows)
        if not contexts.arc_rows.any():
            return attrs.evolve(timeline, schedule=schedule, contexts=contexts)
        if not timeline.static:
            raise InputError(
                "link: with contacts or regimes, only the background can depend on the step, the "
                "time or the cascade. In place of regimes, put the time in the formula."
            )
        slots = (contexts.arc_rows.max() + 1) * timeline.arcs
        purpose = "A value for each arc in each of the formula's steps, times and cascades"
        require_memory(_BYTES_PER_SLOT * slots, purpose, "Use fewer distinct values of those.")
        arc_row, origin = np.divmod(np.arange(slots), timeline.arcs)
        schedule = schedule._replace(arc_rows=contexts.arc_rows)
        return cls(timeline.arcs, 1, schedule, origin, None, contexts, arc_row)

    @classmethod
    def _on_the_clock(
        cls, network: Network, clock: Clock, changes: np.ndarray | None
    ) -> "Timeline":
        arcs = len(network.tails)
        nothing = np.empty(0, np.int64)
        changes = nothing if changes is None else np.asarray(changes, np.int64)
        regimes = len(changes) + 1
        if network.contacts is None:
            schedule = Schedule(changes, nothing, nothing)
            return cls(arcs, regimes, schedule, np.arange(regimes * arcs), None)

        # The contacts of one arc in one step share a slot.
        steps = network.contacts.steps(clock)
        first = steps.min()
        keys, slot = np.unique((steps - first) * arcs + network.contacts.arc, return_inverse=True)
        step = keys // arcs + first
        arc = keys % arcs
        regime = np.searchsorted(changes, step, side="right")
        return cls(
            arcs=arcs,
            regimes=regimes,
            schedule=Schedule(nothing, step, arc),
            origin=np.concatenate([np.arange(arcs), regime * arcs + arc]),
            contacts=np.concatenate([np.zeros(arcs), np.bincount(slot, network.contacts.count)]),
        )

    @property
    def static(self) -> bool:
        """Whether every arc has the same strength at all steps."""
        return self.regimes == 1 and self.contacts is None and self.arc_row is None

    @property
    def node_rows(self) -> int:
        """How many there are. Each has a node slot for every node."""
        return int(self.schedule.node_rows.max(initial=0)) + 1

    def only(self, slots: np.ndarray) -> "Timeline":
        """With just these slots, to compute their matrices. Its schedule is of no use."""
        return attrs.evolve(
            self,
            origin=self.origin[slots],
            contacts=None if self.contacts is None else self.contacts[slots],
            arc_row=None if self.arc_row is None else self.arc_row[slots],
        )

    def phases(self, starts: np.ndarray) -> np.ndarray:
        """The starts of cascades as far as they matter, so that equal ones can share their work.

        With contexts, ``starts`` must be their phases already, as in ``Evidence.phases``.
        """
        if self.static and self.contexts is None:
            return np.zeros(starts.shape, np.int64)
        return starts.astype(np.int64)

    def require_overlap(self, cascades: Cascades) -> None:
        """Refuse contacts and cascades that seem to be on different clocks."""
        steps = self.schedule.step
        first, last = _observed_period(cascades)
        if len(steps) and not ((steps >= first) & (steps < last)).any():
            times = cascades.clock.times(np.array([steps[0], steps[-1], first, last]))
            raise InputError(
                "The contacts run from {} to {}, outside the cascades' {} to {}. "
                "Both files must use the same clock and unit.".format(*times)
            )

    def window(self, horizon: int, start: int = 0) -> np.ndarray:
        """``slots[t, arc]`` for a cascade of this phase. One row serves if they never change."""
        by_cascade_alone = self.arc_row is not None and self.schedule.arc_rows.shape[1] == 1
        rows = 1 if self.static or by_cascade_alone else max(horizon - 1, 1)
        slots = np.empty((rows, self.arcs), np.uint32)
        move_window(slots, self.schedule, start)
        return slots


def _observed_period(cascades: Cascades) -> tuple[int, int]:
    """The first and the last step of the clock at which any cascade was observed."""
    return cascades.starts.min(), (cascades.starts + cascades.ends).max() - 1


def regimes_of(beginnings: Mapping[str, Any], cascades: Cascades) -> tuple[list[str], np.ndarray]:
    """The regimes' names in order, and the steps at which all but the first begin.

    The time before the first named regime, if any was observed, is a regime without a name.
    """
    for name in beginnings:
        if not name or name.rpartition("_")[2] in ("low", "high"):
            raise InputError(
                f'regimes: a regime cannot be called "{name}", which would clash with the columns '
                "of the intervals."
            )
    steps = {name: int(cascades.clock.steps([time])[0]) for name, time in beginnings.items()}
    names = sorted(steps, key=lambda name: steps[name])
    first, last = _observed_period(cascades)
    if not names or steps[names[0]] > first:
        names.insert(0, "")
        steps[""] = first
    boundaries = np.clip([steps[name] for name in names] + [last], first, last)
    for name, length in zip(names, np.diff(boundaries), strict=True):
        if name and not length:
            times = cascades.clock.times(np.array([first, last]))
            raise InputError(
                f'regimes: "{name}" holds no step of the cascades, which run from {times[0]} to '
                f"{times[1]}, or begins in the same step as the next."
            )
    if len(names) == 1 and beginnings:
        raise InputError(f'regimes: "{names[0]}" spans all cascades. Give the time of a change.')
    return names, boundaries[1:-1]


@piece
def node_row(schedule: Schedule, phase: int, t: int) -> int:
    """That of the move from step ``t``."""
    rows = schedule.node_rows
    return rows[phase, min(t, rows.shape[1] - 1)] if len(rows) else 0


@branching_kernel
def move_window(slots: np.ndarray, schedule: Schedule, phase: int) -> None:
    """Refill ``slots`` for the cascades of this phase."""
    steps, arcs = slots.shape
    start = schedule.start[phase] if len(schedule.start) else phase
    row = 0
    for t in range(steps):
        while row < len(schedule.changes) and schedule.changes[row] <= start + t:
            row += 1
        if len(schedule.arc_rows):
            row = schedule.arc_rows[phase, min(t, schedule.arc_rows.shape[1] - 1)]
        for arc in range(arcs):
            slots[t, arc] = row * arcs + arc

    # Find by bisection the first contact that is not before the start.
    low = 0
    high = len(schedule.step)
    while low < high:
        middle = (low + high) // 2
        if schedule.step[middle] < start:
            low = middle + 1
        else:
            high = middle
    for contact in range(low, len(schedule.step)):
        if schedule.step[contact] >= start + steps:
            break
        slots[schedule.step[contact] - start, schedule.arc[contact]] = arcs + contact
