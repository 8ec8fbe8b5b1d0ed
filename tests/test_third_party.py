"""A model written outside the package, on its public names, gets all that a built-in one does."""

import importlib
import sys

import networkx as nx
import pandas as pd
import pytest

import dmpframe

MODULE = """
import attrs, dmpframe

@attrs.frozen
class SIR(dmpframe.EdgeModel):
    name = "my-sir"
    states = ("I", "R")
    parameters = (dmpframe.EdgeParameter("alpha"), dmpframe.NodeParameter("mu"))

    def update(self, phi, p):
        kept = (1 - p.alpha) * phi.I
        return p.alpha * phi.I, {"I": (1 - p.mu) * kept, "R": phi.R + p.mu * kept}

@dmpframe.hookimpl
def dmpframe_models():
    return [SIR]
"""


@pytest.fixture
def outside(tmp_path, monkeypatch):
    (tmp_path / "outside.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    module = dmpframe.register(importlib.import_module("outside"))
    yield
    dmpframe.unregister(module)
    del sys.modules["outside"]


def test_it_passes_the_checks_and_fits_like_the_built_in(outside):
    dmpframe.testing.check("my-sir")
    tree, values = nx.balanced_tree(2, 2), {"alpha": 0.4, "mu": 0.3}
    cascades = dmpframe.simulate(tree, model="my-sir", values=values, horizon=8, cascades=4000)
    options = {"horizon": 8, "hidden": [1], "method": "dmprec", "share": {"mu": "all"}}
    mine, theirs = (dmpframe.fit(tree, cascades, model=m, **options) for m in ("my-sir", "sir"))
    pd.testing.assert_frame_equal(mine.edges, theirs.edges)
    assert mine.edges.alpha.to_numpy() == pytest.approx(0.4, abs=0.08)
    assert mine.nodes.mu[0] == pytest.approx(0.3, abs=0.04)
