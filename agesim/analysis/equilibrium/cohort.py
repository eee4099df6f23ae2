"""Who enters an aged compartment while the state holds still: the kernels, fitted and remembered.

The state enters through signals, the largest parts of a hazard or weight that use it and no age.
A cohort's key is the values of the parameters that it uses, then those of its signals.
"""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.ages.filon import Mesh, mesh_of
from agesim.ages.laplace import ENDLESS, End, Kernels, Taps
from agesim.analysis.equilibrium.points import Points, inputs_of
from agesim.errors import AgesimError, ComputationError, InputError, Problem
from agesim.formula.derivative import derivative
from agesim.formula.separate import largest_parts
from agesim.formula.tree import ONE, Node, number, substitute, symbol
from agesim.model.system import Aged, System, uses_state
from agesim.numerics.aliases import Array
from agesim.numerics.approximation import Ending, Outcome
from agesim.numerics.batched import distinct, indices
from agesim.numerics.fitter import FitError, Fitter, curve_of
from agesim.numerics.interpreter import Curve
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import AGE

DEPTHS = (48.0, 768.0, 12288.0)  # cumulative hazards to which kernels are fitted, as need arises
DEPTH_CURVE = ("cumulative hazard",)  # the name of that curve, unlike the name of any table
_GONE = 25.0  # a hazard may become infinite once survival is below exp(−this)
_MOST_TOTALS = 50_000
_MOST_KEPT_VALUES = 1_500_000


class Totals(NamedTuple):
    """By point and measure. At rest a measure is `values` × the inflow, unless that is infinite."""

    values: Array
    slopes: Array  # by signal too
    limits: Array  # the kernel at an infinite age


class Cohort:
    def __init__(self, system: System, aged: Aged) -> None:
        self.aged, self.name = aged, aged.compartment.name
        self.measures = [item.symbol for item in aged.integrals] + [tap.symbol for tap in aged.taps]
        formulas = [aged.hazard + aged.live_hazard, *(item.weight for item in aged.integrals)]
        formulas += [guard.value for guard in aged.guards]
        self.signals = largest_parts(formulas, lambda x: uses_state(x) and not x.uses_kind("age", "bound"))
        self.signal_symbols = [symbol("signal", k) for k in range(len(self.signals))]
        named = dict(zip(self.signals, self.signal_symbols, strict=True))
        formulas = [substitute(node, named) for node in formulas]
        self.hazard, self.weights = formulas[0], formulas[1 : 1 + len(aged.integrals)]
        self._guarded = len(formulas)
        slopes = [derivative(x, c) for c in self.signal_symbols for x in (self.hazard, *self.weights)]
        self._columns = formulas + slopes
        self._constants = [
            aged.longest_stay,
            *(tap.age for tap in aged.taps),
            *(tap.weight for tap in aged.taps),
        ]
        inputs = inputs_of(system, formulas + self._constants)
        self.inputs, self._symbols = indices(inputs.values()), [*inputs, *self.signal_symbols]
        self._totals: dict[bytes, Array | AgesimError] = {}
        self._kernels: dict[Hashable, Kernels] = {}
        self._kept_values = 0

    @property
    def is_memoryless(self) -> bool:
        longest = self.aged.longest_stay
        return self.aged.stay is ONE and not self.hazard.uses(AGE) and longest is number(np.inf)

    def keys(self, points: Points, signals: Array) -> Array:
        return np.concatenate([points.values[:, self.inputs], signals], axis=1)

    def bindings(self, points: Points, key: Array) -> Bindings:
        return Bindings(dict(zip(self._symbols, key.tolist(), strict=True)), points.tables.curves)

    def totals(self, points: Points, signals: Array) -> Totals:
        """NaN for a point that fails."""
        keys = self.keys(points, signals)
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
            points.fail(row, failed[which[row]])
        table = table[which]
        return Totals(table[..., 0], table[..., 2:], table[..., 1])

    def kernels(self, points: Points, key: Array, depth: float = DEPTHS[0]) -> Kernels:
        """By measure; fitted to at least that depth, and far enough for κ(0)."""
        label = (key.tobytes(), depth)
        if label not in self._kernels:
            if self._kept_values > _MOST_KEPT_VALUES:
                self._kernels, self._kept_values = {}, 0
            found = self._kernels[label] = self._deep_enough(self.bindings(points, key), depth)[0]
            self._kept_values += found.mesh.values.size
        return self._kernels[label]

    def cumulative_hazard(self, bindings: Bindings, depth: float) -> Curve:
        self.reach(bindings, depth)
        return curve_of(self._hazard_fitter.panels, 1)

    def reach(self, bindings: Bindings, depth: float) -> tuple[End, float]:
        """Why and at which age a fit of the hazard to that depth ends."""
        longest, panels = self.constants(bindings)[0], self._hazard_fitter.panels
        end = self.fit(self._hazard_fitter, bindings, longest if longest > 0 else 1.0, depth)
        return end, float(panels.edges[panels.count])

    def hazards(self, bindings: Bindings, ages: Array) -> Array:
        return self._hazard_fitter.routine.at(bindings, ages)[:, 0]

    def constants(self, bindings: Bindings) -> list[float]:
        """The longest stay, then the taps' ages, then their weights."""
        return self._constant_routine.constants(bindings)

    def direct_slopes(self, bindings: Bindings) -> Array:
        """By measure and signal: ∫ ∂weight/∂signal × survival, the change that takes no time."""
        return self._slopes(*self._deep_enough(bindings, DEPTHS[0]))[0]

    def fit(
        self, fitter: Fitter, bindings: Bindings, longest: float, depth: float, tolerance: float = 0.0
    ) -> End:
        """Leaves the panels in the fitter. What goes wrong only after nearly all have left ends the fit."""
        panels, failure = fitter.panels, None
        try:
            fitter.fit(bindings, min(longest, ENDLESS), tolerance, level=depth)
        except FitError as error:
            failure = error
        depths = panels.coefficients[: panels.count, -1].sum(axis=1)
        if fitter is self._fitter:
            first = 1 + len(self.weights)
            for guard, age in zip(
                self.aged.guards, fitter.first_negative[first : self._guarded], strict=True
            ):
                if not np.isnan(age):
                    panels.count = min(
                        panels.count, int(np.searchsorted(panels.edges[1 : panels.count + 1], age))
                    )
                    if not panels.count or depths[panels.count - 1] < _GONE:
                        raise InputError(
                            Problem(f"{guard.fault} by age {age:.6g} in `{self.name}`", guard.place)
                        )
        if failure and not (panels.count and depths[panels.count - 1] > _GONE):
            cause = "is not finite" if failure.outcome is Outcome.NOT_FINITE else "cannot be resolved"
            message = f"a rate or weight of `{self.name}` {cause} near age {failure.at:.6g}"
            raise ComputationError(Problem(message, self.aged.compartment.place))
        reached = panels.edges[panels.count]
        if reached >= ENDLESS:
            return End.NEVER
        return End.COMPLETE if reached >= longest or (failure and depths[-1] < DEPTHS[0]) else End.DEPLETED

    @cached_property
    def _fitter(self) -> Fitter:
        return Fitter(self._columns, AGE, Ending.DEPLETED)

    @cached_property
    def _hazard_fitter(self) -> Fitter:
        return Fitter([self.hazard], AGE, Ending.DEPLETED)

    @cached_property
    def _constant_routine(self) -> Routine:
        return Routine([self._constants])

    def _deep_enough(self, bindings: Bindings, depth: float) -> tuple[Kernels, Mesh]:
        longest, *constants = self.constants(bindings)
        ages, weights = np.pad(np.reshape(constants, (2, -1)), [(0, 0), (len(self.weights), 0)])
        taps = Taps(np.where(weights != 0, ages, 0.0), weights)
        end = self.fit(self._fitter, bindings, longest, depth)
        whole = fitted_mesh(self._fitter)
        values = np.zeros((*whole.depth.shape, len(self.measures)))
        values[..., : len(self.weights)] = whole.values[..., 1 : 1 + len(self.weights)]
        kernels = Kernels(Mesh(whole.middles, whole.halves, whole.depth, values), end, taps)
        if depth < DEPTHS[1] and not kernels.is_deep_enough():
            return self._deep_enough(bindings, DEPTHS[1])
        return kernels, whole

    def _slopes(self, kernels: Kernels, whole: Mesh) -> tuple[Array, Array]:
        """By measure and signal: the change of κ(0) through the weight, and through the survival."""
        direct, thinning = np.zeros((2, len(self.measures), len(self.signals)))
        count, mesh = len(self.weights), kernels.mesh
        for k in range(len(self.signals)):
            first = self._guarded + k * (count + 1)
            direct[:count, k] = np.tensordot(kernels.rule, whole.values[..., first + 1 : first + 1 + count])
            exposure = mesh.running(whole.values[..., first])
            thinning[:, k] = -np.tensordot(kernels.rule * exposure, mesh.values)
            thinning[count:, k] = -kernels.masses[count:] * mesh.at(exposure, kernels.taps.ages[count:])
        return direct, thinning

    def _remembered_totals(self, points: Points, key: Array) -> Array | AgesimError:
        label = key.tobytes()
        if label not in self._totals:
            if len(self._totals) >= _MOST_TOTALS:
                self._totals.clear()
            try:
                self._totals[label] = self._fitted_totals(self.bindings(points, key))
            except AgesimError as error:
                self._totals[label] = type(error)(*error.problems)  # without its traceback's frames
        return self._totals[label]

    def _fitted_totals(self, bindings: Bindings) -> Array:
        kernels, whole = self._deep_enough(bindings, DEPTHS[0])
        totals, limits = kernels.totals.copy(), np.zeros(len(self.measures))
        if kernels.end is End.NEVER:
            limits = kernels.mesh.values[-1, -1] * np.exp(-whole.depth[-1, -1])
        elif not kernels.is_deep_enough():  # a weight grows about as fast as survival falls
            rate = np.zeros(1)
            totals = np.where(kernels.abscissas < 0, kernels.transform(rate)[0][0], np.inf)
            if (kernels.doubt(rate)[0] > 1e-10 * np.abs(totals) + 1e-290).any():
                message = f"an integral over the ages of `{self.name}` converges too slowly"
                raise ComputationError(Problem(message, self.aged.compartment.place))
        return np.column_stack([totals, limits, np.add(*self._slopes(kernels, whole))])


def fitted_mesh(fitter: Fitter) -> Mesh:
    panels = fitter.panels
    return mesh_of(panels.edges[: panels.count + 1], panels.coefficients[: panels.count])


def uses_any(nodes: Sequence[Node], symbols: Sequence[Node]) -> list[bool]:
    """For each symbol, whether one of the formulas uses it."""
    used = frozenset().union(*(node.symbols for node in nodes))
    return [item.label in used for item in symbols]
