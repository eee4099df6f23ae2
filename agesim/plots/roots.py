"""The characteristic roots of each equilibrium, in the complex plane."""

import math
from functools import partial
from typing import Any

import numpy as np

from agesim.analysis.stability.report import Equilibrium
from agesim.plots import style
from agesim.plots.frame import Frame
from agesim.plots.panels import Panel, Quantity, View, ViewRequest
from agesim.plots.words import number, with_unit
from agesim.results.stability import StabilityResult
from agesim.results.tree import Group
from agesim.scenario.checked import KIND_NAMES

_MARKS: dict[bool, tuple[str, dict[str, Any]]] = {
    False: ("root", {"color": style.BLUE, "markersize": 5}),
    True: ("root with a positive real part", {"color": style.VERMILION, "marker": "D", "markersize": 5.5}),
}


def stability_views(tree: Group) -> list[View]:
    return [View("roots", "the characteristic roots of each equilibrium", [], partial(_panels, tree))]


def _panels(tree: Group, _: ViewRequest) -> list[list[Panel]]:
    real = Quantity(with_unit("real part", tree, per=True), ("real",))
    imaginary = Quantity(with_unit("imaginary part", tree, per=True), ("imaginary",))
    infected = tree["compartments/compartment"][tree["compartments/infected"]]
    panels = []
    for item in StabilityResult(tree).equilibria:
        title = KIND_NAMES[item.kind].capitalize()
        if item.kind == "endemic":
            title += f", {number(float(np.sum([item.state[name] for name in infected])))} infected"
        title += ": stable" if item.stable else ": unstable" if item.unstable_roots else ": marginal"
        panels.append(Panel(partial(_draw, item), title, real, imaginary))
    return [panels]


def _draw(item: Equilibrium, frame: Frame) -> None:
    roots = np.concatenate([item.roots, item.roots[item.roots.imag > 0].conj()])
    for is_growing, (meaning, pen) in _MARKS.items():
        if len(part := roots[(roots.real > 0) == is_growing]):
            frame.key[meaning] = frame.marks(part.real, part.imag, 2000, zorder=3, **pen)
    if not len(roots):
        frame.remark(f"no root right of {number(item.searched_to)}")
    known = [x for x in (0.0, item.searched_to, *roots.real) if math.isfinite(x)]
    margin = 0.12 * (np.ptp(known) or 1.0)
    left, right = frame.x.ends(min(known) - margin, max(known) + margin)
    frame.axes.axvline(0, color=style.INK, linewidth=0.8)
    frame.axes.axhline(0, color=style.GREY, linewidth=0.5)
    if item.searched_to > left:
        frame.key["not searched"] = frame.axes.axvspan(left, item.searched_to, color=style.PALE, linewidth=0)
    if item.essential_edge > left:
        edge = frame.axes.axvline(item.essential_edge, **style.THRESHOLD)
        frame.key["edge of the essential spectrum"] = edge
    reach = 1.12 * abs(roots.imag[frame.x.covers(roots.real)]).max(initial=0) or (right - left) / 2
    frame.axes.update_datalim([(left, -reach), (right, reach)])
    frame.axes.set(xlim=(left, right), ylim=(-reach, reach))
