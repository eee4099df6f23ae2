"""Collocation of ψ' = (J(a) − λ) ψ + G(a) w over the ages, for eight λ at once.

A step is a panel of age, or a gate at which ψ changes in an instant. On a panel the cells are solved class by
class, each after those that it takes from. Each result comes with its derivative by λ.
"""

import numpy as np

from agesim.native.jit import compiled, entry_point
from agesim.native.records import Struct, integers
from agesim.native.vectors import WIDTH, spread
from agesim.native.views import Integers, LaneRows, LaneRows2, Reals, Reals2, Reals3, zero_lanes
from agesim.numerics.aliases import Array, Indices, Numbers
from agesim.numerics.complex_lanes import add_multiple, factorise, fill, substitute


class _Response(Struct):
    """A row of lanes holds a complex number for each column, and then their derivatives."""

    widths: Reals  # by step; 0 for a gate
    slopes: Reals3  # by step and stage, flat; row; and column
    runs: Integers  # the steps at which each begins, and the end
    classes: Integers  # the same of the cells
    differentiation: Reals2  # the inverse of Butcher's matrix
    weights: Reals
    rates: LaneRows2  # by batch: real and imaginary parts
    maps: LaneRows2  # by batch, run and row, flat
    stages: LaneRows2  # by cell and stage, flat
    matrix: LaneRows2
    pivots: Integers


@entry_point
def _respond(job: _Response) -> None:
    rows, cells, top = len(job.slopes[0]), job.classes[len(job.classes) - 1], 0
    for batch in range(len(job.rates)):
        for run in range(len(job.runs) - 1):
            for cell in range(cells):
                job.maps[top + cell, 2 * cell] = spread(1.0)
            for step in range(job.runs[run], job.runs[run + 1]):
                if job.widths[step] > 0.0:
                    _cross_panel(job, step, batch, top, cells)
                else:
                    _cross_gate(job, step, top, cells)
            top += rows


@compiled
def _add_terms(
    row: LaneRows, job: _Response, slopes: Reals, stage: int, known: int, cells: int, factor: float
) -> None:
    """Those of the first `known` cells at this stage, and of the inputs."""
    for cell in range(known):
        add_multiple(row, job.stages[cell * len(job.weights) + stage], factor * slopes[cell])
    for column in range(cells, len(slopes)):
        row[2 * column] += factor * slopes[column]


@compiled
def _cross_gate(job: _Response, step: int, top: int, cells: int) -> None:
    stages = len(job.weights)
    for cell in range(cells):
        _move(job.maps[top + cell], job.stages[cell * stages])
        fill(job.maps[top + cell], 0.0)
    for row in range(len(job.slopes[0])):
        _add_terms(job.maps[top + row], job, job.slopes[step * stages, row], 0, cells, cells, 1.0)


@compiled
def _cross_panel(job: _Response, step: int, batch: int, top: int, cells: int) -> None:
    stages = len(job.weights)
    for k in range(len(job.classes) - 1):
        _set_up(job, step, batch, top, job.classes[k], job.classes[k + 1])
        _solve(job, job.classes[k] * stages, (job.classes[k + 1] - job.classes[k]) * stages)
    for cell in range(cells):
        _move(job.stages[(cell + 1) * stages - 1], job.maps[top + cell])
    for row in range(cells, len(job.slopes[0])):
        for stage in range(stages):
            slopes, weight = job.slopes[step * stages + stage, row], job.widths[step] * job.weights[stage]
            _add_terms(job.maps[top + row], job, slopes, stage, cells, cells, weight)


@compiled
def _set_up(job: _Response, step: int, batch: int, top: int, first: int, stop: int) -> None:
    """The matrix and the right sides for the stages of one class."""
    stages, per_width = len(job.weights), 1.0 / job.widths[step]
    for cell in range(first, stop):
        for stage in range(stages):
            own, slopes = (cell - first) * stages, job.slopes[step * stages + stage, cell]
            entries, right, from_start = job.matrix[own + stage], job.stages[cell * stages + stage], 0.0
            for k in range(2 * (stop - first) * stages):
                entries[k] = spread(0.0)
            for other in range(stages):
                entries[2 * (own + other)] = spread(job.differentiation[stage, other] * per_width)
                from_start += job.differentiation[stage, other] * per_width
            for other in range(first, stop):
                entries[2 * ((other - first) * stages + stage)] -= slopes[other]
            for part in range(2):
                entries[2 * (own + stage) + part] += job.rates[batch, part]
            fill(right, 0.0)
            add_multiple(right, job.maps[top + cell], from_start)
            _add_terms(right, job, slopes, stage, first, job.classes[len(job.classes) - 1], 1.0)


@compiled
def _solve(job: _Response, top: int, size: int) -> None:
    """(M + λ) x = r, and so (M + λ) x' = r' − x."""
    columns = len(job.slopes[0, 0])
    factorise(job.matrix, size, job.pivots)
    substitute(job.matrix, size, job.pivots, job.stages, top, 0, columns)
    for row in range(top, top + size):
        for k in range(2 * columns):
            job.stages[row, 2 * columns + k] -= job.stages[row, k]
    substitute(job.matrix, size, job.pivots, job.stages, top, columns, 2 * columns)


@compiled
def _move(source: LaneRows, target: LaneRows) -> None:
    for k in range(len(source)):
        target[k] = source[k]


class LinearResponse:
    """`slopes` are by step and stage: of ψ' and then the outputs' bodies, by ψ and then the inputs w.

    A gate has the width 0, and as its first stage the slopes of ψ behind it and of the outputs.
    """

    def __init__(
        self, widths: Array, slopes: Array, class_sizes: Indices, runs: Indices, tableau: tuple[Array, Array]
    ) -> None:
        """The `tableau` is Butcher's matrix and weights, of a rule whose last node is 1."""
        _, stages, self._rows, self._columns = slopes.shape
        size, self.values_per_rate = stages * int(class_sizes.max()), slopes.size
        self._job = _Response(
            widths=widths,
            slopes=np.ascontiguousarray(slopes).reshape(-1, self._rows, self._columns),
            runs=runs,
            classes=integers([0, *np.cumsum(class_sizes)]),
            differentiation=np.ascontiguousarray(np.linalg.inv(tableau[0])),
            weights=tableau[1],
            stages=zero_lanes(stages * int(class_sizes.sum()), 4 * self._columns),
            matrix=zero_lanes(size, 2 * size),
            pivots=np.zeros(size, np.int64),
        )

    def maps(self, rates: Numbers) -> Numbers:
        """From ψ at its start and w, to ψ at its end and the outputs. By run of steps, order and rate."""
        job, batches = self._job, -(-len(rates) // WIDTH)
        padded = rates[np.minimum(np.arange(batches * WIDTH), len(rates) - 1)].reshape(batches, WIDTH)
        job.rates = np.stack([padded.real, padded.imag], axis=1)
        job.maps = zero_lanes(batches * (len(job.runs) - 1) * self._rows, 4 * self._columns)
        _respond(job)
        parts = job.maps.reshape(batches, -1, self._rows, 2, self._columns, 2, WIDTH)
        maps = np.ascontiguousarray(parts.transpose(1, 3, 0, 6, 2, 4, 5)).view(complex)
        return maps.reshape(len(maps), 2, -1, self._rows, self._columns)[:, :, : len(rates)]
