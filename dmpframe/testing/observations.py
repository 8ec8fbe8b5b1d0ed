"""The properties of an observation model."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from dmpframe.errors import InputError
from dmpframe.interfaces.observation import ObservationModel
from dmpframe.testing.asserts import given, require, require_close

_HORIZONS = 1, 2, 5, 8, 30, 400
_AXES = "activation step", "reported step"


def properties(observation: ObservationModel) -> list[Callable[[Any], None]]:
    return [conservation, repeatability, labels]


def conservation(observation: ObservationModel) -> None:
    """The channel is square, of side horizon + 1, with rows of probabilities that add up to 1."""
    for horizon, channel in _channels(observation):
        with given(f"horizon {horizon}"):
            require(channel.shape == (horizon + 1,) * 2, f"It has the shape {channel.shape}.")
            require_close("An entry", channel, channel.clip(0), 0, _AXES)
            require_close("The sum of a row", channel.sum(axis=1), 1, 1e-6, _AXES)


def repeatability(observation: ObservationModel) -> None:
    """The channel holds probabilities and draws nothing, so it is the same each time."""
    for horizon, channel in _channels(observation):
        with given(f"horizon {horizon}"):
            require_close(
                "The second time, an entry", observation.channel(horizon), channel, 0, _AXES
            )


def labels(observation: ObservationModel) -> None:
    """affects() gives None, a list of node labels, or such a list for each cascade's name."""
    affected = observation.affects()
    if affected is None:
        return
    for name, nodes in affected.items() if isinstance(affected, Mapping) else [("", affected)]:
        several = isinstance(nodes, Collection) and not isinstance(nodes, str)
        sound = several and all(isinstance(node, Hashable) for node in nodes)
        require(sound and isinstance(name, str), f"It gives {affected!r}.")


def _channels(observation: ObservationModel) -> Iterator[tuple[int, np.ndarray]]:
    """It may refuse some horizons, but not all."""
    refusals = []
    for horizon in _HORIZONS:
        try:
            with given(f"horizon {horizon}"):
                channel = np.array(observation.channel(horizon), float)
        except InputError as refusal:
            refusals.append(refusal)
        else:
            yield horizon, channel
    if len(refusals) == len(_HORIZONS):
        raise refusals[-1]
