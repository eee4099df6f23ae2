"""Inner integrals that are functions of one age, such as φ(a) = ∫ₐ w(s) ds, fitted once as curves."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from agesim.formula.groups import member
from agesim.formula.traversal import rebuild, substitute, walk
from agesim.formula.tree import INDEX, INFINITY, Axes, Node, Op, curve, integral, symbol
from agesim.numerics.approximation import Ending
from agesim.numerics.fitter import FitOptions, Fitter, curve_of
from agesim.numerics.interpreter import Curve
from agesim.numerics.polynomials import TERMS
from agesim.numerics.routine import Bindings
from agesim.scenario.checked import PARAMETER
from agesim.solver.densities import is_of_solution

_ARGUMENT = symbol("weight", "argument")
_CONSTANT_KINDS = (PARAMETER, INDEX, "endemic", "disease_free")
_TOLERANCE = 1e-12  # the integrals fitted are themselves no more exact
_FARTHER = 4.0  # a weight within a weight is integrated beyond the range of the outer one


class _Weight(NamedTuple):
    fitter: Fitter
    axes: Axes
    inner: list[Hashable]


class Weights:
    """`formula` calls a curve in place of each such integral."""

    def __init__(self, root: Node) -> None:
        self._weights: dict[Hashable, _Weight] = {}  # inner ones first
        exponents = set(walk(node.args[0] for node in walk([root]) if node.op is Op.EXP))
        done: dict[Node, Node] = {}
        for node in walk([root]):
            done[node] = new = rebuild(node, (done[arg] for arg in node.args))
            if new.op is Op.INTEGRAL and new.uses_kind("bound") and not any(map(is_of_solution, walk([new]))):
                done[node] = self._as_curve(new, node in exponents)
        self.formula = done[root]

    def __bool__(self) -> bool:
        return bool(self._weights)

    def _as_curve(self, node: Node, is_in_exponent: bool) -> Node:
        moving = {label for label in node.symbols if label[0] not in _CONSTANT_KINDS}
        body, low, high = node.args
        only_limits_move = not moving & body.symbols
        if only_limits_move and is_in_exponent and high is not INFINITY:
            # Only in an exponent is the cancellation in this difference harmless.
            rate = substitute(body, {node.label: _ARGUMENT})
            return self._call(rate, high, Ending.DEPLETED) - self._call(rate, low, Ending.DEPLETED)
        if len(moving) == 1:
            argument = symbol(*moving.pop())
            return self._call(substitute(node, {argument: _ARGUMENT}), argument)
        if only_limits_move and not moving & high.symbols:
            return self._call(integral(body, node.label, _ARGUMENT, high), low)
        if only_limits_move and not moving & low.symbols:
            return self._call(integral(body, node.label, low, _ARGUMENT), high)
        return node

    def _call(self, function: Node, argument: Node, ending: Ending = Ending.NEVER) -> Node:
        """With the ending DEPLETED, the curve is the function's integral from 0."""
        name = ("weight", function, ending)
        if name not in self._weights:
            fitter = Fitter([function], _ARGUMENT, ending)
            inner = [other for other in fitter.routine.curve_names if other in self._weights]
            self._weights[name] = _Weight(fitter, function.axes, inner)
        return curve(name, argument, member(function.axes))

    def fitted(self, bindings: Bindings, reach: float, known_to: Mapping[Hashable, float]) -> Bindings:
        """With the curves, which are constant beyond `reach` and NaN below 0. May raise `FitError`.

        `known_to` ends the weights that call these curves sooner.
        """
        reaches = dict.fromkeys(self._weights, reach)
        for name, weight in reversed(self._weights.items()):
            reaches |= {inner: max(reaches[inner], _FARTHER * reaches[name]) for inner in weight.inner}
        bindings = bindings.extended({})
        for name, weight in self._weights.items():
            known = [known_to.get(item, np.inf) for item in weight.fitter.routine.curve_names]
            options = FitOptions(min([reaches[name], *known]), _TOLERANCE, level=np.inf)
            fits = (weight.fitter.fit(own, options) for own in bindings.in_cells(weight.axes))
            bindings.curves[name] = [_undefined_below_zero(curve_of(panels)) for panels in fits]
        return bindings


def _undefined_below_zero(found: Curve) -> Curve:
    coefficients = np.vstack([np.full(TERMS, np.nan), found.coefficients])
    return Curve(edges=np.append(-1.0, found.edges), coefficients=coefficients, knots=found.knots)
