"""The speed and memory of sweeps, against their targets. It needs two idle cores for about three minutes.

python -m tests.benchmarks.sweeps [point] [grid] [cores]
"""

import contextlib
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from agesim.analysis.simulation.run import Simulation
from agesim.cli.main import execute
from agesim.scenario.load import load_scenario
from agesim.solver.compilation import compile_all
from tests.analysis.models import case_of

SCENARIO = Path(__file__).resolve().parents[2] / "scenarios" / "tb-imperfect-treatment.yaml"
BETA, TAU = (0.005, 0.04), (0.5, 12)
REPEATS = 5
ONE_CORE_SECONDS = 30


def arguments(folder, betas, taus, measure, *more):
    grids = [f"--grid=beta={BETA[0]}:{BETA[1]}:{betas}", f"--grid=tau={TAU[0]}:{TAU[1]}:{taus}"]
    return ["sweep", str(SCENARIO), *grids, f"--measure={measure}", "-q", f"-o{folder}/out.h5", *more]


def seconds_in_this_process(command):
    start = time.perf_counter()
    if execute(command):
        raise SystemExit("the sweep failed")
    return time.perf_counter() - start


def whole_command(command, look_every):
    """Its seconds, and the most megabytes that it and its workers held together."""
    start, most = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "agesim", *command])
    while True:
        with contextlib.suppress(psutil.Error):
            most = max(most, sum(item.memory_info().rss for item in [process, *process.children()]))
        with contextlib.suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
            if process.wait(look_every):
                raise SystemExit("the sweep failed")
            return time.perf_counter() - start, most / 1e6


def bare_seconds(betas, taus):
    """Of one solve, with the cases made beforehand."""
    base = case_of(load_scenario(SCENARIO))
    Simulation(base)
    cases = [
        base.with_values({"beta": float(beta), "tau": float(tau)})
        for beta in np.linspace(*BETA, betas)
        for tau in np.linspace(*TAU, taus)
    ]
    start = time.perf_counter()
    for case in cases:
        Simulation(case)
    return (time.perf_counter() - start) / len(cases)


def point(folder):
    pairs = []
    for _ in range(REPEATS):
        few, many = (seconds_in_this_process(arguments(folder, n, 40, "final_I", "-j1")) for n in (10, 60))
        pairs.append(((many - few) / (50 * 40), bare_seconds(50, 40)))
    more, bare = map(statistics.median, zip(*pairs, strict=True))
    text = (
        f"one more point: {more * 1e3:.3f} ms, {more / bare:.2f} times the bare solve of {bare * 1e3:.3f} ms"
    )
    return f"{text} (target 1.3)", more <= 1.3 * bare


def grid(folder):
    seconds, megabytes = whole_command(arguments(folder, 1000, 1000, "r0", "-j2"), look_every=0.05)
    text = f"R0 at 1,000 x 1,000 points: {seconds:.1f} s and {megabytes:.0f} MB (targets 30 s and 500 MB)"
    return text, seconds < 30 and megabytes < 500


def cores(folder):
    betas = max(2, round(ONE_CORE_SECONDS / bare_seconds(10, 40) / 40))
    one, two = (whole_command(arguments(folder, betas, 40, "final_I", f"-j{n}"), 60)[0] for n in (1, 2))
    text = (
        f"{betas * 40:,} runs: {one:.1f} s on one core and {two:.1f} s on two, {one / two:.2f} times as fast"
    )
    return f"{text} (target 1.8)", one / two >= 1.8


def main():
    parts = {part.__name__: part for part in (point, grid, cores)}
    if not set(sys.argv[1:]) <= set(parts):
        raise SystemExit(__doc__)
    compile_all()
    missed = 0
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            text, is_met = parts[name](folder)
            print("met   " if is_met else "MISSED", text, flush=True)
            missed += not is_met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
