"""The built-in spreading models."""

import dmpframe
from dmpframe_plugins.models.si import SI


@dmpframe.hookimpl
def dmpframe_models() -> list[type[dmpframe.Model]]:
    return [
        SI,
    ]
