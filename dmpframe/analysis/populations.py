"""How simulated cascades begin if each has a population of its own."""

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from dmpframe.analysis.scenario import Scenario
from dmpframe.engine.dynamics.conditions import Conditions
from dmpframe.errors import InputError
from dmpframe.io.groups import Groups
from dmpframe.io.populations import Populations
from dmpframe.results.result import Result


def populations_of_fit(fit: Result, column: str) -> Populations:
    """Refuse a fit with arcs between the populations, since its values count on those."""
    network = fit.network
    keep_quiet = "background" in fit.nodes and not fit.config.get("min_size")
    populations = Populations.of(network, column, keep_quiet=keep_quiet)
    group = populations.groups.group
    crossing = np.flatnonzero(group[network.tails] != group[network.heads])
    if crossing.size:
        raise InputError(
            f'population: the fit has arcs whose ends differ in "{column}" '
            f"({network.where(int(crossing[0]))}). Fit with this population, or leave it out."
        )
    return populations


def random_members(groups: Groups, each: int, rng: np.random.Generator) -> np.ndarray:
    """So many distinct nodes of each population."""
    sizes = np.bincount(groups.group)
    if each > sizes.min():
        raise InputError(
            f'random_sources: population "{groups.names[sizes.argmin()]}" has only {sizes.min()} '
            f"nodes, not {each}."
        )
    shuffled = np.lexsort((rng.random(len(groups.group)), groups.group))
    return shuffled[(sizes.cumsum() - sizes)[:, None] + np.arange(each)].ravel()


def closed_conditions(
    scenario: Scenario, groups: Groups, sources: np.ndarray, chances: np.ndarray
) -> Conditions:
    """One for each population, which begins at those of the ``sources`` that belong to it."""
    nodes = np.arange(len(groups.group))
    members = sparse.csr_array((np.ones(len(nodes)), (groups.group, nodes)))
    conditions = Conditions.certain(_phases(scenario, groups), groups.group[sources], sources)
    return attrs.evolve(conditions, probability=chances, population=members)


def _phases(scenario: Scenario, groups: Groups) -> np.ndarray:
    """If a formula needs a cascade's attributes, each population has those under its name."""
    table = scenario.attributes
    if table is None or len(table) == 1:
        return np.full(len(groups.names), scenario.phases[0])
    row = pd.Index(table.index.astype(str)).get_indexer(list(groups.names))
    if (row < 0).any():
        raise InputError(
            f'cascade_table: there is no row for population "{groups.names[row.argmin()]}".'
        )
    return scenario.phases[row % len(scenario.phases)]
