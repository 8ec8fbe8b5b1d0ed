"""Everything that an estimator is given."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from dmpframe.data.cascades import Cascades
from dmpframe.data.network import Network
from dmpframe.engine.free_energy.energy import Energy
from dmpframe.engine.free_energy.learnability import unlearnable
from dmpframe.engine.likelihood.ages import Ages
from dmpframe.engine.likelihood.edges import EdgeSampler
from dmpframe.engine.likelihood.latent.sampler import LatentSampler
from dmpframe.engine.likelihood.marginal.sampler import MarginalSampler
from dmpframe.engine.likelihood.sampler import Sampler
from dmpframe.engine.observation.evidence import Evidence
from dmpframe.engine.parameters.vector import Parameters
from dmpframe.engine.process import Process
from dmpframe.engine.runtime.workers import Workers
from dmpframe.fitting.features import refuse
from dmpframe.interfaces.estimator import Progress
from dmpframe.interfaces.model import MarginalModel, Model

_USE_THE_DEFAULT = 'The default method, "auto", can.'


@attrs.define(eq=False, repr=False, kw_only=True)
class Problem:
    """A network, what was seen on it, a model and its free parameters.

    :meth:`Pipeline.problem` builds one.
    """

    _process: Process
    _workers: Workers
    _listener: Callable[[Progress], object]
    cascades: Cascades
    #: What was seen, read through the observation models.
    evidence: Evidence
    #: The vector ``x`` that is to be learnt.
    parameters: Parameters
    #: The only source of randomness.
    rng: np.random.Generator
    #: The last progress reported, or that of the checkpoint from which the fit resumes.
    progress: Progress | None = None
    #: The features of the study that message passing cannot follow, such as ``"population"``. With
    #: any of them, :meth:`sampler` is the only way to the likelihood.
    features: tuple[str, ...] = ()
    #: The seconds that the fit spent on reading and checking its inputs, for a budget of time.
    preparation: float = 0.0
    _min_size: int = 0
    _sampler: Sampler | None = attrs.field(init=False, default=None)
    _has_energy: bool = attrs.field(init=False, default=False)
    _iterations: Counter[str] = attrs.field(init=False, factory=Counter)

    @property
    def network(self) -> Network:
        """The network. In a fit, its nodes and arcs are sorted by label."""
        return self._process.network

    @property
    def model(self) -> Model:
        """The spreading model."""
        return self._process.model

    @property
    def start(self) -> np.ndarray:
        """Where to begin: the last point reported, or else the parameters' start."""
        return (self.parameters.start if self.progress is None else self.progress.x).copy()

    @property
    def terms(self) -> int:
        """The free energy is a sum of this many terms, each over a few initial conditions."""
        return self._energy.terms

    def free_energy(
        self, x: np.ndarray, batch: np.ndarray | None = None
    ) -> tuple[float, np.ndarray]:
        """The paper's objective and its gradient in ``x``, over all terms or those in ``batch``."""
        value, gradient = self._energy(self.parameters.values(x), batch)
        penalty, slope = self.parameters._penalty(x)
        weight = len(self.cascades) * (1 if batch is None else len(batch) / self.terms)
        return value + weight * penalty, self.parameters.pull_back(x, gradient) + weight * slope

    def curvature(self, x: np.ndarray) -> np.ndarray:
        """A rough second derivative of the free energy in each entry of ``x``, for scaling."""
        in_values = self._energy.curvature(self.parameters.values(x))
        parts = self.parameters.jacobian(x).items()
        return np.sum([in_values[name].ravel() @ part.power(2) for name, part in parts], 0)

    def ages(self) -> Ages:
        """The model as a hazard per arc, step and age of the sender, for exact likelihoods.

        Raises :class:`InputError` unless it is an edge model in which the age decides the state.
        """
        refuse("A likelihood by ages", self.features, _USE_THE_DEFAULT)
        return Ages(self._process, self.parameters, self.evidence.phases, self.evidence.horizon)

    def sampler(self) -> Sampler:
        """The way to the true likelihood. Raises :class:`InputError` if there is none."""
        if (transitions := self._process.transitions) is None:
            assert isinstance(self.model, MarginalModel)
            refuse(f'Model "{self.model.name}"', self.features, "An edge model, such as si, can.")
            self._sampler = MarginalSampler(
                self.model, self.network, self.evidence, self.parameters, self.rng
            )
        elif self._min_size or self.parameters._kinds.count > 1:
            self._sampler = LatentSampler(
                transitions, self.evidence, self.parameters, self._workers, self.rng, self._min_size
            )
        else:
            self._sampler = EdgeSampler(
                transitions, self.evidence, self.parameters, self._workers, self.rng
            )
        return self._sampler

    def report(self, stage: str, x: np.ndarray, value: float | None = None) -> None:
        """Announce an iteration. If the fit is interrupted, the last ``x`` is its result."""
        self._iterations[stage] += 1
        self.progress = Progress(stage, self._iterations[stage], x.copy(), value)
        self._listener(self.progress)
        _ = self._unlearnable  # It takes a gradient, which after Ctrl-C nobody wants to wait for.

    @property
    def _needs_messages(self) -> bool:
        """Whether message passing, and not the sampler, says what the data cannot tell."""
        if self.features:
            return False
        return self._has_energy or not isinstance(self._sampler, EdgeSampler)

    @cached_property
    def _unlearnable(self) -> dict[int, str]:
        energy = self._energy if self._needs_messages else None
        return unlearnable(self._process, self.parameters, self.evidence, energy)

    @cached_property
    def _impossible(self) -> np.ndarray:
        """The observations that the model rules out, as rows of (cascade, node)."""
        if self._needs_messages:
            return self._energy.impossible
        if isinstance(self._sampler, EdgeSampler):
            return self._sampler.impossible()
        return np.empty((0, 2), int)

    @cached_property
    def _energy(self) -> Energy:
        refuse("Message passing", self.features, _USE_THE_DEFAULT)
        self._has_energy = True
        interior = self.parameters.values(self.parameters.mild)
        return Energy(self._process, self.evidence, interior, self._workers)
