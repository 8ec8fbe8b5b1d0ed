"""The description of a fit: the same from Python, TOML and the command line."""

import contextlib
import os
import time
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from dmpframe.data.cascades import Cascades
from dmpframe.data.network import Network
from dmpframe.engine.dynamics.timeline import Timeline, regimes_of
from dmpframe.engine.likelihood.latent.recording import require_recorded
from dmpframe.engine.observation.evidence import gather
from dmpframe.engine.parameters.ties import Link, Ties, names_in
from dmpframe.engine.parameters.varying import contexts_of, with_populations_attributes
from dmpframe.engine.parameters.vector import Parameters
from dmpframe.engine.process import Process
from dmpframe.engine.runtime.cluster import Cluster
from dmpframe.engine.runtime.workers import DaskClient, Threads, Workers
from dmpframe.errors import FitWarning, InputError
from dmpframe.fitting.checkpoints import Checkpoint
from dmpframe.fitting.checks.review import Reviewer
from dmpframe.fitting.features import features_of, onset_state, refuse
from dmpframe.fitting.findings import conclude
from dmpframe.fitting.kinds import require_enough
from dmpframe.fitting.problem import Problem
from dmpframe.interfaces.estimator import Estimate, Estimator
from dmpframe.interfaces.model import Model
from dmpframe.interfaces.observation import ObservationModel
from dmpframe.interfaces.stop import INTERRUPTED, Stop
from dmpframe.io.keywords import sort_keywords
from dmpframe.io.measurements import horizon_for, measuring, with_measured, without_reports
from dmpframe.io.options import CascadeOptions, FileOptions, NetworkOptions
from dmpframe.io.pipelines import pipeline_file
from dmpframe.io.studies import read_study
from dmpframe.options.config import check_fields, structure, unstructure
from dmpframe.options.signatures import Choice, Time, given
from dmpframe.registry import registry
from dmpframe.results.inputs import relocated
from dmpframe.results.models import Models
from dmpframe.results.result import Result

#: A background that is expected to activate fewer nodes in a cascade than this begins none.
_NEXT_TO_NEVER = 1e-4


@attrs.frozen(kw_only=True, init=False)
class Pipeline:
    """All the choices of a fit. A plugin is a name, a table with a ``name``, or an instance."""

    #: How to read the network.
    network: NetworkOptions = attrs.field(factory=NetworkOptions)
    #: How to read the cascades.
    cascades: CascadeOptions = attrs.field(factory=CascadeOptions)
    #: The nodes with one entry in this column are a cascade, which the entry names. The others
    #: take no part in it.
    population: str | None = None
    #: The spreading model.
    model: Model = "si"  # type: ignore[assignment]
    #: What stands between an activation and its report, in the order in which it happens.
    observations: tuple[ObservationModel, ...] = ()
    #: The estimator.
    method: Estimator = "auto"  # type: ignore[assignment]
    #: Learn each node's probability per step of activation from outside the network.
    background: bool = False
    #: The state of the model whose entry the times are about, if that is not the activation.
    onset: str | None = None
    #: Each cascade is of one of so many unknown kinds, with its own factors on the hazards.
    kinds: int = 1
    #: Cascades with fewer reported activations than this, sources included, went unrecorded.
    min_size: int = 0
    #: For a parameter, which values are one: ``each``, ``pair``, ``all``, or an attribute's name.
    share: dict[str, str] = attrs.field(factory=dict)
    #: For a parameter that is not to be learnt, its value or the attribute that holds it.
    fix: dict[str, float | str] = attrs.field(factory=dict)
    #: For a parameter, the attributes of which it is a function.
    link: dict[str, Link] = attrs.field(factory=dict)
    #: For a parameter, where the search begins.
    start: dict[str, float] = attrs.field(factory=dict)
    #: For a parameter, its least and greatest value.
    bounds: dict[str, tuple[float, float]] = attrs.field(factory=dict)
    #: For each named period, the time at which it begins. Edge parameters are free in each.
    regimes: dict[str, int | float | str] = attrs.field(factory=dict)
    #: Let regimes differ from the first by one factor each, shared by all arcs.
    scaled: bool = False
    #: Check the fit against its data, and warn if it misses them. No estimate depends on it.
    checks: bool = True
    #: Fixes every random draw.
    rng: int = 0
    #: How many cores to use; by default all. The result does not depend on it.
    threads: int | None = None
    #: Run on a Dask cluster: its scheduler's address or, in Python, a client. The result does
    #: not depend on it, and does not record it.
    scheduler: str | DaskClient | None = None

    def __init__(
        self,
        *,
        network: NetworkOptions | Mapping[str, Any] | None = None,
        cascades: CascadeOptions | Mapping[str, Any] | None = None,
        population: str | None = None,
        model: Choice[Model] = "si",
        observations: Iterable[Choice[ObservationModel]] | None = None,
        method: Choice[Estimator] = "auto",
        background: bool = False,
        onset: str | None = None,
        kinds: int = 1,
        min_size: int = 0,
        share: Mapping[str, str] | None = None,
        fix: Mapping[str, float | str] | None = None,
        link: Mapping[str, Link | Mapping[str, Any]] | None = None,
        start: Mapping[str, float] | None = None,
        bounds: Mapping[str, Iterable[float]] | None = None,
        regimes: Mapping[str, Time] | None = None,
        scaled: bool = False,
        checks: bool = True,
        rng: int = 0,
        threads: int | None = None,
        scheduler: str | DaskClient | None = None,
    ) -> None:
        self.__attrs_init__(**given(Pipeline.__init__, locals()))

    def __attrs_post_init__(self) -> None:
        check_fields(self)
        if self.rng < 0:
            raise InputError(f"rng: expected a whole number from 0 up, not {self.rng}.")
        if self.kinds < 1:
            raise InputError(f"kinds: expected at least 1, not {self.kinds}.")
        if self.min_size < 0:
            raise InputError(f"min_size: expected a whole number from 0 up, not {self.min_size}.")
        if self.threads is not None and self.threads < 1:
            raise InputError(f"threads: expected at least 1, not {self.threads}.")

    @classmethod
    def from_dict(cls, config: Mapping[str, Any]) -> "Pipeline":
        """Build a pipeline from plain values, such as ``Result.config``."""
        return structure(config, cls)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> "Pipeline":
        """Read a pipeline file. The paths in it are relative to its folder."""
        with pipeline_file(path) as file:
            return cls.from_dict(relocated(file.config, file.path))

    def problem(self, network: Any = None, cascades: Any = None) -> Problem:
        """Read and check the inputs, and set up what an estimator needs."""
        return self._problem(*self._read(network, cascades))

    def fit(
        self,
        network: Any = None,
        cascades: Any = None,
        *,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Result:
        """Learn the parameters. The inputs default to the paths in the pipeline.

        Progress is kept in the file ``checkpoint``. If that exists, the fit continues from it.
        """
        began = time.monotonic()
        network, cascades = self._read(network, cascades)
        if self.background and (network.find(cascades.nodes) < 0).any():
            # To add only those that were activated would overstate the background.
            network = network._with_isolated((*cascades.nodes, *cascades.never_active))
        network = with_populations_attributes(network, cascades, names_in(self.link))
        # In label order, the order of rows in a file cannot change even the last bit.
        ordered, node_place, arc_place = network._sorted()
        problem = self._problem(ordered, cascades)
        if not len(problem.parameters):
            raise InputError("fix: every parameter is fixed, so there is nothing to learn.")
        beyond = tuple(name for name in problem.features if not self.method.honours(name))
        refuse(f'Method "{self.method.name}"', beyond, 'The default method, "auto", can.')
        reviewer = Reviewer(
            observations=self.observations,
            checks=self.checks,
            rng=self.rng,
            threads=Threads(self.threads),
        )
        # Idle BLAS threads spin, and would take the cores from the kernels.
        with threadpool_limits(1, "blas"), self._checkpoint(checkpoint, problem) as notes:
            problem.preparation = time.monotonic() - began
            estimate = self._estimate(problem)
            result = conclude(problem, estimate, self._recorded(network, cascades), reviewer)
        for warning in result.warnings:
            warnings.warn(warning, FitWarning, stacklevel=2)
        return attrs.evolve(
            result,
            network=network,
            models=Models.of(self.model, self.observations),
            notes=(*result.notes, *notes),
            edges=result.edges.iloc[arc_place].reset_index(drop=True),
            nodes=result.nodes.iloc[node_place].reset_index(drop=True),
            uncertainty=result._uncertainty
            and result._uncertainty.reordered(arc_place, node_place),
        )

    def _read(self, network: Any, cascades: Any) -> tuple[Network, Cascades]:
        network = _source(network, self.network, "network")
        if cascades is None and self.cascades.path is None:
            cascades = without_reports(self.observations, self.cascades)
        source = _source(cascades, self.cascades, "cascades")
        keep_quiet = not self.min_size and (self.background or bool(measuring(self.observations)))
        read, cascades = read_study(
            network, source, self.network, self.cascades, self.population, keep_quiet=keep_quiet
        )
        cascades = with_measured(cascades, self.observations)
        horizon = horizon_for(cascades, self.observations)
        if horizon > cascades.horizon and not (
            self.cascades.horizon or isinstance(source, Cascades)
        ):
            longer = attrs.evolve(self, cascades=attrs.evolve(self.cascades, horizon=horizon))
            return longer._read(network, source)
        return read, cascades

    def _problem(self, network: Network, cascades: Cascades) -> Problem:
        horizon = cascades.horizon + cascades.lead
        model = self.model.on_grid(cascades.clock.duration, horizon)
        changes = regimes_of(self.regimes, cascades)[1]
        names = names_in(self.link)
        network = with_populations_attributes(network, cascades, names)
        contexts = contexts_of(names, network, cascades, model, regimes=len(changes) > 0)
        timeline = Timeline.of(network, cascades.clock, changes, contexts)
        timeline.require_overlap(cascades)
        process = Process(model, network, timeline, self.background)
        ties = Ties(**{field.name: getattr(self, field.name) for field in attrs.fields(Ties)})
        from_outside = self._may_begin_from_outside(len(network.nodes) * horizon)
        evidence = gather(network, cascades, self.observations, from_outside, learning=True)
        evidence = attrs.evolve(evidence, onset=onset_state(model, self.onset))
        if contexts is not None:
            evidence = attrs.evolve(evidence, phases=contexts.phase)
        if process.transitions is None or not process.transitions.spent.any():
            evidence = evidence._without_recoveries(self.model.name)
        features = features_of(process, evidence, self.kinds, self.min_size)
        if process.transitions is None:
            refuse(f'Model "{model.name}"', features, "An edge model, such as si, can.")
        require_enough(cascades, self.kinds)
        if self.min_size:
            require_recorded(evidence, timeline, cascades.names, self.min_size)
        return Problem(
            process=process,
            workers=self._workers(process),
            listener=lambda progress: registry().manager.hook.dmpframe_iteration(progress=progress),
            cascades=cascades,
            evidence=evidence,
            parameters=Parameters(process, ties, horizon, evidence._learnt),
            features=features,
            min_size=self.min_size,
            rng=np.random.default_rng(self.rng),
        )

    def _may_begin_from_outside(self, trials: int) -> bool:
        """Whether there is a background, and it is not held so low that it would begin nothing."""
        most = self.fix.get("background", self.bounds.get("background", (0, 1))[1])
        return self.background and (isinstance(most, str) or most * trials > _NEXT_TO_NEVER)

    def _workers(self, process: Process) -> Workers:
        if self.scheduler is None:
            return Threads(self.threads)
        if process.transitions is None:
            raise InputError(
                f'scheduler: model "{self.model.name}" computes its own marginals, on this '
                "machine, so a cluster would do nothing. Leave the option out."
            )
        return Cluster(self.scheduler)

    def _checkpoint(self, path: str | os.PathLike[str] | None, problem: Problem) -> Any:
        settings = attrs.asdict(self, recurse=False)
        for key in ("network", "cascades", "checks", "threads", "scheduler"):
            del settings[key]  # The inputs are compared as read, and the rest moves no estimate.
        return contextlib.nullcontext(()) if path is None else Checkpoint(path, problem, settings)

    def _estimate(self, problem: Problem) -> Estimate:
        try:
            return self.method.estimate(problem)
        except KeyboardInterrupt:
            if (last := problem.progress) is None:
                raise
            reason = f"{INTERRUPTED} during {last.stage}"
            return Estimate(last.x, Stop(False, reason, last.iteration))

    def _recorded(self, network: Network, cascades: Cascades) -> dict[str, Any]:
        """The configuration that repeats this fit, with the options that read its inputs."""
        config = unstructure(attrs.evolve(self, scheduler=None))
        for key, data in (("network", network), ("cascades", cascades)):
            path = data.provenance.path
            config[key] = {"path": str(Path(path).resolve())} if path else {}
            config[key] |= data.provenance.options
        return config


def _source(passed: Any, options: FileOptions, name: str) -> Any:
    if passed is None and options.path is None:
        raise InputError(f"{name}.path: this key is required, unless the {name} is passed in.")
    return options.path if passed is None else passed


def pipeline_of(network: Any, cascades: Any, options: Mapping[str, Any]) -> Pipeline:
    """The pipeline for flat options, as :func:`fit` and the command line take them."""
    (config,) = sort_keywords(options, Pipeline, inputs={"network": network, "cascades": cascades})
    return Pipeline.from_dict(config)
