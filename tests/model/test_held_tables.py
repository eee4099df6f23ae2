"""A table's last value is held for ever, which can make an integral infinite."""

from pathlib import Path

import pytest

MODEL = """
definitions:
  w(a): {table: w.csv, x: day, y: w%s}
compartments: {S: {initial: 1}, i: {aged: true, infected: true, %s}}
flows: [{from: S, to: i, rate: %s}, {from: i, %s}]
simulation: {end: 3}
"""
USES = {
    "a start": ("initial_density: w(a)", "i", "rate: 1"),
    "a stay": ("initial: 1", "i", "after: {density: w(a)}"),
    "a constant": ("initial: 1", "i / integral(w(a))", "rate: 1"),
    "a weight": ("initial: 1", "integral(w(a) * i(a))", "rate: 0"),
}


@pytest.mark.parametrize("use", USES)
def test_the_table_is_named_with_the_mend(cli, use):
    Path("w.csv").write_text("day,w\n0,1\n2,1e-6\n")
    Path("held.yaml").write_text(MODEL % ("", *USES[use]))
    Path("ended.yaml").write_text(MODEL % (", outside: 0", *USES[use]))
    held, ended = (cli("run", name) for name in ("held.yaml", "ended.yaml"))
    assert "the table `w` holds its last value for ever: 1e-06" in held.err
    assert "`outside: 0`" in held.err
    assert (ended.status, "for ever" in ended.err) == (0, False)
