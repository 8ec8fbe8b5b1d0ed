"""From times on the calendar to steps counted from the start of each cascade."""

import itertools
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dmpframe.data.cascades import Cascades
from dmpframe.data.clock import STEPS_PER_CASCADE, Clock, as_numbers, round_step, time_text
from dmpframe.errors import InputError, counted
from dmpframe.io.options import CascadeOptions
from dmpframe.io.text.times import Seen, Times
from dmpframe.io.text.values import Place
from dmpframe.limits import require_at_most

#: Beyond any step of a clock, and small enough to subtract from.
_FAR = 2**61
#: A longer step is advised if this share of the rows after the sources is past the horizon.
_NEARLY_ALL = 0.9


@attrs.define
class Reports:
    """The rows of a cascade table before binning. Times are floats or ``datetime64``."""

    names: tuple[str, ...]
    nodes: tuple[str, ...]
    cascade: np.ndarray
    node: np.ndarray
    #: For each row, its position in the table that ``place`` describes.
    row: np.ndarray
    place: Place
    #: The bounds of each activation. An open side is NaN or NaT.
    earliest: np.ndarray
    latest: np.ndarray
    #: ``Seen.TIME`` if ``latest`` is known, and else the word that stands for it.
    seen: np.ndarray
    recovery: Times | None = None
    #: For each cascade, the time at which its observation stopped, if that is given.
    ends: np.ndarray | None = None
    origin: Any = None
    end: Any = None
    #: The zone in which the times were written, if they had one. They are held in UTC.
    zone: str | None = None
    #: The length of a step, if it is given or implied.
    step: Any = None
    #: Whether an ``earliest`` before its ``latest`` is the last time at which a node was inactive.
    earliest_excluded: bool = False

    def take(self, rows: np.ndarray) -> "Reports":
        """Keep only ``rows``, in that order. Works in place, because the arrays are large."""
        exact = self.earliest is self.latest
        for field in ("cascade", "node", "row", "seen", "latest"):
            setattr(self, field, getattr(self, field).take(rows))
        self.earliest = self.latest if exact else self.earliest[rows]
        if self.recovery:
            self.recovery = self.recovery.take(rows)
        return self

    def drop_quiet_cascades(self) -> None:
        """Leave out the cascades in which each row says never, unless all are such."""
        active = np.zeros(len(self.names), dtype=bool)
        active[self.cascade[self.seen != Seen.NEVER]] = True
        if not active.any():
            return
        self.take(np.flatnonzero(active[self.cascade]))
        self.cascade = (active.cumsum() - 1)[self.cascade]
        self.names = tuple(name for name, keep in zip(self.names, active, strict=True) if keep)
        if self.ends is not None:
            self.ends = self.ends[active]

    def localise(self, clock: Clock) -> None:
        """Put all times as the clock counts them."""
        for field in ("earliest", "latest", "ends", "origin", "end"):
            if (times := getattr(self, field)) is not None:
                setattr(self, field, clock.local(np.asarray(times), self.zone)[()])
        if self.recovery:
            self.recovery = Times(clock.local(self.recovery.values, self.zone), self.recovery.seen)

    def refuse(self, wrong: np.ndarray, reason: str) -> None:
        """Blame the first of the rows for which ``wrong`` is true, if there is one."""
        if wrong.any():
            raise InputError(f"{self.place(self.row[wrong].min())}: {reason}")

    def per_cascade(self, reduce: np.ufunc, values: np.ndarray, initial: float) -> np.ndarray:
        found = np.full(len(self.names), initial, dtype=values.dtype)
        reduce.at(found, self.cascade, values)
        return found


def to_cascades(reports: Reports, options: CascadeOptions, notes: list[str]) -> Cascades:
    """Bin the reports, and cut each cascade at its end."""
    if (never := reports.seen == Seen.NEVER).any():  # The same as having no row.
        if reports.recovery:
            reports.refuse(never & reports.recovery.known, "the node recovers but never activated.")
        reports.take(np.flatnonzero(~never))
    clock = _clock(reports, notes)
    if clock.zone:
        reports.localise(clock)
    earliest, latest = _intervals(reports, clock)
    starts = _starts(reports, earliest, latest)
    start = starts.take(reports.cascade)
    for steps in (earliest, latest):  # In place, because the arrays are large.
        steps -= start
    del start
    np.maximum(earliest, 0, out=earliest)
    recovery = _recovery(reports, clock, starts, earliest, notes)
    stops = _stops(reports, clock, starts)
    last = np.where(reports.seen == Seen.TIME, latest, earliest)
    if recovery is not None and reports.recovery:
        last = np.where(reports.recovery.known, np.maximum(last, recovery), last)
    horizon = _horizon(reports, last, stops, clock, options, notes)
    ends = np.minimum(stops, horizon)
    end = ends.take(reports.cascade)
    late = earliest >= end
    _note_late(reports, late, last, clock, notes)
    unknown = reports.seen == Seen.UNKNOWN
    latest[unknown] = end[unknown] - 1
    latest[late | (latest >= end)] = horizon
    np.minimum(earliest, end, out=earliest)
    if recovery is not None:
        recovery[late | (recovery >= end)] = horizon
    used = np.zeros(len(reports.nodes), bool)
    used[reports.node] = True
    return Cascades(
        horizon=horizon,
        names=reports.names,
        starts=starts,
        ends=ends,
        nodes=tuple(itertools.compress(reports.nodes, used)),
        never_active=tuple(itertools.compress(reports.nodes, ~used)),
        cascade=reports.cascade,
        node=reports.node if used.all() else (used.cumsum() - 1)[reports.node],
        earliest=earliest,
        latest=latest,
        recovery=recovery,
        lines=reports.place.lines_of(reports.row),
        clock=clock,
    )


def _steps(clock: Clock, times: np.ndarray, otherwise: int) -> np.ndarray:
    known = np.isfinite(times)
    if known.all():
        return clock.steps(times)
    steps = np.full(len(times), otherwise)
    steps[known] = clock.steps(times[known])
    return steps


def _intervals(reports: Reports, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """The first and last step of the clock at which each activation may have been."""
    latest = _steps(clock, reports.latest, _FAR)
    if reports.earliest is reports.latest:
        return np.where(latest == _FAR, -_FAR, latest), latest
    earliest = _steps(clock, reports.earliest, -_FAR)
    if reports.earliest_excluded:
        earliest = np.where(earliest == -_FAR, earliest, np.minimum(earliest + 1, latest))
    return earliest, latest


def _typical(spans: np.ndarray) -> float:
    """A length that three quarters of the cascades that spread at all stay within."""
    return float(np.quantile(spans[spans > 0], 0.75)) if (spans > 0).any() else 0


def _spans(reports: Reports) -> np.ndarray:
    """For each cascade, the time from its first activation to its last."""
    numbers = as_numbers(reports.latest)
    last = reports.per_cascade(np.fmax, numbers, np.nan)
    return last - reports.per_cascade(np.fmin, numbers, np.nan)


def _clock(reports: Reports, notes: list[str]) -> Clock:
    columns = [reports.latest] + ([] if reports.earliest is reports.latest else [reports.earliest])
    columns += [reports.recovery.values] if reports.recovery else []
    times = np.concatenate([pd.unique(column) for column in columns])
    known = times[np.isfinite(times)]
    needs_no_advice = known.dtype.kind == "f" and not (known % 1).any()
    span = 0 if needs_no_advice else _typical(_spans(reports))
    origin = reports.origin
    if reports.zone and origin is not None:
        origin = np.datetime_as_string(origin, timezone="UTC")
    try:
        clock = Clock.of(known, reports.step, origin, span=span, zone=reports.zone)
    except InputError as error:
        raise InputError(f"{reports.place.name}: {error}") from None
    if clock.dated and reports.step is None:
        notes.append("A step is one day. Set --step for another length.")
    if clock.zone:
        notes.append(f"Counted days by the calendar of the times' own zone, {clock.zone}.")
    elif reports.zone:
        notes.append("Converted the times to UTC.")
    return clock


def _starts(reports: Reports, earliest: np.ndarray, latest: np.ndarray) -> np.ndarray:
    if reports.origin is not None:
        reports.refuse(
            latest < 0,
            f"the time is before the origin, {time_text(reports.origin)}. Set an earlier --origin.",
        )
        return np.zeros(len(reports.names), dtype=np.int64)
    first = reports.per_cascade(np.minimum, latest, _FAR)
    if (first == _FAR).any():
        raise InputError(
            f'{reports.place.name}: cascade "{reports.names[first.argmax()]}" has no row with a '
            "time, so its start is not known. Give its source a time, or set --origin."
        )
    if reports.earliest is reports.latest:
        return first
    # An interval that reaches back past an exact first activation does not unseat that source.
    exact = reports.per_cascade(np.minimum, np.where(earliest == latest, latest, _FAR), _FAR)
    opening = reports.per_cascade(np.minimum, np.where(earliest > -_FAR, earliest, latest), _FAR)
    return np.where(exact == first, first, opening)


def _recovery(
    reports: Reports, clock: Clock, starts: np.ndarray, earliest: np.ndarray, notes: list[str]
) -> np.ndarray | None:
    """The step of each recovery: far off for none, and -1 if it is not known."""
    if not (given := reports.recovery):
        return None
    steps = _steps(clock, given.values, _FAR) - starts[reports.cascade]
    early = (given.values < reports.earliest) | (steps < 0)
    reports.refuse(early, "the recovery is before the activation.")
    if (same := given.known & (steps == earliest)).any():
        notes.append(
            f"Moved the recovery in {counted(int(same.sum()), 'row')} one step on, because a node "
            f"is active for the step of its activation ({reports.place(reports.row[same].min())})."
        )
    return np.where(given.known | (given.seen == Seen.NEVER), steps + same, -1)


def _stops(reports: Reports, clock: Clock, starts: np.ndarray) -> np.ndarray:
    """For each cascade, how many steps passed until its given end; far more if it has none."""
    last = np.full(len(starts), _FAR) if reports.ends is None else _steps(clock, reports.ends, _FAR)
    if reports.end is not None:
        last = np.minimum(last, clock.steps(reports.end))
    if (early := last < starts).any():
        first = int(early.argmax())
        raise InputError(
            f'{reports.place.name}: cascade "{reports.names[first]}" starts at '
            f"{time_text(clock.times(starts[first]))}, after its observation stopped. Set a later "
            f"end, or remove the {counted(int(early.sum()), 'such cascade')}."
        )
    return np.where(last == _FAR, _FAR, last - starts + 1)


def _longer_step(reports: Reports, last: np.ndarray, clock: Clock) -> str:
    """Advice for times that are counted in too short a unit."""
    steps = _typical(reports.per_cascade(np.maximum, last, 0))
    step = round_step(max(steps / STEPS_PER_CASCADE, 2) * clock.length, clock.dated)
    return f"Timestamps may have been taken for steps: try --step {step}."


def _horizon(
    reports: Reports,
    last: np.ndarray,
    stops: np.ndarray,
    clock: Clock,
    options: CascadeOptions,
    notes: list[str],
) -> int:
    if options.horizon is not None:
        require_at_most("steps", options.horizon, "Set a shorter --horizon and a longer --step.")
        return options.horizon
    lengths = np.where(stops < _FAR, stops, reports.per_cascade(np.maximum, last, 0) + 1)
    horizon = int(lengths.max())
    longest = f'That is the length of cascade "{reports.names[lengths.argmax()]}"'
    advice = f"{longest} in {reports.place.name}. {_longer_step(reports, last, clock)}"
    require_at_most("steps", horizon, f"{advice} Or set --horizon.")
    if (stops == _FAR).any():
        notes.append(
            f"Took each cascade as observed for {counted(horizon, 'step')}, the length of the "
            "longest. Set --horizon or --end if observation stopped at another time."
        )
    return horizon


def _note_late(
    reports: Reports, late: np.ndarray, last: np.ndarray, clock: Clock, notes: list[str]
) -> None:
    if late.any():
        nearly_all = late.sum() > _NEARLY_ALL * (last > 0).sum()
        notes.append(
            f"Took {counted(int(late.sum()), 'row')} of {len(late):,} as not yet activated, being "
            f"past the horizon or the end ({reports.place(reports.row[late].min())})."
            + (f" {_longer_step(reports, last, clock)}" if nearly_all else "")
        )
