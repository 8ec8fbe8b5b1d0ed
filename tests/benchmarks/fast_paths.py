"""Each fast path beside the general form that it stands in for."""

import itertools

import attrs
import numpy as np
from scipy import sparse, special

import dmpframe
from dmpframe.engine.free_energy.counted import Counted
from dmpframe.engine.free_energy.mixture import Mixture
from dmpframe.engine.likelihood import ensemble
from dmpframe.engine.runtime.workers import Threads
from dmpframe.fitting.pipeline import pipeline_of
from dmpframe_plugins.estimators.baselines.counting import Activations, count
from dmpframe_plugins.estimators.baselines.mle import Marginal
from dmpframe_plugins.estimators.baselines.search import Search
from tests.benchmarks import cases
from tests.benchmarks.cases import Case
from tests.benchmarks.measuring import duration, figure, side_by_side, table
from tests.spreading import process_of


def problem_of(case):
    options = {"horizon": case.horizon, "hidden": case.hidden_nodes.tolist() or None}
    return pipeline_of(case.network, case.table, options).problem(case.network, case.table)


def row(name, general, fast):
    slow_seconds, fast_seconds = side_by_side(general, fast)
    return {
        "Case": name,
        "General form": duration(slow_seconds),
        "Fast path": duration(fast_seconds),
        "Times faster": figure(slow_seconds / fast_seconds),
    }


def free_energy(case):
    """One value and gradient, from whole tables of marginals and from counts."""
    problem = problem_of(case)
    process, evidence = process_of("si", problem.network), problem.evidence
    values = problem.parameters.values(problem.start)
    starts, every = np.zeros(case.count, np.int64), np.arange(case.count)
    general = Mixture(process, evidence, starts, every, None, values, Threads(1))
    fast = Counted(process.transitions, evidence, starts, every, values, Threads(1))
    np.testing.assert_allclose(fast(values, None)[0], general(values, None)[0])
    return row(case.name, lambda: general(values, None), lambda: fast(values, None))


def completions(search, times):
    """The counts of every history that one cascade's reports allow, a history to a row."""
    horizon = search.problem.evidence.horizon
    hidden = np.flatnonzero(search.problem.evidence.hidden & (times > 0))
    parts = []
    for steps in itertools.product(range(1, horizon + 1), repeat=len(hidden)):
        times[hidden] = steps
        node = np.flatnonzero(times < horizon)
        parts.append(count(search, Activations(0 * node, node, times[node], np.array([horizon]))))
    return dmpframe.CompleteLikelihood(
        survived=sparse.vstack([part.survived for part in parts], format="csr"),
        causes=sparse.vstack([part.causes for part in parts], format="csr"),
        activations=sparse.csr_array(sparse.block_diag([part.activations for part in parts])),
    )


def hidden_times(case):
    """One cascade's likelihood. Counting is not timed, and only the fast path adds a gradient."""
    problem = problem_of(case)
    search = Search(problem, "mle", dmpframe.Optimizer.of("lbfgsb"))
    hazards, _ = search.ages.hazards(problem.start)
    times = np.full(len(problem.network.nodes), case.horizon)
    times[case.table.node] = case.table.time
    histories, fast = completions(search, times), Marginal(search, most=1e9)

    def general():
        return special.logsumexp(histories.values(hazards))

    np.testing.assert_allclose(fast(hazards).value, general())
    return row(f"{case.name}, {case.hidden} hidden", general, lambda: fast(hazards))


def sweeps(case):
    """One sweep of the sampler, a cascade at a time and eight side by side."""
    ensemble.WORTH_A_FAST_PATH = 0
    problem = attrs.evolve(problem_of(case), workers=Threads(1))
    general, fast = problem.sampler(), problem.sampler()
    for shard in general._ensemble.shards:
        shard.abreast = False
    x = case.alpha.clip(0.01, 0.99)
    return row(case.name, lambda: general.sweep(x), lambda: fast.sweep(x))


def main(small=False):
    nodes = 100 if small else 1000
    sparse_case = Case(f"regular-{nodes}", cases.regular(nodes), 300)
    chosen = [cases.airports(hidden=0), sparse_case]
    table("The free energy", map(free_energy, chosen), "One thread.")
    one_cascade = attrs.evolve(cases.monastery(count=1), hidden=2 if small else 4)
    table("The sum over hidden times", [hidden_times(one_cascade)])
    count = 1000 if small else 10_000
    table("A sweep", map(sweeps, [cases.airports(count), cases.monastery(count)]), "One thread.")
