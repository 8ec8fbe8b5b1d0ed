"""The second process that compiles kernels beside a command."""

import logging
import subprocess

import networkx as nx
import numba
import pytest

import dmpframe
from dmpframe.cli import rehearsal
from dmpframe.engine.likelihood import ensemble
from dmpframe.engine.likelihood.gibbs import abreast, counting, shards
from dmpframe.engine.runtime import workers
from dmpframe.engine.simulation import discrete

KERNELS = [(counting, "_count"), (discrete, "_run"), (abreast, "_sweep"), (shards, "sweep")]


@pytest.fixture
def forms(monkeypatch):
    """The names of the kernels that are called, with the types of their arguments."""
    seen = set()

    def watch(module, name):
        kernel = getattr(module, name)

        def watched(*arguments):
            seen.add((name, tuple(map(numba.typeof, arguments))))
            return kernel(*arguments)

        monkeypatch.setattr(module, name, watched)

    for module, name in KERNELS:
        watch(module, name)
    return seen


@pytest.mark.filterwarnings("ignore::dmpframe.FitWarning")
def test_it_compiles_the_very_forms_that_a_fit_needs(forms, monkeypatch):
    rehearsal.rehearse_the_sweep()
    assert {name for name, _ in forms} == {"sweep"}
    rehearsal._rehearse_the_rest()
    rehearsed = set(forms)
    forms.clear()
    monkeypatch.setattr(ensemble, "WORTH_A_FAST_PATH", 0)
    graph = nx.cycle_graph(5)
    cascades = dmpframe.simulate(graph, values={"alpha": 0.4}, cascades=400, horizon=5, hidden=[1])
    dmpframe.fit(graph, cascades, horizon=5, hidden=[1])
    assert forms == rehearsed


@pytest.fixture
def started(monkeypatch):
    processes = []
    start = subprocess.Popen

    def recorded(*arguments, **options):
        processes.append(start(*arguments, **options))
        return processes[-1]

    monkeypatch.setattr(subprocess, "Popen", recorded)
    monkeypatch.setattr(workers, "cores", lambda: 2)
    return processes


def announce(kernel):
    logging.getLogger("dmpframe.compiling").info("Compiling %s.", kernel)


def test_one_process_begins_with_the_sweep_and_ends_with_the_fit(started):
    with rehearsal.side_by_side(threads=None):
        announce("enlist")
        assert not started
        announce(shards.sweep.__name__)
        announce(shards.sweep.__name__)
    announce(shards.sweep.__name__)
    (process,) = started
    assert process.returncode is not None


def test_a_fit_on_one_thread_starts_none(started):
    with rehearsal.side_by_side(threads=1):
        announce(shards.sweep.__name__)
    assert not started
