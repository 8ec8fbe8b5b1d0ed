"""The default estimator: its optimum, its intervals, its statuses, and when it holds back."""

import re
import types

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dmpframe
from dmpframe.fitting.pipeline import pipeline_of
from dmpframe_plugins.estimators.auto import estimator, start
from tests.spreading import LOOPS, both_ways, network_of, table

SEEN = {"horizon": 6, "hidden": [2]}


def simulated(arcs, count, rng=0, model="si", values=None, **seen):
    alpha = np.random.default_rng(rng).uniform(0.1, 0.9, len(arcs))
    network = network_of(arcs, alpha=alpha)
    options = {"cascades": count, "rng": rng, "model": model, "values": values}
    return network, dmpframe.simulate(network, **options, **seen), alpha


@pytest.mark.parametrize(
    ("model", "seen"),
    [("si", SEEN), ("ic", SEEN), ("si", {"horizon": 7, "snapshots": [0, 2, 4, 6]})],
)
def test_without_its_prior_it_agrees_with_mle(model, seen):
    network, cascades, _ = simulated(LOOPS, 3000, model=model, **seen)
    options = {"model": model, "method": {"name": "auto", "prior": False, "tolerance": 0.04}} | seen
    runs = [dmpframe.fit(network, cascades, rng=rng, **options).edges for rng in range(4)]
    exact = dmpframe.fit(network, cascades, **options | {"method": "mle"}).edges.alpha
    ours = np.mean([run.alpha for run in runs], axis=0)  # One run has sampling noise of its own.
    error = (runs[0].alpha_high - runs[0].alpha_low) / 4
    np.testing.assert_array_less(np.abs(ours - exact), 0.4 * error)


def test_with_nothing_hidden_it_samples_nothing_and_agrees_with_netrate():
    network, cascades, _ = simulated(LOOPS, 1000, horizon=6)
    methods = {"name": "auto", "prior": False}, "netrate"
    ours, exact = (dmpframe.fit(network, cascades, horizon=6, method=m) for m in methods)
    assert not ours.details["sampled"]
    assert ours.edges.alpha.to_numpy() == pytest.approx(exact.edges.alpha, abs=1e-3)


def test_intervals_cover_the_truth_and_loops_do_not_bias_it():
    arcs = both_ways(nx.connected_watts_strogatz_graph(12, 4, 0.3, seed=0).edges)
    seen, fits = {"horizon": 6, "hidden": [1, 5, 9]}, []
    for rng in range(10):
        network, cascades, alpha = simulated(arcs, 1000, rng, **seen)
        edges = dmpframe.fit(network, cascades, **seen).edges
        paper = dmpframe.fit(network, cascades, method="dmprec", checks=False, **seen).edges.alpha
        fits.append(edges.assign(truth=alpha, paper=paper))
    edges = pd.concat(fits).eval("covered = alpha_low <= truth <= alpha_high")
    touches_hidden = edges.source.isin(seen["hidden"]) | edges.target.isin(seen["hidden"])
    assert edges.covered.groupby(touches_hidden).mean().between(0.9, 0.99).all()
    error, paper_error = edges.alpha - edges.truth, edges.paper - edges.truth
    assert abs(error.mean()) < 0.01
    assert error.abs().mean() < 0.7 * paper_error.abs().mean()


@pytest.mark.parametrize(
    ("model", "values", "options"),
    [
        ("sir", {"mu": 0.3}, {"share": {"mu": "all"}}),
        ("seir", {"mu": 0.3, "sigma": 0.6}, {"share": {"mu": "all", "sigma": "all"}}),
        ("si", {"background": 0.03}, {"background": True}),
    ],
)
def test_node_parameters_get_intervals_too(model, values, options):
    network, cascades, _ = simulated(LOOPS, 3000, 1, model, values, **SEEN)
    nodes = dmpframe.fit(network, cascades, model=model, **options, **SEEN).nodes
    for name, truth in values.items():
        width = nodes[f"{name}_high"] - nodes[f"{name}_low"]
        assert ((nodes[name] - truth).abs() < width).all()
        assert width.max() < 0.2


def test_the_prior_finds_what_the_arcs_have_in_common():
    network = network_of(both_ways(nx.cycle_graph(30).edges))
    cascades = dmpframe.simulate(network, values={"alpha": 0.3}, cascades=150, horizon=6)
    methods = "auto", {"name": "auto", "prior": False}
    shrunk, free = (dmpframe.fit(network, cascades, horizon=6, method=m) for m in methods)
    assert shrunk.details["prior"]["alpha"]["median"] == pytest.approx(0.3, abs=0.03)
    assert (shrunk.edges.alpha - 0.3).abs().mean() < 0.5 * (free.edges.alpha - 0.3).abs().mean()


def test_statuses_give_the_reason():
    """3 is a hidden leaf, 4 is never active, and under IC only the product through 6 shows."""
    arcs = [(0, 1), (1, 3), (4, 1), (0, 6), (6, 2), (1, 5)]
    seen = {"horizon": 5, "hidden": [3, 6], "model": "ic"}
    values = {"alpha": np.array([0.025, 0.5, 0.5, 0.6, 0.6, 0.5])}
    network = network_of(arcs)
    cascades = dmpframe.simulate(network, values=values, sources=[0], cascades=2000, **seen)
    edges = dmpframe.fit(network, cascades, **seen).edges
    assert list(edges.status) == ["well measured", *["not learnable"] * 4, "weakly measured"]
    causes = "hidden and has nobody", "never active", "only together", "only together", "Few"
    assert all(cause in reason for cause, reason in zip(causes, edges.reason[1:], strict=True))


def test_rng_alone_decides_the_draws():
    network, cascades, _ = simulated(LOOPS, 4000, **SEEN)
    fits = [
        dmpframe.fit(network, cascades, rng=rng, threads=threads, **SEEN).edges
        for rng, threads in ((1, 1), (1, 2), (2, 2))
    ]
    assert fits[0].equals(fits[1])
    assert 0 < (fits[1].alpha - fits[2].alpha).abs().max() < 0.02


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"method": {"name": "auto", "seconds": 1e-9}}, "too early to give intervals"),
        ({"method": {"name": "auto", "sweeps": 10}}, "limit of 10 sweeps"),
        ({"model": "rumour"}, 'DMPrec.*true likelihood of model "rumour" is not known'),
    ],
)
def test_it_says_when_it_stops_short(options, warning):
    network, cascades, _ = simulated(both_ways(nx.cycle_graph(7).edges), 200, **SEEN)
    with pytest.warns(dmpframe.FitWarning) as caught:
        edges = dmpframe.fit(network, cascades, **options, **SEEN).edges
    assert pd.Series([str(w.message) for w in caught]).str.contains(warning).any()
    assert set(edges.status) == {"estimated"}


def stages_of(graph, **options):
    network, cascades, _ = simulated(both_ways(graph.edges), 200, **SEEN)
    pipeline = pipeline_of(network, cascades, options | SEEN)
    problem = pipeline.problem(network, cascades)
    estimate = pipeline.method.estimate(problem)
    return set(problem._iterations), estimate


def test_dmprec_gives_the_start_only_with_many_reports_and_few_loops(monkeypatch):
    brief = {"method": {"name": "auto", "sweeps": 1}}
    assert stages_of(nx.cycle_graph(7), **brief)[0] == {"start", "refinement"}
    monkeypatch.setattr(start, "_MANY_REPORTS", 100)
    assert stages_of(nx.cycle_graph(7), **brief)[0] == {"start", "dmprec", "refinement"}
    assert stages_of(nx.complete_graph(7), **brief)[0] == {"start", "refinement"}
    stages, estimate = stages_of(nx.cycle_graph(7), method={"name": "auto", "seconds": 1e-9})
    assert "refinement" not in stages
    assert re.search("DMPrec's estimate.*Time ran out", estimate.warnings[0])


def test_the_budget_covers_reading_and_leaves_time_for_the_intervals(monkeypatch):
    """On a made-up clock, reading took 3 seconds and each step takes one."""
    network, cascades, _ = simulated(both_ways(nx.cycle_graph(7).edges), 200, **SEEN)
    method = {"name": "auto", "seconds": 60, "tolerance": 1e-6}
    pipeline = pipeline_of(network, cascades, {"method": method} | SEEN)
    problem = pipeline.problem(network, cascades)
    problem.preparation = 3
    clock = types.SimpleNamespace(monotonic=lambda: problem._iterations["refinement"])
    monkeypatch.setattr(estimator, "time", clock)
    estimate = pipeline.method.estimate(problem)
    assert estimate.stop == dmpframe.Stop(False, "the budget of 60 seconds ran out", 52)
    assert estimate.interval is not None
    assert "no log-likelihood" in estimate.warnings[-1]


@pytest.mark.parametrize(
    "rows",
    [[(0, 0, 0), (0, 1, 1), (0, 2, 3)], [(0, 0, 0), (1, 3, 0)]],
    ids=["one cascade", "sources alone"],
)
def test_next_to_no_data_measures_nothing_well(rows):
    edges = dmpframe.fit(network_of(LOOPS), table(*rows), horizon=4).edges
    assert set(edges.status) == {"weakly measured", "not learnable"}


def test_with_every_node_hidden_it_refuses():
    with pytest.raises(dmpframe.InputError, match="Nothing can be learnt"):
        dmpframe.fit(network_of(LOOPS), table((0, 0, 0), (1, 3, 0)), horizon=4, hidden=range(5))


def star(hits, leaves):
    """Cascades of one step from a hub, each of which reaches so many of the leaves."""
    rows = [(c, node, min(node, 1)) for c, count in enumerate(hits) for node in range(count + 1)]
    return network_of([(0, leaf + 1) for leaf in range(leaves)]), table(*rows)


def width(result):
    return result.edges.alpha_high[0] - result.edges.alpha_low[0]


ONE_STEP = {"model": "ic", "horizon": 2, "share": {"alpha": "all"}, "checks": False}


@pytest.mark.parametrize("cascades", [1, 4, 40])
def test_the_interval_is_binomial_however_the_trials_fall_into_cascades(cascades):
    result = dmpframe.fit(*star([200 // cascades] * cascades, 800 // cascades), **ONE_STEP)
    assert width(result) == pytest.approx(3.92 * np.sqrt(0.25 * 0.75 / 800), rel=0.01)
    assert result.log_likelihood == pytest.approx(200 * np.log(0.25) + 600 * np.log(0.75), abs=0.01)
    assert result.aic == pytest.approx(2 - 2 * result.log_likelihood)


def test_cascades_that_differ_widen_it_to_the_error_of_their_mean():
    hits = np.random.default_rng(0).choice([2, 18], 200)
    result = dmpframe.fit(*star(hits, 40), **ONE_STEP)
    assert width(result) == pytest.approx(3.92 * np.std(hits / 40) / np.sqrt(200), rel=0.03)


def test_the_order_of_the_cascades_changes_nothing():
    network, cascades, _ = simulated(LOOPS, 60, **SEEN)
    shuffled = cascades.assign(cascade=cascades.cascade * 7 % 61).sample(frac=1, random_state=0)
    one, other = (dmpframe.fit(network, rows, **SEEN) for rows in (cascades, shuffled))
    pd.testing.assert_frame_equal(one.edges, other.edges, rtol=1e-3)


def test_one_event_in_many_trials_is_weakly_measured():
    edges = dmpframe.fit(*star([1], 500), **ONE_STEP).edges
    assert edges.alpha_high[0] < 0.02
    assert edges.status[0] == "weakly measured"


def test_without_a_prior_no_event_gives_the_bound_of_the_likelihood_ratio():
    method = {"name": "auto", "prior": False}
    edges = dmpframe.fit(*star([0], 500), method=method, **ONE_STEP).edges
    assert edges.alpha_high[0] == pytest.approx(1 - np.exp(-1.92 / 500), rel=0.02)
    assert edges.status[0] == "weakly measured"


def test_where_nearly_all_is_hidden_the_interval_is_still_that_of_the_likelihood():
    """Only the end of a long path is seen, so its step is negative binomial."""
    length, step = 12, 40
    network = network_of([(k, k + 1) for k in range(length)])
    hidden = [*range(1, length)]
    rows = table((0, 0, 0), (0, length, step))
    result = dmpframe.fit(network, rows, hidden=hidden, horizon=step + 1, share={"alpha": "all"})
    posterior = stats.beta(length + 1, step - length + 1)
    assert width(result) == pytest.approx(np.diff(posterior.interval(0.95))[0], rel=0.1)
    exact = stats.nbinom.logpmf(step - length, length, result.edges.alpha[0])
    assert result.log_likelihood == pytest.approx(exact, abs=4 * result.log_likelihood_error)


def test_the_wide_bounds_of_many_weights_do_not_pull_them_up():
    """A prior that is uniform up to 50 on each would outweigh the data on their common scale."""
    network = network_of(both_ways(nx.complete_graph(40).edges))
    seen = {"model": {"name": "profile", "ages": 6, "reference": 3}, "horizon": 30}
    values = {"alpha": 0.02} | {f"w{age}": 0.5 for age in (0, 1, 2, 4, 5)}
    cascades = dmpframe.simulate(network, values=values, sources=[0], cascades=2, **seen)
    default, maximum = (
        dmpframe.fit(network, cascades, share={"alpha": "all"}, method=method, **seen)
        for method in ("auto", {"name": "auto", "prior": False})
    )
    assert default.log_likelihood > maximum.log_likelihood - 1


@pytest.mark.parametrize(("events", "trials"), [(1, 365), (3, 100), (1, 5), (99, 100)])
def test_the_drawn_values_have_the_mean_of_the_beta_posterior(events, trials):
    rows = [(c, 0, 0) for c in range(trials)] + [(c, 1, 1) for c in range(events)]
    fit = dmpframe.fit(network_of([(0, 1)]), table(*rows), horizon=2, checks=False)
    mean = np.mean(list(fit._uncertainty.draws(10_000, np.random.default_rng(0))))
    exact = (events + 1) / (trials + 2)
    assert mean == pytest.approx(exact, abs=0.08 * min(exact, 1 - exact))
