"""How well a fit predicts cascades that it has not seen."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np
import pandas as pd

from dmpframe.analysis.marginal_scores import marginal_scores, marginal_tally
from dmpframe.analysis.populations import populations_of_fit
from dmpframe.analysis.scenario import Scenario, ScenarioOptions
from dmpframe.data.cascades import Cascades
from dmpframe.data.network import Network
from dmpframe.engine.dynamics.transitions import Values
from dmpframe.engine.likelihood.filtering import BINS, FLOOR
from dmpframe.engine.likelihood.latent.filtering import filtered_over_kinds, surprisal_of_recording
from dmpframe.engine.likelihood.latent.recording import require_recorded
from dmpframe.engine.observation.evidence import Evidence
from dmpframe.engine.observation.replicas import names_cascades
from dmpframe.engine.parameters.kinds import Kinds
from dmpframe.engine.process import Process
from dmpframe.engine.runtime.workers import Threads
from dmpframe.errors import FitWarning, InputError, counted
from dmpframe.fitting.features import onset_state, refuse
from dmpframe.interfaces.observation import ObservationModel
from dmpframe.io.cascades import cascades_from
from dmpframe.io.keywords import sort_keywords
from dmpframe.io.options import CascadeOptions
from dmpframe.options.config import check_fields, structure
from dmpframe.options.signatures import Choice, Table, Time, given
from dmpframe.results.result import Result
from dmpframe.results.storage import load

#: The particles together follow about this many steps of nodes and arcs, within the two limits.
_WORK = 5e9
_FEWEST_PARTICLES = 20
_MOST_PARTICLES = 500
_ALIKE = Kinds.one()
#: What each measure is, in words.
MEASURES = {
    "exact": "the exact log-likelihood",
    "sampled": "the log-likelihood, with what was not seen sampled by a particle filter",
    "marginals": "the log of the product of each node's marginal, by message passing",
}


@attrs.frozen(kw_only=True)
class ScoreOptions:
    """How :func:`score` and :func:`compare` measure."""

    #: Score each node's report alone, given only the sources. Every model allows this.
    marginals: bool = False
    #: How many guesses at what was not seen to follow; by default 500, or fewer for large data.
    particles: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(2))
    )
    #: Fixes every random draw.
    rng: int = attrs.field(default=0, validator=attrs.validators.ge(0))
    #: How many cores to use; by default all. The result does not depend on it.
    threads: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(1))
    )

    def __attrs_post_init__(self) -> None:
        check_fields(self)


@attrs.frozen(kw_only=True)
class ScoredCascades:
    """Where the cascades that :func:`score` is given differ from those of the fit."""

    #: How to read them.
    cascades: CascadeOptions
    #: The nodes with one entry in this column are a cascade, which the entry names. The others
    #: take no part in it.
    population: str | None = None
    #: What stands between an activation and its report, in the order in which it happens.
    observations: tuple[ObservationModel, ...]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Score:
    """What :func:`score` found. ``print`` it for a summary."""

    #: ``exact`` and ``sampled`` both give the likelihood, and compare with each other.
    #: ``marginals`` compares only with itself.
    measure: Literal["exact", "sampled", "marginals"]
    #: The sum over all cascades, given their known sources.
    log_likelihood: float
    #: Minus the log-likelihood, per cascade and node that takes part. Lower is better.
    loss: float
    #: The standard error of ``loss``, from its spread between cascades.
    loss_error: float
    #: One row per ``cascade``: its ``log_likelihood``, and its ``surprises``, the reports that
    #: the fit rules out. Each of those counts with a probability of 10⁻¹².
    cascades: pd.DataFrame
    #: One row per bin of predicted probability, from ``low`` to ``high``: the ``count`` of
    #: predictions, their mean as ``predicted``, and the share that came true as ``observed``.
    calibration: pd.DataFrame
    #: What those predictions are of.
    forecast: str
    #: What was changed or assumed on the way.
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Score of {len(self.cascades)} cascades: loss {self.loss:.4f}, {self.measure}>"

    def __str__(self) -> str:
        lines = [
            f"{counted(len(self.cascades), 'cascade')}, scored by {MEASURES[self.measure]}.",
            f"Log-likelihood {self.log_likelihood:,.1f}.",
            f"Loss {self.loss:.4f} ± {self.loss_error:.4f} per cascade and node; lower is better.",
        ]
        if len(self.calibration):
            lines += ["", f"Calibration of the probability that {self.forecast}:"]
            lines.append(self.calibration.to_string(index=False, float_format="{:.4f}".format))
        return "\n".join(lines)


def score(
    fit: Result | str | os.PathLike[str],
    cascades: Any,
    /,
    *,
    marginals: bool = False,
    particles: int | None = None,
    rng: int = 0,
    threads: int | None = None,
    population: str | None = None,
    observations: Iterable[Choice[ObservationModel]] | None = None,
    delay: Iterable[float] | None = None,
    underreporting: float | None = None,
    weekends: float | None = None,
    snapshots: Iterable[int] | None = None,
    final: bool | None = None,
    hidden: Iterable[str | int] | Mapping[Any, Iterable[str | int]] | None = None,
    tests: Any = None,
    format: str | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    part: str | None = None,
    dates: Literal["day-first", "month-first"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    horizon: int | None = None,
    step: float | str | None = None,
    origin: Time | None = None,
    end: Time | None = None,
    empty: Literal["never", "unknown", "unobserved"] | None = None,
    never: float | Literal["none"] | None = None,
    keep_first: bool | None = None,
    cascade_table: Table | None = None,
    **other_observations: Any,
) -> Score:
    """Give the log-likelihood and the calibration of a fit, or its folder, on other cascades.

    The cascades are read, and taken to have been observed, as those of the fit were. Options of
    :func:`read_cascades` override the fit's one by one. Observation models, as :func:`fit` takes
    them, replace all of the fit's: ``observations=[]`` says that everything was seen.

    Keywords:

    marginals : bool, default False
        Score each node's report alone, given only the sources. Every model allows this.
    particles : int, default None
        How many guesses at what was not seen to follow; by default 500, or fewer for large data.
    rng : int, default 0
        Fixes every random draw.
    threads : int, default None
        How many cores to use; by default all. The result does not depend on it.
    population : str, default None
        The nodes with one entry in this column are a cascade, which the entry names. The others
        take no part in it.
    observations : Iterable[Choice[ObservationModel]], default None
        What stands between an activation and its report, in the order in which it happens.
    delay : Iterable[float], default None
        Each activation is reported after a random delay, and missed if that passes the horizon.
        Give the probability of a delay of 0, 1, 2, … steps. If they are not given, a fit learns
        them.
    underreporting : float, default None
        Each activation goes unreported with some probability. Give the probability that an
        activation is never reported. If it is not given, a fit learns it.
    weekends : float, default None
        A report that is due on a Saturday or Sunday may be missed. Give the probability that it is.
        If it is not given, a fit learns it.
    snapshots : Iterable[int], default None
        States are seen at some steps. A row's time is the first that shows the node active. Give
        the steps at which states were seen, counted from the start of each cascade.
    final : bool, default None
        Only the final state is seen: apart from the sources, each row has the last step.
    hidden : Iterable[str | int] | Mapping[Any, Iterable[str | int]], default None
        Some nodes never report. A row for one at a cascade's start still names a source. Give the
        hidden nodes, or for each cascade those that are hidden in it.
    tests : Any, default None
        Tests say whether a node had been activated by some time. Give a file or DataFrame with the
        columns ``cascade``, ``node``, ``time`` and ``result``.
    format : str, default None
        The name of a reader. By default it is detected from the content.
    columns : Mapping[str, str], default None
        For each role, the name of its column, or its position counted from 1.
    encoding : str, default None
        The text encoding, such as ``cp1252``. Unicode needs none.
    part : str, default None
        Which sheet of a workbook, file of a zip archive or relations of a network to read.
    dates : Literal["day-first", "month-first"], default None
        How to read a date such as 01/02/2024, if no other date settles it.
    decimal : Literal["point", "comma"], default None
        The decimal mark in a number such as 1,234, if no other number settles it.
    horizon : int, default None
        Steps 0 to ``horizon - 1`` of each cascade were observed. By default, the longest cascade.
    step : float | str, default None
        The length of a step: a number, or for dates a duration such as ``6h``, ``week``, ``month``.
    origin : Time, default None
        The time at which all cascades start. By default each starts at its earliest row. With
        ``unknown``, each began some time before that.
    end : Time, default None
        The time at which observation stopped. The step that holds it is the last observed.
    empty : Literal["never", "unknown", "unobserved"], default None
        What an empty time means: ``never`` activated, activated at an ``unknown`` time, or
        ``unobserved``.
    never : float | Literal["none"], default None
        A number in the time column that means never, such as -1; or ``none`` if all are times.
    keep_first : bool, default None
        Keep the earliest row of a node that has several in one cascade, instead of refusing them.
    cascade_table : Table, default None
        A table with a column ``cascade``, and attributes.
    """
    own, data = sort_keywords(given(score, locals()), ScoreOptions, ScoredCascades)
    fit = fit if isinstance(fit, Result) else load(fit)
    reading = data["cascades"]
    if not isinstance(cascades, Cascades):
        inherited = {"horizon": fit.inputs["cascades"]["horizon"], **fit.config["cascades"]}
        of_one_file = ("path", "part", "encoding")
        reading = {k: v for k, v in inherited.items() if k not in of_one_file} | reading
    column = structure(
        data.get("population", fit.config.get("population")), str | None, "population"
    )
    populations = None
    if column is not None:
        populations = populations_of_fit(fit, column)
    cascades = cascades_from(cascades, structure(reading, CascadeOptions), populations)
    found = score_fit(fit, cascades, _observations(fit, data), structure(own, ScoreOptions))
    if "particles" in own and found.measure != "sampled":
        raise InputError(f"particles: this would do nothing for {MEASURES[found.measure]}.")
    for warning in _warnings(fit, cascades, found):
        warnings.warn(warning, FitWarning, stacklevel=2)
    return found


def score_fit(
    fit: Result,
    cascades: Cascades,
    observations: Sequence[ObservationModel],
    options: ScoreOptions,
) -> Score:
    """As :func:`score`, with everything read."""
    scenario = Scenario.of(fit, ScenarioOptions(), cascades)
    evidence = scenario.evidence(cascades, observations)
    onset = onset_state(scenario.process.model, fit.config.get("onset"))
    evidence = attrs.evolve(evidence, onset=onset)
    min_size = fit.config.get("min_size", 0)
    given = scenario.process, scenario.values, cascades, evidence, options
    return score_values(*given, kinds=scenario.kinds, min_size=min_size)


def score_values(
    process: Process,
    values: Values,
    cascades: Cascades,
    evidence: Evidence,
    options: ScoreOptions,
    kinds: Kinds = _ALIKE,
    min_size: int = 0,
) -> Score:
    """Score given values of the parameters by the best measure that the model allows."""
    rng = np.random.default_rng(options.rng)
    threads = Threads(options.threads)
    tally = None
    notes = [*cascades.provenance.notes, *evidence.notes]
    measure: Any = "marginals"
    latent = ("kinds",) * kinds.several + ("min_size",) * (min_size > 0)
    if min_size:
        require_recorded(evidence, process.timeline, cascades.names, min_size)
    if options.marginals or process.transitions is None:
        refuse("A score by marginals", latent, "Score the likelihood.")
        logs, surprises = marginal_scores(process, values, evidence, threads)
    else:
        particles = options.particles or _affordable_particles(process, evidence)
        found = filtered_over_kinds(process, values, evidence, kinds, particles, rng, threads)
        logs = found.log_likelihood
        surprises = found.surprises
        if min_size:
            logs += surprisal_of_recording(
                process, values, evidence, kinds, min_size, particles, rng
            )
        measure = "sampled" if found.sampled.any() or min_size else "exact"
        tally = found.tally if _all_or_nothing(evidence) else None
        if evidence.recovery is not None:
            notes.append("Activations were scored. Recoveries were taken as given.")
    forecast = "a node activates in the next step, given all reports so far"
    if latent:
        tally = np.zeros((len(BINS), 3))
        notes.append(f"There is no calibration for a fit with {latent[0]}.")
    elif tally is None:
        forecast = "a node has been reported by a step, given only the sources"
        tally = marginal_tally(process, values, cascades, evidence, rng, threads)
    nodes = taking_part(cascades, process.network)
    loss = -logs.sum() / nodes.sum()
    spread = (logs + loss * nodes).std(ddof=1) if len(logs) > 1 else np.nan
    return Score(
        measure=measure,
        log_likelihood=float(logs.sum()),
        loss=float(loss),
        loss_error=float(spread / np.sqrt(len(logs)) / nodes.mean()),
        cascades=pd.DataFrame(
            {"cascade": cascades.names, "log_likelihood": logs, "surprises": surprises}
        ),
        calibration=_calibration(tally),
        forecast=forecast,
        notes=tuple(notes),
    )


def taking_part(cascades: Cascades, network: Network) -> np.ndarray:
    """For each cascade, the number of nodes by which its loss is divided."""
    if cascades.closed:
        return np.bincount(cascades.cascade, minlength=len(cascades))
    return np.full(len(cascades), len(network.nodes))


def _affordable_particles(process: Process, evidence: Evidence) -> int:
    """A particle follows the reported nodes, and about as large a share of the unseen ones."""
    network = process.network
    nodes = len(network.nodes)
    cascades = len(evidence.ends)
    followed = len(evidence.node) / max(1 - evidence.hidden.mean(), 1 / nodes)
    work = min(followed, cascades * nodes) * (1 + len(network.tails) / nodes)
    if process.background and not evidence.closed:
        work += cascades * nodes
    affordable = _WORK // max(work * evidence.horizon, 1)
    return int(np.clip(affordable, _FEWEST_PARTICLES, _MOST_PARTICLES))


def _observations(fit: Result, data: Mapping[str, Any]) -> tuple[ObservationModel, ...]:
    if "observations" in data:
        return fit._completed(structure(data, ScoredCascades).observations)
    observations = fit.observations
    for observation in observations:
        if names_cascades(observation):
            raise InputError(
                f"{observation.name}: the fit lists these nodes for each of its own cascades. "
                "Say how the new cascades were observed."
            )
    return observations


def _all_or_nothing(evidence: Evidence) -> bool:
    """Whether each node is either seen to the step, until its cascade ends, or not at all."""
    if evidence.onset or evidence.lead:
        return False
    possible = evidence.weights > 0
    settled = (possible.sum(axis=1) == 1) | evidence.silent
    vague_from = np.where(settled, evidence.horizon, possible.argmax(axis=1))  # by kind
    by_window = vague_from[evidence.defaults[:, np.unique(evidence.view)]].min(axis=1)
    of_rows = vague_from[evidence.kind] >= evidence.ends[evidence.cascade]
    return bool(of_rows.all() and (by_window[evidence.window] >= evidence.ends).all())


def _calibration(tally: np.ndarray) -> pd.DataFrame:
    count, predicted, observed = tally.T
    table = pd.DataFrame({"low": [0, *BINS[:-1]], "high": BINS, "count": count.astype(np.int64)})
    table = table.assign(predicted=predicted / count.clip(1), observed=observed / count.clip(1))
    return table[count > 0].reset_index(drop=True)


def _warnings(fit: Result, cascades: Cascades, found: Score) -> list[str]:
    doubts = []
    surprises = found.cascades["surprises"]
    if (
        cascades.provenance.sha256
        and cascades.provenance.sha256 == fit.inputs["cascades"]["sha256"]
    ):
        doubts.append("The fit was learnt from this very file, so the score flatters it.")
    if surprises.any():
        missed = " But the particles may just have missed one, so first try more --particles."
        doubts.append(
            f"The fit has no explanation for {surprises.sum():,} of the reports, for example in "
            f'cascade "{cascades.names[surprises.argmax()]}". Each was scored with probability '
            f"{FLOOR:g}, which weighs heavily. A fit with --background explains any activation."
            + (missed if found.measure == "sampled" else "")
        )
    return doubts
