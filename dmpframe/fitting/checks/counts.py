"""The checks "curve" and "sizes": counts of reported activations, against those of replicas."""

import math
from collections.abc import Callable

import attrs
import numpy as np
import pandas as pd

from dmpframe.engine.observation.replicas import Replicas, Reports
from dmpframe.errors import counted
from dmpframe.fitting.checks.randomisation import Contrast
from dmpframe.fitting.checks.sample import sample_note
from dmpframe.fitting.checks.verdict import LEVEL, TOO_LITTLE, Verdict
from dmpframe.fitting.problem import Problem
from dmpframe.results.report.selection import figure

#: The replicas together cover about this many nodes and arcs, within the limits below.
_WORK = 2e7
_FEWEST_REPLICAS = 20
_MOST_REPLICAS = 4000
_MOST_OF_ONE_CASCADE = 1000
#: A batch of replicas takes a pass over all arcs, so it is up to so many times the last.
_GROWTH = 6
#: The most steps, or sizes, at which the data are compared with the replicas.
_POINTS = 32
#: A gap of this share of the final count, or of the cascades, is too small to matter.
_NEGLIGIBLE = 0.02
#: Fewer cascades have no distribution of sizes to speak of.
_FEWEST_SIZES = 5

_CURVE_ADVICE = (
    "The estimates are an average over a course that the model does not describe, so they may "
    "be biased, and forecasts will be off. Try another model, a background, or regimes for periods "
    "that differ, and check how the cascades were observed. If you chose a method, try the default."
)
_SIZES_ADVICE = (
    "The cascades differ in a way that the model does not allow, so the estimates describe no "
    "typical one, and forecasts misjudge how large one can get. Let them differ with --kinds, "
    "and if small ones went unrecorded, say so with --min-size."
)


@attrs.frozen(eq=False)
class Counts:
    """Reported activations in the real cascades, and in replicas of a sample of them."""

    #: For each real report, its cascade, and the steps between which it may have come. A latest
    #: step of ``horizon`` says that it may not have come at all.
    cascade: np.ndarray
    earliest: np.ndarray
    latest: np.ndarray
    #: The number of real cascades.
    count: int
    #: The cascades that have replicas.
    sample: np.ndarray
    #: The reports by each step, as [cascade of the sample, replica, step].
    replicas: np.ndarray

    @classmethod
    def of(
        cls, problem: Problem, replicas: Replicas, order: np.ndarray, rng: np.random.Generator
    ) -> "Counts":
        """The sample is the first cascades of ``order``."""
        evidence = problem.evidence
        sample, by_step = replicated(problem, replicas.draw, order, rng)
        telling = (evidence.weights[:, -1] == 0) | ~evidence.silent
        rows = evidence.origin[telling[evidence.kind] & (evidence.origin >= 0)]
        cascades = problem.cascades
        rows = rows[cascades.earliest[rows] < cascades.ends[cascades.cascade[rows]]]
        return cls(
            cascade=cascades.cascade[rows],
            earliest=cascades.earliest[rows],
            latest=cascades.latest[rows],
            count=len(cascades),
            sample=sample,
            replicas=by_step,
        )

    @property
    def horizon(self) -> int:
        return self.replicas.shape[2]

    def curve(
        self, rng: np.random.Generator, name: str = "curve", what: str = "reported activations"
    ) -> tuple[pd.DataFrame, Verdict]:
        """The table ``Result.curves``, and its check."""
        steps = np.arange(self.horizon)
        tested = np.unique(np.linspace(0, self.horizon - 1, _POINTS).round().astype(int))
        least = self._real(self.latest)[:, tested]
        most = self._real(self.earliest)[:, tested]
        contrast = Contrast.of(least, most, self.replicas[..., tested], rng)
        below, above = self._band(contrast, least, rng)
        observed = np.bincount(self.latest, minlength=self.horizon)[: self.horizon].cumsum()
        predicted = self.replicas.mean(axis=(0, 1))
        table = pd.DataFrame(
            {
                "step": steps,
                "observed": observed / self.count,
                "predicted": predicted,
                "low": (predicted + np.interp(steps, tested, below)).clip(0),
                "high": predicted + np.interp(steps, tested, above),
            }
        )
        negligible = _NEGLIGIBLE * predicted[-1]
        worst = contrast.worst(negligible)
        seen = figure(contrast.observed[worst]).removesuffix(".0")
        remark = (
            f"By step {tested[worst]} the {what} number {seen}"
            f"{' per cascade' if self.count > 1 else ''}, and the fit expects "
            f"{figure(contrast.expected[worst])}."
        )
        return table, self._verdict(name, contrast, negligible, remark, _CURVE_ADVICE)

    def sizes(self, rng: np.random.Generator) -> tuple[pd.DataFrame, Verdict]:
        """The table ``Result.sizes``, and its check."""
        if self.count < _FEWEST_SIZES:
            reason = f"a distribution of sizes needs at least {_FEWEST_SIZES} cascades"
            return pd.DataFrame(), Verdict.not_made("sizes", reason)
        smallest = np.bincount(self.cascade[self.latest < self.horizon], minlength=self.count)
        largest = np.bincount(self.cascade, minlength=self.count)
        simulated = self.replicas[..., -1]
        pooled = np.append(simulated, smallest[self.sample])
        sizes = np.unique(np.quantile(pooled, np.linspace(0, 1, _POINTS), method="nearest"))
        least = largest[self.sample, None] <= sizes
        most = smallest[self.sample, None] <= sizes
        contrast = Contrast.of(least, most, simulated[..., None] <= sizes, rng)
        below, above = self._band(contrast, least, rng)
        table = pd.DataFrame(
            {
                "size": sizes,
                "observed": np.searchsorted(np.sort(smallest), sizes, "right") / self.count,
                "predicted": contrast.expected,
                "low": (contrast.expected + below).clip(0, 1),
                "high": (contrast.expected + above).clip(0, 1),
            }
        )
        worst = contrast.worst(_NEGLIGIBLE)
        remark = (
            f"{contrast.observed[worst]:.0%} of the cascades have at most "
            f"{counted(int(sizes[worst]), 'reported activation')}, and the fit expects "
            f"{contrast.expected[worst]:.0%}."
        )
        return table, self._verdict("sizes", contrast, _NEGLIGIBLE, remark, _SIZES_ADVICE)

    def _real(self, steps: np.ndarray) -> np.ndarray:
        """The real reports by each step, were they at ``steps``, as [cascade of sample, step]."""
        place = np.full(self.count, -1)
        place[self.sample] = np.arange(len(self.sample))
        used = (place[self.cascade] >= 0) & (steps < self.horizon)
        return _cumulative(place[self.cascade[used]], steps[used], len(self.sample), self.horizon)

    def _band(self, contrast: Contrast, real: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The gaps between which 95% of data sets lie, if the fit is right.

        The tables show all real cascades, which differ from the sample by its standard error.
        """
        used = len(self.sample)
        error = real.std(axis=0) * math.sqrt((1 - used / self.count) / used)
        gaps = contrast.gaps + error * rng.normal(size=(len(contrast.gaps), 1))
        return np.quantile(gaps, [0.025, 0.975], axis=0)

    def _verdict(
        self, name: str, contrast: Contrast, negligible: float, remark: str, advice: str
    ) -> Verdict:
        used, each, _ = self.replicas.shape
        # There are (each + 1) ** used data sets to draw from. With few, no p-value is small.
        if used * math.log(each + 1) < math.log(2 / LEVEL):
            reason = f"on a network this large, only {used * each} cascades are simulated"
            return Verdict.not_made(name, reason)
        p_value = contrast.p_value()
        passed = max(p_value, contrast.p_value(negligible)) > LEVEL
        if passed and p_value <= LEVEL:
            remark += f" {TOO_LITTLE}"
        worst = contrast.worst(negligible)
        return Verdict(
            name=name,
            observed=contrast.observed[worst],
            expected=contrast.expected[worst],
            p_value=p_value,
            passed=passed,
            remark=remark + sample_note(used, self.count),
            advice=advice,
        )


def replicated(
    problem: Problem,
    draw: Callable[[np.ndarray, np.random.Generator], Reports],
    order: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The first cascades of ``order``, and the reports by each step of their replicas."""
    evidence = problem.evidence
    horizon = problem.cascades.horizon
    size = len(problem.network.nodes) + len(problem.network.tails)
    if evidence.closed:
        size = max(size // len(order), 1)
    affordable = int(np.clip(_WORK / size, _FEWEST_REPLICAS, _MOST_REPLICAS))
    each = int(np.clip(affordable // len(order), 1, _MOST_OF_ONE_CASCADE))
    # Beyond that, one replica of each cascade costs less than the fit did, unless a bad fit makes
    # them far larger than the real ones. So they are drawn in batches, while they stay as small.
    waiting = order[:_MOST_REPLICAS]
    reports_left = 2 * len(evidence.node)
    batches: list[np.ndarray] = []
    counts = []
    while len(waiting) and reports_left >= 0:
        batch, waiting = np.split(waiting, [affordable])
        # The simulator is faster where cascades that start together follow each other.
        batch = batch[np.argsort(evidence.phases[batch], kind="stable")]
        drawn = draw(batch.repeat(each), rng)
        batches.append(batch)
        counts.append(_cumulative(drawn.cascade, drawn.step, len(batch) * each, horizon))
        reports_left -= len(drawn.step)
        affordable *= _GROWTH if _GROWTH * len(drawn.step) <= reports_left else 2
    return np.concatenate(batches), np.concatenate(counts).reshape(-1, each, horizon)


def _cumulative(cascade: np.ndarray, step: np.ndarray, count: int, horizon: int) -> np.ndarray:
    """How many entries have come by each step, as [cascade, step]."""
    cells = cascade.astype(np.int64) * horizon + step
    return np.bincount(cells, minlength=count * horizon).reshape(count, horizon).cumsum(axis=1)
