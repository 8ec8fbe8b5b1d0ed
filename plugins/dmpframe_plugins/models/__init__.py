"""The built-in spreading models."""

import dmpframe
from dmpframe_plugins.models.complex import Complex
from dmpframe_plugins.models.continuous import Exponential, Rayleigh, Weibull
from dmpframe_plugins.models.ic import IC
from dmpframe_plugins.models.profile import Profile
from dmpframe_plugins.models.rumour import Rumour
from dmpframe_plugins.models.seir import SEIR
from dmpframe_plugins.models.si import SI
from dmpframe_plugins.models.sir import SIR
from dmpframe_plugins.models.threshold import Threshold


@dmpframe.hookimpl
def dmpframe_models() -> list[type[dmpframe.Model]]:
    return [
        SI,
        SIR,
        IC,
        SEIR,
        Profile,
        Threshold,
        Complex,
        Rumour,
        Exponential,
        Rayleigh,
        Weibull,
    ]
