"""The built-in estimators."""

import dmpframe
from dmpframe_plugins.estimators.auto import Auto
from dmpframe_plugins.estimators.dmprec import DMPrec
from dmpframe_plugins.estimators.hts import HTS
from dmpframe_plugins.estimators.mle import MLE
from dmpframe_plugins.estimators.netrate import NetRate


@dmpframe.hookimpl
def dmpframe_estimators() -> list[type[dmpframe.Estimator]]:
    return [
        Auto,
        DMPrec,
        NetRate,
        MLE,
        HTS,
    ]
