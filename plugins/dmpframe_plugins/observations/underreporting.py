"""Reports that never come."""

import attrs
import numpy as np

import dmpframe
from dmpframe_plugins.observations.hidden import Labels


@attrs.frozen
class Underreporting(dmpframe.ObservationModel):
    """Each activation goes unreported with a known probability."""

    name = "underreporting"

    #: The probability that an activation is never reported.
    missed: float
    #: The nodes that under-report, or such a list for each cascade. By default, all.
    nodes: Labels | dict[str, Labels] | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not 0 <= self.missed < 1:
            raise dmpframe.InputError(
                f"missed must be a probability below 1, not {self.missed}. "
                "Nodes that never report are hidden."
            )

    @classmethod
    def example(cls) -> "Underreporting":
        return cls(0.2)

    def channel(self, horizon: int) -> np.ndarray:
        channel = (1 - self.missed) * np.eye(horizon + 1)
        channel[:, horizon] += self.missed
        return channel

    def affects(self) -> Labels | dict[str, Labels] | None:
        return self.nodes
