"""What tests of every area use: the command line, run in this process, in an empty folder."""

import json
from typing import NamedTuple

import pytest

from agesim.cli.main import execute


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """`cli("run", path, "--json")` gives an Outcome. The current folder is `tmp_path`."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        status = execute([str(argument) for argument in arguments])
        outcome = Outcome(status, *capsys.readouterr())
        assert "a fault in agesim" not in outcome.err, outcome.err
        return outcome

    return call
