"""Whole fits, from start-up to result. Cascades are simulated, so that the error is known."""

import tempfile
from pathlib import Path

import numpy as np

import dmpframe
from tests.benchmarks import cases
from tests.benchmarks.measuring import duration, memory, once, run_python, table


def fit_command(case, folder, *flags):
    out = Path(folder, "fit")
    return ["-m", "dmpframe", "fit", *case.write(folder), "--out", out, "--overwrite", *flags]


def start_up(folder, compiling):
    def median(*arguments):
        return np.median([run_python(*arguments).seconds for _ in range(3)])

    case = cases.monastery(200)
    commands = {"Python alone": ["-c", ""], "`dmpframe --help`": ["-m", "dmpframe", "--help"]}
    for name, command in commands.items():
        yield {"Command": name, "Time": duration(median(*command)), "With an empty cache": ""}
    for method in ("dmprec", "auto"):
        command = fit_command(case, folder, "--method", method)
        row = {"Command": f"{case.count} cascades on {case.name}, by {method}"}
        if compiling:
            first = run_python(*command, NUMBA_CACHE_DIR=str(Path(folder, f"cache-{method}")))
            row["With an empty cache"] = duration(first.seconds)
        yield row | {"Time": duration(median(*command))}


def in_python(chosen):
    for case in chosen:
        len(case.cascades)  # drawn and read before the clock starts
        for method in ("dmprec", "auto"):
            seconds, result = once(lambda case=case, method=method: case.fit(method=method))
            yield {
                "Case": case.name,
                "Method": method,
                "Time": duration(seconds),
                "Iterations": result.stop.iterations,
                "Mean error": case.error(result.edges.alpha),
            }


def from_files(case, folder):
    for method in ("dmprec", "auto"):
        run = run_python(*fit_command(case, folder, "--method", method))
        yield {
            "Method": method,
            "Time": duration(run.seconds),
            "Peak memory": memory(run.peak),
            "Mean error": case.error(dmpframe.load(Path(folder, "fit")).edges.alpha),
        }


def main(small=False):
    shrink = 50 if small else 1
    cases.monastery(200).fit()  # fills the cache and loads the kernels
    chosen = cases.monastery(6400 // shrink), cases.airports(10_000 // shrink)
    note = "The mean error is over all arcs, including those that the data say nothing about."
    table("Warm fits in Python", in_python(chosen), note)
    grid = cases.power_grid(200_000 // shrink)
    with tempfile.TemporaryDirectory() as folder:
        table("Start-up", start_up(folder, compiling=not small))
        table(
            f"The whole command on {grid.name}",
            from_files(grid, folder),
            f"{grid.arcs:,} arcs, {grid.hidden} hidden nodes, {grid.count:,} cascades and "
            f"{len(grid.table):,} rows.",
        )
