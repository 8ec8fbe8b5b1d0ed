"""The grid that turns times into whole steps, and back."""

import math
import re
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dmpframe.data.zones import HAS_ZONE, wall_times
from dmpframe.errors import InputError

_SECONDS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_MONTHS = {"mo": 1, "q": 3, "y": 12}
_SPELLINGS = {
    "ms": "ms|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?|hourly",
    "d": "d|days?|daily",
    "w": "w|wks?|weeks?|weekly",
    "mo": "mo|months?|monthly",
    "q": "q|quarters?|quarterly",
    "y": "y|yrs?|years?|yearly",
}
_ROUND_DURATIONS = (
    *("1ms", "10ms", "100ms", "1s", "5s", "20s", "1min", "5min", "15min"),
    *("1h", "3h", "6h", "12h", "1d", "2d", "1w", "2w", "1mo", "1q", "1y", "5y"),
)
_SECOND = np.timedelta64(1_000_000, "us")
_EPOCH = "1970-01-01"
_MONDAY = "1970-01-05"
_SHORTEST_MONTH = 28
_DAYS_PER_MONTH = 365.25 / 12
#: A suggested step cuts a typical cascade into about this many.
STEPS_PER_CASCADE = 20


@attrs.frozen(kw_only=True)
class Clock:
    """One grid for cascades, contacts and regimes. Its fields are plain JSON values."""

    #: A number, or for dates a duration such as ``"7d"`` or ``"1mo"``.
    step: float | str = 1
    #: The time at which step 0 begins: a number, or an ISO date.
    zero: float | str = 0
    #: The resolution of the times that it was made for, in steps: 1 if binning lost nothing.
    grain: float = attrs.field(default=1.0, eq=False)
    #: The zone whose calendar days the steps follow, if the times had one.
    zone: str | None = None

    @classmethod
    def of(
        cls,
        times: Any,
        step: Any = None,
        origin: Any = None,
        *,
        span: float = 0,
        zone: str | None = None,
    ) -> "Clock":
        """The clock for ``times``, with step 0 beginning at ``origin``.

        Whole numbers and whole dates need no ``step``. For other times the refusal suggests
        one, from the ``span`` of a typical cascade (in seconds, for dates) or of all the times.
        Times that were written in a ``zone`` are given in UTC.
        """
        times = as_times(times).ravel()
        dated = times.dtype.kind == "M"
        default = "1d" if dated else 1
        grid = cls(step=_step(default if step is None else step, dated))
        if zone and grid.in_days:
            grid = attrs.evolve(grid, zone=zone)
            times = grid.local(times, zone)
        values = as_numbers(times)
        if step is None and (values % grid.length).any():
            fitting = round_step((span or np.ptp(values) or 1) / STEPS_PER_CASCADE, dated)
            raise InputError(
                f"the times are not whole {'days' if dated else 'numbers'}, so the length "
                f"of a step must be given. Try --step {fitting}."
            )
        clock = attrs.evolve(grid, zero=_zero(origin, grid))
        if (clock.times(clock.steps(times)) == times).all():
            return clock
        whole = not (values % 1).any() and np.abs(values).max() < 2**62
        spacing = np.gcd.reduce((values - values[0]).astype(np.int64)) if whole else 0
        return attrs.evolve(clock, grain=min(1.0, float(spacing / clock.length)))

    @property
    def dated(self) -> bool:
        """Whether the times are dates."""
        return isinstance(self.step, str)

    @property
    def in_days(self) -> bool:
        """Whether a step is a whole number of calendar days, which need not have 24 hours."""
        if not isinstance(self.step, str):
            return False
        count, unit = duration_of(self.step)
        return unit in _MONTHS or (unit in ("d", "w") and count % 1 == 0)

    def local(self, times: np.ndarray, zone: str | None) -> np.ndarray:
        """Times that were written in ``zone`` and are held in UTC, as this clock counts them."""
        return wall_times(times, self.zone or zone) if zone and self.in_days else times

    def _times_of(self, given: Any) -> np.ndarray:
        """Numbers, dates or their ISO text, as this clock counts them."""
        times = as_times(given)
        if self.zone is None or times.dtype.kind != "M" or np.asarray(given).dtype.kind == "M":
            return times
        zoned = [bool(re.search(HAS_ZONE, str(time))) for time in np.ravel(given)]
        return np.where(np.reshape(zoned, times.shape), self.local(times, self.zone), times)

    @property
    def length(self) -> float:
        """The mean length of a step, in seconds for dates."""
        if not isinstance(self.step, str):
            return self.step
        count, unit = duration_of(self.step)
        return count * (_SECONDS.get(unit) or _MONTHS[unit] * _DAYS_PER_MONTH * _SECONDS["d"])

    @property
    def duration(self) -> float:
        """The mean length of a step in the unit that rates refer to: days, for dates."""
        return self.length / (_SECONDS["d"] if self.dated else 1)

    def steps(self, times: Any) -> np.ndarray:
        """The step in which each time falls. Times are numbers, dates or their ISO text."""
        times = self._times_of(times)
        if not times.size:
            return np.zeros(times.shape, dtype=np.int64)
        if (times.dtype.kind == "M") != self.dated:
            ours, theirs = ("dates", "a number") if self.dated else ("numbers", "a date")
            raise InputError(
                f"the time {time_text(times.flat[0])} is {theirs}, but the other times are "
                f"{ours}. Give all times in one form."
            )
        if not self.dated:
            return self._numeric_steps(times)
        if months := self._months:
            zero, into_month = self._first_month
            return ((times - into_month).astype("M8[M]") - zero).astype(np.int64) // months
        return (times - as_times(self.zero)) // self._delta

    def times(self, steps: Any) -> np.ndarray:
        """The time at which each step begins: numbers, or ``datetime64`` for dates."""
        steps = np.asarray(steps)
        if not self.dated:
            return np.round(self.zero + steps * self.step, 12)
        if months := self._months:
            zero, into_month = self._first_month
            times = zero + (steps * months).astype("m8[M]") + into_month
        else:
            times = as_times(self.zero) + steps * self._delta
        for unit in ("D", "s"):
            if ((coarse := times.astype(f"M8[{unit}]")) == times).all():
                return coarse
        return times

    def _numeric_steps(self, times: np.ndarray) -> np.ndarray:
        zero, step = float(self.zero), float(self.step)
        # 0.3 / 0.1 is just under 3: allow for the rounding of the operands, and no more.
        slack = (np.abs(times) + abs(zero)) * (2 * np.finfo(float).eps)
        steps = np.floor((times - zero + slack) / step)
        if max(steps.max(), -steps.min()) >= 2**61:
            worst = time_text(times.flat[np.abs(steps).argmax()])
            raise InputError(f"the time {worst} is too far to count in steps of {self.step}.")
        return steps.astype(np.int64)

    @property
    def _months(self) -> int:
        count, unit = duration_of(str(self.step))
        return int(count) * _MONTHS.get(unit, 0)

    @property
    def _first_month(self) -> tuple[np.ndarray, np.ndarray]:
        zero = as_times(self.zero)
        return zero.astype("M8[M]"), zero - zero.astype("M8[M]")

    @property
    def _delta(self) -> np.timedelta64:
        return np.timedelta64(round(self.length * 1e6), "us")


def as_times(times: Any) -> np.ndarray:
    """Numbers, dates or their ISO text, as floats or as ``datetime64[us]`` in UTC."""
    given = np.asarray(times)
    if given.dtype.kind in "iufM":
        found = given.astype("M8[us]" if given.dtype.kind == "M" else float, copy=False)
    else:
        texts = pd.Series(given.ravel()).astype(str)
        numbers = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)
        if np.isfinite(numbers).all():
            return numbers.reshape(given.shape)
        dated = texts.where(texts.str.match(r"\d{4}-\d"))
        dates = pd.to_datetime(dated, format="ISO8601", utc=True, errors="coerce")
        found = dates.dt.tz_localize(None).to_numpy("M8[us]").reshape(given.shape)
        if np.isfinite(numbers).any() and dates.notna().any():
            number, date = texts[np.isfinite(numbers).argmax()], texts[dates.notna().argmax()]
            raise InputError(f"the times mix numbers ({number}) and dates ({date}).")
        given = np.where(np.isfinite(numbers), "", given.ravel())
    if not (valid := np.isfinite(found)).all():
        wrong = next(time for time in given.ravel()[~valid.ravel()] if str(time))
        raise InputError(f'"{wrong}" is neither a finite number nor a date such as 2024-01-31.')
    return found


def as_numbers(times: np.ndarray) -> np.ndarray:
    """Numbers as they are, and dates as seconds since 1970."""
    return (times - np.datetime64(_EPOCH)) / _SECOND if times.dtype.kind == "M" else times


def time_text(time: Any) -> str:
    """A number or a ``datetime64`` in its shortest exact spelling."""
    if np.asarray(time).dtype.kind == "M":
        return pd.Timestamp(np.asarray(time)[()]).isoformat().removesuffix("T00:00:00")
    return f"{float(time):.15g}"


def round_step(length: float, dated: bool) -> str:
    """A step that people would choose, near ``length`` (in seconds, for dates)."""
    if dated:
        return min(_ROUND_DURATIONS, key=lambda s: abs(math.log(Clock(step=s).length / length)))
    power = 10.0 ** math.floor(math.log10(length))
    digit = min((1, 2, 5, 10), key=lambda k: abs(math.log(k * power / length)))
    return time_text(digit * power)


def _plain(number: float) -> float:
    return int(number) if float(number).is_integer() and abs(number) < 2**53 else float(number)


def duration_of(text: str) -> tuple[float, str]:
    """The count and the unit of a step such as ``6h`` or ``2 weeks``."""
    for unit, spellings in _SPELLINGS.items():
        if found := re.fullmatch(rf"\s*(\d*\.?\d+)?\s*(?:{spellings})\s*", text, re.IGNORECASE):
            count = float(found[1] or 1)
            if count * _SECONDS.get(unit, 1) >= 1e-6 and (unit in _SECONDS or count.is_integer()):
                return _plain(count), unit
    raise InputError(
        f'step: "{text}" is neither a positive number nor a duration such as 30s, 15min, 6h, 1d, '
        "2w, 1mo or 1y."
    )


def _step(step: Any, dated: bool) -> float | str:
    try:
        number = float(step)
    except ValueError:
        duration = "{}{}".format(*duration_of(step))
        if not dated:
            raise InputError(
                f'step: "{step}" is a duration, but the times are numbers. Give the step in '
                f"their unit: --step {time_text(Clock(step=duration).length)} if that is seconds."
            ) from None
        return duration
    if not 0 < number < math.inf:
        raise InputError(f"step: expected a positive length, not {step}.")
    if dated:
        raise InputError(f"step: the times are dates, so {step} needs a unit, as in {step}d.")
    return _plain(number)


def _zero(origin: Any, clock: Clock) -> float | str:
    step = clock.step
    if isinstance(step, str):
        weekly = clock.length % _SECONDS["w"] == 0 and duration_of(step)[1] in _SECONDS
        clock = attrs.evolve(clock, zero=_MONDAY if weekly else _EPOCH)
    if origin is None:
        return clock.zero
    try:
        clock.steps(origin)
    except InputError as error:
        raise InputError(f"origin: {error}") from None
    zero = clock._times_of(origin)
    if not clock.dated:
        return _plain(float(zero))
    if clock._months and pd.Timestamp(zero[()]).day > _SHORTEST_MONTH:
        raise InputError(f"origin: steps of {step} must begin by the 28th, not {time_text(zero)}.")
    return time_text(zero)
