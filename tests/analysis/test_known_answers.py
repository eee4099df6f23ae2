"""Every case in tests/cases that asks for `r0`, `stability` or `bifurcate`."""

import json

import pytest
from pytest import approx

from tests.analysis.models import CASES, path_of

CHECKS = [
    pytest.param(name, check, id=" ".join([name, *check["command"]]))
    for path in sorted(CASES.glob("*.expect.json"))
    for name in [path.name.removesuffix(".expect.json")]
    for check in json.loads(path.read_text(encoding="utf-8"))
    if check["command"][0] in ("r0", "stability", "bifurcate") and "expect" in check
]


def look_up(report, key):
    for part in key.split("."):
        report = len(report) if part == "#" else report[int(part) if isinstance(report, list) else part]
    return report


@pytest.mark.parametrize(("name", "check"), CHECKS)
def test_case(cli, name, check):
    verb, *options = check["command"]
    report = cli(verb, path_of(name), *options, "--json").json
    for key, wanted in check["expect"].items():
        wanted = approx(wanted, rel=check["rtol"], abs=0) if isinstance(wanted, float) else wanted
        assert look_up(report, key) == wanted, key
