"""Python's side of a clock's compiled state: its arrays, for a run, a replay or a life at rest alike."""

import numpy as np

from agesim import limits
from agesim.errors import AgesimError, ComputationError, Problem
from agesim.formula.evaluate import like_cells
from agesim.formula.groups import cells_of
from agesim.formula.tree import ZERO
from agesim.model.clock import Clock
from agesim.model.system import System
from agesim.native.calls import address_of
from agesim.native.records import integers, table
from agesim.native.vectors import WIDTH
from agesim.native.views import zero_lanes
from agesim.numerics.aliases import Array
from agesim.numerics.graphs import marked
from agesim.numerics.panels import empty_panels, enlarge_panels
from agesim.numerics.polynomials import TERMS
from agesim.numerics.routine import Bindings
from agesim.scenario.findings import listed
from agesim.solver.cohorts.ages import AgeLayout, ClockAges
from agesim.solver.cohorts.formulas import formulas_of
from agesim.solver.cohorts.interface import serve
from agesim.solver.cohorts.kernels import FieldMesh
from agesim.solver.cohorts.snapshot import Snapshot
from agesim.solver.cohorts.state import (
    Anchor,
    ClockState,
    GateReading,
    Lumps,
    Mixing,
    Parcel,
    StepSums,
    Trouble,
)
from agesim.solver.history.timeline import ROW, Timeline
from agesim.solver.radau.tableau import STAGES

_FIRST_ROOM = 64  # panels, parcels and steps
_LEGS_EACH = 16


class ClockEngine:
    def __init__(self, clock: Clock, system: System) -> None:
        scenario = system.scenario
        self.clock, self.scenario, self.formulas = clock, scenario, (formulas := formulas_of(clock))
        self.ages, cells = ClockAges(formulas, scenario), formulas.cell_count
        tapes = formulas.leg_tape, formulas.gate_tape, formulas.switch_tape
        self._routines, (tape, gate_tape, switch_tape) = zip(
            *(x.on_own_machine() for x in tapes), strict=True
        )
        self.tally_count = sum(cells_of(item.axes) for item in clock.tallies)
        self.input_count = cells + sum(cells_of(node.axes) for node in clock.signal_families)
        is_fed = [x.gain + x.released is not ZERO and not clock.may_multiply(x) for x in clock.members]
        sizes = [len(own) for own in formulas.cells.values()]
        self.state = ClockState(
            server=address_of(serve),
            inputs=np.zeros(self.input_count, np.int64),
            values=zero_lanes(self.tally_count),
            noise=zero_lanes(self.tally_count),
            tape=tape,
            gate_tape=gate_tape,
            switch_tape=switch_tape,
            moving_switches=sum(cells_of(node.axes) for node in clock.moving_switches),
            members=integers([formulas.cells[item.name][[0, -1]] + [0, 1] for item in formulas.order]),
            is_direct=formulas.is_direct,
            is_linear=clock.nonlinear is None,
            is_fed=integers(np.repeat(is_fed, sizes)),
            may_multiply=integers(
                np.repeat([clock.may_multiply(x) and x.compartment.infected for x in clock.members], sizes)
            ),
            guard_sizes=np.zeros(sum(cells_of(guard.value.axes) for guard in formulas.guards)),
            has_rough_guards=formulas.has_rough_guards,
            densities=empty_panels(cells, _FIRST_ROOM),
            spare=empty_panels(cells, _FIRST_ROOM),
            peaks=np.zeros(cells),
            peak_ages=np.zeros(cells),
            weighty=np.full(cells, np.inf),
            owners=np.concatenate([formulas.cells_at(item.owner, item.axes) for item in clock.tallies]),
            has_tallies=1,
            parcels=table(Parcel, _FIRST_ROOM),
            lumps=Lumps(
                parcels=table(Parcel, _FIRST_ROOM),
                densities=empty_panels(cells, _FIRST_ROOM),
                ends=zero_lanes(_FIRST_ROOM, cells),
                route=np.zeros(_LEGS_EACH * _FIRST_ROOM),
            ),
            anchor=Anchor(ends=zero_lanes(_FIRST_ROOM, cells), fits=np.zeros((2, TERMS))),
            first_legs=np.zeros((_FIRST_ROOM, 2)),
            cohorts=zero_lanes(cells),
            ends=zero_lanes(cells, 3),
            floors=np.zeros(cells),
            cell_noise=np.zeros(cells),
            thetas=zero_lanes(STAGES),
            work=zero_lanes(2, STAGES),
        )

    def bind(self, bindings: Bindings) -> None:
        for routine in self._routines:
            routine.bind(bindings)
            routine.run_constants()
        self.state.guard_sizes.fill(0.0)

    def lay_out(self, layout: AgeLayout) -> None:
        state, (ages, mesh, breaks), self.layout = self.state, layout, layout
        state.parts, state.breaks, state.closing = ages.parts, breaks, layout.closing
        state.entry_legs = np.full((len(breaks), 2), np.inf)
        state.is_current = 0
        state.is_bounded, state.held_until = ages.is_bounded, ages.held_until
        gates = layout.break_at(np.concatenate([ages.closing, ages.gates, ages.readings]), -1)
        state.is_gate = integers(marked(gates[gates >= 0], len(breaks)))
        sharp = np.unique(
            layout.break_at(np.concatenate([ages.kinks, mesh.jumps]), 0).tolist() + gates.tolist()
        )
        ahead = np.append(sharp, len(breaks) - 1)
        state.next_sharp = ahead[np.searchsorted(sharp, np.arange(len(breaks)), side="right")]
        found = zip(self.ages.readings, layout.break_at(ages.readings, -1), strict=True)
        state.readings = table(GateReading, [item._replace(gate=gate) for item, gate in found])
        state.mixing = mixing = self._mixing(mesh, breaks)
        rows, bodies = self.tally_count + len(mixing.modes), self.tally_count + mixing.cells
        state.steady = zero_lanes(self.input_count + len(mixing.modes))
        state.rows, state.kept_rows, state.anchor.rows = np.zeros((3, len(state.steady), ROW))
        state.saved, state.anchor.found, state.anchor.bias = zero_lanes(3, rows)
        state.sums = StepSums(
            tallies=self.tally_count,
            by_stage=zero_lanes(rows, STAGES),
            by_degree=zero_lanes(rows, STAGES),
            at_end=zero_lanes(rows),
            found=zero_lanes(rows),
            sizes=zero_lanes(bodies),
            scales=np.zeros(bodies),
            noise=np.zeros(bodies),
            of_parcel=zero_lanes(bodies, 4),
            basis=zero_lanes(STAGES, STAGES),
        )

    def _mixing(self, mesh: FieldMesh, breaks: Array) -> Mixing:
        fields, cells, panels = list(self.clock.fields.values()), len(mesh.numbers), len(mesh.edges) - 1
        families = np.cumsum([0, *(cells_of(item.axes) for item in fields)])
        partners = [
            first + np.concatenate([like_cells(cause.axes, item.axes) for item in fields])
            for first, cause in zip(families, fields, strict=False)
        ]
        modes, residuals, changes, moments, trial = zero_lanes(5, cells * panels * mesh.degrees)
        return Mixing(
            cells=cells,
            degrees=mesh.degrees,
            edges=mesh.edges,
            panels=np.searchsorted(mesh.edges[1:-1], (breaks[:-1] + breaks[1:]) / 2),
            kernels=mesh.kernels,
            kernel_numbers=mesh.numbers,
            families=families,
            partners=integers(partners).reshape(len(fields), cells),
            modes=modes,
            residuals=residuals,
            changes=changes,
            moments=moments,
            trial=trial,
            responses=zero_lanes(len(fields) * cells * panels, STAGES),
            responses_width=-1.0,
            looser=Timeline(),
            sizes=np.zeros(cells * panels),
            growth=np.zeros(cells * panels),
            legendre=zero_lanes(STAGES, WIDTH),
            history=np.zeros((_FIRST_ROOM, len(modes), ROW)),
            roughness=np.zeros(panels),
            can_refine=mesh.degrees > 1,
        )

    def load(self, snapshot: Snapshot) -> None:
        state = self.state
        while len(state.densities.means) <= len(snapshot.edges):
            self.enlarge()
        snapshot.store_in(state.densities)
        state.is_current = 0
        state.mass_count, state.due = len(snapshot.masses), np.full(len(snapshot.masses), -1)
        state.mass_ages, state.masses = snapshot.mass_ages.copy(), snapshot.masses.copy()
        state.spare_masses = snapshot.masses.copy()

    def snapshot(self, is_spare: bool = False) -> Snapshot:
        """Of the step's start, or else of its end."""
        state = self.state
        panels, masses = (state.spare, state.spare_masses) if is_spare else (state.densities, state.masses)
        edges = panels.edges[: panels.count + 1].copy()
        coefficients = panels.coefficients[: panels.count].copy()
        return Snapshot(edges, coefficients, state.mass_ages + is_spare * state.width, masses.copy())

    def switch_ages(self, bindings: Bindings, edges: Array, signals: Array) -> Array:
        """Those edges of a life's legs at which a moving switch rests, under steady signals."""
        if not self.state.moving_switches:
            return edges[:0]
        middles = (edges[:-1] + edges[1:]) / 2
        points = np.column_stack([middles, np.tile(signals, (len(middles), 1))])
        sides = self._routines[-1].twin().at(bindings, points)
        return np.asarray(edges[1:-1][(sides[1:] != sides[:-1]).any(axis=1)])

    def enlarge(self) -> None:
        state = self.state
        if state.densities.coefficients.size > limits.COHORT_VALUES:
            names, limit = listed(self.clock.names), f"{limits.COHORT_VALUES:,} values"
            raise ComputationError(f"the densities of {names} need more than the limit of {limit}")
        enlarge_panels(state.densities)
        enlarge_panels(state.spare)
        enlarge_panels(state.lumps.densities)
        state.lumps.enlarge("parcels", "ends", "route")
        state.anchor.enlarge("ends")
        state.enlarge("parcels", "first_legs")

    def fault(self, when: str) -> AgesimError:
        """Of a trouble that nothing mends."""
        state, place = self.state, self.clock.members[0].compartment.place
        names, age = listed(self.clock.names), f"a = {state.negative_at:.6g}"
        if state.trouble == Trouble.TOO_OLD and self.layout.ages.fault:
            return self.layout.ages.fault
        if state.trouble == Trouble.CIRCLE:
            return ComputationError(
                f"at {age} people pass in a circle through fixed stays that are over", place=place
            )
        hint = "Look for a rate that becomes infinite, or for 0/0."
        return ComputationError(
            f"{when} the cohorts of {names} cannot be followed near {age}", place=place, hint=hint
        )

    def negative(self, when: str) -> Problem:
        """Of the guard that has failed."""
        number, age = self.state.negative_guard, f"a = {self.state.negative_at:.6g}"
        guard, cell = [(x, k) for x in self.formulas.guards for k in range(cells_of(x.value.axes))][number]
        return Problem(
            f"{guard.fault} {when}, {age}{self.scenario.for_cell(guard.value.axes, cell)}", guard.place
        )
