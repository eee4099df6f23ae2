"""Python's side of `approximation`: formulas in, panels and curves out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from agesim import limits
from agesim.formula.derivative import rounding_scales
from agesim.formula.traversal import depends_on
from agesim.formula.tree import Node
from agesim.native.jit import entry_point
from agesim.native.views import zero_lanes
from agesim.numerics.aliases import Array
from agesim.numerics.approximation import SLIVER, WIDEST_RANGE, Ending, Fit, Outcome, fit_panels
from agesim.numerics.interpreter import Curve, Machine
from agesim.numerics.panels import Panels, empty_panels, enlarge_panels
from agesim.numerics.quadrature import run_constants
from agesim.numerics.rounding import FINEST_TOLERANCE
from agesim.numerics.routine import Bindings, Routine

_RISING = 1.001  # from the second panel back to a first sliver: the function is unbounded at 0
_UNSEEN, _NARROWER = 2.0**-56, 2.0**-8  # its sliver is then lost in rounding beside the range, and narrower
_FIRST_FADING = 8.0  # a cumulative hazard; a curve has a knot there, and at each doubling


@entry_point
def _fit(machine: Machine, fit: Fit) -> int:
    run_constants(machine)
    return fit_panels(machine, fit).value


class FitError(Exception):
    """The caller knows what the formulas mean, and words the message."""

    def __init__(self, at: float, outcome: Outcome) -> None:
        super().__init__(at, outcome)
        self.at, self.outcome = at, outcome


class FitOptions(NamedTuple):
    high: float
    tolerance: float = FINEST_TOLERANCE
    sliver: float | None = None  # None: at a singular start, narrow beside the range fitted
    level: float = 0.0  # see `Ending` for these two
    anchor: float = 0.0
    widest_range: float = WIDEST_RANGE


class Fitter:
    """Fits formulas of one variable, from 0 on."""

    def __init__(self, columns: Sequence[Node], variable: Node, ending: Ending = Ending.NEVER) -> None:
        noise = rounding_scales(list(columns), depends_on([variable]))
        self.routine = Routine([columns, noise], [variable], find_switches=True)
        self.panels = self._own = empty_panels(len(columns) + (ending is Ending.DEPLETED))  # of the last fit
        self.first_negative = np.zeros(len(columns))
        self._request = Fit(
            ending=ending,
            values=zero_lanes(len(columns), 2),
            noise=np.zeros(len(columns)),
            least_noise=np.zeros(len(columns)),
            first_negative=self.first_negative,
        )

    def new_panels(self) -> Panels:
        """With as much room as the last fit had."""
        return empty_panels(self.panels.means.shape[1], len(self.panels.means))

    def fit(self, bindings: Bindings, options: FitOptions, into: Panels | None = None) -> Panels:
        """Unless it is given panels, it overwrites its own."""
        request = self._request
        request.panels = self.panels = into or self._own
        request.high, request.level, request.anchor = options.high, options.level, options.anchor
        request.widest_range = options.widest_range
        request.tolerance = max(options.tolerance, FINEST_TOLERANCE)
        self.routine.bind(bindings, request.tolerance)
        self._fit(options.sliver or SLIVER)
        if options.sliver is None and self._starts_singular():
            self._fit(min(_UNSEEN * self.panels.end, _NARROWER * SLIVER))
        return self.panels

    def _starts_singular(self) -> bool:
        panels = self.panels
        if panels.count < 2 or panels.edges[1] > 4 * SLIVER:
            return False
        return bool((np.abs(panels.means[0]) > _RISING * np.abs(panels.means[1])).any())

    def _fit(self, sliver: float) -> None:
        request = self._request
        request.sliver = sliver
        while (outcome := self.routine.with_room(_fit, request)) != Outcome.FITTED:
            if outcome != Outcome.FULL or self.panels.count > limits.PANELS:
                raise FitError(request.failed_at, Outcome(outcome))
            enlarge_panels(self.panels)


def knots_from(*points: ArrayLike) -> Array:
    """In order and without repeats. `np.unique` would import a slow module for it."""
    ordered = np.sort(np.concatenate((-np.inf, *points), axis=None))
    return ordered[1:][ordered[1:] > ordered[:-1]]


def curve_of(panels: Panels, marks_fading: bool = True) -> Curve:
    """A copy of the last column that formulas can call. It may have knots where exp(−it) fades."""
    edges, depths = panels.edges[: panels.count + 1].copy(), np.abs(panels.means[: panels.count, -1])
    fades = np.diff(np.floor(np.log2(1 + depths / _FIRST_FADING)), prepend=0.0) != 0
    knots = knots_from(edges[panels.is_switch[: panels.count + 1] > 0], edges[:-1][fades & marks_fading], 0.0)
    return Curve(edges=edges, coefficients=panels.coefficients[: panels.count, -1].copy(), knots=knots)
