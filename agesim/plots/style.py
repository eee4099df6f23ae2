"""Colours that colour-blind readers can tell apart, and the settings in force while a picture is drawn."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import matplotlib.style
from matplotlib.patheffects import withStroke

# From the palette of Okabe and Ito, without its yellow, which is faint on white.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#222222", "#6B6B6B", "#ECECEC"
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
EQUILIBRIUM: dict[str, Any] = {"color": INK, "linewidth": 1, "linestyle": (0, (4, 3)), "zorder": 2.1}
THRESHOLD: dict[str, Any] = {"color": GREY, "linewidth": 1.2, "linestyle": (0, (1, 1.5)), "zorder": 1.9}
CROSS: dict[str, Any] = {"marker": "x", "linestyle": "none", "color": VERMILION, "markersize": 5, "zorder": 4}
CROSS["path_effects"] = [withStroke(linewidth=2.2, foreground="white")]  # to show on any colour

VEIL: dict[str, Any] = {"facecolor": (1, 1, 1, 0.55), "edgecolor": GREY, "hatch": "///", "linewidth": 0}
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
SPECIAL_POINT: dict[str, Any] = {"color": INK, "markerfacecolor": "white", "markersize": 7, "zorder": 3}
KIND_COLOURS = {"disease_free": BLUE, "endemic": VERMILION}

_COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)))
GROUP_COLOURS = tuple(colour for colour in _COLOURS if colour not in KIND_COLOURS.values())  # beside those
SOLID_PENS, PENS = len(_COLOURS), len(_COLOURS) * len(_DASHES)

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a `$` in a name is a dollar sign
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.xmargin": 0,
    "axes.axisbelow": True,
    "grid.color": PALE,
    "lines.linewidth": 1.7,
    "legend.fontsize": 8.5,
    "legend.title_fontsize": 8.5,
    "legend.edgecolor": "none",
    **{f"{axis}tick.color": GREY for axis in "xy"},
    **{f"{axis}tick.labelcolor": INK for axis in "xy"},
    **{f"{axis}tick.labelsize": 8 for axis in "xy"},
    "pdf.fonttype": 42,  # journals refuse the default, type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "agesim",  # the same picture gives the same bytes
}
_ONE_AT_A_TIME = threading.RLock()


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Puts the caller's settings back afterwards. Two threads would put back each other's, hence the lock."""
    with _ONE_AT_A_TIME, matplotlib.style.context(["default", _SETTINGS]):
        yield


def pen(index: int) -> dict[str, Any]:
    """When the colours run out, they come again with another dash."""
    turn, colour = divmod(index, len(_COLOURS))
    return {"color": _COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)]}
