"""Sampling the histories of cascades, and saying where that went wrong."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from dmpframe.analysis.reconstruction.outbreaks import OutbreakOptions, Outbreaks
from dmpframe.analysis.reconstruction.sources import source_prior
from dmpframe.analysis.reconstruction.tables import Tables
from dmpframe.analysis.scenario import fit_in
from dmpframe.engine.likelihood.posterior.chains import Posterior
from dmpframe.engine.likelihood.posterior.pooling import Summary
from dmpframe.engine.likelihood.posterior.recording import NO_CAUSE
from dmpframe.engine.runtime.workers import Threads
from dmpframe.errors import FitWarning, InputError, counted
from dmpframe.interfaces.estimator import Progress
from dmpframe.interfaces.model import Model
from dmpframe.interfaces.observation import ObservationModel
from dmpframe.io.keywords import sort_keywords
from dmpframe.options.config import check_fields, structure
from dmpframe.options.signatures import Choice, PerFile, Table, Time, given
from dmpframe.registry import registry
from dmpframe.results.reconstruction import Reconstruction

#: An error names at most so many nodes.
_MOST_NAMED = 5
#: An arc matters to a reconstruction if it transmitted with at least this probability.
_IN_PLAY = 0.05
#: Chains that disagree are advised to run this many times as long.
_LONGER = 10


@attrs.frozen(kw_only=True)
class SamplingOptions:
    """The prior on unknown sources, and how the histories are drawn."""

    #: Where the sources are unknown, the probability that a node is one, for all nodes or for each
    #: that can be. By default there is one source, and all nodes are alike.
    source_prior: float | dict[str, float] | None = None
    #: Where the sources are unknown, their number, or the probabilities of 1, 2, … of them.
    source_count: int | tuple[float, ...] | None = None
    #: How many histories to draw of each chain. By default the chains run until they agree.
    sweeps: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(1))
    )
    #: Fixes every random draw.
    rng: int = attrs.field(default=0, validator=attrs.validators.ge(0))
    #: How many cores to use; by default all. The result does not depend on it.
    threads: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(1))
    )

    def __attrs_post_init__(self) -> None:
        check_fields(self)


def reconstruct(
    source: Any,
    cascades: Any = None,
    /,
    *,
    source_prior: float | Mapping[str, float] | None = None,
    source_count: int | Iterable[float] | None = None,
    sweeps: int | None = None,
    rng: int = 0,
    threads: int | None = None,
    population: str | None = None,
    model: Choice[Model] | None = None,
    values: Mapping[str, Any] | None = None,
    regimes: Mapping[str, Time] | None = None,
    onset: str | None = None,
    observations: Iterable[Choice[ObservationModel]] | None = None,
    delay: Iterable[float] | None = None,
    underreporting: float | None = None,
    weekends: float | None = None,
    snapshots: Iterable[int] | None = None,
    final: bool | None = None,
    hidden: Iterable[str | int] | Mapping[Any, Iterable[str | int]] | None = None,
    tests: Any = None,
    format: PerFile[str] | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: PerFile[str] | None = None,
    part: PerFile[str] | None = None,
    dates: PerFile[Literal["day-first", "month-first"]] | None = None,
    decimal: PerFile[Literal["point", "comma"]] | None = None,
    undirected: bool | None = None,
    temporal: bool | None = None,
    node_ids: bool | None = None,
    node_table: Table | None = None,
    pairs: str | None = None,
    horizon: int | None = None,
    step: float | str | None = None,
    origin: Time | None = None,
    end: Time | None = None,
    empty: Literal["never", "unknown", "unobserved"] | None = None,
    never: float | Literal["none"] | None = None,
    keep_first: bool | None = None,
    cascade_table: Table | None = None,
    **other_observations: Any,
) -> Reconstruction:
    """Say who was active and when, who activated whom, and where each cascade began.

    ``source`` is a :class:`Result` or its folder, or else a network with a column for each edge
    parameter. With a fit, the cascades are read, and taken to have been observed, as its own were.
    Options of :func:`read_cascades` override the fit's one by one. Observation models, as
    :func:`fit` takes them, replace all of the fit's. ``cascades`` may be left out if tests are the
    only evidence. The answers are averaged over the doubt about a fit's values.

    Keywords:

    source_prior : float | Mapping[str, float], default None
        Where the sources are unknown, the probability that a node is one, for all nodes or for each
        that can be. By default there is one source, and all nodes are alike.
    source_count : int | Iterable[float], default None
        Where the sources are unknown, their number, or the probabilities of 1, 2, … of them.
    sweeps : int, default None
        How many histories to draw of each chain. By default the chains run until they agree.
    rng : int, default 0
        Fixes every random draw.
    threads : int, default None
        How many cores to use; by default all. The result does not depend on it.
    population : str, default None
        The nodes with one entry in this column are a cascade, which the entry names. The others
        take no part in it.
    model : Choice[Model], default None
        The spreading model; without a fit, ``si``.
    values : Mapping[str, Any], default None
        For a parameter, a number, an array, or the name of the column that holds it.
    regimes : Mapping[str, Time], default None
        For each named period, when it begins. Its values are named like ``alpha_lockdown``.
    onset : str, default None
        The state of the model whose entry the times are about, if that is not the activation.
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
    format : PerFile[str], default None
        The name of a reader. By default it is detected from the content.
    columns : Mapping[str, str], default None
        For each role, the name of its column, or its position counted from 1.
    encoding : PerFile[str], default None
        The text encoding, such as ``cp1252``. Unicode needs none.
    part : PerFile[str], default None
        Which sheet of a workbook, file of a zip archive or relations of a network to read.
    dates : PerFile[Literal["day-first", "month-first"]], default None
        How to read a date such as 01/02/2024, if no other date settles it.
    decimal : PerFile[Literal["point", "comma"]], default None
        The decimal mark in a number such as 1,234, if no other number settles it.
    undirected : bool, default None
        Each edge transmits both ways.
    temporal : bool, default None
        The rows are contacts, each with a time.
    node_ids : bool, default None
        In a file that gives each node an id and a label, call it by its id.
    node_table : Table, default None
        A table with a column ``node``, and attributes. Its nodes belong to the network, with or
        without arcs.
    pairs : str, default None
        The network is given as a table of nodes. Arcs join ``all`` pairs, or those that agree in
        the column of this name.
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
    options = given(reconstruct, locals())
    fit = fit_in(source)
    inputs = {"network": fit or source, "cascades": cascades}
    own, of_outbreaks = sort_keywords(options, SamplingOptions, OutbreakOptions, inputs=inputs)
    sampling = structure(own, SamplingOptions)
    (for_values,) = np.random.default_rng(sampling.rng).spawn(1)
    outbreaks = Outbreaks.of(fit or source, cascades, of_outbreaks, for_values)
    # Idle BLAS threads spin, and would take the cores from the kernels.
    with threadpool_limits(1, "blas"):
        posterior = posterior_of(outbreaks, sampling)
        summary, trees = posterior.summarise()
    tables = Tables(outbreaks, summary, trees)
    chains = tables.chains()
    doubts = [*_doubts_of_chains(chains, posterior.length), *_doubts_of_fit(outbreaks, summary)]
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    paths = outbreaks.process.network.provenance.path, outbreaks.cascades.provenance.path
    return Reconstruction(
        activations=tables.activations(),
        infectors=tables.infectors(),
        sources=tables.sources(),
        reproduction=tables.reproduction(),
        chains=chains,
        warnings=tuple(doubts),
        notes=outbreaks.notes,
        inputs=tuple(Path(path).resolve() for path in paths if path),
    )


def posterior_of(outbreaks: Outbreaks, options: SamplingOptions) -> Posterior:
    """The chains after their warm-up, ready to ``summarise`` or to ``draw`` whole histories."""
    process = outbreaks.process
    evidence = outbreaks.evidence
    prior = None
    if options.source_prior is not None or options.source_count is not None:
        evidence = attrs.evolve(evidence, sourceless=False)
        prior = source_prior(process.network, evidence, options.source_prior, options.source_count)
    assert process.transitions is not None
    posterior = Posterior(
        process.transitions,
        outbreaks.values,
        evidence,
        prior,
        Threads(options.threads),
        np.random.default_rng(options.rng),
        options.sweeps,
        _announce,
    )
    _require_possible_recoveries(outbreaks, posterior.impossible_recoveries)
    _require_no_faults(outbreaks, posterior.warm_up())
    return posterior


def _announce(sweeps: int) -> None:
    progress = Progress("reconstruction", sweeps, np.empty(0), None)
    registry().manager.hook.dmpframe_iteration(progress=progress)


def _require_possible_recoveries(outbreaks: Outbreaks, rows: np.ndarray) -> None:
    if not rows.size:
        return
    evidence = outbreaks.evidence
    where = _naming(outbreaks, evidence.cascade[rows], evidence.node[rows])
    raise InputError(
        f'{where}: the recovery cannot follow the activation under model "'
        f'{outbreaks.process.model.name}" with these values. Check the times, leave out the '
        "recoveries, or choose a model that allows that duration, such as sir."
    )


def _require_no_faults(outbreaks: Outbreaks, faults: np.ndarray) -> None:
    """``faults`` has rows of cascade, node and what is wrong."""
    if not len(faults):
        return
    cascade, node, fault = faults[faults[:, 2] == faults[:, 2].min()].T
    where = _naming(outbreaks, cascade, node)
    if fault[0] != NO_CAUSE:
        raise InputError(
            f"{where}: the model rules out escaping a transmission that has probability 1. A value "
            "below 1 would explain it, or reports that can be late or missing."
        )
    raise InputError(
        f"{where}: no history was found in which anything can have caused the activation. It "
        "would be explained by a background (--values background=0.001, or a fit with "
        "--background), a missing arc, a node that is --hidden, or further sources (--origin with "
        "--source-count)."
    )


def _naming(outbreaks: Outbreaks, cascade: np.ndarray, node: np.ndarray) -> str:
    """Name the first of these cascades and its nodes, and count the others."""
    own = node[cascade == cascade[0]]
    labels = ", ".join(f'"{outbreaks.process.network.nodes[k]}"' for k in own[:_MOST_NAMED])
    text = f'cascade "{outbreaks.cascades.names[cascade[0]]}", '
    text += f"node {labels}" if len(own) == 1 else f"nodes {labels}"
    if len(own) > _MOST_NAMED:
        text += f" and {len(own) - _MOST_NAMED:,} more"
    if others := len(np.unique(cascade)) - 1:
        text += f" (and likewise in {counted(others, 'other cascade')})"
    return text


def _doubts_of_chains(chains: pd.DataFrame, sweeps: int) -> list[str]:
    apart = chains[~chains["agreed"]]
    if apart.empty:
        return []
    worst = apart.loc[apart["error"].idxmax()]
    return [
        f"The chains disagree in {len(apart):,} of {counted(len(chains), 'cascade')}. In "
        f'"{worst["cascade"]}" a probability has a standard error of {worst["error"]:.2f}, and two '
        f"halves of the chains differ by {worst['source_distance']:.0%} on the source. Do not "
        f"rely on those cascades, or run longer, as with --sweeps {_LONGER * sweeps}."
    ]


def _doubts_of_fit(outbreaks: Outbreaks, summary: Summary) -> list[str]:
    if outbreaks.fit is None:
        return []
    doubts = []
    checks = outbreaks.fit.checks
    if failed := list(checks.loc[~checks["passed"], "name"]):
        doubts.append(
            f"The fit fails its checks ({', '.join(failed)}), and these probabilities hold only "
            "as far as its model does."
        )
    network = outbreaks.process.network
    nodes = len(network.nodes)
    used = (summary.share >= _IN_PLAY) & (summary.sender >= 0)
    used_arcs = summary.sender[used] * nodes + summary.node[summary.target[used]]
    arcs = network.tails.astype(np.int64) * nodes + network.heads
    leaning = np.flatnonzero(outbreaks.guessed & np.isin(arcs, used_arcs))
    if leaning.size:
        tail, head = network.edges[leaning[0]]
        doubts.append(
            f"This leans on {counted(len(leaning), 'arc')} that the fit could not learn, such as "
            f'"{tail}" -> "{head}". The values used there are stand-ins, not estimates.'
        )
    return doubts
