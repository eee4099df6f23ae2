"""The axes of one panel. Whatever is drawn through them is cropped to the ranges asked for, and thinned."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator, MaxNLocator

from agesim.numerics.aliases import Array
from agesim.plots import style
from agesim.plots.scales import Scale, label_in_full, label_powers, linear_within
from agesim.plots.thinning import envelope, one_per_cell
from agesim.plots.words import number

_LEGEND_INSIDE, _LEGEND_ROWS = 6, 15  # entries; a longer legend stands beside the panel
MANY_MARKS = 1000  # more are a bitmap in a PDF or an SVG


@dataclass
class Frame:
    axes: Axes
    x: Scale
    y: Scale
    z: Scale
    z_label: str
    key: dict[str, Artist]  # of the whole page: the marks that mean the same in every panel
    legend: list[tuple[Artist, str]] = field(default_factory=list)
    is_filled: bool = False  # by a heat map, which leaves no room for a legend
    legend_title: str | None = None

    def line(self, x: Array, y: Array, label: str | None = None, **pen: Any) -> Line2D:
        """`x` must rise."""
        shown = self.x.window(x)
        x, y = x[shown], np.where(np.isfinite(y[shown]), y[shown], np.nan)
        kept = envelope(self.x.positions(x), y)
        x, y = x[kept], y[kept]
        is_number = np.pad(~np.isnan(y), 1)
        is_alone = is_number[1:-1] & ~is_number[:-2] & ~is_number[2:]
        if is_alone.any() and "marker" not in pen:
            pen |= {"marker": "o", "markersize": 3, "markevery": is_alone.tolist()}
        (line,) = self.axes.plot(x, y, **pen)
        if label is not None:
            self.legend.append((line, label))
        return line

    def marks(self, x: Array, y: Array, cells: int = 300, **pen: Any) -> Line2D:
        is_shown = self.x.covers(x) & self.y.covers(y)
        x, y = x[is_shown], y[is_shown]
        kept = one_per_cell(self.x.positions(x), self.y.positions(y), cells)
        pen = {"marker": "o", "linestyle": "none", "rasterized": len(kept) > MANY_MARKS, **pen}
        return self.axes.plot(x[kept], y[kept], **pen)[0]

    def level(self, value: float, meaning: str, **pen: Any) -> None:
        """A horizontal line, if the scale has room for it."""
        if np.isfinite(value) and (value > 0 or not self.y.is_log):
            pen = style.EQUILIBRIUM | pen
            self.key[meaning] = self.axes.axhline(value, **pen)
            self.axes.update_datalim([(1, value)], updatex=False)

    def rug(self, x: Array, meaning: str) -> None:
        """Crosses on the horizontal axis, for points that have no value."""
        x = x[self.x.covers(x)]
        if len(x):
            x = x[one_per_cell(self.x.positions(x), np.zeros_like(x), 80)]
            pen: dict[str, Any] = style.CROSS | {"transform": self.axes.get_xaxis_transform()}
            self.key[meaning] = self.axes.plot(x, np.zeros_like(x), clip_on=False, in_layout=False, **pen)[0]

    def distrust(self, since: float | None, until: float) -> None:
        """Veils the times at which a run misses its tolerance."""
        if since is not None:
            self.key[distrust_text(since)] = self.axes.axvspan(since, until, zorder=3, **style.VEIL)

    def remark(self, text: str, height: float = 0.5) -> None:
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85}
        middle: dict[str, Any] = {"ha": "center", "va": "center", "transform": self.axes.transAxes}
        self.axes.text(0.5, height, text, color=style.GREY, bbox=box, **middle)

    def name_rows(self, names: Sequence[str], every: int = 1) -> None:
        """For bars and stripes, from the top down."""
        self.axes.set_yticks(range(0, len(names), every), names[::every])
        self.axes.tick_params(axis="y", length=0)
        self.axes.grid(False, axis="y")
        self.y = Scale()
        self.axes.set_ylim(len(names) - 0.5, -0.5)

    def finish(self) -> None:
        """Scales come last, since what a logarithmic one must be depends on the values drawn."""
        box = self.axes.dataLim
        self._set_scale("x", self.x, box.x0, box.x1, box.minposx)
        self._set_scale("y", self.y, box.y0, box.y1, box.minposy)
        if self.legend:
            handles, labels = zip(*self.legend, strict=True)
            beside = style.BESIDE | {"ncols": 1 + len(labels) // _LEGEND_ROWS}
            is_inside = len(labels) <= _LEGEND_INSIDE and not self.is_filled
            legend = self.axes.legend(handles, ["x"] * len(labels), **({} if is_inside else beside))
            legend.set_title(self.legend_title or "")
            for text, label in zip(legend.get_texts(), labels, strict=True):
                text.set_text(label)  # afterwards, since matplotlib may drop a label that starts with `_`

    def _set_scale(self, name: str, scale: Scale, least: float, most: float, least_positive: float) -> None:
        axis, set_scale = getattr(self.axes, f"{name}axis"), getattr(self.axes, f"set_{name}scale")
        if scale.is_log and least < 0:
            drawn = (getattr(line, f"get_{name}data")() for line in self.axes.lines)
            sizes: Array = abs(np.concatenate([[least, most], *drawn]))
            set_scale("symlog", linthresh=linear_within(sizes[sizes > 0]))
            label_powers(axis)
        elif scale.is_log and np.isfinite(least_positive):
            set_scale("log", nonpositive="mask" if self.axes.lines and not self.axes.patches else "clip")
            label_powers(axis)
        elif scale.is_log:
            self.remark("no positive values for a logarithmic axis")
        elif isinstance(axis.get_major_locator(), AutoLocator):
            axis.set_major_locator(MaxNLocator(5 if name == "x" else 6, steps=[1, 2, 2.5, 5, 10]))
            label_in_full(axis)
            if least == most == 0 and name == "y" and self.axes.get_autoscaley_on():
                self.axes.set_ylim(-0.05, 1)
        self.axes.autoscale_view(scalex=name == "x", scaley=name == "y")
        if (scale.low, scale.high) != (None, None):
            getattr(self.axes, f"set_{name}lim")(scale.ends(*getattr(self.axes, f"get_{name}lim")()))

    def is_flat(self, within: float = 1e-3) -> bool:
        return bool(self.axes.dataLim.height < within * abs(self.axes.dataLim.y1))

    def start_at_zero(self) -> None:
        """So that rounding errors in a constant count are not blown up to fill the panel."""
        if not self.y.is_log:
            self.axes.update_datalim([(1, 0)], updatex=False)


def distrust_text(since: float) -> str:
    return f"not to be trusted after t = {number(since)}"
