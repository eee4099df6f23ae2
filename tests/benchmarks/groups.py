"""Groups against a compiled chain of ODEs: `python -m tests.benchmarks.groups [points] [commands] [towns]`.

points:   one more verified point of a sweep, beside one solve of the chain at its loosest setting that
          reaches 1e-6 in the final counts. diffrax comes with the extra `benchmark`.
commands: whole processes on models with 85 groups, beside a bare import of the dependencies.
towns:    a line of towns that touch only their neighbours, grown tenfold.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import compileall
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import agesim
from tests.benchmarks.baselines import chain
from tests.benchmarks.speed import least_seconds
from tests.benchmarks.startup import BARE_IMPORT

WANTED = 1e-6
OUTBREAK = """
groups: {g: %d}
parameters:
  beta: 0.4
  latent: 4
  C[g, g']: {table: contacts.csv}
compartments:
  S[g]: {initial: 1e6 - 10 * (g == 1)}
  e[g]: {aged: true, infected: true, initial: 10 * (g == 1)}
  i[g]: {aged: true, infected: true}
  R[g]: {}
flows:
  - {from: S, to: e, rate: beta / 1e6 * C @ i}
  - {from: e, to: i, after: {distribution: gamma, shape: 3, scale: latent / 3}}
  - {from: i, to: R, after: {distribution: gamma, shape: 4, scale: 1.5}}
simulation: {end: 300, every: 1}
"""
ENDEMIC = """
groups: {g: %d}
parameters:
  C[g, g']: {table: contacts.csv}
compartments:
  S[g]: {initial: 1e5}
  I[g]: {infected: true, initial: 100}
  R[g]: {initial: 9e5}
flows:
  - {to: "S[1]", flux: 1e6}
  - {from: S, to: I, rate: 260 * C @ (I / (S + I + R))}
  - {from: I, to: R, rate: 26}
  - {from: [S, I, R], to: "[g + 1]", rate: 1}
  - {from: [S, I, R], rate: 0.002 + (g == %d)}
simulation: {end: 30, every: 0.1}
"""
TOWNS = """
groups: {town: %d}
parameters:
  beta: 0.5
  near[town, town']: 0.8 * (town == town') + 0.1 * (abs(town - town') == 1)
compartments:
  S[town]: {initial: 1000}
  I[town]: {infected: true, initial: "10 * (mod(town, 50) == 1)"}
  R[town]: {}
flows:
  - {from: S, to: I, rate: beta * near @ I / 1000}
  - {from: I, to: R, rate: 0.2}
  - {from: [S, I, R], to: "[town + 1]", rate: %g}
  - {from: [S, I, R], to: "[town - 1]", rate: %g}
simulation: {end: 200, every: 5}
"""


def contacts(groups):
    """Most contacts are with groups nearby. Its spectral radius is 1."""
    distances = np.abs(np.subtract.outer(np.arange(groups), np.arange(groups))) / groups
    matrix = 0.3 + 8 * np.exp(-distances * 16 / 1.5)
    return matrix / np.linalg.eigvalsh(matrix)[-1]


def written(folder, text, groups=None):
    if groups:
        np.savetxt(folder / "contacts.csv", contacts(groups), delimiter=",", fmt="%.12e")
    (path := folder / "model.yaml").write_text(text)
    return path


def point_seconds(model, parameter, measure):
    def sweep(points):
        values = model.parameters[parameter] * np.linspace(1, 1.025, points)
        model.sweep({parameter: values}, measures=[measure], jobs=1)

    points = int(np.clip(2 / least_seconds(partial(sweep, 1), 0), 2, 400))
    return least_seconds(partial(sweep, points), 0) / points


def baseline_seconds(solve, arguments, exact):
    for tolerance in (10.0 ** -np.arange(4, 13, 0.5)).tolist():
        if np.abs(chain.head_counts(solve(*arguments, tolerance)) / exact - 1).max() < WANTED:
            return least_seconds(partial(solve, *arguments, tolerance), 0.5)
    return np.inf


def points(folder):
    titles = ("groups", "chain, ms", "diffrax", "final count", "new stay", "peak", "error")
    print("".join(f"{title:>13}" for title in titles), "(as multiples of the chain)")
    for groups in (1, 16, 85, 1000):
        model = agesim.load(written(folder, OUTBREAK % groups, groups))
        arguments = chain.start(groups), np.ascontiguousarray(0.4 / chain.PEOPLE * contacts(groups).T)
        exact = chain.head_counts(chain.dop853(*arguments, 1e-13))
        found = model.sweep({"beta": [0.4]}, measures=[f"final_{name}" for name in "SeiR"], jobs=1).measures
        error = np.abs(np.concatenate(list(found.values())) / exact.sum(axis=1) - 1).max()
        assert error < WANTED, error
        unit = baseline_seconds(chain.dop853, arguments, exact)
        seconds = [baseline_seconds(chain.diffrax_solver(groups), arguments, exact)]
        jobs = (("beta", "final_i"), ("latent", "final_i"), ("beta", "peak_i"))
        seconds += [point_seconds(model, *job) for job in jobs]
        ratios = "".join(f"{item / unit:13.1f}" for item in seconds)
        print(f"{groups:13}{1e3 * unit:13.2f}{ratios}{error:13.0e}", flush=True)


def process(arguments, folder):
    """Seconds and megabytes."""
    began = time.perf_counter()
    child = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, arguments
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def commands(folder):
    compileall.compile_dir(Path(agesim.__file__).parent, quiet=1)  # as installing does
    for title, text in (("outbreak", OUTBREAK % 85), ("endemic", ENDEMIC % (85, 85))):
        path = written(folder, text, 85)
        for verb in ("run", "r0", "stability"):
            command = ["-m", "agesim", verb, str(path)]
            rounds = [(*process(BARE_IMPORT, folder), *process(command, folder)) for _ in range(5)]
            bare, _, seconds, megabytes = map(statistics.median, zip(*rounds, strict=True))
            print(
                f"{title:10}{verb:10}{seconds:6.2f} s {seconds / bare:5.1f} imports {megabytes:5.0f} MB",
                flush=True,
            )


def towns(folder):
    for title, rate in (("slow travel", 0.02), ("stiff travel", 300.0)):
        for count in (100, 1000):
            model = agesim.load(written(folder, TOWNS % (count, rate, rate)))
            run, point = least_seconds(model.run, 0), point_seconds(model, "beta", "final_R")
            print(f"{title:14}{count:6} towns: run {run:6.3f} s, sweep point {point:6.3f} s", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", agesim.AgesimWarning)
    with tempfile.TemporaryDirectory() as place:
        for part in (commands, points, towns):  # a child starts with the peak memory of this process
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(place))
