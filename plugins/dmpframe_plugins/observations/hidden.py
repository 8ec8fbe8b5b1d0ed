"""Nodes that report nothing."""

import attrs
import numpy as np

import dmpframe

Labels = tuple[str | int, ...]


@attrs.frozen
class Hidden(dmpframe.ObservationModel):
    """Some nodes never report. A row for one at a cascade's start still names a source."""

    name = "hidden"

    #: The hidden nodes, or for each cascade those that are hidden in it.
    nodes: Labels | dict[str, Labels]

    @classmethod
    def example(cls) -> "Hidden":
        return cls(("B",))

    def channel(self, horizon: int) -> np.ndarray:
        never = np.zeros((horizon + 1, horizon + 1))
        never[:, horizon] = 1
        return never

    def affects(self) -> Labels | dict[str, Labels]:
        return self.nodes
