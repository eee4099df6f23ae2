"""The survival of a stay that is given by its density, as a curve.

It is an integral from each age on. An analysis fits the same kernels at hundreds of states, and integrates
them again for their response to a signal, so it would pay for that quadrature many times over.
"""

import math
from collections.abc import Hashable

import numpy as np

from agesim.ages.rates import ENDLESS
from agesim.formula.traversal import walk
from agesim.formula.tree import Node, Op, curve
from agesim.numerics.approximation import Ending
from agesim.numerics.fitter import FitError, FitOptions, Fitter, curve_of, knots_from
from agesim.numerics.interpreter import Curve
from agesim.numerics.polynomials import TERMS
from agesim.numerics.routine import Bindings
from agesim.scenario.checked import AGE

_FADED = 1e-280  # of the mean stay
_WIDEST_RANGE = 1e3  # of one panel's values. What is fitted from the curve loses digits at its own low end
_MOST_KEPT = 256


class TabulatedStay:
    def __init__(self, name: str, stay: Node) -> None:
        """`replacements` put a curve in the place of each integral of age."""
        parts = walk([stay], lambda node: node.op is Op.INTEGRAL)
        tails = [node for node in parts if node.op is Op.INTEGRAL and node.uses(AGE)]
        self._fitters = {("stay", name, k): Fitter([x], AGE, Ending.FADED) for k, x in enumerate(tails)}
        self.replacements = {x: curve(label, AGE) for x, label in zip(tails, self._fitters, strict=True)}
        self._curves: dict[Hashable, Curve] = {}

    def curves(self, bindings: Bindings, longest: float) -> dict[Hashable, Curve]:
        if len(self._curves) >= _MOST_KEPT:
            self._curves.clear()
        found: dict[Hashable, Curve] = {}
        for label, fitter in self._fitters.items():
            if (key := (label, longest, fitter.routine.key(bindings))) not in self._curves:
                self._curves[key] = _fitted(fitter, bindings, min(longest, ENDLESS))
            found[label] = self._curves[key]
        return found


def _fitted(fitter: Fitter, bindings: Bindings, high: float) -> Curve:
    """Zero once it has faded. Beyond a failure it is NaN, which only matters if somebody gets so old."""
    beyond = np.zeros((1, TERMS))
    try:
        fitter.fit(bindings, FitOptions(high, level=_FADED, widest_range=_WIDEST_RANGE))
    except FitError:
        beyond += math.nan
    found, end = curve_of(fitter.panels, marks_fading=False), fitter.panels.end
    if end >= high > 0:
        return found
    edges, knots = np.append(found.edges, 2 * end + 1), knots_from(found.knots, end)
    return Curve(edges=edges, coefficients=np.vstack([found.coefficients, beyond]), knots=knots)
