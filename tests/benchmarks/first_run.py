"""The first commands after installing, which compile: `python tests/benchmarks/first_run.py`.

A run is timed alone and among twenty. Each starts with an empty cache.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SCENARIO = Path(__file__).parents[2] / "scenarios" / "tb-imperfect-treatment.yaml"


def seconds_for(command, processes):
    """On the clock, and on the processors."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        began, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        running = [
            subprocess.Popen(
                [sys.executable, "-m", "agesim", command, SCENARIO, "--quiet", "-o", Path(folder, f"{k}.h5")],
                env=environment,
            )
            for k in range(processes)
        ]
        if any([process.wait() for process in running]):  # noqa: C419 (wait for all)
            sys.exit("a command failed")
        return time.perf_counter() - began, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


if __name__ == "__main__":
    for command, count in (("r0", 1), ("run", 1), ("run", 20)):
        wall, used = seconds_for(command, count)
        print(f"{command:4}{count:3} started at once: {wall:.1f} s; {used:.1f} s of processor time")
