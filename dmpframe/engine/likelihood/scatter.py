"""The information from the scatter between many cascades.

Under the model, the covariance of the cascades' scores is the Fisher information. Where most is
hidden it has far less noise than Louis's identity, which takes a small difference of large terms.
The sweeps between one measurement and the next count towards two halves in turn, and multiplying
one half by the other cancels the sampler's noise.
"""

import operator
from functools import partial

import numpy as np
from scipy import sparse

from dmpframe.engine.likelihood.ensemble import Ensemble

#: The least share of plain EM's curvature that a step is divided by.
_LEAST_DAMPING = 0.01


class Scatter:
    """``rivals`` is by factor: how many causes compete for the activations that it bears on."""

    def __init__(self, ensemble: Ensemble, rivals: np.ndarray) -> None:
        self._ensemble = ensemble
        self._rivals = rivals
        #: The half to which sweeps count at present.
        self.half = 0
        #: By factor: the share of plain EM's curvature that a step needs to be divided by.
        self.damping = np.ones(len(rivals))
        self._sweeps = np.zeros(2)
        #: By half, the shards' sums if no sweep has added to them since they were fetched.
        self._fetched: dict[int, list[np.ndarray]] = {}
        # By factor, sums over the measurements: of squared scores, and of their expectation.
        self._squares = np.zeros(len(rivals))
        self._expected = np.zeros(len(rivals))
        # Since the last measurement, the squared scores of the Rao-Blackwellised sweeps.
        self._averaged_squares = np.zeros(len(rivals))
        self._averaged_sweeps = 0

    def count_sweep(self, squares: np.ndarray) -> None:
        """Take note of an ordinary sweep."""
        self._sweeps[self.half] += 1
        self._fetched.pop(self.half, None)
        self._averaged_squares += squares
        self._averaged_sweeps += 1

    def count_measurement(self, squares: np.ndarray, expected: np.ndarray) -> None:
        """Take note of a sweep that scored the histories just as they were drawn."""
        self._sweeps[self.half] += 1
        self._fetched.pop(self.half, None)
        self._squares += squares
        self._expected += expected
        self._update_damping(squares)
        self.half = 1 - self.half

    def forget(self) -> None:
        self._sweeps[:] = 0
        self._fetched.clear()
        self._squares[:] = 0
        self._expected[:] = 0

    def scores(self, slopes: sparse.csr_array) -> np.ndarray:
        """The mean scores as ``[half, group, parameter]``, of the halves that have had a sweep."""
        begun = np.flatnonzero(self._sweeps)
        # They can fill hundreds of megabytes, so they stay in single precision and are copied once.
        scores = np.empty((len(begun), slopes.shape[1], self._ensemble.groups), np.float32)
        for half, own in zip(begun.tolist(), scores, strict=True):
            if half not in self._fetched:
                self._fetched[half] = self._ensemble.call("summed_scores", half)
            weights = (slopes.T / -self._sweeps[half]).astype(np.float32)
            products = [partial(operator.matmul, weights, sums.T) for sums in self._fetched[half]]
            np.concatenate(self._ensemble.here.run(products), axis=1, out=own)
        return scores.mT

    def scale(self, slopes: sparse.csr_array) -> np.ndarray:
        """What brings each parameter's scores to the size that the model expects of them.

        They stray from it by chance if events are few, and are too large if cascades differ.
        """
        squares = self._squares @ slopes.power(2)
        expected = self._expected @ slopes.power(2)
        return np.sqrt(np.divide(expected, squares, out=np.zeros_like(squares), where=squares > 0))

    def _update_damping(self, squares: np.ndarray) -> None:
        """An averaged score responds to ``x`` as much less as its variance is smaller.

        But it responds to the other arcs into its receiver too, and to those of the neighbours.
        """
        if self._averaged_sweeps and not self._ensemble.exact:
            scored = squares > 0
            share = self._averaged_squares[scored] / self._averaged_sweeps / squares[scored]
            self.damping[:] = 1
            self.damping[scored] = (2 * self._rivals[scored] * share).clip(_LEAST_DAMPING, 1)
        self._averaged_squares[:] = 0
        self._averaged_sweeps = 0
