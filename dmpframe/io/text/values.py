"""From cells to labels and numbers. Each distinct text is parsed once."""

import re

import attrs
import numpy as np
import pandas as pd

from dmpframe.errors import InputError

#: What people and programs write for an empty cell, in lower case.
MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "–", ".", "?")
#: Those of them that stand for an empty cell among labels too, if the other labels are unlike them.
NO_LABEL: tuple[str, ...] = (
    "NA",
    "N/A",
    "n/a",
    "<NA>",
    "NaN",
    "nan",
    "NULL",
    "null",
    "None",
    "none",
    "-",
    ".",
    "?",
)
NO_LABEL += ("unknown", "Unknown", "\\N")
_GAP = r"(?<=\d)[ '’](?=\d{3}(?:\D|$))"
#: A point or a comma in such a number may mark decimals or thousands.
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN = {
    "point": r"[-+]?(?:[1-9]\d{0,2}(?:,\d{3})+|\d*)(?:\.\d*)?(?:[eE][-+]?\d+)?",
    "comma": r"[-+]?(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d*)?(?:[eE][-+]?\d+)?",
}


@attrs.frozen
class Place:
    """Names the rows of a table in messages."""

    #: The file, or words such as "the network".
    name: str
    #: The table's index, which is named "line" if it holds the lines of a file.
    index: pd.Index
    #: The words of :data:`NO_LABEL` that the file never puts in quotes.
    unquoted: frozenset[str] = frozenset()

    @property
    def lines(self) -> np.ndarray | None:
        return self.index.to_numpy() if self.index.name == "line" else None

    def lines_of(self, rows: np.ndarray) -> np.ndarray | None:
        """Those of some rows, without listing all."""
        return self.index.take(rows).to_numpy() if self.index.name == "line" else None

    def row(self, row: int) -> str:
        return f"{'line' if self.index.name == 'line' else 'row'} {self.index[row]}"

    def __call__(self, row: int) -> str:
        return f"{self.name}, {self.row(row)}"

    def refuse(self, wrong: np.ndarray, reason: str) -> None:
        """Blame the first row for which ``wrong`` is true, if there is one."""
        if wrong.any():
            raise InputError(f"{self(int(wrong.argmax()))}: {reason}")


def holds_counts(column: pd.Series) -> bool:
    """Whether all cells are whole numbers from 0 up. Each has one spelling, in digits alone."""
    return bool(column.dtype == np.int64 and column.min() >= 0)


def holds_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and pd.api.types.infer_dtype(column) in ("string", "empty")


def texts_of(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """For each row its place among the distinct values, and their text. Missing ones are empty."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    texts = pd.Series(np.asarray(distinct, dtype=object))
    return codes, texts.where(texts.notna(), "").astype(str).str.strip()


def is_missing(texts: pd.Series) -> np.ndarray:
    return texts.str.lower().isin(MISSING).to_numpy()


def looks_measured(text: str) -> bool:
    """Whether a cell looks like a number or a date, and so not like the name of a column."""
    number = r"[-+]?[\d.,]*\d\.?(?:[eE][-+]?\d+)?"
    return bool(re.fullmatch(rf"{number}|\d+[-/.]\d+[-/.]\d.*|\d\d?[- ]\w{{3,9}}[- ]\d+.*", text))


class UnclearNumber(InputError):
    """The decimal mark of the text at ``position`` cannot be told."""

    def __init__(self, reason: str, position: int) -> None:
        super().__init__(reason)
        self.position = position


def to_numbers(texts: pd.Series, decimal: str | None) -> np.ndarray:
    """The value of each text, or NaN. All share one decimal mark, which any of them can settle."""
    numbers = _floats(texts)
    if decimal != "comma" and (~np.isnan(numbers) | is_missing(texts)).all():
        return numbers
    texts = texts.str.normalize("NFKC").str.replace("−", "-").astype(object)
    texts = texts.str.replace(_GAP, "", regex=True)
    fits = {mark: texts.str.fullmatch(form).to_numpy(bool) for mark, form in _WRITTEN.items()}
    if decimal is None:
        only_point, only_comma = fits["point"] & ~fits["comma"], fits["comma"] & ~fits["point"]
        either = fits["point"] & fits["comma"] & texts.str.contains(",").to_numpy(bool)
        decimal = "comma" if only_comma.any() else "point"
        if only_point.any() and only_comma.any():
            first, second = texts.iloc[only_point.argmax()], texts.iloc[only_comma.argmax()]
            reason = f'"{second}" has a decimal comma, but "{first}" a point. Use one of them.'
            raise UnclearNumber(reason, int(only_comma.argmax()))
        if either.any() and not (only_point | only_comma).any():
            reason = (
                f'the comma in "{texts.iloc[either.argmax()]}" may mark decimals or thousands. '
                "Set --decimal to comma or point."
            )
            raise UnclearNumber(reason, int(either.argmax()))
    plain = texts.str.replace("." if decimal == "comma" else ",", "").str.replace(",", ".")
    return np.where(fits[decimal] | np.isinf(numbers), _floats(plain), np.nan)


def decimal_marks(column: pd.Series) -> set[str]:
    """The decimal marks that a column of numbers allows. A column of words allows both."""
    marks = set(_WRITTEN)
    for text in map(str.strip, column.dropna().unique()):
        if text.isdecimal() or text.lower() in MISSING:
            continue
        fitting = {mark for mark in marks if re.fullmatch(_WRITTEN[mark], text)}
        if not fitting:
            return set(_WRITTEN)
        marks = fitting
    return marks


def unsettled_number(column: pd.Series) -> str | None:
    """A number such as 1.250 in a column whose other cells do not tell what its mark is."""
    example = None
    for text in map(str.strip, column.dropna().unique()):
        if _EITHER_WAY.fullmatch(text):
            example = example or text
        elif not (text.lstrip("-+").isdecimal() or text.lower() in MISSING):
            return None
    return example


def _floats(texts: pd.Series) -> np.ndarray:
    # pandas finds the numbers, but its own conversion can be off in the last digit.
    valid = pd.to_numeric(texts, errors="coerce").notna().to_numpy()
    numbers = np.full(len(texts), np.nan)
    try:
        numbers[valid] = texts[valid].to_numpy(dtype=object).astype(float)
    except ValueError:
        numbers[valid] = pd.to_numeric(texts[valid])
    return numbers


def to_attribute(
    column: pd.Series, place: Place, decimal: str | None, notes: list[str]
) -> np.ndarray:
    """A column of text as numbers if all its cells are numbers or empty, and else as text."""
    codes, texts = texts_of(column)
    missing = is_missing(texts)
    try:
        numbers = to_numbers(texts, decimal)
    except UnclearNumber as unclear:
        odd = unclear.position
        reason = str(unclear)
    else:
        words = np.isnan(numbers) & ~missing
        if not words.any() and (not missing.all() or (texts == "").all()):
            whole = (np.abs(numbers) < 2**53).all() and (numbers == np.floor(numbers)).all()
            return (numbers.astype(np.int64) if whole else numbers)[codes]
        odd = int(words.argmax())
        mostly_numbers = np.isfinite(numbers)[codes].mean() >= 0.5
        reason = f'"{texts[odd]}" is not a number.' if mostly_numbers else ""
    if reason:
        row = int((codes == odd).argmax())
        notes.append(f'Kept the column "{column.name}" as text. {place(row)}: {reason}')
    elif (texts == "NA").any():
        notes.append(f'Took NA in the column "{column.name}" for text, not for an empty cell.')
    return np.where(texts == "", None, texts.to_numpy(dtype=object))[codes]
