"""Times the threshold theory once the compiled code is loaded, in seconds of one core.

    python -m tests.benchmarks.theory

Each figure is the best of three calls on a freshly read scenario, so nothing is remembered from the last.
The targets are 1 s for `stability` and 5 s for `bifurcate`.
"""

import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from agesim.analysis.continuation.bifurcation import bifurcate
from agesim.analysis.stability.verdicts import stability
from agesim.analysis.threshold.summary import threshold
from agesim.scenario.load import load_scenario
from agesim.sweep.threshold_measures import threshold_measures
from tests.analysis.models import case_of

ROOT = Path(__file__).parents[2]
TUBERCULOSIS = ROOT / "scenarios" / "tb-imperfect-treatment.yaml"
RANGES = {
    ROOT / "tests" / "cases" / "backward-bifurcation.yaml": ("beta", 3, 10),
    ROOT / "tests" / "cases" / "blowflies.yaml": ("gamma", 1, 30),
    ROOT / "tests" / "cases" / "fixed-immunity.yaml": ("tau", 2, 10),
    TUBERCULOSIS: ("tau", 1, 12),
}
SIDES = {"r0": 128, "growth_rate": 64, "endemic_I": 64, "stable": 8, "leading_root": 8}
STABILITY_TARGET, BIFURCATION_TARGET = 1.0, 5.0


def seconds(analysis, path, *arguments, preset=None):
    scenario, times = load_scenario(path), []
    for _ in range(3):
        case = case_of(scenario, preset)
        began = time.process_time()
        analysis(case, *arguments)
        times.append(time.process_time() - began)
    return min(times)


def main():
    missed = False
    print(f"{'scenario':26}{'preset':12}{'r0':>8}{'stability':>11}")
    for path in sorted((ROOT / "scenarios").glob("*.yaml")):
        for preset in (None, "extinction"):
            r0, roots = (seconds(analysis, path, preset=preset) for analysis in (threshold, stability))
            print(f"{path.stem:26}{preset or '':12}{r0:8.3f}{roots:11.3f}")
            missed |= roots > STABILITY_TARGET
    print(f"\n{'scenario':26}{'bifurcate':>9}")
    for path, span in RANGES.items():
        taken = seconds(bifurcate, path, *span)
        print(f"{path.stem:26}{taken:9.2f}")
        missed |= taken > BIFURCATION_TARGET
    print(f"\n{'measure, over beta x tau':26}{'points':>9}{'ms a point':>12}")
    for measure, side in SIDES.items():
        beta, tau = np.meshgrid(np.linspace(0.005, 0.04, side), np.linspace(0.5, 12, side))
        taken = seconds(
            threshold_measures, TUBERCULOSIS, {"beta": beta.ravel(), "tau": tau.ravel()}, [measure]
        )
        print(f"{measure:26}{side**2:9}{1e3 * taken / side**2:12.3f}")
    return int(missed)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
