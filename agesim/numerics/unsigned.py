"""An absolute value without a switch point, for what is negative only by rounding.

`abs` and `max` have the quadrature look for every change of sign, and noise has no end of them.
"""

import numpy as np

from agesim.formula.tree import Node, Op, make
from agesim.numerics.interpreter import Curve
from agesim.numerics.polynomials import TERMS
from agesim.numerics.routine import Bindings

_ABSOLUTE = ("absolute value",)  # a curve; its slope is the sign
_FAR = 1e300
_COEFFICIENTS = np.pad(_FAR / 2 * np.array([[1, -1], [1, 1]]), [(0, 0), (0, TERMS - 2)])
_CURVE = Curve(edges=np.array([-_FAR, 0.0, _FAR]), coefficients=_COEFFICIENTS, knots=np.zeros(1))


def unsigned(node: Node) -> Node:
    """It needs bindings `with_signs`."""
    return node * make(Op.CURVE_SLOPE, node, label=_ABSOLUTE)


def with_signs(bindings: Bindings) -> Bindings:
    return bindings.extended({}, {_ABSOLUTE: _CURVE})
