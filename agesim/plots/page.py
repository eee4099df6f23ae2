"""Panels laid out in rows, with a title above and the key and the notes below."""

import math
import textwrap
from collections.abc import Callable, Sequence
from itertools import chain, groupby, pairwise
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from agesim.plots import style
from agesim.plots.frame import Frame
from agesim.plots.panels import Panel
from agesim.plots.scales import Scale

Scales = Callable[[Panel], tuple[Scale, Scale, Scale]]

_COLUMNS = 4
_PANEL_INCHES = {1: (6.4, 3.9), 2: (4.6, 3.2), 3: (3.9, 2.8), 4: (3.4, 2.6)}  # by the panels in a row
_SURFACE_HEIGHT = 3.9
_LINE_HEIGHT, _LETTERS_PER_INCH = 0.16, 14.5


def draw_page(
    groups: list[list[Panel]], scales: Scales, title: str, notes: list[str], size: tuple[float, float] | None
) -> Figure:
    rows = _rows(groups)
    columns = max(map(len, rows))
    panel_width, panel_height = _PANEL_INCHES[columns]
    heights = [_SURFACE_HEIGHT if any(panel.is_surface for panel in row) else panel_height for row in rows]
    figure = Figure(size or (columns * panel_width, sum(heights)))
    FigureCanvasAgg(figure)
    key: dict[str, Artist] = {}
    grid = figure.add_gridspec(len(rows), 1, height_ratios=heights)
    for index, row in enumerate(rows):
        cells = grid[index].subgridspec(1, len(row), width_ratios=[1.15 if x.is_surface else 1 for x in row])
        for column, panel in enumerate(row):
            axes = figure.add_subplot(cells[column], projection="3d" if panel.is_surface else None)
            _draw_panel(axes, panel, scales, key, figure.get_figwidth() / len(row))
    _add_margins(figure, title, key, notes, can_grow=size is None)
    return figure


def _rows(groups: list[list[Panel]]) -> list[list[Panel]]:
    """A few panels are one group, whatever they show. A long group is cut into rows of nearly one length."""
    panels = [panel for group in groups for panel in group]
    if len(panels) == 4:
        return [panels[:2], panels[2:]]
    is_few = len(panels) < 4 or (len(panels) <= 6 and len(groups[-1]) == 1 < len(groups[-2]))
    rows = []
    joined: list[list[Panel]] = []
    for are_lone, run in groupby(groups, lambda group: len(group) == 1 or is_few):
        members = list(run)
        joined += [list(chain(*members))] if are_lone else members
    for group in joined:
        count = math.ceil(len(group) / _COLUMNS)
        cuts = [math.ceil(len(group) * k / count) for k in range(count + 1)]
        rows += [group[start:stop] for start, stop in pairwise(cuts)]
    return rows


def _draw_panel(axes: Axes, panel: Panel, scales: Scales, key: dict[str, Artist], width: float) -> None:
    axes.set(xlabel=panel.x.label, ylabel=panel.y.label)
    # The layout leaves no room for the label of a third axis, so the title takes it.
    title = ", ".join(filter(None, [panel.z.label if panel.z and panel.is_surface else "", panel.title]))
    axes.set_title(_wrapped(title, (width - 0.8) * 0.85), pad=-2 if panel.is_surface else None)
    axes.grid(True)
    frame = Frame(axes, *scales(panel), panel.z.label if panel.z else "", key)
    panel.draw(frame)
    if not panel.is_surface:
        frame.finish()


def _add_margins(
    figure: Figure, title: str, key: dict[str, Artist], notes: Sequence[str], can_grow: bool
) -> None:
    """Measured in inches, since matplotlib's layout would put the key and the notes on top of each other."""
    width, height = figure.get_size_inches()
    heading, footer = _wrapped(title, width * 0.72), "\n".join(_wrapped(note, width) for note in notes)
    across = _key_columns(list(key), width)
    top = 0.12 + 0.22 * len(heading.splitlines()) if heading else 0.0
    below_key = 0.08 + _LINE_HEIGHT * len(footer.splitlines()) if footer else 0.0
    bottom = below_key + (0.1 + 0.2 * math.ceil(len(key) / across) if key else 0.0)
    if can_grow:
        figure.set_figheight(height := height + top + bottom)
    if heading:
        figure.text(0.1 / width, 1 - 0.1 / height, heading, size=11.5, weight="bold", va="top")
    if footer:
        figure.text(0.1 / width, 0.06 / height, footer, size=8, color=style.GREY, va="bottom")
    if key:
        place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, below_key / height)}
        figure.legend(key.values(), key, ncols=across, borderaxespad=0.2, **place)
    room = (0, bottom / height, 1 - 0.08 / width, max(1 - (top + bottom) / height, 0.2))
    figure.set_layout_engine("constrained", rect=room, w_pad=0.09, h_pad=0.07)


def _key_columns(labels: Sequence[str], width: float) -> int:
    """As many as fit. matplotlib fills them from the top down."""
    for count in range(len(labels), 1, -1):
        letters = sum(column.max() for column in np.array_split([len(label) for label in labels], count))
        if 0.62 * count + letters / _LETTERS_PER_INCH < width:
            return math.ceil(len(labels) / math.ceil(len(labels) / count))
    return 1


def _wrapped(text: str, inches: float) -> str:
    letters = max(12, int(inches * _LETTERS_PER_INCH))
    return "\n".join(textwrap.fill(line, letters, break_on_hyphens=False) for line in text.splitlines())
