"""Values over two rising axes: heat maps, surfaces and contours. `values[i, j]` is at `x[i]`, `y[j]`."""

from collections.abc import Iterable
from typing import Any, NamedTuple, cast

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, LogNorm, Normalize, SymLogNorm
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from agesim.numerics.aliases import Array
from agesim.plots import style
from agesim.plots.frame import Frame
from agesim.plots.scales import Scale, label_in_full, label_powers
from agesim.plots.thinning import spread
from agesim.plots.words import number, power

CELLS, _FACETS = 500, 250  # along each axis of a heat map and of a surface
HALO: dict[str, Any] = {"color": "white", "path_effects": [withStroke(linewidth=3, foreground=style.INK)]}


class Field(NamedTuple):
    x: Array
    y: Array
    values: Array

    def within(self, frame: Frame, most: int | None = None) -> "Field":
        rows = np.arange(len(self.x))[frame.x.window(self.x)]
        columns = np.arange(len(self.y))[frame.y.window(self.y)]
        if most:
            rows, columns = rows[spread(len(rows), most)], columns[spread(len(columns), most)]
        return Field(self.x[rows], self.y[columns], self.values[np.ix_(rows, columns)])

    def refined(self, least: int) -> "Field":
        """Joined by straight lines, as a curve's points are, to about so many values on each axis."""
        x, values = _subdivided(self.x, least), _subdivided(self.values, least)
        return Field(x, _subdivided(self.y, least), _subdivided(values.T, least).T)


def _subdivided(rows: Array, least: int) -> Array:
    parts = least // len(rows)
    if parts < 2:
        return rows
    row, part = np.divmod(np.arange((len(rows) - 1) * parts + 1), parts)
    weight, following = (part / parts).reshape(-1, *[1] * (rows.ndim - 1)), np.minimum(row + 1, len(rows) - 1)
    return np.where(weight > 0, (1 - weight) * rows[row] + weight * rows[following], rows[row])


def colours(name: str) -> Colormap:
    """No colour for NaN: the panel's grey shows."""
    return matplotlib.colormaps[name].with_extremes(bad="none")


def heat_map(
    frame: Frame, field: Field, norm: Normalize, colour_map: Colormap, whole_rows: bool = False
) -> None:
    x, y, values = field.within(frame, CELLS)
    edges = _edges(x, frame.x), np.arange(len(y) + 1) - 0.5 if whole_rows else _edges(y, frame.y)
    frame.axes.pcolormesh(*edges, _colourable(values, norm).T, norm=norm, cmap=colour_map, rasterized=True)
    frame.axes.set(facecolor=style.PALE, xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    frame.axes.grid(False)
    frame.is_filled = True


def colour_bar(frame: Frame, norm: Normalize, colour_map: Colormap, values: Array) -> Colorbar:
    """An arrow at an end tells of values beyond it."""
    finite = values[np.isfinite(values)]
    low, high = (finite < (norm.vmin or 0)).any(), (finite > (norm.vmax or 0)).any()
    extend = ["neither", "min", "max", "both"][int(low) + 2 * int(high)]
    room = frame.axes.inset_axes((1.03, 0, 0.045, 1))
    paint = ScalarMappable(norm, colour_map)
    bar = frame.axes.figure.colorbar(paint, room, extend=extend, label=frame.z_label)
    bar.outline.set_visible(False)
    if isinstance(norm, LogNorm | SymLogNorm):
        label_powers(bar.ax.yaxis)
    else:
        label_in_full(bar.ax.yaxis)
    return bar


def draw_contour(frame: Frame, lines: Iterable[Array], meaning: str) -> None:
    for line in lines:
        frame.axes.plot(*line.T, linewidth=1.5, **HALO)
        frame.key[meaning] = Line2D([], [], linewidth=1.5, **HALO)


def contour_lines(frame: Frame, field: Field, level: float) -> list[Array]:
    """Interpolated between the points as the picture spaces them."""
    from contourpy import contour_generator

    x, y, values = field.within(frame)
    if min(values.shape) < 2:
        return []
    at = frame.x.positions(x), frame.y.positions(y)
    lines: Any = contour_generator(*at, np.ma.masked_invalid(values.T), line_type="Separate").lines(level)
    powers = [spaced is not given for spaced, given in zip(at, (x, y), strict=True)]
    return [np.where(powers, 10**line, line) for line in lines]


class Surface:
    """matplotlib's 3D axes are neither logarithmic nor clipped, so both are done to the values."""

    def __init__(self, frame: Frame, field: Field, colour_map: Colormap, faces_y: bool = False) -> None:
        """`faces_y` looks from the high end of y, which suits values that fall along it."""
        self._axes = cast(Any, frame.axes)
        x, y, values = field.within(frame, _FACETS)
        norm = frame.z.norm(field.within(frame).values)
        self._is_log = frame.x.is_log and x[0] > 0, frame.y.is_log and y[0] > 0, isinstance(norm, LogNorm)
        heights = norm.vmin or 0.0, norm.vmax or 0.0
        self._ends = frame.x.ends(x[0], x[-1]), frame.y.ends(y[0], y[-1]), heights
        grid = self._placed(*np.meshgrid(x, y, indexing="ij"), np.where(np.isinf(values), np.nan, values))
        low, high = self._placed(*map(np.array, self._ends))[2]
        paint = {"cmap": colour_map, "vmin": low, "vmax": high, "linewidth": 0.4}
        facets = self._axes.plot_surface(*grid, rstride=1, cstride=1, rasterized=True, **paint)
        facets.set_edgecolor(facets.to_rgba(facets.get_array()))  # or the background shows through the seams
        self._axes.computed_zorder = False
        self._axes.view_init(26, -52 if faces_y else _azimuth(values))
        self._axes.set_box_aspect((1.2, 1.1, 0.85), zoom=1.04)
        self._set_axes()
        if faces_y:
            self._axes.invert_yaxis()

    def line(self, x: Array, y: Array, z: Array | float, **pen: Any) -> Line2D:
        (left, right), (near, far), _ = self._ends
        is_shown = (left <= x) & (x <= right) & (near <= y) & (y <= far)
        at = self._placed(x, y, np.where(is_shown, z, np.nan))
        line: Line2D = self._axes.plot(*at, **pen | {"zorder": 5})[0]
        return line

    def _placed(self, *coordinates: Array) -> list[Array]:
        clipped = (np.clip(values, *ends) for values, ends in zip(coordinates, self._ends, strict=True))
        return [np.log10(v) if is_log else v for v, is_log in zip(clipped, self._is_log, strict=True)]

    def _set_axes(self) -> None:
        placed = self._placed(*map(np.array, self._ends))
        for name, ends, is_log in zip("xyz", placed, self._is_log, strict=True):
            axis = getattr(self._axes, f"{name}axis")
            self._axes.set(**{f"{name}lim": ends})
            axis.set_pane_color((0.97, 0.97, 0.97))
            locator = MaxNLocator(6 if name == "y" else 4, steps=[1, 2, 2.5, 5, 10], integer=bool(is_log))
            ticks = locator.tick_values(*ends)
            # The two axes of the floor meet at their ends, where their labels would collide.
            clear = np.ptp(ends) * (0.04 if name == "y" else -1e-9)
            axis.set_ticks([tick for tick in ticks if ends[0] + clear <= tick <= ends[1] - clear])
            axis.set_major_formatter(FuncFormatter(_label_exponent if is_log else lambda v, _: number(v, 3)))
            axis.set_tick_params(pad={"x": -1, "y": 0, "z": 5}[name])


def _label_exponent(exponent: float, _: int) -> str:
    return power(10**exponent) if exponent % 1 == 0 else number(10**exponent, 3)


def _azimuth(values: Array) -> float:
    """From where the higher end of each axis is at the back, and hides nothing."""
    finite = np.where(np.isfinite(values), values, np.nan)
    rises = [bool(np.nansum(np.diff(finite, axis=axis)) > 0) for axis in (0, 1)]
    return [[38, -52], [128, -128]][rises[0]][rises[1]]


def _edges(centres: Array, scale: Scale) -> Array:
    """Midway between neighbours. The outer cells are half cells: no colour beyond what was computed."""
    if len(centres) == 1:
        return np.asarray(centres[0] + abs(centres[0] or 1) * np.array([-0.5, 0.5]))
    is_log = scale.is_log and centres[0] > 0
    middles = np.sqrt(centres[:-1]) * np.sqrt(centres[1:]) if is_log else (centres[:-1] + centres[1:]) / 2
    return np.concatenate([centres[:1], middles, centres[-1:]])


def _colourable(values: Array, norm: Normalize) -> Array:
    """Infinity, and zero on a logarithmic scale, get the colour of the end."""
    return np.asarray(np.clip(values, norm.vmin, norm.vmax))
