"""The range of an axis or a colour bar, and whether it is logarithmic."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.ticker import FuncFormatter, LogFormatter
from numpy.typing import NDArray

from agesim.numerics.aliases import Array
from agesim.plots.words import number, power

_DECADES = 10  # of logarithmic colours, and on either side of a logarithmic scale through zero


@dataclass(frozen=True)
class Scale:
    """An end that is None follows the data."""

    is_log: bool = False
    low: float | None = None
    high: float | None = None

    def covers(self, values: Array) -> NDArray[np.bool_]:
        low, high = -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high
        return np.asarray(np.isfinite(values) & (values >= low) & (values <= high))

    def window(self, rising: Array) -> slice:
        """The values in range, and a neighbour on either side so that a line reaches the frame."""
        start = 0 if self.low is None else int(np.searchsorted(rising, self.low, "right")) - 1
        stop = len(rising) if self.high is None else int(np.searchsorted(rising, self.high)) + 1
        if self.is_log and len(rising) and rising[0] == 0 < rising[-1]:
            start = max(start, int(np.searchsorted(rising, 0, "right")))
        return slice(max(start, 0), stop)

    def positions(self, values: Array) -> Array:
        """Evenly spaced where the picture is."""
        if not self.is_log or (values < 0).any() or not (values > 0).any():
            return values
        return np.asarray(np.log10(np.maximum(values, values[values > 0].min())))

    def ends(self, low: float, high: float) -> tuple[float, float]:
        """Given those of the data. They always rise, even if the data lie beyond the one end given."""
        low, high = low if self.low is None else self.low, high if self.high is None else self.high
        if high - low > 1e-12 * max(abs(low), abs(high)):
            return low, high
        if self.high is None:
            return low, low + (abs(low) or 1.0)
        return high - (abs(high) / 2 or 1.0), high

    def norm(self, values: Array) -> Normalize:
        """Logarithmic colours pass through zero if some value is negative, so that none is dropped."""
        finite = values[np.isfinite(values)]
        sizes = abs(finite[finite != 0])
        if not (self.is_log and sizes.size):
            return Normalize(*self.ends(*((finite.min(), finite.max()) if finite.size else (0, 1))))
        if finite.min() < 0:
            return SymLogNorm(linear_within(sizes), 1.0, *self.ends(finite.min(), finite.max()))
        return LogNorm(*self.ends(max(sizes.min(), sizes.max() / 10**_DECADES), sizes.max()))


def linear_within(sizes: Array) -> float:
    """How far from zero a logarithmic scale through zero is linear."""
    return float(10 ** np.floor(np.log10(max(sizes.min(), sizes.max() / 10**_DECADES))))


class _BetweenDecades(LogFormatter):
    """Labels the minor ticks that matplotlib would, in our notation."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return power(x) if super().__call__(x, pos) else ""


def label_in_full(axis: Axis) -> None:
    """A factor common to all ticks, written once in a corner, is easily overlooked."""

    def label(value: float, _: int) -> str:
        return number(value if abs(value) > 1e-9 * np.ptp(axis.get_view_interval()) else 0.0, 10)

    axis.set_major_formatter(FuncFormatter(label))


def label_powers(axis: Axis) -> None:
    """matplotlib's own labels for logarithmic axes are mathtext, which is switched off."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: power(value)))
    if axis.get_scale() == "log":
        axis.set_minor_formatter(_BetweenDecades(minor_thresholds=(1, 0.4)))
