"""`agesim check` and `agesim schema`."""

import io
import json
from pathlib import Path

import pytest

from agesim.scenario.schema import json_schema
from tests.scenario.support import CLEAN, changed

SHARES = changed("to: R,", "to: {R: gamma, S: 0.8},")


@pytest.fixture
def check(cli):
    def call(text, *options):
        Path("m.yaml").write_text(text, encoding="utf-8")
        return cli("check", "m.yaml", *options)

    return call


def test_check_shows_the_equations_and_writes_no_file(check):
    status, out, err = check(CLEAN, "--quiet", "--latex")
    assert (status, err) == (0, "")
    assert r"i(t, 0) &= \beta \, i \, S" in out
    assert "  i(t, 0) = beta * i * S\n" in check(CLEAN).out
    assert check(CLEAN, "--quiet") == (0, "", "")
    assert [path.name for path in Path().iterdir()] == ["m.yaml"]


def test_check_as_json(check):
    outcome = check(changed("gamma:", "spare: 1\n  gamma:"), "--json", "--set", "beta=2")
    report = outcome.json
    assert report["equations"][0] == {"left": "dS/dt", "right": "-beta * i * S", "remark": None}
    assert report["parameters"] == {"beta": 2, "spare": 1, "gamma": 0.2}
    assert report["warnings"] == ["m.yaml:4:3: the parameter 'spare' is never used"]
    assert "m.yaml:4:3: warning: the parameter 'spare'" in outcome.err


@pytest.mark.parametrize(
    ("text", "options", "start"),
    [
        (changed("beta * i", "btea * i"), [], "m.yaml:10:28: error: unknown name"),
        (changed("beta * i", "integral(i(a)^2)"), [], "m.yaml:10:28: error: "),
        (changed("initial: 0.01", "initial_density: 1"), [], "m.yaml:7:52: error: "),
        (changed("0.99", "-gamma"), [], "m.yaml:6:16: error: the start of S must be finite and not negative"),
        (changed("50", "50, every: 1e-9"), [], "m.yaml:12:30: error: the trajectory would hold"),
        (SHARES, ["--set", "gamma=0.3"], "m.yaml:11:23: error: these shares do not sum to 1, but to 1.1"),
    ],
)
def test_check_refuses_what_run_would(check, text, options, start):
    status, out, err = check(text, "--quiet", *options)
    assert (status, out) == (2, "")
    assert err.startswith(start)
    assert check(SHARES).status == 0


def test_check_falls_back_to_ascii(check, monkeypatch):
    monkeypatch.setattr("sys.stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert check(CLEAN.replace("gamma", "γ")).status == 0
    assert rb"(d/dt + d/da) i(t, a) = -\gamma * i(t, a)" in terminal.buffer.getvalue()


def test_check_replaces_only_its_own_file(check):
    assert [check(CLEAN, "-o", "m.tex", *options).status for options in ([], ["--latex"])] == [0, 0]
    assert r"\begin{align*}" in Path("m.tex").read_text(encoding="utf-8")
    assert check(CLEAN, "-o", "m.yaml").status == 2
    assert Path("m.yaml").read_text(encoding="utf-8") == CLEAN


def test_schema(cli):
    assert cli("schema").json == json_schema()
    assert [cli("schema", "-o", "s.json").status for _ in range(2)] == [0, 0]
    assert json.loads(Path("s.json").read_text()) == json_schema()
    Path("mine.json").write_text("{}")
    assert cli("schema", "-o", "mine.json").status == 2
