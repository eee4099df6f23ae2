"""Times `Model.lyapunov` on each paper's scenario, on both sides of R0 = 1. The target is 1 s.

    python tests/benchmarks/lyapunov.py

"First" includes reading the scenario and laying out its formulas; "again" is the best of three more calls.
"""

import sys
import time
from pathlib import Path

import agesim

SCENARIOS = Path(__file__).parents[2] / "scenarios"
TARGET = 1.0


def timed(call):
    began = time.process_time()
    return call(), time.process_time() - began


def measure(path, preset):
    model, loading = timed(lambda: agesim.load(path, preset=preset))
    result, first = timed(model.lyapunov)
    again = min(timed(model.lyapunov)[1] for _ in range(3))
    print(f"{path.stem:24}{result.equilibrium:14}{loading + first:8.2f}{again:8.2f}  {result.non_increasing}")
    return loading + first


def main():
    paths = sorted(SCENARIOS.glob("*.yaml"))
    agesim.load(paths[0]).run()  # loads the compiled code
    print(f"{'scenario':24}{'functional':14}{'first/s':>8}{'again/s':>8}  non-increasing")
    slowest = max(measure(path, preset) for path in paths for preset in (None, "extinction"))
    return int(slowest > TARGET)


if __name__ == "__main__":
    sys.exit(main())
