"""The built-in optimizers."""

import dmpframe
from dmpframe_plugins.optimizers.adam import Adam
from dmpframe_plugins.optimizers.descent import Descent
from dmpframe_plugins.optimizers.lbfgsb import LBFGSB


@dmpframe.hookimpl
def dmpframe_optimizers() -> list[type[dmpframe.Optimizer]]:
    return [
        LBFGSB,
        Descent,
        Adam,
    ]
