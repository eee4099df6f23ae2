"""Tidy CSV of every part, and a result computed again from its file alone."""

import csv
import io
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import agesim
from agesim.results.tidy import csv_text
from agesim.results.tree import Group
from tests.fixtures.kinds import FIXTURES, KEPT_RUN, OPTIONS, SMALL


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_trajectory_keeps_every_digit(cli):
    table, result = rows(cli("export", KEPT_RUN).out), agesim.read(KEPT_RUN)
    assert list(table[0]) == ["time", "S", "i", "R", "N", "infection_rate", "infection_total"]
    assert [float(row["S"]) for row in table] == result.trajectory["S"].tolist()


def test_a_profile_has_a_row_for_each_time_and_age(cli):
    outcome, density = cli("export", KEPT_RUN, "profiles/i"), agesim.read(KEPT_RUN)["profiles/i/density"]
    found = {(float(row["time"]), float(row["age"])): float(row["density"]) for row in rows(outcome.out)}
    assert found == {(30 * j, 2 * k): density[j, k] for j, k in np.ndindex(3, 4)}
    assert "profiles/i/point_mass has other axes" in outcome.err
    seed = rows(cli("export", KEPT_RUN, "profiles/i/point_mass").out)[0]
    assert {key: float(cell) for key, cell in seed.items()} == pytest.approx(
        {"time": 0, "birth": 0, "point_mass": 0.01}
    )
    assert {row["part"] for row in rows(cli("export", KEPT_RUN, "profiles").out)} == {"i"}


def test_single_numbers_are_listed_by_name(cli):
    found = {row["name"]: float(row["value"]) for row in rows(cli("export", KEPT_RUN, "threshold").out)}
    assert (found["r0"], found["pathways/infection"], found["endemic/S"]) == pytest.approx((4, 4, 0.25))


@pytest.mark.parametrize("kind", OPTIONS)
def test_every_part_of_every_kind_is_a_table(cli, kind):
    path = FIXTURES / "format-1" / f"{kind}.h5"
    for part in [[], *([name] for name in cli("export", path, "--list").out.splitlines())]:
        header, *body = csv.reader(io.StringIO(cli("export", path, *part).out))
        assert {len(row) for row in body} == {len(header)}, part


def test_text_is_not_taken_for_a_formula():
    group = Group()
    axis = group.add_axis("=name", ["=1+1", " @SUM(A1)", "-x", "\tx", 'a,"b"'])
    group.add("+x", [-1.5, np.nan, np.inf, -np.inf, 1e-300], [axis])
    assert list(csv.reader(io.StringIO("".join(csv_text(group))))) == [
        ["'=name", "'+x"],
        ["'=1+1", "-1.5"],
        ["' @SUM(A1)", "NaN"],
        ["'-x", "Inf"],
        ["'\tx", "-Inf"],
        ['a,"b"', "1e-300"],
    ]


def test_a_file_is_replaced_only_with_force(cli):
    assert cli("export", KEPT_RUN, "-o", "t.csv").status == 0
    assert Path("t.csv").read_text() == cli("export", KEPT_RUN).out
    assert cli("export", KEPT_RUN, "parameters", "-o", "t.csv").status == 2
    assert cli("export", KEPT_RUN, "parameters", "-o", "t.csv", "--force").status == 0
    assert Path("t.csv").read_text().startswith("name,value\nbeta,2.0\n")


def test_an_unknown_part_gets_the_nearest(cli):
    outcome = cli("export", KEPT_RUN, "profile/i")
    assert outcome.status == 2
    assert "Did you mean 'profiles/i'" in outcome.err


@pytest.mark.parametrize("written", ["t.csv", "data/t.csv", "../t.csv", ".hidden/t.csv", "{root}/t.csv"])
@pytest.mark.parametrize("from_python", [False, True])
def test_a_result_is_repeated_from_its_file_alone(cli, tmp_path, written, from_python):
    written = written.format(root=tmp_path / "first")
    folder = tmp_path / "first" / "model"
    for parent in (folder, (folder / written).parent):
        parent.mkdir(parents=True, exist_ok=True)
    (folder / written).write_text("day;infectivity\r\n0;1,5\r\n10;0,5\r\n", encoding="utf-16")
    (folder / "m.yaml").write_text(SMALL.read_text().replace("small.csv", written))
    if from_python:
        model = agesim.load(folder / "m.yaml", preset="mild").with_parameters(gamma=1 / 3)
        model.run(tolerance=1e-4).save("m.h5")
    else:
        cli("run", folder / "m.yaml", "--preset", "mild", "--set", "gamma=1/3", "--tolerance", "1e-4")
    first = agesim.read("m.h5")
    shutil.rmtree(tmp_path / "first")
    advice = cli("export", "m.h5", "--scenario", "second/model").out.splitlines()[-1]
    Path("m.h5").unlink()
    assert {path.parts[:2] for path in Path().rglob("*") if path.is_file()} == {("second", "model")}
    assert cli(*shlex.split(advice.partition(": agesim ")[2])).status == 0
    assert agesim.read("m.h5").final == first.final


def test_a_sweep_made_in_python_is_repeated(cli):
    first = agesim.load(SMALL).sweep({"beta": "1:2:4", "mu": [0.1, 0.3]}, measures="r0,endemic_i", jobs=1)
    first.save("first.h5")
    advice = cli("export", "first.h5", "--scenario", "again").out.splitlines()[-1]
    assert cli(*shlex.split(advice.partition(": agesim ")[2]), "--jobs", "1").status == 0
    assert agesim.read("small-sweep.h5").to_xarray()["sweep"].identical(first.to_xarray()["sweep"])


def test_unpacking_keeps_other_files(cli):
    Path("small.csv").write_text("mine")
    assert cli("export", KEPT_RUN, "--scenario", ".").status == 2
    assert list(Path().iterdir()) == [Path("small.csv")]
    assert Path("small.csv").read_text() == "mine"
