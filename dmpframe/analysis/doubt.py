"""Other values that a fit's parameters may have, drawn from its uncertainty."""

from collections.abc import Iterator

import attrs
import numpy as np

from dmpframe.analysis.scenario import Scenario, ScenarioOptions
from dmpframe.engine.parameters.budget import Budget
from dmpframe.interfaces.model import EdgeParameter, Parameter
from dmpframe.results.result import Result
from dmpframe.results.uncertainty import Uncertainty


@attrs.frozen(eq=False)
class Doubt:
    scenario: Scenario
    fit: Result
    uncertainty: Uncertainty
    #: Those that are drawn. The others were fixed in the fit, or given by the user.
    parameters: list[Parameter]

    @classmethod
    def of(cls, scenario: Scenario, fit: Result | None, options: ScenarioOptions) -> "Doubt | None":
        """``None`` if there is nothing to draw. For a fit, a note then says why."""
        if fit is None:
            return None
        uncertainty = fit._uncertainty
        regimes = fit.details.get("regimes", {}).get("names", [])[1:]
        if uncertainty is None:
            scenario.notes.append(
                "The fit's values are taken as exact, since it has no covariance: its method gives "
                "none, or it was saved in version 1 of the format. Fit again with --method auto."
            )
            return None
        if options.regimes and list(options.regimes) != regimes:
            scenario.notes.append("The fit's values are taken as exact, under other regimes.")
            return None
        learnt = {*uncertainty.of_arcs, *uncertainty.of_nodes, *scenario.links.by_name}
        scaled = uncertainty.log_factors.stop > uncertainty.log_factors.start
        parameters = [
            q
            for q in scenario.process.parameters
            if (q.name in learnt or (scaled and isinstance(q, EdgeParameter)))
            and not options.values.keys() & {q.name, *(f"{q.name}_{r}" for r in regimes)}
        ]
        if not parameters and not scenario.kinds.several:
            return None
        return cls(scenario, fit, uncertainty, parameters)

    def scenarios(self, count: int) -> Iterator[Scenario]:
        """The scenario under so many draws of the values."""
        scenario = self.scenario
        for x in self.uncertainty.draws(count, scenario.rng):
            values = self._linked(x) if scenario.links.by_name else {}
            drawn = {
                q.name: values[q.name] if q.name in scenario.links.by_name else self._direct(q, x)
                for q in self.parameters
            }
            # A few runs under each draw should not all take the first cascades' attributes.
            phases = scenario.rng.permutation(scenario.phases)
            kinds = self.uncertainty.kinds.at(x) if scenario.kinds.several else scenario.kinds
            yield attrs.evolve(scenario, values=scenario.values | drawn, phases=phases, kinds=kinds)

    def _linked(self, x: np.ndarray) -> dict[str, np.ndarray]:
        drawn = self.uncertainty.coefficients(x)
        return self.scenario.values_at(self.fit.coefficients[: len(drawn)].assign(value=drawn))

    def _direct(self, parameter: Parameter, x: np.ndarray) -> np.ndarray:
        """The values of a parameter without a link."""
        estimate = self.scenario.values[parameter.name]
        if not isinstance(parameter, EdgeParameter):
            return x[self.uncertainty.of_nodes[parameter.name]].reshape(estimate.shape)
        places = self.uncertainty.of_arcs.get(parameter.name)
        values = estimate[0] if places is None else x[places].ravel()
        if parameter.total is not None:
            values = Budget.on(self.scenario.network, parameter.total, values).within(values)
        if values.size < estimate.size:
            factors = np.exp(np.append(0.0, x[self.uncertainty.log_factors]))
            values, _ = parameter.repeated(values, factors[:, None])
        return values.reshape(estimate.shape)
