"""Spreading with a latent period and recovery."""

from typing import Any

import attrs

import dmpframe


@attrs.frozen
class SEIR(dmpframe.EdgeModel):
    """An exposed node turns infectious with probability sigma per step, and then acts as in sir."""

    name = "seir"
    states = ("E", "I", "R")
    parameters = (
        dmpframe.EdgeParameter("alpha"),
        dmpframe.NodeParameter("sigma"),
        dmpframe.NodeParameter("mu"),
    )

    def update(self, phi: Any, p: Any) -> tuple[Any, dict[str, Any]]:
        kept = (1 - p.alpha) * phi.I
        return p.alpha * phi.I, {
            "E": (1 - p.sigma) * phi.E,
            "I": p.sigma * phi.E + (1 - p.mu) * kept,
            "R": phi.R + p.mu * kept,
        }
