"""Results to draw, each computed once, and ways to read a figure back."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.collections import QuadMesh
from matplotlib.text import Text

import agesim
from agesim.results.result import tree_of
from agesim.results.sweep import SweepResult
from agesim.results.tree import Group

ROOT = Path(__file__).parents[2]


def model(name):
    shipped = ROOT / "scenarios" / f"{name}.yaml"
    return agesim.load(shipped if shipped.exists() else ROOT / "tests" / "cases" / shipped.name)


def written(folder, text):
    (folder / "written.yaml").write_text(text, encoding="utf-8")
    return agesim.load(folder / "written.yaml")


def _sweep(grid=None, **options):
    return model("tb-imperfect-treatment").sweep(grid, jobs=1, **options)


_POINTS = {"beta": [-0.01, 0.002, 0.03, 0.02, 0.004], "tau": [1, 2, 3, 9, 12]}
RECIPES = {
    "run": lambda: model("tb-imperfect-treatment").run(),
    "pulses": lambda: model("pulse-vaccination").run(),
    "r0": lambda: model("seir-latency-relapse").r0(sensitivity=True, critical="alpha"),
    "line": lambda: _sweep({"tau": [12, 1, 6]}, measures="r0", trajectories=True),
    "plane": lambda: _sweep({"beta": "-0.004:0.028:9", "tau": "0:14:8"}, measures="r0,endemic_I"),
    "four axes": lambda: _sweep(
        {"r1": [0, 0.4], "beta": "0.001:0.1:7:log", "r2": [0.1, 0.2], "tau": "0:10:6"}, measures="r0"
    ),
    "points": lambda: _sweep(points=_POINTS, measures="r0", trajectories=True),
    "stability": lambda: model("fixed-immunity").with_parameters(tau=12).stability(),
    "lyapunov": lambda: model("unweighted-functional").lyapunov(starts=2, seed=1),
    "bifurcation": lambda: model("backward-bifurcation").bifurcate("beta", 3, 10),
}


@cache
def result(name):
    with warnings.catch_warnings(action="ignore", category=agesim.AgesimWarning):
        return RECIPES[name]()


def grid_of(measure, values, failed, **axes):
    """A sweep with the values given, to have large and awkward ones without computing them."""
    tree = tree_of(result("line"))
    tree = Group(tree.attributes, {}, {name: tree.groups[name] for name in ("parameters", "compartments")})
    sweep = tree.add_group("sweep", failed=int(failed.sum()))
    names = [sweep.add_axis(name, at, kind="parameter") for name, at in axes.items()]
    sweep.add(measure, np.where(failed, np.nan, values), names, kind="measure")
    sweep.add("status", np.array(["ok", "it failed"], object)[failed.astype(int)], names, kind="status")
    return SweepResult(tree)


def words(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def key(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]


def titles(figure):
    return [axes.get_title("left") or axes.get_title() for axes in figure.axes]


def crosses(axes):
    return np.concatenate([line.get_xydata() for line in axes.lines if line.get_marker() == "x"])


def contours(axes):
    return np.concatenate([line.get_xydata() for line in axes.lines if line.get_color() == "white"])


def cells(axes):
    """The values of a heat map, by x and y."""
    (mesh,) = (item for item in axes.collections if isinstance(item, QuadMesh))
    return mesh.get_array().filled(np.nan).T
