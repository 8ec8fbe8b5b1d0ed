"""What an observation model is."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from dmpframe.registry import Plugin


class ObservationModel(Plugin):
    """How the step at which a node activates becomes the step at which it is reported.

    Several compose by multiplying their channels, in the order in which they are given.
    """

    kind = "observations"

    def channel(self, horizon: int) -> np.ndarray:
        """Return the matrix of P(reported at step ``s`` | activated at step ``t``), as ``[t, s]``.

        Both run from 0 to ``horizon``, which stands for "not yet" and "never reported". Each row
        sums to 1. Raise :class:`InputError` if the options do not suit this horizon.
        """
        raise NotImplementedError

    def affects(self) -> Sequence[Hashable] | Mapping[str, Sequence[Hashable]] | None:
        """The labels of the nodes seen through this channel, or such a list per cascade.

        The default, ``None``, means every node.
        """
        return None
