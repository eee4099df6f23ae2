"""How a change of a signal c, inside a hazard h, reaches the measures of an aged compartment.

A change at one moment thins everybody who is then of some age s. A time u later the measure with the
kernel K misses them: it changes by the inflow times M(u) = −∫ K(s + u) ∂h/∂c(s) ds. Written as a weight
times the survival to u, M is a kernel like any other.
"""

import numpy as np

from agesim.ages.laplace import End, Kernels, Taps
from agesim.analysis.equilibrium.cohort import DEPTH_CURVE, fitted_mesh
from agesim.analysis.equilibrium.equations import Equations
from agesim.analysis.equilibrium.points import Points
from agesim.formula.derivative import derivative
from agesim.formula.tree import Node, bound_variable, curve, exp, integral, less, substitute, symbol
from agesim.model.system import System
from agesim.numerics.aliases import Array
from agesim.numerics.approximation import Ending
from agesim.numerics.fitter import Fitter
from agesim.scenario.checked import AGE

_REACH = symbol("limit", "oldest age")
_MARGIN = 64.0  # of cumulative hazard beyond the fit, for the integrals at its end
_TOLERANCE = 1e-12  # a difference of cumulative hazards is no more exact than this


class Echoes:
    """A part of a system, for one aged compartment and one of its signals."""

    def __init__(self, system: System, compartment: int, signal: int) -> None:
        self.cohort = cohort = system.part(Equations).sites[compartment].cohort
        slope, age = derivative(cohort.hazard, cohort.signal_symbols[signal]), bound_variable()

        def thinned(then: Node, now: Node) -> Node:
            return substitute(slope, {AGE: then}) * exp(curve(DEPTH_CURVE, AGE) - curve(DEPTH_CURVE, now))

        columns = [
            -integral(substitute(weight, {AGE: age}) * thinned(age - AGE, age), age, AGE, _REACH)
            for weight in cohort.weights
        ]
        columns += [
            -(less(AGE, tap.age) * tap.weight * thinned(tap.age - AGE, tap.age)) for tap in cohort.aged.taps
        ]
        self._fitter = Fitter([cohort.hazard, *columns], AGE, Ending.DEPLETED)

    def kernels(self, points: Points, key: Array, depth: float) -> Kernels:
        """By measure."""
        cohort, bindings = self.cohort, self.cohort.bindings(points, key)
        own, longest = cohort.kernels(points, key, depth), cohort.constants(bindings)[0]
        deeper = cohort.cumulative_hazard(bindings, depth + _MARGIN)
        old = own.mesh.ages[own.mesh.depth > depth]
        bindings = bindings.extended({_REACH: min(longest, float(deeper.edges[-1]))}, {DEPTH_CURVE: deeper})
        cohort.fit(self._fitter, bindings, float(old[0]) if len(old) else longest, depth, _TOLERANCE)
        mesh = fitted_mesh(self._fitter).select(slice(None), slice(1, None))
        return Kernels(
            mesh, End.DEPLETED if len(old) else own.end, Taps(*np.zeros((2, len(cohort.measures))))
        )
