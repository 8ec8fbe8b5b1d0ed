"""A process whose parameters are all known, ready to run forward in time."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dmpframe.analysis.values import Columns
from dmpframe.data.cascades import Cascades
from dmpframe.data.clock import Clock, time_text
from dmpframe.data.network import Network
from dmpframe.engine.dynamics.conditions import Conditions
from dmpframe.engine.dynamics.timeline import Timeline
from dmpframe.engine.observation.evidence import Evidence, gather
from dmpframe.engine.parameters.fitted import FittedLinks, Predictor, unseen_cascades
from dmpframe.engine.parameters.kinds import Kinds
from dmpframe.engine.parameters.varying import contexts_of, with_populations_attributes
from dmpframe.engine.process import Process
from dmpframe.engine.runtime.workers import Threads
from dmpframe.engine.simulation.discrete import Events
from dmpframe.errors import FitWarning, InputError, counted
from dmpframe.interfaces.model import Model
from dmpframe.interfaces.observation import ObservationModel
from dmpframe.io.attributes import read_attributes
from dmpframe.io.keywords import sort_keywords
from dmpframe.io.networks import read_network
from dmpframe.io.options import FileOptions, NetworkOptions
from dmpframe.limits import require_at_most
from dmpframe.options.config import check_fields, structure
from dmpframe.results.result import Result
from dmpframe.results.storage import MANIFEST, load

#: Activations per batch of simulated cascades.
_BATCH = 4_000_000
#: A batch is at most this many times the cascades so far, from which its size is foreseen.
_GROWTH = 16
#: An arc matters to a forecast if its sender is active with at least this probability.
_IN_PLAY = 0.01


@attrs.frozen(kw_only=True)
class ScenarioOptions:
    """What :func:`predict` and :func:`simulate` have in common. A fit supplies the defaults."""

    #: How to read the network. These keys are given beside the others.
    network: NetworkOptions = attrs.field(factory=NetworkOptions)
    #: Run for steps 0 to ``horizon - 1``.
    horizon: int | None = None
    #: The spreading model; without a fit, ``si``.
    model: Model | None = None
    #: For a parameter, a number, an array, or the name of the column that holds it.
    values: dict[str, Any] = attrs.field(factory=dict)
    #: The first nodes, or for each of them the probability that it is one.
    sources: Any = None
    #: The time of step 0.
    origin: int | float | str | None = None
    #: The length of a step.
    step: int | float | str | None = None
    #: For each named period, when it begins. Its values are named like ``alpha_lockdown``.
    regimes: dict[str, int | float | str] = attrs.field(factory=dict)
    #: For a fit whose formula needs them: a column ``cascade``, and the new cascades' attributes.
    cascade_table: str | FileOptions | pd.DataFrame | None = None
    #: Fixes every random draw.
    rng: int = attrs.field(default=0, validator=attrs.validators.ge(0))
    #: How many cores to use; by default all. The result does not depend on it.
    threads: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(1))
    )

    def __attrs_post_init__(self) -> None:
        check_fields(self)
        if self.horizon is not None and self.horizon < 1:
            raise InputError(f"horizon: expected at least 1 step, not {self.horizon}.")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Any:
        """From flat keywords, among which are those of :func:`read_network`."""
        (config,) = sort_keywords(options, cls)
        return structure(config, cls)


@attrs.frozen(eq=False, kw_only=True)
class Scenario:
    process: Process
    values: dict[str, np.ndarray]
    horizon: int
    clock: Clock
    #: The step of the clock at which cascades start.
    start: int
    #: For each arc, whether its value stands in for one that could not be learnt.
    guessed: np.ndarray
    rng: np.random.Generator
    threads: Threads
    notes: list[str]
    #: For each cascade in turn, its entry of ``Conditions.start``. They repeat as needed.
    phases: np.ndarray
    #: Likewise its attributes, if a formula has any.
    attributes: pd.DataFrame | None
    #: The fit's links, but for parameters whose values the user gave.
    links: FittedLinks
    #: The ``values`` are those of the average cascade, and each kind has its factors on them.
    kinds: Kinds

    @classmethod
    def of(
        cls, source: Any, options: ScenarioOptions, cascades: Cascades | None = None
    ) -> "Scenario":
        """``source`` is a result, the folder of one, or anything that is a network.

        With ``cascades``, the process is that of those: on their clock, from their starts and with
        their attributes. Otherwise it is that of new ones, from the origin to the horizon.
        """
        fit = fit_in(source)
        if fit and options.network.node_table is not None:
            raise InputError("node_table: a fit has its own nodes. Leave the option out.")
        network = read_network(fit.network if fit else source, **options.network.chosen())
        notes = [] if fit else list(network.provenance.notes)
        links = fit._links.without(options.values) if fit else FittedLinks()
        clock = _clock(fit, network, options)
        regimes = _regimes(fit, clock, options)
        changes = np.array([*regimes.values()], np.int64)
        if cascades is None:
            horizon = _horizon(fit, options)
            start = _start(
                fit, clock, Timeline.of(network, clock, changes), horizon, options, notes
            )
            coming = unseen_cascades(clock, start, horizon, _attributes(links, options, notes))
        else:
            coming = cascades
            changes = _on_their_clock(changes, clock, cascades)

        model = options.model or (fit.model if fit else Model.of("si"))
        columns = Columns(
            fit.edges if fit else network.arc_attributes,
            fit.nodes if fit else network.node_attributes,
            options.values,
        )
        background = "background" in options.values or "background" in columns.nodes
        process = _process(model, network, coming, changes, links, background)
        if cascades is not None:
            process.timeline.require_overlap(cascades)
        contexts = process.timeline.contexts
        computed = {}
        if fit and (contexts or process.network is not network):  # The tables do not hold these.
            computed = _linked(links.predictors(process), fit.coefficients)
        return cls(
            process=process,
            values=columns.values(process, list(regimes), computed),
            horizon=coming.horizon,
            clock=coming.clock,
            start=int(coming.starts.min()),
            guessed=columns.guessed(process),
            rng=np.random.default_rng(options.rng),
            threads=Threads(options.threads),
            notes=notes,
            phases=coming.starts if contexts is None else contexts.phase,
            attributes=coming.attributes,
            links=links,
            kinds=Kinds.of(fit.kinds) if fit and process.transitions else Kinds.one(),
        )

    def values_at(self, coefficients: pd.DataFrame) -> dict[str, np.ndarray]:
        """The values for a table like ``Result.coefficients``, with other numbers as ``value``.

        Parameters without a link keep theirs.
        """
        return self.values | _linked(self._predictors, coefficients)

    @cached_property
    def _predictors(self) -> dict[str, Predictor]:
        return self.links.predictors(self.process)

    def evidence(self, cascades: Cascades, observations: Sequence[ObservationModel]) -> Evidence:
        """What was seen of the ``cascades`` for which the scenario was built."""
        evidence = gather(self.network, cascades, observations, self.process.background)
        if self.process.timeline.contexts is None:
            return evidence
        return attrs.evolve(evidence, phases=self.phases)

    @property
    def network(self) -> Network:
        return self.process.network

    @property
    def on_the_clock(self) -> bool:
        """Whether it matters when a cascade starts."""
        timeline = self.process.timeline
        by_time = any("time" in names for names in self.links.names.values())
        return by_time or timeline.regimes > 1 or timeline.contacts is not None

    @property
    def times(self) -> np.ndarray:
        """The time on the clock at which each step begins."""
        return self.clock.times(self.start + np.arange(self.horizon))

    def sources(self, given: Any) -> tuple[np.ndarray, np.ndarray]:
        """The positions and probabilities of one label, several, or a mapping to probabilities."""
        if isinstance(given, str) or not isinstance(given, Iterable):
            given = [given]
        if not isinstance(given, Mapping | pd.Series):
            given = dict.fromkeys(map(str, given), 1)
        by_text = {str(label): chance for label, chance in given.items()}
        chances = structure(by_text, dict[str, float], "sources")
        for label, chance in chances.items():
            if not 0 <= chance <= 1:
                raise InputError(f'sources: "{label}" has probability {chance}, outside [0, 1].')
        if not chances and not self.process.background:
            raise InputError(
                "sources: without a background nothing would happen. Name the first nodes, "
                "with --sources."
            )
        return self.network.positions(chances, "sources"), np.array([*chances.values()], float)

    def conditions(
        self, count: int, node: np.ndarray, probability: Any = 1.0, state: Any = 0, first: int = 0
    ) -> Conditions:
        """Those of ``count`` cascades from the ``first`` on. The rest are as [cascade, source]."""
        parts = np.broadcast_arrays(np.arange(count)[:, None], node, probability, state)
        phases = self.phases[(first + np.arange(count)) % len(self.phases)]
        return Conditions(phases, *(part.ravel() for part in parts))

    def run(self, conditions: Conditions, onset: int = 0) -> Events:
        """One cascade from each condition. An event is an entry into the state ``onset``."""
        return self.kinds.simulate(
            self.process, self.values, conditions, self.horizon, self.rng, self.threads, onset
        )

    def draw(
        self, count: int, node: np.ndarray, probability: Any = 1.0, state: Any = 0, onset: int = 0
    ) -> Iterator[Events]:
        """Simulate from :meth:`conditions`, in batches that bound the memory."""
        shape = count, node.shape[-1]
        entries = [np.broadcast_to(part, shape) for part in (node, probability, state)]
        done = rows = 0
        size = _BATCH // len(self.network.nodes)
        while done < count:
            batch, chances, states = (part[done : done + max(size, 1)] for part in entries)
            conditions = self.conditions(len(batch), batch, chances, states, first=done)
            events = self.run(conditions, onset)
            yield events._replace(cascade=events.cascade + done)
            done += len(batch)
            rows += len(events.node)
            if self.process.transitions is not None:  # Its memory follows the activations alone.
                size = min(_BATCH * done // (rows + done), _GROWTH * done)

    def warn_of_guesses(self, senders: np.ndarray, sources: np.ndarray) -> None:
        """Given each node's probability to be active before the last step, and to be a source."""
        network = self.network
        at_stake = self.guessed * senders[network.tails] * (1 - sources[network.heads])
        if count := int((at_stake >= _IN_PLAY).sum()):
            tail, head = network.edges[at_stake.argmax()]
            warnings.warn(
                f"This leans on {counted(count, 'arc')} that the fit could not learn, such as "
                f'"{tail}" -> "{head}". The values used there are stand-ins, not estimates.',
                FitWarning,
                stacklevel=3,
            )


def fit_in(source: Any) -> Result | None:
    """The result that ``source`` is or names, if it is not a network."""
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        return load(source) if path.is_dir() or path.name == MANIFEST else None
    return source if isinstance(source, Result) else None


def _process(
    model: Model,
    network: Network,
    cascades: Cascades,
    changes: np.ndarray,
    links: FittedLinks,
    background: bool,
) -> Process:
    """With the contexts through which the links take these cascades."""
    model = model.on_grid(cascades.clock.duration, cascades.horizon + cascades.lead)
    network = with_populations_attributes(network, cascades, links.names)
    contexts = contexts_of(links.names, network, cascades, model, regimes=len(changes) > 0)
    timeline = Timeline.of(network, cascades.clock, changes, contexts)
    return Process(model, network, timeline, background)


def _horizon(fit: Result | None, options: ScenarioOptions) -> int:
    horizon = options.horizon or (fit and fit.inputs["cascades"]["horizon"])
    if not horizon:
        raise InputError("horizon: give the number of steps to run for, with --horizon.")
    require_at_most("steps", horizon, "Set a shorter --horizon.")
    return horizon


def _attributes(
    links: FittedLinks, options: ScenarioOptions, notes: list[str]
) -> pd.DataFrame | None:
    """Those of new cascades, if a formula needs any. By default they are the fit's, shuffled."""
    table = links.attributes
    given = options.cascade_table
    if given is not None and not len(table.columns):
        raise InputError(
            "cascade_table: no value differs between cascades, so this would do nothing."
        )
    if isinstance(given, FileOptions):
        return read_attributes(given.path, "cascade", notes, given)[0]
    if given is not None:
        return read_attributes(given, "cascade", notes)[0]
    if not len(table.columns):
        return None
    notes.append(
        f"The cascades differ in {', '.join(table)} as those of the fit did. "
        "Give a --cascade-table for others."
    )
    rows = np.arange(len(table)).repeat(links.cascades["count"])
    return table.iloc[np.random.default_rng(options.rng).permutation(rows)].reset_index(drop=True)


def _linked(
    predictors: Mapping[str, Predictor], coefficients: pd.DataFrame
) -> dict[str, np.ndarray]:
    by_name = coefficients.set_index("name")["value"]
    return {name: predictor.values(by_name) for name, predictor in predictors.items()}


def _on_their_clock(changes: np.ndarray, clock: Clock, cascades: Cascades) -> np.ndarray:
    """Steps of the fit's ``clock`` as steps of that of the cascades, which may start elsewhere."""
    if cascades.clock.step != clock.step:
        raise InputError(
            f"step: the fit's values hold for its own step, {clock.step}, but these cascades "
            f"have a step of {cascades.clock.step}."
        )
    return cascades.clock.steps(clock.times(changes)) if len(changes) else changes


def _clock(fit: Result | None, network: Network, options: ScenarioOptions) -> Clock:
    if fit is None:
        times = network.contacts.time if network.contacts else [options.origin or 0]
        zone = network.contacts.zone if network.contacts else None
        return Clock.of(times, options.step, options.origin, zone=zone)
    if options.step is not None:
        raise InputError(f"step: the fit's values hold for its own step, {fit.clock.step}.")
    return fit.clock


def _step_of(clock: Clock, time: Any, key: str) -> int:
    try:
        return int(clock.steps([time])[0])
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _regimes(fit: Result | None, clock: Clock, options: ScenarioOptions) -> dict[str, int]:
    """The step at which each regime after the first begins, in order."""
    if fit and not options.regimes and (fitted := fit.details.get("regimes")):
        return dict(zip(fitted["names"][1:], fitted["changes"], strict=True))
    steps = {name: _step_of(clock, time, "regimes") for name, time in options.regimes.items()}
    return dict(sorted(steps.items(), key=lambda regime: regime[1]))


def _start(
    fit: Result | None,
    clock: Clock,
    timeline: Timeline,
    horizon: int,
    options: ScenarioOptions,
    notes: list[str],
) -> int:
    contacts = timeline.schedule.step
    if options.origin is not None:
        start = _step_of(clock, options.origin, "origin")
    elif fit:
        start = fit.inputs["cascades"]["first_step"]
    elif len(contacts) and not 0 <= contacts[0] < horizon - 1:
        start = int(contacts[0])
    else:
        start = 0

    def when(step: int) -> str:
        return time_text(clock.times(step))

    if options.origin is None and not timeline.static:
        notes.append(f"Started at time {when(start)}. Set --origin for another.")
    if len(contacts) and horizon > 1:
        if not ((contacts >= start) & (contacts < start + horizon - 1)).any():
            raise InputError(
                f"origin: no contact falls between {when(start)} and {when(start + horizon - 1)}. "
                f"The contacts run from {when(contacts[0])} to {when(contacts[-1])}."
            )
        if contacts[-1] < start + horizon - 2:
            notes.append(f"The contacts end at {when(contacts[-1])}. Nothing passes later.")
    return start
