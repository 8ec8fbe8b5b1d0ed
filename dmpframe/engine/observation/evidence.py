"""Cascades seen through observation models: the likelihood of each step of activation."""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from dmpframe.data.cascades import Cascades
from dmpframe.data.network import Network
from dmpframe.engine.observation.channels import checked_channel, never_reports
from dmpframe.engine.observation.kinds import SOURCE, Kinds, Views, in_mask
from dmpframe.engine.observation.measurements import Measured
from dmpframe.engine.observation.rows import Rows, list_rows
from dmpframe.engine.observation.unknowns import LearntWeights, Unknowns
from dmpframe.errors import InputError, counted
from dmpframe.interfaces.observation import ObservationModel
from dmpframe.limits import require_memory

#: The memory to allow for each pair of a dense table, with the copies that its users make.
_BYTES_PER_PAIR = 16
#: Weights that differ by a smaller share than this are equal but for rounding.
_ROUNDING = 1e-12

#: Cascades begin with sources if over this part of the expected share of them show one.
_SHOWN_AT_LEAST = 0.5


@attrs.frozen(eq=False, kw_only=True)
class Evidence:
    """What is known of each node in each cascade.

    It is one of a few kinds. ``weights[kind, t]`` is the probability of what was reported, given
    activation at step ``t``, or not yet if ``t`` is the horizon. Rows give the kind of some pairs
    of cascade and node, and all other pairs have the kind that ``defaults`` gives.
    """

    #: As ``[kind, step]``.
    weights: np.ndarray
    #: For each row, its cascade. Rows are sorted by cascade and then node.
    cascade: np.ndarray
    #: For each row, a position in ``network.nodes``.
    node: np.ndarray
    #: For each row, its kind. That of a known source is 0.
    kind: np.ndarray
    #: For each row, as in :attr:`Cascades.recovery`.
    recovery: np.ndarray | None
    #: For each row, the row of the cascades behind it, or -1.
    origin: np.ndarray
    #: ``defaults[window[cascade], view[node]]`` is the kind of a pair without a row.
    defaults: np.ndarray
    #: For each cascade, a number that it shares with those that were observed for as long,
    #: and through the same channels.
    window: np.ndarray
    #: For each node, a number that it shares with those that are observed in the same way.
    view: np.ndarray
    #: ``channels[view[node]]`` is the product of the channels through which the node is seen.
    #: If they depend on the calendar, it is their mean over the cascades.
    channels: np.ndarray
    #: For each cascade, the step of the clock at which it starts.
    starts: np.ndarray
    #: For each cascade, how many steps were observed.
    ends: np.ndarray
    notes: tuple[str, ...] = ()
    #: For each cascade, its start; or with formulas in the step, time or cascade, its phase.
    phases: np.ndarray = attrs.Factory(lambda self: self.starts, takes_self=True)
    #: Whether nodes without a row take no part in a cascade. Their kind then says nothing.
    closed: bool = False
    #: Whether a cascade without a known source has none, because a background may have begun it.
    sourceless: bool = False
    #: If the origin is unknown, the step of each cascade's first report. The source is then any
    #: node, at any step after 0.
    lead: int = 0
    #: The state whose entry the ``weights`` are about. Entering state 0 is activation.
    onset: int = 0
    #: The nodes that a test or another measurement bears on, in some cascade.
    measured: np.ndarray = attrs.Factory(lambda: np.empty(0, np.int64))
    #: If observation models have unknowns, the ``weights`` as a function of those. The attribute
    #: ``weights`` then only shows which are zero.
    _learnt: LearntWeights | None = None

    @property
    def horizon(self) -> int:
        """The step that stands for "not yet"."""
        return self.weights.shape[1] - 1

    def default(self, cascade: np.ndarray, node: np.ndarray) -> np.ndarray:
        """The kind of these pairs if they have no row."""
        return self.defaults[self.window[cascade], self.view[node]]

    def dense(self) -> np.ndarray:
        """The kind of every pair, as ``[cascade, node]``."""
        size = _BYTES_PER_PAIR * len(self.window) * len(self.view)
        require_memory(size, "A table of all cascades by all nodes", "Use fewer cascades.")
        kinds = self.defaults[self.window][:, self.view]
        kinds[self.cascade, self.node] = self.kind
        return kinds

    def _hashes(self) -> np.ndarray:
        """By cascade: a hash of what was seen of it, whatever its name and its place."""
        hashed = pd.util.hash_array
        rows = hashed(hashed(self.node.astype(np.uint64)) + self.kind.astype(np.uint64))
        if self.recovery is not None:
            rows += self.recovery.astype(np.uint64)
        hashes = hashed(self.ends.astype(np.uint64))
        np.add.at(hashes, self.cascade, hashed(rows))
        return hashes

    def _without_recoveries(self, model: str) -> "Evidence":
        """The same evidence for a model in which no node recovers."""
        if self.recovery is None:
            return self
        note = f'The recovery times were not used, because model "{model}" cannot explain them.'
        return attrs.evolve(self, recovery=None, notes=(*self.notes, note))

    @cached_property
    def sources(self) -> sparse.csr_array:
        """The known sources, as ``[cascade, node]``. An empty row is an unknown source."""
        rows = self.kind == SOURCE
        entries = np.ones(rows.sum()), (self.cascade[rows], self.node[rows])
        return sparse.csr_array(entries, shape=(len(self.window), len(self.view)))

    @cached_property
    def unsourced(self) -> np.ndarray:
        """For each cascade, whether its source is unknown."""
        return (np.diff(self.sources.indptr) == 0) & (not self.sourceless)

    @cached_property
    def silent(self) -> np.ndarray:
        """For each kind, whether it says nothing."""
        return np.isclose(self.weights, self.weights[:, :1], rtol=_ROUNDING, atol=0).all(axis=1)

    @cached_property
    def _with_rows(self) -> sparse.csr_array:
        """The pairs that have a row, as ``[cascade, node]``."""
        entries = np.ones(len(self.node)), (self.cascade, self.node)
        return sparse.csr_array(entries, shape=(len(self.window), len(self.view)))

    @cached_property
    def _steps(self) -> np.ndarray:
        """For each cascade, how many bear on it: all, if a report can precede its activation."""
        steps = self.ends.astype(np.int64)
        if np.tril(self.channels, -1).any():
            return np.maximum(steps, self.horizon)
        return steps

    @cached_property
    def hidden(self) -> np.ndarray:
        """For each node, whether it never reports and was never measured."""
        hidden = never_reports(self.channels)[self.view]
        hidden[self.measured] = False
        return hidden


def gather(
    network: Network,
    cascades: Cascades,
    observations: Sequence[ObservationModel] = (),
    background: bool = False,
    learning: bool = False,
) -> Evidence:
    """Join the cascades to the network, and read them through the observation models.

    Those may have unknowns only if the evidence is for ``learning`` them.
    """
    unknowns = Unknowns(observations)
    if learning:
        observations = unknowns.at(unknowns.generic())
    lead = cascades.lead
    if lead:
        _require_timeless(observations, cascades, background)
    cascades = cascades._with_lead()
    measured = Measured.of(network, cascades, observations)
    node_masks, rows = list_rows(network, cascades, observations, measured)
    masks = np.union1d(node_masks, pd.unique(rows.mask))
    views, season = Views.of(masks, observations, cascades)
    channels = views.channels(observations)
    typical = np.average(channels, axis=0, weights=np.bincount(season) / len(season))
    view = np.searchsorted(masks, rows.mask)
    hidden = never_reports(typical)[view]

    earliest, latest = _intervals(cascades, rows)
    ignored = hidden & (latest > 0) & (latest < cascades.horizon)
    _require_reports_expected(observations, cascades, rows, ignored)
    earliest[ignored] = 0
    latest[ignored] = cascades.horizon

    kinds = Kinds(views, measured.findings)
    row_keys = kinds.key(rows.findings, season[rows.cascade], view, earliest, latest)
    window, default_keys = _windows(kinds, cascades, season)
    keys = np.union1d([SOURCE, *default_keys.ravel()], pd.unique(row_keys))
    kinds = attrs.evolve(kinds, keys=keys)

    recovery = None
    if cascades.recovery is not None:  # A hidden node shows no recovery, even as a known source.
        recovery = np.where(hidden, -1, np.append(cascades.recovery, -1)[rows.origin])
    note = f"{ignored.sum():,} rows of hidden nodes after their cascade's start were not used."
    evidence = Evidence(
        weights=kinds.weights(channels),
        cascade=rows.cascade,
        node=rows.node,
        kind=kinds.find(row_keys),
        recovery=recovery,
        origin=rows.origin,
        defaults=kinds.find(default_keys),
        window=window,
        view=np.searchsorted(masks, node_masks),
        channels=typical,
        starts=cascades.starts,
        ends=cascades.ends,
        notes=(note,) if ignored.any() else (),
        closed=cascades.closed,
        lead=lead,
        measured=np.unique(measured.pairs % len(network.nodes)),
        learnt=LearntWeights(unknowns, kinds) if len(unknowns) else None,
    )
    _require_possible(evidence, network, cascades, observations, rows, measured)
    if lead or not evidence.unsourced.any():
        return attrs.evolve(evidence, sourceless=background)
    if background:
        return _with_or_without_sources(evidence)
    _require_sources(evidence, cascades)
    return evidence


def _intervals(cascades: Cascades, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """A report is an interval of steps. Without a row in the cascades it is "after the end"."""
    earliest = np.append(cascades.earliest, 0)[rows.origin]
    earliest = np.where(rows.origin < 0, cascades.ends[rows.cascade], earliest)
    return earliest, np.append(cascades.latest, cascades.horizon)[rows.origin]


def _windows(kinds: Kinds, cascades: Cascades, season: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """:attr:`Evidence.window`, and the keys of the ``defaults``."""
    seasons = len(kinds.views.times)
    distinct, window = np.unique(cascades.ends * seasons + season, return_inverse=True)
    end, its_season = np.divmod(distinct[:, None], seasons)
    views = np.arange(len(kinds.views.masks))
    return window, kinds.key(0, its_season, views, end * (not cascades.closed), cascades.horizon)


def _require_reports_expected(
    observations: Sequence[ObservationModel], cascades: Cascades, rows: Rows, ignored: np.ndarray
) -> None:
    """Refuse reports if measurements were said to be the only evidence, rather than drop them."""
    times = cascades.clock.times(cascades.starts[0] + np.arange(cascades.horizon))
    for k, observation in enumerate(observations):
        own = np.flatnonzero(ignored & (rows.mask & (1 << k) > 0))
        if not own.size or observation.measurements() is None:
            continue
        if never_reports(checked_channel(observation, times)):
            raise InputError(
                f"{cascades.where(rows.origin[own[0]])}: an activation is reported after the "
                f"start, but {observation.name} is set to be the only evidence besides the "
                "sources. If activations were reported too, set its option reports to true, and "
                "add underreporting if some went unreported."
            )


def _require_possible(
    evidence: Evidence,
    network: Network,
    cascades: Cascades,
    observations: Sequence[ObservationModel],
    rows: Rows,
    measured: Measured,
) -> None:
    """Refuse what was seen of a node if no step of activation can lead to it."""
    impossible = evidence.weights.sum(axis=1)[evidence.kind] == 0
    impossible |= (evidence.kind == SOURCE) & (measured.findings[:, 0] == 0)[rows.findings]
    if not impossible.any():
        return
    row = impossible.argmax()
    node = network.nodes[rows.node[row]]
    if rows.findings[row]:
        raise InputError(
            f'cascade "{cascades.names[rows.cascade[row]]}": the tests or other measurements of '
            f'node "{node}" contradict each other, or what is reported of it. Check them, or allow '
            "for errors, such as by a sensitivity and a specificity below 1."
        )
    through = [observation.name for observation in in_mask(observations, rows.mask[row])]
    raise InputError(
        f'{cascades.where(rows.origin[row])}: node "{node}" is reported at step '
        f"{_intervals(cascades, rows)[0][row]} of its cascade, which {' and '.join(through)} "
        "cannot produce. Check the time, and the steps that were observed."
    )


def _without_candidate(evidence: Evidence) -> np.ndarray:
    """The cascades in which no node can have been a source."""
    may_be_source = evidence.weights[:, 0] > 0  # by kind
    candidates = np.bincount(evidence.cascade, may_be_source[evidence.kind], len(evidence.ends))
    if not evidence.closed:  # Add all nodes by their defaults, less those that have a row.
        sizes = np.bincount(evidence.view, minlength=evidence.defaults.shape[1])
        candidates += (may_be_source[evidence.defaults] @ sizes)[evidence.window]
        replaced = may_be_source[evidence.default(evidence.cascade, evidence.node)]
        candidates -= np.bincount(evidence.cascade, replaced, len(evidence.ends))
    return np.flatnonzero(candidates == 0)


def _require_sources(evidence: Evidence, cascades: Cascades) -> None:
    without_candidate = _without_candidate(evidence)
    if without_candidate.size:
        raise InputError(
            f'cascade "{cascades.names[without_candidate[0]]}" has no row at its start, and no '
            "hidden node that could be its source. Check the origin, or name the hidden nodes."
        )


def _with_or_without_sources(evidence: Evidence) -> Evidence:
    """Decide whether the cascades that show no source had an unseen one, or began from outside.

    If all began with a source, about as many would show it as there are nodes that report.
    """
    shown = 1 - evidence.unsourced.mean()
    expected = evidence.channels[evidence.view, 0, 0].mean()
    possible = not _without_candidate(evidence).size
    count = counted(int(evidence.unsourced.sum()), "cascade")
    if possible and not evidence.closed and shown > _SHOWN_AT_LEAST * expected:
        note = f"Like the others, the {count} without a row at the origin had a source, unseen."
        return attrs.evolve(evidence, notes=(*evidence.notes, note))
    note = f"No source was assumed in the {count} without a row at the origin: only the background."
    return attrs.evolve(evidence, sourceless=True, notes=(*evidence.notes, note))


def _require_timeless(
    observations: Sequence[ObservationModel], cascades: Cascades, background: bool
) -> None:
    """Refuse what has no meaning if nobody knows when a cascade began."""
    if background:
        raise InputError(
            'origin="unknown" cannot be combined with a background, under which a cascade has no '
            "one beginning. Give the time from which the nodes were at risk as the origin."
        )
    times = cascades.clock.times(cascades.starts[0] + np.arange(cascades.horizon))
    for observation in observations:
        if observation.channel_on(times) is not None:
            raise InputError(
                f'origin="unknown" cannot be combined with {observation.name}, which follows the '
                "calendar. Give the origin."
            )
        channel = checked_channel(observation, times)[:-1, :-1]
        if not np.allclose(channel[1:, 1:], channel[:-1, :-1]) or np.tril(channel, -1).any():
            raise InputError(
                f'origin="unknown" cannot be combined with {observation.name}, which counts steps '
                "from the start of a cascade. Give the origin."
            )
