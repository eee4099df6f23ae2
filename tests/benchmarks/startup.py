"""A whole warm `agesim run` against a bare import of its dependencies: `python tests/benchmarks/startup.py`.

The two alternate, so that a busy machine slows both alike. `python -X importtime -m agesim run ...`
shows where the time goes.
"""

import compileall
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
SCENARIOS = sorted((ROOT / "scenarios").glob("*.yaml"))
BARE_IMPORT = ["-c", "import numpy, numba, pydantic, yaml, typer, h5py, rich"]
REPEATS = 7


def seconds(arguments):
    """On the clock, and on the processor."""
    start, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def main():
    compileall.compile_dir(ROOT / "agesim", quiet=1)  # as installing does
    print(f"{'':24} {'import':>8} {'run':>8} {'ratio':>6} {'ratio of processor time':>24}")
    for scenario in SCENARIOS:
        with tempfile.TemporaryDirectory() as folder:
            run = ["-m", "agesim", "run", str(scenario), "-o", str(Path(folder, "out.h5"))]
            seconds(run)
            rounds = [(*seconds(BARE_IMPORT), *seconds(run)) for _ in range(REPEATS)]
        bare, bare_used, whole, whole_used = map(statistics.median, zip(*rounds, strict=True))
        ratios = f"{whole / bare:6.2f} {whole_used / bare_used:24.2f}"
        print(f"{scenario.stem:24} {bare:7.2f}s {whole:7.2f}s {ratios}")


if __name__ == "__main__":
    main()
