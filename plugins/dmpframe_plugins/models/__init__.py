"""The built-in spreading models."""

import dmpframe
from dmpframe_plugins.models.ic import IC
from dmpframe_plugins.models.profile import Profile
from dmpframe_plugins.models.seir import SEIR
from dmpframe_plugins.models.si import SI
from dmpframe_plugins.models.sir import SIR


@dmpframe.hookimpl
def dmpframe_models() -> list[type[dmpframe.Model]]:
    return [
        SI,
        SIR,
        IC,
        SEIR,
        Profile,
    ]
