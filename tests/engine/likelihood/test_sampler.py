"""The sampler against sums over every history."""

import types

import numpy as np
import pandas as pd
import pytest

import dmpframe
from dmpframe.engine.likelihood import edges, sources
from dmpframe.fitting.pipeline import pipeline_of
from tests.enumeration import Enumeration
from tests.likelihoods import log_likelihood
from tests.spreading import (
    LOOPS,
    activations,
    both_ways,
    differences,
    network_of,
    process_of,
    random_values,
    table,
    with_contacts,
)

HORIZON = 4
DIAMOND = [*both_ways([(0, 1), (1, 2), (1, 3), (2, 3)]), (0, 2)]


def problem_of(network, cascades, **options):
    options = {"horizon": HORIZON} | options
    pipeline = pipeline_of(network, cascades, options)
    return pipeline.problem(network, cascades)


def point(problem, rng):
    return np.concatenate([*random_values(problem._process, rng).values()])


@pytest.mark.parametrize("background", [False, True])
@pytest.mark.parametrize("model", ["si", "ic", "sir", "seir"])
def test_hidden_steps_are_drawn_from_the_enumerated_posterior(model, background):
    copies, horizon, last = 3000, 5, 4 if model == "seir" else 3
    rows = [(c, node, step) for c in range(copies) for node, step in ((0, 0), (3, last))]
    options = {"model": model, "hidden": [1, 2], "background": background, "horizon": horizon}
    problem = problem_of(network_of(DIAMOND), table(*rows), **options)
    x, sampler = point(problem, np.random.default_rng(0)), problem.sampler()
    counts = np.zeros((horizon + 1, horizon + 1))
    for sweep in range(240):
        sampler.sweep(x)
        if sweep >= 200:
            drawn, steps = sampler._histories(), np.full((4, copies), horizon)
            steps[drawn.node, drawn.cascade] = drawn.step
            np.add.at(counts, (steps[1], steps[2]), 1)

    exact = Enumeration(model, DIAMOND, problem.parameters.values(x), np.eye(4)[0], horizon)
    by_step = np.eye(horizon + 1)[exact.activation]
    joint = by_step.T @ exact.expectation({3: exact.activation == last}, keep=[1, 2]) @ by_step
    assert counts / counts.sum() == pytest.approx(joint / joint.sum(), abs=0.015)


SEEN = {
    "hidden": {"hidden": [1, 2]},
    "snapshots": {"snapshots": [0, 2, 3]},
    "final": {"final": True, "hidden": [1]},
    "late": {"delay": [0.6, 0.4]},
    "missed": {"underreporting": 0.3},
    "background": {"hidden": [1, 2], "background": True},
    "unsourced": {"hidden": [1, 2], "origin": 0},
    "contacts": {"hidden": [1, 2]},
}


def study(model, seen, count, **fitting):
    """A problem on the diamond, a point, and the enumerated log-likelihood."""
    rng, options, tries = np.random.default_rng(1), SEEN[seen], 1
    network = network_of(DIAMOND)
    if seen == "contacts":
        tries = rng.integers(0, 3, (HORIZON - 1, len(DIAMOND)))
        network = with_contacts(DIAMOND, tries)
    values = random_values(process_of(model, network, "background" in options), rng)
    drawn = {key: value for key, value in options.items() if key != "background"}
    drawn |= {"model": model, "values": values, "horizon": HORIZON, "cascades": count}
    cascades = dmpframe.simulate(network, hide_sources=seen == "unsourced", **drawn)
    problem = problem_of(network, cascades, model=model, **options, **fitting)

    def exact(x):
        own = problem.parameters.values(x)
        own["alpha"] = 1 - (1 - own["alpha"]) ** tries
        return log_likelihood(model, DIAMOND, own, problem.evidence).sum()

    return problem, rng.uniform(0.2, 0.8, len(problem.parameters)), exact


def hessian(function, x, step=1e-3):
    shifts = step * np.eye(len(x))
    return (
        np.array(
            [
                [
                    function(x + a + b)
                    - function(x + a - b)
                    - function(x - a + b)
                    + function(x - a - b)
                    for a in shifts
                ]
                for b in shifts
            ]
        )
        / (2 * step) ** 2
    )


def matrix_of(information):
    """J as it was measured, before its negative eigenvalues are dropped."""
    return information._matrix.sparse().toarray()


@pytest.mark.parametrize("seen", SEEN)
@pytest.mark.parametrize("model", ["si", "ic", "sir"])
def test_the_log_likelihood_is_the_enumerated_one(model, seen):
    problem, x, exact = study(model, seen, 20)
    found = problem.sampler().log_likelihood(x)
    assert found.error < 0.5
    assert found.value == pytest.approx(exact(x), abs=4 * found.error + 0.01)
    assert found.unexplained == 0


@pytest.mark.parametrize(("model", "seen"), [("si", "hidden"), ("sir", "missed")])
def test_a_sample_of_very_many_cascades_gives_the_log_likelihood_of_all(monkeypatch, model, seen):
    monkeypatch.setattr(edges, "_COST_OF_A_SAMPLE", 1)
    problem, x, exact = study(model, seen, 4000)
    found = problem.sampler().log_likelihood(x)
    assert 10 < found.error < 0.06 * abs(exact(x))
    assert found.value == pytest.approx(exact(x), abs=3 * found.error)


@pytest.mark.parametrize("seen", ["hidden", "missed", "background", "unsourced", "contacts"])
@pytest.mark.parametrize("model", ["ic", "sir"])
def test_louis_gives_the_curvature_of_the_enumerated_likelihood(model, seen):
    share = {"alpha": "all", "mu": "all", "background": "all"}
    if model != "sir":
        del share["mu"]
    if seen != "background":
        del share["background"]
    problem, x, exact = study(model, seen, 30, share=share)
    sampler = problem.sampler()
    sampler.curvature(x)
    sampler.forget()
    information = [sampler.curvature(x) for _ in range(30)][-1]
    expected = -hessian(exact, x)
    assert information.noise.max() < 0.05 * np.abs(expected).max()
    assert matrix_of(information) == pytest.approx(expected, abs=5 * information.noise.max())


@pytest.mark.parametrize(
    "ties",
    [
        {},
        {"share": {"alpha": "pair"}},
        {"background": True, "share": {"alpha": "all"}},
        {"link": {"alpha": {"attributes": ["d"], "function": "cloglog"}}},
    ],
)
def test_with_nothing_hidden_value_and_curvature_are_exact(ties):
    rng = np.random.default_rng(5)
    network = network_of(DIAMOND, d=rng.normal(size=len(DIAMOND)))
    cascades = dmpframe.simulate(network, values={"alpha": 0.4}, cascades=20, horizon=HORIZON)
    problem = problem_of(network, cascades, **ties)
    x, sampler = rng.uniform(0.2, 0.6, len(problem.parameters)), problem.sampler()

    def exact(x):
        return log_likelihood("si", DIAMOND, problem.parameters.values(x), problem.evidence).sum()

    information = sampler.curvature(x)
    assert sampler.log_likelihood(x) == pytest.approx((exact(x), 0, 0))
    assert information.gradient == pytest.approx(differences(exact, x), rel=1e-5)
    assert matrix_of(information) == pytest.approx(-hessian(exact, x, 1e-4), rel=1e-4, abs=1e-3)
    assert sampler.scores(x)[0].sum(axis=0) == pytest.approx(information.gradient)


def test_recoveries_that_were_all_seen_leave_nothing_to_draw():
    rows = {"cascade": 0, "node": [0, 1], "time": [0, 2], "recovery": [2, 3]}
    problem = problem_of(network_of([(0, 1)]), pd.DataFrame(rows), model="sir")
    sampler = problem.sampler()
    alpha, mu = 0.3, np.array([0.4, 0.7])
    by_hand = (1 - alpha) * alpha * (1 - mu[0]) * mu[0] * mu[1]
    assert sampler.exact
    assert sampler.log_likelihood(np.array([alpha, *mu])).value == pytest.approx(np.log(by_hand))


def test_a_recovery_after_an_uncertain_activation_counts_in_the_log_likelihood():
    rows = {"cascade": 0, "node": [0, 1], "time": [0, 2], "recovery": [3, 3]}
    problem = problem_of(network_of([(0, 1)]), pd.DataFrame(rows), model="sir", delay=[0.5, 0.5])
    alpha, mu = 0.3, 0.4
    at_1, at_2 = alpha * (1 - mu) * mu, (1 - alpha) * alpha * mu
    found = problem.sampler().log_likelihood(np.array([alpha, mu, mu]))
    by_hand = (1 - mu) ** 2 * mu * (at_1 + at_2) / 2
    assert found.value == pytest.approx(np.log(by_hand), abs=0.1)


def test_an_activation_without_a_cause_counts_at_the_floor():
    network, rows = network_of([(0, 1), (1, 2), (3, 0)]), table((0, 0, 0), (0, 2, 2), (0, 3, 1))
    x = np.array([0.3, 0.6, 0.5])
    found = problem_of(network, rows, hidden=[1], horizon=3).sampler().log_likelihood(x)
    assert found.unexplained == 1
    assert found.value == pytest.approx(np.log(0.3 * 0.6 * 1e-12), abs=0.1)


@pytest.mark.parametrize("model", ["si", "ic", "sir"])
def test_a_source_moves_round_a_ring_as_enumeration_says(model):
    ring = both_ways([(k, (k + 1) % 5) for k in range(5)])
    seen = {"hidden": [0, 1, 3], "origin": 0, "final": True, "model": model}
    problem = problem_of(network_of(ring), table((0, 2, 3), (0, 4, 3)), **seen)
    x = point(problem, np.random.default_rng(6))
    weights = problem.evidence.weights[problem.evidence.dense()[0]]
    chances = []
    for source in np.eye(5):
        exact = Enumeration(model, ring, problem.parameters.values(x), source, HORIZON)
        chances.append(exact.expectation(dict(enumerate(weights[:, exact.activation]))))
    runs = [problem.sampler().locate(x) for _ in range(12)]
    found = np.mean([sources.toarray()[0] for sources, _ in runs], axis=0)
    assert found == pytest.approx(np.array(chances) / sum(chances), abs=0.04)
    assert max(disagreement for _, disagreement in runs) < 0.1


def test_chains_that_cannot_meet_are_seen_to_disagree(monkeypatch):
    monkeypatch.setattr(sources, "_BUDGET", 1)
    ring = both_ways([(k, (k + 1) % 400) for k in range(400)])
    seen = {"hidden": range(1, 400), "origin": 0, "final": True, "horizon": 300}
    problem = problem_of(network_of(ring), table((0, 0, 299)), **seen)
    assert problem.sampler().locate(np.full(len(ring), 0.9))[1] > 0.5


@pytest.mark.parametrize("seen", SEEN)
@pytest.mark.parametrize("model", ["si", "ic", "sir"])
def test_the_mean_gradient_is_that_of_the_enumerated_likelihood(model, seen):
    problem, x, exact = study(model, seen, 400)
    sweeps = 1300 if seen == "contacts" else 500  # Steps without a contact slow the chain down.
    sampler = problem.sampler()
    draws = np.array([sampler.sweep(x)[0] for _ in range(sweeps)])[100:]
    batches = draws.reshape(20, -1, len(x)).mean(axis=1)
    error = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    expected = differences(exact, x)
    assert error.max() < 0.02 * np.abs(expected).max()
    np.testing.assert_array_less(np.abs(batches.mean(axis=0) - expected), 6 * error + 1e-4)


def test_with_nothing_hidden_nothing_is_drawn():
    rng, network = np.random.default_rng(2), network_of(LOOPS)
    process = process_of("si", network)
    cascades = activations(process, random_values(process, rng), 200, HORIZON, rng)
    problem = problem_of(network, cascades)
    x, sampler = point(problem, rng), problem.sampler()
    expected = differences(
        lambda x: log_likelihood("si", LOOPS, {"alpha": x}, problem.evidence).sum(), x
    )
    assert sampler.exact
    assert sampler.sweep(x)[0] == pytest.approx(expected, rel=1e-6)


def test_the_information_is_the_curvature_of_the_enumerated_likelihood():
    rng, network = np.random.default_rng(3), network_of(DIAMOND)
    process = process_of("si", network)
    values = random_values(process, rng)
    problem = problem_of(network, activations(process, values, 20_000, HORIZON, rng), hidden=[1])
    x, sampler = values["alpha"], problem.sampler()
    for round_ in range(6):
        for _ in range(25):
            sampler.sweep(x)
        ((entries, information),) = sampler.information(x)
        if round_ == 0:
            sampler.forget()

    kinds, first, count = np.unique(problem.evidence.dense(), True, False, True, axis=0)
    seen = {"view": np.arange(4), "horizon": HORIZON, "weights": problem.evidence.weights}
    distinct = types.SimpleNamespace(starts=0 * first, dense=lambda: kinds, **seen)
    scores = differences(lambda x: log_likelihood("si", DIAMOND, {"alpha": x}, distinct), x)
    expected = ((scores * count) @ scores.T)[np.ix_(entries, entries)]
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert information / scale == pytest.approx(expected / scale, abs=0.1)


def test_a_hub_of_thousands_is_drawn_where_its_leaves_say():
    leaves = 3000
    arcs = [(0, 1), *((1, leaf) for leaf in range(2, leaves + 2))]
    steps = 2 + np.random.default_rng(4).geometric(0.3, leaves)
    rows = [(0, 0, 0), *((0, k + 2, step) for k, step in enumerate(steps) if step < 8)]
    problem = problem_of(network_of(arcs), table(*rows), hidden=[1], horizon=8)
    sampler = problem.sampler()
    for _ in range(5):
        gradient, _ = sampler.sweep(np.full(len(arcs), 0.3))
        histories = sampler._histories()
        assert histories.step[histories.node == 1] == [2]
        assert np.isfinite(gradient).all()
