"""Running the command line in this process, in a folder with a few small files."""

import io
import shlex
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from dmpframe.cli import main

NETWORK = "source,target,alpha\nA,B,0.5\nB,C,0.2\n"
#: A tries B 3 times and succeeds twice. B tries C 4 times and succeeds once.
CASCADES = "cascade,node,time\n1,A,0\n1,B,1\n1,C,3\n2,A,0\n2,B,2\n"
FIT = "fit network.csv cascades.csv --horizon 5 --method dmprec --out fit"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(network=NETWORK, cascades=CASCADES)
    return tmp_path


def write(**tables):
    for name, text in tables.items():
        Path(f"{name}.csv").write_text(text, "utf-8")


def run(line, status=0):
    done = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def table_of(line):
    return pd.read_csv(io.StringIO(run(line).stdout))


def refusal(line):
    """The one line that a refused command prints. It must leave no file behind."""
    before = set(Path().rglob("*"))
    done = run(line, status=1)
    assert (done.stdout, set(Path().rglob("*"))) == ("", before)
    (message,) = done.stderr.splitlines()
    return message.removeprefix("Error: ")
