"""The likelihood of cascades under an edge model, each step predicted from those before it.

A particle is a guess at everything unseen so far: hidden activations, and the states of active
nodes. At each step every particle moves on as the reports allow, and is weighed by the chance of
that. The mean weight is the step's factor in the likelihood, and the particles are then drawn anew
by their weights. Where the reports leave nothing to guess, one particle gives the exact likelihood.

The chances are those of the sampler's :class:`Law`. ``particles.py`` has the steps, ``guide.py``
steers them towards later reports, and ``origins.py`` begins a cascade whose source is unknown.
"""

import attrs
import numpy as np

from dmpframe.engine.dynamics.chains import Chances
from dmpframe.engine.dynamics.timeline import Schedule
from dmpframe.engine.dynamics.transitions import Transitions, Values
from dmpframe.engine.likelihood.gibbs.histories import Reports
from dmpframe.engine.likelihood.gibbs.table import Law, Terms
from dmpframe.engine.likelihood.guide import Guide, Nodes, over_others
from dmpframe.engine.likelihood.particles import (
    BINS,
    FLOOR,
    RETRY,
    Filtered,
    Swarm,
    filter_cascades,
)
from dmpframe.engine.observation.evidence import Evidence
from dmpframe.engine.runtime.random import streams
from dmpframe.engine.runtime.workers import Threads, divide
from dmpframe.limits import require_memory

__all__ = ["BINS", "FLOOR", "Filtered", "filtered", "law_at"]

#: A shard has at least this many steps of cascades, or its call costs more than its work.
_LEAST_SHARD = 200
#: A swarm that has run out of room for its active nodes gets this many times as much.
_GROWTH = 4
_BYTES_PER_ENTRY = 12
#: Weights that differ by a smaller share than this are equal but for rounding.
_ROUNDING = 1e-12


def filtered(
    transitions: Transitions,
    values: Values,
    evidence: Evidence,
    particles: int,
    rng: np.random.Generator,
    threads: Threads,
) -> Filtered:
    """Score the reports. Recoveries that were seen are taken as given, and not scored."""
    timeline = transitions.timeline
    law = law_at(transitions, values, evidence)
    phases = timeline.phases(evidence.phases)
    recovery = np.full(len(evidence.node), -1) if evidence.recovery is None else evidence.recovery
    reports = Reports.of(evidence, phases, recovery, law.onset)
    reports = reports._replace(steps=_telling_steps(evidence))
    guide = Guide.of(law, reports, evidence)
    seeds = streams(rng, len(phases))

    order = np.argsort(phases, kind="stable")  # Cascades of one phase share their slots.
    parts = [order[span] for span in divide(reports.steps[order].astype(float), _LEAST_SHARD)]
    shards = [
        _Shard(law, timeline.schedule, reports.on(part), guide.on(part), seeds[part])
        for part in parts
    ]
    *columns, tallies = zip(*threads.hold(shards)("run", particles), strict=True)
    place = np.argsort(order)
    logs, surprises, sampled = (np.concatenate(column)[place] for column in columns)
    logs += over_others(reports, np.log(guide.never))
    return Filtered(logs, surprises, sampled, np.sum(tallies, axis=0))


@attrs.frozen(eq=False)
class _Shard:
    law: Law
    schedule: Schedule
    reports: Reports
    guide: Guide
    streams: np.ndarray

    def run(self, particles: int) -> Filtered:
        count = len(self.streams)
        found = Filtered(
            log_likelihood=np.empty(count),
            surprises=np.empty(count, np.int64),
            sampled=np.empty(count, bool),
            tally=np.zeros((len(BINS), 3)),
        )
        law = self.law.own_copy()
        entries = len(self.reports.views) + RETRY * particles
        done = 0
        while done < count:
            entries *= _GROWTH
            purpose = f"Following {particles:,} particles"
            require_memory(_BYTES_PER_ENTRY * entries, purpose, "Give fewer --particles.")
            room = Swarm.empty(particles, entries), Nodes.empty(self.reports)
            given = law, self.schedule, self.reports, self.guide, self.streams
            done = filter_cascades(found, *room, *given, done)
        return found


def law_at(transitions: Transitions, values: Values, evidence: Evidence) -> Law:
    """The law at known values, with a class for each slot."""
    timeline = transitions.timeline
    escape, chain, calm = map(np.ascontiguousarray, Chances.of(transitions, values))
    slots = np.arange(len(timeline.origin), dtype=np.uint32)
    node_slots = np.arange(timeline.node_rows * len(transitions.network.nodes), dtype=np.uint32)
    chances = Terms(escape, chain, calm, np.empty((0, 0)))
    return Law.of(transitions, evidence, chances, slots, node_slots)


def _telling_steps(evidence: Evidence) -> np.ndarray:
    """For each cascade, the first step from which on no report tells the steps apart."""
    weights = evidence.weights
    differs = ~np.isclose(weights, weights[:, -1:], rtol=_ROUNDING, atol=0)
    by_kind = np.where(differs, np.arange(1, evidence.horizon + 2), 1).max(axis=1)
    steps = by_kind[evidence.defaults[:, np.unique(evidence.view)]].max(axis=1)[evidence.window]
    np.maximum.at(steps, evidence.cascade, by_kind[evidence.kind])
    return steps
