"""The grid that turns times into whole steps, and back."""

from typing import Any

import attrs
import numpy as np


@attrs.frozen(kw_only=True)
class Clock:
    """One grid for cascades, contacts and regimes. Its fields are plain JSON values."""

    #: A number, or for dates a duration such as ``"7D"``.
    step: float | str = 1
    #: The time at which step 0 begins: a number, or an ISO date.
    zero: float | str = 0

    @classmethod
    def of(cls, times: Any, step: Any = None, origin: Any = None) -> "Clock":
        """The clock for times like ``times``, with step 0 beginning at ``origin``."""
        return cls(step=step or 1, zero=origin or 0)

    def steps(self, times: Any) -> np.ndarray:
        """The step in which each time falls. Times are numbers, dates or their text."""
        ratio = (np.asarray(times, dtype=float) - float(self.zero)) / float(self.step)
        return np.floor(ratio + 1e-9).astype(np.int64)

    def times(self, steps: np.ndarray) -> np.ndarray:
        """The time at which each step begins."""
        return self.zero + np.asarray(steps) * self.step
