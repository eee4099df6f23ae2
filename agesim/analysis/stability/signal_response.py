"""How a change of a signal c, inside a hazard h, reaches the measures of an aged compartment.

A change at one moment thins everybody who is then of some age s. A time u later the measure with the
kernel K misses them: it changes by the inflow times M(u) = −∫ K(s + u) ∂h/∂c(s) ds. Written as a weight
times the survival to u, M is a kernel like any other.
"""

from agesim.ages.laplace import Kernels, kernels_of
from agesim.ages.mesh import mesh_of
from agesim.ages.rates import ENDLESS, Delays, End, Rates
from agesim.analysis.equilibrium.cohort import NEEDED, Cohort
from agesim.analysis.equilibrium.points import Points
from agesim.formula.derivative import derivative
from agesim.formula.traversal import substitute
from agesim.formula.tree import Node, bound_variable, exp, integral, less, symbol
from agesim.model.survival import hazard_curve
from agesim.numerics.aliases import Array
from agesim.numerics.fitter import FitOptions
from agesim.scenario.checked import AGE

_REACH = symbol("limit", "oldest age")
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
        columns = [-integral(weight * thinned(age), age, AGE, _REACH) for weight in weights]
        columns += [-(less(AGE, item.age) * item.weight * thinned(item.age)) for item in aged.delays]
        self._rates = Rates(aged, cohort.hazard, columns)

    def kernels(self, points: Points, key: Array, depth: float) -> Kernels:
        """By measure."""
        cohort, bindings = self.cohort, self.cohort.bindings(points, key)
        own, longest = cohort.kernels(points, key, depth), cohort.rates.delays(bindings).longest_stay
        deeper = cohort.cumulative_hazard(bindings, depth + _MARGIN)
        old = own.mesh.ages[own.mesh.cumulative_hazard > depth]
        reach = min(longest, float(deeper.edges[-1]))
        bindings = bindings.extended({_REACH: reach}, {hazard_curve(cohort.name): deeper})
        high = float(old[0]) if len(old) else min(longest, ENDLESS)
        self._rates.fit(bindings, FitOptions(high, _TOLERANCE, level=depth), NEEDED)
        mesh, end = mesh_of(self._rates.fitter.panels), End.DEPLETED if len(old) else own.end
        return kernels_of(mesh, len(cohort.measures), end, Delays(longest, (), ()))
