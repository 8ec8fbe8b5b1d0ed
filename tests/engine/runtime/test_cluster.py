import contextlib
import importlib.metadata
import os
import signal
import socket
import sys

import attrs
import dask
import distributed
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dmpframe
from dmpframe.engine.messages import sweeps
from dmpframe.engine.runtime import cluster
from dmpframe.engine.runtime.cluster import Cluster, local_cluster
from dmpframe.engine.runtime.workers import Threads
from tests.spreading import activations, both_ways, network_of, process_of, random_values


@pytest.fixture(scope="module")
def running():
    # By default Dask gives up on a worker that is missing 15 s after it was last killed.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        local_cluster(2) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(running):
    """A worker that an earlier test killed is replaced by its nanny."""
    running.wait_for_workers(2, timeout=300)
    return running


@pytest.fixture(scope="module")
def inputs():
    network = network_of(both_ways(nx.petersen_graph().edges | nx.cycle_graph(20).edges))
    process, rng = process_of("si", network), np.random.default_rng(0)
    return network, activations(process, random_values(process, rng), 1200, 6, rng)


@pytest.fixture
def sharded(monkeypatch):
    monkeypatch.setattr(sweeps, "_WORTH_A_THREAD", 100)


def kill(client, count=1):
    for process in sorted(client.run(os.getpid).values())[:count]:
        os.kill(process, signal.SIGKILL)


def walkers(count):
    """Shards whose every answer depends on all earlier calls, and that share a large table."""

    @attrs.define
    class Walker:
        table: np.ndarray
        rng: np.random.Generator
        place: np.ndarray

        def step(self, size):
            self.place += size * self.rng.choice(self.table, 3)
            return self.place.tolist()

        def home(self):
            return os.getpid(), id(self.table)

        def fail(self):
            raise dmpframe.InputError("no way")

    table = np.linspace(0, 1, 100_000)
    return [Walker(table, np.random.default_rng(k), np.zeros(3)) for k in range(count)]


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.edges, expected.edges, check_exact=True)
    pd.testing.assert_frame_equal(result.sources, expected.sources, check_exact=True)
    assert (result.stop, result.config) == (expected.stop, expected.config)


def test_everything_listens_on_this_machine_alone(client):
    addresses = [client.scheduler.address, *client.nthreads()]
    assert all(address.startswith("tcp://127.0.0.1:") for address in addresses)
    served = client.cluster.scheduler.http_server._sockets.values()
    assert {listening.getsockname()[0] for listening in served} == {"127.0.0.1"}


def test_shards_stay_put_and_share_one_copy_per_worker(client):
    call = Cluster(client).hold(walkers(6))
    homes = call("home")
    assert len(set(homes)) == 2
    assert {process for process, _ in homes} == set(client.run(os.getpid).values())
    assert call("home") == homes


def test_what_shards_share_is_packed_once():
    shards = walkers(6)
    common = cluster._common(shards)
    assert sum(len(cluster._pack(shard, common)) for shard in shards) < shards[0].table.nbytes / 50


@pytest.mark.parametrize("killed", [0, 1, 2])
def test_changing_shards_survive_their_workers(client, monkeypatch, killed):
    monkeypatch.setattr(cluster, "_LONGEST_REPLAY", 5)
    here = Threads(1).hold(walkers(5), stateful=True)
    there = Cluster(client).hold(walkers(5), stateful=True)
    for size in range(1, 18):
        if size == 9:
            kill(client, killed)
        assert there("step", size) == here("step", size)
    assert len(set(there("home"))) <= 2


def test_the_scheduler_forgets_old_calls(client, monkeypatch):
    monkeypatch.setattr(cluster, "_LONGEST_REPLAY", 5)

    def tasks():
        return set(client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks)))

    of_other_tests = tasks()
    call = Cluster(client).hold(walkers(2), stateful=True)
    for size in range(40):
        call("step", size)
    remembered = tasks() - of_other_tests
    assert 2 <= sum("advance" in key for key in remembered) <= 2 * 2 * 5


def test_an_error_on_a_worker_arrives_as_it_is(client):
    with pytest.raises(dmpframe.InputError, match="no way"):
        Cluster(client).hold(walkers(2))("fail")


@contextlib.contextmanager
def another_version(client, package, folder):
    """One worker finds version 0.0.1 first on its path."""
    record = folder / f"{package}-0.0.1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Name: {package}\nVersion: 0.0.1\n")
    worker = max(client.nthreads())
    client.run(lambda: sys.path.insert(0, str(folder)), workers=[worker])
    try:
        yield worker
    finally:
        client.run(lambda: sys.path.remove(str(folder)), workers=[worker])


@pytest.mark.parametrize("package", ["dmpframe", "dask", "distributed"])
def test_a_worker_with_another_version_is_refused_before_the_fit(client, inputs, tmp_path, package):
    pipeline = dmpframe.Pipeline(scheduler=client.scheduler.address)
    with (
        another_version(client, package, tmp_path) as worker,
        pytest.raises(dmpframe.InputError) as refusal,
    ):
        pipeline.problem(*inputs)
    assert str(refusal.value) == (
        f"scheduler: the worker at {worker} has {package} 0.0.1 and this machine has {package} "
        f"{importlib.metadata.version(package)}, so install the same version on both."
    )


def test_a_worker_that_joins_later_is_checked_too(client, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(client, "nthreads", dict)
        empty = Cluster(client)
    with (
        another_version(client, "dmpframe", tmp_path),
        pytest.raises(ConnectionError, match=r"has dmpframe 0\.0\.1"),
    ):
        empty.hold(walkers(2))("home")


def test_a_worker_without_a_package_is_refused(client, monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "_PACKAGES", ["absent"])
    (tmp_path / "absent-1.dist-info").mkdir()
    (tmp_path / "absent-1.dist-info" / "METADATA").write_text("Name: absent\nVersion: 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(dmpframe.InputError, match="has no absent and this machine has absent 1"):
        Cluster(client)


@pytest.mark.parametrize("method", ["dmprec", "auto"])
def test_a_fit_is_the_same_even_if_a_worker_dies(client, inputs, sharded, method):
    options = {"method": method, "hidden": [3, 12], "horizon": 6}
    expected = dmpframe.fit(*inputs, **options)
    assert_same(dmpframe.fit(*inputs, **options, scheduler=client.scheduler.address), expected)
    before, stages = set(client.nthreads()), []

    @dmpframe.register
    @dmpframe.hookimpl
    def dmpframe_iteration(progress):
        if progress.iteration == 3 and len(stages) < 2:
            stages.append(progress.stage)
            client.wait_for_workers(2, timeout=300)
            kill(client)

    try:
        assert_same(dmpframe.fit(*inputs, **options, scheduler=client), expected)
    finally:
        dmpframe.unregister(dmpframe_iteration)
    assert stages
    assert not before <= set(client.nthreads())


@pytest.mark.parametrize(
    ("study", "learnt"),
    [
        ({"kinds": 2, "min_size": 2, "share": {"alpha": "all"}}, []),
        ({"link": {"alpha": {"formula": "step"}}}, ["underreporting"]),
    ],
    ids=["kinds and unrecorded cascades", "a formula and a learnt channel"],
)
def test_a_study_gives_the_same_draws(client, inputs, study, learnt):
    network, cascades = inputs
    large = cascades[(cascades.node != 3).groupby(cascades.cascade).transform("sum") >= 2]
    options = study | {"observations": [*learnt, {"name": "hidden", "nodes": [3]}]}
    found = []
    for scheduler in (None, client):
        problem = dmpframe.Pipeline(**options, scheduler=scheduler).problem(network, large)
        sampler = problem.sampler()
        found.append([sampler.sweep(problem.start), sampler.curvature(problem.start).gradient])
    np.testing.assert_equal(*found)


def test_unknown_sources_give_the_same_gradient(client, inputs, sharded):
    network, cascades = inputs
    cascades = cascades[(cascades.time > 0) | (cascades.node != 3)]
    options = {"hidden": [3], "origin": 0, "horizon": 6}
    here, there = (
        dmpframe.FreeEnergy(network, cascades, **options, scheduler=scheduler)
        for scheduler in (None, client)
    )
    assert there._energy.mixture is not None
    np.testing.assert_equal(*(f.value_and_gradient({"alpha": 0.4}) for f in (there, here)))


def test_a_client_made_from_an_address_is_closed(client):
    connection = Cluster(client.scheduler.address).client
    assert (connection.status, client.status) == ("closed", "running")


def test_no_workers_and_a_lost_scheduler_are_explained(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 0.2)
    monkeypatch.setattr(cluster, "_CONNECTING", 1)
    with local_cluster(1) as local:
        call = Cluster(local.scheduler_address).hold(walkers(2))
        call("home")
        local.scale(0)
        local.sync(local._correct_state)
        with pytest.raises(ConnectionError, match="has had no workers"):
            call("home")
    with pytest.raises(ConnectionError, match="scheduler was lost"):
        call("home")


def test_an_unreachable_scheduler_is_explained(inputs, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECTING", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        port = deaf.getsockname()[1]
        for address in (f"127.0.0.1:{port}", "127.0.0.1:port", f"pigeon://127.0.0.1:{port}"):
            with pytest.raises(dmpframe.InputError, match=f'could not reach .* "{address}"'):
                dmpframe.fit(*inputs, scheduler=address)


def test_a_port_in_use_is_explained():
    taken = socket.create_server(("127.0.0.1", 0))
    with taken, pytest.raises(dmpframe.InputError, match="is not free"):
        local_cluster(1, taken.getsockname()[1])


def test_a_missing_extra_is_named(inputs, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(dmpframe.InputError, match='extra "dask": pip install distributed'):
        dmpframe.fit(*inputs, scheduler="127.0.0.1:1")


def test_a_scheduler_is_an_address_or_a_client():
    with pytest.raises(
        dmpframe.InputError, match="scheduler: expected text or a DaskClient, not 8786"
    ):
        dmpframe.Pipeline(scheduler=8786)


def test_large_arguments_are_each_call_s_own(client):
    call = Cluster(client).hold([np.ones(100_000), np.full(100_000, 2.0)])
    for value in (1.0, 3.0, 5.0):
        assert call("dot", np.full(100_000, value)) == [1e5 * value, 2e5 * value]
