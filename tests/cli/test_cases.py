"""Scenarios with known answers: each NAME.expect.json lists commands, and what each must give or refuse."""

import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "cases"


def all_cases():
    for path in sorted(CASES.glob("*.expect.json")):
        name = path.name.removesuffix(".expect.json")
        scenario = CASES / f"{name}.yaml"
        scenario = scenario if scenario.exists() else ROOT / "scenarios" / scenario.name
        for case in json.loads(path.read_text(encoding="utf-8")):
            yield pytest.param(scenario, case, id=" ".join([name, *case["command"]]))


def index_on(axis, label):
    (index,) = np.flatnonzero(abs(np.asarray(axis) - float(label)) <= 1e-9 * max(1, abs(float(label))))
    return index


def stored(file, key):
    """`path#` is a length. After @ come the time and the age, if it has them, and then indices from 0."""
    if key.endswith("#"):
        return len(file[key[:-1]])
    path, labels = key.split("@")
    item, labels = file[path], labels.split(",")
    by_value = {"trajectory": 1, "profiles": 2}.get(path.partition("/")[0], 0)
    item = item["density"] if path.startswith("profiles/") else item
    found = [index_on(item.dims[k][0], labels[k]) for k in range(by_value)]
    return item[(*found, *map(int, labels[by_value:]))]


def reported(report, key):
    """A path with dots, where # is a length; or `series@time`."""
    if "@" in key:
        series, time = key.split("@")
        return report[series][index_on(report["time"], time)]
    step, _, rest = key.partition(".")
    if step == "#":
        return len(report)
    item = report[int(step)] if isinstance(report, list) else report[step]
    return reported(item, rest) if rest else item


@pytest.mark.parametrize(("scenario", "case"), list(all_cases()))
def test_case(cli, scenario, case):
    command, *options = (word.replace("{cases}", str(CASES)) for word in case["command"])
    outcome = cli(command, scenario, *options, "--json", "-o", "out.h5")
    if "status" in case:
        assert outcome.status in ({2, 3} if case["status"] == "nonzero" else {case["status"]})
        assert list(Path().iterdir()) == []
        message = outcome.err.replace(scenario.stem, "SCENARIO")  # or the file's name might pass for a cause
        assert [wanted for wanted in case["message"] if not re.search(wanted, message, re.IGNORECASE)] == []
        return
    report = outcome.json
    if "warns" in case:
        assert bool(report["warnings"]) == bool(case["warns"])
        assert [wanted for wanted in case["warns"] if not re.search(wanted, outcome.err)] == []
    assert [key for key, bound in case.get("at_most", {}).items() if reported(report, key) > bound] == []
    expected = case.get("expect", {})
    with h5py.File("out.h5") as file:
        found = {key: stored(file, key) if "/" in key else reported(report, key) for key in expected}
    assert found == {
        key: pytest.approx(value, rel=case["rtol"], abs=1e-12 if value == 0 and "/" in key else 0)
        if type(value) is float
        else value
        for key, value in expected.items()
    }
