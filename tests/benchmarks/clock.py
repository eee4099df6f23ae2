"""Seconds for the measles example, once compiled: python -m tests.benchmarks.clock"""

import time
from pathlib import Path

import agesim

EXAMPLE = Path(__file__).parents[2] / "scenarios" / "examples" / "measles.yaml"


def main():
    agesim.load(EXAMPLE).r0()
    for command in ("r0", "stability", "run"):
        model, began = agesim.load(EXAMPLE), time.perf_counter()
        getattr(model, command)()
        print(f"{command:10}{time.perf_counter() - began:6.2f}")


if __name__ == "__main__":
    main()
