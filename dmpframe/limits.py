"""The largest inputs that are accepted, all far above real use."""

import psutil

from dmpframe.errors import InputError

LIMITS = {
    "nodes": 100_000_000,
    "arcs": 1_000_000_000,
    "steps": 5_000,
    "rows": 1_000_000_000,
    "unpacked bytes": 16 * 2**30,
}


def require_at_most(what: str, count: int, advice: str = "") -> None:
    """Refuse ``count`` of ``what``, a key of :data:`LIMITS`, if it is over the limit."""
    if count > LIMITS[what]:
        raise InputError(
            f"{count:,} {what} are over the limit of {LIMITS[what]:,}. {advice}".strip()
        )


def free_memory() -> int:
    """The bytes that can be allocated now."""
    return int(psutil.virtual_memory().available)


def require_memory(size: float, purpose: str, advice: str) -> None:
    """Refuse, before allocating them, ``size`` bytes that the machine does not have."""
    if size > (free := free_memory()):
        raise InputError(
            f"{purpose} needs about {size / 1e9:,.1f} GB of memory, "
            f"and {free / 1e9:,.1f} GB are free. {advice}"
        )
