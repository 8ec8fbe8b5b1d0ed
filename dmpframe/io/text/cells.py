"""From delimited text in any dialect to a grid of text cells."""

import csv
import io
import re
from collections import Counter

import numpy as np
import pandas as pd

from dmpframe.errors import InputError
from dmpframe.io.export import unescape_formula
from dmpframe.io.text.columns import first_pair, is_role_name
from dmpframe.io.text.comments import (
    first_comment_among_rows,
    without_comments,
    without_tight_comments,
)
from dmpframe.io.text.headers import too_many_cells
from dmpframe.io.text.values import looks_measured
from dmpframe.limits import require_at_most, require_memory

#: Stands for any run of spaces and tabs.
BLANKS = " "
_SEPARATORS = ("\t", ";", "|", ",")
_HEAD_LINES = 200
_QUOTED = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*"(?![^\s,;|])')
#: A pointer to each cell, in the table of pandas and in the grid.
_BYTES_PER_CELL = 16


def head_of(text: bytes) -> list[str]:
    """The first lines, on which formats and dialects are detected."""
    lines = io.BytesIO(text)
    return [line.decode().rstrip("\n") for _ in range(_HEAD_LINES) if (line := lines.readline())]


def split_cells(text: bytes, name: str, notes: list[str], separator: str | None) -> pd.DataFrame:
    """Trimmed cells, indexed by line, without comments or empty rows and columns."""
    require_at_most("rows", text.count(b"\n"), f"Is {name} the right file?")
    head = head_of(text)
    declared = re.fullmatch(r'"?sep=(.)"?', head[0])
    bare = without_comments(text)
    separator = separator or (declared[1] if declared else _sniff(head_of(bare.lstrip())))
    if separator == BLANKS:
        bare = without_tight_comments(bare, notes)
    if bare is not text:
        if buried := first_comment_among_rows(text, bare):
            notes.append(f"Skipped the comments among the rows of {name}, as on line {buried}.")
        bare = _with_commented_header(bare, head, separator)
    cells, lines = _parse(_without_bare_na(bare, separator), name, separator)
    if b"'" in bare and re.search(rb"'[-=+@'\s]", bare):
        cells = np.frompyfunc(unescape_formula, 1, 1)(cells)
    filled = cells.astype(bool)
    rows, columns = filled.any(axis=1), filled.any(axis=0)
    if not rows.any():
        raise InputError(f"{name} is empty.")
    if not (rows.all() and columns.all()):
        cells, lines = cells[np.ix_(rows, columns)], lines[rows]
    if len(cells) > 2 and _are_units(cells[1]) and not _are_units(cells[2]):
        notes.append(f"Skipped the row of units on line {lines[1]} of {name}.")
        cells, lines = np.delete(cells, 1, axis=0), lines.delete(1)
    if _ends_with_totals(cells):
        notes.append(f"Skipped the row of totals on line {lines[-1]} of {name}.")
        cells, lines = cells[:-1], lines[:-1]
    return pd.DataFrame(cells, index=lines, dtype=object, copy=False)


def _are_units(row: np.ndarray) -> bool:
    return all(re.fullmatch(r"[-–]?|\([^\d,]*\)|\[[^\d,]*\]", cell) for cell in row)


def _ends_with_totals(cells: np.ndarray) -> bool:
    """Whether the last row is "Total" and numbers, and no other cell has that word."""
    first, *others = filter(None, cells[-1])
    above = len(cells) - 1
    # A total needs a header and two rows to add up.
    if above < 3 or not re.fullmatch(r"(?i)((grand )?totals?|sum):?", first):
        return False
    return bool(others) and all(map(looks_measured, others)) and not (cells[:-1] == first).any()


def _without_bare_na(text: bytes, separator: str) -> bytes:
    """Empty each NA of a file that quotes all its text, as R does."""
    if b"NA" not in text or b'"' not in text:
        return text
    head = head_of(text.lstrip())
    rows = _QUOTED.sub("", "\n".join(head[len(head) // 3 :]))
    unquoted = set(re.findall(r"\b[^\W\d]\w*", rows)) - {"NA", "NaN", "Inf", "TRUE", "FALSE"}
    # Quotes that are doubled belong to a label, and any tool would have written them.
    if unquoted or not re.search(r'(?<!")"[\w.]+"(?!")', "\n".join(head)):
        return text
    edge = rb" \t" if separator == BLANKS else re.escape(separator.encode())
    cell = rb'("[^"]*")|(?<![^\n%s])NA(?![^\n%s])' % (edge, edge)
    return re.sub(cell, lambda found: found[1] or b'""', text)


def _with_commented_header(bare: bytes, head: list[str], separator: str) -> bytes:
    """Restore the last comment that names the columns, as NumPy and SNAP write one."""
    top = len(bare) - len(bare.lstrip(b"\n"))
    rows = _rows(head[top : top + 1], separator)
    if not rows or sum(map(is_role_name, rows[0])) >= 2:
        return bare
    for line in reversed(range(top)):
        header = head[line].lstrip("#%\t ")
        names = next(iter(_rows([header], separator)), [])
        if len(names) != len(rows[0]) or any(map(looks_measured, names)):
            continue
        usual = sum(map(is_role_name, names))
        # Between spaces any remark has cells, so one usual name is not enough.
        if usual >= (2 if separator == BLANKS else 1) or first_pair(names):
            return bare[:line] + header.encode() + bare[line:]
    return bare


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    if separator == BLANKS:
        lines = [line.replace("\t", " ").strip() for line in lines]
    try:
        return [row for row in csv.reader(lines, delimiter=separator, skipinitialspace=True) if row]
    except csv.Error:  # A cell too long for the csv module.
        return [line.split(separator) for line in lines]


def _sniff(head: list[str]) -> str:
    """The separator that cuts the most lines into the same number of cells."""
    outside_quotes = _QUOTED.sub("text", "\n".join(head))
    lines = [line for line in outside_quotes.split("\n") if line.strip()]

    def agreeing(separator: str) -> int:
        widths = Counter(len(row) for row in _rows(lines, separator) if len(row) > 1)
        return max(widths.values(), default=0)

    best = max(_SEPARATORS, key=agreeing)
    words = [line.split() for line in lines]
    if best == "\t" and agreeing(BLANKS) > agreeing(best) + 1:
        mixed = all(line.split("\t") == line.split() for line in lines if "\t" in line)
        return BLANKS if mixed else best
    if best == "," and all(len(row) > 2 and "," not in row[0] for row in words):
        commas = [word for row in words for word in row if "," in word]
        if all(re.fullmatch(r"-?\d+,\d+", word) for word in commas):
            return BLANKS
    cut = sum(len(row) > 1 for row in _rows(lines, best))
    return best if 2 * cut >= len(lines) or agreeing(best) >= agreeing(BLANKS) else BLANKS


def _parse(text: bytes, name: str, separator: str) -> tuple[np.ndarray, pd.Index]:
    """The trimmed cells, and the line on which each row begins."""
    # A spare column catches longer rows, which pandas can cut short without a word.
    width = max(map(len, _rows(head_of(text.lstrip()), separator)), default=0) + 1
    size = _BYTES_PER_CELL * width * text.count(b"\n")
    require_memory(size, f"Reading {name} as a table of {width - 1:,} columns", "Is it one?")
    try:
        table = pd.read_csv(
            io.BytesIO(text),
            sep=r"\s+" if separator == BLANKS else separator,
            header=None,
            names=range(width),
            dtype=object,  # As "category", some versions of pandas would turn 007 into 7.
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != BLANKS,
        )
    except pd.errors.EmptyDataError:
        raise InputError(f"{name} is empty.") from None
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise too_many_cells(f"{name}, line {found[1]}") from None
        if found := re.search(r"inside string starting at row (\d+)", str(error)):
            raise InputError(f"{name}, line {int(found[1]) + 1}: a quote is not closed.") from None
        raise InputError(f"{name} cannot be read as a table: {error}") from None
    columns = [column.to_numpy() for _, column in table.items()]
    if not columns[-1].astype(bool).any():
        del columns[-1]
    cells = np.empty((len(table), len(columns)), dtype=object, order="F")
    lines = pd.RangeIndex(1, len(table) + 1, name="line")
    spanning = b'"' in text and len(table) < text.count(b"\n") + (not text.endswith(b"\n"))
    for k, column in enumerate(columns):
        np.frompyfunc(str.strip, 1, 1)(column, out=cells[:, k])
        if spanning:  # A quoted cell holds a line break.
            breaks = np.array([cell.count("\n") for cell in column])
            lines = lines + (breaks.cumsum() - breaks)
    return cells, lines
