"""The one rule by which cells become labels, whatever held them."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dmpframe.data.labels import as_whole, loosely, trimmed
from dmpframe.io.text.values import NO_LABEL, Place, holds_counts

_ERROR_CELLS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NULL!", "#NUM!", "#SPILL!"}
_FRACTION = re.compile(r"-?\d*\.\d*[1-9]\d*")
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d\d")
#: More negative labels than this are a numbering, not codes.
_MOST_CODES = 3


def number_labels(
    columns: Sequence[pd.Series], noun: str, place: Place, notes: list[str], *, exact: bool = False
) -> tuple[list[np.ndarray], list[Hashable]]:
    """For each column the number of each row's label, or -1 for none; and the distinct labels.

    Labels with the same text are one. They are numbered as they appear: in the first column, and
    then in the others row by row. With ``exact`` none is respelt or taken for missing.
    """
    factorized = [pd.factorize(column) for column in columns]
    labels = [label for _, distinct in factorized for label in distinct.tolist()]
    if len(columns) == 1 and holds_counts(columns[0]):  # They are distinct and in order already.
        return [factorized[0][0]], labels
    if len(columns) == 1 and _are_plain(labels):  # So are these.
        notes.append(note_lookalikes(labels, noun))
        return [factorized[0][0]], labels
    order = _order_of_appearance([codes for codes, _ in factorized], len(labels))
    labels = np.fromiter(labels, dtype=object)[order].tolist()
    if not (exact or _are_plain(labels)):
        labels = _respelt([_typed(label) for label in labels], noun, notes)
        missing = _missing(labels, noun, place, notes)
        labels = [None if label in missing else label for label in labels]
    texts = np.array([None if label is None else str(label) for label in labels], dtype=object)
    number, distinct_texts = pd.factorize(texts)
    notes += [note_lookalikes(distinct_texts, noun), _note_codes(distinct_texts, noun)]
    distinct_labels = [labels[k] for k in first_places(number).tolist()]
    number = number[order.argsort()]
    numbered = []
    offset = 0
    for codes, distinct in factorized:
        # pandas gives a missing cell the code -1, which picks the -1 that is appended.
        numbered.append(np.append(number[offset : offset + len(distinct)], -1)[codes])
        offset += len(distinct)
    return numbered, distinct_labels


def _order_of_appearance(columns: list[np.ndarray], count: int) -> np.ndarray:
    """The order of the distinct values of all columns, given the codes of each."""
    rows = [first_places(codes) for codes in columns[1:]]
    in_first = np.full(count - sum(map(len, rows)), -1)
    return np.concatenate([in_first, *rows]).argsort(kind="stable")


def _are_plain(labels: list[Any]) -> bool:
    """Whether all are texts of letters and digits that no rule touches, which saves much time."""
    if set(map(type, labels)) != {str} or not {"", *NO_LABEL}.isdisjoint(labels):
        return False
    joined = "".join(labels)
    return joined.isascii() and joined.isalnum()


def first_places(codes: np.ndarray) -> np.ndarray:
    """Where each code first occurs, given that they are numbered in order of appearance."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def required_labels(
    column: pd.Series, noun: str, place: Place, notes: list[str]
) -> tuple[np.ndarray, list[str]]:
    """The number of each row's label and the labels as text, where every row must have one."""
    # Where no label may be missing, a word such as NA is one.
    literal = Place(place.name, place.index)
    (codes,), labels = number_labels([column], noun, literal, notes)
    if (codes < 0).any():
        cell = column.iloc[codes.argmin()]
        is_error = isinstance(cell, str) and cell in _ERROR_CELLS
        found = f"the error cell {cell}" if is_error else "empty or missing"
        place.refuse(codes < 0, f"the {noun} is {found}. Fill it in, or remove the row.")
    return codes, list(map(str, labels))


def _typed(label: Hashable) -> Hashable:
    # One missing value is enough for pandas to turn whole numbers into floats.
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return trimmed(label) if isinstance(label, str) else label


def _respelt(labels: list[Hashable], noun: str, notes: list[str]) -> list[Hashable]:
    """Read 12.0 as 12, unless labels such as 12.5 show that the point is meant."""
    dotted = [text for text in labels if isinstance(text, str) and ("." in text or "+" in text)]
    if rounded := next(filter(_ROUNDED.fullmatch, dotted), None):
        notes.append(
            f'The {noun} "{rounded}" looks like a long number that a spreadsheet rounded, so '
            "several may have become one. Export the labels as text."
        )
    whole: dict[Hashable, str] = {text: as_whole(text) for text in dotted}
    changed = [text for text in dotted if whole[text] != text]
    if not changed or any(map(_FRACTION.fullmatch, dotted)):
        return labels
    notes.append(f'Read labels such as "{changed[0]}" as "{whole[changed[0]]}".')
    return [whole.get(label, label) for label in labels]


def _missing(labels: list[Hashable], noun: str, place: Place, notes: list[str]) -> set[str]:
    """The labels that stand for an empty cell. NA does if it has no quotes, among numbered ones."""
    distinct = set(labels)
    errors = _ERROR_CELLS & distinct
    words = set(NO_LABEL) & distinct
    if errors:
        notes.append(f"Took the error cell {min(errors)} in {place.name} for an empty one.")
    missing = errors | {""}
    others = distinct - missing - words if words else set()
    numbered = bool(others) and all(re.search(r"\d", str(label)) for label in others)
    for word in sorted(words):
        if numbered and word in place.unquoted:
            missing.add(word)
            notes.append(f'Took {word} for an empty cell. If it is a {noun}, write "{word}".')
        else:
            notes.append(f'Took "{word}" for a {noun}. If it means none, leave the cell empty.')
    return missing


def note_lookalikes(labels: Sequence[str], noun: str) -> str:
    """Point out two labels that are probably one, typed in two ways."""
    if (joined := "".join(labels)).isascii() and joined.isdigit():
        return ""
    seen: dict[str, str] = {}
    for label in labels:
        if (other := seen.setdefault(loosely(label), label)) != label:
            return (
                f'Took "{other}" and "{label}" for two {noun}s. If they are one, spell them alike.'
            )
    return ""


def _note_codes(labels: Sequence[str], noun: str) -> str:
    """Point out a few negative numbers among the labels, which surveys and sensors use as codes."""
    if "-" not in "".join(labels):
        return ""
    negative = [label for label in labels if label[:1] == "-" and label[1:].isdecimal()]
    if not 0 < len(negative) <= _MOST_CODES:
        return ""
    return (
        f"Took the negative {' and '.join(negative)} for labels of {noun}s. If they are codes for "
        "none, leave such cells empty."
    )
