"""The built-in observation models."""

import dmpframe
from dmpframe_plugins.observations.hidden import Hidden


@dmpframe.hookimpl
def dmpframe_observations() -> list[type[dmpframe.ObservationModel]]:
    return [
        Hidden,
    ]
