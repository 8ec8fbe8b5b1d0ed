import io
import subprocess
import sys

import numba
import numpy as np
import pytest

import dmpframe
from dmpframe.cli import COMMANDS, main
from dmpframe.cli.terminal import plain_messages, progress_bar
from dmpframe.registry import registry
from tests.commands import CASCADES, FIT, folder, refusal, run, write  # noqa: F401

HELP = """
import sys
from dmpframe.cli import COMMANDS, main
for command in [[], *([name] for name in COMMANDS)]:
    main([*command, "--help"], standalone_mode=False)
    assert "numpy" not in sys.modules, command
"""


def test_no_help_waits_for_numpy():
    done = subprocess.run([sys.executable, "-c", HELP], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("Usage:") == 1 + len(COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_opens_its_help_with_its_line_in_the_list(name):
    command = main.get_command(None, name)
    assert (command.name, command.help.split("\n")[0]) == (name, COMMANDS[name])


def test_a_misspelt_command_gets_a_suggestion():
    assert 'Did you mean "predict"?' in run("predcit", status=2).stderr


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (dmpframe.PluginError("it broke."), "it broke."),
        (OSError(13, "Permission denied", "a.csv"), "a.csv: Permission denied."),
        (ConnectionError("The scheduler is gone."), "The scheduler is gone."),
        (MemoryError(), "The memory ran out."),
    ],
)
def test_errors_are_sentences(error, message, monkeypatch):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(dmpframe.Pipeline, "fit", fail)
    assert refusal(FIT).startswith(message)


def test_ctrl_c_before_any_result_leaves_nothing(folder, monkeypatch):  # noqa: F811
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(dmpframe.Pipeline, "fit", interrupt)
    assert run(FIT, status=130).output == "Interrupted.\n"
    assert not (folder / "fit").exists()


def test_a_label_cannot_steer_the_terminal():
    write(cascades=CASCADES + "2,\x1b]0;title\x07,3\n")
    assert r'node "\x1b]0;title\x07" is not in the network' in refusal(FIT)


def test_a_closed_pipe_is_quiet():
    line = "-m dmpframe simulate network.csv --horizon 5 --cascades 200000"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, *line.split()], **pipes) as child:
        assert child.stdout.readline().strip() == b"cascade,node,time"
        child.stdout.close()
        assert child.stderr.read() == b""


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(terminal, monkeypatch):
    screen, hook = io.StringIO(), registry().manager.hook.dmpframe_iteration
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    with progress_bar():
        for stage in ("dmprec", "refinement"):
            hook(progress=dmpframe.Progress(stage, 1, np.zeros(1), 2.5))
    assert ("refinement: " in screen.getvalue()) == bool(screen.getvalue()) == terminal
    assert hook.get_hookimpls() == []


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_announced_once_on_a_terminal(terminal, monkeypatch, tmp_path):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "kernels"))
    for _ in range(2):  # The second time both are in the cache.
        with plain_messages():
            assert dmpframe.kernel(lambda x: x + 1)(1) == dmpframe.kernel(lambda x: 2 * x)(1)
    assert screen.getvalue().count("Compiling for this machine") == terminal
