"""What the commands print and export of a scenario with groups."""

import csv
import io
import shlex

import pytest

import agesim
from tests.fixtures.kinds import GROUPED, kept_with_groups


def words(out):
    return [line.split() for line in out.splitlines()]


def exported(cli, kind, *part):
    outcome = cli("export", kept_with_groups(kind), *part)
    assert outcome.status == 0, outcome.err
    return list(csv.DictReader(io.StringIO(outcome.out))), outcome.err


@pytest.mark.parametrize("command", ["run", "stability"])
def test_the_terminal_shows_totals(cli, command):
    out = cli(command, GROUPED).out
    assert "child" not in out
    assert ["S", "0.375"] in [[line[0], line[-1]] for line in words(out) if line]


def test_r0_names_the_groups_that_drive_the_spread(cli):
    out = cli("r0", GROUPED, "--critical", "C[child,[18,65)],weakness", "--critical", "weakness[2]").out
    assert ["i[child]", "85.7", "85.7", "1"] in words(out) and ["S", "1", "0.375"] in words(out)
    assert "R0 = 1 at weakness = 0.625 in all groups (now 1 to 2)." in out
    assert "No value of weakness[[18,65)] was found" in out


def test_of_many_groups_only_the_leading_ones_are_named(cli, tmp_path):
    (tmp_path / "many.yaml").write_text(
        "groups: {g: 12}\nparameters:\n  n[g]: g\ncompartments:\n  S[g]: {initial: n}\n"
        "  I[g]: {infected: true}\n"
        "flows: [{from: S, to: I, rate: sum(I)}, {from: I, rate: 1}]"
    )
    lines = [line for line in words(cli("r0", "many.yaml", "--sensitivity").out) if line]
    assert [line[0] for line in lines if line[0].startswith("I[")] == [f"I[{k}]" for k in range(12, 7, -1)]
    assert ["7", "others", "35.9", "35.9"] in lines
    assert [line[0] for line in lines if line[0][0] == "n"] == ["n", *(f"n[{k}]" for k in range(12, 2, -1))]


def test_an_export_has_every_value_once(cli):
    (rows, notes), run = exported(cli, "run"), agesim.read(kept_with_groups("run"))
    assert list(rows[0])[:3] == ["time", "age", "town"] and not notes
    for name, values in run.trajectory.items():
        assert [float(row[name]) for row in rows if row[name]] == values.ravel().tolist()
    (row,) = (row for row in rows if (row["time"], row["age"], row["town"]) == ("200.0", "[18,65)", "3"))
    assert (float(row["spread"]), row["S"], row["R"]) == (pytest.approx(0.0625), "", "")


def test_numbers_are_listed_with_a_column_for_each_index(cli):
    rows, _ = exported(cli, "r0")
    values = {(row["name"], row["age"]): float(row["value"]) for row in rows}
    wanted = {("r0", ""): 2.8, ("endemic/S", "child"): 0.25, ("spread/cases/i", "[18,65)"): 1 / 7}
    assert {key: values[key] for key in wanted} == pytest.approx(wanted)
    rows, _ = exported(cli, "r0", "parameters/C")
    assert rows[1] == {"name": "C", "age": "child", "age'": "[18,65)", "value": "1.0"}


def test_an_export_of_totals_says_where_the_groups_are(cli):
    assert "stability/by_group has other axes" in exported(cli, "stability")[1]
    last = exported(cli, "stability", "stability/by_group")[0][-1]
    assert (list(last), float(last["S"])) == (["equilibrium", "age", "S", "i"], pytest.approx(0.125))


def test_an_array_set_in_python_is_repeated_from_the_file(cli):
    found = agesim.load(GROUPED).with_parameters({"C": [[1, 2], [0.5, 4]], "C[child,child]": 3}).r0()
    found.save("set.h5")
    command = cli("export", "set.h5", "--scenario", "again").out.rpartition("with: agesim ")[2]
    assert cli(*shlex.split(command), "--json").json["r0"] == found.r0 != pytest.approx(2.8)
