"""The life on a clock at rest, linearised: how its formulas answer to small changes at each age.

What may change, in this order: the densities ψ; the signals; and the cells of the fields.
"""

import numpy as np
from numpy.polynomial import legendre

from agesim.analysis.equilibrium.clock_site import ClockSite
from agesim.analysis.equilibrium.points import Points
from agesim.model.clock import Counted
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.routine import Routine
from agesim.solver.cohorts.legs import INSET
from agesim.solver.cohorts.lives import again_if_laid_out_anew
from agesim.solver.cohorts.snapshot import Snapshot

_FEW, _NOBODY = 1e-100, 1e-50  # cases in what is empty, to show how it would fade; and slopes that they make


class LinearLife:
    def __init__(self, site: ClockSite, point: Points, x: Array, signals: Array) -> None:
        def follow() -> tuple[Array, Snapshot, Array, Snapshot]:
            inputs = site.life(point, x, signals, np.ones(site.cells.max() + 1, bool)).inputs
            mesh = lives.table.layout.mesh
            means = np.arange(site.input_count, len(inputs), mesh.degrees)
            rows = np.concatenate([np.arange(len(site.cells)), site.signal_rows, means])
            seeded = inputs.copy()
            seeded[rows[inputs[rows] == 0]] = _FEW
            return inputs, lives.profile(inputs), seeded, lives.profile(seeded)

        lives = site.lives_at(point, 0)
        self._inputs, self._profile, self._seeded_inputs, self.seeded = again_if_laid_out_anew(follow)
        self.layout = lives.table.layout
        self._bindings = lives.table.bindings
        self._readings = lives.engine.ages.readings
        self._along, self._at_gate = (x.twin() for x in lives.engine.formulas.tangents)
        self._site, self.cell_count, self.tally_count = site, len(site.cells), lives.engine.tally_count
        self._is_gate = lives.state.is_gate != 0
        self._read_at = self.layout.break_at(self.layout.ages.readings, -1)

    @property
    def gates(self) -> Array:
        """The ages of those that somebody reaches."""
        ages = self.layout.breaks[self._is_gate]
        return np.asarray(ages[ages <= self.seeded.oldest * (1 + INSET)])

    def is_open(self, ages: Array) -> Flags:
        """By age and cell, whether its fixed stay still lasts."""
        return np.searchsorted(self.layout.breaks, ages, side="right")[:, None] <= self.layout.closing

    def field_shapes(self, ages: Array) -> tuple[Indices, Array]:
        """By age, the fields' panel and its Legendre polynomials."""
        edges, degrees = self.layout.mesh.edges, self.layout.mesh.degrees
        panels = np.searchsorted(edges[1:-1], ages, side="right")
        x = 2 * (ages - edges[panels]) / np.diff(edges)[panels] - 1
        return panels, np.asarray(legendre.legvander(x, degrees - 1), float)

    def slopes(self, ages: Array, instead: float | None = None) -> Array:
        """By age: of ψ' and then the bodies, by what may change. The rates may be those of another age."""
        found = self._slopes(ages, self._inputs, self._profile, instead)
        if np.isnan(found).any():
            seeded = self._slopes(ages, self._seeded_inputs, self.seeded, instead)
            found = np.where(np.isnan(found), np.where(np.abs(seeded) < _NOBODY, 0.0, seeded), found)
        return found

    def _slopes(self, ages: Array, inputs: Array, profile: Snapshot, instead: float | None) -> Array:
        cells, site, mesh, is_open = self.cell_count, self._site, self.layout.mesh, self.is_open(ages)
        panels, shapes = self.field_shapes(ages)
        modes = inputs[site.input_count :].reshape(-1, len(mesh.edges) - 1, mesh.degrees)
        signals = np.tile(inputs[cells : site.input_count], (len(ages), 1))
        fields = np.einsum("cak,ak->ac", modes[:, panels], shapes)
        variables = np.column_stack(
            [
                ages if instead is None else np.full(len(ages), instead),
                signals,
                profile.at(ages) * is_open,
                0.0 * is_open,
                fields,
            ]
        )
        first = signals.shape[1]
        densities, passing = first + np.arange(cells), first + cells + np.arange(cells)
        for _ in range(int((~is_open).sum(axis=1).max())):  # those who pass may pass on
            values = self._along.at(self._bindings, np.hstack([variables, np.zeros_like(variables[:, 1:])]))
            variables[:, 1 + passing] = np.where(is_open, 0.0, values[:, :cells])
        chosen = np.concatenate(
            [densities, site.signal_rows - cells, np.arange(passing[-1] + 1, variables.shape[1] - 1), passing]
        )
        slopes = self._tangents(self._along, variables, np.eye(variables.shape[1] - 1)[chosen])[1]
        slopes, by_passing = slopes[..., :-cells], np.where(is_open[:, None], 0.0, slopes[..., -cells:])
        slopes[..., :cells] = np.where(is_open[:, None], slopes[..., :cells], 0.0)
        if by_passing.any():
            is_over = ~is_open[..., None]
            passed = np.linalg.solve(
                np.eye(cells) - by_passing[:, :cells] * is_over, slopes[:, :cells] * is_over
            )
            slopes = slopes + by_passing @ passed
        slopes[:, :cells] = np.where(is_open[..., None], slopes[:, :cells], 0.0)
        return slopes

    def _tangents(self, routine: Routine, variables: Array, changes: Array) -> tuple[Array, Array]:
        """By point and formula: the values, and their slopes along each change."""
        points = np.hstack([variables.repeat(len(changes), axis=0), np.tile(changes, (len(variables), 1))])
        values, slopes = np.split(
            routine.at(self._bindings, points).reshape(len(variables), len(changes), -1), 2, axis=2
        )
        return values[:, 0], slopes.swapaxes(1, 2)

    def gate(self, age: float) -> Array:
        """The slopes of ψ behind it and then of the tallies, by ψ before it and the signals.

        It follows `cohorts.gates`, with the densities in the first column and their changes in the others.
        """
        cells, site, gate = self.cell_count, self._site, int(self.layout.break_at(np.array([age]), -1)[0])
        before = self._profile.at(np.array([age * (1 - INSET)]))[0] if age else self._inputs[:cells]
        size, is_over = cells + len(site.signal_rows), (self.layout.closing <= gate)[:, None]
        people = np.column_stack([before, np.eye(cells, size)])
        tallies = np.zeros((self.tally_count, 1 + size))
        signals = np.column_stack([self._inputs[: site.input_count], np.zeros((site.input_count, size))])
        signals[site.signal_rows, 1 + cells + np.arange(len(site.signal_rows))] = 1.0

        def formulas(passing: Array) -> list[Array]:
            variables = np.vstack([signals[cells:], people, passing])
            values, slopes = self._tangents(
                self._at_gate, np.append(age, variables[:, 0])[None], variables[:, 1:].T
            )
            return np.split(np.column_stack([values[0], slopes[0]]), 3)

        def read(counted: Counted, densities: Array) -> None:
            for reading, at in zip(self._readings, self._read_at, strict=True):
                if reading.counted == counted and (at == gate or counted == Counted.RELEASED):
                    tallies[reading.tally] += densities[reading.cell]

        def release() -> None:
            for _ in range(cells):
                if (passing := people * is_over).any():
                    read(Counted.RELEASED, passing)
                    people[:] = people - passing + formulas(passing)[0]

        read(Counted.BEFORE_GATE, people)
        release()
        read(Counted.AT_GATE, people)
        _, taken, brought = formulas(0.0 * people)
        people[:, 1:] = people[:, 1:] * (1 - taken[:, :1]) - people[:, :1] * taken[:, 1:] + brought[:, 1:]
        people[:, 0] = people[:, 0] * (1 - taken[:, 0]) + brought[:, 0]
        release()
        return np.vstack([people, tallies])[:, 1:]
