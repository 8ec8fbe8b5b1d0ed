"""A randomisation test of real cascades against their replicas.

If the fit is right, a cascade and its replicas are exchangeable. So taking one of them at random
for the real one, in each cascade, gives a data set that is as likely as the real. This needs few
simulations: one outbreak has thousands of replicas, and thousands of cascades have one each.
"""

import attrs
import numpy as np

#: How many such data sets are drawn. The least p-value is 1 / 1,000.
_DRAWS = 999
#: The draws are made in so many batches, which then fit in the processor's cache.
_BATCHES = 40


@attrs.frozen(eq=False)
class Contrast:
    """Some statistics, each a mean over cascades, in the real data and in the replicas."""

    #: By statistic, its value in the data. Of a range of values, it is that nearest ``expected``.
    observed: np.ndarray
    #: By statistic, its mean over the replicas.
    expected: np.ndarray
    #: As [draw, statistic]: observed less expected in each data set that was drawn.
    gaps: np.ndarray

    @classmethod
    def of(
        cls, least: np.ndarray, most: np.ndarray, replicas: np.ndarray, rng: np.random.Generator
    ) -> "Contrast":
        """``replicas`` is [cascade, replica, statistic].

        The real values, as [cascade, statistic], lie between ``least`` and ``most``. These differ
        where a time is known only as an interval, and the fit has the benefit of that doubt.
        """
        count, each, _ = replicas.shape
        versions = np.concatenate([least[:, None], replicas], axis=1, dtype=float)
        taken = rng.integers(each + 1, size=(_DRAWS, count, 1), dtype=np.int16)
        batches = np.array_split(taken, _BATCHES)
        as_real = np.concatenate(
            [np.tensordot(batch == np.arange(each + 1), versions, axes=2) for batch in batches]
        )
        others = versions.sum(axis=(0, 1)) - as_real
        expected = replicas.sum(axis=(0, 1)) / (count * each)
        observed = expected.clip(least.sum(axis=0) / count, most.sum(axis=0) / count)
        return cls(observed, expected, as_real / count - others / (count * each))

    def worst(self, negligible: float) -> int:
        """The statistic that is furthest out, in standard deviations. Gaps that matter go first."""
        gaps = self.observed - self.expected
        return int(np.lexsort((self._standardised(gaps), np.abs(gaps) >= negligible))[-1])

    def p_value(self, negligible: float = 0.0) -> float:
        """The share of data sets whose worst statistic is as far out as that of the real one.

        A gap below ``negligible`` counts as none. No model is exactly right, and enough cascades
        would reveal a flaw that is too small to matter.
        """
        gaps = np.vstack([self.observed - self.expected, self.gaps])
        furthest = self._standardised(np.where(np.abs(gaps) < negligible, 0, gaps)).max(axis=1)
        return float(np.mean(furthest >= furthest[0] * (1 - 1e-9)))

    def _standardised(self, gaps: np.ndarray) -> np.ndarray:
        spread = np.vstack([self.observed - self.expected, self.gaps]).std(axis=0)
        return np.divide(np.abs(gaps), spread, out=np.zeros_like(gaps), where=spread > 1e-12)
