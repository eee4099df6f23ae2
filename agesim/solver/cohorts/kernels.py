"""Kernels in two ages as matrices, from the Legendre moments of a body to the modes of its field.

A field is smoother than its body, so few panels hold it even where the kernel has a kink along the diagonal.
The integral over the second age is split there, and wherever else the kernel switches.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from agesim import limits
from agesim.errors import InputError, Place, Problem
from agesim.formula.evaluate import cell_numbers
from agesim.formula.groups import cells_of
from agesim.formula.separate import largest_parts
from agesim.formula.traversal import substitute
from agesim.formula.tree import Node
from agesim.model.clock import Clock
from agesim.model.two_ages import OTHER_AGE
from agesim.native.vectors import WIDTH
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.batched import indices
from agesim.numerics.fitter import knots_from
from agesim.numerics.polynomials import TERMS, gauss_rule
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import AGE, Scenario
from agesim.solver.cohorts.snapshot import distinct_ages, series_of

_NODES, _WEIGHTS = gauss_rule(WIDTH)
_TO_MODES = np.linalg.inv(legendre.legvander(2 * _NODES - 1, WIDTH - 1))
_FINE_NODES, _FINE_WEIGHTS = gauss_rule(TERMS)
_FIRST_PANELS, _NEARLY_ROUGH = 8, 0.1
_MOST_KEPT = 16  # matrices
_TAIL, _MOST_HALVINGS = 1e-8, 40  # of a row's integral; Gauss's rule errs by far less than a series' tail


class FieldMesh(NamedTuple):
    edges: Array
    degrees: int  # 1 if all kernels are constant on each pair of panels
    kernels: Array
    numbers: Indices  # of its kernel, by cell of all fields
    jumps: Array  # the edges at which a kernel switches


class TwoAgeKernel:
    def __init__(self, kernel: Node, place: Place) -> None:
        self.axes, self.place, self._kept = kernel.axes, place, dict[Hashable, Array]()
        self._values = Routine([[kernel]], [AGE, OTHER_AGE])
        self._across = Routine([[kernel]], [OTHER_AGE], find_switches=True)
        alone = largest_parts(
            [kernel], lambda x: x.uses(AGE) != x.uses(OTHER_AGE) and not x.uses_kind("bound")
        )
        self._alone = Routine([[substitute(x, {OTHER_AGE: AGE}) for x in alone]], [AGE], find_switches=True)

    def breaks(self, bindings: Bindings, oldest: float) -> Array:
        """Where it switches in one age, whatever the other."""
        return knots_from(*(self._alone.switch_points(x, 0.0, oldest) for x in bindings.in_cells(self.axes)))

    def at(self, bindings: Bindings, first: Array, second: Array) -> Array:
        points = np.stack(np.broadcast_arrays(first, second), axis=-1)
        return self._values.at(bindings, points.reshape(-1, 2)).reshape(points.shape[:-1])

    def on_grid(self, bindings: Bindings, edges: Array) -> tuple[Array, Array]:
        """The nodes of these panels, and its values by both."""
        nodes = (edges[:-1, None] + np.diff(edges)[:, None] * _NODES).ravel()
        return nodes, self.at(bindings, nodes[:, None], nodes)

    def matrix(self, bindings: Bindings, edges: Array) -> Array:
        if (key := (self._values.key(bindings), edges.tobytes())) not in self._kept:
            if len(self._kept) >= _MOST_KEPT * cells_of(self.axes):
                self._kept.clear()
            self._kept[key] = self._matrix(bindings, edges)
        return self._kept[key]

    def _matrix(self, bindings: Bindings, edges: Array) -> Array:
        nodes = (edges[:-1, None] + np.diff(edges)[:, None] * _NODES).ravel()
        cuts = [
            knots_from(edges, self._across.switch_points(bindings.extended({AGE: a}), 0.0, edges[-1]))
            for a in nodes.tolist()
        ]
        rows = np.repeat(np.arange(len(nodes)), [len(own) - 1 for own in cuts])
        lows, highs = np.concatenate([own[:-1] for own in cuts]), np.concatenate([own[1:] for own in cuts])
        integrals, whole = np.zeros((len(nodes), len(edges) - 1, WIDTH)), np.zeros(len(nodes))
        for halvings in range(_MOST_HALVINGS + 1):
            ages, widths = lows[:, None] + (highs - lows)[:, None] * _FINE_NODES, highs - lows
            values = self.at(bindings, nodes[rows, None], ages)
            whole = np.maximum(whole, np.bincount(rows, np.abs(values) @ _FINE_WEIGHTS * widths, len(nodes)))
            tails = np.abs(series_of(values)[:, -2:]).sum(axis=1) * widths
            is_rough = (tails > _TAIL * whole[rows]) & (halvings < _MOST_HALVINGS)
            _add_moments(integrals, edges, *(x[~is_rough] for x in (rows, lows, highs, values)))
            if not is_rough.any():
                break
            rows, lows, highs = rows[is_rough], lows[is_rough], highs[is_rough]
            middles = (lows + highs) / 2
            rows, lows, highs = np.tile(rows, 2), np.append(lows, middles), np.append(middles, highs)
        by_moment = integrals * (2 * np.arange(WIDTH) + 1) / np.diff(edges)[:, None]
        return (_TO_MODES @ by_moment.reshape(len(edges) - 1, WIDTH, -1)).reshape(len(nodes), len(nodes))


def _add_moments(
    integrals: Array, edges: Array, rows: Indices, lows: Array, highs: Array, values: Array
) -> None:
    """∫ kernel × each Legendre polynomial of the panel, over these parts of panels."""
    panels = np.searchsorted(edges, lows, side="right") - 1
    starts, widths = edges[panels], np.diff(edges)[panels]
    weighted = values * _FINE_WEIGHTS * (highs - lows)[:, None]
    moments, part = weighted @ legendre.legvander(2 * _FINE_NODES - 1, WIDTH - 1), highs - lows < widths
    x = 2 * ((lows - starts)[part, None] + (highs - lows)[part, None] * _FINE_NODES) / widths[part, None] - 1
    moments[part] = np.einsum("pn,pnk->pk", weighted[part], legendre.legvander(x, WIDTH - 1))
    np.add.at(integrals, (rows, panels), moments)


def _subdivided(edges: Array, parts: int) -> Array:
    """So that no panel is wider than that part of the whole."""
    counts = np.ceil(np.diff(edges) * parts / edges[-1]).astype(int)
    return knots_from(
        *(np.linspace(x, y, n + 1) for x, y, n in zip(edges[:-1], edges[1:], counts, strict=True))
    )


class ClockKernels:
    def __init__(self, clock: Clock, scenario: Scenario) -> None:
        self._fields, self._scenario = list(clock.fields.values()), scenario
        places = {x.kernel: x.place for x in self._fields} | {x.value: x.place for x in clock.kernels}
        self._kernels = {kernel: TwoAgeKernel(kernel, place) for kernel, place in places.items()}
        self._used = list(dict.fromkeys(item.kernel for item in self._fields))

    def too_rough(self, consequence: str) -> Problem:
        message = f"this kernel would need more than the limit of {limits.FIELD_MODES:,} terms in each age"
        return Problem(f"{message}, so {consequence}", self._fields[0].place, "Smooth its jumps.")

    def check(self, bindings: Bindings, oldest: float) -> None:
        for kernel in self._kernels.values():
            edges = _subdivided(distinct_ages(kernel.breaks(bindings, oldest)), 2 * _FIRST_PANELS)
            for cell, own in enumerate(bindings.in_cells(kernel.axes)):
                nodes, values = kernel.on_grid(own, edges)
                for row, column in np.argwhere(~(values >= 0))[:1]:
                    fault = "negative" if values[row, column] < 0 else "not a number"
                    ages = f"at a = {nodes[row]:.6g} and the other age {nodes[column]:.6g}"
                    where = self._scenario.for_cell(kernel.axes, cell)
                    raise InputError(f"the kernel of this flow is {fault} {ages}{where}", place=kernel.place)

    def first_mesh(self, bindings: Bindings, oldest: float) -> FieldMesh:
        edges = distinct_ages(0.0, oldest, *(self._kernels[x].breaks(bindings, oldest) for x in self._used))
        edges[-1], size = oldest, len(edges) - 1
        blocks = [
            kernel.on_grid(own, edges)[1].reshape(size, WIDTH, size, WIDTH)
            for kernel, own in self._cells(bindings)
        ]
        if all((values == values[:, :1, :, :1]).all() for values in blocks):
            return self._mesh(edges, 1, [values[:, 0, :, 0] for values in blocks], edges)
        return self.mesh(bindings, _subdivided(edges, _FIRST_PANELS), edges)

    def mesh(self, bindings: Bindings, edges: Array, jumps: Array) -> FieldMesh:
        matrices = [kernel.matrix(own, edges) for kernel, own in self._cells(bindings)]
        return self._mesh(edges, WIDTH, matrices, jumps)

    def refined(self, bindings: Bindings, mesh: FieldMesh, roughness: Array) -> FieldMesh | None:
        """Panels that would soon be halved are halved with those that must be. None past the limit."""
        rough = roughness > _NEARLY_ROUGH
        if (len(rough) + rough.sum()) * mesh.degrees > limits.FIELD_MODES:
            return None
        middles = (mesh.edges[:-1] + mesh.edges[1:]) / 2
        return self.mesh(bindings, knots_from(mesh.edges, middles[rough]), mesh.jumps)

    def _cells(self, bindings: Bindings) -> list[tuple[TwoAgeKernel, Bindings]]:
        return [(self._kernels[x], own) for x in self._used for own in bindings.in_cells(x.axes)]

    def _mesh(self, edges: Array, degrees: int, matrices: list[Array], jumps: Array) -> FieldMesh:
        firsts = dict(zip(self._used, np.cumsum([0, *(cells_of(x.axes) for x in self._used)]), strict=False))
        numbers = [
            firsts[x.kernel] + cell_numbers(x.kernel.axes, x.kernel.axes, x.axes) for x in self._fields
        ]
        size = (len(edges) - 1) * degrees
        return FieldMesh(
            edges,
            degrees,
            np.reshape(matrices, (-1, size, size)),
            np.concatenate([indices([]), *numbers]),
            jumps,
        )
