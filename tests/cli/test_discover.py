from pathlib import Path

import pandas as pd

from tests.commands import folder, refusal, run, table_of, write  # noqa: F401

SIMULATE = "simulate network.csv --horizon 5 --cascades 300 --out drawn.csv"
DISCOVER = "discover drawn.csv --horizon 5 --out found"


def test_the_folder_serves_as_a_fit_and_scores_every_pair():
    run(SIMULATE)
    run(f"{DISCOVER} --false-discoveries 0.02")
    edges = pd.read_csv("found/edges.csv")
    assert list(edges["source"] + edges["target"]) == ["AB", "BC"]
    assert len(pd.read_csv("found/candidates.csv")) == 6
    assert set(table_of("place found --count 2")["node"]) == {"B", "C"}
    assert "No nodes activate together" in run("missing found").stderr
    assert "already holds a result" in refusal(DISCOVER)


def test_the_file_of_candidates_is_not_written_over():
    Path("found").mkdir()
    Path("found/candidates.csv").write_text("source,target\nA,B\n")
    assert "would replace candidates.csv" in refusal(DISCOVER)


def test_missing_refuses_cascades_that_have_changed():
    run(SIMULATE)
    run(f"{DISCOVER} --candidates network.csv")
    run(f"{SIMULATE} --rng 1 --overwrite")
    assert "has changed since the fit" in refusal("missing found")
