"""All that a forecast or a plan rests on: the process, how it begins, and the doubt about it."""

import warnings
from typing import Any

import attrs
import numpy as np

from dmpframe.analysis.doubt import Doubt
from dmpframe.analysis.prediction.continuation import continued
from dmpframe.analysis.prediction.starts import Starts
from dmpframe.analysis.scenario import Scenario, ScenarioOptions, fit_in
from dmpframe.errors import FitWarning, InputError
from dmpframe.fitting.features import onset_state
from dmpframe.interfaces.estimator import Progress
from dmpframe.interfaces.observation import ObservationModel
from dmpframe.registry import registry
from dmpframe.results.result import Result


@attrs.frozen(kw_only=True)
class OutlookOptions(ScenarioOptions):
    """What :func:`predict` and :func:`intervene` have in common."""

    #: For each node that is active already, its state. All others are not yet active.
    present: Any = None
    #: The rows of one cascade that is under way, to continue from its reconstruction.
    cascade: Any = None
    #: The time at which the observation of that cascade stopped. It is step 0 of the forecast.
    end: int | float | str | None = None
    #: How that cascade was observed; by default as the fit's were.
    observations: tuple[ObservationModel, ...] | None = None
    #: How many sets of values to draw from a fit, for the intervals; 0 takes its values as exact.
    draws: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(0))
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.draws == 1:
            raise InputError("draws: one draw gives no interval. Give 0, or 100 or so.")
        ways = [key for key in ("sources", "present", "cascade") if getattr(self, key) is not None]
        if len(ways) > 1:
            raise InputError(
                f"{ways[0]}: a cascade that is under way has none. List them in {ways[-1]}."
                if ways[0] == "sources"
                else "present: the state follows from the cascade. Give only one of the two."
            )
        if self.cascade is None and (self.end is not None or self.observations):
            key = self.observations[0].name if self.observations else "end"
            raise InputError(f"{key}: this is about a cascade to continue. Give it with --cascade.")


@attrs.frozen(eq=False, kw_only=True)
class Outlook:
    scenario: Scenario
    #: ``None`` if the user named no way to begin.
    starts: Starts | None
    #: The state in which a source begins.
    onset: int
    doubt: Doubt | None
    fit: Result | None

    @classmethod
    def of(cls, source: Any, options: OutlookOptions) -> "Outlook":
        """``source`` is a result, the folder of one, or anything that is a network."""
        fit = fit_in(source)
        starts = None
        if options.cascade is None:
            scenario = Scenario.of(fit or source, options)
        else:
            seen = {"end": options.end, "observations": options.observations}
            scenario, starts = continued(fit or source, options.cascade, seen, options)
        config = fit.config if fit else {}
        onset = onset_state(scenario.process.model, config.get("onset"))
        if options.present is not None:
            starts = Starts.of_present(scenario, options.present, onset)
        elif options.sources is not None:
            starts = Starts.of_sources(scenario, options.sources, onset)
        if onset:
            scenario.notes.append(
                f'As in the fit, a source begins in the state "{config["onset"]}". Other nodes '
                "count as active from their activation, which comes before that state."
            )
        if config.get("population") and options.cascade is None:
            scenario.notes.append("All populations run side by side, and a size is their sum.")
        if config.get("min_size") and options.cascade is None:
            scenario.notes.append("This includes the cascades that would stay below min_size.")
        doubt = None if options.draws == 0 else Doubt.of(scenario, fit, options)
        return cls(scenario=scenario, starts=starts, onset=onset, doubt=doubt, fit=fit)

    @property
    def work(self) -> int:
        """A bound on the steps of nodes and arcs in one cascade."""
        network = self.scenario.network
        return (len(network.nodes) + len(network.tails)) * self.scenario.horizon

    def warn_of_checks(self) -> None:
        if self.fit is None:
            return
        checks = self.fit.checks
        if failed := list(checks.loc[~checks["passed"], "name"]):
            warnings.warn(
                f"The fit fails its checks ({', '.join(failed)}), and this holds only as far as "
                "its model does.",
                FitWarning,
                stacklevel=3,
            )


def announce(stage: str, done: int) -> None:
    """Tell those who listen to ``dmpframe_iteration`` how far the work has come."""
    registry().manager.hook.dmpframe_iteration(progress=Progress(stage, done, np.empty(0), None))
