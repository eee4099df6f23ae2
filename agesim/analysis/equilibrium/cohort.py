"""Who enters an aged compartment while the state holds still: the kernels, fitted and remembered.

A cohort's key is the values of the parameters that it uses, of what it takes from its cell's groups, and of
the signals that use the state. So cells that share a stay share its kernels.
"""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.ages.laplace import Kernels, kernels_of
from agesim.ages.mesh import Mesh, mesh_of
from agesim.ages.rates import DEPTHS, ENDLESS, End, Rates
from agesim.ages.tabulated_stay import TabulatedStay
from agesim.analysis.equilibrium.points import Formulas, Points, inputs_of
from agesim.errors import AgesimError, ComputationError
from agesim.formula.derivative import derivative
from agesim.formula.groups import Indexed, cells_of, member
from agesim.formula.sums import group_constants
from agesim.formula.traversal import substitute
from agesim.formula.tree import ONE, number
from agesim.model.symbols import uses_state
from agesim.model.system import Aged, System
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.batched import distinct, indices
from agesim.numerics.fitter import FitOptions, curve_of
from agesim.numerics.interpreter import Curve
from agesim.numerics.rounding import TINY
from agesim.numerics.routine import Bindings
from agesim.scenario.checked import AGE, TIME

NEEDED = 25.0  # a rate may be undefined once survival is below exp(−this)
_MOST_DOUBT = 1e-10  # of an integral, from its tail
_MOST_TOTALS, _MOST_FITS, _MOST_KEPT_VALUES = 50_000, 128, 1_500_000  # remembered; these bound the memory


class Totals(NamedTuple):
    """By point, cell and measure. At rest a measure is `values` × the inflow, unless that is infinite."""

    values: Array
    slopes: Array  # by signal too
    limits: Array  # the kernel at an infinite age


class _CohortFit(NamedTuple):
    kernels: Kernels
    rates: Mesh  # all columns of `Cohort.rates`


class Cohort:
    def __init__(self, system: System, aged: Aged) -> None:
        self.aged, self.name, self.measures = aged, aged.name, aged.measures
        named = {part: signal for part, signal in aged.signals.items() if uses_state(part)}
        self.signals, self.signal_symbols = list(named), list(named.values())
        self.hazard = substitute(aged.hazard + aged.varying_hazard, named)
        self.weights = [substitute(item.weight, named) for item in aged.integrals]
        self._guards = [replace(guard, value=substitute(guard.value, named)) for guard in aged.guards]
        formulas = [self.hazard, *self.weights, *(guard.value for guard in self._guards), aged.longest_stay]
        formulas += [node for item in aged.delays for node in (item.age, item.weight)]
        formulas.append(aged.stay)
        inputs, constants = inputs_of(system, formulas), group_constants(formulas)
        numbers = {x: k for x, k in inputs.items() if x is TIME or not system.scenario.axes_of(x.label[1])}
        self._stay = TabulatedStay(aged.name, aged.stay)
        self.weights = [substitute(weight, self._stay.replacements) for weight in self.weights]
        self.inputs, self._numbers = indices(inputs.values()), indices(numbers.values())
        self._constants = Formulas(system, [Indexed(x, aged.axes) for x in constants]) if constants else None
        self._symbols, self._cells = [*numbers, *constants, *self.signal_symbols], cells_of(aged.axes)
        self._totals: dict[bytes, Array | AgesimError] = {}
        self._fits: dict[Hashable, _CohortFit] = {}
        self._kept_values = 0

    @cached_property
    def rates(self) -> Rates:
        """After the weights come, signal by signal, the slopes of the hazard and of the weights."""
        slopes = [derivative(x, c) for c in self.signal_symbols for x in (self.hazard, *self.weights)]
        return Rates(self.aged, self.hazard, self.weights + slopes, self._guards)

    @cached_property
    def hazard_rates(self) -> Rates:
        return Rates(self.aged, self.hazard)

    @property
    def is_memoryless(self) -> bool:
        longest = self.aged.longest_stay
        return self.aged.stay is ONE and not self.hazard.uses(AGE) and longest is number(np.inf)

    def keys(self, points: Points, members: Indices, signals: Array) -> Array:
        """By point and member, as the signals are."""
        parts = [points.values[:, None, self._numbers].repeat(len(members), axis=1), signals]
        if self._constants:
            by_cell = self._constants(points).reshape(len(points), len(self._constants.spans), self._cells)
            parts.insert(1, by_cell[..., members].swapaxes(1, 2))
        return np.concatenate(parts, axis=2)

    def bindings(self, points: Points, key: Array) -> Bindings:
        """Of a family of curves, only the cell's own is bound."""
        values = dict(zip(self._symbols, key.tolist(), strict=True))
        values |= {member(self.aged.axes): 0.0} if self.aged.axes else {}
        bindings = Bindings(values, points.tables.curves)
        if not self._stay.replacements:
            return bindings
        return bindings.extended({}, self._stay.curves(bindings, self.rates.delays(bindings).longest_stay))

    def totals(self, points: Points, keys: Array) -> Totals:
        """NaN for a point that fails."""
        count, cells, width = keys.shape
        keys = keys.reshape(count * cells, width)
        firsts, which = distinct(keys)
        table = np.full((len(firsts), len(self.measures), 2 + len(self.signals)), np.nan)
        failed = {}
        for k, key in enumerate(keys[firsts]):
            found = self._remembered_totals(points, key)
            if isinstance(found, AgesimError):
                failed[k] = found
            else:
                table[k] = found
        for row in np.flatnonzero(np.isin(which, list(failed))) if failed else ():
            points.fail(row // cells, failed[which[row]])
        table = table[which.reshape(count, cells)]
        return Totals(table[..., 0], table[..., 2:], table[..., 1])

    def kernels(self, points: Points, key: Array, depth: float = DEPTHS[0]) -> Kernels:
        """By measure; fitted to at least that depth, and far enough for κ(0)."""
        return self._fit(points, key, depth).kernels

    def _fit(self, points: Points, key: Array, depth: float) -> _CohortFit:
        label = (key.tobytes(), depth)
        if (found := self._fits.get(label)) is None:
            bindings = self.bindings(points, key)
            delays = self.rates.delays(bindings)
            end = self.rates.fit(bindings, FitOptions(min(delays.longest_stay, ENDLESS), level=depth), NEEDED)
            mesh = mesh_of(self.rates.fitter.panels)
            found = _CohortFit(kernels_of(mesh, len(self.weights), end, delays), mesh)
            if depth < DEPTHS[1] and not found.kernels.is_deep_enough():
                found = self._fit(points, key, DEPTHS[1])
            most_fits = _MOST_FITS + len(DEPTHS) * self._cells
            if len(self._fits) >= most_fits or self._kept_values > _MOST_KEPT_VALUES:
                self._fits, self._kept_values = {}, 0
            self._fits[label] = found
            self._kept_values += mesh.values.size
        return found

    def cumulative_hazard(self, bindings: Bindings, depth: float) -> Curve:
        panels = self.hazard_rates.fit_hazard(bindings, FitOptions(ENDLESS, level=depth), NEEDED)
        return curve_of(panels, marks_fading=False)  # a start fitted from it would be cut at each mark

    def direct_slopes(self, points: Points, key: Array) -> Array:
        """By measure and signal: ∫ ∂weight/∂signal × survival, the change that takes no time."""
        return self._slopes(*self._fit(points, key, DEPTHS[0]))[0]

    def _slopes(self, kernels: Kernels, whole: Mesh) -> tuple[Array, Array]:
        """By measure and signal: the change of κ(0) through the weight, and through the survival."""
        direct, thinning = np.zeros((2, len(self.measures), len(self.signals)))
        count, mesh = len(self.weights), kernels.mesh
        for k in range(len(self.signals)):
            first = (k + 1) * (count + 1)
            direct[:count, k] = np.tensordot(kernels.rule, whole.values[..., first + 1 : first + 1 + count])
            cumulative = mesh.running(whole.values[..., first])
            thinning[:, k] = -np.tensordot(kernels.rule * cumulative, mesh.values)
            thinning[count:, k] = -kernels.masses[count:] * mesh.at(cumulative, kernels.delays.ages[count:])
        return direct, thinning

    def _remembered_totals(self, points: Points, key: Array) -> Array | AgesimError:
        label = key.tobytes()
        if label not in self._totals:
            if len(self._totals) >= _MOST_TOTALS:
                self._totals.clear()
            try:
                self._totals[label] = self._fitted_totals(*self._fit(points, key, DEPTHS[0]))
            except AgesimError as error:
                self._totals[label] = type(error)(*error.problems)  # without its traceback's frames
        return self._totals[label]

    def _fitted_totals(self, kernels: Kernels, whole: Mesh) -> Array:
        totals, limits = kernels.totals.copy(), np.zeros(len(self.measures))
        if kernels.end is End.NEVER:
            limits = kernels.mesh.values[-1, -1] * whole.survival[-1, -1]
        elif not kernels.is_deep_enough():  # a weight grows about as fast as survival falls
            rate = np.zeros(1)
            totals = np.where(kernels.abscissas < 0, kernels.transform(rate)[0][0], np.inf)
            if (kernels.doubt(rate)[0] > _MOST_DOUBT * np.abs(totals) + TINY).any():
                message = f"an integral over the ages of `{self.name}` converges too slowly"
                raise ComputationError(message, place=self.aged.compartment.place)
        return np.column_stack([totals, limits, np.add(*self._slopes(kernels, whole))])
