"""When two spellings are one label."""

import re
import unicodedata
from decimal import Decimal

# As pandas and R write a whole number that they hold as a float: 12.0 and 1e+05, but not 0E8.
# A spreadsheet's 1.2E+01 is one too, but its 1.2E+11 is a longer label that has lost digits.
_AS_FLOAT = re.compile(
    r"-?(?:0|[1-9]\d*)\.0+|-?[1-9](?:\.\d+)?(?:e\+[01]|E\+0)\d|0(?:\.0+)?[eE]\+00"
)


def trimmed(label: str) -> str:
    """The label without spaces around it, and with its accents composed."""
    if label.isascii():
        return label.strip()
    visible = label.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ")
    return unicodedata.normalize("NFC", visible).strip()


def as_whole(label: str) -> str:
    """``12`` for ``12.0``. Any other label is unchanged."""
    if not _AS_FLOAT.fullmatch(label):
        return label
    number = Decimal(label)
    return str(int(number)) if number == number.to_integral_value() else label


def loosely(label: str) -> str:
    """The same for labels that are probably one, typed in two ways."""
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".0").strip(". ")
