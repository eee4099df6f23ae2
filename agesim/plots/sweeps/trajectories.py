"""The time courses of a sweep's points, overlaid."""

import math
from functools import partial

import numpy as np

from agesim.numerics.aliases import Array, Indices
from agesim.plots import fields, style
from agesim.plots.by_group import Subject, subject_of
from agesim.plots.frame import Frame
from agesim.plots.panels import Panel, Quantity, ViewRequest, time_axis
from agesim.plots.scales import Scale
from agesim.plots.sweeps.lists import selection
from agesim.plots.sweeps.swept import Swept
from agesim.plots.thinning import spread
from agesim.plots.words import assignments, plain
from agesim.results.sweep import trajectory_of

_MOST_NAMED, _MOST_DRAWN, _MOST_PANELS = 7, 100, 8


def trajectory_panels(swept: Swept, request: ViewRequest) -> list[list[Panel]]:
    """A few are named in the first panel. More are coloured by the first parameter, or that of `--along`."""
    names, points = _grid_points(swept, request) if swept.is_grid else _listed_points(swept, request)
    if (failed := swept.failed.reshape(-1)[points]).any():
        request.notes.append(f"Of {len(points):,} time courses, {failed.sum():,} failed and are missing.")
    points = points[~failed]
    if len(points) > _MOST_DRAWN:
        share = f"{_MOST_DRAWN} of {len(points):,}"
        request.notes.append(f"{share} time courses, chosen evenly; --at picks others.")
    points = points[spread(len(points), _MOST_DRAWN)]
    at = {name: _values_at(swept, name, points) for name in names}
    time = trajectory_of(swept.group)["time"]

    asked = request.first(list(swept.series), _MOST_PANELS, "compartments and outputs")
    shown = [subject_of(name, swept.indices, is_total=True) for name in asked]

    def draw(series: Subject, frame: Frame) -> None:
        stored = swept.series[series.variable]
        size = math.prod(shape := stored.data.shape[len(swept.shape) :])
        courses = (
            series.single(stored.part(k * size, (k + 1) * size).reshape(shape)) for k in points.tolist()
        )
        if not len(points):
            frame.remark("no values")
        elif len(points) <= _MOST_NAMED:
            for index, course in enumerate(courses):
                label = assignments({name: values[index] for name, values in list(at.items())[:3]})
                number = f"point {points[index]}: " * (len(at) > 3)
                frame.line(time, course, number + label if series == shown[0] else None, **style.pen(index))
        else:
            shade, colours = at[names[0]], fields.colours(style.SEQUENTIAL)
            norm = Scale(swept.axis(names[0]).is_log).norm(shade)
            for course, value in zip(courses, shade, strict=True):
                frame.line(time, course, color=colours(norm(value)), linewidth=1)
            frame.z_label = plain(names[0])
            fields.colour_bar(frame, norm, colours, shade)
        if frame.is_flat():
            frame.start_at_zero()

    compartments = set(swept.tree["compartments/compartment"])

    def panel(series: Subject) -> Panel:
        values = Quantity("head count" if series.variable in compartments else "value", series.names)
        return Panel(partial(draw, series), plain(series.name) + series.scope, time_axis(swept.tree), values)

    return [list(map(panel, shown))]


def _listed_points(swept: Swept, request: ViewRequest) -> tuple[list[str], Indices]:
    names, is_kept = selection(swept, request)
    return list(dict.fromkeys([*names, *swept.varied])), np.flatnonzero(is_kept)


def _grid_points(swept: Swept, request: ViewRequest) -> tuple[list[str], Indices]:
    fixed = swept.fixed(request)
    swept.note_fixed(request, fixed)
    rows = [
        np.flatnonzero(values == fixed[name]) if name in fixed else np.argsort(values)
        for name, values in swept.parameters.items()
    ]
    names = [*swept.along(request, fixed), *(name for name in swept.varied if name not in fixed)]
    points = np.ravel_multi_index(np.ix_(*rows), swept.shape).reshape(-1)
    return list(dict.fromkeys(names)) or list(swept.parameters), points


def _values_at(swept: Swept, name: str, points: Indices) -> Array:
    rows = np.unravel_index(points, swept.shape)[list(swept.parameters).index(name) if swept.is_grid else 0]
    return swept.parameters[name][rows]
