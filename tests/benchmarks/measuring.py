"""How the benchmarks take times and memory, and print them."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).parents[2]

# A child inherits its parent's peak memory, so the command is started from a small process.
_LAUNCHER = """
import json, resource, subprocess, sys, time
started = time.perf_counter()
output = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True, check=True).stdout
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
unit = 1 if sys.platform == "darwin" else 1024
print(json.dumps([time.perf_counter() - started, peak * unit, output]))
"""


class Run(NamedTuple):
    seconds: float
    #: The most resident memory, in bytes.
    peak: int
    output: str


def run_python(*arguments, **environment):
    """Measure a fresh interpreter from its start to its end."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    return Run(
        *json.loads(subprocess.check_output(command, cwd=ROOT, env=os.environ | environment))
    )


def once(call):
    """The seconds that one call takes, and what it returns."""
    started = time.perf_counter()
    value = call()
    return time.perf_counter() - started, value


def side_by_side(*calls, rounds=3, window=0.2):
    """The median seconds of each call, once warm. They take turns, so that drift hits all alike."""

    def mean_seconds(call):
        count, started = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - started) < window:
            call()
            count += 1
        return elapsed / count

    for call in calls:
        call()
    return np.median([[mean_seconds(call) for call in calls] for _ in range(rounds)], axis=0)


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if seconds >= size or unit == "ns":
            return f"{figure(seconds / size)} {unit}"


def memory(size):
    return f"{figure(size / 1e9)} GB" if size >= 1e9 else f"{figure(size / 1e6)} MB"


def figure(number):
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def table(title, rows, note=""):
    """Print rows, each a dict from column to cell, as Markdown."""
    rows = list(rows)
    columns = list(rows[0])
    lines = [columns, ["---"] * len(columns), *([row.get(c, "") for c in columns] for row in rows)]
    print(f"### {title}\n")
    for line in lines:
        print("|", " | ".join(f"{c:,}" if isinstance(c, int) else c for c in line), "|")
    print(f"\n{note}\n" if note else "", flush=True)
