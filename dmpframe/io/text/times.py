"""From cells to times: numbers, dates in their usual spellings, and words for what was not seen."""

import contextlib
import enum
import re
import warnings
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dmpframe.data.clock import Clock, time_text
from dmpframe.data.zones import utc_times, zone_of
from dmpframe.errors import InputError, suggestion
from dmpframe.io.options import FileOptions
from dmpframe.io.text.dates import Blame, naive, to_dates
from dmpframe.io.text.periods import durations_in_days, respell_periods, unit_of
from dmpframe.io.text.values import MISSING, Place, UnclearNumber, texts_of, to_numbers


class Seen(enum.IntEnum):
    """What a cell of a time column says."""

    TIME = 0
    EMPTY = 1
    NEVER = 2
    UNKNOWN = 3
    UNOBSERVED = 4


_WORDS = dict.fromkeys(MISSING, Seen.EMPTY) | {
    "never": Seen.NEVER,
    "inf": Seen.NEVER,
    "infinity": Seen.NEVER,
    "unknown": Seen.UNKNOWN,
    "unobserved": Seen.UNOBSERVED,
    "not observed": Seen.UNOBSERVED,
}
_COMPACT = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
#: The ranges of numbers that may be a year and a week or month, or a year, month and day.
_CALENDAR_CODES = ((195001, 204953), (19000101, 20991231))
_YEARS = (1000, 2999)
#: The years 2000 to 2039, as spreadsheets count days.
_SERIAL_DATES = (36526, 51135)
_ENDS_IN_ZONE = r"[T ]\d.*(?:Z|[-+][\d:]+)$"
_MINUTE = np.timedelta64(1, "m")


@attrs.frozen
class Times:
    """A column of times."""

    #: Floats or ``datetime64``; NaN or NaT where ``seen`` is not ``Seen.TIME``.
    values: np.ndarray
    seen: np.ndarray
    #: The minutes that each time was written ahead of UTC, in which it is held; NaN for no zone.
    offsets: np.ndarray | None = None

    @property
    def known(self) -> np.ndarray:
        return self.seen == Seen.TIME

    def take(self, rows: np.ndarray) -> "Times":
        offsets = None if self.offsets is None else self.offsets[rows]
        return Times(self.values[rows], self.seen[rows], offsets)


@attrs.frozen
class TimeColumns:
    """Columns that were parsed together."""

    times: dict[str, Times]
    #: The zone in which they were written, if they had one. They are then held in UTC.
    zone: str | None
    #: The user's step in the unit of the times, or else the one that their spelling implies.
    step: Any


def read_times(
    columns: dict[str, pd.Series],
    place: Place,
    options: FileOptions,
    notes: list[str],
    settings: dict[str, Any] | None = None,
) -> TimeColumns:
    """Parse columns, and the times in ``settings``, together: one date can settle all others."""
    parser = _Parser(place, options, notes, str(next(iter(columns.values())).name))
    given = {key: pd.Series([value]) for key, value in (settings or {}).items()}
    found = {key: parser.typed(_cast(column, options)) for key, column in columns.items()}
    found |= {key: parser.typed(value) for key, value in given.items()}
    spelt = {key: (columns | given)[key] for key, times in found.items() if times is None}
    parsed = parser.spelt(spelt, list(columns)) if spelt else {}
    times = _of_one_kind({key: typed or parsed[key] for key, typed in found.items()})
    if "time" in times:
        notes.append(_note_serial_dates(times["time"]))
    zone = parser.zone or _zone([times[key] for key in columns], notes)
    times = {key: _in_zone(column, zone, notes) for key, column in times.items()}
    return TimeColumns(times, zone, parser.step)


def _note_serial_dates(times: Times) -> str:
    if times.values.dtype.kind == "M" or not _within(times.values, _SERIAL_DATES):
        return ""
    return (
        f"Took times such as {time_text(times.values[times.known][0])} for numbers. If they are a "
        "spreadsheet's dates, their unit is a day; format the cells as dates to get dates back."
    )


def _within(values: np.ndarray, bounds: tuple[int, int]) -> bool:
    """Whether there are numbers other than NaN, and all lie within the bounds."""
    return bool(bounds[0] <= np.fmin.reduce(values) <= np.fmax.reduce(values) <= bounds[1])


def _cast(column: pd.Series, options: FileOptions) -> pd.Series:
    """The quick way for a large clean column: all plain numbers, or all ISO dates in one zone."""
    if column.dtype.kind != "O" or column.empty or not isinstance(first := column.iloc[0], str):
        return column
    codes, distinct = pd.factorize(column)
    texts = distinct.to_numpy(dtype=object)
    if codes.min() < 0:
        return column
    # Depending on its version, pandas warns of mixed offsets or refuses them.
    with contextlib.suppress(TypeError, ValueError, Warning), warnings.catch_warnings():
        warnings.simplefilter("error")
        if re.match(r"\d{4}-\d\d-\d\d", first) and min(map(len, texts)) >= len("2024-01-31"):
            dates = pd.Series(pd.to_datetime(texts, format="ISO8601")[codes])
            # pandas 2.2 lends the zone of one time to another that has none.
            lent = dates.dt.tz is not None and not distinct.str.contains(_ENDS_IN_ZONE).all()
            return column if lent else dates
        if options.decimal != "comma" and "_" not in first:  # Python reads 2024_01 as a number.
            return pd.Series(texts.astype(float)[codes])
    return column


class _Parser:
    """Parses the times of one table, and keeps what their spelling says of the zone and step."""

    def __init__(self, place: Place, options: FileOptions, notes: list[str], heading: str) -> None:
        self.place = place
        self.options = options
        self.notes = notes
        self.heading = heading
        self.step: Any = getattr(options, "step", None)
        self.zone: str | None = None

    def typed(self, column: pd.Series) -> Times | None:
        """The times of a column that pandas holds as numbers or dates, unless its text decides."""
        if column.dtype.kind == "M":
            return self._dates(column)
        if column.dtype.kind not in "iuf":
            return None
        values = _as_floats(column)
        self.place.refuse(np.isneginf(values), "the time is minus infinity.")
        seen = np.isnan(values) * np.int8(Seen.EMPTY) + np.isinf(values) * np.int8(Seen.NEVER)
        values = np.where(np.isinf(values), np.nan, values)
        codes = (*_CALENDAR_CODES, _YEARS) if unit_of(self.step) == "y" else _CALENDAR_CODES
        if any(_within(values, bounds) for bounds in codes) and not (values % 1 > 0).any():
            return None
        return Times(values, seen)

    def _dates(self, column: pd.Series) -> Times:
        if isinstance(column.dtype, pd.ArrowDtype):
            column = pd.to_datetime(column.astype(object).where(column.notna(), None))
        values = naive(column)
        seen = np.isnat(values) * np.int8(Seen.EMPTY)
        if column.dt.tz is None:
            return Times(values, seen)
        self.zone = getattr(column.dt.tz, "key", None) or getattr(column.dt.tz, "zone", None)
        utc = naive(column.dt.tz_convert("UTC"))
        return Times(utc, seen, (values - utc) / _MINUTE)

    def spelt(self, columns: dict[str, pd.Series], of_table: list[str]) -> dict[str, Times]:
        """The times of columns that are parsed from their text, each distinct text once."""
        distinct = {key: texts_of(column) for key, column in columns.items()}
        texts = pd.concat([texts for _, texts in distinct.values()], keys=list(distinct))

        def blame(wrong: np.ndarray, reason: str) -> None:
            if wrong.any():
                key, code = texts.index[wrong.argmax()]
                row = int((distinct[key][0] == code).argmax())
                where = self.place(row) if key in of_table else key
                raise InputError(f"{where}: {reason.replace('{}', texts[key, code])}")

        in_table = texts.index.get_level_values(0).isin(of_table)
        parsed = self._parse(texts.reset_index(drop=True), in_table, blame)
        found = {}
        offset = 0
        for key, (codes, own_texts) in distinct.items():
            found[key] = parsed.take(offset + codes)
            offset += len(own_texts)
        return found

    def _parse(self, texts: pd.Series, in_table: np.ndarray, blame: Blame) -> Times:
        seen = texts.str.lower().map(_WORDS).fillna(Seen.TIME).to_numpy(np.int8)
        known = seen == Seen.TIME
        blame(~known & ~in_table, '"{}" is not a time.')
        texts = texts.where(known, "").str.replace(r"^(\d{4}|\d{6}|\d{8})\.0$", r"\1", regex=True)
        if (days := durations_in_days(texts, known & in_table)) is not None:
            blame(known & np.isnan(days), '"{}" is not a duration, as the other times are.')
            self.notes.append("Read the durations as numbers of days.")
            self.step = Clock(step=self.step).duration if unit_of(self.step) else self.step
            return Times(days, seen)
        texts, period = respell_periods(
            texts, known & in_table, self.step, self.heading, self.notes
        )
        self.step = self.step or period
        if self._are_compact_dates(texts[known & in_table] if in_table.any() else texts):
            self.notes.append(f"Read times such as {texts[known].iloc[0]} as year, month and day.")
            texts = texts.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
        numbers = self._numbers(texts, blame)
        numeric = np.isfinite(numbers)
        if (numeric == known).all():
            return Times(numbers, seen)
        order = self.options.dates
        dates, offsets = to_dates(texts.where(~numeric, ""), in_table, order, self.notes, blame)
        if (wrong := known & ~numeric & np.isnat(dates)).any():
            hint = suggestion(texts[wrong.argmax()], ("never", "unknown", "unobserved"))
            expected = "a number, a date with its year, or never, unknown or unobserved"
            blame(wrong, f'"{{}}" is not a time. Expected {expected}.{hint}')
        if (numeric & in_table).sum() >= max((known & ~numeric & in_table).sum(), 1):
            blame(known & ~numeric, '"{}" is a date, but other times are numbers. Use one form.')
        blame(numeric, '"{}" is a number, but other times are dates. Use one form.')
        return Times(dates, seen, offsets if np.isfinite(offsets).any() else None)

    def _numbers(self, texts: pd.Series, blame: Blame) -> np.ndarray:
        # A text with such a mark is no number, and need not be tried as one.
        dated = texts.str.contains(r"\d[-/:]\d|[A-Za-z]{3}|\d\.\d\d?\.\d").to_numpy(bool)
        try:
            return to_numbers(texts.where(~dated, ""), self.options.decimal)
        except UnclearNumber as unclear:
            blame(np.arange(len(texts)) == unclear.position, str(unclear))
            raise

    def _are_compact_dates(self, texts: pd.Series) -> bool:
        """Whether all are like 20240131, and no step without a unit says that they are numbers."""
        if unit_of(self.step) == "" or texts.empty or not texts.str.fullmatch(_COMPACT).all():
            return False
        return bool(pd.to_datetime(texts, format="%Y%m%d", errors="coerce").notna().all())


def _as_floats(column: pd.Series) -> np.ndarray:
    values = column.to_numpy(float, na_value=np.nan)
    if column.dtype.kind != "f" or column.dtype.itemsize >= values.itemsize:
        return values
    # In single precision 0.7 is 0.69999999, and only its shortest spelling says what was meant.
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    meant = distinct.astype(f"f{column.dtype.itemsize}").astype(str).astype(float)
    return np.where(distinct % 1 == 0, distinct, meant)[codes]


def _of_one_kind(found: dict[str, Times]) -> dict[str, Times]:
    kinds = {times.values.dtype.kind: key for key, times in found.items() if times.known.any()}
    if len(kinds) > 1:
        raise InputError(
            f'"{kinds["M"]}" is given in dates, but "{kinds["f"]}" in numbers. Use one form.'
        )
    blank = np.datetime64("NaT", "us") if "M" in kinds else np.nan
    return {
        key: times if times.known.any() else Times(np.full(len(times.seen), blank), times.seen)
        for key, times in found.items()
    }


def _zone(columns: list[Times], notes: list[str]) -> str | None:
    """The zone that all offsets in the columns agree with, or else UTC. None if there are none."""
    zoned = [(times.values, times.offsets) for times in columns if times.offsets is not None]
    if not zoned:
        return None
    values, offsets = (np.concatenate(arrays) for arrays in zip(*zoned, strict=True))
    has_offset = np.isfinite(offsets)
    if not has_offset.any():
        return None
    zone = zone_of(values[has_offset], offsets[has_offset])
    if zone is None:
        notes.append("The times are in several zones, so they were converted to UTC.")
    return zone or "UTC+00:00"


def _in_zone(times: Times, zone: str | None, notes: list[str]) -> Times:
    """Take times without a zone to be in that of the table, and the reverse if it has none."""
    if times.values.dtype.kind != "M" or (zone is None and times.offsets is None):
        return times
    offsets = np.full(len(times.seen), np.nan) if times.offsets is None else times.offsets
    lacking = np.isnan(offsets)
    values = times.values.copy()
    if zone is not None:
        values[lacking] = utc_times(values[lacking], zone)
    elif not lacking.all():
        notes.append("The times have no zone, so they were taken to be in that of the options.")
        values[~lacking] += offsets[~lacking].astype(int) * _MINUTE
    return Times(values, times.seen)
