"""Plugins are used by name only, so these pass only if the entry point is installed."""

import subprocess
import sys

import networkx as nx
import pytest

import dmpframe


@pytest.mark.parametrize("check", dmpframe.testing.checks("waning", "backlog"), ids=str)
def test_contract(check):
    check()


def test_the_command_line_finds_it():
    command = [sys.executable, "-m", "dmpframe", "check", "backlog:cleared=0.5"]
    assert "passed  backlog: conservation" in subprocess.check_output(command, text=True)


def test_a_fit_recovers_the_parameters():
    tree = nx.balanced_tree(2, 2)
    setting = {"model": "waning", "horizon": 10, "backlog": 0.7, "hidden": [1]}
    values = {"alpha": 0.4, "boredom": 0.3}
    cascades = dmpframe.simulate(tree, cascades=20_000, values=values, **setting)
    result = dmpframe.fit(tree, cascades, method="dmprec", **setting)
    assert result.edges.alpha.to_numpy() == pytest.approx(0.4, abs=0.05)
    assert result.nodes.boredom[0] == pytest.approx(0.3, abs=0.04)
