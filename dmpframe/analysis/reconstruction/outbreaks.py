"""Cascades as they were seen, joined to a process whose values are given."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dmpframe.analysis.doubt import Doubt
from dmpframe.analysis.scenario import Scenario, ScenarioOptions, fit_in
from dmpframe.data.cascades import Cascades
from dmpframe.engine.dynamics.transitions import Values
from dmpframe.engine.observation.evidence import Evidence
from dmpframe.engine.observation.replicas import names_cascades
from dmpframe.engine.process import Process
from dmpframe.errors import InputError
from dmpframe.fitting.features import onset_state
from dmpframe.fitting.pipeline import Pipeline
from dmpframe.interfaces.model import Model
from dmpframe.interfaces.observation import ObservationModel
from dmpframe.io.options import CascadeOptions, NetworkOptions
from dmpframe.options.config import check_fields, structure
from dmpframe.results.result import Result

_OF_ONE_FILE = ("path", "part", "encoding")
#: As many sets of a fit's values are drawn as hold so many numbers in all, within these bounds.
_NUMBERS = 2e7
_DRAWS = (16, 250)


@attrs.frozen(kw_only=True)
class OutbreakOptions:
    """The process, and how its cascades were seen. A fit supplies the defaults."""

    #: How to read the network.
    network: NetworkOptions = attrs.field(factory=NetworkOptions)
    #: How to read the cascades.
    cascades: CascadeOptions = attrs.field(factory=CascadeOptions)
    #: The nodes with one entry in this column are a cascade, which the entry names. The others
    #: take no part in it.
    population: str | None = None
    #: The spreading model; without a fit, ``si``.
    model: Model | None = None
    #: For a parameter, a number, an array, or the name of the column that holds it.
    values: dict[str, Any] = attrs.field(factory=dict)
    #: For each named period, when it begins. Its values are named like ``alpha_lockdown``.
    regimes: dict[str, int | float | str] = attrs.field(factory=dict)
    #: The state of the model whose entry the times are about, if that is not the activation.
    onset: str | None = None
    #: What stands between an activation and its report, in the order in which it happens.
    observations: tuple[ObservationModel, ...] | None = None

    def __attrs_post_init__(self) -> None:
        check_fields(self)


@attrs.frozen(eq=False, kw_only=True)
class Outbreaks:
    """All that the posterior of the histories depends on, but for the prior on the sources."""

    process: Process
    #: One set of values, or several that stand for the doubt about them.
    values: list[Values]
    cascades: Cascades
    evidence: Evidence
    #: For each arc, whether its value stands in for one that could not be learnt.
    guessed: np.ndarray
    fit: Result | None
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        source: Any,
        cascades: Any,
        config: Mapping[str, Any],
        rng: np.random.Generator | None = None,
    ) -> "Outbreaks":
        """``source`` is a fit or a network, and ``config`` has the :class:`OutbreakOptions`.

        With ``rng``, a fit's values are drawn from its uncertainty. Otherwise they are estimates.
        """
        fit = fit_in(source)
        options = structure(config, OutbreakOptions)
        if fit:
            _require_usable(fit, options)
        inherited = fit.config if fit else {}
        observations = _observations(fit, options)
        reading = config.get("cascades", {})
        if fit and not isinstance(cascades, Cascades):
            reading = _reading_of(fit) | reading
        pipeline = Pipeline(
            network=options.network,
            cascades=reading,
            population=options.population or inherited.get("population"),
            observations=observations,
        )
        network, cascades = pipeline._read(fit.network if fit else source, cascades)
        if fit and options.observations is None:
            _require_own_cascades(fit, cascades)
        given = _scenario_options(fit, cascades, options)
        scenario = Scenario.of(fit or network, given, cascades)
        doubt = None if rng is None else Doubt.of(attrs.evolve(scenario, rng=rng), fit, given)
        values: list[Values] = [scenario.values] if doubt is None else _drawn_values(doubt)
        notes = [*scenario.notes, *cascades.provenance.notes]
        if fit and not config.get("cascades", {}).keys() & {"horizon", "end"}:
            notes += _note_on_horizon(fit, cascades)
        onset = options.onset or inherited.get("onset")
        evidence = _evidence(scenario, cascades, observations, onset)
        return cls(
            process=scenario.process,
            values=values,
            cascades=cascades,
            evidence=evidence,
            guessed=scenario.guessed,
            fit=fit,
            notes=(*notes, *evidence.notes),
        )


def _drawn_values(doubt: Doubt) -> list[Values]:
    numbers = sum(doubt.scenario.values[q.name].size for q in doubt.parameters)
    count = int(np.clip(_NUMBERS // numbers, *_DRAWS))
    return [scenario.values for scenario in doubt.scenarios(count)]


def _require_usable(fit: Result, options: OutbreakOptions) -> None:
    if chosen := options.network.chosen():
        raise InputError(f"{min(chosen)}: a fit has its own network. Leave the option out.")
    if fit.config.get("kinds", 1) > 1:
        raise InputError(
            "A fit with kinds cannot be reconstructed, since each cascade's own hazards are "
            "unknown. Fit without --kinds, or give the network with the values of one kind."
        )


def _observations(fit: Result | None, options: OutbreakOptions) -> tuple[ObservationModel, ...]:
    if fit is None:
        return options.observations or ()
    if options.observations is None:
        return fit.observations
    return fit._completed(options.observations)


def _reading_of(fit: Result) -> dict[str, Any]:
    """The options with which the fit read its cascades, as far as they suit another file."""
    options = {"horizon": fit.inputs["cascades"]["horizon"], **fit.config["cascades"]}
    return {key: value for key, value in options.items() if key not in _OF_ONE_FILE}


def _are_its_own(fit: Result, cascades: Cascades) -> bool:
    """As far as the fit's record tells. A table in memory has no checksum."""
    record = fit.inputs["cascades"]
    checksums = {record["sha256"], cascades.provenance.sha256} - {None}
    same_size = (record["count"], record["rows"]) == (len(cascades), len(cascades.node))
    return same_size and len(checksums) <= 1


def _require_own_cascades(fit: Result, cascades: Cascades) -> None:
    """Refuse to take over what the fit knew of particular cascades, for others."""
    naming = [observation.name for observation in fit.observations if names_cascades(observation)]
    if naming and not _are_its_own(fit, cascades):
        raise InputError(
            f"{naming[0]}: the fit has these for each of its own cascades, and those given here "
            "are others. Say how they were observed."
        )


def _note_on_horizon(fit: Result, cascades: Cascades) -> list[str]:
    """An outbreak that is still under way has been watched for less long than the fit's were."""
    last_report = cascades.latest[cascades.latest < cascades.horizon].max(initial=0)
    if _are_its_own(fit, cascades) or last_report == cascades.horizon - 1:
        return []
    return [
        f"The cascades were taken to have been observed for {cascades.horizon:,} steps, as the "
        "fit's were. If observation stopped sooner, give that time with --end."
    ]


def _scenario_options(
    fit: Result | None, cascades: Cascades, options: OutbreakOptions
) -> ScenarioOptions:
    given = ScenarioOptions(model=options.model, values=options.values, regimes=options.regimes)
    if fit:
        return given
    return attrs.evolve(given, step=cascades.clock.step, origin=cascades.clock.zero)


def _evidence(
    scenario: Scenario,
    cascades: Cascades,
    observations: tuple[ObservationModel, ...],
    onset: str | None,
) -> Evidence:
    model = scenario.process.model
    transitions = scenario.process.transitions
    if transitions is None:
        raise InputError(
            f'Model "{model.name}" has no hazards on its arcs, so it says nothing of who activated '
            "whom. An edge model, such as si, can be reconstructed."
        )
    evidence = scenario.evidence(cascades, observations)
    evidence = attrs.evolve(evidence, onset=onset_state(model, onset))
    return evidence if transitions.spent.any() else evidence._without_recoveries(model.name)
