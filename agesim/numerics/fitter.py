"""Python's side of `approximation`: formulas in, panels and curves out."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from agesim import limits
from agesim.formula.derivative import rounding_scales
from agesim.formula.tree import Node, depends_on
from agesim.native.jit import entry_point
from agesim.native.vectors import WIDTH
from agesim.numerics.aliases import Array
from agesim.numerics.approximation import SLIVER, Ending, Fit, Outcome, fit_panels
from agesim.numerics.interpreter import Curve, Machine
from agesim.numerics.panels import Panels, empty_panels, enlarge_panels
from agesim.numerics.quadrature import run_constants
from agesim.numerics.routine import FINEST_TOLERANCE, Bindings, Routine


@entry_point
def _fit(machine: Machine, fit: Fit) -> int:
    run_constants(machine)
    return fit_panels(machine, fit).value


class FitError(Exception):
    """The caller knows what the formulas mean, and words the message."""

    def __init__(self, at: float, outcome: Outcome) -> None:
        super().__init__(at, outcome)
        self.at, self.outcome = at, outcome


class Fitter:
    """Fits formulas of one variable. Each fit overwrites the panels of the last.

    The last few fits are remembered, so a sweep does not repeat those that its parameters leave alone.
    """

    remembered = 4

    def __init__(self, columns: Sequence[Node], variable: Node, ending: Ending = Ending.NEVER) -> None:
        noise = rounding_scales(list(columns), depends_on([variable]))
        self.routine = Routine([columns, noise], [variable], find_switches=True)
        self.panels = empty_panels(len(columns) + (ending is Ending.DEPLETED))
        self.first_negative = np.zeros(len(columns))
        self._memory: dict[Hashable, tuple[int, list[Array]]] = {}
        self._request = Fit(
            ending=ending,
            panels=self.panels,
            values=np.zeros((len(columns), 2, WIDTH)),
            noise=np.zeros(len(columns)),
            least_noise=np.zeros(len(columns)),
            first_negative=self.first_negative,
        )

    def fit(
        self,
        bindings: Bindings,
        high: float,
        tolerance: float = FINEST_TOLERANCE,
        sliver: float | None = None,
        level: float = 0.0,
        anchor: float = 0.0,
    ) -> Panels:
        """From 0 to `high`; see `Ending` for `level` and `anchor`.

        Unless a sliver is given, one at a singular start is made narrow beside the range fitted.
        """
        inputs = [bindings.values[symbol] for symbol in self.routine.inputs]
        curves = [bindings.curves[name] for name in self.routine.curve_names]
        key = (high, tolerance, sliver, level, anchor, *inputs, *curves)
        panels = self.panels
        if key in self._memory:
            panels.count, kept = self._memory[key]
            for table, values in zip(self._tables(), kept, strict=True):
                table[:] = values
            return panels
        request = self._request
        request.high, request.level, request.anchor = high, level, anchor
        request.tolerance = max(tolerance, FINEST_TOLERANCE)
        self.routine.bind(bindings, request.tolerance)
        self._fit(sliver or SLIVER)
        if sliver is None and self._starts_singular():
            self._fit(min(2.0**-56 * panels.edges[panels.count], 2.0**-8 * SLIVER))
        if self.remembered:
            if len(self._memory) == self.remembered:
                del self._memory[next(iter(self._memory))]
            self._memory[key] = panels.count, [table.copy() for table in self._tables()]
        return panels

    def _tables(self) -> list[Array]:
        panels, count = self.panels, self.panels.count
        by_edge = [table[: count + 1] for table in (panels.edges, panels.is_switch)]
        by_panel = [table[:count] for table in (panels.coefficients, panels.means, panels.bounds)]
        return [self.first_negative, *by_edge, *by_panel]

    def _starts_singular(self) -> bool:
        panels = self.panels
        if panels.count < 2 or panels.edges[1] > 4 * SLIVER:
            return False
        return bool((np.abs(panels.means[0]) > 1.001 * np.abs(panels.means[1])).any())

    def _fit(self, sliver: float) -> None:
        request = self._request
        request.sliver = sliver
        while (outcome := self.routine.with_room(_fit, request)) != Outcome.FITTED:
            if outcome != Outcome.FULL or self.panels.count > limits.PANELS:
                raise FitError(request.failed_at, Outcome(outcome))
            enlarge_panels(self.panels)


def knots_from(*points: ArrayLike) -> Array:
    """In order and without repeats. `np.unique` would import a slow module for it."""
    ordered = np.sort(np.concatenate([np.ravel(part) for part in points]))
    return ordered[np.diff(ordered, prepend=-np.inf) > 0]


def curve_of(panels: Panels, column: int, extra_knots: ArrayLike = ()) -> Curve:
    """A copy of one column that formulas can call."""
    edges = panels.edges[: panels.count + 1].copy()
    if column == -1:  # a cumulative hazard: no quadrature may step over the ages at which survival fades
        fades = np.diff(np.floor(np.log2(1 + np.abs(panels.means[: panels.count, -1]) / 8)), prepend=0.0)
        extra_knots = np.append(extra_knots, edges[:-1][fades != 0])
    knots = knots_from(edges[panels.is_switch[: panels.count + 1] > 0], extra_knots, 0.0)
    return Curve(edges=edges, coefficients=panels.coefficients[: panels.count, column].copy(), knots=knots)
