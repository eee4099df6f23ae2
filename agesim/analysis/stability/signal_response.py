"""How a change of a signal c, inside a hazard h, reaches the measures of an aged compartment.

A change at one moment thins everybody who is then of some age s. A time u later the measure with the
kernel K misses them: it changes by the inflow times M(u) = −∫ K(s + u) ∂h/∂c(s) ds. Written as a weight
times the survival to u, M is a kernel like any other.
"""

import numpy as np

from agesim.ages.laplace import Kernels, kernels_of
from agesim.ages.mesh import mesh_of
from agesim.ages.rates import ENDLESS, Delays, End, Rates
from agesim.analysis.equilibrium.cohort import NEEDED, Cohort
from agesim.analysis.equilibrium.points import Points
from agesim.formula.derivative import derivative
from agesim.formula.traversal import substitute
from agesim.formula.tree import Node, bound_variable, curve, exp, integral, less, symbol
from agesim.model.survival import hazard_curve
from agesim.numerics.aliases import Array
from agesim.numerics.fitter import FitOptions
from agesim.numerics.interpreter import Curve
from agesim.numerics.polynomials import TERMS
from agesim.scenario.checked import AGE

_REACH, _LADDER = symbol("limit", "oldest age"), ("ladder", "of ages")
_RUNG = 8.0  # the ratio of its ages, which begin at the youngest median of a kernel
_MARGIN = 64.0  # of cumulative hazard beyond the fit, for the integrals at its end
_TOLERANCE = 1e-12  # a difference of cumulative hazards is no more exact than this


class SignalResponse:
    def __init__(self, cohort: Cohort, signal: int) -> None:
        self.cohort, aged, age = cohort, cohort.aged, bound_variable()
        slope = derivative(cohort.hazard, cohort.signal_symbols[signal])

        def thinned(now: Node) -> Node:
            survival = exp(aged.cumulative_hazard(AGE) - aged.cumulative_hazard(now))
            return substitute(slope, {AGE: now - AGE}) * survival

        weights = (substitute(weight, {AGE: age}) for weight in cohort.weights)
        ladder = curve(_LADDER, age - AGE)
        columns = [-integral(weight * thinned(age) * ladder, age, AGE, _REACH) for weight in weights]
        columns += [-(less(AGE, item.age) * item.weight * thinned(item.age)) for item in aged.delays]
        self._rates = Rates(aged, cohort.hazard, columns)

    def kernels(self, points: Points, key: Array, depth: float) -> Kernels:
        """By measure."""
        cohort, bindings = self.cohort, self.cohort.bindings(points, key)
        own, longest = cohort.kernels(points, key, depth), cohort.rates.delays(bindings).longest_stay
        deeper = cohort.cumulative_hazard(bindings, depth + _MARGIN)
        old = own.mesh.ages[own.mesh.cumulative_hazard > depth]
        reach = min(longest, float(deeper.edges[-1]))
        ladder = _ladder(own, reach)
        bindings = bindings.extended({_REACH: reach}, {hazard_curve(cohort.name): deeper, _LADDER: ladder})
        high = float(old[0]) if len(old) else min(longest, ENDLESS)
        self._rates.fit(bindings, FitOptions(high, _TOLERANCE, level=depth), NEEDED)
        mesh, end = mesh_of(self._rates.fitter.panels), End.DEPLETED if len(old) else own.end
        return kernels_of(mesh, len(cohort.measures), end, Delays(longest, (), ()))


def _ladder(kernels: Kernels, last: float) -> Curve:
    """The constant 1, whose knots cut an integral. A short-lived weight could else hide between its nodes."""
    mesh = kernels.mesh
    masses = np.cumsum(np.abs(kernels.rule[..., None] * mesh.values).sum(axis=1), axis=0)
    first = (mesh.middles + mesh.halves)[(masses > masses[-1:] / 2).any(axis=1)].min(initial=last)
    rungs = int(np.log(last / first) / np.log(_RUNG)) + 1 if 0 < first < last else 1
    return Curve(edges=np.arange(2.0), coefficients=np.eye(1, TERMS), knots=first * _RUNG ** np.arange(rungs))
