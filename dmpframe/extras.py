"""Optional dependencies."""

import importlib
from typing import Any

from dmpframe.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f'{purpose} needs the extra "{extra}": pip install {module}') from None
