"""Seconds for the measles example, once compiled: python -m tests.benchmarks.clock"""

import time
from pathlib import Path

import agesim
from agesim.results.result import tree_of

EXAMPLE = Path(__file__).parents[2] / "scenarios" / "examples" / "measles.yaml"


def main():
    for command in ("r0", "stability", "run"):
        getattr(agesim.load(EXAMPLE), command)()
        model, began = agesim.load(EXAMPLE), time.perf_counter()
        tree_of(getattr(model, command)())  # with the profiles of a run
        print(f"{command:10}{time.perf_counter() - began:6.2f}")


if __name__ == "__main__":
    main()
