"""Time and memory for reading a clean cascade table: ``python reading.py [ROWS]``."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import dmpframe


def main(rows=3_700_000):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cascades.csv"
        with path.open("w") as file:
            file.write("cascade,node,time\n")
            file.writelines(f"{k // 18},n{k * 13 % 4941},{k % 6}\n" for k in range(rows))
        path.with_name("small.csv").write_text("cascade,node,time\n0,a,0\n")
        dmpframe.read_cascades(path.with_name("small.csv"))  # Imports are not timed.
        started = time.perf_counter()
        cascades = dmpframe.read_cascades(path, horizon=6)
        seconds = time.perf_counter() - started
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{cascades}: {seconds:.1f} s, {megabytes:.0f} MB at most")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
