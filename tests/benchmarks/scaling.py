"""Time and memory as a job grows tenfold, and how soon a file past a limit is refused.

    python -m tests.benchmarks.scaling [growth] [refusals]

Each figure comes from a new process. Times are processor times; memory is the peak resident set (Linux).
"""

import contextlib
import io
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MOST_SECONDS, MOST_MEGABYTES = 2, 300

SMALL = """\
parameters: {p: 1, q: 1}
compartments:
  i: {aged: true, infected: true, initial: 1}
flows:
  - {from: i, rate: p * q}
"""
# How the small scenario goes on, and the command.
TOO_MUCH_WORK = {
    "trajectory values": ("simulation: {end: 50, every: 1e-9}", "run"),
    "profile values": ("simulation: {end: 50, profiles: {age_step: 1e-9}}", "run"),
    "events": ("events: [{at: 0, every: 1e-9, to: i, count: 1}]\nsimulation: {end: 50}", "run"),
    "switches in time": ("  - {to: i, flux: 'mod(t, 1e-6)'}\nsimulation: {end: 50}", "run"),
    "switches in age": ("  - {from: i, rate: 'mod(a, 1e-6)'}\nsimulation: {end: 50}", "run"),
    "sweep points": ("", "sweep", "--grid", "p=1:2:100000", "--grid", "q=1:2:100000"),
    "values on a grid": ("", "sweep", "--grid", "p=1:2:1000000000"),
}


def with_table(rows, folder):
    """An outbreak whose infectivity over 20 days is a table of so many rows."""
    ages = [20 * k / (rows - 1) for k in range(rows)]
    (folder / "t.csv").write_text(
        "day,value\n" + "".join(f"{a},{0.3 * a * math.exp(-a / 3)}\n" for a in ages)
    )
    return """\
definitions:
  beta(a): {table: t.csv, x: day, y: value}
compartments:
  S: {initial: 1}
  i: {aged: true, infected: true, initial: 1e-4}
flows:
  - {from: S, to: i, rate: integral(beta(a) * i(a))}
  - {from: i, rate: 0.1}
simulation: {end: 100, every: 1}
"""


def with_compartments(count, _):
    """Towns in a ring, each with its susceptibles and an aged compartment of infectives."""
    towns = range(count // 2)
    compartments = "".join(
        f"  S{k}: {{initial: 1}}\n  i{k}: {{aged: true, infected: true, initial: {1e-3 / (k + 1)}}}\n"
        for k in towns
    )
    flows = "".join(
        f"  - {{from: S{k}, to: i{k}, rate: integral(beta(a) * i{k}(a)) + 0.01 * i{towns[k - 1]}}}\n"
        f"  - {{from: i{k}, after: {{distribution: gamma, mean: {5 + k / count}, sd: 2}}}}\n"
        for k in towns
    )
    definitions = "definitions:\n  beta(a): 0.4 * a * exp(-a / 3)\n"
    return f"{definitions}compartments:\n{compartments}flows:\n{flows}simulation: {{end: 100, every: 1}}\n"


def with_matrix(groups, folder):
    """Contacts among all groups, from a file as numpy.savetxt writes it."""
    import numpy as np

    np.savetxt(folder / "m.txt", np.random.default_rng(1).random((groups, groups)) * 2 / groups)
    return f"""\
groups: {{g: {groups}}}
parameters:
  C[g, g']: {{table: m.txt}}
compartments:
  S[g]: {{initial: 1}}
  i[g]: {{aged: true, infected: true, initial: 1e-4}}
flows:
  - {{from: S, to: i, rate: 0.4 * C @ i}}
  - {{from: i, after: {{distribution: gamma, mean: 5, sd: 2}}}}
simulation: {{end: 100, every: 1}}
"""


JOBS = [
    (with_table, "rows", (1_000, 10_000)),
    (with_compartments, "compartments", (10, 100)),
    (with_matrix, "groups", (100, 1_000)),
]


def peak_megabytes():
    """Not from getrusage, which would count the parent's memory too."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1000


def timed(action):
    start = time.process_time()
    return action(), time.process_time() - start


def measure_run(path, small):
    import agesim

    agesim.load(small).run().report()  # so that loading the compiled code is not timed
    model, reading = timed(lambda: agesim.load(path))
    return {"read": reading, "run": timed(lambda: model.run().report())[1], "memory": peak_megabytes()}


def measure_refusal(*command):
    from agesim.cli.main import execute

    with contextlib.redirect_stderr(io.StringIO()) as message:
        is_refused = execute(command) in (2, 3) and "limit" in message.getvalue()
    return {"is_refused": is_refused, "time": time.process_time(), "memory": peak_megabytes()}


def in_new_process(*arguments):
    command = [sys.executable, "-m", __spec__.name, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def growth(folder):
    print("| Job | Reading | Running | Memory |\n|---|---|---|---|")
    (small := folder / "small.yaml").write_text(with_compartments(2, folder))
    for make, unit, sizes in JOBS:
        for size in sizes:
            (path := folder / "model.yaml").write_text(make(size, folder))
            found = in_new_process("measure_run", path, small)
            print(f"| {size:,} {unit} |", "{read:.3f} s | {run:.2f} s | {memory:.0f} MB |".format(**found))
    return True


def commands_past_limits(folder):
    from tests.scenario.oversized import OVERSIZED, write  # imports pytest: not for those measured

    output = ["-o", folder / "result.h5"]
    for name in OVERSIZED:
        yield name, ["run", write(name, folder), *output]
    for name, (ending, verb, *options) in TOO_MUCH_WORK.items():
        (path := folder / "model.yaml").write_text(SMALL + ending)
        yield name, [verb, path, *options, *output]


def refusals(folder):
    print("| Past the limit of | Whole process | Memory |\n|---|---|---|")
    are_prompt = True
    for name, command in commands_past_limits(folder):
        found = in_new_process("measure_refusal", *command)
        is_prompt = found["is_refused"] and found["time"] < MOST_SECONDS and found["memory"] < MOST_MEGABYTES
        print(f"| {name} | {found['time']:.2f} s | {found['memory']:.0f} MB |" + " MISSED" * (not is_prompt))
        are_prompt &= is_prompt
    return are_prompt


def main(arguments):
    measures = {"measure_run": measure_run, "measure_refusal": measure_refusal}
    if arguments and arguments[0] in measures:
        print(json.dumps(measures[arguments[0]](*arguments[1:])))
        return 0
    parts = [part for part in (growth, refusals) if not arguments or part.__name__ in arguments]
    with tempfile.TemporaryDirectory() as folder:
        outcomes = [part(Path(folder)) for part in parts]
    return 0 if outcomes and all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
