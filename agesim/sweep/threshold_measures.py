"""Threshold measures at many points at once, for sweeps."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from agesim.analysis.equilibrium.disease_free import States, disease_free, require_infection
from agesim.analysis.equilibrium.endemic import endemic, require_dense
from agesim.analysis.equilibrium.equations import RestEquations, rest_equations
from agesim.analysis.equilibrium.equilibria import bound
from agesim.analysis.equilibrium.points import Formulas, Points, bindings_of, inputs_of, many_points
from agesim.analysis.equilibrium.spreading import near_disease_free
from agesim.analysis.stability.characteristic import Characteristic
from agesim.analysis.stability.spectrum import Spectrum
from agesim.analysis.threshold.growth import growth_rates
from agesim.errors import AgesimError, ComputationError, InputError
from agesim.formula.groups import Indexed, cells_of
from agesim.formula.traversal import substitute
from agesim.formula.tree import array_of
from agesim.model.equilibrium import write_out
from agesim.model.system import System
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.batched import quietly, row_sums
from agesim.numerics.routine import Routine
from agesim.scenario.cell_names import whole_name
from agesim.scenario.checked import TIME, EquilibriumKind, at_equilibrium, parameter
from agesim.solver.case import Case

_ENDEMIC, _OF_SPECTRUM = "endemic_", ("stable", "leading_root")
_FROZEN_TIME = parameter("t")  # no scenario can have this one


@quietly
def threshold_measures(
    case: Case, points: Mapping[str, Array], measures: Sequence[str], at_time: float = 0.0
) -> tuple[dict[str, Array], dict[int, AgesimError]]:
    """The values by measure, and the errors by failed point, where every value is NaN.

    Measures: `r0`, `growth_rate`, `endemic_X`, `stable` and `leading_root`. With groups X is a total, or
    a cell such as `I[child]`. One that does not exist at a point, such as `endemic_X` without an endemic
    state, is NaN too, but the point has not failed.
    """
    equations = rest_equations(case)
    require_infection(equations)
    if any(name.startswith(_ENDEMIC) or name in _OF_SPECTRUM for name in measures):
        require_dense(equations, "for measures of endemic states or roots")
    columns = dict(zip(points, np.broadcast_arrays(*map(np.atleast_1d, points.values())), strict=True))
    count, faults = max(map(len, columns.values()), default=1), dict[int, AgesimError]()
    values = {measure: np.full(count, np.nan) for measure in measures}
    for rows in equations.chunks(count):
        own = many_points(case, {name: column[rows] for name, column in columns.items()}, at_time)
        batch = _Batch(equations, own)
        for measure in measures:
            found, value = batch.measure(measure)
            values[measure][rows[found]] = value
        failed = {k: ComputationError(doubt) for k, doubt in own.doubts.items()} | own.faults
        faults |= {int(rows[k]): error for k, error in failed.items()}
    for column in values.values():
        column[list(faults)] = np.nan
    return values, dict(sorted(faults.items()))


class _Batch:
    """Computes only what the measures need."""

    def __init__(self, equations: RestEquations, points: Points) -> None:
        self.equations, self.points = equations, points
        self.free = disease_free(equations, points)

    def measure(self, name: str) -> tuple[Indices, Array]:
        """The rows that have a value, and the values."""
        rows, x, _ = self.free
        if not len(rows):
            return rows, np.zeros(0)
        if name == "r0":
            return rows, self._r0
        if name == "growth_rate":
            good = ~np.isnan(self._r0)
            return rows[good], growth_rates(self.equations, self.points[rows[good]], x[good])
        if name.startswith(_ENDEMIC):
            return self._leading.rows, self._at_endemic(name.removeprefix(_ENDEMIC))
        if name in _OF_SPECTRUM:
            return rows, np.array([self._of_spectrum(k, name) for k in range(len(rows))])
        raise InputError(f"`{name}` is no measure of the threshold")

    @cached_property
    def _r0(self) -> Array:
        return near_disease_free(self.equations, self.points[self.free.rows], self.free.x).r0

    @cached_property
    def _leading(self) -> States:
        return endemic(self.equations, self.points, self.free).leading

    def _of_spectrum(self, k: int, name: str) -> float:
        """Of the endemic state if there is one, else of the disease-free state."""
        row = self.free.rows[k : k + 1]
        point, place = self.points[row], int(np.searchsorted(self._leading.rows, row[0]))
        is_endemic = row[0] in self._leading.rows[place : place + 1]
        states, k = (self._leading, place) if is_endemic else (self.free, k)
        if not len(point.sound()):
            return np.nan
        try:
            spectrum = Spectrum(Characteristic(self.equations, states.structures[k], point, states.x[k]))
            if name == "stable":
                return float(spectrum.is_stable)
            roots = spectrum.rightmost(least=1, most=6)[0]
            return float(roots[0].real) if len(roots) else np.nan
        except AgesimError as error:
            point.fail(0, error)
            return np.nan

    def _at_endemic(self, subject: str) -> Array:
        name = whole_name(subject)
        by_cell = self._cells_at_endemic(name)
        if subject == name:
            return row_sums(by_cell)
        return by_cell[:, self.equations.system.scenario.cell_names(name).index(subject)]

    def _cells_at_endemic(self, name: str) -> Array:
        equations, (rows, x, _) = self.equations, self._leading
        if name in equations.cells:
            return x[:, equations.heads[equations.cells[name]]]
        if (direct := equations.workspace.part(_direct_output, equations, name)) is not None:
            return direct(self.points[rows], x)
        values = np.full((len(rows), cells_of(equations.system.scenario.axes_of(name))), np.nan)
        for k in range(len(rows)):
            values[k] = self._general_output(name, k)
        return values

    def _general_output(self, name: str, k: int) -> list[float]:
        """One that uses densities in its own way, or another equilibrium."""
        system, row = self.equations.system, self._leading.rows[k : k + 1]
        point = self.points[row]
        inputs = {parameter(other): column for column, other in enumerate(system.scenario.parameters)}
        bindings = bindings_of(system, point, 0, inputs | {_FROZEN_TIME: len(inputs)})
        free = self.free.x[np.searchsorted(self.free.rows, row[0])]
        states: dict[EquilibriumKind, Array] = {"disease_free": free, "endemic": self._leading.x[k]}
        try:
            for kind, x in states.items():
                bindings = bound(self.equations, point, x, kind, bindings)
            return self.equations.workspace.part(_written_output, system, name).constants(bindings)
        except AgesimError as error:
            point.fail(0, error)
            return [np.nan]


def _direct_output(equations: RestEquations, name: str) -> Formulas | None:
    """The output as a formula of the unknowns at rest, if it is one."""
    system, node = equations.system, equations.system.outputs[name]
    known = {array_of(item).label for item in (*equations.unknowns, *inputs_of(system, [node]), *node.axes)}
    formula = Indexed(node, system.scenario.axes_of(name))
    return Formulas(system, [formula], equations.unknowns) if node.symbols <= known else None


def _written_output(system: System, name: str) -> Routine:
    node = at_equilibrium("endemic", substitute(system.scenario.outputs[name].node, {TIME: _FROZEN_TIME}))
    return Routine([[Indexed(write_out(node, system.aged), system.scenario.axes_of(name))]])
