"""The ages of a clock for given parameters: its functions of age fitted, its breaks and its gates."""

import math
from typing import NamedTuple

import numpy as np

from agesim.ages.rates import DEPLETED, JUST_PAST, first_negative_age, unfitted
from agesim.errors import AgesimError, InputError
from agesim.formula.groups import Indexed, at, cells_of, shape_of
from agesim.formula.traversal import walk
from agesim.formula.tree import COMPARISONS, Node, Op, less, number
from agesim.model.clock import Counted, is_of_age_alone, smallest_arrays
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.fitter import FitError, FitOptions, Fitter
from agesim.numerics.panels import Panels, empty_panels
from agesim.numerics.rounding import EPSILON
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import AGE, Scenario
from agesim.scenario.findings import listed
from agesim.solver.cohorts.formulas import ClockFormulas
from agesim.solver.cohorts.kernels import ClockKernels, FieldMesh
from agesim.solver.cohorts.legs import INSET
from agesim.solver.cohorts.snapshot import distinct_ages
from agesim.solver.cohorts.state import GateReading
from agesim.solver.history.fits import kinks_of

_TOLERANCE = 1e-13
_WIDEST_RANGE = 1e5  # a³ on one panel would be mostly rounding at the ages of a first step
_NEVER = 2**62  # a break that nobody reaches


class FittedAges(NamedTuple):
    """They are known up to `oldest`. Unless every stay has ended there, `fault` may say why no further."""

    parts: Panels
    oldest: float
    is_bounded: bool
    fault: AgesimError | None
    kinks: Array
    closing: Array  # by cell
    gates: Array
    readings: Array  # by reading; NaN for those released
    held_until: float
    signed: frozenset[Node]  # the parts that are negative somewhere


class AgeLayout(NamedTuple):
    ages: FittedAges
    mesh: FieldMesh
    breaks: Array

    def break_at(self, ages: Array, otherwise: int) -> Indices:
        nearest = np.abs(self.breaks - np.nan_to_num(ages)[:, None]).argmin(axis=1)
        return np.where(
            np.abs(self.breaks[nearest] - ages) <= INSET * self.breaks[nearest], nearest, otherwise
        )

    @property
    def closing(self) -> Indices:
        return self.break_at(self.ages.closing, _NEVER)


def layout_of(ages: FittedAges, mesh: FieldMesh) -> AgeLayout:
    breaks = np.concatenate([ages.kinks, ages.closing, ages.gates, ages.readings, mesh.edges])
    breaks = distinct_ages(0.0, breaks[(breaks > 0) & (breaks < ages.oldest * (1 - INSET))], ages.oldest)
    return AgeLayout(ages, mesh, breaks)


def _cell_by_cell(node: Node) -> list[Node]:
    cells = np.ndindex(shape_of(node.axes))
    return [
        at(node, {axis: number(k + 1) for axis, k in zip(node.axes, cell, strict=True)}) for cell in cells
    ]


class ClockAges:
    def __init__(self, formulas: ClockFormulas, scenario: Scenario) -> None:
        self._clock, self._scenario = (clock := formulas.clock), scenario
        self.kernels = ClockKernels(clock, scenario)
        self._parts = [part for part in formulas.parts for _ in range(cells_of(part.axes))]
        columns = [cell for part in formulas.parts for cell in _cell_by_cell(part)]
        self._guards = [
            (x, k, cell) for x in formulas.fixed_guards for k, cell in enumerate(_cell_by_cell(x.value))
        ]
        self._columns = columns + [
            x for x in dict.fromkeys(cell for *_, cell in self._guards) if x not in columns
        ]
        self._fitter = Fitter(self._columns, AGE) if self._columns else None
        firsts = np.cumsum([0, *(cells_of(item.axes) for item in clock.tallies)])
        gated = [
            (x, first)
            for x, first in zip(clock.tallies, firsts, strict=False)
            if x.counted != Counted.OVER_AGES
        ]
        self.readings = [
            GateReading(first + k, cell, -1, item.counted)
            for item, first in gated
            for k, cell in enumerate(formulas.cells_at(item.owner, item.axes))
        ]
        ages = [
            [Indexed(x.longest_stay, x.axes) for x in clock.members],
            clock.gates,
            [Indexed(x.age, x.axes) for x, _ in gated],
        ]
        self._constants = [Routine([own]) for own in ages]
        ends = {less(AGE, item.longest_stay) for item in clock.members}
        parts = walk(smallest_arrays((item.body for item in clock.tallies), is_of_age_alone))
        steps = [
            x for x in parts if x.op in (*COMPARISONS, Op.CURVE) and is_of_age_alone(x) and x not in ends
        ]
        self._steps = Routine([[cell for x in steps for cell in _cell_by_cell(x)]], [AGE], find_switches=True)

    def longest_stay(self, bindings: Bindings) -> float:
        return max(self._constants[0].constants(bindings))

    def layout(self, bindings: Bindings, needed: float, sliver: float | None = None) -> AgeLayout:
        """Up to the end of all stays, or at least so far. A run's steps could follow no narrower sliver."""
        ages = self._fitted(bindings, needed, sliver)
        self.kernels.check(bindings, ages.oldest)
        return layout_of(ages, self.kernels.first_mesh(bindings, ages.oldest))

    def without_kernels(self, bindings: Bindings, needed: float) -> AgeLayout:
        """Each field has one value for all ages, which whoever follows a life must give."""
        ages = self._fitted(bindings, needed, None)
        cells = sum(cells_of(x.axes) for x in self._clock.fields.values())
        edges = np.array([0.0, ages.oldest])
        mesh = FieldMesh(edges, 1, np.ones((1, 1, 1)), np.zeros(cells, np.int64), edges)
        return layout_of(ages, mesh)

    def _fitted(self, bindings: Bindings, needed: float, sliver: float | None) -> FittedAges:
        closing, gates, readings = (np.array(own.constants(bindings)) for own in self._constants)
        longest = float(closing.max())
        wanted = (longest if 0 < longest < 2 * needed else needed) or EPSILON
        parts, oldest, fault = self._fit(bindings, wanted, sliver)
        if fault and self._have_all_left(parts, oldest):
            longest, fault = oldest, None
        is_released = np.array([item.counted == Counted.RELEASED for item in self.readings], bool)
        tallied = np.where(is_released, closing[[item.cell for item in self.readings]], readings)
        held = np.append(tallied[tallied <= oldest], self._steps.switch_points(bindings, 0.0, oldest)[:-1])
        readings[is_released] = np.nan
        negative = self._fitter.first_negative if self._fitter else ()
        signed = frozenset(part for part, age in zip(self._parts, negative, strict=False) if age >= 0)
        return FittedAges(
            parts,
            oldest,
            oldest >= longest,
            fault,
            kinks_of(parts)[1],
            closing,
            gates,
            readings,
            held.max(),
            signed,
        )

    def _fit(
        self, bindings: Bindings, wanted: float, sliver: float | None
    ) -> tuple[Panels, float, AgesimError | None]:
        """A fault only counts if somebody gets so old."""
        if not (fitter := self._fitter):
            return empty_panels(1, 1), wanted, None
        faults: list[tuple[float, AgesimError]] = []
        try:
            fitter.fit(
                bindings,
                FitOptions(wanted, _TOLERANCE, sliver, widest_range=_WIDEST_RANGE),
                fitter.new_panels(),
            )
        except FitError as error:
            faults.append((fitter.panels.end, self._undefined(bindings, fitter, error)))
        for guard, cell, formula in self._guards:
            if not math.isnan(age := fitter.first_negative[column := self._columns.index(formula)]):
                onset = first_negative_age(fitter, bindings, column, age)
                where = self._scenario.for_cell(guard.value.axes, cell)
                faults.append(
                    (onset, InputError(f"{guard.fault} at a = {onset:.6g}{where}", place=guard.place))
                )
        oldest, fault = min(faults, key=lambda item: item[0], default=(wanted, None))
        if fault and oldest <= INSET * wanted:
            raise fault
        return fitter.panels, oldest, fault

    def _have_all_left(self, parts: Panels, age: float) -> bool:
        """By this age, through an exit rate of the only compartment."""
        member, *others = self._clock.members
        exits = set() if others or member.axes else set(walk([member.loss]))
        columns = [self._columns.index(cell) for guard, _, cell in self._guards if guard.value in exits]
        widths = np.diff(parts.edges[: parts.count + 1]) * (parts.edges[1 : parts.count + 1] <= age)
        sums = np.maximum(parts.means[: parts.count, columns], 0.0).T @ widths
        return bool(sums.max(initial=0.0) > DEPLETED)

    def _undefined(self, bindings: Bindings, fitter: Fitter, error: FitError) -> AgesimError:
        values = fitter.routine.at(bindings, [error.at, error.at * (1 + JUST_PAST) + JUST_PAST])
        places = [
            x.place
            for x, _, cell in self._guards
            if not np.isfinite(values[:, self._columns.index(cell)]).all()
        ]
        names = listed(self._clock.names, "or")
        return unfitted(names, error, places[-1] if places else self._clock.members[0].compartment.place)
