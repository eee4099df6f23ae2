"""Measures at a list of points, which is also how a shard holds its part of a grid."""

from functools import partial

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.tri import Triangulation
from numpy.typing import NDArray

from agesim.errors import InputError
from agesim.numerics.aliases import Array
from agesim.plots import fields, style
from agesim.plots.frame import MANY_MARKS, Frame
from agesim.plots.panels import Panel, ViewRequest
from agesim.plots.sweeps.swept import (
    FAILED,
    THRESHOLDS,
    Swept,
    colouring,
    explain_colours,
    mark_threshold,
    no_value,
)
from agesim.plots.thinning import one_per_cell

_MOST_PARAMETERS = 4
_NO_VALUE = "#CCCCCC"


def selection(swept: Swept, request: ViewRequest) -> tuple[list[str], NDArray[np.bool_]]:
    """The parameters to show, and the points that `--at` leaves."""
    fixed = swept.fixed(request)
    swept.note_fixed(request, fixed)
    is_kept = np.ones(swept.shape, bool)
    for name, value in fixed.items():
        is_kept &= swept.parameters[name] == value
    if fixed and not is_kept.any():
        raise InputError("--at: no point has all of these values")
    free = [name for name in swept.varied if name not in fixed] or list(swept.parameters)[:1]
    return swept.along(request, fixed) or free, is_kept


def scatter_panels(swept: Swept, request: ViewRequest) -> list[list[Panel]]:
    names, is_kept = selection(swept, request)
    if len(names) > _MOST_PARAMETERS and not request.choice.along:
        share = f"{_MOST_PARAMETERS} of {len(names)}"
        request.notes.append(f"The first {share} parameters; --along picks others.")
        names = names[:_MOST_PARAMETERS]

    def draw(measure: str, name: str, frame: Frame) -> None:
        x = swept.parameters[name][is_kept]
        size = _marker_size(len(x))
        frame.marks(x, swept.measure(measure)[is_kept], color=style.BLUE, markersize=size, markeredgewidth=0)
        frame.axes.margins(x=0.04)
        mark_threshold(frame, measure)
        frame.rug(x[swept.failed[is_kept]], FAILED)

    return [
        [Panel(partial(draw, measure, name), "", swept.axis(name), swept.quantity(measure)) for name in names]
        for measure in swept.chosen_measures(request)
    ]


def plane_panels(swept: Swept, request: ViewRequest) -> list[list[Panel]]:
    names, is_kept = selection(swept, request)
    if len(names) < 2 or (len(names) > 2 and request.choice.along):
        raise InputError("a map of points needs two parameters", hint="Name two with --along.")
    x, y = (swept.parameters[name][is_kept] for name in names[:2])
    failed = swept.failed[is_kept]

    def draw(measure: str, frame: Frame) -> None:
        rows = np.flatnonzero(frame.x.covers(x) & frame.y.covers(y) & ~failed)
        values = swept.measure(measure)[is_kept]
        norm, colours = colouring(measure, frame.z, values[rows])
        explain_colours(frame, measure, norm, colours, values[rows])
        rows = rows[one_per_cell(frame.x.positions(x[rows]), frame.y.positions(y[rows]), 150)]
        paint = colours.with_extremes(bad=_NO_VALUE)(norm(np.clip(values[rows], norm.vmin, norm.vmax)))
        size = (2 + _marker_size(len(rows))) ** 2
        frame.axes.scatter(x[rows], y[rows], size, paint, linewidths=0, rasterized=len(rows) > MANY_MARKS)
        frame.axes.margins(x=0.04)
        if np.isnan(values[rows]).any():
            frame.key[no_value(measure)] = Line2D([], [], marker="o", linestyle="none", color=_NO_VALUE)
        if "r0" in swept.measures and len(swept.varied) - len(request.choice.at) == 2:
            _threshold_contour(frame, x[rows], y[rows], swept.measure("r0")[is_kept][rows])
        if failed.any():
            frame.key[FAILED] = frame.marks(x[failed], y[failed], 40, **style.CROSS)

    axes = swept.axis(names[0]), swept.axis(names[1])
    return [[Panel(partial(draw, m), "", *axes, swept.quantity(m))] for m in swept.chosen_measures(request)]


def _threshold_contour(frame: Frame, x: Array, y: Array, r0: Array) -> None:
    """On triangles between the points, chosen as the picture spaces them."""
    x, y, r0 = (values[np.isfinite(r0)] for values in (x, y, r0))
    if not (len(r0) and r0.min() < 1 < r0.max()):
        return
    spaced = [(at - at.min()) / (np.ptp(at) or 1) for at in (frame.x.positions(x), frame.y.positions(y))]
    try:
        triangles = Triangulation(spaced[0], spaced[1]).triangles
    except (RuntimeError, ValueError):  # too few, or all on one line
        return
    found = frame.axes.tricontour(Triangulation(x, y, triangles), r0, levels=[1])
    found.remove()
    fields.draw_contour(frame, found.allsegs[0], THRESHOLDS["r0"][1])


def _marker_size(count: int) -> float:
    return float(np.interp(np.log10(max(count, 1)), [1.5, 4], [5.5, 1.6]))
