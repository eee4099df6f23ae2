"""Measures on a grid. One or two parameters lie along a panel, the next across panels; the rest are held."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.patches import Patch
from numpy.typing import NDArray

from agesim.errors import InputError
from agesim.numerics.aliases import Array
from agesim.plots import fields, style
from agesim.plots.frame import Frame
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
from agesim.plots.thinning import one_per_cell, spread
from agesim.plots.words import assignments

_FEW = 5  # values of a second parameter, which make curves rather than a heat map
_MOST_CURVES, _MOST_MARKED = 7, 25


class _Cut:
    """The grid as an array of three axes, each rising: along the panel, second, and across panels."""

    def __init__(self, swept: Swept, request: ViewRequest) -> None:
        self.swept, fixed = swept, swept.fixed(request)
        along = swept.along(request, fixed)
        if len(along) > 3:
            hint = "Hold the others with --at."
            raise InputError("--along: a picture has room for three parameters", hint=hint)
        free = [name for name in swept.varied if name not in (*fixed, *along)]
        longest = sorted(free, key=lambda name: -len(swept.parameters[name]))
        if not along and len(longest) > 1 and len(swept.parameters[longest[1]]) > _FEW:
            longest[:2] = sorted(longest[:2], key=free.index)
        self.names = [*along, *longest][:3] or list(swept.parameters)[:1]
        for name in longest[3 - len(along) :]:
            fixed[name] = float(np.sort(swept.parameters[name])[len(swept.parameters[name]) // 2])
        swept.note_fixed(request, fixed)
        self._rows = {name: np.unique(at, return_index=True)[1] for name, at in swept.parameters.items()}
        self._rows |= {name: np.flatnonzero(swept.parameters[name] == x)[:1] for name, x in fixed.items()}
        self.values = [swept.parameters[name][self._rows[name]] for name in self.names]
        self.shape = (*map(len, self.values), 1, 1)[:3]

    def of(self, array: NDArray[Any]) -> NDArray[Any]:
        order = [list(self._rows).index(name) for name in self.names]
        return np.moveaxis(array[np.ix_(*self._rows.values())], order, range(len(order))).reshape(self.shape)

    def some(self, axis: int, most: int, request: ViewRequest) -> dict[int, str]:
        """Evenly chosen positions along the second or third axis, with their labels."""
        if axis >= len(self.names):
            return {0: ""}
        name, values = self.names[axis], self.values[axis]
        if len(values) > most:
            label = self.swept.axis(name).label
            request.notes.append(f"{most} of the {len(values):,} values of {label}; --at picks another.")
        return {int(k): assignments({name: values[k]}) for k in spread(len(values), most)}

    def layers(self, measures: Sequence[str], request: ViewRequest) -> dict[int, str]:
        return self.some(2, {1: 12, 2: 4, 3: 4}.get(len(measures), 3), request)


def usual_panels(swept: Swept, request: ViewRequest) -> list[list[Panel]]:
    is_field = min(_Cut(swept, request).shape[:2]) > _FEW
    return field_panels(swept, False, request) if is_field else curve_panels(swept, request)


def curve_panels(swept: Swept, request: ViewRequest) -> list[list[Panel]]:
    cut, measures = _Cut(swept, request), swept.chosen_measures(request)
    curves, layers = cut.some(1, _MOST_CURVES, request), cut.layers(measures, request)
    failed = cut.of(swept.failed)

    def draw(measure: str, layer: int, frame: Frame) -> None:
        x, values = cut.values[0], cut.of(swept.measure(measure))[:, :, layer]
        marker: dict[str, Any] = {"marker": "o", "markersize": 3.5} if len(x) <= _MOST_MARKED else {}
        for index, (column, label) in enumerate(curves.items()):
            line = frame.line(x, values[:, column], **style.pen(index), **marker)
            if label:
                frame.key[label] = line
        if not np.isfinite(values).any():
            frame.remark("no values")
        frame.axes.update_datalim([(end, 1) for end in x[frame.x.window(x)][[0, -1]]], updatey=False)
        frame.axes.margins(x=0.03)
        mark_threshold(frame, measure)
        frame.rug(x[failed[:, list(curves), layer].any(axis=1)], FAILED)

    x = swept.axis(cut.names[0])
    return [
        [Panel(partial(draw, m, k), title, x, swept.quantity(m)) for k, title in layers.items()]
        for m in measures
    ]


def field_panels(swept: Swept, is_surface: bool, request: ViewRequest) -> list[list[Panel]]:
    cut, measures = _Cut(swept, request), swept.chosen_measures(request)
    if min(cut.shape[:2]) < 2:
        message = "a heat map or a surface needs two parameters that vary"
        raise InputError(message, hint="Hold fewer with --at, or use the view curves.")
    layers, (x, y) = cut.layers(measures, request), map(swept.axis, cut.names[:2])
    draw = partial(_draw_surface if is_surface else _draw_map, cut, list(layers))
    return [
        [Panel(partial(draw, m, k), layers[k], x, y, swept.quantity(m), is_surface) for k in layers]
        for m in measures
    ]


def _field(cut: _Cut, values: Array, layer: int) -> fields.Field:
    return fields.Field(cut.values[0], cut.values[1], cut.of(values)[:, :, layer])


def _failures(cut: _Cut, layer: int) -> tuple[Array, Array]:
    rows, columns = np.nonzero(cut.of(cut.swept.failed)[:, :, layer])
    return cut.values[0][rows], cut.values[1][columns]


def _draw_map(cut: _Cut, layers: list[int], measure: str, layer: int, frame: Frame) -> None:
    """The panels of one measure share their colours."""
    swept = cut.swept
    field = _field(cut, swept.measure(measure), layer)
    shown = field._replace(values=cut.of(swept.measure(measure))[:, :, layers]).within(frame).values
    norm, colours = colouring(measure, frame.z, shown)
    fields.heat_map(frame, field, norm, colours)
    explain_colours(frame, measure, norm, colours, shown)
    if threshold := next((name for name in ("r0", "growth_rate") if name in swept.measures), None):
        level, meaning = THRESHOLDS[threshold]
        lines = fields.contour_lines(frame, _field(cut, swept.measure(threshold), layer), level)
        fields.draw_contour(frame, lines, meaning)
    if (np.isnan(field.values) & ~cut.of(swept.failed)[:, :, layer]).any():
        frame.key[no_value(measure)] = Patch(color=style.PALE)
    x, y = _failures(cut, layer)
    if len(x):
        frame.key[FAILED] = frame.marks(x, y, 25, clip_on=False, in_layout=False, **style.CROSS)


def _draw_surface(cut: _Cut, _: list[int], measure: str, layer: int, frame: Frame) -> None:
    field = _field(cut, cut.swept.measure(measure), layer)
    surface = fields.Surface(frame, field, fields.colours(style.SEQUENTIAL))
    if measure in THRESHOLDS:
        level, meaning = THRESHOLDS[measure]
        for line in fields.contour_lines(frame, field, level):
            frame.key[meaning] = surface.line(line[:, 0], line[:, 1], level, linewidth=1.5, **fields.HALO)
    x, y = _failures(cut, layer)
    if len(x):
        some = one_per_cell(frame.x.positions(x), frame.y.positions(y), 25)
        frame.key[FAILED] = surface.line(x[some], y[some], -np.inf, **style.CROSS)
