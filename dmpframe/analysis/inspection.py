"""What was understood of a network and its cascades, before any fit."""

from typing import Any

from dmpframe.data.cascades import Cascades
from dmpframe.data.network import Network


def inspect(network: Network, cascades: Cascades | None = None, hidden: Any = ()) -> dict[str, Any]:
    """Summarise the data in JSON values."""
    return {"nodes": len(network.nodes), "arcs": len(network.tails)}


def describe(summary: dict[str, Any]) -> str:
    """Put a summary into words."""
    return "\n".join(f"{key}: {value}" for key, value in summary.items())


def binning_note(network: Network, cascades: Cascades) -> str | None:
    """Say how often binning puts a cause and its effect in one step."""
    return None
