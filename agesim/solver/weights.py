"""Inner integrals that are functions of one age, such as φ(a) = ∫ₐ w(s) ds, fitted once as curves."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from agesim.formula.separate import largest_parts
from agesim.formula.tree import Node, Op, curve, integral, rebuild, substitute, symbol, walk
from agesim.scenario.checked import PARAMETER
from agesim.solver.densities import is_of_solution
from agesim.solver.interpreter import Curve
from agesim.solver.polynomials import TERMS
from agesim.solver.routine import Bindings, Fitter, curve_of

_ARGUMENT = symbol("weight", "argument")
_CONSTANT_KINDS = (PARAMETER, "endemic", "disease_free")
_TOLERANCE = 1e-12
_FARTHER = 4.0  # a weight within a weight is integrated beyond the range of the outer one


class _Weight(NamedTuple):
    fitter: Fitter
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
        if len(moving) == 1:
            argument = symbol(*moving.pop())
            return self._call(substitute(node, {argument: _ARGUMENT}), argument)
        body, low, high = node.args
        if moving & body.symbols:
            return node
        limits = largest_parts([low, high], lambda part: bool(moving & part.symbols))
        if len(limits) == 1 and limits[0] in (low, high):
            ends = (_ARGUMENT if end is limits[0] else end for end in (low, high))
            return self._call(integral(body, node.label, *ends), limits[0])
        if is_in_exponent:  # only there is the cancellation in this difference harmless
            from_zero = integral(body, node.label, 0, _ARGUMENT)
            return self._call(from_zero, high) - self._call(from_zero, low)
        return node

    def _call(self, function: Node, argument: Node) -> Node:
        name = ("weight", function)
        if name not in self._weights:
            fitter = Fitter([function], _ARGUMENT)
            inner = [other for other in fitter.routine.curve_names if other in self._weights]
            self._weights[name] = _Weight(fitter, inner)
        return curve(name, argument)

    def fitted(self, bindings: Bindings, reach: float) -> Bindings:
        """With the curves, which are constant beyond `reach` and NaN below 0. May raise `FitError`."""
        reaches = dict.fromkeys(self._weights, reach)
        for name, weight in reversed(self._weights.items()):
            reaches |= {inner: max(reaches[inner], _FARTHER * reaches[name]) for inner in weight.inner}
        bindings = bindings.extended({})
        for name, weight in self._weights.items():
            found = curve_of(weight.fitter.fit(bindings, reaches[name], _TOLERANCE), 0)
            bindings.curves[name] = Curve(
                edges=np.append(-1.0, found.edges),
                coefficients=np.vstack([np.full(TERMS, np.nan), found.coefficients]),
                knots=found.knots,
            )
        return bindings
