"""What dmpframe raises and warns with, and phrases for the messages."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The data or the options cannot be used. The message gives the cause and the fix."""


class PluginError(RuntimeError):
    """A plugin breaks the contract of its extension point."""


class FitWarning(UserWarning):
    """A result was computed, but something about it needs the user's attention."""


def counted(count: int, noun: str) -> str:
    """As in "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return ``' Did you mean "…"?'`` for the closest known word, or nothing."""
    folded = {name.strip().casefold(): name for name in known}
    close = difflib.get_close_matches(word.strip().casefold(), folded, n=1)
    return f' Did you mean "{folded[close[0]]}"?' if close else ""
