import contextlib
import errno
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import dmpframe
from dmpframe.cli import main
from dmpframe.cli.resuming import CHECKPOINT
from tests.spreading import LOOPS, activations, network_of, process_of, random_values

FIT = ["fit", "network.csv", "cascades.csv", "--method", "dmprec", "--horizon", "5"]
#: The command line, but with a fourth iteration that lasts until a signal comes.
STALLING = """
import signal, time, dmpframe, dmpframe.cli

@dmpframe.register
@dmpframe.hookimpl
def dmpframe_iteration(progress):
    if progress.iteration == 4:
        print(*progress.x, flush=True)
        time.sleep(600)

signal.signal(signal.SIGINT, signal.default_int_handler)
dmpframe.cli.main()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    process, rng = process_of("si", network_of(LOOPS)), np.random.default_rng(0)
    pd.DataFrame(sorted(LOOPS), columns=["source", "target"]).to_csv("network.csv", index=False)
    activations(process, random_values(process, rng), 500, 5, rng).to_csv(
        "cascades.csv", index=False
    )
    return tmp_path


def run(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def signalled(number, *arguments):
    """The exit status, the errors, and the parameters when the signal was sent."""
    command = [sys.executable, "-c", STALLING, *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as child:
        try:
            reached = np.array(child.stdout.readline().split(), float)
            child.send_signal(number)
            errors = child.communicate(timeout=300)[1]
        finally:
            child.kill()
    return child.returncode, errors, reached


@contextlib.contextmanager
def crashing():
    @dmpframe.register
    @dmpframe.hookimpl
    def dmpframe_iteration(progress):
        raise RuntimeError

    with pytest.raises(RuntimeError):
        yield
    dmpframe.unregister(dmpframe_iteration)


def assert_finished(out, iteration):
    assert run(*FIT, "--out", "whole").exit_code == 0
    result = dmpframe.load(out)
    assert result.stop.converged
    assert f"The fit continued from iteration {iteration} of dmprec." in result.notes
    np.testing.assert_allclose(result.edges.alpha, dmpframe.load("whole").edges.alpha, atol=1e-3)
    assert not any(CHECKPOINT in os.listdir(place) for place in (out, "whole"))  # noqa: PTH208


def test_ctrl_c_keeps_the_best_so_far_and_the_fit_resumes():
    status, errors, reached = signalled(signal.SIGINT, *FIT, "--out", "fit")
    assert status == 130
    assert "--resume" in errors
    assert "Traceback" not in errors
    result = dmpframe.load("fit")
    assert result.stop == dmpframe.Stop(False, "interrupted during dmprec", 4)
    np.testing.assert_array_equal(result.edges.alpha, reached)
    assert run(*FIT, "--out", "fit", "--resume").exit_code == 0
    assert_finished("fit", 4)


def test_a_killed_fit_leaves_only_its_checkpoint_and_resumes(folder):
    assert signalled(signal.SIGKILL, *FIT, "--out", "fit")[0] == -signal.SIGKILL
    assert [path.name for path in (folder / "fit").iterdir()] == [CHECKPOINT]
    assert "Continue it with --resume" in run(*FIT, "--out", "fit").stderr
    refused = run(*FIT, "--out", "fit", "--resume", "--model", "ic")
    assert refused.exit_code == 1
    assert "model was 'si' and is now 'ic'" in refused.stderr
    assert run(*FIT, "--out", "fit", "--resume", "--threads", "1").exit_code == 0
    assert_finished("fit", 1)


def test_a_pipeline_file_resumes_too(folder):
    (folder / "pipeline.toml").write_text(
        'method = "dmprec"\nnetwork.path = "network.csv"\n'
        'cascades = {path = "cascades.csv", horizon = 5}\n'
    )
    with crashing():
        run("run", "pipeline.toml", "--out", "fit")
    assert run("run", "pipeline.toml", "--out", "fit", "--resume").exit_code == 0
    assert_finished("fit", 1)


def test_overwrite_starts_afresh():
    with crashing():
        run(*FIT, "--out", "fit", "--model", "ic")
    assert run(*FIT, "--out", "fit", "--overwrite").exit_code == 0
    assert not any("continued" in note for note in dmpframe.load("fit").notes)


def test_resume_without_a_checkpoint_says_so_and_spares_a_finished_result():
    first = run(*FIT, "--out", "fit", "--resume")
    assert first.exit_code == 0
    assert "holds no checkpoint" in first.stderr
    with crashing():
        run(*FIT, "--out", "fit", "--overwrite")
    assert "already holds a result" in run(*FIT, "--out", "fit", "--resume").stderr


def test_a_full_disk_leaves_the_earlier_result_and_the_checkpoint(folder, monkeypatch):
    run(*FIT, "--out", "fit")
    before = {path: path.read_bytes() for path in (folder / "fit").iterdir()}
    sync = os.fsync

    def room_for_a_checkpoint(descriptor):
        if os.fstat(descriptor).st_size > 4000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", room_for_a_checkpoint)
        failed = run(*FIT, "--out", "fit", "--overwrite")
    assert failed.exit_code == 1
    assert "the disk is full" in failed.stderr
    assert set((folder / "fit").iterdir()) == {*before, folder / "fit" / CHECKPOINT}
    assert all(path.read_bytes() == content for path, content in before.items())
    iterations = dmpframe.load("fit").stop.iterations
    assert run(*FIT, "--out", "fit", "--overwrite", "--resume").exit_code == 0
    assert_finished("fit", iterations)
