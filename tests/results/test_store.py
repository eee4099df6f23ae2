"""Any tree is written as valid netCDF-4 and read back the same; anything else is refused."""

import math
import random
import tracemalloc
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray

import agesim
from agesim.results import netcdf
from agesim.results.store import open_tree, save_tree
from agesim.results.tree import Group, Streamed
from tests.fixtures.kinds import KEPT_RUN

AWKWARD_NAMES = [
    ".",
    "..",
    "-x",
    "_x",
    "[x]",
    "a b",
    "x ",
    "β",
    "名" * 100,
    "名" * 101,
    "_nc4_non_coord_k",
    "NAME",
]


@pytest.fixture
def tree():
    return Group({"format_version": 1, "program": "agesim"})


def contents(tree):
    return [
        (path, group.attributes, name, item.axes, item.attributes, item.values.dtype, item.values.tolist())
        for path, group in tree.walk()
        for name, item in group.variables.items()
    ]


def test_a_tree_comes_back_the_same(tree, tmp_path):
    group = tree.add_group("g", text="é\n" * 50_000, count=3, size=0.5, empty="")
    k, none = group.add_axis("k", ["a", "β"]), group.add_axis("none", np.zeros(0))
    group.add("flags", [True, False], [k], kind="flag")
    group.add("nothing", np.zeros((2, 0)), [k, none])
    group.add("word", "text")
    for index, name in enumerate(AWKWARD_NAMES):
        group.add(name, [index, math.inf], [k])
        inner = tree.add_group(name)
        inner.add("x", [1, 2], [inner.add_axis(name, [0.5, 1.5])])
    save_tree(tree, tmp_path / "t.h5")
    assert contents(open_tree(tmp_path / "t.h5")) == contents(tree)
    with xarray.open_datatree(tmp_path / "t.h5") as opened:
        assert len(opened["g"].data_vars) == 3 + len(AWKWARD_NAMES)
        assert opened["g/flags"].sel(k="a").item() is True
        assert [node["x"].dims == tuple(node.coords) for node in opened.leaves[1:]] == [True] * len(
            AWKWARD_NAMES
        )
    with netCDF4.Dataset(tmp_path / "t.h5") as opened, netCDF4.Dataset(tmp_path / "copy.nc", "w") as copy:
        for name in opened["g"].variables:
            assert copy.createVariable(name, float).name == name  # netCDF checks a name when it is made


def test_a_name_that_is_taken_gains_an_underscore(tree):
    assert [tree.add("status", value) for value in (1, 2)] == ["status", "status_"]
    assert tree.variables["status_"].attributes == {"long_name": "status"}


def test_names_of_the_layout_may_be_used_in_a_scenario(cli):
    Path("s.yaml").write_text("""
parameters: {r0: 2, pathways: 1, NAME: 0}
definitions: {density(a): 1, birth(a): 1, hazard(a): 1}
compartments:
  compartment: {initial: 0.9}
  age: {aged: true, infected: true, initial: 0.1}
  inflow: {aged: true}
  endemic: {}
flows:
  - {to: compartment, flux: 0.1}
  - {name: "=[a] flow.", from: compartment, to: age, rate: r0 * integral(density(a) * birth(a) * age(a))}
  - {name: time, from: age, to: inflow, rate: pathways * hazard(a)}
  - {from: inflow, to: endemic, rate: 1}
  - {from: [compartment, age, inflow, endemic], rate: 0.1}
simulation: {end: 2}
""")
    for command in ("stability", "run"):
        report = cli(command, "s.yaml", "--json", "-o", "s.h5").json
        with xarray.open_datatree("s.h5") as opened:
            assert opened["parameters/r0"] == 2
    result = agesim.read("s.h5")
    assert result.final == report["final"]
    assert result.threshold.pathways == pytest.approx({"=[a] flow.": 2 / 1.1})
    assert result["profiles/age/density"].ndim == 2


@pytest.mark.parametrize("shape", [(50,), (9, 3), (2, 3, 20), (1, 8)])
def test_blocks_cover_an_array_once(tree, tmp_path, monkeypatch, shape):
    monkeypatch.setattr(netcdf, "_BLOCK", 7)
    axes = [tree.add_axis(f"axis{k}", np.arange(size)) for k, size in enumerate(shape)]
    tree.add("x", Streamed(shape, np.dtype(int), np.arange), axes)
    save_tree(tree, tmp_path / "t.h5")
    assert open_tree(tmp_path / "t.h5")["x"].ravel().tolist() == list(range(math.prod(shape)))


def test_a_streamed_array_is_never_whole_in_memory(tree, tmp_path):
    axes = [tree.add_axis(name, np.arange(3000)) for name in "xy"]
    tree.add("z", Streamed((3000, 3000), np.dtype(float), lambda start, stop: np.ones(stop - start)), axes)
    tracemalloc.start()
    save_tree(tree, tmp_path / "t.h5")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "t.h5").stat().st_size / 3


def change(edit):
    def changed(path):
        path.write_bytes(KEPT_RUN.read_bytes())
        with h5py.File(path, "r+") as file:
            edit(file)

    return changed


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "no such file"),
        (Path.mkdir, "it is a folder"),
        (Path.touch, "it is empty"),
        (lambda path: path.write_text("time,S\n0,1\n"), "not a result file"),
        (lambda path: h5py.File(path, "w").close(), "not a result of agesim"),
        (lambda path: path.write_bytes(KEPT_RUN.read_bytes()[:5]), "cut short"),
        (lambda path: path.write_bytes(KEPT_RUN.read_bytes()[:5000]), "cut short"),
        (lambda path: path.write_bytes(KEPT_RUN.read_bytes()[:-1]), "cut short"),
        (change(lambda file: file.attrs.create("format_version", 2)), "Install a newer agesim"),
        (change(lambda file: file.attrs.create("kind", "fit")), "unknown kind"),
        (change(lambda file: file.pop("threshold")), "missing or was changed"),
        (change(lambda file: file.attrs.pop("command")), "missing or was changed"),
    ],
)
@pytest.mark.parametrize("command", ["export", "plot"])
def test_what_is_no_whole_result_is_refused(cli, command, make, cause):
    make(Path("x.h5"))
    outcome = cli(command, "x.h5")
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith("error: cannot read x.h5: ")
    assert cause in outcome.err


def test_a_copy_that_stopped_in_a_file_of_full_size_is_refused(tmp_path):
    whole, generator = KEPT_RUN.read_bytes(), random.Random(1)
    for length in generator.sample(range(8, len(whole) * 3 // 4), 10):
        (tmp_path / "x.h5").write_bytes(whole[:length].ljust(len(whole), b"\0"))
        with pytest.raises(agesim.InputError, match="cut short"):
            agesim.read(tmp_path / "x.h5")


def test_integer_attributes_have_32_bits_where_they_fit(tree, tmp_path):
    """R warns of 64 bits, whatever the value."""
    tree.attributes |= {"steps": np.int64(7), "stable": True, "seed": 2**40}
    save_tree(tree, tmp_path / "out.h5")
    with h5py.File(tmp_path / "out.h5") as file:
        found = {name: (file.attrs[name], file.attrs[name].itemsize) for name in ("steps", "stable", "seed")}
    assert found == {"steps": (7, 4), "stable": (1, 4), "seed": (2**40, 8)}
