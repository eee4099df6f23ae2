"""The first run after installing, alone and among twenty: `python tests/benchmarks/first_run.py`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SCENARIO = Path(__file__).parents[2] / "scenarios" / "tb-imperfect-treatment.yaml"


def seconds_for(processes):
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        began = time.perf_counter()
        running = [
            subprocess.Popen(
                [sys.executable, "-m", "agesim", "run", SCENARIO, "--quiet", "-o", Path(folder, f"{k}.h5")],
                env=environment,
            )
            for k in range(processes)
        ]
        if any([process.wait() for process in running]):  # noqa: C419 (wait for all)
            sys.exit("a run failed")
        return time.perf_counter() - began


if __name__ == "__main__":
    for count in (1, 20):
        print(f"{count:2} started at once: {seconds_for(count):.1f} s")
