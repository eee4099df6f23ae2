"""Work against accuracy, beside solvers written by hand: `python -m tests.benchmarks.speed [PICTURE]`.

It needs the extra `benchmark` and a C compiler. An error is the largest relative one of any head
count at about fifty times. A time is the least of many, and includes fitting the kernels.
"""

import math
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from agesim.analysis.simulation.run import Simulation
from agesim.scenario.checked import count
from agesim.solver.history.recent import Recent
from tests.solver.support import case_of

ROOT = Path(__file__).parents[2]
STEP_TOLERANCES = 10.0 ** -np.arange(3, 10.1, 0.5)
TARGET = 1e-8


def scenario_path(name):
    return next(
        path for folder in ("scenarios", "tests/cases") if (path := ROOT / folder / f"{name}.yaml").exists()
    )


def scenario_text(name):
    return scenario_path(name).read_text(encoding="utf-8")


def least_seconds(action, budget=0.15):
    action()
    found, stop = [], time.perf_counter() + budget
    while len(found) < 3 or time.perf_counter() < stop:
        began = time.perf_counter()
        action()
        found.append(time.perf_counter() - began)
    return min(found)


def error_of(counts, reference):
    return max(
        np.max(np.abs(counts[name] - wanted)[wanted > 0] / wanted[wanted > 0])
        for name, wanted in reference.items()
    )


def single_solves(name, times):
    case = case_of(scenario_text(name))
    names = list(case.system.scenario.compartments)
    counts = [count(item) for item in names]

    def solve(tolerance):
        solution = case.problem.solve(case.bindings, times[-1], tolerance)
        return dict(zip(names, solution.values(counts, times), strict=True))

    return [lambda tolerance=tolerance: solve(tolerance) for tolerance in STEP_TOLERANCES.tolist()]


def work_and_precision():
    from tests.benchmarks.baselines import METHODS, SAMPLE_TIMES, reference

    curves = {}
    for name, times in SAMPLE_TIMES.items():
        solvers = {"agesim": single_solves(name, times)}
        solvers |= {
            method: [item.solve for item in tried[name]] for method, tried in METHODS.items() if name in tried
        }
        wanted = reference(name)
        curves[name] = {
            method: [(error_of(solve(), wanted), least_seconds(solve)) for solve in attempts]
            for method, attempts in solvers.items()
        }
    return curves


def report(curves):
    print(f"One solve to {TARGET:g}: the fastest setting that reaches it")
    ratios = []
    for name, methods in curves.items():
        best = {
            method: min((s for error, s in points if error <= TARGET), default=None)
            for method, points in methods.items()
        }
        cells = [
            f"{method} {1e3 * best[method]:.3g} ms"
            if best[method]
            else f"{method} only {min(points)[0]:.0e} in {min(points)[1]:.2g} s"
            for method, points in methods.items()
        ]
        ratios.append(best["richardson"] / best["agesim"])
        print(f"  {name:22} {', '.join(cells)}; richardson / agesim = {ratios[-1]:.2f}")
    print(f"  geometric mean of that ratio: {statistics.geometric_mean(ratios):.2f}")


def draw(curves, path):
    from matplotlib.figure import Figure

    colours = {
        "agesim": "#0072B2",
        "richardson": "#D55E00",
        "upwind": "#999999",
        "jitcdde": "#009E73",
        "lsoda": "#CC79A7",
    }
    figure, lines = Figure(figsize=(10, 6), layout="constrained"), {}
    for axes, (name, methods) in zip(
        figure.subplots(2, 3, sharex=True, sharey=True).flat, curves.items(), strict=True
    ):
        for method, points in methods.items():
            errors, seconds = np.transpose(points)
            (lines[method],) = axes.loglog(errors, 1e3 * seconds, "o-", markersize=3, color=colours[method])
        axes.set(title=name, xlabel="largest relative error", ylabel="milliseconds", xlim=(1, 1e-12))
        axes.set_xticks([1e-2, 1e-5, 1e-8, 1e-11])
        axes.label_outer()
        axes.grid(alpha=0.3)
    figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=len(lines), frameon=False)
    figure.savefig(path, dpi=90)


def verified_runs():
    print("A verified run at the default tolerance: two solves and their comparison")
    for name in [*(path.stem for path in sorted((ROOT / "scenarios").glob("*.yaml"))), "leaky-vaccine"]:
        case = case_of(scenario_text(name))
        warm = least_seconds(lambda case=case: Simulation(case))
        whole = least_seconds(lambda name=name: Simulation(case_of(scenario_text(name))))
        print(f"  {name:22} {1e3 * warm:6.1f} ms; {1e3 * whole:6.1f} ms from the scenario's text")


def long_runs():
    print("seasonal-century, verified")
    seconds = []
    for years in (100, 1000):
        case = case_of(scenario_text("seasonal-century").replace("end: 36500", f"end: {365 * years}"))
        seconds.append(least_seconds(lambda case=case: Simulation(case)))
        print(f"  {years:5} years {seconds[-1]:6.2f} s, {Simulation(case).solution.steps} steps")
    print(f"  ratio {seconds[1] / seconds[0]:.1f}")


def whole_command():
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "agesim",
            "run",
            scenario_path("seasonal-century"),
            "-o",
            Path(folder, "out.h5"),
        ]
        seconds = least_seconds(lambda: subprocess.run(command, check=True, capture_output=True))
    megabytes = math.ceil(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
    print(f"`agesim run seasonal-century.yaml`: {seconds:.2f} s, {megabytes} MB")


def forget_fits():
    """Or set-up would drop out of all but the first solve."""
    get = Recent.get

    def afresh(self, _, new, fill):
        self.size = 1
        return get(self, object(), new, fill)

    Recent.get = afresh


def main():
    warnings.simplefilter("ignore")
    forget_fits()
    whole_command()  # first, while this process is small: a child starts with its parent's peak
    verified_runs()
    long_runs()
    curves = work_and_precision()
    report(curves)
    if sys.argv[1:]:
        draw(curves, sys.argv[1])


if __name__ == "__main__":
    main()
