"""Compiled code against the same source run as plain NumPy, and its cache."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import agesim
from tests.solver.support import assert_close, run

ROOT = Path(__file__).parents[2]
SCENARIO = """
compartments:
  S: {initial: 1}
  i: {aged: true, infected: true, initial: 0.1}
  r: {aged: true, initial_density: (a < 1) / 10}
flows:
  - {from: S, to: i, rate: "min(0.15, integral(a * i(a)))"}
  - {from: i, to: r, after: 1.5}
  - {from: r, to: S, rate: a * S / 10}
simulation: {end: 2, every: 0.5}
"""
PLAIN_RUN = """
import json, sys
import numpy as np
from agesim.scenario.checked import count
from tests.solver.support import case_of
np.seterr(all="ignore")
case = case_of(sys.stdin.read())
solution = case.problem.solve(case.bindings, 2.0, 1e-6)
print(json.dumps(solution.values([count(name) for name in "Sir"], np.arange(5) / 2).tolist()))
"""
SMALL_USE = """
from agesim.formula.tree import exp, number
from agesim.native.jit import ENTRY_POINTS
from agesim.numerics.routine import Bindings, Routine
print(ENTRY_POINTS[0].is_compiled(), end=" ")
if "{use}":
    print(Routine([[exp(number(0))]]).constants(Bindings())[0])
"""
OUT_OF_BOUNDS = """
import numpy as np
from agesim.native.jit import entry_point
from agesim.native.records import Struct
from agesim.native.views import Reals
class Row(Struct):
    values: Reals
@entry_point
def item(row: Row, k: int, factor: float) -> float:
    return factor * row.values[k]
print(item(Row(values=np.arange(3.0)), 2, 1.25))
try:
    item(Row(values=np.arange(3.0)), 3, 1.0)
except IndexError as error:
    print(error)
"""
ONLY_R0 = """
import agesim
from agesim.native.jit import ENTRY_POINTS
model = agesim.load("scenarios/sir-infection-age.yaml")
model.r0(), model.sweep({"mu": [0.01, 0.02]}, measures="r0", jobs=1)
print(*(entry.function.__name__ for entry in ENTRY_POINTS if entry._code))
"""


def python(code, folder, text=None, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        input=text,
        env=os.environ | {"PYTHONPATH": str(folder)} | environment,
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_plain_numpy_gives_the_same_run():
    """NumPy also checks every index, which compiled code does not."""
    plain = json.loads(python(PLAIN_RUN, ROOT, SCENARIO, NUMBA_DISABLE_JIT="1"))
    assert_close(plain, np.array(list(run(SCENARIO).counts.values())))


def test_a_checked_index_raises_in_python(tmp_path):
    found = python(OUT_OF_BOUNDS, ROOT, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path))
    assert found.startswith("2.5\nindex out of bounds in") and "item" in found


def test_r0_does_not_wait_for_the_stepper():
    loaded = python(ONLY_R0, ROOT).split()
    assert "_fit" in loaded and "advance" not in loaded


def test_the_cache_is_used_until_a_callee_in_another_file_changes(tmp_path):
    package = shutil.copytree(
        Path(agesim.__file__).parent, tmp_path / "agesim", ignore=shutil.ignore_patterns("__pycache__")
    )
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert python(SMALL_USE.format(use="yes"), tmp_path, **cache).split() == ["False", "1.0"]
    assert python(SMALL_USE.format(use="yes"), tmp_path, **cache).split() == ["True", "1.0"]
    with (package / "numerics" / "polynomials.py").open("a") as callee:
        callee.write("# changed\n")
    assert python(SMALL_USE.format(use=""), tmp_path, **cache).split() == ["False"]
