"""What reaches the terminal: plain when asked, in its encoding, and never steered by a user's text."""

import io
import json
import math
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from agesim.cli import progress, terminal
from agesim.cli.formatting import sparkline, table
from agesim.cli.main import execute
from agesim.errors import Place, Problem
from tests.cli.processes import ROOT
from tests.fixtures.kinds import OPTIONS, SMALL

MISSPELT = ROOT / "tests" / "cases" / "bad-misspelt-name.yaml"


class Screen(io.TextIOWrapper):
    def __init__(self, encoding):
        super().__init__(io.BytesIO(), encoding=encoding)

    def isatty(self):
        return True

    @property
    def text(self):
        return self.buffer.getvalue().decode(self.encoding)


@pytest.fixture
def screen(monkeypatch, tmp_path):
    """Call it to make standard output and standard error one terminal."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setenv("TERM", "xterm")

    def attach(encoding="utf-8"):
        stream = Screen(encoding)
        monkeypatch.setattr(sys, "stdout", stream)
        monkeypatch.setattr(sys, "stderr", stream)
        return stream

    return attach


def test_an_error_is_coloured_on_a_terminal_only(screen, cli, monkeypatch):
    piped = cli("run", MISSPELT).err
    assert "\x1b" not in piped
    coloured = screen()
    execute(["run", str(MISSPELT)])
    assert "\x1b[1;31merror:" in coloured.text
    monkeypatch.setenv("NO_COLOR", "1")
    plain = screen()
    execute(["run", str(MISSPELT)])
    assert plain.text == piped


def test_a_place_is_never_wrapped(screen, monkeypatch, tmp_path):
    monkeypatch.setenv("COLUMNS", "20")
    path = tmp_path / ("a long name " * 10 + ".yaml")
    path.write_text("compartments: {S: {}}\nflows: [{from: S, rate: nothing}]\n")
    stream = screen()
    assert execute(["r0", str(path)]) == 2
    assert stream.text.startswith(f"{path}:2:25: ")


@pytest.mark.parametrize("command", ["run", "r0", "stability"])
def test_an_ascii_terminal_gets_names_spelled_out(screen, command):
    text = SMALL.read_text().replace("R:", "Ré:").replace("to: R", "to: Ré").replace("R]", "Ré]")
    text = text.replace("+ R", "+ Ré").replace("day\n", "μs\n")
    Path("λ.yaml").write_text(text.replace("small.csv", str(SMALL.with_suffix(".csv"))), encoding="utf-8")
    stream = screen("ascii")
    assert execute([command, "λ.yaml", "--quiet"] if command != "run" else [command, "λ.yaml"]) == 0
    assert "lambda\n" in stream.text
    assert "  Re  " in stream.text
    assert "\\u" not in stream.text


def test_markup_in_a_scenario_stays_text(screen):
    text = SMALL.read_text().replace("time_unit: day", "time_unit: '[/bold] {0} %s'\nname: '[red]x'")
    Path("marked.yaml").write_text(text.replace("small.csv", str(SMALL.with_suffix(".csv"))))
    stream = screen()
    assert execute(["run", "marked.yaml"]) == 0
    assert "[red]x\n" in stream.text
    assert "t = 60 [/bold] {0} %s;" in stream.text


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "\x1b[2Jgone.yaml"],
        ["run", SMALL, "--set", "\x1b]0;title\x07=1"],
        ["run", SMALL, "--preset", "\x9b2J"],
        ["run", SMALL, "-o", "\x1b[2J/out.h5"],
        ["run", SMALL, "--\x1b[2J"],
        ["export", "\u202e\x1b[2J.h5"],
    ],
)
def test_escape_codes_are_not_echoed(cli, arguments):
    outcome = cli(*arguments)
    assert outcome.status == 2
    assert outcome.err.replace("\n", "").isprintable()


@pytest.mark.parametrize("command", OPTIONS)
def test_json_is_alone_on_standard_output(cli, command):
    assert cli(command, SMALL, *OPTIONS[command], "--json", "-o", "é.h5").json["output"] == "é.h5"


def test_json_has_null_for_what_it_cannot_hold(capsys):
    terminal.show_json({"a": [math.nan, np.float64("inf")], "b": np.array([1.5, -np.inf]), "c": np.True_})
    assert json.loads(capsys.readouterr().out) == {"a": [None, None], "b": [1.5, None], "c": True}


@pytest.mark.parametrize(
    ("variables", "quiet", "encoding", "escapes", "shown"),
    [
        ({}, False, "utf-8", True, True),
        ({}, False, "ascii", True, True),
        ({"NO_COLOR": "1"}, False, "utf-8", False, True),
        ({"TERM": "dumb"}, False, "utf-8", False, True),
        ({}, True, "utf-8", False, False),
    ],
)
def test_progress(screen, monkeypatch, variables, quiet, encoding, escapes, shown):
    monkeypatch.setattr(progress, "_BAR_AFTER", 0)
    monkeypatch.setattr(progress, "_PLAIN_LINE_EVERY", 0.02)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    stream = screen(encoding)
    deadline = time.monotonic() + (20 if shown else 0.3)
    with progress.progress_bar("[red]Working", quiet) as advance:
        advance(0.42)
        while "42%" not in stream.text and time.monotonic() < deadline:
            time.sleep(0.02)
    assert ("[red]Working" in stream.text and "42%" in stream.text) == shown
    assert ("\x1b" in stream.text) == escapes


def test_a_warning_during_progress_is_whole(screen, monkeypatch):
    monkeypatch.setattr(progress, "_BAR_AFTER", 0)
    monkeypatch.setenv("COLUMNS", "30")
    place, stream = Place("a long [red] name " * 5, 1, 2, ""), screen()
    deadline = time.monotonic() + 20
    with progress.progress_bar("Working", quiet=False):
        while "Working" not in stream.text and time.monotonic() < deadline:
            time.sleep(0.02)
        terminal.complain(Problem("careful", place), "warning")
    assert f"{place}: " in stream.text


def test_a_sparkline_keeps_a_narrow_peak():
    assert sparkline([0.0] * 500 + [3.0] + [0.0] * 499) == "▁" * 12 + "█" + "▁" * 11
    assert sparkline([0.0, 0.0]) == "▁" * 24
    assert sparkline([math.nan, 2.0]) == " " * 12 + "█" * 12


def test_columns_line_up_with_wide_characters():
    assert table([["感染", 1.0], ["S", 250.0]]) == ["  感染    1", "  S     250"]
