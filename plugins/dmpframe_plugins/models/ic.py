"""The independent cascade."""

from typing import Any

import attrs

import dmpframe


@attrs.frozen
class IC(dmpframe.EdgeModel):
    """A newly active node tries each neighbour once, with probability alpha."""

    name = "ic"
    states = ("I", "R")
    parameters = (dmpframe.EdgeParameter("alpha"),)

    def update(self, phi: Any, p: Any) -> tuple[Any, dict[str, Any]]:
        return p.alpha * phi.I, {"R": phi.R + (1 - p.alpha) * phi.I}
