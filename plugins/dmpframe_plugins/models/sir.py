"""Spreading with recovery."""

from typing import Any

import attrs

import dmpframe


@attrs.frozen
class SIR(dmpframe.EdgeModel):
    """After each round of attempts, an active node recovers with probability mu."""

    name = "sir"
    states = ("I", "R")
    parameters = (dmpframe.EdgeParameter("alpha"), dmpframe.NodeParameter("mu"))

    def update(self, phi: Any, p: Any) -> tuple[Any, dict[str, Any]]:
        kept = (1 - p.alpha) * phi.I
        return p.alpha * phi.I, {"I": (1 - p.mu) * kept, "R": phi.R + p.mu * kept}
