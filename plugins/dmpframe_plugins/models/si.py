"""The reference model."""

from typing import Any

import attrs

import dmpframe


@attrs.frozen
class SI(dmpframe.EdgeModel):
    """An active node tries each neighbour at every step, with probability alpha, for ever."""

    name = "si"
    states = ("I",)
    parameters = (dmpframe.EdgeParameter("alpha"),)

    def update(self, phi: Any, p: Any) -> tuple[Any, dict[str, Any]]:
        return p.alpha * phi.I, {"I": (1 - p.alpha) * phi.I}
